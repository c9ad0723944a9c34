"""Confidence intervals for a rate, from one area's count alone."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from shrinkage_lessons._core import Floats
from shrinkage_lessons._core.inputs import check_level
from shrinkage_lessons._core.vectors import Arrays


def wald(count: ArrayLike, size: ArrayLike, *, level: float = 0.95) -> tuple[Any, Any]:
    """The textbook interval: the observed rate, plus or minus z standard errors.

    It is here to be compared with :cite:p:`brown2001`. For small counts it covers too
    seldom, it can reach below zero, and for a count of zero it has no width.

    ``count`` and ``size`` may be numbers, arrays that broadcast, or Series matched by
    label, and ``(lower, upper)`` come back alike. A missing value gives missing ends.
    """
    k, n, z, given = _read(count, size, level)
    rate = k / n
    half = z * np.sqrt(rate * (1 - rate) / n)
    return given.in_kind(rate - half, "lower"), given.in_kind(rate + half, "upper")


def wilson(
    count: ArrayLike, size: ArrayLike, *, level: float = 0.95
) -> tuple[Any, Any]:
    """Wilson's interval: every rate within z of its own standard errors of the data.

    It stays between 0 and 1, has some width at a count of zero, and covers much closer
    to its level than ``wald`` does. Its arguments and results are those of ``wald``.
    See :doc:`/book/chapters/10_crime_audit`; :cite:t:`brown2001`.
    """
    k, n, z, given = _read(count, size, level)
    reach = k + z**2 / 2 + z * np.sqrt(k * (n - k) / n + z**2 / 4)
    # The ends are the roots of a quadratic. Their product gives the lower one, and
    # makes it exactly zero for a count of zero.
    upper = np.where(k == n, 1, np.minimum(reach / (n + z**2), 1))
    return given.in_kind(k**2 / (n * reach), "lower"), given.in_kind(upper, "upper")


def _read(count: Any, size: Any, level: float) -> tuple[Floats, Floats, float, Arrays]:
    check_level(level)
    given = Arrays(count=count, size=size)
    k, n = given.values
    given.refuse(k < 0, "count", "is negative")
    given.refuse((n <= 0) | np.isinf(n), "size", "is not positive and finite")
    given.refuse(k > n, "count", "is greater than 'size'")
    return k, n, float(special.ndtri(0.5 + level / 2)), given
