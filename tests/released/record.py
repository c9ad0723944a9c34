"""What a release promises: its documented names, and its named methods' results.

At a release, run this file with that release installed. It rewrites ``names.json`` and
``results.json``. Never run it to make a test pass.
"""

import inspect
import json
import warnings
from functools import cache, partial
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd

import shrinkage_lessons as sl

HERE = Path(__file__).parent
MODULES = [
    "classroom",
    "datasets",
    "decisions",
    "intervals",
    "plots",
    "priors",
    "risk",
    "simulate",
]


def arguments(function):
    """Each argument in order, as ``name=default``, starred if keyword-only."""
    parameters = list(inspect.signature(function).parameters.values())
    if function in (sl.simulate.normal, sl.simulate.binomial):  # they pass options on
        parameters += list(inspect.signature(sl.simulate.run).parameters.values())[1:]
    return [
        "*" * (p.kind is p.KEYWORD_ONLY)
        + p.name
        + ("" if p.default is p.empty else f"={p.default!r}")
        for p in parameters
        if not p.name.startswith("_") and p.kind is not p.VAR_KEYWORD
    ]


def members(kind):
    """A class's public methods and fields, and its constructor if users call it."""
    found = dict.fromkeys(getattr(kind, "__dataclass_fields__", ()))
    for base in reversed(kind.__mro__):
        if base.__module__.startswith("shrinkage_lessons"):
            found |= dict.fromkeys(inspect.get_annotations(base)) | vars(base)
    built = ["__init__"] if kind is not sl.Fit else []
    return {k: v for k, v in found.items() if k[0] != "_" or k in built}


def names():
    """Each name on the API pages, as written after ``sl.``, with its arguments."""
    found = {name: getattr(sl, name) for name in sl.__all__}
    for path in MODULES:
        module = import_module(f"shrinkage_lessons.{path}")
        own = [
            name
            for name, value in vars(module).items()
            if getattr(value, "__module__", "").startswith(module.__name__)
            and name[0] != "_"
        ]
        for name in getattr(module, "__all__", own):
            found[f"{path}.{name}"] = getattr(module, name)
    for name, value in list(found.items()):
        if inspect.isclass(value):
            found |= {f"{name}.{k}": v for k, v in members(value).items()}
    return {
        name: arguments(value) if inspect.isfunction(value) else None
        for name, value in sorted(found.items())
    }


# Simulated: 12 towns in a ring, 10 people in each, and two towns outside the sample.
rng = np.random.default_rng(727)
towns = pd.DataFrame({"town": list("abcdefghijkl"), "region": list("NSEW") * 3})
towns["x"] = rng.normal(size=12)
towns["se"] = rng.uniform(0.5, 1.5, 12)
truth = 20 + towns["x"] + rng.normal(0, 2, 12) + np.tile([-3, 0, 1, 3], 3)
towns["y"] = rng.normal(truth, towns["se"])
towns["n"] = rng.integers(60, 400, 12)
towns["events"] = rng.binomial(towns["n"], rng.beta(4, 16, 12))
towns["withheld"] = towns["events"].where(towns["events"] > 20)
people = towns.loc[towns.index.repeat(10), ["town", "region"]].reset_index(drop=True)
people["x"] = rng.normal(size=120)
people["y"] = truth.repeat(10).to_numpy() + people["x"] + rng.normal(0, 3, 120)
people["weight"] = rng.uniform(1, 3, 120)
people["cluster"] = np.arange(120) // 2
census = towns[["town", "x"]].assign(N=towns["n"])
by_town = towns.set_index("town")
ring = {
    t: [by_town.index[i - 1], by_town.index[i - 11]] for i, t in enumerate(towns.town)
}
new = pd.DataFrame({"town": ["y", "z"], "x": [-1.0, 2.0]})

fh = partial(sl.fay_herriot, "y ~ x", towns, se="se", area="town")
hn = partial(sl.hierarchical_normal, "y ~ x", people, group="town")
bb = partial(sl.beta_binomial, towns, count="events", size="n", area="town")
pg = partial(sl.poisson_gamma, "events ~ x", towns, exposure="n", area="town")
js = partial(sl.james_stein, by_town["y"], 1.5)
direct = partial(sl.direct_estimates, people, "y", by="town", weight="weight")

FITS = {
    "james_stein": js,
    "james_stein toward": partial(js, toward=18.0, positive_part=False),
    "fay_herriot reml log": partial(fh, method="reml", log=True),
    "fay_herriot reml effects": partial(fh, method="reml", effects="region"),
    "fay_herriot reml neighbours": partial(fh, method="reml", neighbours=ring),
    "fay_herriot bayes prior": partial(fh, method="bayes", tau_prior=sl.HalfNormal(2)),
    "hierarchical_normal reml census": partial(hn, method="reml", population=census),
    "beta_binomial given": partial(bb, prior=(4, 16)),
    "beta_binomial ml suppressed": partial(
        bb, method="ml", count="withheld", suppressed=(0, 20)
    ),
} | {
    f"{fit.func.__name__} {method}": partial(fit, method=method)
    for fit, methods in [
        (fh, "reml ml moments bayes"),
        (hn, "reml ml anova"),
        (bb, "ml moments bayes"),
        (pg, "ml bayes"),
    ]
    for method in methods.split()
}
USES = {
    "table": lambda fit: fit.table,
    "params": lambda fit: fit.params.to_frame("value"),
    "predict": lambda fit: fit.predict(new),
    "residuals": sl.residuals,
    "aggregate": partial(sl.aggregate, weights=by_town["n"], by=by_town["region"]),
    "benchmark": lambda fit: pd.DataFrame(
        sl.benchmark(
            fit, 1.02 * fit.table["direct"] @ by_town["n"], weights=by_town["n"]
        )
    ),
    "compare": lambda fit: sl.compare({"one": fit, "two": fit}),
    "fab": sl.intervals.fab,
    "robust": sl.intervals.robust,
}
DIRECT = {
    f"direct_estimates {method}": partial(direct, method=method)
    for method in ["kish", "unbiased", "linearised", "pooled"]
} | {
    f"direct_estimates {method} design": partial(
        direct, method=method, strata="region", cluster="cluster"
    )
    for method in ["linearised", "pooled"]
}


@cache
def fitted(name):
    return FITS[name]()


def result(case):
    """The table of numbers that ``"fit: use"``, or a direct estimator's name, gives."""
    name, _, use = case.partition(": ")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sl.ShrinkageWarning)
        table = USES[use](fitted(name)) if use else DIRECT[name]()
    return table.select_dtypes("number").rename(index=str, columns=str)


def results():
    found = {}
    for case in [*DIRECT, *(f"{name}: {use}" for name in FITS for use in USES)]:
        try:
            found[case] = json.loads(result(case).to_json(orient="split"))
        except ValueError as refusal:
            print(f"Not recorded: {case}: {refusal}")
    return found


if __name__ == "__main__":
    for file, pins in {"names.json": names(), "results.json": results()}.items():
        lines = [f"{json.dumps(k)}: {json.dumps(v)}" for k, v in pins.items()]
        (HERE / file).write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
