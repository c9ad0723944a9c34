import io
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import shrinkage_lessons as sl

RECENT = ["AREA", "AREA_TITLE", "OCC_CODE", "OCC_TITLE", "O_GROUP"]
RECENT += ["TOT_EMP", "EMP_PRSE", "A_MEAN", "MEAN_PRSE", "HOURLY"]
OLD = [{"AREA_TITLE": "AREA_NAME", "O_GROUP": "OCC_GROUP"}.get(c, c) for c in RECENT]
# Invented figures, laid out as BLS lays them out.
JOBS = [
    ["00-0000", "All Occupations", "total", 9000, 1.0, 50000, 1.0, None],
    ["11-0000", "Management Occupations", "major", 900, 2.0, 90000, 2.0, None],
    ["11-1011", "Chief Executives", "detailed", "**", "**", 150000, 10.0, None],
    ["11-9131", "Postmasters", "detailed", 40, "~", 80000, 0.0, None],
]
UNUSABLE = [
    ["29-1067", "Surgeons", "detailed", 50, 9.0, "#", 5.0, None],
    ["27-2011", "Actors", "detailed", 50, 9.0, "*", 5.0, True],
    ["15-2041", "Statisticians", "detailed", 50, 9.0, "*", "*", None],
    ["15-2011", "Actuaries", "detailed", 50, 9.0, 99000, "*", None],
]


def rows(jobs=JOBS, code=10, name="Alpha-Beta, TX-OK"):
    return [[code, name, *job] for job in jobs]


def workbook(table, header=RECENT, above=()):
    book = openpyxl.Workbook()
    book.active.append(["A sheet of notes comes first"])
    sheet = book.create_sheet()
    for row in [*above, header, *table]:
        sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def zipped(members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("oews") / "oesm20ma.zip"

    def read(content, **options):
        path.write_bytes(content)
        return sl.datasets.oews(path, **options)

    return read


def test_bundled_counts():
    wages = sl.datasets.oews()
    assert len(wages) == 139_109
    assert wages[["metro_code", "metro"]].nunique().tolist() == [393, 393]
    assert wages[["occupation_code", "occupation"]].nunique().tolist() == [818, 818]
    assert wages["major_group"].nunique() == 22
    assert (wages["prse"] == 0).sum() == 1_084
    assert (wages["prse"] > 0).sum() == 138_025
    assert wages.drop(columns=["employment", "employment_prse"]).notna().all(axis=None)
    assert wages["metro_code"].str.fullmatch(r"\d{5}").all()


def test_bundled_unusable_rows_are_explained():
    problems = sl.datasets.oews(keep_unusable=True)["problem"]
    assert problems.value_counts().to_dict() == {
        "wage not released": 1510,
        "wage above the top code": 207,
        "hourly wage only": 189,
    }
    assert problems.isna().sum() == 139_109


def test_bundled_texas_managers_are_the_rows_that_r_fitted(r_results):
    wages = sl.datasets.oews().query("prse > 0")
    texas = wages["metro"].str.endswith(", TX")
    managers = wages["major_group"] == "Management Occupations"
    assert (texas & managers).sum() == r_results["oews_2025_texas_management"]["n"]


def test_detailed_jobs_never_outnumber_their_metro():
    totals = sl.datasets.oews(detail="total").set_index("metro")["employment"]
    share = sl.datasets.oews().groupby("metro")["employment"].sum() / totals
    assert len(share) == 393
    assert share.between(0.4, 1).all()


def test_changing_the_result_does_not_change_the_next():
    first = sl.datasets.oews(detail="all", keep_unusable=True)
    first.loc[:, "wage"] = 0.0
    assert sl.datasets.oews(detail="all")["wage"].min() > 0


@pytest.mark.parametrize(
    ("header", "above"),
    [
        (RECENT, []),
        ([name.lower() for name in RECENT], []),
        (OLD, []),
        (OLD, [["Notes"], [], ["* = not available"]]),
    ],
)
def test_headers_of_any_year(read, header, above):
    wages = read(workbook([*rows(), [], ["A footnote"]], header, above))
    assert wages["metro_code"].tolist() == ["10", "10"]
    assert wages["state"].tolist() == ["TX", "TX"]
    assert wages["major_group"].tolist() == ["Management Occupations"] * 2
    np.testing.assert_array_equal(wages["employment"], [np.nan, 40])
    assert wages["employment_prse"].isna().all()
    assert wages["prse"].tolist() == [10, 0]
    assert wages["wage_se"].tolist() == [15_000, 40]
    assert wages.dtypes.equals(sl.datasets.oews().dtypes)


def test_blank_levels_and_no_area_as_in_old_national_files(read):
    jobs = [[code, title, None, *rest] for code, title, _, *rest in JOBS]
    wages = read(workbook(jobs, RECENT[2:]), detail="all")
    assert wages["detail"].tolist() == ["total", "major", "detailed", "detailed"]
    assert set(wages["metro"]) == {"U.S."}


def test_unusable_rows_are_counted_by_reason(read):
    content = workbook(rows(JOBS + UNUSABLE))
    with pytest.warns(sl.ShrinkageWarning, match="4 of 6 rows.*1 hourly wage only"):
        assert len(read(content)) == 2
    assert read(content, keep_unusable=True)["problem"].dropna().tolist() == [
        "wage above the top code",
        "hourly wage only",
        "wage not released",
        "error not released",
    ]


def test_zip_gives_metros_and_on_request_the_rest(read):
    content = zipped(
        {
            "ma/BOS_M2011_dl.xlsx": workbook(rows(code="0100001", name="Rural")),
            "ma/MSA_M2011_dl_1.xlsx": workbook(rows()),
            "ma/MSA_M2011_dl_2.xlsx": workbook(rows(code=20, name="Gamma, WY")),
            "ma/aMSA_M2011_dl.xlsx": workbook(rows(code=30, name="Sum, CA")),
            "ma/file_descriptions.xlsx": b"",
            "ma/~$MSA_M2011_dl_1.xlsx": b"",
            "__MACOSX/ma/._MSA_M2011_dl_1.xlsx": b"",
        }
    )
    assert set(read(content)["metro_code"]) == {"10", "20"}
    assert set(read(content, nonmetro=True)["metro_code"]) == {"10", "20", "0100001"}


def test_all_data_file_gives_metros_across_industries(read):
    kinds = [(99, 1, "000000"), (99, 1, "113000"), (10, 4, "000000"), (7, 6, 0)]
    table = [[*row, *kind] for code, *kind in kinds for row in rows(code=code)]
    content = workbook(table, [*RECENT, "AREA_TYPE", "NAICS"])
    content = zipped({"all_data_M_2022.xlsx": content})
    assert set(read(content)["metro_code"]) == {"10"}
    assert set(read(content, nonmetro=True)["metro_code"]) == {"10", "7"}


@given(st.integers(1, 999_999), st.integers(1, 300), st.sampled_from(["{}", " {:,} "]))
def test_amounts_survive_being_stored_as_text(read, wage, tenths, form):
    job = ["11-1011", "Chiefs", "detailed", 30, 1, form.format(wage), tenths / 10, None]
    row = read(workbook(rows([job]))).iloc[0]
    assert row["wage"] == wage
    assert 1000 * row["wage_se"] / wage == pytest.approx(tenths)


def altered(position, value):
    table = rows()
    table[2][position] = value
    return workbook(table)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: b"<HTML><H1>Access Denied</H1></HTML>", "'Access Denied'.*browser"),
        (lambda: b"<!DOCTYPE html><p>Moved", "a web page"),
        (lambda: b"", "not a zip or an Excel workbook"),
        (lambda: b"AREA,OCC_CODE\n", "not a zip or an Excel workbook"),
        (lambda: workbook(rows())[:900], "damaged"),
        (lambda: zipped({"readme.txt": b""}), "no Excel workbook"),
        (lambda: workbook(rows(), RECENT[:-2]), "all the columns .*'MEAN_PRSE'"),
        (lambda: workbook([]), "no rows"),
        (lambda: workbook(rows() + rows()), "repeated"),
        (lambda: workbook(rows(JOBS[:2])), "no 'detailed' rows"),
        (lambda: workbook([[*rows()[0], 113]], [*RECENT, "NAICS"]), "by industry"),
        (lambda: altered(7, "lots"), r"'A_MEAN'.*'lots'.*'11-1011'"),
        (lambda: altered(7, "150.000"), "'A_MEAN' is neither"),
        (lambda: workbook([], [*RECENT, "NAICS"]), "no rows"),
        (lambda: altered(8, -1), "'MEAN_PRSE' is neither"),
        (lambda: altered(8, "1,5"), "'MEAN_PRSE' is neither"),
        (lambda: altered(2, "Nov-11"), "not a code"),
        (lambda: altered(4, "braod"), "'O_GROUP' is not a level.*'11-1011'"),
    ],
)
def test_bad_files_are_explained(read, make, message):
    with pytest.raises(ValueError, match=message):
        read(make())


def test_an_area_code_saved_with_a_thousands_comma(read):
    assert set(read(workbook(rows(code="10,180")))["metro_code"]) == {"10180"}


def test_a_zero_wage_costs_only_its_own_row(read):
    wages = read(altered(7, 0), keep_unusable=True)
    np.testing.assert_array_equal(wages["wage"], [np.nan, 80000])
    assert wages["problem"].dropna().tolist() == ["wage not released"]


def test_areas_with_no_names_go_by_their_codes(read):
    table = [[code, *job] for code in (10, 20) for job in JOBS]
    assert set(read(workbook(table, ["AREA", *RECENT[2:]]))["metro"]) == {"10", "20"}


def test_bad_arguments_are_explained(tmp_path):
    with pytest.raises(FileNotFoundError, match="browser"):
        sl.datasets.oews(tmp_path / "absent.zip")
    with pytest.raises(ValueError, match="detail must be"):
        sl.datasets.oews(detail="fine")
    with pytest.raises(ValueError, match="pass a path"):
        sl.datasets.oews(nonmetro=True)


def test_openpyxl_stands_in_for_calamine_as_in_the_browser(read, monkeypatch):
    content = workbook(rows())
    quick = read(content)
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    pd.testing.assert_frame_equal(read(content), quick)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match="`files` extra"):
        read(content)


@pytest.mark.parametrize(
    ("name", "usable", "areas"),
    [("aMSA_M2017_dl.xlsx", 7608, 11), ("national_M2019_dl.xlsx", 785, 1)],
)
def test_real_workbooks_agree_with_a_plain_read(real_file, name, usable, areas):
    path = real_file(f"oews/{name}")
    with pytest.warns(sl.ShrinkageWarning, match="unusable"):
        wages = sl.datasets.oews(path)
    assert (len(wages), wages["metro"].nunique()) == (usable, areas)
    assert wages["major_group"].nunique() == 22
    plain = pd.read_excel(path, engine="calamine", na_values=["*", "#"])
    plain = plain.rename(columns=str.upper).rename(columns={"OCC_GROUP": "O_GROUP"})
    plain = plain.query("O_GROUP == 'detailed'")[["A_MEAN", "MEAN_PRSE"]].dropna()
    np.testing.assert_array_equal(wages[["wage", "prse"]], plain.astype(float))
