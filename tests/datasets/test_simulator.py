import hashlib
from collections import Counter

import numpy as np
import pytest
from scipy.signal import welch

from bcida_bench import InputError, Preprocessing, bandpass, covariances
from bcida_bench._registry.datasets import resolve_dataset
from bcida_datasets.simulator.head import electrodes, lead_field, spread_over_cortex, unit
from synthetic import mean_scores, run

SHIFTS = ("subject_shift", "session_shift", "task_shift", "drift")


def load(name, subject="1", task=None, **preprocessing):
    dataset = resolve_dataset(name)
    return dataset.load(subject, task or dataset.tasks[-1], Preprocessing(**preprocessing))


def power(domain, name, channel, band=(8, 30)):
    X = domain.X[domain.y == name, domain.ch_names.index(channel)]
    return np.log(bandpass(X, domain.sfreq, band).var(axis=1)).mean()


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("simulated", "9ad47f75d8d5"),
        ("simulated-compound", "3ecf54d79818"),
        ("simulated-errp", "e27d96bc3a19"),
        ("simulated-p300", "750974d0d264"),
        ("simulated-ssvep", "d74f4c044ae7"),
        ("simulated-state", "3672086df49f"),
    ],
)
def test_the_data_is_the_same_on_every_machine(name, expected):
    """Leaderboard entries depend on it."""
    domain = load(name)[0]
    contents = domain.X.astype("<f8").tobytes() + " ".join(domain.y).encode()
    assert hashlib.sha256(contents).hexdigest()[:12] == expected


def test_a_subject_does_not_depend_on_the_others_or_on_the_window():
    (few,) = load("simulated:n_subjects=2,n_sessions=1,n_trials=8", "2")
    many, _ = load("simulated:n_subjects=9,n_trials=8,n_channels=64", "2", window=(-1, 3))
    assert many.tmin == -1
    assert many.X.shape == (8, 64, 512)
    np.testing.assert_array_equal(many.X[:, :12, 128:384], few.X)


def test_another_seed_gives_other_people():
    first, second = (load(f"simulated:n_trials=8,seed={seed}")[0].X for seed in (0, 1))
    assert abs(np.corrcoef(first.ravel(), second.ravel())[0, 1]) < 0.2


def test_the_forward_model_is_the_sphere_model_of_mne():
    import mne

    sites, directions = np.array([*electrodes().values()]), spread_over_cortex(5)
    moments = unit(directions + np.random.default_rng(0).normal(0, 0.5, directions.shape))
    info = mne.create_info(list(electrodes()), 100, "eeg")
    positions = dict(zip(electrodes(), 0.1 * sites, strict=True))
    info.set_montage(mne.channels.make_dig_montage(positions, coord_frame="head"))
    sphere = mne.make_sphere_model((0, 0, 0), 0.1, sigmas=(0.33, 0.3301, 0.33, 0.33), verbose=False)
    dipoles = mne.Dipole(np.arange(5), 0.055 * directions, np.ones(5), moments, np.ones(5))
    theirs = mne.make_forward_dipole(dipoles, sphere, info, verbose=False)[0]["sol"]["data"]
    ours = lead_field(sites, 0.55 * directions, moments) / (4 * np.pi * 0.33 * 0.1**2)
    np.testing.assert_allclose(ours, theirs, atol=0.01 * np.abs(theirs).max())


def test_the_background_falls_with_frequency():
    domain = load("simulated:n_sessions=1")[0]
    frequencies, spectrum = welch(domain.X, domain.sfreq)
    away_from_rhythms = np.isin(frequencies, [2, 3, 4, 5, 35, 40, 50])
    logs = np.log([frequencies[away_from_rhythms], spectrum.mean(axis=(0, 1))[away_from_rhythms]])
    assert -1.5 < np.polyfit(*logs, deg=1)[0] < -0.7


def test_each_movement_desynchronises_its_own_cortex():
    name = "simulated:classes=8,n_trials=240,n_sessions=1,subject_shift=0,n_channels=3,snr=2"
    (domain,) = load(name, task="executed")
    drop = {
        (movement, channel): power(domain, "rest", channel) - power(domain, movement, channel)
        for movement in set(domain.y)
        for channel in domain.ch_names
    }
    for movement, channel in [("left_hand", "C4"), ("right_hand", "C3"), ("feet", "Cz")]:
        assert max(domain.ch_names, key=lambda other: drop[movement, other]) == channel
        assert drop[movement, channel] > 0.2
    assert min(drop["hands", "C3"], drop["hands", "C4"]) > 0.2
    assert min(drop["left_hand_feet", "Cz"], drop["left_hand_feet", "C4"]) > 0.2


def test_errors_are_35_percent_and_evoke_an_n200_and_a_p300():
    (domain,) = load("simulated-errp:n_trials=400,n_sessions=1,subject_shift=0")
    assert Counter(domain.y) == {"error": 140, "correct": 260}
    X = domain.X[:, domain.ch_names.index("FCz")]
    difference = X[domain.y == "error"].mean(axis=0) - X[domain.y == "correct"].mean(axis=0)
    assert difference.argmin() / domain.sfreq == pytest.approx(0.2, abs=0.03)
    assert difference.argmax() / domain.sfreq == pytest.approx(0.3, abs=0.04)


def test_flicker_shows_at_the_frequency_that_names_the_class():
    (domain,) = load("simulated-ssvep:classes=12+15.5,n_sessions=1,subject_shift=0")
    assert power(domain, "12", "Oz", (11, 13)) > power(domain, "15.5", "Oz", (11, 13))
    assert power(domain, "15.5", "Oz", (15, 16)) > power(domain, "12", "Oz", (15, 16))


@pytest.mark.parametrize("shift", [None, *SHIFTS])
def test_each_shift_moves_its_own_domains_and_zero_moves_none(shift):
    settings = ",".join(f"{name}={3 * (name == shift)}" for name in SHIFTS)
    name = f"simulated:{settings},n_trials=120,n_channels=4,snr=0"

    def distance(first, second):
        means = [covariances(bandpass(X, 128, (8, 30))).mean(axis=0) for X in (first, second)]
        return np.linalg.norm(np.log(np.linalg.eigvals(np.linalg.solve(*means)).real))

    first, second = (domain.X for domain in load(name))
    distances = {
        "subject_shift": distance(first, load(f"{name},n_sessions=1", "2")[0].X),
        "session_shift": distance(first, second),
        "task_shift": distance(first, load(f"{name},n_sessions=1", task="executed")[0].X),
        "drift": distance(first[:60], first[60:]),
    }
    if shift is None:
        assert max(distances.values()) < 0.2
    else:
        assert distances[shift] > 0.3
        assert shift == "drift" or distances["drift"] < 0.2


@pytest.mark.slow
def test_it_is_neither_trivial_nor_impossible():
    scores = mean_scores(run("simulated:n_sessions=1", ["csp-lda", "ts-lr"]))
    assert scores.between(0.58, 0.8).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["simulated-errp", "simulated-p300", "simulated-ssvep"])
def test_the_other_paradigms_are_decodable(name):
    results = run(f"{name}:n_subjects=3,n_sessions=1", "ts-lr")
    assert 0.6 < mean_scores(results, "roc_auc")["ts-lr"] < 0.99
    assert all(board["simulated"] for board in results.run["boards"])


def test_without_signal_it_is_at_chance():
    scores = mean_scores(run("simulated:snr=0,n_sessions=1,n_channels=4", "ts-lr"))
    assert scores["ts-lr"] == pytest.approx(0.5, abs=0.08)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("simulated:n_channels=65", "n_channels is a whole number from 1 to 64, got 65"),
        ("simulated:n_trials=2.5", "n_trials is a whole number"),
        ("simulated:drift=-1", "drift is a number from 0"),
        ("simulated:snr=high", "snr is a number"),
        ("simulated:classes=1", "classes is a count from 2 to 8"),
        ("simulated:classes=feet+wings", "no class 'wings'"),
        ("simulated-ssvep:classes=13+90", "a frequency under 64 Hz"),
        ("simulated:n_trials=100000", "over 2 GB"),
        ("simulated:subjects_shift=0", "Did you mean subject_shift"),
    ],
)
def test_a_bad_parameter_is_named(name, message):
    with pytest.raises(InputError, match=message):
        resolve_dataset(name)


def test_a_window_outside_the_simulated_span_is_refused():
    with pytest.raises(InputError, match="samples from -1 to 4 s"):
        load("simulated", window=(0, 5))


def test_the_windows_of_a_state_lie_where_they_say():
    text = "simulated-state:n_sessions=1,n_trials=22,n_blocks=4,step=0.5"
    (domain,) = resolve_dataset(text).load("1", "default", Preprocessing(window=(0, 1)))
    assert domain.X.shape == (22, 12, 128)
    assert all(len(set(domain.y[domain.blocks == block])) == 1 for block in range(4))
    for i in range(21):
        shared = np.array_equal(domain.X[i, :, 64:], domain.X[i + 1, :, :64])
        assert shared == (domain.onsets[i + 1] - domain.onsets[i] == 0.5)
        assert shared == (domain.blocks[i] == domain.blocks[i + 1])


def test_work_raises_frontal_theta_and_lowers_posterior_alpha():
    def ratios(snr):
        dataset = resolve_dataset(
            f"simulated-state:subject_shift=0,session_shift=0,drift=0,snr={snr}"
        )
        domains = dataset.load("1", "default", Preprocessing())
        power = np.abs(np.fft.rfft(np.concatenate([each.X for each in domains]))) ** 2
        y = np.concatenate([each.y for each in domains])
        ratio = power[y == "hard"].mean(axis=0) / power[y == "rest"].mean(axis=0)
        return ratio[0, 10:15].mean(), ratio[1, 18:23].mean()  # Fz at 6 Hz, and Pz at 10 Hz

    assert ratios(1)[0] > 1.2 > 0.8 > ratios(1)[1]
    assert ratios(0) == pytest.approx((1, 1), abs=0.2)
