"""Find a prior whose mean is a regression, and shrink toward it."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
import scipy

from shrinkage_lessons._core import Floats, Mask, cautions, inputs
from shrinkage_lessons._core.design import Covariates
from shrinkage_lessons._core.families import BETA, GAMMA, Pair, family_of
from shrinkage_lessons._core.hyperposterior import Hyperposterior, Node
from shrinkage_lessons._core.labels import Areas
from shrinkage_lessons._core.mixture import Mixture
from shrinkage_lessons._core.model import Evidence
from shrinkage_lessons._core.sampling import Binomial, Counts
from shrinkage_lessons.fit import Fit
from shrinkage_lessons.models.counts._likelihood import Likelihood, strength_at
from shrinkage_lessons.models.counts._posterior import CURE, Rates, assemble

_TOO_SHORT = 1.42  # a 95% interval whose variance is short by this factor covers 90%


@dataclass(frozen=True)
class Regressed(Rates):
    """Each area's prior has ``eta = x @ coef``. See ``_likelihood`` for the points."""

    x: Floats
    unit: float  # of ``strength_at``; infinite if pooling is complete
    covariates: Covariates | None = None  # with none, ``params`` are alpha and beta
    lift: float = np.nan  # from ``_lift``

    def fitted(self) -> tuple[Floats, Floats, float]:
        """The coefficients, a root of their covariance, and the median strength."""
        mean, root = self.hyper.moments()
        return mean[:-1], root[:-1], strength_at(self.hyper.median(-1), self.unit)

    def applied(self, counts: Counts, covariates: Covariates | None = None) -> Self:
        x = covariates.x if covariates else np.ones((len(counts.size), 1))
        return replace(self, counts=counts, x=x, covariates=covariates)

    def shapes(self, points: Floats, rows: slice) -> Pair:
        strength = strength_at(points[:, -1:], min(self.unit, 1e30))
        return family_of(self.counts).shapes(points[:, :-1] @ self.x[rows].T, strength)

    def given(self, points: Floats, rows: slice) -> Mixture:
        return Mixture.of(self.counts, *self.shapes(points, rows), np.ones((1, 1, 1)))

    def params(self, points: Floats) -> Floats:
        if self.covariates is None:
            return np.hstack(Regressed.shapes(self, points, slice(1)))
        return np.c_[points[:, :-1], strength_at(points[:, -1], self.unit)]

    def typical(self, rows: slice) -> Floats:
        eta = self.x[rows] @ (self.hyper.probability @ self.hyper.points[:, :-1])
        return self.counts.per * family_of(self.counts).mean(eta + self.lift)

    def elsewhere(self, new: Any, areas: int = 1) -> Self:
        x = self.covariates.of_unsampled(new) if self.covariates else self.x[:1]
        return replace(super().elsewhere(new, len(x)), x=x)

    def block(self, rows: slice) -> Mixture:
        """If pooling is complete, only the regression itself is left in doubt."""
        if self.unit < np.inf:
            return super().block(rows)
        family, (coef, root, _) = family_of(self.counts), self.fitted()
        eta, variance = self.x[rows] @ coef, ((self.x[rows] @ root) ** 2).sum(axis=1)
        strength = family.one_event(family.mean(eta)) / variance
        return Mixture.of(self.counts, *family.shapes(eta, strength))


def averaged(counts: Counts, x: Floats, *, centre: bool) -> Regressed:
    """Average over the posterior of the coefficients and the strength."""
    like, step = Likelihood(counts, x, bayes=True), np.zeros(x.shape[1])
    hyper, method = Hyperposterior(like.nodes()), "centred Bayes" if centre else "Bayes"
    if x.shape[1] > 4 and hyper.probability.max() > max(0.1, 1.01 / (len(step) + 1)):
        inputs.warn(
            "There are so few events for so many coefficients that the posterior "
            "could be worked out only roughly. Use fewer covariates or categories."
        )
    if centre:
        step = Regressed(like.counts, hyper, method, like.x, like.unit).centring(like.x)
    hyper = Hyperposterior(hyper.nodes, partial(_in_units, like.to_coef, step))
    prior = Regressed(counts, hyper, method, x, like.unit)
    return replace(prior, lift=_lift(prior)) if centre else prior


def _lift(prior: Regressed) -> float:
    """What ``x @ coef`` lacks as an estimate for an area with no sample.

    It should give the mean of the other estimates. But doubt about a slope raises the
    posterior mean, so with covariates it goes half way to that, where that is nearest.
    """
    counts, x, (coef, root, _) = prior.counts, prior.x, prior.fitted()
    family, variance = family_of(counts), ((x @ root) ** 2).sum(axis=1)
    if np.ptp(x) == 0:
        return family.link(prior.moments()[0].mean() / counts.per) - x[0] @ coef
    mean = family.mean(x[variance.argmin()] @ coef)
    return variance.min() * (1 - 2 * mean / counts.most) / 4


def _in_units(to_coef: Floats, step: Floats, points: Any) -> Floats:
    points = np.array(points)
    return np.c_[(points[:, :-1] + step) @ to_coef.T, points[:, -1]]


def fixed(counts: Counts, x: Floats, method: str, coef: Any, strength: float) -> Any:
    """One prior, whose coefficients were found from these counts unless given."""
    family, root = family_of(counts), np.zeros((len(coef) + 1, len(coef) + 1))
    if method != "given prior":
        information = family.information(counts.size, family.mean(x @ coef), strength)
        if family is GAMMA and (blank := counts.suppressed).any():  # a blank tells less
            etas = x @ coef + [[-1e-5], [1e-5]]
            shapes = family.shapes(etas, min(strength, 1e30))
            left, right = counts.expected(family.score, family.log_pmf, *shapes)[0]
            information[blank] = np.maximum((left - right)[blank] / 2e-5, 1e-12)
        weighted = np.sqrt(information)[:, None] * x
        root[:-1, :-1] = np.linalg.inv(np.linalg.qr(weighted, mode="r"))
    point = np.append(coef, np.arcsinh(1))  # at which the strength is the unit
    hyper = Hyperposterior([Node(point, 0, point, root)])
    return Regressed(counts, hyper, method, x, strength)


def likeliest(counts: Counts, x: Floats) -> tuple[Floats, float, Any, Any]:
    """Coefficients, strength, log likelihood; the covariance, with log strength."""
    like = Likelihood(counts, x, bayes=False)
    point, top, _, root = like.peaks(1e-5)[0]
    coef, t = like.to_coef @ point[:-1], point[-1]
    near = t < 0.1 + np.linalg.norm(root[-1])
    flat = near and top - like.log_density(point[:-1], 0) < 1e-7
    if flat or not counts.rough_count.any():
        return coef, np.inf, float(top), None
    root = np.vstack([like.to_coef @ root[:-1], -2 / np.tanh(t) * root[-1]])
    return coef, strength_at(t, like.unit), float(top), root @ root.T


def beta_prior(counts: Binomial, method: Any, given: Any) -> tuple[Regressed, Any]:
    """The ``given`` prior or else an estimated one, and what a ``Fit`` says of it."""
    k, n, x = counts.rough_count, counts.size, np.ones((len(counts.size), 1))
    published, fields = int((~counts.suppressed).sum()), dict[str, Any]()
    if method is not None:
        inputs.choose("method", method, ["bayes", "ml", "moments"])
    least = 0 if given is not None else 1 if method == "bayes" else 2
    inputs.need_areas(published, least, "Without prior=, the fit")
    if given is not None:
        a, b = _shapes(given, method)
        prior = fixed(counts, x, "given prior", [np.log(a / b)], a + b)
    elif method in (None, "bayes"):
        prior = averaged(counts, x, centre=method is None)
        mean = prior.hyper.probability @ BETA.mean(prior.hyper.points[:, 0])
        a, b = np.array([mean, 1 - mean]) * prior.fitted()[2]
    else:
        found = likeliest(counts, x) if method == "ml" else _moments(counts)
        (eta,), strength, fields["loglik"], covariance = found
        if not k.any() or (k == n).all():  # half an event keeps the interval open
            eta, strength = np.sign(k.sum() - 0.5) * np.log(2 * n.sum() - 1), np.inf
        elif strength < 1e-3:
            strength, fields["loglik"], covariance = 1.0, None, None
            inputs.warn(
                "Rates at 0 or 1 make a variance that no beta prior has, so one worth "
                f"a single trial was used instead. Use {CURE}."
            )
        a, b = BETA.shapes(eta, strength if strength < np.inf else n.sum())
        if covariance is not None and strength < np.inf:
            change = np.array([[a * b / strength, a], [-a * b / strength, b]])
            errors = np.sqrt(np.diag(change @ covariance @ change.T))
            fields["params_se"] = {"alpha": errors[0], "beta": errors[1]}
        prior = fixed(counts, x, method.replace("ml", "ML"), [eta], strength)
    return prior, fields | {"params": {"alpha": a, "beta": b}}


def _moments(counts: Binomial) -> tuple[Any, float, None, None]:
    """Match the mean and variance of the observed rates."""
    if counts.suppressed.any():
        raise ValueError("Suppressed counts have no moments: use method='ml'.")
    k, n = counts.count, counts.size
    rates, mean, strength = k / n, k.sum() / n.sum(), np.inf
    # Pearson's statistic, against its expectation when all areas share one rate.
    if n @ (rates - mean) ** 2 > (len(n) - 1) * mean * (1 - mean):
        mean = rates.mean()
        strength = max(mean * (1 - mean) / rates.var(ddof=1) - 1, 1e-9)
    return [BETA.link(np.clip(mean, 1e-15, 1 - 1e-15))], strength, None, None


def _shapes(prior: Any, method: str | None) -> Any:
    if method == "bayes":
        raise ValueError("Pass prior=, or else method='bayes': not both.")
    with suppress(TypeError, ValueError):
        shapes = np.asarray(prior, dtype=float)
        if shapes.shape == (2,) and (np.isfinite(shapes) & (shapes > 0)).all():
            return shapes
    raise ValueError(f"prior must be two positive numbers, like (2, 8): got {prior!r}.")


def gamma_prior(counts: Counts, x: Floats, labels: pd.Index) -> tuple[Any, Any, float]:
    """The likeliest prior, its log likelihood, and its shape's error given the rest."""
    coef, shape, loglik, covariance = likeliest(counts, x)
    some, shape_se = counts.shown()[0] > 0, np.nan
    if shape < np.inf:
        shape_se = shape * np.linalg.inv(covariance)[-1, -1] ** -0.5
    # Some fitted values can move without moving that of any area with an event.
    basis = scipy.linalg.qr(x, mode="economic")[0]
    sizes, directions = np.linalg.eigh(basis.T * some @ basis)
    loose = ((basis @ directions[:, sizes < 1e-12]) ** 2).sum(axis=1)
    if (unseen := loose > 1e-10).any():
        inputs.warn(
            "No recorded event sets the pooled rate of "
            f"{inputs.listing(labels[unseen])}, so half an event was added to keep it "
            f"above zero. Their intervals are far too short: use {CURE}."
        )
        counts = replace(counts, count=np.where(unseen, loose / 2, counts.count))
        again = Likelihood(counts, x, bayes=False)
        start = np.append(again.start, np.arcsinh(np.sqrt(again.unit / shape)))
        coef = again.to_coef @ again.newton(start, 1e-6, fix_t=True).point[:-1]
    return fixed(counts, x, "ML", coef, shape), loglik, shape_se


def shrink(
    areas: Areas, prior: Regressed, rates: Regressed, used: Mask, fields: Any
) -> Fit:
    """Apply a ``prior``, found from the ``used`` areas, to all the ``rates``."""
    counts, x, (coef, root, strength) = rates.counts, rates.x, prior.fitted()
    family, sampled = family_of(counts), counts.sampled
    columns = rates.columns(blend=False) | fields.get("columns", {})
    if family is GAMMA:
        columns["pooled"] = family.mean(x @ coef)
    w, mean = columns["shrinkage"], columns["pooled"] / counts.per
    finite = min(strength, 1e8 * (counts.rough_count.max() + 1))
    shapes = family.shapes(family.link(mean[sampled]), finite)
    model: dict[str, Any] = {"priors": Mixture.of(counts, *shapes)}
    if "Bayes" not in prior.method:
        # How far each estimate moves with eta, and so with the coefficients' errors.
        slope = rates.moments()[0] if family is GAMMA else mean * (1 - mean)
        model["loadings"] = (w * slope)[:, None] * (x @ root)
    if prior.method != "given prior":
        weigh_doubt(prior, w[sampled])
        own, labels = prior.counts, areas.labels[used]
        cautions.about_wild_rates(own, prior.x, mean[used], strength, labels)
        fields["_evidence"] = Evidence(own.shown(), x.shape[1] + 1)
    return assemble(areas, rates, fields | {"columns": columns}, **model)


def weigh_doubt(prior: Regressed, w: Floats) -> None:
    """Warn if one more standard error of variance in ``eta`` leaves intervals short."""
    if prior.method not in ("ML", "moments"):
        return
    family, (coef, root, strength) = family_of(prior.counts), prior.fitted()
    mean = family.mean(prior.x @ coef)
    information = family.information(prior.counts.size, mean, strength)
    tau2 = np.mean(family.one_event(mean) / (strength + (family is not GAMMA)))
    doubt = np.sqrt(2) / np.linalg.norm(information)
    doubt += np.sum((prior.x @ root) ** 2) / len(mean)
    if strength == np.inf:
        inputs.warn(
            "The counts were fitted with no spread beyond chance, so pooling is "
            "complete: every area gets its pooled rate. That does not prove the true "
            "rates equal (one area may dwarf the rest), but the intervals assume it. "
            f"Use {CURE}."
        )
    elif 1 + w.mean() * doubt / tau2 > _TOO_SHORT:
        inputs.warn(
            "The prior is so uncertain that the intervals, which take it as known, "
            f"may be much too short. Use {CURE}."
        )
