"""From a config's entries to the cell at each place of its grid, with every cross-check made.

An entry is parsed once for each set of values of the params that it names.
"""

import re
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, TypeVar

from caviar_mc import limits
from caviar_mc.equations.restriction import Null
from caviar_mc.equations.syntax import plain
from caviar_mc.errors import InputError, under
from caviar_mc.inference.accuracy import MEASURES
from caviar_mc.inference.case import FITTED, TRUTH
from caviar_mc.inference.method import Method
from caviar_mc.inference.needs import check_holdout, check_system, why_no_truth
from caviar_mc.inference.registry import Registry
from caviar_mc.inference.user_forecasts import PluginMeasure
from caviar_mc.models.catalogue import G_IS_ADAPTIVE, ModelSettings
from caviar_mc.models.caviar import Caviar
from caviar_mc.models.formula import Init
from caviar_mc.models.model import Model
from caviar_mc.processes.parsing import check_defined, parse_dgp, series_names
from caviar_mc.processes.process import Dgp
from caviar_mc.runtime.settings import Number, Settings
from caviar_mc.runtime.workers import Workers
from caviar_mc.study.cell import Cell
from caviar_mc.study.config import NO_METHODS, Config, check_name, checked_matrices
from caviar_mc.study.forecasters import Forecaster, parse_forecaster
from caviar_mc.study.grid import Grid, Place, check_count, matches, words_in
from caviar_mc.study.views import NOT_OF_ACCURACY

Parsed = TypeVar("Parsed")
Params = Mapping[str, float]

_NEVER_NUMBERS = ("test", "density")  # settings of a method, whose values name no param
_NAME_IS_TAKEN = "this name has a meaning of its own; choose another"


class ModelEntry(Settings):
    """An entry of `models` that has settings of its own."""

    model: str
    init: Init | None = None
    G: Number | None = None


def method_rows(config: Config) -> dict[str, tuple[str, Any]]:
    """For each row of the tables: the name of its method in the config, and its settings."""
    rows: dict[str, tuple[str, Any]] = {}
    for name, settings in config.methods.items():
        with under("methods", name):
            check_name(name)
            listed = settings.get("forecasts") if isinstance(settings, Mapping) else None
            own = [(name, settings)]
            if isinstance(listed, list | tuple):
                if not listed:
                    raise InputError("must not be empty", ("forecasts",))
                own = [(f"{name}:{one}", {**settings, "forecasts": one}) for one in listed]
            for row, given in own:
                if row in rows:
                    raise InputError(f"two rows would be called {row}")
                rows[row] = name, given
    if len(rows) > limits.METHODS:
        raise InputError(f"they make more than the limit of {limits.METHODS} rows", ("methods",))
    return rows


def resolve_cells(
    config: Config, registry: Registry, grid: Grid, here: Workers
) -> tuple[Cell, ...]:
    """The cells. Of the user's functions only a process is called, for what it states."""
    resolver, cells = _Resolver(config, registry, grid), {}
    for place in here.each(list(grid.places(resolver.params_named)), "Config", "cells"):
        # A design may name a param and yet not use it; its values then give one cell.
        if grid.keeps((cell := resolver.cell(place)).whole_place):
            cells[cell.coordinates] = cell
            check_count(len(cells))
    grid.check_selections([cell.whole_place for cell in cells.values()])
    for key in (key for key in ("forecasters", "measures") if getattr(config, key)):
        with under(key):
            check_holdout(min(cell.holdout for cell in cells.values()), least=1)
    if not (config.methods or config.forecasters or any(map(_shows_a_fit, cells.values()))):
        raise InputError(NO_METHODS, ("methods",))
    if config.G is not None and config.models and not resolver.uses_G:
        raise InputError(G_IS_ADAPTIVE, ("G",))
    written = config.model_dump(include={"dgps", "restrictions"}) if config.only else {}
    used = grid.with_inputs(words_in(written) & config.params.keys())
    for name in config.params.keys() - used.union(*(cell.params for cell in cells.values())):
        raise InputError("dgp does not use it; use it there, or remove it", ("params", name))
    return tuple(cells.values())


def _shows_a_fit(cell: Cell) -> bool:
    """Whether a study without methods has its accuracy or its estimates to show."""
    return bool(cell.holdout) or cell.truth is not None


class _Resolver:
    def __init__(self, config: Config, registry: Registry, grid: Grid) -> None:
        self._config, self._registry, self._grid = config, registry, grid
        self._rows = method_rows(config)
        self._words: dict[Hashable, set[str]] = {}
        self._parsed: dict[Hashable, Any] = {}
        self.uses_G = False

    def params_named(self, design: Place) -> set[str]:
        """The params that may matter to a design: those whose names are among its words."""
        config = self._config
        own = [config.entry(key, design)[1] for key in ("dgp", "restriction")]
        shared = [config.exogenous, config.forecasters, config.methods, config.measures]
        return words_in([own, shared]) & config.params.keys()

    def cell(self, place: Place) -> Cell:
        config = self._config
        params = {n: v for n in config.params if isinstance(v := place[n], float)}
        tau, T, holdout = (place[name] for name in ("tau", "T", "holdout"))
        holdout = holdout if config.lists_holdouts else config.holdout  # a param may have that name
        assert isinstance(tau, float) and isinstance(T, int) and isinstance(holdout, int)  # noqa: PT018
        rows = {name: self._method(name, params) for name in self._rows}
        model, dgp = self._model(place, tau, T), self._dgp(place, params)
        check_system(dgp, holdout, bool(config.forecasters))
        forecasters = {name: self._forecaster(name, tau, T, params) for name in config.forecasters}
        _check_series(config.entry("model", place)[0], model, dgp)
        for name, forecaster in forecasters.items():
            _check_series(("forecasters", name), forecaster.model, dgp)
        measures = {name: self._measure(name, params) for name in config.measures}
        null, used = self._null(place, model, params)
        parts: list[Dgp | Forecaster | Method] = [
            dgp,
            *dict(dgp.exogenous).values(),
            *forecasters.values(),
            *measures.values(),
        ]
        used = used.union(
            *(one.param_names for one in parts), *(names for _, names in rows.values())
        )
        used = self._grid.with_inputs(used)
        place = {name: None if name in params.keys() - used else one for name, one in place.items()}
        is_column = config.lists_holdouts or "holdout" in config.params
        cell = Cell(
            place={name: one for name, one in place.items() if name != "holdout" or is_column},
            tau=tau,
            T=T,
            holdout=holdout,
            params={name: value for name, value in params.items() if name in used},
            seed=config.seed,
            burn_in=config.burn_in,
            dgp=dgp,
            model=model,
            forecasters=forecasters,
            methods={name: method for name, (method, _) in rows.items()},
            measures=measures,
            is_size_at=matches(place, self._grid.size_at) if self._grid.size_at else None,
            derived=frozenset(self._grid.derived),
        )
        if null and model:
            restriction = null.written
            if null.at_truth:
                with under(*config.entry("restriction", place)[0]):
                    restriction = null.at(
                        cell.truth, why_no_truth(model.formula, dgp, tau, cell.label)
                    )
            cell = replace(cell, null=null, restriction=restriction)
        for name, method in cell.methods.items():
            with under("methods", self._rows[name][0]):
                cell.check(method)
        return cell

    def _once(
        self, key: Hashable, given: object, params: Params, parse: Callable[[Params], Parsed]
    ) -> Parsed:
        """`key` says which entry is `given`."""
        if key not in self._words:
            self._words[key] = words_in(given)
        named = {name: value for name, value in params.items() if name in self._words[key]}
        if (whole := (key, *named.items())) not in self._parsed:
            self._parsed[whole] = parse(params)
        return self._parsed[whole]

    def _dgp(self, place: Place, params: Params) -> Dgp:
        config = self._config
        keys, given = config.entry("dgp", place)
        others = config.distributions, config.exogenous, self._registry.processes
        with _found_under(dgp=keys):
            written = [given, config.exogenous]
            return self._once(keys, written, params, lambda at: parse_dgp(given, at, *others))

    def _model(self, place: Place, tau: float, T: int) -> Caviar | None:
        config = self._config
        (keys, given), (of_estimator, estimator) = (
            config.entry(k, place) for k in ("model", "estimator")
        )
        if given is None:
            return None
        of_dgp, dgp = config.entry("dgp", place)
        with _found_under(dgp=of_dgp):
            series = series_names(dgp)

        def parse(_: Params) -> Caviar:
            written = given if isinstance(given, Mapping) else {"model": given}
            own = self._registry.own_settings(written)
            with under("model"):
                entry = ModelEntry.parse({key: written[key] for key in written if key not in own})
            takes_G = not config.models or entry.model.strip().lower() == "adaptive"
            self.uses_G |= takes_G
            G = config.G if takes_G and entry.G is None else entry.G
            settings = ModelSettings(estimator=estimator, init=entry.init or config.init, G=G)
            return self._registry.caviar(entry.model, settings, own, series)

        with _found_under(model=keys, estimator=of_estimator):
            model = self._once((keys, of_estimator, series), None, {}, parse)
        if not config.T:
            raise InputError("this is required where a model is fitted, but missing", ("T",))
        with under("T"):
            model.check(T, tau)
        return model

    def _null(
        self, place: Place, model: Caviar | None, params: Params
    ) -> tuple[Null | None, set[str]]:
        """The null, and the params that it uses. A coefficient goes before a param of its name."""
        keys, given = self._config.entry("restriction", place)
        if given is None or model is None:
            return None, set()
        names = model.formula.names

        def parse(at: Params) -> tuple[Null, set[str]]:
            values = {name: at[name] for name in words_in(given) & at.keys() - {*names, TRUTH}}
            return Null.parse(checked_matrices(_filled(given, values)), names), set(values)

        try:
            with under(*keys):
                return self._once((keys, names), given, params, parse)
        except InputError as error:
            if not self._config.models:
                raise
            remedy = "`only` can leave the pair out"
            raise InputError(
                f"with the model {place['model']}, {error.cause} ({remedy})", error.key
            ) from None

    def _forecaster(self, name: str, tau: float, T: int, params: Params) -> Forecaster:
        given = self._config.forecasters[name]

        def parse(at: Params) -> Forecaster:
            check_name(name)
            if name in (FITTED, TRUTH):
                raise InputError(_NAME_IS_TAKEN)
            return parse_forecaster(given, self._config, self._registry, tau, T, at)

        with under("forecasters", name):
            return self._once(("forecasters", name, tau, T), given, params, parse)

    def _measure(self, name: str, params: Params) -> Method:
        given = self._config.measures[name]

        def parse(at: Params) -> Method:
            check_name(name)
            if name in (*MEASURES, *NOT_OF_ACCURACY):
                raise InputError(_NAME_IS_TAKEN)
            return PluginMeasure(call=self._registry.measure(given, at))

        with under("measures", name):
            return self._once(("measures", name), given, params, parse)

    def _method(self, row: str, params: Params) -> tuple[Method, set[str]]:
        """A method, and the params that it uses. A param stands in where its name is no setting."""
        name, given = self._rows[row]

        def parse(at: Params) -> tuple[Method, set[str]]:
            settings, used = given, set[str]()
            while True:
                try:
                    method = self._registry.method(settings, at)
                except InputError as error:
                    key = error.key[0] if error.key and isinstance(settings, Mapping) else None
                    word = settings.get(key) if key else None
                    if not isinstance(word, str) or word not in at or key in _NEVER_NUMBERS:
                        raise
                    settings, used = {**settings, key: at[word]}, used | {word}
                else:
                    return method, used | method.param_names

        with under("methods", name):
            return self._once(("methods", row), given, params, parse)


def _check_series(keys: tuple[str, ...], model: Model | None, dgp: Dgp) -> None:
    """A model's exogenous series must be the config's, or come with a user's process."""
    defined = list(dict(dgp.exogenous))
    for name in (name for name in (model.exogenous_names if model else ()) if name not in defined):
        with under(*keys):
            check_defined(name, [*defined, *dgp.own_series])


def _filled(given: Any, values: Params) -> Any:
    """A restriction with the values of params in place of their names."""
    if isinstance(given, Mapping):
        return {key: _filled(one, values) for key, one in given.items()}
    if isinstance(given, list | tuple):
        return [_filled(one, values) for one in given]
    if not isinstance(given, str) or not values:
        return given
    if given in values:
        return values[given]

    def number(word: re.Match[str]) -> str:
        return f"({values[word[0]]!r})" if word[0] in values else word[0]

    return re.sub(r"(?<![\w.])\w+", number, plain(given))


@contextmanager
def _found_under(**keys: tuple[str, ...]) -> Iterator[None]:
    """Say of an error about a singular, such as `dgp`, where its entry is: `dgps`, `heavy`."""
    try:
        yield
    except InputError as error:
        first, *rest = error.key or ("",)
        if first not in keys:
            raise
        raise InputError(
            error.cause, (*keys[str(first)], *(one for one in rest if one != first))
        ) from None
