"""Each rate's posterior, averaged over priors. ``_core.families`` has the update."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from shrinkage_lessons._core import Floats, cautions
from shrinkage_lessons._core.families import Pair, family_of
from shrinkage_lessons._core.hyperposterior import Hyperposterior
from shrinkage_lessons._core.labels import Areas, NewRows
from shrinkage_lessons._core.mixture import Mixture
from shrinkage_lessons._core.model import RateModel
from shrinkage_lessons._core.numerics import blocks
from shrinkage_lessons._core.posterior import FullBayes
from shrinkage_lessons._core.sampling import Counts
from shrinkage_lessons.fit import Fit

CURE = "the default method, which averages over the prior"


@dataclass(frozen=True)
class Rates(FullBayes):
    """Update every prior that ``hyper`` allows, and average the posteriors.

    Under ML it allows one, and draws add the error of that estimate.
    """

    counts: Counts
    hyper: Hyperposterior
    method: str

    @abstractmethod
    def given(self, points: Floats, rows: slice) -> Mixture:
        """Some areas' priors, with axes for the parts, the points and the areas."""

    @abstractmethod
    def params(self, points: Floats) -> Floats:
        """``Fit.params`` at each point."""

    def priors(self, rows: slice) -> Mixture:
        """Some areas' priors, weighted by their probability given all the counts."""
        each = self.given(self.hyper.points, rows)
        return replace(each, weight=each.weight * self.hyper.probability[:, None])

    def draw_points(self, size: int, rng: np.random.Generator) -> Floats:
        return self.hyper.draw(size, rng)[1]

    def draw_params(self, size: int, rng: np.random.Generator) -> Floats | None:
        bayes = "Bayes" in self.method
        return self.params(self.hyper.draw(size, rng)[1]) if bayes else None

    def typical(self, rows: slice) -> Any:
        """The estimate for an area with no sample, if its prior's mean runs high."""
        return np.nan

    def shape(self) -> tuple[int, int]:
        blanks = 1 + np.ptp(self.counts.hidden)
        return len(self.counts.size), self.priors(slice(1)).a.size * int(blanks)

    def block(self, rows: slice) -> Mixture:
        counts = self.counts[rows]
        estimate = np.where(counts.sampled, np.nan, self.typical(rows))
        return replace(self.priors(rows).after(counts).flat(), estimate=estimate)

    def elsewhere(self, new: NewRows | None, areas: int = 1) -> Self:
        """For new areas, which have no counts. Here one stands for them all."""
        none = np.zeros(areas)
        return replace(self, counts=replace(self.counts, count=none, size=none))

    def matched_priors(self) -> Floats:
        return self.by_block(lambda rows: self.priors(rows).flat().matched())

    def columns(self, *, blend: bool = True) -> dict[str, Floats]:
        """With ``blend``, ``pooled`` makes the estimate a weighted average exactly."""

        def each(rows: slice) -> Pair:
            prior = self.priors(rows).flat()
            means = prior.family.moments(prior.a, prior.b)[0]
            size = prior.a / means  # of an area whose count weighs as much as the prior
            w = prior.weight * (size / (size + self.counts.size[rows]))
            pooled = np.average(means, 0, w if blend else prior.weight)
            return w.sum(axis=0), pooled * prior.per

        return dict(zip(["shrinkage", "pooled"], self.by_block(each), strict=True))

    def centring(self, x: Floats) -> Floats:
        """A step in the coefficients of orthonormal ``x``, toward the weighted fit.

        With few areas the posterior of a mean rate has a long right tail, which lifts
        its average. Two events a coefficient damp the step, in case of none.
        """
        (w, pooled), counts = self.columns(blend=False).values(), self.counts
        log_pmf = family_of(counts).log_pmf
        k = counts.expected(lambda k, *_: k, log_pmf, *self.matched_priors())
        expected = counts.size * (mean := pooled / counts.per)
        weight = w * expected * (1 - mean / counts.most) + 2 * (x**2).sum(axis=1)
        return np.linalg.solve(x.T * weight @ x, w * (k - expected) @ x)

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        points = self.draw_points(size, rng)
        values = np.empty((size, len(self.counts.size)))
        for rows in blocks(*values.shape):
            posterior = self.given(points[rows], slice(None)).after(self.counts)
            values[rows] = posterior.draw(rows.stop - rows.start, rng)
        return values


def assemble(areas: Areas, rates: Rates, fields: dict[str, Any], **model: Any) -> Fit:
    """Make a ``Fit`` with these ``fields``. ``model`` has those of a ``RateModel``."""
    own = rates.counts[sampled := rates.counts.sampled]
    if "Bayes" in rates.method:
        cautions.refuse_total(areas.labels[sampled], own.count / own.size, own.size)
    if "priors" not in model:
        model["priors"] = Mixture.of(own, *rates.matched_priors()[:, sampled])
    fields = {"method": rates.method, "quantity": "each area's true rate"} | fields
    fitted = RateModel(counts=own, prior=rates.elsewhere, **model)
    return Fit._of(areas.with_sample(sampled), own, rates, fitted, **fields)
