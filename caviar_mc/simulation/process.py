"""What a data-generating process (DGP) is: it draws a path, and knows some of that path's truth."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

from caviar_mc import keys
from caviar_mc.arrays import Array
from caviar_mc.equations.terms import Regressor
from caviar_mc.streams import Stream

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
