"""Each way of saving a table gives the clean result, or a message with the cure."""

import sys
import unicodedata
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import shrinkage_lessons as sl
from tests.tables.conftest import workbook, zipped

CLEAN = pd.DataFrame(
    {
        "code": ["0301", "1103", "0101", "5001"],
        "town": ["Tromsø", "Bærum", "Vik, Sør", "NA"],
        "people": [658390, 1054, 4132, 87],
        "income": [51234.5, 1200.25, -980.5, 72000.0],
    }
)
CSV = """code,town,people,income
0301,Tromsø,658390,51234.5
1103,Bærum,1054,1200.25
0101,"Vik, Sør",4132,-980.5
5001,NA,87,72000
"""
SEMICOLONS = """code;town;people;income
0301;Tromsø;658.390;51.234,5
1103;Bærum;1.054;1.200,25
0101;Vik, Sør;4.132;-980,5
5001;NA;87;72.000
"""
NOTES = "\n..;not available\nSource: the office, 2024\n1) Revised, twice.\n"
CELLS = [list(CLEAN.columns), *CLEAN.to_numpy().tolist()]


QUIET = {
    "plain": CSV,
    "utf-8 mark": CSV.encode("utf-8-sig"),
    "utf-16": CSV.encode("utf-16"),
    "utf-16 unmarked": CSV.encode("utf-16-le"),
    "utf-16 big-endian": CSV.encode("utf-16-be"),
    "utf-32": CSV.encode("utf-32"),
    "windows lines": CSV.replace("\n", "\r\n"),
    "mac lines": CSV.replace("\n", "\r"),
    "semicolons": SEMICOLONS,
    "tabs": SEMICOLONS.replace(";", "\t").encode("utf-16"),
    "bars": SEMICOLONS.replace(";", "|"),
    "dos": CSV + "\x1a",
    "sep line": "sep=;\n" + SEMICOLONS,
    "odd sep line": "sep=^\r\n" + SEMICOLONS.replace(";", "^"),
    "thousands commas": SEMICOLONS.translate(str.maketrans(".,", ",.")).replace(
        "Vik.", "Vik,"
    ),
    "thousands spaces": SEMICOLONS.replace(".", "\u202f"),
    "thousands apostrophes": SEMICOLONS.replace(".", "’"),
    "quoted thousands": CSV.replace("1054", '"1,054"'),
    "lakhs": CSV.replace("658390", '"6,58,390"'),
    "currency": CSV.replace("51234.5", '"$51,234.50"').replace("-980", "-$980"),
    "minus sign": CSV.replace("-", "−"),
    "exponent": CSV.replace("72000", "7.2E+04"),
    "stray spaces": SEMICOLONS.replace(";", " \xa0; ").replace("k, S", "k,  S"),
    "blank rows": "\n" + CSV.replace("\n1103", "\n,,,\n  \n1103") + ",,,\n\n",
    "blank columns": "".join(f",{line},\n" for line in CSV.splitlines()),
    "guarded codes": CSV.replace("0301", '="0301"'),
    "workbook": workbook(Data=CELLS),
    "numbers as text": workbook(Data=[r.split(";") for r in SEMICOLONS.splitlines()]),
    "offset sheet": workbook(Data=[[], *([None, *row] for row in CELLS)]),
}
REPORTED = {
    "code page": (CSV.encode("cp1252"), "cp1252, which gives 'Tromsø'"),
    "spaces": (CSV.replace(",", "   ").replace("   " + " S", ", S"), "at spaces"),
    "title": ("Table 1\n" + CSV, "line 1 ('Table 1')"),
    "padded title": ("Table 1;;;\n;;;\n" + SEMICOLONS, "'Table 1'"),
    "title with commas": ("People, income, towns, 2024\n\n" + CSV, "'People, income"),
    "details": ("Exported:,2024\nRows,4\n" + CSV, "line 2 ('Rows, 4')"),
    "notes": (SEMICOLONS + NOTES, "'Source: the office, 2024'"),
    "notes with no gap": (CSV + "Source: the office, 2024\n", "line 6"),
    "groups": (",,Figures,\n" + CSV, "'Figures'"),
    "units": (CSV.replace("income\n", "income\n,,persons,kroner\n"), "kroner"),
    "dashes for units": (CSV.replace("income\n", "income\n,,-,-\n"), "line 2"),
    "header again": (CSV.replace("5001", "code,town,people,income\n5001"), "line 5"),
    "titled sheet": (workbook(Data=[["Table 1"], [], *CELLS, ["Source: us"]]), "us'"),
    "notes sheet": (workbook(Notes=[["Read me"]], Data=CELLS), "not 'Notes'"),
}


@pytest.mark.parametrize("form", QUIET)
def test_each_form_gives_the_clean_table_without_a_word(read, form):
    frame, said = read(QUIET[form])
    assert_frame_equal(frame, CLEAN)
    assert said == ""


@pytest.mark.parametrize("form", REPORTED)
def test_what_is_set_aside_or_inferred_is_reported(read, form):
    content, expected = REPORTED[form]
    frame, said = read(content)
    assert_frame_equal(frame, CLEAN)
    assert expected in said


def test_lines_set_aside_are_kept_in_full(read):
    title = "A very long title " * 9 + "indeed"
    frame, _ = read(f"{title}\n{CSV}Note: none\n")
    assert frame.attrs["set_aside"] == (title, "Note: none")


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("cp1252", "Tromsø Bærum Bodø Ålesund Tønsberg"),
        ("cp1250", "Brezovče Šmarnik Žabar Kočarje Soči"),
        ("cp932", "東京都 大阪市 北海道"),
        ("gbk", "北京市 上海市 广州市"),
        ("cp1255", "ירושלים חיפה"),
        ("cp1252", "Fryslân"),
        ("cp1252", "Côte-d’Or Ardèche Hérault Rhône Isère Œuilly"),
        ("cp1252", "Þórshöfn Ísafjörður Höfn"),
        ("cp1250", "Łódź Kraków Gdańsk Wrocław"),
        ("cp1250", "Plzeň Děčín Třebíč Přerov Kroměříž Havířov Břeclav Příbram"),
        ("cp1254", "Muğla Eskişehir Şanlıurfa Çankırı Düzce Kütahya Çorum Aydın"),
        ("cp1251", "Москва Новосибирск Самара Ростов Омск"),
        ("cp1253", "Αθήνα Θεσσαλονίκη Πάτρα Λάρισα Ηράκλειο"),
        ("mac_roman", "Köln München Düsseldorf Gießen"),
    ],
)
def test_code_pages_are_told_apart_by_their_letters(read, page, names):
    content = "town,n\n" + "".join(f"{name},1\n" for name in names.split())
    frame, said = read(content.encode(page))
    assert frame["town"].tolist() == names.split()
    assert "encoding=" in said


def test_a_code_page_that_is_hard_to_tell_is_named_with_its_cure(read):
    content = "town,n\nTromsø,1\n".encode("cp1252")
    frame, said = read(content)
    assert f"which gives {frame['town'][0]!r}" in said and "read as cp125" in said
    frame, said = read(content, encoding="cp1252")
    assert (frame["town"][0], said) == ("Tromsø", "")


def test_letters_that_were_lost_earlier_are_counted(read):
    assert "2 letters were lost" in read("town,n\nCant\ufffd,1\nForl\ufffd,2\n")[1]


def test_rs_bare_na_is_missing_and_its_quoted_na_is_a_name(read):
    frame, said = read('"area","y"\n"NA",1\n"a,NA,b",NA\nNA,4\n')
    assert frame["area"].fillna("?").tolist() == ["NA", "a,NA,b", "?"]
    assert frame["y"].fillna(0).tolist() == [1, 0, 4] and "2 bare NA" in said
    assert "missing='NA'" in read("area,y\nNA,1\nb,NA\nc,4\n")[1]


def test_accents_are_stored_one_way(read):
    frame, _ = read(unicodedata.normalize("NFD", "town,n\nFryslân,1\n"))
    assert frame["town"].tolist() == ["Fryslân"]


@pytest.mark.parametrize(
    ("content", "with_point", "with_comma"),
    [
        ('area,n\na,"1,234"\nb,56\n', 1234, 1.234),
        ("area;n\na;1,234\nb;56\n", 1234, 1.234),
        ("area;n\na;1.234\nb;56\n", 1.234, 1234),
        ("area;n;x;y\na;1,234;0.5;0,5\n", 1234, 1.234),
        (workbook(Data=[["area", "n", "x"], ["a", "1,234", 0.5]]), 1234, 1.234),
    ],
    ids=range(5),
)
def test_an_ambiguous_number_names_its_cure(read, content, with_point, with_comma):
    with pytest.raises(ValueError, match=r"'n' holds '1.234' \(line 2\).*decimal='\.'"):
        read(content)
    assert read(content, decimal=".")[0].loc[0, "n"] == with_point
    assert read(content, decimal=",")[0].loc[0, "n"] == with_comma


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("area;n\na;1,234\nb;0,567\n", 1.234),
        ("area;n\na;1,234\nb;1,234,567\n", 1234),
        ("area;n;rate\na;1,234;0,5\n", 1.234),
        ("area;n;rate\na;1,234;0.5\n", 1234),
        ("area;n;rate\na;1.234;0,5\n", 1234),
        ("area,n\na,1.234\n", 1.234),
    ],
)
def test_evidence_elsewhere_settles_a_number(read, content, expected):
    assert read(content)[0].loc[0, "n"] == expected


@pytest.mark.parametrize("marker", [".", "..", ":", "*", "…", ": c", "NA", "#DIV/0!"])
@pytest.mark.parametrize("row", [0, 2])
def test_markers_are_missing_and_counted(read, marker, row):
    cells = ["1,5", "2", "3"]
    cells[row] = marker
    frame, said = read("area;y\na;{}\nb;{}\nc;{}\n".format(*cells))
    assert frame["area"].tolist() == ["a", "b", "c"]
    assert np.flatnonzero(np.isnan(frame["y"])).tolist() == [row]
    assert f"Read as missing: 1 in 'y' ({marker!r})" in said


def test_a_dash_or_a_bound_is_not_guessed_at(read):
    content = "area,k\na,<5\nb,12\nc,-\nd,-99\ne,7\n"
    frame, said = read(content)
    assert frame["k"].tolist() == ["<5", "12", "-", "-99", "7"]
    assert "'<5', '-' (from line 2)" in said and "zero=" in said
    frame, said = read(content, missing=["<5", -99], zero="-")
    np.testing.assert_array_equal(frame["k"], [np.nan, 12, 0, np.nan, 7])
    assert "Read as zero: 1 in 'k'" in said


def test_labels_that_look_like_something_else(read):
    names = ["NA", "None", "Nan", "null", "'s-Hertogenbosch", "TRUE", "#1"]
    frame, said = read("area,n\n" + "".join(f"{name},1\n" for name in names))
    assert (frame["area"].tolist(), said) == (names, "")
    assert read("area,n\nNA,1\n")[0]["area"].tolist() == ["NA"]
    assert read("id,n\n12345678901234567,1\n")[0].loc[0, "id"] == "12345678901234567"
    assert read("id,n\n1.10,1\n1.1,2\n")[0]["id"].tolist() == ["1.10", "1.1"]
    assert read("id,n\n1103,1\n", text="id")[0]["id"].tolist() == ["1103"]


def test_percentages_are_fractions_as_they_are_in_excel(read):
    frame, said = read("area;rate\na;1,1 %\nb;50%\n")
    assert frame["rate"].tolist() == [0.011, 0.5]
    assert "Percentages in 'rate' became fractions" in said
    assert "Kept as text" in read("area,rate\na,10%\nb,20%\nc,30\n")[1]


def test_a_column_of_uncalculated_formulas_is_pointed_out(read):
    frame, said = read(workbook(Data=[["area", "k", "rate"], ["a", 0, "=B2/9"]]))
    assert frame["rate"].isna().all() and "nothing in 'rate'." in said


def test_true_and_false(read):
    frame, _ = read("area,n,urban\na,1,TRUE\nb,2,false\n")
    assert frame["urban"].dtype == bool and frame["urban"].tolist() == [True, False]


def test_areas_with_no_figures_are_kept_at_either_end(read):
    frame, _ = read("area,k,n\nfirst,,\na,1,2\nb,3,4\nnext,..,..\nlast,,\n\nA note\n")
    assert frame["area"].tolist() == ["first", "a", "b", "next", "last"]


@pytest.mark.parametrize(
    ("content", "names"),
    [
        ("Title\narea,2019,2020\na,1,2\nb,3,4\n", ["area", "2019", "2020"]),
        ("area,year\na,2019\nb,2020\n", ["area", "year"]),
        ("area,n\na,2000\nb,35\n", ["area", "n"]),
        ("Source,us\nRows,2\n\narea,n\na,1\nb,2\n", ["area", "n"]),
        (",n\na,1\nb,2\n", ["column 1", "n"]),
        ("area,se,se\na,1,2\nb,3,4\n", ["area", "se", "se (column 3)"]),
        ('area,"mean\nscore"\na,1\nb,2\n', ["area", "mean score"]),
        ("area;rate, %\na;1,5\nb;2,5\n", ["area", "rate, %"]),
        ("area,n,tags\na,1,x;y\nb,2,y;z\n", ["area", "n", "tags"]),
        ("area,region\na,north\nb,south\n", ["area", "region"]),
        ("area,k,n\n\na,-,-\nb,1,2\n", ["area", "k", "n"]),
        ("area,k,n\na,withheld,9\nb,1,2\n", ["area", "k", "n"]),
        ("area,k\na,1\nb,2\n\nLast updated,2024\n", ["area", "k"]),
        ("y\n1.5\n2.5\n", ["y"]),
    ],
)
def test_the_header_is_found(read, content, names):
    frame, _ = read(content)
    assert (frame.columns.tolist(), len(frame)) == (names, 2)


def test_a_header_of_two_lines_can_be_joined(read):
    content = ",Men,,Women,\narea,mean,se,mean,se\na,1,2,3,4\n"
    frame, said = read(content, header=[1, 2])
    assert list(frame) == ["area", "Men mean", "Men se", "Women mean", "Women se"]
    assert said == ""


@pytest.mark.parametrize("name", ["Total", "Norway"])
def test_a_total_is_pointed_out(read, name):
    content = f"area,n\na,1\nb,2\nc,3\nd,5\n{name},11\n"
    frame, said = read(content)
    assert len(frame) == 5 and "skip=[6]" in said
    frame, said = read(content, skip=[6])
    assert (frame["n"].sum(), said) == (11, "")


def test_two_tables_on_one_sheet(read):
    content = "area,k,n\na,1,2\nb,3,4\n\nTable 2\narea,x,y\nc,5,6\nd,7,8\n"
    with pytest.raises(ValueError, match=r"header=1 .*header=6"):
        read(content)
    assert read(content, header=1)[0]["k"].tolist() == [1, 3]
    assert read(content, header=6)[0]["x"].tolist() == [5, 7]
    assert read(content, skip=range(6, 9))[0]["k"].tolist() == [1, 3]


def test_a_last_area_with_markers_is_no_note(read):
    frame, _ = read("area,y,note\na,1,x\nb,2,y\n\nc,..,\n")
    assert frame["area"].tolist() == ["a", "b", "c"]


def test_a_short_line_is_pointed_out(read):
    assert "Line 3 has too few" in read("area,k,n\na,1,2\nb,3\nc,5,6\n")[1]


def test_sheets(read):
    content = workbook(First=CELLS, Second=CELLS[:3])
    with pytest.raises(ValueError, match=r"'First', 'Second'.*sheet='First'"):
        read(content)
    assert len(read(content, sheet="Second")[0]) == 2


def test_excel_shows_leading_zeros_by_a_format_and_errors_by_name(read):
    def edit(book):
        book["Data"]["A2"].number_format = "0000"

    rows = [["code", "y"], [301, 1.5], [1103, "#DIV/0!"], [5001, 2]]
    frame, said = read(workbook(edit, Data=rows))
    assert frame["code"].tolist() == ["0301", "1103", "5001"]
    assert "1 in 'y' ('#DIV/0!')" in said


def test_open_document(read):
    def cell(value):
        if isinstance(value, str):
            kind = 'office:value-type="string"'
        else:
            kind = f'office:value-type="float" office:value="{value}"'
        return f"<table:table-cell {kind}><text:p>{value}</text:p></table:table-cell>"

    rows = [[""], ["Title"], *CELLS]
    xml = "".join(
        f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows
    )
    members = {
        "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
        "META-INF/manifest.xml": "<manifest:manifest/>",
        "content.xml": f'<table:table table:name="Data">{xml}</table:table>',
    }
    frame, said = read(zipped(members))
    assert_frame_equal(frame, CLEAN)
    assert "line 2 ('Title')" in said


def test_a_real_workbook_agrees_with_pandas(real_file):
    path = real_file("oews/national_M2019_dl.xlsx")
    name = pd.ExcelFile(path, engine="calamine").sheet_names[0]
    theirs = pd.read_excel(path, engine="calamine")
    with pytest.warns(sl.ShrinkageWarning, match="Read as missing"):
        ours = sl.read_table(path, sheet=name, missing="#")
    assert list(ours) == list(theirs)
    expected = pd.to_numeric(theirs["a_mean"], errors="coerce")
    np.testing.assert_array_equal(ours["a_mean"], expected)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "is empty"),
        ("area,n\n", {}, "no rows below"),
        ("a,1\nb,2\n", {}, "no column names.*header=1"),
        ("town,people\nname,count\na,1\nb,2\n", {}, r"header=\[1, 2\]"),
        (CSV.replace('"', ""), {}, "Line 4.*5 cells.*header has 4"),
        ("town,n,note\na,1,\nVik, Sør,2,\nb,3,\n", {}, "Line 3.*4 cells"),
        (CSV.replace('Sør"', "Sør"), {}, "Line 4 opens a quotation"),
        ('town,n\n"a,1\nb,2\n"c,3\n', {}, "Line 2 opens a quotation"),
        (CSV.encode("cp1252"), {"encoding": "utf-8"}, "right encoding=.*0xf8"),
        (CSV, {"encoding": "latin-99"}, "unknown encoding"),
        (CSV, {"text": "twon"}, "Did you mean 'town'"),
        ("town k n\nAsh 1 2\nNew Ash 3 4\nOak 5 6\n", {}, "Line 3.*4 cells"),
        ("town k n\nAsh 1 2\nElm   4\nOak 5 6\n", {}, "Line 3.*2 cells"),
        (CSV, {"header": 0}, "header= must be a whole number from 1"),
        (CSV, {"header": 9}, "line 9, which holds nothing"),
        (CSV, {"decimal": ";"}, "decimal must be"),
        (CSV, {"separator": "tab"}, "one character"),
        (CSV, {"sheet": "Data"}, "no sheets"),
        (workbook(Data=CELLS), {"sheet": "data"}, "only 'Data'"),
        (workbook(Data=CELLS)[:-200], {}, "damaged"),
        (workbook(Data=[]), {}, "is empty"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), {}, "damaged"),
        (zipped({"towns.csv": CSV}), {}, "zip of 'towns.csv'"),
        ("<!DOCTYPE html><table>", {}, "web page"),
        (bytes(range(256)), {}, "neither text nor a workbook"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_refusals_name_the_cause(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


@pytest.mark.parametrize("cells", [["Tract 1", "Tract 2"], ["New York", "San Jose"]])
def test_one_column_of_names_is_not_split_at_spaces(read, cells):
    assert read("\n".join(["area", *cells]))[0]["area"].tolist() == cells


def test_a_title_over_a_table_of_words_is_not_split_at_spaces(read):
    frame, _ = read("Table 1. Towns\narea;mean income\nA0;True\nA1;True\nNote: a b\n")
    assert list(frame) == ["area", "mean income"]


def test_a_missing_file_or_library(read, tmp_path, monkeypatch):
    with pytest.raises(FileNotFoundError, match="no file"):
        sl.read_table(tmp_path / "absent.csv")
    content = workbook(Data=CELLS)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match="`files` extra"):
        read(content)
    assert_frame_equal(read(CSV)[0], CLEAN)


def test_a_stray_cell_in_the_far_corner_costs_little(read):
    def edit(book):
        book["Data"]["XFD100000"] = "oops"

    frame, said = read(workbook(edit, Data=CELLS))
    assert_frame_equal(frame, CLEAN)
    assert "line 100,000 ('oops')" in said


@given(
    cents=st.lists(st.integers(-(10**11), 10**11), min_size=1, max_size=8),
    marks=st.sampled_from([",.", ".,", " ,", "\xa0.", "'."]),
    separator=st.sampled_from(",;\t"),
)
def test_any_amount_survives_any_convention(tmp_path_factory, cents, marks, separator):
    cells = [f"{c / 100:,.2f}".translate(str.maketrans(",.", marks)) for c in cents]
    path = tmp_path_factory.mktemp("amounts") / "table.csv"
    pd.DataFrame({"area": "a", "y": cells}).to_csv(path, sep=separator, index=False)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*looks like a total")
        assert sl.read_table(path)["y"].tolist() == [c / 100 for c in cents]
