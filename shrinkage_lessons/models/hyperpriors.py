"""Priors for the parameters of ``fay_herriot(method="bayes")``."""

import math
from dataclasses import dataclass
from numbers import Real


class _Prior:
    """One on the spread has the ``_log_density`` of log(tau2), up to a constant.

    That density falls like ``tau2 ** -_tail``.
    """

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            usable = isinstance(value, Real) and math.isfinite(value)
            if not usable or (name != "mean" and value <= 0):
                kind = "finite" if name == "mean" else "positive, finite"
                raise ValueError(
                    f"A prior's {name} must be a {kind} number: got {value!r}."
                )


@dataclass(frozen=True)
class Flat(_Prior):
    """A flat prior: every value is as plausible as any other.

    As ``tau_prior`` it is flat on the standard deviation τ, not on τ². It is not a
    proper distribution, so the data must do the work: the fit needs at least two more
    areas than it has coefficients with flat priors. It is the default for both priors.
    """

    _tail = -0.5

    def _log_density(self, tau2: float) -> float:
        return math.log(tau2) / 2


@dataclass(frozen=True)
class HalfNormal(_Prior):
    """A prior on the standard deviation τ: the positive half of ``N(0, scale²)``.

    It allows τ to be near zero and makes values beyond twice ``scale`` unlikely, which
    suits a fit with few areas. It is PyMC's ``HalfNormal(sigma=scale)``. The units are
    those of the response, or of its logarithm if ``log=True``.
    """

    scale: float
    _tail = math.inf

    def _log_density(self, tau2: float) -> float:
        return (math.log(tau2) - tau2 / self.scale / self.scale) / 2


@dataclass(frozen=True)
class InverseGamma(_Prior):
    """A prior on the variance τ²: its reciprocal has a gamma distribution.

    The density is proportional to ``tau2 ** (-shape - 1) * exp(-scale / tau2)``. It is
    PyMC's ``InverseGamma(alpha=shape, beta=scale)``, and JAGS's ``dgamma`` on the
    precision. With few areas, even the traditional ``(0.001, 0.001)`` is far from
    neutral: it rules out a τ² much below ``scale``, and favours those just above.
    """

    shape: float
    scale: float

    @property
    def _tail(self) -> float:
        return self.shape

    def _log_density(self, tau2: float) -> float:
        return -self.shape * math.log(tau2) - self.scale / tau2


@dataclass(frozen=True)
class Normal(_Prior):
    """A normal prior on a coefficient, on the log scale if ``log=True``.

    ``sd`` is the standard deviation: not a variance, nor JAGS's precision.
    """

    mean: float
    sd: float
