"""What every lab promises: solutions pass, blanks do not, and no answer leaks."""

import ast
import json
import re

import nbformat
import pytest

import shrinkage_lessons as sl
from shrinkage_lessons.classroom import Lab, _course
from tools.handout.student import shown_cells, source
from tools.notebooks import BOOK

SOURCES = {int(path.name[3]): path for path in sorted(BOOK.glob("labs/lab*.ipynb"))}
# Some labs meet the package's cautions on purpose.
pytestmark = pytest.mark.filterwarnings("ignore::shrinkage_lessons.ShrinkageWarning")
each_lab = pytest.mark.parametrize("number", SOURCES, ids="lab{}".format)


def read(number):
    return json.loads(SOURCES[number].read_text("utf-8"))


@pytest.fixture(scope="module")
def blank():
    edition = _course.pages()
    return {k: json.loads(edition[f"labs/{p.name}"]) for k, p in SOURCES.items()}


def texts(notebook, kind):
    return [source(c) for c in shown_cells(notebook) if c["cell_type"] == kind]


def is_solution(cell):
    return "solution" in cell["metadata"].get("tags", [])


@pytest.fixture
def run(monkeypatch, capsys):
    """Run code cells in this process, and return what they print."""
    monkeypatch.setattr(sl, "setup_notebook", lambda: None)

    def run_cells(cells):
        variables = {"display": print}
        for cell in cells:  # nbval runs lab 8's simulation at its full length
            exec(cell.replace("for _ in range(150)", "for _ in range(3)"), variables)
        return capsys.readouterr().out

    return run_cells


def test_every_lab_has_a_key_and_is_listed():
    assert list(SOURCES) == _course.LABS != []
    index = (BOOK / "labs/index.md").read_text("utf-8")
    assert [path.name for path in SOURCES.values() if path.name not in index] == []


@each_lab
def test_shape(number):
    lab = read(number)
    prose = "\n".join(texts(lab, "markdown"))
    headings = re.findall(r"^## Task (\d): (.+) \(\d+ min\)$", prose, re.M)
    assert [(int(k), title) for k, title in headings] == [
        *_course.titles(number).items()
    ]
    assert "\n## Your judgement (" in prose
    assert texts(lab, "code")[-1] == "lab.progress()"
    assert "norway_crime(" not in json.dumps(lab)


@each_lab
def test_solutions_pass(number):
    """These are stored outputs, which nbval proves to be what the code gives."""
    cells = read(number)["cells"]
    checks = [cells[i + 1] for i, cell in enumerate(cells) if is_solution(cell)]
    said = ["".join(check["outputs"][0]["text"]) for check in checks]
    assert said == [f"Task {task}: right.\n" for task in _course.titles(number)]


@each_lab
def test_students_copy_runs_unsolved_and_says_what_is_left(number, run, blank):
    printed = run(texts(blank[number], "code"))
    for task, title in _course.titles(number).items():
        assert f"Task {task}: to do." in printed
        assert f"Still to do: task {task}, {title}" in printed
    assert f"Lab {number}: 0 of" in printed


@each_lab
def test_students_copy_holds_no_solution(number, blank):
    lab = read(number)
    copy = blank[number]
    nbformat.validate(copy)
    assert not any(cell.get("outputs") for cell in copy["cells"])
    code, prose = ("\n".join(texts(copy, kind)) for kind in ("code", "markdown"))
    assert not re.search("# Solution|Quoted in the text|_key", code)
    for solution in map(source, filter(is_solution, lab["cells"])):
        assert solution.partition("# Solution\n")[2].strip() not in code
    titles = re.findall("<summary><b>(.*)</b>", prose)
    assert all(title.startswith(("Hint", "Caption", "In Colab")) for title in titles)
    assert not re.search(
        r"A model answer|What you should find|\{solution|\{cite", prose
    )
    for cell in texts(copy, "code"):
        ast.parse(cell)


@each_lab
def test_the_sites_page_says_that_it_is_solved_and_the_students_does_not(number, blank):
    assert "This page is the worked lab" in texts(read(number), "markdown")[0]
    assert "worked lab" not in json.dumps(blank[number])


@each_lab
def test_a_cell_that_waits_for_answers_takes_them_from_the_lab(number):
    """The student's own variables may have passed in any container and any order."""
    answers = [_course.answers(task) for task in _course.key(number).TASKS]
    task_of = {
        n: k for k, task in enumerate(answers, 1) for n in task if not task[n].calls
    }
    for cell in texts(read(number), "code"):
        if gate := re.search(r"lab\.solved\((.*)\)", cell):
            names = {n.id for n in ast.walk(ast.parse(cell)) if isinstance(n, ast.Name)}
            assert not names & set(task_of), cell
            needed = {str(task_of[name]) for name in re.findall(r"done\.(\w+)", cell)}
            assert needed <= set(gate[1].split(", ")), cell


def test_a_lab_that_names_a_method_refuses_the_plain_calls_result(capsys):
    lab = Lab(9)
    table = lab.data("parishes")
    table["expected"] = table[["young", "middle", "old"]] @ lab.data("national")
    fit = sl.poisson_gamma("cases ~ 1", table, exposure="expected", method="bayes")
    lab.check(3, relative_risk=fit.table["estimate"])
    assert 'method="ml"' in capsys.readouterr().out and not lab.solved(3)


def test_half_an_answer_is_not_a_pass(capsys):
    lab = Lab(1)
    lab.check(4, after=_course.key(1).TASKS[3]()["after"].right, before=...)
    assert not lab.solved(4)
    assert "`after` is right.\n  `before` is still to do." in capsys.readouterr().out


def test_changing_a_labs_data_does_not_change_its_key():
    reviews = Lab(1).data("reviews")
    reviews.loc[:, "stars"] = 0
    assert Lab(1).data("reviews")["stars"].min() == 1


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda: Lab(99), "no lab 99"),
        (lambda: Lab(1).data("menus"), "reviews"),
        (lambda: Lab(1).check(0), "tasks 1 to 8"),
        (lambda: Lab(1).check(4, after=1), "after=after, before=before"),
    ],
)
def test_misuse_says_what_was_expected(misuse, message):
    with pytest.raises(ValueError, match=message):
        misuse()
