"""``shrinkage-lessons check`` on a class's folder, and the report that it writes."""

import csv
import os
import re
import signal
import subprocess
import sys
import time
from html.parser import HTMLParser
from pathlib import Path

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from shrinkage_lessons.classroom import RECORD
from shrinkage_lessons.classroom._command import main
from shrinkage_lessons.classroom._course import LABS, pages
from shrinkage_lessons.classroom._hand_ins import (
    HandIn,
    closing_answer,
    collect,
    read_cells,
)
from shrinkage_lessons.classroom._reports import write_report
from tools.notebooks import BOOK

OPEN = "from shrinkage_lessons.classroom import Lab\nlab = Lab({})"
RIGHT = "lab.check(5, rating=lambda y, n, k, c: (n * y + k * c) / (n + k))"
WRONG = "lab.check(3, expected_perfect=[1, 2])"
QUESTION = "## Your judgement (15 min)"
BLANK = "*Write your answer here.*"
MARKUP = "</title></blockquote><script>x</script><img src=x> & τ < 1"


def hand_in(name, *code, answer=BLANK, lab=1):
    cells = [new_code_cell(text) for text in (OPEN.format(lab), *code)]
    cells += [new_markdown_cell(QUESTION), new_markdown_cell(answer)]
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    nbformat.write(new_notebook(cells=cells), name)


def gradebook(folder):
    with open(Path(folder, "gradebook.csv"), encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(Path(path).read_text("utf-8"))

    def handle_starttag(self, tag, _):
        self.tags.append(tag)

    def handle_data(self, data):
        self.text += data


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_class_gets_a_gradebook_its_answers_and_feedback(capsys):
    hand_in("in/Ann/lab.ipynb", RIGHT, WRONG, "1 / 0", answer="Add phantom reviews.")
    hand_in("in/Ann/.ipynb_checkpoints/lab-checkpoint.ipynb")
    hand_in("in/Bo/lab.IPYNB", lab=3)
    Path("in/Bo/._lab.ipynb").write_text("from a Mac")
    Path("in/Bo/notes.txt").write_text("not a notebook")
    Path("in/Cy.ipynb").write_text("{")
    Path("late").mkdir()
    assert main(["check", "in", "late", "--report", "out/marks", "--csv"]) == 1
    printed = list(csv.reader(capsys.readouterr().out.splitlines()))
    assert [len(row) for row in printed] == [7] * (1 + 8 + 7 + 2)

    ann, bo, cy, late = rows = gradebook("out/marks")
    tasks = [f"task_{task}" for task in range(1, 9)]
    totals = ["lab", "score", "out_of", "closing_words"]
    assert ["".join(row[task] for task in tasks) for row in (ann, bo, cy)] == [
        "00001000",
        "0000000",
        "",
    ]
    assert [[row[name] for name in totals] for row in (ann, bo, cy)] == [
        ["1", "1", "8", "3"],
        ["3", "0", "7", "0"],
        ["", "", "", ""],
    ]
    assert [row["student"] for row in rows] == ["in/Ann", "in/Bo", "in/Cy", "late"]
    assert "ZeroDivisionError" in ann["note"] and "no notebook" in late["note"]
    reference = (BOOK / "reference/command.md").read_text("utf-8")
    assert all(f"`{name}`" in reference for name in set(ann) - set(tasks))

    answers = Page("out/marks/answers.html")
    assert re.search(r"Lab 1: 1 of 1.*Ann.*Add phantom reviews", answers.text, re.S)
    assert re.search(r"Lab 3: 0 of 1.*Bo.*Empty.*Cy.*damaged", answers.text, re.S)
    assert answers.tags.count("mark") == 3
    feedback = [Page(Path("out/marks", row["feedback"])).text for row in rows]
    for words in ("1 of 8", "one number, not 2", "ZeroDivisionError", "Add phantom"):
        assert [words in text for text in feedback] == [True, False, False, False]
    assert "`" not in "".join(feedback) + answers.text


def test_every_student_gets_a_row_whatever_they_handed_in():
    top = Path("in/unzipped")
    for name in ("Ann/work/a.ipynb", "Bo/a.ipynb.txt", "Fay.ipynb", "__MACOSX/a.txt"):
        hand_in(top / name)
    for name in ("Cy", "Di J. Lee"):
        (top / name).mkdir()
    for name in ("Ann/notes.txt", "Cy/lab.pdf", "Ed.pdf", "index.html", "class.csv"):
        (top / name).write_bytes(b"%PDF\xff")
    for path in (Path("in"), top):
        assert [(one.student, one.lab, one.note) for one in collect([path], None)] == [
            ("Ann", 1, ""),
            ("Bo", 1, ""),
            ("Cy", None, "is a folder with no notebook in it: it holds lab.pdf"),
            ("Di J. Lee", None, "is a folder with no notebook in it: it holds nothing"),
            ("Ed", None, "is not a Jupyter notebook, or is damaged"),
            ("Fay", 1, ""),
        ]


@pytest.mark.parametrize(
    ("labs", "flagged"),
    [
        (["2", "2", "1"], ["s2"]),
        (["2", "2", "12"], ["s2"]),
        (["12", "12", "1"], []),
        (["1", "2", "3"], []),
        (["123"], []),
    ],
)
def test_a_lab_that_few_did_is_flagged(labs, flagged):
    for student, done in enumerate(labs):
        for lab in done:
            hand_in(f"in/s{student}/{lab}.ipynb", lab=lab)
    paths = [Path("in/s0")] if len(labs) == 1 else [Path("in")]
    notes = {one.student: one.note for one in collect(paths, None) if one.note}
    assert notes == dict.fromkeys(flagged, "is lab 1, but most students did lab 2")


def test_a_lab_that_was_not_set_gets_no_score():
    hand_in("in/Ann.ipynb", RIGHT)
    assert main(["check", "in", "--lab", "2", "--report", "marks"]) == 1
    [row] = gradebook("marks")
    assert (row["student"], row["lab"], row["score"]) == ("Ann", "1", "")
    assert "lab 2 was set" in row["note"] in Page(Path("marks", row["feedback"])).text


def test_a_students_text_stays_text():
    names = ["=1+1", "<b>x", "a/b", "a_b", "A_B", "..", "é" * 120, "new\nline\udcff"]
    tasks = dict.fromkeys(range(1, 9), "wrong")
    note, answer = f"=SUM(A1)\n{MARKUP}", f"{MARKUP}\ud800"
    results = [
        HandIn(name, Path(f"{name}.ipynb"), 1, [], [note], tasks, {1: MARKUP}, answer)
        for name in names
    ]
    write_report(Path("marks"), results)
    rows = gradebook("marks")
    assert not any(cell.startswith("=") for row in rows for cell in row.values())
    assert (rows[0]["student"], rows[0]["notebook"]) == ("'=1+1", "'=1+1.ipynb")
    files = [Path("marks", row["feedback"]) for row in rows]
    assert set(files) == set(Path("marks/feedback").iterdir())
    assert len({file.name.casefold() for file in files}) == len(names)
    assert all(re.fullmatch(r"\w[\w+]*\.html", file.name) for file in files)
    for file in [*files, "marks/answers.html"]:
        page = Page(file)
        assert not {"script", "img", "b"} & set(page.tags)
        assert page.text.count(MARKUP) == (3 if file in files else len(names))


@pytest.mark.parametrize("target", ["in", "in/lab.ipynb", "."])
def test_a_report_never_replaces_anything(target, capsys):
    hand_in("in/lab.ipynb")
    before = Path("in/lab.ipynb").read_bytes()
    assert main(["check", "in", "--report", target]) == 2
    said = capsys.readouterr()
    assert target in said.err and said.out == ""
    assert [p.read_bytes() for p in Path().rglob("*") if p.is_file()] == [before]


def test_a_full_disk_leaves_no_half_written_report(monkeypatch):
    def fail(_):
        raise OSError(28, "No space left")

    monkeypatch.setattr(os, "fsync", fail)
    assert main(["check", "absent.ipynb", "--report", "marks"]) == 2
    assert [path for path in Path().rglob("*") if path.is_file()] == []


def test_notebooks_run_side_by_side_and_keep_their_order(tmp_path, capsys):
    """The first cannot finish until the second has run."""
    flag = (
        f"from pathlib import Path; import time; flag = Path({str(tmp_path / 'f')!r})"
    )
    hand_in("a.ipynb", flag, "while not flag.exists(): time.sleep(0.05)", RIGHT)
    hand_in("b.ipynb", flag, "flag.touch()")
    assert main(["check", ".", "--jobs", "2"]) == 0
    _, a, b, *_ = capsys.readouterr().out.splitlines()
    assert re.fullmatch("a.ipynb.*1/8", a) and re.fullmatch("b.ipynb.*0/8", b)


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_stops_the_running_notebook_and_starts_no_other(tmp_path):
    for name in "ab":
        mark = f"import os; os.mkdir(f'{tmp_path / name}.{{os.getpid()}}.running')"
        hand_in(f"{name}.ipynb", mark, "import time; time.sleep(300)")
    code = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        f"from {main.__module__} import main; raise SystemExit(main())"
    )
    with subprocess.Popen(
        [sys.executable, "-c", code, "check", ".", "--jobs=1"]
    ) as run:
        while not list(tmp_path.glob("*.running")) and run.poll() is None:
            time.sleep(0.05)
        run.send_signal(signal.SIGINT)
        assert run.wait(60) == 130
    (started,) = tmp_path.glob("*.running")
    with pytest.raises(ProcessLookupError):
        os.kill(int(started.name.split(".")[1]), 0)


@pytest.mark.parametrize("jobs", ["0", "-1", "1.5", "many"])
def test_jobs_is_a_positive_whole_number(jobs, capsys):
    with pytest.raises(SystemExit):
        main(["check", f"--jobs={jobs}", "lab.ipynb"])
    assert "positive whole number" in capsys.readouterr().err


MINE = "Publish shrunk ratings, since 4.5 from two reviews is mostly luck. Say so too."
LEFTOVERS = [
    "shrunk.head()",
    "x = 3  # try this again",
    "# plt.plot(n, direct)\n# print(fit.table)",
    "# check the top ten\nprint('the best of the cafes', top)",
    "for name in names\n    total += table[name].sum(",
    "%matplotlib inline",
]


@pytest.mark.parametrize("lab", LABS)
def test_the_closing_answer_is_found_wherever_it_was_typed(lab):
    [text] = (t for name, t in pages().items() if name.startswith(f"labs/lab{lab}_"))
    *before, (_, question), (_, blank), last = cells = read_cells(text)
    assert closing_answer(lab, cells) == ""
    assert closing_answer(lab, cells[:2]) is None
    for code in LEFTOVERS:
        assert closing_answer(lab, [*cells, ("code", code)]) == "", code
    for ending in (
        [question, MINE, last],
        [question, MINE, ("code", LEFTOVERS[0]), last],
        [question, f"{blank} {MINE}", last],
        [f"{question} {MINE}", blank, last],
        [f"{question}{MINE}", last],
        [f"{question}\n{MINE}", blank, last],
        ["\n".join([*question.split("\n")[:-1], MINE, question.split("\n")[-1]])],
        [question, blank, last, ("raw", MINE)],
        [question, blank, ("code", MINE), last],
        [question, blank, ("code", f"# {MINE}\nlab.progress()")],
        [question, ("code", f'answer = """{MINE}"""\nprint(answer)')],
        [MINE, last],
    ):
        ending = [("markdown", c) if isinstance(c, str) else c for c in ending]
        assert closing_answer(lab, [*before, *ending]) == MINE, ending


def test_the_reference_lists_every_subcommand_flag_and_variable(capsys):
    def help_on(*words):
        with pytest.raises(SystemExit):
            main([*words, "--help"])
        return capsys.readouterr().out

    page = (BOOK / "reference/command.md").read_text("utf-8")
    commands = re.search(r"\{(.+?)\}", help_on())[1].split(",")
    assert re.findall(r"^## `(\w+)`", page, re.M) == commands
    helps = help_on() + "".join(map(help_on, commands))
    assert set(re.findall(r"--[a-z]+", page)) == set(re.findall(r"--[a-z]+", helps))
    root, variable = BOOK.parent, re.compile(r"SHRINKAGE_LESSONS_[A-Z_]+")
    files = [root / "conftest.py"]
    for folder in ("shrinkage_lessons", "tools", "tests", "benchmarks"):
        files += (root / folder).rglob("*.py")
    used = {
        name for file in files for name in variable.findall(file.read_text("utf-8"))
    }
    assert set(variable.findall(page)) == used - {RECORD}
