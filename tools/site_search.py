"""A Sphinx extension for finding things: the search, and the glossary's links.

Each paragraph gets an anchor, and goes into ``passages.js`` for ``search.js`` to read.
That is a script and not JSON, so that the search also works from a disk.
"""

import json
import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from posixpath import dirname, join, normpath
from typing import NamedTuple

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.util import logging

GLOSSARY = "book/reference/glossary"
_SIGNS = {"le": "≤", "ge": "≥", "times": "×", "sqrt": "√", "sum": "Σ", "pm": "±"}
_SIGNS |= {"approx": "≈", "sim": "~", "mid": "|", "log": "log ", "exp": "exp "}


class Passage(NamedTuple):
    anchor: str
    section: str  # its anchor
    heading: str  # of the section, or the term or function that the passage defines
    text: str
    bold: str
    defines: bool


def plain(node: nodes.Node) -> str:
    """A node's words, with formulas in everyday signs."""

    def sign(command: re.Match[str]) -> str:
        name = command[1].replace("lambda", "lamda")  # as Unicode spells it
        with suppress(KeyError):
            return unicodedata.lookup(f"GREEK SMALL LETTER {name}")
        return _SIGNS.get(name, "")

    if isinstance(node, nodes.math):
        text = re.sub(r"\\t?frac\{(.*?)\}\{", r"\1/{", node.astext())
        text = re.sub(r"\\([a-zA-Z]+|[,;! ])", sign, text).replace("^2", "²")
        return re.sub(r"[{}\\]", "", text)
    if isinstance(node, addnodes.pending_xref) and node["refdomain"] == "cite":
        return re.sub(r"\d{4}\w?", "", node["reftarget"]).title()
    if isinstance(node, addnodes.pending_xref) and node["reftype"] == "numref":
        return "a figure"
    if isinstance(node, nodes.Text):
        return node.astext().replace("\n", " ")
    return "".join(map(plain, node.children))


def is_headed(node: nodes.Element) -> bool:
    """sphinx-exercise wraps its content in a section that has no title."""
    return isinstance(node, nodes.section) and isinstance(node[0], nodes.title)


def in_bold(node: nodes.Element) -> Iterator[str]:
    """The terms that a passage introduces, each with the abbreviation that follows."""
    for term in node.findall(nodes.strong):
        after = term.next_node(descend=False, siblings=True)
        short = re.match(r" \(\w+\)", after.astext() if after else "")
        yield plain(term) + (short[0] if short else "")


def passages(tree: nodes.document) -> Iterator[Passage]:
    kinds = nodes.paragraph, nodes.caption, nodes.title
    for number, node in enumerate(tree.findall(lambda n: isinstance(n, kinds))):
        section, name = node.parent, None
        while section.parent and not is_headed(section):
            if isinstance(section, nodes.definition_list_item | addnodes.desc):
                name = name or next((n for n in section if n.get("ids")), None)
            section = section.parent
        if not section.get("ids"):
            continue
        # A title or a caption leads to the section, box or figure that it names.
        target = node if isinstance(node, nodes.paragraph) else node.parent
        target["ids"] = target["ids"] or [f"passage-{number}"]
        anchor = target["ids"][0]
        defines = (
            name is not None
            and node is node.parent[0]
            and node.parent.parent is name.parent
        )
        if defines:
            anchor = name["ids"][0]
        heading = (
            plain(section[0]) if name is None else name.get("fullname") or plain(name)
        )
        bold = "; ".join(in_bold(node))
        yield Passage(anchor, section["ids"][0], heading, plain(node), bold, defines)


def collect(app: Sphinx, tree: nodes.document) -> None:
    if app.builder.format == "html":
        app.env.metadata[app.env.docname]["passages"] = [*map(tuple, passages(tree))]


def of_page(app: Sphinx, page: str) -> list[Passage]:
    return [Passage(*one) for one in app.env.metadata[page].get("passages", [])]


def section_on(term: str, found: list[Passage]) -> str | None:
    """The section that sets a term in bold, is named for it, or uses it most."""
    names = filter(str.strip, re.split(r"[(),]| or | and ", term))
    stems = [
        [word[: max(len(word) - 2, 4)] for word in re.findall(r"\w+", n)] for n in names
    ]
    pattern = "|".join(r"\b" + r"\w*\W+".join(words) for words in stems)
    scores: dict[str, float] = {}
    for one in found:
        hits = [
            len(re.findall(pattern, t, re.I)) for t in (one.bold, one.heading, one.text)
        ]
        late = one.heading in ("Summary", "Quiz", "Exercises", "Further reading")
        score = (100 * hits[0] + 3 * hits[1] + hits[2]) / (1000 if late else 1)
        scores[one.section] = scores.get(one.section, 0) + score
    return max(scores, key=scores.__getitem__) if any(scores.values()) else None


def arrange_glossary(app: Sphinx, tree: nodes.document, page: str) -> None:
    """Add an A to Z, and lead each link to a chapter on to its section on the term."""
    if page != GLOSSARY or app.builder.format != "html":
        return
    letters: dict[str, str] = {}
    for item in tree.findall(nodes.definition_list_item):
        term = item[0].astext()
        letters.setdefault(term[0].upper(), item[0]["ids"][0])
        for link in item.findall(nodes.reference):
            address = link.get("refuri", "").removesuffix("#")
            if "chapters/" not in address or "#" in address:
                continue
            chapter = normpath(join(dirname(page), address)).removesuffix(".html")
            if section := section_on(term, of_page(app, chapter)):
                link["refuri"] = f"{address}#{section}"
            else:
                message = (
                    f"{chapter} never says {term!r}: link to a section, or drop it."
                )
                logging.getLogger(__name__).warning(message, location=link)
    links = "".join(f'<a href="#{to}">{letter}</a>' for letter, to in letters.items())
    listing = tree.next_node(addnodes.glossary)
    html = f'<nav class="a-to-z" aria-label="Terms by letter">{links}</nav>'
    listing.parent.insert(
        listing.parent.index(listing), nodes.raw("", html, format="html")
    )


def write_passages(app: Sphinx, error: Exception | None) -> None:
    if error is None and app.builder.format == "html":
        pages = [
            [page, title.astext(), [one[:1] + one[2:] for one in of_page(app, page)]]
            for page, title in sorted(app.env.titles.items())
        ]
        script = f"const PAGES = {json.dumps(pages, ensure_ascii=False)};"
        Path(app.outdir, "_static", "passages.js").write_text(script, "utf-8")


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("doctree-read", collect, priority=900)
    app.connect("doctree-resolved", arrange_glossary)
    app.connect("build-finished", write_passages)
    return {"parallel_read_safe": True}
