"""The reader of delimited text gives the written values in any dialect, or names the line."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bcida_bench import InputError
from bcida_datasets.local.reading.table import parse_table, read_table
from lab_files import assert_same_trials, csv_text, load_one, make_run

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=200)
HEADER = ["time", "C3", "Électrode 2", "label"]
rows = st.lists(
    st.tuples(
        *[st.floats(-1e5, 1e5)] * 3, st.sampled_from(["0", "7", "left hand", "a,b", "ü;", ""])
    ),
    min_size=2,
    max_size=8,
)
dialects = st.sampled_from(
    [(",", "."), (";", "."), (";", ","), ("\t", "."), ("\t", ","), (",", ",")]
)


def lines_of(table, delimiter, mark, quote_all=False):
    def cell(value):
        text = value if isinstance(value, str) else f"{value:.4f}".replace(".", mark)
        return f'"{text}"' if quote_all or delimiter in text else text

    return [delimiter.join(map(cell, row)) for row in [HEADER, *table]]


@pytest.mark.slow
@seeded
@given(
    table=rows,
    dialect=dialects,
    quote_all=st.booleans(),
    above=st.lists(
        st.sampled_from(["Export of 3 May", "# rate: 250, gain; 2", "", "%x"]), max_size=3
    ),
    between=st.lists(
        st.tuples(st.integers(1, 9), st.sampled_from(["", "  ", "# pause"])), max_size=2
    ),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
)
def test_a_table_reads_the_same_however_it_was_saved(
    tmp_path_factory, table, dialect, quote_all, above, between, newline, encoding
):
    lines = lines_of(table, *dialect, quote_all)
    for position, line in between:
        lines.insert(position, line)
    path = tmp_path_factory.getbasetemp() / "table.csv"
    path.write_bytes("".join(line + newline for line in above + lines).encode(encoding))
    read = read_table(path, "cp1252" if encoding == "cp1252" else None)
    assert read.header == HEADER
    for column in range(3):
        np.testing.assert_allclose(read.numbers(column), [row[column] for row in table], atol=1e-4)
    assert read.strings(3) == [row[3] for row in table]
    if skipped := len(above) + len(between):
        assert read.notes[0].startswith(f"skipped {skipped} ")


@seeded
@given(table=rows.map(lambda some: some * 3), dialect=dialects, data=st.data())
def test_a_bad_cell_or_short_row_is_named_by_its_line(table, dialect, data):
    at = data.draw(st.integers(0, len(table) - 1))
    row = table[at]
    table[at] = data.draw(st.sampled_from([(row[0], "4O", *row[2:]), row[:2], (*row, "1")]))
    with pytest.raises(InputError, match=f"line {at + 2}[: ]"):
        parse_table("\n".join(lines_of(table, *dialect))).numbers(1)


@settings(seeded, max_examples=500)
@given(text=st.text(',;\t "\n\n#.-e012aV', max_size=40))
def test_any_text_gives_a_table_or_a_message(text):
    try:
        table = parse_table(text)
    except InputError:
        return
    assert table.values.shape == (len(table.texts), len(table.lines))
    assert all(len(table.strings(i)) == len(table.lines) for i in range(len(table.texts)))


def test_a_number_that_reads_two_ways_needs_the_decimal_mark():
    text = "a\tb\n1,234\t7\n987\t8\n"
    with pytest.raises(InputError, match="line 2: 1,234 may have a decimal comma"):
        parse_table(text)
    assert [parse_table(text, mark).numbers(0)[0] for mark in ",."] == [1.234, 1234]


@pytest.mark.parametrize("cell", ["1,234.5", "1.234,5", "1\xa0234,5", "1 234.5"])
def test_thousands_separators_that_read_one_way(cell):
    assert parse_table(f"a;b\n{cell};7\n987;8\n").numbers(0).tolist() == [1234.5, 987]


def test_labels_in_a_legacy_code_page_need_its_name(tmp_path):
    (tmp_path / "a.csv").write_text("onset,label\n1,лево\n", encoding="cp1251")
    with pytest.raises(InputError, match=r"line 2: .* is not UTF-8"):
        read_table(tmp_path / "a.csv").strings(1)
    assert read_table(tmp_path / "a.csv", "cp1251").strings(1) == ["лево"]


RUN = make_run(n_trials=4)
TEXT = csv_text(RUN)
TOP, _, BODY = TEXT.partition("\n")


@pytest.mark.parametrize(
    "text",
    [
        "sep=;\n" + TEXT.replace(",", ";"),
        "Device,Amp 2\nRate,160\n" + TEXT,
        "Rate,160,,,,\n" + TEXT,
        f"{TOP}\ns,µV,µV,µV,µV,\n{BODY}",
        "Time (s),C3 (uV),Cz [µV],C4_uV,Pz,Marker\n" + BODY,
        TEXT.replace("\n", ",\n"),
        TEXT.replace(",0\n", ",\n"),
        TEXT.replace(",0\n", "\n"),
        TEXT.replace(",1\n", ",Left\n").replace(",2\n", ",right\n"),
        TEXT.replace(",", "  "),
        TEXT.replace(",", ", "),
        TEXT.replace("\n0.0,", "\n,").replace("\n0.5,", "\nNaN,"),
        re.sub(r"(?m)^(\d)\.", r"2024-05-03 10:00:0\1.", TEXT),
        f"{TOP}\n-,-,-,-,-,-\n{BODY}",
        "Timestamp,EEG.C3,EEG.Cz,EEG.C4,EEG.Pz,MarkerValueInt\n" + BODY,
        TEXT + "End of export\n",
    ],
    ids=range(16),
)
def test_signals_as_recorders_export_them(tmp_path, text):
    (tmp_path / "a.csv").write_text(text, encoding="utf-8")
    assert_same_trials(load_one(tmp_path, "a.csv"), RUN)


def test_the_rate_of_the_time_column_beats_the_manifest(tmp_path):
    (tmp_path / "a.csv").write_text(TEXT)
    domain = load_one(tmp_path, "a.csv", "sfreq = 128")
    assert_same_trials(domain, RUN)
    assert domain.notes == ["is at 160 Hz, not the manifest's 128"]


def test_an_empty_row_that_could_shift_the_events_is_refused(tmp_path):
    lines = csv_text(RUN, time=False, marker=False).splitlines()
    (tmp_path / "a.csv").write_text("\n".join([*lines[:9], ",,,", *lines[9:]]))
    (tmp_path / "b.csv").write_text("onset,label\n1,1\n3,2\n")
    with pytest.raises(InputError, match=r"a\.csv: line 10 has only separators"):
        load_one(tmp_path, "a.csv", 'sfreq = 160\nevents = "b.csv"')
