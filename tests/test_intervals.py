"""Bootstrap, robust and FAB intervals, each held to the promise that it makes."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special, stats

import shrinkage_lessons as sl
from shrinkage_lessons.intervals import (
    bootstrap,
    fab,
    fab_from_prior,
    robust,
    robust_critical_value,
)

Z = stats.norm.ppf(0.975)
ENDS = ["lower", "upper"]
each_method = pytest.mark.parametrize(
    "method",
    [partial(bootstrap, replicates=200, seed=1), robust, fab],
    ids=["bootstrap", "robust", "fab"],
)
zero_is_expected = pytest.mark.filterwarnings("ignore:.*pooling is complete")


def towns(m=40, seed=0):
    rng = np.random.default_rng(seed)
    x, se = rng.normal(size=m), rng.uniform(0.5, 1.5, m)
    y = 3 + x + 1.5 * (-1) ** np.arange(m) + rng.normal(0, se)
    return pd.DataFrame({"y": y, "se": se, "x": x}, [f"t{j}" for j in range(m)])


def fitted(data, formula="y ~ x", **options):
    return sl.fay_herriot(formula, data, se="se", **{"method": "reml"} | options)


def covers(ends, truth):
    return ((ends["lower"] < truth) & (truth < ends["upper"])).to_numpy()


def adjusted_reml(data):
    """tau2, the coefficients and their covariance, straight from the definitions."""
    x = np.column_stack([np.ones(len(data)), data["x"]])
    y, v = data["y"].to_numpy(), data["se"].to_numpy() ** 2

    def at(tau2):
        covariance = np.linalg.inv(x.T / (v + tau2) @ x)
        coef = covariance @ (x.T / (v + tau2)) @ y
        height = stats.norm.logpdf(y, x @ coef, np.sqrt(v + tau2)).sum()
        return height + np.linalg.slogdet(covariance)[1] / 2, coef, covariance

    tau2 = np.exp(optimize.fminbound(lambda u: -u - at(np.exp(u))[0], -8, 8))
    return tau2, *at(tau2)[1:]


# The bootstrap


@zero_is_expected
def test_bootstrap_repairs_plug_in_coverage():
    rng, se = np.random.default_rng(1), np.linspace(0.6, 1.6, 12)
    plug_in, repaired, widths = [], [], []
    for _ in range(180):
        truth = rng.normal(size=12)
        fit = fitted(pd.DataFrame({"y": rng.normal(truth, se), "se": se}), "y ~ 1")
        half = Z * np.sqrt(fit.table["shrinkage"] * fit.params["tau2"])
        plug_in.append((fit.table["estimate"] - truth).abs() < half)
        ends = bootstrap(fit, replicates=200, seed=rng)
        repaired.append(covers(ends, truth))
        widths.append(ends["upper"] - ends["lower"])
    assert np.mean(plug_in) < 0.85
    assert np.mean(repaired) == pytest.approx(0.95, abs=0.02)
    assert np.mean(widths) < 0.85 * 2 * Z * se.mean()


@pytest.mark.parametrize("m", [5, 12, 200])
@zero_is_expected
def test_bootstrap_is_centred_on_the_adjusted_reml_estimate(m):
    data = towns(m)
    tau2, coef, _ = adjusted_reml(data)
    ends = bootstrap(fitted(data), replicates=100, seed=1)
    pooled, w = coef[0] + coef[1] * data["x"], 1 / (1 + tau2 / data["se"] ** 2)
    assert np.allclose(ends["tau2"], tau2, rtol=3e-3)
    assert np.allclose(ends["prior_mean"], pooled, atol=2e-3)
    assert np.allclose(
        ends[ENDS].mean(axis=1), data["y"] + w * (pooled - data["y"]), atol=2e-3
    )


def test_bootstrap_changes_little_with_many_areas():
    ends = bootstrap(fitted(towns(1500)), replicates=800, seed=1)
    assert ends["critical"].mean() == pytest.approx(Z, abs=0.02)


def test_bootstrap_is_repeatable_and_refuses_what_it_cannot_do():
    fit = fitted(towns())
    first, again, other = (bootstrap(fit, replicates=100, seed=s) for s in (1, 1, 2))
    assert first.equals(again) and not first.equals(other)
    with pytest.raises(ValueError, match="whole number from 500"):
        bootstrap(fit, level=0.99, replicates=100)
    with pytest.raises(ValueError, match="too much memory"):
        bootstrap(fit, replicates=10**7)
    with pytest.raises(ValueError, match="already allows"):
        bootstrap(fitted(towns(), method="bayes"))


# Robust intervals


@pytest.mark.parametrize(
    ("m2", "kurtosis", "published"),
    [
        (0, np.inf, 1.959964),
        (4, np.inf, 7.216351),
        (4, 3, 4.619513),
        (25, 3, 11.883584),
    ],
)
def test_published_critical_values(m2, kurtosis, published):
    found = robust_critical_value(m2, kurtosis=kurtosis)
    assert found == pytest.approx(published, abs=1e-6)


@pytest.mark.parametrize("level", [0.68, 0.95, 0.99])
@pytest.mark.parametrize("kurtosis", [1.2, 3, 30, np.inf])
@pytest.mark.parametrize("m2", [0.05, 1, 9, 400])
def test_linear_programme_finds_no_worse_distribution(m2, kurtosis, level):
    c = robust_critical_value(m2, kurtosis=kurtosis, level=level)
    b = np.r_[np.linspace(0, c, 300), np.linspace(c, c + 5, 200), np.sqrt(m2)]
    miss, t = special.ndtr(b - c) + special.ndtr(-b - c), b**2 / m2
    bound = {"A_ub": [t**2], "b_ub": [kurtosis]} if kurtosis < np.inf else {}
    worst = optimize.linprog(-miss, A_eq=[t**0, t], b_eq=[1, 1], **bound)
    assert -worst.fun == pytest.approx(1 - level, rel=1e-3)


def test_kurtosis_of_one_is_a_bias_of_fixed_size():
    m2 = pd.Series([0.5, 4, 100], list("abc"))
    found = robust_critical_value(m2, kurtosis=1)
    assert found.index.equals(m2.index)
    assert np.allclose(found, stats.foldnorm.ppf(0.95, np.sqrt(m2)))


def test_published_commuting_zones(real_file):
    zones = pd.read_csv(real_file("peers/cz.csv")).dropna(subset="theta25")
    fit = sl.fay_herriot("theta25 ~ stayer25", zones, se="se25", level=0.9)
    ends = robust(fit, weights="precision")
    assert ends["tau2"].iloc[0] == pytest.approx(0.006243867, abs=1e-9)
    half = (ends["upper"] - ends["lower"]) / 2
    assert half.mean() == pytest.approx(0.1952409, abs=1e-7)


def test_robust_keeps_average_coverage_far_from_normal():
    # Near the worst case, and with enough areas to pin down the kurtosis.
    rng, m = np.random.default_rng(2), 200_000
    truth = rng.choice([-2.7, 0, 2.7], m, p=[0.07, 0.86, 0.07])
    se = rng.uniform(1.5, 2.5, m)
    fit = fitted(pd.DataFrame({"y": rng.normal(truth, se), "se": se}), "y ~ 1")
    ends = robust(fit)
    assert covers(fit.table, truth).mean() < 0.92
    assert 0.945 < covers(ends, truth).mean() < 0.97
    assert (ends["upper"] - ends["lower"]).mean() < 0.7 * 2 * Z * se.mean()
    # So many distinct errors are interpolated between.
    few = ends.iloc[:5]
    exact = robust_critical_value(
        se[:5] ** 2 / few["tau2"], kurtosis=few["kurtosis"].iloc[0]
    )
    assert np.allclose(few["critical"], exact, rtol=1e-5)


def test_robust_can_fall_short_because_its_moments_are_estimated():
    # The true values have variance 1 and kurtosis 10, so w is 0.9.
    rng, m, se = np.random.default_rng(3), 40_000, 3.0
    half = robust_critical_value(se**2, kurtosis=10) * 0.1 * se
    estimated, known = [], []
    for _ in range(20):
        truth = np.sqrt(10) * rng.choice([-1, 0, 1], m, p=[0.05, 0.9, 0.05])
        y = rng.normal(truth, se)
        estimated.append(covers(robust(sl.james_stein(y, se)), truth).mean())
        known.append(np.mean(np.abs(0.1 * y - truth) < half))
    assert min(known) > 0.95
    assert min(estimated) < 0.94 and np.mean(estimated) > 0.945


def test_robust_options():
    fit = fitted(towns())
    widths = [robust(fit, kurtosis=k)["critical"] for k in (1, 3, np.inf)]
    assert (np.diff(widths, axis=0) > -1e-9).all() and (widths[2] > widths[0]).any()
    with pytest.warns(sl.ShrinkageWarning, match="12 areas are too few"):
        robust(fitted(towns(12)))
    for bad in (0.5, np.nan, "3"):
        with pytest.raises(ValueError, match="kurtosis must be"):
            robust(fit, kurtosis=bad)
    with pytest.raises(ValueError, match="weights must be"):
        robust(fit, weights="size")
    for bad in (-1, np.nan, np.inf):
        with pytest.raises(ValueError, match="m2"):
            robust_critical_value(bad)


# FAB intervals


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    truth=st.floats(-30, 30),
    se=st.floats(0.1, 10),
    tau2=st.floats(0.01, 100),
    level=st.floats(0.5, 0.999),
)
def test_fab_covers_at_every_true_value(truth, se, tau2, level):
    y = stats.norm.ppf((np.arange(2000) + 0.5) / 2000, truth, se)
    lower, upper = fab_from_prior(y, se, mean=1, tau2=tau2, level=level)
    assert np.mean((lower < truth) & (truth < upper)) == pytest.approx(level, abs=1e-3)


@pytest.mark.parametrize("y", [-1.0, 0.4, 2.5])
def test_fab_solves_yu_and_hoffs_equations(y):
    se, mean, tau2, alpha, q = 0.8, 0.3, 2.0, 0.05, stats.norm.ppf

    def spent(theta):
        def gap(s):
            return q(alpha * s) - q(alpha * (1 - s)) - 2 * se * (theta - mean) / tau2

        return optimize.brentq(gap, 1e-14, 1 - 1e-14, xtol=1e-15)

    lower, upper = fab_from_prior(y, se, mean=mean, tau2=tau2)
    assert lower == pytest.approx(y + se * q(alpha * (1 - spent(lower))))
    assert upper == pytest.approx(y + se * q(1 - alpha * spent(upper)))


def test_fab_limits_and_average_width():
    assert fab_from_prior(1, 2, mean=9, tau2=np.inf) == pytest.approx(
        (1 - 2 * Z, 1 + 2 * Z)
    )
    pratt = (0, 5 + stats.norm.ppf(0.95))
    assert fab_from_prior(5, 1, mean=0, tau2=1e-9) == pytest.approx(pratt, abs=1e-6)
    y = stats.norm.ppf((np.arange(2000) + 0.5) / 2000, 0, 2**0.5)
    widths = {
        tau2: np.diff(fab_from_prior(y, 1, mean=0, tau2=tau2), axis=0).mean()
        for tau2 in (0.3, 1, 3, np.inf)
    }
    assert min(widths, key=widths.get) == 1


@zero_is_expected
def test_fab_covers_each_area_when_the_model_is_wrong():
    rng, truth = np.random.default_rng(3), np.r_[np.zeros(8), -1.5, 3.5]
    usual, found = [], []
    for _ in range(300):
        fit = sl.james_stein(rng.normal(truth), 1, level=0.8)
        usual.append(covers(fit.table, truth))
        found.append(covers(fab(fit), truth))
    assert np.mean(usual, axis=0)[-1] < 0.65
    assert np.allclose(np.mean(found, axis=0), 0.8, atol=0.07)


@pytest.mark.parametrize("shift", [-3, 0.1, 50, 1e4])
@pytest.mark.filterwarnings("ignore:The figure for")
def test_fab_prior_ignores_the_areas_own_estimate(shift):
    data = towns(9)
    moved = data.assign(y=data["y"] + shift * (data.index == "t2"))
    before, after = (fab(fitted(d))[["prior_mean", "tau2"]] for d in (data, moved))
    assert np.allclose(before.loc["t2"], after.loc["t2"], rtol=1e-9)
    assert not np.allclose(before.loc["t3"], after.loc["t3"])


def test_fab_prior_is_a_refit_without_the_area():
    data = towns(12)
    ends = fab(fitted(data))
    for name, row in data.iterrows():
        tau2, coef, covariance = adjusted_reml(data.drop(name))
        x = np.array([1, row["x"]])
        assert ends.loc[name, "prior_mean"] == pytest.approx(x @ coef, abs=0.02)
        expected = tau2 + x @ covariance @ x
        assert ends.loc[name, "tau2"] == pytest.approx(expected, rel=0.055)


def test_fab_gives_an_area_with_its_own_coefficient_the_direct_interval():
    data = towns().assign(capital=lambda t: t.index == "t0")
    found, (y, se) = fab(fitted(data, "y ~ capital")), data.loc["t0", ["y", "se"]]
    assert found.loc["t0", ENDS].tolist() == pytest.approx([y - Z * se, y + Z * se])
    assert found["prior_mean"].isna().tolist() == data["capital"].tolist()


def test_fab_from_prior_input():
    direct = pd.Series([1, None], ["a", "b"], dtype="Float64")
    lower, upper = fab_from_prior(direct, 1, mean=0, tau2=1)
    assert lower["a"] < 1 < upper["a"] and np.isnan([lower["b"], upper["b"]]).all()
    good = {"direct": direct, "se": 1, "mean": 0, "tau2": 1}
    for change, message in [
        ({"se": 0}, "'se' is not positive"),
        ({"tau2": 0}, "'tau2' is not positive for 'a', 'b'"),
        ({"mean": np.inf}, "'mean' is infinite"),
        ({"mean": "high"}, "numbers only"),
        ({"se": [1, 2, 3]}, "shapes must match"),
        ({"se": direct[:1]}, "se has no entry for 'b'"),
    ]:
        with pytest.raises(ValueError, match=message):
            fab_from_prior(**good | change)


# What all three share


@each_method
@pytest.mark.parametrize("unit", [1e-90, 1e90])
def test_units_and_origin_do_not_matter(method, unit):
    data = towns()
    moved = data.assign(y=(data["y"] + 1e4) * unit, se=data["se"] * unit)
    found = method(fitted(moved))[ENDS] / unit - 1e4
    assert np.allclose(found, method(fitted(data))[ENDS], atol=1e-6)


@pytest.mark.parametrize("method", [robust, fab])
def test_row_order_does_not_matter(method):
    backward = method(fitted(towns()[::-1]))
    pd.testing.assert_frame_equal(backward[::-1], method(fitted(towns())))


@each_method
def test_log_fits_come_back_on_the_original_scale(method):
    logs = towns() / 10
    wages = logs.assign(y=np.exp(logs["y"]), se=np.exp(logs["y"]) * logs["se"])
    found, expected = method(fitted(wages, log=True)), method(fitted(logs))
    expected[ENDS] = np.exp(expected[ENDS])
    pd.testing.assert_frame_equal(found, expected)


@each_method
def test_every_normal_model_gives_the_same_intervals(method):
    fit = sl.hierarchical_normal("log_radon ~ 1", sl.datasets.radon(), group="county")
    table = fit.table.rename(columns={"direct": "y", "se": "_", "direct_se": "se"})
    for other in fitted(table, "y ~ 1"), sl.james_stein(table["y"], table["se"]):
        pd.testing.assert_frame_equal(method(other), method(fit))


@each_method
def test_a_covariate_that_is_balanced_within_groups_drops_out(method):
    rng = np.random.default_rng(4)
    data = pd.DataFrame({"g": np.arange(160) // 4, "x": np.arange(160) % 2})
    data["y"] = rng.normal(size=40)[data["g"]] + rng.normal(data["x"])
    fit = sl.hierarchical_normal("y ~ x", data, group="g")
    same = sl.james_stein(fit.table["direct"], fit.table["direct_se"])
    pd.testing.assert_frame_equal(method(fit), method(same))
    with pytest.warns(sl.ShrinkageWarning, match="only 40 degrees of freedom"):
        method(sl.hierarchical_normal("y ~ 1", data[::2], group="g"))


@each_method
@zero_is_expected
def test_identical_estimates_still_get_intervals(method):
    ends = method(fitted(towns().assign(y=2.0), "y ~ 1"))
    assert covers(ends, 1.95).all() and covers(ends, 2.05).all()


@each_method
def test_level_follows_the_fit_unless_given(method):
    usual, short = fitted(towns()), fitted(towns(), level=0.8)
    assert method(short).equals(method(usual, level=0.8))
    assert (method(short)["upper"] < method(usual)["upper"]).all()
    with pytest.raises(ValueError, match="level must lie"):
        method(usual, level=95)


@each_method
@pytest.mark.filterwarnings("ignore:.*estimated at zero")
def test_refusals(method):
    data = towns().assign(g=np.arange(40) % 5, k=np.arange(40), n=100)
    for fit, message in [
        (data, "Expected a Fit"),
        (fitted(data, effects="g"), "independent areas"),
        (fitted(data[:3]), "need at least"),
        (sl.james_stein(data["y"], data["se"], toward=0), "toward='mean'"),
        (
            sl.beta_binomial(data, count="k", size="n"),
            "got a Beta-binomial",
        ),
    ]:
        with pytest.raises(ValueError, match=message):
            method(fit)
