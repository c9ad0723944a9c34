"""Checks that every estimator applies to the caller's table, and their messages."""

import difflib
import inspect
import re
import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence
from contextvars import ContextVar
from numbers import Integral, Real
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Integers: TypeAlias = NDArray[Any]
Columns: TypeAlias = str | Sequence[str]
Seed: TypeAlias = int | np.random.Generator | None

# The warnings given so far by the calculation in progress, if there is one.
NOTES: ContextVar[tuple[str, ...] | None] = ContextVar("notes", default=None)
_PACKAGE = Path(__file__).parents[1]


class ShrinkageWarning(UserWarning):
    """Something about a result that you should know before you use it.

    It is raised when rows are dropped, for instance, or when pooling is complete.
    """


def warn(message: str) -> None:
    """Warn at the caller's own line, and keep the message for ``Fit.notes``."""
    frame, depth = inspect.currentframe(), 1
    while frame and Path(frame.f_code.co_filename).is_relative_to(_PACKAGE):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, ShrinkageWarning, stacklevel=depth)
    note(message)


def note(message: str) -> None:
    """Say in ``Fit.notes`` what was done, with no warning."""
    if (notes := NOTES.get()) is not None:
        NOTES.set((*notes, message))


def listing(items: Iterable[Any], most: int = 5) -> str:
    """Quote the first few distinct items: ``'a', 'b' and 3 more``."""
    distinct = list(dict.fromkeys(items))
    first = [x.item() if isinstance(x, np.generic) else x for x in distinct[:most]]
    shown, more = ", ".join(map(repr, first)), len(distinct) - most
    return f"{shown} and {more:,} more" if more > 0 else shown


def as_literal(text: str) -> str:
    """Guard text that a spreadsheet would take for a formula."""
    return f"'{text}" if re.match(r"\s*'*[-=+@]", text) else text


def refuse(bad: Mask, labels: pd.Index, column: Hashable, problem: str) -> None:
    """Raise if any row is bad: ``Column 'se' <problem> for 'a', 'b'.``"""
    if bad.any():
        raise ValueError(f"Column {column!r} {problem} for {listing(labels[bad])}.")


def choose(name: str, value: object, options: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in options:
        raise ValueError(
            f"{name} must be one of {listing(options, 20)}: got {value!r}."
        )


def check_level(level: float, name: str = "level") -> None:
    if not isinstance(level, Real) or not 0 < level < 1:
        raise ValueError(f"{name} must lie between 0 and 1, like 0.95: got {level!r}.")


def check_count(name: str, value: int, least: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or value < least:
        raise ValueError(f"{name} must be a whole number from {least}: got {value!r}.")


def names(columns: Columns) -> list[str]:
    return list(columns) if isinstance(columns, list | tuple) else [columns]  # type: ignore[list-item]


def _check_frame(data: object) -> None:
    if not isinstance(data, pd.DataFrame):
        kind = type(data).__name__
        raise ValueError(f"Expected a pandas DataFrame, or a polars one: got {kind}.")


def column(data: pd.DataFrame, name: Hashable) -> pd.Series:
    """Fetch a column or a named index level; suggest the nearest if it is absent."""
    _check_frame(data)
    if not isinstance(name, Hashable):
        raise ValueError(f"Expected a column's name: got {type(name).__name__}.")
    if name in data.columns:
        found = data[name]
        if isinstance(found, pd.DataFrame):
            raise ValueError(f"More than one column is called {name!r}: rename one.")
        return found
    if name is not None and name in data.index.names:
        return data.index.get_level_values(name).to_series(index=data.index)  # type: ignore[arg-type]
    known = {str(c).casefold(): c for c in [*data.columns, *data.index.names] if c}
    hint = f"The columns are {listing(data.columns, 12)}."
    if near := difflib.get_close_matches(str(name).casefold(), known, n=1):
        hint = f"Did you mean {known[near[0]]!r}?"
    raise ValueError(f"There is no column {name!r}. {hint}")


def is_blank(values: pd.Series) -> Mask:
    """Mark the values that are missing, or are text holding only spaces."""
    if pd.api.types.is_numeric_dtype(values):
        return values.isna().to_numpy()
    codes, distinct = pd.factorize(values)
    empty = [isinstance(one, str) and not one.strip() for one in distinct.tolist()]
    return np.array([*empty, True])[codes]  # a missing value has code -1


def as_numbers(
    values: pd.Series, labels: pd.Index, name: Hashable, *, finite: bool = True
) -> Floats:
    """Convert to floats, with NaN for blanks. Words and infinities are refused."""
    if values.dtype.kind in "mMc":
        raise ValueError(f"Column {name!r} must hold real numbers, not {values.dtype}.")
    if not pd.api.types.is_numeric_dtype(values):
        parsed = pd.to_numeric(values.astype(object), errors="coerce")
        words = parsed.isna().to_numpy() & ~is_blank(values)
        problem = f"holds text that is not a number ({listing(values[words], 3)})"
        refuse(words, labels, name, problem)
        values = parsed
    result = values.to_numpy(dtype=float, na_value=np.nan, copy=True)
    refuse(np.isinf(result) & finite, labels, name, "is infinite")
    return result


def numbers(data: pd.DataFrame, name: Hashable, labels: pd.Index) -> Floats:
    return as_numbers(column(data, name), labels, name)


def whole(values: Floats, labels: pd.Index, name: Hashable) -> Floats:
    """Insist on whole numbers, give or take rounding."""
    fraction = np.abs(values - values.round()) > 1e-9 + 1e-15 * values
    refuse(fraction, labels, name, "is not a whole number")
    return values.round()


def need_areas(found: int, least: int, what: str) -> None:
    if found < least:
        raise ValueError(
            f"{what} takes at least {least} areas with data of their own, not {found}."
        )


def check_range(
    values: Floats, labels: pd.Index, name: Hashable, *, each: bool = False
) -> None:
    """Insist that the largest square, or ``each`` one, fits easily in a float."""
    size = np.abs(values)
    tiny = (size > 0) & ((size if each else size.max()) < 1e-120)
    problem = "is too extreme to work with (change the units)"
    refuse(tiny | (size > 1e120), labels, name, problem)


def row_labels(data: pd.DataFrame, area: Columns | None) -> pd.Index:
    """Label the rows by one column, by several, or by the index."""
    if area is None:
        _check_frame(data)
        return data.index.copy()
    parts = [column(data, name) for name in names(area)]
    if len(parts) == 1:
        return pd.Index(parts[0], name=names(area)[0], copy=True)
    return pd.MultiIndex.from_arrays(parts, names=names(area))


def area_labels(data: pd.DataFrame, area: Columns | None) -> pd.Index:
    """Label a table that must have exactly one row for each area."""
    labels = row_labels(data, area)
    for k, name in enumerate([] if area is None else names(area)):
        if isinstance(labels, pd.MultiIndex):  # it has found the distinct values
            blank = np.append(is_blank(labels.levels[k].to_series()), True)
            blank = blank[labels.codes[k]]
        else:
            blank = is_blank(column(data, name))
        refuse(blank, data.index, name, "has no label")
    if not labels.is_unique:
        repeated = listing(labels[labels.duplicated()])
        where = "The index" if area is None else f"Column {area!r}"
        raise ValueError(
            f"{where} repeats {repeated}, but each area needs one row and its own "
            "label. Pass area= the column, or list of columns, that tells rows apart."
        )
    return labels


def complete_rows(labels: pd.Index, missing: Mapping[Any, Mask]) -> Mask:
    """Mark the rows with nothing missing; warn of the others, counted by column."""
    dropped = np.any([np.zeros(len(labels), dtype=bool), *missing.values()], axis=0)
    counts = ", ".join(f"{m.sum():,} in {c!r}" for c, m in missing.items() if m.any())
    if dropped.all():
        cause = f"each has a missing value ({counts})" if counts else "it is empty"
        raise ValueError(f"The table has no usable rows: {cause}.")
    if dropped.any():
        warn(
            f"Dropped {dropped.sum():,} of {len(labels):,} rows for missing values "
            f"({counts}): {listing(labels[dropped])}."
        )
    return ~dropped
