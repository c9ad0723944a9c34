"""Priors for when one beta distribution does not fit all the areas."""

from shrinkage_lessons.models.counts.groups import by_group
from shrinkage_lessons.models.counts.mixture import mixture
from shrinkage_lessons.models.counts.time import over_time
from shrinkage_lessons.models.npmle import npmle, npmle_normal
from shrinkage_lessons.postfit.checks import components

__all__ = ["by_group", "components", "mixture", "npmle", "npmle_normal", "over_time"]
