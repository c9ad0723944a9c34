import math
import pickle
import warnings
from decimal import Decimal, localcontext

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, special, stats

import shrinkage_lessons as sl
from shrinkage_lessons._core.families import BETA


def fit(k, n, **options):
    data = pd.DataFrame({"k": k, "n": n}).rename(index="area {}".format)
    return sl.beta_binomial(data, count="k", size="n", **{"method": "ml"} | options)


def quiet_fit(k, n, **options):
    with warnings.catch_warnings(action="ignore", category=sl.ShrinkageWarning):
        return fit(k, n, **options)


def simulated(m=200, seed=1):
    rng = np.random.default_rng(seed)
    n = rng.integers(20, 400, m)
    truth = rng.beta(4, 60, m)
    return rng.binomial(n, truth), n, truth


def search(loglik, start=(4, 60)):
    """Maximise a function of (alpha, beta) by a route that the package does not use."""
    found = optimize.minimize(
        lambda x: -loglik(*np.exp(x)),
        np.log(start),
        method="Nelder-Mead",
        options={"xatol": 1e-7, "fatol": 1e-10},
    )
    return np.exp(found.x), -found.fun


@st.composite
def tables(draw, largest=10**9):
    sizes = st.one_of(st.integers(1, 5), st.integers(1, 500), st.integers(1, largest))
    n = draw(st.lists(sizes, min_size=2, max_size=8))
    return [draw(st.integers(0, size)) for size in n], n


def test_rat_tumours_give_the_published_prior(real_file):
    rats = pd.read_csv(real_file("peers/rats.csv"))
    result = sl.beta_binomial(
        rats, count="y", size="n", method="ml", prior_from=rats.index < 70
    )
    assert result.params.tolist() == pytest.approx([2.30477, 14.0797], rel=1e-5)
    last = result.table["estimate"].iloc[-1]
    assert last == pytest.approx((2.30477 + 4) / (2.30477 + 14.0797 + 14), rel=1e-5)


@pytest.mark.parametrize(
    ("k", "n", "a", "b"),
    [
        (0, 1, 1, 1),
        (7, 7, 2, 31),
        (19, 1054, 5, 917),
        (0, 10**9, 3, 10**9),
        (40, 10**9, 50, 10**9),
        (3, 50, 10**14, 10**15),
    ],
)
def test_log_probability_matches_exact_arithmetic(k, n, a, b):
    # For whole a and b, every gamma function cancels down to a short product.
    if n < 2000:
        top = math.perm(a + k - 1, k) * math.perm(b + n - k - 1, n - k)
        bottom = math.perm(a + b + n - 1, n)
    else:
        top = math.perm(a + k - 1, k) * math.perm(a + b - 1, a)
        bottom = math.perm(a + b + n - 1, a + k)
    with localcontext(prec=50):
        exact = float((Decimal(math.comb(n, k) * top) / Decimal(bottom)).ln())
    found = BETA.log_pmf(np.array([float(k)]), np.array([float(n)]), float(a), float(b))
    assert found[0] == pytest.approx(exact, abs=1e-11)


def test_ml_and_its_errors_match_a_plain_search():
    k, n, _ = simulated()

    def loglik(a, b):
        return stats.betabinom.logpmf(k, n, a, b).sum()

    best, height = search(loglik)
    result = fit(k, n)
    assert result.params.to_numpy() == pytest.approx(best, rel=1e-5)
    assert result.loglik == pytest.approx(height)
    steps = np.diag(best * 1e-3)
    curvature = [
        [
            loglik(*best + u + v)
            - loglik(*best + u - v)
            - loglik(*best - u + v)
            + loglik(*best - u - v)
            for u in steps
        ]
        for v in steps
    ] / np.outer(2e-3 * best, 2e-3 * best)
    errors = np.sqrt(np.diag(np.linalg.inv(-curvature)))
    assert result.params_se.to_numpy() == pytest.approx(errors, rel=1e-3)


def test_moment_prior_has_the_moments_of_the_rates():
    k, n, _ = simulated()
    prior = stats.beta(*fit(k, n, method="moments").params)
    assert prior.stats() == pytest.approx([np.mean(k / n), np.var(k / n, ddof=1)])


def test_a_given_prior_yields_the_conjugate_posterior():
    result = fit([3], [40], prior=(2, 18), level=0.8)
    row, exact = result.table.iloc[0], stats.beta(5, 55)
    assert [row.estimate, row.se] == pytest.approx([exact.mean(), exact.std()])
    assert [row.lower, row.upper] == pytest.approx(exact.interval(0.8))
    assert [row.direct, row.pooled, row.shrinkage] == pytest.approx([0.075, 0.1, 1 / 3])
    assert result._posterior.above(np.array([0.1])) == pytest.approx(exact.sf(0.1))


def test_intervals_cover_simulated_truth_and_estimates_beat_the_direct_ones():
    k, n, truth = simulated(4000)
    t = fit(k, n).table
    assert np.mean((t.lower < truth) & (truth < t.upper)) == pytest.approx(0.95, 0.012)
    assert ((t.estimate - truth) ** 2).sum() < 0.8 * ((t.direct - truth) ** 2).sum()


def test_a_prior_from_a_subset_is_applied_to_all():
    k, n, _ = simulated()
    data = pd.DataFrame({"k": k, "n": n, "big": n > 200}).rename_axis("area")
    expected = fit(k, n, prior=fit(k[n > 200], n[n > 200]).params).table.to_numpy()
    for marks in ("big", data["big"][::-1], list(n > 200)):
        result = sl.beta_binomial(
            data, count="k", size="n", method="ml", prior_from=marks
        )
        assert result.table.to_numpy() == pytest.approx(expected)


@pytest.mark.parametrize("least", [0, 1])
def test_censored_fit_matches_a_plain_search(least):
    k, n, _ = simulated()
    hidden = (least <= k) & (k <= 4)

    def loglik(a, b):
        blank = stats.betabinom.pmf(np.arange(least, 5)[:, None], n[hidden], a, b)
        shown = stats.betabinom.logpmf(k[~hidden], n[~hidden], a, b)
        return np.log(blank.sum(axis=0)).sum() + shown.sum()

    result = fit(np.where(hidden, np.nan, k), n, suppressed=(least, 4))
    best, height = search(loglik)
    assert result.params.to_numpy() == pytest.approx(best, rel=1e-5)
    assert result.loglik == pytest.approx(height)
    assert result.table["direct"].isna().tolist() == hidden.tolist()


def test_allowing_for_suppression_removes_its_bias():
    k, n, truth = simulated(3000)
    published = np.where(k < 5, np.nan, k)
    with pytest.raises(ValueError, match=r"suppressed=\(0, 4\).*suppressed=False"):
        fit(published, n)
    naive = fit(published, n, suppressed=False).table["pooled"].iloc[0]
    censored = fit(published, n, suppressed=(0, 4)).table["pooled"].iloc[0]
    assert abs(censored - truth.mean()) < 0.001 < 0.005 < naive - truth.mean()


@pytest.mark.parametrize("n", [3, 100])
def test_a_suppressed_areas_posterior_matches_integration(n):
    def area(power, upto=1):
        def density(x):
            return x**power * stats.beta.pdf(x, 4, 60) * special.bdtr(min(4, n), n, x)

        return integrate.quad(density, 0, upto)[0]

    result = fit([np.nan, 9], [n, 50], prior=(4, 60), suppressed=(0, 4))
    row, mean = result.table.iloc[0], area(1) / area(0)
    assert row.estimate == pytest.approx(mean)
    assert row.se == pytest.approx(np.sqrt(area(2) / area(0) - mean**2))
    assert area(0, row.lower) / area(0) == pytest.approx(0.025)
    assert area(0, row.upper) / area(0) == pytest.approx(0.975)
    draws = result.draws(40_000, seed=1)
    assert draws.mean().tolist() == pytest.approx([mean, 13 / 114], rel=0.01)
    assert draws.std().tolist() == pytest.approx(result.table["se"].tolist(), rel=0.02)


def test_a_published_count_inside_the_suppressed_range_is_queried():
    with pytest.warns(sl.ShrinkageWarning, match="shows one for 'area 0'"):
        fit([0, np.nan], 50, prior=(1, 9), suppressed=(0, 4))


@pytest.mark.parametrize("method", ["ml", "moments"])
@pytest.mark.parametrize(
    ("k", "n", "rate"),
    [
        ([10, 11, 9, 10], 100, 0.1),
        ([10**8, 10**8 + 5, 10**8 - 5], 10**9, 0.1),
        ([0, 0, 0, 0], 25, 0.005),
        ([25, 25, 25, 25], 25, 0.995),
    ],
)
def test_complete_pooling_is_said_plainly(method, k, n, rate):
    with pytest.warns(sl.ShrinkageWarning, match="pooling is complete"):
        result = fit(k, n, method=method)
    table = result.table
    assert table["estimate"].to_numpy() == pytest.approx(rate)
    assert (table["shrinkage"] == 1).all() and len(result.notes) == 1
    pooled_se = np.sqrt(rate * (1 - rate) / (len(k) * n))
    assert table["se"].to_numpy() == pytest.approx(pooled_se, rel=0.01)


@pytest.mark.parametrize(
    ("k", "n", "method", "message"),
    [
        ([0, 1, 1, 0], 1, "ml", "pooling is complete"),
        ([0, 9, 0, 9], 9, "ml", "at 0 or 1"),
        ([0, 9, 0, 9], 9, "moments", "at 0 or 1"),
        ([484, 516], 1000, "ml", "much too short"),
    ],
)
def test_other_edges_are_explained(k, n, method, message):
    with pytest.warns(sl.ShrinkageWarning, match=message):
        table = fit(k, n, method=method).table
    assert (table["upper"] - table["lower"] > 0.005).all()


@pytest.mark.filterwarnings("ignore:The prior is so")
def test_one_tiny_area_defeats_moments_but_not_ml():
    k, n = [1, 100, 1100, 10_100], [1, 10**4, 10**5, 10**6]
    with pytest.warns(sl.ShrinkageWarning, match="no beta prior has"):
        fit(k, n, method="moments")
    assert fit(k, n).table["estimate"].between(0.01, 0.011).all()


@pytest.mark.filterwarnings("ignore:The prior is so")
def test_pooling_is_not_put_down_to_chance_when_the_rates_differ():
    k, n = np.array([10**7, 5, 4, 0]), np.array([10**9, 100, 100, 100])
    assert stats.chi2_contingency([k, n - k]).pvalue < 1e-4
    with pytest.warns(sl.ShrinkageWarning, match="may dwarf the rest"):
        fit(k, n)
    assert (fit(k, n, prior_from=n < 10**9).table["shrinkage"] < 1).all()


@pytest.mark.parametrize("strength", [20, 1e5, 1e9])
def test_the_prior_is_recovered_from_sizes_of_a_billion(strength):
    rng = np.random.default_rng(2)
    k = rng.binomial(10**9, rng.beta(0.3 * strength, 0.7 * strength, 1000))
    result = fit(k, 10**9)
    assert result.params.sum() == pytest.approx(strength, rel=0.2)
    assert (abs(result.params / strength - [0.3, 0.7]) < 0.15).all()
    assert (result.params_se / result.params).between(0.03, 0.12).all()
    t = result.table
    assert (t.upper - t.lower).to_numpy() == pytest.approx(3.919928 * t.se, rel=1e-4)


@given(tables(), st.sampled_from(["ml", "moments"]))
def test_any_table_gives_finite_estimates_between_direct_and_pooled(table, method):
    result = quiet_fit(*table, method=method)
    t = result.table
    assert np.isfinite(t).all(axis=None) and np.isfinite(result.params).all()
    assert ((t.lower >= 0) & (t.lower <= t.upper) & (t.upper <= 1)).all()
    blend = (1 - t.shrinkage) * t.direct + t.shrinkage * t.pooled
    assert t.estimate.to_numpy() == pytest.approx(blend.to_numpy())


@given(tables(largest=10**5))
def test_no_prior_on_a_grid_is_likelier_than_the_fitted_one(table):
    k, n = np.array(table)
    mean = special.expit(np.linspace(-9, 9, 60))[:, None, None]
    strength = np.geomspace(0.01, 1e6, 40)[:, None]
    grid = stats.betabinom.logpmf(k, n, mean * strength, (1 - mean) * strength)
    loglik = quiet_fit(k, n).loglik
    assert loglik is None or loglik > grid.sum(axis=-1).max() - 1e-6


@given(tables())
def test_swapping_events_for_non_events_and_reversing_rows_mirrors_the_fit(table):
    k, n = np.array(table)
    mirrored = quiet_fit((n - k)[::-1], n[::-1]).table["estimate"].to_numpy()[::-1]
    estimate = quiet_fit(k, n).table["estimate"].to_numpy()
    assert estimate == pytest.approx(1 - mirrored, abs=1e-5)


def test_predict_matches_by_label_and_survives_pickling():
    data = pd.DataFrame({"town": ["a", "b"], "k": ["1", "9"], "n": [10, 30]})
    before = data.copy()
    result = sl.beta_binomial(data, count="k", size="n", area="town", prior=(2, 8))
    new = pickle.loads(pickle.dumps(result)).predict(pd.DataFrame({"town": ["z", "b"]}))
    assert new["estimate"].to_dict() == pytest.approx({"z": 0.2, "b": 11 / 40})
    assert new.loc["z", "upper"] == pytest.approx(stats.beta.ppf(0.975, 2, 8))
    pd.testing.assert_frame_equal(data, before)


@pytest.mark.parametrize(
    ("k", "n", "options", "message"),
    [
        ([1, 11], 10, {}, "'k' is greater than 'n' for 'area 1'"),
        ([-1, 1], 10, {}, "'k' is negative for 'area 0'"),
        ([1, 0.3], 10, {}, "'k' is not a whole number for 'area 1'"),
        ([1, 1], [5, 0], {}, "'n' is not positive for 'area 1'"),
        ([1, 0], [5, 1e15], {}, "largest size allowed, for 'area 1'"),
        ([1, "<5"], 10, {}, "not a number .* for 'area 1'"),
        ([1], 10, {}, "prior=.*at least 2"),
        ([np.nan] * 3, 10, {"suppressed": (0, 4)}, "prior=.*at least 2"),
        ([np.nan, 7], [1, 9], {"suppressed": (2, 4)}, "'n' is less than"),
        ([np.nan, 5, 9], 10, {"suppressed": (0, 4), "method": "moments"}, "'ml'"),
        ([1, 2], 10, {"suppressed": 5}, r"like \(0, 4\)"),
        ([1, 2], 10, {"suppressed": (4, 0)}, r"like \(0, 4\)"),
        ([1, 2], 10, {"prior": (0, 1)}, "two positive numbers"),
        ([1, 2], 10, {"prior": "flat"}, "two positive numbers"),
        ([1, 2], 10, {"prior": (1, 1), "prior_from": [True, True]}, "not both"),
        ([1, 2], 10, {"prior_from": [True]}, "each of the 2 areas"),
        ([1, 2], 10, {"prior_from": "n"}, "neither True nor False"),
        ([1, 2], 10, {"method": "reml"}, "method must be"),
        ([1, 2], 10, {"level": 95}, "level must"),
    ],
)
def test_bad_input_is_refused(k, n, options, message):
    with pytest.raises(ValueError, match=message):
        fit(k, n, **options)
