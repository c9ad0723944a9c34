"""The one call that opens every chapter."""

import base64
import io
import logging
import sys
import warnings
from importlib.util import find_spec
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd

from shrinkage_lessons._core.inputs import ShrinkageWarning

_format_any_warning = warnings.formatwarning
_NOT_INSTALLED = (
    "The cells that use {} cannot run in this Python. The package's `course` extra "
    "installs it, except where it has no ready-made build: on Windows on ARM, and on a "
    "Python newer than the library. Install the course again with a 64-bit Python 3.13 "
    "(on Windows, the x64 one), or read this chapter's results on the site."
)


def setup_notebook() -> None:
    """Give a notebook the book's look: its figure style, short tables, plain warnings.

    This changes display settings for the whole process, and no computed result. Import
    PyMC and ArviZ after it. :doc:`/book/reference/api/notebooks` lists the changes.
    """
    from shrinkage_lessons.plots import use_style

    if "IPython" in sys.modules and (shell := sys.modules["IPython"].get_ipython()):
        import matplotlib.pyplot as plt

        plt.close(plt.figure())  # the backend picks its formats at the first figure
        if plt.Figure in (png := shell.display_formatter.formatters["image/png"]):
            png.for_type(plt.Figure, _sharp_png)
        shell.set_custom_exc((ModuleNotFoundError,), _explain_missing)
    use_style()
    np.set_printoptions(precision=4, suppress=True, legacy="1.25")
    pd.set_option("display.precision", 4, "display.max_rows", 30, "display.width", 88)
    pd.set_option("display.html.use_mathjax", False)
    warnings.formatwarning = _format_warning  # type: ignore[assignment]
    warnings.simplefilter("always", ShrinkageWarning)
    warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")
    warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
    # Importing pooch, for the crime file, asks for widgets that the book never uses.
    warnings.filterwarnings("ignore", "IProgress not found")
    advice = ("g++ not ", "Using NumPy C-API")  # Numba compiles the book's models
    for name in ("configdefaults", "tensor.blas"):
        log = logging.getLogger(f"pytensor.{name}")
        log.addFilter(lambda record: not record.getMessage().startswith(advice))


def nuts_sampler() -> str:
    """Name the quickest NUTS that is installed, for ``pm.sample(nuts_sampler=...)``.

    That is ``"nutpie"``, or PyMC's own where nutpie has no build for this Python.
    """
    return "nutpie" if find_spec("nutpie") else "pymc"


def _explain_missing(shell: Any, kind: type, error: Any, trace: Any, **_: Any) -> None:
    if error.name in ("pymc", "geopandas", "libpysal"):
        error.add_note(fill(_NOT_INSTALLED.format(error.name), 84))
    shell.showtraceback((kind, error, trace))


def _sharp_png(figure: Any) -> tuple[str, dict[str, int]]:
    """Draw a figure for a dense screen. A palette cuts the file to about a third."""
    from PIL import Image

    drawn, packed = io.BytesIO(), io.BytesIO()
    quick = {"format": "png", "pil_kwargs": {"compress_level": 0}}
    figure.savefig(drawn, dpi=2 * figure.dpi, bbox_inches="tight", **quick)
    picture = Image.open(drawn)
    ground = Image.new("RGB", picture.size, "white")
    ground.paste(picture, mask=picture)
    ground.quantize(method=Image.Quantize.MAXCOVERAGE).save(packed, "png")
    # As text, since the browser's kernel would store bytes as a JSON object.
    return base64.b64encode(packed.getvalue()).decode(), {"width": picture.width // 2}


def _format_warning(message: Any, category: type[Warning], *where: Any) -> str:
    if issubclass(category, ShrinkageWarning):
        text = f"ShrinkageWarning: {message}"
        return fill(text, 84, break_long_words=False, break_on_hyphens=False) + "\n"
    return _format_any_warning(message, category, *where)
