"""What a fit says about each area's true value, as a distribution."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special

from shrinkage_lessons._core.inputs import Floats, Integers, warn
from shrinkage_lessons._core.numerics import blocks

SUMMARY = ["estimate", "se", "lower", "upper"]


class Posterior(ABC):
    """One distribution for each area, on the scale of ``Fit.table``."""

    joint: ClassVar[bool] = False  # whether ``draw`` ties the areas together

    @abstractmethod
    def moments(self) -> tuple[Floats, Floats]:
        """Each area's mean and variance."""

    @abstractmethod
    def above(self, limit: Floats) -> Floats:
        """The probability that each true value exceeds its limit."""

    @abstractmethod
    def quantile(self, probability: float) -> Floats:
        """The value that each area falls below with this probability."""

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        """Possible sets of true values, one set to a row. Only a block may lack it."""
        raise NotImplementedError

    def draw_some(self, size: int, rng: np.random.Generator, rows: Integers) -> Floats:
        return self.draw(size, rng)[:, rows]

    def draw_params(self, size: int, rng: np.random.Generator) -> Floats | None:
        """Possible values of ``Fit.params``, a set to a row, if the fit is Bayesian."""
        return None

    def fitted_moments(self) -> tuple[Floats, Floats]:
        """The mean and variance of the logarithms, if those were what was fitted."""
        return self.moments()

    def describe(self, level: float) -> Floats:
        """The rows of ``SUMMARY``: mean, standard deviation and central interval."""
        mean, variance = self.moments()
        ends = self.quantile(0.5 - level / 2), self.quantile(0.5 + level / 2)
        return np.array([mean, np.sqrt(variance), *ends])

    def summary(self, level: float) -> pd.DataFrame:
        values = self.describe(level)
        if (endless := np.isinf(values[0])).any():
            warn(
                "tau2 is so uncertain that an area with no sample has no finite "
                "posterior mean on the original scale, so its estimate is the "
                "posterior median."
            )
            values[0, endless] = self.quantile(0.5)[endless]
        return pd.DataFrame(values.T, columns=SUMMARY, copy=False)


@dataclass(frozen=True)
class NormalPosterior(Posterior):
    """Normal distributions; with ``log``, normal on the log scale.

    The lognormal mean takes the ``conditional`` variance, that of the true value given
    the data and the parameters. ``loadings`` has a column for each independent error
    that the areas share, such as those behind the coefficients.
    """

    joint = True

    mean: Floats
    variance: Floats
    log: bool = False
    conditional: Floats | float | None = None
    loadings: Floats | None = None

    @property
    def shared(self) -> Floats:
        return np.empty((len(self.mean), 0)) if self.loadings is None else self.loadings

    def own_variance(self) -> Floats:
        return np.maximum(self.variance - (self.shared**2).sum(axis=1), 0)

    def errors(self, size: int, rng: np.random.Generator, rows: Integers) -> Floats:
        """Draw these areas' errors together, on the fitting scale."""
        own = rng.normal(0, np.sqrt(self.own_variance()[rows]), (size, len(rows)))
        shared = rng.normal(size=(size, self.shared.shape[1]))
        loadings = self.shared[rows].T
        for some in blocks(size, len(rows), 10**6):
            own[some] += np.dot(shared[some], loadings)
        return own

    def variance_of(self, weights: Any) -> Floats:
        """The variance of a weighted sum of the errors, for each sparse row."""
        shared = ((weights @ self.shared) ** 2).sum(axis=1)
        return weights.power(2) @ self.own_variance() + shared

    def moments(self) -> tuple[Floats, Floats]:
        if not self.log:
            return self.mean, self.variance
        given = self.variance if self.conditional is None else self.conditional
        with np.errstate(over="ignore"):
            mean = np.exp(self.mean + given / 2)
            return mean, mean**2 * np.expm1(self.variance)

    def fitted_moments(self) -> tuple[Floats, Floats]:
        return self.mean, self.variance

    def above(self, limit: Floats) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            gap = self.mean - (np.log(np.maximum(limit, 0)) if self.log else limit)
            chance = special.ndtr(gap / np.sqrt(self.variance))
        return np.where(self.variance > 0, chance, gap > 0)

    def quantile(self, probability: float) -> Floats:
        values = self.mean + special.ndtri(probability) * np.sqrt(self.variance)
        return np.exp(values) if self.log else values

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        return self.draw_some(size, rng, np.arange(len(self.mean)))

    def draw_some(self, size: int, rng: np.random.Generator, rows: Integers) -> Floats:
        values = self.errors(size, rng, rows)
        values += self.mean[rows]
        return np.exp(values, out=values) if self.log else values


class FullBayes(Posterior):
    """An average over many values of the parameters, a block of areas at a time."""

    joint = True

    @abstractmethod
    def shape(self) -> tuple[int, int]:
        """The number of areas, and of parts in each one's mixture."""

    @abstractmethod
    def block(self, rows: slice) -> Posterior:
        """The mixtures for some of the areas."""

    def by_block(self, ask: Callable[[slice], object]) -> Any:
        return np.hstack([np.asarray(ask(rows)) for rows in blocks(*self.shape())])

    def moments(self) -> tuple[Floats, Floats]:
        return self.by_block(lambda rows: self.block(rows).moments())

    def fitted_moments(self) -> tuple[Floats, Floats]:
        return self.by_block(lambda rows: self.block(rows).fitted_moments())

    def above(self, limit: Floats) -> Floats:
        return self.by_block(lambda rows: self.block(rows).above(limit[rows]))

    def quantile(self, probability: float) -> Floats:
        return self.by_block(lambda rows: self.block(rows).quantile(probability))

    def describe(self, level: float) -> Floats:
        return self.by_block(lambda rows: self.block(rows).describe(level))


def mixed(
    weight: Floats, mean: Floats, variance: Floats | float
) -> tuple[Floats, Floats]:
    """The mean and variance of mixtures: a row for each part, a column an area."""
    overall = (weight * mean).sum(axis=0)
    return overall, (weight * (variance + (mean - overall) ** 2)).sum(axis=0)


def part_at(weight: Floats, probability: Floats) -> Integers:
    """The part of each mixture at which its weights add up to ``probability``."""
    part = np.zeros(probability.shape, dtype=np.intp)
    for edge in weight.cumsum(axis=0)[:-1]:
        part += probability >= edge
    return part
