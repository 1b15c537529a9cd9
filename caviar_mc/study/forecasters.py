"""The `forecasters` of a config: each a forecaster with its schedule of refits."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pydantic import Field

from caviar_mc import keys
from caviar_mc.errors import InputError, under
from caviar_mc.inference.registry import Catalogue
from caviar_mc.models.baselines import AsIf
from caviar_mc.models.forecasters import check_settings_used
from caviar_mc.models.formula import Init
from caviar_mc.models.model import Forecaster, Schedule
from caviar_mc.models.users import PluginForecaster
from caviar_mc.processes.parsing import check_defined, parse_recursion
from caviar_mc.processes.process import SimulatedPath
from caviar_mc.processes.recursion import Scope
from caviar_mc.runtime.settings import Integer, Number, Settings
from caviar_mc.runtime.streams import Stream
from caviar_mc.study.config import Config


class Refits(Settings):
    model: str
    """A name or an equation, as `forecast --model` takes it."""
    refit: Integer = Field(default=0, ge=0)
    """The days between fits; 0 fits once."""
    window: Integer | None = Field(default=None, ge=1)
    """The number of days that are fitted; by default T."""
    expanding: bool = False
    """Whether later fits keep the days of the first window."""


class ModelForecaster(Refits):
    """A model that is fitted to the days before those that it forecasts, or a baseline."""

    lag_range: Any = None
    """[low, high] of the coefficient on f[t-1]; by default [0, 0.95]."""
    init: Init = "paper"
    """How a CAViaR recursion starts."""
    G: Number | None = None
    """The adaptive model's smoothing constant; by default 10."""


class AsIfForecaster(Settings):
    """The forecasts that would be true if this process had drawn the series."""

    dgp: Any
    """Written as the config's own dgp is. It may also use tau."""


@dataclass(frozen=True)
class Scheduled:
    """A forecaster in one cell.

    `key` stands for its definition, in which a param is a name: it is the same in every cell.
    """

    forecaster: Forecaster
    window: int
    refit: int = 0
    expanding: bool = False
    key: str = ""
    param_names: frozenset[str] = frozenset()
    window_is_T: bool = True

    def schedule(self, path: SimulatedPath, tau: float, seed: Stream) -> Schedule:
        """For the path's holdout. A process taken as true sees the burn-in, as the truth does."""
        start = path.burn_in + path.T
        first = 0 if isinstance(self.forecaster, AsIf) else start - self.window
        x = {name: path.whole_x[name][first:] for name in self.forecaster.exogenous_names}
        return Schedule(path.whole[first:], tau, start - first, self.refit, self.expanding, x, seed)

    def describe(self) -> str:
        if not self.forecaster.is_fitted:
            return self.forecaster.describe()
        when = f"every {self.refit} day(s)" if self.refit else "once"
        growing = " at first, and then to all since" if self.expanding and self.refit else ""
        days = "T" if self.window_is_T else self.window
        return f"{self.forecaster.describe()}; fitted {when} to {days} days{growing}"


def parse_scheduled(
    given: object,
    config: Config,
    catalogue: Catalogue,
    tau: float,
    T: int,
    params: Mapping[str, float],
) -> Scheduled:
    """One entry of `forecasters`, in the cell with these values."""
    given = {"model": given} if isinstance(given, str) else given
    if not isinstance(given, Mapping) or not given.keys() & {"model", "dgp"}:
        raise InputError("give a model, as in hs250 or {model: as, refit: 50}; or {dgp: ...}")
    if "dgp" in given:
        scope = Scope.of({**params, "tau": tau, "τ": tau}, config.distributions)
        written = AsIfForecaster.parse(given).dgp
        with under("dgp"):
            process = parse_recursion(written, scope, config.exogenous)
        names = frozenset(process.param_names & params.keys())
        return Scheduled(
            AsIf(process), T, key=keys.digest(AsIf(process).identity()), param_names=names
        )
    scheduled = _with_model(given, catalogue, T, params)
    for name in scheduled.forecaster.exogenous_names:
        check_defined(name, config.exogenous)
    if scheduled.window > T:
        before = f"T = {T}" if T else "what precedes the holdout; give T"
        raise InputError(f"{scheduled.window} is longer than {before}", ("window",))
    if not T:
        raise InputError("it needs days before the holdout; give their number, as in T: 1000")
    scheduled.forecaster.check(scheduled.window, tau)
    return scheduled


def _with_model(
    given: Mapping[str, Any], catalogue: Catalogue, T: int, params: Mapping[str, float]
) -> Scheduled:
    named = {key: given[key] for key in ("window", "refit") if str(given.get(key)) in params}
    given = {**given, **{key: params[name] for key, name in named.items()}}
    forecaster: Forecaster
    refits: Refits
    if function := catalogue.of_kind("forecaster").get(str(given.get("model"))):
        ours = {key: value for key, value in given.items() if key in Refits.model_fields}
        call = function.call({key: given[key] for key in given.keys() - ours.keys()}, params)
        refits, forecaster = Refits.parse(ours), PluginForecaster(call.at(params))
        identity, names = PluginForecaster(call).identity(), call.param_names
    else:
        if isinstance(given.get("model"), str):  # an unknown name makes its settings unknown too
            catalogue.forecaster(given["model"])
        refits = settings = ModelForecaster.parse(given)
        forecaster = catalogue.forecaster(
            settings.model, settings.lag_range, settings.init, settings.G
        )
        check_settings_used([forecaster], settings.lag_range, settings.G)
        identity, names = forecaster.identity(), set()
    window, refit = named.get("window", refits.window), named.get("refit", refits.refit)
    return Scheduled(
        forecaster,
        refits.window or T,
        refits.refit,
        refits.expanding,
        keys.schedule(identity, window, refit, refits.expanding),
        frozenset({*names, *named.values()}),
        window_is_T=refits.window is None,
    )
