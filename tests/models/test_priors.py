"""Each richer prior, tested by what it promises. Random data here are simulated."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, special, stats

import shrinkage_lessons as sl
from shrinkage_lessons._core.families import BETA
from shrinkage_lessons._core.mixture import Mixture

KN = {"count": "k", "size": "n"}
HIDDEN = {**KN, "suppressed": (0, 4)}
YEARLY = {**KN, "area": "town", "time": "year"}
SUMMARY = ["estimate", "se", "lower", "upper"]


def observe(rng, truth, sizes=(50, 400)):
    n = rng.integers(*sizes, len(truth))
    return pd.DataFrame({"k": rng.binomial(n, truth), "n": n, "truth": truth})


def two_kinds(areas, seed=0):
    rng = np.random.default_rng(seed)
    high = rng.random(areas) < 0.3
    truth = rng.beta(np.where(high, 50, 20), np.where(high, 150, 380))
    return observe(rng, truth).assign(high=high)


def grouped(groups, each, tau=0.5, seed=0):
    rng = np.random.default_rng(seed)
    mean = np.repeat(special.expit(rng.normal(-2.5, tau, groups)), each)
    data = observe(rng, rng.beta(150 * mean, 150 * (1 - mean)))
    return data.assign(group=np.repeat(np.arange(groups), each), mean=mean)


def hide(data):
    return data.assign(k=data["k"].where(data["k"] > 4))


def chance(k, n, a, b):
    """SciPy's probability of a count, or of one below five where it is missing."""
    blank = sum(stats.betabinom.pmf(value, n, a, b) for value in range(5))
    return np.where(np.isnan(k), blank, stats.betabinom.pmf(np.nan_to_num(k), n, a, b))


def error(fit, data):
    return ((fit.table["estimate"] - data["truth"]) ** 2).mean()


def coverage(table, truth):
    return ((table["lower"] < truth) & (truth < table["upper"])).mean()


FITTERS = {
    "mixture": sl.priors.mixture,
    "npmle": sl.priors.npmle,
    "by_group": lambda data, **options: sl.priors.by_group(
        data, group="group", **options
    ),
    "over_time": lambda data, **options: sl.priors.over_time(
        data, time="year", discount=0.5, **options
    ),
}


def towns():
    data = hide(two_kinds(80, seed=3))
    group = data["high"] * 3 + data.index % 3
    return data.assign(town=[f"t{i}" for i in data.index], group=group, year=1)


@pytest.fixture(scope="module", params=FITTERS)
def case(request):
    fitter = FITTERS[request.param]
    return fitter, fitter(towns(), area="town", **HIDDEN)


# Mixtures


def test_a_known_mixture_is_recovered():
    data = two_kinds(1200)
    fit = sl.priors.mixture(hide(data), **HIDDEN)
    found = sl.priors.components(fit)
    assert found["weight"].tolist() == pytest.approx([0.7, 0.3], abs=0.03)
    assert found["mean"].tolist() == pytest.approx([0.05, 0.25], rel=0.03)
    assert found["sd"].tolist() == pytest.approx([0.0109, 0.0305], rel=0.15)
    assert ((fit.table["component_2"] > 0.5) == data["high"]).mean() > 0.98
    assert coverage(fit.table, data["truth"]) == pytest.approx(0.95, abs=0.02)
    assert error(fit, data) < 0.65 * error(sl.beta_binomial(data, **KN), data)


def test_the_mixture_is_a_peak_of_scipys_likelihood():
    data = towns()
    fit = sl.priors.mixture(data, **HIDDEN)
    k, n = data[["k"]].to_numpy(), data[["n"]].to_numpy()

    def misfit(logs):
        weight, a, b = np.exp(logs).reshape(2, 3).T
        return -np.log(chance(k, n, a, b) @ weight / weight.sum()).sum()

    start = np.log(fit.params.to_numpy())
    assert -misfit(start) == pytest.approx(fit.loglik)
    assert -optimize.minimize(misfit, start).fun < fit.loglik + 1e-5


def test_a_needless_mixture_says_so():
    rng = np.random.default_rng(1)
    with pytest.warns(sl.ShrinkageWarning) as caught:
        fit = sl.priors.mixture(observe(rng, rng.beta(5, 45, 150)), **KN)
    assert "may mean nothing" in str(caught[0].message) == fit.notes[0]


@given(seed=st.integers(0, 999), probability=st.floats(0.001, 0.999))
def test_quantiles_of_a_blend_invert_its_distribution(seed, probability):
    rng = np.random.default_rng(seed)
    a, b = 10 ** rng.uniform(-0.3, 6, (2, 10, 4))
    weight = rng.dirichlet(np.full(4, 0.3), 10)
    found = Mixture(BETA, a.T, b.T, weight.T).quantile(probability)
    below = (weight * stats.beta.cdf(found[:, None], a, b)).sum(axis=1)
    assert below == pytest.approx(probability, abs=1e-3)


# Groups


def test_group_likelihood_and_estimates_match_direct_integration():
    data = hide(grouped(6, 5, seed=2))
    fit = sl.priors.by_group(data, group="group", method="ml", **HIDDEN)
    centre, tau2, strength = fit.params
    odds = np.linspace(-6, 1, 701)[:, None]
    a, b = strength * special.expit(odds), strength * special.expit(-odds)
    total = 0
    for name, rows in data.groupby("group"):
        k, n = rows["k"].to_numpy(), rows["n"].to_numpy()
        curve = (
            chance(k, n, a, b).prod(1) * stats.norm.pdf(odds, centre, tau2**0.5).T[0]
        )
        total += np.log(integrate.trapezoid(curve, odds[:, 0]))
        share, shown = curve / curve.sum(), ~np.isnan(k)
        assert fit.table["estimate"][rows.index[shown]].tolist() == pytest.approx(
            (share @ ((a + k) / (strength + n)))[shown]
        )
        ends = np.interp([0.025, 0.975], share.cumsum() - share / 2, a[:, 0] / strength)
        effect = fit.effects["group"].loc[name]
        assert effect[["lower", "upper"]].tolist() == pytest.approx(ends, rel=0.02)
    assert data["k"].isna().any()
    assert fit.loglik == pytest.approx(total)


def test_known_groups_are_recovered():
    data = grouped(100, 8)
    fit = sl.priors.by_group(data, group="group", **KN)
    assert fit.params["Intercept"] == pytest.approx(-2.5, abs=0.12)
    assert fit.params[["tau2", "strength"]].tolist() == pytest.approx(
        [0.25, 150], rel=0.2
    )
    assert coverage(fit.table, data["truth"]) == pytest.approx(0.95, abs=0.025)
    assert coverage(fit.effects["group"], data.groupby("group")["mean"].first()) > 0.89
    assert error(fit, data) < 0.85 * error(sl.beta_binomial(data, **KN), data)


def test_identical_groups_give_the_single_prior():
    one = two_kinds(12)
    data = pd.concat([one.assign(group=name) for name in "abcde"], ignore_index=True)
    with pytest.warns(sl.ShrinkageWarning, match="pooling is complete"):
        fit = sl.priors.by_group(data, group="group", method="ml", **KN)
    single = sl.beta_binomial(data, method="ml", **KN)
    pd.testing.assert_frame_equal(fit.table, single.table, rtol=1e-3)
    assert fit.loglik == pytest.approx(single.loglik)


def test_a_new_area_gets_its_groups_prior():
    fit = sl.priors.by_group(grouped(8, 10), group="group", method="ml", **KN)
    new = fit.predict(pd.DataFrame({"group": [3, 99]}, index=[1000, 1001]))
    assert new["estimate"][1000] == pytest.approx(fit.effects["group"]["estimate"][3])
    centre, tau2, _ = fit.params
    overall = stats.norm(centre, tau2**0.5).expect(special.expit)
    assert new["estimate"][1001] == pytest.approx(overall)
    with pytest.raises(ValueError, match="'group' is missing for 1000"):
        fit.predict(pd.DataFrame({"group": [None]}, index=[1000]))


@pytest.mark.parametrize(
    ("group", "message"),
    [(1, "two groups"), (range(20), "more than one area"), (None, "20 in 'group'")],
)
def test_useless_groups_are_refused(group, message):
    with pytest.raises(ValueError, match=message):
        sl.priors.by_group(grouped(4, 5).assign(group=group), group="group", **KN)


# Time


def panel(renewal, areas=600, years=5, seed=0):
    """Each year, this share of the towns draws a fresh true rate."""
    rng = np.random.default_rng(seed)
    truth, tables = rng.beta(5, 45, areas), []
    for year in range(years):
        truth = np.where(rng.random(areas) < renewal, rng.beta(5, 45, areas), truth)
        tables.append(observe(rng, truth, (20, 80)).assign(year=year))
    return pd.concat(tables).rename_axis("town")


def test_no_memory_is_the_latest_year_and_full_memory_is_the_total():
    data = panel(0, areas=60)
    forgetful = sl.priors.over_time(hide(data), **YEARLY | HIDDEN, discount=0)
    latest = sl.beta_binomial(hide(data).query("year == 4"), **HIDDEN)
    assert np.allclose(forgetful.table[SUMMARY], latest.table[SUMMARY])
    full = sl.priors.over_time(data, **YEARLY, discount=1, prior=(5, 45))
    total = sl.beta_binomial(data.groupby("town").sum(), **KN, prior=(5, 45))
    assert np.allclose(full.table[SUMMARY], total.table[SUMMARY])


@given(discount=st.floats(0, 1), seed=st.integers(0, 99))
def test_each_count_is_discounted_by_its_age_even_across_gaps(discount, seed):
    data = panel(0, areas=12, years=4).sample(frac=0.8, random_state=seed)
    fit = sl.priors.over_time(data, **YEARLY, discount=discount, prior=(5, 45))
    sums = data[["k", "n"]].mul(discount ** (3 - data["year"]), axis=0)
    k, n = sums.groupby("town", sort=False).sum().to_numpy().T
    assert np.allclose(fit.table["estimate"], (5 + k) / (50 + n))
    assert np.allclose(fit.table["upper"], stats.beta.ppf(0.975, 5 + k, 45 + n - k))
    assert fit.table["direct"].count() == (data["year"] == 3).sum()


@pytest.mark.parametrize(("renewal", "best"), [(0, 1), (0.2, 0.5), (1, 0)])
def test_the_best_discount_follows_how_fast_the_truth_changes(renewal, best):
    data = panel(renewal)
    errors = {
        d: error(sl.priors.over_time(data, **YEARLY, discount=d), data[-600:])
        for d in (0, 0.5, 1)
    }
    assert min(errors, key=errors.get) == best


def test_carrying_blanks_forward_is_close_to_exact():
    data = pd.DataFrame({"town": "a", "year": range(4), "k": [None, 6, None, None]})
    options = YEARLY | HIDDEN | {"discount": 1, "prior": (5, 45)}
    fit = sl.priors.over_time(data.assign(n=50), **options)
    rate = np.linspace(0, 1, 2001)
    exact = stats.beta.pdf(rate, 11, 89) * stats.binom.cdf(4, 50, rate) ** 3
    mean = np.average(rate, weights=exact)
    sd = np.average((rate - mean) ** 2, weights=exact) ** 0.5
    assert fit.table.loc["a", SUMMARY[:2]].tolist() == pytest.approx(
        [mean, sd], rel=0.02
    )


def test_periods_follow_their_own_order():
    data = panel(0.3, areas=30, years=3)
    fit = sl.priors.over_time(data, **YEARLY, discount=0.5)
    seasons = ["spring", "summer", "autumn"]
    for year in (
        (data["year"] + 9).astype(str),
        pd.to_datetime(data["year"], unit="D"),
        pd.Categorical.from_codes(data["year"], seasons, ordered=True),
    ):
        again = sl.priors.over_time(data.assign(year=year), **YEARLY, discount=0.5)
        pd.testing.assert_frame_equal(again.table, fit.table)


def test_bad_histories_are_refused():
    data = panel(0, areas=10, years=2)
    for table, discount, message in [
        (data, 1.5, "from 0 to 1"),
        (data, np.nan, "from 0 to 1"),
        (data.assign(year=1), 0.5, "repeats"),
        (data.assign(year=["May"] * 10 + ["June"] * 10), 0.5, "not a number"),
    ]:
        with pytest.raises(ValueError, match=message):
            sl.priors.over_time(table, **YEARLY, discount=discount)


# The nonparametric prior


@given(seed=st.integers(0, 999), areas=st.integers(10, 300))
def test_no_rate_on_the_grid_could_raise_the_npmles_likelihood(seed, areas):
    data = two_kinds(areas, seed)
    with warnings.catch_warnings(action="ignore", category=sl.ShrinkageWarning):
        fit = sl.priors.npmle(data, **KN, points=100)
    prior = sl.priors.components(fit)
    k, n = data[["k"]].to_numpy(), data[["n"]].to_numpy()
    fitted = stats.binom.pmf(k, n, prior["mean"]) @ prior["weight"]
    ends = np.arcsin(np.sqrt([(k / n).min(), (k / n).max()]))
    grid = np.sin(np.linspace(*ends, 100)) ** 2
    assert (stats.binom.pmf(k, n, grid).T / fitted).mean(axis=1).max() < 1 + 1e-6
    assert prior["weight"].sum() == pytest.approx(1)
    assert fit.loglik == pytest.approx(np.log(fitted).sum())
    assert len(prior) <= 30


def test_the_npmle_outfits_the_mixture_and_learns_nearly_as_much():
    data = two_kinds(1000)
    free, two = (f(hide(data), **HIDDEN) for f in (sl.priors.npmle, sl.priors.mixture))
    assert two.loglik < free.loglik < two.loglik + 15
    assert error(free, data) < 1.1 * error(two, data)


@pytest.mark.filterwarnings("ignore:The figure for")
def test_the_normal_npmle_finds_sparse_signals_in_any_units():
    rng = np.random.default_rng(0)
    truth = np.repeat([0.0, 5.0], [900, 100])
    data = pd.DataFrame({"y": rng.normal(truth), "se": 1.0, "truth": truth})
    fit = sl.priors.npmle_normal(data, direct="y", se="se")
    prior = sl.priors.components(fit)
    assert prior["weight"][prior["mean"] > 2.5].sum() == pytest.approx(0.1, abs=0.01)
    assert error(fit, data) < 0.2 * error(sl.james_stein(data["y"], se=1), data)
    tiny = sl.priors.npmle_normal(data * 1e-12, direct="y", se="se")
    assert np.allclose(1e12 * tiny.table["estimate"], fit.table["estimate"], atol=1e-4)


@pytest.mark.filterwarnings("ignore::shrinkage_lessons.ShrinkageWarning")
def test_the_smoothing_is_the_most_that_a_likelihood_ratio_test_allows():
    """With alike estimates the log likelihood is ``-m log(1 + width**2) / 2``."""
    data = pd.DataFrame({"y": np.linspace(5, 5.001, 20), "se": 1.0})
    fit = sl.priors.npmle_normal(data, direct="y", se="se")
    width = fit.predict(pd.DataFrame(index=["new"]))["se"].item()
    assert 20 * np.log1p(width**2) == pytest.approx(stats.chi2.ppf(0.95, 1), rel=0.04)


@pytest.mark.filterwarnings("ignore::shrinkage_lessons.ShrinkageWarning")
def test_smoothing_does_not_spread_a_cluster_over_a_threshold():
    rng, wrong = np.random.default_rng(0), []
    truth = np.where(np.arange(85) % 5 == 0, 0.7, -0.1)
    for _ in range(40):
        se = 0.8 / np.sqrt(np.ceil(rng.lognormal(1.6, 1.1, 85)))
        data = pd.DataFrame({"y": rng.normal(truth, se), "se": se})
        fit = sl.priors.npmle_normal(data, direct="y", se="se")
        listed = sl.decisions.discoveries(fit, 0.0, fdr=0.1).index
        wrong.append((truth[listed] < 0).sum() / max(len(listed), 1))
    assert np.mean(wrong) < 0.17


@pytest.mark.parametrize(
    ("y", "se", "message"),
    [([1, 1.2, 0.9], 1, "pooling is complete"), ([0, 1, 900], 0.1, "too coarse")],
)
def test_the_npmle_warns_of_its_limits(y, se, message):
    with pytest.warns(sl.ShrinkageWarning, match=message):
        sl.priors.npmle_normal(pd.DataFrame({"y": y, "se": se}), direct="y", se="se")


# What every Fit promises


def test_draws_tail_areas_and_table_tell_one_story(case):
    _, fit = case
    draws, table = fit.draws(4000, seed=0), fit.table
    errors = draws - table["estimate"]
    if fit.model != "Nonparametric":  # whose draws come from the prior once smoothed
        assert (errors.mean().abs() < 0.08 * table["se"] + 1e-4).all()
    ratio = (errors**2).mean() ** 0.5 / table["se"]
    assert ratio.median() == pytest.approx(1, abs=0.02)
    assert (draws < table["lower"]).mean().max() < 0.037
    assert (draws > table["upper"]).mean().max() < 0.037
    above = fit._posterior.above(np.full(len(table), 0.055))
    assert np.allclose(above, (draws > 0.055).mean(), atol=0.035)


def test_shrinkage_is_the_weight_on_the_pooled_value(case):
    _, fit = case
    t = fit.table.dropna(subset="direct")
    if fit.model == "Nonparametric":
        assert t["shrinkage"].isna().all()
    else:
        blend = t["direct"] + t["shrinkage"] * (t["pooled"] - t["direct"])
        assert np.allclose(blend, t["estimate"])


def test_predict_matches_by_label_after_pickling(case):
    fit = pickle.loads(pickle.dumps(case[1]))
    new = fit.predict(pd.DataFrame({"town": ["t7", "new"], "group": [None, 99]}))
    assert new.loc["t7"].tolist() == fit.table.loc["t7", SUMMARY].tolist()
    assert new.loc["new", "se"] > fit.table["se"].max()
    assert fit.model in repr(fit)


def test_row_order_changes_nothing_and_the_table_is_untouched(case):
    fitter, fit = case
    data = towns()[::-1]
    again = fitter(data, area="town", **HIDDEN)
    pd.testing.assert_frame_equal(again.table[::-1], fit.table, rtol=1e-3, atol=1e-6)
    pd.testing.assert_frame_equal(data, towns()[::-1])


def test_bad_counts_are_refused(case):
    fitter, _ = case
    with pytest.raises(ValueError, match="'k' is negative for"):
        fitter(towns().assign(k=-1), area="town", **KN)
    with pytest.raises(ValueError, match=r"at least|two groups"):
        fitter(towns().dropna()[:1], area="town", **KN)


@pytest.mark.parametrize(
    ("k", "n"),
    [
        ([0] * 8, 50),
        ([50] * 8, 50),
        ([0, 1] * 4, 1),
        ([0, 0, 0, 0, 50, 50, 50, 50], 50),
        (10**9 * np.arange(1, 9), 10**11),
    ],
)
def test_extreme_tables_give_usable_answers(case, k, n):
    data = pd.DataFrame({"town": range(8), "k": k, "n": n, "year": 1})
    with warnings.catch_warnings(action="ignore", category=sl.ShrinkageWarning):
        fit = case[0](data.assign(group=data.index // 2), area="town", **KN)
    t = fit.table[SUMMARY]
    assert ((t >= 0) & (t <= 1 + 1e-12)).all(axis=None)
    assert (t["lower"] <= t["upper"]).all()
    if n > 1:
        assert np.allclose(t["estimate"], fit.table["direct"], atol=0.02)


def test_components_needs_a_fit_that_has_some():
    with pytest.raises(ValueError, match="got a James-Stein fit"):
        sl.priors.components(sl.james_stein([1, 2, 3, 4, 5], se=1))
