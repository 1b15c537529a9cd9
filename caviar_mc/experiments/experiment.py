"""A config resolved into cells and methods, with every cross-check made."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any, Self

from caviar_mc import limits
from caviar_mc.errors import InputError, under
from caviar_mc.estimation.estimators import parse_estimator
from caviar_mc.experiments.config import Config
from caviar_mc.experiments.design import Design
from caviar_mc.experiments.document import Document
from caviar_mc.experiments.null import Null
from caviar_mc.experiments.published import Published, read_published
from caviar_mc.inference.catalogue import parse_method
from caviar_mc.inference.method import Method
from caviar_mc.models.base import Model, check_length
from caviar_mc.models.catalogue import parse_model
from caviar_mc.simulation.dgp import check_defined, parse_dgp
from caviar_mc.simulation.process import Dgp

# Left out of a manifest where they are unused, so that those of earlier releases stay the same.
_OPTIONAL_KEYS = ("holdout", "distributions", "exogenous", "restriction")


@dataclass(frozen=True)
class Experiment:
    config: Config
    cells: tuple[Design, ...]
    methods: dict[str, Method]
    null: Null | None
    published: tuple[Published, ...] = ()
    name: str = ""  # of its results folder

    @property
    def title(self) -> str:
        return self.config.title or ""

    @property
    def model(self) -> Model:
        return self.cells[0].model

    @property
    def tested_null(self) -> str | None:
        """The restriction in words, if a method tests it."""
        if self.null and any(method.needs_restriction for method in self.methods.values()):
            return self.null.describe(self.model.names)
        return None

    @property
    def columns(self) -> list[str]:
        """The output columns that tell the cells apart."""
        return ["tau", "T", *self.config.params]

    def resolved(self) -> dict[str, Any]:
        """The config with every default filled in."""
        resolved = self.config.model_dump(mode="json") | {
            "restriction": self.null.as_dict() if self.null else None,
            "estimator": self.cells[0].estimator.as_dict(),
            "methods": {name: method.as_dict() for name, method in self.methods.items()},
        }
        return {key: value for key, value in resolved.items() if value or key not in _OPTIONAL_KEYS}

    @classmethod
    def of(cls, config: Config) -> Self:
        methods = {}
        for name, settings in config.methods.items():
            with under("methods", name):
                if not name.strip() or not name.isprintable():
                    raise InputError("a method's name must be one line of text")
                methods[name] = parse_method(settings)
        with under("model"):
            model = parse_model(config.model, config.G)
            for name in model.outside:
                check_defined(name, config.exogenous)
        with under("restriction"):
            given = config.restriction
            null = None if given is None else Null.parse(given, model.names)
        cells = _cells(config, model, null)
        for cell, (name, method) in product(cells, methods.items()):
            with under("methods", name):
                _check_method(method, cell)
        return cls(config, cells, methods, null)


def load_experiment(path: Path, overrides: Mapping[str, Any] | None = None) -> Experiment:
    """Read a config. `overrides` that change it also change the name of its results folder."""
    document = Document(path)
    with document.locating():
        stem = os.fsencode(path.stem).decode(errors="replace")  # a name need not be Unicode
        written = Config.parse(document.data | {"title": document.data.get("title") or stem})
    given = {key: value for key, value in (overrides or {}).items() if value is not None}
    try:
        config = Config.parse(written.model_dump() | given)
    except InputError as error:
        raise InputError(f"--{error}") from None
    with document.locating():
        experiment = Experiment.of(config)
        with under("published"):
            file = config.published
            published = read_published(path.parent / file, list(config.params)) if file else ()
    name = path.stem
    for key in sorted(given):
        if (value := getattr(config, key)) != getattr(written, key):
            name += f"--{key}-{'_'.join(map(str, value)) if isinstance(value, tuple) else value}"
    return replace(experiment, published=published, name=name)


def _cells(config: Config, model: Model, null: Null | None) -> tuple[Design, ...]:
    count = math.prod(map(len, [config.tau, config.T, *config.params.values()]))
    if count > limits.CELLS:
        raise InputError(f"tau × T × params is {count:,} cells, past the limit of {limits.CELLS:,}")
    with under("estimator"):
        estimator = parse_estimator(config.estimator)
        estimator.check(model)
    processes = _processes(config)
    cells = []
    for tau, T, (params, dgp) in product(config.tau, config.T, processes):
        with under("T"):
            check_length(T, tau, model)
        cell = Design(
            tau, T, params, dgp, model, None, estimator, config.seed, config.burn_in, config.holdout
        )
        if null:
            with under("restriction"):
                cell = replace(cell, restriction=null.at(cell.truth, cell.label))
        cells.append(cell)
    return tuple(cells)


def _processes(config: Config) -> list[tuple[dict[str, float], Dgp]]:
    """The DGP at each combination of params."""
    processes = []
    for values in product(*config.params.values()):
        params = dict(zip(config.params, values, strict=True))
        dgp = parse_dgp(config.dgp, params, config.distributions, config.exogenous)
        processes.append((params, dgp))
    parts = [dgp, *dict(dgp.exogenous).values()]
    used = {name for part in parts for name, _ in part.scope.params}
    for name in config.params.keys() - used:
        raise InputError("dgp does not use it; use it there, or remove it", ("params", name))
    return processes


def _check_method(method: Method, cell: Design) -> None:
    if method.needs_restriction and cell.restriction is None:
        example = f"restriction: {cell.model.names[-1]} = 0"
        raise InputError(f"it tests a restriction, but that is missing; add one, as in {example}")
    if method.needs_holdout and cell.holdout < limits.MIN_T:
        raise InputError(
            f"it needs a holdout of at least {limits.MIN_T} observations, as in holdout: 500"
        )
    method.check(cell.model, cell.tau, cell.T)
    if method.needs_true_density and not cell.dgp.has_density(cell.tau):
        raise InputError(
            f"the DGP has no density at {cell.label}: it jumps, bends or is flat there"
        )
    if method.needs_true_params and cell.truth is None:
        raise InputError(
            f"there are no true parameters: at {cell.label} the model does not nest the DGP"
        )
