"""The process in which ``shrinkage-lessons check`` runs one notebook's cells."""

import json
import sys
from pathlib import Path

from IPython.core.interactiveshell import InteractiveShell
from traitlets.config import Config

from shrinkage_lessons.classroom import record


class _Shell(InteractiveShell):
    def enable_gui(self, gui: str | None = None) -> None:
        """Accept ``%matplotlib inline``, although nobody sees the figures."""


def main(path: str) -> None:
    shell = _Shell.instance(config=Config(HistoryManager={"enabled": False}))
    cells = json.loads(Path(path).read_bytes())
    for position, cell in enumerate(cells):
        record(cell=position)
        result = shell.run_cell(cell, store_history=True)
        if error := result.error_before_exec or result.error_in_exec:
            missing = error.name if isinstance(error, NameError) else None
            said = f"{type(error).__name__}: {error}"
            record(cell=position, error=said, missing=missing)
    record(cell=len(cells))


if __name__ == "__main__":
    main(sys.argv[1])
