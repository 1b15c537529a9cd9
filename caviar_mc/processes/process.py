"""A series, and the processes that draw one and know some of its truth."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import timezone
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from caviar_mc import keys
from caviar_mc.arrays import Array, Dates
from caviar_mc.equations.terms import Regressor
from caviar_mc.errors import NumericalError
from caviar_mc.processes import quadrature
from caviar_mc.runtime.streams import Stream
from caviar_mc.runtime.user_function import Call

Coefficients = dict[Regressor, float]
Exogenous = Mapping[str, Array]
# Of a day's distribution: the probability of a value at or below y, or the standard deviation.
Aspect = Literal["pit", "sd"]

# No stationary series comes near this, and the squares and sums of a fit stay finite below it.
EXPLODED = 1e30
EXPLODING = "exploding path"
LEAST_DRAW, GREATEST_DRAW = 2.0**-54, 1 - 2.0**-53  # at u = 0 and 1 a quantile is infinite
OWN_NAMES = ("y", "f", "u", "t")  # which equations have, and so no other series may
_EXOGENOUS_STREAM = 0
# Liquid markets have a few percent of zero returns. From here on they shape the quantiles.
_MANY_ZEROS = 0.2
# Levels between which a value's own is sought. Further out than 1e-12 it is taken as 0 or 1.
_LEVELS = 1 / (1 + np.exp(-np.sinh(np.linspace(-4, 4, 65))))


class Truth:
    """What is known of a series of n days: arrays of shape (n + 1,), whose last is the next day's.

    Of a real series that is nothing.
    """

    @property
    def knows_quantiles(self) -> bool:
        return False

    def knows_shortfalls(self, tau: float) -> bool:
        return False

    def quantiles(self, tau: float) -> Array:
        """f_t(τ), the τ-quantile of y_t given the past."""
        raise NotImplementedError

    def quantiles_of_all(self, tau: float) -> Array:
        """The quantiles, with a row for y and one for each further series of a system."""
        return self.quantiles(tau)[None]

    def shortfalls(self, tau: float) -> Array:
        """The mean of y_t beyond that quantile."""
        raise NotImplementedError

    def sparsity(self, tau: float) -> Array:
        """∂f_t/∂τ, which is one over the density at the quantile."""
        raise NotImplementedError

    def distribution(self, aspect: Aspect, y: Array) -> Array:
        """The PIT or s.d. of the last days, whose values are y. By default from `quantiles`."""
        days = slice(-1 - y.size, -1)
        if aspect == "sd":
            levels, weights = quadrature.whole_nodes(quadrature.COARSE / 4)
            values = np.array([self.quantiles(level)[days] for level in levels.tolist()])
            return np.sqrt(weights @ (values - weights @ values) ** 2)
        from scipy.optimize import brentq  # slow to import

        def excess(level: float, day: int) -> float:
            return float(self.quantiles(level)[days][day] - y[day])

        below = sum(self.quantiles(level)[days] <= y for level in _LEVELS.tolist())
        return np.array(
            [
                brentq(excess, *_LEVELS[i - 1 : i + 1], (day,), 1e-15)
                if 0 < i < _LEVELS.size
                else min(i, 1)
                for day, i in enumerate(np.asarray(below).tolist())
            ],
            dtype=float,
        )


_UNKNOWN = Truth()


@dataclass(frozen=True, eq=False)
class Series:
    """Simulated, read from a file, or drawn by a bootstrap.

    `y`, each exogenous series in `x`, and any `dates` have shape (n,). The `truth` ends on the
    day after y does, and may begin before y, as it does in a burn-in.
    """

    y: Array
    x: Exogenous = field(default_factory=dict)
    truth: Truth = _UNKNOWN
    dgp: "Dgp | None" = None  # which simulated it
    with_burn_in: "Series | None" = None
    dates: Dates | None = None
    utc: Dates | None = None  # the dates in UTC, where their offsets are known
    source: tuple[str, ...] = ()  # lines on the file that was read
    doubts: tuple[str, ...] = ()  # the warnings that its reading gave

    def between(self, first: int, stop: int) -> "Series":
        """y and x of those days, which count from 0."""
        x = {name: values[first:stop] for name, values in self.x.items()}
        return Series(self.y[first:stop], x)

    def named(self, names: Sequence[str]) -> dict[str, Array]:
        """The series of a system: y under the first of the `names`, and the others from x."""
        return {names[0]: self.y} | {name: self.x[name] for name in names[1:]}

    @property
    def whole(self) -> "Series":
        """The series with any burn-in."""
        return self.with_burn_in or self

    def true_quantiles(self, tau: float) -> Array:
        """The quantile of each day and the next, shape (n + 1,)."""
        return self.truth.quantiles(tau)[-1 - self.y.size :]

    def true_shortfalls(self, tau: float) -> Array | None:
        if not self.truth.knows_shortfalls(tau):
            return None
        return self.truth.shortfalls(tau)[-1 - self.y.size :]

    def true_densities(self, tau: float) -> Array:
        """h_t = 1 / (∂f_t/∂u at τ)."""
        with np.errstate(divide="ignore"):
            return 1 / self.truth.sparsity(tau)[-1 - self.y.size :]

    @property
    def days(self) -> NDArray[Any]:
        """The dates, or else the numbers from 1."""
        return np.arange(1, self.y.size + 1) if self.dates is None else self.dates

    @property
    def written_days(self) -> NDArray[Any]:
        """`days` for a file. Where the clocks go back, offsets from UTC keep the times in order."""
        if self.dates is None or self.utc is None or (self.dates[1:] > self.dates[:-1]).all():
            return self.days
        local, utc = (times.astype("datetime64[us]").tolist() for times in (self.dates, self.utc))
        pairs = zip(local, utc, strict=True)
        return np.array([t.replace(tzinfo=timezone(t - u)).isoformat() for t, u in pairs])

    @property
    def last_date(self) -> str | None:
        """The forecast for the next day is for the first day after this one."""
        if self.dates is None:
            return None
        day = self.dates[-1].astype("datetime64[D]")
        return str(day if day == self.dates[-1] else self.dates[-1].astype("datetime64[s]"))

    @property
    def warnings(self) -> list[str]:
        zeros = int(np.count_nonzero(self.y == 0))
        stale = (
            f"{zeros:,} of the {self.y.size:,} returns are exactly zero, as stale prices give. A "
            "quantile can then be 0, and the tests, which assume no ties, are unreliable."
        )
        return [*self.doubts, *([stale] if zeros > _MANY_ZEROS * self.y.size else [])]


class Process(ABC):
    """Draws a series: a config's DGP, a user's, or one that is calibrated to a fit."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, size: int, x: Exogenous) -> Series:
        """`size` values of y, given as many of each exogenous series."""


@dataclass(frozen=True)
class Stability:
    stable: bool | None  # None where the conditions do not decide
    reason: str
    conditions: tuple[str, ...]


class Stated(NamedTuple):
    """The true coefficients that a user's process states for a model, or why they do not serve."""

    params: Array | None = None
    doubt: str = ""


@dataclass(frozen=True)
class Dgp(Process):
    """A process that a config names: the data-generating process, or an exogenous series.

    Each calls its own past y, and may use the exogenous series that are listed before it.
    """

    exogenous: tuple[tuple[str, "Dgp"], ...] = field(default=(), kw_only=True)

    # What was slow to work out, and is small: it travels with the process from worker to worker.
    worked_out: dict[Any, Any] = field(default_factory=dict, init=False, repr=False, compare=False)

    has_equations: ClassVar[bool] = False  # and so is no function of the user's

    def draw_after(self, lead_in: int, source: Stream, size: int, x: Exogenous) -> Series:
        """`lead_in` + `size` values. Only a built-in process is ever given a lead-in."""
        return self.draw(source.generator(), lead_in + size, x)

    @abstractmethod
    def identity(self) -> keys.Identity:
        """All on which a path depends. What is unused is left out, and so changes no key."""

    @abstractmethod
    def describe(self) -> str:
        """For people to read."""

    @property
    @abstractmethod
    def param_names(self) -> set[str]:
        """The params of the config that it uses."""

    @property
    def exogenous_names(self) -> list[str]:
        """The names of the exogenous series that enter y."""
        return []

    @property
    def series_names(self) -> tuple[str, ...]:
        """The names in a system: y's, and then those of the series that it draws beside y, in x."""
        return ()

    @property
    def calls(self) -> tuple[Call, ...]:
        """The user's function that draws y, if one does."""
        return ()

    def truth_of(self, y: Array, x: Exogenous) -> Truth:
        """What its equations say of a series, or of several that are stacked on a first axis."""
        return _UNKNOWN

    @property
    def own_series(self) -> list[str]:
        """The names of any series that a user's process returns beside y."""
        return []

    def stated(
        self,
        model: object,
        names: Sequence[str],
        tau: float,
        path: Callable[[Array, Series], Array],
    ) -> Stated:
        """For the `model` of that identity, whose quantiles at some coefficients are its `path`."""
        return Stated()

    def stability(self) -> Stability:
        """What can be said without simulating."""
        return Stability(None, "it has no equations to examine", ())

    def has_shortfalls(self, tau: float) -> bool:
        """False where the tail beyond τ is known to have no mean."""
        return True

    def has_refined_shortfalls(self, tau: float) -> bool:
        """Whether the plain grid of levels is too rough for its shortfalls."""
        return False

    def truth_doubt(self, tau: float) -> str | None:
        """Why its true quantiles may not be exceeded with the chance that τ says, as a clause."""
        return None

    def has_density(self, tau: float) -> bool:
        """Whether y has a density at its τ-quantile, and that is known."""
        return False


def replication_stream(seed: int, T: int, replication: int) -> Stream:
    """The stream of a replication's series. Its children draw all else that is random there."""
    return Stream(seed, (T, replication))


def draw_path(
    dgp: Dgp,
    T: int,
    burn_in: int,
    seed: int,
    replication: int = 1,
    holdout: int = 0,
    lead_in: int = 0,
) -> Series:
    """The T + `holdout` days of one replication.

    A `lead_in` lengthens the burn-in, and moves no later draw.
    """
    size, source = burn_in + T + holdout, replication_stream(seed, T, replication)
    x: dict[str, Array] = {}
    for name, process in dgp.exogenous:
        # Keyed by name, so that adding a series leaves the draws of the others alone.
        own = source.child(
            _EXOGENOUS_STREAM, int.from_bytes(hashlib.sha256(name.encode()).digest()[:8])
        )
        x[name] = _bounded(process.draw_after(lead_in, own, size, x)).y
    whole = _bounded(dgp.draw_after(lead_in, source, size, x))
    kept = {name: values[lead_in + burn_in :] for name, values in whole.x.items()}
    return Series(whole.y[lead_in + burn_in :], kept, whole.truth, dgp, whole)


def _bounded(series: Series) -> Series:
    if not np.abs(series.y).max() < EXPLODED:
        raise NumericalError(EXPLODING)
    return series
