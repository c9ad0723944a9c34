"""Run finished labs, and collect what their checks said."""

import json
import os
import re
import signal
import subprocess
import sys
from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Event
from time import monotonic
from typing import Any

from shrinkage_lessons.classroom import RECORD
from shrinkage_lessons.classroom._course import titles
from shrinkage_lessons.classroom._hand_ins import HandIn, closing_answer

Entry = dict[str, Any]  # a line of the record: a cell's start, its error, or a check


def mark_all(hand_ins: list[HandIn], timeout: float, jobs: int) -> "Generator[HandIn]":
    """Run ``jobs`` notebooks at a time, and give their marks in the order asked for."""
    stop, pool = Event(), ThreadPoolExecutor(jobs)
    try:
        yield from pool.map(lambda one: _mark(one, timeout, stop), hand_ins)
    finally:
        stop.set()  # Ctrl-C reaches neither the threads nor the notebooks
        pool.shutdown(cancel_futures=True)


def _mark(one: HandIn, timeout: float, stop: Event) -> HandIn:
    if not (one.lab and one.cells):
        return one
    code = [text for kind, text in one.cells if kind == "code"]
    entries, timed_out = _run(code, timeout, stop)
    one.tasks = dict.fromkeys(titles(one.lab), "not run")
    for entry in entries:
        if entry.get("lab") == one.lab:
            one.tasks[entry["task"]] = entry["status"]
            one.hints[entry["task"]] = entry["hint"]
    lost = [task for task, status in one.tasks.items() if status != "right"]
    one.notes += _errors(code, {e["cell"]: e for e in entries if "error" in e}, lost)
    last = max((entry.get("cell", -1) for entry in entries), default=-1)
    if last < len(code):
        end = f"stopped after {timeout:g} s" if timed_out else "Python crashed"
        where = f" in code cell {last + 1} ({_opening(code[last])})"
        one.notes.append(end + where * (last >= 0))
    one.answer = closing_answer(one.lab, one.cells)
    return one


def _errors(code: list[str], errors: dict[int, Entry], lost: list[int]) -> list[str]:
    """Name each error that cost a task or, if none did, the first."""

    def cause(cell: int, names: list[str]) -> int | None:
        """The failed cell that should have set a name, traced back to its own cause."""
        if cell in errors:
            names = [errors[cell]["missing"]] if errors[cell]["missing"] else []
        for name in names:
            sets = rf"^[\w ,]*\b{name}\b[\w ,]*=|\b(def|for|import|as) {name}\b"
            setters = [k for k in range(cell) if re.search(sets, code[k], re.M)]
            if setters and setters[-1] in errors:
                return cause(setters[-1], [])
        return cell if cell in errors else None

    costs: dict[int, set[int]] = {}
    for cell, text in enumerate(code):
        for task, passed in re.findall(r"\.check\((\d+),(.*?)\)", text, re.S):
            found = cause(cell, re.findall(r"= *(\w+)", passed))
            if int(task) in lost and found is not None:
                costs.setdefault(found, set()).add(int(task))
    notes = []
    for cell in sorted(costs) or list(errors)[:1]:
        tasks = ", ".join(map(str, sorted(costs.get(cell, ()))))
        cost = f", and cost task{'s' * (',' in tasks)} {tasks}" if tasks else ""
        error = errors[cell]["error"][:160]
        notes.append(f"code cell {cell + 1}: {error} ({_opening(code[cell])}{cost})")
    return notes


def _opening(cell: str) -> str:
    """Nobody can count cells, so give a line to search for."""
    lines = re.findall(r"(?m)^ *([^#\s].{0,49})", cell) or [""]
    return f"it begins `{lines[0].strip()}`"


def _run(code: list[str], timeout: float, stop: Event) -> tuple[list[Entry], bool]:
    """What a process of its own recorded, and whether it ran out of time."""
    with TemporaryDirectory(ignore_cleanup_errors=True) as name:
        cells, record, desk = (Path(name, part) for part in ("code", "record", "desk"))
        cells.write_text(json.dumps(code), "utf-8")
        record.touch()
        desk.mkdir()
        settings = {
            RECORD: str(record),
            "IPYTHONDIR": name,
            "MPLBACKEND": "agg",
            "OMP_NUM_THREADS": "1",  # the other cores have notebooks of their own
            "PYTHONUTF8": "1",
            "SHRINKAGE_LESSONS_OFFLINE": "1",
        }
        with subprocess.Popen(
            [sys.executable, "-m", f"{__package__}._runner", str(cells)],
            cwd=desk,
            env=os.environ | settings,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        ) as process:
            end = monotonic() + timeout
            while process.poll() is None and monotonic() < end and not stop.wait(0.05):
                pass
            timed_out = process.poll() is None
            if sys.platform != "win32":  # end any process that it started, too
                with suppress(ProcessLookupError, PermissionError):
                    os.killpg(process.pid, signal.SIGKILL)
            process.kill()
        *lines, _ = record.read_text("utf-8").split("\n")  # the last may be cut short
        return list(map(json.loads, lines)), timed_out
