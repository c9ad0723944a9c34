"""A reader's own download of the European Social Survey."""

import csv
import re
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from itertools import islice
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from shrinkage_lessons._core import Columns, Floats, Mask, files, inputs, library
from shrinkage_lessons._core.inputs import listing
from shrinkage_lessons.tables.cells import as_number, tidy

Scale = tuple[float, float]
_FORMATS = [".csv", ".tsv", ".dta", ".sav", ".parquet"]
_WEIGHTS = ["anweight", "pspwght", "dweight", "pweight"]
_DESIGN = ["essround", *_WEIGHTS]
# Early rounds have a column for each country, such as regionnl or regioach.
_REGION = re.compile(r"region|regio[nab][a-z]{2}")
_RENUMBERED = {"NL35": "Utrecht", "NL36": "Zuid-Holland"}  # in 2024
# 6 is "not applicable", 7 a refusal, 8 "don't know" and 9 "no answer", repeated to
# clear the item's scale. A run of 5s is an answer off the scale, such as "other".
_CODES = [6, 7, 8, 9] + [int(d * width) for width in range(2, 16) for d in "56789"]
_NO_ANSWER = re.compile(r"refus|don.{0,3}t know|no answer|not a(pplic|vail)able", re.I)


def ess(
    path: str | PathLike[str],
    items: Columns = "imueclt",
    *,
    country: Columns | None = None,
    round: int | None = None,
    scales: Mapping[str, Scale] | None = None,
) -> pd.DataFrame:
    """Read your own European Social Survey file, with its codes and weights resolved.

    ``path`` is a CSV, Stata, SPSS or Parquet file, or a zip of one. ``items`` are the
    questions, by their ESS names, and ``country`` and ``round`` choose rows. The result
    has a row for each respondent. :doc:`/book/reference/data/ess` has its columns, and
    explains ``scales``.
    """
    wanted = [str(item).lower() for item in inputs.names(items)]
    known = _scales(scales or {}, wanted)
    if not (file := Path(path).expanduser()).is_file():
        raise FileNotFoundError(f"There is no file {str(file)!r}: see ess.sikt.no.")
    try:
        rows, labels = _read(file, wanted)
    except (ValueError, csv.Error, *files.BAD_ZIP) as error:
        advice = "" if isinstance(error, ValueError) else ". It may be damaged."
        raise ValueError(f"Cannot read {file.name!r}. {error}{advice}") from error
    rows.index = pd.Index([f"respondent {i + 1}" for i in range(len(rows))])
    names = [*wanted, *_DESIGN]
    rows = rows.reindex(columns=rows.columns.union([*{*names}, "region"]).unique())
    given = {name: inputs.numbers(rows, name, rows.index) for name in names}

    codes = rows[["cntry", *filter(_REGION.fullmatch, rows.columns)]].astype(object)
    codes = codes.map(lambda c: str(c).strip().upper().removesuffix(".0"))
    codes = codes.mask(codes.isin(["", "NAN", "NONE", "<NA>", "999", "99999"]))
    table = pd.DataFrame({"round": given["essround"]}, rows.index).astype("Int64")
    table["country"] = codes.pop("cntry").astype(object)
    regions = codes[["region", *codes.columns.drop("region")]].stack().dropna()
    table["region"] = regions.groupby(level=0).first().astype(object)
    dutch = pd.read_csv(files.BUNDLED / "ess_provinces.csv", index_col="region")
    table["province"] = table["region"].map(dutch["province"].to_dict() | _RENUMBERED)
    keep = np.ones(len(table), dtype=bool)
    asked = None if country is None else [c.upper() for c in inputs.names(country)]
    for name, chosen in [("round", round is not None and [round]), ("country", asked)]:
        present = sorted(table[name][keep].dropna().unique())
        if absent := [value for value in chosen or [] if value not in present]:
            held = f"It has {listing(present, 50) or 'none'}."
            raise ValueError(f"The file has no {name} {listing(absent)}. {held}")
        keep = keep & table[name].isin(chosen).to_numpy(bool) if chosen else keep
    # The width of a code can change between rounds, but not between countries.
    rounds = np.nan_to_num(given["essround"])
    for item in wanted:
        values, meanings = given[item], labels.get(item, {})
        for part in (rounds == number for number in np.unique(rounds[keep])):
            lost = non_answers(item, values[part], meanings, known.get(item))
            values[part] = np.where(lost, np.nan, values[part])
        table[item] = values
    weights = pd.DataFrame(given, rows.index)[_WEIGHTS][keep]
    table = table[keep].assign(weight=_best_weight(weights, table[keep]))
    return table.reset_index(drop=True)


def _scales(scales: Mapping[str, Scale], items: list[str]) -> dict[str, Scale]:
    """The scales of common items, and the caller's."""
    common = pd.read_csv(files.BUNDLED / "ess_scales.csv").itertuples(index=False)
    known = {item: (lowest, highest) for item, lowest, highest in common}
    with suppress(AttributeError, TypeError, ValueError):
        own = {k.lower(): (float(a), float(b)) for k, (a, b) in scales.items()}
        if all(item in items and a < b for item, (a, b) in own.items()):
            return known | own
    raise ValueError(
        "scales gives the lowest and highest answer of some of the items, like "
        f"{{'maritalb': (1, 6)}}: got {scales!r}."
    )


def non_answers(item: str, values: Floats, labels: Any, scale: Scale | None) -> Mask:
    """Mark the codes: by a known scale, or else the file's labels, or else a gap."""
    coded, cure = np.isin(values, _CODES), f"scales={{{item!r}: (lowest, highest)}}"
    if scale:
        outside = (values < scale[0]) | (values > scale[1])
        if (stray := outside & ~coded).any():
            raise ValueError(
                f"Column {item!r} runs from {scale[0]:g} to {scale[1]:g}, but holds "
                f"{listing(np.unique(values[stray]))}. If it was recoded, pass {cure}."
            )
        return outside
    if declared := [code for code, text in labels.items() if _NO_ANSWER.match(text)]:
        declared += [code for code in (55, 555, 5555) if code in labels]
        return np.isin(values, [code for code in declared if not isinstance(code, str)])
    # Codes are as wide as the largest value, and lie clear above every answer.
    top = np.nanmax(values, initial=0)
    suspect = coded & (values >= 10 ** (len(str(int(top))) - 1))
    # Files that were joined may mix widths. No one answers 9999 where the rest say 12.
    suspect |= coded & (values > 10 * np.nanmax(values[~coded], initial=10))
    highest = np.nanmax(values[~suspect], initial=-np.inf)
    if not suspect.any() or highest == top:
        return np.zeros(len(values), dtype=bool)
    found = listing(np.unique(values[suspect]).astype(int))
    if values[suspect].min() <= highest + 1 or (top < 10 and 0 in values):
        raise ValueError(
            f"In column {item!r}, {found} could be answers or codes for no answer. "
            f"Look up the item's scale in the codebook, and pass {cure}."
        )
    inputs.warn(
        f"In column {item!r}, took {found} to be codes for no answer, as they lie "
        f"above all other values. To be sure, pass {cure}."
    )
    return suspect


def _best_weight(given: pd.DataFrame, table: pd.DataFrame) -> pd.Series:
    """Choose one kind of weight for each country and round, the best that it has."""
    for name in _WEIGHTS:
        inputs.refuse(given[name].lt(0).to_numpy(), given.index, name, "is negative")
    surveys = given.groupby([table["country"], table["round"]], dropna=False)
    has = surveys.transform("count") > 0
    own = given["pspwght"].where(has["pspwght"], given["dweight"])
    weight = own * given["pweight"].where(has["pweight"], 1)
    weight = given["anweight"].where(has["anweight"], weight)

    countries = table["country"]
    if (bare := ~has[["anweight", "pspwght", "dweight"]].any(axis=1)).any():
        raise ValueError(
            f"The file has no weights for {listing(countries[bare])}. Download it "
            "again with 'anweight', or with 'pspwght' and 'pweight'."
        )
    if (design := ~has["anweight"] & ~has["pspwght"]).any():
        inputs.warn(
            f"There is no 'anweight' or 'pspwght' for {listing(countries[design])}, so "
            "the weight comes from 'dweight', which does not correct for non-response."
        )
    if (local := ~has["anweight"] & ~has["pweight"]).any() and countries.nunique() > 1:
        inputs.warn(
            f"There is no 'pweight' for {listing(countries[local])}, so the weights "
            "are right within each country, but not for a mean across countries."
        )
    return weight


def _read(path: Path, items: list[str]) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The columns that we need, named in lower case, and any labels of their values."""
    files.check(path.stat().st_size, "unpacked bytes")
    suffix, labels = path.suffix.lower(), {}
    if suffix == ".zip":
        with zipfile.ZipFile(path) as archive, TemporaryDirectory() as folder:
            files.check_zip(archive)
            shown = [p for p in map(Path, archive.namelist()) if p.name[:1] != "."]
            held = [p for p in shown if p.suffix.lower() in _FORMATS]
            if len(held) != 1:
                raise ValueError(f"It holds {len(held)} data files: unpack the one.")
            return _read(Path(archive.extract(held[0].as_posix(), folder)), items)
    if suffix in (".csv", ".tsv"):
        rows = _read_text(path, items)
    elif suffix == ".parquet":
        file = library("pyarrow.parquet", "Parquet").ParquetFile(path)
        chosen = _choose(file.schema_arrow.names, file.metadata.num_rows, items)
        rows = file.read(chosen).to_pandas(ignore_metadata=True)
    elif suffix in _FORMATS:
        stat = library("pyreadstat", "Stata or SPSS")
        read = getattr(stat, f"read_{suffix[1:]}")
        try:  # some releases declare UTF-8 and hold Latin-1, which decodes any byte
            _, about = read(str(path), encoding="latin1", metadataonly=True)
            chosen = _choose(about.column_names, about.number_rows or 0, items)
            rows, about = read(str(path), encoding="latin1", usecols=chosen)
        except (stat.ReadstatError, stat.PyreadstatError) as error:
            raise ValueError(error) from error
        labels = {k.lower(): v for k, v in about.variable_value_labels.items()}
    else:
        raise ValueError(f"Its name must end in {listing(_FORMATS)} or '.zip'.")
    return rows.rename(columns=lambda name: name.strip().lower()), labels


def _choose(header: list[str], rows: int, items: list[str]) -> list[str]:
    """The columns that we need, as the file spells them."""
    files.check(len(header), "columns")
    empty = pd.DataFrame(columns=[name.strip().lower() for name in header])
    if "cntry" not in empty or not rows:
        raise ValueError("It has no respondents, or no column 'cntry'.")
    others = [n for n in map(str, empty) if n in _DESIGN or _REGION.fullmatch(n)]
    wanted = [inputs.column(empty, name).name for name in ["cntry", *items, *others]]
    files.check(rows * len(wanted), "cells", "What you asked of it")
    return [name for name in header if name.strip().lower() in wanted]


def _read_text(path: Path, items: list[str]) -> pd.DataFrame:
    with path.open("rb") as binary:  # the columns that matter are ASCII
        encoding = files.encoding_of(binary.read(2**16))
    with path.open(encoding=encoding, errors="replace") as file:
        named = filter(re.compile(r"(?i)\bcntry\b").search, islice(file, 1000))
        first = next(named, "\n").removeprefix("\ufeff")
        mark = max(",;\t|", key=first.count)
        files.check(first.count(mark) + 1, "columns")
        style: dict[str, Any] = {"delimiter": mark, "skipinitialspace": True}
        header = next(csv.reader([first], **style))
        chosen, rows = _choose(header, 1, items), list[list[str]]()
        places = [header.index(name) for name in chosen]
        # pandas would let a line of the wrong length pass, when given usecols.
        for row in (r for r in csv.reader(file, **style) if any(map(str.strip, r))):
            if len(row) < len(header) or any(row[len(header) :]):
                raise ValueError(
                    f"Respondent {len(rows) + 1:,} has {len(row):,} fields, but the "
                    f"header has {len(header):,}. Download it again."
                )
            rows.append([tidy(row[place]) for place in places])
            files.check(len(rows) * len(places), "cells", "What you asked of it")
    table = pd.DataFrame(rows, columns=_choose(header, len(rows), items), dtype=object)
    # Undo decimal commas and thousands, by the decimal mark that reads most.
    written = [c for c in pd.unique(table.to_numpy().ravel()) if not c.isalnum()]
    readings = [
        {cell: repr(x) for cell in written if (x := as_number(cell, point)) is not None}
        for point in (",." if mark != "," and "," in "".join(written) else ".")
    ]
    respelt = max(readings, key=len) | dict.fromkeys(["NA", "NaN", "."], "")
    return table.map(lambda cell: respelt.get(cell, cell) or None)
