"""Put each slide's words, from a cell's metadata, together with that cell's exhibit."""

import re
from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from html import escape
from typing import Any

from bs4 import BeautifulSoup, Tag
from markdown_it import MarkdownIt
from mdit_py_plugins.dollarmath import dollarmath_plugin

from . import exhibits

# Where to find each value of `show` in a cell's HTML.
EXHIBITS = {
    "output": ".cell_output :is(img, table, .slider-figure, pre)",
    "code": ".cell_input pre",
    "formula": "div.math",
    "table": "table",
    "box": ".predict, .your-turn, .quiz, .exercise",
}
_MARKDOWN = MarkdownIt(options_update={"typographer": True}).enable("smartquotes")
_MARKDOWN.use(dollarmath_plugin, renderer=lambda tex, _: rf"\({escape(tex)}\)")


@dataclass
class Slide:
    kind: str
    headline: str
    text: str
    exhibit: str
    simulated: bool
    credit: str = ""
    answer: str = ""  # appears at a click
    notes: list[str] = field(default_factory=list)


def slides(cells: Sequence[Mapping[str, Any]], html: Mapping[int, str]) -> list[Slide]:
    """``html`` has what the page shows for each cell, by its place in ``cells``."""
    deck: list[Slide] = []
    prose: list[str] = []
    for place, cell in enumerate(cells):
        page = _plain(html.get(place, ""))
        said = [str(p) for p in page.select("p:not(:is(div, details, td, th) p)")]
        written = cell["metadata"].get("slides", [])
        if not written and deck and not prose:  # the comment on the last exhibit
            deck[-1].notes += said
        prose += said
        for words in written:
            try:
                deck.append(_slide(words, page))
            except (LookupError, ValueError) as error:
                raise ValueError(
                    f"Cell {place} cannot show the slide {words}: {error}"
                ) from error
            if _says_simulated(cell, deck[-1]):
                deck[-1].simulated = False
            deck[-1].notes[:0] = prose or (deck[-2].notes[-1:] if deck[1:] else [])
        if written:
            prose = []
    return deck


def _says_simulated(cell: Mapping[str, Any], slide: Slide) -> bool:
    """Whether the exhibit carries the label itself, so that the footer need not."""
    marked = re.search(r"^plots\.mark_simulated\(", "".join(cell["source"]), re.M)
    return slide.kind == "slider" or (slide.kind == "figure" and bool(marked))


def _plain(html: str) -> BeautifulSoup:
    page = BeautifulSoup(html, "html.parser")
    for junk in page.select(".headerlink, .stderr, style, .eqno"):
        junk.decompose()
    for link in page.select("a"):
        link.unwrap()
    for tag in page.select("[id], img"):
        del tag["id"], tag["style"]
    return page


def _slide(words: Mapping[str, Any], page: BeautifulSoup) -> Slide:
    headline, text = (
        _MARKDOWN.renderInline(words.get(key, "")) for key in ("headline", "text")
    )
    slide = Slide(
        show := words["show"], headline, text, "", words.get("simulated", False)
    )
    slide.credit = words.get("credit", "")
    if show == "words":
        return slide
    found = page.select(EXHIBITS[show])
    if len(found) > 1 and "which" not in words:
        raise ValueError(f"It has {len(found)} of that kind. Say `which`.")
    exhibit = copy(found[words.get("which", 1) - 1])
    if show == "box":
        _fill_from_box(slide, exhibit, page)
    elif show == "formula":
        slide.exhibit = exhibits.formula(exhibit)
    elif show == "code":
        slide.exhibit = exhibits.code(exhibit.text, str(words.get("lines", "")))
        if "lines" not in words:
            slide.exhibit += "".join(map(str, page.select(".cell_output pre")))
    elif exhibit.name == "table":
        rows, columns = words.get("rows", {}), words.get("columns", {})
        slide.kind, slide.exhibit = "table", exhibits.table(exhibit, rows, columns)
    else:
        slide.kind = {"img": "figure", "div": "slider", "pre": "code"}[exhibit.name]
        slide.exhibit = (exhibits.slider if slide.kind == "slider" else str)(exhibit)
        slide.notes = [f"<p>{_inside(one)}</p>" for one in page.select(".caption-text")]
    return slide


def _fill_from_box(slide: Slide, box: Tag, page: BeautifulSoup) -> None:
    """A question with its options, or a task with its answer."""
    box.p.decompose()  # its title
    if options := "".join(_options(box, slide.notes)):
        slide.kind, slide.exhibit = "quiz", f"{_inside(box)}<ul>{options}</ul>"
        return
    folds = [fold.extract() for fold in box.select("details")]
    slide.kind, slide.exhibit = "task", _inside(box)
    slide.answer = _inside(folds[-1].div) if folds else ""
    slide.notes = [slide.answer or "<p><em>See the book for the solution.</em></p>"]


def _options(box: Tag, notes: list[str]) -> Iterator[str]:
    for fold in box.select(".quiz-option"):
        choice, reason = _inside(fold.extract().summary.span), _inside(fold.div)
        notes.append(f"<p><em>{choice}</em></p>{reason}")
        yield (
            f'<li class="{"right" if "right" in fold["class"] else "wrong"}">'
            f'<button type="button">{choice}</button>'
            f'<div class="reason fragment" data-fragment-index="0">{reason}</div></li>'
        )


def _inside(tag: Tag) -> str:
    return tag.decode_contents().strip()
