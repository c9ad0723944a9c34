"""Read a Fit as an area-level normal model, which these intervals all start from."""

from typing import Any

import numpy as np
import pandas as pd
import scipy

from shrinkage_lessons._core import Floats
from shrinkage_lessons._core.inputs import warn
from shrinkage_lessons._core.model import NormalModel
from shrinkage_lessons.fit import Fit, _fitted

STEP = 0.1  # between trial values of log(tau2)
# Below this, treating sigma2 as known costs a 95% interval over half a point.
_ENOUGH_DF = 50
# Beside an almost exact area, rounding swamps the likelihood of a smaller tau2.
_LEAST_TAU2 = 1e-8


class Scaled:
    """Estimates ``y`` with variances ``v``, and orthonormal covariates ``x``.

    ``y`` is on the fitting scale, in multiples of ``unit``: a typical standard error.
    The method ``name`` needs ``df`` more areas than coefficients.
    """

    def __init__(self, fit: Fit, level: float | None, *, name: str, df: int) -> None:
        _fitted(fit)
        self.level = fit.level if level is None else level
        model, self.areas = fit._model, fit._areas
        if not (isinstance(model, NormalModel) and model.independent and model.x.size):
            raise ValueError(
                f"{name} intervals need independent areas with normal errors, and "
                f"learn their target from them: got a {fit.model} ({fit.method}) fit. "
                "Use fay_herriot or hierarchical_normal without effects=, neighbours= "
                "or population=, or james_stein with toward='mean'."
            )
        data, size = model.sampling, np.abs(model.x).max(axis=0)
        self.unit, self.log = float(np.sqrt(np.median(data.v))), data.log
        self.y, self.v = data.y / self.unit, data.v / self.unit**2
        # A covariate that varies only within groups leaves nothing in their means.
        self.x = scipy.linalg.orth(model.x / np.where(size > 0, size, 1), rcond=1e-12)
        if len(self.y) < (least := self.x.shape[1] + df):
            raise ValueError(
                f"{name} intervals need at least {least} areas for this model: got "
                f"{len(self.y)}. With so few, use direct intervals, or fay_herriot "
                "with method='bayes' and a prior for tau."
            )
        if data.df is not None and data.df < _ENOUGH_DF:
            warn(
                f"{name} intervals take sigma2 as known, but it rests on only "
                f"{data.df} degrees of freedom, so they will be somewhat too short."
            )

    def trial_variances(self, squares: float, df: int) -> Floats:
        """Values of ``tau2`` that span every peak of ``tau2`` times REML's likelihood.

        ``squares`` bounds the ordinary residual sum of squares, which has ``df``
        degrees of freedom, at least 3. It decides only where the values stop.
        """
        least = max(2 / float(np.sum(1 / self.v)), _LEAST_TAU2)
        most = max(5 * float(self.v.max()), 6 * squares / df)
        return least * np.exp(STEP * np.arange(-1, np.log(most / least) / STEP + 2))

    def table(
        self, lower: Floats, upper: Floats, pooled: Floats, tau2: Any, **more: Any
    ) -> pd.DataFrame:
        """Put the ends on the scale of ``Fit.table``, and the rest on the fit's."""
        ends = self.unit * np.array([lower, upper])
        with np.errstate(over="ignore"):  # an area that says nothing has no upper end
            lower, upper = np.exp(ends) if self.log else ends
        prior = {"prior_mean": self.unit * pooled, "tau2": self.unit**2 * tau2}
        columns = {"lower": lower, "upper": upper, **prior, **more}
        spread = {name: self.areas.spread(one) for name, one in columns.items()}
        return pd.DataFrame(spread, self.areas.labels.copy())
