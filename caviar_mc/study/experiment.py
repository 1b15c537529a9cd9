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
from caviar_mc.errors import InputError, by_caller, suggest, under
from caviar_mc.inference.accuracy import Accuracy
from caviar_mc.inference.case import FITTED, TRUTH
from caviar_mc.inference.method import Method
from caviar_mc.inference.registry import Catalogue
from caviar_mc.models.catalogue import parse_model
from caviar_mc.models.estimators import parse_estimator
from caviar_mc.models.formula import Model, check_length
from caviar_mc.processes.parsing import check_defined, parse_dgp
from caviar_mc.processes.pilots import USUAL
from caviar_mc.processes.recursion import Recursion
from caviar_mc.runtime.user_function import UserFunction
from caviar_mc.study.cell import Design
from caviar_mc.study.config import Config, Null
from caviar_mc.study.document import Document
from caviar_mc.study.forecasters import parse_scheduled
from caviar_mc.study.published import Published, read_published

# Left out of a manifest where they are unused, so that those of earlier releases stay the same.
_OPTIONAL_KEYS = ("holdout", "distributions", "exogenous", "restriction", "forecasters")


@dataclass(frozen=True)
class Experiment:
    """`methods` has an entry for each row of the tables: one for each of a list of forecasts."""

    config: Config
    cells: tuple[Design, ...]
    methods: dict[str, Method]
    null: Null | None
    plugins: tuple[UserFunction, ...] = ()  # those that the config names
    published: tuple[Published, ...] = ()
    name: str = ""  # of its results folder

    @property
    def title(self) -> str:
        return self.config.title or ""

    @property
    def model(self) -> Model | None:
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
            resolved["estimator"] = self.cells[0].estimator.as_dict()
        if all(cell.steps_before == USUAL for cell in self.cells):
            resolved["burn_in"] = USUAL
        return {key: value for key, value in resolved.items() if value or key not in _OPTIONAL_KEYS}

    @classmethod
    def of(cls, config: Config, catalogue: Catalogue | None = None) -> Self:
        """No function of the user's is called."""
        catalogue = catalogue or Catalogue()
        rows = list(_rows(config, catalogue))
        with under("model"):
            model = None if config.model is None else parse_model(config.model, config.G)
            for name in model.exogenous_names if model else ():
                check_defined(name, config.exogenous)
        with under("restriction"):
            given = config.restriction
            null = None if given is None or model is None else Null.parse(given, model.names)
        cells = _cells(config, catalogue, model, null)
        methods: dict[str, Method] = {}
        for written, name, method in rows:
            with under("methods", written):
                if methods.setdefault(name, method) is not method:
                    raise InputError(f"two rows would be called {name}")
                for cell in cells:
                    _check_method(method, cell)
        if len(methods) > limits.METHODS:
            raise InputError(
                f"they make more than the limit of {limits.METHODS} rows", ("methods",)
            )
        if config.forecasters:
            with under("forecasters"):
                _check_holdout(min(config.holdouts))
        _check_params_used(cells[0], methods)
        named = set(
            _words(config.model_dump(include={"dgp", "exogenous", "forecasters", "methods"}))
        )
        plugins = tuple(function for function in catalogue.functions if function.name in named)
        return cls(config, cells, methods, null, plugins)


def _rows(config: Config, catalogue: Catalogue) -> Iterator[tuple[str, str, Method]]:
    """Each method's name in the config, its row's name, and the method."""
    for name, settings in config.methods.items():
        with under("methods", name):
            _check_name(name)
            listed = settings.get("forecasts") if isinstance(settings, Mapping) else None
            if not isinstance(listed, list | tuple):
                yield name, name, catalogue.method(settings, config.params)
                continue
            if not listed:
                raise InputError("must not be empty", ("forecasts",))
            for one in listed:
                method = catalogue.method({**settings, "forecasts": one}, config.params)
                yield name, f"{name}:{one}", method


def _check_name(name: str) -> None:
    if not name.strip() or not name.isprintable():
        raise InputError("a name must be one line of text")


def _cells(
    config: Config, catalogue: Catalogue, model: Model | None, null: Null | None
) -> tuple[Design, ...]:
    axes = config.tau, config.T or (0,), config.holdouts
    if (count := math.prod(map(len, [*axes, *config.params.values()]))) > limits.CELLS:
        raise InputError(f"tau × T × params is {count:,} cells, past the limit of {limits.CELLS:,}")
    with under("estimator"):
        estimator = parse_estimator(config.estimator)
        if model:
            estimator.check(model)
    if model and not config.T:
        raise InputError("this is required where a model is fitted, but missing", ("T",))
    combinations = [
        dict(zip(config.params, one, strict=True)) for one in product(*config.params.values())
    ]
    written = config.distributions, config.exogenous, catalogue.processes
    processes = [(params, parse_dgp(config.dgp, params, *written)) for params in combinations]
    cells = []
    for tau, T, holdout, (params, dgp) in product(*axes, processes):
        if model:
            with under("T"):
                check_length(T, tau, model)
        forecasters = {}
        for name, given in config.forecasters.items():
            with under("forecasters", name):
                _check_name(name)
                if name in (FITTED, TRUTH):
                    raise InputError("this name has a meaning of its own; choose another")
                forecasters[name] = parse_scheduled(given, config, catalogue, tau, T, params)
        common = config.seed, config.burn_in, holdout, forecasters, config.lists_holdouts
        cell = Design(tau, T, params, dgp, model, None, estimator, *common)
        if null:
            with under("restriction"):
                cell = replace(cell, restriction=null.at(cell.truth, _why_no_truth(cell)))
        cells.append(cell)
    return tuple(cells)


def _why_no_truth(cell: Design) -> str:
    if isinstance(cell.dgp, Recursion):
        return f"at {cell.label} the model does not nest the DGP"
    return "a process of your own has no known coefficients"


def _check_params_used(cell: Design, methods: Mapping[str, Method]) -> None:
    processes = cell.dgp, *dict(cell.dgp.exogenous).values()
    used = {name for process in processes for name in process.param_names}
    used.update(*(scheduled.param_names for scheduled in cell.forecasters.values()))
    used.update(*(method.param_names for method in methods.values()))
    for name in cell.params.keys() - used:
        raise InputError("dgp does not use it; use it there, or remove it", ("params", name))


def _check_holdout(holdout: int) -> None:
    if holdout < limits.MIN_T:
        raise InputError(
            f"it needs a holdout of at least {limits.MIN_T} observations, as in holdout: 500"
        )


def _check_method(method: Method, cell: Design) -> None:
    for key, name in zip(("forecasts", "against"), method.forecasters, strict=False):
        with under(key):
            _check_forecasts(name, method, cell)
    if method.needs_fit and cell.model is None:
        other = ", or name other forecasts, as in forecasts: truth" if method.forecasters else ""
        raise InputError(
            f"it needs a fitted model, but that is missing; add one, as in model: as{other}"
        )
    if method.needs_restriction and cell.restriction is None:
        example = f"restriction: {cell.names[-1]} = 0"
        raise InputError(f"it tests a restriction, but that is missing; add one, as in {example}")
    if method.forecasters:
        _check_holdout(cell.holdout)
    if method.needs_fit and cell.model:
        method.check(cell.model, cell.tau, cell.T)
    if method.needs_true_density and not isinstance(cell.dgp, Recursion):
        raise InputError("a process of your own has no known density; take arb, kernel, knn or fd")
    if method.needs_true_density and not cell.dgp.has_density(cell.tau):
        raise InputError(
            f"the DGP has no density at {cell.label}: it jumps, bends or is flat there"
        )
    if method.needs_true_params and cell.truth is None:
        raise InputError(f"there are no true parameters: {_why_no_truth(cell)}")


def _check_forecasts(name: str, method: Method, cell: Design) -> None:
    known = [FITTED, TRUTH, *cell.forecasters]
    if name not in known:
        raise InputError(
            f"'{name}' is unknown; {suggest(name, known)} (others go under forecasters)"
        )
    if method.forecasters.count(name) > 1:
        raise InputError(f"it would compare {name} with itself")
    if name == TRUTH:
        if method.is_bootstrapped:
            raise InputError("truth is not fitted, so a bootstrap has nothing to allow for")
        has_shortfalls = cell.dgp.has_shortfalls(cell.tau)
    elif name in cell.forecasters:
        forecaster = cell.forecasters[name].forecaster
        if method.is_bootstrapped:
            with under(name):
                forecaster.check_bootstraps()
        has_shortfalls = forecaster.gives_shortfalls(cell.tau)
    else:
        return
    if method.needs_shortfalls and not has_shortfalls:
        raise InputError(f"{name} has no shortfall at {cell.label}: its tail has no mean")


def _words(content: Any) -> Iterator[str]:
    if isinstance(content, str):
        yield content
    for value in content.values() if isinstance(content, Mapping) else ():
        yield from _words(value)


_NAME_OF_MAPPING = "study"


def load_experiment(
    config: Path | Mapping[str, Any],
    overrides: Mapping[str, Any] | None = None,
    catalogue: Catalogue | None = None,
) -> Experiment:
    """`overrides` that change the config also change the name of its results folder."""
    catalogue = catalogue or Catalogue()
    locating: Callable[[], AbstractContextManager[None]] = nullcontext
    if isinstance(config, Mapping):
        catalogue, data = catalogue.naming(_plain(config))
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
        experiment = Experiment.of(changed, catalogue)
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
