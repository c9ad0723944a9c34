"""The nonparametric maximum likelihood prior: any weights at all, on a grid."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy
from scipy import special

from shrinkage_lessons._core import cautions, inputs
from shrinkage_lessons._core.errors import settle
from shrinkage_lessons._core.inputs import Columns, Floats, Mask
from shrinkage_lessons._core.labels import Areas
from shrinkage_lessons._core.model import Model, RateModel, numbered
from shrinkage_lessons._core.posterior import RatePosterior, mixed
from shrinkage_lessons._core.running import calculation
from shrinkage_lessons._core.sampling import Binomial, Normal, Suppressed
from shrinkage_lessons.fit import Fit

__all__ = ["npmle", "npmle_normal"]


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

    Parameters
    ----------
    data, count, size, area, level, suppressed
        As for ``beta_binomial``.
    points : int
        How many rates to offer it. They span the observed rates, evenly on the scale
        (the arcsine of the square root) on which binomial noise is constant.

    Examples
    --------
    >>> data = pd.DataFrame({"k": [8, 10, 12, 58, 62], "n": 100})
    >>> sl.priors.npmle(data, count="k", size="n").table["estimate"].round(2).tolist()
    [0.1, 0.1, 0.1, 0.6, 0.6]
    """
    inputs.check_count("points", points, least=2)
    inputs.check_level(level)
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
    return _fit(areas, counts, grid, coarse, level)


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

    Examples
    --------
    >>> data = pd.DataFrame({"y": [-0.5, 0, 0.5, 9.5, 10.5], "se": 1})
    >>> fit = sl.priors.npmle_normal(data, direct="y", se="se")
    >>> fit.table["estimate"].round(1).abs().tolist()
    [0.0, 0.0, 0.0, 10.0, 10.0]
    """
    inputs.check_count("points", points, least=2)
    inputs.check_level(level)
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
    return _fit(areas, sampling, grid, coarse, level)


def _best_weights(likelihood: Floats) -> tuple[Floats, bool]:
    """Maximise ``log(likelihood @ weights).sum()``; say whether the top was reached.

    At the top, no column of ``likelihood / (likelihood @ weights)`` averages more than
    one. Until then, this adds the points where that average peaks, and takes a Newton
    step, which is a least-squares problem with no negative coefficients (Wang, 2007).
    """
    areas, points = likelihood.shape
    weights = np.full(points, 1 / points)
    for _ in range(30):  # EM, to get every area near a point with some weight
        weights *= (1 / (likelihood @ weights)) @ likelihood / areas
    for _ in range(200):
        fitted = likelihood @ weights
        demand = (1 / fitted) @ likelihood / areas
        if demand.max() < 1 + 1e-8 and not weights[demand < 1 - 1e-4].any():
            return weights, True
        padded = np.pad(demand, 1)
        peaks = (demand > 1) & (demand >= padded[:-2]) & (demand >= padded[2:])
        offered = peaks | (weights > 0)
        # Rescaled to sum to one, this solution is nearest to 2 in every row.
        rows = (likelihood[:, offered] / fitted[:, None] - 2) / np.sqrt(areas)
        system = np.vstack([rows, np.ones(offered.sum())])
        target, goal = np.zeros(points), np.r_[np.zeros(areas), 1]
        target[offered] = scipy.optimize.nnls(system, goal, maxiter=100 * points)[0]
        target /= target.sum()
        change, step = likelihood @ target / fitted - 1, 1.0
        while step > 1e-9 and (
            (step * change).min() < -0.9
            or np.log1p(step * change).sum() < step * change.sum() / 3 - 1e-13 * areas
        ):
            step /= 2
        weights = (1 - step) * weights + step * target
    return weights, False


@dataclass(frozen=True)
class _Histogram(RatePosterior):
    """The probabilities of the cells between ``edges``: a column for each area."""

    edges: Floats
    weight: Floats
    estimate: Floats

    @property
    def points(self) -> Floats:
        return (self.edges[1:] + self.edges[:-1]) / 2

    def describe(self, level: float) -> Floats:
        mean, sd, *ends = super().describe(level)
        return np.array([self.estimate, np.hypot(sd, mean - self.estimate), *ends])

    def moments(self) -> tuple[Floats, Floats]:
        width = np.diff(self.edges)[:, None]
        return mixed(self.weight, self.points[:, None], width**2 / 12)

    def above(self, limit: Floats) -> Floats:
        share = (self.edges[1:, None] - limit) / np.diff(self.edges)[:, None]
        return (self.weight * share.clip(0, 1)).sum(axis=0)

    def up_to(self, count: Floats | int, size: Floats) -> Floats:
        each = scipy.stats.binom.cdf(count, size, self.points[:, None])
        return (self.weight * each).sum(axis=0)

    def quantile(self, probability: float) -> Floats:
        return self._invert(np.full((self.weight.shape[1], 1), probability))[:, 0]

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        return self._invert(rng.random((self.weight.shape[1], size))).T

    def _invert(self, probability: Floats) -> Floats:
        below = np.pad(self.weight.T, [(0, 0), (1, 0)]).cumsum(axis=1)
        pairs = zip(probability, below, strict=True)
        return np.array([np.interp(p, cdf, self.edges) for p, cdf in pairs])


def _log_likelihood(sampling: Binomial | Normal, points: Floats) -> Floats:
    """Of each area's data, in a row for each of these true values."""
    if isinstance(sampling, Binomial):
        return sampling.observed(scipy.stats.binom.logpmf, points[:, None])
    return scipy.stats.norm.logpdf(sampling.y, points[:, None], np.sqrt(sampling.v))


def _smooth(
    sampling: Binomial | Normal, points: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """The edges of 300 cells, and the smoothed prior's probability of each."""
    y, se = (sampling.columns()[name] for name in ("direct", "direct_se"))
    if rates := isinstance(sampling, Binomial):
        y = np.arcsin(np.sqrt(sampling.rough_count / sampling.size))
        points, se = np.arcsin(np.sqrt(points)), 0.5 / np.sqrt(sampling.size)
    # Like Silverman's rule of thumb, with constants set by simulated coverage.
    spread = min(y.std(ddof=1), np.ptp(np.quantile(y, [0.25, 0.75])) / 1.34)
    bandwidth = 1.9 * max(spread, np.median(se)) * len(y) ** -0.3
    ends = np.array([y.min() - 4 * bandwidth, y.max() + 4 * bandwidth])
    low, high = ends.clip(0, np.pi / 2) if rates else ends
    edges = np.linspace(low, high, 301)
    prior = np.diff(special.ndtr((edges[:, None] - points) / bandwidth) @ weights)
    return np.sin(edges) ** 2 if rates else edges, prior.clip(1e-300) / prior.sum()


def _fit(
    areas: Areas, sampling: Binomial | Normal, grid: Floats, coarse: Mask, level: float
) -> Fit:
    logs, labels = _log_likelihood(sampling, grid), areas.labels[areas.sampled]
    top = logs.max(axis=0)
    if (lost := np.isinf(top)).any():
        raise ValueError(
            f"No point of the grid can explain {inputs.listing(labels[lost])}. "
            "Raise points."
        )
    weights, reached = _best_weights(np.exp(logs - top).T)
    used = np.flatnonzero(weights)
    points, weights = grid[used], weights[used]
    if not reached:
        inputs.warn("The search for the best prior stopped short of its goal.")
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
    joint = logs[used] + np.log(weights)[:, None]
    parts = pd.DataFrame({"weight": weights, "mean": points, "sd": 0.0})
    edges, smoothed = _smooth(sampling, points, weights)
    prior = _Histogram(edges, smoothed[:, None], np.array([weights @ points]))
    cells = _log_likelihood(sampling, prior.points) + np.log(prior.weight)
    chances = np.tile(prior.weight, len(areas.labels))
    chances[:, areas.sampled] = special.softmax(cells, axis=0)
    estimate = areas.spread(points @ special.softmax(joint, axis=0))
    estimate[~areas.sampled] = prior.estimate
    model = Model(prior=prior, parts=parts)
    if isinstance(sampling, Binomial):
        model = RateModel(prior=prior, parts=parts, counts=sampling, priors=prior)
    return Fit._of(
        areas,
        sampling,
        _Histogram(edges, chances, estimate),
        model,
        columns={"pooled": weights @ points},
        params=numbered(pd.DataFrame({"weight": weights, "point": points})),
        quantity=f"each area's true {'rate' if sampling.support[0] == 0 else 'value'}",
        model="Nonparametric",
        method="ML",
        level=level,
        loglik=float(special.logsumexp(joint, axis=0).sum()),
    )
