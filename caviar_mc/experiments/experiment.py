"""A config resolved into cells and methods, with every cross-check made."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any, Self

from caviar_mc import limits
from caviar_mc.equations.restriction import Restriction, parse_restriction
from caviar_mc.equations.syntax import names, parse
from caviar_mc.errors import InputError, under
from caviar_mc.estimation.estimators import parse_estimator
from caviar_mc.experiments.config import Config
from caviar_mc.experiments.design import Design
from caviar_mc.experiments.document import Document
from caviar_mc.experiments.published import Published, read_published
from caviar_mc.inference.catalogue import parse_method
from caviar_mc.inference.method import Method
from caviar_mc.models.base import Model, check_length
from caviar_mc.models.catalogue import parse_model
from caviar_mc.simulation.dgp import parse_dgp
from caviar_mc.simulation.truth import has_density


@dataclass(frozen=True)
class Experiment:
    config: Config
    cells: tuple[Design, ...]
    methods: dict[str, Method]
    published: tuple[Published, ...] = ()
    name: str = ""  # of its results folder

    @property
    def title(self) -> str:
        return self.config.title or ""

    @property
    def model(self) -> Model:
        return self.cells[0].model

    @property
    def restriction(self) -> Restriction:
        return self.cells[0].restriction

    @property
    def columns(self) -> list[str]:
        """The output columns that tell the cells apart."""
        return ["tau", "T", *self.config.params]

    def resolved(self) -> dict[str, Any]:
        """The config with every default filled in."""
        return self.config.model_dump(mode="json") | {
            "restriction": {
                "R": self.restriction.R.tolist(),
                "gamma": list(self.restriction.values),
            },
            "estimator": self.cells[0].estimator.as_dict(),
            "methods": {name: method.as_dict() for name, method in self.methods.items()},
        }

    @classmethod
    def of(cls, config: Config) -> Self:
        methods = {}
        for name, settings in config.methods.items():
            with under("methods", name):
                if not name.strip() or not name.isprintable():
                    raise InputError("a method's name must be one line of text")
                methods[name] = parse_method(settings)
        cells = _cells(config)
        for cell, (name, method) in product(cells, methods.items()):
            with under("methods", name):
                _check_method(method, cell)
        return cls(config, cells, methods)


def load_experiment(path: Path, overrides: Mapping[str, Any] | None = None) -> Experiment:
    """Read a config. `overrides` that change it also change the name of its results folder."""
    document = Document(path)
    with document.locating():
        written = Config.parse(document.data | {"title": document.data.get("title") or path.stem})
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


def _cells(config: Config) -> tuple[Design, ...]:
    count = math.prod(map(len, [config.tau, config.T, *config.params.values()]))
    if count > limits.CELLS:
        raise InputError(f"tau × T × params is {count:,} cells, past the limit of {limits.CELLS:,}")
    with under("model"):
        model = parse_model(config.model, config.G)
    with under("restriction"):
        restriction = parse_restriction(config.restriction, model.names)
    with under("estimator"):
        estimator = parse_estimator(config.estimator)
        estimator.check(model)

    @cache
    def dgp_at(values: tuple[float, ...]) -> Any:
        with under("dgp"):
            return parse_dgp(config.dgp, dict(zip(config.params, values, strict=True)))

    cells = []
    for tau, T, values in product(config.tau, config.T, product(*config.params.values())):
        with under("T"):
            check_length(T, tau, model)
        params = dict(zip(config.params, values, strict=True))
        shared = (model, restriction, estimator, config.seed, config.burn_in)
        cells.append(Design(tau, T, params, dgp_at(values), *shared))
    for name in config.params.keys() - names(parse(config.dgp)):
        raise InputError("dgp does not use it; use it there, or remove it", ("params", name))
    return tuple(cells)


def _check_method(method: Method, cell: Design) -> None:
    method.check(cell.model, cell.tau, cell.T)
    if method.needs_true_density and not has_density(cell.dgp, cell.tau):
        raise InputError(
            f"the DGP has no density at {cell.label}: it jumps, bends or is flat there"
        )
    if method.needs_true_params and cell.truth is None:
        raise InputError(
            f"there are no true parameters: at {cell.label} the model does not nest the DGP"
        )
