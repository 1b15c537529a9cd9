"""The estimators that a user can choose, and the fit that they return."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, field_validator

from caviar_mc import limits
from caviar_mc.arrays import Array
from caviar_mc.equations.restriction import Restriction
from caviar_mc.errors import InputError, NumericalError, under
from caviar_mc.models.formula import LAG_BOUND, WHOLE_RANGE, Formula, LagRange, Sample, check_loss
from caviar_mc.models.solver import nelder_mead
from caviar_mc.models.solver.nelder_mead import Objective
from caviar_mc.models.solver.subspace import allowed
from caviar_mc.models.solver.surface import search_surface
from caviar_mc.models.solver.vectors import nearest_zero
from caviar_mc.runtime.compilation import Indices
from caviar_mc.runtime.settings import (
    Choice,
    Integer,
    Number,
    Settings,
    as_list,
    as_rows,
    choose,
    unknown,
)
from caviar_mc.runtime.streams import NO_SEED, Stream
from caviar_mc.runtime.user_function import Call

_ON_BOUND = 1e-6  # an estimate nearer than this to the edge of the region is taken to lie on it
# Of the mean loss. The search finds the loss to 1e-11, which leaves the path less exact than that.
_SEARCH_ERROR = 1e-7
_STARTS_PER_CALL = 100  # Ctrl-C is seen only between calls of a kernel


class Estimator(Settings):
    """A way to estimate a formula. It defines `minimise`, or if it does not do that, `estimate`."""

    name: str

    minimises_loss: ClassVar[bool] = True

    def estimate(self, formula: Formula, sample: Sample, seed: Stream) -> "Fit":
        """The fit by another criterion than the check loss, with any covariance of its own."""
        raise NotImplementedError

    @property
    def calls(self) -> tuple[Call, ...]:
        """The user's functions that it calls."""
        return ()

    @property
    def why_no_optimum(self) -> str:
        return (
            f"it assumes that the estimates minimise the check loss, which those of {self.name} "
            "need not do"
        )

    def minimise(
        self, formula: Formula, sample: Sample, restriction: Restriction | None, seed: Stream
    ) -> Array:
        """The estimates, under a `restriction` that is linear; `fit` builds any other on that."""
        raise NotImplementedError

    def as_dict(self, *, defaults: bool = True) -> dict[str, Any]:
        """What `parse_estimator` reads."""
        return {"name": self.name} | self.model_dump(mode="json", exclude_defaults=not defaults)

    @property
    def searched_lags(self) -> LagRange:
        """The range of the coefficient on f[t-1] that it allows."""
        return WHOLE_RANGE

    def kernels(self, formula: Formula) -> tuple[object, ...]:
        """The kernels that the estimator will call, for `compilation.expect`."""
        return ()

    def check(self, formula: Formula) -> None:
        """Raise an InputError if the settings do not suit `formula`."""

    @property
    def idle_settings(self) -> dict[str, str]:
        """Settings that were given and have no effect, each with the cause."""
        return {}

    @property
    def searches(self) -> int:
        """The local searches in one fit, by which its time is foreseen."""
        return 1

    def shortened(self, searches: int) -> Self:
        """The estimator with at most so many searches, for timing."""
        return self

    def on_bound(self, formula: Formula, params: Array) -> bool:
        """Whether `params` lies on the edge of the region searched, or beyond it."""
        return formula.slack(params) < _ON_BOUND

    def fit(
        self,
        formula: Formula,
        sample: Sample,
        restriction: Restriction | None = None,
        seed: Stream = NO_SEED,
    ) -> "Fit":
        with np.errstate(all="ignore"):
            if formula.unidentified(sample):
                raise NumericalError("unidentified coefficient")
            if not self.minimises_loss:
                if restriction:
                    raise InputError(f"there is no fit under a restriction: {self.why_no_optimum}")
                fit = self.estimate(formula, sample, seed)
            else:
                search = partial(self.minimise, formula, sample, seed=seed)
                if restriction is None or restriction.is_linear:
                    params = search(restriction)
                else:
                    params = search_surface(
                        formula, sample, restriction, self.searched_lags, search
                    )
                fit = Fit(formula, sample, params, restriction, self, seed)
            if not math.isfinite(fit.loss):
                raise NumericalError("fit failed")
        return fit


class ProfileEstimator(Estimator):
    """The model's own search: over the lag coefficients, with exact regressions inside."""

    name: Literal["profile"] = "profile"
    lag_range: tuple[Number, Number] = WHOLE_RANGE
    """[low, high] of the coefficient on f[t-1], in a model with that one lag of f."""

    @field_validator("lag_range", mode="before")
    @classmethod
    def _pair(cls, given: Any) -> Any:
        ends = given.strip("[]() ").split(",") if isinstance(given, str) else as_list(given)
        if len(ends) != 2:
            raise ValueError("give the lowest and the highest value, as in 0, 0.97")
        return ends

    @field_validator("lag_range")
    @classmethod
    def _stable(cls, ends: tuple[float, float]) -> tuple[float, float]:
        low, high = ends
        if not -LAG_BOUND <= low < high <= LAG_BOUND:
            raise ValueError(f"must rise from low to high within ±{LAG_BOUND}, as in 0, 0.97")
        return ends

    @property
    def is_narrowed(self) -> bool:
        return self.lag_range != WHOLE_RANGE

    @property
    def searched_lags(self) -> LagRange:
        return self.lag_range

    def kernels(self, formula: Formula) -> tuple[object, ...]:
        return formula.kernels

    def check(self, formula: Formula) -> None:
        if self.is_narrowed:
            with under("lag_range"):
                formula.check_lag_range(self.lag_range)

    def on_bound(self, formula: Formula, params: Array) -> bool:
        if self.is_narrowed:
            low, high = self.lag_range
            if not low + _ON_BOUND < formula.lag_coefficient(params) < high - _ON_BOUND:
                return True
        return super().on_bound(formula, params)

    def minimise(
        self, formula: Formula, sample: Sample, restriction: Restriction | None, seed: Stream
    ) -> Array:
        return formula.search(sample, restriction, self.lag_range)


class Multistart(Estimator):
    """The paper's Steps 1–6: Nelder–Mead from many random starts."""

    name: Literal["multistart"] = "multistart"
    starts: Integer = Field(default=10_000, ge=1, le=limits.STARTS)
    """The number of random starts."""
    keep: Integer = Field(default=10, ge=1, le=limits.STARTS)
    """How many of the best are polished."""
    rounds: Integer = Field(default=5, ge=0, le=limits.UPDATES)
    """How many times each of those is restarted."""
    bounds: Annotated[tuple[tuple[Number, Number], ...], BeforeValidator(as_rows)] | None = None
    """[low, high] of the starts: one pair for all coefficients, or a pair for each."""
    screen: bool = False
    """Score the starts rather than optimise each."""

    def kernels(self, formula: Formula) -> tuple[object, ...]:
        return nelder_mead, type(formula).path

    @property
    def idle_settings(self) -> dict[str, str]:
        is_idle = not self.rounds and self.keep != Multistart().keep
        return {"keep": "with no rounds, nothing is polished"} if is_idle else {}

    @property
    def searches(self) -> int:
        return 1 if self.screen else self.starts + min(self.keep, self.starts) * self.rounds

    def shortened(self, searches: int) -> Self:
        few = {"starts": searches, "rounds": 0}
        return self.model_copy(update=few) if self.searches > searches else self

    def check(self, formula: Formula) -> None:
        if not hasattr(formula, "path"):
            raise InputError("multistart cannot fit this model; take profile, its own search")
        if self.bounds is None:
            return
        if len(self.bounds) not in (1, len(formula.names)) or any(a > b for a, b in self.bounds):
            cause = f"give [low, high], or one such pair for each of {', '.join(formula.names)}"
            raise InputError(cause, ("bounds",))

    def minimise(
        self, formula: Formula, sample: Sample, restriction: Restriction | None, seed: Stream
    ) -> Array:
        space = allowed(restriction, len(formula.names))
        objective = Objective(formula, sample, space)
        low, high = np.array(self.bounds or formula.start_box()).T
        points = seed.generator().uniform(low, high, (self.starts, len(formula.names)))
        points, losses = points[:, space.free], np.empty(self.starts)
        if self.screen:
            for first in range(0, self.starts, _STARTS_PER_CALL):
                some = slice(first, first + _STARTS_PER_CALL)
                losses[some] = objective.losses(points[some])
        else:
            for i in range(self.starts):
                losses[i], points[i] = objective.minimise(points[i])
        for i in np.argsort(losses)[: self.keep]:
            for _ in range(self.rounds):
                losses[i], points[i] = objective.minimise(points[i])
        return space.point(points[losses.argmin()])


ESTIMATORS: dict[str, type[Estimator]] = {"profile": ProfileEstimator, "multistart": Multistart}


def parse_estimator(given: Any, estimators: Mapping[str, Choice] = ESTIMATORS) -> Estimator:
    """Read a name, {name: multistart, starts: 100}, or {multistart: {starts: 100}}."""
    if not isinstance(given, Mapping):
        given = {"name": given}
    elif len(given) == 1 and isinstance(given.get("multistart"), Mapping):
        given = {"name": "multistart", **given["multistart"]}
    if isinstance(name := given.get("name"), str) and name not in estimators:
        raise unknown(name, estimators, "name")
    chosen: Estimator = choose(estimators, "name", given)
    return chosen


@dataclass(frozen=True, eq=False)
class Fit:
    """Estimates, what follows from them, and what it takes to repeat the fit."""

    formula: Formula
    sample: Sample
    params: Array
    restriction: Restriction | None
    estimator: Estimator
    seed: Stream
    own_covariance: Array | None = None  # from an estimator that does not minimise the check loss

    @cached_property
    def quantiles(self) -> Array:
        return self.formula.quantiles(self.params, self.sample)

    @cached_property
    def residuals(self) -> Array:
        return self.sample.y - self.quantiles

    @cached_property
    def gradient(self) -> Array:
        """∂f_t/∂β of the full model, shape (T, k)."""
        return self.formula.gradient(self.params, self.sample, self.quantiles)

    @cached_property
    def loss(self) -> float:
        return check_loss(self.residuals, self.sample.tau)

    @property
    def tangent(self) -> Restriction:
        """The restriction if it is linear, and otherwise its tangent plane at the estimates."""
        assert self.restriction is not None
        null = self.restriction
        return null if null.is_linear else null.tangent(self.params)

    @cached_property
    def interpolated(self) -> Indices:
        """The indices of the smallest |residuals|, one for each free parameter: a fit's zeros."""
        restricted = self.restriction.df if self.restriction else 0
        places = np.empty(self.params.size - restricted, np.int64)
        nearest_zero(self.residuals, places)
        return places

    @property
    def rounding(self) -> float:
        """The size below which a difference from the fitted path is the search's own error."""
        return _SEARCH_ERROR * self.loss / self.sample.y.size

    @property
    def on_bound(self) -> bool:
        """Whether the estimates lie on the edge of the region searched, or beyond it."""
        return self.estimator.on_bound(self.formula, self.params)

    def continued(self, y: Array, x: Mapping[str, Array] | None = None) -> Array:
        """The quantiles of a series that begins with the sample, and of the next day: (n + 1,)."""
        return self.formula.quantiles(self.params, self.sample.continued(y, x or {}))

    def restricted(self, restriction: Restriction) -> "Fit":
        return self.estimator.fit(self.formula, self.sample, restriction, self.seed)

    def at_level(self, tau: float) -> "Fit":
        sample = Sample.of(self.sample.y, tau, self.sample.init, self.sample.x)
        return self.estimator.fit(self.formula, sample, self.restriction, self.seed)
