"""A fit from any sampler's draws of the areas' true values."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from shrinkage_lessons._core import Floats, calculation, inputs, vectors
from shrinkage_lessons._core.labels import Areas, match
from shrinkage_lessons._core.model import Model
from shrinkage_lessons._core.posterior import Posterior
from shrinkage_lessons._core.sampling import Normal
from shrinkage_lessons.fit import Fit


@calculation
def from_draws(draws: Any, *, direct: Any = None, level: float = 0.95) -> Fit:
    """Make a ``Fit`` from posterior draws, so that any model gets the book's tools.

    The result can be ranked, mapped, added up and benchmarked. Check the sampler first:
    the table has the draws' means, standard deviations and central intervals, with no
    ``shrinkage`` or ``pooled``. See :doc:`/book/chapters/08_dutch_provinces`.

    Args:
        draws: A frame with a row for each draw and a column for each area, or a PyMC
            variable such as ``trace.posterior["theta"]``, whose ``coords`` label them.
            At least ``2 / (1 - level)`` draws are needed, and thousands are better.
        direct: The direct estimates, matched by label, for the plots; an area without
            one has no sample. A frame has the column ``direct``, and may have
            ``direct_se`` and columns for ``weights`` and ``by``.
    """
    name = getattr(draws, "name", None) if hasattr(draws, "dims") else None
    frame = _as_frame(draws)
    labels = inputs.area_labels(pd.DataFrame(index=frame.columns), None)
    inputs.check_count("The number of draws", len(frame), round(2 / (1 - level)))
    values = frame.to_numpy(dtype=float, copy=True)
    inputs.refuse(~np.isfinite(values).all(axis=0), labels, "draws", "is not finite")

    data = _direct(direct, labels)
    estimate, se = (inputs.numbers(data, c, labels) for c in ("direct", "direct_se"))
    sampled = None if direct is None else ~np.isnan(estimate)
    return Fit._of(
        Areas(labels, None, data, sampled),
        Normal(estimate, se),
        _Draws(values),
        Model(),
        columns={},
        params={},
        quantity=f"each area's {name}" if name else "the quantity that was drawn",
        model="Posterior sample",
        method=f"{len(values):,} draws",
        level=level,
    )


def _as_frame(draws: Any) -> pd.DataFrame:
    if isinstance(draws, pd.DataFrame) and draws.shape[1]:
        return draws
    dims = list(getattr(draws, "dims", ())) if hasattr(draws, "to_series") else []
    runs = [dim for dim in dims if dim in ("chain", "draw", "sample")]
    places = [dim for dim in dims if dim not in runs]
    if not (runs and places):
        raise ValueError(
            "draws must be a DataFrame with a row for each draw and a column for each "
            "area, or one PyMC variable with a value for each area, such as "
            f"trace.posterior['theta']: got {type(draws).__name__}."
        )
    first = draws.isel(dict.fromkeys(runs, 0), drop=True).transpose(*places)
    labels = first.to_series().index
    if len(places) == 1 and places[0].endswith("_dim_0"):  # PyMC numbered them itself
        labels = pd.RangeIndex(len(labels))
    values = draws.transpose(*runs, *places).to_numpy().reshape(-1, len(labels))
    return pd.DataFrame(values, columns=labels)


def _direct(direct: Any, labels: pd.Index) -> pd.DataFrame:
    """A row for each area, with ``direct`` and ``direct_se`` missing where unknown."""
    if not isinstance(direct, pd.Series | pd.DataFrame):
        direct = vectors.align(np.nan if direct is None else direct, "direct", labels)
    if isinstance(direct, pd.Series):
        direct = direct.to_frame("direct")
    if all(name in direct.columns for name in labels.names):
        direct = direct.set_index(list(labels.names))
    inputs.column(direct, "direct")
    rows = match(labels, inputs.area_labels(direct, None), "draws", complete=True)
    direct = direct.set_axis(labels[rows]).reindex(labels)
    return direct.assign(direct_se=direct.get("direct_se", np.nan))


@dataclass(frozen=True)
class _Draws(Posterior):
    """The empirical distribution of ``values``, which has a row for each draw."""

    joint = True

    values: Floats

    @property
    def support(self) -> tuple[float, float]:
        """If no draw is negative, or all lie from 0 to 1, a benchmark keeps it so."""
        if self.values.min() < 0:
            return -np.inf, np.inf
        return 0, 1 if self.values.max() <= 1 else np.inf

    def moments(self) -> tuple[Floats, Floats]:
        return self.values.mean(axis=0), self.values.var(axis=0, ddof=1)

    def above(self, limit: Floats) -> Floats:
        return (self.values > limit).mean(axis=0)

    def quantile(self, probability: float) -> Floats:
        return np.quantile(self.values, probability, axis=0)

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        """Use every stored draw once before any is used again."""
        return self.values[np.resize(rng.permutation(len(self.values)), size)]
