"""``predict`` codes rows as the fit did."""

from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

import shrinkage_lessons as sl

pytestmark = pytest.mark.filterwarnings("ignore:The spread between areas")

LEVELS = np.tile([3, 1, 2], 8)
COLUMNS = {
    "int category": pd.Categorical(LEVELS),
    "float category": pd.Categorical(LEVELS / 2),
    "ordered, with one unused": pd.Categorical(LEVELS, [3, 9, 2, 1], ordered=True),
    "intervals": pd.cut(LEVELS, 3),
    "date category": pd.Categorical(pd.to_datetime(LEVELS, unit="D")),
    "bool category": pd.Categorical(LEVELS > 1),
    "bool": LEVELS > 1,
    "nullable bool": pd.array(LEVELS > 1),
    "nullable int": pd.array(LEVELS),
    "small int": LEVELS.astype("uint8"),
    "object": pd.array(np.array(list("-bca"))[LEVELS], object),
    "string": pd.array(np.array(list("-bca"))[LEVELS], "string"),
}
TERMS = [
    "I(`a b` ** 2)",
    "center(x) + scale(`a b`)",
    "poly(x, 2)",
    "bs(x, df=4)",
    "C(z):x",
    "0 + C(z, contr.sum) + x",
]


def table(z=LEVELS):
    rng = np.random.default_rng(0)
    columns = {"x": rng.normal(-3, 1, 24), "a b": rng.random(24), "z": z, "se": 0.5}
    return pd.DataFrame(columns).assign(y=rng.normal(5 * LEVELS, 3)).rename_axis("id")


@pytest.mark.parametrize(
    ("z", "right"),
    [(z, right) for z in COLUMNS.values() for right in ("z", "C(z) * x")]
    + [(LEVELS, right) for right in TERMS],
    ids=[f"{name}, {right}" for name in COLUMNS for right in "z*"] + TERMS,
)
def test_any_of_the_fitted_rows_in_any_order_get_the_fitted_values(z, right):
    data, rng = table(z), np.random.default_rng(1)
    readings = pd.concat([data.assign(y=data["y"] + e) for e in (-0.5, 0.5)])
    for fit in [
        sl.fay_herriot(f"y ~ {right}", data, se="se"),
        sl.hierarchical_normal(f"y ~ {right}", readings, group="id"),
    ]:
        for size in (1, 3, 24):
            some = data.iloc[rng.permutation(24)[:size]]
            fitted = fit.table.loc[some.index]
            np.testing.assert_allclose(
                fit.predict(some)["estimate"], fitted["estimate"]
            )
            unsampled = fit.predict(some.set_axis(some.index + 100))
            np.testing.assert_allclose(unsampled["estimate"], fitted["pooled"])


def test_a_category_with_numbers_for_levels():
    y, region = (
        [8, 10, 12, 18, 20, 22, 3, 5, 7],
        pd.Categorical(np.repeat([1, 2, 3], 3)),
    )
    fit = sl.fay_herriot("y ~ r", pd.DataFrame({"y": y, "se": 1, "r": region}), se="se")
    new = pd.DataFrame({"r": [1, 2.0, 3]}, index=list("abc"))
    np.testing.assert_allclose(fit.predict(new)["estimate"], [10, 20, 5])


def test_a_summary_keeps_the_value_that_it_had_in_the_fit():
    new = pd.DataFrame({"x": [7, 40]}, index=["p", "q"])
    centred, plain = (
        sl.fay_herriot(f"y ~ {right}", table(), se="se").predict(new)
        for right in ["center(x)", "x"]
    )
    pd.testing.assert_frame_equal(centred, plain)


@pytest.mark.parametrize(
    "term",
    [
        "I(x - x.mean())",
        "I((x - np.mean(x)) ** 2 / x.std())",
        "I(`a b` / `a b`.max())",
        "C(x > x.median())",
        "np.minimum(x, x.quantile(0.8))",
        "I(x / len(x))",
        "I(x.rank())",
        "np.cumsum(x)",
        "I(x.groupby(z).transform('mean'))",
    ],
)
def test_a_term_that_needs_the_other_rows_is_right_or_refused(term):
    fit = sl.fay_herriot(f"y ~ {term}", table(), se="se")
    same = table().iloc[:5].set_axis(list("abcde"))
    with pytest.raises(ValueError, match="depends on the other rows"):
        fit.predict(same.assign(**{"x": -9.0, "a b": 9.0}))
    with suppress(ValueError):
        found = fit.predict(same)["estimate"]
        np.testing.assert_allclose(found, fit.table["pooled"].iloc[:5])
