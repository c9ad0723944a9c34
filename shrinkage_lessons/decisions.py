"""From a fit to a decision: thresholds, lists, ranks, and estimates for other goals."""

from collections.abc import Hashable, Iterable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import scipy

from shrinkage_lessons._core import Floats, Seed, calculation, inputs
from shrinkage_lessons._core.labels import choose_areas
from shrinkage_lessons._core.numerics import blocks
from shrinkage_lessons._core.vectors import per_area
from shrinkage_lessons.fit import Fit, _fitted

_BATCH = 1_000_000  # values drawn at a time


@calculation
def exceedance(fit: Fit, threshold: Any, *, below: bool = False) -> pd.Series:
    """The probability that each area's true value is above a threshold.

    It is about the area's mean or rate, and is not the share of people over the line.
    ``threshold`` is on the scale of ``fit.table``: one for all areas, or one each,
    given like ``benchmark``'s ``weights``. ``below=True`` gives the other tail.
    """
    labels = _fitted(fit).index
    line = per_area(fit._align(threshold, "threshold"), "threshold", labels)
    above = np.clip(fit._posterior.above(line), 0, 1)
    return pd.Series(1 - above if below else above, labels, name="probability")


def discoveries(
    fit: Fit, threshold: Any, *, fdr: float = 0.1, below: bool = False
) -> pd.DataFrame:
    """The longest list of areas above a threshold, at a given false discovery rate.

    Areas join in order of their ``exceedance`` probability, for as long as the expected
    share of wrong entries is at most ``fdr`` :cite:p:`newton2004`. Tied areas join
    together or not at all. The result has a row for each listed area, surest first,
    with its ``probability`` of belonging and the list's ``fdr`` down to that row.
    """
    inputs.check_level(fdr, "fdr")
    chance = exceedance(fit, threshold, below=below)
    chance = chance.sort_values(ascending=False, kind="stable")
    p = chance.to_numpy()
    rate = np.cumsum(1 - p) / np.arange(1, len(p) + 1)
    may_end = np.append(p[1:] < p[:-1], True) & (rate <= fdr)
    length = np.max(np.flatnonzero(may_end) + 1, initial=0)
    return chance.to_frame().assign(fdr=rate).iloc[:length]


@calculation
def ranks(
    fit: Fit,
    *,
    areas: Iterable[Hashable] | None = None,
    top: int = 1,
    level: float | None = None,
    draws: int = 2000,
    seed: Seed = None,
) -> pd.DataFrame:
    """A league table with an interval for each rank. Rank 1 is the highest value.

    It ranks many plausible sets of true values :cite:p:`goldstein1996`.
    Each area gets the ``rank`` of its estimate, with ties sharing the better place, and
    the ``mean_rank`` of its true value. That rank lies from ``lower`` to ``upper``
    inclusive with probability at least ``level``, by default the fit's. It is ``top``
    or better with probability ``p_top``, whose error is at most ``0.5 / sqrt(draws)``.
    A list of ``areas`` ranks only those, among themselves.
    """
    estimate = _fitted(fit)["estimate"]
    level = fit.level if level is None else level
    inputs.check_count("top", top)
    inputs.check_count("draws", draws, int(np.ceil(round(2 / (1 - level), 6))))
    m, rng = len(estimate), np.random.default_rng(seed)
    rows = np.arange(m) if areas is None else choose_areas(estimate.index, areas)
    if len(set(rows)) < max(len(rows), 1):
        raise ValueError("areas must name at least one area, and none of them twice.")
    if top > len(rows):
        raise ValueError(f"top is {top:,}, but only {len(rows):,} areas are ranked.")

    # An interval ends at the k-th rank from each side, so only those need be kept.
    # A fresh draw falls beyond such an end with probability at most k / (draws + 1).
    k = max(int((draws + 1) * (1 - level) / 2), 1)
    total, in_top = np.zeros((2, len(rows)))
    ends: Any = np.empty((len(rows), 0), dtype=np.int32)
    for some in blocks(draws, m, _BATCH):
        rank = _rank(fit._posterior.draw_some(some.stop - some.start, rng, rows), rng)
        total, in_top = total + rank.sum(0), in_top + (rank <= top).sum(0)
        ends = np.delete(np.sort(np.hstack([ends, rank.T])), slice(k, -k), axis=1)
    place = estimate.iloc[rows].rank(ascending=False, method="min").astype(np.int64)
    lower, upper = ends[:, [k - 1, -k]].T.astype(np.int64)
    columns = {"mean_rank": total / draws, "lower": lower, "upper": upper}
    return place.to_frame("rank").assign(**columns, p_top=in_top / draws)


def _rank(values: Floats, rng: np.random.Generator) -> Any:
    """Rank each row. Ties are settled by lot, so no area gains from its place."""
    order, rank = np.argsort(-values), np.empty(values.shape, dtype=np.int32)
    if not np.diff(np.take_along_axis(values, order, axis=1)).all():
        order = np.lexsort([rng.random(values.shape), -values])
    np.put_along_axis(rank, order, np.arange(values.shape[1]) + 1, axis=1)
    return rank


@calculation
def constrained_bayes(fit: Fit) -> pd.Series:
    """Stretch the shrunk estimates until they vary as much as the true values should.

    Shrunk estimates are more alike than the truths. These keep their mean and their
    order, and have the variance that the fit expects :cite:p:`louis1984,ghosh1992`. Use
    them for a histogram. For any one area, ``fit.table`` has the better guess.
    """
    table, logs = _fitted(fit), fit._sampling.log
    mean, variance = fit._posterior.fitted_moments()
    if np.ptp(mean) <= 1e-14 * np.abs(mean).max():
        inputs.warn(
            "The shrunk estimates are all equal, so there is no spread to stretch. "
            "They are returned unchanged."
        )
        return table["estimate"].copy()
    gap = mean - mean.mean()
    stretch = np.sqrt(1 + variance.sum() * _unshared(fit, variance) / (gap @ gap))
    values = mean.mean() + stretch * gap
    least, most = fit._sampling.support
    if (out := (values < least) | (values > most)).any():
        inputs.warn(
            f"Stretching takes the rates of {inputs.listing(table.index[out])} beyond "
            "their range. They stop there, so the mean and spread are no longer exact."
        )
        values = np.clip(values, least, most)
    return pd.Series(np.exp(values) if logs else values, table.index, name="estimate")


def limited_translation(fit: Fit, *, limit: float = 1.0) -> pd.Series:
    """Shrink each area, but by no more than ``limit`` of its direct standard errors.

    This gives up part of the average gain to protect areas that really are exceptional
    :cite:p:`efron1971`. A limit of 0 gives the direct estimates.
    """
    table = _fitted(fit)
    if isinstance(limit, bool) or not isinstance(limit, Real) or not float(limit) >= 0:
        raise ValueError(f"limit must be a number, zero or more: got {limit!r}.")
    estimate, direct = table["estimate"].to_numpy(), table["direct"].to_numpy()
    if np.isnan(table["direct_se"]).all():
        raise ValueError("The limit needs direct estimates with standard errors.")
    noise = fit._areas.spread(fit._sampling.variance(estimate[fit._areas.sampled]))
    with np.errstate(over="ignore", invalid="ignore"):
        reach = np.outer([-limit, limit], np.sqrt(noise))
        low, high = direct * np.exp(reach) if fit._sampling.log else direct + reach
    # Unlike clip, these pass over the missing bounds of a suppressed count.
    values = np.fmin(np.fmax(estimate, low), high)
    return pd.Series(values, table.index, name="estimate")


def _unshared(fit: Fit, variance: Floats) -> float:
    """The share of the areas' posterior variance that is left about their own mean."""
    m, total = len(variance), variance.sum()
    shared = fit._model.covariances(scipy.sparse.csr_array(np.ones((1, m))))
    if shared is not None:
        return max(1 - (1 + shared.item() / total) / m, 0) if total else 0
    values = fit.draws(min(max(200_000 // m, 20), 20_000), seed=0).to_numpy()
    values = np.log(values) if fit._sampling.log else values
    about_mean = values - values.mean(axis=1, keepdims=True)
    return float(about_mean.var(axis=0).sum() / values.var(axis=0).sum())
