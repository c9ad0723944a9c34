"""The default route is right, or refused with advice that is, on known truths."""

import numpy as np
import pandas as pd
import pytest

import shrinkage_lessons as sl

pytestmark = pytest.mark.filterwarnings("ignore:tau2 is estimated at zero")


def fit(table, formula="direct ~ 1", **options):
    return sl.fay_herriot(formula, table, se="direct_se", **options).table


def assert_right(tables, truths):
    table, truth = pd.concat(tables), np.concatenate(truths)
    assert table["estimate"].mean() == pytest.approx(truth.mean(), rel=0.03)
    assert 0.92 < np.mean((table["lower"] < truth) & (truth < table["upper"])) < 0.985


def two_clusters(rng, m):
    truth, c = rng.normal(50, 0.6, m), np.arange(20 * m) // 10
    y = truth[c // 2] + rng.normal(0, 0.4, 2 * m)[c] + rng.normal(size=len(c))
    return pd.DataFrame({"a": c // 2, "c": c, "y": y}), {"cluster": "c"}, truth


def three_people(rng, m):
    truth, a = rng.normal(50, 1, m), np.arange(3 * m) // 3
    people = {"a": a, "y": rng.normal(truth[a]), "w": rng.lognormal(0, 0.5, len(a))}
    return pd.DataFrame(people), {"weight": "w"}, truth


def incomes(rng, m):
    truth, a = rng.lognormal(10, 0.35, m), np.repeat(range(m), rng.integers(10, 40, m))
    y = truth[a] * rng.lognormal(-0.32, 0.8, len(a))
    return pd.DataFrame({"a": a, "y": y}), {}, truth


@pytest.mark.parametrize(("areas", "surveys"), [(8, 60), (500, 3)])
@pytest.mark.parametrize(
    ("survey", "log"),
    [(two_clusters, False), (three_people, False), (incomes, False), (incomes, True)],
)
def test_the_survey_route_covers(survey, log, areas, surveys):
    rng, tables, truths = np.random.default_rng(0), [], []
    for _ in range(surveys):
        people, design, truth = survey(rng, areas)
        tables += [fit(sl.direct_estimates(people, "y", by="a", **design), log=log)]
        truths += [truth]
    assert_right(tables, truths)


@pytest.mark.parametrize("log", [False, True])
def test_so_it_does_with_three_skewed_incomes_an_area(log):
    rng, tables, truths = np.random.default_rng(0), [], []
    for _ in range(12):
        truth, a = rng.lognormal(10, 0.4, 1000), np.arange(3000) // 3
        people = pd.DataFrame({"a": a, "y": truth[a] * rng.lognormal(-0.5, 1, 3000)})
        tables += [fit(sl.direct_estimates(people, "y", by="a"), log=log)]
        truths += [truth]
    assert_right(tables, truths)


def test_a_large_area_keeps_its_own_variance_and_a_small_one_borrows():
    rng, n = np.random.default_rng(1), np.array([2000] * 6 + [2] * 6)
    a = np.repeat(range(12), n)
    people = pd.DataFrame({"a": a, "y": rng.normal(0, np.where(a == 0, 3, 1))})
    se, own = (
        sl.direct_estimates(people, "y", by="a", method=method)["direct_se"]
        for method in (None, "unbiased")
    )
    np.testing.assert_allclose(se[:6], own[:6], rtol=0.01)
    assert np.log(se[6:]).std() < np.log(own[6:]).std() / 3


@pytest.mark.parametrize("method", [None, "reml", "bayes"])
def test_an_area_counted_in_full_keeps_its_value(method):
    a, sizes = np.arange(240) // 30, np.array([30, 31, 60, 100, 300, 500, 900, 2000])
    y = np.random.default_rng(0).normal(a % 3 / 2)
    people = pd.DataFrame({"a": a, "N": sizes[a], "y": y})
    direct = sl.direct_estimates(people, "y", by="a", strata="a", fpc="N")
    table = fit(direct, method=method)
    ends = table.loc[0, ["lower", "estimate", "upper"]].to_numpy(float)
    np.testing.assert_allclose(ends, y[:30].mean(), atol=1e-6)
    assert table["se"][1] == pytest.approx(np.sqrt(1 / 31 / 30), rel=0.25)
    with pytest.raises(ValueError, match="is zero for 0"):
        fit(direct.drop(columns="n_eff"), method=method)
    people.loc[0, "y"] = np.nan
    with pytest.warns(sl.ShrinkageWarning, match="Dropped 1|taken whole"):
        short = sl.direct_estimates(people, "y", by="a", strata="a", fpc="N")
    assert short["direct_se"].min() > 0


def test_published_incomes_are_refused_and_the_advice_works():
    rng = np.random.default_rng(1)
    truth, cv = rng.lognormal(11, 0.48, 2000), rng.uniform(0.05, 0.45, 2000)
    y = truth * rng.lognormal(-(cv**2) / 2, cv)
    table = pd.DataFrame({"direct": y, "direct_se": cv * y})
    for call in [
        lambda: fit(table),
        lambda: sl.james_stein(y, cv * y),
        lambda: sl.priors.npmle_normal(table, direct="direct", se="direct_se"),
    ]:
        with pytest.raises(ValueError, match="log=True"):
            call()
    assert_right([fit(table, log=True)], [truth])
    assert fit(table, method="reml")["estimate"].mean() < 0.92 * truth.mean()


@pytest.mark.filterwarnings("ignore:The direct estimates|The figure for|The best")
@pytest.mark.parametrize("model", ["fay_herriot", "james_stein", "npmle_normal"])
def test_a_dozen_of_them_are_mended_and_the_fit_says_so(model):
    rng, sums = np.random.default_rng(1), []
    for _ in range(40):
        y = rng.lognormal(11, 0.4, 12)
        table = pd.DataFrame({"y": y, "se": y * rng.uniform(0.2, 0.35, 12)})
        if model == "fay_herriot":
            found = sl.fay_herriot("y ~ 1", table, se="se")
        elif model == "james_stein":
            found = sl.james_stein(table["y"], table["se"])
        else:
            found = sl.priors.npmle_normal(table, direct="y", se="se")
        assert "were smoothed" in repr(found)
        assert found.table["direct_se"].equals(table["se"])
        sums += [(found.table["estimate"].sum(), y.sum())]
    assert np.divide(*np.sum(sums, axis=0)) == pytest.approx(1, abs=0.03)


@pytest.mark.filterwarnings("ignore:The figure for|.*exceeds the estimate")
@pytest.mark.parametrize("log", [False, True])
def test_a_fit_has_a_note_exactly_if_its_input_was_changed(log):
    rng, changed = np.random.default_rng(6), []
    for m in [8, 15, 60] * 12:
        people, design, _ = rng.choice([incomes, two_clusters])(rng, m)
        table = sl.direct_estimates(people, "y", by="a", **design)
        found, given = (
            sl.fay_herriot("direct ~ 1", table, se="direct_se", log=log, method=method)
            for method in (None, "reml")
        )
        used = [sl.residuals(one)[["direct", "direct_se"]] for one in (found, given)]
        changed += [not used[0].equals(used[1])]
        assert changed[-1] == any(
            ", so " in note and "tau2" not in note for note in found.notes
        )
    assert any(changed) and not all(changed)


@pytest.mark.parametrize("token", [0.001, 1, 3])
def test_token_errors_for_shares_of_none_or_all_are_refused(token):
    high = (sl.datasets.radon().set_index("county")["pci"] >= 4).groupby("county")
    p, n = 100 * high.mean(), high.size()
    se = np.sqrt(p * (100 - p) / n).clip(lower=token)
    table = pd.DataFrame({"direct": p, "direct_se": se})
    for rows in [table, table.assign(n=n), table[p > 0]]:
        with pytest.raises(ValueError, match=r"all but zero.*sl\.proportions"):
            fit(rows)


def test_so_are_other_tokens_but_not_the_small_error_of_a_large_area():
    rng, n = np.random.default_rng(7), np.array([1, 2, *range(3, 21), 5000])
    table = pd.DataFrame({"n": n, "direct_se": 9 / np.sqrt(n)})
    table["direct"] = rng.normal(50, np.hypot(table["direct_se"], 5))
    for rows in [table, table.drop(columns="n"), table.assign(direct_se=2)]:
        assert not sl.fay_herriot("direct ~ 1", rows, se="direct_se").notes
    for token, rows in [(0.2, table[:-1]), (0.001, table.drop(columns="n"))]:
        with pytest.raises(ValueError, match="all but zero for 0, 1\\."):
            fit(rows.assign(direct_se=rows["direct_se"].mask(rows.index < 2, token)))


@pytest.mark.parametrize(
    ("per", "a", "b", "n"), [(1, 4, 46, 20), (100, 46, 4, 20), (1000, 8, 800, 300)]
)
@pytest.mark.parametrize("with_zeros", [False, True])
def test_so_are_published_shares(per, a, b, n, with_zeros):
    rng = np.random.default_rng(2)
    truth, n = rng.beta(a, b, 1000), rng.integers(n, 6 * n, 1000)
    p = rng.binomial(n, truth) / n
    table = per * pd.DataFrame({"direct": p, "direct_se": np.sqrt(p * (1 - p) / n)})
    with pytest.raises(ValueError, match=r"sl\.proportions.*per="):
        fit(table if with_zeros else table.query("direct_se > 0"))
    if with_zeros:
        advised = sl.proportions("direct ~ 1", table, se="direct_se", per=per)
        assert_right([advised.table], [per * truth])


@pytest.mark.parametrize("yes", [1, 100])
def test_so_are_a_surveys_yes_or_no_answers(yes):
    rng, a = np.random.default_rng(0), np.repeat(range(20), 40)
    people = pd.DataFrame({"a": a, "y": yes * rng.binomial(1, rng.beta(3, 30, 20)[a])})
    with pytest.raises(ValueError, match=r"sl\.proportions"):
        fit(sl.direct_estimates(people, "y", by="a"))


def test_errors_that_follow_only_the_sample_size_get_the_textbook_fit():
    rng = np.random.default_rng(3)
    dirt = rng.normal(size=300)
    n = np.ceil(rng.lognormal(1.9 - 0.65 * dirt, 0.7)) + 1
    table = pd.DataFrame({"n": n, "direct_se": 4 / np.sqrt(n)})
    table["direct"] = rng.normal(12.8 + 2 * dirt, table["direct_se"])
    assert fit(table)["estimate"].equals(fit(table, method="reml")["estimate"])


@pytest.mark.filterwarnings("ignore:The direct estimates spread|The figure for")
def test_clean_tables_are_not_refused():
    rng = np.random.default_rng(4)
    for _ in range(200):
        se = rng.lognormal(0, 0.6, rng.choice([8, 15, 50]))
        sl.james_stein(rng.normal(10, np.hypot(se, 2)), se)
    sl.james_stein([49, 52, 75, 48, 50, 47, 51, 53], [1, 1, 9, 1, 1, 1, 1, 1])


def towns_and(name, share=1.0):
    """Twelve towns, and a row with their mean, as large as ``share`` of them."""
    rng = np.random.default_rng(5)
    n, y = rng.integers(20, 200, 12), rng.normal(50, 4, 12)
    rows = {"direct": [*y, round(n @ y / n.sum(), 1)], "pupils": [*n, share * n.sum()]}
    table = pd.DataFrame(rows, [*"abcdefghijkl", name])
    return table.assign(direct_se=(9 / np.sqrt(table["pupils"])).round(1))


@pytest.mark.parametrize(
    ("name", "share"), [("Total", 1.3), ("All schools", 0.7), ("Norway", 1)]
)
def test_a_total_row_is_refused_unless_a_method_is_named(name, share):
    with pytest.raises(ValueError, match=f"'{name}' looks like a total"):
        fit(towns_and(name, share))
    assert len(fit(towns_and(name, share), method="reml")) == 13


def test_a_real_area_is_not_taken_for_one():
    assert len(fit(towns_and("Oslo", 0.9))) == 13
    half = towns_and("Oslo")
    half.loc["Oslo", "direct"] += 1
    assert len(fit(half)) == 13
    assert len(fit(towns_and("Total Fitness", 0.02))) == 13
