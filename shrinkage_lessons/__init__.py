"""Shrinkage and small-area estimation: the companion to Shrinkage Lessons.

The plots need matplotlib, so they load apart: ``from shrinkage_lessons import plots``.
"""

from shrinkage_lessons import datasets, decisions, intervals, priors, risk, simulate
from shrinkage_lessons._core.inputs import ShrinkageWarning
from shrinkage_lessons._notebook import nuts_sampler, setup_notebook
from shrinkage_lessons.fit import Fit
from shrinkage_lessons.models.counts import beta_binomial, poisson_gamma, proportions
from shrinkage_lessons.models.fay_herriot import fay_herriot
from shrinkage_lessons.models.from_draws import from_draws
from shrinkage_lessons.models.hierarchical_normal import hierarchical_normal
from shrinkage_lessons.models.hyperpriors import Flat, HalfNormal, InverseGamma, Normal
from shrinkage_lessons.models.james_stein import james_stein
from shrinkage_lessons.postfit.checks import compare, residuals
from shrinkage_lessons.postfit.regions import aggregate, benchmark
from shrinkage_lessons.survey import direct_estimates
from shrinkage_lessons.tables import read_table, write_table

__version__ = "0.4.0"

__all__ = [
    "Fit",
    "Flat",
    "HalfNormal",
    "InverseGamma",
    "Normal",
    "ShrinkageWarning",
    "aggregate",
    "benchmark",
    "beta_binomial",
    "compare",
    "datasets",
    "decisions",
    "direct_estimates",
    "fay_herriot",
    "from_draws",
    "hierarchical_normal",
    "intervals",
    "james_stein",
    "nuts_sampler",
    "poisson_gamma",
    "priors",
    "proportions",
    "read_table",
    "residuals",
    "risk",
    "setup_notebook",
    "simulate",
    "write_table",
]
