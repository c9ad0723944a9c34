"""Generalised least squares for direct estimates, whose variances are ``v + tau2``."""

from typing import Any

import numpy as np
import scipy

from shrinkage_lessons._core.inputs import Floats


class Regression:
    """Estimates ``y`` with sampling variances ``v``, ready to be fitted many times.

    The work is done on an orthonormal ``basis`` for the covariates, and on the
    ``residual`` of ordinary least squares, so neither units nor offsets cost precision.
    ``prior`` has each coefficient's mean and standard deviation, infinite if flat.
    """

    def __init__(
        self, y: Floats, v: Floats, x: Floats, prior: tuple[Any, Any] | None = None
    ) -> None:
        self.y, self.v, self.x, self.df = y, v, x, len(y) - x.shape[1]
        basis, r = np.linalg.qr(x)
        self.to_coef = np.linalg.inv(r)
        self.log_det = 2 * float(np.log(np.abs(np.diag(r))).sum())
        ordinary = np.dot(y, basis)
        self.start = self.to_coef @ ordinary
        self.columns = np.vstack([basis.T, y - np.dot(basis, ordinary)])
        self.basis, self.residual = self.columns[:-1], self.columns[-1]
        self.least, self.most = float(v.min()), float(v.max())

        # A normal prior on a coefficient acts as one more observation of it.
        mean, sd = prior or (self.start, np.full(x.shape[1], np.inf))
        self.prior = np.column_stack([self.to_coef, mean - self.start]) / sd[:, None]

    def at(self, tau2: float) -> "GLS":
        return GLS(self, tau2)

    def largest_tau2(self) -> float:
        """A bound past which the full and the restricted likelihood both fall."""
        spread = float(self.residual @ self.residual) / self.df
        return spread + float(np.sqrt(spread) * np.sqrt(self.most))

    def moment_tau2(self, expected: int) -> float:
        """Solve ``Q = expected``, or else give zero."""
        if self.at(0).q <= expected:
            return 0.0
        unit = self.least
        top = np.log(unit + 2 * self.residual @ self.residual / expected) - np.log(unit)
        found = scipy.optimize.brentq(
            lambda u: self.at(unit * np.expm1(u)).q - expected, 0, top, xtol=1e-13
        )
        return unit * float(np.expm1(found))


class GLS:
    """The regression with weights ``1 / (v + tau2)``.

    ``q`` is its weighted sum of squares, Q. The covariance of ``coef`` is ``cov_factor
    @ cov_factor.T``. In the orthonormal basis that factor is ``inverse``, and ``step``
    leads from the ordinary coefficients to these.
    """

    def __init__(self, data: Regression, tau2: float) -> None:
        self.regression, self.tau2, self.weight = data, tau2, 1 / (data.v + tau2)
        self.weighted = data.columns * self.weight
        if data.most + tau2 < 1e6 * (data.least + tau2) and not data.prior.any():
            gram = self.weighted @ data.columns.T
            self.inverse = np.linalg.inv(np.linalg.cholesky(gram[:-1, :-1]).T)
            explained = gram[-1, :-1] @ self.inverse
            self.q = float(max(gram[-1, -1] - explained @ explained, 0))
        else:  # the normal equations would lose the lighter rows
            rows = np.vstack([(data.columns * np.sqrt(self.weight)).T, data.prior])
            r: Any = np.linalg.qr(rows, mode="r")
            self.inverse = np.linalg.inv(r[:-1, :-1])
            explained, self.q = r[:-1, -1], float(r[-1, -1] ** 2)
        self.step = self.inverse @ explained
        self.coef = data.start + data.to_coef @ self.step
        self.cov_factor = data.to_coef @ self.inverse

    def residual(self) -> Floats:
        return np.dot(np.append(-self.step, 1), self.regression.columns)

    def variance(self, x: Floats) -> Floats:
        """The variance of the fitted value at each row of ``x``."""
        return (np.dot(self.cov_factor.T, x.T) ** 2).sum(axis=0)

    def loglik(self, *, restricted: bool) -> float:
        """The log likelihood; ``restricted`` integrates the coefficients out."""
        deviance = self.q + np.log(2 * np.pi / self.weight).sum()
        if restricted:
            deviance += self.regression.log_det
            deviance -= np.log(2 * np.pi * self.inverse.diagonal() ** 2).sum()
        return -float(deviance) / 2

    def score(self, *, restricted: bool) -> float:
        """The derivative of ``loglik`` in ``tau2``."""
        residual = np.dot(np.append(-self.step, 1), self.weighted)
        slope = residual @ residual - self.weight.sum()
        if restricted:  # add each fitted value's variance, weighted alike
            fitted = np.dot(self.inverse.T, self.weighted[:-1])
            slope += np.vdot(fitted, fitted)
        return float(slope) / 2
