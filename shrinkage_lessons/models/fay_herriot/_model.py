"""What each way of fitting the Fay-Herriot model is given, and what it hands back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from shrinkage_lessons._core import Floats, Integers
from shrinkage_lessons._core.labels import NewRows
from shrinkage_lessons._core.posterior import Posterior


@dataclass(frozen=True)
class Data:
    """Some areas, on the fitting scale. One with no sample has an infinite ``v``."""

    y: Floats
    v: Floats
    x: Floats
    codes: list[Integers]  # each area's level of each effect, or its place on the map
    log: bool

    def sample(self) -> tuple[Floats, Floats, Floats]:
        rows = slice(None) if self.v.max() < np.inf else self.v < np.inf
        return self.y[rows], self.v[rows], self.x[rows]

    def shrinkage(self, tau2: Any) -> Floats:
        """``v / (v + tau2)``, which is 1 for an area with no sample."""
        return 1 / (1 + tau2 / self.v)


@dataclass(frozen=True, kw_only=True)
class Solution:
    """``predict`` serves any areas. The arrays cover all those of the table."""

    predict: Callable[[Data], Posterior]
    shrinkage: Floats
    pooled: Floats
    pooled_variance: Floats
    spread: Any  # the variance of a true value about ``pooled``
    params: Floats  # the coefficients, tau2, then rho or the effects' variances
    params_se: Floats  # NaN where there is none
    loglik: float | None = None
    effects: Sequence[Posterior] = ()

    def elsewhere(self, x_of: Any, codes_of: Any, log: bool, new: NewRows) -> Posterior:
        """Predict new areas, given functions that read their ``x`` and ``codes``."""
        codes, x = [read(new) for read in codes_of], x_of(new)
        return self.predict(Data(0 * x[:, 0], np.full(len(x), np.inf), x, codes, log))
