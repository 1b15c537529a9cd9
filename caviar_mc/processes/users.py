"""A user's process as a DGP. It has no equation, so of its truth only what it states is known."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.special import bdtr, bdtrc

from caviar_mc import keys
from caviar_mc.arrays import Array
from caviar_mc.errors import NumericalError
from caviar_mc.plugin import Simulation
from caviar_mc.processes.process import OWN_NAMES, Dgp, Exogenous, Series, Stated, Truth, draw_path
from caviar_mc.processes.tails import exceedances, tail_probability
from caviar_mc.runtime.incidents import Recording
from caviar_mc.runtime.streams import Stream
from caviar_mc.runtime.user_function import Call, UserFunction, number_in, on_copies

# What a process states is read from two pilot paths, the first of a few tries that succeed.
_PILOT_DAYS, _PILOT_BURN_IN, _PILOT_TRIES = 2000, 200, 5
# Stated coefficients may be rounded. Their path must come this near the stated quantiles, as a
# share of the mean distance between those and the returns.
_NEAR = 0.01
_DOUBT_LEVEL = 1e-4  # without stated quantiles, of a test of that path's rate of exceedances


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
        own = self._own_series(simulation.x, size, x)
        return Series(y, {**x, **own}, _GivenTruth(self.call, simulation, y.size))

    def _own_series(self, given: Any, size: int, taken: Exogenous) -> Exogenous:
        if given is None:
            return {}
        if not hasattr(given, "items"):
            raise self.call.misuse('must give its further series by name, as in x={"z": z}')
        own = {}
        for name, values in given.items():
            if not str(name).isidentifier() or name in (*OWN_NAMES, *taken):
                raise self.call.misuse(f"cannot call a series '{name}'; choose another name")
            own[name] = self.call.series(values, size, f"n values of the series {name}")
            self.call.finite(own[name])
        return own

    @property
    def calls(self) -> tuple[Call, ...]:
        return (self.call,)

    @property
    def own_series(self) -> list[str]:
        def find() -> list[str]:
            return sorted({name for path in self._pilots for name in path.x})

        return self.call.function.remembered(keys.digest(["series", self.identity()]), find) or []

    def stated(
        self,
        model: object,
        names: Sequence[str],
        tau: float,
        path: Callable[[Array, Series], Array],
    ) -> Stated:
        subject = keys.digest(["coefficients", self.identity(), model, tau])
        found = self.call.function.remembered(subject, lambda: self._verified(names, tau, path))
        if isinstance(found, list):
            return Stated(np.array(found, dtype=float))
        return Stated(
            None, f"the coefficients that {self.call.describe()} states {found}" if found else ""
        )

    def _verified(
        self, names: Sequence[str], tau: float, path: Callable[[Array, Series], Array]
    ) -> list[float] | str | None:
        """The coefficients; or what is wrong with them; or None if it states none."""
        truths = [pilot.truth for pilot in self._pilots if isinstance(pilot.truth, _GivenTruth)]
        stated = [truth.coefficients(tau) for truth in truths]
        if not (stated and stated[0]):
            return None
        if stated[0] != stated[-1]:
            return "change from one series to the next"
        if set(stated[0]) != set(names):
            return f"are {', '.join(stated[0])}, but the model has {', '.join(names)}"
        params, pilot = [stated[0][name] for name in names], self._pilots[0]
        late = slice(_PILOT_DAYS // 4, _PILOT_DAYS)  # by when the recursion's start has faded
        with np.errstate(all="ignore"):
            y, own = pilot.y[late], path(np.array(params), pilot)[late]
        if pilot.truth.knows_quantiles:
            true = pilot.true_quantiles(tau)[late]
            is_true = np.abs(own - true).mean() <= _NEAR * np.abs(y - true).mean()
        else:
            hits, p = int(exceedances(y, own, tau).sum()), tail_probability(tau)
            is_true = min(bdtr(hits, y.size, p), bdtrc(hits - 1, y.size, p)) > _DOUBT_LEVEL
        return params if is_true else "do not give its quantile in this model"

    @cached_property
    def _pilots(self) -> list[Series]:
        """Drawn by a copy of the code, so that they leave no trace in it."""
        paths: list[Series] = []
        with on_copies(), Recording(), np.errstate(all="ignore"):
            for number in range(_PILOT_TRIES):
                with suppress(NumericalError):  # the run's trial will say why
                    if len(paths) < 2:
                        paths.append(draw_path(self, _PILOT_DAYS, _PILOT_BURN_IN, 0, number))
        return paths

    def __getstate__(self) -> dict[str, Any]:
        """A worker gets what the pilots have shown, and not the pilots."""
        return {key: value for key, value in vars(self).items() if key != "_pilots"}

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

    def coefficients(self, tau: float) -> dict[str, float]:
        """Empty if it states none."""
        if (function := self.simulation.coefficients) is None:
            return {}
        returned = self.call.guarded(lambda: function(tau)) if callable(function) else None
        pairs = returned.items() if isinstance(returned, Mapping) else [("", None)]
        found = {str(name): number for name, one in pairs if (number := number_in(one)) is not None}
        if len(found) < len(pairs) or not np.isfinite(list(found.values())).all():
            example = 'coefficients=lambda tau: {"b0": -0.1, "b1": 0.9}'
            raise self.call.misuse(f"must state a finite number for each name, as in {example}")
        return found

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
