"""Arithmetic for readings nested in groups: ``y = x'beta + u[group] + error``.

One pass over the rows leaves each group's size and means, and a small triangular
matrix for all the variation within groups. Everything else is computed from those.
``ratio`` is ``tau2 / sigma2``: given it, the other parameters have closed forms.
"""

from functools import partial
from typing import Any

import numpy as np

from shrinkage_lessons._core import Floats, Integers, adjusted
from shrinkage_lessons._core.numerics import highest_peak
from shrinkage_lessons._core.posterior import NormalPosterior

_r: Any = partial(np.linalg.qr, mode="r")  # has the same cross-products as the rows


class Summaries:
    """All that the likelihood needs. The columns are the covariates, then ``y``.

    The cross-products of deviations from group means are ``within.T @ within``, and
    ``within_ss`` is what is left of ``y`` when every group has an intercept of its own.
    """

    def __init__(self, y: Floats, x: Floats, codes: Integers) -> None:
        columns, width = np.column_stack([x, y]), x.shape[1]
        n = np.bincount(codes).astype(float)
        # Measuring from one member leaves exact zeros where a group has no variation.
        member = np.empty(len(n), dtype=np.intp)
        member[codes] = np.arange(len(codes))
        origin = columns[member]
        columns -= origin[codes]
        offset = np.column_stack([np.bincount(codes, c) / n for c in columns.T])
        within = _r(columns - offset[codes])
        self.n, self.means, self.within, self.width = n, origin + offset, within, width

        # Find the combinations of covariates that vary within groups, beyond rounding.
        total = _r(self.stacked(0))
        shares = within[:, :width] @ np.linalg.inv(total[:width, :width])
        directions, lengths, _ = np.linalg.svd(shares, full_matrices=False)
        varying = directions[:, lengths > 1e-9]
        residual = within[:, -1] - varying @ (varying.T @ within[:, -1])
        ss, rank = float(residual @ residual), varying.shape[1]
        self.within_ss = ss if np.sqrt(ss) > 1e-14 * np.linalg.norm(y) else 0.0
        self.within_df, self.between_df = len(y) - len(n) - rank, len(n) + rank - width

    def stacked(self, ratio: float) -> Floats:
        """Rows whose ordinary least squares is the data's generalised least squares."""
        weight = self.n / (1 + self.n * ratio)
        return np.vstack([self.within, np.sqrt(weight)[:, None] * self.means])


class Estimates:
    """The variances by ``method``, then ``beta``, with a factor of its covariance.

    ``covariance`` and ``bias`` are those of (tau2, sigma2), in units where sigma2 is 1.
    """

    def __init__(self, groups: Summaries, method: str) -> None:
        n, width = groups.n, groups.width
        self.loglik, self.bias = None, np.zeros(2)
        if method == "anova":
            ratio, sigma2, self.covariance = _anova(groups)
        else:
            profile = _Profile(groups, method)
            ratio = profile.best()
            sigma2 = float(_r(groups.stacked(ratio))[-1, -1] ** 2 / profile.df)
            self.loglik = profile.loglik(ratio)
            slopes = np.array([n, np.ones_like(n)]) / (1 + n * ratio)
            information = (slopes @ slopes.T + np.diag([0, (n - 1).sum()])) / 2
            # The adjusted likelihood allows for the variances' errors in its own way.
            self.covariance = np.linalg.inv(information) * (method != "adjusted")
        q, r = np.linalg.qr(groups.stacked(ratio))
        if method == "ml":
            inside, between = np.split((q[:, :width] ** 2).sum(axis=1), [-len(n)])
            self.bias = -self.covariance @ (slopes @ between + [0, inside.sum()]) / 2
        inverse = np.linalg.inv(r[:width, :width])
        self.beta, self.cov_factor = inverse @ r[:width, -1], np.sqrt(sigma2) * inverse
        self.tau2, self.sigma2 = ratio * sigma2, sigma2

    def predict(
        self, x: Floats, size: Floats, n: Floats, means: Floats
    ) -> NormalPosterior:
        """Predict the mean of ``size`` units whose covariates average ``x``.

        ``n`` of them were sampled, and had these ``means``. Only the mean of the rest
        has an error. With an infinite ``size`` this predicts ``x'beta + u``.
        """
        ratio, f = self.tau2 / self.sigma2, n / size
        w = 1 / (1 + n * ratio)
        own = n * ratio * w
        weight = f + (1 - f) * own  # on the sample's mean
        lever = (x - weight[:, None] * means[:, :-1]) * (f < 1)[:, None]
        loadings = lever @ self.cov_factor
        # Prasad and Rao's three terms: the error with every parameter known, and what
        # estimating the coefficients and the variances adds to it.
        g1 = ratio * w
        g2 = (loadings**2).sum(axis=1)
        contrast = np.array([1, -ratio])
        g3 = n * w**3 * (contrast @ self.covariance @ contrast)
        g1_bias = self.bias[0] * w**2 + self.bias[1] * own * g1 - g3
        rest = (1 - f) ** 2 * (g1 + np.maximum(g3 - g1_bias, 0)) + (1 - f) / size
        estimate = weight * means[:, -1] + lever @ self.beta
        return NormalPosterior(estimate, self.sigma2 * rest + g2, loadings=loadings)


class _Profile:
    """The log likelihood of the ratio, with the other parameters at their best."""

    def __init__(self, groups: Summaries, method: str) -> None:
        self.groups = groups
        # REML sets aside one dimension of the data for each coefficient.
        self.aside = 0 if method == "ml" else groups.width
        # The adjustment tau2**a * sigma2**b is ratio**a * sigma2**(a + b).
        df = np.array([groups.between_df, groups.within_df])
        self.power, b = adjusted.power(df) * (method == "adjusted")
        self.df = groups.n.sum() - self.aside - 2 * (self.power + b)

    def loglik(self, ratio: float, ss: float | None = None) -> float:
        """``ss`` stands in for the weighted residual sum of squares."""
        lengths = np.abs(_r(self.groups.stacked(ratio)).diagonal())
        ss = lengths[-1] ** 2 if ss is None else ss
        deviance = self.df * (1 + np.log(2 * np.pi * ss / self.df))
        deviance += np.log1p(self.groups.n * ratio).sum()
        deviance += 2 * np.log(lengths[: self.aside]).sum()
        return float(np.log(ratio**self.power) - deviance / 2)

    def score(self, ratio: float) -> float:
        """The derivative of ``loglik``; times ``ratio``, if adjusted."""
        n = self.groups.n
        # Each group's share of each column; the last column is the residuals.
        shares = np.linalg.qr(self.groups.stacked(ratio))[0][-len(n) :] ** 2
        surplus = self.df * shares[:, -1] + shares[:, : self.aside].sum(axis=1) - 1
        plain = float(surplus @ (n / (1 + n * ratio)) / 2)
        return plain * ratio + self.power if self.power else plain

    def best(self) -> float:
        # No ratio leaves less than within_ss unexplained. The likelihood with that in
        # place is a ceiling, which falls from here on: once it is too low, stop.
        largest, reached = 8.0, self.loglik(1.0)
        while self.loglik(largest, self.groups.within_ss) > reached:
            reached = max(reached, self.loglik(largest))
            largest *= 8
        scale = 1 / self.groups.n.max()
        return highest_peak(self.loglik, self.score, scale=scale, largest=largest)


def _anova(groups: Summaries) -> tuple[float, float, Floats]:
    """Equate two sums of squares to their expectations (Henderson's third method)."""
    n, width, df = groups.n, groups.width, groups.between_df
    q, r = np.linalg.qr(groups.stacked(0.0))
    sums = np.sqrt(n)[:, None] * q[len(groups.within) :, :width]
    explained = (sums**2).sum(axis=1)
    # The traces of Z'MZ and its square, for group indicators Z and residual maker M.
    first = (n - explained).sum()
    second = n @ (n - 2 * explained) + ((sums.T @ sums) ** 2).sum()
    sigma2 = groups.within_ss / groups.within_df
    between_ss = r[-1, -1] ** 2 - groups.within_ss
    ratio = max(float(between_ss / sigma2 - df) / first, 0.0)
    variances = [2 * (df + 2 * first * ratio + second * ratio**2), 2 / groups.within_df]
    solve = np.array([[1 / first, -df / first], [0, 1]])
    return ratio, sigma2, (solve * variances) @ solve.T
