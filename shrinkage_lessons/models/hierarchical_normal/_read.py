"""Read the readings and the population table, and check that the model suits them."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd
import scipy

from shrinkage_lessons._core import Columns, Floats, Integers, Mask, cautions, inputs
from shrinkage_lessons._core.design import Design, build_design, parse, variables
from shrinkage_lessons._core.inputs import listing
from shrinkage_lessons._core.labels import match
from shrinkage_lessons.models.hierarchical_normal._nested import Estimates, Summaries


def readings(
    formula: str, data: pd.DataFrame, group: Columns, *, strict: bool
) -> tuple[Design, pd.Index, Floats]:
    """The usable readings, every group's label, and the unsampled ones' covariates."""
    if not (keys := inputs.names(group)):
        raise ValueError("group must name at least one column.")
    rows, (*_, responses, used) = inputs.row_labels(data, group), parse(str(formula))
    unlabelled = {key: inputs.is_blank(inputs.column(data, key)) for key in keys}
    unsampled = _any_blank(data, responses)
    if unsampled.any():  # the rows of groups that have no response at all
        unsampled &= ~rows.isin(rows[~unsampled]) & ~unsampled.all()
        unsampled &= ~_any_blank(data, [*used, *keys])
    some = ~unsampled if unsampled.any() else slice(None)
    missing = {key: mask[some] for key, mask in unlabelled.items()}
    read = data.iloc[some]
    design = build_design(formula, read, rows[some], missing, read.index)
    listed = unsampled.copy()
    listed[some] = design.keep
    design = replace(design, keep=listed & ~unsampled)

    if taken := {"tau2", "sigma2"}.intersection(design.covariates.names):
        raise ValueError(f"Column {taken.pop()!r} has a parameter's name: rename it.")
    inputs.check_range(design.y, design.labels, design.response)
    if strict and len(pd.unique(design.y)) == 2:
        raise ValueError(
            f"Column {design.response!r} takes only two values, so its noise is not "
            "normal, and estimates could be impossible. Count each group's cases and "
            "readings, and use sl.beta_binomial. To allow for covariates, add up each "
            "group's fitted probabilities from a logistic regression, and give those "
            "expected cases to sl.poisson_gamma as its exposure."
        )
    labels = rows[listed].unique()
    x = np.zeros((len(labels), len(design.covariates.names)))
    if unsampled.any():
        codes = labels.get_indexer(rows[unsampled])
        np.add.at(x, codes, design.covariates.matrix(data[unsampled], rows[unsampled]))
        x /= np.bincount(codes, minlength=len(x)).clip(1)[:, None]
    return design, labels, x


def _any_blank(data: pd.DataFrame, names: Iterable[str]) -> Mask:
    masks = [inputs.is_blank(inputs.column(data, name)) for name in names]
    return np.logical_or.reduce([np.zeros(len(data), dtype=bool), *masks])


def check_estimable(groups: Summaries, response: str, group: Columns) -> None:
    """Each variance needs something left over from which to estimate it."""
    problems = {
        "holds one group: pooling needs at least two": len(groups.n) == 1,
        "has one reading in every group, so noise cannot be told from real "
        "differences. If each row is an estimate with a standard error, use "
        "fay_herriot": groups.n.max() == 1,
        "has means that the covariates fit exactly, which leaves nothing to estimate "
        "tau2 from. Keep the group itself out of the formula": groups.between_df < 1,
        "has groups within which the covariates fit every difference, which leaves "
        "nothing to estimate sigma2 from. Use fewer covariates": groups.within_df < 1,
        f"has groups within which {response!r} does not vary, beyond what the formula "
        "explains, so there is no noise to shrink away": groups.within_ss == 0,
    }
    for problem, found in problems.items():
        if found:
            raise ValueError(f"Column {group!r} {problem}.")


def warn_of_poor_fit(
    design: Design, rows: pd.Index, groups: Summaries, fit: Estimates, labels: pd.Index
) -> None:
    """Point out complete pooling, wild values, and a second level of groups."""
    if fit.tau2 == 0:
        inputs.warn(
            "The variance between groups, tau2, is estimated at zero, so pooling is "
            "complete. The groups differ no more than noise would explain, which does "
            "not prove them equal."
        )
    residual, v = groups.means @ np.append(-fit.beta, 1), fit.sigma2 / groups.n
    wild = cautions.far_out(design.y - design.covariates.x @ fit.beta, 15)
    if wild.any():
        inputs.warn(
            f"Column {design.response!r} is so extreme in rows "
            f"{inputs.listing(rows[design.keep][wild])} that they decide the "
            f"variances, and with them every group's shrinkage. {cautions.CHECK_VALUES}"
        )
    else:
        ones = np.ones((len(v), 1))
        cautions.about_wild_values(residual, v, ones, fit.tau2, labels)

    # A label's first part may only tell namesakes apart. Test if it does more.
    outer, weight = pd.factorize(labels.get_level_values(0))[0], 1 / (v + fit.tau2)
    df = outer.max(), len(v) - outer.max() - 1
    if min(df) > 0:
        totals, weights = (np.bincount(outer, w) for w in (weight * residual, weight))
        means = (totals / weights)[outer]
        between, within = weight @ means**2, weight @ (residual - means) ** 2
        if between / df[0] > scipy.special.fdtri(*df, 0.999) * within / df[1]:
            inputs.warn(
                f"Groups that share {labels.names[0]!r} are alike, but this model has "
                "one level. For two, take means = sl.direct_estimates(data, "
                f"{design.response!r}, by={list(labels.names)}, method='pooled'), then "
                "sl.fay_herriot('direct ~ 1', means, se='direct_se', "
                f"effects={labels.names[0]!r})."
            )


def population(
    table: pd.DataFrame, group: Columns, size: str, design: Design, strict: bool
) -> tuple[pd.Index, Floats, Floats]:
    """The areas' labels, mean covariates and sizes. ``strict`` refuses odd means."""
    covariates = design.covariates
    try:
        labels = inputs.row_labels(table, group)
        if not labels.is_unique:
            raise ValueError(
                f"Column {group!r} repeats {listing(labels[labels.duplicated()])}. If "
                "the rows are units, take each area's means and count with groupby."
            )
        labels = inputs.area_labels(table, group)
        rows = match(labels, design.labels, "The table", complete=True)
        n = np.bincount(rows, minlength=len(labels))
        counts = sizes(table, size, labels, n)
        given = {name: inputs.column(table, name) for name in covariates.columns}
        _check_terms(design, given, rows)
        x = covariates.matrix(table, labels)
        for term, own, means in zip(covariates.names, covariates.x.T, x.T, strict=True):
            inputs.check_range(means, labels, term)
            if doubt := _doubt(own, means, rows, counts, labels):
                cure = "If the table is right, pass method='reml' to use it as it is."
                if strict:
                    raise ValueError(f"{term!r} {doubt} {cure}")
                inputs.warn(f"In the population table: {term!r} {doubt}")
    except ValueError as error:
        raise ValueError(f"In the population table: {error}") from error
    if design.transformed:
        inputs.warn(
            f"The estimates are population means of {design.response!r}. Unless that "
            "is only a change of units, undoing it will not give the means of the "
            "readings themselves: the mean of logarithms is not the log of the mean."
        )
    return labels, x, counts


def sizes(table: pd.DataFrame, size: str, labels: pd.Index, n: Integers) -> Floats:
    """Each area's number of units, of which ``n`` were sampled."""
    counts = inputs.numbers(table, size, labels)
    inputs.refuse(np.isnan(counts), labels, size, "is missing")
    inputs.refuse(counts < 1, labels, size, "must count the units, but is below 1")
    problem = "must count every unit, sampled or not, but is smaller than the sample"
    inputs.refuse(counts < n, labels, size, problem)
    return counts


def _doubt(
    own: Floats, means: Floats, rows: Integers, size: Floats, labels: pd.Index
) -> str | None:
    """Why ``means`` may not be those of the units whose sampled values are ``own``."""
    n, sd = np.bincount(rows, minlength=len(means)), own.std() + 1e-9 * abs(own).max()
    sample, listed = own.mean(), means[rows].mean()
    rescaled = max(abs(sample), abs(listed)) > 5 * min(abs(sample), abs(listed))
    far = np.abs(means - sample).argmax()
    if abs(sample - listed) > sd * max(5 / np.sqrt(len(own)), 0.2 if rescaled else 1):
        return (
            f"averages {listed:.4g}, but {sample:.4g} in the sample from the same "
            "areas. It must hold means, not totals, in the same units. The farthest "
            f"is {means[far]:.4g}, for {listing(labels[[far]])}: is it a typing error?"
        )
    # A mean is suspect if its own sample rules it out and no reading reaches it, or,
    # whatever its sample, if it lies several times the readings' range beyond them.
    sample_means = np.bincount(rows, own, len(n)) / n.clip(1)
    within = np.sqrt(((own - sample_means[rows]) ** 2).sum() / (n - 1).clip(0).sum())
    gap = np.abs(sample_means - means) * (n > 0) / sd
    beyond = np.maximum(means - own.max(), own.min() - means) / (np.ptp(own) + sd)
    ruled_out = gap > 0.5 + 6 * within / sd / np.sqrt(n.clip(1))
    odd = ruled_out & ((beyond > 0) | (within < 1e-6 * sd)) | (beyond > 3)
    if (odd := odd | (gap > 0.05) & (n == size)).any():
        return (
            f"is {means[odd][0]:.4g} for {listing(labels[odd])}, which the sample, "
            f"from {own.min():.4g} to {own.max():.4g}, all but rules out. Look for a "
            "typing error, or for a size that says every unit there was sampled."
        )
    return None


def _check_terms(design: Design, given: dict[str, pd.Series], rows: Integers) -> None:
    """A term's mean follows from its columns' means only if it is linear in them.

    A column that describes the whole area is a constant there, so it may enter in any
    way. It is known by having the table's value in every one of the area's readings.
    """
    covariates = design.covariates

    def describes_area(name: str) -> bool:
        own, listed = covariates.columns[name], given[name].to_numpy(object)[rows]
        if own.dtype == "category":
            return pd.Index(own, dtype=object).equals(pd.Index(listed))
        return np.allclose(own, pd.to_numeric(listed, errors="coerce"), 1e-6, 0)

    of_units = {name for name in given if not describes_area(name)}
    linear = {name for name in of_units if covariates.columns[name].dtype == float}
    for term in covariates.spec.terms:
        each = (type(term)([factor]) for factor in term.factors)
        varying = [one for one in each if of_units & variables([one]).keys()]
        if varying[1:] or any(one.factors[0].expr not in linear for one in varying):
            raise ValueError(
                f"The population mean of {str(term)!r} cannot be taken from that of "
                f"{listing(variables(varying))}, which differs within areas or between "
                "the tables. Work out a log, square or product as a column, unit by "
                "unit, and list its own mean. For a category, do so with a 0/1 column "
                "for each level but one (pandas.get_dummies)."
            )
