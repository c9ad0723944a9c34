"""The ``shrinkage-lessons`` command."""

import argparse
import csv
import io
import math
import shlex
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from pathlib import Path

from shrinkage_lessons import __version__
from shrinkage_lessons._core import library
from shrinkage_lessons._core.files import write_whole
from shrinkage_lessons._core.inputs import as_literal
from shrinkage_lessons.classroom._course import LABS, pages, titles
from shrinkage_lessons.classroom._hand_ins import HandIn, collect
from shrinkage_lessons.classroom._marking import mark_all
from shrinkage_lessons.classroom._reports import one_line, write_report

_START = """Write the student's edition into DIR: a notebook to start from, the
chapters, blank labs, the template and reference pages. No file there is changed."""

_CHECK = """Run finished labs, and score each task by whether its check passes. Stored
outputs are ignored. This EXECUTES the notebooks' code with your permissions, and is not
a sandbox: run other people's work in a container or under a spare account. The answers
are public, and code can report a false result, so read any work whose mark matters.
The exit status is 1 if any row has a note, and otherwise 0, whatever the scores."""

_SIGNS = {"right": "1", "wrong": "0", "blank": "-", "not run": "?"}


def main(argv: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A student's name need not fit the terminal's encoding.
        sys.stdout.reconfigure(errors="backslashreplace", line_buffering=True)
    try:
        return _start(options.folder) if options.command == "start" else _check(options)
    except (OSError, ImportError) as error:
        print(f"shrinkage-lessons: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130


def _parser() -> argparse.ArgumentParser:
    name, purpose = "shrinkage-lessons", "Hand out the course, and score its labs."
    parser = argparse.ArgumentParser(name, description=purpose)
    parser.add_argument("--version", action="version", version=f"{name} {__version__}")
    command = parser.add_subparsers(dest="command", required=True).add_parser
    start = command("start", help="write the course into a folder", description=_START)
    start.add_argument("folder", metavar="DIR", type=_path, help="made if missing")
    add = command("check", help="run and score labs", description=_CHECK).add_argument
    add("notebooks", metavar="NOTEBOOK", type=_path, nargs="+", help="or a folder")
    add("--lab", metavar="N", type=int, choices=LABS, help="score only the lab set")
    add("--csv", action="store_true", help="print CSV, a row a task")
    add("--report", metavar="DIR", type=_path, help="put a gradebook and feedback here")
    add("--jobs", metavar="N", type=_positive(int), help="at once (default: up to 4)")
    add("--timeout", type=_positive(float), default=120, help="seconds (default: 120)")
    return parser


def _path(text: str) -> Path:
    return Path(text).expanduser()


def _positive(kind: type) -> Callable[[str], float]:
    def read(text: str) -> float:
        with suppress(ValueError):
            if 0 < kind(text) < math.inf:
                return kind(text)
        number = "whole number" if kind is int else "number"
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive {number}")

    return read


def _start(folder: Path) -> int:
    written, kept = 0, []
    for name, text in pages().items():
        path, content = folder / name, text.encode("utf-8")
        path.parent.mkdir(parents=True, exist_ok=True)
        if not (path.exists() or path.is_symlink()):
            write_whole(path, content, overwrite=False)
            written += 1
        elif not path.is_file() or path.read_bytes() != content:
            kept.append(f"  Kept your {name}")
    same = len(pages()) - written - len(kept)
    print(f"{folder}: {written} written, {same} already up to date, {len(kept)} kept.")
    if kept:
        print(*kept, "For a fresh copy, rename yours and run this again.", sep="\n")
    try:
        for module in ("jupyterlab", "matplotlib"):
            library(module, "Running the notebooks")
    except ImportError as advice:
        print(advice, file=sys.stderr)
    # Naming this Python in full makes it work in an environment never activated.
    first = folder.absolute() / "start_here.ipynb"
    words = [sys.executable, "-m", "jupyterlab", str(first)]
    line = (subprocess.list2cmdline if sys.platform == "win32" else shlex.join)(words)
    sign = " (in PowerShell, type & first)" if line.startswith('"') else ""
    print(f"To begin, and each time you come back, run this{sign}:\n  {line}")
    return 0


def _check(options: argparse.Namespace) -> int:
    from joblib import cpu_count

    for module in ("IPython", "jinja2", "matplotlib"):
        library(module, "Checking labs")
    hand_ins, report = collect(options.notebooks, options.lab), options.report
    if report:
        report.mkdir(parents=True, exist_ok=True)
        if any(report.iterdir()):  # it may hold hand-ins, or marks typed in by hand
            raise FileExistsError(f"{report} is not empty. Give --report a new folder.")
    jobs = options.jobs or min(cpu_count(), 4)
    with closing(mark_all(hand_ins, options.timeout, jobs)) as marked:
        if options.csv:
            _print_csv(marked)
        else:
            _print_table(marked, max(len(str(one.notebook)) for one in hand_ins))
    if report:
        write_report(report, hand_ins)
        sys.stderr.write(f"{report}: wrote gradebook.csv, answers.html, feedback.\n")
    return int(any(one.notes for one in hand_ins))


def _print_table(marked: Iterator[HandIn], width: int) -> None:
    row = f"{{:{max(width, 8)}}}  {{:>3}}  {{:15}}  {{:>5}}  {{}}".format
    print(row("notebook", "lab", "tasks", "score", "note"))
    for one in marked:
        signs = " ".join(_SIGNS[status] for status in one.tasks.values())
        score = f"{one.score}/{len(one.tasks)}" if one.tasks else ""
        line = row(str(one.notebook), one.lab or "", signs, score, one.note)
        print(one_line(line).rstrip())
    print("\nTasks, in order: 1 right, 0 wrong, - blank, ? not run.")


def _print_csv(marked: Iterator[HandIn]) -> None:
    write = csv.writer(sys.stdout, lineterminator="\n").writerow
    write(["notebook", "lab", "task", "title", "status", "score", "note"])
    for one in marked:
        tasks: list[tuple[object, ...]] = [
            (task, titles(one.lab)[task], status, int(status == "right"))
            for task, status in one.tasks.items()
        ]
        for task in tasks or [("", "", "", "")]:
            values = one.notebook, one.lab or "", *task, one.note
            write([as_literal(one_line(value)) for value in values])
