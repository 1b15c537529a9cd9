"""What a process is: it draws a series, and knows some of that series' truth."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from caviar_mc import keys
from caviar_mc.arrays import Array
from caviar_mc.equations.terms import Regressor
from caviar_mc.errors import NumericalError
from caviar_mc.runtime.streams import Stream

Coefficients = dict[Regressor, float]


@dataclass(frozen=True)
class Stability:
    stable: bool | None  # None where the conditions do not decide
    reason: str
    conditions: tuple[str, ...]


class Truth(Protocol):
    """What is known of a path of n days: arrays of shape (n + 1,), whose last is the next day's."""

    @property
    def knows_quantiles(self) -> bool: ...

    def knows_shortfalls(self, tau: float) -> bool: ...

    def quantiles(self, tau: float) -> Array:
        """f_t(τ), the τ-quantile of y_t given the past."""

    def shortfalls(self, tau: float) -> Array:
        """The mean of y_t beyond that quantile."""

    def sparsity(self, tau: float) -> Array:
        """∂f_t/∂τ, which is one over the density at the quantile."""


@dataclass(frozen=True)
class Dgp(ABC):
    """An exogenous series is a process too. It calls its own past y, and may use earlier ones."""

    exogenous: tuple[tuple[str, "Dgp"], ...] = field(default=(), kw_only=True)

    @abstractmethod
    def draw(
        self, source: Stream, size: int, lead_in: int, x: Mapping[str, Array]
    ) -> tuple[Array, Truth]:
        """`lead_in` + `size` values of y, given as many of each exogenous series."""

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

    def has_shortfalls(self, tau: float) -> bool:
        """False where the tail beyond τ is known to have no mean."""
        return True

    def has_density(self, tau: float) -> bool:
        """Whether y has a density at its τ-quantile, and that is known."""
        return False


# No stationary series comes near this, and the squares and sums of a fit stay finite below it.
_EXPLODED = 1e30
EXPLODING = "exploding path"
_EXOGENOUS_STREAM = 0


@dataclass(frozen=True, eq=False)
class SimulatedPath:
    """One simulated series. `whole` is a burn-in, the T observations fitted, and a holdout."""

    dgp: Dgp
    whole: Array
    whole_x: Mapping[str, Array]
    truth: Truth
    burn_in: int
    T: int

    @property
    def y(self) -> Array:
        """Shape (T,), as are `x`, `quantiles` and `density`."""
        return self.extended_y[: self.T]

    @property
    def x(self) -> dict[str, Array]:
        return {name: values[: self.T] for name, values in self.extended_x.items()}

    @property
    def extended_y(self) -> Array:
        """Shape (T + holdout,), as are `extended_x` and `extended_quantiles`."""
        return self.whole[self.burn_in :]

    @property
    def extended_x(self) -> dict[str, Array]:
        return {name: values[self.burn_in :] for name, values in self.whole_x.items()}

    @property
    def held_out(self) -> Array:
        return self.extended_y[self.T :]

    def quantiles(self, tau: float) -> Array:
        """f_t(τ)."""
        return self.extended_quantiles(tau)[: self.T]

    def extended_quantiles(self, tau: float) -> Array:
        return self.truth.quantiles(tau)[self.burn_in : -1]

    def held_out_quantiles(self, tau: float) -> Array:
        return self.extended_quantiles(tau)[self.T :]

    def held_out_shortfalls(self, tau: float) -> Array | None:
        if not self.truth.knows_shortfalls(tau):
            return None
        return self.truth.shortfalls(tau)[self.burn_in + self.T : -1]

    def next_quantile(self, tau: float) -> float:
        """f_{T+1}(τ), or NaN if the DGP does not know it."""
        if not self.truth.knows_quantiles:
            return np.nan
        return float(self.truth.quantiles(tau)[self.burn_in + self.T])

    def density(self, tau: float) -> Array:
        """h_t = 1 / (∂f_t/∂u at τ)."""
        with np.errstate(divide="ignore"):
            return 1 / self.truth.sparsity(tau)[self.burn_in : self.burn_in + self.T]


def stream(seed: int, T: int, replication: int, *key: int) -> Stream:
    """The stream of a replication's path or, with a `key`, of something else that it draws."""
    return Stream(seed, (T, replication, *key))


def draw_path(
    dgp: Dgp,
    T: int,
    burn_in: int,
    seed: int,
    replication: int = 1,
    holdout: int = 0,
    lead_in: int = 0,
) -> SimulatedPath:
    """The series of one replication. A `lead_in` lengthens the burn-in, and moves no later draw."""
    size = burn_in + T + holdout
    x: dict[str, Array] = {}
    for name, process in dgp.exogenous:
        # Keyed by name, so that adding a series leaves the draws of the others alone.
        key = int.from_bytes(hashlib.sha256(name.encode()).digest()[:8])
        source = stream(seed, T, replication, _EXOGENOUS_STREAM, key)
        x[name] = _bounded(process.draw(source, size, lead_in, x)[0])
    y, truth = dgp.draw(stream(seed, T, replication), size, lead_in, x)
    return SimulatedPath(dgp, _bounded(y), x, truth, lead_in + burn_in, T)


def _bounded(series: Array) -> Array:
    if not np.abs(series).max() < _EXPLODED:
        raise NumericalError(EXPLODING)
    return series
