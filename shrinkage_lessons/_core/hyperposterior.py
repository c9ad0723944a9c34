"""The posterior of a prior's parameters, as points to average over and to draw from."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy
from scipy import special

from shrinkage_lessons._core.inputs import Floats, Integers

LogDensity = Callable[[Floats], Floats]  # of each row


class Node(NamedTuple):
    """A point and its log weight. Its draws are ``centre + root @ normal noise``."""

    point: Floats
    log_weight: float
    centre: Floats
    root: Floats


class Hyperposterior:
    """Possible values of the parameters, a row each, and their probabilities.

    ``move`` turns rows in the nodes' own terms into rows of parameters.
    """

    def __init__(self, nodes: Sequence[Node], move: Any = np.asarray) -> None:
        highest = max(node.log_weight for node in nodes)
        self.nodes = [node for node in nodes if node.log_weight > highest - 13]
        self.move, self.points = move, move([node.point for node in self.nodes])
        self.probability = special.softmax([node.log_weight for node in self.nodes])

    def draw(self, size: int, rng: np.random.Generator) -> tuple[Integers, Floats]:
        """The nodes that were picked, and a value of the parameters near each."""
        picked = rng.choice(len(self.nodes), size, p=self.probability)
        noise = rng.standard_normal((size, self.points.shape[1]))
        near = zip((self.nodes[i] for i in picked), noise, strict=True)
        return picked, self.move([node.centre + node.root @ z for node, z in near])

    def moments(self) -> tuple[Floats, Floats]:
        """The parameters' mean, and a root of their covariance matrix."""
        mean = self.probability @ self.points
        gaps = np.sqrt(self.probability)[:, None] * (self.points - mean)
        root = np.transpose(np.linalg.qr(gaps, mode="r"))
        return mean, root if len(gaps) > 1 else self.nodes[0].root

    def median(self, column: int) -> float:
        values, row = np.unique(self.points[:, column], return_inverse=True)
        mass = np.bincount(row, self.probability)
        return float(np.interp(0.5, mass.cumsum() - mass / 2, values))


def covariance_root(information: Floats) -> Floats:
    """``root @ root.T`` inverts the curvature, taken as downward in every direction."""
    scale = (np.abs(np.diag(information)) + 1e-300) ** -0.5
    values, vectors = np.linalg.eigh(scale[:, None] * information * scale)
    return scale[:, None] * (vectors / np.sqrt(np.abs(values) + 1e-14)) @ vectors.T


def sigma_points(root: Floats) -> Floats:
    """Two offsets for each dimension, with a normal's mean and covariance."""
    return np.sqrt(root.shape[1]) * np.vstack([root.T, -root.T])


def sobol_points(dimensions: int, count: float, seed: int = 0) -> tuple[Floats, Floats]:
    """Evenly spread points with tails longer than a normal's, and their log weights."""
    sobol = scipy.stats.qmc.Sobol(dimensions, seed=seed)
    half = special.ndtri(sobol.random_base2(int(np.log2(4 + count / 2))))
    u = np.vstack([half, -half])
    logs = (u**2 / 2 + np.log(np.cosh(u / 4))).sum(axis=1) - np.log(len(u))
    return 4 * np.sinh(u / 4), logs


def maximise(
    log_density: LogDensity, start: Floats, scale: Floats, limits: Any = None
) -> Floats:
    """Climb by a quasi-Newton search. ``scale`` holds rough standard errors."""

    def loss(step: Floats) -> tuple[float, Floats]:
        point, h = start + scale * step, np.diag(1e-3 * scale)
        logs = log_density(point + np.vstack([h, -h]))
        return -logs.mean(), (logs[len(h) :] - logs[: len(h)]) / 2e-3

    bounds = None if limits is None else (limits - start[:, None]) / scale[:, None]
    options = {"ftol": 1e-13, "gtol": 1e-3 if limits is None else 1e-5}
    search: Any = {"method": "L-BFGS-B", "bounds": bounds, "options": options}
    best = scipy.optimize.minimize(loss, 0 * start, jac=True, **search)
    return start + scale * best.x


def _normal_root(log_density: LogDensity, point: Floats, free: int) -> Floats:
    """From the curvature in the first ``free`` parameters, which are on a log scale."""
    h, (i, j) = 0.01 * np.eye(free, len(point)), np.triu_indices(free)
    steps = np.vstack([h[i] + h[j], -h[i] - h[j], 0 * point])
    logs, sums = log_density(point + steps), np.zeros((free, free))
    sums[i, j] = sums[j, i] = (2 * logs[-1] - logs[:-1].reshape(2, -1).sum(0)) / 1e-4
    alone = np.diag(sums) / 4
    root = covariance_root((sums - alone - alone[:, None]) / 2 + np.eye(free) / 10)
    return np.pad(root, (0, len(point) - free))


def plug_in(log_density: LogDensity, point: Floats, free: int) -> Hyperposterior:
    """One point. Draws add the errors of its first ``free`` parameters."""
    root = _normal_root(log_density, point, free)
    return Hyperposterior([Node(point, 0, point, root)])


def importance_sample(
    log_density: LogDensity, mode: Floats, areas: int
) -> Hyperposterior:
    """Lay points about the mode and weigh them, moving the layout until it fits.

    More areas make the posterior nearer to a normal one, so they need fewer points.
    """
    root = _normal_root(log_density, mode, len(mode))
    z, base = sobol_points(len(mode), np.clip(50_000 / areas, 32, 256))
    for _ in range(3):
        points = mode + z @ root.T
        pairs = zip(points, base + log_density(points), strict=True)
        found = Hyperposterior([Node(p, log, p, 0 * root) for p, log in pairs])
        effective = 1 / (found.probability @ found.probability)
        if effective > 0.6 * len(z):
            break
        (mean, seen), trust = found.moments(), effective / (effective + len(mode))
        mode = mode + trust * (mean - mode)
        root = np.linalg.cholesky(trust * seen @ seen.T + (1 - trust) * root @ root.T)
    return found
