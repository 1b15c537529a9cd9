"""Replications: each a simulated series under every method, in runs for one worker."""

import copy
import math
import shlex
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.errors import CaviarError, NumericalError
from caviar_mc.inference.case import Case
from caviar_mc.inference.method import Method, Outcome
from caviar_mc.runtime import watch
from caviar_mc.runtime.incidents import Recording
from caviar_mc.runtime.threads import single_threaded
from caviar_mc.study.batch import OK, Batch, status_of
from caviar_mc.study.cell import Cell
from caviar_mc.study.grid import shown
from caviar_mc.version import NUMERICS_VERSION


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
        """In a path, without its burn-in."""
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
    groups = [
        [
            (part, Batch.empty(task.replications, list(part.methods), len(part.cell.names)))
            for part in group
        ]
        for group in task.groups
    ]
    batches = [(part.key, batch) for group in groups for part, batch in group]
    with single_threaded(), np.errstate(all="ignore"):
        for i, replication in enumerate(task.replications):
            first = task.groups[0][0].cell
            try:
                with watch.step(partial(_whereabouts, first, replication)), Recording() as of_path:
                    path = first.path(replication)
            except NumericalError as error:
                for _, batch in batches:
                    batch.status[:, i] = status_of(error)
                continue
            for group in groups:
                case = group[0][0].cell.case(replication, path)
                for part, batch in group:
                    with watch.step(partial(_whereabouts, part.cell, replication)):
                        _record_all(
                            batch, i, part.methods.values(), part.cell, case, of_path.warnings
                        )
    observations = len(task.groups) * len(task.replications) * task.days
    return Done(batches, observations, time.perf_counter() - began)


def _whereabouts(cell: Cell, replication: int) -> tuple[str, str]:
    """In words, and as the flags of `replay`."""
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


def _record_all(
    batch: Batch, i: int, methods: Iterable[Method], cell: Cell, case: Case, of_path: Iterable[str]
) -> None:
    """Run every method on replication i of the batch. `of_path` holds its process's warnings."""
    replication = batch.replications.item(i)
    for m, method in enumerate(methods):
        outcome: Outcome | NumericalError
        with Recording() as incidents:
            try:
                outcome = outcome_of(method, cell, case, replication)
            except NumericalError as error:
                outcome = copy.copy(error)  # its traceback would keep the case alive
        if incidents.machine_failure:  # even if in one draw of a bootstrap, which goes on without
            batch.status[m, i] = status_of(incidents.machine_failure)
            continue
        if warnings := "\n".join([*of_path, *incidents.warnings]):
            batch.optional("warnings")[m, i] = warnings.encode(errors="backslashreplace")
        if isinstance(outcome, NumericalError):
            batch.status[m, i] = status_of(outcome)
            continue
        result, batch.status[m, i] = outcome.result, OK
        batch.statistic[m, i], batch.p_value[m, i] = result.statistic, result.p_value
        if method.bootstrap:
            batch.optional("failed_draws")[m, i] = outcome.failed_draws
        if outcome.std_errors is not None:
            batch.std_errors[m, i] = outcome.std_errors
        if outcome.measures is not None:
            batch.optional("measures")[m, i] = outcome.measures
        if outcome.counts is not None:
            batch.optional("counts")[m, i] = outcome.counts
        if outcome.intervals is not None:
            batch.optional("widths")[m, i] = np.diff(outcome.intervals).ravel()
            batch.optional("covered")[m, i] = covered(outcome.intervals, cell, case)
    if fit := case.fit_if_made:
        batch.loss[i], batch.params[i], batch.on_bound[i] = fit.loss, fit.params, fit.on_bound
