"""Turn a list of each area's neighbours into the matrix that averages over them."""

from collections.abc import Collection, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import scipy

from shrinkage_lessons._core import Integers
from shrinkage_lessons._core.inputs import listing, warn
from shrinkage_lessons._core.labels import NewRows, match

# Every area's error needs every other's, so time and memory grow as the square.
MOST_AREAS = 6000
MOST_PATHS = 1_000_000  # the sum of the squares of the numbers of neighbours


def averaging(neighbours: Any) -> tuple[Any, pd.Index]:
    """``W``, whose rows add up to 1, and the labels of its rows."""
    graph = _read(neighbours)
    labels = pd.Index(list(graph))
    if labels.dtype.kind in "iu":
        # A dict's keys are labels, but libpysal's 0, 1, 2, ... may be positions.
        labels = labels.sort_values()
        if isinstance(neighbours, Mapping) or labels[-1] != len(labels) - 1:
            labels.name = "area"
    place = {label: i for i, label in enumerate(labels)}
    links = [(a, b) for a in graph for b in graph[a]]
    if unknown := dict.fromkeys(b for _, b in links if b not in place):
        raise ValueError(
            f"neighbours names {listing(unknown)} as a neighbour, but has no entry for "
            "it. Correct the label, or list that area's own neighbours."
        )
    if own := [a for a, b in links if a == b]:
        raise ValueError(f"neighbours lists {listing(own)} as its own neighbour.")
    if not links:
        raise ValueError("No area in the data has a neighbour: leave neighbours out.")
    if islands := [a for a in graph if not graph[a]]:
        warn(
            f"No neighbours are listed for {listing(islands)}. An island borrows only "
            "from the regression, and is allowed less spread than other areas, so its "
            "interval may be too short. Consider linking it to its nearest area."
        )
    if one_sided := [(a, b) for a, b in links if a not in graph[b]]:
        warn(
            f"Some links run one way only: {listing(one_sided)}. They are used as "
            "given, which suits nearest neighbours. For shared borders, list both ways."
        )
    total = {a: sum(graph[a].values()) for a in graph}
    shares = [graph[a][b] / total[a] for a, b in links]
    cells = np.array([(place[a], place[b]) for a, b in links], np.int32).T
    return scipy.sparse.csr_array((shares, tuple(cells)), 2 * labels.shape), labels


def places_of_new(labels: pd.Index, new: NewRows) -> Integers:
    """Find the areas that were not in the fit among the map's ``labels``."""
    if not new.unsampled.any():
        return new.rows[:0]
    return match(labels, new.labels[new.unsampled], "neighbours", complete=True)


def _read(neighbours: Any) -> dict[Any, dict[Any, float]]:
    """Each area's neighbours and their weights, from a mapping or from libpysal."""
    lists = getattr(neighbours, "neighbors", neighbours)
    if not isinstance(lists, Mapping):
        raise ValueError(
            "neighbours must be a libpysal graph, or a dict like {'a': ['b'], 'b': "
            f"['a']}}: got {type(neighbours).__name__}."
        )
    if len(lists) > MOST_AREAS:
        raise ValueError(
            f"The spatial model takes at most {MOST_AREAS:,} areas, and neighbours has "
            f"{len(lists):,}. Fit one region at a time, or use effects= for regions."
        )
    for label, near in lists.items():
        if isinstance(near, str) or not isinstance(near, Collection):
            raise ValueError(f"neighbours must give a list for {label!r}.")
    if sum(len(near) ** 2 for near in lists.values()) > MOST_PATHS:
        raise ValueError("There are too many neighbours: keep each area's nearest few.")
    given = {} if lists is neighbours else neighbours.weights
    graph = {}
    for label, near in lists.items():
        weights = near.values() if isinstance(near, Mapping) else [1] * len(near)
        weights = given.get(label, weights)
        if not all(isinstance(w, Real) and 0 <= float(w) < np.inf for w in weights):
            raise ValueError(f"The weights of {label!r} must be numbers, zero or more.")
        graph[label] = {b: float(w) for b, w in zip(near, weights, strict=True) if w}
    return graph
