"""Add areas up into regions, and make them agree with a region's published figure."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import scipy

from shrinkage_lessons._core import Floats, Integers, calculation, inputs
from shrinkage_lessons._core.families import family_of
from shrinkage_lessons._core.mixture import Mixture
from shrinkage_lessons._core.model import Model
from shrinkage_lessons._core.numerics import blocks
from shrinkage_lessons._core.posterior import SUMMARY, Posterior
from shrinkage_lessons._core.sampling import Sampling
from shrinkage_lessons._core.vectors import per_area
from shrinkage_lessons.fit import Fit, _fitted

_DRAWS = 4000


@calculation
def aggregate(
    fit: Fit, *, weights: Any, by: Any = None, total: bool = False
) -> pd.DataFrame:
    """Average areas into regions, with errors that count what the areas share.

    Areas pulled toward the same pooled value share its error, and that part does not
    average away. ``weights`` and ``by`` are as for ``benchmark``. Each region gets its
    number of areas, ``n``, and its ``estimate``, ``se``, ``lower`` and ``upper``: of
    the weighted mean, or with ``total=True`` of ``sum(weights * value)``.
    """
    table, ends = _fitted(fit), 0.5 + np.array([-0.5, 0.5]) * fit.level
    weight, region, names = _regions(fit, weights, by)
    sizes, estimate = np.bincount(region, weight), table["estimate"].to_numpy()
    cells = region, np.arange(len(region))
    shares = scipy.sparse.csr_array((weight / sizes[region], cells))
    mean, posterior = shares @ estimate, fit._posterior

    slopes = shares.multiply(estimate).tocsr() if fit._sampling.log else shares
    if (shared := fit._model.covariances(slopes)) is not None:
        se = np.sqrt(shares.power(2) @ table["se"].to_numpy() ** 2 + shared)
        lower, upper = _quantiles(fit._sampling, mean, se, ends)
    elif posterior.joint:
        rng, batches = np.random.default_rng(0), blocks(_DRAWS, len(table), 4 * 10**6)
        draws = (posterior.draw(b.stop - b.start, rng) for b in batches)
        means = np.hstack([shares @ batch.T for batch in draws])
        # A benchmarked fit's se also counts the move, which its draws do not.
        moved = shares @ table["adjustment"] if "adjustment" in table else 0
        se = np.hypot(means.std(axis=1), moved)
        lower = np.quantile(means, ends[0], axis=1) - np.maximum(moved, 0)
        upper = np.quantile(means, ends[1], axis=1) - np.minimum(moved, 0)
    else:
        raise ValueError(
            f"A {fit.model} ({fit.method}) fit does not know how its areas' errors "
            "are related, so it cannot give a region's."
        )
    result = pd.DataFrame(
        {"estimate": mean, "se": se, "lower": lower, "upper": upper}, names
    )
    result = result.mul(sizes if total else 1, axis=0)
    result.insert(0, "n", np.bincount(region))
    return result


def _quantiles(sampling: Sampling, mean: Floats, se: Floats, ends: Floats) -> Any:
    """Of a distribution with this mean and error, and the true values' own range."""
    variance, per = se**2, sampling.per
    if sampling.log:
        variance = np.log1p(variance / mean**2)
        mean = np.log(mean) - variance / 2
    shapes = family_of(sampling).matching(mean / per, variance / per**2)
    found = [Mixture.of(sampling, *shapes).quantile(p) for p in ends]
    return np.exp(found) if sampling.log else found


def _regions(fit: Fit, weights: Any, by: Any) -> tuple[Floats, Integers, pd.Index]:
    """Each area's weight and its region's number, and the regions' labels."""
    labels = fit._areas.labels
    weight = per_area(fit._align(weights, "weights", exact=True), "weights", labels)
    inputs.refuse(weight < 0, labels, "weights", "is negative")
    values = pd.Series("all areas", labels) if by is None else fit._align(by, "by")
    inputs.refuse(inputs.is_blank(values), labels, "by", "is missing")
    region, found = pd.factorize(values)
    names = pd.Index(found, name=values.name)
    inputs.refuse(np.bincount(region, weight) == 0, names, "weights", "is all zero")
    return weight, region, names


@calculation
def benchmark(
    fit: Fit,
    total: float | pd.Series | Mapping[Any, float],
    *,
    weights: Any,
    by: Any = None,
    mean: bool = False,
    method: str = "ratio",
    as_fit: bool = False,
) -> Any:
    """Move the estimates just enough to agree with a known total or mean.

    Shrunk estimates seldom add up to the figure already published for the whole.
    Benchmarking makes ``sum(weights * estimate)`` equal ``total``. The figure must
    describe exactly the areas in the fit, so leave those with no sample in the table
    that you fit, with their response blank. See :doc:`/book/chapters/07_who_borrows`;
    :cite:t:`datta2011`.

    The result has ``estimate``, ``se``, ``lower`` and ``upper`` after benchmarking, and
    the ``adjustment`` that was added to each estimate.

    Args:
        total: The figure to meet, on the scale of ``fit.table``. With ``by``, a Series
            or dict of one for each group.
        weights: What each area counts for, such as its population: a column's name, or
            values for exactly the fit's areas, as in :ref:`matching-areas`.
        by: Benchmark each group separately. It is given like ``weights``.
        mean: ``total`` is a weighted mean, so the weights need not add up to one.
        method: How to share out the gap. ``"ratio"`` multiplies positive estimates by
            one factor, and ``"difference"`` adds one amount. ``"variance"`` moves each
            in proportion to ``weight * se**2``, so that firm estimates move least. A
            rate stops at the end of its range, and the other areas make up the rest.
        as_fit: Return a ``Fit`` with those columns in its table, for ``decisions`` and
            ``plots``. Its draws, ranks and probabilities move as the estimates did.
    """
    table = _fitted(fit)
    inputs.choose("method", method, ["ratio", "difference", "variance"])
    labels, (estimate, se, lower, upper) = table.index, table[SUMMARY].to_numpy().T
    weight, group, groups = _regions(fit, weights, by)
    weight = weight / np.bincount(group, weight)[group] if mean else weight
    target = _targets(total, groups, by is not None)
    support = getattr(fit._posterior, "support", fit._sampling.support)
    support = (0, np.inf) if fit._sampling.log else support
    if method == "ratio":
        problem = "must be positive for method='ratio' (try 'difference'), but is not"
        inputs.refuse(estimate <= 0, labels, "estimate", problem)
        inputs.refuse(target <= 0, groups, "total", problem)
    shares = {"ratio": estimate, "difference": np.ones(len(se))}
    share = shares.get(method, weight * se**2)

    moved, current = estimate, np.bincount(group, weight * estimate)
    while True:  # once, unless an estimate reaches the end of its range
        reach = np.bincount(group, weight * share)
        problem = "cannot be met by possible values (is it a mean, in these units?)"
        inputs.refuse(reach == 0, groups, "total", problem)
        gap = target - np.bincount(group, weight * moved)
        free = moved + share * (gap / reach)[group]
        moved = free.clip(*support)
        if (moved == free).all():
            break
        share = np.where(moved == free, share, 0)
    adjustment = moved - estimate

    slack = np.maximum(np.abs(current) / 4, 3 * np.bincount(group, weight * se))
    if (far := np.abs(target - current) > slack).any():
        inputs.warn(
            f"The estimates for {inputs.listing(groups[far], 1)} come to "
            f"{current[far][0]:.6g}, far from the benchmark of {target[far][0]:.6g}. "
            "Check that it covers the same areas in the same units, and pass "
            "mean=True if it is a mean."
        )

    factor = 1 + adjustment / estimate if method == "ratio" else np.ones(len(se))
    shift = 0 * adjustment if method == "ratio" else adjustment
    columns = {
        "estimate": moved,
        "se": np.hypot(se, adjustment),
        "lower": np.minimum(lower, factor * lower + shift).clip(*support),
        "upper": np.maximum(upper, factor * upper + shift).clip(*support),
        "adjustment": adjustment,
    }
    if not as_fit:
        return pd.DataFrame(columns, index=labels)
    return replace(
        fit,
        table=table.assign(**columns),
        method=f"{fit.method}, benchmarked",
        loglik=None,
        notes=(*fit.notes, *(inputs.NOTES.get() or ())),
        _columns=fit._columns | columns,
        _posterior=_Moved(fit._posterior, factor, shift, fit._sampling.log, support),
        _model=Model(),
    )


@dataclass(frozen=True)
class _Moved(Posterior):
    """The true values of ``old``, times a ``factor``, plus a ``shift``."""

    old: Posterior
    factor: Floats
    shift: Floats
    log: bool
    support: tuple[float, float]

    @property
    def joint(self) -> bool:  # type: ignore[override]
        return self.old.joint

    def moments(self) -> tuple[Floats, Floats]:
        mean, variance = self.old.moments()
        return self.factor * mean + self.shift, self.factor**2 * variance

    def fitted_moments(self) -> tuple[Floats, Floats]:
        if not self.log:
            return self.moments()
        mean, variance = self.old.fitted_moments()
        return mean + np.log(self.moments()[0] / self.old.moments()[0]), variance

    def above(self, limit: Floats) -> Floats:
        least, most = self.support
        above = self.old.above((limit - self.shift) / self.factor)
        return np.where(limit < least, 1, above * (limit < most))

    def quantile(self, probability: float) -> Floats:
        return self._move(self.old.quantile(probability))

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        return self._move(self.old.draw(size, rng))

    def _move(self, values: Floats) -> Floats:
        return (self.factor * values + self.shift).clip(*self.support)


def _targets(total: Any, groups: pd.Index, grouped: bool) -> Floats:
    """Read the figure that each group must meet."""
    if isinstance(total, pd.Series | Mapping) != grouped or np.ndim(total) > grouped:
        raise ValueError(
            "total must be one number, or with by= a Series or dict of one a group."
        )
    if isinstance(total, pd.Series):  # a group's code is no row number
        inputs.area_labels(total.to_frame(), None)
        total = total.to_dict()
    return per_area(total, "total", groups.set_names(["by"] * groups.nlevels))
