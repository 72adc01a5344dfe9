import numpy as np
import pandas as pd
import pytest

from dfo_tune_cli.tables import decoding
from dfo_tune_cli.tables.columns import convert, make_cleaner
from dfo_tune_cli.tables.reading import read_table
from dfo_tune_cli.tables.table import parse_table

CLEAN = "größe,ort,tag,Ziel\n1.5,Köln,2024-01-13,ja\n,Bonn,2024-02-01,nein\n1234.25,Köln,,ja\n"
EXPECTED = {
    "größe": [1.5, np.nan, 1234.25],
    "ort": ["Köln", "Bonn", "Köln"],
    "tag": pd.to_datetime(["2024-01-13", "2024-02-01", None]).as_unit("us"),
    "Ziel": ["ja", "nein", "ja"],
}
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, target="Ziel", decimal=None, dates=None):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        table = read_table(path, None, target)
        return convert(table, make_cleaner(table, decimal, dates)).reset_index(drop=True)

    return read


def dated(first, second):
    return CLEAN.replace("2024-01-13", first).replace("2024-02-01", second)


SPELLINGS = {
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    "tabs": CLEAN.replace(",", "\t"),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "decimal commas": SEMICOLONS,
    "thousands": SEMICOLONS.replace("1234", "1.234"),
    "wide digits": CLEAN.replace("1.5", "\uff11.\uff15"),
    "a stray byte": b"\xff" + b"Umfrage\n" + CLEAN.encode(),
    "currency": CLEAN.replace("1234.25", '"$1,234.25"'),
    "separator hint": "sep=;\n" + SEMICOLONS,
    "title": "Umfrage, Januar\n\n" + CLEAN,
    "padded title": "Ziel,,,\n,,,\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n"),
    "spaces": CLEAN.replace(",", " , "),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "footnote": CLEAN + "Quelle: Amt\n",
    "missing marks": CLEAN.replace("\n,", "\n#N/A,").replace(",,", ",?,"),
    "day first": dated("13/01/2024", "01/02/2024"),
    "month first": dated("1/13/24", "2/1/24"),
    "dotted dates": dated("13.01.2024", "01.02.2024"),
    "named months": dated("13-Jan-2024", '"February 1, 2024"'),
}


@pytest.mark.parametrize("content", SPELLINGS.values(), ids=SPELLINGS)
def test_a_file_as_people_save_it_reads_as_the_clean_one(read, content):
    pd.testing.assert_frame_equal(read(content), pd.DataFrame(EXPECTED), check_dtype=False)


def test_the_target_is_found_in_another_case():
    assert parse_table(CLEAN, " ZIEL").target == "Ziel"


def test_the_targets_name_tells_the_code_page(read):
    assert read("вес,цель\n1,да\n".encode("cp1251"), "цель")["цель"][0] == "да"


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
        (dated("03/01/2024", "01/02/2024"), "line 2 has '03/01/2024'.*--dates"),
        ("a;Ziel\n1.234;x\n", "Line 2 has '1.234'.*--decimal"),
        (CLEAN + "1,2,3,4,5\n", "Line 5 has 5 cells"),
        (CLEAN + '1,"Bonn,,ja\n' + "2,Bonn,,ja\n" * 3, "line 5.*not closed"),
        (CLEAN.replace("Ziel", "Ziele"), "Did you mean 'Ziele'"),
        (CLEAN.replace("ort", "Ziel"), "2 columns are named"),
        ("a,Ziel\n" + "1,2\n" * 20 + "1,oops\n", "line 22 has 'oops'"),
        ("", "no table"),
        ("Ziel\n1\n2\n", "no table"),
        (b"PK\x03\x04rest", "workbook"),
        (bytes(range(256)) * 9, "not a text file"),
    ],
)
def test_what_cannot_be_read_is_explained(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_a_file_past_the_limit_is_refused(tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(decoding.MAX_MEGABYTES * 10**6 + 1)
    with pytest.raises(ValueError, match="limit of 100 MB"):
        read_table(tmp_path / "big.csv", None, "y")
