"""Regions from areas, and models side by side."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import shrinkage_lessons as sl
from tests.estimators import ESTIMATORS, clean, towns


def test_the_error_of_the_overall_mean_counts_the_pooled_values():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"y": rng.normal(0, 1.2, 200), "se": 1.0})
    for method in ["reml", "bayes"]:
        fit = sl.fay_herriot("y ~ 1", data, se="se", method=method)
        whole = sl.aggregate(fit, weights=1).iloc[0]
        # With equal errors it is the plain mean, whose error is known.
        assert whole["estimate"] == pytest.approx(data["y"].mean())
        assert whole["se"] == pytest.approx(200**-0.5, rel=0.03)


@pytest.mark.parametrize("effects", [[], ["region"], ["region", "kind"]])
def test_covariances_are_those_of_the_dense_formula(effects):
    data = towns().assign(kind=np.repeat(list("abc"), 6)).set_index("town")
    data["y"] += np.repeat([0, 5, -6], 6)
    fit = sl.fay_herriot("y ~ x", data, se="se", effects=effects, method="reml")
    x, v = np.c_[np.ones(18), data["x"]], np.diag(data["se"] ** 2)
    g = fit.params["tau2"] * np.eye(18)
    for name in effects:
        g += fit.params[f"tau2_{name}"] * np.equal.outer(*2 * [list(data[name])])
    inverse = np.linalg.inv(g + v)
    p = inverse - inverse @ x @ np.linalg.solve(x.T @ inverse @ x, x.T @ inverse)
    covariance = v - v @ p @ v
    np.fill_diagonal(covariance, fit.table["se"] ** 2)
    found = sl.aggregate(fit, weights=data["n"], by=data["region"], total=True)
    for region, row in found.iterrows():
        a = (data["n"] * (data["region"] == region)).to_numpy()
        assert row["estimate"] == pytest.approx(a @ fit.table["estimate"])
        assert row["se"] ** 2 == pytest.approx(a @ covariance @ a)


@pytest.mark.filterwarnings("ignore::shrinkage_lessons.ShrinkageWarning")
@pytest.mark.parametrize("kind", ["rates", "logs", "readings"])
def test_a_regions_error_is_what_it_claims(kind):
    rng, z, region = np.random.default_rng(1), [], np.arange(50) < 40
    for _ in range(120):
        if kind == "rates":
            truth = rng.beta(20, 80, 50)
            data = pd.DataFrame({"k": rng.binomial(50, truth), "n": 50})
            fit = sl.beta_binomial(data, count="k", size="n")
        elif kind == "logs":
            truth = rng.lognormal(3, 0.1, 50)
            data = pd.DataFrame({"y": truth * rng.lognormal(0, 0.12, 50)})
            fit = sl.fay_herriot("y ~ 1", data.eval("se = 0.12 * y"), se="se", log=True)
        else:
            truth, g = rng.normal(size=50), np.repeat(range(50), 3)
            data = pd.DataFrame({"g": g, "y": rng.normal(truth[g], 2.2)})
            fit = sl.hierarchical_normal("y ~ 1", data, group="g")
        found = sl.aggregate(fit, weights=1, by=region).loc[True]
        z.append((found["estimate"] - truth[region].mean()) / found["se"])
    assert np.sqrt(np.mean(np.square(z))) == pytest.approx(1, abs=0.15)


def test_areas_that_the_fit_lacks_are_not_silently_left_out():
    fit = clean(ESTIMATORS["fh_reml"])
    people = pd.Series(1, [*fit.table.index, "unsampled"])
    with pytest.raises(ValueError, match="entries for 'unsampled'"):
        sl.aggregate(fit, weights=people)


def test_a_region_of_one_area_on_the_log_scale_has_the_lognormal_interval():
    fit = sl.fay_herriot("y ~ 1", towns(), se="se", log=True, method="reml")
    found = sl.aggregate(fit, weights=1, by=np.arange(18))
    for row in found.itertuples():
        ends = np.log([row.lower, row.upper])
        lognormal = stats.lognorm(
            np.ptp(ends) / 2 / 1.959964, scale=np.exp(ends.mean())
        )
        assert lognormal.mean() == pytest.approx(row.estimate, rel=1e-7)
        assert lognormal.std() == pytest.approx(row.se, rel=1e-5)


def test_reml_takes_the_covariates_in_any_order():
    fits = {
        right: normal(f"y ~ {right}", data, method="reml")
        for right, data in [("x + weight", towns()), ("weight + x", towns()[::-1])]
    }
    assert sl.compare(fits)["difference"].max() < 1e-8


def normal(formula, data=None, **options):
    data = towns() if data is None else data
    return sl.fay_herriot(formula, data, se="se", **{"method": "ml"} | options)


def test_a_log_scale_likelihood_is_that_of_the_lognormal():
    data, logs = towns(), normal("y ~ x", log=True)
    found = sl.compare({"raw": normal("y ~ 1", data[::-1]), "logs": logs})
    sd = np.sqrt((data["se"] / data["y"]) ** 2 + logs.params["tau2"])
    median = np.exp(logs.params["Intercept"] + logs.params["x"] * data["x"])
    loglik = stats.lognorm.logpdf(data["y"], sd, scale=median).sum()
    assert found.loc["logs", "aic"] == pytest.approx(6 - 2 * loglik)
    assert found["difference"].iloc[0] == 0 < found["difference"].iloc[1]


def test_a_covariates_units_do_not_matter():
    found = sl.compare({"m": normal("y ~ x"), "km": normal("y ~ I(x / 1000)")})
    assert found["difference"].max() < 1e-8


def test_reml_compares_effects_and_rates_compare_priors():
    fits = {name: clean(ESTIMATORS[name]) for name in ["fh_reml", "fh_effects"]}
    assert sl.compare(fits)["parameters"].to_dict() == {"fh_effects": 4, "fh_reml": 3}
    grouped = ESTIMATORS["by_group"](towns(), method="ml")
    fits = {"beta_ml": clean(ESTIMATORS["beta_ml"]), "by_group": grouped}
    assert sl.compare(fits)["parameters"].to_dict() == {"by_group": 3, "beta_ml": 2}


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ 1", {"method": "reml"}, "by REML"),
        ("y ~ I(x / 1000)", {"method": "reml"}, "by REML"),
        ("y ~ x", {"method": "reml", "log": True}, "by REML"),
        ("y ~ x", {}, "by REML"),
        ("y ~ x", {"method": "bayes"}, "no maximised likelihood"),
        ("y ~ x", {"method": "reml", "data": towns()[1:]}, "same data"),
    ],
)
def test_what_cannot_be_compared_is_refused(formula, options, message):
    fits = {"a": normal("y ~ x", method="reml"), "b": normal(formula, **options)}
    with pytest.raises(ValueError, match=message):
        sl.compare(fits)
