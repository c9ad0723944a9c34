"""The nonparametric maximum likelihood prior: any weights at all, on a grid."""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import scipy
from scipy import special

from shrinkage_lessons._core import Columns, Floats, Mask, calculation, cautions, inputs
from shrinkage_lessons._core.families import BETA
from shrinkage_lessons._core.labels import Areas
from shrinkage_lessons._core.mixture import Mixture
from shrinkage_lessons._core.model import Model, RateModel, numbered
from shrinkage_lessons._core.numerics import blocks
from shrinkage_lessons._core.sampling import Binomial, Normal, Suppressed
from shrinkage_lessons._core.standard_errors import settle
from shrinkage_lessons.fit import Fit


@calculation
def npmle(
    data: pd.DataFrame,
    *,
    count: str,
    size: str,
    area: Columns | None = None,
    points: int = 300,
    level: float = 0.95,
    suppressed: Suppressed = None,
) -> Fit:
    """Shrink rates under the prior, of any shape, that makes the counts most probable.

    This nonparametric maximum likelihood estimate (NPMLE) puts all its weight on a few
    rates. It needs hundreds of areas to do well. ``params`` holds ``weight_1``,
    ``point_1`` and so on, which ``priors.components`` tabulates. The errors and
    intervals come from that prior smoothed. See
    :doc:`/book/chapters/13_richer_priors`; :cite:t:`kiefer1956,wang2007`.

    ``points`` is how many rates to offer it. They span the observed rates, evenly on
    the scale (the arcsine of the square root) on which binomial noise is constant. The
    other arguments are ``beta_binomial``'s.
    """
    inputs.check_count("points", points, least=2)
    areas = Areas.read(data, area)
    counts, keep = Binomial.read(data, count, size, areas.labels, suppressed)
    areas, counts = areas[keep].with_sample(counts.sampled), counts[counts.sampled]
    hidden, n = counts.suppressed, counts.size
    cautions.refuse_total(areas.labels[areas.sampled], counts.count / n, n)
    inputs.need_areas(int((~hidden).sum()), 2, "A nonparametric prior")
    least, most = counts.shown()[:2] / n
    ends = np.arcsin(np.sqrt([least.min(), min(most.max(), 1)]))
    grid = np.unique(np.sin(np.linspace(ends[0], ends[1], points)) ** 2)
    coarse = (np.ptp(ends) / (points - 1) > 1 / np.sqrt(n)) & ~hidden
    widest = 4 * np.arcsin(np.sqrt(least)).std() + 2 / np.sqrt(np.median(n))
    return _fit(areas, counts, grid, coarse, widest, level)


@calculation
def npmle_normal(
    data: pd.DataFrame,
    *,
    direct: str,
    se: str,
    area: Columns | None = None,
    points: int = 300,
    level: float = 0.95,
) -> Fit:
    """Shrink estimates with normal errors under a prior of any shape, like ``npmle``.

    It assumes that an area's standard error says nothing about its true value. See
    :doc:`/book/chapters/13_richer_priors`; :cite:t:`kiefer1956,koenker2017`.
    ``direct`` and ``se`` name columns, and the ``points`` span the direct estimates.
    """
    inputs.check_count("points", points, least=2)
    areas = Areas.read(data, area)
    y, errors = (inputs.numbers(data, name, areas.labels) for name in (direct, se))
    keep = inputs.complete_rows(areas.labels, {se: np.isnan(errors) & ~np.isnan(y)})
    areas, sampled = areas.with_sample(~np.isnan(y))[keep], keep & ~np.isnan(y)
    y, errors, labels = y[sampled], errors[sampled], areas.labels[areas.sampled]
    inputs.need_areas(len(y), 2, "A nonparametric prior")
    sampling = Normal.checked(y, errors, labels, (direct, se))
    settle(sampling, labels, np.ones((len(y), 1)))
    cautions.about_errors(sampling, labels)
    grid = np.unique(np.linspace(y.min(), y.max(), points))
    coarse = np.ptp(y) / (points - 1) > 2 * errors
    return _fit(areas, sampling, grid, coarse, 4 * (y.std() + np.median(errors)), level)


def _best_weights(logs: Floats) -> tuple[Floats, float]:
    """The weights that maximise ``log(weights @ likelihood).sum()``, and that maximum.

    At the top, no row of ``likelihood / (weights @ likelihood)`` averages more than
    one. Until then, this adds the points where that average peaks, and takes a Newton
    step, which is a least-squares problem with no negative coefficients (Wang, 2007).
    """
    points, areas = logs.shape
    likelihood = logs - (top := logs.max(axis=0))
    np.exp(likelihood, out=likelihood)
    weights, fitted = np.zeros(points), np.zeros(areas)
    while fitted.min() < 0.1:  # start with a point near every area
        point = likelihood[:, fitted.argmin()].argmax()
        weights[point], fitted = 1, fitted + likelihood[point]
    weights, fitted = weights / weights.sum(), fitted / weights.sum()
    for _ in range(200):
        demand = likelihood @ (1 / fitted) / areas
        if demand.max() < 1 + 1e-8 and not weights[demand < 1 - 1e-4].any():
            break
        padded = np.pad(demand, 1)
        peaks = (demand > 1) & (demand >= padded[:-2]) & (demand >= padded[2:])
        offered = peaks | (weights > 0)
        # Rescaled to sum to one, this solution is nearest to 2 in every row.
        gaps = likelihood[offered] / fitted - 2
        gram, target = gaps @ gaps.T / areas + 1, np.zeros(points)
        root = np.linalg.cholesky(gram + np.diag(1e-12 * gram.diagonal()))
        goal = np.linalg.solve(root, np.ones(len(root)))
        target[offered] = scipy.optimize.nnls(root.T, goal, maxiter=100 * points)[0]
        target /= target.sum()
        change, step = target[offered] @ gaps + 1, 1.0
        while step > 1e-9 and (
            (step * change).min() < -0.9
            or np.log1p(step * change).sum() < step * change.sum() / 3 - 1e-13 * areas
        ):
            step /= 2
        weights = (1 - step) * weights + step * target
        fitted *= 1 + step * change
    else:
        inputs.warn("The search for the best prior stopped short of its goal.")
    return weights, float((np.log(fitted) + top).sum())


def _shapes(points: Floats, width: float) -> Floats:
    """Betas about these rates, with that standard deviation on the arcsine scale."""
    return 0.5 + np.array([points, 1 - points]) / (2 * width) ** 2


def _log_likelihood(data: Binomial | Normal, points: Floats, width: float) -> Floats:
    """Of each area's data, in a row for each point, blurred by ``width``."""

    def at(some: Floats) -> Floats:
        if isinstance(data, Normal):
            return scipy.stats.norm.logpdf(data.y, some, np.sqrt(width**2 + data.v))
        if width:
            return data.observed(BETA.log_pmf, *_shapes(some, width))
        return data.observed(scipy.stats.binom.logpmf, some)

    runs = blocks(len(points), len(data.columns()["direct"]))
    return np.vstack([at(points[rows, None]) for rows in runs])


def _widest(data: Any, points: Floats, width: float, drop: float) -> float:
    """The most blurring, up to ``width``, that costs ``drop`` in log likelihood."""
    order = np.lexsort([*data.columns().values()])
    rows = order[:: 1 + len(order) // 3001]  # that many areas settle it
    normal = isinstance(data, Normal)
    some = Normal(data.y[rows], data.v[rows] ** 0.5) if normal else data[rows]
    best = cache(lambda width: _best_weights(_log_likelihood(some, points, width))[1])

    def slack(width: float) -> float:
        return best(width) - (best(0) - drop)

    while slack(width / 2) < 0:
        width /= 2
    if slack(width) >= 0:
        return width
    return scipy.optimize.brentq(slack, width / 2, width, xtol=width / 50)


def _smoothed(
    areas: Areas, data: Binomial | Normal, points: Floats, width: float
) -> tuple[Mixture, Mixture]:
    """The likeliest prior that is blurred by ``width``, and each area's posterior."""
    weights = _best_weights(logs := _log_likelihood(data, points, width))[0]
    used = weights > 0
    centres, weights = points[used, None], weights[used, None]
    chances = np.tile(weights, len(areas.labels))
    chances[:, areas.sampled] = special.softmax(logs[used] + np.log(weights), axis=0)

    def padded(values: Floats) -> Floats:
        return np.where(areas.sampled, areas.spread(values), 0)

    if isinstance(data, Binomial):
        a, b = _shapes(centres, width)
        every = replace(data, count=padded(data.count), size=padded(data.size))
        posterior = Mixture.of(data, a, b, chances).after(every)
    else:
        a, b = centres, width**2
        w = 1 / (1 + padded(b / data.v))  # the shrinkage toward each centre
        posterior = Mixture.of(data, w * a + (1 - w) * padded(data.y), w * b, chances)
    return Mixture.of(data, a, b, weights), posterior


def _fit(
    areas: Areas, sampling: Any, grid: Floats, coarse: Mask, widest: float, level: float
) -> Fit:
    labels, rates = areas.labels[areas.sampled], isinstance(sampling, Binomial)
    logs = _log_likelihood(sampling, grid, 0)
    if (lost := np.isinf(logs.max(axis=0))).any():
        raise ValueError(
            f"No point of the grid can explain {inputs.listing(labels[lost])}. "
            "Raise points."
        )
    weights, loglik = _best_weights(logs)
    used = np.flatnonzero(weights)
    points, weights = grid[used], weights[used]
    if coarse.any():
        inputs.warn(
            "The grid is too coarse for the precision of "
            f"{inputs.listing(labels[coarse])}, so rounding to it adds error. "
            "Raise points."
        )
    elif np.ptp(used) <= 1:
        inputs.warn(
            "The best prior is a single value, so pooling is complete. That does not "
            "prove the true values equal."
        )
    estimate = np.full(len(areas.labels), pooled := weights @ points)
    joint = logs[used] + np.log(weights)[:, None]
    estimate[areas.sampled] = points @ special.softmax(joint, axis=0)

    centres = np.union1d(points, grid[:: 1 + len(grid) // 25])
    # A 95% likelihood-ratio test allows 1.92, but each spike fits some noise, and more
    # so with few areas. The other constants were set by simulated coverage.
    spikes = 1 + (np.diff(used) > 1).sum()
    drop = max(1.92, spikes * (2 / 3 + 40 / len(labels) ** 2))
    width = _widest(sampling, centres, widest, drop)
    prior, posterior = _smoothed(areas, sampling, centres, width)
    parts = pd.DataFrame({"weight": weights, "mean": points, "sd": 0.0})
    model = Model(prior=replace(prior, estimate=pooled), parts=parts)
    if isinstance(sampling, Binomial):
        model = RateModel(**vars(model), counts=sampling, priors=prior)
    return Fit._of(
        areas,
        sampling,
        replace(posterior, estimate=estimate),
        model,
        columns={"pooled": pooled},
        params=numbered(pd.DataFrame({"weight": weights, "point": points})),
        quantity=f"each area's true {'rate' if rates else 'value'}",
        model="Nonparametric",
        method="ML",
        level=level,
        loglik=loglik,
    )
