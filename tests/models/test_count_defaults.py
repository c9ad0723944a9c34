"""What every count model promises by default. The data are simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import shrinkage_lessons as sl
from benchmarks import worlds

KN = {"count": "k", "size": "n"}
SUMMARY = ["estimate", "se", "lower", "upper"]
FITS = {
    "beta_binomial": lambda d, **more: sl.beta_binomial(d, **KN, **more),
    "poisson_gamma": lambda d, **more: sl.poisson_gamma(
        "k ~ x", d, exposure="n", **more
    ),
    "by_group": lambda d, **more: sl.priors.by_group(d, **KN, group="g", **more),
    "mixture": lambda d, **more: sl.priors.mixture(d, **KN, **more),
}
each = pytest.mark.parametrize("fit", FITS.values(), ids=FITS)
quiet = pytest.mark.filterwarnings("ignore::shrinkage_lessons.ShrinkageWarning")


def towns(m=24):
    rng = np.random.default_rng(1)
    n, g = rng.integers(100, 400, m), np.arange(m) % 4
    k = rng.binomial(n, rng.beta(np.array([6, 8, 30, 40])[g], 60))
    table = pd.DataFrame({"k": k, "n": n, "g": g, "x": rng.normal(size=m)}, dtype=float)
    return table.rename(index="town {}".format)


@pytest.mark.parametrize("poisson", [False, True])
def test_eight_areas_are_covered_without_bias(poisson):
    rng, rows = np.random.default_rng(0), []
    n = np.r_[np.geomspace(300, 3000, 8).round(), 0]
    for _ in range(40):
        k = rng.binomial(n.astype(int), rng.beta(4, 996, 9))
        data = pd.DataFrame({"k": k, "n": n})
        fit = (
            sl.poisson_gamma("k ~ 1", data, exposure="n")
            if poisson
            else sl.beta_binomial(data, **KN)
        )
        t, truth = fit.table, stats.beta(4 + k, 996 + n - k)  # given the true prior
        weights = n / (1000 + n)  # an unbiased rival, which takes out most of the noise
        rival = np.average(t["direct"][:8], weights=weights[:8])
        covered = truth.cdf(t["upper"]) - truth.cdf(t["lower"])
        rows.append([covered[:8].mean(), covered[8], t["estimate"][8], rival])
    sampled, unsampled, estimate, rival = np.mean(rows, axis=0)
    assert sampled > 0.92 and unsampled > 0.92
    assert estimate == pytest.approx(rival, rel=0.03)


@each
def test_unsampled_areas_stay_and_row_order_changes_nothing(fit):
    data = towns()
    data.loc["town 2", ["k", "n"]], data.loc["town 5", ["k", "n"]] = 0, np.nan
    data.loc["town 7", "k"] = np.nan
    with pytest.raises(ValueError, match=r"blank for 'town 7'.*suppressed=False"):
        fit(data)
    whole, gone = fit(data, suppressed=False), ["town 2", "town 5", "town 7"]
    alone = fit(data.drop(gone)[::-1])
    assert not whole.notes and whole.table["direct"].isna().sum() == 3
    np.testing.assert_allclose(whole.table[SUMMARY], alone.predict(data), 1e-6)


@each
def test_a_total_row_is_refused(fit):
    data = towns()
    data.loc["Norway"] = [data["k"].sum(), data["n"].sum(), 0, 0]
    with pytest.raises(ValueError, match="Norway"):
        fit(data)


@quiet
@pytest.mark.parametrize("poisson", [False, True])
def test_ml_errors_and_draws_share_the_pooled_rates_error(poisson):
    """With equal sizes the pooled rate is a plain mean. Each estimate has w of it."""
    data, m, n = pd.DataFrame({"k": [3, 14, 6, 12, 4, 15, 9, 17], "n": 50}), 8, 50
    if poisson:
        fit = sl.poisson_gamma("k ~ 1", data, exposure="n", method="ml")
        s, p = fit.params["shape"], fit.table["pooled"][0]
        w, variance = s / (s + n * p), (p / n + p**2 / s) / m
        loadings = w * fit.table["estimate"] / p * variance**0.5
    else:
        fit = sl.beta_binomial(data, **KN, method="ml")
        s, p = fit.params.sum(), fit.table["pooled"][0]
        w, variance = s / (s + n), p * (1 - p) * (s + n) / (n * (s + 1)) / m
        loadings = np.full(m, w * variance**0.5)
    own, shared = (fit.table["se"] ** 2).sum(), loadings.sum() ** 2
    total = sl.aggregate(fit, weights=1, total=True)["se"].iloc[0] ** 2
    assert 0.2 < w < 0.7
    assert total == pytest.approx(own + shared - loadings @ loadings)
    drawn = fit.draws(20_000, seed=1).sum(axis=1).var()
    assert drawn == pytest.approx(own + shared, rel=0.05)


@pytest.mark.parametrize("method", ["bayes", "ml"])
def test_arms_of_one_test_share_its_mean(method):
    rng, group = np.random.default_rng(1), np.repeat(range(150), 2)
    mean = special.expit(rng.normal(-4.2, 0.6, 150))[group]
    truth = rng.beta(12_000 * mean, 12_000 * (1 - mean))
    data = pd.DataFrame({"g": group, "k": rng.binomial(10_000, truth), "n": 10_000})
    fit = FITS["by_group"](data, method=method)
    draws, rates = fit.draws(1000, seed=1).to_numpy(), fit.table["estimate"]
    # The shared mean cancels in a difference, and leaves each arm's conjugate variance.
    exact = 2 * (rates * (1 - rates)).mean() / (fit.params["strength"] + 10_000)
    assert (draws[:, 1::2] - draws[:, ::2]).var(0).mean() == pytest.approx(exact, 0.05)
    assert np.corrcoef(draws[:, :2].T)[0, 1] > 0.15


def test_with_many_areas_a_few_points_give_the_grids_answer():
    rng = np.random.default_rng(2)
    n = rng.integers(20, 300, 1500)
    k = rng.binomial(n, rng.beta(5, 45, 1500))
    fit = sl.beta_binomial(pd.DataFrame({"k": k, "n": n}), **KN, method="bayes")
    odds, logs = np.meshgrid(np.linspace(-2.3, -2.1, 17), np.linspace(3.6, 4.2, 17))
    mean, s = special.expit(odds).reshape(-1, 1), np.exp(logs).reshape(-1, 1)
    a, b = mean * s, (1 - mean) * s
    p = special.softmax(stats.betabinom.logpmf(k, n, a, b).sum(1) - np.log(s[:, 0]))
    below = p @ stats.beta.cdf(fit.table["upper"][:50], a + k[:50], b + (n - k)[:50])
    np.testing.assert_allclose(below, 0.975, atol=3e-4)
    assert fit.param_draws(4000, seed=1).sum(axis=1).std() == pytest.approx(
        np.sqrt(np.cov(s[:, 0], aweights=p, ddof=0)), rel=0.05
    )


@pytest.mark.parametrize("per", [100, 1000])
def test_published_errors_stand_for_sizes_in_any_unit(per):
    data = towns().eval("p = k / n").eval("se = sqrt(p * (1 - p) / n)")
    sized = sl.proportions("p ~ x", data, size="n")
    data[["p", "se"]] *= per
    fit = sl.proportions("p ~ x", data, se="se", per=per)
    columns = ["direct", "direct_se", *SUMMARY, "pooled"]
    np.testing.assert_allclose(fit.table[columns], per * sized.table[columns], 1e-3)
    np.testing.assert_allclose(fit.draws(5, seed=1), per * sized.draws(5, seed=1), 1e-3)
    np.testing.assert_allclose(
        sl.residuals(fit)["standardised"],
        sl.residuals(sized)["standardised"],
        atol=1e-3,
    )


def test_published_zeros_hundreds_and_full_counts():
    p, se = [0, 0, 100, 30, 12, 55, 41, np.nan], [0, 10, np.nan, 0, 6, 9, 8, np.nan]
    t = sl.proportions(
        "p ~ 1", pd.DataFrame({"p": p, "se": se}), se="se", per=100
    ).table
    assert (t["lower"] > 0).all() and (t["upper"] <= 100).all()
    assert t["n"][1] == pytest.approx(9)  # an error of one event: 0.1 * 0.9 / 0.1**2
    assert t["estimate"][3] == pytest.approx(30) and t["se"][3] < 1e-3
    assert (t["se"][[0, 2]] > 1).all() and t["shrinkage"][7] == pytest.approx(1)


def test_errors_published_from_unequal_weights_leave_no_bias():
    rng = np.random.default_rng(3)
    area, truth = (
        np.repeat(range(1500), rng.integers(20, 120, 1500)),
        rng.beta(4, 46, 1500),
    )
    y, w = rng.random(len(area)) < truth[area], rng.lognormal(0, 0.5, len(area))
    w /= np.bincount(area, w)[area]
    p = np.bincount(area, w * y)
    se = np.sqrt(np.bincount(area, (w * (y - p[area])) ** 2))
    t = sl.proportions("p ~ 1", pd.DataFrame({"p": p, "se": se}), se="se").table
    assert t["estimate"].mean() == pytest.approx(p.mean(), rel=0.02)
    assert 0.92 < ((t["lower"] < truth) & (truth < t["upper"])).mean() < 0.98


def test_rare_shares_from_very_unequal_weights_keep_their_level():
    rng, seen = np.random.default_rng(0), np.ones(50, dtype=bool)
    tables = [worlds.published_rare_shares(rng, seen)[0].table for _ in range(12)]
    means = pd.concat(tables).mean()
    assert means["estimate"] == pytest.approx(means["direct"], rel=0.015)


@quiet
def test_doubt_about_a_slope_does_not_lift_the_unsampled_areas():
    rng, n, ratios = np.random.default_rng(0), np.geomspace(2, 30, 8), []
    new, names = special.ndtri((np.arange(20) + 0.5) / 20), range(100, 120)
    for _ in range(30):
        x = rng.normal(size=8)
        due = n * np.exp(0.4 * x)
        k = rng.poisson(due * rng.gamma(11, 1 / 11, 8))
        data = pd.DataFrame({"k": k, "n": n, "x": x})
        found = FITS["poisson_gamma"](data).predict(pd.DataFrame({"x": new}, names))
        # A rival that is linear in the counts, and so unbiased, takes out the noise.
        slope, level = np.polyfit(x, k / due, 1, w=np.sqrt(due / (11 + due)))
        rival = np.exp(0.4 * new) * (level + slope * new)
        ratios.append([found["estimate"].mean(), rival.mean()])
    assert np.divide(*np.mean(ratios, axis=0)) == pytest.approx(1, abs=0.03)


@quiet
@pytest.mark.parametrize("name", ["beta_binomial", "mixture"])
def test_with_no_covariate_an_unsampled_area_gets_the_mean_estimate(name):
    fit = FITS[name](towns(8))
    new = fit.predict(pd.DataFrame(index=["new"]))
    assert new["estimate"].item() == pytest.approx(fit.table["estimate"].mean())
