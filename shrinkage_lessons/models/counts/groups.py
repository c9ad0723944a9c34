"""A beta prior for each group of areas, with the groups' own means shrunk.

A point holds the intercept, ``log(tau)`` and ``log(strength)``.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from shrinkage_lessons._core import Columns, Floats, Integers, calculation, inputs
from shrinkage_lessons._core.families import BETA, Pair
from shrinkage_lessons._core.hyperposterior import importance_sample, maximise, plug_in
from shrinkage_lessons._core.labels import Areas, Groups
from shrinkage_lessons._core.mixture import Mixture
from shrinkage_lessons._core.model import Evidence
from shrinkage_lessons._core.numerics import blocks
from shrinkage_lessons._core.posterior import mixed
from shrinkage_lessons._core.sampling import Binomial, Suppressed
from shrinkage_lessons.fit import Fit
from shrinkage_lessons.models.counts._posterior import CURE, Rates, assemble


@calculation
def by_group(
    data: pd.DataFrame,
    *,
    count: str,
    size: str,
    group: str,
    area: Columns | None = None,
    method: str = "bayes",
    level: float = 0.95,
    suppressed: Suppressed = None,
) -> Fit:
    """Shrink each area's rate toward its group's, and each group's toward the whole.

    Within a ``group``, true rates follow a beta distribution with the group's own mean
    and a ``strength``, alpha + beta, that all groups share. The log odds of those means
    are normal, with mean ``Intercept`` and variance ``tau2``. :ref:`count-arguments`
    has the rest. See :doc:`/book/chapters/13_richer_priors`; :cite:t:`holsbo`.
    """
    inputs.choose("method", method, ["bayes", "ml"])
    areas = Areas.read(data, area)
    missing = {group: inputs.is_blank(inputs.column(data, group))}
    counts, keep = Binomial.read(data, count, size, areas.labels, suppressed, missing)
    groups, sampled = Groups.of(inputs.column(data, group)[keep], group), counts.sampled
    own, codes = counts[sampled], groups.codes
    inputs.need_areas(int((~own.suppressed).sum()), 4, "A prior by group")
    if not 1 < (found := len(np.unique(codes[sampled]))) < sampled.sum():
        raise ValueError(
            f"Column {group!r} must have at least two groups, and some group more than "
            f"one area: it has {found:,} for {sampled.sum():,} areas. Use "
            "beta_binomial."
        )

    like = _Likelihood(own, codes[sampled], len(groups.levels))
    fields: dict[str, Any] = {"model": "Beta-binomial by group", "level": level}
    if method == "bayes":
        mode = maximise(like.log_posterior, like.start, like.scale)
        hyper = importance_sample(like.log_posterior, mode, len(codes))
    else:
        hyper = plug_in(like.log_posterior, like.likeliest(), 1)
    loglik, *grids = like.integrate(hyper.points, 4 if method == "bayes" else 24)
    odds, share = (grid.swapaxes(0, 1) for grid in grids)
    rates = _Grouped(counts, hyper, "Bayes", groups, codes, odds, share)
    if method == "bayes":
        x = np.c_[sampled / np.sqrt(sampled.sum())]
        rates = replace(rates, odds=odds + x.max() * rates.centring(x))
    else:
        rates = replace(rates, method="ML")
        fields |= {"loglik": float(loglik[0]), "_evidence": Evidence(own.shown(), 3)}
    best = rates.params(np.array([hyper.median(i) for i in range(3)]))
    fields["params"] = dict(zip(["Intercept", "tau2", "strength"], best, strict=True))
    weight = hyper.probability[:, None] * share
    weight, odds = (np.concatenate(grid)[:, :-1] for grid in (weight, rates.odds))
    means = mixed(weight, BETA.mean(odds), 1e-30)
    summary = Mixture.of(own, *BETA.matching(*means)).summary(level)
    fields |= {"effects": {group: groups.table(summary)}, "columns": rates.columns()}
    return assemble(areas[keep], rates, fields)


@dataclass(frozen=True)
class _Grouped(Rates):
    """``odds`` and ``share`` have axes for the grid, the nodes and the groups."""

    groups: Groups
    codes: Integers
    odds: Floats
    share: Floats

    def priors(self, rows: slice) -> Mixture:
        codes, strength = self.codes[rows], np.exp(self.hyper.points[:, 2:])
        weight = self.hyper.probability[:, None] * self.share[..., codes]
        shapes = BETA.shapes(self.odds[..., codes], strength)
        return Mixture.of(self.counts, *shapes, weight)

    def block(self, rows: slice) -> Mixture:
        """To keep the parts few, each node's grid gives way to its matched beta."""
        full = self.priors(rows).after(self.counts[rows])
        if len(self.hyper.points) == 1:
            return full.flat()
        return Mixture.of(self.counts, *full.matched(), full.weight.sum(axis=0))

    def draw_points(self, size: int, rng: np.random.Generator) -> Floats:
        """Each group's log odds, taken as normal, and last the strength."""
        nodes, points = self.hyper.draw(size, rng)
        mean, variance = (x[nodes] for x in mixed(self.share, self.odds, 0.0))
        error = points[:, :1] - self.hyper.points[nodes, :1]  # in an ML intercept
        odds = rng.normal(mean + error * variance / variance[:, -1:], np.sqrt(variance))
        return np.c_[odds, np.exp(points[:, 2])]

    def given(self, points: Floats, rows: slice) -> Mixture:
        shapes = BETA.shapes(points[:, self.codes[rows]][None], points[:, -1:])
        return Mixture.of(self.counts, *shapes)

    @staticmethod
    def params(points: Floats) -> Floats:
        tau2 = np.exp(2 * points[..., 1]).round(15)
        return np.stack([points[..., 0], tau2, np.exp(points[..., 2])], axis=-1)

    def elsewhere(self, new: Any, areas: int = 1) -> Self:
        codes = self.groups.of_unsampled(new)
        return replace(super().elsewhere(new, len(codes)), codes=codes)


class _Likelihood:
    """The likelihood, with each group's log odds integrated out on its own grid."""

    def __init__(self, counts: Binomial, codes: Integers, groups: int) -> None:
        # Each group gains an empty area, as does one more that stands for new ones.
        k, n = np.pad([counts.count, counts.size], [(0, 0), (0, groups + 1)])
        order = np.lexsort([k, n, codes := np.r_[codes, : groups + 1]])
        self.counts, self.codes = replace(counts, count=k, size=n)[order], codes[order]
        self.firsts = np.searchsorted(self.codes, range(groups + 1))
        rate = (counts.rough_count.sum() + 0.5) / (n.sum() + 1)
        self.one_event = BETA.one_event(rate)
        self.start = np.array([BETA.link(rate), -1, np.log(10 * self.one_event)])
        self.scale = np.array([0.5, 1, 2]) / np.sqrt([groups, groups, len(n)])
        self.last = np.full(groups + 1, self.start[0])  # where each search begins

    def integrate(self, points: Floats, half: int = 4) -> list[Floats]:
        """For each point, the log likelihood, and the groups' grids and chances."""
        u, found = np.linspace(-1, 1, 2 * half + 1)[:, None] * min(half, 6), []
        for rows in blocks(len(points), len(u) * len(self.codes)):
            centre, *logs = points[rows].T[..., None, None]
            tau, strength = np.exp(np.clip(logs, -20, 40))
            peak, width = self._peaks(centre, tau, strength)
            odds = centre + tau * (z := peak + width * u)
            shapes = BETA.shapes(odds[..., self.codes], strength)
            each = self.counts.observed(BETA.log_pmf, *shapes)
            each = np.add.reduceat(each, self.firsts, -1) - z**2 / 2 + np.log(width)
            loglik = np.logaddexp.reduce(each, 1) - np.logaddexp.reduce(-(u**2) / 2)
            found.append((loglik.sum(axis=1), odds, special.softmax(each, axis=1)))
        return [np.concatenate(x) for x in zip(*found, strict=True)]

    def _peaks(self, centre: Floats, tau: Floats, strength: Floats) -> Pair:
        """Each group's most probable effect and its error, both in units of ``tau``."""
        z = ((self.last - centre) / tau).clip(-5, 5)
        step, reach = 0 * z, 1 / tau
        for _ in range(100):
            odds = (centre + tau * z)[..., self.codes] + [[0], [1e-5]]
            shapes = BETA.shapes(odds, strength)
            scores = self.counts.expected(BETA.score, BETA.log_pmf, *shapes)[0]
            slope, further = np.split(np.add.reduceat(scores, self.firsts, -1), 2, 1)
            curvature = 1 + tau**2 * np.maximum(slope - further, 0) / 1e-5
            wanted = (tau * slope - z) / curvature
            reach = np.where(wanted * step < 0, reach / 2, reach)  # it overshot
            z = z + (step := np.clip(wanted, -reach, reach))
            if (wanted**2 * curvature).max() < 1e-2:
                break
        self.last = (centre + tau * z)[0, 0]
        return z, curvature**-0.5

    def log_posterior(self, points: Floats) -> Floats:
        """The hyperprior is ``beta_binomial``'s, and for ``tau`` a half-normal."""
        centre, log_tau, log_strength = points.T
        prior = log_tau - np.exp(2 * log_tau.clip(max=5)) / 2
        prior += BETA.half_event(log_strength - np.log(self.one_event), 1)[0]
        return self.integrate(points)[0] + BETA.half_event(centre, 1)[0] / 2 + prior

    def likeliest(self) -> Floats:
        """Both spreads enter as squares, so that zero is an ordinary point."""
        total = self.counts.size.sum()

        def points(x: Floats) -> Floats:
            strength = 1 / (x[:, 2] ** 2 / self.one_event + 1 / (100 * total))
            return np.c_[x[:, 0], np.log(abs(x[:, 1]) + 1e-9), np.log(strength)]

        start, scale = np.r_[self.start[0], 0.4, 0.3], self.scale * [1, 0.3, 0.1]
        x = maximise(lambda x: self.integrate(points(x), 7)[0], start, scale)
        both = points(np.array([x, x * [1, 0, 1]]))
        best = both[int(np.diff(self.integrate(both, 7)[0])[0] > -1e-6)]
        if best[1] < -20 or np.exp(best[2]) > total:
            inputs.warn(
                "The groups, or the areas within them, differ no more than chance "
                "would make them, so their pooling is complete. That does not prove "
                f"them alike, but the intervals assume it. Use {CURE}."
            )
        return best
