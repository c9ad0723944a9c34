"""Students' labs and teachers' marks, as earlier releases stored them.

``format1`` is from commit 2ce06ad and ``format2`` from 727d312. Each ``labN.json`` is
that release's blank lab, solved, less the prose before its closing question. One has a
picture as the browser then saved it. ``scores.csv`` and ``gradebook.csv`` are what that
release's ``check`` made of them, and ``answers.json`` has the size of each answer in
its keys. Never regenerate any of them to make a test pass.
"""

import csv
import io
import json
import re
import shutil
from contextlib import redirect_stdout
from functools import cache
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pytest

import shrinkage_lessons as sl
from shrinkage_lessons.classroom import Lab
from shrinkage_lessons.classroom._command import main
from shrinkage_lessons.classroom._course import answers, key, titles
from shrinkage_lessons.classroom._hand_ins import closing_answer, read_cells
from tests.released.slips import SLIPS

HERE = Path(__file__).parent
STORED = [(p.parent.name, int(p.stem[3:])) for p in sorted(HERE.glob("*/lab?.json"))]
# Some labs meet the package's cautions on purpose.
pytestmark = pytest.mark.filterwarnings("ignore::shrinkage_lessons.ShrinkageWarning")


def rows(path):
    return list(csv.DictReader(io.StringIO(Path(path).read_text("utf-8-sig"))))


def cells(version, lab):
    return read_cells((HERE / version / f"lab{lab}.json").read_bytes())


@cache
def run(version, lab):
    """A lab's code, its variables before each cell, and all that it printed."""
    code = [text for kind, text in cells(version, lab) if kind == "code"]
    variables, before = {"display": print}, []
    with redirect_stdout(io.StringIO()) as printed:
        for cell in code:
            before.append(dict(variables))
            # No check depends on lab 8's long simulation, so a short one will do.
            short = cell.replace("for _ in range(150)", "for _ in range(3)")
            exec(short.replace("sl.setup_notebook()", ""), variables)
            plt.close("all")
    return code, before, printed.getvalue()


@pytest.mark.filterwarnings("ignore:.*non-interactive")
@pytest.mark.parametrize(("version", "lab"), STORED)
def test_a_finished_lab_runs_and_scores_as_it_did(version, lab):
    then = [r for r in rows(HERE / version / "scores.csv") if r["lab"] == str(lab)]
    now = re.findall(r"^Task (\d): (.*?)\.", run(version, lab)[2], re.M)
    assert now == [(row["task"], row["status"]) for row in then]
    assert list(titles(lab).values()) == [row["title"] for row in then]
    assert closing_answer(lab, cells(version, lab)) == "Shrink them, and say so."


@pytest.mark.parametrize("lab", range(1, 10))
def test_an_answer_worked_by_hand_is_still_right(lab):
    """A key and a solution that both call the package could drift together."""
    sizes = json.loads((HERE / "format2/answers.json").read_bytes())[f"lab {lab}"]
    older = getattr(key(lab), "RELEASED", {})
    for place, then in sizes.items():
        task, name = int(place[0]), place[2:]
        answer = answers(older.get(task, [key(lab).TASKS[task - 1]])[-1])[name]
        if isinstance(answer.right, set):
            assert len(answer.right) == then, place
        else:
            now = np.sqrt(np.nanmean(np.square(np.asarray(answer.right, float))))
            assert now == pytest.approx(then, answer.rtol, answer.atol), place


@pytest.mark.parametrize(
    ("lab", "task", "right", "slip", "said"), SLIPS, ids=lambda v: str(v)[:16]
)
def test_a_slip_is_judged_as_it_was(lab, task, right, slip, said, capsys):
    code, before, _ = run("format2", lab)
    [end] = [k for k, cell in enumerate(code) if cell.startswith(f"lab.check({task},")]
    start = max(k for k in range(end) if right in code[k] and ".solved(" not in code[k])
    variables = before[start] | {"lab": Lab(lab)}
    earlier = [cell for cell in code[:start] if cell.startswith("lab.check")]
    for cell in [
        *earlier,
        code[start].replace(right, slip),
        *code[start + 1 : end + 1],
    ]:
        if ".solved(" not in cell:
            exec(cell, variables)
    verdict = " ".join(capsys.readouterr().out.rpartition(f"Task {task}: ")[2].split())
    assert verdict == said if said == "right." else said in verdict


@pytest.mark.filterwarnings("ignore:.*Notebook")
def test_the_command_gives_the_csv_and_gradebook_that_it_did(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    for student in ("Ann", "Bø"):
        Path("in", student).mkdir(parents=True)
    from_browser = shutil.copy(HERE / "format2/lab1.json", "in/Ann/lab1.ipynb")
    with pytest.raises(nbformat.ValidationError, match="137"):
        nbformat.validate(json.loads(Path(from_browser).read_bytes()))
    older = (HERE / "format1/lab1.json").read_text("utf-8")
    slip = older.replace("sigma / np.sqrt(n)", "sigma / n")
    Path("in/Bø/lab1.ipynb").write_text(slip, "utf-8")
    Path("in/=Cy.ipynb").write_text("{")

    assert main(["check", "in", "--csv", "--report", "marks", "--timeout=600"]) == 1
    printed = capsys.readouterr().out.replace("\\", "/").replace("in/Ann/", "")
    for version in ("format1", "format2"):
        then = (HERE / version / "scores.csv").read_text("utf-8").splitlines()[:9]
        assert then[0] == printed.splitlines()[0] and "\n".join(then[1:]) in printed
    pairs = zip(
        rows("marks/gradebook.csv"), rows(HERE / "format2/gradebook.csv"), strict=True
    )
    for now, then in pairs:
        assert {name: now[name].replace("\\", "/") for name in then} == then


def test_a_gradebook_opens_whole():
    table = sl.read_table(HERE / "format2/gradebook.csv")
    assert list(table) == list(rows(HERE / "format2/gradebook.csv")[0])
    assert table["notebook"].str[:5].tolist() == ["in/=C", "in/An", "in/Bø"]
    assert table["score"].fillna(-1).tolist() == [-1, 8, 5]
    assert "damaged" in table["note"].iloc[0]
