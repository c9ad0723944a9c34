"""How a sample was drawn, and the variance that this gives each area's mean.

Add up ``share * (y - mean)`` over an area's respondents in cluster c, and call it z_c.
A stratum with n clusters, a fraction f of its population, adds to the area's variance

    (1 - f) n / (n - 1) sum_c (z_c - mean z)^2

where a cluster with nobody from the area has z_c = 0. Only the pairs of an area and a
cluster that occur, called cells, are ever stored.
"""

from typing import Any

import numpy as np
import pandas as pd

from shrinkage_lessons._core import Floats, Integers, Mask, inputs

Name = str | None  # of a column
_sums: Any = np.bincount  # whose declared type leaves out sums of weights


class SampleDesign:
    """The first stage of sampling. Without clusters, each respondent is one.

    Clusters are counted in the whole table, whether or not their rows are to be kept.
    """

    def __init__(
        self, data: pd.DataFrame, keep: Mask, strata: Name, cluster: Name, fpc: Name
    ) -> None:
        placed = np.ones(len(data), dtype=bool)
        for name in {strata, cluster} - {None}:
            placed &= ~inputs.is_blank(inputs.column(data, name))
        number, keep = np.arange(placed.sum()), keep[placed]
        h, names = np.zeros_like(number), pd.Index(["the whole sample"])
        if strata is not None:
            h, names = pd.factorize(inputs.column(data, strata)[placed])
        if cluster is not None:
            number = pd.factorize(inputs.column(data, cluster)[placed])[0]
        c, self.stratum, _ = _pairs(h, number)  # each row's cluster, and its stratum
        self.cluster, self.drawn = c[keep], np.bincount(self.stratum)
        self.fraction = np.zeros(len(self.drawn))  # of each stratum's clusters
        if fpc is not None:
            given = inputs.numbers(data, fpc, data.index)[placed][keep]
            self.fraction = _fractions(given, h[keep], self.drawn, names, fpc)
        alone = (self.drawn == 1) & (np.bincount(h, keep) > 0) & (strata is not None)
        if (drawn := alone & (self.fraction < 1)).any():
            inputs.warn(
                f"Column {strata!r} has a single cluster in "
                f"{inputs.listing(names[drawn])}. It is compared with the area's mean "
                "instead of with others in its stratum, which tends to overstate the "
                "error. Consider merging such a stratum with a similar one."
            )
        if (certain := alone & ~drawn).any():
            inputs.warn(
                f"Column {strata!r} has a single cluster, taken with certainty, in "
                f"{inputs.listing(names[certain])}, which adds nothing to the errors. "
                "If you sampled within it, give the units that you sampled as clusters."
            )


class Cells:
    """A sample, summed within each area's part of each cluster."""

    def __init__(
        self, design: SampleDesign, area: Integers, share: Floats, residual: Floats
    ) -> None:
        cell, self.area, cluster = _pairs(area, design.cluster)
        self.share = _sums(cell, share)
        self.squares = _sums(cell, share**2)
        self.z = _sums(cell, share * residual)
        self.clusters = np.bincount(self.area)
        self.not_drawn = 1 - design.fraction[design.stratum[cluster]]

        # A part is an area's cells in one stratum.
        self.part, self.part_area, h = _pairs(self.area, design.stratum[cluster])
        self.drawn = n = design.drawn[h]
        self.factor = (1 - design.fraction[h]) * n / np.maximum(n - 1, 1)
        self.centring = (n > 1) / n  # a lone cluster is measured from zero

        # An area is in full if every cluster of its strata has an answer from it.
        self.in_full = _sums(self.part_area, n - np.bincount(self.part)) == 0

        # The variance of answers within a cell, pooled over all the cells.
        size, within = np.bincount(cell), share / self.share[cell]
        deviation = residual - (self.z / self.share)[cell]
        spread = _sums(cell, within * deviation**2)
        kept = size @ (1 - _sums(cell, within**2))
        self.within = size @ spread / kept if kept > 0 else np.inf

    def by_area(self, values: Floats) -> Floats:
        return _sums(self.area, values)

    def linearised(self) -> Floats:
        """Each area's own variance, by the formula above."""
        centre = _sums(self.part, self.z) * self.centring
        present = _sums(self.part, (self.z - centre[self.part]) ** 2)
        absent = (self.drawn - np.bincount(self.part)) * centre**2
        return _sums(self.part_area, self.factor * (present + absent))

    def smoothed(self, linearised: Floats) -> tuple[Floats, Floats, Floats]:
        """A model's variances, with and without 1 - f, and its mean of ``linearised``.

        An answer is its area's mean, plus an effect of its cell, with variance b, plus
        its own noise, with variance a. The cells give a. Then b is chosen so that the
        linearised variances, which run low when clusters are few, add up to what the
        model expects of them. If that would make b negative, a is lowered instead.
        """
        weight = (self.clusters > 1) * self.clusters / self.by_area(self.share**2)
        found = weight @ linearised
        per_a = weight @ self._expected(self.squares)
        per_b = weight @ self._expected(self.share**2)
        a = min(self.within, found / per_a)
        b = (found - a * per_a) / per_b
        variance = a * self.squares + b * self.share**2
        corrected = self.by_area(self.not_drawn * variance)
        return corrected, self.by_area(variance), self._expected(variance)

    def _expected(self, variance: Floats) -> Floats:
        """The mean of ``linearised``, for independent cells with these variances."""
        whole = self.by_area(variance)

        def square(own: Floats, share: Floats, area: Integers) -> Floats:
            return own * (1 - 2 * share) + share**2 * whole[area]

        cells = _sums(self.part, square(variance, self.share, self.area))
        own, share = (_sums(self.part, x) for x in (variance, self.share))
        total = square(own, share, self.part_area)
        return _sums(self.part_area, self.factor * (cells - total * self.centring))


def _pairs(first: Integers, second: Integers) -> tuple[Integers, Integers, Integers]:
    """Number the pairs of codes that occur: each row's pair, and each pair's codes."""
    base = int(second.max()) + 1
    code, found = pd.factorize(first.astype(np.int64) * base + second)
    return code, (found // base).astype(np.intp), (found % base).astype(np.intp)


def _fractions(
    given: Floats, h: Integers, drawn: Integers, names: pd.Index, fpc: str
) -> Floats:
    """Each stratum's sampling fraction, from population counts or from fractions."""
    inputs.refuse(~(given > 0), names[h], fpc, "is missing or not positive")
    value = np.full(len(drawn), np.nan)  # stays so for a stratum with no usable row
    value[h] = given
    problem = (
        "must be one number within a stratum, the count of its clusters in the "
        "population, but it varies"
    )
    inputs.refuse(~np.isclose(given, value[h], 1e-9, 0), names[h], fpc, problem)
    if given.max() <= 1:
        return value
    problem = (
        "must count each stratum's clusters in the population (or else be a sampling "
        "fraction in every row), but is less than the number in the sample"
    )
    inputs.refuse(value < drawn * (1 - 1e-9), names, fpc, problem)
    return np.where(value < drawn * (1 + 1e-9), 1.0, drawn / value)
