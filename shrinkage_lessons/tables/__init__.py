"""Read a reader's own spreadsheet, and write results back."""

import warnings
from collections.abc import Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from shrinkage_lessons._core import files, inputs
from shrinkage_lessons.tables import _text, workbook
from shrinkage_lessons.tables._columns import convert
from shrinkage_lessons.tables._layout import find_table
from shrinkage_lessons.tables._write import write_table
from shrinkage_lessons.tables.cells import Options, as_text, tidy

__all__ = ["read_table", "write_table"]


def read_table(
    path: str | PathLike[str],
    *,
    text: str | Sequence[str] = (),
    numbers: bool | str | Sequence[str] = (),
    missing: str | float | Sequence[str | float] = (),
    zero: str | Sequence[str] = (),
    decimal: str | None = None,
    brackets: str | None = None,
    sheet: str | None = None,
    header: int | Sequence[int] | None = None,
    skip: int | Iterable[int] = (),
    separator: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV or Excel file, with its title, notes and local conventions.

    The path is usually enough. One warning lists whatever was set aside or read as
    missing. Where the file could mean two things, the error names the argument that
    decides. :doc:`/book/reference/spreadsheets` has every argument, form and limit.
    """
    if decimal is not None:
        inputs.choose("decimal", decimal, [".", ","])
    if brackets is not None:
        inputs.choose("brackets", brackets, ["minus", "flag"])
    if separator is not None and (len(str(separator)) != 1 or separator in '"\r\n'):
        raise ValueError(f"separator must be one character: got {separator!r}.")
    if not isinstance(path, str | PathLike):
        raise ValueError(f"Expected a file's path: got {type(path).__name__}.")
    if not (file := Path(path).expanduser()).is_file():
        raise FileNotFoundError(f"There is no file at {str(file.absolute())!r}.")
    files.check(file.stat().st_size, "bytes", file.name)
    markers = dict.fromkeys(_names(missing), np.nan) | dict.fromkeys(_names(zero), 0.0)
    figures = numbers if isinstance(numbers, bool) else _names(numbers)
    lines = _lines("header", header), _lines("skip", skip)
    options = Options(_names(text), figures or [], markers, decimal, brackets, *lines)

    content, notes = file.read_bytes(), list[str]()
    try:
        if content.startswith(workbook.SIGNATURES):
            with warnings.catch_warnings(action="ignore"):
                table = find_table(workbook.read_rows(content, sheet, notes), options)
        elif sheet is not None:
            raise ValueError("A text file has no sheets: leave out sheet=.")
        else:
            written = _text.decode(content, encoding, notes)
            table = _text.read(written, separator, options, notes)
        notes += table.notes
        frame = convert(table, options, notes)
    except ValueError as error:
        raise ValueError(f"Cannot read {file.name}. {error}") from error.__cause__
    if notes:
        inputs.warn(f"{file.name}: {' '.join(notes)}")
    frame.attrs.update(set_aside=tuple(map(str, table.aside)), labels=table.labels)
    return frame


def _several(given: Any) -> Any:
    if isinstance(given, str) or not isinstance(given, Iterable):
        return [] if given is None else [given]
    return given if isinstance(given, range) else list(given)


def _names(given: Any) -> list[str]:
    return [tidy(as_text(name)) for name in _several(given)]


def _lines(name: str, given: Any) -> range | set[int]:
    lines = _several(given)
    for line in lines[:1] if isinstance(lines, range) else lines:
        inputs.check_count(f"A line's number in {name}=", line)
    return lines if isinstance(lines, range) else set(lines)
