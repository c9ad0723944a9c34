"""FAB intervals: frequentist coverage at every true value, assisted by a prior."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from shrinkage_lessons._core import Floats, calculation
from shrinkage_lessons._core.inputs import check_level
from shrinkage_lessons._core.numerics import find_root
from shrinkage_lessons._core.regression import Regression
from shrinkage_lessons._core.vectors import Arrays
from shrinkage_lessons.fit import Fit
from shrinkage_lessons.intervals._areas import Scaled


@calculation
def fab(fit: Fit, *, level: float | None = None) -> pd.DataFrame:
    """Intervals that cover each area, whatever its true value.

    Each area gets the interval of ``fab_from_prior``, with a prior fitted to the
    *other* areas. That prior is independent of its own estimate, so the coverage is
    exact even if the model for the true values is wrong :cite:p:`yu2018`.
    """
    areas = Scaled(fit, level, name="FAB", df=4)
    mean, variance = _priors_from_others(areas)
    lower, upper = _ends(areas.y, np.sqrt(areas.v), mean, variance, areas.level)
    return areas.table(
        lower, upper, np.where(np.isinf(variance), np.nan, mean), variance
    )


def fab_from_prior(
    direct: ArrayLike,
    se: ArrayLike,
    *,
    mean: ArrayLike,
    tau2: ArrayLike,
    level: float = 0.95,
) -> tuple[Any, Any]:
    """The FAB interval for a normal estimate, given a normal prior.

    It covers at exactly ``level`` for every true value, and among intervals that do, it
    is the shortest on average over the prior :cite:p:`pratt1963`. A bad prior costs
    width and not coverage, so long as it was chosen without looking at ``direct``.

    The arguments may be numbers, arrays that broadcast, or Series matched by label, and
    ``(lower, upper)`` come back alike. An infinite ``tau2`` gives the direct interval.
    """
    check_level(level)
    given = Arrays(direct=direct, se=se, mean=mean, tau2=tau2)
    for name, values in zip(["direct", "se", "mean"], given.values, strict=False):
        given.refuse(np.isinf(values), name, "is infinite")
    y, error, centre, variance = np.broadcast_arrays(*given.values)
    given.refuse(error <= 0, "se", "is not positive")
    given.refuse(variance <= 0, "tau2", "is not positive")
    lower, upper = _ends(y, error, centre, variance, level)
    return given.in_kind(lower, "lower"), given.in_kind(upper, "upper")


def _ends(
    y: Floats, se: Floats, mean: Floats, tau2: Floats, level: float
) -> tuple[Floats, Floats]:
    """Find how many standard errors, ``t``, the interval reaches on each side.

    Were the truth at that end, the shrunk estimate would be biased by ``b`` of its
    own standard deviations, and would have missed by ``t + b`` of them. The end lies
    where a miss so large, on either side, has probability ``1 - level``.
    """
    ratio, alpha = se**2 / tau2, 1 - level
    lean = ratio * (y - mean) / se
    lean, ratio = np.ravel([-lean, lean]), np.ravel([ratio, ratio])

    def curve(t: Floats, lean: Floats, ratio: Floats) -> tuple[Floats, Floats]:
        far = t + 2 * (lean + ratio * t)  # b is lean + ratio * t
        slope = np.exp(-(t**2) / 2) + (1 + 2 * ratio) * np.exp(-(far**2) / 2)
        return alpha - special.ndtr(-t) - special.ndtr(-far), slope / np.sqrt(2 * np.pi)

    nearest, z = -special.ndtri([alpha, alpha / 2])
    furthest = np.maximum(z, (z - 2 * lean) / (1 + 2 * ratio))
    reach = find_root(curve, (nearest, furthest), furthest, lean, ratio)
    down, up = reach.reshape(2, *y.shape)
    return y - se * down, y + se * up


def _priors_from_others(areas: Scaled) -> tuple[Floats, Floats]:
    """Predict each true value from the other areas: a mean and a variance.

    The others' restricted likelihood is everyone's, divided by the density of the
    area left out given them. So one regression at each tau2 serves every area.
    """
    y, v, x = areas.y, areas.v, areas.x
    regression = Regression(y, v, x)
    squares = float(regression.residual @ regression.residual)
    alone = (x**2).sum(axis=1) > 1 - 1e-9
    best, mean, variance = np.full(len(y), -np.inf), y.copy(), np.full(len(y), np.inf)
    for tau2 in areas.trial_variances(squares, regression.df - 1):
        gls = regression.at(tau2)
        leverage = np.where(alone, 0, gls.variance(x) / (v + tau2))
        free = np.maximum(1 - leverage, 1e-15)
        miss, spread = gls.residual() / free, (v + tau2) / free
        adjusted = gls.loglik(restricted=True) + np.log(tau2)
        others = adjusted + (np.log(spread) + miss**2 / spread) / 2
        better = (others > best) & ~alone
        np.copyto(best, others, where=better)
        np.copyto(mean, y - miss, where=better)
        np.copyto(variance, tau2 + leverage * spread, where=better)
    return mean, variance
