"""Settings shared by the unit tests, the API pages' examples and the notebooks."""

import os
import sys
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from hypothesis import settings

# Notebook kernels inherit these. The workers already fill the cores.
os.environ["SHRINKAGE_LESSONS_OFFLINE"] = "1"
os.environ.setdefault("OMP_NUM_THREADS", "1")

settings.register_profile("book", derandomize=True, deadline=None, max_examples=30)
settings.load_profile("book")

CRIME_FILE = "norway/norwegian_crime.rda"


def find_real_file(name: str) -> Path | None:
    """Look for a third-party file. CI must have them all; elsewhere they may lack."""
    folder = os.environ.get("SHRINKAGE_LESSONS_DATA")
    if folder and (path := Path(folder, name)).is_file():
        return path
    if os.environ.get("SHRINKAGE_LESSONS_REQUIRE_DATA") == "1":
        raise FileNotFoundError(
            f"{name} is required, but not in SHRINKAGE_LESSONS_DATA"
        )
    return None


@pytest.fixture(scope="session")
def real_file() -> Callable[[str], Path]:
    """``real_file("peers/milk.csv")`` is that file's path, or skips the test."""

    def find(name: str) -> Path:
        return find_real_file(name) or pytest.skip(
            f"needs SHRINKAGE_LESSONS_DATA/{name}"
        )

    return find


@pytest.fixture(autouse=True, scope="session")
def _names_in_examples(doctest_namespace: dict[str, object]) -> None:
    import matplotlib.pyplot as plt

    import shrinkage_lessons as sl
    from shrinkage_lessons import plots

    doctest_namespace.update(np=np, pd=pd, plt=plt, sl=sl, plots=plots)


@pytest.fixture(autouse=True)
def _display_settings_stay_put(monkeypatch: pytest.MonkeyPatch) -> Iterator[None]:
    """Draw off screen, and undo whatever ``setup_notebook`` or a plot changed."""
    matplotlib.use("agg")
    monkeypatch.setattr(warnings, "formatwarning", warnings.formatwarning)
    with matplotlib.rc_context(), np.printoptions():
        yield
    pd.reset_option("^display")
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    """Without the crime file, run its notebooks on simulated towns, uncompared."""
    cells = [item for item in items if hasattr(item, "cell")]
    on_crime = {item.path for item in cells if "norway_crime(" in item.cell.source}
    if on_crime and not find_real_file(CRIME_FILE):
        for item in cells:
            if item.path in on_crime:
                item.options["check"] = False
