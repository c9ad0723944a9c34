"""The book's data sets, one loader for each. Every call returns a fresh table."""

import gzip
import json
from typing import Any

import numpy as np
import pandas as pd

from shrinkage_lessons._core.files import BUNDLED
from shrinkage_lessons._core.inputs import choose
from shrinkage_lessons.datasets._ess import ess as ess
from shrinkage_lessons.datasets._norway import norway_counties as norway_counties
from shrinkage_lessons.datasets._norway import norway_crime as norway_crime
from shrinkage_lessons.datasets._oews import oews as oews

_BQ_PER_PCI = 37  # 1 pCi/L is 37 Bq/m³


def _load(name: str, index: str | None = None) -> pd.DataFrame:
    codes = dict.fromkeys(["fips", "puma", "hospital"], str)
    return pd.read_csv(BUNDLED / name, index_col=index, dtype=codes)


def radon() -> pd.DataFrame:
    """Radon readings from 919 homes in 85 Minnesota counties, a row for each home."""
    homes = _load("radon.csv")
    half = homes["pci"] / 2  # the lowest readings are raised smoothly off zero
    homes.insert(1, "log_radon", np.log(_BQ_PER_PCI * (half + np.hypot(half, 0.25))))
    homes.insert(3, "log_pci", np.log(homes["pci"].clip(lower=0.1)))
    return homes


def baseball() -> pd.DataFrame:
    """Eighteen batters' first 45 at-bats of 1970, and the rest of their season."""
    players = _load("baseball.csv", "player")
    players.insert(2, "average", players["hits"] / players["at_bats"])
    return players


def eight_schools() -> pd.DataFrame:
    """The estimated effect of coaching on SAT verbal scores, in eight schools."""
    return _load("eight_schools.csv", "school")


def ess_provinces() -> pd.DataFrame:
    """Opinion on immigration in the 12 Dutch provinces, in two rounds of the ESS.

    Adapted from ESS Round 8, edition 2.1, and ESS Round 11, edition 4.0 (ESS ERIC),
    under CC BY-NC-SA 4.0. These are results computed from the survey, not answers.
    """
    return _load("ess_provinces.csv")


def schools(sample: str | None = None) -> pd.DataFrame:
    """All 6,194 California schools of 100 pupils or more in 2000, or a sample of them.

    ``sample`` is "stratified", "cluster" or "two-stage". A sample is fixed, and comes
    with its ``weight`` and the sizes of what it was drawn from.
    """
    population = _load("schools.csv.gz")
    if sample is None:
        return population
    choose("sample", sample, ["stratified", "cluster", "two-stage"])
    drawn = _load("school_samples.csv.gz", "sample").loc[[sample]].dropna(axis=1)
    drawn = drawn.astype(dict.fromkeys(drawn.columns[2:], "int64"))  # the sizes
    return drawn.merge(population, on="school")[[*population, *drawn.columns[1:]]]


def corn() -> pd.DataFrame:
    """Crops in 37 sampled segments of farmland, in twelve Iowa counties in 1978."""
    return _load("corn.csv")


def corn_counties() -> pd.DataFrame:
    """What the satellite saw in the whole of each county of :func:`corn`."""
    return _load("corn_counties.csv", "county")


def census() -> pd.DataFrame:
    """The incomes of 29,501 workers in the US Census of 2000, a row for each."""
    workers = _load("census.csv.gz")
    return workers.assign(puma=workers["state"] + " " + workers["puma"])


def votes() -> pd.DataFrame:
    """How 44,932 respondents to a survey said they voted in 2016, counted by cell."""
    return _load("votes.csv.gz")


def state_votes() -> pd.DataFrame:
    """The results of two presidential elections, in the 51 areas of :func:`votes`."""
    return _load("state_votes.csv", "state")


def murders() -> pd.DataFrame:
    """Murders in 2,197 US counties, a row for each county and year, 1980-96."""
    return _load("murders.csv.gz")


def infant_deaths() -> pd.DataFrame:
    """Sudden infant deaths in North Carolina's 100 counties, in two periods."""
    return _load("infant_deaths.csv", "county")


def georgia() -> pd.DataFrame:
    """Poverty in Georgia's 159 counties, from the US Census of 1990."""
    return _load("georgia.csv", "county")


def star() -> pd.DataFrame:
    """The 6,325 kindergarten pupils of Tennessee's STAR class-size trial, 1985-86."""
    return _load("star.csv.gz")


def exam_scores() -> pd.DataFrame:
    """The exam and intake scores of 4,059 pupils in 65 inner London schools."""
    return _load("exam_scores.csv.gz")


def a_levels() -> pd.DataFrame:
    """A-level chemistry in 1997, and earlier grades: 31,022 pupils in 2,410 schools."""
    return _load("a_levels.csv.gz")


def hospital_stays() -> pd.DataFrame:
    """Who died, among 1,495 Medicare patients in 54 Arizona hospitals in 1991."""
    return _load("hospital_stays.csv.gz")


def _load_json(name: str) -> Any:
    return json.loads(gzip.decompress((BUNDLED / name).read_bytes()))


def shapes(region: str) -> Any:
    """Outlines of American counties, the Dutch provinces or Norway's 2016 counties.

    ``region`` is "minnesota", "netherlands", "norway", "california", "georgia",
    "north_carolina" or "us_counties". The result is a GeoDataFrame, in metres. See
    :doc:`/book/reference/data/shapes`.
    """
    files = sorted(BUNDLED.glob("*.geojson.gz"))
    choose("region", region, [file.name.partition(".")[0] for file in files])
    found = _load_json(f"{region}.geojson.gz")
    try:
        from geopandas import GeoDataFrame
    except ImportError:
        rows = (
            {"geometry": f["geometry"]} | f["properties"] for f in found["features"]
        )
        outlines = pd.DataFrame(rows)
    else:
        outlines = GeoDataFrame.from_features(found, found["crs"])
    return outlines.set_index("fips" if region == "us_counties" else "name")


def neighbours(region: str) -> dict[str, list[str]]:
    """Each county's neighbours, by name. This needs neither geopandas nor libpysal.

    ``region`` is "georgia" or "north_carolina".
    """
    graphs = _load_json("neighbours.json.gz")
    choose("region", region, list(graphs))
    return graphs[region]
