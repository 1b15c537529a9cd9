"""A run of replications for one worker, and what it sends back."""

import time
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from caviar_mc.errors import CaviarError, NumericalError
from caviar_mc.experiments.design import Design, method_key
from caviar_mc.inference.method import Method
from caviar_mc.replication.batch import OK, Batch
from caviar_mc.replication.steps import Replication
from caviar_mc.threads import single_threaded
from caviar_mc.version import NUMERICS_VERSION


@dataclass(frozen=True)
class Task:
    """Work for one worker. `key` is the cell's key, as the process that made the task sees it."""

    design: Design
    key: str
    methods: tuple[Method, ...]
    replications: NDArray[np.int64]


@dataclass(frozen=True)
class Done:
    key: str
    batch: Batch
    observations: int
    seconds: float


def perform(task: Task) -> Done:
    """Run the task's replications. A failure is recorded with its cause, never redrawn."""
    if task.design.key() != task.key:
        raise CaviarError(
            f"a worker has version {NUMERICS_VERSION} of the numerics, which is not this run's; "
            "install the same caviar-mc everywhere"
        )
    began = time.perf_counter()
    keys = [method_key(method) for method in task.methods]
    batch = Batch.empty(task.replications, keys, len(task.design.model.names))
    with single_threaded(), np.errstate(all="ignore"):
        for i, index in enumerate(task.replications.tolist()):
            try:
                replication = Replication(task.design, index)
            except NumericalError as error:
                batch.status[:, i] = str(error)
                continue
            fit = replication.fit
            batch.loss[i], batch.params[i], batch.on_bound[i] = fit.loss, fit.params, fit.on_bound
            for m, method in enumerate(task.methods):
                try:
                    _record(batch, m, i, method, replication)
                except NumericalError as error:
                    batch.status[m, i] = str(error)
    return Done(task.key, batch, batch.loss.size * task.design.T, time.perf_counter() - began)


def _record(batch: Batch, m: int, i: int, method: Method, replication: Replication) -> None:
    """Run method m on replication i of the batch."""
    outcome = replication.test(method)
    if method.is_bootstrapped:
        batch.optional("failed_draws")[m, i] = outcome.failed_draws
    batch.status[m, i] = OK
    batch.statistic[m, i], batch.p_value[m, i] = outcome.result.statistic, outcome.result.p_value
    if outcome.std_errors is not None:
        batch.std_errors[m, i] = outcome.std_errors
    if outcome.intervals is not None:
        low, high = outcome.intervals.T
        batch.optional("widths")[m, i] = high - low
        batch.optional("covered")[m, i] = replication.covered(outcome.intervals)
