"""The `forecasters` of a config: each a forecaster with its schedule of refits."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from pydantic import Field

from caviar_mc import keys
from caviar_mc.errors import InputError, under
from caviar_mc.inference.registry import Registry
from caviar_mc.models.baselines import AsIf
from caviar_mc.models.catalogue import ModelSettings
from caviar_mc.models.model import Model, Schedule
from caviar_mc.models.users import PluginForecaster
from caviar_mc.processes.parsing import Distributions, parse_recursion
from caviar_mc.processes.recursion import Scope
from caviar_mc.runtime.settings import Integer, Settings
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


class ModelForecaster(ModelSettings, Refits):
    """A model that is fitted to the days before those that it forecasts, or a baseline."""


class AsIfForecaster(Settings):
    """The forecasts that would be true if this process had drawn the series."""

    dgp: Any
    """Written as the config's own dgp is. It may also use tau."""


@dataclass(frozen=True)
class Forecaster:
    """An entry of `forecasters` in one cell.

    `key` stands for its definition, in which a param is a name: it is the same in every cell.
    """

    schedule: Schedule
    key: str
    param_names: frozenset[str]
    window_is_T: bool = True

    @property
    def model(self) -> Model:
        return self.schedule.model

    def describe(self) -> str:
        schedule = self.schedule
        if not self.model.is_fitted:
            return self.model.describe()
        when = f"every {schedule.refit} day(s)" if schedule.refit else "once"
        grows = " at first, and then to all since" if schedule.expanding and schedule.refit else ""
        days = "T" if self.window_is_T else schedule.window
        return f"{self.model.describe()}; fitted {when} to {days} days{grows}"


def parse_forecaster(
    given: object,
    config: Config,
    registry: Registry,
    tau: float,
    T: int,
    params: Mapping[str, float],
) -> Forecaster:
    """One entry of `forecasters`, in the cell with these values."""
    given = {"model": given} if isinstance(given, str) else given
    if not isinstance(given, Mapping) or not given.keys() & {"model", "dgp"}:
        raise InputError("give a model, as in hs250 or {model: as, refit: 50}; or {dgp: ...}")
    if "dgp" in given:
        model = as_if(given, tau, config.exogenous, params, config.distributions)
        names = frozenset(model.process.param_names & params.keys())
        return Forecaster(Schedule(model, T), keys.digest(model.identity()), names)
    forecaster = _with_model(given, registry, T, params)
    if (window := forecaster.schedule.window) > T:
        before = f"T = {T}" if T else "what precedes the holdout; give T"
        raise InputError(f"{window} is longer than {before}", ("window",))
    if not T:
        raise InputError("it needs days before the holdout; give their number, as in T: 1000")
    forecaster.model.check(window, tau)
    return forecaster


def as_if(
    given: Mapping[str, Any],
    tau: float,
    exogenous: Iterable[str],
    params: Mapping[str, float] = {},
    distributions: Distributions | None = None,
) -> AsIf:
    """Read {dgp: ...}, which may use the `exogenous` series."""
    scope = Scope.of({**params, "tau": tau, "τ": tau}, distributions or {})
    written = AsIfForecaster.parse(given).dgp
    with under("dgp"):
        return AsIf(parse_recursion(written, scope, exogenous))


def _with_model(
    given: Mapping[str, Any], registry: Registry, T: int, params: Mapping[str, float]
) -> Forecaster:
    named = {key: given[key] for key in ("window", "refit") if str(given.get(key)) in params}
    given = {**given, **{key: params[name] for key, name in named.items()}}
    model: Model
    refits: Refits
    if function := registry.of_kind("forecaster").get(str(given.get("model"))):
        ours = {key: value for key, value in given.items() if key in Refits.model_fields}
        call = function.call({key: given[key] for key in given.keys() - ours.keys()}, params)
        refits, model = Refits.parse(ours), PluginForecaster(call.at(params))
        identity, names = PluginForecaster(call).identity(), call.param_names
    else:
        own = registry.own_settings(given)
        if isinstance(given.get("model"), str):  # an unknown name makes its settings unknown too
            registry.forecaster(given["model"], ModelSettings(), own)
        refits = settings = ModelForecaster.parse(
            {key: given[key] for key in given if key not in own}
        )
        model = registry.forecaster(settings.model, settings, own)
        settings.check_used([model])
        identity, names = model.identity(), set()
    window, refit = named.get("window", refits.window), named.get("refit", refits.refit)
    return Forecaster(
        Schedule(model, refits.window or T, refits.refit, refits.expanding),
        keys.schedule(identity, window, refit, refits.expanding),
        frozenset({*names, *named.values()}),
        window_is_T=refits.window is None,
    )
