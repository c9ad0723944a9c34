"""Shrink rates: counts whose true rates share a conjugate prior.

``_core.families`` has the two conjugate pairs, and ``_posterior`` what follows for each
area's rate. ``_prior`` finds the prior, from ``_likelihood``. ``groups``, ``mixture``
and ``time`` hold the richer priors.
"""

import re
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from shrinkage_lessons._core import Columns, Floats, calculation, inputs, vectors
from shrinkage_lessons._core.design import Covariates, build_design, parse
from shrinkage_lessons._core.families import BETA
from shrinkage_lessons._core.labels import Areas
from shrinkage_lessons._core.sampling import Binomial, Counts, Poisson, Suppressed
from shrinkage_lessons.fit import Fit
from shrinkage_lessons.models.counts import _prior


@calculation
def beta_binomial(
    data: pd.DataFrame,
    *,
    count: str,
    size: str,
    area: Columns | None = None,
    method: str | None = None,
    level: float = 0.95,
    prior: tuple[float, float] | None = None,
    prior_from: str | pd.Series | ArrayLike | None = None,
    suppressed: Suppressed = None,
) -> Fit:
    """Shrink each area's rate, ``count / size``, toward the rate of a typical area.

    ``data`` has a row for each area. True rates follow a Beta(alpha, beta) prior, and
    each count is binomial given its rate. A sampled area gets its posterior mean,
    ``(alpha + count) / (alpha + beta + size)``.

    By default the fit averages over alpha and beta. ``method="ml"`` or ``"moments"``
    finds one pair and takes it as known, and ``prior=(alpha, beta)`` supplies it.
    :ref:`count-arguments` has every argument and result. See
    :doc:`/book/chapters/09_crime_rates`; :cite:t:`holsbo`.
    """
    if prior is not None and prior_from is not None:
        raise ValueError("Pass prior=, or else prior_from=: not both.")
    areas, marked = Areas.read(data, area), np.ones(len(data), dtype=bool)
    if prior_from is not None:
        name = prior_from if isinstance(prior_from, str) else "prior_from"
        marks = inputs.column(data, name) if isinstance(prior_from, str) else prior_from
        marked = vectors.align(marks, name, data.index).to_numpy(object)
        other = np.array([not isinstance(v, bool | np.bool_) for v in marked])
        inputs.refuse(other, areas.labels, name, "is neither True nor False")
    counts, keep = Binomial.read(data, count, size, areas.labels, suppressed)
    used = marked[keep].astype(bool) & counts.sampled

    fitted, fields = _prior.beta_prior(counts[used], method, prior)
    fields |= {"model": "Beta-binomial", "level": level}
    return _prior.shrink(areas[keep], fitted, fitted.applied(counts), used, fields)


@calculation
def poisson_gamma(
    formula: str,
    data: pd.DataFrame,
    *,
    exposure: str,
    area: Columns | None = None,
    method: str | None = None,
    level: float = 0.95,
    suppressed: Suppressed = None,
) -> Fit:
    """Shrink each area's rate, ``count / exposure``, toward a log-linear regression.

    ``formula`` is like ``"deaths ~ rent"``, with no offset: the exposure is one. Each
    count is Poisson given its rate. True rates follow gamma distributions with one
    ``shape``, about means, ``pooled``, that depend on the covariates, so the counts
    follow a negative binomial regression. A sampled area gets its posterior mean,
    ``(shape + count) / (shape / pooled + exposure)``.

    :ref:`count-arguments` has every argument and result. See
    :doc:`/book/chapters/19_exposure`; :cite:t:`clayton1987`.
    """
    areas = Areas.read(data, area)
    if re.search(r"\boffset\s*\(", str(formula)):
        raise ValueError("The formula needs no offset: exposure= supplies it.")
    left = formula.partition("~")[0] + "~ 1" if "~" in str(formula) else formula
    design, n = None, inputs.numbers(data, exposure, areas.labels)
    if len(names := [*parse(str(left))[2]]) == 1:
        k = inputs.numbers(data, names[0], areas.labels)
        gaps = {exposure: np.isnan(n) & ~np.isnan(k)}
        # To the design, an area with a withheld count is sampled, and no other blank.
        k[np.isnan(k) & (n > 0) & (suppressed is not False)] = 0
        filled = data.assign(**{names[0]: np.where((n == 0) & (k == 0), np.nan, k)})
        design = build_design(formula, filled, areas.labels, gaps, unsampled=True)
    if design is None or design.transformed:
        raise ValueError(
            f"The left side of {formula!r} must name one column of counts, as it "
            "stands. The exposure goes in exposure=."
        )
    rows = data[design.keep]
    counts, _ = Poisson.read(rows, names[0], exposure, design.labels, suppressed)
    quantity = f"each area's true rate, per unit of {exposure}"
    fields = {"model": "Poisson-gamma", "quantity": quantity, "level": level}
    return _regression(areas[design.keep], counts, design.covariates, method, fields)


@calculation
def proportions(
    formula: str,
    data: pd.DataFrame,
    *,
    size: str = "n_eff",
    se: str | None = None,
    per: float = 1,
    area: Columns | None = None,
    method: str | None = None,
    level: float = 0.95,
) -> Fit:
    """Shrink a survey's proportions toward a logistic regression.

    A low sample proportion has a small standard error, so ``fay_herriot`` gives it too
    much weight. Here each counts as ``size`` binomial trials instead, or as the number
    that its ``se`` implies, and the true ones follow beta distributions. For
    percentages, pass ``per=100``. :ref:`count-arguments` has every argument and result.
    See :doc:`/book/chapters/14_your_own_data`; :cite:t:`kish1965`.
    """
    if isinstance(per, bool) or not (isinstance(per, Real) and 0 < per < 1e12):
        raise ValueError(f"per must be a positive number, like 100: got {per!r}.")
    if se is not None and size != "n_eff":
        raise ValueError("Pass size=, or else se=: not both.")
    areas, name = Areas.read(data, area), size if se is None else se
    if name == "n_eff" and name not in data.columns:
        raise ValueError(
            "There is no column 'n_eff'. Name the sample sizes with size=, or the "
            "standard errors with se=."
        )
    column = inputs.column(data, name)
    given = inputs.as_numbers(column, areas.labels, name, finite=se is not None)
    what = "a sample size" if se is None else "a standard error"
    inputs.refuse(given < 0, areas.labels, name, f"is not {what}")
    design = build_design(formula, data, areas.labels, {}, unsampled=True)
    labels, given, p = design.labels, given[design.keep], design.y / per
    problem = f"is not a proportion from 0 to {per:g} (for percentages, pass per=100)"
    inputs.refuse((p < 0) | (p > 1 + 1e-12), labels, design.response, problem)
    p, sampled = np.minimum(p, 1), design.sampled
    if se is None:
        inputs.refuse((given == 0) & (p > 0), labels, name, f"is not {what}")
        sampled = sampled & (given != 0)
    needed = sampled if se is None else (p > 0) & (p < 1)
    problem = "is blank (if there is no sample, leave the proportion blank too)"
    inputs.refuse(np.isnan(given) & needed, labels, name, problem)

    n = np.where(sampled, given.clip(max=1e12), 0)  # infinite, if counted in full
    unit = f", per {per:,g}" if per != 1 else ""
    fields: dict[str, Any] = {"quantity": f"each area's true proportion{unit}"}
    if se is not None:
        n[sampled] = _effective_sizes(p[sampled], given[sampled] / per)
        fields["columns"] = {"direct_se": np.where(sampled, given, np.nan)}
    fields |= {"model": "Beta-binomial regression", "level": level}
    counts = Binomial(np.nan_to_num(p) * n, n, per=per)
    return _regression(areas[design.keep], counts, design.covariates, method, fields)


def _regression(
    areas: Areas, counts: Counts, covariates: Covariates, method: Any, fields: Any
) -> Fit:
    poisson, sampled = isinstance(counts, Poisson), counts.sampled
    if method is not None:
        inputs.choose("method", method, ["bayes", "ml"] if poisson else ["bayes"])
    names = [*covariates.names, "shape" if poisson else "strength"]
    own, x = counts[sampled], covariates.x[sampled]
    inputs.need_areas(int((~own.suppressed).sum()), len(names), "This formula")
    if names[-1] in covariates.names:
        raise ValueError(f"Column {names[-1]!r} has a parameter's name: rename it.")

    if method == "ml":
        prior, fields["loglik"], last = _prior.gamma_prior(
            own, x, areas.labels[sampled]
        )
    else:
        prior, last = _prior.averaged(own, x, centre=method is None), np.nan
    coef, root, strength = prior.fitted()
    fields["params"] = dict(zip(names, [*coef, strength], strict=True))
    errors = [*np.linalg.norm(root, axis=1), last]
    fields["params_se"] = dict(zip(names, errors, strict=True))
    rates = prior.applied(counts, covariates)
    return _prior.shrink(areas, prior, rates, sampled, fields)


def _effective_sizes(p: Floats, se: Floats) -> Floats:
    """The number of trials whose binomial error is ``se``: ``p (1 - p) / se**2``."""
    se = np.nan_to_num(se)
    if not (known := se > 0).any():
        raise ValueError("No standard error is above zero: give size= instead of se=.")
    # An error above the proportion, as is published for a zero, is that of one event.
    rare = np.clip(np.minimum(p, 1 - p), np.minimum(se, 0.5), None)
    n = np.minimum(rare * (1 - rare) / np.where(known, se, 1e-99) ** 2, 1e12)
    mean = np.clip(p.mean(), 1e-9, 1 - 1e-9)
    least = min(mean, 1 - mean)
    strength = sum(BETA.matching(mean, max(p.var() - np.mean(se**2), least**2 / 100)))
    # A case with a heavy weight raises both a proportion and its error, so high values
    # seem to come from small samples. Sizes that rest on few events are therefore moved
    # toward the typical one, until the weighted mean is within 1% of the plain mean.
    # The 1.33, and counting the largest error twice, were set by simulated coverage.
    typical = 1.33 * (rare * (1 - rare))[known].sum() / (se @ se + se.max() ** 2)
    for few in np.geomspace(1e-4, 16, 50):
        sizes = typical * (n / typical) ** (1 - 1 / (1 + (n * rare / few) ** 2))
        weighted = np.average(p, weights=sizes / (strength + sizes))
        if (mean - weighted) * np.sign(0.5 - mean) < least / 100:
            break
    return sizes
