"""Carry each area's posterior forward, discounted, as its next prior."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from shrinkage_lessons._core import Columns, Floats, Integers, calculation, inputs
from shrinkage_lessons._core.families import Pair
from shrinkage_lessons._core.labels import Areas
from shrinkage_lessons._core.mixture import Mixture
from shrinkage_lessons._core.sampling import Binomial, Suppressed
from shrinkage_lessons.fit import Fit
from shrinkage_lessons.models.counts._posterior import assemble
from shrinkage_lessons.models.counts._prior import Regressed, beta_prior, weigh_doubt


@calculation
def over_time(
    data: pd.DataFrame,
    *,
    count: str,
    size: str,
    area: Columns,
    time: str,
    discount: float,
    method: str | None = None,
    level: float = 0.95,
    prior: tuple[float, float] | None = None,
    suppressed: Suppressed = None,
) -> Fit:
    """Estimate each area's latest rate, with its own past as part of its prior.

    ``data`` has a row for each area and period. Every area starts from one common beta
    prior. After each period its posterior becomes its next prior, except that all it
    has learned from its own counts is multiplied by ``discount``.
    :ref:`count-arguments` has the rest. See :doc:`/book/chapters/13_richer_priors`;
    :cite:t:`harvey1989`.
    """
    if isinstance(discount, bool) or not (
        isinstance(discount, Real) and 0 <= float(discount) <= 1
    ):
        raise ValueError(f"discount must be a number from 0 to 1: got {discount!r}.")
    if area is None or time in inputs.names(area):
        raise ValueError("area must name the areas' column, and time a different one.")
    rows = inputs.area_labels(data, [*inputs.names(area), time])
    period = _periods(data, time, rows)
    counts, keep = Binomial.read(data, count, size, rows, suppressed)
    each = inputs.row_labels(data, area)[keep]
    labels = each.unique()
    k, n = np.zeros((2, period.max() + 1, len(labels)))
    cells = period[keep], labels.get_indexer(each)
    k[cells], n[cells] = counts.count, counts.size
    *past, now = (replace(counts, count=a, size=b) for a, b in zip(k, n, strict=True))

    common, fields = beta_prior(now[now.sampled], method, prior)
    rates = _Carried(**vars(common.applied(now)), past=past, discount=discount)
    columns = rates.columns()
    weigh_doubt(common, columns["shrinkage"][now.sampled])
    fields = {"params": fields["params"] | {"discount": discount}, "level": level}
    fields |= {"model": "Beta-binomial over time", "columns": columns}
    fields |= {"quantity": "each area's true rate in the latest period"}
    return assemble(Areas(labels, area, data.copy()), rates, fields)


@dataclass(frozen=True, kw_only=True)
class _Carried(Regressed):
    past: list[Binomial]
    discount: float

    def shapes(self, points: Floats, rows: slice) -> Pair:
        """A suppressed count leaves a mixture, which goes on as its matched beta."""
        common = shapes = np.array(super().shapes(points, rows))
        for counts in self.past:
            after = Mixture.of(counts, *shapes[:, None]).after(counts[rows])
            learned = after.matched() if len(after.a) > 1 else (after.a[0], after.b[0])
            shapes = common + self.discount * (learned - common)
        return shapes[0], shapes[1]

    def typical(self, rows: slice) -> Floats:
        seen = sum(counts.size[rows] for counts in self.past)
        return np.where(seen, np.nan, super().typical(rows))

    def elsewhere(self, new: Any, areas: int = 1) -> Self:
        return replace(super().elsewhere(new), past=[])

    def params(self, points: Floats) -> Floats:
        return np.c_[super().params(points), np.full(len(points), self.discount)]


def _periods(data: pd.DataFrame, time: str, rows: pd.Index) -> Integers:
    """Number the periods from zero. Words are refused: their order is not known."""
    values = inputs.column(data, time)
    kind = values.dtype
    ordered = isinstance(kind, pd.CategoricalDtype) and kind.ordered
    if ordered or kind.kind in "mM" or isinstance(kind, pd.PeriodDtype):
        return pd.factorize(values, sort=True)[0]
    return pd.factorize(inputs.numbers(data, time, rows), sort=True)[0]
