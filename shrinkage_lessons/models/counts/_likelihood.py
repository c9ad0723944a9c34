"""The likelihood of a prior whose mean is a regression, ``eta = x @ coef``.

A point holds the coefficients, and last ``t``, where ``strength = unit / sinh(t)**2``.
So ``t`` is like the spread of the rates while that is small, and like its log once it
is large, and no spread at all is an ordinary point, ``t = 0``.
"""

from copy import copy
from typing import Any, Self

import numpy as np
import scipy
from scipy import special

from shrinkage_lessons._core import Floats
from shrinkage_lessons._core import hyperposterior as hyper
from shrinkage_lessons._core.families import GAMMA, family_of
from shrinkage_lessons._core.hyperposterior import Node
from shrinkage_lessons._core.numerics import blocks
from shrinkage_lessons._core.sampling import Counts

WEAKEST = 1e-5  # the least strength tried


def strength_at(t: Any, unit: float) -> Any:
    return unit / (np.sinh(t) ** 2 + 1e-12)


class Likelihood:
    """With ``bayes``, the hyperprior is multiplied in.

    That gives each coefficient half an event, shared among the areas by leverage, and
    makes ``1 / (1 + strength / one_event)`` uniform.
    """

    def __init__(self, counts: Counts, x: Floats, *, bayes: bool) -> None:
        # Row order must not tell on where the posterior's points are laid.
        keys = [*x.T, counts.count, counts.size]
        order = np.lexsort(keys) if bayes else counts.size.argsort()
        self.counts, self.family, self.bayes = counts[order], family_of(counts), bayes
        # The search uses orthogonal covariates.
        self.x, r = scipy.linalg.qr(x.take(order, axis=0), mode="economic")
        self.to_coef = np.linalg.inv(r)
        self.half = bayes * (self.x**2).sum(axis=1) / 2
        k, n, poisson = self.counts.rough_count, self.counts.size, self.family is GAMMA
        rate = (k.sum() + 0.5) / (n.sum() + (not poisson))
        self.start = self.family.link(rate) * self.x.sum(axis=0)
        self.highest = max((k / n).max(), 0.5 / np.median(n))
        self.worth = n * rate if poisson else n  # each area's data, as a strength
        self.one_event = self.family.one_event(rate)
        self.unit = max(self.worth.max(), self.one_event)

    def log_density(self, coef: Floats, t: float) -> Any:
        """For one set of coefficients, or for each row of several."""
        eta, family = coef @ self.x.T, self.family
        shapes = family.shapes(eta, strength_at(t, self.unit))
        total = self.counts.observed(family.log_pmf, *shapes).sum(axis=-1)
        if not self.bayes:
            return total
        total += family.half_event(eta, self.highest)[0] @ self.half
        return total + self._hyperprior(t)[0]

    def _hyperprior(self, t: float) -> tuple[float, float]:
        """The log density of ``t``, and its slope. ``groups`` and ``mixture`` match."""
        top, bottom = np.sinh(2 * t), np.sinh(t) ** 2 + self.unit / self.one_event
        return np.log(top / bottom**2), 2 / np.tanh(2 * t) - 2 * top / bottom

    def score(self, eta: Floats, t: float) -> tuple[Floats, Any]:
        """The derivatives in each area's ``eta``, and in ``t``."""
        family, strength = self.family, strength_at(t, self.unit)
        shapes = family.shapes(eta, strength)
        in_eta, in_log = self.counts.expected(family.score, family.log_pmf, *shapes)
        in_t = -in_log.sum(axis=-1) * np.sinh(2 * t) * strength / self.unit
        if not self.bayes:
            return in_eta, in_t
        in_eta += self.half * family.half_event(eta, self.highest)[1]
        return in_eta, in_t + self._hyperprior(t)[1]

    def newton(self, point: Floats, close: float, *, fix_t: bool = False) -> Node:
        """Climb to within ``close`` standard errors of a peak."""
        x, h, reach, step, gain = self.x, 1e-6, 2.0, 0 * point, 0.0
        top = np.arcsinh(np.sqrt(self.unit / WEAKEST))

        def length(step: Floats) -> float:
            return max(np.abs(x @ step[:-1]).max(), 3 * abs(step[-1]))

        for _ in range(200):
            eta, t = x @ point[:-1], point[-1]
            (in_eta, further), in_t = self.score(eta + np.c_[[0, h]], t)
            slope = np.append(in_eta @ x, 0 if fix_t else in_t[0])
            information = np.eye(len(point))
            information[:-1, :-1] = x.T * (in_eta - further) @ x / h
            if not fix_t:
                moved = self.score(eta, t + h)
                change = (slope - np.append(moved[0] @ x, moved[1])) / h
                information[-1] = information[:, -1] = change
            root = hyper.covariance_root(information)
            reach /= 2 if step @ slope < -gain / 2 else 1  # the last step overshot
            step = root @ (slope @ root)
            step *= reach / max(length(step), reach)
            step[-1] = np.clip(step[-1], -0.9 * t, max(top - t, 0))
            point, gain = point + step, step @ slope
            if np.linalg.norm(slope @ root) < close or length(step) < 1e-5:
                break
        return Node(point, self.log_density(point[:-1], point[-1]), point, root)

    def peaks(self, close: float) -> list[Node]:
        """There can be several: climb each that a scan finds. The highest is first."""
        sample, coef, scan = self._thinned(), self.start, []
        for t in np.arange(0.15, np.arcsinh(np.sqrt(20 * self.unit)), 0.5)[::-1]:
            scan.append(sample.newton(np.append(coef, t), 1, fix_t=True))
            coef = scan[-1].point[:-1]
        logs = np.array([-np.inf, *(node.log_weight for node in scan), -np.inf])
        starts = np.flatnonzero((logs[1:-1] > logs[:-2]) & (logs[1:-1] >= logs[2:]))
        found = [self.newton(scan[i].point, close) for i in starts]
        return sorted(found, key=lambda node: -node.log_weight)

    def _thinned(self) -> Self:
        """Enough areas for a scan, with any that have much of a coefficient to set."""
        sample, every = copy(self), max(len(self.x) // (300 * len(self.start)), 1)
        rows = np.arange(len(self.x))[::-1] % every == 0
        rows |= (self.x**2).sum(axis=1) > 0.2 / every
        sample.counts, sample.x = self.counts[rows], self.x[rows]
        sample.half = self.half[rows]
        return sample

    def nodes(self) -> list[Node]:
        """Cover the posterior: by a normal if it is nearly one, or else in slices."""
        peaks = self.peaks(0.1)
        peaks = [p for p in peaks if p.log_weight > peaks[0].log_weight - 15]
        (mode, _, _, root), width = peaks[0], len(self.start)
        sd = min(np.linalg.norm(peak.root[-1]) for peak in peaks)
        alone = all(abs(peak.point[-1] - mode[-1]) < sd for peak in peaks)
        sharp = 2 * sd / np.tanh(mode[-1]) < min(0.08, 0.4 / width)  # the log strength
        if alone and sharp and self._nearly_normal(peaks[0]):
            return [Node(mode + z, 0, mode, root) for z in hyper.sigma_points(root)]

        # Even steps in t, outward from each peak until Laplace's density is negligible.
        step, slices, logs = min(0.4, 0.8 * sd), {}, {}
        for peak, way in [(peak, way) for peak in peaks for way in (1, -1)]:
            i, coef = int(peak.point[-1] / step), peak.point[:-1]
            while i >= 0:
                if i not in slices:
                    start = np.append(coef, (i + 0.5) * step)
                    slices[i] = best = self.newton(start, 0.2, fix_t=True)
                    logs[i] = best.log_weight + np.linalg.slogdet(best.root)[1]
                if logs[i] < max(logs.values()) - 12:
                    break
                i, coef = i + way, slices[i].point[:-1]
        # The points are shared out with a lean to the tails, which set the variances.
        shares = zip(
            slices, special.softmax(np.divide([*logs.values()], 2)), strict=True
        )
        return [n for i, p in shares for n in self._slice(slices[i], i, p, step)]

    def _slice(self, best: Node, i: int, share: float, step: float) -> list[Node]:
        """Lay points about the best coefficients for one ``t``, and weigh them."""
        (centre, top, _, root), width, m = best, len(self.start), len(self.x)
        jitter = np.diag([0] * width + [step / 3])  # so that draws show no steps
        base = np.linalg.slogdet(root)[1] + (np.log(11 / 12) if i == 0 else 0)
        if self._nearly_normal(best):
            offsets, log = hyper.sigma_points(root[:, :-1]), top - np.log(2 * width)
            root = root * (jitter.diagonal() == 0) + jitter
            return [Node(centre + z, base + log, centre, root) for z in offsets]
        if width == 1:  # steps no wider than an area's posterior
            gap = np.clip(1.3 * np.sqrt(self._pooled_areas(centre[-1])), 0.1, 0.8)
            u = np.arange(-5 + gap * (0.618 * i % 1), 5, gap)
            z = np.c_[2 * np.sinh(u / 2)]
            logs = np.log(gap * np.cosh(u / 2) / np.sqrt(2 * np.pi))
        else:
            count = np.clip(15_000 * width / m, max(10 * width, 200), 2000 * width)
            z, logs = hyper.sobol_points(width, count * share, i)
        points = centre + z @ root[:, :-1].T
        for rows in blocks(len(z), m):
            logs[rows] += base + self.log_density(points[rows, :-1], centre[-1])
        return [Node(p, log, p, jitter) for p, log in zip(points, logs, strict=True)]

    def _pooled_areas(self, t: float) -> float:
        """About the ratio of the rates' variance to that of their estimated mean."""
        return float(self.worth @ (1 / (strength_at(t, self.unit) + self.worth)))

    def _nearly_normal(self, peak: Node) -> bool:
        """Whether the coefficients are well known, and matter little to any area."""
        variance = ((self.x @ peak.root[:-1]) ** 2).sum(axis=1)
        well_known = variance.mean() < 0.004 and variance.max() < 0.05
        return well_known and self._pooled_areas(peak.point[-1]) > 20 * len(self.start)
