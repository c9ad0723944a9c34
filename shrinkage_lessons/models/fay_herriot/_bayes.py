"""The fully Bayesian Fay-Herriot model, by quadrature over ``tau2``.

Given ``tau2`` the coefficients and the true values are jointly normal. So each area's
posterior is a mixture of normals, and the only integral left has one dimension.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy

from shrinkage_lessons._core import Floats, inputs
from shrinkage_lessons._core.numerics import blocks, even_grid, find_root
from shrinkage_lessons._core.posterior import FullBayes, NormalPosterior, Posterior
from shrinkage_lessons._core.regression import Regression
from shrinkage_lessons.models.fay_herriot._model import Data, Solution
from shrinkage_lessons.models.hyperpriors import Flat, HalfNormal, InverseGamma, Normal

TauPrior = Flat | HalfNormal | InverseGamma
CoefPrior = Flat | Normal | Mapping[str, Flat | Normal]


def solve(areas: Data, names: list[str], tau_prior: Any, coef_prior: Any) -> Solution:
    y, v, x = areas.sample()
    tau_prior = Flat() if tau_prior is None else tau_prior
    if not isinstance(tau_prior, TauPrior):
        raise ValueError(
            "tau_prior must be HalfNormal(scale), InverseGamma(shape, scale) or "
            f"Flat(): got {tau_prior!r}."
        )
    prior_mean, prior_sd = _coefficient_priors(coef_prior, names)
    regression = Regression(y, v, x, (prior_mean, prior_sd))
    flat = np.isinf(prior_sd)

    # The posterior of tau2 has moments of every order below ``tail``. One that only
    # just exists is set by absurdly large values, and we count it as missing.
    tail = tau_prior._tail + (len(y) - flat.sum()) / 2
    if tail <= 0:
        raise ValueError(
            f"With flat priors and only {len(y)} areas the posterior is improper: it "
            f"does not add up to one. That takes {flat.sum() + 2} areas, or a proper "
            "prior such as tau_prior=HalfNormal(scale)."
        )
    moments = int(tail >= 1.25) + int(tail >= 2.25)

    # A prior far from the data raises a second peak, where tau2 bridges the gap.
    gap = np.dot(x, np.where(flat, 0, prior_mean - regression.start))
    largest = v.min() + regression.largest_tau2() + 4 * (gap**2).max()
    low, high = np.log([v.min() / len(y), largest])
    at = partial(Nodes, regression, tau_prior)
    nodes = at(*even_grid(lambda u: at([u]).density[0], low, high, power=moments))

    p = nodes.probability
    coef, tau2 = p @ nodes.coef, float(p @ nodes.tau2)
    coef_se = np.sqrt(p @ ((nodes.cov_factor**2).sum(2) + (nodes.coef - coef) ** 2))
    tau2_se = tau2 * np.sqrt(p @ (nodes.tau2 / tau2 - 1) ** 2)
    if moments == 0:
        below = np.cumsum(nodes.fine.probability) - nodes.fine.probability / 2
        tau2, coef_se[flat] = float(np.interp(0.5, below, nodes.fine.tau2)), np.nan
        inputs.warn(
            f"{len(y)} areas say so little about tau2 that its posterior has no usable "
            "mean, so params gives its median. The areas' estimates are still exact. "
            "Consider tau_prior=HalfNormal(scale)."
        )
    weighted = (one * areas.shrinkage(t) for one, t in zip(p, nodes.tau2, strict=True))
    return Solution(
        predict=partial(JointPosterior, nodes),
        shrinkage=np.where(areas.v < np.inf, sum(weighted), 1),
        pooled=np.dot(areas.x, coef),
        pooled_variance=regression.at(tau2).variance(areas.x),
        spread=tau2,
        params=np.append(coef, tau2),
        params_se=np.append(coef_se, tau2_se if moments == 2 else np.nan),
    )


def _coefficient_priors(prior: Any, names: list[str]) -> tuple[Floats, Floats]:
    """Each coefficient's prior mean and standard deviation, infinite where flat."""
    prior = Flat() if prior is None else prior
    chosen = prior if isinstance(prior, Mapping) else dict.fromkeys(names, prior)
    mean, sd = np.zeros(len(names)), np.full(len(names), np.inf)
    for name, one in chosen.items():
        inputs.choose("A name in coef_prior", name, names)
        if isinstance(one, Normal):
            mean[names.index(name)], sd[names.index(name)] = one.mean, one.sd
        elif not isinstance(one, Flat):
            raise ValueError(
                "coef_prior must be Normal(mean, sd), Flat(), or a dict of these by "
                f"coefficient: got {one!r}."
            )
    return mean, sd


class Nodes:
    """Values ``u`` of log(tau2), their log ``density``, and the regression at each."""

    def __init__(self, data: Regression, prior: Any, u: Any, step: float = 0) -> None:
        self.data, self.prior, self.tau2, self.step = data, prior, np.exp(u), step
        fits = map(data.at, self.tau2)
        found = [(f.loglik(restricted=True), f.coef, f.cov_factor) for f in fits]
        loglik, self.coef, self.cov_factor = map(np.array, zip(*found, strict=True))
        self.density = loglik + [prior._log_density(tau2) for tau2 in self.tau2]
        self.probability = scipy.special.softmax(self.density)

    @cached_property
    def fine(self) -> "Nodes":
        """A grid eight times as fine, to draw from."""
        u = np.log(self.tau2)[:, None] + self.step * (np.arange(8) - 3.5) / 8
        return Nodes(self.data, self.prior, u.ravel(), self.step / 8)


@dataclass(frozen=True)
class JointPosterior(FullBayes):
    nodes: Nodes
    areas: Data

    def shape(self) -> tuple[int, int]:
        return len(self.areas.y), len(self.nodes.tau2)

    def block(self, rows: slice) -> "NormalMixture":
        nodes, y, x = self.nodes, self.areas.y[rows], self.areas.x[rows].T
        w = 1 / (1 + nodes.tau2[:, None] / self.areas.v[rows])  # a row for each node
        pooled_variance = (np.tensordot(nodes.cov_factor, x, (1, 0)) ** 2).sum(axis=1)
        mean = y + w * (np.dot(nodes.coef, x) - y)
        variance = w * (nodes.tau2[:, None] + w * pooled_variance)
        parts = NormalPosterior(mean, variance, self.areas.log)
        return NormalMixture(nodes.probability, parts)

    def draw_params(self, size: int, rng: np.random.Generator) -> Floats:
        """Draw the coefficients and, in the last column, ``tau2``."""
        fine = self.nodes.fine
        node = rng.choice(len(fine.tau2), size, p=fine.probability)
        within = rng.uniform(-0.5, 0.5, size) * fine.step
        coef = rng.standard_normal((size, fine.coef.shape[1]))
        for k in np.unique(node):
            coef[node == k] = fine.coef[k] + coef[node == k] @ fine.cov_factor[k].T
        return np.column_stack([coef, fine.tau2[node] * np.exp(within)])

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        params, areas = self.draw_params(size, rng), self.areas
        values = rng.standard_normal((size, len(areas.y)))
        for rows in blocks(*values.shape):
            coef, tau2 = np.hsplit(params[rows], [-1])
            w = areas.shrinkage(tau2)
            mean = areas.y + w * (np.dot(coef, areas.x.T) - areas.y)
            values[rows] = mean + np.sqrt(w * tau2) * values[rows]
        return np.exp(values, out=values) if areas.log else values


@dataclass(frozen=True)
class NormalMixture(Posterior):
    """``parts`` has a column for each area, and a row for each of the weights ``p``."""

    p: Floats
    parts: NormalPosterior

    def fitted_moments(self) -> tuple[Floats, Floats]:
        mean = self.p @ self.parts.mean
        return mean, self._average(self.parts.variance + (self.parts.mean - mean) ** 2)

    def moments(self) -> tuple[Floats, Floats]:
        if not self.parts.log:
            return self.fitted_moments()
        with np.errstate(over="ignore", invalid="ignore"):
            means, variances = self.parts.moments()
            mean = self._average(means)
            return mean, self._average(variances + (means - mean) ** 2)

    def above(self, limit: Floats) -> Floats:
        return np.minimum(self.p @ self.parts.above(limit), 1)

    def quantile(self, probability: float) -> Floats:
        def curve(x: Floats, mean: Floats, sd: Floats) -> tuple[Floats, Floats]:
            z = (x - mean) / sd
            density = self.p @ (np.exp(-(z**2) / 2) / sd) / np.sqrt(2 * np.pi)
            return self.p @ scipy.special.ndtr(z) - probability, density

        mean, sd = self.parts.mean, np.sqrt(self.parts.variance)
        each = mean + scipy.special.ndtri(probability) * sd
        close = 1e-5 * min(probability, 1 - probability)  # the last step squares this
        bracket = each.min(axis=0), each.max(axis=0)
        values = find_root(curve, bracket, self.p @ each, mean, sd, close=close)
        with np.errstate(over="ignore"):
            return np.exp(values) if self.parts.log else values

    def _average(self, values: Floats) -> Floats:
        """Average over the parts; infinite if the sum is still growing at the last."""
        total = self.p @ values
        return np.where(self.p[-1] * values[-1] <= 1e-5 * total, total, np.inf)
