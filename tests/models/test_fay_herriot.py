"""The plug-in Fay-Herriot fits: known answers, errors, predictions and bad input."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import shrinkage_lessons as sl
from shrinkage_lessons._core.numerics import highest_peak
from shrinkage_lessons.models.fay_herriot import _eblup
from shrinkage_lessons.models.fay_herriot._model import Data

PLUG_IN = ["reml", "ml", "moments"]
SUMMARY = ["estimate", "se", "lower", "upper"]
ZERO_IS_FINE = pytest.mark.filterwarnings("ignore:tau2.* is estimated at zero")


def simulated(m=30, seed=0):
    rng = np.random.default_rng(seed)
    x, se = rng.normal(size=m), rng.uniform(0.3, 1.5, m)
    y = 20 + 2 * x + rng.normal(size=m) + rng.normal(0, se)
    names = [f"a{j}" for j in range(m)]
    kind = np.resize(["p", "q", "r"], m)
    return pd.DataFrame({"name": names, "y": y, "se": se, "x": x, "kind": kind})


def fit_to(data, formula="y ~ x", **options):
    return sl.fay_herriot(formula, data, **{"se": "se", "area": "name"} | options)


def dense_loglik(y, v, x, tau2, restricted):
    inverse = np.diag(1 / (v + tau2))
    gram = x.T @ inverse @ x
    beta = np.linalg.solve(gram, x.T @ inverse @ y)
    full = stats.norm.logpdf(y, x @ beta, np.sqrt(v + tau2)).sum()
    return full - restricted * np.linalg.slogdet(gram / (2 * np.pi))[1] / 2


@pytest.mark.parametrize(
    ("method", "column"), [("reml", "REML"), ("ml", "ML"), ("moments", "FH")]
)
def test_milk_matches_the_sae_package(real_file, method, column):
    milk = pd.read_csv(real_file("peers/milk.csv"))
    expected = pd.read_csv(real_file("peers/milk_expected.csv"))
    fit = sl.fay_herriot("yi ~ C(MajorArea)", milk, se="SD", method=method)
    assert np.allclose(fit.table["estimate"], expected[f"eblup_{column}"], 0, 2e-6)
    assert np.allclose(fit.table["se"] ** 2, expected[f"mse_{column}"], 0, 2e-7)
    if method == "reml":
        assert fit.params["tau2"] == pytest.approx(0.0185503, abs=5e-8)


@pytest.mark.parametrize("name", ["ess_round_8", "ess_round_11"])
def test_provinces_match_metafor(r_results, name):
    known = r_results[name]
    data = pd.DataFrame({"y": known["mean"], "se": known["se_kish"]})
    fit = sl.fay_herriot("y ~ 1", data, se="se")
    assert fit.params["tau2"] == pytest.approx(known["reml"]["tau2"], abs=1e-5)
    assert np.allclose(fit.table["estimate"], known["reml"]["eblup"], 0, 2e-5)


def test_wages_match_the_known_figures_and_metafor(r_results):
    wages = sl.datasets.oews().query("prse > 0")
    fit = sl.fay_herriot("wage ~ 1", wages, se="wage_se", log=True)
    assert len(fit.table) == 138_025
    assert fit.params.tolist() == pytest.approx([11.049914, 0.202137], abs=5e-7)
    texas = wages[
        wages["metro"].str.endswith(", TX")
        & wages["occupation_code"].str.startswith("11-")
    ]
    fit = sl.fay_herriot("wage ~ 1", texas, se="wage_se", log=True)
    known = r_results["oews_2025_texas_management"]["basic"]
    assert fit.params.to_dict() == pytest.approx(known, rel=1e-6)


def test_equal_errors_give_the_closed_forms():
    data = simulated().assign(se=0.5)
    squares, m = ((data["y"] - data["y"].mean()) ** 2).sum(), len(data)
    for method, divisor in [("reml", m - 1), ("moments", m - 1), ("ml", m)]:
        fit = fit_to(data, "y ~ 1", method=method)
        assert fit.params["tau2"] == pytest.approx(squares / divisor - 0.25, rel=1e-11)
        total = squares / divisor
        expected = [np.sqrt(total / m), total * np.sqrt(2 / m)]
        assert fit.params_se.tolist() == pytest.approx(expected)


@ZERO_IS_FINE
@pytest.mark.parametrize("method", ["reml", "ml"])
@pytest.mark.parametrize(("gap", "at_zero"), [(2.8, True), (4.5, False)])
def test_the_higher_of_two_peaks_wins(method, gap, at_zero):
    y = np.array([0, 0, 0, gap, -gap, gap, -gap])
    v, x = np.array([1e-4, 1e-4, 1e-4, 1, 1, 1, 1]), np.ones((7, 1))
    grid = np.append(0, np.geomspace(1e-6, 100, 400))
    logliks = np.array([dense_loglik(y, v, x, t, method == "reml") for t in grid])
    rising = np.diff(logliks) > 0
    assert not rising[0] and rising.any(), "the likelihood should have two peaks"
    data = pd.DataFrame({"y": y, "se": np.sqrt(v)})
    fit = sl.fay_herriot("y ~ 1", data, se="se", method=method)
    assert (fit.params["tau2"] == 0) == at_zero
    assert logliks.max() - 1e-9 <= fit.loglik <= logliks.max() + 0.01


@pytest.mark.parametrize("unit", [1e-100, 1, 1e100])
def test_search_finds_the_second_inner_peak_in_any_units(unit):
    def loglik(t):
        u = np.log1p(t / unit)
        return np.exp(-((u - 2) ** 2)) + 2 * np.exp(-((u - 12) ** 2))

    def slope(t):
        u = np.log1p(t / unit)
        return (2 - u) * np.exp(-((u - 2) ** 2)) + (24 - 2 * u) * np.exp(
            -((u - 12) ** 2)
        )

    found = highest_peak(loglik, slope, scale=unit, largest=1e7 * unit)
    assert found / unit == pytest.approx(np.expm1(12), rel=1e-10)
    assert highest_peak(loglik, slope, scale=unit, largest=unit) == unit


@ZERO_IS_FINE
@given(
    seed=st.integers(0, 999),
    method=st.sampled_from(PLUG_IN),
    power=st.integers(-100, 100),
    shift=st.floats(-1e4, 1e4),
)
def test_order_units_and_origin_do_not_matter(seed, method, power, shift):
    data, unit = simulated(8, seed), 10.0**power
    table = fit_to(data, method=method).table
    other = data.sample(frac=1, random_state=seed).assign(
        y=lambda d: (d["y"] + shift) * unit,
        se=lambda d: d["se"] * unit,
        x=lambda d: (d["x"] + 2000) * 1e9,
    )
    again = fit_to(other, method=method).table.loc[table.index]
    assert np.allclose(again["estimate"] / unit - shift, table["estimate"], 0, 1e-8)
    assert np.allclose(again["se"] / unit, table["se"], rtol=1e-8)
    w = table["shrinkage"]
    assert w.between(0, 1).all()
    assert np.allclose(table["estimate"], (1 - w) * table.direct + w * table.pooled)


@pytest.mark.parametrize("method", PLUG_IN)
def test_mse_and_coverage_by_simulation(method):
    rng = np.random.default_rng(1)
    x = np.column_stack([np.ones(30), np.linspace(-1, 1, 30)])
    v = np.resize([0.4, 0.7, 1.2], 30)
    errors, claimed, naive, new_errors, new_claimed = [], [], [], [], []
    for _ in range(600):
        truth = rng.normal(size=30)
        y = rng.normal(truth, np.sqrt(v))
        areas = Data(y, v, x, [], log=False)
        fit = _eblup.solve(areas, method)
        posterior = fit.predict(areas)
        errors.append(posterior.mean - truth)
        claimed.append(posterior.variance)
        naive.append(fit.shrinkage * fit.spread)
        new = fit.predict(Data(0 * y, np.inf * v, x, [], log=False))
        new_errors.append(new.mean - rng.normal(size=30))
        new_claimed.append(new.variance)
    actual = np.mean(np.square(errors))
    assert np.mean(claimed) == pytest.approx(actual, rel=0.04)
    assert np.mean(naive) < 0.88 * actual
    assert 0.93 < np.mean(np.abs(errors) < 1.96 * np.sqrt(claimed)) < 0.96
    assert np.mean(new_claimed) == pytest.approx(np.mean(np.square(new_errors)), 0.06)


def test_the_log_scale_estimates_means_not_medians():
    rng = np.random.default_rng(2)
    truth = np.exp(rng.normal(3, 0.5, 40_000))
    y = truth * np.exp(rng.normal(0, 0.4, len(truth)))
    data = pd.DataFrame({"y": y, "se": 0.4 * y})
    fit = sl.fay_herriot("y ~ 1", data, se="se", log=True, method="reml")
    table, w = fit.table, fit.table["shrinkage"]
    assert fit.params.tolist() == pytest.approx([3, 0.25], abs=0.01)
    assert table["estimate"].mean() == pytest.approx(truth.mean(), rel=0.005)
    assert np.sqrt(table["lower"] * table["upper"]).mean() < 0.96 * truth.mean()
    squared_error = ((table["estimate"] - truth) ** 2).mean()
    assert (table["se"] ** 2).mean() == pytest.approx(squared_error, rel=0.04)
    covered = (table["lower"] < truth) & (truth < table["upper"])
    assert covered.mean() == pytest.approx(0.95, abs=0.004)
    assert np.allclose(table["estimate"], y ** (1 - w) * table["pooled"] ** w)
    assert np.array_equal(table[["direct", "direct_se"]], data)
    new = fit.predict(pd.DataFrame(index=[-1])).iloc[0]
    assert new["estimate"] == pytest.approx(table["pooled"].iloc[0])
    assert new["se"] == pytest.approx(truth.std(), rel=0.02)


@pytest.mark.parametrize("method", PLUG_IN)
def test_zero_variance_warns_and_keeps_the_weighted_mean(method):
    data = (
        sl.datasets.eight_schools()
        .select_dtypes("number")
        .set_axis(["y", "se"], axis=1)
    )
    with pytest.warns(sl.ShrinkageWarning, match="pooling is complete"):
        fit = sl.fay_herriot("y ~ 1", data, se="se", method=method)
    assert fit.params["tau2"] == 0 and len(fit.notes) == 1
    mean = np.average(data["y"], weights=data["se"] ** -2.0)
    assert np.allclose(fit.table["estimate"], mean)
    assert (fit.table["se"] > fit.params_se["Intercept"]).all()


@ZERO_IS_FINE
@pytest.mark.filterwarnings("ignore:Column 'se' is all but zero")
def test_the_moment_correction_never_makes_the_mse_negative():
    data = pd.DataFrame({"y": np.zeros(12), "se": [0.01] + [5.0] * 11})
    fit = sl.fay_herriot("y ~ 1", data, se="se", method="moments")
    assert (fit.table["se"] >= fit.params_se["Intercept"]).all()


@pytest.mark.filterwarnings("ignore:Column 'se' is all but zero")
def test_one_almost_exact_area_does_not_upset_the_fit():
    data = simulated()
    fits = [
        fit_to(data.assign(se=data["se"].mask(data.index == 3, tiny)), method="reml")
        for tiny in (1e-4, 1e-13)
    ]
    assert np.allclose(fits[0].params, fits[1].params, rtol=1e-6)


@pytest.mark.parametrize("method", [*PLUG_IN, "bayes"])
def test_predict_matches_by_label_and_survives_pickling(method):
    data = simulated()
    fit = fit_to(data[:25], "y ~ center(x) + kind", method=method)
    new = data.drop(columns=["y", "se"]).iloc[[29, 3, 27, 0, 3]]
    predicted = pickle.loads(pickle.dumps(fit)).predict(new)
    assert predicted.index.tolist() == ["a29", "a3", "a27", "a0", "a3"]
    assert np.allclose(predicted.iloc[[1, 3]], fit.table.loc[["a3", "a0"], SUMMARY])
    b, x = fit.params, data.loc[29, "x"] - data["x"][:25].mean()
    expected = b["Intercept"] + b["center(x)"] * x + b["kind[T.r]"]
    assert predicted["estimate"].iloc[0] == pytest.approx(expected)
    assert predicted["se"].iloc[0] ** 2 > b["tau2"]
    assert fit.predict(new[:0]).shape == (0, 4)


def test_predict_refuses_what_it_would_get_wrong():
    data = simulated()
    fit = fit_to(data, "y ~ x + kind")
    with pytest.raises(ValueError, match=r"'kind' has a category .*'z'"):
        fit.predict(data.assign(kind="z"))
    by_position = fit_to(data, area=None)
    with pytest.raises(ValueError, match="other covariates: 'a0', 'a1'"):
        fit.predict(data[:2].assign(x=5.0))
    with pytest.raises(ValueError, match="by row number"):
        by_position.predict(pd.DataFrame({"x": [5.0, 6.0]}))
    with pytest.raises(ValueError, match="nearly match"):
        by_position.predict(data.rename(index=str))


def test_missing_rows_are_dropped_counted_and_still_predictable():
    data = simulated().convert_dtypes().set_axis([7] * 30)
    data.iloc[0, 1] = data.iloc[1, 2] = data.iloc[2, 3] = pd.NA
    before = data.copy()
    with pytest.warns(sl.ShrinkageWarning, match="Dropped 2 of 30"):
        fit = fit_to(data)
    pd.testing.assert_frame_equal(data, before)
    pd.testing.assert_frame_equal(
        fit.table[1:], fit_to(simulated()[3:]).table, check_index_type=False
    )
    assert fit.predict(data[:2]).notna().all(axis=None)


def test_text_numbers_spaces_and_two_label_columns():
    data = simulated()
    odd = data.astype({"y": str, "se": str}).rename(columns={"y": "mean y"})
    fit = fit_to(odd, "`mean y` ~ x", area=["kind", "name"])
    assert fit.table.index.names == ["kind", "name"]
    assert np.allclose(fit.table, fit_to(data).table)
    assert np.allclose(fit.predict(odd[::-1]), fit.table[SUMMARY][::-1])


@pytest.mark.parametrize(
    ("column", "value", "options", "message"),
    [
        ("se", 0.0, {}, "'se' is zero for 'a4'"),
        ("se", -1.0, {}, "'se' is negative for 'a4'"),
        ("se", np.inf, {}, "'se' is infinite for 'a4'"),
        ("se", 1e-200, {}, "'se' is too extreme .* for 'a4'"),
        ("y", 0.0, {"log": True}, "'y' must be positive .* for 'a4'"),
        ("name", "a0", {}, "'name' repeats 'a0'"),
        ("y", 1.0, {"se": "SE"}, "Did you mean 'se'"),
        ("y", 1.0, {"method": "REML"}, "method must be one of"),
        ("y", 1.0, {"level": 95}, "level must lie"),
        ("y", 1.0, {"log": "no"}, "log must be True or False"),
        ("y", 1.0, {"tau_prior": sl.Flat()}, "Priors need method='bayes'"),
        ("y", 1.0, {"formula": "y ~ x + I(2 * x)"}, "collinear"),
        ("y", 1.0, {"formula": "y ~ name"}, "more areas than coefficients"),
    ],
)
def test_bad_input_is_named(column, value, options, message):
    data = simulated()
    data.loc[4, column] = value
    with pytest.raises(ValueError, match=message):
        fit_to(data, **options)


def test_one_area_is_refused_and_two_are_enough():
    data = pd.DataFrame({"y": [0.0, 4.0], "se": 1.0})
    assert sl.fay_herriot("y ~ 1", data, se="se").params["tau2"] == pytest.approx(7)
    with pytest.raises(ValueError, match="more areas than coefficients"):
        sl.fay_herriot("y ~ 1", data[:1], se="se")
