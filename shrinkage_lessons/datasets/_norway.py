"""Offences reported in Norway's towns, 2008 to 2016."""

import os
import sys
import warnings
from functools import lru_cache
from pathlib import Path

import pandas as pd

from shrinkage_lessons._core.files import BUNDLED
from shrinkage_lessons._core.inputs import choose, warn

_NAME = "norway/norwegian_crime.rda"
_URL = (
    "https://raw.githubusercontent.com/3inar/crime_rates/"
    "ae689c4ee9d404d3e54ca0cbb7b5c290d2d71c9c/src/data/norwegian_crime.rda"
)
_SHA256 = "d6585ede3eedb25ac3bf7442a33b4bd40e6586fdc8850379e4d720e94482c4cb"
_TIMEOUT_SECONDS = 30

# By the first word of each Norwegian name.
_OFFENCES = {
    "Eiendomstyveri": "theft",
    "Vold": "violence",
    "Rusmiddellovbrudd": "drugs and alcohol",
    "Ordens-": "public order",
    "Trafikkovertredelse": "traffic",
    "Annet": "other",
}


def norway_crime(*, fallback: str | None = None) -> pd.DataFrame:
    """Offences reported to the police in 425 Norwegian towns, 2008 to 2016.

    The figures are Statistics Norway's, as prepared by Holsbø and Perduca, and are
    downloaded once. If they cannot be had, this raises FileNotFoundError, or with
    ``fallback="simulated"`` warns and returns invented towns. ``attrs["simulated"]``
    says which. See :doc:`/book/reference/data/crime`.
    """
    if fallback is not None:
        choose("fallback", fallback, ["simulated"])
    try:
        crime, simulated = _real_counts(), False
    except FileNotFoundError as error:
        if fallback is None:
            advice = "To practise on made-up towns instead, pass fallback='simulated'."
            raise FileNotFoundError(f"{error} {advice}") from error.__cause__
        warn(f"These towns are SIMULATED, and say nothing about Norway. {error}")
        crime, simulated = pd.read_csv(BUNDLED / "simulated_towns.csv.gz"), True
    crime.attrs["simulated"] = simulated
    return crime


def _real_counts() -> pd.DataFrame:
    if sys.platform != "emscripten":
        return _read(_fetch()).copy()
    # In the browser, where `make lite` has added them to the package if it could.
    if not (served := Path(__file__).with_name("norway_crime.csv")).is_file():
        raise FileNotFoundError("This site was built without the real counts.")
    return pd.read_csv(served, skiprows=1)  # the first line is the credit


def _fetch() -> Path:
    """A verified copy: the reader's own, or the cache's, or else a download."""
    import pooch

    folder = os.environ.get("SHRINKAGE_LESSONS_DATA")
    if folder and (local := Path(folder, _NAME).expanduser()).is_file():
        if pooch.file_hash(local) == _SHA256:
            return local
        raise ValueError(
            f"{local} is not the expected file: its checksum differs. Delete it, or "
            f"replace it with a fresh copy of {_URL}"
        )

    def download(*arguments: object) -> None:
        if os.environ.get("SHRINKAGE_LESSONS_OFFLINE", "") not in ("", "0"):
            raise PermissionError("SHRINKAGE_LESSONS_OFFLINE forbids downloads")
        pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS)(*arguments)

    cache = os.environ.get("SHRINKAGE_LESSONS_CACHE")
    path = Path(cache or pooch.os_cache("shrinkage-lessons"), _NAME).expanduser()
    logger = pooch.get_logger()
    was_disabled, logger.disabled = logger.disabled, True
    try:  # Pooch uses a cached file, or keeps a download, only if its sum is right.
        pooch.retrieve(_URL, _SHA256, path.name, path.parent, downloader=download)
    except (OSError, ValueError) as error:
        raise FileNotFoundError(
            f"There is no good copy of {_NAME} here ({error}). Try again with a "
            f"connection, or download {_URL} yourself, save it as FOLDER/{_NAME} and "
            "set the environment variable SHRINKAGE_LESSONS_DATA to FOLDER."
        ) from error
    finally:
        logger.disabled = was_disabled
    return path


@lru_cache(maxsize=1)
def _read(path: Path) -> pd.DataFrame:
    import rdata

    with warnings.catch_warnings():
        # The file holds a tibble, which is read as the data frame that it also is.
        warnings.filterwarnings("ignore", "Missing constructor for R class")
        raw = rdata.read_rda(path)["norwegian_crime"]
    crime = raw[["year", "reports", "population"]].astype("int64").rename(columns=str)
    crime.insert(0, "town", raw["place"].replace("Oslo kommune", "Oslo").tolist())
    crime.insert(2, "offence", [_OFFENCES[n.split()[1]] for n in raw["crime_type"]])
    return pd.DataFrame({name: column.to_numpy() for name, column in crime.items()})


def norway_counties(*, fallback: str | None = None) -> pd.Series:
    """The county, as of 2016, of each town in ``norway_crime()``.

    The mapping is model-labelled: the crime file names no counties, so a language model
    marked the town at which each begins. The data page says how that was checked.
    ``fallback`` is as for ``norway_crime``: simulated counties are on no map.
    """
    crime = norway_crime(fallback=fallback)
    towns = pd.Index(crime["town"].unique(), name="town")
    if crime.attrs["simulated"]:
        codes = [(int(town.split()[1]) - 1) * 19 // 425 for town in towns]
        county = pd.Series([f"Simcounty {code + 1}" for code in codes], towns)
    else:
        # The file lists towns by their numbers, whose first two digits are the county.
        firsts = pd.read_csv(BUNDLED / "norway_counties.csv", index_col="first_town")
        county = firsts["county"].reindex(towns).ffill()
    county.name, county.attrs = "county", crime.attrs
    return county
