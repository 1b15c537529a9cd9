"""An experiment: a config with its cells, from a YAML file or from a mapping with the same keys."""

import os
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any, Self

import numpy as np

from caviar_mc import limits
from caviar_mc.errors import InputError, by_caller, under
from caviar_mc.inference.accuracy import MEASURES, Accuracy
from caviar_mc.inference.case import FITTED, TRUTH
from caviar_mc.inference.method import Method
from caviar_mc.inference.registry import Registry
from caviar_mc.models.caviar import Caviar
from caviar_mc.processes.pilots import USUAL
from caviar_mc.runtime.user_function import UserFunction
from caviar_mc.runtime.workers import ALONE, Workers
from caviar_mc.study.cell import Cell
from caviar_mc.study.config import Config
from caviar_mc.study.document import Document
from caviar_mc.study.grid import Grid, words_in
from caviar_mc.study.published import Published, read_published
from caviar_mc.study.resolving import method_rows, resolve_cells
from caviar_mc.study.views import Columns, check_views

# Left out of a manifest at their defaults, so that those of earlier releases stay the same.
_OPTIONAL_KEYS = (
    *("holdout", "distributions", "exogenous", "restriction", "forecasters", "init", "dgp"),
    *("dgps", "models", "estimators", "restrictions", "only", "size_at", "measures"),
    *("labels", "tables", "figures"),
)


@dataclass(frozen=True)
class Experiment:
    config: Config
    grid: Grid
    cells: tuple[Cell, ...]
    plugins: tuple[UserFunction, ...] = ()  # those that the config names
    published: tuple[Published, ...] = ()
    name: str = ""  # of its results folder
    main_name: str = ""  # of the folder of the config as it is written, without overrides
    may_fit: bool = True  # false of stored results whose release saw no reason to fit the model

    @classmethod
    def of(
        cls,
        config: Config,
        registry: Registry | None = None,
        *,
        strict: bool = True,
        here: Workers = ALONE,
    ) -> Self:
        """Unless `strict`, a selection may match nothing, as where flags have changed the cells."""
        registry, grid = registry or Registry(), Grid(config, strict=strict)
        cells = resolve_cells(config, registry, grid, here)
        called = {call.function for cell in cells for call in cell.calls}
        plugins = tuple(function for function in registry.functions if function in called)
        experiment = cls(config, grid, cells, plugins)
        if config.labels or config.tables or config.figures:
            columns, of_accuracy = experiment.view_columns, experiment.measures
            check_views(config, columns, cells, experiment.accuracy, of_accuracy, strict=strict)
        return experiment

    @property
    def title(self) -> str:
        return self.config.title or ""

    @property
    def methods(self) -> Mapping[str, Method]:
        """One for each row of the tables. In other cells, a param may change a number in them."""
        return self.cells[0].methods

    @cached_property
    def models(self) -> list[Caviar]:
        return list(dict.fromkeys(cell.model for cell in self.cells if cell.model))

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The names of the coefficients of all its models."""
        return tuple(dict.fromkeys(name for model in self.models for name in model.formula.names))

    @cached_property
    def fits_model(self) -> bool:
        """Whether a method needs the fit, or else its estimates or its accuracy are the point."""
        if not (self.models and self.may_fit):
            return False
        is_needed = any(method.needs_fit for method in self.methods.values())
        return is_needed or not self.methods or any(cell.truth is not None for cell in self.cells)

    @cached_property
    def accuracy(self) -> dict[str, Method]:
        """What measures each forecaster, by its name. Without methods, this also makes the fit."""
        holdout = min(cell.holdout for cell in self.cells)
        if holdout < limits.MIN_T and not self._is_about_accuracy:
            return {}
        names = [*[TRUTH] * bool(holdout), *[FITTED] * self.fits_model, *self.config.forecasters]
        return {name: Accuracy(forecasts=name) for name in names}

    @cached_property
    def measured(self) -> list[tuple[str, str]]:
        """Each of those forecasters with each of the user's measures."""
        return list(product(self.accuracy, self.config.measures))

    def steps(self, cell: Cell) -> list[Method]:
        """All that is computed in a replication. Stored results have a row for each."""
        own = [cell.measures[key].having(forecasts=name) for name, key in self.measured]
        return [*cell.methods.values(), *self.accuracy.values(), *own]

    @property
    def step_names(self) -> list[str]:
        """For people to read."""
        of_accuracy = [f"the accuracy of {name}" for name in self.accuracy]
        return [
            *self.methods,
            *of_accuracy,
            *(f"the {key} of {name}" for name, key in self.measured),
        ]

    @property
    def measures(self) -> tuple[str, ...]:
        """The measures of a forecaster's accuracy: ours, and then the user's."""
        return *MEASURES, *self.config.measures

    @property
    def required_steps(self) -> int:
        """How many of the first `steps` a replication needs to be complete."""
        return len(self.step_names if self._is_about_accuracy else self.methods)

    @property
    def _is_about_accuracy(self) -> bool:
        """If not, accuracy is measured in passing: older results never had it."""
        return bool(self.config.forecasters or self.config.measures or not self.config.methods)

    @cached_property
    def tested_nulls(self) -> list[str]:
        """Each restriction in words, if a method tests it."""
        if not any(method.takes_restriction for method in self.methods.values()):
            return []
        return list(
            dict.fromkeys(cell.null.describe(cell.names) for cell in self.cells if cell.null)
        )

    @property
    def columns(self) -> list[str]:
        """The output columns that tell the cells apart."""
        return list(self.cells[0].place)

    @cached_property
    def view_columns(self) -> Columns:
        return Columns(self.config, self.grid, self.cells)

    def resolved(self) -> dict[str, Any]:
        """The config with every default filled in. What names a param stays as it is written."""
        config, first = self.config, self.cells[0]
        resolved = config.model_dump(mode="json")
        resolved["methods"] = {
            row: given
            if words_in(given) & config.params.keys() - method.param_names
            else method.as_dict()
            for (row, (_, given)), method in zip(
                method_rows(config).items(), self.methods.values(), strict=True
            )
        }
        names_params = words_in(config.restriction) & config.params.keys() - {*first.names}
        sizes_vary = len({len(cell.names) for cell in self.cells}) > 1  # as systems' do
        if first.null and not (config.restrictions or config.models or names_params or sizes_vary):
            resolved["restriction"] = first.null.as_dict()
        if first.model and not config.estimators:
            resolved["estimator"] = first.model.estimator.as_dict()
        if all(cell.steps_before == USUAL for cell in self.cells):
            resolved["burn_in"] = USUAL
        for kind, views in (("tables", config.tables), ("figures", config.figures)):
            resolved[kind] = {
                name: view.model_dump(mode="json", exclude_defaults=True)
                for name, view in views.items()
            }
        defaults = Config.model_construct()
        unused = [k for k in _OPTIONAL_KEYS if getattr(config, k) == getattr(defaults, k)]
        return {key: value for key, value in resolved.items() if key not in unused}


_NAME_OF_MAPPING = "study"


def load_experiment(
    config: Path | Mapping[str, Any],
    overrides: Mapping[str, Any] | None = None,
    registry: Registry | None = None,
    *,
    quiet: bool = True,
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
    is_as_written = (changed.tau, changed.T) == (written.tau, written.T)
    with locating():
        experiment = Experiment.of(
            changed, registry, strict=is_as_written, here=Workers(show_progress=not quiet)
        )
        if changed.published:
            with under("published"):
                places = [cell.whole_place for cell in experiment.cells]
                design = {"tau": written.tau, "T": written.T}
                rows = read_published(
                    folder / changed.published, places, experiment.methods, design
                )
            experiment = replace(experiment, published=rows)
    main_name = name
    for key in sorted(given):
        if (value := getattr(changed, key)) != getattr(written, key):
            name += f"--{key}-{'_'.join(map(str, value)) if isinstance(value, tuple) else value}"
    return replace(experiment, name=name, main_name=main_name)


def _plain(value: Any) -> Any:
    """The value in the types that a manifest can hold."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else value
