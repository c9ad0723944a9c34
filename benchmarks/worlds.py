"""Simulated surveys with a known truth, each fitted by the plainest call that suits it.

Each takes a generator and a mask of the sampled areas, and gives a fit and the truth.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import special

import shrinkage_lessons as sl

Outcome = tuple[sl.Fit, np.ndarray]
KN = {"count": "k", "size": "n"}


def estimates(rng: Generator, seen: np.ndarray, kind: str = "plain") -> Outcome:
    """Errors from 0.5 to 1.5, and true values with a spread of 1 about their mean."""
    m, options = len(seen), {}
    table = pd.DataFrame({"x": rng.normal(size=m), "se": rng.uniform(0.5, 1.5, m)})
    table, effect = table.rename_axis("area"), rng.normal(size=m)
    if kind == "effects":
        groups = max(4, round(m**0.5))
        table["group"], options = rng.permutation(m) % groups, {"effects": "group"}
        effect += rng.normal(size=groups)[table["group"]]
    elif kind == "neighbours":
        place = np.array(np.divmod(rng.permutation(m), np.ceil(m**0.5)))
        touch = np.abs(place[:, :, None] - place[:, None]).sum(axis=0) == 1
        spill = 0.95 * touch / touch.sum(axis=1, keepdims=True)
        effect = np.linalg.solve(np.eye(m) - spill, effect / 2)
        options = {"neighbours": dict(enumerate(map(np.flatnonzero, touch)))}
    truth = 50 + effect + (kind not in ("james_stein", "npmle")) * table["x"].to_numpy()
    table["y"] = np.where(seen, rng.normal(truth, table["se"]), np.nan)
    if kind == "james_stein":
        return sl.james_stein(table["y"], table["se"]), truth
    if kind == "npmle":
        return sl.priors.npmle_normal(table, direct="y", se="se"), truth
    return sl.fay_herriot("y ~ x", table, se="se", **options), truth


def two_kinds(rng: Generator, seen: np.ndarray) -> Outcome:
    """A fifth of the areas lie three typical errors above the rest."""
    m = len(seen)
    truth = rng.normal(50 + 3 * (rng.random(m) < 0.2), 0.5)
    se = rng.uniform(0.5, 1.5, m)
    table = pd.DataFrame({"y": np.where(seen, rng.normal(truth, se), np.nan), "se": se})
    return sl.priors.npmle_normal(table, direct="y", se="se"), truth


def published_incomes(rng: Generator, seen: np.ndarray, hasty: bool = False) -> Outcome:
    """A ``hasty`` user tries the plain call first, and takes a refusal's advice."""
    truth = rng.lognormal(11.1, 0.48, len(seen))
    cv = rng.uniform(0.05, 0.45, len(seen))
    y = np.where(seen, truth * rng.lognormal(-(cv**2) / 2, cv), np.nan)
    table = pd.DataFrame({"y": y, "se": cv * y})
    if hasty:
        with suppress(ValueError):
            return sl.fay_herriot("y ~ 1", table, se="se"), truth
    return sl.fay_herriot("y ~ 1", table, se="se", log=True), truth


def published_percentages(
    rng: Generator, seen: np.ndarray, hasty: bool = False
) -> Outcome:
    """Here the hasty user also puts a token in place of each error of zero."""
    truth, n = rng.beta(4, 46, len(seen)), rng.integers(20, 120, len(seen))
    y = np.where(seen, rng.binomial(n, truth) / n, np.nan)
    table = 100 * pd.DataFrame({"y": y, "se": np.sqrt(y * (1 - y) / n)})
    if hasty:
        tokens = table.assign(se=table["se"].clip(lower=0.5))
        with suppress(ValueError):
            return sl.fay_herriot("y ~ 1", tokens, se="se"), 100 * truth
    return sl.proportions("y ~ 1", table, se="se", per=100), 100 * truth


def published_rare_shares(rng: Generator, seen: np.ndarray) -> Outcome:
    """From 30 to 200 people with very unequal weights: about two events an area."""
    truth, n = rng.beta(2, 80, len(seen)), 30 * (20 / 3) ** rng.random(len(seen))
    area = np.repeat(np.arange(len(seen)), seen * n.astype(int))
    yes, weight = rng.random(len(area)) < truth[area], rng.lognormal(0, 0.7, len(area))
    weight /= np.bincount(area, weight)[area]
    y = np.bincount(area, weight * yes)
    se = np.sqrt(np.bincount(area, (weight * (yes - y[area])) ** 2))
    table = pd.DataFrame({"y": y, "se": se}).reindex(range(len(seen)))
    return sl.proportions("y ~ 1", table, se="se"), truth


def readings(rng: Generator, seen: np.ndarray, census: bool = False) -> Outcome:
    """From 2 to 8 of each area's 30 units."""
    m = len(seen)
    x, effect = rng.normal(size=(m, 1)) + rng.normal(size=(m, 30)), rng.normal(size=m)
    y = 50 + x + effect[:, None] + rng.normal(0, 2, x.shape)
    drawn = np.arange(30) < rng.integers(2, 9, (m, 1))
    units = pd.DataFrame({"area": drawn.nonzero()[0], "x": x[drawn], "y": y[drawn]})
    units["y"] = units["y"].where(seen[units["area"]])
    fit = partial(sl.hierarchical_normal, "y ~ x", group="area")
    if census:
        areas = pd.DataFrame({"area": range(m), "x": x.mean(axis=1), "N": 30})
        return fit(units.dropna(), population=areas), y.mean(axis=1)
    return fit(units), 50 + effect + units.groupby("area")["x"].mean().to_numpy()


def survey(rng: Generator, seen: np.ndarray, kind: str, log: bool = False) -> Outcome:
    m, design = len(seen), {"weight": "weight"}
    sizes = {"clusters": 20, "people": 3, "few incomes": 3}.get(
        kind, rng.integers(10, 40, m)
    )
    area = np.repeat(np.arange(m), seen * sizes)
    people = pd.DataFrame({"area": area, "weight": rng.lognormal(0, 0.5, len(area))})
    if "incomes" in kind:
        truth = rng.lognormal(10.3, 0.2 if kind == "incomes" else 0.4, m)
        people["y"] = truth[area] * rng.lognormal(-0.32, 0.8, len(area))
    elif kind == "shares":
        truth = rng.beta(8, 32, m)
        people["y"] = rng.random(len(area)) < truth[area]
    else:
        truth = rng.normal(50, 0.4, m)
        people["y"] = rng.normal(truth[area])
    if kind == "clusters":
        people["cluster"], design["cluster"] = people.index // 10, "cluster"
        people["y"] += rng.normal(0, 0.4, len(area))[people["cluster"]]
    table = sl.direct_estimates(people, "y", by="area", **design).reindex(range(m))
    if kind == "shares":
        return sl.proportions("direct ~ 1", table), truth
    return sl.fay_herriot("direct ~ 1", table, se="direct_se", log=log), truth


def binomial(rng: Generator, seen: np.ndarray, kind: str = "common") -> Outcome:
    """From 20 to 300 trials, or for rare events twenty times as many."""
    m, a, b = len(seen), 10.0, 90.0
    group = np.arange(m) % max(3, m // 10)
    n = (seen * np.exp(rng.uniform(np.log(20), np.log(300), m))).astype(int)
    if kind == "rare":
        n, a, b = 20 * n, 4, 1996
    elif kind == "by_group":
        a = 100 * special.expit(rng.normal(-2.2, 0.4, m))[group]
        b = 100 - a
    elif kind == "mixture":
        a, b = np.where(rng.random(m) < 0.3, [[50], [150]], [[20], [380]])
    truth = rng.beta(a, b, m)
    table = pd.DataFrame({"k": rng.binomial(n, truth), "n": n, "group": group})
    if kind == "over_time":
        again = table.assign(k=rng.binomial(n, truth), year=2)
        years = pd.concat([table.assign(year=1), again]).rename_axis("area")
        when = {"area": "area", "time": "year", "discount": 1}
        return sl.priors.over_time(years, **KN, **when), truth
    if kind == "blanks":
        table["k"] = table["k"].where(table["k"] > 2)
    fit = {
        "blanks": partial(sl.beta_binomial, suppressed=(0, 2)),
        "by_group": partial(sl.priors.by_group, group="group"),
        "mixture": sl.priors.mixture,
        "npmle": sl.priors.npmle,
    }.get(kind, sl.beta_binomial)
    return fit(table, **KN), truth


def poisson(rng: Generator, seen: np.ndarray, slope: float = 0) -> Outcome:
    """From 2 to 30 expected events."""
    n = seen * np.exp(rng.uniform(np.log(2), np.log(30), len(seen)))
    x = rng.normal(size=len(seen))
    truth = rng.gamma(11, np.exp(slope * x) / 11)
    table = pd.DataFrame({"k": rng.poisson(n * truth), "n": n, "x": x})
    return sl.poisson_gamma(f"k ~ {'x' if slope else 1}", table, exposure="n"), truth


WORLDS: dict[str, Callable[[Generator, np.ndarray], Outcome]] = {
    "`james_stein`": partial(estimates, kind="james_stein"),
    "`fay_herriot`": estimates,
    "`fay_herriot`, with `effects`": partial(estimates, kind="effects"),
    "`fay_herriot`, with `neighbours` and ρ = 0.95": partial(
        estimates, kind="neighbours"
    ),
    "`fay_herriot`, published incomes, `log=True`": published_incomes,
    "`fay_herriot`, published incomes, `log=True` only if told": partial(
        published_incomes, hasty=True
    ),
    "`fay_herriot`, percentages with token errors, `proportions` if told": partial(
        published_percentages, hasty=True
    ),
    "survey, then `fay_herriot`: two clusters": partial(survey, kind="clusters"),
    "survey, then `fay_herriot`: three people": partial(survey, kind="people"),
    "survey, then `fay_herriot`: incomes": partial(survey, kind="incomes"),
    "survey, then `fay_herriot`: incomes, `log=True`": partial(
        survey, kind="incomes", log=True
    ),
    "survey, then `fay_herriot`: three incomes": partial(survey, kind="few incomes"),
    "survey, then `fay_herriot`: three incomes, `log=True`": partial(
        survey, kind="few incomes", log=True
    ),
    "survey, then `proportions`": partial(survey, kind="shares"),
    "`proportions`, published percentages": published_percentages,
    "`proportions`, published rare shares": published_rare_shares,
    "`hierarchical_normal`": readings,
    "`hierarchical_normal`, with `population`": partial(readings, census=True),
    "`beta_binomial`": binomial,
    "`beta_binomial`, rare events": partial(binomial, kind="rare"),
    "`beta_binomial`, with `suppressed`": partial(binomial, kind="blanks"),
    "`poisson_gamma`": poisson,
    "`poisson_gamma`, with a covariate": partial(poisson, slope=0.4),
    "`priors.by_group`": partial(binomial, kind="by_group"),
    "`priors.mixture`": partial(binomial, kind="mixture"),
    "`priors.over_time`": partial(binomial, kind="over_time"),
    "`priors.npmle`": partial(binomial, kind="npmle"),
    "`priors.npmle_normal`": partial(estimates, kind="npmle"),
    "`priors.npmle_normal`, two kinds of area": two_kinds,
}
