"""A user's process as a DGP. It has no equation, so no model has true coefficients in it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from caviar_mc import keys
from caviar_mc.arrays import Array
from caviar_mc.plugin import Simulation
from caviar_mc.processes.process import Dgp, Exogenous, Series, Truth
from caviar_mc.runtime.streams import Stream
from caviar_mc.runtime.user_function import Call, UserFunction


@dataclass(frozen=True)
class PluginProcess(Dgp):
    """`written` may name params, and `call` has their values."""

    written: Call
    call: Call
    params: tuple[tuple[str, float], ...]

    @classmethod
    def of(
        cls, function: UserFunction, settings: Mapping[str, Any], params: Mapping[str, float]
    ) -> Self:
        written = function.call(settings, params)
        used = tuple((name, params[name]) for name in sorted(written.param_names))
        return cls(written, written.at(params), used)

    def draw(self, rng: np.random.Generator, size: int, x: Exogenous) -> Series:
        # The state of `rng` also seeds the global generators, without a draw from it.
        returned = self.call(size, rng, seed=Stream(rng.bit_generator.state["state"]["state"]))
        simulation = returned if isinstance(returned, Simulation) else Simulation(returned)
        y = self.call.series(simulation.y, size, "n values, or a Simulation of them")
        if np.isnan(y).any():
            self.call.finite(y)
        return Series(y, x, _GivenTruth(self.call, simulation, y.size))

    def truth_doubt(self, tau: float) -> str | None:
        doubts, subject = self.call.function.doubts, (self.call.describe(), tau)
        return next((doubt.text for doubt in doubts if doubt.truth_of == subject), None)

    def identity(self) -> keys.Identity:
        function, settings = self.call.function, self.written.as_dict()
        exogenous = {name: process.identity() for name, process in self.exogenous}
        return keys.own_process(function.name, function.digest, settings, self.params, exogenous)

    def describe(self) -> str:
        return f"your process {self.written.describe()}"

    @property
    def param_names(self) -> set[str]:
        return self.written.param_names


@dataclass(frozen=True, eq=False)
class _GivenTruth(Truth):
    call: Call
    simulation: Simulation
    size: int

    @property
    def knows_quantiles(self) -> bool:
        return self.simulation.quantile is not None

    def knows_shortfalls(self, tau: float) -> bool:
        return self.simulation.shortfall is not None

    def quantiles(self, tau: float) -> Array:
        return self._at(self.simulation.quantile, tau, "quantile")

    def shortfalls(self, tau: float) -> Array:
        return self._at(self.simulation.shortfall, tau, "shortfall")

    def sparsity(self, tau: float) -> Array:
        raise self.call.misuse("has no known density")

    def _at(self, function: Callable[[float], Any] | None, tau: float, name: str) -> Array:
        """One number stands for a constant. The next day's is not known."""
        remedy = f"plugin.Simulation(y, {name}=lambda tau: ...)"
        if not callable(function):
            raise self.call.misuse(f"gives no true {name}s; return {remedy}")
        returned = self.call.guarded(lambda: function(tau))
        if np.isscalar(returned):
            returned = np.full(self.size, returned)
        values = self.call.series(returned, self.size, f"a {name} for each of the n values")
        self.call.finite(values)
        return np.append(values, np.nan)
