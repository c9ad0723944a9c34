"""Mean wages by occupation and metropolitan area, from BLS."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable
from functools import cache
from importlib.util import find_spec
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from shrinkage_lessons._core import files, inputs
from shrinkage_lessons.tables import workbook
from shrinkage_lessons.tables.cells import as_number, as_text

_DETAILS = ["detailed", "broad", "minor", "major", "total", "all"]
_MARKERS = ["", "*", "**", "***", "#", "~"]
# PRSEs are published to one decimal place, so 0.0 stands for anything below this.
_LARGEST_ZERO = 0.05
# BLS never gives three decimals, so 150.000 may mean 150,000. Do not guess.
_AMOUNT = re.compile(r"(?!\d{1,3}\.\d{3}$)\$?(\d+|\d{1,3}(,\d{3})+)(\.\d+)?")
_REQUIRED = ["OCC_CODE", "OCC_TITLE", "A_MEAN", "MEAN_PRSE"]
_OPTIONAL = ["AREA", "AREA_TITLE", "AREA_TYPE", "PRIM_STATE", "O_GROUP", "NAICS"]
_OPTIONAL += ["TOT_EMP", "EMP_PRSE", "HOURLY"]
_OLDER_NAMES = {"AREA_NAME": "AREA_TITLE", "STATE": "AREA_TITLE", "ST": "PRIM_STATE"}
_OLDER_NAMES |= {"OCC_TITL": "OCC_TITLE", "OCC_GROUP": "O_GROUP", "GROUP": "O_GROUP"}
_METRO, _NONMETRO = "4", "6"  # values of AREA_TYPE
_DOWNLOAD = (
    "Open https://www.bls.gov/oes/tables.htm in a web browser, download the year's "
    "'Metropolitan and nonmetropolitan area' zip, and pass its path."
)


def oews(
    path: str | PathLike[str] | None = None,
    *,
    detail: str = "detailed",
    keep_unusable: bool = False,
    nonmetro: bool = False,
) -> pd.DataFrame:
    """Mean annual wages by occupation and metropolitan area, with their errors.

    The US Bureau of Labor Statistics' release of May 2025 is bundled. ``path`` is your
    own download of any year, in which ``nonmetro`` also reads the other areas.
    ``detail`` is "detailed", "major", "total" or "all", or for national files "minor"
    or "broad". ``keep_unusable`` keeps the rows that lack a wage or its error, and says
    why in ``problem``. See :doc:`/book/reference/data/wages`.
    """
    inputs.choose("detail", detail, _DETAILS)
    if path is None and nonmetro:
        raise ValueError("The bundled file has metropolitan areas only: pass a path.")
    table = _bundled() if path is None else _tidy(_read(Path(path), bool(nonmetro)))
    if detail not in ["all", *(kinds := table["detail"].unique())]:
        raise ValueError(f"There are no {detail!r} rows, only {inputs.listing(kinds)}.")
    table = table if detail == "all" else table[table["detail"] == detail]
    if not keep_unusable:
        problems = table["problem"].value_counts()
        if path is not None and len(problems):
            reasons = "; ".join(f"{n:,} {why}" for why, n in problems.items())
            inputs.warn(
                f"Left out {problems.sum():,} of {len(table):,} rows as unusable: "
                f"{reasons}. Pass keep_unusable=True to see them."
            )
        table = table[table["problem"].isna()].drop(columns="problem")
    return table.reset_index(drop=True)


@cache
def _bundled() -> pd.DataFrame:
    path = next(files.BUNDLED.glob("oews_may_2025.csv.*"))  # xz, or gzip in the browser
    raw = pd.read_csv(path, dtype="category", na_filter=False, low_memory=False)
    return _tidy(raw.assign(**{name: "" for name in _OPTIONAL if name not in raw}))


def _read(path: Path, nonmetro: bool) -> pd.DataFrame:
    """The columns that we use, as text, under the headers of recent releases."""
    if not (path := path.expanduser()).is_file():
        raise FileNotFoundError(f"There is no file at {str(path)!r}. {_DOWNLOAD}")
    try:
        files.check(path.stat().st_size, "bytes")
        with warnings.catch_warnings(action="ignore"):
            table = pd.concat(map(_estimates, _workbooks(path.read_bytes(), nonmetro)))
        table = table[table["NAICS"].str.strip("0") == ""]
        if table.empty:
            raise ValueError("It has no rows, or gives wages by industry.")
    except (ValueError, *files.BAD_ZIP) as error:
        why = error if isinstance(error, ValueError) else "It is damaged."
        raise ValueError(f"Cannot read {path.name}. {why} {_DOWNLOAD}") from error
    # The "all data" file stacks the nation, the states and the areas within them.
    if (table["AREA_TYPE"] == _METRO).any():
        table = table[table["AREA_TYPE"].isin([_METRO] + [_NONMETRO] * nonmetro)]
    # Older national files name no area. Where areas have no names, codes will do.
    area = table["AREA"].str.replace(",", "").replace("", "99")
    title = table["AREA_TITLE"].mask(lambda t: t == "", area.replace("99", "U.S."))
    return table.assign(AREA=area, AREA_TITLE=title).reset_index(drop=True)


def _workbooks(content: bytes, nonmetro: bool) -> list[bytes]:
    """Pick a zip's metropolitan workbooks, or failing those all that hold estimates."""
    if not content.startswith(workbook.SIGNATURES):
        raise ValueError(
            "It is not a zip or an Excel workbook, but perhaps a web page: BLS often "
            "answers a script with 'Access Denied'."
        )
    archive = zipfile.ZipFile(io.BytesIO(content)) if content[:2] == b"PK" else None
    if archive is None or "[Content_Types].xml" in archive.namelist():
        return [content]
    files.check_zip(archive)
    usable = re.compile(r"(?i)(.*/)?(?![.~]|.*description)[^/]*\.xlsx?")
    names = sorted(filter(usable.fullmatch, archive.namelist()))
    # BOS is nonmetropolitan. aMSA adds up divisions that MSA lists already.
    metro = [name for name in names if re.search("(?i)(^|/)msa[^/]*$", name)]
    rural = [name for name in names if re.search("(?i)(^|/)bos[^/]*$", name)]
    if not (names := metro + rural * nonmetro if metro else names):
        raise ValueError("It holds no Excel workbook.")
    files.check(sum(archive.getinfo(name).file_size for name in names), "bytes")
    return [archive.read(name) for name in names]


def _estimates(content: bytes) -> pd.DataFrame:
    """Read the first sheet that has the headers we need. Notes may stand above them."""
    sheets, _ = workbook.open_sheets(content, quick=bool(find_spec("python_calamine")))
    for rows in sheets.values():
        for row in islice(rows, 100):
            names = (as_text(c).upper().replace(" ", "_") for c in row.cells.values())
            names = (_OLDER_NAMES.get(name, name) for name in names)
            places = dict(reversed([*zip(names, row.cells, strict=True)]))
            if places.keys() >= {*_REQUIRED}:
                wanted = {n: places.get(n, -1) for n in _REQUIRED + _OPTIONAL}
                cells = [[r.cells.get(i, "") for i in wanted.values()] for r in rows]
                table = pd.DataFrame(cells, columns=[*wanted], dtype=object)
                table = table.map(as_text).astype(str)
                # Footnotes have neither a title nor a wage.
                return table[(table["OCC_TITLE"] != "") | (table["A_MEAN"] != "")]
    raise ValueError(f"No sheet has all the columns {inputs.listing(_REQUIRED)}.")


def _tidy(raw: pd.DataFrame) -> pd.DataFrame:
    """Turn BLS's columns of text into ours."""
    raw = raw.astype("category")
    labels = pd.MultiIndex.from_arrays([raw["AREA_TITLE"], raw["OCC_CODE"]])

    def each(name: str, convert: Callable[[str], Any] = str) -> pd.Series:
        """Convert a column, working once on each distinct cell."""
        converted = pd.Series(map(convert, raw[name].cat.categories.tolist()))
        return converted.take(raw[name].cat.codes.to_numpy()).set_axis(raw.index)

    def amounts(name: str) -> pd.Series:
        values = each(name, lambda c: _AMOUNT.fullmatch(c) and as_number(c, "."))
        bad = (values.isna() & ~raw[name].isin(_MARKERS)).to_numpy()
        odd = inputs.listing(raw[name][bad], 3)
        inputs.refuse(bad, labels, name, f"is neither an amount nor a marker ({odd})")
        return values.astype(float)

    wrong = each("OCC_CODE", lambda code: not re.fullmatch(r"\d\d-\d{4}", code))
    inputs.refuse(wrong.to_numpy(), labels, "OCC_CODE", "is not a code like 11-1011")
    detail = each("O_GROUP", str.lower)
    unknown = ~detail.isin([*_DETAILS, "detail", ""]).to_numpy()
    inputs.refuse(unknown, labels, "O_GROUP", "is not a level like 'detailed'")
    # Older files leave the level blank on detailed rows; the code gives it away.
    level = each("OCC_CODE", lambda c: "major" if c[3:] == "0000" else "detailed")
    level = level.mask(raw["OCC_CODE"] == "00-0000", "total")
    detail = detail.where(detail.isin(_DETAILS), level)
    repeated = raw[["AREA", "OCC_CODE"]].assign(detail=detail).duplicated().to_numpy()
    inputs.refuse(repeated, labels, "OCC_CODE", "is repeated within an area")
    majors = raw.loc[detail.isin(["major", "total"]), ["OCC_CODE", "OCC_TITLE"]]
    groups = {code[:2]: name for code, name in majors.drop_duplicates().to_numpy()}
    state = each("PRIM_STATE")
    named = each("AREA_TITLE", lambda t: [*re.findall(r", ([A-Z]{2})\b", t), ""][0])

    wage, prse = amounts("A_MEAN").replace(0, np.nan), amounts("MEAN_PRSE")
    hourly = each("HOURLY", lambda flag: flag.upper() in ("TRUE", "1"))
    problem = pd.Series(None, index=raw.index, dtype=detail.dtype)
    problem[prse.isna()] = "error not released"
    problem[wage.isna()] = "wage not released"
    problem[wage.isna() & hourly] = "hourly wage only"
    problem[raw["A_MEAN"] == "#"] = "wage above the top code"
    return pd.DataFrame(
        {
            "metro_code": each("AREA"),
            "metro": each("AREA_TITLE"),
            "state": state.mask(state == "", named.mask(named == "")),
            "occupation_code": each("OCC_CODE"),
            "occupation": each("OCC_TITLE"),
            "major_group": each("OCC_CODE", lambda code: groups.get(code[:2], np.nan)),
            "detail": detail,
            "employment": amounts("TOT_EMP"),
            "employment_prse": amounts("EMP_PRSE"),
            "wage": wage,
            "prse": prse,
            "wage_se": wage * prse.replace(0, _LARGEST_ZERO) / 100,
            "problem": problem,
        }
    )
