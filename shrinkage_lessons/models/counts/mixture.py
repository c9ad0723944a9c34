"""A prior that is a mixture of beta distributions.

A point holds each component's log odds, then their log strengths, and then the log of
each weight but the last, relative to the last.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from shrinkage_lessons._core import Columns, Floats, calculation, hyperposterior, inputs
from shrinkage_lessons._core.families import BETA
from shrinkage_lessons._core.labels import Areas
from shrinkage_lessons._core.mixture import Mixture
from shrinkage_lessons._core.model import Evidence, numbered
from shrinkage_lessons._core.sampling import Binomial, Counts, Suppressed
from shrinkage_lessons.fit import Fit
from shrinkage_lessons.models.counts._posterior import Rates, assemble
from shrinkage_lessons.models.counts._prior import likeliest


@calculation
def mixture(
    data: pd.DataFrame,
    *,
    count: str,
    size: str,
    area: Columns | None = None,
    components: int = 2,
    method: str = "bayes",
    level: float = 0.95,
    suppressed: Suppressed = None,
) -> Fit:
    """Shrink rates under a prior that is a mixture of beta distributions.

    Use it when the areas are of a few kinds, and you do not know which is which.
    :ref:`count-arguments` has the rest. See :doc:`/book/chapters/13_richer_priors`;
    :cite:t:`dempster1977`.
    """
    inputs.check_count("components", components, least=2)
    inputs.choose("method", method, ["bayes", "ml"])
    areas = Areas.read(data, area)
    counts, keep = Binomial.read(data, count, size, areas.labels, suppressed)
    own, what = counts[counts.sampled], f"A mixture of {components} beta distributions"
    inputs.need_areas(int((~own.suppressed).sum()), 3 * components, what)

    like = _Likelihood(own[np.lexsort([own.count, own.size])], components)
    best = max(map(like.climb, like.starts()), key=like.log_density)
    loglik, extra = float(like.log_density(best)), 3 * (components - 1)
    if loglik - like.single < extra:
        inputs.warn(
            f"The mixture gains less in log likelihood than its {extra} extra "
            "parameters cost (by AIC), so its components may mean nothing. "
            "beta_binomial fits these data about as well."
        )
    like.bayes = True
    if method == "bayes":
        mode = like.climb(best)
        hyper = hyperposterior.importance_sample(like.log_density, mode, len(own.size))
        mean = _Mixed(own, hyper, "Bayes").moments()[0].mean()
        rates = _Mixed(counts, hyper, "Bayes", mean)
    else:
        hyper = hyperposterior.plug_in(like.log_density, best, components)
        rates = _Mixed(counts, hyper, "ML")

    order = best[:components].argsort()
    weight, a, b = (x[order] for x in _unpack(best))
    mean, variance = BETA.moments(a, b)
    parts = pd.DataFrame(np.c_[weight, mean, variance**0.5, a, b])
    parts.columns = pd.Index(["weight", "mean", "sd", "alpha", "beta"])
    shares = enumerate(_memberships(counts, best)[1][order], 1)
    fields = {
        "model": "Beta mixture",
        "level": level,
        "columns": rates.columns() | {f"component_{c}": p for c, p in shares},
        "params": numbered(parts[["weight", "alpha", "beta"]]),
        "loglik": loglik,
        "_evidence": Evidence(own.shown(), 3 * components - 1),
    }
    priors = Mixture.of(own, a, b, weight)
    return assemble(areas[keep], rates, fields, parts=parts, priors=priors)


def _unpack(points: Floats) -> tuple[Floats, Floats, Floats]:
    """The weights, alphas and betas, as columns that broadcast against the areas."""
    padded = np.append(points, np.zeros((*points.shape[:-1], 1)), axis=-1)
    odds, strength, weight = np.split(padded[..., None].clip(-40, 40), 3, axis=-2)
    return special.softmax(weight, axis=-2), *BETA.shapes(odds, np.exp(strength))


def _memberships(counts: Counts, points: Floats) -> tuple[Floats, Floats]:
    """Each area's log likelihood, and its chance of being in each component."""
    weight, a, b = _unpack(points)
    shapes, each = np.unique(a + 1j * b, return_inverse=True)  # points share components
    logs = counts.observed(BETA.log_pmf, shapes.real[:, None], shapes.imag[:, None])
    joint = np.log(weight) + logs[each.reshape(a.shape[:-1])]
    share = special.softmax(joint, axis=-2)
    return joint.max(axis=-2) - np.log(share.max(axis=-2)), share


@dataclass(frozen=True)
class _Mixed(Rates):
    mean: float = np.nan  # of the sampled areas' estimates

    def given(self, points: Floats, rows: slice) -> Mixture:
        parts = *_unpack(points)[1:], _memberships(self.counts[rows], points)[1]
        return Mixture.of(self.counts, *(x.swapaxes(0, 1) for x in parts))

    def typical(self, rows: slice) -> float:
        return self.mean

    def params(self, points: Floats) -> Floats:
        parts = np.concatenate(_unpack(points), axis=-1)
        order = (parts[..., 1:2] / parts[..., 2:]).argsort(axis=1)
        return np.take_along_axis(parts, order, 1).reshape(len(points), -1)


class _Likelihood:
    """With ``bayes``, a hyperprior is multiplied in, scaled to the best single beta."""

    def __init__(self, counts: Binomial, parts: int) -> None:
        self.counts, self.parts, self.bayes = counts, parts, False
        k, n = counts.rough_count, counts.size
        (odds,), strength, self.single, _ = likeliest(counts, np.ones((len(n), 1)))
        self.strength = np.clip(strength, 1, np.median(n))
        mean = np.clip(BETA.mean(odds), 0.5 / n.sum(), 1 - 0.5 / n.sum())
        self.rates = np.sort((k + self.strength * mean) / (n + self.strength))
        self.centre = np.r_[BETA.link(mean), np.log(self.strength)]
        self.spread = 0.5 + np.ptp(BETA.link(self.rates)) / 2

    def log_density(self, points: Floats) -> Any:
        gaps = points[..., : 2 * self.parts] - self.centre.repeat(self.parts)
        odds, strength = np.split(gaps, 2, -1)
        prior = BETA.half_event(strength, 1)[0] - (odds / self.spread) ** 2 / 2
        prior = (prior + np.log(_unpack(points)[0][..., 0])).sum(axis=-1)
        return _memberships(self.counts, points)[0].sum(axis=-1) + self.bayes * prior

    def starts(self) -> Iterator[Floats]:
        """Sort the areas by rate; cut them evenly, then near the top, then the foot."""
        parts, m = self.parts, len(self.rates)
        even = np.arange(1, parts) / parts
        for cuts in (even, 1 - (1 - even) ** 4, even**4):  # no piece is left empty
            ends = (cuts * (m - parts)).astype(int) + np.arange(1, parts)
            pieces = np.split(self.rates, ends)
            odds = BETA.link([piece.mean() for piece in pieces])
            weights = np.log([len(piece) / len(pieces[-1]) for piece in pieces[:-1]])
            yield np.r_[odds, np.full(parts, np.log(parts * self.strength)), weights]

    def climb(self, start: Floats) -> Floats:
        (weight, a, b), n, parts = _unpack(start), self.counts.size, self.parts
        if self.bayes:  # a component that has closed to one rate is opened again
            start = start.clip(max=np.repeat([40, self.centre[1] + 3, 40], parts)[:-1])
        of_odds = BETA.information(n, a / (a + b), self.strength).mean(axis=1)
        each = np.r_[of_odds, [0.25] * parts, [1] * parts] * np.tile(weight[:, 0], 3)
        limits = np.array([[-35, 35], np.log([0.01, 100 * n.sum()]), [-35, 35]])
        scale, limits = (1 + len(n) * each[:-1]) ** -0.5, limits.repeat(parts, 0)[:-1]
        return hyperposterior.maximise(self.log_density, start, scale, limits)
