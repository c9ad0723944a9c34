"""Checks for tables on which a model's arithmetic is right and its answer is not."""

import re

import numpy as np
import pandas as pd
from scipy import special

from shrinkage_lessons._core.inputs import Floats, Mask, listing, warn
from shrinkage_lessons._core.regression import Regression
from shrinkage_lessons._core.sampling import ZERO_ERROR_ADVICE, Binomial, Counts, Normal

CHECK_VALUES = (
    "Look for a typing error or a code for missing values. If the figure is real, "
    "leave it out, or add a covariate that explains it, or model the logarithms."
)
_TOTAL = (
    r"(grand |sub-?)?(total[est]?|totaal|sum|summe|(ins)?gesamt|i alt|overall)\b.*"
    r"|.*\btotal\)?|all( (area|group|region|district|school|town|state)s| counties)?"
)


def refuse_total(labels: pd.Index, value: Floats, *sizes: Floats) -> None:
    """Refuse a row that stands for all the others, given rates or means and sizes.

    It is the largest by the first of ``sizes``. It is either called a total, or by any
    of them is as large as the rest together and has their average value.
    """
    top = int(np.argmax(sizes[0]))
    rest = (np.arange(len(value)) != top) & ~np.isnan(value)
    if rest.sum() < 3:
        return
    found = any(
        re.fullmatch(_TOTAL, str(part[top]).strip(), re.IGNORECASE)
        and np.mean(part == part[top]) <= 0.5
        for part in map(labels.get_level_values, range(labels.nlevels))
    )
    for n in sizes:
        if np.isclose(n[rest].sum(), n[top], 0.002, 0) and n[rest].min() > 0:
            gap = abs(value[top] - np.average(value[rest], weights=n[rest]))
            found |= gap < 0.03 * value[rest].std()
    if found:
        raise ValueError(
            f"Row {listing(labels[[top]])} looks like a total of other rows. Fitted as "
            "an area, it would count them twice: drop it from the table. If it is a "
            "real area, use a model that takes method=, and name one."
        )


def refuse_tokens(sampling: Normal, labels: pd.Index, n: Floats) -> None:
    """Refuse stand-ins for zero: errors far below what the other areas' imply."""
    y, se, unit = sampling.direct, sampling.se, sampling.v * n
    least = se == se[se > 0].min()
    if len(others := unit[(se > 0) & ~least]) < 3:
        return
    repeated = np.ptp(n[least]) > 0  # the same error, from samples of different sizes
    token = least & (unit < others.min() * (1e-2 if repeated else 1e-4))
    token &= sampling.v < 1e-2 * sampling.y.var()  # or else the others are the odd ones
    if y.min() >= 0:  # a share of none or of all is the usual cause of a zero
        ends = (y == 0) | (y == y.max()) & (y.max() in (1, 100))
        factor = 4 if ends.sum() > 1 else 25
        token |= ends & (se > 0) & (unit < np.median(others) / factor)
    if token.any():
        raise ValueError(
            f"Column {sampling.names[1]!r} is all but zero for {listing(labels[token])}"
            f". If that stands for zero, put the zero back. {ZERO_ERROR_ADVICE} If it "
            "is right, use fay_herriot with method='reml'."
        )


def about_errors(sampling: Normal, labels: pd.Index, tau2: float = np.inf) -> None:
    """Warn of an error so small that its area decides the whole fit."""
    se, v = sampling.se, sampling.v
    tiny = (se > 0) & (se < 1e-5 * np.quantile(se, 0.9, method="lower"))
    if len(v) > 3 and tau2 < np.inf:
        total = v + max(tau2, 0)
        tiny |= total.min() / total > np.sum(total.min() / total) / 1.05
    if tiny.any():
        warn(
            f"Column {sampling.names[1]!r} is all but zero for "
            f"{listing(labels[tiny])}, which can make every area's error too small. "
            f"fay_herriot's default allows for that, or refuses. {ZERO_ERROR_ADVICE}"
        )


def far_out(z: Floats, cut: float) -> Mask:
    """Mark the few values, if any, that are ``cut`` SDs out and swamp all the rest."""
    gap = np.abs(z - np.median(z))
    far = gap > cut * (scale := np.quantile(gap, 0.68))
    few = far.sum() <= max(len(z) // 8, 1) and scale > 0
    return far & (few and gap[far] @ gap[far] > gap @ gap / 2)


def about_wild_values(
    y: Floats, v: Floats, x: Floats, tau2: float, labels: pd.Index
) -> None:
    """Warn if a few residuals, ``y``, that the rest rule out halve the shrinkage."""
    if tau2 <= 0 or len(y) < x.shape[1] + 4:
        return
    wild = far_out(y / np.sqrt(v + tau2), 3)
    for _ in range(2):  # suspects that the others can explain rejoin them
        if not wild.any() or np.linalg.matrix_rank(x[~wild].T @ x[~wild]) < x.shape[1]:
            return
        rest = Regression(y[~wild], v[~wild], x[~wild])
        gls = rest.at(rest.moment_tau2(df := max(rest.df, 1)))
        t = np.abs(y - x @ gls.coef) / np.sqrt(v + gls.tau2 + gls.variance(x))
        wild &= t > max(6, -special.stdtrit(df, 1e-4 / len(y)))
    w, without = (np.mean(rest.v / (rest.v + spread)) for spread in (tau2, gls.tau2))
    if wild.any() and without > max(2 * w, 0.02):
        warn(
            f"The figure for {listing(labels[wild])} lies so far from the others that "
            f"it has cut their average shrinkage from about {without:.2f} to {w:.2f}. "
            f"{CHECK_VALUES}"
        )


def about_wild_rates(
    counts: Counts, x: Floats, mean: Floats, strength: float, labels: pd.Index
) -> None:
    """The same, on a scale on which the noise in a count has a variance of 1/4."""
    k, n = counts.rough_count, counts.size
    if isinstance(counts, Binomial):
        y, tau2 = np.arcsin(np.sqrt(k / n)), 0.25 / (strength + 1)
    else:
        y, tau2 = np.sqrt(k / n / mean), 0.25 / strength
        n, x = n * mean, np.ones_like(x[:, :1])
    if tau2 > 0 and len(y) > x.shape[1]:
        y = Regression(y, 0.25 / n, x).at(tau2).residual()
    about_wild_values(y, 0.25 / n, x, tau2, labels)
