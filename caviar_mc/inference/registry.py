"""All that a config or a call may name: the built-in tables, and the user's functions."""

import os
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Self, get_args

from caviar_mc.errors import InputError, PluginError, by_caller, under
from caviar_mc.inference.backtests import (
    DieboldMariano,
    ExceedanceTest,
    InSampleDQ,
    ShortfallTest,
    TrafficLight,
)
from caviar_mc.inference.case import FITTED, TRUTH
from caviar_mc.inference.densities import DENSITIES, Density
from caviar_mc.inference.method import Densities, Method
from caviar_mc.inference.restriction_tests import LikelihoodRatio, Score, Wald
from caviar_mc.inference.user_estimators import EstimatorChoice
from caviar_mc.inference.user_forecasts import PluginBacktest, PluginComparison, PluginMeasure
from caviar_mc.inference.users import PluginChoice, PluginDensity, PluginTest
from caviar_mc.models.catalogue import Estimators, ModelSettings, is_built_in_model
from caviar_mc.models.caviar import Caviar
from caviar_mc.models.estimators import ESTIMATORS
from caviar_mc.models.formula import Formula
from caviar_mc.models.model import Model
from caviar_mc.models.users import PluginForecaster, PluginFormula
from caviar_mc.plugin import _KIND
from caviar_mc.processes.parsing import Processes
from caviar_mc.processes.users import PluginProcess
from caviar_mc.runtime.incidents import explained
from caviar_mc.runtime.live_code import LiveCode
from caviar_mc.runtime.settings import unknown
from caviar_mc.runtime.source_code import SourceCode
from caviar_mc.runtime.user_function import Call, Kind, PluginRecord, UserFunction

# Each class serves the names that its field `test` allows.
_CLASSES = (
    Wald,
    Score,
    LikelihoodRatio,
    ExceedanceTest,
    ShortfallTest,
    DieboldMariano,
    InSampleDQ,
    TrafficLight,
)
TESTS: dict[str, type[Method]] = {
    name: test for test in _CLASSES for name in get_args(test.model_fields["test"].annotation)
}

_MOST_NAMED = 3  # tests that an error lists as the owners of a setting


def parse_method(
    given: object,
    tests: Mapping[str, type[Method] | PluginChoice] = TESTS,
    densities: Densities = DENSITIES,
) -> Method:
    """Read `test`, by default wald, and its settings from one mapping."""
    if not isinstance(given, Mapping):
        raise InputError("give the method's settings, as in {density: kernel}")
    name = given.get("test", "wald")
    if not isinstance(name, str) or name not in tests:
        raise unknown(name, tests, "test")
    # Python's calls pass a density of None for the test's default, and so for a test without one.
    settings = {key: value for key, value in given.items() if not (key == "density" and not value)}
    try:
        return tests[name].of(settings | {"test": name}, densities)
    except InputError as error:
        key = error.key[0] if error.key else None
        owners = [other for other, test in TESTS.items() if key in test.setting_names()]
        if not (owners and error.cause.startswith("unknown key") and name in TESTS):
            raise
    if len(owners) > _MOST_NAMED:
        cause = f"the {name} test has no such setting; tests such as {owners[0]} do"
    else:
        plural = "s" if len(owners) > 1 else ""
        cause = f"this is a setting of the {' and '.join(owners)} test{plural} only"
    raise InputError(cause, (str(key),))


# A file, a decorated function, or several of those.
Plugins = str | os.PathLike[str] | Any | None

_OF_METHODS = ("test", "density", "bootstrap", "stop_after")
# The keys that stand beside a function's settings in a config, and so cannot name one of them.
_TAKEN_SETTINGS: dict[Kind, tuple[str, ...]] = {
    "density": (*_OF_METHODS, "correction", "intervals"),
    "test": _OF_METHODS,
    "backtest": (*_OF_METHODS, "forecasts"),
    "forecaster": ("model", "dgp", "window", "refit", "expanding"),
    "dgp": ("process",),
    "model": ("model", "dgp", "window", "refit", "expanding", *ModelSettings.model_fields),
    "estimator": ("name", "lag_range"),
    "measure": ("measure", "test", "forecasts"),
}
_SHARE_NAMES: tuple[tuple[Kind, ...], ...] = ("test", "backtest"), ("forecaster", "model")
# The key under which a config names each kind.
_KEYS: dict[str, Kind] = {
    "test": "test",
    "density": "density",
    "model": "forecaster",
    "process": "dgp",
    "estimator": "estimator",
    "measure": "measure",
    "measures": "measure",
}


@dataclass(frozen=True)
class Registry:
    functions: tuple[UserFunction, ...] = ()

    @classmethod
    def load(cls, plugins: Plugins) -> Self:
        """This runs the files."""
        is_several = isinstance(plugins, Iterable) and not isinstance(plugins, str | bytes)
        registry = cls()
        for plugin in plugins if is_several else [] if plugins is None else [plugins]:  # type: ignore[union-attr]
            if isinstance(plugin, str | os.PathLike):
                for function in _in_file(Path(plugin)):
                    registry = registry._with(function)
            elif kind := getattr(plugin, _KIND, None):
                registry = registry.adopting(plugin, kind)[0]
            else:
                raise InputError(
                    f"{getattr(plugin, '__name__', repr(plugin))} is neither a file nor a function "
                    "with a decorator such as @plugin.test",
                    ("plugins",),
                )
        return registry

    @classmethod
    def of_records(cls, records: Iterable[PluginRecord]) -> Self:
        """Functions that can be named and described, but not called."""
        return cls(tuple(map(UserFunction.of_record, records)))

    def adopting(self, function: Any, kind: Kind) -> tuple[Self, str]:
        """The registry with a function that stands where a `kind` belongs; and its name."""
        adopted = UserFunction.live(function, kind)
        for known in self.functions:
            if isinstance(known.code, LiveCode) and known.code.get("") is function:
                return self, known.name
        return self._with(adopted), adopted.name

    def naming(self, given: Any, kind: Kind | None = None) -> tuple[Self, Any]:
        """Settings in which each function gives way to its name, and a registry that has those."""
        if callable(given) and (kind := kind or getattr(given, _KIND, None)):
            return self.adopting(given, kind)
        if kind == "measure" and isinstance(given, list | tuple):
            registry, names = self, []
            for one in given:
                registry, name = registry.naming(one, kind)
                names.append(name)
            return registry, names
        if not isinstance(given, Mapping):
            return self, given
        registry, named = self, {}
        for key, value in given.items():
            with under(str(key)):
                registry, named[key] = registry.naming(value, _KEYS.get(key))
        return registry, named

    def of_kind(self, *kinds: Kind) -> dict[str, UserFunction]:
        return {function.name: function for function in self.functions if function.kind in kinds}

    def method(self, given: Any, params: Collection[str] = ()) -> Method:
        """`parse_method`, where the test or the density may be the user's, or a function."""
        registry, named = self.naming(given)

        def choices(*kinds: Kind) -> dict[str, PluginChoice]:
            functions = registry.of_kind(*kinds)
            return {
                name: PluginChoice(one, _class_of(one), params) for name, one in functions.items()
            }

        return parse_method(
            named, {**TESTS, **choices("test", "backtest")}, {**DENSITIES, **choices("density")}
        )

    def caviar(
        self,
        name: str,
        settings: ModelSettings,
        own: Mapping[str, Any] = {},
        series: tuple[str, ...] = (),
    ) -> Caviar:
        """`ModelSettings.caviar`, where the model, with its `own` settings, may be the user's."""
        if name in self.of_kind("forecaster"):
            remedy = (
                "a recursion that we fit has @plugin.model, with the ranges of its coefficients"
            )
            raise InputError(
                f"{name} is a forecaster, which has no coefficients; {remedy}", ("model",)
            )
        return settings.caviar(self._formula(name, own), series, self._estimators)

    def forecaster(self, name: str, settings: ModelSettings, own: Mapping[str, Any] = {}) -> Model:
        """`ModelSettings.forecaster`, where the model may be the user's."""
        if function := self.of_kind("forecaster").get(name):
            return PluginForecaster(function.call(own))
        others = self.of_kind("forecaster", "model")
        return settings.forecaster(self._formula(name, own), others, self._estimators)

    def own_settings(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """The settings of a mapping that belong to its `model`, if that is the user's function."""
        function = self.of_kind("forecaster", "model").get(str(given.get("model")))
        taken = _TAKEN_SETTINGS[function.kind] if function else given
        return {key: value for key, value in given.items() if key not in taken}

    def _formula(self, name: str, own: Mapping[str, Any]) -> str | Formula:
        function = self.of_kind("model").get(name) if isinstance(name, str) else None
        return PluginFormula.of(function.call(own)) if function else name

    @property
    def _estimators(self) -> Estimators:
        own = self.of_kind("estimator")
        return {**ESTIMATORS, **{name: EstimatorChoice(one) for name, one in own.items()}}

    def measure(self, given: Any, params: Collection[str] = ()) -> Call:
        """Read the name of one of the user's measures, or {measure: name} with its settings."""
        settings = dict(given) if isinstance(given, Mapping) else {"measure": given}
        name, own = settings.pop("measure", None), self.of_kind("measure")
        if name is None:
            raise InputError("this is required, but missing", ("measure",))
        if not isinstance(name, str) or name not in own:
            raise InputError(unknown(name, own, "measure").cause)
        return own[name].call(settings, params)

    @property
    def processes(self) -> Processes:
        functions = self.of_kind("dgp")
        return {name: partial(PluginProcess.of, function) for name, function in functions.items()}

    def own(self, kind: Kind) -> list[Method]:
        """The user's tests or backtests of one forecaster, with their default settings."""
        alone = [name for name, one in self.of_kind(kind).items() if one.arguments != (2,)]
        return [self.method({"test": name}) for name in alone]

    @property
    def own_comparisons(self) -> list[Method]:
        """The user's backtests of two forecasters, which are as yet `fitted` and `truth`."""
        pairs = [name for name, one in self.of_kind("backtest").items() if 2 in one.arguments]
        return [self.method({"test": name, "against": TRUTH}) for name in pairs]

    @property
    def own_measures(self) -> dict[str, PluginMeasure]:
        """The user's measures that need no truth, with their default settings."""
        measures = {
            name: one for name, one in self.of_kind("measure").items() if 1 in one.arguments
        }
        return {name: PluginMeasure(call=one.call({})) for name, one in measures.items()}

    def _with(self, function: UserFunction) -> Self:
        name, kind, where = function.name, function.kind, function.where
        rivals = next((kinds for kinds in _SHARE_NAMES if kind in kinds), (kind,))
        if other := self.of_kind(*rivals).get(name):
            is_file = isinstance(other.code, SourceCode) and isinstance(function.code, SourceCode)
            if is_file and Path(other.path).samefile(function.path) and other.line == function.line:
                return self
            raise InputError(f"{where}: the name {name} is taken by {other.where}; rename one")
        built_in = {
            "density": name in DENSITIES,
            "test": name in TESTS and name != "traffic_light",  # which users' files had first
            "forecaster": is_built_in_model(name) or name in (FITTED, TRUTH),
            "estimator": name in ESTIMATORS,
        }
        if built_in.get(rivals[0]):
            raise InputError(
                f"{where}: the name {name} is taken by a built-in {kind}; rename yours"
            )
        taken = *_TAKEN_SETTINGS[kind], *["against"] * (_class_of(function) is PluginComparison)
        for key in function.types.keys() & taken:
            raise InputError(
                f"{where}: {key} is one of our keys, and cannot be a setting; rename it"
            )
        return replace(self, functions=(*self.functions, function))


def _class_of(function: UserFunction) -> type[Density | Method]:
    if function.kind == "backtest":
        return PluginComparison if 2 in function.arguments else PluginBacktest
    return PluginDensity if function.kind == "density" else PluginTest


def _in_file(path: Path) -> Iterator[UserFunction]:
    code = SourceCode.read(path)
    try:
        with explained(path.name):
            module = code.module()
    except PluginError as error:
        raise InputError(f"{path} cannot be run: {error}") from error.__cause__
    marked = {
        attribute: value
        for attribute, value in vars(module).items()
        if callable(value) and isinstance(getattr(value, _KIND, None), str)
    }
    if not marked:
        flag = by_caller("--plugin", "plugins")
        raise InputError(f"{flag}: {path} has no function with a decorator such as @plugin.test")
    for attribute, value in marked.items():
        yield UserFunction.of(value, getattr(value, _KIND), code, attribute)
