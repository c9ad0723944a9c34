"""The spatial Fay-Herriot model, in which each area's effect leans on its neighbours'.

    effect = rho * W effect + own,        own ~ N(0, tau2)

``W`` averages over an area's neighbours. With ``A = I - rho W`` and ``C = A'A``, the
effects have covariance ``tau2 inv(C)``. ``H`` holds each area's sampling precision,
which is zero if it has no sample, and ``V`` is the covariance of the data. Then

    K = C + tau2 H,      cov(effects | data) = tau2 inv(K),      inv(V) = H inv(K) C

``C`` and ``K`` are sparse, though ``V`` is not, so everything is solved with them.
"""

from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
import scipy

from shrinkage_lessons._core import Floats, Integers, adjusted, inputs
from shrinkage_lessons._core.numerics import blocks
from shrinkage_lessons._core.posterior import NormalPosterior
from shrinkage_lessons._core.regression import Regression
from shrinkage_lessons.models.fay_herriot import _eblup
from shrinkage_lessons.models.fay_herriot._model import Data, Solution

_dots = partial(np.einsum, "ij,ij->j")  # of matching columns
_EDGE = 0.999
# If no two sampled areas touch, rho and -rho may fit equally well. The first one wins.
_TRIAL_RHOS = (_EDGE, 0.98, 0.9, 0.6, 0, -0.6, -0.98)


def factorise(matrix: Any) -> Any:
    """Factorise a matrix that needs no pivoting, in an order that keeps it sparse."""
    # A map's columns are too sparse to gain from being worked in panels.
    how = {"relax": 1, "panel_size": 1, "options": {"SymmetricMode": True}}
    return scipy.sparse.linalg.splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0, **how)


def _log_det(factors: Any) -> float:
    return float(np.log(np.abs(factors.U.diagonal())).sum())


class Map:
    """The data at their ``places`` on the map, in multiples of a typical error."""

    def __init__(self, regression: Regression, w: Any, places: Integers) -> None:
        self.regression, self.w = regression, w
        self.unit = float(np.sqrt(np.median(regression.v)))
        self.h = np.zeros(w.shape[0])
        self.h[places] = self.unit**2 / regression.v
        self.diagonal = scipy.sparse.diags_array(self.h, format="csc")
        self.columns = np.zeros((w.shape[0], len(regression.columns)))
        self.columns[places] = regression.columns.T
        self.columns[:, -1] /= self.unit
        # Of log(tau2). At rho's edge, effects vary up to a million times as much.
        most = np.log(100 * (regression.largest_tau2() / self.unit**2 + 1))
        self.limits = np.log(1e-3 / self.h.sum()) + 2 * np.log(1 - _EDGE), most
        self.at_rho = lru_cache(4)(self._at_rho)

    def _at_rho(self, rho: float) -> tuple[Any, Any, Any, float]:
        a = scipy.sparse.eye_array(len(self.h), format="csr") - rho * self.w
        c, by_a = (a.T @ a).tocsc(), factorise(a)
        c.sort_indices()  # once, or each factorisation would do it again
        return a, c, by_a, 2 * _log_det(by_a)


class SAR:
    """Generalised least squares, and the log likelihood, ``restricted`` or not."""

    def __init__(self, data: Map, tau2: float, rho: float, restricted: bool) -> None:
        self.data, self.tau2, self.rho, self.restricted = data, tau2, rho, restricted
        self.a, self.c, self.by_a, log_det_c = data.at_rho(rho)
        self.by_k = factorise(self.c + tau2 * data.diagonal)
        weighted = self.weigh(data.columns)
        gram = data.columns.T @ weighted
        r = np.linalg.cholesky(gram[:-1, :-1]).T
        self.inverse = np.linalg.inv(r)  # a factor of the coefficients' covariance
        self.step = self.inverse @ (self.inverse.T @ gram[:-1, -1])
        self.f = weighted[:, :-1] @ self.inverse  # REML's P is inv(V) - f f'
        self.py = weighted @ np.append(-self.step, 1)

        deviance = data.columns[:, -1] @ self.py + _log_det(self.by_k) - log_det_c
        deviance += np.log(2 * np.pi * data.regression.v).sum()
        if restricted:
            deviance += np.log((r.diagonal() / data.unit) ** 2 / (2 * np.pi)).sum()
            deviance += data.regression.log_det
        self.loglik = -float(deviance) / 2

    def weigh(self, values: Floats) -> Floats:
        """Multiply by ``inv(V)``."""
        return self.data.h[:, None] * self.by_k.solve(self.c @ values)

    def correlate(self, values: Floats) -> Floats:
        """Multiply by ``inv(C)``."""
        return self.by_a.solve(self.by_a.solve(values, "T"))

    def second_order(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Singh, Shukla and Kundu's g1, g3 and g4, and the covariance of tau2 and rho.

        g1 is the error with every parameter known, g3 comes from ``tau2`` and ``rho``,
        and g4 from the curvature that biases g1 when they are plugged in. Each is the
        diagonal of a product of inverses, found a block of columns at a time.
        """
        w, h, tau2, m = self.data.w, self.data.h, self.tau2, len(self.data.h)
        slope = -(w.T @ self.a + self.a.T @ w)  # of C, in rho
        own, gradient = np.empty(m), np.empty((2, m))  # g1 / tau2, and g1's gradient
        spreads, curvature = np.zeros((2, 2, 2, m))
        traces, turned = np.zeros((2, 2)), np.empty((m, m))
        for some in blocks(m, m, 250_000):
            s = self.by_k.solve(np.eye(m, some.stop - some.start, -some.start))
            own[some], sloped = s[some].diagonal(), slope @ s
            t = self.correlate(sloped)
            turned[some] = (h[:, None] * t).T
            # How the predictor's weights move with tau2 and rho is inv(V) times these.
            moves = [s, -tau2 * t]
            weighed = [self.weigh(s), -tau2 * h[:, None] * self.by_k.solve(sloped)]
            spreads[..., some] = [[_dots(a, b) for a in moves] for b in weighed]
            curvature[0, 1, some] = curvature[1, 0, some] = -_dots(s, sloped)
            gradient[:, some] = _dots(s, self.c @ s), -tau2 * _dots(s, sloped)
            curvature[1, 1, some] = 2 * tau2 * (_dots(sloped, t) - _dots(w @ s, w @ s))
            traces[0] += [_dots(h[:, None] * s, one) @ h[some] for one in moves]
        traces[1] = traces[0, 1], tau2**2 * np.einsum("ij,ji", turned, turned)

        # REML's information is half of tr(P V_i P V_j), and P is inv(V) - f f'.
        first = self.correlate(self.f)
        sides = [first, -tau2 * self.correlate(slope @ first)]
        for i, j in np.ndindex(2, 2):
            traces[i, j] -= 2 * np.vdot(sides[i], self.weigh(sides[j]))
            traces[i, j] += np.vdot(self.f.T @ sides[i], self.f.T @ sides[j])
        # The series is a straight line in rho, so rho's error must not pass the ends.
        least = traces[0, 1] ** 2 / traces[0, 0] + 2 / (1 - self.rho**2) ** 2
        traces[1, 1] = max(traces[1, 1], least)
        covariance = 2 * np.linalg.inv(traces)
        g3, g4 = (np.tensordot(covariance, one) for one in (spreads, curvature / 2))
        if not self.restricted:  # ML's own bias in tau2 and rho biases g1 further
            g4 -= covariance @ [np.vdot(self.f, one) / 2 for one in sides] @ gradient
        return tau2 * own, g3, g4, covariance


def solve(areas: Data, averaging: Any, method: str | None) -> Solution:
    (y, v, x), (places,), sampled = areas.sample(), areas.codes, areas.v < np.inf
    inputs.need_areas(len(y), x.shape[1] + 3, "The spatial model")
    if not averaging[places[sampled]].nnz:
        raise ValueError("No area in the data has a neighbour: leave neighbours out.")
    least = 1e-8 * np.median(v)  # a smaller variance would swamp the equations
    data = Map(Regression(y, v.clip(least), x), averaging, places[sampled])
    best = _maximise(data, restricted=method != "ml")
    if best.tau2 == 0:  # there are no effects for rho to describe
        plain = _eblup.solve(areas, method)
        errors = np.append(plain.params_se, np.nan)
        return replace(plain, params=np.append(plain.params, 0), params_se=errors)
    if abs(best.rho) > _EDGE - 1e-4:
        advice = "There may be a trend across the map, which a covariate would capture."
        if best.rho < 0:
            advice = "Neighbours are no more alike than other areas: leave them out."
        inputs.warn(f"rho is estimated at its limit, {best.rho:.3f}. {advice}")

    fitted, wider, tau2 = _Predictor(best), None, best.tau2 * data.unit**2
    if method is None and adjusted.needed([tau2, 2 * (1 - best.rho**2)], fitted.errors):
        start = np.log(best.tau2), np.clip(np.arctanh(best.rho), -2, 2)
        wider = _Predictor(_climb(data, start, restricted=True, power=1))

    # ``pooled`` is what the regression and all the other areas say of each.
    each, g1, v = fitted(areas), fitted.g1[places], areas.v.clip(least)
    w, pooled = np.maximum(1 - g1 / v, 1e-12), each.mean.copy()
    pooled[sampled] = y - (v / w)[sampled] * best.py[places[sampled]] / data.unit
    return Solution(
        predict=partial(adjusted.predict, fitted, wider),
        shrinkage=w,
        pooled=pooled,
        pooled_variance=(each.shared**2).sum(axis=1) / w**2,
        spread=g1 / w,
        params=np.array([*fitted.coef, tau2, best.rho]),
        params_se=np.append(np.linalg.norm(fitted.cov_factor, axis=1), fitted.errors),
        loglik=best.loglik,
    )


def _maximise(data: Map, *, restricted: bool) -> SAR:
    """Scan rho, since the likelihood can have several peaks, and climb each one."""
    least, most = data.limits
    scan = [
        scipy.optimize.minimize_scalar(
            lambda t, rho=rho: -SAR(data, np.exp(t), rho, restricted).loglik,
            bounds=(least + 2 * np.log((1 - abs(rho)) / (1 - _EDGE)), most),
            options={"xatol": 0.5},
        )
        for rho in _TRIAL_RHOS
    ]
    loglik = np.pad([-found.fun for found in scan], 1, constant_values=-np.inf)
    best = SAR(data, 0, 0, restricted)
    for i, (rho, found) in enumerate(zip(_TRIAL_RHOS, scan, strict=True)):
        if loglik[i + 1] >= max(loglik[i], loglik[i + 2], loglik.max() - 3):
            top = _climb(data, (found.x, np.arctanh(rho)), restricted=restricted)
            best = top if top.loglik > best.loglik + 1e-6 else best
    return best


def _climb(data: Map, start: Any, *, restricted: bool, power: float = 0) -> SAR:
    """The nearest peak of the likelihood times ``(tau2 * (1 - rho²)) ** power``."""

    def at(point: Floats) -> SAR:
        return SAR(data, float(np.exp(point[0])), float(np.tanh(point[1])), restricted)

    def loss(point: Floats) -> float:
        sar = at(point)
        return -sar.loglik - power * np.log(sar.tau2 * (1 - sar.rho**2))

    bounds = [data.limits, np.arctanh([-_EDGE, _EDGE])]
    search = {"jac": "3-point", "options": {"ftol": 1e-13, "gtol": 1e-6}}
    return at(scipy.optimize.minimize(loss, start, bounds=bounds, **search).x)


class _Predictor:
    """What the data say of every area on the map, whatever its covariates."""

    def __init__(self, sar: SAR) -> None:
        data, unit, regression = sar.data, sar.data.unit, sar.data.regression
        g1, g3, g4, covariance = sar.second_order()
        self.g1 = unit**2 * g1
        # g4 grows without bound as tau2 nears zero, where its series no longer holds.
        self.mse = unit**2 * (g1 + 2 * g3 - np.clip(g4, -g1 / 2, g1 / 2))
        self.errors = np.sqrt(np.abs(covariance.diagonal())) * [unit**2, 1]
        self.coef = regression.start + unit * regression.to_coef @ sar.step
        self.cov_factor = unit * regression.to_coef @ sar.inverse
        smooth = sar.by_k.solve(sar.tau2 * data.h[:, None] * data.columns)
        self.effect = unit * smooth @ np.append(-sar.step, 1)
        # How far each effect falls as each coefficient rises.
        self.absorbed = smooth[:, :-1] @ np.linalg.inv(regression.to_coef)
        own = scipy.sparse.diags_array(np.sqrt(data.h))
        self.precision_factor = scipy.sparse.vstack([sar.a / sar.tau2**0.5, own]) / unit

    def __call__(self, areas: Data) -> NormalPosterior:
        (places,) = areas.codes
        estimate, g1 = areas.x @ self.coef + self.effect[places], self.g1[places]
        loadings = (areas.x - self.absorbed[places]) @ self.cov_factor
        mse = self.mse[places] + (loadings**2).sum(axis=1)
        posterior = (estimate, mse, areas.log, g1, loadings)
        return _Joint(*posterior, factor=self.precision_factor, places=places, g1=g1)


@dataclass(frozen=True, kw_only=True)
class _Joint(NormalPosterior):
    """Normal errors, correlated as they would be if tau2 and rho were known."""

    factor: Any  # sparse; the effects' precision is ``factor.T @ factor``
    places: Integers
    g1: Floats

    def _stretch(self) -> Floats:
        """What takes the effects' and the shared errors to the whole ``variance``."""
        return np.sqrt(self.variance / (self.g1 + (self.shared**2).sum(axis=1)))

    def errors(self, size: int, rng: np.random.Generator, rows: Integers) -> Floats:
        solve = factorise(self.factor.T @ self.factor).solve
        count = self.factor.shape[0]
        values = rng.normal(size=(size, self.shared.shape[1])) @ self.shared[rows].T
        for some in blocks(size, count, 10**6):
            z = rng.normal(size=(len(values[some]), count)).T
            values[some] += solve(self.factor.T @ z)[self.places[rows]].T
        return values * self._stretch()[rows]

    def variance_of(self, weights: Any) -> Floats:
        solve = factorise(self.factor.T @ self.factor).solve
        count = self.factor.shape[1]
        weights = weights.multiply(self._stretch()).tocsr()
        found = ((weights @ self.shared) ** 2).sum(axis=1)
        for some in blocks(len(found), count, 10**6):
            sums = np.zeros((count, len(found[some])))
            sums[self.places] = weights[some].toarray().T
            found[some] += (sums * solve(sums)).sum(axis=0)
        return found
