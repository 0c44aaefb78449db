"""Sessions, targets, folds within a session, the metric, and several source datasets."""

from typing import ClassVar

import numpy as np
import pytest
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.dummy import DummyClassifier
from sklearn.model_selection import KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from bcida_bench import InputError, Preprocessing
from synthetic import CHANNELS, dataset_of, make_trials, run, synthetic_dataset


class Witness(DummyClassifier):
    """Reads off each source trial the mark that ``marked`` has put there."""

    marks: ClassVar[list] = []
    subjects: ClassVar[list] = []

    def fit(self, X, y, subjects=None):
        self.marks.append(sorted({int(mark) for mark in X[:, 0, 0]}))
        self.subjects.append(sorted(set(subjects)))
        return super().fit(X, y)


@pytest.fixture(autouse=True)
def _forget():
    Witness.marks.clear()
    Witness.subjects.clear()


def five_sessions(names=None, subjects=1):
    X, y, metadata = make_trials(subjects=subjects, sessions=5, trials=8)
    X[:, 0, 0] = metadata["session"]
    if names:
        metadata["session"] = np.array(names)[metadata["session"] - 1]
    return dataset_of(X, y, metadata)


@pytest.mark.parametrize(
    ("options", "targets", "sources"),
    [
        ({"source_sessions": "1-3", "target_sessions": "4-5"}, "45", [[1, 2, 3]]),
        ({"source_sessions": "1-3"}, "45", [[1, 2, 3]]),
        ({"target_sessions": [4, 5]}, "45", [[1, 2, 3]]),
        ({"source_sessions": "last", "target_sessions": "first"}, "1", [[5]]),
        ({"sessions": [2, 4, 5], "evaluation": "cross-session"}, "45", [[2], [2, 4]]),
    ],
)
def test_sessions_are_chosen_and_split(options, targets, sources):
    results = run(five_sessions(), Witness(), **{"evaluation": None, **options})
    assert set(results.scores.evaluation) == {"cross-session"}
    assert (results.scores.session.tolist(), Witness.marks) == (list(targets), sources)


def test_sessions_without_numbers_for_names_are_counted_and_the_record_names_them():
    dataset = five_sessions(["0train", "1train", "2train", "3test", "4test"], subjects=2)
    (board,) = run(dataset, Witness(), sessions="1").run["boards"]
    assert (board["settings"]["sessions"], Witness.marks) == (["0train"], [[1], [1]])
    (named,) = run(dataset, Witness(), sessions="0train").run["boards"]
    assert named == board


def test_targets_get_the_scores_that_they_have_in_the_whole_run():
    dataset = synthetic_dataset(subjects=4, effect=1.15)
    options = {"condition": ["imbalance=0.75", "sources=2"], "calibration": 2, "draws": 2}
    whole, some = (run(dataset, "ts-lr", targets=t, **options) for t in (None, [2, 4]))
    expected = whole.predictions.query("subject in ['2', '4']").reset_index(drop=True)
    assert some.predictions.equals(expected)
    assert set(some.scores.query("condition == ''").n_source) == {3 * 24}


def log_power(X):
    return np.log(X.var(axis=2))


@pytest.mark.parametrize("folds", [None, 3])
def test_within_a_session_the_scores_are_those_of_scikit_learn(folds):
    X, y, metadata = make_trials(subjects=2, trials=62, effect=1.1)
    pipeline = make_pipeline(FunctionTransformer(log_power), LinearDiscriminantAnalysis())
    results = run(dataset_of(X, y, metadata), pipeline, evaluation="within-session", folds=folds)
    for subject, scores in results.scores.groupby("subject"):
        own = metadata["subject"] == int(subject)
        splitter = KFold(folds or 5)
        expected = cross_val_score(
            pipeline, X[own], y[own], cv=splitter, scoring="balanced_accuracy"
        )
        assert scores.balanced_accuracy.tolist() == pytest.approx(expected.tolist())
        tested = results.labels[results.labels.subject == subject].groupby("draw").trial.agg(list)
        assert tested.tolist() == [test.tolist() for _, test in splitter.split(X[own])]
    assert 0.55 < results.scores.balanced_accuracy.mean() < 0.95


def test_within_a_session_of_blocks_each_class_is_cut_into_stretches():
    X, _, metadata = make_trials(subjects=1, trials=20)
    dataset = dataset_of(X, np.repeat(["rest", "work"], 10), metadata)
    tested = run(dataset, "mdm", evaluation="within-session").labels.groupby("draw").trial.agg(list)
    assert tested.tolist() == [[n, n + 1, n + 10, n + 11] for n in range(0, 10, 2)]


def test_the_ceiling_takes_no_calibration_or_condition_from_the_rest_of_the_run():
    evaluations = ["cross-subject", "within-session"]
    options = {"calibration": 2, "draws": 2, "condition": "imbalance=0.7"}
    scores = run(synthetic_dataset(), "mdm", evaluation=evaluations, **options).scores
    within = scores.query("evaluation == 'within-session'")
    assert within[
        ["calibration", "condition", "variant"]
    ].drop_duplicates().to_numpy().tolist() == [[0, "", ""]]


def test_the_metric_ranks_methods():
    results = run(synthetic_dataset(effect=1.1), "mdm", metric="kappa")
    (row,) = results.summary().itertuples()
    assert (row.metric, row.score) == ("kappa", pytest.approx(results.scores.kappa.mean()))


def test_several_sources_are_all_learnt_from_and_their_subjects_stay_apart():
    target, first, second = (
        dataset_of(*make_trials(subjects=n, trials=8, seed=n), name=f"set{n}") for n in (1, 2, 3)
    )
    results = run(target, Witness(), evaluation=None, source_dataset=[first, second])
    assert results.scores[["dataset", "n_source"]].to_numpy().tolist() == [
        ["set2 + set3 to set1", 40]
    ]
    assert len(Witness.subjects[0]) == 5
    assert {domain["origin"] for domain in results.run["domains"]} == {"set1", "set2", "set3"}
    few = run(target, Witness(), evaluation=None, source_dataset=second, source_subjects=[1, 3])
    assert (few.scores.n_source.item(), Witness.subjects[1]) == (16, ["1", "3"])


def test_a_source_without_two_of_the_targets_classes_is_named():
    odd = dataset_of(*make_trials(classes=("a", "z"), seed=2), name="odd")
    with pytest.raises(InputError, match="the source odd has the classes a, z"):
        run(
            synthetic_dataset(),
            "mdm",
            evaluation=None,
            source_dataset=[synthetic_dataset(seed=1), odd],
        )


def test_a_label_map_leaves_out_namesakes_that_it_does_not_pair():
    dataset = synthetic_dataset(tasks=("x", "z"), classes=("a", "b", "c"), subjects=1)
    results = run(dataset, "mdm", evaluation="cross-task", label_map={"a": "a", "b": "b"})
    assert results.run["boards"][0]["classes"] == ["a", "b"]
    assert any("without a counterpart: c" in note for note in results.run["notes"])


def test_the_record_holds_what_each_method_got_and_what_each_domain_lost():
    X, y, metadata = make_trials(subjects=2)
    X[3] = np.nan
    preprocessing = Preprocessing(window=(0.2, 0.8), channels=CHANNELS[:3])
    record = run(dataset_of(X, y, metadata), "ts-lr", preprocessing=preprocessing).run
    (given,) = record["inputs"]
    assert (given["band"], given["window"], given["rate"]) == ([8, 32], [0.2, 0.8], 100)
    assert (given["channels"], given["parameters"]["C"]) == (CHANNELS[:3], 1)
    counts = [
        [sum(domain[key].values()) for key in ("kept", "dropped")] for domain in record["domains"]
    ]
    assert counts == [[23, 1], [24, 0]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sessions": 7}, "no session '7'. The sessions are: 1, 2, 3, 4, 5"),
        (
            {"source_sessions": "4-6", "evaluation": None},
            "--source-sessions: .* has no session '6'",
        ),
        ({"target_sessions": "test"}, "--target-sessions: .* has no session 'test'"),
        ({"targets": 9}, "Its subjects are: 1, 2"),
        ({"targets": 2, "subjects": 1, "evaluation": "cross-session"}, "Its subjects are: 1"),
        ({"metric": "kapa"}, "Did you mean kappa"),
        ({"evaluation": "within-session", "calibration": 2}, "takes no calibration"),
        ({"evaluation": "within-session", "condition": "all"}, "--condition applies only"),
        ({"source_subjects": 1}, "applies only to --evaluation cross-dataset"),
    ],
)
def test_a_setting_that_does_not_fit_the_data_lists_what_there_is(options, message):
    with pytest.raises(InputError, match=message):
        run(five_sessions(subjects=2), "mdm", **options)


def test_a_misspelt_keyword_is_a_type_error():
    with pytest.raises(TypeError, match="unexpected keyword argument 'session'"):
        run(synthetic_dataset(), "mdm", session=1)


MOABB_NAMES = ["0train", "1train", "2train", "3test", "4test"]


def test_a_number_means_one_session_whatever_another_flag_leaves_out():
    options = {"evaluation": None, "sessions": "2-4", "source_sessions": 2}
    scores = run(five_sessions(MOABB_NAMES), Witness(), **options).scores
    assert (scores.session.tolist(), Witness.marks) == (["2train", "3test"], [[2]])
    with pytest.raises(InputError, match="no session '1'"):
        run(five_sessions(MOABB_NAMES), "mdm", **options | {"source_sessions": 1})


def test_each_source_dataset_counts_its_own_sessions():
    sources = []
    for seed, names in enumerate([["1", "2"], ["0train", "1test"]], 1):
        X, y, metadata = make_trials(subjects=1, sessions=2, trials=8, seed=seed)
        metadata["session"] = np.array(names)[metadata["session"] - 1]
        sources.append(dataset_of(X, y, metadata, name=f"set{seed}"))
    options = {"evaluation": None, "source_dataset": sources, "sessions": "first"}
    results = run(synthetic_dataset(subjects=1), "mdm", source_sessions=1, **options)
    assert results.scores.n_source.item() == 16
    assert results.run["boards"][0]["settings"]["sessions"] == ["1"]
    with pytest.raises(InputError, match="set1 has no session '0train'"):
        run(synthetic_dataset(subjects=1), "mdm", source_sessions="0train", **options)


def test_target_sessions_alone_learn_from_earlier_ones_and_say_which():
    notes = run(five_sessions(), Witness(), evaluation=None, target_sessions=3).run["notes"]
    assert Witness.marks == [[1, 2]]
    assert any("source sessions: 1, 2;" in note for note in notes)
    with pytest.raises(InputError, match="no source session comes before"):
        run(five_sessions(), "mdm", evaluation=None, target_sessions=1)


@pytest.mark.parametrize("flag", ["sessions", "target_sessions"])
def test_a_subject_without_the_session_is_named(flag):
    X, y, metadata = make_trials(sessions=2, trials=8)
    kept = (metadata["subject"] != 2) | (metadata["session"] == 1)
    dataset = dataset_of(X[kept], y[kept], {key: column[kept] for key, column in metadata.items()})
    notes = run(dataset, "mdm", **{flag: 2}).run["notes"]
    assert any("subject 2 has none of these sessions" in note for note in notes)
    with pytest.raises(InputError, match="--targets: '2'"):
        run(dataset, "mdm", targets=[1, 2], **{flag: 2})


@pytest.mark.parametrize("transfer", ["cross-task", "cross-dataset"])
def test_the_ceiling_is_that_of_the_target_under_any_transfer(transfer):
    options = {"evaluation": [transfer, "within-session"]}
    if transfer == "cross-dataset":
        source = dataset_of(*make_trials(seed=1), name="other")
        options |= {"source_dataset": source, "target_task": "z"}
    results = run(synthetic_dataset(tasks=("x", "z"), effect=1.1), "recenter-ts-lr", **options)
    assert set(results.scores.task) == {"z"}
    assert "ceiling" in str(results)


def test_a_flag_of_one_value_is_not_replaced_in_silence(cli):
    for flag in ("--sweep", "--source-task", "--metric"):
        done = cli("compare", flag, "a", flag, "b")
        assert (done.returncode, "given twice" in done.stderr) == (2, True)


def test_the_twin_of_the_reference_is_no_setting_so_old_commands_find_their_folders():
    record = run(synthetic_dataset(subjects=2), "ea-csp-lda").run
    assert list(record["settings"]["methods"]) == ["ea-csp-lda", "csp-lda", "recenter-ts-lr"]
    assert record["methods"][-1]["label"] == "ts-lr"
