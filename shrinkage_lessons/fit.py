"""The result that every estimator returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from html import escape
from textwrap import fill
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from shrinkage_lessons._core import Seed
from shrinkage_lessons._core.inputs import NOTES, check_count
from shrinkage_lessons._core.labels import Areas
from shrinkage_lessons._core.model import Evidence, Model
from shrinkage_lessons._core.posterior import SUMMARY, Posterior
from shrinkage_lessons._core.running import calculation, to_pandas
from shrinkage_lessons._core.sampling import Sampling
from shrinkage_lessons._core.vectors import align_to_fit


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Fit:
    """Shrunk estimates for a set of areas, and the model that made them.

    Sort or add to its ``table`` as you like: later results come from a copy of its own.

    Attributes:
        table: A row for each area, by label, in input order. ``direct`` and
            ``direct_se`` use the area's own data alone, and are missing if it has none.
            ``estimate`` is the shrunk value and ``se`` its error, with an interval from
            ``lower`` to ``upper``. ``pooled`` is the value that the area is pulled
            toward, and ``shrinkage`` the weight on it: 0 is none and 1 is complete. It
            is NaN where an estimate is not a weighted average of the two.
        quantity: What ``estimate`` is an estimate of, in words.
        params: The coefficients, named as in the formula, and the prior's parameters.
        params_se: Standard errors, for those parameters that have one.
        model: What was fitted.
        method: How it was fitted.
        level: The nominal level of the intervals.
        loglik: The maximised log likelihood, restricted under REML, or None. It changes
            with the scale, and under REML with the covariates' units: use ``compare``.
        effects: For each column in ``fay_herriot(effects=...)`` or ``priors.by_group``,
            a table of its levels: ``n`` areas, ``estimate``, ``se``, ``lower`` and
            ``upper``. The first gives effects on the scale of ``params``.
        notes: The warnings given while fitting, and any change made to the errors.
    """

    table: pd.DataFrame
    params: pd.Series
    params_se: pd.Series
    quantity: str = "each area's true value"
    model: str
    method: str
    level: float
    loglik: float | None = None
    effects: dict[str, pd.DataFrame] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    _areas: Areas
    _columns: dict[str, Any]
    _param_names: list[str]
    _evidence: Evidence | None = None
    _sampling: Sampling
    _posterior: Posterior
    _model: Model

    @classmethod
    def _of(
        cls,
        areas: Areas,
        sampling: Sampling,
        posterior: Posterior,
        fitted: Model,
        *,
        columns: Mapping[str, ArrayLike],
        params: Mapping[str, Any],
        params_se: Mapping[str, Any] | None = None,
        **fields: Any,
    ) -> Self:
        """Assemble a fit. ``columns`` has ``shrinkage``, ``pooled`` and any extras."""
        data, summary = sampling.columns(), posterior.summary(fields["level"])
        data = {name: areas.spread(values) for name, values in data.items()}
        table: dict[str, Any] = {key: data.pop(key) for key in ("direct", "direct_se")}
        table |= dict(zip(SUMMARY, summary.to_numpy().T, strict=True))
        table |= {"shrinkage": np.nan, "pooled": np.nan, **data, **columns}
        return cls(
            table=pd.DataFrame(table, areas.labels.copy(deep=True)),
            params=pd.Series(params, dtype=float),
            params_se=pd.Series(params_se, dtype=float).dropna(),
            notes=NOTES.get() or (),
            _areas=areas,
            _columns=table,
            _param_names=list(params),
            _sampling=sampling,
            _posterior=posterior,
            _model=fitted,
            **fields,
        )

    @property
    def _table(self) -> pd.DataFrame:
        """The table as it was fitted, whatever has been done to ``table`` since."""
        return pd.DataFrame(self._columns, self._areas.labels.copy(deep=True))

    def _align(self, values: Any, name: str, *, exact: bool = False) -> pd.Series:
        return align_to_fit(to_pandas(values), name, self._areas, self.table, exact)

    @calculation
    def predict(self, new: pd.DataFrame) -> pd.DataFrame:
        """Estimate the areas in ``new``, which need no sample of their own.

        ``new`` holds the labels and covariates that the fit used, in any order. Areas
        are matched by label: one that was in the fit keeps what its own data said, and
        any other gets the pooled value, with the wider error that this deserves.
        Labels that nearly match, or may be no more than row numbers, are refused.

        Returns ``estimate``, ``se``, ``lower`` and ``upper`` for each row of ``new``.
        """
        found = self._areas.new_rows(new)
        values = np.column_stack([self._columns[name][found.rows] for name in SUMMARY])
        if len(values):
            fresh, posterior = self._model.predict(found)
            if posterior is not None and fresh.any():
                values[fresh] = posterior.summary(self.level).to_numpy()
        return pd.DataFrame(values, found.labels, SUMMARY)

    @calculation
    def draws(self, size: int = 1000, *, seed: Seed = None) -> pd.DataFrame:
        """Draw plausible sets of true values: a row a draw, a column an area.

        The areas are drawn together, with the errors that they share, such as that of
        the pooled value. So a difference, sum or rank can be worked out draw by draw.
        """
        check_count("size", size)
        values = self._posterior.draw(size, np.random.default_rng(seed))
        return pd.DataFrame(values, columns=self._table.index, copy=False)

    def param_draws(self, size: int = 1000, *, seed: Seed = None) -> pd.DataFrame:
        """Draw ``params`` from their joint posterior: a row a draw.

        Only a fully Bayesian fit has one. The draws are independent, so there is no
        warm-up and nothing to thin. With the same ``size`` and the same whole number
        as ``seed``, each row belongs with that row of ``draws``.
        """
        check_count("size", size)
        values = self._posterior.draw_params(size, np.random.default_rng(seed))
        if values is None:
            raise ValueError(
                f"A fit by {self.method} has no posterior for its parameters: see "
                "params_se, or use method='bayes'."
            )
        return pd.DataFrame(values, columns=self._param_names, copy=False)

    def _heading(self) -> str:
        areas = "1 area" if (m := len(self._areas.labels)) == 1 else f"{m:,} areas"
        if unsampled := (~self._areas.sampled).sum():
            areas += f" ({unsampled:,} with no sample)"
        return f"{self.model} ({self.method}): {areas}, {100 * self.level:g}% intervals"

    def _lines(self) -> list[str]:
        shown = [f"{k} = {_short(v)}" for k, v in self.params.iloc[:12].items()]
        params = ", ".join(shown if len(shown) == len(self.params) else [*shown, "..."])
        lines = [self._heading(), f"Estimates {self.quantity}.", params, *self.notes]
        return [line for line in lines if line]

    def _show(self, write: Any, **options: Any) -> str:
        shown = self._table[["direct", "direct_se", *SUMMARY, "shrinkage"]]
        return write(shown, max_rows=6, float_format=_short, **options)

    def __repr__(self) -> str:
        lines = [fill(line, 88) for line in self._lines()]
        return "\n".join([*lines, "", self._show(pd.DataFrame.to_string)])

    def _repr_html_(self) -> str:
        heading, *lines = map(escape, self._lines())
        text = "<br>".join([f"<strong>{heading}</strong>", *lines])
        table = self._show(pd.DataFrame.to_html, border=0)
        # These classes stop MathJax from reading a label's dollar signs as maths.
        return f'<div class="tex2jax_ignore mathjax_ignore"><p>{text}</p>{table}</div>'


def _fitted(fit: object) -> pd.DataFrame:
    """Insist on a fit, and return its table as it was fitted."""
    if not isinstance(fit, Fit):
        raise ValueError(f"Expected a Fit: got {type(fit).__name__}.")
    return fit._table


def _short(value: float) -> str:
    """Four significant digits, but never an exponent for an everyday amount."""
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e12 else f"{value:#.4g}"
