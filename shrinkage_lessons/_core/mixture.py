"""What is known of each area's true value: a mixture of betas, gammas or normals."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from shrinkage_lessons._core.families import Pair, family_of
from shrinkage_lessons._core.inputs import Floats
from shrinkage_lessons._core.numerics import find_root
from shrinkage_lessons._core.posterior import Posterior, mixed, part_at
from shrinkage_lessons._core.sampling import Counts, Sampling


@dataclass(frozen=True)
class Mixture(Posterior):
    """A row for each part, and a column for each area. Rates are out of ``per``.

    Where ``estimate`` is not NaN it is reported instead of the mean, with its error.
    """

    family: Any
    a: Floats
    b: Floats
    weight: Floats
    per: float = 1
    estimate: Any = np.nan

    @staticmethod
    def of(sampling: Sampling, a: Any, b: Any, weight: Any = 1.0) -> "Mixture":
        """Of the kind that suits ``sampling``. A vector is one part for each area."""
        a, b, weight = np.atleast_2d(*np.broadcast_arrays(a, b, weight))
        return Mixture(family_of(sampling), a, b, weight, sampling.per)

    def after(self, counts: Counts) -> "Mixture":
        """Update each part; split it, for every count that a blank may hide."""
        k, chance = counts.possible(self.family.log_pmf, self.a, self.b)
        a, b = self.family.update(self.a, self.b, k, counts.size)
        parts = np.broadcast_arrays(a, b, self.weight * chance)
        return Mixture.of(counts, *(x.reshape(-1, *x.shape[2:]) for x in parts))

    def flat(self) -> "Mixture":
        """Put parts that lie along several axes on one."""
        parts = [x.reshape(-1, x.shape[-1]) for x in (self.a, self.b, self.weight)]
        return replace(self, a=parts[0], b=parts[1], weight=parts[2])

    def matched(self) -> Pair:
        """The shapes of the one distribution with the same mean and variance."""
        weight = (self.weight + 1e-300) / (self.weight + 1e-300).sum(axis=0)
        moments = mixed(weight, *self.family.moments(self.a, self.b))
        return self.family.matching(*moments)

    def describe(self, level: float) -> Floats:
        mean, sd, *ends = super().describe(level)
        estimate = np.where(np.isnan(self.estimate), mean, self.estimate)
        return np.array([estimate, np.hypot(sd, mean - estimate), *ends])

    def moments(self) -> tuple[Floats, Floats]:
        mean, variance = mixed(self.weight, *self.family.moments(self.a, self.b))
        return mean * self.per, variance * self.per**2

    def above(self, limit: Floats) -> Floats:
        each = self.family.above(self.a, self.b, limit / self.per)
        return (self.weight * each).sum(axis=0)

    def up_to(self, count: Floats | int, size: Floats) -> Floats:
        """The probability of no more than ``count`` events."""
        return (self.weight * self.family.up_to(count, size, self.a, self.b)).sum(0)

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        """The parts may differ from draw to draw, along a middle axis."""
        a, b = (x.reshape(len(x), -1, x.shape[-1]) for x in (self.a, self.b))
        shape = size, a.shape[-1]
        if len(a) > 1:
            part = part_at(self.weight, rng.random(shape))[None]
            a, b = (np.take_along_axis(x, part, 0) for x in (a, b))
        return self.per * self.family.draw(np.broadcast_to(a[0], shape), b[0], rng)

    def quantile(self, probability: float) -> Floats:
        """That of the matched distribution, put right where the parts differ."""
        family, tail = self.family, min(probability, 1 - probability)
        if len(self.a) == 1:
            return self.per * family.quantile(self.a[0], self.b[0], probability)

        def miss(eta: Floats, a: Floats, b: Floats, weight: Floats) -> Pair:
            used = weight > 1e-13
            area = np.nonzero(used)[1]
            below, logs = family.curve(a[used], b[used], eta[area])
            slope = np.bincount(area, weight[used] * np.exp(logs))
            return np.bincount(area, weight[used] * below) - probability, slope

        means, variances = family.moments(self.a, self.b)
        mean, variance = mixed(self.weight, means, variances)
        found = family.quantile(*family.matching(mean, variance), probability)
        # This is about how many standard deviations mixing can move a quantile.
        gaps = (means - mean) ** 2 / variance + (variances / variance - 1) ** 2
        rough = (self.weight * gaps).sum(axis=0) > 0.002
        reach = np.sqrt(variance / tail)  # no quantile is further out, by Chebyshev
        with np.errstate(all="ignore"):  # a poor start or slope only slows the search
            low = np.fmax(family.link(mean - reach), family.limits[0])[rough]
            high = np.fmin(family.link(mean + reach), family.limits[1])[rough]
            start = family.link(found[rough]).clip(low, high)
            parts = (x[:, rough] for x in (self.a, self.b, self.weight))
            eta = find_root(miss, (low, high), start, *parts, close=1e-3 * tail)
        found[rough] = family.mean(eta)
        return self.per * found
