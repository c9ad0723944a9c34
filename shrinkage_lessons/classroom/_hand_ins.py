"""Read what each student handed in: which lab it is, and their closing answer."""

import ast
import json
import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from glob import glob
from pathlib import Path

from shrinkage_lessons.classroom._course import LABS, pages

_NOTEBOOK = re.compile(r"\.ipynb(\.txt|\.json)?$", re.I)  # a browser may add to a name
_ENDING = re.compile(r"(\.ipynb)?\.\w+$", re.I)
# Hidden files, what a computer or a learning platform adds to a folder, and tables.
_CLUTTER = re.compile(
    r"^(\.|__|index\.|readme|thumbs\.db|desktop\.ini)|\.(csv|tsv|xlsx)$", re.I
)
_OPENS_LAB = re.compile(r"^[^#\n]*\bLab\(\s*(?:number\s*=\s*)?([0-9]{1,3})\s*\)", re.M)
_HEADING = "## Your judgement"
_LOOKS_LIKE_CODE = re.compile(r"[=_\[\]{}]|\w\(|[a-z]{2}\.[a-z]")

Cell = tuple[str, str]  # its kind and its text


@dataclass
class HandIn:
    """One row of the gradebook. Marking fills in the tasks of those that have cells."""

    student: str
    notebook: Path
    lab: int | None = None
    cells: list[Cell] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    tasks: dict[int, str] = field(default_factory=dict)
    hints: dict[int, str] = field(default_factory=dict)
    answer: str | None = None  # to the closing question; None if that is not there

    @property
    def score(self) -> int:
        return list(self.tasks.values()).count("right")

    @property
    def note(self) -> str:
        return "; ".join(self.notes)


def collect(paths: Sequence[Path], lab_set: int | None) -> list[HandIn]:
    """At least one row for every student, whatever they handed in."""
    entries = [entry for path in paths for entry in _students(path)]
    hand_ins = [
        _read(name if os.path.isdir(entry) else _ENDING.sub("", name), notebook)
        for name, entry in zip(short_names(entries), entries, strict=True)
        for notebook in _notebooks(entry)
    ]
    done = {(one.student, one.lab) for one in hand_ins if one.lab}
    half = len({student for student, _ in done}) / 2
    usual = sorted(k for k, n in Counter(k for _, k in done).items() if n > half)
    for one in hand_ins:
        if one.lab and lab_set and one.lab != lab_set:
            one.notes.append(f"is lab {one.lab}, but lab {lab_set} was set")
            one.cells = []
        elif one.lab and not lab_set and usual and one.lab not in usual:
            one.notes.append(f"is lab {one.lab}, but most students did lab {usual[0]}")
    return hand_ins


def short_names(paths: Sequence[Path]) -> list[str]:
    """Each path, less the folders that they all share."""
    parts = [Path(os.path.abspath(path)).parts for path in paths]
    while len({each[0] for each in parts}) == 1 and min(map(len, parts)) > 1:
        parts = [each[1:] for each in parts]
    return ["/".join(each) for each in parts]


def read_cells(text: str | bytes) -> list[Cell]:
    return [(c["cell_type"], "".join(c["source"])) for c in json.loads(text)["cells"]]


def _inside(folder: Path) -> list[Path]:
    """What a folder holds, less clutter. A file holds nothing."""
    found = sorted(folder.glob("*"))
    return [p for p in found if not _CLUTTER.search(p.name) or _is_notebook(p.name)]


def _is_notebook(name: str) -> bool:
    return bool(_NOTEBOOK.search(name)) and not name.startswith(".")


def _students(path: Path) -> list[Path]:
    """Each file or folder in a folder is one student's. So is any other name."""
    # Windows shells leave wildcards to the program.
    if not os.path.lexists(path) and (names := sorted(glob(str(path)))):
        return [entry for name in names for entry in _students(Path(name))]
    entries = _inside(path)
    if len(entries) == 1:  # perhaps a folder that unzipping put round the class
        within = _inside(entries[0])
        if sum(os.path.isdir(p) or _is_notebook(p.name) for p in within) > 1:
            return within
    return entries or [path]


def _notebooks(entry: Path) -> list[Path]:
    found = []
    for folder, inside, files in os.walk(entry):
        inside[:] = [name for name in inside if not name.startswith(".")]  # checkpoints
        found += [Path(folder, name) for name in files if _is_notebook(name)]
    return sorted(found) or [entry]


def _read(student: str, path: Path) -> HandIn:
    if os.path.isdir(path) and os.access(path, os.R_OK):
        holds = ", ".join(sorted(os.listdir(path))[:5]) or "nothing"
        note = f"is a folder with no notebook in it: it holds {holds}"
        return HandIn(student, path, notes=[note])
    try:
        cells = read_cells(path.read_bytes())
    except OSError as error:
        return HandIn(student, path, notes=[f"cannot be read: {error.strerror}"])
    except (ValueError, KeyError, TypeError, RecursionError):
        return HandIn(student, path, notes=["is not a Jupyter notebook, or is damaged"])
    code = "\n".join(text for kind, text in cells if kind == "code")
    labs = set(map(int, _OPENS_LAB.findall(code)))
    if len(labs) != 1 or not labs <= set(LABS):
        note = "is not a lab: it should open one, as in `lab = Lab(1)`"
        return HandIn(student, path, notes=[note])
    return HandIn(student, path, labs.pop(), cells)


def closing_answer(lab: int, cells: list[Cell]) -> str | None:
    """The words that the student added. None if the question is gone too."""
    [blank] = (t for name, t in pages().items() if name.startswith(f"labs/lab{lab}_"))
    given = "\n".join(text for kind, text in read_cells(blank) if kind != "code")
    asked = [k for k, (_, text) in enumerate(cells) if _HEADING in text]
    checks = [k + 1 for k, (_, text) in enumerate(cells) if "lab.check(" in text]
    start = asked[0] if asked else max(checks, default=len(cells))
    parts = (_prose(text) if kind == "code" else text for kind, text in cells[start:])
    text = "\n\n".join(parts)
    if asked:
        text, given = (t[max(t.find(_HEADING), 0) :] for t in (text, given))
    sentences = re.split(r"(?<=[.?!]) |\n", given)
    for sentence in sorted([*sentences, "Write your answer here."], key=len)[::-1]:
        text = text.replace(sentence, "", 1)
    text = re.sub(r"\s*\n\s*\n\s*", "\n\n", text).strip()
    return text or ("" if asked else None)


def _prose(code: str) -> str:
    """Words typed into a code cell: as they are, as comments, or as a string."""
    code = re.sub(r"(?m)^([%!].*|lab\.progress\(\))", "", code)
    try:
        nodes = list(ast.walk(ast.parse(code)))
    except (SyntaxError, ValueError, RecursionError):
        nodes, passages = [], [code]
    else:
        values = [node.value for node in nodes if isinstance(node, ast.Constant)]
        passages = ["\n".join(re.findall(r"(?m)^ *#+ *(.*)", code))]
        passages += [value for value in values if isinstance(value, str)]
    # Working code has comments and labels of its own, but they are short.
    works = any(isinstance(node, ast.Call | ast.Subscript) for node in nodes)
    return "\n\n".join(
        passage
        for passage in passages
        if len(words := passage.split()) >= (12 if works else 3)
        and sum(bool(_LOOKS_LIKE_CODE.search(word)) for word in words) < len(words) / 8
    )
