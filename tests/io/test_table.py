import datetime
import gzip
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from nuptial_bayes.errors import DataError
from nuptial_bayes.io import read_table
from nuptial_bayes.io.tables import files, reader
from nuptial_bayes.sources.census.source import Census
from nuptial_bayes.sources.survey.source import Survey
from tests.io.spellings import CENSUS, SPELLINGS, SURVEY


def assert_same(found, expected):
    assert list(found.columns) == list(expected.columns)
    for name in expected:
        pd.testing.assert_series_equal(found[name].astype(object), expected[name].astype(object))


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, name="table.csv", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(tmp_path / name, **options)

    return write_and_read


@pytest.mark.parametrize("clean", [SURVEY, CENSUS], ids=["survey", "census"])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_files_as_people_save_them(read, clean, spelling):
    assert_same(read(SPELLINGS[spelling](clean)), clean)


WRITERS = {
    "xlsx": lambda frame, path: frame.to_excel(path, index=False, startrow=2, startcol=1),
    "dta": lambda frame, path: frame.to_stata(path, write_index=False),
    "DTA": lambda frame, path: frame.to_stata(path, write_index=False, version=118),
    "sav": pyreadstat.write_sav,
    "parquet": lambda frame, path: frame.set_index("area").to_parquet(path),
    "csv.gz": lambda frame, path: frame.to_csv(path, index=False),
    "csv.zip": lambda frame, path: frame.to_csv(path, index=False),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_formats_whole_by_column_and_damaged(tmp_path, suffix):
    path = tmp_path / f"women.{suffix}"
    WRITERS[suffix](SURVEY, path)
    assert_same(read_table(path), SURVEY)
    chosen = read_table(path, columns=["WEIGHT", "age"])
    assert_same(chosen, SURVEY[["weight", "age"]].rename(columns={"weight": "WEIGHT"}))
    with pytest.raises(DataError, match="Did you mean 'weight'"):
        read_table(path, columns=["wieght"])
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(DataError, match="damaged"):
        read_table(path)


def test_rows_set_aside_are_counted(read):
    found = read(
        "Table 4\n\narea,age,total\nA,All ages,12\nA,15-19,5\nA,20-24,6\nA,Age not stated,1\n"
        "area,age,total\nB,15-19,3\nB,20-24,4\nTotal,,19\n\nSource: Census, 2011\n"
    )
    assert found["total"].tolist() == [5, 6, 3, 4]
    assert found.attrs["set_aside"] == {
        "above the header": 1,
        "total": 2,
        "age not stated": 1,
        "repeated header": 1,
        "footnote": 1,
    }


@pytest.mark.parametrize(
    "text",
    [
        "age,afm\n30,18\n31,\n32,\n",
        "name,afm\nGita,18\nSita,19\nRita Devi Sharma,\n",
        "place,age,n\nRural,15,1\nTotal,15,2\nTotal,16,3\n",
        "age,afm\n30,18\nunknown,17\n30,19\n",
        "name,sex,afm\nA,F,\nB,F,\nC,F,18\n",
        "area,afm\nRural,never\nUrban,18\nRural,19\n",
        "id,region,n\n1,2,3\n2,2,5\n3,1,4\n",
        "age,single\n15-19,0.5\n20-24,0.2\n25 and over,\n",
        'note,age\n"two\nlines, here",30\nb,31\nc,32\n',
    ],
)
def test_data_that_resemble_footers_are_kept(read, text):
    found = read(text)
    assert (len(found), found.attrs["set_aside"]) == (3, {})


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("age;n\n15;1,234\n16;2,345\n", "'n' is ambiguous.*decimal="),
        ("age\tn\n15\t1.234\n16\t17\n", "'n' is ambiguous"),
        ("age;n\n15;1,5\n16;2.5\n", "mixes decimal points"),
        ("age,s\n15,45%\n16,0.3\n", "% sign"),
        ("age,n\n15,1,234\n16,900\n", "Row 2 .* 3 cells"),
        ("age,afm\n30,18\n31,19\n3", "Row 4 .*cut short"),
        ('name,age\nA,30\n"B,31\nC,32\nD,33\n', "Line 3 .*quotation mark"),
        ("30,18\n31,19\n", "no header"),
        ("age,age\n30,18\n", "more than one column"),
        ("age,afm\n", "no rows"),
        ("", "empty"),
        ("\n \n", "empty"),
        ("<html><table></table></html>", "known format"),
        (bytes(range(256)), "known format"),
        ("area,n\n\u041c\u043e\u0441\u043a\u0432\u0430,1\n".encode("cp1251"), "encoding="),
    ],
)
def test_ambiguous_or_broken_files_name_the_cause(read, content, cause):
    with pytest.raises(DataError, match=cause):
        read(content)


def test_options_settle_what_is_ambiguous(read):
    text = "age;n\n15;1,234\n"
    assert [read(text, decimal=mark)["n"][0] for mark in ".,"] == [1234, 1.234]
    assert (
        read("a,n\n\u041c\u0438\u0440,1\n".encode("cp1251"), encoding="cp1251")["a"][0][0]
        == "\u041c"
    )
    assert list(read("x,y\n15,16\n1,2\n", header=2)) == ["15", "16"]


def test_the_rest_of_the_file_settles_a_column(read):
    assert read("s;n\n0,5;1.234\n")["n"][0] == 1234
    assert read("s;n\n0,5;1,234\n")["n"][0] == 1.234
    assert read("a;n\nx;12.340\ny;567\n")["n"].tolist() == [12340, 567]


def test_two_header_rows_are_joined(read):
    found = read("Age,Males,,Females,\n,total,single,total,single\n15-19,9,8,7,6\n20-24,5,4,3,2\n")
    assert list(found) == ["Age", "Males total", "Males single", "Females total", "Females single"]
    assert found["Females single"].tolist() == [6, 2]


def test_two_spellings_of_a_group_are_pointed_out(read):
    with pytest.warns(UserWarning, match="'Rural' and 'rural'"):
        read("place,n\nRural,1\nrural,2\n")


def test_workbooks(tmp_path):
    path = tmp_path / "book.xlsx"
    frame = pd.DataFrame({"age": [datetime.date(2014, 10, 1), "15-19"], "s": [0.99, 0.5]})
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"Notes": ["Read me"]}).to_excel(book, sheet_name="About", index=False)
        frame.to_excel(book, sheet_name="Women", index=False)
    with pytest.raises(DataError, match="Excel turns labels such as 10-14 into dates"):
        Census(read_table(path), age="age", proportion_single="s")
    with pd.ExcelWriter(path, mode="a") as book:
        pd.DataFrame({"age": [15, 16], "w": [1.234, 2.345]}).to_excel(book, sheet_name="Men")
    with pytest.raises(DataError, match=r"'Women', 'Men'.*sheet="):
        read_table(path)
    assert read_table(path, sheet="men")["w"].tolist() == [1.234, 2.345]
    pd.DataFrame({"age": [30, 31], "afm": [18, "=A3-10"]}).to_excel(path, index=False)
    with pytest.raises(DataError, match=r"B3 .*never calculated"):
        read_table(path)


@pytest.mark.parametrize("suffix", ["sav", "dta"])
def test_a_declared_missing_code_never_becomes_single(tmp_path, suffix):
    path, code = tmp_path / f"w.{suffix}", 98 if suffix == "sav" else ".a"
    if suffix == "sav":
        frame = pd.DataFrame({"age": [30, 31, 32], "afm": [18, 98, np.nan]})
        pyreadstat.write_sav(frame, path, missing_ranges={"afm": [98]})
    else:
        frame = pd.DataFrame({"age": [30, 31, 32], "afm": [18, "a", np.nan]})
        pyreadstat.write_dta(frame, path, missing_user_values={"afm": ["a"]})
    columns = {"age": "age", "age_at_marriage": "afm", "sample": "all"}
    with pytest.raises(DataError, match="'afm'"):
        Survey(read_table(path), **columns)
    assert Survey(read_table(path), unknown=code, **columns).ever_married.tolist() == [1, 1, 0]


@pytest.mark.parametrize(
    ("text", "across"),
    [
        ("year,15-19,20-24,Total\n1961,30,6,18\n1971,43,9.5,25\n", "age"),
        ("Age,1961,1971\n15-19,30,43\n20-24,6,9.5\n", "year"),
        ("age,single_1961,single_1971\n15-19,30,43\n20-24,6,9.5\n", "year"),
    ],
)
def test_wide_percentages(read, text, across):
    found = read(text, across=across, values="single", percent="single").rename(columns=str.lower)
    assert found.set_index(["year", "age"])["single"].to_dict() == {
        (1961, "15-19"): 0.3,
        (1961, "20-24"): 0.06,
        (1971, "15-19"): 0.43,
        (1971, "20-24"): 0.095,
    }


@pytest.mark.parametrize(
    ("text", "across"),
    [
        ("code,status,15-19,20-24\n7,Never married,8,2\n7,Married,2,7\n7,Total,10,9\n", "age"),
        ("status,15-19,20-24\nNever married,8,2\nTotal,10,9\n", "age"),
        ("total 15-19,total 20-24,never married 20-24,never married 15-19\n10,9,2,8\n", "age"),
        ("age,Agra total,Agra never_married\n15-19,10,8\n20-24,9,2\n", "district"),
        ("code,age,status,Agra\n7,15-19,total,10\n7,20-24,total,9\n"
         "7,20-24,never married,2\n7,15-19,never married,8\n", "district"),
    ],
)  # fmt: skip
def test_wide_counts(read, text, across):
    found = read(text, across=across, values=["total", "never_married"])
    rows = found[["age", "total", "never_married"]].to_numpy().tolist()
    assert rows == [["15-19", 10, 8], ["20-24", 9, 2]]


def test_wide_and_percent_slips(read):
    with pytest.raises(DataError, match="Excel"):
        read("area,Oct-14,15-19\nA,1,2\n", across="age")
    with pytest.raises(DataError, match="No columns were found"):
        read("area,n\nA,1\n", across="age")
    with pytest.raises(DataError, match="already holds proportions"):
        read("age,s\n15,45%\n16,30%\n", percent="s")


def test_limits(read, tmp_path, monkeypatch):
    text = SURVEY.to_csv(index=False)
    monkeypatch.setattr(reader, "MOST_UNPACKED", 1000)
    monkeypatch.setattr(files, "MOST_WORKBOOK", 1000)
    (tmp_path / "t.gz").write_bytes(gzip.compress(text.encode()))
    SURVEY.to_csv(tmp_path / "t.csv.zip")
    SURVEY.to_excel(tmp_path / "t.xlsx")
    for name in ("t.gz", "t.csv.zip", "t.xlsx"):
        with pytest.raises(DataError, match="unpacks to more than the limit"):
            read_table(tmp_path / name)
    monkeypatch.setattr(files, "MOST_CELLS", len(SURVEY))
    with pytest.raises(DataError, match=r"cells.*columns="):
        read(text)
    assert len(read(text, columns=["age"])) == len(SURVEY)


def test_paths_and_archives(tmp_path):
    with zipfile.ZipFile(tmp_path / "two.zip", "w") as archive:
        archive.writestr("a.csv", "x\n1")
        archive.writestr("b.csv", "x\n2")
    for path, cause in (("two.zip", "'a.csv', 'b.csv'"), ("no.csv", "not exist"), ("", "folder")):
        with pytest.raises(DataError, match=cause):
            read_table(tmp_path / path)
