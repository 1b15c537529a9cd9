"""A config resolved into cells and methods, with every cross-check made."""

import math
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any, Self

import numpy as np

from caviar_mc import limits
from caviar_mc.errors import InputError, by_caller, under
from caviar_mc.inference.accuracy import Accuracy
from caviar_mc.inference.case import FITTED, TRUTH
from caviar_mc.inference.method import Method
from caviar_mc.inference.needs import check_holdout, why_no_truth
from caviar_mc.inference.registry import Registry
from caviar_mc.models.catalogue import ModelSettings
from caviar_mc.models.caviar import Caviar
from caviar_mc.processes.parsing import check_defined, parse_dgp
from caviar_mc.processes.pilots import USUAL
from caviar_mc.runtime.user_function import UserFunction
from caviar_mc.study.cell import Cell
from caviar_mc.study.config import Config, Null
from caviar_mc.study.document import Document
from caviar_mc.study.forecasters import parse_forecaster
from caviar_mc.study.published import Published, read_published

# Left out of a manifest where they are unused, so that those of earlier releases stay the same.
_OPTIONAL_KEYS = ("holdout", "distributions", "exogenous", "restriction", "forecasters")


@dataclass(frozen=True)
class Experiment:
    """`methods` has an entry for each row of the tables: one for each of a list of forecasts."""

    config: Config
    cells: tuple[Cell, ...]
    methods: dict[str, Method]
    null: Null | None
    plugins: tuple[UserFunction, ...] = ()  # those that the config names
    published: tuple[Published, ...] = ()
    name: str = ""  # of its results folder

    @property
    def title(self) -> str:
        return self.config.title or ""

    @property
    def model(self) -> Caviar | None:
        return self.cells[0].model

    @property
    def names(self) -> tuple[str, ...]:
        """Of the model's coefficients."""
        return self.cells[0].names

    @cached_property
    def fits_model(self) -> bool:
        """Whether a method needs the fit, or else its estimates or its accuracy are the point."""
        if self.model is None:
            return False
        is_needed = any(method.needs_fit for method in self.methods.values())
        return is_needed or not self.methods or any(cell.truth is not None for cell in self.cells)

    @cached_property
    def accuracy(self) -> dict[str, Method]:
        """What measures each forecaster, by its name."""
        if min(self.config.holdouts) < limits.MIN_T:
            return {}
        names = [TRUTH, *([FITTED] if self.fits_model else []), *self.config.forecasters]
        return {name: Accuracy(forecasts=name) for name in names}

    @property
    def steps(self) -> list[Method]:
        """All that is computed in a replication. Stored results have a row for each."""
        return [*self.methods.values(), *self.accuracy.values()]

    @property
    def required_steps(self) -> int:
        """How many of the first `steps` a replication needs to be complete.

        Without `forecasters`, accuracy is measured in passing: older results never had it.
        """
        return len(self.steps if self.config.forecasters else self.methods)

    @property
    def tested_null(self) -> str | None:
        """The restriction in words, if a method tests it."""
        if self.null and any(method.takes_restriction for method in self.methods.values()):
            return self.null.describe(self.names)
        return None

    @property
    def columns(self) -> list[str]:
        """The output columns that tell the cells apart."""
        return list(self.cells[0].place)

    def resolved(self) -> dict[str, Any]:
        """The config with every default filled in."""
        resolved = self.config.model_dump(mode="json") | {
            "restriction": self.null.as_dict() if self.null else None,
            "methods": {name: method.as_dict() for name, method in self.methods.items()},
        }
        if self.model:
            resolved["estimator"] = self.model.estimator.as_dict()
        if all(cell.steps_before == USUAL for cell in self.cells):
            resolved["burn_in"] = USUAL
        return {key: value for key, value in resolved.items() if value or key not in _OPTIONAL_KEYS}

    @classmethod
    def of(cls, config: Config, registry: Registry | None = None) -> Self:
        """No function of the user's is called."""
        registry = registry or Registry()
        rows = list(_rows(config, registry))
        model = None
        if config.model is not None:
            model = ModelSettings(G=config.G).caviar(config.model, config.estimator)
            with under("model"):
                for name in model.exogenous_names:
                    check_defined(name, config.exogenous)
        with under("restriction"):
            given = config.restriction
            null = (
                None if given is None or model is None else Null.parse(given, model.formula.names)
            )
        cells = _cells(config, registry, model, null)
        methods: dict[str, Method] = {}
        for written, name, method in rows:
            with under("methods", written):
                if methods.setdefault(name, method) is not method:
                    raise InputError(f"two rows would be called {name}")
                for cell in cells:
                    cell.check(method)
        if len(methods) > limits.METHODS:
            raise InputError(
                f"they make more than the limit of {limits.METHODS} rows", ("methods",)
            )
        if config.forecasters:
            with under("forecasters"):
                check_holdout(min(config.holdouts))
        _check_params_used(cells[0], methods)
        named = set(
            _words(config.model_dump(include={"dgp", "exogenous", "forecasters", "methods"}))
        )
        plugins = tuple(function for function in registry.functions if function.name in named)
        return cls(config, cells, methods, null, plugins)


def _rows(config: Config, registry: Registry) -> Iterator[tuple[str, str, Method]]:
    """Each method's name in the config, its row's name, and the method."""
    for name, settings in config.methods.items():
        with under("methods", name):
            _check_name(name)
            listed = settings.get("forecasts") if isinstance(settings, Mapping) else None
            if not isinstance(listed, list | tuple):
                yield name, name, registry.method(settings, config.params)
                continue
            if not listed:
                raise InputError("must not be empty", ("forecasts",))
            for one in listed:
                method = registry.method({**settings, "forecasts": one}, config.params)
                yield name, f"{name}:{one}", method


def _check_name(name: str) -> None:
    if not name.strip() or not name.isprintable():
        raise InputError("a name must be one line of text")


def _cells(
    config: Config, registry: Registry, model: Caviar | None, null: Null | None
) -> tuple[Cell, ...]:
    axes = config.tau, config.T or (0,), config.holdouts
    if (count := math.prod(map(len, [*axes, *config.params.values()]))) > limits.CELLS:
        raise InputError(f"tau × T × params is {count:,} cells, past the limit of {limits.CELLS:,}")
    if model and not config.T:
        raise InputError("this is required where a model is fitted, but missing", ("T",))
    combinations = [
        dict(zip(config.params, one, strict=True)) for one in product(*config.params.values())
    ]
    written = config.distributions, config.exogenous, registry.processes
    processes = [(params, parse_dgp(config.dgp, params, *written)) for params in combinations]
    cells = []
    for tau, T, holdout, (params, dgp) in product(*axes, processes):
        if model:
            with under("T"):
                model.check(T, tau)
        forecasters = {}
        for name, given in config.forecasters.items():
            with under("forecasters", name):
                _check_name(name)
                if name in (FITTED, TRUTH):
                    raise InputError("this name has a meaning of its own; choose another")
                forecasters[name] = parse_forecaster(given, config, registry, tau, T, params)
        common = config.seed, config.burn_in, holdout, forecasters, config.lists_holdouts
        cell = Cell(tau, T, params, dgp, model, None, *common)
        if null:
            with under("restriction"):
                cell = replace(
                    cell, restriction=null.at(cell.truth, why_no_truth(cell.dgp, cell.label))
                )
        cells.append(cell)
    return tuple(cells)


def _check_params_used(cell: Cell, methods: Mapping[str, Method]) -> None:
    processes = cell.dgp, *dict(cell.dgp.exogenous).values()
    used = {name for process in processes for name in process.param_names}
    used.update(*(one.param_names for one in cell.forecasters.values()))
    used.update(*(method.param_names for method in methods.values()))
    for name in cell.params.keys() - used:
        raise InputError("dgp does not use it; use it there, or remove it", ("params", name))


def _words(content: Any) -> Iterator[str]:
    if isinstance(content, str):
        yield content
    for value in content.values() if isinstance(content, Mapping) else ():
        yield from _words(value)


_NAME_OF_MAPPING = "study"


def load_experiment(
    config: Path | Mapping[str, Any],
    overrides: Mapping[str, Any] | None = None,
    registry: Registry | None = None,
) -> Experiment:
    """`overrides` that change the config also change the name of its results folder."""
    registry = registry or Registry()
    locating: Callable[[], AbstractContextManager[None]] = nullcontext
    if isinstance(config, Mapping):
        registry, data = registry.naming(_plain(config))
        name, folder = _NAME_OF_MAPPING, Path()
    else:
        document = Document(config)
        data, locating, name, folder = document.data, document.locating, config.stem, config.parent
    with locating():
        title = os.fsencode(name).decode(errors="replace")  # a file's name need not be Unicode
        written = Config.parse(data | {"title": data.get("title") or title})
    given = {key: value for key, value in (overrides or {}).items() if value is not None}
    try:
        changed = Config.parse(written.model_dump() | given)
    except InputError as error:
        raise InputError(f"{by_caller('--', '')}{error}") from None
    with locating():
        experiment = Experiment.of(changed, registry)
        if changed.published:
            with under("published"):
                places = [cell.place for cell in experiment.cells]
                design = {"tau": written.tau, "T": written.T}
                rows = read_published(
                    folder / changed.published, places, experiment.methods, design
                )
            experiment = replace(experiment, published=rows)
    for key in sorted(given):
        if (value := getattr(changed, key)) != getattr(written, key):
            name += f"--{key}-{'_'.join(map(str, value)) if isinstance(value, tuple) else value}"
    return replace(experiment, name=name)


def _plain(value: Any) -> Any:
    """In the types that a manifest can hold."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else value
