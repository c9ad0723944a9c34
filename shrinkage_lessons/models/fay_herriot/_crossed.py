"""The Fay-Herriot model with crossed effects, by the mixed-model equations.

The first factor, which should have the most levels, is the *main* one. Its block of the
equations is diagonal, so it is eliminated level by level. That leaves one dense system
for the *rest*: the coefficients, followed by the other factors' levels. A vector of
``effects`` holds the main factor's levels and then the rest.

``variances`` holds ``tau2`` and then one variance for each factor, and ``y`` has been
scaled so that its variance is about one at most.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import combinations, pairwise
from typing import Any

import numpy as np
import pandas as pd
import scipy

from shrinkage_lessons._core import Floats, Integers, adjusted, inputs
from shrinkage_lessons._core.numerics import blocks
from shrinkage_lessons._core.posterior import NormalPosterior
from shrinkage_lessons._core.regression import Regression
from shrinkage_lessons.models.fay_herriot._model import Data, Solution

_MOST_CELLS = 25_000_000  # in a dense matrix of levels by levels: 200 MB
# Elimination subtracts sums of weights, so no row may look more exact than this.
LEAST_VARIANCE = 1e-9


class Rows:
    """Covariates, and each factor's level among its ``sizes``; -1 is a new level.

    A row's fitted value is ``z @ effects``, and ``blocks`` has each factor's place.
    """

    def __init__(self, x: Floats, codes: list[Integers], sizes: list[int]) -> None:
        self.x, self.codes, self.sizes = x, codes, sizes
        ends = sizes[0] + np.cumsum([x.shape[1], *sizes[1:]])
        self.blocks = [slice(0, sizes[0]), *(slice(a, b) for a, b in pairwise(ends))]
        places = [c.clip(0) + b.start for c, b in zip(codes, self.blocks, strict=True)]
        own = np.broadcast_to(np.arange(sizes[0], ends[0]), x.shape)
        column = np.column_stack([*places, own]).astype(np.int32)
        value = np.column_stack([*(code >= 0 for code in codes), x]).ravel()
        starts = np.arange(0, column.size + 1, column.shape[1], dtype=np.int32)
        cells = value, column.ravel(), starts
        self.z = scipy.sparse.csr_array(cells, (len(x), ends[-1]))

    def table(self, factor: int, weight: Floats) -> Floats:
        """Weighted cross-products of one factor's levels with the rest."""
        code, size = self.codes[factor], self.sizes[factor]
        parts = [np.bincount(code, weight * x, size)[:, None] for x in self.x.T]
        for other, width in zip(self.codes[1:], self.sizes[1:], strict=True):
            cells = np.bincount(code * width + other, weight, size * width)
            parts.append(cells.reshape(size, width))
        return np.hstack(parts)


class Equations:
    """The factorised equations, for rows of these weights and factors' variances.

    ``covariance`` is the error covariance of the rest. Were the rest known, each main
    effect would have the error variance ``own``; it falls by ``slope`` as they rise.
    """

    def __init__(self, rows: Rows, weight: Floats, variances: Floats) -> None:
        self.rows, self.weight, self.variances = rows, weight, variances
        width = rows.x.shape[1]
        self.totals = np.bincount(rows.codes[0], weight, rows.sizes[0])
        self.kept = 1 / (1 + variances[0] * self.totals)
        self.own = variances[0] * self.kept
        self.cross = rows.table(0, weight)
        self.slope = self.cross * self.own[:, None]

        others = [rows.table(k, weight) for k in range(1, len(rows.sizes))]
        top = [np.dot(rows.x.T * weight, rows.x), *(t[:, :width].T for t in others)]
        absorbed = self.cross * np.sqrt(self.own)[:, None]
        self.gram = np.vstack([np.hstack(top), *others]) - absorbed.T @ absorbed

        # Scaling each effect by its standard deviation lets a variance be zero.
        sd = np.sqrt(np.repeat([1, *variances[1:]], [width, *rows.sizes[1:]]))
        system = self.gram * np.outer(sd, sd)
        system += np.diag(np.arange(len(sd)) >= width)
        r = scipy.linalg.cholesky(system, check_finite=False)
        self.cov_factor = sd[:, None] * scipy.linalg.solve_triangular(r, np.eye(len(r)))
        self.covariance = self.cov_factor @ self.cov_factor.T
        self.log_det = 2 * np.log(np.diag(r)).sum() - np.log(self.kept).sum()

    def solve(self, y: Floats) -> Floats:
        """The effects that best explain ``y``."""
        first, right = np.split((self.weight * y) @ self.rows.z, [len(self.own)])
        rest = self.covariance @ (right - (self.own * first) @ self.cross)
        return np.append(self.own * (first - self.cross @ rest), rest)

    def errors(self, rows: Rows, covariance: Floats) -> tuple[Floats, Floats]:
        """The error variance of each row's fitted value, and of each effect."""
        x, width, level = rows.x, rows.x.shape[1], rows.codes[0]
        link = self.slope @ covariance
        main = self.own + np.einsum("ij,ij->i", link, self.slope)
        # Padded with a zero, these add nothing for a new level.
        link, padded = np.pad(link, (0, 1)), np.pad(covariance, (0, 1))
        others = zip(rows.codes[1:], rows.blocks[1:], strict=True)
        slots = [np.where(c < 0, -1, c + b.start - len(main)) for c, b in others]

        total = np.append(main, 0)[level]
        with_x = np.dot(x, covariance[:width, :width]) - 2 * link[level, :width]
        for slot in slots:
            with_x += 2 * padded[slot, :width]
            total += sum(padded[slot, other] for other in slots) - 2 * link[level, slot]
        total += np.einsum("ij,ij->i", with_x, x)
        return np.maximum(total, 0), np.append(main, np.diag(covariance))

    def traces(self) -> Floats:
        """``tr(P Z Z')`` for the rows' own effects and then for each factor's.

        ``P`` takes the data to their weighted residuals, and ``Z`` marks the levels.
        """
        fitted, errors = self.errors(self.rows, self.covariance)
        traces = [self.weight @ (1 - self.weight * fitted)]
        inner = np.append(self.totals * self.kept, np.diag(self.gram))
        for variance, block in zip(self.variances, self.rows.blocks, strict=True):
            # Two forms of one number: each loses its digits where the other does not.
            if variance * (total := inner[block].sum()) > 1e-3:
                traces.append((1 - errors[block] / variance).sum() / variance)
            else:
                outer = np.vstack([self.cross * self.kept[:, None], self.gram])[block]
                traces.append(total - ((outer @ self.covariance) * outer).sum())
        return np.array(traces)


class Solved:
    """The effects at one set of variances, and the restricted log likelihood.

    ``scores`` holds the weighted residuals, row by row and then summed by level for
    each factor. An effect is its variance times its score.
    """

    def __init__(self, rows: Rows, y: Floats, v: Floats, variances: Floats) -> None:
        weight = 1 / np.maximum(v + variances[0], LEAST_VARIANCE)
        self.variances = variances
        self.equations = Equations(rows, weight, variances[1:])
        self.effects = self.equations.solve(y)
        residual = y - rows.z @ self.effects
        self.scores = [own := weight * residual]
        q = own @ residual
        for variance, block in zip(variances[1:], rows.blocks, strict=True):
            effect = self.effects[block]
            self.scores.append(effect / variance if variance else (own @ rows.z)[block])
            q += effect @ self.scores[-1]
        constant = (len(y) - rows.x.shape[1]) * np.log(2 * np.pi)
        deviance = constant - np.log(weight).sum() + self.equations.log_det + q
        self.loglik = -float(deviance) / 2
        self.squares = np.array([score @ score for score in self.scores])

    def sensitivity(self) -> tuple[Floats, Floats]:
        """The effects' change with each variance, and their average information."""
        equations, rows = self.equations, self.equations.rows
        own, *scores = self.scores
        directions = np.array([own, *map(np.take, scores, rows.codes)])
        changes = np.array([equations.solve(-one) for one in directions])
        left = equations.weight * (directions + changes @ rows.z.T)
        for change, score, block in zip(changes[1:], scores, rows.blocks, strict=True):
            change[block] += score
        return changes, (directions @ left.T + left @ directions.T) / 4


def maximise(rows: Rows, y: Floats, v: Floats) -> tuple[Solved, bool]:
    """Find the highest peak that several starts reach, and whether it is level."""
    guess, left = [], y
    for code in rows.codes:  # take out each factor's means in turn
        means = np.bincount(code, left) / np.bincount(code).clip(1)
        guess.append(np.mean(means**2))
        left = left - means[code]
    tau2 = max(np.mean(left**2) - np.mean(v), np.mean(left**2) / 2, 1e-6)
    best, level = climb(rows, y, v, np.array([tau2, *guess]))

    # Each variance may peak at zero and inside: try the other side, unless hopeless.
    for k, noise in enumerate(_noise(rows, v)):
        start = best.variances.copy()
        start[k] = 0 if start[k] else max(np.mean(y**2), noise)
        with suppress(np.linalg.LinAlgError):
            if start[k] or Solved(rows, y, v, start).loglik > best.loglik - 30:
                rival = climb(rows, y, v, start)
                if rival[0].loglik > best.loglik + 1e-7:
                    best, level = rival
    return best, level


def climb(
    rows: Rows, y: Floats, v: Floats, start: Floats, power: Any = 0
) -> tuple[Solved, bool]:
    """Find the nearest peak of the likelihood times ``variances ** power``."""
    # On the scale sqrt(count / 2) * log(1 + variance / noise), each estimate has a
    # standard error near one.
    noise, stretch = _noise(rows, v), np.sqrt(np.array([len(y), *rows.sizes]) / 2)

    @lru_cache(1)
    def at(*position: float) -> Solved:
        return Solved(rows, y, v, noise * np.expm1(position / stretch))

    first = stretch * np.log1p(start / noise)
    base = at(*first).loglik

    def loss(position: Floats) -> tuple[float, Floats]:
        try:
            solved = at(*position)
        except np.linalg.LinAlgError:  # a wild trial step: send the search back
            return 1e6, np.zeros(len(position))
        variances = solved.variances
        value = solved.loglik + np.log(variances**power).sum()
        gradient = (solved.squares - solved.equations.traces()) / 2
        gradient += power / variances.clip(1e-300)
        return base - value, -gradient * (variances + noise) / stretch

    least, most = 1e-3 * power, stretch * np.log1p(1e6 / noise)
    bounds = scipy.optimize.Bounds(least, most)
    stop = {"ftol": 1e-15 * len(y), "gtol": 1e-8 * np.sqrt(len(y))}
    found = scipy.optimize.minimize(loss, first, jac=True, bounds=bounds, options=stop)
    slope = np.where(found.x > 0, np.abs(found.jac), -found.jac)
    return at(*found.x), bool(slope.max() < 1e-2)


def _noise(rows: Rows, v: Floats) -> Floats:
    """The typical sampling variance of a row, then of a level of each factor."""
    return max(np.median(v), 1e-6) * np.array([len(v), *rows.sizes]) / len(v)


def solve(areas: Data, levels: list[pd.Index], method: str | None) -> Solution:
    ordinary, sampled = Regression(*areas.sample()), areas.v < np.inf
    unit = float(np.sqrt(np.mean(ordinary.residual**2) + np.median(ordinary.v)))
    y, v = ordinary.residual / unit, ordinary.v / unit**2
    order = sorted(range(len(levels)), key=lambda k: -len(levels[k]))
    codes = [areas.codes[k][sampled] for k in order]
    rows = Rows(ordinary.basis.T, codes, [len(levels[k]) for k in order])
    _check_factors(rows, [str(levels[k].name) for k in order])

    solved, converged = maximise(rows, y, v)
    if not converged:
        inputs.warn("The search for the variances did not settle: treat them as rough.")
    variances, equations, width = solved.variances, solved.equations, areas.x.shape[1]
    changes, information = solved.sensitivity()
    # Average information runs short when the scores are smaller than the model expects,
    # as they are for a variance held at zero. At a peak inside, this share is one.
    share = np.sqrt(np.clip(solved.squares / equations.traces(), 0, 1))
    covariance = _invert(information) * np.outer(share, share)
    positive, errors = variances > 0, np.full(len(variances), np.nan)
    errors[positive] = np.diag(_invert(information[positive][:, positive])) ** 0.5

    fitted = _Predictor(solved, changes, covariance, ordinary, unit, order)
    wider, effects = None, fitted.effects()
    if method is None and adjusted.needed(variances, errors):
        df = np.array([ordinary.df, *(len(pd.unique(code)) - 1 for code in codes)])
        start = variances + np.nan_to_num(errors, nan=0.1) / 4
        peak, _ = climb(rows, y, v, start, adjusted.power(df))
        wider = replace(fitted, solved=peak, covariance=0 * covariance)
        effects = list(map(adjusted.widen, effects, wider.effects()))

    tau2, to_coef = unit**2 * float(variances[0]), unit * ordinary.to_coef
    coef = ordinary.start + to_coef @ solved.effects[rows.sizes[0] :][:width]
    coef_se = np.linalg.norm(to_coef @ equations.cov_factor[:width], axis=1)
    as_given, table = [0, *(1 + np.argsort(order))], fitted.rows(areas)
    return Solution(
        predict=partial(adjusted.predict, fitted, wider),
        shrinkage=areas.shrinkage(tau2),
        pooled=fitted.pooled(areas.x, table),
        pooled_variance=unit**2 * equations.errors(table, equations.covariance)[0],
        spread=tau2,
        params=np.append(coef, unit**2 * variances[as_given]),
        params_se=np.append(coef_se, unit**2 * errors[as_given]),
        loglik=solved.loglik - float(ordinary.df * np.log(unit) + ordinary.log_det / 2),
        effects=[effects[k] for k in np.argsort(order)],
    )


@dataclass(frozen=True)
class _Predictor:
    """The model fitted to ``ordinary.residual / unit``, with factors in ``order``."""

    solved: Solved
    changes: Floats  # of the effects, with each variance
    covariance: Floats  # of the variances
    ordinary: Regression
    unit: float
    order: list[int]

    def rows(self, areas: Data) -> Rows:
        x, codes = np.dot(areas.x, self.ordinary.to_coef), areas.codes
        return Rows(x, [codes[k] for k in self.order], self.solved.equations.rows.sizes)

    def pooled(self, x: Floats, rows: Rows) -> Floats:
        effects = self.unit * self.solved.effects
        return np.dot(x, self.ordinary.start) + rows.z @ effects

    def effects(self) -> list[NormalPosterior]:
        equations = self.solved.equations
        errors = equations.errors(equations.rows, equations.covariance)[1]
        mean, variance = self.unit * self.solved.effects, self.unit**2 * errors
        return [NormalPosterior(mean[b], variance[b]) for b in equations.rows.blocks]

    def __call__(self, areas: Data) -> NormalPosterior:
        equations, unit, rows = self.solved.equations, self.unit, self.rows(areas)
        tau2, *variances = unit**2 * self.solved.variances
        w, pooled = areas.shrinkage(tau2), self.pooled(areas.x, rows)
        estimate = (1 - w) * areas.y + w * pooled

        new = sum(one * (c < 0) for one, c in zip(variances, rows.codes, strict=True))
        full, width = equations.covariance, areas.x.shape[1]
        shared = (unit * w) ** 2 * equations.errors(rows, full)[0]
        own = w * tau2 + w**2 * new
        # Kackar and Harville's cost of estimating the variances counts twice: once
        # itself, and once for the bias of the plug-in error.
        slopes = unit * self.changes @ rows.z.T
        total = np.maximum((areas.v + tau2) / unit**2, LEAST_VARIANCE)
        slopes[0] += (areas.y - pooled) / total  # tau2 moves the weight as well
        cost = w**2 * ((self.covariance @ slopes) * slopes).sum(axis=0)
        given = None
        if areas.log:  # the variance that would be left with the coefficients known
            known = full[:width].T @ np.linalg.solve(full[:width, :width], full[:width])
            given = own + (unit * w) ** 2 * equations.errors(rows, full - known)[0]
        posterior = estimate, own + shared + 2 * cost, areas.log, given
        rows.z.data *= np.repeat(unit * w, np.diff(rows.z.indptr))
        return _Joint(*posterior, equations=equations, z=rows.z, taken=shared)


@dataclass(frozen=True, kw_only=True)
class _Joint(NormalPosterior):
    """Areas that share the errors of the coefficients and of their groups' effects."""

    equations: Equations
    z: Any  # how much of each effect's error each area takes on
    taken: Floats  # and the variance of that

    def own_variance(self) -> Floats:
        return np.maximum(super().own_variance() - self.taken, 0)

    def errors(self, size: int, rng: np.random.Generator, rows: Integers) -> Floats:
        equations, own = self.equations, self.equations.own[:, None]
        rest = equations.cov_factor @ rng.normal(size=(len(equations.gram), size))
        main = rng.normal(0, own**0.5, (len(own), size)) - equations.slope @ rest
        shared = self.z[rows] @ np.vstack([main, rest])
        return super().errors(size, rng, rows) + shared.T

    def variance_of(self, weights: Any) -> Floats:
        equations, found = self.equations, super().variance_of(weights)
        sums, levels = (weights @ self.z).tocsr(), len(equations.own)
        main, rest = sums[:, :levels], sums[:, levels:]
        for some in blocks(len(found), len(equations.gram), 10**6):
            net = rest[some].toarray() - main[some] @ equations.slope
            found[some] += ((net @ equations.cov_factor) ** 2).sum(axis=1)
        return found + main.power(2) @ equations.own


def _invert(information: Floats) -> Floats:
    """Invert, leaving out any direction about which the data say nothing."""
    size = np.sqrt(np.abs(np.diag(information)))
    scale = np.outer(*2 * [np.where(size > 0, size, 1)])
    values, vectors = np.linalg.eigh(information / scale)
    factor = vectors[:, values > 1e-9] / np.sqrt(values[values > 1e-9])
    return factor @ factor.T / scale


def _check_factors(rows: Rows, names: list[str]) -> None:
    """Refuse a factor whose variance cannot be told from something else."""
    m, sizes = len(rows.x), [len(pd.unique(code)) for code in rows.codes]
    for name, code, size in zip(names, rows.codes, sizes, strict=True):
        explained = sum((np.bincount(code, column) ** 2).sum() for column in rows.x.T)
        if size == 1:
            problem = "has only one level"
        elif size == m:
            problem = "has a level for every row, which is what tau2 already describes"
        elif explained > m * (1 - 1e-9):
            problem = "adds nothing to the formula, which tells its levels apart"
        else:
            continue
        raise ValueError(f"Column {name!r} {problem}. Leave it out of effects.")
    for a, b in combinations(range(len(names)), 2):
        pairs = rows.codes[a] * rows.sizes[b] + rows.codes[b]
        if sizes[a] == sizes[b] == len(pd.unique(pairs)):
            raise ValueError(
                f"Columns {names[a]!r} and {names[b]!r} group the rows in the same "
                "way. Leave one out of effects."
            )
    if sum(rows.sizes) * sum(rows.sizes[1:]) > _MOST_CELLS:
        counts = dict(zip(names, rows.sizes, strict=True))
        raise ValueError(
            f"The effects have too many levels: {counts}. "
            "All the levels together, times those outside the largest factor, must "
            f"not exceed {_MOST_CELLS:,}."
        )
