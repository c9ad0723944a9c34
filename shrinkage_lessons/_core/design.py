"""From a formula and a table to a response and a matrix of covariates."""

import ast
import re
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from shrinkage_lessons._core import inputs
from shrinkage_lessons._core.inputs import Floats, Mask
from shrinkage_lessons._core.labels import NewRows

# An amount with a sign, a unit or a flag: 1,234 or $5 or 13.2 e or 250,000+
_AMOUNT = r"[^\w]{0,2}\d[\d.,' \xa0]*[^\w]{0,3}( [A-Za-z]{1,3})?"


@dataclass(frozen=True)
class Covariates:
    """A formula's right-hand side as fitted, ready to be applied to new rows."""

    names: list[str]
    x: Floats
    spec: Any  # how formulaic coded them
    columns: Any  # a frame of what it read, as numbers and categories

    def matrix(self, new: pd.DataFrame, labels: pd.Index) -> Floats:
        """Build the covariates of new rows, coded as they were in the fit."""
        rows = pd.DataFrame(index=labels)
        for name, fitted in self.columns.items():
            values = inputs.column(new, name)
            inputs.refuse(inputs.is_blank(values), labels, name, "is missing")
            if fitted.dtype != "category":
                rows[name] = inputs.as_numbers(values, labels, name)
                continue
            known = fitted.cat.categories.astype(object)
            codes = known.get_indexer(pd.Index(values).astype(object))
            unseen = inputs.listing(values[codes < 0])
            problem = f"has a category that the fit never saw ({unseen})"
            inputs.refuse(codes < 0, labels, name, problem)
            rows[name] = pd.Categorical.from_codes(codes, dtype=fitted.dtype)
        if all(f.expr in ("1", *rows) for t in self.spec.terms for f in t.factors):
            return _evaluate(self.spec, rows)[0]
        # Beside the new rows, the fitted ones must come out as they did.
        x = _evaluate(self.spec, pd.concat([rows, self.columns]))[0]
        if not np.allclose(x[len(rows) :], self.x, 1e-9, 1e-9 * abs(self.x).max(0)):
            raise ValueError(
                "A term of the formula depends on the other rows of the table, so new "
                "rows cannot be coded as the fit's were. Work it out as a column for "
                "all areas together, or use center(x)."
            )
        return x[: len(rows)]

    def of_unsampled(self, new: NewRows) -> Floats:
        """The covariates of the areas that were not in the fit."""
        x, slack = self.matrix(new.data, new.labels), 1e-6 * np.abs(self.x).max(axis=0)
        changed = (np.abs(x - self.x[new.rows]) > slack).any(axis=1)
        new.refuse_changed(changed, "other covariates")
        return x[new.unsampled]


@dataclass(frozen=True)
class Design:
    """The usable rows of a table as arrays; ``keep`` marks them in the table."""

    response: str
    y: Floats
    covariates: Covariates
    labels: pd.Index
    keep: Mask
    transformed: bool  # the response is worked out in the formula

    @property
    def sampled(self) -> Mask:
        return ~np.isnan(self.y)


def build_design(
    formula: str,
    data: pd.DataFrame,
    labels: pd.Index,
    missing: Mapping[Any, Mask],
    rows: pd.Index | None = None,
    *,
    unsampled: bool = False,
) -> Design:
    """Evaluate a formula, dropping incomplete rows once and consistently.

    ``labels`` name each row's area in messages. If an area has many rows, ``rows``
    name those that are dropped. ``missing`` marks the gaps in the columns that the
    model needs besides the formula's own. With ``unsampled``, a row that lacks only its
    response stays, with NaN in ``y``.
    """
    left, right, responses, used = parse(str(formula))
    columns: dict[str, Any] = {n: inputs.numbers(data, n, labels) for n in responses}
    columns |= {name: _covariate(data, name, labels, used[name]) for name in used}
    gaps = {n: pd.isna(columns[n]) for n in (used if unsampled else columns)}
    keep = inputs.complete_rows(labels if rows is None else rows, {**gaps, **missing})
    if not keep.all():
        labels, columns = labels[keep], {n: c[keep] for n, c in columns.items()}
    for name in (n for n in used if isinstance(columns[n], pd.Categorical)):
        columns[name] = columns[name].remove_unused_categories()

    sampled = ~np.isnan(sum((columns[n] for n in responses), np.zeros(len(labels))))
    if not sampled.any():
        raise ValueError("The table has no usable rows: the response is always blank.")
    own, response = slice(None) if sampled.all() else sampled, str(left)
    if (y := columns.get(response)) is None:
        values, names, _ = _evaluate(left, pd.DataFrame(columns, labels)[own])
        if len(names) != 1:
            raise ValueError(f"{formula!r} needs exactly one numeric response.")
        response, y = names[0], np.full(len(labels), np.nan)
        y[own] = values[:, 0]
    table = pd.DataFrame({name: columns[name] for name in used}, labels, copy=False)
    x, terms, spec = _evaluate(right, table)
    for term, covariate in zip(terms, x.T, strict=True):
        inputs.check_range(covariate, labels, term)
    if (only := x.any(axis=0) & ~x[own].any(axis=0)).any():
        raise ValueError(
            f"No sampled area has {terms[only.argmax()]!r}, so nothing can be said of "
            f"{inputs.listing(labels[x[:, only.argmax()] != 0])}. Merge that category "
            "with another, or leave those areas out."
        )
    _check_rank(x[own], terms)
    for term, place in spec.term_slices.items():
        if place.start == place.stop:
            inputs.warn(
                f"The term {str(term)!r} has vanished from the formula, since it tells "
                "no usable rows apart. Leave it out, or check its column."
            )
    covariates = Covariates(terms, x, spec, table)
    plain = np.array_equal(y, columns.get(response, ()), equal_nan=True)
    return Design(response, y, covariates, labels, keep, transformed=not plain)


def _covariate(data: pd.DataFrame, name: str, labels: pd.Index, declared: bool) -> Any:
    """Read a column as numbers or as categories. Digits in text could be either."""
    values = inputs.column(data, name)
    declared |= values.dtype == "category"
    if declared or (values.dtype.kind == "O" and _holds_words(name, values)):
        return pd.Categorical(values.mask(inputs.is_blank(values)))
    return inputs.as_numbers(values, labels, name)


def _holds_words(name: str, values: pd.Series) -> bool:
    distinct = pd.Series(values[~inputs.is_blank(values)].unique(), dtype=object)
    if not any(isinstance(value, str) for value in distinct):
        return False
    # A few labels like "<18" and "65+" are categories. Many are amounts.
    amounts = pd.to_numeric(distinct, errors="coerce").notna()
    if len(distinct) > 8:
        amounts |= distinct.astype(str).str.strip().str.fullmatch(_AMOUNT)
    if amounts.mean() > 0.5:
        raise ValueError(
            f"Column {name!r} holds numbers stored as text "
            f"({inputs.listing(distinct, 3)}). If they are amounts, convert them, as "
            f"read_table does; if they are codes, write C({name})."
        )
    return True


def _evaluate(side: Any, table: pd.DataFrame) -> tuple[Floats, list[str], Any]:
    """Build one side's matrix; also return its columns' names, and how to repeat it."""
    from formulaic.errors import DataMismatchWarning, FormulaicError

    frame, labels = table.reset_index(drop=True), table.index
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("error", DataMismatchWarning)
            built = side.get_model_matrix(frame, output="numpy", na_action="ignore")
    except (FormulaicError, DataMismatchWarning) as error:
        raise ValueError(f"Cannot evaluate the formula: {error}") from error
    matrix = np.asarray(built, dtype=float)
    for term, values in zip(built.model_spec.column_names, matrix.T, strict=True):
        inputs.refuse(~np.isfinite(values), labels, term, "is not a finite number")
    return matrix, list(built.model_spec.column_names), built.model_spec


def _check_rank(x: Floats, terms: list[str]) -> None:
    rows, width = x.shape
    if width == 0:
        raise ValueError("The formula has nothing to shrink toward: write 'y ~ 1'.")
    if width > rows:
        raise ValueError(
            f"The formula has {width} coefficients ({inputs.listing(terms)}) but "
            f"there are only {rows} usable rows. Use fewer covariates."
        )
    x = np.asfortranarray(x)  # since all that follows works down the columns
    size = np.abs(x).max(axis=0)
    scaled = x / np.where(size > 0, size, 1)
    fresh = np.abs(np.diag(np.linalg.qr(scaled, mode="r")))
    if (repeated := fresh <= 1e-10 * np.linalg.norm(scaled, axis=0)).any():
        first = int(repeated.argmax())
        raise ValueError(
            f"The covariates are collinear: {terms[first]!r} adds nothing to "
            f"{inputs.listing(terms[:first]) or 'a column of zeros'}. Leave it out."
        )


@lru_cache
def parse(formula: str) -> tuple[Any, Any, dict[str, bool], dict[str, bool]]:
    from formulaic import Formula, errors, parser

    advice = (
        "Write it like 'y ~ 1' or 'y ~ x', and put a name that holds spaces or signs "
        "in backticks: '`mean score` ~ 1'."
    )
    if formula.count("~") != 1:
        raise ValueError(f"A formula needs one '~': got {formula!r}. {advice}")
    if "|" in re.sub(r"`.*?`|\w\(.*?\)", "", formula):
        raise ValueError(
            "Groups go in an argument, not after a '|'. For one level, use group=. For "
            "two, such as schools in districts, take means = sl.direct_estimates(data, "
            "'y', by=['district', 'school']).reset_index(), and then "
            "sl.fay_herriot('direct ~ 1', means, se='direct_se', area=['district', "
            "'school'], effects='district')."
        )
    text = re.sub(r"""\bQ\((['"])(.*?)\1\)""", r"`\2`", formula)
    try:
        parsed: Any = Formula(text)
        left, right = variables(parsed.lhs), variables(parsed.rhs)
    except (errors.FormulaicError, SyntaxError, AttributeError) as error:
        raise ValueError(f"Cannot read the formula {formula!r}. {advice}") from error
    if re.search(r"[-*^:]", text):
        _leaves(parser.DefaultFormulaParser().get_ast(text))
    if both := left.keys() & right.keys():
        raise ValueError(
            f"Column {both.pop()!r} is on both sides of the formula, so it would "
            "predict itself. Leave it out of the right side."
        )
    return parsed.lhs, parsed.rhs, left, right  # each side, then its ``variables``


def _leaves(node: Any) -> set[str]:
    """The factors under a node. Refuse arithmetic that a formula reads otherwise."""
    if not hasattr(node, "operator"):
        return {str(node)} - {"0", "1"}
    sign, sides = node.operator.symbol, [_leaves(side) for side in node.args]
    first, last = sides[0], sides[-1]
    power = sign in ("**", "^") and last
    if len(first) == 1 and (power or (sign in ("*", ":") and first == last)):
        x, y = min(first), min(last)
        raise ValueError(
            f"In a formula, {x}{sign}{y} means just {x}. "
            f"For the power, write I({x}**{y if power else 2})."
        )
    elif sign == "-" and len(sides) == 2 and (absent := last - first):
        raise ValueError(
            f"In a formula, '- {min(absent)}' removes a term, and there is none to "
            "remove. To subtract, write I(a - b)."
        )
    return first | last


def variables(side: Any) -> dict[str, bool]:
    """Find the columns that one side reads, and whether each stands alone in ``C()``.

    formulaic's own list overlooks ``center(x)`` and splits names at their dots.
    """
    found: dict[str, bool] = {}
    for factor in (factor for term in side for factor in term.factors):
        if factor.eval_method.name == "LOOKUP":
            found.setdefault(factor.expr, False)
        elif factor.eval_method.name == "PYTHON":
            for name, declared in _names_in(factor.expr):
                found[name] = found.get(name, False) or declared
    return found


def _names_in(expression: str) -> Iterator[tuple[str, bool]]:
    pieces, quoted = expression.split("`"), {}
    for position in range(1, len(pieces), 2):  # an alias for each name in backticks
        quoted[f"_quoted{position}"] = pieces[position]
        pieces[position] = f"_quoted{position}"
    nodes = list(ast.walk(ast.parse("".join(pieces).strip())))
    calls = [node for node in nodes if isinstance(node, ast.Call)]
    coded = [call.args for call in calls if ast.unparse(call.func) == "C" and call.args]
    not_data = [call.func for call in calls] + [a for args in coded for a in args[1:]]
    for node in (node for node in nodes if node not in not_data):
        if isinstance(node, ast.Name) and node.id not in ("np", "contr"):
            yield quoted.get(node.id, node.id), any(node is args[0] for args in coded)
