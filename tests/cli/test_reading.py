import datetime
import os
import stat
from decimal import Decimal
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyarrow import parquet

from dfo_tune import TableCleaner
from dfo_tune.files import replace_file
from dfo_tune_cli.tables.reading import ambiguities_as_flags, read_table
from dfo_tune_sklearn.tables.names import find_column

CLEAN = "größe,ort,tag,Ziel\n1.5,Köln,2024-01-13,ja\n,Bonn,2024-02-01,nein\n1234.25,Köln,,ja\n"
EXPECTED = {
    "größe": [1.5, np.nan, 1234.25],
    "ort": ["Köln", "Bonn", "Köln"],
    "tag": pd.to_datetime(["2024-01-13", "2024-02-01", None]).as_unit("us"),
    "Ziel": ["ja", "nein", "ja"],
}
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


def cleaned(path, decimal=None, dates=None, encoding=None):
    cells, separator = read_table(path, encoding, ["Ziel"])
    with ambiguities_as_flags():
        table = TableCleaner(None, decimal, dates).fit_transform(
            cells, doubts_points=separator == ";"
        )
    return table.reset_index(drop=True)


@pytest.fixture
def read(tmp_path):
    def read(content, decimal=None, dates=None, encoding=None):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return cleaned(path, decimal, dates, encoding)

    return read


def dated(first, second):
    return CLEAN.replace("2024-01-13", first).replace("2024-02-01", second)


SPELLINGS = {
    "plain": CLEAN,
    "byte order mark": CLEAN.encode("utf-8-sig"),
    "tabs": CLEAN.replace(",", "\t"),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "decimal commas": SEMICOLONS,
    "thousands": SEMICOLONS.replace("1234", "1.234"),
    "wide digits": CLEAN.replace("1.5", "\uff11.\uff15"),
    "currency": CLEAN.replace("1234.25", '"$1,234.25"'),
    "separator hint": "sep=;\n" + SEMICOLONS,
    "title": "Umfrage, Januar\n\n" + CLEAN,
    "padded title": "Ziel,,,\n,,,\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n"),
    "spaces": CLEAN.replace(",", " , "),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "footnote": CLEAN + "Quelle: Amt\n",
    "totals": CLEAN + "Total,,,\n\nQuelle: Amt\n",
    "joined files": CLEAN.replace("\n,", "\n" + CLEAN.partition("\n")[0] + "\n,"),
    "joined marks": CLEAN.replace("\n,", "\n\ufeff" + CLEAN.partition("\n")[0] + "\n,"),
    "row count": CLEAN + "\n(3 rows affected)\n",
    "sources": CLEAN + "Source: ONS, OECD, UN, IMF, 2024\n",
    "no last line end": CLEAN.rstrip(),
    "missing marks": CLEAN.replace("\n,", "\n#N/A,").replace(",,", ",?,"),
    "day first": dated("13/01/2024", "01/02/2024"),
    "month first": dated("1/13/24", "2/1/24"),
    "dotted dates": dated("13.01.2024", "01.02.2024"),
    "named months": dated("13-Jan-2024", '"February 1, 2024"'),
}


@pytest.mark.parametrize("content", SPELLINGS.values(), ids=SPELLINGS)
def test_a_file_as_people_save_it_reads_as_the_clean_one(read, content):
    pd.testing.assert_frame_equal(read(content), pd.DataFrame(EXPECTED), check_dtype=False)


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16", "utf-16-be", "utf-32"])
def test_another_encoding_must_be_named(read, encoding):
    with pytest.raises(ValueError, match="--encoding"):
        read(CLEAN.encode(encoding))
    assert read(CLEAN.encode(encoding), encoding=encoding).equals(read(CLEAN))


def test_a_stray_word_among_numbers_is_missing_and_is_told(read):
    with pytest.warns(UserWarning, match="line 22 has 'oops'"):
        frame = read("a,Ziel\n" + "1,x\n" * 20 + "oops,x\n")
    assert frame["a"].isna().tolist() == [False] * 20 + [True]


def test_options_settle_what_is_ambiguous(read):
    frame = read("a;b;Ziel\n1.234;01/02/2024;x\n", decimal=",", dates="day-first")
    assert (frame["a"][0], frame["b"][0]) == (1234, pd.Timestamp("2024-02-01"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (dated("03/01/2024", "01/02/2024"), "'tag', line 2 has '03/01/2024'.*--dates"),
        ("a;Ziel\n1.234;x\n", "line 2 has '1.234'.*--decimal"),
        (CLEAN + "1,2,3,4,5\n", "Line 5 has 5 cells"),
        (CLEAN + '1,"Bonn,,ja\n' + "2,Bonn,,ja\n" * 3, "line 5.*not closed"),
        (CLEAN + '1,Bonn,,"ja\n2,Bonn,,ja\n3,"Bonn",,ja\n', "line 5.*not closed"),
        (CLEAN + '1,Bonn,,"ja\n', "line 5.*not closed"),
        (CLEAN.replace("Bonn", '"Bonn\nam Rhein"') + "1,2,3,4,5\n", "Line 6 has 5 cells"),
        ("", "no table"),
        (b"PK\x03\x04rest", "workbook"),
        (b"PAR1rest", "Parquet"),
        (bytes(range(256)) * 9, "not text"),
    ],
)
def test_what_cannot_be_read_is_explained(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


@pytest.mark.parametrize("line", [5, 5000])
def test_an_open_quote_is_named_in_a_large_file(read, line):
    row = f"2,{'Bonn' * 50},,ja\n"
    with pytest.raises(ValueError, match=f"line {line} is not closed"):
        read(CLEAN + row * (line - 5) + '1,"Bonn,,ja\n' + row * 50_000)


def test_rows_that_are_left_out_are_named_and_a_short_one_is_kept(read, capsys):
    rows = [f"s{i % 2},{i},{2 * i}" for i in range(1, 9)]
    lines = ["shop,n,Ziel", *rows[:3], "", "s1", *rows[3:], "Gesamt,36,72", "* rounded"]
    assert read("\n".join(lines))["n"].fillna(0).tolist() == [1, 2, 3, 0, 4, 5, 6, 7, 8]
    notes = capsys.readouterr().err
    for note in ("empty row(s), on line 5", "totals, on line 12", "footnote(s), on line 13"):
        assert note in notes
    assert "end early, first on line 6" in notes


def test_rows_that_only_look_odd_are_kept(read, capsys):
    frame = read('Ziel,Ziel.1\n"Big" one,1\n"a\nb",2\n#N/A,\n')
    assert frame["Ziel"].fillna("").tolist() == ["Big one", "a\nb", ""]
    assert "span lines, first on line 3" in capsys.readouterr().err


def test_a_second_column_with_a_wanted_name_is_an_error(read):
    assert list(read("a,a,Ziel\n1,2,3\n")) == ["a", "a.1", "Ziel"]
    with pytest.raises(ValueError, match="2 columns are named 'Ziel'"):
        find_column("Ziel", list(read("a,Ziel,Ziel\n1,2,3\n")))


def workbook(path, *sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_gives_the_typed_cells_of_its_table(tmp_path):
    legend = [["column", "meaning"], ["a", "size"], ["Ziel", "outcome"]]
    rows = [["a", "Ziel"], [1.125, datetime.date(2024, 1, 13)], ["2,5", None, None, "a remark"]]
    table = cleaned(workbook(tmp_path / "t.xlsx", legend, rows), decimal=",")
    assert table.to_numpy().tolist() == [[1.125, pd.Timestamp("2024-01-13")], [2.5, pd.NaT]]


def test_parquet_gives_its_own_types(tmp_path):
    table = pd.DataFrame(
        {
            "zip": pd.Categorical(["10001", "94110"]),
            "count": pd.array([2**53 + 1, None], "Int64"),
            "price": [Decimal("1.125"), None],
            "seen": pd.date_range("2024-01-13 09:00", periods=2, tz="Asia/Tokyo"),
            "day": [datetime.date(2024, 1, 13), None],
            "at": [datetime.time(0, 1), None],
            "span": pd.to_timedelta([1, None], "m"),
            "Ziel": ["1,5", None],
        }
    )
    table.set_axis([7, 3]).to_parquet(tmp_path / "t")
    nine, day = pd.Timestamp("2024-01-13 09:00"), pd.Timestamp("2024-01-13")
    expected = ["10001", 2.0**53, 1.125, nine, day, 60, 60, 1.5]
    assert cleaned(tmp_path / "t", decimal=",").iloc[0].tolist() == expected


@pytest.mark.parametrize("encoding", ["PLAIN", "DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY"])
def test_parquet_keeps_its_codes_in_any_encoding(tmp_path, encoding):
    table = pd.DataFrame({"zip": ["10001"], "size": pd.Categorical([3]), "Ziel": ["x"]})
    table.to_parquet(tmp_path / "t", use_dictionary=False, column_encoding={"Ziel": encoding})
    assert cleaned(tmp_path / "t").iloc[0].tolist() == ["10001", "3", "x"]


def test_a_formula_that_was_never_computed_is_named(tmp_path):
    with pytest.raises(ValueError, match="formula in row 3 has no stored value"):
        cleaned(workbook(tmp_path / "t.xlsx", [["a", "Ziel"], [1, 2], [2, "=A3*2"]]))


def test_a_file_past_the_limit_is_refused(tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(2 * 10**9 + 1)
    with pytest.raises(ValueError, match="limit of 2 GB"):
        cleaned(tmp_path / "big.csv")


def test_a_small_file_that_expands_past_the_limits_is_refused(tmp_path):
    text = pa.DictionaryArray.from_arrays(np.zeros(10**5, "i4"), ["lorem " * 10**4])
    parquet.write_table(pa.table({"Ziel": text}), tmp_path / "t", store_schema=False)
    with pytest.raises(ValueError, match="limit of 2 GB"):
        cleaned(tmp_path / "t")
    with pytest.raises(ValueError, match="limit of 5,000 columns"):
        cleaned(workbook(tmp_path / "t.xlsx", [["Ziel"], {"XFD": 1}]))


def test_a_written_file_keeps_its_mode_and_its_links_and_a_pipe_stays_one(tmp_path):
    (file := tmp_path / "file").touch(0o600)
    (link := tmp_path / "link").symlink_to(file)
    replace_file(link, b"a")
    assert (link.is_symlink(), stat.S_IMODE(file.stat().st_mode)) == (True, 0o600)
    (twin := tmp_path / "twin").hardlink_to(file)
    replace_file(twin, b"b")
    assert file.read_bytes() == b"b"
    os.mkfifo(pipe := tmp_path / "pipe")
    with os.fdopen(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        replace_file(pipe, b"c")
        assert reader.read() == b"c"
    with file.open("ab") as log:
        replace_file(Path(f"/dev/fd/{log.fileno()}"), b"d")
    assert file.read_bytes() == b"bd"


ROWS = st.tuples(
    st.integers(-(10**8), 10**8).map(lambda cents: cents / 100),
    st.datetimes(datetime.datetime(1950, 1, 1), datetime.datetime(2040, 1, 1)),
    st.sampled_from(["Oslo", "S\u00e3o Paulo", "a, b", "c; d", 'say "e"', "two\nlines", "007"]),
)
FORMS = ["%Y-%m-%dT%H:%M:%S", "%d/%m/%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%d %b %Y %H:%M:%S"]
SAVERS = st.sampled_from([pd.DataFrame.to_parquet, pd.DataFrame.to_excel]) | st.builds(
    lambda marks, **options: (
        lambda table, path, index: table.to_csv(
            path, index=index, sep=marks[0], decimal=marks[1], **options
        )
    ),
    st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|."]),
    date_format=st.sampled_from(FORMS),
    encoding=st.sampled_from(["utf-8", "utf-8-sig"]),
    lineterminator=st.sampled_from(["\n", "\r\n"]),
    quoting=st.sampled_from([0, 1]),
)


@settings(max_examples=60)
@given(st.lists(ROWS, max_size=6), SAVERS, st.booleans())
def test_a_table_survives_each_ordinary_way_of_saving_it(rows, save, index):
    first = 0.5, datetime.datetime(2024, 1, 13, 9), "Lima"
    table = pd.DataFrame([first, *rows], columns=["amount", "seen", "Ziel"])
    table["seen"] = table["seen"].dt.floor("s").dt.as_unit("us")
    with TemporaryDirectory() as folder:
        save(table, path := Path(folder) / "table.xlsx", index=index)
        pd.testing.assert_frame_equal(cleaned(path), table, check_dtype=False, check_exact=True)
