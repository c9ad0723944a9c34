"""The James-Stein estimator."""

from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from shrinkage_lessons._core import calculation, cautions, inputs, vectors
from shrinkage_lessons._core.labels import Areas
from shrinkage_lessons._core.model import NormalModel
from shrinkage_lessons._core.posterior import NormalPosterior
from shrinkage_lessons._core.regression import Regression
from shrinkage_lessons._core.sampling import Normal
from shrinkage_lessons._core.standard_errors import settle
from shrinkage_lessons.fit import Fit


@calculation
def james_stein(
    direct: pd.Series | ArrayLike,
    se: pd.Series | ArrayLike,
    *,
    toward: Literal["mean"] | float = "mean",
    positive_part: bool = True,
    level: float = 0.95,
) -> Fit:
    """Shrink direct estimates by an amount that their own spread decides.

    With ``m`` areas and one standard error, the shrinkage is ``(m - 3) * se**2 / S``,
    where ``S`` is the sum of squares around the mean. Toward a fixed number it is ``(m
    - 2) * se**2 / S``, with ``S`` taken around that number. If the direct estimates are
    independent and normal and ``se`` is known, the expected total squared error is
    below theirs whatever the true values are. One area's error may be higher.
    ``params`` holds the target, ``Intercept``, and the variance of the true values that
    the shrinkage implies, ``tau2``, which without the cap can be negative. See
    :doc:`/book/chapters/03_james_stein`; :cite:t:`james1961,morris1983`.

    Args:
        direct: One estimate for each area, missing if it has no sample. A Series lends
            its labels.
        se: One standard error for all areas, or one each. Two Series match by label.
            Some are smoothed or refused: see :ref:`methods-errors`.
        toward: ``"mean"``, which needs at least 4 areas, or a number, which needs 3 and
            must be chosen without looking at the data.
        positive_part: Cap the shrinkage at 1, so that no estimate passes the target.
            The original rule, without the cap, has higher risk and needs equal errors.
    """
    labels, (y, errors) = vectors.by_area(direct=direct, se=se, gaps=True)
    sampled = ~np.isnan(y)
    keep = inputs.complete_rows(labels, {"se": np.isnan(errors) & sampled})
    areas = Areas(labels, None, has_data=sampled)[keep]
    own = keep & sampled
    y, errors, labels = y[own], errors[own], labels[own]
    target = vectors.fixed_target(toward, len(y))
    sampling = Normal.checked(y, errors, labels, ("direct", "se"))
    settle(sampling, labels, np.ones((len(y), 1)))
    m, v = len(y), sampling.v

    # The mean is a regression on an intercept, and a fixed target is one on nothing.
    x = np.ones((m, int(target is None)))
    regression, constant = Regression(y - (target or 0), v, x), m - 2 - x.shape[1]
    # With equal errors, tau2 = S / constant - v, and so w = constant * v / S.
    solve = Regression.moment_tau2 if positive_part else _uncapped_tau2
    tau2 = solve(regression, constant)
    gls = regression.at(tau2)
    pooled = gls.coef[0] if target is None else target
    cause = "The direct estimates spread no more than their errors explain, so"
    if tau2 == 0:
        inputs.warn(f"{cause} pooling is complete: every area gets the same estimate.")
    elif tau2 < 0:
        cure = "positive_part=True stops this"
        inputs.warn(f"{cause} estimates are pushed past the target ({cure}).")
    cautions.about_errors(sampling, labels, tau2)
    cautions.about_wild_values(gls.residual(), v, x, tau2, labels)

    # An area with no sample is one at the target, with an infinite variance.
    gap = np.nan_to_num(areas.spread(y - pooled))
    noise = np.nan_to_num(areas.spread(v), nan=np.inf)
    w = 1 / (1 + tau2 / noise)
    estimate = pooled + (1 - w) * gap

    # Morris's errors, with tau2 no less than its own standard error at zero.
    spread = max(tau2, (2 / constant) ** 0.5 / float(np.mean(1 / v)))
    precision, capped = 1 / (noise + spread), 1 / (1 + spread / noise)
    of_target = x.shape[1] / precision.sum()
    of_w = 2 / constant * (capped * precision * m / precision.sum()) ** 2
    mse = capped * spread + capped**2 * of_target + of_w * gap**2
    loadings = np.outer(np.minimum(w, 1), gls.cov_factor)
    model = NormalModel(
        independent=True,
        sampling=sampling,
        x=x,
        pooled=np.full(m, pooled),
        pooled_variance=gls.variance(x),
        posterior=NormalPosterior(estimate, mse, loadings=loadings),
        tau2=tau2,
        prior=NormalPosterior(np.array([pooled]), np.array([spread + of_target])),
    )
    method = "toward the mean" if target is None else f"toward {target:g}"
    return Fit._of(
        areas,
        sampling,
        model.posterior,
        model,
        columns={"shrinkage": w, "pooled": pooled},
        params={"Intercept": pooled, "tau2": tau2},
        params_se={"Intercept": np.sqrt(of_target)} if target is None else None,
        model="James-Stein",
        method=f"{method}, positive part" if positive_part else method,
        level=level,
    )


def _uncapped_tau2(regression: Regression, constant: int) -> float:
    """The ``tau2``, perhaps negative, that makes the shrinkage ``constant * v / S``."""
    v, total = regression.v, regression.residual @ regression.residual / constant
    if not np.allclose(v, v[0], rtol=1e-12, atol=0):
        raise ValueError("positive_part=False needs the same se for every area.")
    if total < 1e-9 * v[0]:
        raise ValueError(
            "Every direct estimate is at the target, so the shrinkage is infinite: "
            "use positive_part=True."
        )
    return float(total - v[0])
