"""From respondents' answers to one direct estimate, and its error, for each area."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from shrinkage_lessons._core import Columns, Floats, Mask, calculation, inputs
from shrinkage_lessons.survey._design import Cells, SampleDesign

_METHODS = ("moderated", "kish", "unbiased", "linearised", "pooled")


@calculation
def direct_estimates(
    data: pd.DataFrame,
    value: str,
    *,
    by: Columns,
    weight: str | None = None,
    method: str | None = None,
    strata: str | None = None,
    cluster: str | None = None,
    fpc: str | None = None,
) -> pd.DataFrame:
    """Compute each area's mean, weighted or not, and its standard error.

    ``data`` has a row for each respondent of the **whole sample**: pick out areas
    afterwards. ``strata``, ``cluster`` and ``fpc`` name the columns of a sample design.
    The result has ``n``, ``n_eff``, ``direct`` and ``direct_se``. Give it whole to
    ``fay_herriot`` or, if the answers are 0 and 1, to ``proportions``.

    :ref:`Methods <methods-direct-estimates>` has every argument and formula. See
    :doc:`/book/chapters/16_surveys`; :cite:t:`kish1965,lumley2010`.
    """
    designed = any(name is not None for name in (strata, cluster, fpc))
    if method is not None:
        inputs.choose("method", method, _METHODS)
    if designed and method in ("kish", "unbiased"):
        raise ValueError(
            f"method={method!r} cannot allow for strata, cluster or fpc. Use "
            "'linearised', or leave out method."
        )
    labels, y, d, keep = _respondents(data, value, by, weight, strata, cluster)
    shares = not designed and np.isin(y, (0, 100 if y.max() == 100 else 1)).all()
    named, method = method, method or ("unbiased" if shares else "moderated")
    design = SampleDesign(data, keep, strata, cluster, fpc) if designed else None
    if design and fpc is not None and weight is None:
        d = 1 / design.fraction[design.stratum[design.cluster]]
    levels = list(range(labels.nlevels))
    areas = pd.Series(y, labels).groupby(level=levels, observed=True)
    code, sizes = areas.ngroup().to_numpy(np.intp), areas.size()
    n = sizes.to_numpy()

    share = d / np.bincount(code, d)[code]
    n_eff = 1 / np.bincount(code, share**2)  # Kish's (sum d)² / sum d²
    mean = np.bincount(code, share * y)
    residual = y - mean[code]
    spread: Any = np.bincount(code, share * residual**2)

    # Equal answers can leave a spread of rounding error, so do not test it against 0.
    kept = 1 - 1 / n_eff  # the expected spread, as a fraction of the true variance
    flat = (np.sqrt(spread) <= 1e-13 * np.abs(mean)) | (kept <= 0)
    if flat.all():
        raise ValueError(
            f"Column {value!r} does not vary within any area of {by!r}, so there is no "
            "way to estimate its errors. The table needs a row for each respondent."
        )
    table = pd.DataFrame({"n": n, "n_eff": n_eff, "direct": mean}, index=sizes.index)
    skew = np.mean(((y - y.mean()) / y.std()) ** 3)
    if design:
        cells = Cells(design, code, share, residual)
        cells.in_full &= cluster is None or weight is None  # or else subsampled
        return _with_design(table, cells, np.where(flat, 0, spread), skew, method)

    pooled = (n @ spread) / (n @ kept) / n_eff
    if method == "pooled":
        return table.assign(direct_se=np.sqrt(pooled))
    if method == "moderated":
        df = _degrees_of_freedom(np.where(flat, 1, n_eff), skew)
        variance = pooled * _moderated(spread, pooled * (n_eff - 1), df)
        return table.assign(df=df, direct_se=np.sqrt(variance))
    if method == "linearised":
        variance = np.bincount(code, (share * residual) ** 2) * len(y) / (len(y) - 1)
    else:
        variance = spread / np.where(flat, 1, n_eff - (method == "unbiased"))
    problem = f"have one respondent or no spread in {value!r}"
    _warn_of_smoothing(sizes.index, flat & bool(named), problem)
    return table.assign(direct_se=np.sqrt(np.where(flat, pooled, variance)))


def _with_design(
    table: pd.DataFrame, cells: Cells, spread: Floats, skew: float, method: str
) -> pd.DataFrame:
    """Add errors and design effects, and replace Kish's effective sample sizes."""
    n, own = table["n"].to_numpy(), cells.linearised()
    rounding = 1e-13 * (np.abs(table["direct"].to_numpy()) + np.sqrt(spread))
    whole = cells.by_area(cells.not_drawn) == 0
    zero = (cells.clusters == 1) | (spread == 0) | (np.sqrt(own) <= rounding)
    if whole.all():
        raise ValueError(
            "By fpc, every stratum was taken whole, which leaves no sampling error. It "
            "should count the clusters in the population, not those in the sample."
        )
    if zero.all():
        raise ValueError(
            "No area has two clusters that differ, so there is no way to estimate the "
            "errors. If the areas themselves are the clusters, and you want figures "
            "only for those that were drawn, leave out cluster and fpc."
        )
    own = np.where(zero, 0, own)
    smoothed, uncorrected, expected = cells.smoothed(own)
    smoothed = np.where(whole, uncorrected, smoothed)
    # Answers vary about the true mean by their spread plus the variance of their mean.
    sigma2 = n @ (spread + uncorrected) / n.sum()

    smooth = zero | (method != "linearised")
    variance, n_eff = np.where(smooth, smoothed, own), sigma2 / smoothed
    if method == "moderated":
        units = np.where(zero, 1, 1 / cells.by_area(cells.share**2))
        skews = skew * np.sqrt(cells.clusters / n)
        table["df"] = df = _degrees_of_freedom(units, skews)
        variance *= _moderated(own, expected, df)
        exact = whole & cells.in_full
        variance[exact], n_eff[exact], whole = 0, np.inf, whole & ~exact
    elif method == "linearised":
        problem = "have a single cluster, or no variation between clusters"
        _warn_of_smoothing(table.index, zero & ~whole, problem)
    problem = "were seen only in strata that were taken whole (so fpc is ignored)"
    _warn_of_smoothing(table.index, whole, problem)
    independent = np.where(smooth, sigma2 / n, spread / np.maximum(n - 1, 1))
    table = table.assign(n_eff=n_eff, direct_se=np.sqrt(variance))
    return table.assign(deff=variance / independent, clusters=cells.clusters)


def _moderated(own: Floats, expected: Floats, df: Floats) -> Floats:
    """Shrink each ratio ``own / expected`` toward 1, by its degrees of freedom.

    The true ratios are taken as inverse-gamma with mean 1, which makes the posterior
    mean ``(k + df * ratio) / (k + df)``. That is averaged over the posterior of k.
    """
    ratio = np.divide(own, expected, out=np.zeros_like(own), where=df > 0)
    k = np.geomspace(2, 2000, 16)[:, None]
    prior, after = k / 2 + 1, (k + df) / 2 + 1
    loglik = special.gammaln(after) - special.gammaln(prior) + prior * np.log(k)
    loglik -= after * np.log(k + df * ratio)
    chance = special.softmax(loglik.sum(axis=1))
    return chance @ ((k + df * ratio) / (k + df))


def _degrees_of_freedom(units: Floats, skewness: Floats | float) -> Floats:
    """Of a variance. Few skewed units have none: it rises with their mean's error."""
    return np.where(units - 1 > skewness**2, (units - 1) / (1 + skewness**2), 0)


def _warn_of_smoothing(labels: pd.Index, areas: Mask, problem: str) -> None:
    if areas.any():
        inputs.warn(
            f"{areas.sum():,} of {len(labels):,} areas {problem}. They get pooled "
            f"errors instead of zero: {inputs.listing(labels[areas])}."
        )


def _respondents(
    data: pd.DataFrame, value: str, by: Columns, weight: str | None, *design: str | None
) -> tuple[pd.Index, Floats, Floats, Mask]:
    """Return the usable rows' labels, answers and weights, and which rows they are."""
    if by is None or not inputs.names(by):
        raise ValueError("by must name the column, or columns, that hold the areas.")
    labels = inputs.row_labels(data, by)
    rows = data.index
    y = inputs.numbers(data, value, labels)
    naming = [*inputs.names(by), *(name for name in design if name is not None)]
    missing = {name: inputs.is_blank(inputs.column(data, name)) for name in naming}
    missing[value] = np.isnan(y)
    d = np.ones(len(y))
    if weight is not None:
        d = inputs.numbers(data, weight, labels)
        inputs.refuse(d < 0, labels, weight, "is negative")
        missing[weight] = np.isnan(d)
    keep = inputs.complete_rows(rows, missing)
    if (zero := keep & (d == 0)).any():
        if not (keep := keep & ~zero).any():
            raise ValueError(f"Column {weight!r} is zero in every usable row.")
        inputs.warn(
            f"Dropped {zero.sum():,} of {len(rows):,} rows whose {weight!r} is zero: "
            f"{inputs.listing(rows[zero])}."
        )
    labels, y = labels[keep], y[keep]
    inputs.check_range(y, labels, value)
    return labels, y, d[keep], keep
