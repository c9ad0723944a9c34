"""One colour for each role, and one look for every figure."""

from pathlib import Path

import matplotlib.pyplot as plt
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# From the Okabe-Ito palette, which readers with any common colour blindness can part.
DIRECT = "#D55E00"
SHRUNK = "#0072B2"
POOLED = "#767676"
TRUTH = "#000000"
# For whatever is none of the four: a rival model, a highlighted group.
OTHERS = ("#009E73", "#CC79A7", "#E69F00", "#56B4E9")
MUTED = "#C8C8C8"

# In inches: the width of the site's column, and as wide as a phone can bear.
WIDTH = 6.5


def use_style() -> None:
    """Make the book's style matplotlib's default."""
    # A notebook's backend resets the style as it loads, so load it first.
    plt.get_backend()
    plt.style.use(Path(__file__).with_name("book.mplstyle"))
    plt.rc("figure", figsize=(WIDTH, 3.8))
    plt.rc("axes", prop_cycle=cycler(color=OTHERS))


def mark_simulated(
    figure: Figure | Axes | None = None, text: str = "Simulated data"
) -> None:
    """Stamp a figure, under its bottom right corner, as showing simulated data.

    With no figure, stamp "Simulated data" on every one made from now on.
    """
    if figure is None:
        plt.rcParams["figure.hooks"] = [f"{__name__}:mark_simulated"]
        return
    parent = figure.figure if isinstance(figure, Axes) else figure
    parent.supxlabel(text, x=0.99, ha="right", size=9, style="italic", color="#555555")


def axes(ax: Axes | None, height: float = 4) -> Axes:
    """Return the caller's axes, or new ones of the book's width."""
    if ax is None:
        _, ax = plt.subplots(figsize=(WIDTH, height), layout="constrained")
    return ax


def plain(label: object) -> str:
    """Write an area's label so that matplotlib will not take it for maths."""
    text = ", ".join(map(str, label)) if isinstance(label, tuple) else str(label)
    return text.replace("$", r"\$")
