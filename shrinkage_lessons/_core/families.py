"""The two conjugate pairs, for ``k`` events in an area of size ``n``.

    k ~ Binomial(n, rate),  rate ~ Beta(a, b):     rate | k ~ Beta(a + k, b + n - k)
    k ~ Poisson(n * rate),  rate ~ Gamma(a, b):    rate | k ~ Gamma(a + k, b + n)

A prior is also known by ``eta``, the log odds or the log of its mean, and by its
``strength``, which is ``a + b`` for a beta and the shape ``a`` for a gamma.
"""

from typing import Any

import numpy as np
from scipy import special

from shrinkage_lessons._core.inputs import Floats
from shrinkage_lessons._core.numerics import digamma_remainder, log_gamma_remainder
from shrinkage_lessons._core.sampling import Binomial, Counts, Sampling

Pair = tuple[Any, Any]


class Gamma:
    link, limits = np.log, (-700.0, 200.0)

    def mean(self, eta: Any) -> Any:
        return np.exp(np.clip(eta, -100, 100))

    def shapes(self, eta: Any, strength: Any) -> Pair:
        return strength, strength / self.mean(eta)

    def update(self, a: Floats, b: Floats, k: Floats, n: Floats) -> Pair:
        return a + k, b + n

    def one_event(self, mean: Any) -> Any:
        """The strength of a prior that is worth one event."""
        return 1.0

    def information(self, n: Floats, mean: Any, strength: float) -> Floats:
        """What a count is expected to tell about ``eta``."""
        return n * mean / (1 + n * mean / strength)

    def half_event(self, eta: Floats, highest: float) -> Pair:
        """Twice the log hyperprior for ``eta``, and its derivative."""
        expected = self.mean(eta) / highest
        return np.minimum(eta, 100) - expected, 1 - expected

    def log_pmf(self, k: Floats, n: Floats, a: Any, b: Any) -> Floats:
        """The negative binomial: log of C(a + k - 1, k) b^a n^k / (b + n)^(a + k).

        Its log-gamma terms would cancel, and leave few digits when a size or a strength
        is in the billions. So they are cancelled on paper, by Stirling's formula.
        """
        rate, excess = (a + k) / (b + n), (k * b - a * n) / (b + n)
        deviance = k * _log1p(excess, n * rate) + a * _log1p(-excess, b * rate)
        some, remainder = np.where(k > 0, k, 1.0), log_gamma_remainder
        factorial = (remainder(some) + np.log(some)) * (k > 0)
        return remainder(a + k) - remainder(a) - factorial - deviance

    def score(self, k: Floats, n: Floats, a: Any, b: Any) -> Floats:
        """The derivatives of ``log_pmf`` in ``eta`` and in the log strength."""
        excess = (k * b - a * n) / (b + n)
        return np.stack([excess, _shape_score(k, n, a, b) - excess])

    def moments(self, a: Floats, b: Floats) -> Pair:
        return a / b, a / b / b

    def matching(self, mean: Floats, variance: Floats) -> Pair:
        return mean**2 / variance, mean / variance

    def curve(self, a: Floats, b: Floats, eta: Floats) -> Pair:
        """The distribution function and the log density of the log rate."""
        x = b * np.exp(eta)
        return special.gammainc(a, x), special.xlogy(a, x) - x - special.gammaln(a)

    def above(self, a: Floats, b: Floats, limit: Floats) -> Floats:
        return special.gammaincc(a, b * np.maximum(limit, 0))

    def quantile(self, a: Floats, b: Floats, probability: float) -> Floats:
        distinct, row = np.unique(a, return_inverse=True)  # one for each count
        return special.gammaincinv(distinct, probability)[row] / b

    def draw(self, a: Floats, b: Floats, rng: np.random.Generator) -> Floats:
        return rng.gamma(a, 1 / b)

    def up_to(self, k: Any, n: Floats, a: Floats, b: Floats) -> Floats:
        """The chance of no more than ``k`` events."""
        return special.betaincc(np.maximum(k, 0) + 1, a, n / (n + b)) * (k >= 0)


class Beta:
    """The same methods as ``Gamma``."""

    link, limits = special.logit, (-700.0, 36.0)  # beyond, a rate rounds to 0 or 1

    def mean(self, eta: Any) -> Any:
        return special.expit(np.clip(eta, -60, 60))

    def shapes(self, eta: Any, strength: Any) -> Pair:
        return strength * self.mean(eta), strength * self.mean(-eta)

    def update(self, a: Floats, b: Floats, k: Floats, n: Floats) -> Pair:
        return a + k, b + (n - k)

    def one_event(self, mean: Any) -> Any:
        return 1 / (mean * (1 - mean))

    def information(self, n: Floats, mean: Any, strength: float) -> Floats:
        return n * mean * (1 - mean) * (1 + 1 / strength) / (1 + n / strength)

    def half_event(self, eta: Floats, highest: float) -> Pair:
        return eta - 2 * np.logaddexp(0, eta), 1 - 2 * self.mean(eta)

    def log_pmf(self, k: Floats, n: Floats, a: Any, b: Any) -> Floats:
        """Events and non-events are two negative binomial counts, given their sum."""
        s, chance = a + b, GAMMA.log_pmf
        return chance(k, n, a, s) + chance(n - k, n, b, s) - chance(n, n, s, s)

    def score(self, k: Floats, n: Floats, a: Any, b: Any) -> Floats:
        s = a + b
        in_a, in_b = _shape_score(k, n, a, s), _shape_score(n - k, n, b, s)
        in_s = s * (digamma_remainder(s + n) - digamma_remainder(s))
        return np.stack([(b * in_a - a * in_b) / s, in_a + in_b - in_s])

    def moments(self, a: Floats, b: Floats) -> Pair:
        mean = a / (s := a + b)
        return mean, mean * (b / s) / (s + 1)

    def matching(self, mean: Floats, variance: Floats) -> Pair:
        strength = np.maximum(mean * (1 - mean) / variance - 1, 1e-9)
        return mean * strength, np.maximum(1 - mean, 1e-17) * strength

    def curve(self, a: Floats, b: Floats, eta: Floats) -> Pair:
        logs = a * eta - (a + b) * np.logaddexp(0, eta) - special.betaln(a, b)
        return special.betainc(a, b, special.expit(eta)), logs

    def above(self, a: Floats, b: Floats, limit: Floats) -> Floats:
        return special.betainc(b, a, 1 - np.clip(limit, 0, 1))

    def quantile(self, a: Floats, b: Floats, probability: float) -> Floats:
        return special.betaincinv(a, b, probability)

    def draw(self, a: Floats, b: Floats, rng: np.random.Generator) -> Floats:
        return rng.beta(a, b)

    def up_to(self, k: Any, n: Floats, a: Floats, b: Floats) -> Floats:
        """The chance that the rate is below a Beta(k + 1, n - k) variable.

        It is averaged over the narrower of the two, at Gauss-Hermite points.
        """
        inside = (k > -1) & (k < n)
        other = np.where(inside, k + 1, 1), np.where(inside, n - k, 1)
        both = np.array(np.broadcast_arrays(a, b, *other))
        ours, theirs = both[:2], both[2:]
        swap = special.polygamma(1, ours).sum(0) < special.polygamma(1, theirs).sum(0)
        narrow, wide = np.where(swap, ours, theirs), np.where(swap, theirs, ours)
        chance = sum(
            share * special.betainc(*wide, special.betaincinv(*narrow, special.ndtr(z)))
            for z, share in zip(*np.polynomial.hermite_e.hermegauss(20), strict=True)
        ) / np.sqrt(2 * np.pi)
        return np.where(inside, np.where(swap, 1 - chance, chance), k >= n)


class Gaussian:
    """What a mixture needs of normals, with mean ``a`` and variance ``b``."""

    link, mean, limits = np.positive, np.positive, (-np.inf, np.inf)

    def moments(self, a: Floats, b: Floats) -> Pair:
        return a, b

    matching = moments

    def curve(self, a: Floats, b: Floats, value: Floats) -> Pair:
        z = (value - a) / np.sqrt(b)
        return special.ndtr(z), -(z**2 + np.log(2 * np.pi * b)) / 2

    def above(self, a: Floats, b: Floats, limit: Floats) -> Floats:
        return special.ndtr((a - limit) / np.sqrt(b))

    def quantile(self, a: Floats, b: Floats, probability: float) -> Floats:
        return a + special.ndtri(probability) * np.sqrt(b)

    def draw(self, a: Floats, b: Floats, rng: np.random.Generator) -> Floats:
        return rng.normal(a, np.sqrt(b))


BETA, GAMMA, GAUSSIAN = Beta(), Gamma(), Gaussian()


def family_of(sampling: Sampling) -> Any:
    if isinstance(sampling, Counts):
        return BETA if isinstance(sampling, Binomial) else GAMMA
    return GAUSSIAN


def _shape_score(k: Floats, n: Floats, a: Any, b: Any) -> Floats:
    """The derivative of ``Gamma.log_pmf`` in ``log(a)``."""
    rest = digamma_remainder(a + k) - digamma_remainder(a)
    return a * (rest - _log1p(a * n - k * b, b * (a + k)))


def _log1p(gap: Floats, base: Floats) -> Floats:
    """``log(1 + gap / base)``, kept finite where it is to be multiplied by zero."""
    return np.log1p(np.maximum(gap / (base + 1e-300), 2e-16 - 1))
