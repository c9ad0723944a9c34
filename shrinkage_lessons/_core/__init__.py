"""What every model shares: one way to read input, and the pieces behind a Fit."""

from shrinkage_lessons._core.inputs import Columns, Floats, Integers, Mask, Seed
from shrinkage_lessons._core.running import calculation, library

__all__ = ["Columns", "Floats", "Integers", "Mask", "Seed", "calculation", "library"]
