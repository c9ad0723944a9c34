"""The rules that every notebook in the book keeps. nbval runs their code."""

import json
import re

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

from shrinkage_lessons.plots._slider import MIME_TYPE
from tools import notebooks

ALL = notebooks.all_notebooks()
CHAPTERS = [path for path in ALL if path.parent.name == "chapters"]


def each(paths):
    return pytest.mark.parametrize(
        "notebook", paths, ids=lambda p: p.stem, indirect=True
    )


@pytest.fixture
def notebook(request):
    return nbformat.read(request.param, as_version=4)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def figures(notebook):
    """The cells that draw a picture. A slider's still is not one."""
    return [
        cell
        for cell in code_cells(notebook)
        if any("image/png" in output.get("data", {}) for output in cell.outputs)
        and not any(MIME_TYPE in output.get("data", {}) for output in cell.outputs)
    ]


@each(ALL)
def test_prose_agrees_with_the_outputs(notebook):
    assert list(notebooks.drift(notebook)) == []


@each(ALL)
def test_outputs_come_from_one_run_in_order(notebook):
    counts = [cell.execution_count for cell in code_cells(notebook)]
    assert counts == list(range(1, len(counts) + 1))


@each(ALL)
def test_outputs_hold_no_paths_errors_or_stray_warnings(notebook):
    for output in (o for cell in code_cells(notebook) for o in cell.outputs):
        assert output.output_type != "error"
        if output.get("name") == "stderr":
            assert output.text.startswith("ShrinkageWarning: ")
        text = output.get("text") or json.dumps(output.data.get("text/plain", ""))
        assert not re.search(r"/(home|root|tmp|Users|work)/|site-packages| at 0x", text)


@each(ALL)
def test_each_figure_stands_alone_with_a_caption_and_alt_text(notebook):
    for cell in figures(notebook):
        assert len(cell.outputs) == 1, cell.source
        caption, alt = notebooks.figure_text(cell)
        assert len(caption) > 30 and len(alt) > 30 and caption != alt, cell.source


@each(CHAPTERS)
def test_each_figure_has_a_name_by_which_the_students_copy_numbers_it(notebook):
    names = [cell.metadata.mystnb.figure.get("name") for cell in figures(notebook)]
    assert None not in names and len(set(names)) == len(names)


@each(CHAPTERS)
def test_chapter_has_the_books_shape(notebook):
    text = notebooks.prose(notebook)
    sections = re.findall(r"^## (.+)", text, re.M)
    assert sections[-4:] == ["Summary", "Quiz", "Exercises", "Further reading"]
    assert len(figures(notebook)) >= 5
    exercises = re.findall(r"\{exercise\} (?!Open: ).*\n:label: (\S+)", text)
    solved = re.findall(r"\{solution(?:-start)?\} (\S+)\n:class: dropdown", text)
    assert len(exercises) >= 4
    assert solved == exercises


@each(CHAPTERS)
def test_chapter_keeps_the_reader_active(notebook):
    text = notebooks.prose(notebook)
    assert "{admonition} Predict first\n:class: predict" in text
    assert text.count("{exercise} Open: ") == 1
    questions = [c.source for c in notebook.cells if ":class: quiz\n" in c.source]
    assert len(questions) >= 3
    for question in questions:
        verdicts = re.findall(r"quiz-option\n+\*\*(Yes|No)\.\*\* \S", question)
        assert len(verdicts) == question.count("quiz-option") >= 3, question
        assert verdicts.count("Yes") == 1, question


@each(CHAPTERS)
def test_each_slide_has_its_exhibit_in_its_own_cell(notebook):
    patterns = {
        "formula": r"\$\$.+?\$\$",
        "table": r"^\|[-:| ]+\|$",
        "box": r":class: (?:predict|your-turn|quiz)$|\{exercise\}",
    }
    for cell in notebook.cells:
        tags = cell.metadata.get("tags", [])
        for slide in cell.metadata.get("slides", []):
            found = {
                show: len(re.findall(pattern, cell.source, re.S | re.M))
                for show, pattern in patterns.items()
            }
            found |= {"words": 1, "output": len(cell.get("outputs", []))}
            found["code"] = cell.cell_type == "code" and "remove-input" not in tags
            assert slide.get("which", 1) <= found[slide["show"]], slide
            assert "which" in slide or found[slide["show"]] == 1, slide
            assert slide["show"] == "words" or "remove-cell" not in tags, slide


@each(CHAPTERS)
def test_checks_of_the_book_are_hidden(notebook):
    shown = [c.source for c in code_cells(notebook) if not notebooks.is_hidden(c)]
    assert [code for code in shown if re.search(r"^\s*assert\b", code, re.M)] == []


def example(sentence):
    tie = new_code_cell(
        f"{notebooks.QUOTES}\n{notebooks.GIVEN} 95%",
        metadata={"tags": ["remove-cell"]},
        outputs=[new_output("stream", text="0.21 on the data\nof 18\n")],
    )
    return new_notebook(cells=[new_markdown_cell(sentence), tie])


def test_faithful_prose_has_no_drift():
    sentence = "In 1970, 95% of 18 put 0.21 on\nthe data."
    assert list(notebooks.drift(example(sentence))) == []


@pytest.mark.parametrize(
    "sentence",
    [
        "95% of 18 put 0.22 on the data.",
        "95% of 18 put 10.21 on the data.",
        "95% of 18 put −0.21 on the data.",
        "95% of 19 put 0.21 on the data.",
        "95% of 18.5 put 0.21 on the data.",
        "90% of 18 put 0.21 on the data.",
        "95% of 18 put 0.21 on the data, and 0.79 on the mean.",
    ],
)
def test_a_changed_number_is_drift(sentence):
    assert list(notebooks.drift(example(sentence)))
