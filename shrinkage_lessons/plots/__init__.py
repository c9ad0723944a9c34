"""The book's plots, in one style. They need matplotlib."""

from shrinkage_lessons._core import library as _library

_library("matplotlib", "Plotting")

from shrinkage_lessons.plots._fits import funnel, intervals, shrinkage
from shrinkage_lessons.plots._maps import choropleth
from shrinkage_lessons.plots._slider import slider
from shrinkage_lessons.plots._style import (
    DIRECT,
    MUTED,
    OTHERS,
    POOLED,
    SHRUNK,
    TRUTH,
    mark_simulated,
    use_style,
)

__all__ = [
    "DIRECT",
    "MUTED",
    "OTHERS",
    "POOLED",
    "SHRUNK",
    "TRUTH",
    "choropleth",
    "funnel",
    "intervals",
    "mark_simulated",
    "shrinkage",
    "slider",
    "use_style",
]
