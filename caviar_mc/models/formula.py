"""What every CAViaR formula is, the sample that it is fitted to, and the check loss.

That loss is RQ = Σ ρ_τ(e_t), with ρ_τ(e) = e (τ − 1{e < 0}) = |e|/2 + (τ − ½) e.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Literal, Self

import numpy as np

from caviar_mc import keys, limits
from caviar_mc.arrays import Array
from caviar_mc.equations.restriction import Restriction
from caviar_mc.equations.terms import Regressor
from caviar_mc.errors import InputError
from caviar_mc.processes.calibrated import Calibrated
from caviar_mc.processes.process import Dgp, Series, Stated
from caviar_mc.runtime.compilation import helper, kernel
from caviar_mc.runtime.user_function import Call, digest_of

Init = Literal["paper", "engle-manganelli"]

# The asymptotics need a stable recursion, so lag coefficients stay within this bound.
LAG_BOUND = 0.999
LagRange = tuple[float, float]
WHOLE_RANGE = (-LAG_BOUND, LAG_BOUND)

NO_NULL_PROCESS = (
    "it implies no process for the returns, from which a bootstrap could draw; only CAViaR "
    "equations and GARCH models do"
)

# path(params, inputs, settings) -> f: one signature, so one compiled search serves every model.
PATH_SIGNATURE = "f8[::1](f8[::1], f8[:, ::1], f8[::1])"


@dataclass(frozen=True, eq=False)
class Sample:
    """A series y and any exogenous series x, each (T,), a level τ, and the recursion's start.

    `before` holds the value of y, and of each x, on the days before the sample.
    """

    y: Array
    tau: float
    init: Init
    initial: float
    x: Mapping[str, Array]
    before: Mapping[str, float]

    @classmethod
    def of(
        cls, y: Array, tau: float, init: Init = "paper", x: Mapping[str, Array] | None = None
    ) -> Self:
        """Start as the paper does, or as Engle & Manganelli do.

        paper: f_0 is the τ-quantile of the first ⌊T/10⌋ observations.
        engle-manganelli: f_1 is order statistic round(300 τ) of the first 300 observations,
        counted from the top in the upper tail.

        Before the sample, y is `typical_near_zero`, and x the median of its first tenth.
        """
        if init == "paper":
            head = np.sort(y[: max(y.size // 10, 1)])
            below, share = divmod(tau * (head.size - 1), 1)
            low, high = head[int(below)], head[min(int(below) + 1, head.size - 1)]
            initial = low + share * (high - low)
        else:
            head = np.sort(y[:300])
            rank = max(int(head.size * min(tau, round(1 - tau, 15)) + 0.5), 1)
            initial = head[-rank if tau > 0.5 else rank - 1]
        x = x or {}
        before = {name: float(np.median(one[: max(y.size // 10, 1)])) for name, one in x.items()}
        return cls(y, tau, init, float(initial), x, {"y": typical_near_zero(y)} | before)

    def continued(self, y: Array, x: Mapping[str, Array]) -> Self:
        """Series that begin with this sample, and one more day, whose values enter no quantile."""
        longer = {name: np.concatenate((values, values[-1:])) for name, values in x.items()}
        return replace(self, y=np.concatenate((y, y[-1:])), x=longer)

    def series(self, source: str) -> Array:
        """The exogenous series of that name, and otherwise y."""
        return self.y if source in ("1", "y") else self.x[source]

    def values(self, regressor: Regressor) -> Array:
        """The intercept, or a regressor in y or x, at each t."""
        values = regressor.values(self.series(regressor.source))
        if regressor.lag:
            values[: regressor.lag] = regressor.of(np.array(self.before[regressor.source]))
        return values

    @property
    def series_count(self) -> int:
        """A system's sample lays so many series end to end in y."""
        return 1

    @property
    def starts(self) -> tuple[float, ...]:
        """The `initial` value of each of those."""
        return (self.initial,)

    @property
    def pinned(self) -> bool:
        """Whether `initial` is f_1 itself, rather than f_0."""
        return self.init == "engle-manganelli"


def typical_near_zero(y: Array) -> float:
    """The paper's y_0 = 0 if that lies between the quartiles of y, and else the nearer quartile.

    Far from the data, 0 would make the first row of regressors an outlier of great leverage.
    """
    negative = int(np.count_nonzero(y < 0))
    if y.size / 4 + 1 < negative < 3 * y.size / 4 - 1:  # which needs no sorting
        return 0.0
    return float(np.clip(0.0, *np.quantile(y, [0.25, 0.75])))


class Formula(ABC):
    """A recursion for f_t(β), with its search, its true coefficients and its null process.

    Subclasses are frozen dataclasses, equal when they mean the same. Each defines `quantiles`; or
    else a compiled `path` and its `arguments`, with which `multistart` can fit it too.
    """

    names: tuple[str, ...]
    path: ClassVar["staticmethod[[Array, Array, Array], Array]"]

    @property
    def exogenous_names(self) -> tuple[str, ...]:
        """The names of the exogenous series that the model uses."""
        return ()

    @property
    def has_one_lag(self) -> bool:
        """Whether f[t-1] has a coefficient, and is the only lag of f: what `lag_range` needs."""
        return False

    @property
    def series_names(self) -> tuple[str, ...]:
        """The names of a system's series; none for a model of one series."""
        return ()

    def sample(self, y: Array, x: Mapping[str, Array], tau: float, init: Init) -> Sample:
        """What it is fitted to."""
        return Sample.of(y, tau, init, x)

    def check_regressors(self, sample: Sample) -> None:  # noqa: B027
        """Raise an InputError if `sample` lacks a regressor, or cannot tell two apart."""

    def check_domains(self, x: Mapping[str, Array]) -> None:  # noqa: B027
        """Raise an InputError if an exogenous series has a value that a regressor cannot take."""

    def unidentified(self, sample: Sample) -> str | None:
        """A coefficient whose regressor in `sample` is zero or a combination of the others."""
        return None

    def arguments(self, sample: Sample) -> tuple[Array, Array]:
        """The `inputs` and `settings` that `path` takes for this sample."""
        raise NotImplementedError

    @abstractmethod
    def gradient(self, params: Array, sample: Sample, path: Array | None = None) -> Array:
        """∂f_t/∂β, shape (T, k). `path` is f(β), if that is at hand."""

    @abstractmethod
    def search(self, sample: Sample, restriction: Restriction | None, lag_range: LagRange) -> Array:
        """The β with the least check loss: what the estimator `profile` returns."""

    def separates(self, restriction: Restriction | None) -> bool:
        """Whether the formula is a system whose series are fitted one by one under this null."""
        return False

    @property
    def kernels(self) -> tuple[object, ...]:
        """The kernels, or modules of kernels, that the search and the gradient will call."""
        return ()

    def true_params(self, dgp: Dgp, tau: float) -> Array | None:
        """A β at which this is the DGP's τ-quantile; None if there is none, or none is known."""
        return self.stated(dgp, tau).params

    def stated(self, dgp: Dgp, tau: float) -> Stated:
        """What a user's process says of that β, held against a path that it draws."""

        def path(params: Array, pilot: Series) -> Array:
            sample = self.sample(pilot.y, pilot.x, tau, "engle-manganelli")
            if pilot.truth.knows_quantiles:
                sample = replace(sample, initial=float(pilot.true_quantiles(tau)[0]))
            return self.quantiles(params, sample)

        return dgp.stated([self.identity(), digest_of(self.calls)], self.names, tau, path)

    def nests(self, dgp: Dgp, tau: float) -> bool | None:
        """Whether there is such a β. False only where that is shown, and otherwise None."""
        return True if self.true_params(dgp, tau) is not None else None

    def satisfies(self, restriction: Restriction, dgp: Dgp, tau: float) -> bool | None:
        """Whether some true β satisfies the restriction. None where no true β is known."""
        truth = self.true_params(dgp, tau)
        return None if truth is None else restriction.holds_at(truth)

    @property
    def why_no_null_process(self) -> str | None:
        """Why it has no `null_process`, and so no bootstrap; None if it has one."""
        return NO_NULL_PROCESS

    def null_process(self, sample: Sample, lag_range: LagRange) -> Calibrated:
        """The process that most resembles the sample, of those whose quantile this can match."""
        raise NotImplementedError

    def check_lag_range(self, lag_range: LagRange) -> None:
        """Raise an InputError if the search cannot be narrowed to this range."""
        if not self.has_one_lag:
            raise InputError("it needs a model with a coefficient on f[t-1], and no other lag of f")

    def lag_coefficient(self, params: Array) -> float:
        """The coefficient on f[t-1], where `has_one_lag`."""
        raise NotImplementedError

    def region(self, coefficient: int, lag_range: LagRange) -> tuple[float, float]:
        """The bounds that the search puts on this coefficient, whatever the others are."""
        return -np.inf, np.inf

    def shortfall_multiple(self) -> float | None:
        """The shortfall over the quantile, if the formula has its own. Else a fit estimates it."""
        return None

    @property
    def calls(self) -> tuple[Call, ...]:
        """The user's functions that it calls."""
        return ()

    def warnings(self, sample: Sample) -> Iterator[str]:
        """What a user should be told of a fit to this real series."""
        yield from ()

    @abstractmethod
    def slack(self, params: Array) -> float:
        """How far `params` lies inside the region that is searched: 0 on its edge."""

    def start_box(self) -> list[tuple[float, float]]:
        """The default range of each coefficient for `multistart`'s random starts."""
        return [(-1.0, 1.0)] * len(self.names)

    @abstractmethod
    def equation(self, tau: float | None = None) -> str:
        """The right-hand side of f[t] = ..., for people to read, at one τ or at any."""

    @abstractmethod
    def identity(self) -> keys.Identity:
        """All that the model means, for the keys of the store, and nothing of how it was spelt."""

    def quantiles(self, params: Array, sample: Sample) -> Array:
        """f_t(β), shape (T,)."""
        return type(self).path(params, *self.arguments(sample))


def check_length(T: int, tau: float, formula: Formula) -> None:
    """Refuse a sample too short for the model, or for τ to have an observation beyond it."""
    least = max(limits.MIN_T, 3 * len(formula.names))
    if least > T:
        raise InputError(f"{T} observations are too few: this model needs at least {least}")
    if T * min(tau, 1 - tau) < 1 - 1e-9:
        raise InputError(
            f"τ = {tau:g} is too extreme for {T} observations: not one is expected beyond the "
            "quantile; take a longer sample or a τ nearer 0.5"
        )


def check_regressors(formula: Formula, sample: Sample) -> None:
    """Refuse a constant series, and a missing, constant, zero or collinear regressor."""
    y = sample.y
    low, high = y.min(), y.max()
    if high - low <= 1e-10 * max(high, -low):
        raise InputError(f"the series is constant: every return is {y[0]:g}")
    formula.check_regressors(sample)


@helper
def total_loss(residuals: Array, tau: float) -> float:
    total = size = 0.0
    for t in range(residuals.size):
        total += residuals[t]
        size += abs(residuals[t])
    return size / 2 + (tau - 0.5) * total


@kernel("f8(f8[::1], f8)")
def check_loss(residuals: Array, tau: float) -> float:
    """`total_loss`, for Python."""
    return total_loss(residuals, tau)
