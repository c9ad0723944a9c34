"""How each area's data scatter around its true value."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy import special

from shrinkage_lessons._core import inputs
from shrinkage_lessons._core.inputs import Floats, Mask, refuse

_MOST_HIDDEN = 200
ZERO_ERROR_ADVICE = (
    "If these are percentages or rates, use sl.proportions with se= and per=. "
    "Do not put in a token value. If it comes from one cluster, or from answers that "
    "are all alike, use the error of a typical area with as large a sample; if it was "
    "rounded, half the rounding step; if it is unknown, mark it as missing. An area "
    "counted in full needs an error of 0, and inf in a column n_eff."
)
Suppressed = tuple[int, int] | bool | None


class Sampling(ABC):
    """The data, and their distribution given the truth. Areas are on the last axis."""

    support: ClassVar[tuple[float, float]] = (-np.inf, np.inf)
    log: bool = False  # the model is for the logarithms
    per: float = 1  # 100 if rates are percentages

    @abstractmethod
    def columns(self) -> dict[str, Floats]:
        """``direct``, ``direct_se``, and whatever else the table says of the data."""

    @abstractmethod
    def variance(self, truth: Floats) -> Floats:
        """The variance of each direct estimate, on the fitting scale."""


@dataclass(frozen=True)
class Normal(Sampling):
    """Estimates with errors. Models use ``y`` and ``v``, which ``settle`` may mend."""

    direct: Floats
    se: Floats
    log: bool = False
    df: int | None = None  # behind ``se``, if it was estimated from readings
    names: tuple[str, str] = ("direct", "direct_se")

    @cached_property
    def y(self) -> Floats:
        return np.log(self.direct) if self.log else self.direct

    @cached_property
    def v(self) -> Floats:
        v = (self.se / self.direct if self.log else self.se) ** 2  # the delta method
        # An area counted in full gets a variance too small to matter.
        return v if v.all() else np.where(v > 0, v, 1e-14 * np.median(v[v > 0]))

    @classmethod
    def checked(
        cls,
        direct: Floats,
        se: Floats,
        labels: pd.Index,
        names: tuple[str, str],
        log: bool = False,
        exact: Mask | bool = False,
    ) -> Self:
        """Refuse what cannot be fitted. Only ``exact`` areas may have no error."""
        if log:
            problem = "must be positive to use log=True, but is not"
            refuse(direct <= 0, labels, names[0], problem)
        sampling = cls(direct, se, bool(log), names=names)
        refuse(se < 0, labels, names[1], "is negative")
        if (zero := (se == 0) & ~(exact & se.any())).any():
            raise ValueError(
                f"Column {names[1]!r} is zero for {inputs.listing(labels[zero])}, "
                f"which claims a perfect estimate. {ZERO_ERROR_ADVICE}"
            )
        inputs.check_range(se / direct if log else se, labels, names[1], each=True)
        inputs.check_range(sampling.y, labels, names[0])
        return sampling

    def columns(self) -> dict[str, Floats]:
        return {"direct": self.direct, "direct_se": self.se}

    def variance(self, truth: Floats) -> Floats:
        return self.v


@dataclass(frozen=True)
class Counts(Sampling):
    """Events in areas of some size, which is zero for an area with no sample.

    A NaN count was suppressed: it is known only to lie in the range ``hidden``, which
    includes both its ends. Below, ``log_pmf(count, size, *params)`` is any distribution
    for counts, and its parameters broadcast against the areas.
    """

    count: Floats
    size: Floats
    hidden: tuple[int, int] = (0, 0)
    per: float = 1
    most: ClassVar[float] = np.inf  # the most events in each unit of size

    def __getitem__(self, rows: Any) -> Self:
        return replace(self, count=self.count[rows], size=self.size[rows])

    @property
    def support(self) -> tuple[float, float]:  # type: ignore[override]
        return 0, self.most * self.per

    @property
    def sampled(self) -> Mask:
        return self.size > 0

    @property
    def suppressed(self) -> Mask:
        return np.isnan(self.count)

    @property
    def rough_count(self) -> Floats:
        """The counts, with a suppressed one in the middle of its range."""
        guess = np.minimum(np.mean(self.hidden), (self.size + 1e-300) * self.most)
        return np.where(self.suppressed, guess, self.count)

    def variance(self, truth: Floats, spread: Floats | float = 0) -> Floats:
        """With ``spread``, the average over rates that have that variance."""
        return (truth * (self.per - truth / self.most) - spread / self.most) / self.size

    def columns(self) -> dict[str, Floats]:
        direct = self.count / self.size * self.per
        se = np.sqrt(self.variance(direct))
        return {"direct": direct, "direct_se": se, "n": self.size}

    def shown(self) -> list[Floats]:
        """The least and the most that each count could be, and the sizes."""
        return [*(np.nan_to_num(self.count, nan=end) for end in self.hidden), self.size]

    def observed(self, log_pmf: Callable[..., Floats], *params: Any) -> Floats:
        """Each area's log probability of showing what it did, a count or a blank."""
        blank = self.suppressed
        result = log_pmf(np.where(blank, 0, self.count), self.size, *params)
        if blank.any():
            logs = self._candidates(log_pmf, params)[1]
            result[..., blank] = np.logaddexp.reduce(logs)
        return result

    def expected(
        self, function: Callable[..., Floats], log_pmf: Any, *params: Any
    ) -> Floats:
        """Evaluate a function like ``log_pmf``, averaging over what a blank hides."""
        blank = self.suppressed
        result = function(np.where(blank, 0, self.count), self.size, *params)
        if blank.any():
            k, logs, theirs = self._candidates(log_pmf, params)
            each = function(k, *theirs) * special.softmax(logs, axis=0)
            result[..., blank] = each.sum(axis=-logs.ndim)
        return result

    def possible(self, log_pmf: Any, *params: Any) -> tuple[Floats, Any]:
        """The counts that each area may have had, and their chances, on a new axis."""
        if not (blank := self.suppressed).any():
            return np.expand_dims(self.count, (*range(np.broadcast(*params).ndim),)), 1
        hidden, logs, _ = self._candidates(log_pmf, params)
        k = np.tile(self.count, (*hidden.shape[:-1], 1))
        chance = np.zeros((*logs.shape[:-1], len(blank)))
        chance[0] = 1
        k[..., blank], chance[..., blank] = hidden, special.softmax(logs, axis=0)
        return k, chance

    def _candidates(self, log_pmf: Any, params: Any) -> tuple[Floats, Floats, Any]:
        """The blanks' possible counts, log probabilities, and sizes and parameters."""
        blank, arrays = self.suppressed, np.broadcast_arrays(self.size, *params)[1:]
        n, theirs = self.size[blank], [a[..., blank] for a in arrays]
        values = np.arange(self.hidden[0], self.hidden[1] + 1.0)
        values = values.reshape(-1, *[1] * theirs[0].ndim)
        k = np.minimum(values, n * self.most)
        return k, np.where(k == values, log_pmf(k, n, *theirs), -np.inf), [n, *theirs]

    @classmethod
    def read(
        cls,
        data: pd.DataFrame,
        count: str,
        size: str,
        labels: pd.Index,
        suppressed: Suppressed = None,
        missing: Mapping[str, Mask] | None = None,
    ) -> tuple[Self, Mask]:
        """The usable rows' counts, and their mask. ``missing`` marks other gaps."""
        k, n = inputs.numbers(data, count, labels), inputs.numbers(data, size, labels)
        refuse(k < 0, labels, count, "is negative")
        refuse((n < 0) | (n == 0) & (k > 0), labels, size, "is not positive")
        refuse(n > 1e12, labels, size, "is above 10^12, the largest size allowed,")
        k = inputs.whole(k, labels, count)
        if cls.most == 1:  # the sizes count trials
            n = inputs.whole(n, labels, size)
            refuse(k > n, labels, count, f"is greater than {size!r}")
        refuse(k > 1e12, labels, count, "is above 10^12")
        refuse((n > 0) & (n < 1e-12), labels, size, "is below 10^-12 (change units)")
        gaps = {size: np.isnan(n) & ~np.isnan(k), **(missing or {})}
        keep = inputs.complete_rows(labels, gaps)
        blank, least, most = np.isnan(k) & (n > 0) & keep, 0, 0
        if suppressed is None and blank.any():
            raise ValueError(
                f"Column {count!r} is blank for {inputs.listing(labels[blank])}, but "
                f"{size!r} is not. If small counts are withheld, give their range, as "
                "in suppressed=(0, 4). If the blanks say nothing about the counts, "
                "pass suppressed=False."
            )
        if suppressed is None or suppressed is False:
            n[blank] = 0
        else:
            least, most = _hidden_range(suppressed)
            problem = f"is less than the smallest suppressed count, {least},"
            refuse(blank & (n < least / cls.most), labels, size, problem)
            if (shown := (least <= k) & (k <= most) & (n > 0)).any():
                inputs.warn(
                    f"Counts from {least} to {most} were said to be suppressed, but "
                    f"{count!r} shows one for {inputs.listing(labels[shown])}. Check "
                    "the rule: if zeros are published, the range starts at 1."
                )
        return cls(np.where(n > 0, k, 0), np.nan_to_num(n), (least, most))[keep], keep


class Binomial(Counts):
    """Events among ``size`` independent trials."""

    most = 1


class Poisson(Counts):
    """Events in an exposure of ``size``, such as a number of person-years."""


def _hidden_range(suppressed: Any) -> tuple[int, int]:
    if not (
        isinstance(suppressed, tuple | list)
        and len(suppressed) == 2
        and all(isinstance(end, Integral) for end in suppressed)
        and 0 <= suppressed[0] <= suppressed[1] <= suppressed[0] + _MOST_HIDDEN
    ):
        raise ValueError(
            "suppressed must give the least and the greatest count that a blank can "
            f"hide, like (0, 4), at most {_MOST_HIDDEN} apart: got {suppressed!r}."
        )
    return int(suppressed[0]), int(suppressed[1])
