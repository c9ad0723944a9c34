"""Turn one page of the site into print: nothing folds, and answers go to the back."""

import re
from collections.abc import Iterator

from docutils import nodes
from sphinx import addnodes
from sphinx_exercise.nodes import is_exercise_node, solution_node

from tools.pdf import tables
from tools.pdf.tex import tex
from tools.site_folds import is_right

Numbers = dict[str, dict[str, tuple[int, ...]]]
SCREEN_ONLY = {"try-it", "on-screen", "ways", "tag_hide-cell", "toctree-wrapper"}


def replace(old: nodes.Element, *new: str | nodes.Node) -> None:
    """Put LaTeX in a node's place, and keep the labels that links point to."""
    old.parent.replace(old, tex(nodes.target(ids=old["ids"]), *new))


def number(node: nodes.Element, kind: str, numbers: Numbers) -> str:
    """The site's number for a figure or an exercise, if it has one."""
    found = numbers.get(kind, {}).get(next(iter(node["ids"]), ""), ())
    return ".".join(map(str, found))


def is_boxed(node: nodes.Node) -> bool:
    return node is not None and (
        isinstance(node, nodes.Admonition) or is_boxed(node.parent)
    )


def print_cells(page: nodes.Element) -> None:
    """Leave out the folded code of pictures, and set outputs apart from code."""
    for block in list(page.findall(nodes.container)):
        role = block.get("nb_element")
        folded = role == "cell_code_source" and block.parent.get("hide_mode") == "input"
        drawing = folded and block.parent.next_node(nodes.image) is not None
        if drawing or SCREEN_ONLY & set(block["classes"]):
            block.parent.remove(block)
        elif role == "cell_code_output":
            for source in block.parent[: block.parent.index(block)]:
                source["has_result"] = not block.next_node(nodes.image)
            for text in list(block.findall(nodes.literal_block)):
                replace(text, "\\begin{printed}", text.deepcopy(), "\\end{printed}\n")
            for raw in list(block.findall(nodes.raw)):
                if raw["format"] == "html":
                    replace(raw, tables.html_output(raw.astext()))
    for code in list(page.findall(nodes.literal_block)):
        # A page may end after code, but not between code and its table or printout.
        end = "\\end{codeblock}" + "\\penalty0" * (not code.parent.get("has_result"))
        replace(code, "\n\\begin{codeblock}", *code_parts(code), f"{end}\n")
    for table in list(page.findall(nodes.table)):
        replace(table, tables.text_table(table, is_boxed(table)))
    for equation in page.findall(nodes.math_block):
        equation[:] = [nodes.Text(rejoined(equation.astext()))]


def code_parts(code: nodes.literal_block) -> Iterator[nodes.inline]:
    """Cut code at the blank lines between its statements, where a page may end."""
    for text in re.split(r"\n\n+(?=\S)", code.astext().strip("\n")):
        part = nodes.literal_block(text, text, **code.attributes | {"ids": []})
        yield tex("\\begin{codepart}", part, "\\end{codepart}")


def rejoined(equation: str) -> str:
    """Undo an equation's one break in mid-sum, which only a narrow screen needs."""
    joined, breaks = re.subn(r"\\\\\s*(&\s*\\quad|&?(?=\s*[-+][^&]*$))", "", equation)
    return joined if breaks == 1 and equation.count("\\\\") < 4 else equation


def print_figures(page: nodes.Element, numbers: Numbers) -> None:
    """Figures, and the references to them, carry the site's numbers and not LaTeX's."""
    for link in list(page.findall(addnodes.number_reference)):
        label = nodes.Text(link.astext().replace(" ", "\N{NO-BREAK SPACE}"))
        link.parent.replace(link, label)
    for image in list(page.findall(nodes.image)):
        figure = image.parent if isinstance(image.parent, nodes.figure) else image
        caption = figure.next_node(nodes.caption)
        n = number(figure, "figure", numbers)
        plain = nodes.image(uri=image["uri"], candidates=image["candidates"])
        words = caption.children if caption else [nodes.Text(image.get("alt", ""))]
        label = n if "." in n else ""
        replace(figure, "\n\\placefigure{", plain, f"}}{{{label}}}{{", *words, "}\n")


def print_quiz(question: nodes.Element, label: str) -> nodes.inline:
    """Leave a question and its options, and return the reasons."""
    options = [n for n in question[1:] if "quiz-option" in n["classes"]]
    letters = [option[0].astext()[0] for option in options]
    right = next(
        k for k, option in zip(letters, options, strict=True) if is_right(option)
    )
    answer = [f"\\answer{{{label}}}{{{question[0].astext()}: {right}}}"]
    for letter, option in zip(letters, options, strict=True):
        answer += [f"\\begin{{option}}{{{letter}}}", *option[1:], "\\end{option}\n"]
        wording = [nodes.Text(option[0][0].astext()[2:].lstrip()), *option[0][1:]]
        replace(option, f"\\begin{{option}}{{{letter}}}", *wording, "\\end{option}\n")
    set_task(question, label)
    return tex(*answer)


def print_your_turn(task: nodes.Element, label: str) -> nodes.inline:
    """Leave a task, and return its folded answer."""
    fold = next(part for part in task[1:] if "dropdown" in part["classes"])
    task.remove(fold)
    answer = tex(f"\\answer{{{label}}}{{{task[0].astext()}}}", *fold[1:])
    set_task(task, label)
    return answer


def set_task(box: nodes.Element, label: str) -> None:
    title, *body = box.children
    parts = f"\n\\task{{{label}}}{{{title.astext()}}}{{}}", *body, "\\par\n"
    if "quiz" not in box["classes"]:  # set it off from the text around it
        parts = "\n\\begin{taskbox}", *parts, "\\end{taskbox}\n"
    replace(box, *parts)


def print_boxes(
    page: nodes.Element, numbers: Numbers, chapter: str
) -> list[nodes.Node]:
    """Set the page's boxes, exercises and quiz; return what belongs at the back."""
    answers: list[nodes.Node] = []
    solved = {node["target_label"] for node in page.findall(solution_node)}
    answered = [
        box
        for box in page.findall(nodes.Admonition)
        if "your-turn" in box.parent["classes"]
    ]
    names = {}
    for i, box in enumerate(list(page.findall(nodes.Admonition))):
        if "quiz-option" in box["classes"] or box in answered:
            continue
        titled = isinstance(box[0], nodes.title)
        title = box[0].children if titled else [nodes.Text(box.tagname.capitalize())]
        body, label = box[titled:], f"{chapter}-{i}"
        if {"quiz", "predict"} & set(box["classes"]):
            answers.append(print_quiz(box, label))
        elif "your-turn" in box["classes"]:
            answers.append(print_your_turn(box, label))
        elif is_exercise_node(box):
            label = box["label"]
            names[label] = f"Exercise {number(box, 'exercise', numbers)}"
            name = title[title.index(" (") + 1 : -1] if " (" in title else []
            head = f"\n\\task{{{label * (label in solved)}}}{{{names[label]}}}{{"
            anchor = f"}}\\label{{exercise:{label}}}"
            replace(box, head, *name, anchor, *unsectioned(body), "\\par\n")
        elif isinstance(box, solution_node):
            label = box["target_label"]
            answers.append(box)
            box.parent.remove(box)
            box[:] = [tex(f"\\answer{{{label}}}{{{names[label]}}}", *unsectioned(body))]
        elif (
            box[0].astext().startswith("Check yourself")
            and "dropdown" in box["classes"]
        ):
            copy = [part.deepcopy() for part in title]
            answers.append(tex(f"\\answer{{{label}}}{{", *copy, "}", *body))
            replace(box, f"\n\\selfcheck{{{label}}}{{", *title, "}\n")
        else:
            kinds = {*box["classes"], box.tagname}
            style = "ask" if "warning" in kinds else "tell"
            style = "aside" if "dropdown" in kinds else style
            start = f"\n\\begin{{lessonbox}}{{{style}}}{{"
            replace(box, start, *title, "}", *body, "\\end{lessonbox}\n")
    return [a[0] if isinstance(a, solution_node) else a for a in answers]


def unsectioned(body: list[nodes.Node]) -> list[nodes.Node]:
    """sphinx-exercise wraps its content in a section that has no title."""
    return [
        child
        for part in body
        for child in (part.children if isinstance(part, nodes.section) else [part])
    ]


def print_citations(page: nodes.Element) -> None:
    """List the works by author, as the text cites them, without Sphinx's numbers."""
    for work in list(page.findall(nodes.citation)):
        anchor = f"cite.{work['docname']}:{work['ids'][0]}"
        replace(work, f"\n\\work{{{anchor}}}", *work[1].children, "\\par\n")
