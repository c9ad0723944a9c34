"""Tables on which the arithmetic is right and the answer is not get a warning."""

import warnings

import numpy as np
import pandas as pd
import pytest

import shrinkage_lessons as sl
from tests.estimators import each, towns

RATES = [0.21, 0.35, 0.18, 0.3, 0.26, 0.12, 0.33, 0.24, 0.29, 0.2, 0.15, 0.25]


def said(function, *args, **options):
    with warnings.catch_warnings(record=True, action="always") as seen:
        function(*args, **options)
    return " ".join(str(one.message) for one in seen)


@each(reading="se")
@pytest.mark.parametrize("rows", [[4], [4, 5, 6, 7, 8, 9, 10, 11, 12, 13]])
def test_an_error_of_rounding_size_is_named(estimator, rows):
    data = towns()
    data.loc[rows, "se"] = 1e-13
    try:
        text = said(estimator, data)  # a method asked for by name only warns
    except ValueError as refusal:
        text = str(refusal)
    assert "'se' is all but zero for 't'" in text


def test_so_is_a_token_error_that_every_area_would_take_on():
    data = pd.DataFrame({"y": RATES, "se": [0.09] * 11 + [0.001]})
    assert "zero for 11" in said(sl.fay_herriot, "y ~ 1", data, se="se", method="reml")
    with pytest.warns(sl.ShrinkageWarning, match="tau2 is estimated at zero"):
        cured = sl.fay_herriot("y ~ 1", data, se="se")
    assert cured.table["se"][0] > 0.03


@pytest.mark.parametrize("method", ["reml", "ml", "moments", "bayes"])
@pytest.mark.parametrize("formula", ["y ~ 1", "y ~ x"])
@pytest.mark.parametrize(("areas", "wild"), [(12, [3]), (40, [3]), (40, [3, 9, 20])])
def test_wild_values_are_named(method, formula, areas, wild):
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"y": rng.normal(5e4, 7e3, areas), "x": rng.random(areas)})
    data.loc[wild, "y"] = 9_999_999
    text = said(sl.fay_herriot, formula, data.assign(se=5e3), se="se", method=method)
    assert f"The figure for {str(wild)[1:-1]} lies so far" in text


def test_the_other_models_name_a_wild_value_too():
    rng = np.random.default_rng(2)
    y = rng.normal(50, 7, 40) * np.where(np.arange(40) == 5, 100, 1)
    assert "figure for 5 " in said(sl.james_stein, y, se=5)
    cells = pd.DataFrame({"y": y, "se": 5, "g": np.arange(40) % 5})
    assert "figure for 5 " in said(sl.fay_herriot, "y ~ 1", cells, se="se", effects="g")
    assert "in rows 5 " in said(sl.hierarchical_normal, "y ~ 1", cells, group="g")
    k = rng.binomial(2000, rng.beta(10, 1990, 40))
    counts = pd.DataFrame({"k": np.where(np.arange(40) == 5, 999, k), "n": 2000})
    for method in ["ml", "moments", "bayes"]:
        text = said(sl.beta_binomial, counts, count="k", size="n", method=method)
        assert "figure for 5 " in text


def test_clean_tables_get_none_of_these():
    rng = np.random.default_rng(3)
    for _ in range(150):
        m = rng.choice([6, 12, 40, 200])
        se, x = rng.lognormal(0, 0.4, m), rng.normal(size=m)
        y = rng.normal(x, np.hypot(se, rng.choice([0, 1, 5])))
        data = pd.DataFrame({"y": 0.3 + y / 100, "se": se / 100, "x": x})
        n = rng.integers(20, 300, m)
        counts = pd.DataFrame({"k": rng.binomial(n, rng.beta(2, 30, m)), "n": n})
        text = said(sl.fay_herriot, "y ~ x", data, se="se")
        text += said(sl.beta_binomial, counts, count="k", size="n")
        assert not any(sign in text for sign in ["so far", "Column", "proportions"])


@each(but=["mixture"])
def test_the_example_table_gets_no_warning_at_all(estimator):
    assert not said(estimator, towns())


@pytest.mark.parametrize("left", ["np.log(y)", "I(y / 100)", "scale(y)", "100:y"])
def test_a_response_worked_out_in_the_formula(left):
    text = said(sl.fay_herriot, f"{left} ~ 1", towns(), se="se")
    assert f"The response, {left.removeprefix('100:')}," in text and "log=True" in text


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("x + x**2", "write I(x**2)"),
        ("x + (x)^3", "write I(x**3)"),
        ("x + x:x", "write I(x**2)"),
        ("x*x", "write I(x**2)"),
        ("np.exp(x)**2", "write I(np.exp(x)**2)"),
        ("x + y", "'y' is on both sides"),
        ("x - weight", "'- weight' removes a term"),
        ("x + C(year)", "'C(year)' has vanished"),
        ("(x + weight)**2 - x:weight", ""),
        ("x + I(x**2) - 1", ""),
        ("-1 + x * weight", ""),
        ("Q('x') + np.exp(Q(\"weight\"))", ""),
    ],
)
def test_a_term_that_vanishes(right, message):
    try:
        text = said(sl.fay_herriot, f"y ~ {right}", towns(), se="se")
    except ValueError as refusal:
        text = str(refusal)
    assert message in text if message else not text


@pytest.mark.parametrize("pattern", ["{}.2 e", "${},400", "{}%"])
def test_numbers_in_disguise_are_not_silently_a_category(pattern):
    data = towns().assign(z=[pattern.format(j) for j in range(1, 10)] * 2)
    with pytest.raises(ValueError, match="numbers stored as text"):
        sl.fay_herriot("y ~ z", data, se="se")
    assert not said(sl.fay_herriot, "y ~ z", data.assign(z=["<18", "65+"] * 9), se="se")
