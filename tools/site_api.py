"""A Sphinx extension that opens each API page with a table of what is on it."""

import re

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx


def row(*cells: list[nodes.Node]) -> nodes.row:
    entries = (nodes.entry("", nodes.paragraph("", "", *cell)) for cell in cells)
    return nodes.row("", *entries)


def entry(description: addnodes.desc) -> nodes.row:
    """An object's name, linked to its entry, and its docstring's first paragraph."""
    signature, content = description[0], description[-1]
    anchor = signature["ids"][0]
    name = nodes.literal(text=re.sub(r"^shrinkage_lessons\.", "", anchor))
    first = content.next_node(nodes.paragraph) or nodes.paragraph()
    link = nodes.reference("", "", name, refid=anchor, internal=True)
    return row([link], first.deepcopy().children)


def add_summary(app: Sphinx, tree: nodes.document) -> None:
    # Each block of docstrings numbers its citations afresh, and the table copies some.
    for description in tree.findall(addnodes.desc):
        for link in description.findall(addnodes.pending_xref):
            link["ids"] = []
    rows = [
        entry(description)
        for description in tree.findall(addnodes.desc)
        if isinstance(description.parent, nodes.section) and description[0]["ids"]
    ]
    if not rows:
        return
    group = nodes.tgroup(
        "",
        nodes.colspec(colwidth=1),
        nodes.colspec(colwidth=2),
        nodes.thead("", row([nodes.Text("Name")], [nodes.Text("What it is for")])),
        nodes.tbody("", *rows),
        cols=2,
    )
    page = tree.next_node(nodes.section)
    place = page.first_child_not_matching_class((nodes.title, nodes.paragraph))
    page.insert(
        place, nodes.table("", group, classes=["api-summary", "colwidths-auto"])
    )


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("doctree-read", add_summary)
    return {"parallel_read_safe": True}
