import csv
import io
import os
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.errors import FormatError
from drivers.sheets.numbers import Numbers
from drivers.sheets.sheet import MOST_COLUMNS, find_sheet
from drivers.sheets.text import MOST_LINE_CHARACTERS, read_lines, read_text

SEEDED = settings(derandomize=True, max_examples=100, deadline=None)
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


def under_name(rows):
    return next(((number, number + 1) for number, (_, cells) in enumerate(rows) if cells[0] == "name"), None)


def read_all(texts, separator=";", stated=None):
    numbers = Numbers(separator, stated, "state {}")
    return [numbers.read(text, line) for line, text in enumerate(texts, 1)], numbers.doubt


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_every_encoding_and_line_end_gives_the_same_text(encoding, end, tmp_path):
    (path := tmp_path / "a").write_bytes(f"400 µs{end}5° Süd €{end}".encode(encoding))
    assert read_text(path, 1000) == "400 µs\n5° Süd €\n"
    assert list(read_lines(path)) == [(1, "400 µs\n"), (2, "5° Süd €\n")]


def test_a_code_page_may_show_only_late_in_a_file(tmp_path):
    (path := tmp_path / "a").write_bytes(b"plain\n" * 20_000 + b"S\xfcd\x1a")
    assert list(read_lines(path))[-1] == (20_001, "Süd")


@pytest.mark.parametrize("read", [read_text, lambda path, most_bytes: list(read_lines(path, most_bytes))])
def test_what_is_no_text_or_past_a_limit_is_refused(read, tmp_path):
    path, longest = tmp_path / "a", b"x" * MOST_LINE_CHARACTERS
    for data, cause in (
        (b"a\n" + longest + b"x\n", "line 2: it is longer than the limit"),
        (b"a\n" * 1_500_001, "it has 4 MB, and the limit for this kind of file is 3 MB"),
        (b"PK\x03\x04", "workbook"),
        (b"first\nsecond\0 line\n", "line 2: this is not text"),
    ):
        path.write_bytes(data)
        with pytest.raises(FormatError, match=cause):
            read(path, 3 * 10**6)
    path.write_bytes(b"a\n" + longest + b"\n")
    assert read(path, 3 * 10**6)
    with pytest.raises(FormatError, match="this is a folder"):
        read(tmp_path, 1)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="this system has no named pipes")
def test_a_pipe_is_refused_without_waiting_for_a_writer(tmp_path):
    os.mkfifo(tmp_path / "a")
    with pytest.raises(FormatError, match="a pipe or a device"):
        read_text(tmp_path / "a", 1)


def test_columns_are_limited(tmp_path):
    (path := tmp_path / "a").write_text("name" + ",a" * MOST_COLUMNS)
    with pytest.raises(FormatError, match="line 1: it has 100,001 columns"):
        find_sheet(path, under_name)


@pytest.mark.parametrize(
    ("texts", "keys", "values"),
    [
        (["1,500", "0,500"], {}, [1.5, 0.5]),
        (["2.25", "1.500"], {}, [2.25, 1.5]),
        (["1.500"], {"separator": ","}, [1.5]),
        (["1.500", "1,500"], {"stated": ","}, [1500, 1.5]),
        (["1,500", "1.234,5", "−1\u00a0234,5", "1.000.000"], {}, [1.5, 1234.5, -1234.5, 1e6]),
        (["1'234.5", "1,234.5", "1E-3"], {}, [1234.5, 1234.5, 0.001]),
        (["", "Bad", "#N/A", "-1.#IND", "-"], {}, [None] * 5),
    ],
)
def test_numbers_are_read_where_the_table_proves_its_mark(texts, keys, values):
    assert read_all(texts, **keys) == (values, None)


@pytest.mark.parametrize(("text", "separator"), [("1,500", ";"), ("1.500", ";"), ("1.500", "\t"), ("1,500", ",")])
def test_a_mark_that_may_be_for_thousands_stays_in_doubt(text, separator):
    doubt = read_all(["7", text, text, "1e3"], separator)[1]
    assert doubt.startswith(f'line 2: the "{text[1]}" in "{text}"')
    assert doubt.endswith(f"state {text[1]}")


@pytest.mark.parametrize("texts", [["1.500", "2,5"], ["2,5", "1.500"], ["(5)"], ["5-"], ["<0.1"], ["1,2,3"], ["10²"]])
def test_what_would_be_misread_is_refused(texts):
    with pytest.raises(FormatError, match=r"disagree|not a number"):
        read_all(texts)


@SEEDED
@given(
    st.lists(st.decimals(-(10**7), 10**7, places=3), min_size=1, max_size=4),
    st.sampled_from([",.", ".,", " ,", "'.", "_.", "_,"]),
    st.integers(0, 4),
)
def test_numbers_of_any_country_are_read_rightly_or_doubted(values, marks, decimals):
    spelt = [f"{value:,.{decimals}f}" for value in values]
    with suppress(FormatError):
        read, doubt = read_all([text.translate(str.maketrans(",.", marks)).replace("_", "") for text in spelt])
        assert doubt or read == [float(text.replace(",", "")) for text in spelt]


@SEEDED
@given(
    st.lists(st.lists(st.text('aü1.,;|" ', max_size=5).map(lambda text: f"x{text}x"), min_size=2, max_size=2)),
    st.sampled_from(",;\t|"),
    st.sampled_from(ENCODINGS),
    st.sampled_from(["", "Lab 3, day 2; all\n\n", "sep={}\n"]),
)
def test_a_table_is_read_back_however_it_was_saved(tmp_path_factory, rows, separator, encoding, title):
    path, text = tmp_path_factory.getbasetemp() / "saved.csv", io.StringIO()
    csv.writer(text, delimiter=separator).writerows([["name", "\u00a0value "], ["", ""], *rows])
    path.write_bytes((title.format(separator) + text.getvalue()).encode(encoding))
    sheet = find_sheet(path, under_name)
    assert (sheet.headings, [cells for _, cells in sheet.rows()]) == (("name", "value"), rows)
