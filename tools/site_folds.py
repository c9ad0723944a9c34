"""A Sphinx extension that writes every fold as one thing, the browser's ``<details>``.

Derivations, hints, solutions, a quiz's options and hidden code then look alike, and
open by mouse or keyboard with no script.
"""

from docutils import nodes
from myst_nb.sphinx_ import HideCodeCellNode
from sphinx.application import Sphinx
from sphinx.transforms.post_transforms import SphinxPostTransform
from sphinx.writers.html5 import HTML5Translator
from sphinx_exercise.nodes import is_exercise_node


class fold(nodes.General, nodes.Element):
    """Its first child is a `summary`, and its second holds all the rest."""


class summary(nodes.General, nodes.TextElement):
    """The line of a fold that stays in sight."""


def unlinked(title: nodes.Element) -> list[nodes.Node]:
    """A title's contents, less its links: a click there must open the fold."""
    for link in list(title.findall(nodes.reference)):
        link.parent.replace(link, link.children)
    return title.children


def drop_brackets(title: nodes.Element) -> None:
    """Set an exercise's name apart by a class, and not by brackets."""
    if " (" in title.children and title.children[-1] == ")":
        start = title.children.index(" (")
        name = nodes.inline("", "", *title[start + 1 : -1], classes=["exercise-name"])
        title[start:] = [nodes.Text(" "), name]


def is_right(option: nodes.Element) -> bool:
    """A quiz gives a reason for each option, and one of them begins with Yes."""
    return option[1].astext().startswith("Yes.")


def make_fold(old: nodes.Element, title: list[nodes.Node], kinds: list[str]) -> fold:
    body = [child for child in old.children if not isinstance(child, nodes.title)]
    return fold(
        "",
        summary("", "", *title),
        nodes.container("", *body, classes=["fold-body"], is_div=True),
        ids=old["ids"],
        classes=["fold", *kinds],
    )


class Folds(SphinxPostTransform):
    default_priority = 300  # after sphinx-exercise's titles and MyST-NB's hidden cells
    formats = ("html",)

    def run(self, **_: object) -> None:
        for exercise in self.document.findall(is_exercise_node):
            drop_brackets(exercise[0])
        for wrapper in self.document.findall(nodes.section):
            if isinstance(wrapper.parent, nodes.Admonition):
                wrapper["ids"] = []  # sphinx-exercise gives them all the same one
        for cell in list(self.document.findall(nodes.container)):
            for part in cell.children[:]:
                if isinstance(part, HideCodeCellNode):
                    title = [nodes.Text(part["prompt_show"])]
                    cell.replace(part, make_fold(part, title, ["code"]))
        for box in list(self.document.findall(nodes.Admonition)):
            if "dropdown" not in box["classes"]:
                continue
            kinds = [kind for kind in box["classes"] if kind != "dropdown"]
            if "solution" in kinds:
                title = [nodes.Text(box[0].astext().split(" (")[0])]
            elif isinstance(box[0], nodes.title):
                title = unlinked(box[0])
            else:
                title = [nodes.Text(box.tagname.capitalize())]
            if "quiz-option" in kinds:
                kinds.append("right" if is_right(box) else "wrong")
            box.parent.replace(box, make_fold(box, title, kinds))


def setup(app: Sphinx) -> dict[str, bool]:
    def open_fold(writer: HTML5Translator, node: fold) -> None:
        writer.body.append(writer.starttag(node, "details"))

    app.add_node(fold, html=(open_fold, lambda w, _: w.body.append("</details>\n")))
    app.add_node(
        summary,
        html=(
            lambda w, _: w.body.append("<summary><span>"),
            lambda w, _: w.body.append("</span></summary>\n"),
        ),
    )
    app.add_post_transform(Folds)
    return {"parallel_read_safe": True}
