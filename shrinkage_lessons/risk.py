"""Bias, variance and risk: exact when the truth is known, or measured by a trial.

The linear shrinkage estimator is ``(1 - w) * y + w * target``, where the direct
estimate ``y`` is unbiased for ``truth`` with standard error ``se``, and ``w`` and
``target`` are fixed before the data are seen. ``bias``, ``variance`` and ``mse`` take
numbers or arrays, broadcast them as NumPy does, and keep the labels of a Series.
"""

from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from shrinkage_lessons._core import inputs, vectors


def bias(truth: ArrayLike, *, w: ArrayLike, target: ArrayLike) -> Any:
    """The bias of linear shrinkage, ``w * (target - truth)``."""
    given = _finite(truth=truth, w=w, target=target)
    theta, weight, toward = given.values
    return given.in_kind(weight * (toward - theta))


def variance(se: ArrayLike, *, w: ArrayLike) -> Any:
    """The variance of linear shrinkage, ``(1 - w)**2 * se**2``."""
    given = _finite(se=se, w=w)
    errors, weight = given.values
    given.refuse(errors <= 0, "se", "must be positive, but is not")
    return given.in_kind(((1 - weight) * errors) ** 2)


def mse(truth: ArrayLike, se: ArrayLike, *, w: ArrayLike, target: ArrayLike) -> Any:
    """The mean squared error of linear shrinkage: its variance plus its squared bias.

    See :doc:`/book/chapters/02_bias_variance`; :cite:t:`slides`.
    """
    given = _finite(truth=truth, se=se, w=w, target=target)
    truth, se, w, target = given.values
    return given.in_kind(bias(truth, w=w, target=target) ** 2 + variance(se, w=w))


def composite(
    truth: ArrayLike, se: ArrayLike, *, w: ArrayLike, target: ArrayLike
) -> float:
    """The composite risk of linear shrinkage: its MSE, summed over the areas.

    ``truth`` has one value for each area. The others have one each, or one for all.
    """
    _, (truth, se, w, target) = vectors.by_area(truth=truth, se=se, w=w, target=target)
    return float(mse(truth, se, w=w, target=target).sum())


class Oracle(NamedTuple):
    """The best linear shrinkage for a known set of true values; see ``oracle``."""

    target: float
    """The mean of the true values."""
    tau2: float
    """Their variance, dividing by the number of areas."""
    w: float
    """The best weight on the target."""
    risk: float
    """The composite risk with that target and weight."""
    ratio: float
    """That risk as a share of the direct estimates' risk. It equals ``1 - w``."""


def oracle(truth: ArrayLike, se: ArrayLike) -> Oracle:
    """The one target and one weight that give the lowest composite risk.

    The weight is ``V / (V + tau2)``, where ``V`` is ``se**2``. If the errors differ,
    ``V`` is the mean of their squares, and all areas still share one weight. See
    :doc:`/book/chapters/03_james_stein`; :cite:t:`slides`.
    """
    _, (theta, errors) = vectors.by_area(truth=truth, se=se)
    v, tau2 = float(variance(errors, w=0).mean()), float(theta.var())
    w, ratio = v / (v + tau2), tau2 / (v + tau2)
    return Oracle(float(theta.mean()), tau2, w, len(theta) * v * ratio, ratio)


def james_stein(
    truth: ArrayLike,
    se: float,
    *,
    toward: Literal["mean"] | float = "mean",
    positive_part: bool = True,
) -> float:
    """The exact composite risk of the James-Stein estimator.

    The direct estimates are independent and normal, with one known standard error.
    ``toward`` and ``positive_part`` mean what they do for the estimator itself. See
    :doc:`/book/chapters/03_james_stein`; :cite:t:`stein1981`.
    """
    _, (theta, errors) = vectors.by_area(truth=truth, se=se)
    v = float(variance(errors, w=0)[0])
    if not np.allclose(errors, errors[0], rtol=1e-12, atol=0):
        raise ValueError(
            "The exact risk needs the same se for every area; sl.simulate does not."
        )
    target = vectors.fixed_target(toward, len(theta))
    free = len(theta) - (target is None)
    distance = np.sum((theta - (theta.mean() if target is None else target)) ** 2) / v
    return v * (len(theta) - _saving(free, float(distance), positive_part))


def _saving(free: int, distance: float, positive_part: bool) -> float:
    """Average Stein's unbiased estimate of the risk saved, in units of ``se**2``.

    ``S``, the sum of squares over ``se**2``, is a non-central chi-square: a Poisson
    mixture of central ones. The estimate is ``k**2 / S``, but ``2 * free - S`` where
    the positive part pools completely, which is where ``S < k``.
    """
    k, rate = free - 2, distance / 2
    if distance > 1e8:  # S is as good as constant, and the mixture too long to sum
        return k**2 / (free + distance)
    reach = 10 * np.sqrt(rate) + 30
    count = np.arange(max(0, int(rate - reach)), int(rate + reach))
    chance = np.exp(special.xlogy(count, rate) - rate - special.gammaln(count + 1))
    df = free + 2 * count
    saving = k**2 / (df - 2)
    if positive_part:
        saving *= special.chdtrc(df - 2, k)
        saving += 2 * free * special.chdtr(df, k) - df * special.chdtr(df + 2, k)
    return float(np.average(saving, weights=chance))


def scoreboard(losses: pd.DataFrame, *, root: bool = True) -> pd.DataFrame:
    """Compare methods by their measured errors, each with its 95% margin.

    ``losses`` holds squared errors: a column for each method, with the model last, and
    a row for each independent trial, such as a held-out area or a simulated survey.
    Each method gets its ``RMSE`` and ``margin``, then its ``gap`` to the last method
    and the ``gap margin``. All met the same trials, so judge a difference by that
    margin, which is often much smaller. ``root=False`` gives the plain ``mean``, of any
    score.
    """
    trials = inputs.row_labels(losses, None)
    inputs.check_count("The number of trials", len(trials), least=2)
    for name in losses.columns:
        blank = np.isnan(inputs.numbers(losses, name, trials))
        inputs.refuse(blank, trials, name, "is missing")
    score = losses.mean() ** (0.5 if root else 1)
    # By the delta method, the root moves by 1 / (2 * root) as far as the mean does.
    parts = (losses / (2 * score)).fillna(0) if root else losses.astype(float)
    t = special.stdtrit(len(trials) - 1, 0.975)
    columns = {"RMSE" if root else "mean": score, "margin": t * parts.sem()}
    columns["gap"] = score - score.iloc[-1]
    columns["gap margin"] = t * parts.sub(parts.iloc[:, -1], axis=0).sem()
    return pd.DataFrame(columns)


def _finite(**arguments: Any) -> vectors.Arrays:
    given = vectors.Arrays(**arguments)
    for name, values in zip(arguments, given.values, strict=True):
        given.refuse(~np.isfinite(values), name, "is missing or infinite")
    return given
