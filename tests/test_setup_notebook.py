"""PyMC and ArviZ stay quiet in a notebook: on a first run, with no BLAS or compiler."""

import importlib.util
import os
import re
import subprocess
import sys

import pytest

PROBE = "import arviz, pytensor; pytensor.config.blas__ldflags"


@pytest.mark.skipif(not importlib.util.find_spec("pymc"), reason="needs PyMC")
@pytest.mark.parametrize("changes", [{"PATH": ""}, {}], ids=["no compiler", "as it is"])
def test_advice_is_hidden(changes, tmp_path):
    def advice(code, cache):
        env = os.environ | {
            "PYTENSOR_FLAGS": f"base_compiledir={tmp_path.as_posix()}",
            # ArviZ notes here that it has given today's notice.
            "XDG_CACHE_HOME": str(tmp_path / cache),
        }
        probe = code + (PROBE if changes else PROBE.replace("arviz, ", ""))
        run = subprocess.run(
            [sys.executable, "-c", probe], env=env | changes, capture_output=True
        )
        assert run.returncode == 0, run.stderr
        return re.findall(r"g\+\+|BLAS|ArviZ is undergoing", run.stderr.decode())

    if not advice("", "plain"):
        pytest.skip("there is no advice to hide on this machine")
    assert not advice("import shrinkage_lessons as sl; sl.setup_notebook(); ", "quiet")


def test_a_figure_reaches_the_front_end_as_base64_text():
    code = """
import base64, io, IPython, PIL.Image, shrinkage_lessons as sl
from matplotlib.figure import Figure
from IPython.core.pylabtools import select_figure_formats
shell = IPython.InteractiveShell.instance()
select_figure_formats(shell, "png")
shell.display_formatter.active_types = ["image/png"]
sl.setup_notebook()
figure = Figure()
figure.subplots().plot([1, 2])
data, metadata = shell.display_formatter.format(figure)
assert isinstance(data["image/png"], str)
picture = PIL.Image.open(io.BytesIO(base64.b64decode(data["image/png"])))
assert picture.width // 2 == metadata["image/png"]["width"] > 100
"""
    env = os.environ | {"MPLBACKEND": "agg"}
    run = subprocess.run([sys.executable, "-c", code], env=env, capture_output=True)
    assert run.returncode == 0, run.stderr.decode()


@pytest.mark.parametrize(("name", "explained"), [("pymc", True), ("pymcc", False)])
def test_a_missing_library_says_why_its_cells_cannot_run(name, explained):
    code = f"""
import sys, IPython, shrinkage_lessons as sl
sys.modules["pymc"] = sys.modules["nutpie"] = None  # as if not installed
shell = IPython.InteractiveShell.instance()
sl.setup_notebook()
assert sl.nuts_sampler() == "pymc"
assert not shell.run_cell("import {name}").success
"""
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert "ModuleNotFoundError" in run.stdout
    assert ("cannot run in this Python" in run.stdout) == explained
