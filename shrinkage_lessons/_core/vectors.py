"""Read arguments that hold one value for each area, outside any table."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from shrinkage_lessons._core.inputs import Floats, as_numbers, column, listing, refuse
from shrinkage_lessons._core.labels import Areas, are_row_numbers, match


def align(values: Any, name: str, labels: pd.Index) -> pd.Series:
    """One value for all areas, or one each: a Series by label, an array by position."""
    if isinstance(values, Mapping):
        values = _by_key(values)
    if np.ndim(values) == 0:
        return pd.Series(np.asarray(values).item(), labels)
    if isinstance(values, pd.Series):
        values = values.iloc[match(values.index, labels, name, complete=True)]
    if np.shape(values) != (len(labels),):
        raise ValueError(
            f"{name} must be one value, or one for each of the {len(labels):,} areas: "
            f"got shape {np.shape(values)}."
        )
    return pd.Series(values).set_axis(labels)


def align_to_fit(
    values: Any, name: str, areas: Areas, table: pd.DataFrame, exact: bool
) -> pd.Series:
    """``align``, which also takes a column's name, or a table of labels and values.

    ``table`` is the fit's, as its user has left it. If ``exact``, values for any other
    areas are refused.
    """
    labels, same_rows = areas.labels, None
    if isinstance(values, str):
        if (own := areas.column(values)) is not None:
            return own
        if areas.data is not None and values not in table.columns:
            column(areas.data, values)  # to suggest the nearest name
        values = column(table, values)
    elif isinstance(values, Mapping):
        values = _by_key(values)
    elif isinstance(values, pd.DataFrame):
        keys = [key for key in labels.names if key in values.columns]
        values = (values.set_index(keys) if keys else values).squeeze(axis="columns")
    if not isinstance(values, pd.Series):
        if np.ndim(values) == 1 and not table.index.equals(labels):
            raise ValueError(
                f"The rows of fit.table have been changed, so the order of {name} is "
                "in doubt. Pass a column's name, or a Series labelled by area."
            )
        return align(values, name, labels)

    if are_row_numbers(values.index) or are_row_numbers(labels):
        if same_rows := _same_rows(values, areas.data):
            return align_to_fit(str(values.name), name, areas, table, exact)
        same_rows = _same_rows(values, table) or same_rows
    rows = match(values.index, labels, name, complete=True, same_rows=same_rows)
    if exact and len(values) > len(labels):
        raise ValueError(
            f"{name} has entries for {listing(values.index.delete(rows))}, which are "
            "not in the fit. To count them, fit a table that has their rows, with the "
            f"response left blank. Otherwise leave them out of {name}."
        )
    return values.iloc[rows].set_axis(labels)


def _same_rows(values: pd.Series, table: pd.DataFrame | None) -> bool | None:
    """True for a table's own column, and False for one reordered and renumbered."""
    if table is None or not isinstance(values.name, str) or values.name not in table:
        return None
    own = column(table, values.name)
    if own.sort_index().equals(values.sort_index()):
        return True
    ours, theirs = (one.value_counts().sort_index() for one in (own, values))
    return False if ours.equals(theirs) else None


def _by_key(values: Mapping[Any, Any]) -> pd.Series:
    """A dict's keys are labels even if they are small numbers, and have no order."""
    series = pd.Series(dict(values))
    if series.index.nlevels > 1 or series.index.dtype.kind not in "iu":
        return series
    return series.sort_index().rename_axis("key")


def per_area(values: Any, name: str, labels: pd.Index, gaps: bool = False) -> Floats:
    """``align`` numbers, none of which may be missing unless ``gaps`` are allowed."""
    numbers = as_numbers(align(values, name, labels), labels, name)
    refuse(np.isnan(numbers) & (not gaps), labels, name, "is missing")
    return numbers


def by_area(gaps: bool = False, **given: Any) -> tuple[pd.Index, list[Floats]]:
    """Read several arguments. The first lists the areas, by label or else in order."""
    name, first = next(iter(given.items()))
    if np.ndim(first) != 1 or not len(first):
        raise ValueError(
            f"{name} must be a list, array or Series with one number for each area."
        )
    labels = pd.Series(first).index.copy()
    if not isinstance(first, pd.Series):
        given = {k: np.asarray(v) if np.ndim(v) else v for k, v in given.items()}
    return labels, [per_area(v, name, labels, gaps) for name, v in given.items()]


class Arrays:
    """Numbers, arrays or Series that broadcast together. Series match by label."""

    def __init__(self, **given: Any) -> None:
        series = [part for part in given.values() if isinstance(part, pd.Series)]
        index = series[0].index if series else None
        self.values = [_floats(part, name, index) for name, part in given.items()]
        try:
            self.shape = np.broadcast_shapes(*(part.shape for part in self.values))
        except ValueError:
            shapes = {n: a.shape for n, a in zip(given, self.values, strict=True)}
            raise ValueError(f"The shapes must match: got {shapes}.") from None
        self.index = index if index is not None and index.shape == self.shape else None

    def refuse(self, bad: Any, name: str, problem: str) -> None:
        if bad.any():
            flat = np.broadcast_to(bad, self.shape).ravel()
            labels = pd.RangeIndex(flat.size) if self.index is None else self.index
            refuse(flat, labels, name, problem)

    def in_kind(self, result: Floats, name: str | None = None) -> Any:
        """A Series if there are labels, and otherwise a number or an array."""
        if self.index is None:
            return result[()]
        return pd.Series(result, self.index, name=name)


def fixed_target(toward: object, areas: int) -> float | None:
    """Read James-Stein's ``toward``: a number, or None for the mean of the areas."""
    if isinstance(toward, str) and toward == "mean":
        target, least = None, 4
    elif isinstance(toward, Real) and np.isfinite(float(toward)):
        target, least = float(toward), 3
    else:
        raise ValueError(f"toward must be 'mean' or a finite number: got {toward!r}.")
    if areas < least:
        raise ValueError(
            "James-Stein needs at least 4 areas to shrink toward their mean, or 3 "
            f"toward a fixed number: got {areas}. With fewer, do not shrink."
        )
    return target


def _floats(values: Any, name: str, index: Any) -> Floats:
    if isinstance(values, pd.Series):
        values = values if values.index.equals(index) else align(values, name, index)
        return as_numbers(values, index, name, finite=False)
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must hold numbers only.") from None
