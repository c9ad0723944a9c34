"""Draw one chunk of a simulation, and score a rule on it."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from shrinkage_lessons._core import Floats
from shrinkage_lessons._core.inputs import warn

Experiment: TypeAlias = Callable[[np.random.Generator, int], tuple[Any, Any]]

_LAYOUT = (
    "Rules get a row for each replicate and a column for each area, so the mean over "
    "areas is y.mean(axis=1, keepdims=True)."
)


class Rule(NamedTuple):
    kind: str  # "Estimator" or "Interval"
    name: str
    function: Callable[[Any], Any]

    def __str__(self) -> str:
        return f"{self.kind} {self.name!r}"

    def answer(self, data: Any, shape: tuple[int, ...]) -> list[Any]:
        """The estimates; or an interval's two ends; or just where it covered."""
        said = self.function(_read_only(data))
        if self.kind == "Estimator":
            return [_filled(said, shape, self)]
        if getattr(said, "dtype", None) == np.bool_ and said.shape == shape:
            return [said]
        if not isinstance(said, tuple | list) or len(said) != 2:
            raise ValueError(
                f"{self} must return (lower, upper), or a Boolean array with a row for "
                "each replicate and a column for each area."
            )
        return [_filled(end, shape, self) for end in said]

    def score(self, truth: Floats, data: Any) -> tuple[Floats, Floats]:
        """Each replicate's score, and each area's sums for ``area_scores``."""
        first, *upper = self.answer(data, truth.shape)
        if self.kind == "Estimator":
            square = (error := first - truth) ** 2
            if not np.isfinite(loss := np.einsum("ra->r", square)).all():
                raise ValueError(f"{self} gave a missing or infinite value.")
            sums = [np.einsum("ra->a", power) for power in (error, square)]
            return loss, np.array([*sums, np.einsum("ra,ra->a", square, square)])
        inside, width = first, np.nan * truth[:1]
        if upper:
            inside, width = (first <= truth) & (truth <= upper[0]), upper[0] - first
        if upper and not width.min() >= 0:
            raise ValueError(f"{self} has a missing end, or ends in the wrong order.")
        return inside.mean(axis=1), np.array([inside.sum(axis=0), width.sum(axis=0)])

    def area_scores(self, sums: Floats, replicates: int) -> dict[str, Floats]:
        def mc_se(mean: Floats, mean_square: Floats) -> Floats:
            return np.sqrt(np.maximum(mean_square - mean**2, 0) / (replicates - 1))

        if self.kind == "Interval":
            p, width = sums / replicates
            return {"coverage": p, "coverage_mc_se": mc_se(p, p), "width": width}
        bias, mse, fourth = sums / replicates
        errors = {"bias_mc_se": mc_se(bias, mse), "mse_mc_se": mc_se(mse, fourth)}
        return {"bias": bias, "variance": (mse - bias**2).clip(0), "mse": mse, **errors}

    def warn_if_rows_mix(self, data: np.ndarray, areas: int) -> None:
        """Catch ``y.mean()``, which would borrow strength from other replicates."""
        # With as many rows as areas, a mean that lacks keepdims would pass for one row.
        rows = 3 if areas == 2 else 2
        first, again, other = (
            np.hstack(self.answer(data[pick[:rows]], (rows, areas)), dtype=float)[0]
            for pick in ([0, 1, 2], [0, 1, 2], [0, 3, 4])
        )
        finite = np.isfinite(first) & np.isfinite(other)  # an interval may be one-sided
        moved = abs(first[finite] - other[finite]).max(initial=0)
        repeatable = np.array_equal(first, again)
        if repeatable and moved > 1e-4 * abs(first[finite]).max(initial=0):
            warn(
                f"{self} changes its answer for one replicate when another "
                f"replicate changes, so its scores are not to be trusted. {_LAYOUT}"
            )


def draw(experiment: Experiment, seed: Any, rows: int) -> tuple[Floats, Any]:
    """The truth, with a row for each replicate, and the data."""
    drawn = experiment(np.random.default_rng(seed), rows)
    if not isinstance(drawn, tuple) or len(drawn) != 2:
        raise ValueError("The experiment must return a pair, (truth, data).")
    truth = np.atleast_1d(np.asarray(drawn[0], dtype=float))
    if not truth.size or not np.isfinite(truth).all():
        raise ValueError("The truth needs a finite value for each area.")
    return _filled(truth, (rows, truth.shape[-1]), "The experiment's truth"), drawn[1]


def _read_only(data: Any) -> Any:
    """Stop one rule from changing the data that the next will see."""
    if type(data) is tuple:
        return tuple(map(_read_only, data))
    return np.broadcast_to(data, data.shape) if type(data) is np.ndarray else data


def _filled(values: Any, shape: tuple[int, ...], source: object) -> Floats:
    array = np.asarray(values, dtype=float)
    try:
        return np.broadcast_to(array, shape)
    except ValueError:
        problem = f"{source} has shape {array.shape}, where {shape} is needed."
        raise ValueError(f"{problem} {_LAYOUT}") from None
