"""Plots of a fit, area by area."""

from collections.abc import Hashable, Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
import scipy
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patheffects import withStroke
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from shrinkage_lessons._core import Floats
from shrinkage_lessons._core.inputs import check_level, column, numbers, refuse
from shrinkage_lessons._core.labels import choose_areas
from shrinkage_lessons._core.running import to_pandas
from shrinkage_lessons._core.sampling import Sampling
from shrinkage_lessons._core.vectors import per_area
from shrinkage_lessons.fit import Fit, _fitted
from shrinkage_lessons.intervals import wilson
from shrinkage_lessons.plots._style import DIRECT, POOLED, SHRUNK, TRUTH, axes, plain

_MOST_INTERVALS = 100


def shrinkage(
    fit: Fit | pd.DataFrame,
    *,
    highlight: Sequence[Hashable] = (),
    label: str = "Value",
    ax: Axes | None = None,
) -> Axes:
    """Join each area's direct estimate, on the left, to its shrunk one, on the right.

    In place of a fit, a frame with the columns ``direct`` and ``estimate`` will do.
    """
    table = _table(fit)
    ends = np.column_stack([_values(table, "direct"), _values(table, "estimate")])
    chosen = choose_areas(table.index, highlight)
    ax = axes(ax)
    opacity = float(np.clip(5 / np.sqrt(len(table)), 0.05, 0.9))
    lines = [[(0, start), (1, end)] for start, end in ends if not np.isnan(start)]
    ax.add_collection(LineCollection(lines, color=POOLED, lw=0.7, alpha=0.6 * opacity))
    for side, colour, marker in ((0, DIRECT, "o"), (1, SHRUNK, "s")):
        x = np.full(len(table), side)
        ax.scatter(x, ends[:, side], 22, colour, marker=marker, alpha=opacity, lw=0)
    hidden = np.isnan(ends[:, 0])  # with no direct estimate, name the shrunk one
    ends[hidden, 0] = ends[hidden, 1]
    heights = _spread(ends[chosen, 0], 0.055 * np.ptp(ends))
    for row, height in zip(chosen, heights, strict=True):
        ax.plot([0, 1], ends[row], ":" if hidden[row] else "-", color=TRUTH, lw=1.3)
        ax.plot([-0.05, -0.015], [height, ends[row, 0]], color=POOLED, lw=0.6)
        ax.text(-0.06, height, plain(table.index[row]), ha="right", va="center", size=9)
    longest = max((len(plain(table.index[row])) for row in chosen), default=0)
    ax.set_xticks([0, 1], ["Direct", "Shrunk"])
    ax.set(xlim=(-0.15 - 0.022 * longest, 1.15), ylabel=plain(label))
    return ax


def intervals(
    fit: Fit,
    *,
    areas: Sequence[Hashable] | None = None,
    truth: Any = None,
    label: str = "Value",
    ax: Axes | None = None,
) -> Axes:
    """Draw each area's direct interval (Wilson's, for a rate) beside its shrunk one.

    ``areas`` lists those to show, from the top; at most 100. By default it is all of
    them, highest first. ``truth`` has the true values, given like ``benchmark``'s
    ``weights``.
    """
    table = _fitted(fit)
    if truth is not None:
        table["truth"] = per_area(fit._align(truth, "truth"), "truth", table.index)
    if areas is None:
        table = table.sort_values("estimate", ascending=False, kind="stable")
    else:
        table = table.iloc[choose_areas(table.index, areas)]
    if not 0 < len(table) <= _MOST_INTERVALS:
        raise ValueError(
            f"One plot holds from 1 to {_MOST_INTERVALS} areas, not {len(table):,}: "
            "choose some with areas=."
        )
    ax = axes(ax, height=1.3 + 0.3 * len(table))
    rows = np.arange(len(table))
    z = scipy.special.ndtri(0.5 + fit.level / 2)
    half = z * table["direct_se"]
    ends = table["direct"] - half, table["direct"] + half
    least, most = fit._sampling.support
    if most < np.inf:
        n = table["n"].where(table["n"] > 0)
        shares = wilson(table["direct"] / most * n, n, level=fit.level)
        ends = most * shares[0], most * shares[1]
    elif least == 0:  # Wilson's, as the trials become many
        lean = z**2 / (2 * table["n"])
        upper = table["direct"] + lean + np.hypot(half, lean)
        ends = table["direct"] ** 2 / upper, upper
    if table["direct"].notna().any():
        ax.hlines(rows - 0.17, *ends, DIRECT, lw=1.2)
        ax.plot(table["direct"], rows - 0.17, "o", color=DIRECT, label="Direct")
    ax.hlines(rows + 0.17, table["lower"], table["upper"], SHRUNK)
    ax.plot(table["estimate"], rows + 0.17, "s", color=SHRUNK, label="Shrunk")
    if _is_constant(pooled := table["pooled"]):
        ax.axvline(pooled.iloc[0], color=POOLED, ls="--", lw=1, label="Pooled")
    elif pooled.notna().any():
        ax.plot(pooled, rows, "|", color=POOLED, ms=11, mew=1.5, label="Pooled")
    if truth is not None:
        ax.plot(table["truth"], rows, "x", color=TRUTH, mew=1.5, label="Truth")
    ax.set_yticks(rows, [plain(name) for name in table.index])
    ax.set_ylim(len(table) - 0.4, -0.6)
    ax.set_xlabel(f"{plain(label)}, with {100 * fit.level:g}% intervals")
    _legend_above(ax)
    return ax


def _table(fit: Fit | pd.DataFrame) -> pd.DataFrame:
    table = fit.table if isinstance(fit, Fit) else to_pandas(fit)
    if not isinstance(table, pd.DataFrame) or table.empty:
        raise ValueError("Expected a Fit, or a DataFrame with at least one row.")
    return table


def _values(table: pd.DataFrame, name: str) -> Floats:
    return numbers(table, name, table.index)


def _is_constant(values: pd.Series) -> bool:
    return bool(np.allclose(values, values.iloc[0], rtol=1e-9, atol=0))


def _spread(heights: Floats, gap: float) -> Floats:
    """Move labels apart until they are a gap from each other, keeping their order."""
    order = np.argsort(heights)
    steps = gap * np.arange(len(heights))
    pushed_up = np.maximum.accumulate(heights[order] - steps)
    pushed_down = np.minimum.accumulate((heights[order] - steps)[::-1])[::-1]
    return ((pushed_up + pushed_down) / 2 + steps)[np.argsort(order)]


def _legend_above(ax: Axes) -> None:
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, borderaxespad=0.1)


def funnel(
    fit: Fit | pd.DataFrame,
    *,
    size: Any = None,
    limits: Sequence[float] = (),
    shrunk: bool = False,
    highlight: Sequence[Hashable] = (),
    label: str = "Value",
    size_label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot direct estimates against the amount of data behind them, on a log axis.

    In place of a fit, a frame with the column ``direct`` will do. ``size`` is given
    like ``benchmark``'s ``weights``. By default it is ``n`` for counts, and otherwise
    the precision, ``1 / direct_se**2``. ``shrunk`` adds the shrunk estimates.

    ``limits``, such as ``(0.95, 0.998)``, are control limits: the bands that would hold
    these shares of the direct estimates if every true value were the pooled one. For
    counts they are exact, interpolated as in :cite:t:`spiegelhalter2005`.
    """
    table = _table(fit)
    sampling = fit._sampling if isinstance(fit, Fit) else Sampling
    inexact = "n" in table and not (table.get("direct_se", table["n"]) > 0).all()
    support = sampling.support
    if size is None and (support[0] == 0 or inexact):  # a zero has no precision
        size = table["n"]
        size_label = size_label or ("Exposure" if support == (0, np.inf) else None)
    y, default_label = _values(table, "direct"), "Size"
    if size is None:
        se, problem = _values(table, "direct_se"), "is not positive (pass size=)"
        refuse(~(se > 0) & (y == y), table.index, "direct_se", problem)
        size, default_label = se**-2, "Precision, 1 / (standard error)²"
    elif isinstance(fit, Fit):
        size = fit._align(size, "size").reindex(table.index)
    elif isinstance(size, str):
        size = column(table, size)
    x = per_area(size, "size", table.index, gaps=True)
    refuse(~(x > 0) & (y == y), table.index, "size", "is missing or not positive")
    table, x, y = table[x > 0], x[x > 0], y[x > 0]
    if table.empty:
        raise ValueError("A funnel plot needs direct estimates, and errors or sizes.")
    chosen = choose_areas(table.index, highlight)
    sizes = np.geomspace(x.min() / 1.1, x.max() * 1.1, 200)
    bands = {p: _limits(table, x, sizes, p, sampling) for p in np.ravel(limits)}
    ax = axes(ax)
    opacity = np.clip(14 / len(x) ** 0.5, 0.1, 0.85)
    dots: dict[str, Any] = {"ms": 4, "mew": 0, "alpha": opacity}
    ax.plot(x, y, "o", color=DIRECT, label="Direct", **dots)
    if shrunk:
        estimate = _values(table, "estimate")
        ax.vlines(x, y, estimate, POOLED, lw=0.5, alpha=0.5, zorder=1)
        ax.plot(x, estimate, "s", color=SHRUNK, label="Shrunk", **dots)
    if "pooled" in table and _is_constant(table["pooled"]):
        ax.axhline(table["pooled"].iloc[0], color=POOLED, ls="--", lw=1, label="Pooled")
    for level, style in zip(sorted(bands), cycle([":", "-", "-."])):
        lines = ax.plot(sizes, bands[level].T, color=TRUTH, lw=0.9, ls=style)
        lines[0].set_label(f"{100 * level:g}% limits")
    if np.isnan(y).any() and "estimate" in table:  # name a suppressed count's estimate
        y = np.where(np.isnan(y), _values(table, "estimate"), y)
    # Heights in points, taking the data to fill most of the axes.
    heights = y[chosen] * 0.9 * 72 * ax.bbox.height / ax.figure.dpi / (np.ptp(y) or 1)
    for row, lift in zip(chosen, _spread(heights, 12) - heights, strict=True):
        on_right = bool(x[row] > x.min() ** 0.25 * x.max() ** 0.75)
        leader = {"arrowstyle": "-", "lw": 0.6, "shrinkB": 4, "relpos": (on_right, 0.5)}
        ax.plot(x[row], y[row], "o", ms=7, mfc="none", mec=TRUTH)
        ax.annotate(
            plain(table.index[row]),
            (x[row], y[row]),
            xytext=(-9 if on_right else 9, lift),
            textcoords="offset points",
            ha="right" if on_right else "left",
            va="center",
            size=9,
            path_effects=[withStroke(linewidth=2.5, foreground="white")],
            arrowprops=leader if abs(lift) > 2 else None,
        )
    ax.set(xscale="log", ylabel=plain(label))
    ax.set_xlabel(f"{plain(size_label or default_label)} (log scale)")
    if x.min() >= 1 and 1.5 * x.min() < x.max() < 1e9:
        span = x.max() / x.min()
        steps = (1,) if span > 100 else (1, 3) if span > 12 else (1, 2, 5)
        ax.xaxis.set_major_locator(LogLocator(subs=steps))
        ax.xaxis.set_minor_formatter(NullFormatter())
        ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    _legend_above(ax)
    return ax


def _limits(
    table: pd.DataFrame, x: Floats, sizes: Floats, level: float, sampling: Any
) -> Floats:
    """The lower and upper control limits at each of ``sizes``."""
    check_level(level, "Each of limits")
    p, (least, most) = 0.5 + np.array([[-0.5], [0.5]]) * level, sampling.support
    y, se, log = _values(table, "direct"), _values(table, "direct_se"), sampling.log
    if "pooled" not in table or table["pooled"].isna().all():
        table = table.assign(pooled=np.nansum(x * y) / x[y == y].sum())
    # A direct estimate's variance must be some constant over its size.
    units = x / table["n"] if least == 0 else x * (se / y if log else se) ** 2
    unit, pooled = np.nanmedian(units), table["pooled"].iloc[0]
    if not _is_constant(table["pooled"]) or np.nanmax(abs(units / unit - 1)) > 0.25:
        raise ValueError(
            "Control limits need one pooled value, and errors that are set by the "
            "size. Fit without covariates or with adjusted=True, and leave size out."
        )
    if least < 0:
        reach = scipy.special.ndtri(p) * np.sqrt(unit / sizes)
        return pooled * np.exp(reach) if log else pooled + reach
    n, scale = sizes / unit, 1.0
    counts = scipy.stats.poisson(n * pooled)
    if most < np.inf:
        n, scale = np.ceil(n), most
        counts = scipy.stats.binom(n, pooled / most)
    k = counts.ppf(p)
    return scale * (k - (counts.cdf(k) - p) / counts.pmf(k)).clip(0) / n
