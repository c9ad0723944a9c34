"""The Fay-Herriot model with ``tau2`` estimated and plugged in."""

from functools import partial

import numpy as np

from shrinkage_lessons._core import Floats, adjusted
from shrinkage_lessons._core.numerics import highest_peak
from shrinkage_lessons._core.posterior import NormalPosterior
from shrinkage_lessons._core.regression import GLS, Regression
from shrinkage_lessons.models.fay_herriot._model import Data, Solution


def eblup(gls: GLS, tau2_se: float, bias: float, areas: Data) -> NormalPosterior:
    """The empirical best linear unbiased predictions, and their errors."""
    y, v, x, tau2 = areas.y, areas.v, areas.x, gls.tau2
    w = areas.shrinkage(tau2)
    estimate = (1 - w) * y + w * np.dot(x, gls.coef)

    # In Prasad and Rao's names: g1 is the error with every parameter known, g2 comes
    # from the coefficients and g3 from tau2. Plugging tau2 into g1 misses by
    # w² bias - g3 on average; once mended it still estimates a variance, so is >= 0.
    g1 = w * tau2
    g2 = w**2 * gls.variance(x)
    g3 = w**2 * (tau2_se / (v + tau2)) * tau2_se
    mse = np.maximum(g1 + g3 - w**2 * bias, 0) + g2 + g3
    loadings = w[:, None] * np.dot(x, gls.cov_factor)
    return NormalPosterior(estimate, mse, areas.log, g1, loadings)


def solve(areas: Data, method: str | None) -> Solution:
    """Estimate ``tau2``, then the coefficients."""
    regression, restricted = Regression(*areas.sample()), method != "ml"
    if method == "moments":
        tau2 = regression.moment_tau2(regression.df)
    else:
        tau2 = _maximise(regression, restricted=restricted)
    gls = regression.at(tau2)
    tau2_se, bias = _error_of_tau2(gls, method)
    wider = None
    if method is None and adjusted.needed(tau2, tau2_se):
        peak = _maximise(regression, adjusted.power(regression.df))
        wider = partial(eblup, regression.at(peak), 0, 0)
    return Solution(
        predict=partial(adjusted.predict, partial(eblup, gls, tau2_se, bias), wider),
        shrinkage=areas.shrinkage(tau2),
        pooled=np.dot(areas.x, gls.coef),
        pooled_variance=gls.variance(areas.x),
        spread=tau2,
        params=np.append(gls.coef, tau2),
        params_se=np.append(np.linalg.norm(gls.cov_factor, axis=1), tau2_se),
        loglik=None if method == "moments" else gls.loglik(restricted=restricted),
    )


def _maximise(data: Regression, power: float = 0, *, restricted: bool = True) -> float:
    """The ``tau2`` at the highest peak of the likelihood times ``tau2 ** power``."""

    def loglik(tau2: float) -> float:
        return data.at(tau2).loglik(restricted=restricted) + np.log(tau2**power)

    def score(tau2: float) -> float:  # times a variance, so that it has no units
        plain = data.at(tau2).score(restricted=restricted)
        return plain * tau2 + power if power else plain * (tau2 + data.least)

    largest = 1.01 * data.largest_tau2()
    if power:
        largest = 50 * (largest + data.most)
    # Below ``low``, Q is no smaller than there, and the rest of the likelihood no
    # larger than at zero. If even that falls short, the search can skip them.
    low, zero = largest / 32, data.at(0)
    ceiling = zero.loglik(restricted=restricted) + (zero.q - data.at(low).q) / 2
    if power or ceiling >= loglik(largest):
        low = 0
    return low + highest_peak(
        lambda extra: loglik(low + extra),
        lambda extra: score(low + extra),
        scale=data.least + low,
        largest=largest - low,
    )


def _error_of_tau2(gls: GLS, method: str | None) -> tuple[float, float]:
    """The large-sample standard error and bias of each estimator of ``tau2``."""
    unit = 1 / float(gls.weight.max())  # keeps the powers below from overflowing
    weight: Floats = unit * gls.weight
    m, total, squares = len(weight), weight.sum(), weight @ weight
    if method == "moments":
        bias = 2 * (m * squares - total**2) / total**3
        return unit * np.sqrt(2 * m) / total, unit * bias
    bias = -(weight**2 @ gls.variance(gls.regression.x)) / squares * (method == "ml")
    return float(unit * np.sqrt(2 / squares)), float(bias)
