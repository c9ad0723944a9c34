"""From a workbook to the rows of its sheets."""

import datetime
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import chain, islice
from typing import Any
from xml.parsers import expat
from zipfile import ZipFile

from shrinkage_lessons._core import library
from shrinkage_lessons._core.files import MOST, check, check_zip
from shrinkage_lessons._core.inputs import listing
from shrinkage_lessons.tables.cells import Cell, Row, Verbatim, is_number, tidy

ABOUT_SHEET = "About these estimates"  # which write_table adds
SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # a zip, and old Excel
Sheets = dict[str, Iterator[Row]]


def read_rows(content: bytes, sheet: str | None, notes: list[str]) -> list[Row]:
    """Read the sheet that is named, or else the only visible one with a table."""
    sheets, hidden = open_sheets(content)
    if sheet is not None:
        if sheet not in sheets:
            raise ValueError(f"It has no sheet {sheet!r}, only {listing(sheets, 20)}.")
        return list(sheets[sheet])
    heads = {name: list(islice(rows, 200)) for name, rows in sheets.items()}
    names = [name for name in heads if heads[name] and name != ABOUT_SHEET]
    shown = [name for name in names if name not in hidden] or names
    tables = [name for name in shown if _holds_table(heads[name])] or shown
    if len(tables) > 1:
        raise ValueError(
            f"More than one sheet could be the table: {listing(tables, 20)}. Choose "
            f"one, as in sheet={tables[0]!r}."
        )
    if others := [name for name in names if name not in tables]:
        notes.append(f"Read the sheet {tables[0]!r}, and not {listing(others)}.")
    return [row for name in tables for row in chain(heads[name], sheets[name])]


def _holds_table(rows: list[Row]) -> bool:
    wide = [row.cells.values() for row in rows if len(row.cells) > 1]
    return sum(any(map(is_number, cells)) for cells in wide[1:]) > len(wide) / 3


def open_sheets(content: bytes, quick: bool = False) -> tuple[Sheets, list[str]]:
    """Each sheet's rows, which are read when asked for, and the hidden sheets' names.

    openpyxl sees an .xlsx file's number formats and error cells. calamine does not,
    but is ``quick``, and reads the other formats. Both warn of trifles, like styles.
    """
    with _reading():
        modern = content.startswith(b"PK") and _needs_openpyxl(content, quick)
        reader = library("openpyxl" if modern else "python_calamine", "A workbook")
        options = {"read_only": True, "data_only": True} if modern else {}
        book = reader.load_workbook(io.BytesIO(content), **options)
        if modern:
            states = {sheet.title: sheet.sheet_state for sheet in book.worksheets}
        else:
            states = {sheet.name: sheet.visible for sheet in book.sheets_metadata}
    hidden = [name for name in states if "hidden" in str(states[name]).lower()]
    return {name: _rows(book, name, modern) for name in states}, hidden


@contextmanager
def _reading() -> Iterator[None]:
    """The libraries raise all sorts."""
    try:
        yield
    except Exception as error:
        if isinstance(error, ImportError) or str(error).startswith("It "):  # our own
            raise
        raise ValueError(
            "It is damaged, locked with a password, or not a workbook "
            f"({type(error).__name__}). Open it in a spreadsheet and save it as .xlsx."
        ) from error


def _rows(book: Any, name: str, modern: bool) -> Iterator[Row]:
    with _reading():
        if modern:
            book[name].reset_dimensions()  # some programs record them wrongly
            rows = ([*map(_as_shown, row)] for row in book[name].iter_rows())
        else:
            rows = iter(book.get_sheet_by_name(name).to_python(skip_empty_area=False))
        last = count = 0
        for line, row in enumerate(rows, 1):
            check(count := count + (len(row) or 1), "cells")
            if cells := {i: c for i, c in enumerate(map(_cell, row)) if c != ""}:
                yield Row(line, cells, line > last + 1)
                last = line


def _as_shown(cell: Any) -> Any:
    value = cell.value
    if value is not None and cell.has_style:
        form = cell.number_format
        if isinstance(value, str) and form == "@" and cell.style_array.quotePrefix:
            return Verbatim(value)
        if cell.data_type == "n" and re.fullmatch("00+", form) and value % 1 == 0:
            return f"{int(value):0{len(form)}d}"  # the format that shows 301 as 0301
    return value


def _cell(value: Any) -> Cell:
    if type(value) in (int, float, Verbatim):
        return value
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return "" if value is None else tidy(str(value))


def _needs_openpyxl(content: bytes, quick: bool) -> bool:
    """Check the limits. calamine fills the rectangle around all cells, or aborts."""
    archive = ZipFile(io.BytesIO(content))
    check_zip(archive)
    names, count, lines, letters, end = archive.namelist(), 0, {b"0"}, {b"A"}, b""
    if "content.xml" in names:
        _check_open_document(archive)
        return False
    if "xl/workbook.xml" not in names:
        raise ValueError(f"It is a zip of {listing(names, 3)}, no workbook. Unzip it.")
    for name in filter(lambda name: name.endswith(".xml"), names):
        for piece in iter(partial(archive.open(name).read, 2**22), b""):
            check(count := count + piece.count(b"</c>") + piece.count(b":c>"), "cells")
            piece, end = end + piece if quick else b"", piece[-20:]
            letters.update(re.findall(rb""" r=["']([A-Z]+)""", piece))
            lines.update(re.findall(rb""" r=["'][A-Z]*(\d+)""", piece))
    width = max(sum((c - 64) * 26**k for k, c in enumerate(w[::-1])) for w in letters)
    return not quick or max(map(int, lines)) * width > MOST["cells"]


def _check_open_document(archive: ZipFile) -> None:
    spans, line, column, width = [0], 0, 0, 0

    def meet(tag: str, attributes: dict[str, str]) -> None:
        nonlocal line, column, width
        if tag == "table:table":
            spans[:], line, width = [sum(spans), 0], 0, 0
        elif tag == "table:table-row":
            line += int(attributes.get("table:number-rows-repeated", 1))
            column = 0
        elif tag.endswith("table-cell"):
            column += int(attributes.get("table:number-columns-repeated", 1))
            if "office:value-type" in attributes or "table:formula" in attributes:
                width = max(width, column)
                spans[-1] = line * width
                check(sum(spans), "cells", f"It reaches line {line:,}, and")

    parser = expat.ParserCreate()
    parser.StartElementHandler = meet
    parser.ParseFile(archive.open("content.xml"))
