"""Repeat an experiment whose truth is known, and score estimators and intervals."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from shrinkage_lessons._core import Floats, Seed
from shrinkage_lessons._core.inputs import check_count, choose, refuse, warn
from shrinkage_lessons._core.vectors import by_area

Experiment: TypeAlias = Callable[[np.random.Generator, int], tuple[Any, Any]]
Rules: TypeAlias = Mapping[str, Callable[[Any], Any]]
_Truth: TypeAlias = ArrayLike | Callable[[np.random.Generator, int], ArrayLike]

# Arrays of this many numbers stay in the processor's cache. Each chunk has a random
# stream of its own, so changing this changes every seeded result.
_CHUNK_CELLS = 2**15
_SECONDS_BEFORE_BAR = 2.0
_LAYOUT = (
    "Rules get a row for each replicate and a column for each area, so the mean over "
    "areas is y.mean(axis=1, keepdims=True)."
)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Study:
    """The scores from a simulation.

    ``losses`` is the squared error, summed over areas, and ``covered`` the share of
    areas whose interval held the truth. Each has a row for each replicate and a column
    for each rule. ``mc_se`` is a Monte Carlo standard error: how far a figure is likely
    to be from the one that endless replicates would give.
    """

    losses: pd.DataFrame
    covered: pd.DataFrame
    _areas: dict[str, pd.DataFrame]

    @property
    def risk(self) -> pd.DataFrame:
        """Each estimator's mean total squared error, ``risk``, and its ``mc_se``."""
        return pd.DataFrame({"risk": self.losses.mean(), "mc_se": self.losses.sem()})

    @property
    def coverage(self) -> pd.DataFrame:
        """Each interval rule's mean ``coverage``, its ``mc_se``, and mean ``width``."""
        widths = [self._areas[name]["width"].mean() for name in self.covered.columns]
        columns = {"coverage": self.covered.mean(), "mc_se": self.covered.sem()}
        return pd.DataFrame(columns).assign(width=widths)

    def difference(self, first: str, second: str, *, of: str = "risk") -> pd.Series:
        """The first rule's ``"risk"`` or ``"coverage"``, less the second's.

        Both rules saw the same data, so the ``mc_se`` of their ``difference`` is often
        far smaller than either one's own.
        """
        choose("of", of, ["risk", "coverage"])
        scores = self.losses if of == "risk" else self.covered
        for name in (first, second):
            choose(f"A rule scored for {of}", name, list(scores.columns))
        gap = scores[first] - scores[second]
        summary = {"difference": gap.mean(), "mc_se": gap.sem()}
        return pd.Series(summary, name=f"{first} - {second}")

    def by_area(self, name: str) -> pd.DataFrame:
        """One rule's scores, with a row for each area.

        They are an estimator's ``bias``, ``variance`` and ``mse``, and an interval
        rule's ``coverage`` and ``width``.
        """
        choose("name", name, list(self._areas))
        return self._areas[name].copy()

    def _labelled(self, labels: pd.Index) -> Self:
        for table in self._areas.values():
            table.index = labels
        return self

    def __repr__(self) -> str:
        areas = len(next(iter(self._areas.values())))
        heading = f"{len(self.losses):,} simulated replicates of {areas:,} areas"
        tables = [
            table.to_string(float_format="{:#.4g}".format)
            for table in (self.risk, self.coverage)
            if len(table)
        ]
        return "\n\n".join([heading[:-1] if areas == 1 else heading, *tables])


def normal(truth: _Truth, se: ArrayLike, **options: Any) -> Study:
    """Score rules on direct estimates that are normal around the truth.

    ``truth`` has a value for each area, or is a function that redraws them. ``se`` is
    one for all, or one each. The ``options``, such as ``estimators``, are ``run``'s.
    """
    draw_truth, labels, errors = _read(truth, se=se)
    refuse(~(errors > 0), labels, "se", "is zero or negative")

    def experiment(rng: np.random.Generator, rows: int) -> tuple[Floats, Floats]:
        theta = draw_truth(rng, rows)
        return theta, theta + errors * rng.standard_normal((rows, len(labels)))

    return run(experiment, **options)._labelled(labels)


def binomial(truth: _Truth, size: ArrayLike, **options: Any) -> Study:
    """Score rules on binomial counts, as estimates of the true rates.

    It is like ``normal``, with ``size`` trials in each area. Each rule is handed the
    *counts*, and estimates the *rates*.
    """
    draw_truth, labels, sizes = _read(truth, size=size)
    whole = (sizes >= 1) & (sizes == np.round(sizes))
    refuse(~whole, labels, "size", "is not a whole number from 1")
    trials = sizes.astype(np.int64)

    def experiment(rng: np.random.Generator, rows: int) -> tuple[Floats, Any]:
        rates = draw_truth(rng, rows)
        outside = np.atleast_2d((rates < 0) | (rates > 1)).max(axis=0)
        refuse(outside, labels, "truth", "is not a rate from 0 to 1")
        # NumPy reuses its set-up while the size and rate stay the same, so it is
        # quicker to draw all of one area's counts before the next area's.
        by_area = np.atleast_2d(rates).T
        return rates, rng.binomial(trials[:, None], by_area, (len(labels), rows)).T

    return run(experiment, **options)._labelled(labels)


def run(
    experiment: Experiment,
    *,
    estimators: Rules | None = None,
    intervals: Rules | None = None,
    replicates: int = 10_000,
    seed: Seed = None,
    workers: int = 1,
    progress: bool | None = None,
) -> Study:
    """Score rules on an experiment of your own.

    ``experiment(rng, rows)`` returns ``(truth, data)`` for that many replicates, and
    each rule is handed the data. :ref:`simulate-arguments` has every argument. See
    :doc:`/book/chapters/02_bias_variance`; :cite:t:`morris2019`.
    """
    from tqdm import tqdm

    rules = _rules(estimators, intervals)
    check_count("replicates", replicates, least=2)
    check_count("workers", workers)
    truth, data = _draw(experiment, 0, 8)  # a rehearsal, which sizes the chunks
    if isinstance(data, np.ndarray) and data.shape[:1] == (8,):
        for rule in rules:
            rule.warn_if_rows_mix(data, truth.shape[1])
    parts = [truth, *(data if isinstance(data, tuple) else [data])]
    cells = max(part.size // 8 for part in parts if isinstance(part, np.ndarray))
    rows = max(1, _CHUNK_CELLS // cells)
    entropy = np.random.default_rng(seed).integers(2**63, size=2).tolist()

    def chunk(start: int) -> list[tuple[Floats, Floats]]:
        drawn = _draw(experiment, [*entropy, start], min(rows, replicates - start))
        return [rule.score(*drawn) for rule in rules]

    starts = range(0, replicates, rows)
    chunks = map(chunk, starts)
    if workers > 1:
        from joblib import Parallel, delayed

        chunks = Parallel(workers, return_as="generator")(map(delayed(chunk), starts))
    scores, sums = np.empty((len(rules), replicates)), list[Any]([0] * len(rules))
    hide = None if progress is None else not progress
    style: Any = {"unit": " replicates", "delay": _SECONDS_BEFORE_BAR, "leave": False}
    with tqdm(total=replicates, disable=hide, **style) as bar:
        # Chunks arrive in order, so even the rounding is the same for any workers.
        for start, scored in zip(starts, chunks, strict=True):
            for i, (each, total) in enumerate(scored):
                scores[i, start : start + rows], sums[i] = each, sums[i] + total
            bar.update(len(each))

    areas: dict[str, dict[str, Floats]] = {rule.name: {} for rule in rules}
    kinds: dict[str, dict[str, Floats]] = {"Estimator": {}, "Interval": {}}
    for rule, score, total in zip(rules, scores, sums, strict=True):
        kinds[rule.kind][rule.name] = score
        areas[rule.name] |= rule.area_scores(total, replicates)
    losses, covered = (pd.DataFrame(k, range(replicates)) for k in kinds.values())
    tables = {name: pd.DataFrame(columns) for name, columns in areas.items()}
    return Study(losses=losses, covered=covered, _areas=tables)


def _read(truth: Any, **other: Any) -> tuple[Any, pd.Index, Floats]:
    """A function that gives the truth, the areas' labels, and the other argument."""

    def redraw(rng: np.random.Generator, rows: int) -> Floats:
        values = np.asarray(truth(rng, rows), dtype=float)
        if values.ndim != 2 or len(values) != rows:
            raise ValueError(
                "truth(rng, rows) must return an array of shape (rows, areas): got "
                f"{values.shape} for {rows} rows."
            )
        return values

    example = redraw(np.random.default_rng(0), 2)[0] if callable(truth) else truth
    labels, (fixed, values) = by_area(truth=example, **other)
    return redraw if callable(truth) else lambda rng, rows: fixed, labels, values


class _Rule(NamedTuple):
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


def _rules(estimators: Rules | None, intervals: Rules | None) -> list[_Rule]:
    rules = []
    for kind, given in [("Estimator", estimators or {}), ("Interval", intervals or {})]:
        pairs = given.items() if isinstance(given, Mapping) else [(None, None)]
        rules += [_Rule(kind, name, function) for name, function in pairs]
    if not all(isinstance(r.name, str) and callable(r.function) for r in rules):
        raise ValueError(
            "estimators and intervals must each map names to functions, like "
            "{'Direct': lambda y: y}."
        )
    if not rules:
        raise ValueError("There is nothing to score: pass estimators or intervals.")
    return rules


def _draw(experiment: Experiment, seed: Any, rows: int) -> tuple[Floats, Any]:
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
