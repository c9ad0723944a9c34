"""``Lab``, through which a lab notebook gets its data and checks its answers."""

import json
import os
from copy import deepcopy
from textwrap import fill
from types import SimpleNamespace
from typing import Any

from shrinkage_lessons.classroom import _course
from shrinkage_lessons.classroom._answers import Answer, Status, Verdicts

__all__ = ["Lab"]

# `shrinkage-lessons check` names a file here, and every check adds a line to it.
RECORD = "SHRINKAGE_LESSONS_RECORD"


def record(**entry: object) -> None:
    if path := os.environ.get(RECORD):
        with open(path, "a", encoding="utf-8") as file:
            print(json.dumps(entry), file=file)


class Lab:
    """One of the book's labs: its data, and a check for each of its tasks.

    ``number`` counts from 1. A wrong or missing answer prints a message and raises
    nothing, so an unfinished lab runs from top to bottom.
    """

    def __init__(self, number: int) -> None:
        self._key = _course.key(number)
        self._number = number
        self._titles = _course.titles(number)
        self._status: dict[int, Status] = dict.fromkeys(self._titles, "blank")
        self._verdicts: Verdicts = {}

    def __repr__(self) -> str:
        return f"Lab({self._number})"

    def data(self, name: str) -> Any:
        """A fresh copy of one of the tables that this lab supplies."""
        tables = self._key.data() if hasattr(self._key, "data") else {}
        if name not in tables:
            raise ValueError(f"{self} has no {name!r}. It has {sorted(tables)}.")
        return tables[name].copy()

    def check(self, task: int, /, **answers: Any) -> None:
        """Say whether a task's answers are right, with a hint if they are not."""
        self._require(task)
        # A key's RELEASED holds the forms that a task has in students' older copies.
        older = getattr(self._key, "RELEASED", {}).get(task, [])
        forms = [_course.answers(form) for form in [self._key.TASKS[task - 1], *older]]
        tries = [self._judge(answers, f) for f in forms if set(f) == set(answers)]
        if not tries:
            call = ", ".join(f"{name}={name}" for name in forms[0])
            raise ValueError(f"This check should read lab.check({task}, {call}).")
        verdicts = max(tries, key=lambda t: sum(t[k].status == "right" for k in t))
        self._verdicts |= verdicts
        found = {verdict.status for verdict in verdicts.values()}
        status = self._status[task] = found.pop() if len(found) == 1 else "wrong"
        lines = [f"`{name}` {v.hint or 'is right.'}" for name, v in verdicts.items()]
        hint = "\n".join(lines) if status == "wrong" else ""
        record(lab=int(self._number), task=int(task), status=status, hint=hint)
        if status == "right":
            print(f"Task {task}: right.")
        elif status == "blank":
            names = ", ".join(f"`{name}`" for name in verdicts)
            print(f"Task {task}: to do. Fill in {names}, then run this check again.")
        else:
            print(f"Task {task}: not yet.")
            for line in lines:
                print(fill(line, 84, initial_indent="  ", subsequent_indent="    "))

    def solved(self, *tasks: int) -> bool:
        """Whether these tasks have passed their checks. If not, say which have not."""
        for task in tasks:
            self._require(task)
        waiting = [f"task {task}" for task in tasks if self._status[task] != "right"]
        if waiting:
            print(f"Run this cell again when you have solved {' and '.join(waiting)}.")
        return not waiting

    def answers(self) -> SimpleNamespace:
        """The answers that have passed, by name, in the form that the figures need.

        A check accepts any container and any order. Here each has the key's labels.
        """
        passed = {k: v.value for k, v in self._verdicts.items() if v.status == "right"}
        return SimpleNamespace(**deepcopy(passed))

    def progress(self) -> None:
        """Count the tasks that are right, and list the rest."""
        left = [task for task, status in self._status.items() if status != "right"]
        total = len(self._titles)
        print(f"Lab {self._number}: {total - len(left)} of {total} tasks are right.")
        for task in left:
            print(f"  Still to do: task {task}, {self._titles[task]}")

    def _judge(self, given: dict[str, Any], key: dict[str, Answer]) -> Verdicts:
        verdicts: Verdicts = {}
        for name, answer in key.items():
            verdicts[name] = answer.judge(given[name], self._verdicts | verdicts)
        return verdicts

    def _require(self, task: int) -> None:
        last = len(self._titles)
        if task not in self._titles:
            raise ValueError(f"{self} has tasks 1 to {last}, not {task!r}.")
