"""One replication: simulate, fit once, and test with every method."""

import time
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

from caviar_mc.arrays import Array
from caviar_mc.errors import CaviarError, NumericalError
from caviar_mc.estimation.estimators import Fit
from caviar_mc.experiments.batch import OK, Batch
from caviar_mc.experiments.design import Design, method_key
from caviar_mc.inference.densities import Context
from caviar_mc.inference.hypothesis import TestResult, covariance, score_test, wald_test
from caviar_mc.inference.method import Method
from caviar_mc.models.base import Sample
from caviar_mc.simulation.paths import stream
from caviar_mc.version import NUMERICS_VERSION


class Replication:
    """Raises NumericalError if the path or the fit fails."""

    def __init__(self, design: Design, index: int) -> None:
        self.design, self.index = design, index
        self.path = design.path(index)
        sample = Sample.of(self.path.y, design.tau)
        self.fit = design.estimator.fit(design.model, sample, seed=self._stream(1))

    @cached_property
    def restricted(self) -> Fit:
        return self.fit.restricted(self.design.restriction)

    def context(self, method: Method) -> Context:
        return Context(self._stream(2, int(method_key(method), 16)), self.path)

    def test(self, method: Method) -> tuple[TestResult, Array | None]:
        """The result, and for a Wald test the standard errors."""
        context = self.context(method)
        if method.is_score:
            correction = method.settings.correction
            return score_test(self.restricted, method.density, context, correction), None
        variance = covariance(self.fit, method.density, context)
        result = wald_test(self.fit.params, variance, self.design.restriction)
        return result, np.sqrt(variance.diagonal())

    def _stream(self, *key: int) -> np.random.SeedSequence:
        return stream(self.design.seed, self.design.T, self.index, *key)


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
                    result, std_errors = replication.test(method)
                except NumericalError as error:
                    batch.status[m, i] = str(error)
                    continue
                batch.status[m, i] = OK
                batch.statistic[m, i], batch.p_value[m, i] = result.statistic, result.p_value
                if std_errors is not None:
                    batch.std_errors[m, i] = std_errors
    return Done(task.key, batch, batch.loss.size * task.design.T, time.perf_counter() - began)


def single_threaded() -> Any:
    """A context in which BLAS sums in one order, so that no result depends on the core count."""
    return _thread_pools().limit(limits=1)


@cache
def _thread_pools() -> Any:
    return ThreadpoolController()
