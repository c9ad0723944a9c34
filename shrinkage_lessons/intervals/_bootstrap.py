"""Parametric bootstrap intervals, with every replicate refitted at once."""

import math

import numpy as np
import pandas as pd

from shrinkage_lessons._core import Floats, Seed, calculation
from shrinkage_lessons._core.inputs import check_count
from shrinkage_lessons._core.numerics import blocks
from shrinkage_lessons._core.posterior import FullBayes
from shrinkage_lessons.fit import Fit
from shrinkage_lessons.intervals._areas import STEP, Scaled

_MOST_CELLS = 75_000_000  # of replicates by areas: 600 MB
_BLOCK_CELLS = 1_000_000


@calculation
def bootstrap(
    fit: Fit,
    *,
    level: float | None = None,
    replicates: int | None = None,
    seed: Seed = None,
) -> pd.DataFrame:
    """Widen the plug-in interval by as much as simulation says it needs.

    The plug-in interval, ``estimate ± z * sqrt(w * tau2)``, pretends that the prior is
    known. Here surveys are drawn from the fitted model and refitted, and each error is
    divided by its own ``sqrt(w * tau2)``. A quantile of that ratio, ``critical``,
    replaces z :cite:p:`chatterjee2008`. It matters with a few dozen areas or fewer.

    The default of 10,000 ``replicates`` leaves about 1% of noise in the width. Beyond
    1,000 areas the default falls, to no fewer than 500 (5% of noise).
    """
    areas = Scaled(fit, level, name="Bootstrap", df=3)
    if isinstance(fit._posterior, FullBayes):
        raise ValueError(
            "A Bayesian fit already allows for the doubt about tau2, so use the "
            "intervals in its table. To bootstrap, fit with method='reml'."
        )
    v, (m, width) = areas.v, areas.x.shape
    least = math.ceil(round(5 / (1 - areas.level), 6))
    if replicates is None:
        replicates = max(min(10_000, 10**7 // m), 500, least)
    check_count("replicates", replicates, least)
    if m * replicates > _MOST_CELLS:
        raise ValueError(
            f"{replicates:,} replicates of {m:,} areas need too much memory. Ask for "
            "fewer, or keep fit.table: with many areas the bootstrap changes little."
        )

    tau2, pooled, estimate, sd = (part[0] for part in _refit(areas, areas.y[None]))
    rng = np.random.default_rng(seed)
    ratios = np.empty((replicates, m))
    for rows in blocks(replicates, m * width, _BLOCK_CELLS):
        block = ratios[rows]
        # The errors do not depend on the coefficients, so zero will do for those.
        truth = np.sqrt(tau2) * rng.standard_normal(block.shape)
        y = truth + np.sqrt(v) * rng.standard_normal(block.shape)
        _, _, guess, claimed = _refit(areas, y)
        block[:] = np.abs(guess - truth) / claimed  # its sign is a fair coin
    critical = np.quantile(
        ratios, areas.level, axis=0, method="weibull", overwrite_input=True
    )
    half = critical * sd
    return areas.table(
        estimate - half, estimate + half, pooled, tau2.item(), critical=critical
    )


def _refit(areas: Scaled, y: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """For each row of ``y``: tau2, pooled values, estimates and plug-in errors."""
    v, x = areas.v, areas.x
    left = y - (y @ x) @ x.T
    tau2 = _adjusted_reml(areas, left)[:, None]
    weight = 1 / (v + tau2)
    gram = (x.T * weight[:, None]) @ x
    coef = np.linalg.solve(gram, ((weight * left) @ x)[..., None])[..., 0]
    residual, w = left - coef @ x.T, v * weight
    return tau2, y - residual, y - w * residual, np.sqrt(w * tau2)


def _adjusted_reml(areas: Scaled, left: Floats) -> Floats:
    """Maximise tau2 times the restricted likelihood, for each row of residuals."""
    x, squares = areas.x, left**2
    trials = areas.trial_variances(squares.sum(axis=1).max(), len(x) - x.shape[1])
    weight = 1 / (areas.v + trials[:, None])
    deviance = weight @ squares.T
    deviance -= (np.log(weight).sum(axis=1) + 2 * np.log(trials))[:, None]
    for some in blocks(len(trials), x.size, _BLOCK_CELLS):
        size = np.sqrt(weight[some])[..., None]
        basis, r = np.linalg.qr(size * x)
        explained = (size * basis).transpose(0, 2, 1).reshape(-1, len(x)) @ left.T
        deviance[some] -= (explained**2).reshape(len(size), -1, len(left)).sum(axis=1)
        deviance[some] += 2 * np.linalg.slogdet(r)[1][:, None]

    # Finish with a parabola through the best trial value and its two neighbours.
    best = deviance[1:-1].argmin(axis=0) + 1
    below, at, above = (deviance[best + k, np.arange(len(left))] for k in (-1, 0, 1))
    shift = (below - above) / (2 * (below - 2 * at + above))
    return np.asarray(trials[best] * np.exp(STEP * shift.clip(-1, 1)))
