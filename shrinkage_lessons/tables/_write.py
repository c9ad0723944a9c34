"""Write estimates to a file that a spreadsheet will open unharmed."""

import csv
import io
import re
from collections.abc import Iterable
from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from shrinkage_lessons._core import inputs, library
from shrinkage_lessons._core.files import write_whole
from shrinkage_lessons._core.running import to_pandas
from shrinkage_lessons.fit import Fit
from shrinkage_lessons.tables.workbook import ABOUT_SHEET

_Value = str | bool | int | float | None

_NOT_IN_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_EXCEL_ROWS, _EXCEL_COLUMNS, _EXCEL_CHARACTERS = 1_048_576, 16_384, 32_767
_ENDLESS = (np.inf, -np.inf)
_ABOUT = """
direct, direct_se: the area's own data alone, and its standard error.
estimate, se: the shrunk estimate, and its standard error.
lower, upper: the interval around the shrunk estimate.
pooled: the value that the area is pulled toward.
shrinkage: the weight on the pooled value, from 0 (none) to 1 (complete).
"""


def write_table(
    fit_or_frame: Fit | pd.DataFrame | pd.Series,
    path: str | PathLike[str],
    *,
    overwrite: bool = False,
    decimal: str = ".",
) -> None:
    """Save a fit's table, or any frame, as Excel, CSV or TSV.

    ``path`` ends in .xlsx, .csv or .tsv, and ``decimal`` is a text file's decimal mark.
    Labels stay text, so one that starts with ``=`` is never run as a formula. A file is
    replaced only with ``overwrite=True``. See :doc:`/book/reference/spreadsheets`.
    """
    inputs.choose("decimal", decimal, [".", ","])
    if not isinstance(path, str | PathLike):
        raise ValueError(f"Expected a file's path: got {type(path).__name__}.")
    file = Path(path).expanduser()
    suffix = file.suffix.lower()
    if suffix not in (".xlsx", ".csv", ".tsv"):
        raise ValueError(f"The name {file.name!r} must end in .xlsx, .csv or .tsv.")
    if not file.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {str(file.parent)!r}.")
    if file.exists() and not overwrite:
        raise FileExistsError(
            f"{file.name} exists already. Choose another name, or pass overwrite=True."
        )
    rows = _rows(to_pandas(fit_or_frame))
    if suffix == ".xlsx":
        content = _workbook(rows, fit_or_frame)
    else:
        separator = "\t" if suffix == ".tsv" else ";" if decimal == "," else ","
        content = _text(rows, separator, decimal)
    write_whole(file, content, overwrite=overwrite)


def _rows(source: Fit | pd.DataFrame | pd.Series) -> list[list[_Value]]:
    frame = source.table if isinstance(source, Fit) else source
    if isinstance(frame, pd.Series):
        frame = frame.to_frame("value" if frame.name is None else frame.name)
    if not isinstance(frame, pd.DataFrame):
        raise ValueError(f"Expected a Fit or a DataFrame: got {type(source).__name__}.")
    index, columns = frame.index, []
    counts = index.name is None and index.equals(pd.RangeIndex(len(index)))
    if isinstance(source, Fit) or not counts:
        for level, name in enumerate(index.names):
            labels = index.get_level_values(level)
            if name is None:
                name = "area" if index.nlevels == 1 else f"area {level + 1}"
            if name not in frame or list(frame[name]) != list(labels):
                columns.append([_heading(name), *map(_value, labels)])
    columns += [[_heading(name), *map(_value, cells)] for name, cells in frame.items()]
    names = pd.Index([column[0] for column in columns])
    if not names.is_unique:
        repeated = inputs.listing(names[names.duplicated()])
        raise ValueError(f"More than one column is called {repeated}: rename one.")
    return [list(row) for row in zip(*columns, strict=True)]


def _heading(name: Any) -> _Value:
    return " ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name)


def _value(cell: Any) -> _Value:
    if pd.api.types.is_scalar(cell) and pd.isna(cell):
        return None
    if isinstance(cell, bool | np.bool_):
        return bool(cell)
    if isinstance(cell, Integral):  # Excel would round a code of over 15 digits
        return int(cell) if abs(int(cell)) < 10**15 else str(cell)
    if isinstance(cell, Real):
        return float(cell)
    if isinstance(cell, pd.Timestamp):
        return str(cell).removesuffix(" 00:00:00")
    return str(cell)


def _text(rows: list[list[_Value]], separator: str, decimal: str) -> bytes:
    def written(value: _Value) -> _Value:
        if isinstance(value, str):
            return inputs.as_literal(value)
        if not isinstance(value, float):
            return value
        digits = repr(value)
        # A fourth decimal place keeps 1.234 from being mistaken for a thousand.
        if separator != "," and re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", digits):
            digits += "0"
        return digits.replace(".", decimal)

    stream = io.StringIO()
    writer = csv.writer(stream, delimiter=separator)
    writer.writerows([written(value) for value in row] for row in rows)
    return stream.getvalue().encode("utf-8-sig")  # Excel needs the mark to see UTF-8


def _workbook(rows: list[list[_Value]], fit: object) -> bytes:
    if len(rows) > _EXCEL_ROWS or any(len(row) > _EXCEL_COLUMNS for row in rows):
        raise ValueError("The table is too large for Excel: save it as .csv.")
    openpyxl = library("openpyxl", "Writing a workbook")
    book = openpyxl.Workbook()
    sheet = book.active
    sheet.title, sheet.freeze_panes = "Table", "B2"
    _fill(sheet, rows)
    for cell in sheet[1]:
        cell.font = openpyxl.styles.Font(name="Calibri", size=11, bold=True)
        texts = (row[cell.column - 1] for row in rows[:1000])
        longest = max([10, *(len(t) for t in texts if isinstance(t, str))])
        sheet.column_dimensions[cell.column_letter].width = min(longest + 2, 50)
    if isinstance(fit, Fit):
        sheet.title = "Estimates"
        about = [fit._heading(), f"Estimates {fit.quantity}.", *fit.notes]
        about += _ABOUT.split("\n") + [f"{k} = {v:.6g}" for k, v in fit.params.items()]
        _fill(book.create_sheet(ABOUT_SHEET), ([line or None] for line in about))
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def _fill(sheet: Any, rows: Iterable[list[Any]]) -> None:
    for line, row in enumerate(rows, 1):
        for position, value in enumerate(row, 1):
            if not isinstance(value, str):  # Excel has no infinity
                sheet.cell(line, position, str(value) if value in _ENDLESS else value)
            elif _NOT_IN_XML.search(value) or len(value) > _EXCEL_CHARACTERS:
                raise ValueError(
                    f"Excel cannot store {value[:40]!r}, which is too long or holds a "
                    "control character. Mend it, or save the table as .csv."
                )
            else:
                cell = sheet.cell(line, position, value)
                cell.data_type, cell.number_format, cell.quotePrefix = "s", "@", True
