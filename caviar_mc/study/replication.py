"""Replications: each a simulated series under every method, in runs for one worker."""

import math
import time
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from caviar_mc.arrays import Array
from caviar_mc.errors import CaviarError, NumericalError
from caviar_mc.inference.case import Case
from caviar_mc.inference.method import Method, Outcome
from caviar_mc.runtime.threads import single_threaded
from caviar_mc.study.batch import OK, Batch, status_of
from caviar_mc.study.cell import Cell
from caviar_mc.version import NUMERICS_VERSION


@dataclass(frozen=True)
class Task:
    """Work for one worker, in cells that differ in τ alone and so share each path.

    The cells' keys are as the process that made the task sees them.
    """

    cells: dict[str, Cell]
    methods: tuple[Method, ...]
    replications: NDArray[np.int64]

    @property
    def days(self) -> int:
        """In a path, without its burn-in."""
        cell = next(iter(self.cells.values()))
        return cell.T + cell.holdout

    @property
    def fits(self) -> int:
        return len(self.cells) * len(self.replications)


@dataclass(frozen=True)
class Done:
    batches: dict[str, Batch]  # by the cell's key
    observations: int
    seconds: float


def perform(task: Task) -> Done:
    """Run the task's replications. A failure is recorded with its cause, never redrawn."""
    if any(cell.key() != key for key, cell in task.cells.items()):
        raise CaviarError(
            f"a worker has version {NUMERICS_VERSION} of the numerics, which is not this run's; "
            "install the same caviar-mc everywhere"
        )
    began = time.perf_counter()
    batches = {
        key: Batch.empty(
            task.replications, list(map(cell.method_key, task.methods)), len(cell.names)
        )
        for key, cell in task.cells.items()
    }
    with single_threaded(), np.errstate(all="ignore"):
        for i, index in enumerate(task.replications.tolist()):
            path = None
            for cell, batch in zip(task.cells.values(), batches.values(), strict=True):
                try:
                    path = path or cell.path(index)
                except NumericalError as error:
                    batch.status[:, i] = status_of(error)
                else:
                    _record_all(batch, i, task.methods, cell, cell.case(index, path))
    return Done(batches, task.fits * task.days, time.perf_counter() - began)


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


def _record_all(batch: Batch, i: int, methods: tuple[Method, ...], cell: Cell, case: Case) -> None:
    """Run every method on replication i of the batch."""
    replication = batch.replications.item(i)
    for m, method in enumerate(methods):
        try:
            outcome = outcome_of(method, cell, case, replication)
        except NumericalError as error:
            batch.status[m, i] = status_of(error)
            continue
        result, batch.status[m, i] = outcome.result, OK
        batch.statistic[m, i], batch.p_value[m, i] = result.statistic, result.p_value
        if method.bootstrap:
            batch.optional("failed_draws")[m, i] = outcome.failed_draws
        if outcome.std_errors is not None:
            batch.std_errors[m, i] = outcome.std_errors
        if outcome.measures is not None:
            batch.optional("measures")[m, i] = outcome.measures
        if outcome.intervals is not None:
            batch.optional("widths")[m, i] = np.diff(outcome.intervals).ravel()
            batch.optional("covered")[m, i] = covered(outcome.intervals, cell, case)
    if fit := case.fit_if_made:
        batch.loss[i], batch.params[i], batch.on_bound[i] = fit.loss, fit.params, fit.on_bound
