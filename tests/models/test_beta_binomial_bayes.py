"""The fully Bayesian rates, and survey proportions: against brute force and truth."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import shrinkage_lessons as sl

TABLES = {
    "spread": ([0, 9, 30, 4, 17, 2], [10, 30, 200, 100, 60, 45]),
    "alike": ([4, 10, 21, 9, 6, 16, 8, 11], [20, 50, 100, 50, 30, 80, 40, 60]),
    "rare": ([0, 1, 0, 3, 7, 0, 2, 1], [300, 900, 450, 1200, 2500, 150, 800, 2000]),
    "suppressed": ([np.nan, 9, 30, np.nan, 17, 6], [10, 30, 200, 100, 60, 45]),
}


def fit_to(k, n, **options):
    data = pd.DataFrame({"k": k, "n": n})
    return sl.beta_binomial(data, count="k", size="n", **{"method": "bayes"} | options)


def one_event(k, n):
    p = (np.nan_to_num(k, nan=2).sum() + 0.5) / (sum(n) + 1)
    return 1 / (p * (1 - p))


def possible(count):
    return range(5) if np.isnan(count) else [count]


@pytest.mark.parametrize("name", TABLES)
def test_the_posterior_is_that_of_a_plain_grid(name):
    k, n = TABLES[name]
    fit = fit_to(k, n, suppressed=(0, 4) if name == "suppressed" else None)
    # Under the hyperprior, these two are uniform.
    angle, share = np.meshgrid(*2 * [(np.arange(250) + 0.5) / 250])
    angle, share = angle.ravel(), share.ravel()
    mean, strength = (
        np.sin(np.pi / 2 * angle**2) ** 2,
        (share**-2 - 1) * one_event(k, n),
    )
    a, b = mean * strength, (1 - mean) * strength
    each = [
        np.array([stats.betabinom.pmf(count, size, a, b) for count in possible(seen)])
        for seen, size in zip(k, n, strict=True)
    ]
    p = angle * share * np.prod([one.sum(axis=0) for one in each], axis=0)
    kept = p > 1e-7 * p.max()
    a, b, p = a[kept], b[kept], p[kept] / p.sum()
    for row, (j, area) in zip(each, fit.table.iterrows(), strict=True):
        counts = np.c_[possible(k[j])]
        rate = stats.beta(a + counts, b + n[j] - counts)
        weight = p * row[:, kept] / row[:, kept].sum(axis=0)
        estimate = (weight * rate.mean()).sum()
        sd = np.sqrt((weight * (rate.var() + rate.mean() ** 2)).sum() - estimate**2)
        assert area["estimate"] == pytest.approx(estimate, abs=0.003 * sd)
        assert area["se"] == pytest.approx(sd, rel=0.003)
        below = [(weight * rate.cdf(area[end])).sum() for end in ("lower", "upper")]
        assert below == pytest.approx([0.025, 0.975], abs=0.001)
    new = fit.predict(pd.DataFrame(index=["new"])).iloc[0]
    assert new["estimate"] == pytest.approx(p @ (a / (a + b)), rel=0.01)
    assert p @ stats.beta.cdf(new["upper"], a, b) == pytest.approx(0.975, abs=0.002)


def test_with_a_covariate_it_is_that_of_a_plain_grid_too():
    k, n = map(np.array, TABLES["spread"])
    x = np.array([-1.0, 1.2, 0.1, -0.8, 0.9, 0.3])
    hat = (np.linalg.qr(np.c_[np.ones(6), x])[0] ** 2).sum(axis=1)
    axes = np.linspace(-7, 4, 45), np.linspace(-5, 5, 41), (np.arange(60) + 0.5) / 60
    intercept, slope, root = (one.reshape(-1, 1) for one in np.meshgrid(*axes))
    # The hyperprior is uniform in root**2, with half an event for each coefficient.
    mean, strength = special.expit(intercept + slope * x), root**-2 - 1
    a, b = np.array([mean, 1 - mean]) * strength * one_event(k, n)
    log = special.betaln(a + k, b + n - k) - special.betaln(a, b)
    log += hat / 2 * np.log(mean * (1 - mean))
    p = special.softmax(log.sum(axis=1) + np.log(root[:, 0]))
    each = stats.beta(a + k, b + n - k)
    estimate = p @ each.mean()
    se = np.sqrt(p @ (each.var() + (each.mean() - estimate) ** 2))

    data = pd.DataFrame({"p": k / n, "n_eff": n, "x": x})
    table = sl.proportions("p ~ x", data, method="bayes").table
    assert (abs(estimate - table["estimate"]) < 0.03 * se).all()
    np.testing.assert_allclose(table["se"], se, rtol=0.03)
    np.testing.assert_allclose(p @ each.sf(table["upper"]), 0.025, atol=0.003)


@pytest.mark.parametrize(
    ("k", "n"),
    [([0, 0, 0], 50), ([50, 50], 50), ([0, 1, 0, 1], 1), ([3], 9), ([0, 9, 0, 9], 9)],
)
def test_counts_that_defeat_maximum_likelihood(k, n):
    table = fit_to(k, n).table
    assert (table["lower"] >= 0).all() and (table["upper"] <= 1).all()
    assert (table["lower"] < table["estimate"]).all() and (table["se"] > 1e-3).all()
    mirrored = fit_to(n - np.array(k), n).table
    np.testing.assert_allclose(mirrored["estimate"], 1 - table["estimate"], atol=1e-3)


def test_enormous_areas_keep_their_own_rates():
    n = np.array([1e12, 3e11, 1e9, 5e10])
    table = fit_to(np.round(n * [0.1, 0.2, 0.15, 0.3]), n).table
    np.testing.assert_allclose(table["estimate"], table["direct"], rtol=1e-6)
    np.testing.assert_allclose(table["se"], table["direct_se"], rtol=1e-4)


def test_draws_of_the_prior_belong_with_those_of_the_rates():
    k, n = TABLES["spread"]
    fit = fit_to(k, n)
    a, b = fit.param_draws(5000, seed=3).to_numpy().T
    place = stats.beta.cdf(fit.draws(5000, seed=3)[0], a + k[0], b + n[0] - k[0])
    assert stats.kstest(place, "uniform").pvalue > 0.01
    assert np.median(a + b) == pytest.approx(fit.params.sum(), rel=0.08)


@pytest.mark.parametrize("method", ["ml", "moments"])
def test_a_doubtful_prior_gets_a_warning_and_a_firm_one_does_not(method):
    with pytest.warns(sl.ShrinkageWarning, match="much too short.*default method"):
        fit_to([4, 9, 5, 11, 4, 7], 30, method=method)
    rng = np.random.default_rng(0)
    assert not fit_to(
        rng.binomial(200, rng.beta(20, 80, 300)), 200, method=method
    ).notes


def survey(rng, truth, sizes):
    area = np.repeat(range(len(truth)), rng.integers(*sizes, len(truth)))
    people = pd.DataFrame({"area": area, "poor": rng.binomial(1, truth[area])})
    return sl.direct_estimates(people, "poor", by="area")


@pytest.mark.filterwarnings("ignore:.*no spread")
@pytest.mark.parametrize("sizes", [(5, 40), (30, 100)])
def test_survey_proportions_are_unbiased_and_cover(sizes):
    rng, rows = np.random.default_rng(0), []
    for _ in range(40):
        truth = rng.beta(2, 14, 40)
        direct = survey(rng, truth, sizes)
        table = sl.proportions("direct ~ 1", direct).table
        assert (table["lower"] > 0).all() and (table["upper"] < 1).all()
        covered = (table["lower"] < truth) & (truth < table["upper"])
        rows.append([covered.mean(), table["estimate"].mean() / truth.mean() - 1])
    coverage, bias = np.mean(rows, axis=0)
    assert coverage >= 0.92 and abs(bias) < 0.03


@pytest.mark.filterwarnings("ignore:.*no spread")
def test_proportions_with_a_covariate_and_areas_with_no_sample():
    rng, hits, slopes = np.random.default_rng(1), [], []
    for _ in range(20):
        x = pd.DataFrame({"x": rng.normal(size=70)}).rename_axis("area")
        truth = special.expit(rng.normal(-2 + 0.7 * x["x"], 0.4))
        fit = sl.proportions("direct ~ x", survey(rng, truth[:40], (10, 60)).join(x))
        found = fit.predict(x)
        hits.append((found["lower"] < truth) & (truth < found["upper"]))
        slopes.append(fit.params["x"])
    assert np.mean(hits, 0)[:40].mean() > 0.9 and np.mean(hits, 0)[40:].mean() > 0.9
    assert np.mean(slopes) == pytest.approx(0.7, abs=0.1)


def test_percentages_are_refused():
    data = pd.DataFrame({"p": [12.0, 0.5, 30], "n_eff": 20}, index=list("abc"))
    with pytest.raises(ValueError, match=r"per=100.* 'a', 'c'"):
        sl.proportions("p ~ 1", data)
