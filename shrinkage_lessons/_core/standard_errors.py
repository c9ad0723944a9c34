"""The errors that a default fit uses, by a generalised variance function.

An error worked out from the same data as its estimate often grows with it. Areas that
came out low by chance then look precise, and drag the rest down. So we fit
``V = c * estimate**power / n``, and move each V along that curve to a level that all
the areas share, and that therefore owes little to any one's luck.
"""

import numpy as np
import pandas as pd
from scipy import special

from shrinkage_lessons._core import cautions
from shrinkage_lessons._core.inputs import Floats, note
from shrinkage_lessons._core.sampling import Normal

Table = dict[object, Floats]


def settle(
    sampling: Normal, labels: pd.Index, x: Floats, rows: pd.DataFrame | None = None
) -> None:
    """Keep, mend in place or refuse the errors, which came from the table ``rows``."""
    y, v, name = sampling.y, sampling.v, sampling.names[1]
    table: Table = {
        title: column.to_numpy(float, na_value=np.nan)
        for title, column in (() if rows is None else rows.items())
        if pd.api.types.is_any_real_numeric_dtype(column)
    }
    cautions.refuse_total(labels, sampling.direct, 1 / v, *table.values())
    cautions.refuse_tokens(sampling, labels, n := _sizes(table, v))
    _smooth(sampling, n, x[:, :0] if sampling.log else x, table)
    if {"n_eff", "df"} <= set(table) and (df := max(len(y), table["df"].sum())) < 40:
        v *= 1 + 2 / df  # makes a normal interval about as wide as Student's
        note(f"The errors in {name!r} rest on few degrees of freedom, so were raised.")
    if sampling.log and v.mean() / 2 > 0.015:  # exp() of a noisy regression adds some
        y += np.minimum(v, 1) / 2 * max(1 - 2 * x.shape[1] / len(y), 0)
        note("The logarithm of a rough estimate runs low, so each was raised.")


def _smooth(sampling: Normal, n: Floats, x: Floats, table: Table) -> None:
    """Use the variance function if, without it, a bias of 3% is to be expected."""
    y, v, log, name = sampling.y, sampling.v, sampling.log, sampling.names[1]
    level = _distance_from_bound(sampling)
    used, x = (sampling.se > 0) & (level > 0), np.column_stack([np.ones(len(y)), x])
    # To first order, a fit is biased by the power times this relative variance.
    noise = np.minimum(v, y.var()).mean() / (1 if log else level.mean() ** 2)
    if noise < 0.01 or used.sum() < x.shape[1] + (3 if log else 5):
        return
    logs = np.log([level[used], (v * n)[used]]).T
    coef, _, rank, _ = np.linalg.lstsq(x[used], logs)
    a, b = (logs - x[used] @ coef).T  # what the covariates do not explain
    # Counts have a power of 1, amounts 2, and a relative variance 2 less. A much
    # steeper line is chance, such as one noisy area that came out high.
    power = np.clip(a @ b / (a @ a + 1e-9), -2 * log, 3 - 2 * log)
    gain = (b.var() + 1e-9) / ((b - power * a).var() + 1e-9)
    # The likelihood ratio, times prior odds that are lower once a scale is chosen.
    log_odds = (len(a) - rank) / 2 * np.log(gain) - np.log(20 if log else 4)
    if (bias := abs(power) * noise) * special.expit(log_odds) < 0.03:
        return
    # A survey's own variances scatter about the curve. A formula's do not.
    survey = "df" in table or ("n_eff" in table and gain < 10)
    if log_odds > 7 and len(y) >= 20 and power > 0.5 and not (log or survey):
        raise ValueError(
            f"The errors in {name!r} follow the estimates, which would bias the fit by "
            f"about {bias:.0%}. For amounts, such as incomes, use fay_herriot with "
            f"log=True. For percentages or rates, use sl.proportions(..., se={name!r}, "
            "per=100), with per what they are out of. If the errors are right, use "
            "fay_herriot with method='reml'."
        )
    factor, share = (level.mean() / level[used]) ** power, (n * sampling.se**2)[used]
    v[used] *= factor / np.average(factor, weights=share)  # as much variance in all
    note(f"The errors in {name!r} seem to follow the estimates, so were smoothed.")


def _sizes(table: Table, v: Floats) -> Floats:
    """The sample sizes, if the table has some that help to explain the errors."""
    real = (v > v.min()) | (v == v.max())  # the least may be a token
    for name in [name for name in ("n_eff", "n") if name in table]:
        if (n := np.nan_to_num(table[name], posinf=1)).min() > 0:
            with_n, without = np.log([v * n, v])[:, real].var(axis=1)
            if name == "n_eff" or with_n < without:
                return n
    return np.ones(len(v))


def _distance_from_bound(sampling: Normal) -> Floats:
    """From zero or, for high shares, from the whole. Ones if there is no bound."""
    direct = sampling.direct
    for per in () if sampling.log else (1, 100, 1000):
        if direct.max() <= per < np.median(direct) / 0.75:
            return per - direct
    return direct if direct.min() >= 0 else np.ones(len(direct))
