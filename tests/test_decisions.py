"""Each decision rule is tested by what it promises, against a known truth."""

import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import shrinkage_lessons as sl
from shrinkage_lessons import decisions
from shrinkage_lessons._core.labels import Areas
from shrinkage_lessons._core.model import Model
from shrinkage_lessons._core.posterior import NormalPosterior
from shrinkage_lessons._core.sampling import Normal

KINDS = ["normal", "log", "bayes", "rates"]
THRESHOLD = {"normal": 0.5, "log": np.exp(0.15), "bayes": 0.5, "rates": 0.25}


def world(kind, rng, m=100):
    """True values drawn from the model's own prior, and a fit that estimates it."""
    if kind == "rates":
        truth, n = rng.beta(4, 16, m), rng.integers(10, 100, m)
        data = pd.DataFrame({"k": rng.binomial(n, truth), "n": n})
        return truth, sl.beta_binomial(data, count="k", size="n")
    truth, se = rng.normal(size=m), rng.uniform(0.4, 1.2, m)
    y = rng.normal(truth, se)
    if kind == "log":
        truth, y = np.exp(0.3 * truth), np.exp(0.3 * y)
        se = 0.3 * se * y
    method = "bayes" if kind == "bayes" else "reml"
    data = pd.DataFrame({"y": y, "se": se})
    return truth, sl.fay_herriot(
        "y ~ 1", data, se="se", log=kind == "log", method=method
    )


@pytest.fixture(scope="module", params=KINDS)
def worlds(request):
    rng = np.random.default_rng(12)
    return request.param, [world(request.param, rng) for _ in range(60)]


@pytest.fixture(scope="module")
def radon():
    return sl.hierarchical_normal("log_radon ~ 1", sl.datasets.radon(), group="county")


class Independent(Model):
    def covariances(self, weights):
        return np.zeros(weights.shape[0])


def normal_fit(mean, sd):
    """A fit whose posteriors are exactly these normal distributions."""
    posterior = NormalPosterior(
        *np.broadcast_arrays(np.array(mean, float), np.square(sd))
    )
    areas, data = (
        Areas(pd.RangeIndex(len(mean)), None),
        Normal(*np.ones((2, len(mean)))),
    )
    words = {"model": "Given", "method": "given", "level": 0.95}
    return sl.Fit._of(
        areas, data, posterior, Independent(), columns={}, params={}, **words
    )


def test_probabilities_are_calibrated(worlds):
    kind, runs = worlds
    p = np.concatenate([decisions.exceedance(f, THRESHOLD[kind]) for _, f in runs])
    above = np.concatenate([truth > THRESHOLD[kind] for truth, _ in runs])
    for band in (p < 0.2, (p >= 0.2) & (p < 0.5), (p >= 0.5) & (p < 0.8), p >= 0.8):
        assert above[band].mean() == pytest.approx(p[band].mean(), abs=0.04)


def test_probabilities_agree_with_the_intervals(worlds):
    fit = worlds[1][0][1]
    assert np.allclose(
        decisions.exceedance(fit, fit.table["upper"][::-1]), 0.025, atol=1.5e-3
    )
    assert np.allclose(
        decisions.exceedance(fit, fit.table["lower"], below=True), 0.025, atol=1.5e-3
    )


def test_a_rate_against_the_beta_distribution():
    data = pd.DataFrame({"k": [0, 3, 40], "n": [10, 10, 100]})
    fit = sl.beta_binomial(data, count="k", size="n", prior=(2, 8))
    expected = stats.beta.sf(0.3, [2, 5, 42], [18, 15, 68])
    assert np.allclose(decisions.exceedance(fit, 0.3), expected)
    assert decisions.exceedance(fit, [-1, 2, 0]).tolist() == [1, 0, 1]


@pytest.mark.parametrize("below", [False, True])
def test_false_discovery_rate_holds_when_truths_come_from_the_model(worlds, below):
    kind, runs = worlds
    shares, claimed = [], []
    for truth, fit in runs:
        listed = decisions.discoveries(fit, THRESHOLD[kind], fdr=0.1, below=below)
        wrong = (truth[listed.index] > THRESHOLD[kind]) == below
        shares.append(wrong.sum() / max(len(listed), 1))
        claimed.append(listed["fdr"].to_numpy().max(initial=0))
    assert max(claimed) <= 0.1
    assert np.mean(claimed) > 0.08
    assert np.mean(shares) == pytest.approx(np.mean(claimed), abs=3 * stats.sem(shares))


def test_false_discovery_rate_fails_when_areas_crowd_just_under_the_line():
    rng = np.random.default_rng(1)
    truth = np.repeat([-0.05, 4], [160, 40])
    fit = sl.james_stein(rng.normal(truth), se=1)
    listed = decisions.discoveries(fit, 0, fdr=0.1)
    assert (truth[listed.index] <= 0).mean() > 0.4


@settings(max_examples=50, derandomize=True, deadline=None)
@given(st.lists(st.integers(-6, 8), min_size=1, max_size=12), st.floats(0.01, 0.6))
def test_the_list_is_the_longest_that_keeps_ties_together(halves, fdr):
    z = np.array(halves) / 2
    allowed = [z >= cut for cut in z if stats.norm.sf(z[z >= cut]).mean() <= fdr]
    expected = max(allowed, key=np.sum, default=np.zeros(len(z), bool))
    listed = decisions.discoveries(normal_fit(z, 1), 0, fdr=fdr)
    assert sorted(listed.index) == np.flatnonzero(expected).tolist()
    assert listed.columns.tolist() == ["probability", "fdr"]


def test_rank_intervals_cover(worlds):
    covered, tops = [], []
    for seed, (truth, fit) in enumerate(worlds[1]):
        table = decisions.ranks(fit, top=10, level=0.8, draws=300, seed=seed)
        true_rank = stats.rankdata(-truth)
        covered.append((table["lower"] <= true_rank) & (true_rank <= table["upper"]))
        assert table["p_top"].sum() == pytest.approx(10)
        likely = table["p_top"] > 0.3
        tops.extend((true_rank[likely] <= 10) - table["p_top"][likely])
    assert 0.79 < np.mean(covered) < 0.84
    assert abs(np.mean(tops)) < 0.05


def test_mean_rank_against_its_closed_form(radon):
    mean, se = radon.table[["estimate", "se"]].to_numpy().T
    beaten = stats.norm.cdf((mean - mean[:, None]) / np.hypot(se, se[:, None]))
    table = decisions.ranks(radon, draws=10_000, seed=1)
    assert np.allclose(table["mean_rank"], 0.5 + beaten.sum(axis=1), atol=0.9)
    assert table["rank"].idxmin() == "Blue Earth"


@pytest.mark.parametrize("batch", [1, 85 * 7, 10**6])
def test_batches_give_what_keeping_every_draw_would(radon, monkeypatch, batch):
    monkeypatch.setattr(decisions, "_BATCH", batch)
    table = decisions.ranks(radon, top=5, draws=400, seed=3)
    rng, size = np.random.default_rng(3), max(batch // 85, 1)
    drawn = [radon.draws(min(size, 400 - i), seed=rng) for i in range(0, 400, size)]
    every = np.sort(stats.rankdata(-np.vstack(drawn), axis=1), axis=0)
    assert np.array_equal(table[["lower", "upper"]].T, every[[9, -10]])
    assert np.allclose(table["mean_rank"], every.mean(axis=0))
    assert np.allclose(table["p_top"], (every <= 5).mean(axis=0))


def test_ranks_of_a_large_fit_need_little_memory(monkeypatch):
    monkeypatch.setattr(decisions, "_BATCH", 100_000)
    fit = normal_fit(np.arange(10_000), 100)
    tracemalloc.start()
    decisions.ranks(fit, draws=1000, seed=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 12e6  # the draws alone would take 80e6 bytes


def test_exact_ties_are_settled_by_lot():
    table = decisions.ranks(normal_fit([1, 1, 1, 0], 0), seed=1)
    assert table["rank"].tolist() == [1, 1, 1, 4]
    assert np.allclose(table["p_top"], [1 / 3, 1 / 3, 1 / 3, 0], atol=0.04)


def test_ranks_among_chosen_areas(radon):
    pair = ["Lac qui Parle", "Blue Earth"]
    mean, se = radon.table.loc[pair, ["estimate", "se"]].to_numpy().T
    table = decisions.ranks(radon, areas=pair, draws=10_000, seed=1)
    assert table["rank"].to_dict() == {"Lac qui Parle": 2, "Blue Earth": 1}
    first = stats.norm.cdf((mean[0] - mean[1]) / np.hypot(*se))
    assert table["p_top"].iloc[0] == pytest.approx(first, abs=0.02)
    alone = decisions.ranks(radon, areas=["Aitkin"], seed=1)
    assert alone.to_numpy().tolist() == [[1, 1, 1, 1, 1]]


def test_areas_left_out_do_not_affect_the_ranks():
    mean, sd = np.arange(6.0), np.arange(1.0, 7.0)
    among = decisions.ranks(normal_fit(mean, sd), areas=[4, 1, 2], seed=1)
    alone = decisions.ranks(normal_fit(mean[[4, 1, 2]], sd[[4, 1, 2]]), seed=1)
    assert np.array_equal(among, alone)


@pytest.mark.filterwarnings("ignore::shrinkage_lessons.ShrinkageWarning")
@pytest.mark.parametrize(
    "prior", ["by_group", "mixture", "npmle", "npmle_normal", "over_time"]
)
def test_every_rule_works_on_a_richer_prior(prior):
    rng, m = np.random.default_rng(13), 200
    group = np.arange(m) % 8
    truth, n = rng.beta(4 + 4 * (group % 2), 20), rng.integers(20, 100, m)
    before, k = rng.binomial(n, truth, (2, m))
    data = pd.DataFrame({"k": np.where(k < 2, np.nan, k), "n": n, "group": group})
    options = {"count": "k", "size": "n", "suppressed": (0, 1)}
    if prior == "by_group":
        options["group"] = "group"
    elif prior == "npmle_normal":
        data = pd.DataFrame({"y": rng.normal(truth, 0.06), "se": 0.06})
        options = {"direct": "y", "se": "se"}
    elif prior == "over_time":  # five areas have no latest count
        past = data.assign(k=np.where(before < 2, np.nan, before), year=1)
        data = pd.concat([past, data.assign(year=2)[5:]]).reset_index()
        options |= {"area": "index", "time": "year", "discount": 1}
    fit = getattr(sl.priors, prior)(data, **options)

    share = (fit.draws(2000, seed=1) > 0.25).mean()
    assert np.allclose(decisions.exceedance(fit, 0.25), share, atol=0.05)
    listed = decisions.discoveries(fit, 0.25).index
    assert len(listed) > 20 and np.mean(truth[listed] <= 0.25) < 0.2
    league, place = decisions.ranks(fit, draws=400, seed=1), stats.rankdata(-truth)
    assert np.mean((league["lower"] <= place) & (place <= league["upper"])) > 0.9
    assert decisions.constrained_bayes(fit).std() == pytest.approx(truth.std(), rel=0.1)
    unmoved = fit.table["direct"].fillna(fit.table["estimate"])
    assert np.allclose(decisions.limited_translation(fit, limit=0), unmoved)


def test_constrained_estimates_have_the_spread_of_the_truth(worlds):
    kind, runs = worlds
    scale = np.log if kind == "log" else np.asarray
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Stretching", sl.ShrinkageWarning)
        sets = [
            (t, f.table["estimate"], decisions.constrained_bayes(f)) for t, f in runs
        ]
    values = scale(np.array(sets))
    true, shrunk, stretched = values.var(axis=2).mean(axis=0)
    assert stretched == pytest.approx(true, rel=0.06)
    assert shrunk < 0.8 * true
    errors = ((values - values[:, :1]) ** 2).mean(axis=(0, 2))
    assert errors[1] < errors[2] < 1.25 * errors[1]


def test_constrained_estimates_solve_the_constrained_problem():
    mean, sd = np.array([0.0, 1, 3, 7]), np.array([1, 2, 0.5, 3])
    centre = np.eye(4) - 1 / 4
    spread = mean @ centre @ mean + np.trace(centre @ np.diag(sd**2))
    best = optimize.minimize(
        lambda e: ((e - mean) ** 2).sum(),
        mean,
        constraints={
            "type": "eq",
            "fun": lambda e: [e.sum() - 11, e @ centre @ e - spread],
        },
        tol=1e-12,
    )
    assert np.allclose(decisions.constrained_bayes(normal_fit(mean, sd)), best.x)


def test_a_bayesian_fit_leaves_shared_error_out_of_the_spread():
    data = pd.DataFrame({"y": [0, 1, 2, 3, 4], "se": 3.0})
    fit = sl.fay_herriot(
        "y ~ 1", data, se="se", method="bayes", tau_prior=sl.HalfNormal(1)
    )
    expected = fit.draws(100_000, seed=5).var(axis=1).mean()
    assert decisions.constrained_bayes(fit).var() == pytest.approx(expected, rel=0.03)
    assert (fit.table["se"] ** 2).mean() > 2 * expected


def test_complete_pooling_cannot_be_stretched():
    with pytest.warns(sl.ShrinkageWarning):
        fit = sl.james_stein([1, 1.1, 0.9, 1.05, 1], se=1)
    with pytest.warns(sl.ShrinkageWarning, match="no spread to stretch"):
        assert decisions.constrained_bayes(fit).equals(fit.table["estimate"])


def test_stretched_rates_stay_rates():
    data = pd.DataFrame({"k": [0, 1, 1, 1, 2], "n": [900, 3, 3, 3, 3]}, list("abcde"))
    fit = sl.beta_binomial(data, count="k", size="n", prior=(1, 3))
    with pytest.warns(sl.ShrinkageWarning, match="rates of 'a' beyond"):
        assert decisions.constrained_bayes(fit)["a"] == 0


@pytest.mark.parametrize("distance", [3, 6, 12])
def test_limited_translation_bounds_the_risk_of_an_exception(distance):
    rng = np.random.default_rng(distance)
    truth = np.append(distance, rng.normal(0, 0.5, 199))
    noise = stats.norm.ppf((np.arange(50) + 0.5) / 50)  # even cover for the exception
    errors = []
    for own in noise:
        y = truth + np.append(own, rng.normal(size=199))
        with warnings.catch_warnings(action="ignore", category=sl.ShrinkageWarning):
            fit = sl.james_stein(y, se=1)
        limited = [decisions.limited_translation(fit, limit=d) for d in (0.5, 1)]
        errors.append((np.array([fit.table["estimate"], *limited]) - truth) ** 2)
    shrunk, half, one = np.mean(errors, axis=0)
    assert shrunk[0] > 4
    assert 1.1 < half[0] < 1.25
    assert 1.7 < one[0] < 2
    assert one.argmax() == 0
    assert one.mean() < half.mean() < 0.7


def test_limited_translation_runs_from_direct_to_shrunk(worlds):
    fit = worlds[1][0][1]
    direct, shrunk = fit.table["direct"], fit.table["estimate"]
    assert np.allclose(decisions.limited_translation(fit, limit=0), direct)
    assert decisions.limited_translation(fit, limit=np.inf).equals(shrunk)
    share = (decisions.limited_translation(fit, limit=0.5) - direct) / (shrunk - direct)
    assert 0 < share.min() < 0.8
    assert share.max() == 1


def test_a_log_fit_is_limited_on_the_log_scale():
    _, fit = world("log", np.random.default_rng(1))
    table = fit.table
    moved = np.log(decisions.limited_translation(fit, limit=0.5) / table["direct"])
    steps = moved / (table["direct_se"] / table["direct"])
    assert np.allclose([steps.min(), steps.max()], [-0.5, 0.5])


def test_zero_and_suppressed_counts_are_still_shrunk():
    data = pd.DataFrame({"k": [0, np.nan, 30], "n": [30, 50, 100]})
    fit = sl.beta_binomial(data, count="k", size="n", prior=(10, 40), suppressed=(1, 4))
    limited = decisions.limited_translation(fit)
    assert limited[0] == pytest.approx(np.sqrt(0.125 * 0.875 / 30))
    assert limited[1] == fit.table.loc[1, "estimate"]


@pytest.mark.parametrize("unit", [1e-100, 1e100])
def test_units_order_and_compound_labels_do_not_matter(unit):
    data = pd.DataFrame({"a": list("xxyyzz"), "b": [1, 2] * 3, "se": 1.5})
    data["y"] = [1.0, 4, 2, 9, 5, 7]
    other = data.assign(y=data["y"] * unit, se=1.5 * unit)[::-1]
    one, two = (
        sl.fay_herriot("y ~ 1", d, se="se", area=["a", "b"]) for d in (data, other)
    )
    for rule in (decisions.constrained_bayes, decisions.limited_translation):
        pd.testing.assert_series_equal(rule(two)[::-1] / unit, rule(one))
    pd.testing.assert_frame_equal(
        decisions.discoveries(two, 3 * unit), decisions.discoveries(one, 3)
    )
    table = decisions.ranks(two, areas=[("x", 1), ("y", 2)], seed=1)
    assert table["rank"].to_dict() == {("x", 1): 2, ("y", 2): 1}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: decisions.exceedance(f.table, 5), "Expected a Fit"),
        (lambda f: decisions.exceedance(f, np.nan), "'threshold' is missing"),
        (lambda f: decisions.exceedance(f, "high"), "no column 'high'"),
        (lambda f: decisions.exceedance(f, [4, 5]), "each of the 85 areas"),
        (
            lambda f: decisions.exceedance(f, f.table["pooled"][1:]),
            "no entry for 'Aitkin'",
        ),
        (lambda f: decisions.exceedance(f, 5, below="no"), "True or False"),
        (lambda f: decisions.discoveries(f, 5, fdr=10), "fdr must lie between"),
        (lambda f: decisions.ranks(f, top=86), "only 85 areas"),
        (lambda f: decisions.ranks(f, top=0), "top must be"),
        (lambda f: decisions.ranks(f, level=95), "level must"),
        (lambda f: decisions.ranks(f, draws=39), "from 40"),
        (lambda f: decisions.ranks(f, areas=["Grant"]), "no entry for 'Grant'"),
        (lambda f: decisions.ranks(f, areas=["Aitkin"] * 2), "twice"),
        (lambda f: decisions.ranks(f, areas=[]), "at least one"),
        (lambda f: decisions.limited_translation(f, limit=-1), "zero or more"),
        (lambda f: decisions.limited_translation(f, limit=np.nan), "zero or more"),
    ],
)
def test_bad_input_is_explained(radon, call, message):
    with pytest.raises(ValueError, match=message):
        call(radon)
