"""The manifest reader, and how its patterns find subjects, sessions, tasks and runs."""

import json
import re
import tomllib
from contextlib import suppress
from dataclasses import fields, is_dataclass
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bcida_bench import InputError
from bcida_datasets.local import bcida_open_dataset
from bcida_datasets.local.manifest import Manifest, TaskKeys, check_manifest, read_manifest
from lab_files import load, make_run, manifest, write_npz

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=120)
KEYS = [each.name for each in fields(Manifest)]
SECTIONS = {name: kind for name, kind in vars(Manifest()).items() if is_dataclass(kind)}


def parse_manifest(text):
    return check_manifest(tomllib.loads(text))


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{toml(key)} = {toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml, value)) + "]"
    return repr(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False)


words = st.text("abzäé日_", min_size=1, max_size=6)
valid = st.fixed_dictionaries(
    {},
    optional={
        "name": words,
        "paradigm": st.sampled_from(["imagery", "p300", "errp", "ssvep"]),
        "sfreq": st.floats(1, 5000),
        "interval": st.lists(st.floats(-9, 9), min_size=2, max_size=2, unique=True).map(sorted),
        "channels": st.lists(words, min_size=1, unique=True, max_size=5),
        "unit": st.sampled_from(["V", "mV", "uV"]),
    },
)


@pytest.mark.slow
@seeded
@given(
    table=valid,
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n", " # a, b; c\n"]),
    case=st.sampled_from([str.lower, str.upper, str.title]),
)
def test_a_manifest_reads_the_same_however_it_was_saved(
    tmp_path_factory, table, encoding, newline, case
):
    lines = ["# My lab", *(f"{case(key)} = {toml(value)}" for key, value in table.items())]
    path = tmp_path_factory.getbasetemp() / "saved.toml"
    path.write_bytes(newline.join(lines).encode(encoding))
    expected = {key: tuple(v) if isinstance(v, list) else v for key, v in table.items()}
    assert read_manifest(path) == Manifest(**expected)


inner = [each.name for kind in (*SECTIONS.values(), TaskKeys) for each in fields(kind)]
anything = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.text("{}*/.:[a1 \\", max_size=6),
    lambda items: (
        st.lists(items, max_size=3) | st.dictionaries(st.sampled_from(inner), items, max_size=2)
    ),
    max_leaves=4,
)


@settings(seeded, max_examples=400)
@given(key=st.sampled_from(KEYS), value=anything)
def test_any_value_is_taken_or_refused_by_the_name_of_its_key(key, value):
    try:
        parse_manifest(f"{key} = {toml(value)}")
    except InputError as error:
        assert key.removesuffix("s") in str(error)


@seeded
@given(raw=st.binary(max_size=60) | st.text("files={}[]\"'\n,.#1\\").map(str.encode))
def test_any_bytes_give_a_manifest_or_a_message_with_the_path(tmp_path_factory, raw):
    path = tmp_path_factory.getbasetemp() / "any.toml"
    path.write_bytes(raw)
    try:
        assert isinstance(read_manifest(path), Manifest)
    except InputError as error:
        assert str(error).startswith(f"{path}: ")


@seeded
@given(key=st.sampled_from([key for key in KEYS if len(key) > 5]), at=st.integers(0, 5))
def test_a_misspelt_key_is_named_with_the_right_one(key, at):
    typo = key[:at] + "q" + key[at + 1 :]
    with pytest.raises(InputError, match=f"unknown key '{typo}'. Did you mean {key}"):
        parse_manifest(f"{typo} = 1")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sampling_rate = 250", "Did you mean sfreq?"),
        ('[arrays]\nsignl = "x"', "unknown [arrays] key 'signl'. Did you mean signal?"),
        ("[tasks]\na = { run = [1] }", "Did you mean runs?"),
        ('marker = "M"', "belongs under [arrays] or [table]"),
        ('[table]\nmarker = "M"\nsfreq = 250', "sfreq belongs at the top"),
        ("[classes]\nleft = 1\ninterval = [0, 3]", "interval belongs at the top"),
        ('paradigm = "imagry"', "Did you mean imagery?"),
        ("format = 4\nnew_key = 1", "format 4, and this bcida-bench reads up to 3"),
        ("interval = [0,5, 2,5]", "decimal points"),
        ("sfreq = 250,5", "decimals with a point"),
        ("name = “lab”", "straight quotes"),
        ("My lab\nsfreq = 1", "Start a title or comment with #"),
        (r'files = "data\run{run}.edf"', "written with /"),
        ('classes = { a = 1, b = "1.0" }', "gives the code 1 to a and b"),
        ("classes = { 8.5 = 1 }", "needs quotes"),
        ("sfreq = 1\nSFREQ = 2", "given twice"),
    ],
)
def test_slips_are_explained(tmp_path, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read_manifest(manifest(tmp_path, text) / "dataset.toml")


def test_every_key_is_documented():
    page = (Path(__file__).parents[3] / "docs" / "manifest.md").read_text(encoding="utf-8")
    assert [key for key in KEYS + inner if not re.search(rf"`\[?{key}\]?`", page)] == []


def found(folder, text, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()
    dataset = bcida_open_dataset(manifest(folder, text))
    entries = [entry for subject in dataset.subjects() for entry in dataset.entries[subject]]
    return [" ".join([e.subject, e.session, e.task, e.run]).strip() for e in entries]


def test_subjects_and_runs_are_in_natural_order_without_leading_zeros(tmp_path):
    names = ["S010/R1.edf", "S002/R10.edf", "S002/R2.EDF", "S002/._R3.edf"]
    places = found(tmp_path, 'files = "S{subject}/R{run}.edf"', *names)
    assert places == ["2 1 default 2", "2 1 default 10", "10 1 default 1"]


def test_only_hides_every_other_file(tmp_path):
    assert found(tmp_path, 'only = ["sub-2.npz"]', "sub-1.npz", "sub-2.npz") == ["2 1 default"]
    with pytest.raises(InputError, match=r"lacks 1 file: sub-3\.npz"):
        found(tmp_path, 'only = ["sub-2.npz", "sub-3.npz"]')


def test_tasks_keep_the_order_of_the_manifest(tmp_path):
    text = 'files = "**/{subject}_{task}.edf"\ntasks = ["real", "imagined"]\nexclude = "old"'
    names = ["a/b/ann_imagined.edf", "ann_Real.edf", "ann_rest.edf", "old/bo_real.edf"]
    assert found(tmp_path, text, *names) == ["ann 1 real", "ann 1 imagined"]
    assert bcida_open_dataset(tmp_path).tasks == ("real", "imagined")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('files = "x{subject}.edf"', "no file in .* matches .* It holds"),
        ('files = "s{subjct}.edf"', "Did you mean subject"),
        ('files = "s{subject}{run}.edf"', "need a width"),
        ('files = "s{subject}.edf"', "same subject, session, task and run"),
        ('files = "../s{subject}.edf"', "the key root"),
        ('files = "s{run}.edf"\n[tasks]\na = { runs = [7] }', "no file belongs to task a"),
        ('files = "s{run}.edf"\ntasks = ["a", "b"]', "task a needs runs"),
        ('root = "nowhere"', "cannot list"),
        ("", "bcida-bench inspect"),
    ],
)
def test_a_layout_that_does_not_fit_the_files(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"dataset\.toml: .*{message}"):
        found(tmp_path, text, "s1.edf", "s01.edf")


@pytest.mark.slow
@seeded
@given(pattern=st.lists(st.sampled_from([*"{}[]()*/.s1:\\", "{subject}", "{run:1}"]), max_size=6))
def test_any_pattern_finds_files_or_is_refused(tmp_path_factory, pattern):
    folder = tmp_path_factory.getbasetemp() / "patterns"
    with suppress(InputError):
        assert len(found(folder, f"files = {toml(''.join(pattern))}", "s1", "s[1]/s.1")) > 0


def test_a_manifest_may_lie_apart_from_the_data_and_reports_strays(tmp_path):
    (tmp_path / "data").mkdir()
    write_npz(tmp_path / "data" / "sub-01.npz", make_run())
    (tmp_path / "data" / "subject2.npz").touch()
    (tmp_path / "mine.toml").write_text('root = "data"')
    (domain,) = load(tmp_path / "mine.toml")
    assert domain.notes == ["left out 1 file that no pattern names: subject2.npz"]
