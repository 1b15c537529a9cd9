"""Replications: each a simulated series under every method, in runs for one worker."""

import copy
import math
import shlex
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import NamedTuple, Self

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.errors import CaviarError, NumericalError
from caviar_mc.inference.case import Case
from caviar_mc.inference.method import Method, Outcome
from caviar_mc.models.forecasts import ForecastSample
from caviar_mc.processes.process import Series
from caviar_mc.runtime import watch
from caviar_mc.runtime.incidents import Recording
from caviar_mc.runtime.threads import single_threaded
from caviar_mc.study.batch import OK, Batch, status_of
from caviar_mc.study.cell import Cell
from caviar_mc.study.grid import shown
from caviar_mc.version import NUMERICS_VERSION

# On a short path, most time goes to Python and not to arithmetic. So the true forecasts of many
# replications are worked out and tested at once, as a stack that is small enough for the cache.
_SHORT_PATH, _STACKED = 1000, 100


class Part(NamedTuple):
    """What a task computes in one cell. The keys are those of the process that made the task."""

    key: str
    cell: Cell
    methods: Mapping[str, Method]  # by their keys


@dataclass(frozen=True)
class Task:
    """Work for one worker. All its cells share each path, and those of a group also their case."""

    groups: tuple[tuple[Part, ...], ...]
    replications: Sequence[int]
    numerics: int = NUMERICS_VERSION  # of the process that made it

    @property
    def parts(self) -> list[Part]:
        return [part for group in self.groups for part in group]

    @property
    def days(self) -> int:
        """The days of a path, without its burn-in."""
        cell = self.groups[0][0].cell
        return cell.T + cell.holdout

    @property
    def size(self) -> int:
        """The replications of all its cells."""
        return len(self.parts) * len(self.replications)


@dataclass(frozen=True)
class Done:
    batches: list[tuple[str, Batch]]  # each with its cell's key
    observations: int
    seconds: float


def perform(task: Task) -> Done:
    """Run the task's replications. A failure is recorded with its cause, never redrawn."""
    if task.numerics != NUMERICS_VERSION:
        raise CaviarError(
            f"a worker has version {NUMERICS_VERSION} of the numerics, which is not this run's; "
            "install the same caviar-mc everywhere"
        )
    began = time.perf_counter()
    groups = [[_Sheet.of(part, task.replications) for part in group] for group in task.groups]
    sheets, places = list(chain(*groups)), range(len(task.replications))
    stacked = [sheet for sheet in sheets if sheet.stacked]
    with single_threaded(), np.errstate(all="ignore"):
        for first in places[::_STACKED]:
            paths = {}
            for i in places[first : first + _STACKED]:
                if (path := _replicate(groups, i, task.replications[i])) and stacked:
                    paths[i] = path
            for sheet in stacked if paths else ():
                sheet.record_stack(paths)
    observations = len(task.groups) * len(task.replications) * task.days
    batches = [(sheet.key, sheet.batch) for sheet in sheets]
    return Done(batches, observations, time.perf_counter() - began)


def _replicate(groups: Sequence[Sequence["_Sheet"]], i: int, replication: int) -> Series | None:
    """Draw the path of the batches' replication i, and run all that is not stacked on it."""
    first = groups[0][0].cell
    try:
        with watch.step(partial(_whereabouts, first, replication)), Recording() as of_path:
            path = first.path(replication)
    except NumericalError as error:
        for sheet in chain(*groups):
            sheet.batch.status[:, i] = status_of(error)
        return None
    for group in groups:
        if sheets := [sheet for sheet in group if sheet.one_by_one]:
            case = sheets[0].cell.case(replication, path)
            for sheet in sheets:
                with watch.step(partial(_whereabouts, sheet.cell, replication)):
                    sheet.record_case(i, case, of_path.warnings)
    return path


def is_stacked(method: Method, cell: Cell) -> bool:
    """Whether the method is run on many of the cell's replications at once."""
    is_short = cell.holdout > 0 and cell.steps_before + cell.T + cell.holdout <= _SHORT_PATH
    return method.takes_stacks and is_short and not cell.process_calls


def _whereabouts(cell: Cell, replication: int) -> tuple[str, str]:
    """A replication in words, and as the flags of `replay`."""
    flags = ["--replication", str(replication)]
    for name, value in cell.place.items():
        if name in ("tau", "T", "holdout"):
            flags += [f"--{name}", shown(value)] if value else []
        elif value is not None:
            flags += ["--param", f"{name}={shown(value)}"]
    return f"replication {replication} at {cell.label}", shlex.join(flags)


def outcome_of(method: Method, cell: Cell, case: Case, replication: int) -> Outcome:
    """A method's numbers as the store has them."""
    if method.needs_fit and not case.model.fits_on_demand:
        case.fit()  # the estimates are recorded, even where a test uses only the restricted ones
    seed = cell.method_seed(method, replication)
    outcome = method.at(cell.params).run(case, cell.restriction, seed)
    if not method.bootstrap:
        return outcome
    # A rank test has size α when it rejects at p ≤ α, but rates count p < α.
    lowered = replace(outcome.result, p_value=math.nextafter(outcome.result.p_value, 0))
    return replace(outcome, result=lowered)


def covered(intervals: Array, cell: Cell, case: Case) -> Array:
    """1 or 0 for each coefficient's interval and the next quantile's; NaN without a truth."""
    truth = np.full(len(intervals), np.nan)
    if cell.truth is not None:
        truth[:-1] = cell.truth
    if case.series.truth.knows_quantiles:
        truth[-1] = case.series.true_quantiles(cell.tau)[cell.T]
    low, high = intervals.T
    return np.where(np.isnan(truth), np.nan, (low <= truth) & (truth <= high))


@dataclass(frozen=True)
class _Sheet:
    """A part's batch while it is filled in. The methods are by their rows in the batch."""

    key: str
    cell: Cell
    batch: Batch
    one_by_one: dict[int, Method]
    stacked: dict[int, Method]

    @classmethod
    def of(cls, part: Part, replications: Sequence[int]) -> Self:
        batch = Batch.empty(replications, list(part.methods), len(part.cell.names))
        sheet = cls(part.key, part.cell, batch, {}, {})
        for m, method in enumerate(part.methods.values()):
            (sheet.stacked if is_stacked(method, part.cell) else sheet.one_by_one)[m] = method
        return sheet

    def record_case(self, i: int, case: Case, of_path: Iterable[str]) -> None:
        """Run the methods on the batch's replication i. `of_path` has its process's warnings."""
        batch, replication = self.batch, self.batch.replications.item(i)
        for m, method in self.one_by_one.items():
            outcome: Outcome | NumericalError
            with Recording() as incidents:
                try:
                    outcome = outcome_of(method, self.cell, case, replication)
                except NumericalError as error:
                    outcome = copy.copy(error)  # its traceback would keep the case alive
            if incidents.machine_failure:  # even in one draw of a bootstrap, which goes on without
                batch.status[m, i] = status_of(incidents.machine_failure)
                continue
            if warnings := "\n".join([*of_path, *incidents.warnings]):
                batch.optional("warnings")[m, i] = warnings.encode(errors="backslashreplace")
            if isinstance(outcome, NumericalError):
                batch.status[m, i] = status_of(outcome)
                continue
            self._record(m, i, outcome)
            if method.bootstrap:
                batch.optional("failed_draws")[m, i] = outcome.failed_draws
            if outcome.intervals is not None:
                batch.optional("widths")[m, i] = np.diff(outcome.intervals).ravel()
                batch.optional("covered")[m, i] = covered(outcome.intervals, self.cell, case)
        if fit := case.fit_if_made:
            batch.loss[i], batch.params[i], batch.on_bound[i] = fit.loss, fit.params, fit.on_bound

    def record_stack(self, paths: Mapping[int, Series]) -> None:
        """Run the stacked methods on the `paths`, which are by their places in the batch."""
        true = _true_forecasts(self.cell, [path.whole for path in paths.values()])
        for m, method in self.stacked.items():
            for i, outcome in zip(paths, method.apply_to_stack(true), strict=True):
                self._record(m, i, outcome)

    def _record(self, m: int, i: int, outcome: Outcome) -> None:
        batch, result = self.batch, outcome.result
        batch.status[m, i] = OK
        batch.statistic[m, i], batch.p_value[m, i] = result.statistic, result.p_value
        if outcome.std_errors is not None:
            batch.std_errors[m, i] = outcome.std_errors
        if outcome.measures is not None:
            batch.optional("measures")[m, i] = outcome.measures
        if outcome.counts is not None:
            batch.optional("counts")[m, i] = outcome.counts


def _true_forecasts(cell: Cell, paths: Sequence[Series]) -> ForecastSample:
    """The held-out days of paths that have their burn-in, as a stack."""
    y, tau = np.array([path.y for path in paths]), cell.tau
    x = {name: np.array([path.x[name] for path in paths]) for name in paths[0].x}
    truth, days = cell.dgp.truth_of(y, x), slice(-1 - cell.holdout, -1)
    shortfalls = truth.shortfalls(tau)[:, days] if truth.knows_shortfalls(tau) else None
    return ForecastSample(y[:, -cell.holdout :], truth.quantiles(tau)[:, days], shortfalls, tau)
