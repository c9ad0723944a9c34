"""Means over a finite population, from ``hierarchical_normal(population=...)``."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import shrinkage_lessons as sl
from shrinkage_lessons import plots

SIZES, TAKEN = [4, 12, 6, 40, 25], [4, 0, 3, 2, 8]


def census(copies=4, seed=0):
    """Simulated units, of which ``taken`` marks none, some or all in an area."""
    rng = np.random.default_rng(seed)
    size, n = np.tile(SIZES, copies), np.tile(TAKEN, copies)
    code = np.repeat(np.arange(len(size)), size)
    units = pd.DataFrame({"area": [f"a{c:02}" for c in code]})
    units["x"] = rng.normal(5, 1, len(size))[code] + rng.uniform(-2, 2, len(code))
    units["z"] = rng.uniform(1, 3, len(code))
    units["height"] = rng.uniform(1, 9, len(size))[code]
    units["coast"] = np.where(code % 2, "east", "west")
    units["kind"] = rng.choice(["p", "q"], len(code))
    units["taken"] = units.groupby("area").cumcount() < n[code]
    return units.assign(y=respond(units, rng))


def respond(units, rng):
    code, areas = pd.factorize(units["area"])
    return (
        2 * units["x"] + rng.normal(size=len(areas))[code] + rng.normal(size=len(code))
    )


def means(units):
    by_area = units.groupby("area")
    table = by_area.mean(numeric_only=True).assign(N=by_area.size())
    return table.join(by_area[["coast", "kind"]].first()).reset_index()


UNITS = census()
SAMPLE, AREAS = UNITS[UNITS["taken"]], means(UNITS)


def fit(formula="y ~ x", data=SAMPLE, population=AREAS, **options):
    options = {"group": "area", "population": population} | options
    return sl.hierarchical_normal(formula, data, **options)


def kriging(units, params):
    """Every area's best linear predictor and their error covariance, from all units."""
    member = pd.get_dummies(units["area"]).to_numpy(float)
    v = params["tau2"] * member @ member.T + params["sigma2"] * np.eye(len(units))
    x, s = np.column_stack([np.ones(len(units)), units["x"]]), units["taken"].to_numpy()
    average = (member / member.sum(axis=0)).T
    system = np.block([[v[s][:, s], x[s]], [x[s].T, np.zeros((2, 2))]])
    weights = np.linalg.solve(system, np.vstack([v[s], x.T]) @ average.T)[:-2].T
    error = -average
    error[:, s] += weights
    return weights @ units["y"][s], error @ v @ error.T


@pytest.mark.parametrize("method", ["reml", "ml", "anova"])
def test_estimates_are_the_best_linear_predictors(method):
    found = fit(method=method)
    estimate, covariance = kriging(UNITS, found.params)
    np.testing.assert_allclose(found.table["estimate"], estimate)
    extra = found.table["se"] ** 2 - covariance.diagonal()  # for the variances' errors
    assert (extra > -1e-12).all() and (
        extra <= 0.25 * found.table["se"] ** 2 + 1e-12
    ).all()


def test_an_area_with_no_sample_and_a_region_have_the_exact_errors():
    found, size = fit(method="reml"), AREAS["N"].to_numpy()
    covariance, table = kriging(UNITS, found.params)[1], found.table
    none = table["n"] == 0
    np.testing.assert_allclose(table["se"][none] ** 2, covariance.diagonal()[none])
    np.fill_diagonal(covariance, table["se"] ** 2)
    total = sl.aggregate(found, weights=size, total=True).iloc[0]
    assert total["se"] ** 2 == pytest.approx(size @ covariance @ size)


def test_claimed_errors_are_those_made_in_simulated_populations():
    units, rng = census(copies=8), np.random.default_rng(1)
    areas, runs = means(units), []
    for _ in range(200):
        units["y"] = respond(units, rng)
        table = fit(data=units[units["taken"]], population=areas).table
        runs.append(table.assign(truth=units.groupby("area")["y"].mean()))
    runs = pd.concat(runs).query("n != 4")
    runs["covered"] = runs["truth"].between(runs["lower"], runs["upper"])
    runs = runs.eval("made = (estimate - truth) ** 2").eval("claimed = se ** 2")
    by_size = runs.groupby("n").mean()
    np.testing.assert_allclose(by_size["made"], by_size["claimed"], rtol=0.1)
    np.testing.assert_allclose(by_size["covered"], 0.95, atol=0.02)
    runs = runs.query("n > 0").eval("z2 = ((direct - truth) / direct_se) ** 2")
    np.testing.assert_allclose(runs["z2"].mean(), 1, rtol=0.25)


def test_the_table_follows_the_population_and_its_columns_fit_together():
    table = fit(population=AREAS[::-1]).table
    assert table.index.tolist() == AREAS["area"][::-1].tolist()
    pd.testing.assert_frame_equal(table[::-1], fit().table)
    assert table["n"][::-1].tolist() == TAKEN * 4
    w = table["shrinkage"]
    mixed = (1 - w) * table["adjusted"].fillna(0) + w * table["pooled"]
    np.testing.assert_allclose(table["estimate"], mixed)
    own = SAMPLE.groupby("area")["y"].mean().reindex(table.index)
    np.testing.assert_allclose(table["direct"], own)
    whole = table[table["n"] == 4]
    assert whole["estimate"].equals(whole["direct"])
    assert (whole[["se", "direct_se", "shrinkage"]] == 0).all(axis=None)


def test_a_vast_population_gives_the_models_mean():
    found = fit(population=AREAS.assign(N=1e13)).table
    expected = fit(population=None).predict(AREAS)
    np.testing.assert_allclose(found[expected.columns], expected)


def test_several_columns_may_label_an_area():
    found = fit(group=["coast", "area"], population=AREAS.set_index("area"))
    np.testing.assert_allclose(found.table, fit().table)


@pytest.mark.parametrize("right", ["np.log(height) + x", "coast * x", "x:height"])
def test_covariates_of_whole_areas_may_enter_in_any_way(right):
    each_unit = fit(f"y ~ {right}", population=None).predict(UNITS)["estimate"]
    values = UNITS["y"].where(UNITS["taken"], each_unit.to_numpy())
    expected = values.groupby(UNITS["area"]).mean()
    np.testing.assert_allclose(fit(f"y ~ {right}").table["estimate"], expected)


@pytest.mark.parametrize(
    "term", ["np.log(x)", "I(x**2)", "x:z", "I(x > 5)", "poly(x, 2)", "np.log(x):coast"]
)
def test_a_term_whose_mean_is_not_in_the_table_is_refused(term):
    with pytest.raises(ValueError, match=r"cannot be taken from that of 'x'.* column"):
        fit(f"y ~ {term}")


def test_a_category_of_units_is_refused_and_the_advice_works():
    with pytest.raises(
        ValueError, match=r"'kind', which differs within areas.*0/1 column"
    ):
        fit("y ~ kind")
    units = UNITS.assign(q=UNITS["kind"] == "q")
    with pytest.raises(ValueError, match="'q', which differs within areas"):
        fit("y ~ C(q)", units[units["taken"]], means(units))
    each_unit = fit("y ~ x + kind", population=None).predict(units)["estimate"]
    values = units["y"].where(units["taken"], each_unit.to_numpy())
    found = fit("y ~ x + q", units[units["taken"]], means(units)).table["estimate"]
    np.testing.assert_allclose(found, values.groupby(units["area"]).mean())


def test_a_covariate_that_is_constant_only_in_the_sample_is_not_the_areas():
    flat = SAMPLE.assign(z=SAMPLE.groupby("area")["z"].transform("first"))
    with pytest.raises(ValueError, match=r"'np.log\(z\)' cannot be taken"):
        fit("y ~ x + np.log(z)", flat)


def test_lists_that_do_not_match_are_refused():
    with pytest.raises(ValueError, match=r"nearly match: 'a19'.*'A-19'"):
        fit(population=AREAS.replace({"area": {"a19": "A-19"}}))
    with pytest.raises(ValueError, match="no entry for 'a02'"):
        fit(population=AREAS.drop(index=2))


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("N", 2, "smaller than the sample for 'a02'"),
        ("N", 0, "population table: Column 'N' must count .* 'a02'"),
        ("N", None, "population table: Column 'N' is missing for 'a02'"),
        ("N", "many", "population table: Column 'N' holds text .* 'a02'"),
        ("x", None, "population table: Column 'x' is missing for 'a02'"),
        ("x", np.inf, "population table: Column 'x' is infinite for 'a02'"),
        ("area", "a00", "population table: Column 'area' repeats 'a00'"),
        ("area", None, "population table: Column 'area' has no label for 2"),
    ],
)
def test_a_bad_cell_in_the_population_is_named(column, value, message):
    spoilt = AREAS.astype({column: object})
    spoilt.loc[2, column] = value
    with pytest.raises(ValueError, match=message):
        fit(population=spoilt)


def test_a_missing_column_or_table_is_named():
    for name in ["area", "x", "N"]:
        with pytest.raises(ValueError, match=f"table: There is no column '{name}'"):
            fit(population=AREAS.drop(columns=name))
    with pytest.raises(ValueError, match="size names a column of population"):
        fit(population=None, size="people")
    with pytest.raises(ValueError, match="population table: Expected a pandas"):
        fit(population="areas.csv")


@pytest.mark.parametrize("factor", [AREAS["N"], 0.01])
def test_totals_or_other_units_are_refused(factor):
    with pytest.raises(ValueError, match="means, not totals, in the same"):
        fit(population=AREAS.assign(x=AREAS["x"] * factor))
    with pytest.warns(sl.ShrinkageWarning, match="means, not totals, in the same"):
        fit(population=AREAS.assign(x=AREAS["x"] * factor), method="reml")


@pytest.mark.parametrize(("row", "factor"), [(1, 10), (2, 10), (4, 0.1), (4, -1)])
def test_a_mistyped_mean_is_refused(row, factor):
    spoilt = AREAS.copy()
    spoilt.loc[row, "x"] *= factor
    with pytest.raises(ValueError, match=rf"for 'a0{row}'.*typing error"):
        fit(population=spoilt)


@pytest.mark.filterwarnings("ignore:The variance between")
def test_true_means_of_a_skewed_covariate_are_never_refused():
    for seed in range(25):
        units, rng = census(seed=seed), np.random.default_rng(seed)
        units["x"] = np.exp(units["x"] / 2) * rng.lognormal(size=len(units))
        units["y"] = respond(units, rng)
        fit("y ~ x + height", units[units["taken"]], means(units))


def test_a_size_that_is_only_the_samples_is_refused():
    with pytest.raises(ValueError, match=r"a size that says every unit"):
        fit(population=AREAS.assign(N=np.maximum(TAKEN * 4, 1)))


def test_predicting_the_population_gives_the_table():
    found = fit()
    predicted = found.predict(AREAS[::-1])
    np.testing.assert_allclose(predicted[::-1], found.table[predicted.columns])


def test_a_mean_of_logarithms_is_pointed_out():
    with pytest.warns(sl.ShrinkageWarning, match=r"population means of 'np.log\(y\)'"):
        fit("np.log(y) ~ x")


def test_an_area_whose_readings_are_all_missing_counts_as_unsampled():
    found = fit(data=SAMPLE.assign(y=SAMPLE["y"].mask(SAMPLE["area"] == "a02")))
    expected = fit(data=SAMPLE.query("area != 'a02'"))
    pd.testing.assert_frame_equal(found.table, expected.table)


def test_predict_and_residuals_answer_as_without_the_population():
    found, plain = fit(population=AREAS[::-1]), fit(population=None)
    new = pd.concat([UNITS, UNITS[:1].assign(area="elsewhere")])
    pd.testing.assert_frame_equal(found.predict(new), plain.predict(new))
    expected = sl.residuals(plain).reindex(found.table.index)
    pd.testing.assert_frame_equal(sl.residuals(found), expected)


def test_decisions_and_plots_take_areas_with_no_sample_or_no_error(tmp_path):
    found = fit()
    table = found.table
    chance = sl.decisions.exceedance(found, 10)
    assert chance[table["n"] == 4].isin([0, 1]).all() and chance.notna().all()
    for answer in [
        sl.decisions.ranks(found, draws=50, seed=1),
        sl.decisions.constrained_bayes(found),
        sl.decisions.limited_translation(found),
        sl.benchmark(found, 10, weights=AREAS["N"].to_numpy(), mean=True),
    ]:
        assert len(answer) == len(AREAS) and np.isfinite(answer.to_numpy(float)).all()
    for plot in [plots.shrinkage, plots.intervals]:
        ax = plot(found, ax=plt.subplots()[1])
        drawn = [one.get_offsets() for one in ax.collections]
        drawn += [line.get_xydata() for line in ax.lines]
        assert np.isin(table["estimate"], np.concatenate(drawn)).all()
    sl.write_table(found, tmp_path / "areas.csv")
    np.testing.assert_allclose(sl.read_table(tmp_path / "areas.csv")["se"], table["se"])


@pytest.mark.parametrize("name", ["fab", "robust", "bootstrap"])
def test_intervals_for_the_models_mean_are_refused(name):
    with pytest.raises(ValueError, match="independent areas"):
        getattr(sl.intervals, name)(fit())
