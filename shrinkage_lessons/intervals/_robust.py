"""Robust empirical Bayes intervals, which do not need a normal prior."""

from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from shrinkage_lessons._core import Floats, calculation
from shrinkage_lessons._core.inputs import check_level, choose, warn
from shrinkage_lessons._core.numerics import find_root
from shrinkage_lessons._core.vectors import Arrays
from shrinkage_lessons.fit import Fit
from shrinkage_lessons.intervals._areas import Scaled

_MOST_SOLVED = 1000  # with more distinct values than this, interpolate
_ENOUGH_AREAS = 30


@calculation
def robust(
    fit: Fit,
    *,
    level: float | None = None,
    kurtosis: float | None = None,
    weights: Literal["equal", "precision"] = "equal",
) -> pd.DataFrame:
    """Intervals that keep their average coverage when the true values are not normal.

    Each is the shrunk estimate plus or minus ``critical`` times its sampling error.
    That allows for the worst distribution of true values with the variance and
    ``kurtosis`` that the data show :cite:p:`armstrong2022`. It matters when there are
    many areas and shrinkage is heavy.

    Args:
        kurtosis: A bound on that of the true values about the regression: 3 for normal
            ones, and ``numpy.inf`` for no bound. By default it is estimated.
        weights: How the areas count in the regression and the moments. ``"precision"``,
            or ``1 / direct_se**2``, is better when noise swamps the real differences.
    """
    choose("weights", weights, ["equal", "precision"])
    areas = Scaled(fit, level, name="Robust", df=2)
    y, v, x = areas.y, areas.v, areas.x
    share = 1 / v if weights == "precision" else np.ones(len(v))
    share /= share.sum()
    size = np.sqrt(share)
    pooled = x @ np.linalg.lstsq(size[:, None] * x, size * y, rcond=None)[0]

    # Take from each power of the residuals what normal sampling error adds to it.
    squares = (y - pooled) ** 2
    tau2 = max(share @ (squares - v), 2 * share**2 @ v**2 / (share @ v))
    if kurtosis is None:
        fourth = share @ (squares**2 - 6 * v * squares + 3 * v**2)
        least = tau2**2 + 32 * share**2 @ v**4 / (share @ v**2)
        kurtosis = float(max(max(fourth, least) / tau2**2, 1))

    critical = robust_critical_value(v / tau2, kurtosis=kurtosis, level=areas.level)
    if len(y) < _ENOUGH_AREAS:
        warn(
            f"Robust intervals take their moments as known, and {len(y)} areas are too "
            "few for that, so they may cover too seldom. Consider bootstrap or fab."
        )
    own = tau2 / (tau2 + v)
    estimate, half = pooled + own * (y - pooled), critical * own * np.sqrt(v)
    more = {"kurtosis": float(kurtosis), "critical": critical}
    return areas.table(estimate - half, estimate + half, pooled, tau2, **more)


def robust_critical_value(
    m2: ArrayLike, *, kurtosis: float = np.inf, level: float = 0.95
) -> Any:
    """How many standard errors to allow for an estimate whose bias varies by area.

    Let an estimate's error, in its own standard deviations, be ``N(b, 1)``. This is the
    least ``c`` such that it lies within ``±c`` with probability ``level``, whenever the
    mean of ``b**2`` is ``m2`` and that of ``b**4`` is at most ``kurtosis * m2**2``. For
    a shrunk estimate ``m2`` is ``V / tau2``. It may be a number, an array or a Series.
    """
    check_level(level)
    if not isinstance(kurtosis, Real) or not kurtosis >= 1:
        raise ValueError(
            f"kurtosis must be at least 1 (3 for a normal curve): got {kurtosis!r}."
        )
    given = Arrays(m2=m2)
    wanted = given.values[0]
    if not (np.isfinite(wanted) & (wanted >= 0)).all():
        raise ValueError("m2 is a mean square, so it must be finite and not negative.")
    if len(moment := np.unique(wanted)) > _MOST_SOLVED:
        low, high = np.arcsinh(moment[[0, -1]] ** 0.5)
        moment = np.sinh(np.linspace(low, high, _MOST_SOLVED)) ** 2

    # The worst distribution of b² has two values. Search for the log odds of the
    # higher one, on a grid that closes in on its best point.
    best, reach = np.zeros((*moment.shape, 1)), 24.0
    for points in (49, 9, 9, 9, 9, 9, 9, 9):
        odds = best + np.linspace(-reach, reach, points)
        needed = _two_point(moment[..., None], special.expit(odds), kurtosis, 1 - level)
        best = np.take_along_axis(odds, needed.argmax(axis=-1)[..., None], axis=-1)
        reach /= (points - 1) / 2
    critical = np.interp(wanted, moment, needed.max(axis=-1))
    return given.in_kind(np.asarray(critical), "critical")


def _two_point(m2: Floats, p: Floats, kurtosis: float, alpha: float) -> Floats:
    """The critical value if b² is high with probability ``p``, and otherwise low.

    The two values lie as far apart as the kurtosis allows, with the low one >= 0.
    """
    gap = np.minimum(np.sqrt((kurtosis - 1) / (p * (1 - p))), 1 / p)
    low = np.sqrt(m2 * np.maximum(1 - p * gap, 0))
    high = np.sqrt(m2 * (1 + (1 - p) * gap))

    def curve(c: Floats, bias: Floats, chance: Floats) -> tuple[Floats, Floats]:
        z = np.array([bias - c, -bias - c])
        slope = (chance * np.exp(-(z**2) / 2)).sum(axis=(0, 1)) / np.sqrt(2 * np.pi)
        return alpha - (chance * special.ndtr(z)).sum(axis=(0, 1)), slope

    most = np.broadcast_to(np.sqrt((1 + m2) / alpha), p.shape).ravel()  # by Chebyshev
    parts = np.reshape([[low, high], [1 - p, p]], (2, 2, -1))
    return find_root(curve, (0, most), most / 2, *parts, close=1e-13).reshape(p.shape)
