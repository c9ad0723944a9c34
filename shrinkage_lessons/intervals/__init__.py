"""Intervals to set beside those in ``Fit.table``, each with a promise of its own."""

from shrinkage_lessons.intervals._bootstrap import bootstrap
from shrinkage_lessons.intervals._fab import fab, fab_from_prior
from shrinkage_lessons.intervals._rates import wald, wilson
from shrinkage_lessons.intervals._robust import robust, robust_critical_value

__all__ = [
    "bootstrap",
    "fab",
    "fab_from_prior",
    "robust",
    "robust_critical_value",
    "wald",
    "wilson",
]
