"""Reset a page's table, code, formula or slider so that a room can read it."""

import json
import re
from collections.abc import Mapping
from textwrap import dedent

from bs4 import Tag
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import PythonLexer

WIDTH = 70  # the characters of code that fit across a slide
_IN_WORDS = {"NaN": "\N{EN DASH}", "<NA>": "\N{EN DASH}", "True": "yes", "False": "no"}


def table(tag: Tag, rows: Mapping[str, str], columns: Mapping[str, str]) -> str:
    """``rows`` and ``columns``, if given, say which to keep, and their new names."""
    _one_header(tag)
    grid = [row.select("th, td") for row in tag.select("tr")]
    width = len(tag.select("tbody tr")[0].select("td"))  # an index's cells are <th>
    by_column = [tuple(row[i] for row in grid) for i in range(-width, 0)]
    if "dataframe" in tag.get("class", []):
        for label in grid[0][:-width]:
            label["class"] = "index"
        for column in by_column:
            _numbers([cell for cell in column if cell.name == "td"])
    _keep(by_column, columns)
    _keep([(*row.select("th, td"), row) for row in tag.select("tbody tr")], rows)
    room = 28 if len(grid[0]) - width == 1 else 18  # for a row's label, unbroken
    for label in tag.select(".dataframe th"):
        label.string = label.text.replace("_", " ")
        if len(label.text) <= room and label.find_parent("tbody"):
            label["class"] = "unbroken"
    return str(tag)


def _numbers(column: list[Tag]) -> None:
    """Write a column of pandas' values as a printed table would."""
    texts = [_IN_WORDS.get(cell.text, cell.text) for cell in column]
    if not any(re.search(r"\.(?!0$)", text) for text in texts):
        texts = [text.removesuffix(".0") for text in texts]
    large = any(re.fullmatch(r"-?\d{5,}", text) for text in texts)  # so not years
    for cell, text in zip(column, texts, strict=True):
        shown = f"{int(text):,}" if large and re.fullmatch(r"-?\d+", text) else text
        shown = re.sub(r"^-(?=[0.]+$)", "", shown)
        cell.string = re.sub(r"^-(?=\d)", "\N{MINUS SIGN}", shown)


def _one_header(tag: Tag) -> None:
    """Move the index's name, which pandas gives a row of its own, up a row."""
    rows = tag.select("thead tr")
    if len(rows) == 2 and not rows[1].select("th")[-1].text:
        for above, below in zip(*(row.select("th") for row in rows), strict=False):
            above.string = below.text or above.text
        rows[1].decompose()


def _keep(groups: list[tuple[Tag, ...]], names: Mapping[str, str]) -> None:
    """Each group is a row or a column, and begins with its label."""
    if not names:
        return
    if unknown := set(names) - {group[0].text for group in groups}:
        raise ValueError(f"The table has no {sorted(unknown)}.")
    for group in groups:
        if (label := group[0].text) in names:
            group[0].string = names[label] or label
        else:
            for tag in group:
                tag.extract()


def code(source: str, lines: str) -> str:
    """``lines``, such as "1-3, 6", says which to keep. Long ones wrap, by deck.css."""
    if lines:
        every = source.splitlines()
        spans = [span.split("-") for span in lines.split(",")]
        places = [i for span in spans for i in range(int(span[0]) - 1, int(span[-1]))]
        source = dedent("\n".join(every[i] for i in places))
    source = re.sub(r"  # (noqa|fmt|type):.*", "", re.sub(r"\n{3,}", "\n\n", source))
    # A comment that would wrap goes whole on to the next line.
    source = re.sub(
        rf"(?m)^(?=.{{{WIDTH + 1}}})( *)(\S.*)  (# .*)", r"\1\2\n\1    \3", source
    )
    marked = highlight(source, PythonLexer(), HtmlFormatter(nowrap=True)).splitlines()
    return (
        "<pre>" + "".join(f'<div class="line">{one}</div>' for one in marked) + "</pre>"
    )


def formula(tag: Tag) -> str:
    """Drop the punctuation that made its lines part of a sentence, and space them.

    A sum that the page breaks, to fit a phone, goes back on one line.
    """
    tex = re.sub(r"(?<!\\)[.,;]\s*(?=(\\end\{\w+\}\s*)*\\\]\s*$)", "", tag.text)
    tex = re.sub(r"\\\\\s*&\s*(\\quad\s*)?(?=[-+])", "", tex)
    tag.string = re.sub(r"(?<!\\)[.,;]\s*\\\\(?=\s)", r"\\\\[0.25em]", tex)
    return str(tag)


def slider(tag: Tag) -> str:
    spec = json.loads(tag["data-spec"])
    spec["config"]["axis"] |= {"labelFontSize": 14, "titleFontSize": 15}
    spec["config"]["legend"] |= {"labelFontSize": 14, "columns": 3, "offset": 8}
    tag["data-spec"] = json.dumps(spec)
    return str(tag)
