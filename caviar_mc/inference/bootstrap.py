"""How any statistic becomes a bootstrap test: by its rank among those of simulated cases."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.equations.restriction import Restriction, RestrictionError
from caviar_mc.errors import NumericalError
from caviar_mc.inference.case import Case, Draws
from caviar_mc.inference.hypothesis import TestResult
from caviar_mc.runtime.streams import Stream

_TIE = 1e-9  # statistics whose relative difference is smaller are equal but for rounding


class HasStatistic(Protocol):
    """What the bootstrap needs of a method."""

    def statistic(
        self, case: Case, null: Restriction | None, seed: Stream
    ) -> tuple[float, int]: ...


@dataclass(frozen=True)
class DrawnStatistic:
    """A method's statistic as a measure of draws, for a null that is true of them."""

    method: HasStatistic
    null: Restriction | None

    @classmethod
    def of(cls, method: HasStatistic, null: Restriction | None, draws: Draws) -> "DrawnStatistic":
        """The data's null g(β) = γ becomes g(β) = g(β*), so one measure serves every γ.

        β* often has exact zeros, at which a ratio is undefined. The null is then moved whole, so
        that the data's restricted estimates fall on β*.
        """
        try:
            return cls(method, null and draws.true_null(null))
        except RestrictionError:
            assert null is not None
            step = draws.calibrated.params(draws.like.tau) - draws.like.fit(null).params
            return cls(method, null.moved(step))

    def __call__(self, draw: Case, seed: Stream) -> float:
        return self.method.statistic(draw, self.null, seed)[0]


@dataclass(frozen=True)
class BootstrapResult(TestResult):
    """The p-value is a rank among the `draws` made, without the `failed_draws`."""

    draws: int
    failed_draws: int


def _reaches(value: float, statistic: float) -> bool:
    """A tie counts against rejecting, so the least possible statistic has the p-value 1."""
    return value >= statistic - _TIE * abs(statistic)


def enough_larger(draws: int) -> int:
    """h. With so many larger statistics, all the draws would give a p-value above 0.05."""
    return max(2, math.ceil((draws + 1) / 20))


def valid_draws(values: Array) -> Array:
    """The values of the draws that did not fail. The data's statistic, too, did not."""
    valid = values[~np.isnan(values)]
    if 2 * valid.size < values.size:
        raise NumericalError("most bootstrap draws failed")
    return valid


def rank_test(
    statistic: float, df: int, values: Iterable[float], stop_at: int | None = None
) -> BootstrapResult:
    """p = (1 + larger) / (1 + draws), where `larger` counts the `values` that reach `statistic`.

    No more values are asked for once `stop_at` have reached it. Then p = larger / draws, after
    Besag & Clifford (1991).
    """
    seen, larger = [], 0
    with np.errstate(all="ignore"):
        for value in values:
            seen.append(value)
            larger += _reaches(value, statistic)
            if larger == stop_at:
                break
    valid = valid_draws(np.array(seen)).size
    p_value = larger / valid if larger == stop_at else (1 + larger) / (1 + valid)
    return BootstrapResult(statistic, df, float(p_value), len(seen), len(seen) - valid)
