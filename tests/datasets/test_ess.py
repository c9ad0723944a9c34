"""Every file written here is made up. The real ones come through ``real_file``."""

import sys
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal

import shrinkage_lessons as sl
from shrinkage_lessons._core.files import BUNDLED
from shrinkage_lessons.datasets._ess import _scales, non_answers
from tools import bundle_ess

REAL = {8: "ess/ess8_it_nl.dta", 11: "ess/ess11_nl.csv"}
ANSWERS = [6, 7, 8, 9, nan, nan]


@pytest.fixture
def rows():
    return pd.DataFrame(
        {
            "essround": 9,
            "cntry": ["NL"] * 4 + ["BE"] * 2,
            "region": ["NL31", "NL36", "NL12", "99999", "BE10", "BE21"],
            "imueclt": [6, 7, 8, 9, 77, 88],
            "dweight": 3.0,
            "pspwght": [0.5, 1.5, 1, 1, 1.25, 0.75],
            "pweight": [2.0] * 4 + [4.0] * 2,
        }
    )


@pytest.fixture
def load(tmp_path):
    def load(rows, *items, **options):
        rows.to_csv(tmp_path / "ess.csv", index=False)
        return sl.datasets.ess(tmp_path / "ess.csv", *items, **options)

    return load


def write(rows, path, **options):
    if path.suffix == ".csv":
        rows.to_csv(path, index=False, **options)
    elif path.suffix == ".parquet":
        pytest.importorskip("pyarrow")
        rows.to_parquet(path)
    else:
        writer = getattr(pytest.importorskip("pyreadstat"), f"write_{path.suffix[1:]}")
        writer(rows, str(path), **options)
    return path


@pytest.mark.parametrize("zipped", [False, True])
@pytest.mark.parametrize("suffix", [".csv", ".dta", ".sav", ".parquet"])
def test_every_format_gives_the_same_table(rows, tmp_path, suffix, zipped):
    path = write(rows.rename(columns=str.upper), tmp_path / f"ess{suffix}")
    if zipped:
        with zipfile.ZipFile(tmp_path / "ess.zip", "w") as archive:
            archive.write(path, f"ESS9/{path.name}")
            archive.writestr("ESS9/codebook.html", "")
        path = tmp_path / "ess.zip"
    table = sl.datasets.ess(path)
    assert " ".join(table) == "round country region province imueclt weight"
    assert_array_equal(table["imueclt"], ANSWERS)
    assert_allclose(table["weight"], [1, 3, 2, 2, 5, 3])
    assert table["province"].dropna().tolist() == [
        "Utrecht",
        "Zuid-Holland",
        "Friesland",
    ]
    assert table["region"].isna().tolist() == [False] * 3 + [True] + [False] * 2


@pytest.mark.parametrize(
    "options",
    [
        {"sep": ";", "decimal": ",", "encoding": "cp1252"},
        {"sep": "\t", "encoding": "utf-16"},
        {"encoding": "utf-8-sig", "lineterminator": "\r\n", "quoting": 1},
    ],
)
def test_a_csv_saved_again_by_a_spreadsheet(rows, load, tmp_path, options):
    path = write(rows.assign(note="café, thé"), tmp_path / "saved.csv", **options)
    pd.testing.assert_frame_equal(sl.datasets.ess(path), load(rows))


@pytest.mark.parametrize("marks", [",.", ".,", "\xa0,"])
def test_thousands_in_a_csv_saved_again(tmp_path, marks):
    text = "cntry;pay;anweight\nNL;2,500;0.75\nNL;900;1.250\nNL;NaN;1\n"
    (path := tmp_path / "a.csv").write_text(
        text.translate(str.maketrans(",.", marks)), "utf-8"
    )
    table = sl.datasets.ess(path, "pay")
    assert_array_equal(table[["pay", "weight"]].T, [[2500, 900, nan], [0.75, 1.25, 1]])


def test_codes_depend_on_the_items_own_scale(rows, load):
    rows = rows.assign(health=[1, 5, 6, 7, 8, 9], agea=[66, 77, 88, 99, 999, 15])
    table = load(rows, ["imueclt", "health", "agea"])
    assert_array_equal(table["imueclt"], ANSWERS)
    assert_array_equal(table["health"], [1, 5, nan, nan, nan, nan])
    assert_array_equal(table["agea"], [66, 77, 88, 99, nan, 15])


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([1, 2, 3, 4, 7, 8], [1, 2, 3, 4, nan, nan]),
        ([0, 7, 8, 10, 55, 88], [0, 7, 8, 10, nan, nan]),
        ([7, 66, 77, 120, 666, 888], [7, 66, 77, 120, nan, nan]),
        ([900, 7777, 666666666, 777777777, 12000, 5], [900, 7777, nan, nan, 12000, 5]),
        ([900, 77, 999999, 888888888, 12000, 5], [900, 77, nan, nan, 12000, 5]),
    ],
)
def test_an_unknown_items_codes_are_inferred_aloud(rows, load, values, expected):
    with pytest.warns(sl.ShrinkageWarning, match="codes for no answer"):
        assert_array_equal(load(rows.assign(new=values), "new")["new"], expected)


def test_numbers_that_only_look_like_codes_are_kept(rows, load):
    kilos = [55, 66, 77, 88, 91, 70]
    assert load(rows.assign(new=kilos), "new")["new"].tolist() == kilos


def test_codes_may_change_width_between_rounds(rows, load):
    rows = rows.assign(essround=[9, 9, 9, 11, 11, 11], new=[1, 4, 8, 1, 4, 88])
    with pytest.warns(sl.ShrinkageWarning):
        assert_array_equal(load(rows, "new")["new"], [1, 4, nan] * 2)


def test_the_human_values_run_from_one_to_six(rows, load):
    rows = rows.assign(imprich=[1, 5, 6, 7, 8, 9], impricha=[1, 5, 6, 66, 77, 88])
    table = load(rows, ["imprich", "impricha"])
    for item in ["imprich", "impricha"]:
        assert_array_equal(table[item], [1, 5, 6, nan, nan, nan])


def test_a_doubtful_scale_must_be_given(rows, load):
    rows = rows.assign(new=[1, 4, 5, 6, 7, 8])
    with pytest.raises(ValueError, match="6, 7, 8 could be answers or codes"):
        load(rows, "new")
    table = load(rows, "new", scales={"new": (1, 6)})
    assert_array_equal(table["new"], [1, 4, 5, 6, nan, nan])


@pytest.mark.parametrize("suffix", [".dta", ".sav"])
def test_value_labels_settle_a_doubtful_scale(rows, tmp_path, suffix):
    labels = {"new": {6: "Not like me at all", 7: "Refusal", 8: "Don't know"}}
    rows = rows.assign(new=[1, 4, 5, 6, 7, 8])
    path = write(rows, tmp_path / f"ess{suffix}", variable_value_labels=labels)
    assert_array_equal(sl.datasets.ess(path, "new")["new"], [1, 4, 5, 6, nan, nan])


def test_each_country_gets_the_best_weight_it_has(rows, load):
    mixed = rows.assign(anweight=[7, 7, 7, nan, nan, nan])
    assert_array_equal(load(mixed)["weight"], [7, 7, 7, nan, 5, 3])
    with pytest.warns(sl.ShrinkageWarning, match="'BE'.*'dweight'"):
        table = load(rows.assign(pspwght=[1, 1, 1, 1, nan, nan]))
    assert table["weight"].tolist() == [2, 2, 2, 2, 12, 12]
    with pytest.warns(sl.ShrinkageWarning, match="no 'pweight'"):
        load(rows.drop(columns="pweight"))
    alone = load(rows.drop(columns="pweight"), country="be", round=9)
    assert alone["weight"].tolist() == [1.25, 0.75]


def test_early_rounds_have_a_region_column_for_each_country(rows, load):
    rows = rows.drop(columns="region").assign(
        regionnl=[111, 310, 310, 999, nan, nan], regionbe=[nan] * 4 + [1, 2]
    )
    assert " ".join(load(rows)["region"].fillna("-")) == "111 310 310 - 1 2"


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"country": "FR"}, "no country 'FR'. It has 'BE', 'NL'"),
        ({}, {"round": 7}, "no round 7. It has 9"),
        ({}, {"items": "imuectl"}, "Did you mean 'imueclt'"),
        ({}, {"scales": (0, 10)}, "scales gives the lowest"),
        ({}, {"scales": {"happy": (0, 10)}}, "some of the items"),
        ({}, {"scales": {"imueclt": (10, 0)}}, "lowest and highest"),
        ({"imueclt": 11}, {}, "runs from 0 to 10, but holds 11"),
        ({"imueclt": "Refusal"}, {}, "not a number.*'respondent 1'"),
        ({"pspwght": -1}, {}, "'pspwght' is negative"),
        ({"pspwght": nan, "dweight": nan}, {}, "no weights for 'NL', 'BE'"),
        ({"IMUECLT": 1}, {}, "More than one column"),
    ],
)
def test_bad_requests_and_values_are_refused(rows, load, change, options, message):
    with pytest.raises(ValueError, match=message):
        load(rows.assign(**change), **options)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.csv", "", "no column 'cntry'"),
        ("a.csv", "<html>Sign in</html>", "no column 'cntry'"),
        ("a.csv", "cntry,imueclt\n", "no respondents"),
        ("a.csv", "cntry,imueclt,anweight\nNL,1,1\nNL,1", "Respondent 2 .* 2 fields"),
        pytest.param(
            "a.csv", "cntry,imueclt\nNL," + "1" * 200_000, "damaged", id="long"
        ),
        ("a.zip", "<html>Sign in</html>", "not a zip"),
        ("a.dta", "<html>Sign in</html>", "Cannot read 'a.dta'"),
        ("a.xlsx", "", "must end in"),
    ],
)
def test_bad_files_are_refused(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(ValueError, match=message):
        sl.datasets.ess(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "module"), [("a.sav", "pyreadstat"), ("a.parquet", "pyarrow.parquet")]
)
def test_a_missing_reader_names_the_extra(tmp_path, monkeypatch, name, module):
    monkeypatch.setitem(sys.modules, module, None)
    (tmp_path / name).touch()
    with pytest.raises(ImportError, match="`files` extra"):
        sl.datasets.ess(tmp_path / name)


@pytest.mark.parametrize("number", REAL)
def test_bundled_provinces_match_r(r_results, number):
    r = r_results[f"ess_round_{number}"]
    table = sl.datasets.ess_provinces().query("round == @number")
    assert table["region"].tolist() == r["region"]
    assert table["n"].tolist() == r["n"]
    assert_allclose(
        table[["direct", "direct_se", "linearised_se"]].T,
        [r["mean"], r["se_kish"], r["se_linearised"]],
        atol=1e-6,
    )
    national = np.average(table["direct"], weights=table["share"])
    assert national == pytest.approx(r["national"], abs=1e-5)


def test_the_real_files_rebuild_the_bundled_one(real_file):
    built = bundle_ess.build({n: real_file(name) for n, name in REAL.items()})
    assert built == (BUNDLED / "ess_provinces.csv").read_bytes()


def test_the_real_stata_file_with_two_countries(real_file):
    table = sl.datasets.ess(real_file(REAL[8]), ["imueclt", "ccnthum", "ipcrtiv"])
    assert table["country"].value_counts().to_dict() == {"IT": 2626, "NL": 1681}
    assert table["imueclt"].isna().sum() == 118
    assert table[["imueclt", "ccnthum", "ipcrtiv"]].max().tolist() == [10, 5, 6]


def test_the_rule_for_csv_agrees_with_what_the_stata_file_declares(real_file):
    """Turn Stata's .a to .d into a CSV's 6s to 9s, and find them without labels."""
    read, path = pytest.importorskip("pyreadstat").read_dta, str(real_file(REAL[8]))
    rows, about = read(path, encoding="latin1", user_missing=True)
    numbers, _ = read(path, encoding="latin1")  # with tags, blanks come out as garbage
    right, refused, wrong, scales = [], [], {}, _scales({}, [])
    for item, labels in about.variable_value_labels.items():
        tags = rows[item].map({"a": "6", "b": "7", "c": "8", "d": "9"})
        values = pd.to_numeric(numbers[item], errors="coerce")
        if not set(labels) & set("abcd") or values.isna().all():
            continue
        top = max(
            values.max(), *(code for code in [0, *labels] if code not in [*"abcd"])
        )
        width = next(w for w in range(1, 16) if int("6" * w) > top)
        values = values.fillna(tags.dropna().map(lambda d, w=width: float(d * w)))
        try:
            with warnings.catch_warnings(action="ignore"):
                found = non_answers(item, values.to_numpy(float), {}, scales.get(item))
        except ValueError:
            refused.append(item)
            continue
        assert found[tags.notna()].all(), item
        # A run of 5s is an answer such as "other", which is off the scale.
        lost = {v for v in values[found & tags.isna()] if set(str(int(v))) != {"5"}}
        if lost:
            wrong[item] = lost
        else:
            right.append(item)
    assert len(right) > 270 and len(refused) <= 5
    assert wrong == {"emplno": {7777}}  # 7,777 employees, if it is no slip for 77777
