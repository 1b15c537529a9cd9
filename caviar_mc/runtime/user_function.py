"""One function of a user's: its settings, and calling it so that its mistakes are explained."""

import inspect
import linecache
import math
import sys
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from importlib import metadata
from numbers import Real
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field

from caviar_mc.arrays import Array
from caviar_mc.errors import InputError, PluginError, PluginMisuse, suggest, under
from caviar_mc.plugin import _KIND, _RANGES
from caviar_mc.runtime import watch
from caviar_mc.runtime.incidents import explained, warnings_recorded
from caviar_mc.runtime.live_code import LiveCode
from caviar_mc.runtime.settings import Settings, described, read_number
from caviar_mc.runtime.source_code import SourceCode
from caviar_mc.runtime.streams import NO_SEED, Stream, global_generators

Kind = Literal["density", "test", "backtest", "forecaster", "dgp", "model", "estimator", "measure"]

# The forms in which each kind may take its arguments.
_FORMS: dict[Kind, tuple[str, ...]] = {
    "density": ("fit",),
    "test": ("fit, null",),
    "backtest": ("y, quantiles, shortfalls, tau", "forecast, against", "forecast"),
    "forecaster": ("y, window, tau",),
    "dgp": ("n, rng",),
    "model": ("params, y, first, tau",),
    "estimator": ("model, y, tau",),
    "measure": ("forecast, truth", "forecast"),
}
Ranges = dict[str, tuple[float, float]]
_TRUTH_VALUES = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}

Code = SourceCode | LiveCode
_COPIES: ContextVar[dict[int, Code] | None] = ContextVar("copies", default=None)  # by the code's id


class Doubt(Settings):
    """What a run's trial has found against a function, short of refusing it."""

    text: str
    """A clause that names the function."""
    truth_of: tuple[str, float] | None = None
    """The process with its settings, and τ, of a doubted quantile. None for a doubt of order."""


class PluginRecord(Settings):
    """What a manifest says of a function. It is enough for a report, and holds no code."""

    name: str
    kind: Kind
    file: str
    code: str
    """The hash."""
    settings: dict[str, str]
    """The type of each: bool, int, float, str, or nothing."""
    imports: dict[str, str]
    """The version of each library."""
    doubts: tuple[Doubt, ...] = ()
    arguments: tuple[int, ...] = ()
    """How many it can take, where that is not as in its kind's first form."""
    takes_x: bool = False
    ranges: Ranges = Field(default_factory=dict)
    facts: dict[str, Any] = Field(default_factory=dict)


class Param(str):
    """A setting that names a param of the config."""


@dataclass(frozen=True, eq=False)
class UserFunction:
    """`code` is None for a function that is known only by its `recorded` entry in a manifest."""

    name: str
    kind: Kind
    path: str
    line: int
    types: dict[str, str]  # of the settings
    required: tuple[str, ...] = ()
    takes_rng: bool = False
    code: Code | None = None
    attribute: str = ""  # its name in the file
    recorded: PluginRecord | None = field(default=None, repr=False)
    doubts: list[Doubt] = field(default_factory=list)  # which the trial fills in
    arguments: tuple[int, ...] = ()  # how many it can take, unless it has its kind's first form
    takes_x: bool = False  # whether its setting x, unless that is given, gets the exogenous series
    ranges: Ranges = field(default_factory=dict)  # of a model's coefficients
    facts: dict[str, Any] = field(default_factory=dict)  # what has been `remembered`

    @classmethod
    def of(cls, function: Any, kind: Kind, code: Code, attribute: str = "") -> Self:
        plain = inspect.unwrap(getattr(function, "py_func", function))
        path, line = _place(plain)
        name = getattr(function, "__name__", type(function).__name__)
        made = cls(name, kind, path, line, {}, code=code, attribute=attribute)
        signature = _signature(getattr(function, "py_func", function))
        counts = [form.count(",") + 1 for form in _FORMS[kind]]
        fitting = {n: found for n in counts if (found := _settings_after(n, signature)) is not None}
        if not fitting:
            forms, first = " or ".join(f"{name}({form})" for form in _FORMS[kind]), _FORMS[kind][0]
            raise InputError(
                f"{made.where}: {'an' if kind == 'estimator' else 'a'} {kind} is called as "
                f"{forms}; write any settings after a star, as in {name}({first}, *, width=0.1)"
            )
        settings = fitting[max(fitting)]
        takes_rng = settings.pop("rng", None) is not None
        if takes_rng and kind == "model":
            raise InputError(f"{made.where}: a model's quantiles cannot be random; remove rng")
        required = tuple(key for key, one in settings.items() if one.default is one.empty)
        return replace(
            made,
            types={key: _type_of(parameter) for key, parameter in settings.items()},
            required=required,
            takes_rng=takes_rng,
            arguments=() if counts[0] in fitting and kind != "measure" else tuple(fitting),
            takes_x="x" in required and kind in ("model", "forecaster"),
            ranges=getattr(function, _RANGES, {}),
        )

    @classmethod
    def live(cls, function: Any, kind: Kind) -> Self:
        """A function that is given as an object, where a `kind` belongs."""
        marked = getattr(function, _KIND, kind)
        if marked != kind and {marked, kind} not in ({"test", "backtest"}, {"model", "forecaster"}):
            raise InputError(f"{function.__name__} is a {marked}, but a {kind} belongs here")
        return cls.of(function, marked, LiveCode(function))

    @classmethod
    def of_record(cls, record: PluginRecord) -> Self:
        known = cls(record.name, record.kind, record.file, 0, record.settings, recorded=record)
        same = record.model_dump(include={"arguments", "takes_x", "ranges", "facts"})
        return replace(known, doubts=list(record.doubts), **same)

    def remembered(self, subject: str, find: Callable[[], Any]) -> Any:
        """A fact that takes a call to `find`, in JSON's types. A record keeps it for a report.

        It is None where the function is known only by a record that lacks it.
        """
        if subject not in self.facts and self.code is not None:
            self.facts[subject] = find()
        return self.facts.get(subject)

    @property
    def digest(self) -> str:
        if self.recorded:
            return self.recorded.code
        assert self.code is not None
        return self.code.digest

    @property
    def has_memory(self) -> bool:
        """Whether the trial has found that its results depend on earlier calls."""
        return any(doubt.truth_of is None for doubt in self.doubts)

    @cached_property
    def where(self) -> str:
        return f"{Path(self.path).name}, line {self.line}"

    def record(self) -> PluginRecord:
        if self.recorded:
            return self.recorded
        assert self.code is not None
        versions = {name: _version(name) for name in self.code.libraries}
        return PluginRecord(
            name=self.name,
            kind=self.kind,
            file=Path(self.path).name,
            code=self.digest,
            settings=self.types,
            imports={name: version for name, version in versions.items() if version},
            doubts=tuple(self.doubts),
            arguments=self.arguments,
            takes_x=self.takes_x,
            ranges=self.ranges,
            facts={subject: fact for subject, fact in sorted(self.facts.items()) if fact},
        )

    def call(self, given: Mapping[str, Any], params: Collection[str] = ()) -> "Call":
        """The function with the settings `given`, which may name some of the `params`."""
        for key in given:
            if key not in self.types:
                remedy = suggest(str(key), self.types)
                if not self.types:
                    remedy = f"its settings are the parameters after a star, as in *, {key}=..."
                raise InputError(
                    f"{self.name} ({self.where}) has no such setting; {remedy}", (key,)
                )
        supplied = {*given, *["x"] * self.takes_x}
        for key in (key for key in self.required if key not in supplied):
            raise InputError(f"{self.name} ({self.where}) needs this setting", (key,))
        settings = []
        for key, value in sorted(given.items()):
            with under(key):
                is_param = isinstance(value, str) and value in params and self.types[key] != "str"
                settings.append((key, Param(value) if is_param else _typed(value, self.types[key])))
        return Call(self, tuple(settings))


@dataclass(frozen=True)
class Call:
    """A function with its settings."""

    function: UserFunction
    settings: tuple[tuple[str, Any], ...]

    @property
    def param_names(self) -> set[str]:
        return {str(value) for _, value in self.settings if isinstance(value, Param)}

    def at(self, params: Mapping[str, float]) -> Self:
        settings = tuple(
            (key, _typed(params[value], self.function.types[key]))
            if isinstance(value, Param)
            else (key, value)
            for key, value in self.settings
        )
        return replace(self, settings=settings)

    def as_dict(self) -> dict[str, Any]:
        return {key: str(one) if isinstance(one, Param) else one for key, one in self.settings}

    def describe(self) -> str:
        """A setting that names a param shows as `gap = the param c`."""
        words = {
            key: f"= the param {one}" if isinstance(one, Param) else one
            for key, one in self.settings
        }
        return described(self.function.name, words)

    @property
    def takes_x(self) -> bool:
        """Whether the function gets the exogenous series."""
        return self.function.takes_x and "x" not in dict(self.settings)

    def __call__(self, *arguments: Any, seed: Stream = NO_SEED, x: Mapping[str, Array] = {}) -> Any:
        """Give it copies: it may write into its arguments."""
        bound = self.bound(seed, x)
        return self.guarded(lambda: bound(*arguments), seed)

    def bound(self, seed: Stream, x: Mapping[str, Array]) -> Callable[..., Any]:
        """The function with all but its arguments filled in, to be called within `guarded`."""
        function, code, settings = self.function, self._code, dict(self.settings)
        with explained(function.where):
            target = code.get(function.attribute)
        is_compiled = hasattr(target, "py_func")
        if function.takes_rng:
            settings["rng"] = seed.generator()
        if is_compiled:  # numba fills in no default after a star
            settings = (target.py_func.__kwdefaults__ or {}) | settings
        if not self.takes_x:
            return partial(target, **settings)
        series = _compiled_mapping() if is_compiled else {}

        def with_series(*arguments: Any) -> Any:
            for name, values in x.items():
                series[name] = values.copy()
            return target(*arguments, **settings, x=series)

        return with_series

    def guarded(self, action: Callable[[], Any], seed: Stream = NO_SEED) -> Any:
        """The result of `action`. All code of a user's runs through here, within every guard."""
        name, where = self.function.name, self.function.where
        with (
            watch.inside(f"{name} ({where})"),
            global_generators(seed),  # whose lock also serves the directory and the warnings
            warnings_recorded(where),
            self._code.running(),
            explained(where),
        ):
            return action()

    @property
    def _code(self) -> Code:
        function, code = self.function, self.function.code
        if code is None:
            raise InputError(f"{function.name} is a plug-in; give --plugin {function.path}")
        if (copies := _COPIES.get()) is None:
            return code
        if id(code) not in copies:
            with explained(function.where):
                copies[id(code)] = code.copy()
        return copies[id(code)]

    def misuse(self, cause: str, kind: type[PluginMisuse] = PluginMisuse) -> PluginMisuse:
        return kind(f"{self.function.name} ({self.function.where}) {cause}")

    def series(self, value: Any, size: int, what: str) -> Array:
        """A copy of what it returned, which must be `size` numbers: `what` says which."""
        try:
            if value is None or np.iscomplexobj(value):
                raise TypeError
            values: Array = np.array(value, dtype=float)
        except (TypeError, ValueError):
            raise self.misuse(f"must return {what}, but returned {kind_of(value)}") from None
        if values.shape != (size,):
            raise self.misuse(
                f"must return {what}, of shape ({size},), not of shape {values.shape}"
            )
        return values

    def finite(self, values: Array | float) -> None:
        if not np.isfinite(values).all():
            function = self.function
            raise PluginError(f"{function.name} ({function.where}) returned NaN or infinity")


def digest_of(calls: Iterable[Call]) -> str:
    """The hashes of the users' code behind some calls; empty if there are none."""
    return "".join(call.function.digest for call in calls)


@contextmanager
def on_copies() -> Iterator[None]:
    """Inside, calls go to copies of the users' code, and so leave no trace in the code itself."""
    token = _COPIES.set({})
    try:
        yield
    finally:
        _COPIES.reset(token)


def number_in(value: Any) -> float | None:
    """One real number, even inside an array."""
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    return float(value) if isinstance(value, Real) else None


def kind_of(value: Any) -> str:
    """For an error: `a tuple of 3`, or `an array of shape (2,)`."""
    if isinstance(value, tuple | list):
        return f"a {type(value).__name__} of {len(value)}"
    if isinstance(value, np.ndarray):
        return f"an array of shape {value.shape}"
    return "None" if value is None else f"a {type(value).__name__}"


def _settings_after(
    count: int, signature: inspect.Signature
) -> dict[str, inspect.Parameter] | None:
    """The parameters that are settings, if the function can take so many arguments."""
    settings = {
        key: parameter
        for place, (key, parameter) in enumerate(signature.parameters.items())
        if parameter.kind is parameter.KEYWORD_ONLY or (key == "rng" and place >= count)
    }
    try:
        signature.bind(*range(count), **dict.fromkeys(settings))
    except TypeError:
        return None
    return settings


def _compiled_mapping() -> Any:
    """An empty dict of series, of the kind that a numba function can take."""
    from numba import typed, types  # slow to import

    return typed.Dict.empty(types.unicode_type, types.float64[::1])


def _signature(function: Any) -> inspect.Signature:
    """The signature. From Python 3.14, an annotation may name what only a type checker imports."""
    if sys.version_info >= (3, 14):
        from annotationlib import Format

        return inspect.signature(function, annotation_format=Format.FORWARDREF)
    return inspect.signature(function)


def _place(function: Any) -> tuple[str, int]:
    """The file and the line of its `def`."""
    code = getattr(function, "__code__", None)
    if code is None:
        return type(function).__name__, 1
    lines = linecache.getlines(code.co_filename)[code.co_firstlineno - 1 :]
    starts = (i for i, line in enumerate(lines) if line.lstrip().startswith(f"def {code.co_name}"))
    return code.co_filename, code.co_firstlineno + next(starts, 0)


def _type_of(parameter: inspect.Parameter) -> str:
    """The type of a setting, by its annotation or else its default."""
    annotation = getattr(parameter.annotation, "__name__", parameter.annotation)
    names = (annotation, type(parameter.default).__name__)
    return next((name for name in names if name in ("bool", "int", "float", "str")), "")


def _typed(value: Any, kind: str) -> Any:
    """A config's values are text until the setting that they belong to reads them."""
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if isinstance(value, list | tuple):
        return tuple(_typed(item, "") for item in value)
    if isinstance(value, str) and kind in ("bool", "") and value.lower() in _TRUTH_VALUES:
        return _TRUTH_VALUES[value.lower()]
    if isinstance(value, str) and kind != "str":
        try:
            value = read_number(value)
        except ValueError as error:
            if kind:
                raise InputError(
                    "must be true or false" if kind == "bool" else str(error)
                ) from None
    if type(value) in (int, float):
        if not math.isfinite(value):
            raise InputError("must be a finite number")
        return float(value) if kind == "float" else int(value) if value == int(value) else value
    if value is None or isinstance(value, str | bool):
        return value
    raise InputError(f"must be a number, a word or a list of them, not {kind_of(value)}")


def _version(library: str) -> str | None:
    if library in sys.stdlib_module_names:
        return None
    if isinstance(version := getattr(sys.modules.get(library), "__version__", None), str):
        return version
    with suppress(metadata.PackageNotFoundError):
        return metadata.version(library)
    return None
