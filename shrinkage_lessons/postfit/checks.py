"""Look inside a fit: its residuals, its likelihood and the parts of its prior."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from shrinkage_lessons._core import Floats
from shrinkage_lessons.fit import Fit, _fitted


def residuals(fit: Fit) -> pd.DataFrame:
    """Measure how surprising each direct estimate is, if the model is right.

    The ``standardised`` residuals should look like draws from ``N(0, 1)``, with no
    pattern against ``pooled``, ``direct_se`` or anything left out of the model. Heavy
    tails point to areas that shrinkage will treat badly. An overall spread near 1
    proves little, since ``tau2`` was chosen to make it so. The other columns are
    described in :doc:`/book/reference/after_a_fit`.
    """
    labels, spread = _fitted(fit).index, fit._areas.spread
    if (columns := fit._model.residuals()) is None:
        raise ValueError(f"A {fit.model} ({fit.method}) fit has no residuals.")
    return pd.DataFrame({name: spread(one) for name, one in columns.items()}, labels)


def components(fit: Fit) -> pd.DataFrame:
    """Tabulate the prior that ``mixture``, ``npmle`` or ``npmle_normal`` found.

    Each has a ``weight``, ``mean`` and ``sd``, and in a mixture ``alpha`` and ``beta``.
    """
    _fitted(fit)
    if (parts := fit._model.parts) is None:
        raise ValueError(
            f"Expected a fit by mixture, npmle or npmle_normal: got a {fit.model} fit."
        )
    return parts.set_axis(pd.RangeIndex(1, len(parts) + 1, name="component")).copy()


def compare(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """Rank models of the same data by Akaike's information criterion, best first.

    ``fits`` is a dict, by name. Fit them with ``method="ml"``, which suits any
    covariates and either scale; REML fits must have the same of both. Each gets its
    ``loglik``, on the data's own scale, its number of ``parameters``, its ``aic``, and
    the ``difference`` from the best. One under about 2 says little.
    """
    if not isinstance(fits, Mapping) or len(fits) < 2:
        raise ValueError(
            "Give a dict of two or more fits, like {'flat': a, 'sloped': b}."
        )
    rows, seen = {}, {}
    for name, fit in fits.items():
        _fitted(fit)
        if fit._evidence is None or fit.loglik is None:
            raise ValueError(
                f"{name!r}, a {fit.model} ({fit.method}) fit, has no maximised "
                "likelihood with a set number of parameters. Use method='ml' where it "
                "is offered, or compare the fits' errors on data that were held out."
            )
        data, parameters, x = fit._evidence
        # Neither the order of the rows nor that of the covariates matters.
        order = np.lexsort([*([] if x is None else np.sort(x).T), *data[::-1]])
        covariates = [] if x is None else sorted(x[order].T.tolist())
        seen[name] = np.column_stack(data)[order], np.array(covariates)
        first = next(iter(seen))
        if not _same(seen[name][0], seen[first][0]):
            raise ValueError(
                f"{name!r} and {first!r} were not fitted to the same data. Check that "
                "neither dropped rows; for logarithms, use log=True."
            )
        # A restricted likelihood is that of the residuals from these very covariates.
        rescaled = x is not None and fit._sampling.log != fits[first]._sampling.log
        if rescaled or not _same(seen[name][1], seen[first][1]):
            raise ValueError(
                f"{name!r} and {first!r} cannot be compared by REML, whose likelihood "
                "changes with the covariates and the scale. Fit both with method='ml'."
            )
        jacobian = np.log(data[0]).sum() if fit._sampling.log else 0
        rows[name] = {"loglik": fit.loglik - jacobian, "parameters": parameters}
    table = pd.DataFrame.from_dict(rows, orient="index")
    aic = 2 * (table["parameters"] - table["loglik"])
    return table.assign(aic=aic, difference=aic - aic.min()).sort_values("aic")


def _same(a: Floats, b: Floats) -> bool:
    return a.shape == b.shape and np.allclose(a, b, rtol=1e-10, atol=0)
