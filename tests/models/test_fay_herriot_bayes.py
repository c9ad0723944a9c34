"""The exact posterior, against brute-force integration and against PyMC."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import shrinkage_lessons as sl

PRIORS = {
    "flat": (sl.Flat(), lambda tau: np.zeros_like(tau)),
    "half-normal": (sl.HalfNormal(2), stats.halfnorm(scale=2).logpdf),
    "inverse-gamma": (
        sl.InverseGamma(2, 0.5),
        lambda tau: stats.invgamma(2, scale=0.5).logpdf(tau**2) + np.log(tau),
    ),
}


def simulated(m, seed=0, tau=1.0):
    rng = np.random.default_rng(seed)
    se, x = rng.uniform(0.4, 1.2, m), rng.normal(size=m)
    return pd.DataFrame({"y": rng.normal(5, np.hypot(tau, se)), "se": se, "x": x})


def bayes(data, formula="y ~ 1", **options):
    return sl.fay_herriot(formula, data, se="se", method="bayes", **options)


def brute_force(data, log_prior, mu, tau):
    """The joint posterior of the mean and of tau on a grid that is even in log(tau)."""
    height = log_prior(mu, tau) + np.log(tau)
    for y, se in zip(data["y"], data["se"], strict=True):
        height = height + stats.norm.logpdf(y, mu, np.hypot(se, tau))
    weight = np.exp(height - height.max())
    return weight / weight.sum()


@pytest.mark.parametrize("name", PRIORS)
@pytest.mark.parametrize("log", [False, True])
@pytest.mark.filterwarnings("ignore:Column 'se' exceeds")
def test_posterior_matches_a_grid_over_both_parameters(name, log):
    prior, density = PRIORS[name]
    data = simulated(14)
    mu, tau = np.meshgrid(np.linspace(-5, 15, 400), np.geomspace(1e-7, 60, 300))
    p = brute_force(data, lambda m, t: density(t) + stats.norm.logpdf(m, 4, 2), mu, tau)
    given = data.assign(y=np.exp(data.y), se=data.se * np.exp(data.y)) if log else data
    fit = bayes(given, log=log, tau_prior=prior, coef_prior=sl.Normal(4, 2), level=0.9)

    for key, values in [("Intercept", mu), ("tau2", tau**2)]:
        mean = (p * values).sum()
        assert fit.params[key] == pytest.approx(mean, rel=1e-6)
        sd = np.sqrt((p * (values - mean) ** 2).sum())
        assert fit.params_se[key] == pytest.approx(sd, rel=1e-5)
    for j in (0, 5):
        row, w = fit.table.loc[j], data.se[j] ** 2 / (data.se[j] ** 2 + tau**2)
        centre, sd = (1 - w) * data.y[j] + w * mu, np.sqrt(w) * tau
        first, second = centre, centre**2 + sd**2
        if log:
            first, second = np.exp(centre + sd**2 / 2), np.exp(2 * centre + 2 * sd**2)
        mean = (p * first).sum()
        assert row["estimate"] == pytest.approx(mean, rel=1e-6)
        assert row["se"] ** 2 == pytest.approx((p * second).sum() - mean**2, rel=1e-5)
        assert row["shrinkage"] == pytest.approx((p * w).sum(), rel=1e-5)
        for end, share in [("lower", 0.05), ("upper", 0.95)]:
            limit = np.log(row[end]) if log else row[end]
            below = (p * stats.norm.cdf(limit, centre, sd)).sum()
            assert below == pytest.approx(share, abs=3e-5)
    assert np.allclose(fit._posterior.above(fit.table["upper"].to_numpy()), 0.05)


def test_three_areas_with_flat_priors_match_the_closed_form():
    # With equal errors 1, a flat prior on tau makes w = 1 / (1 + tau2) have a density
    # proportional to exp(-w S / 2) / sqrt(w (1 - w)), a ratio of Bessel functions.
    from scipy.special import i0, i1

    data = pd.DataFrame({"y": [-2.0, 0.0, 2.0], "se": 1.0})
    with pytest.warns(sl.ShrinkageWarning, match="params gives its median"):
        fit = bayes(data)
    w = (1 - i1(2) / i0(2)) / 2
    assert np.allclose(fit.table["shrinkage"], w, rtol=1e-8)
    assert np.allclose(fit.table["estimate"], (1 - w) * data["y"], rtol=1e-8)
    assert fit.table["se"][1] ** 2 == pytest.approx(1 - w + w / 3, rel=1e-8)
    assert fit.params_se.empty
    below = fit.param_draws(20_000, seed=1)["tau2"] < fit.params["tau2"]
    assert below.mean() == pytest.approx(0.5, abs=0.012)
    new = fit.predict(pd.DataFrame(index=[9])).iloc[0]
    assert new["se"] == np.inf and new["upper"] == pytest.approx(-new["lower"])


def test_a_prior_far_from_the_data_raises_a_second_peak():
    data = simulated(8).assign(y=lambda d: d["y"] + 3)
    prior, density = sl.InverseGamma(2, 0.5), PRIORS["inverse-gamma"][1]
    mu, tau = np.meshgrid(np.linspace(-9, 16, 700), np.geomspace(1e-2, 1e3, 300))
    p = brute_force(data, lambda m, t: density(t) + stats.norm.logpdf(m, 0, 1), mu, tau)
    assert 0.001 < p[mu > 4].sum() < 0.999
    fit = bayes(data, tau_prior=prior, coef_prior={"Intercept": sl.Normal(0, 1)})
    expected = [(p * mu).sum(), (p * tau**2).sum()]
    assert fit.params.tolist() == pytest.approx(expected, rel=1e-5)


def test_improper_posteriors_are_refused():
    with pytest.raises(ValueError, match="improper"):
        bayes(simulated(2))
    with pytest.raises(ValueError, match=r"improper.*takes 4 areas"):
        bayes(simulated(3), "y ~ x")
    assert (
        np.isfinite(bayes(simulated(2), tau_prior=sl.HalfNormal(1)).table).all().all()
    )


def test_an_infinite_lognormal_mean_gives_way_to_the_median():
    data = simulated(12).assign(y=lambda d: np.exp(d["y"]), se=lambda d: d["y"] / 4)
    new = pd.DataFrame(index=[99])
    with pytest.warns(sl.ShrinkageWarning, match="posterior median"):
        row = bayes(data, log=True).predict(new).iloc[0]
    assert row["estimate"] == pytest.approx(np.exp(np.log(data["y"]).mean()))
    assert row["se"] == np.inf and row["lower"] < row["estimate"] < row["upper"]
    tame = bayes(data, log=True, tau_prior=sl.HalfNormal(0.3))
    mu, tau2 = tame.param_draws(40_000, seed=1).to_numpy().T
    expected = np.exp(mu + tau2 / 2).mean()
    assert tame.predict(new)["estimate"].item() == pytest.approx(expected, rel=0.01)


@pytest.mark.filterwarnings("ignore:.*params gives its median")
@pytest.mark.parametrize("m", [3, 4, 5, 6, 30])
def test_on_the_log_scale_areas_move_toward_their_pooled_value(m):
    y = np.exp(np.linspace(0, 3, m))
    table = bayes(pd.DataFrame({"y": y, "se": y / 5}), log=True).table
    w = table["shrinkage"]
    between = table["direct"] ** (1 - w) * table["pooled"] ** w
    assert np.allclose(table["estimate"], between, rtol=0.002)


def test_draws_are_joint_and_agree_with_the_table():
    data, size = simulated(9), 100_000
    fit = bayes(data, "y ~ x", tau_prior=sl.HalfNormal(1))
    draws, params = fit.draws(size, seed=1), fit.param_draws(size, seed=1)
    table = fit.table
    assert np.allclose(draws.mean(), table["estimate"], 0, 0.01)
    assert np.allclose(draws.std(), table["se"], rtol=0.012)
    assert np.allclose((draws < table["lower"]).mean(), 0.025, 0, 0.002)
    assert np.allclose(params.mean(), fit.params, 0, 0.01)
    assert np.allclose(params.std(), fit.params_se, rtol=0.025)
    assert params["tau2"].is_unique
    pooled = params[["Intercept", "x"]].to_numpy() @ [np.ones(9), data["x"]]
    tau2, v = params[["tau2"]].to_numpy(), data["se"].to_numpy() ** 2
    w = v / (v + tau2)
    z = (draws - (1 - w) * data["y"].to_numpy() - w * pooled) / np.sqrt(w * tau2)
    assert np.allclose(np.cov(z.T), np.eye(9), 0, 0.02)


@pytest.mark.parametrize("unit", [1e-60, 1e60])
def test_order_and_units_do_not_matter(unit):
    data = simulated(10)
    table = bayes(data, "y ~ x").table
    other = (data * unit)[::-1]
    again = bayes(other, "y ~ x").table[::-1]
    columns = ["estimate", "se", "lower", "upper"]
    assert np.allclose(again[columns] / unit, table[columns], rtol=1e-8)


def test_with_every_wage_the_posterior_is_the_reml_answer():
    wages = sl.datasets.oews()
    options = {"se": "wage_se", "log": True}
    plug_in = sl.fay_herriot("wage ~ 1", wages, **options)
    fit = sl.fay_herriot(
        "wage ~ 1",
        wages,
        method="bayes",
        tau_prior=sl.InverseGamma(0.001, 0.001),
        coef_prior=sl.Normal(np.log(50_000), np.log(50_000)),
        **options,
    )
    assert np.allclose(fit.table, plug_in.table, rtol=2e-4)
    assert np.allclose(fit.params_se, plug_in.params_se, rtol=0.01)


def test_bad_priors_and_requests_are_named():
    data = simulated(8)
    for call, message in [
        (lambda: sl.HalfNormal(0), "scale must be a positive"),
        (lambda: sl.InverseGamma("1", 1), "shape must be a positive"),
        (lambda: sl.Normal(np.nan, 1), "mean must be a finite"),
        (lambda: bayes(data, tau_prior=sl.Normal(0, 1)), "tau_prior must be"),
        (lambda: bayes(data, coef_prior=sl.HalfNormal(1)), "coef_prior must be"),
        (lambda: bayes(data, coef_prior={"mu": sl.Flat()}), "one of 'Intercept'"),
        (lambda: sl.james_stein(data["y"], 0.1).param_draws(), "no posterior"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
