"""The Fay-Herriot model: shrink estimates whose standard errors are known.

    y = theta + error,            error ~ N(0, V), with V known
    theta = x'beta + effect,      effect ~ N(0, tau2)
    estimate = (1 - w) y + w x'beta,      w = V / (V + tau2)

``_eblup`` plugs in an estimate of tau2, ``_bayes`` averages over it, ``_crossed`` adds
effects that areas share, and ``_spatial`` lets neighbours' effects be alike.
"""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from shrinkage_lessons._core import Columns, calculation, cautions, inputs
from shrinkage_lessons._core.design import Design, build_design, parse
from shrinkage_lessons._core.labels import Areas, Groups, match
from shrinkage_lessons._core.model import Evidence, NormalModel
from shrinkage_lessons._core.sampling import Normal
from shrinkage_lessons._core.standard_errors import settle
from shrinkage_lessons.fit import Fit
from shrinkage_lessons.models.fay_herriot import _bayes, _crossed, _eblup, _spatial
from shrinkage_lessons.models.fay_herriot._bayes import CoefPrior, TauPrior
from shrinkage_lessons.models.fay_herriot._model import Data
from shrinkage_lessons.models.fay_herriot._neighbours import averaging, places_of_new

_METHODS = {"reml": "REML", "ml": "ML", "moments": "moments", "bayes": "Bayes"}


@calculation
def fay_herriot(
    formula: str,
    data: pd.DataFrame,
    *,
    se: str,
    area: Columns | None = None,
    effects: Columns = (),
    neighbours: Any = None,
    log: bool = False,
    method: str | None = None,
    level: float = 0.95,
    tau_prior: TauPrior | None = None,
    coef_prior: CoefPrior | None = None,
) -> Fit:
    """Shrink direct estimates with known standard errors toward a regression.

    An estimate has a known sampling variance ``V``, and the true values scatter around
    a regression with variance ``tau2``. Each moves ``V / (V + tau2)`` of the way to it.
    :ref:`Methods <methods-fay-herriot>` explains the errors, and each option. See
    :doc:`/book/chapters/06_wages`; :cite:t:`fay1979,prasad1990,rao2015,pratesi2008`.

    Args:
        formula: The direct estimates and their covariates, like ``"wage ~ rent"``.
        data: One row for each area. One with no direct estimate has no sample.
        se: The column of standard errors, on the response's own scale even with
            ``log``. By default some are smoothed or refused: :ref:`methods-errors`.
        effects: Columns that group the rows, such as a city and an occupation. Each
            adds a random effect for every level, crossed or nested, with a variance
            ``tau2_<column>``. ``pooled`` includes them, and ``Fit.effects`` lists them.
        neighbours: A libpysal graph, or a dict like ``{"a": ["b", "c"], ...}``, of at
            most 6,000 areas, sampled or not. It adds ``rho`` to ``params``.
        log: Model the logarithm of a positive response. ``params`` stay on the log
            scale, and ``table`` comes back on the original one.
        method: By default the estimates are REML's, with errors that allow for the
            unknown variances. ``"reml"``, ``"ml"`` and ``"moments"`` give textbook
            results, and ``"bayes"`` averages over ``tau2``, with no simulation.
            ``effects`` need REML, and ``neighbours`` REML or ML.
        tau_prior: For ``"bayes"``: ``Flat`` on τ, ``HalfNormal`` or ``InverseGamma``.
        coef_prior: For ``"bayes"``: ``Flat`` or ``Normal``, for all coefficients or by
            name, like ``{"Intercept": Normal(0, 10)}``. Both priors default to flat.
    """
    effects, spatial = inputs.names(effects), neighbours is not None
    _check_options(method, effects, spatial, tau_prior, coef_prior)
    areas, design, groups = _read_areas(formula, data, area, se, effects)
    sampled, covariates = areas.sampled, design.covariates
    own = slice(None) if sampled.all() else sampled  # which copies nothing
    labels, x = areas.labels[own], covariates.x[own]
    names, variances = covariates.names, ["tau2", *(f"tau2_{name}" for name in effects)]
    others = variances + ["rho"] * spatial
    if clash := [name for name in others if name in names]:
        raise ValueError(f"Rename column {clash[0]!r}: a parameter has that name.")
    sampling = _read_errors(data, design, own, se, log, method)
    codes, coders = [one.codes for one in groups], [one.of_unsampled for one in groups]
    if spatial:
        weights, on_map = averaging(neighbours)
        codes = [match(on_map, areas.labels, "neighbours", complete=True)]
        coders = [partial(places_of_new, on_map)]
    y, v = np.zeros(len(sampled)), np.full(len(sampled), np.inf)
    y[own], v[own] = sampling.y, sampling.v
    table = Data(y, v, covariates.x, codes, log)

    if effects:
        found = _crossed.solve(table, [one.levels for one in groups], method)
    elif spatial:
        found = _spatial.solve(table, weights, method)
    elif method == "bayes":
        found = _bayes.solve(table, names, tau_prior, coef_prior)
    else:
        found = _eblup.solve(table, method)

    params = dict(zip(names + others, found.params, strict=True))
    for name in [name for name in variances if params[name] == 0]:
        what = "the areas" if name == "tau2" else f"the levels of {name[5:]!r}"
        inputs.warn(
            f"{name} is estimated at zero: {what} differ no more than chance would "
            "explain, so pooling is complete. That does not show them to be alike."
        )
    pooled, spread, w = found.pooled, found.spread, found.shrinkage
    model = NormalModel(
        independent=not (effects or spatial),
        sampling=sampling,
        x=x,
        pooled=pooled[own],
        pooled_variance=found.pooled_variance[own],
        tau2=spread[own] if np.ndim(spread) else spread,
        posterior=found.predict(table),
        prior=partial(found.elsewhere, covariates.of_unsampled, coders, log),
    )
    tau2 = float(np.median(model.tau2))
    cautions.about_errors(sampling, labels, tau2 if method else np.inf)
    cautions.about_wild_values(sampling.y - model.pooled, sampling.v, x, tau2, labels)
    if log and method == "bayes":  # with few areas tau2's mean is far out in its tail
        spread = np.median(sampling.v * (1 / w[sampled] - 1))
    pooled = np.exp(pooled + spread / 2) if log else pooled
    name = "Spatial Fay-Herriot" if spatial else "Fay-Herriot"
    restricted = x if method in (None, "reml") else None
    return Fit._of(
        areas,
        sampling,
        model.posterior,
        model,
        columns={"shrinkage": w, "pooled": pooled},
        params=params,
        params_se=dict(zip(params, found.params_se, strict=True)),
        quantity=f"each area's true value of {design.response!r}",
        model=f"{name} on the log scale" if log else name,
        method=_METHODS[method or "reml"],
        level=level,
        loglik=found.loglik,
        _evidence=Evidence([sampling.direct, sampling.se], len(params), restricted),
        effects={
            name: one.table(effect.summary(level))
            for name, one, effect in zip(effects, groups, found.effects, strict=True)
        },
    )


def _read_areas(
    formula: str, data: pd.DataFrame, area: Columns | None, se: str, effects: list[str]
) -> tuple[Areas, Design, list[Groups]]:
    """The usable rows. One with no direct estimate needs no error."""
    areas = Areas.read(data, area)
    columns = {name: inputs.column(data, name) for name in effects}
    missing = {se: np.isnan(inputs.numbers(data, se, areas.labels))}
    for name in parse(str(formula))[2] if missing[se].any() else ():
        missing[se] &= ~inputs.is_blank(inputs.column(data, name))
    missing |= {name: inputs.is_blank(values) for name, values in columns.items()}
    design = build_design(formula, data, areas.labels, missing, unsampled=True)
    if (m := design.sampled.sum()) <= len(names := design.covariates.names):
        raise ValueError(
            "To learn how much areas differ, the model needs more areas than "
            f"coefficients: it has {m} and {len(names)} ({inputs.listing(names)})."
        )
    groups = [Groups.of(columns[c][design.keep], c, sort=True) for c in effects]
    return areas[design.keep].with_sample(design.sampled), design, groups


def _read_errors(
    data: pd.DataFrame, design: Design, own: Any, se: str, log: bool, method: str | None
) -> Normal:
    """The direct estimates and errors of the design's sampled rows, ``own``."""
    rows = (data if design.keep.all() else data[design.keep]).iloc[own]
    labels, names = design.labels[own], (design.response, se)
    given = inputs.numbers(rows, se, labels)
    exact = "n_eff" in rows and inputs.column(rows, "n_eff").isin([np.inf]).to_numpy()
    sampling = Normal.checked(design.y[own], given, labels, names, log, exact)
    if design.transformed:
        inputs.warn(
            f"The response, {design.response}, is worked out in the formula, but the "
            f"errors in {se!r} are used as they stand. For logarithms use log=True, "
            "which converts them. If they are on the response's scale already, make "
            "the response a column."
        )
    if method is None:
        settle(sampling, labels, design.covariates.x[own], rows)
    if log and (rough := sampling.v > 1).any():
        inputs.warn(
            f"Column {se!r} exceeds the estimate itself for "
            f"{inputs.listing(labels[rough])}. The logarithm of so rough a figure is "
            "far from normal, and results for such areas can be wild. Consider "
            "log=False, or marking them as missing."
        )
    return sampling


def _check_options(
    method: Any, effects: list[str], spatial: bool, *priors: Any
) -> None:
    if method is not None:
        inputs.choose("method", method, list(_METHODS))
    if effects and method not in (None, "reml"):
        raise ValueError(f"effects need method='reml': got {method!r}.")
    if spatial and (effects or method not in (None, "reml", "ml")):
        raise ValueError("neighbours needs method='reml' or 'ml', and no effects.")
    if any(effects.count(name) > 1 for name in effects if isinstance(name, str)):
        raise ValueError(f"effects names a column twice: {effects!r}.")
    if method != "bayes" and any(prior is not None for prior in priors):
        raise ValueError(f"Priors need method='bayes': got {method!r}.")
