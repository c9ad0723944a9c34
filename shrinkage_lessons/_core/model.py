"""What a fitted model can do beyond its table. It is refused whatever it leaves out."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from shrinkage_lessons._core.inputs import Floats, Mask, listing
from shrinkage_lessons._core.labels import NewRows
from shrinkage_lessons._core.mixture import Mixture
from shrinkage_lessons._core.posterior import NormalPosterior, Posterior
from shrinkage_lessons._core.sampling import Counts, Normal


class Evidence(NamedTuple):
    """What ``Fit.loglik`` was maximised over, for ``sl.compare``."""

    data: list[Floats]  # the columns whose probability it is
    parameters: int
    restricted: Floats | None = None  # under REML, the covariates


@dataclass(frozen=True, kw_only=True)
class Model:
    """A field left at None, or a method that returns it, is not supported."""

    prior: Any = None  # of areas with no sample: a Posterior, or a function of NewRows
    parts: pd.DataFrame | None = None  # of that prior, for ``priors.components``

    def predict(self, new: NewRows) -> tuple[Mask, Posterior | None]:
        """The rows that the table cannot answer, and a posterior for each or all."""
        if self.prior is None and new.unsampled.any():
            labels = listing(new.labels[new.unsampled])
            raise ValueError(f"This fit says nothing of other areas, such as {labels}.")
        return new.unsampled, self.prior(new) if callable(self.prior) else self.prior

    def residuals(self) -> dict[str, Floats] | None:
        """The columns of ``sl.residuals``."""
        return None

    def covariances(self, weights: Any) -> Floats | None:
        """What shared errors add to the variance of weighted sums, on the fit's scale.

        ``weights`` is a sparse matrix: a row for each sum, a column for each area.
        """
        return None


@dataclass(frozen=True, kw_only=True)
class RateModel(Model):
    """Counts whose rates, before each one's own count is seen, follow ``priors``."""

    counts: Counts
    priors: Mixture
    loadings: Floats | None = None  # each area's error per unit of each shared one

    def residuals(self) -> dict[str, Floats]:
        k, n, (least, most) = self.counts.count, self.counts.size, self.counts.hidden
        pooled, spread = self.priors.moments()
        below = (self.priors.up_to(k - 1, n) + self.priors.up_to(k, n)) / 2
        if self.counts.suppressed.any():  # compare with the counts that could be shown
            hidden = self.priors.up_to(most, n) - self.priors.up_to(least - 1, n)
            hidden = hidden * ((k < least) | (k > most))
            below = (below - hidden * (k > most)) / np.maximum(1 - hidden, 1e-12)
        data, noise = self.counts.columns(), self.counts.variance(pooled, spread)
        return {
            "direct": data["direct"],
            "direct_se": data["direct_se"],
            "pooled": pooled,
            "residual": data["direct"] - pooled,
            "residual_sd": np.sqrt(noise + spread),
            "standardised": special.ndtri(below.clip(1e-12, 1 - 1e-12)) + 0 * (k / n),
        }

    def covariances(self, weights: Any) -> Floats | None:
        # The areas' own errors omit the regression's, so that may not be taken away.
        if self.loadings is None:
            return None
        alone = weights.power(2) @ (self.loadings**2).sum(axis=1)
        return np.maximum(((weights @ self.loadings) ** 2).sum(axis=1) - alone, 0)


@dataclass(frozen=True, kw_only=True)
class NormalModel(Model):
    """True values with variance ``tau2`` about ``pooled``, all on the fitting scale.

    ``posterior`` covers every area of the table, and the rest only the sampled ones.
    """

    independent: bool  # given the parameters, as ``sl.intervals`` assumes
    sampling: Normal
    x: Floats  # the covariates, a row for each area; no columns for a fixed target
    pooled: Floats
    pooled_variance: Floats  # its error variance, were the model's variances known
    posterior: Posterior
    tau2: Any  # one for each area, if they are not independent
    can_leave_out: bool = True  # an area bears on the regression only through its mean

    def residuals(self) -> dict[str, Floats]:
        y, v = self.sampling.y, self.sampling.v
        residual, total = y - self.pooled, v + self.tau2
        leverage = np.minimum(self.pooled_variance / total, 1)
        free = np.where(leverage < 1 - 1e-9, 1 - leverage, np.nan)
        return {
            "direct": y,
            "direct_se": np.sqrt(v),
            "pooled": self.pooled,
            "residual": residual,
            "residual_sd": np.sqrt(total * (1 - leverage)),
            "standardised": residual / np.sqrt(total * free),
            "leverage": leverage,
            "left_out": y - residual / np.where(self.can_leave_out, free, np.nan),
        }

    def covariances(self, weights: Any) -> Floats | None:
        if not isinstance(normal := self.posterior, NormalPosterior):
            return None
        return normal.variance_of(weights) - weights.power(2) @ normal.variance


def numbered(parts: pd.DataFrame) -> dict[str, float]:
    """Flatten a prior's parts into ``Fit.params``: weight_1, alpha_1, weight_2, ..."""
    rows = enumerate(parts.to_dict("records"), 1)
    return {f"{name}_{i}": value for i, row in rows for name, value in row.items()}
