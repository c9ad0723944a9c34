"""The hierarchical normal model, for individual readings that come in groups."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd

from shrinkage_lessons._core import Columns, Floats, Mask, calculation, cautions, inputs
from shrinkage_lessons._core.adjusted import needed, predict
from shrinkage_lessons._core.design import Covariates
from shrinkage_lessons._core.labels import Areas, NewRows
from shrinkage_lessons._core.model import Evidence, NormalModel
from shrinkage_lessons._core.posterior import Posterior
from shrinkage_lessons._core.sampling import Normal
from shrinkage_lessons.fit import Fit
from shrinkage_lessons.models.hierarchical_normal import _nested, _read


@calculation
def hierarchical_normal(
    formula: str,
    data: pd.DataFrame,
    *,
    group: Columns,
    method: Literal["reml", "ml", "anova"] | None = None,
    level: float = 0.95,
    population: pd.DataFrame | None = None,
    size: str = "N",
    adjusted: bool = False,
) -> Fit:
    """Shrink group means, given the individual readings.

    A reading is ``x'beta + u + error``. Its group's effect ``u`` is normal with
    variance ``tau2``, and its error is normal with variance ``sigma2``, the same in
    every group. This is also called the random-intercept or nested-error model; lme4
    writes it ``y ~ x + (1 | group)``. ``table`` has a row for each group, in order of
    first appearance, and its sample size, ``n``. What each option estimates, and what
    ``predict`` gives, is in :ref:`Methods <methods-hierarchical-normal>`. See
    :doc:`/book/chapters/05_radon`; :cite:t:`battese1988,prasad1990`.

    Args:
        formula: ``"y ~ 1"`` shrinks toward one mean, and ``"y ~ x"`` toward a
            regression. A covariate may describe the reading or its group.
        data: A row for each reading. A group whose responses are all blank has no
            sample. Other incomplete rows are dropped, with a warning.
        group: The column that names each reading's group. A list makes one label.
        method: By default the estimates are REML's, with errors that allow for the
            unknown variances. ``"reml"``, ``"ml"`` and ``"anova"`` (with covariates,
            Henderson's third method) give textbook results.
        population: A row for every area, sampled or not, with its ``group`` and each
            covariate's mean over all its units. The estimates are then of those units'
            mean, in this table's order. See :doc:`/book/chapters/17_census`.
        size: The column of ``population`` that counts units, sampled ones included.
        adjusted: Compare the groups at the same covariates, as a league table should.
            ``estimate - pooled`` is then a group's value added.
    """
    if method is not None:
        inputs.choose("method", method, ["reml", "ml", "anova"])
    if population is None and size != "N":
        raise ValueError("size names a column of population, so give that table too.")
    if population is not None and adjusted:
        raise ValueError("Choose population (each area's own covariates) or adjusted.")
    design, labels, x = _read.readings(formula, data, group, strict=method is None)
    terms, sizes = design.covariates.names, np.full(len(labels), np.inf)
    if population is not None:
        labels, x, sizes = _read.population(population, group, size, design, not method)
    sampled, codes = np.unique(labels.get_indexer(design.labels), return_inverse=True)
    groups = _nested.Summaries(design.y, design.covariates.x, codes)
    _read.check_estimable(groups, design.response, group)
    if method is None and groups.n.max() > 0.49 * groups.n.sum():  # others, repeated?
        cautions.refuse_total(labels[sampled], groups.means[:, -1], groups.n)

    fitted = _nested.Estimates(groups, method or "reml")
    _read.warn_of_poor_fit(design, data.index, groups, fitted, labels[sampled])
    beta, tau2, sigma2 = fitted.beta, fitted.tau2, fitted.sigma2
    wider, errors = None, sigma2 * np.sqrt(fitted.covariance.diagonal())
    if method is None and needed([tau2, sigma2], errors):
        wider = _nested.Estimates(groups, "adjusted").predict
    predictor = partial(predict, fitted.predict, wider)

    n, means = np.zeros(len(labels)), np.zeros((len(labels), len(terms) + 1))
    n[sampled], means[sampled] = groups.n, groups.means
    own_x, direct = groups.means[:, :-1], groups.means[:, -1]
    common = design.covariates.x.mean(axis=0) if adjusted else None
    if common is not None:
        x[:] = common
    elif population is None:
        x[sampled] = own_x
    moved = direct + (x[sampled] - own_x) @ beta  # along the regression, to x
    at, y = (x[sampled], moved) if adjusted else (own_x, direct)
    model = _Nested(
        independent=population is None,
        sampling=Normal(y, np.sqrt(sigma2 / groups.n), df=groups.within_df),
        x=at,
        pooled=at @ beta,
        pooled_variance=((own_x @ fitted.cov_factor) ** 2).sum(axis=1),
        posterior=predictor(x, sizes, n, means),
        tau2=tau2,
        can_leave_out=terms == ["Intercept"],
        covariates=design.covariates,
        predictor=predictor,
        n=n,
        means=means,
        common=common,
        size=None if population is None else size,
    )

    w, rest = sigma2 / (sigma2 + n * tau2), 1 - n / sizes
    columns: dict[str, Any] = {"shrinkage": rest * w, "pooled": x @ beta}
    table, sampling = data if population is None else population, model.sampling
    areas = Areas(labels, inputs.names(group), table.copy(), n > 0)
    where = "the same covariates" if adjusted else "its own sample's covariates"
    quantity = "each group's true mean" + f", at {where}" * (terms != ["Intercept"])
    if population is not None:
        # The sample mean ignores the covariates, so its error counts all the variation.
        df = len(design.y) - len(sampled)
        within = (groups.within[:, -1] ** 2).sum() / df
        sampling = Normal(direct, np.sqrt(rest[sampled] * within / groups.n), df=df)
        columns["adjusted"] = areas.spread(np.where(rest[sampled], moved, direct))
        quantity = "each area's mean over all its units"
    beta_se = np.hypot.reduce(fitted.cov_factor, axis=1, initial=0)
    restricted = design.covariates.x if method in (None, "reml") else None
    return Fit._of(
        areas,
        sampling,
        model.posterior,
        model,
        columns=columns | {"n": n.astype(np.int64)},
        params=dict(zip(terms, beta, strict=True)) | {"tau2": tau2, "sigma2": sigma2},
        params_se=dict(zip(terms, beta_se, strict=True)),
        quantity=quantity,
        model="Hierarchical normal" + ", finite population" * (population is not None),
        method=(method or "reml").upper(),
        level=level,
        loglik=fitted.loglik,
        _evidence=Evidence([design.y], len(terms) + 2, restricted),
    )


@dataclass(frozen=True, kw_only=True)
class _Nested(NormalModel):
    """``n`` and ``means`` describe the sample of each group in the table."""

    covariates: Covariates
    predictor: Callable[..., Posterior]
    n: Floats
    means: Floats
    common: Floats | None  # the covariates at which all groups are compared
    size: str | None  # the population's column

    def predict(self, new: NewRows) -> tuple[Mask, Posterior]:
        """Every row is worked out afresh, at its own covariates if not adjusted."""
        n, sizes = self.n[new.rows] * ~new.unsampled, np.full(len(new.rows), np.inf)
        if self.size is not None and self.size in new.data.columns:
            sizes = _read.sizes(new.data, self.size, new.labels, n)
        if self.common is None:
            x = self.covariates.matrix(new.data, new.labels)
        else:
            x = np.tile(self.common, (len(n), 1))
        return np.full(len(n), True), self.predictor(x, sizes, n, self.means[new.rows])
