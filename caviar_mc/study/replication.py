"""Replications: each a simulated series under every method, in runs for one worker."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from caviar_mc.arrays import Array
from caviar_mc.equations.restriction import Restriction
from caviar_mc.errors import CaviarError, NumericalError
from caviar_mc.inference.bootstrap import ForecastBootstrap
from caviar_mc.inference.case import FITTED, TRUTH, MethodInputs
from caviar_mc.inference.densities import DensityInputs
from caviar_mc.inference.method import Method, Outcome
from caviar_mc.models.caviar import check_domains, forecasts_of
from caviar_mc.models.estimators import Fit
from caviar_mc.models.forecasts import ForecastSample
from caviar_mc.models.formula import Sample
from caviar_mc.models.model import Schedule
from caviar_mc.processes.process import SimulatedPath, stream
from caviar_mc.runtime.threads import single_threaded
from caviar_mc.study.batch import OK, Batch, status_of
from caviar_mc.study.cell import Design
from caviar_mc.version import NUMERICS_VERSION

Result = TypeVar("Result")

# The children of a replication's stream. The path has those numbered 0 and 4.
_FIT_STREAM, _METHOD_STREAM, _FORECASTER_STREAM = 1, 2, 3


class Replication:
    """Each fit and forecast is made once, at its first use. What fails raises NumericalError."""

    def __init__(self, design: Design, index: int, path: SimulatedPath | None = None) -> None:
        """`path` is the design's, if that is at hand."""
        self.design, self.path = design, path or design.path(index)
        self._stream = stream(design.seed, design.T, index)
        self._made: dict[tuple[str, str], Any] = {}
        self._restricted_fits: dict[Restriction, Fit] = {}

    @property
    def fit(self) -> Fit:
        return self._once("fit", FITTED, self._fit)

    @property
    def fit_if_made(self) -> Fit | None:
        return fit if isinstance(fit := self._made.get(("fit", FITTED)), Fit) else None

    def forecasts(self, name: str) -> ForecastSample:
        return self._once("forecasts", name, partial(self._forecasts, name))

    def forecast_draws(self, name: str) -> ForecastBootstrap:
        return self._once("draws", name, partial(self._draws, name))

    def schedule(self, name: str) -> Schedule:
        """That of a forecaster, with random numbers of its own."""
        scheduled = self.design.scheduled(name)
        key = (_FIT_STREAM,) if name == FITTED else (_FORECASTER_STREAM, int(scheduled.key, 16))
        return scheduled.schedule(self.path, self.design.tau, self._stream.child(*key))

    def inputs(self, method: Method) -> MethodInputs:
        """What `method` is computed from, with random numbers of its own."""
        seed = self._stream.child(_METHOD_STREAM, int(self.design.method_stream(method), 16))
        return MethodInputs(
            self,
            DensityInputs(seed, self.path),
            self.design.restriction,
            stops_early=True,
            restricted_fits=self._restricted_fits,
        )

    def in_cell(self, method: Method) -> Method:
        """The method, with the cell's values for any params that it names."""
        return method.at(self.design.params) if method.param_names else method

    def test(self, method: Method) -> Outcome:
        outcome = self.in_cell(method).run(self.inputs(method))
        if not method.is_bootstrapped:
            return outcome
        # A rank test has size α when it rejects at p ≤ α, but rates count p < α.
        lowered = replace(outcome.result, p_value=math.nextafter(outcome.result.p_value, 0))
        return replace(outcome, result=lowered)

    def covered(self, intervals: Array) -> Array:
        """1 or 0 for each coefficient's interval and the next quantile's; NaN without a truth."""
        truth = self.design.truth
        if truth is None:
            truth = np.full(self.fit.params.size, np.nan)
        truth = np.append(truth, self.path.next_quantile(self.design.tau))
        low, high = intervals.T
        return np.where(np.isnan(truth), np.nan, (low <= truth) & (truth <= high))

    def _once(self, kind: str, name: str, make: Callable[[], Result]) -> Result:
        if (kind, name) not in self._made:
            try:
                self._made[kind, name] = make()
            except NumericalError as error:
                self._made[kind, name] = error
        if isinstance(made := self._made[kind, name], NumericalError):
            raise made
        return made

    def _fit(self) -> Fit:
        design, path = self.design, self.path
        assert design.model is not None
        if design.model.exogenous_names:
            check_domains(design.model, path.extended_x)
        sample = Sample.of(path.y, design.tau, x=path.x)
        return design.estimator.fit(design.model, sample, seed=self._stream.child(_FIT_STREAM))

    def _forecasts(self, name: str) -> ForecastSample:
        path, tau = self.path, self.design.tau
        if name == TRUTH:
            quantiles, shortfalls = path.held_out_quantiles(tau), path.held_out_shortfalls(tau)
            return ForecastSample(path.held_out, quantiles, shortfalls, tau)
        if name == FITTED:
            forecasts = forecasts_of(self.fit, path.extended_y, path.extended_x)
            return forecasts.beside(path.held_out, tau)
        return self.design.forecasters[name].forecaster.backtest_sample(self.schedule(name))

    def _draws(self, name: str) -> ForecastBootstrap:
        forecaster = self.design.scheduled(name).forecaster
        return ForecastBootstrap(forecaster, self.schedule(name), keeps_draws=True)


@dataclass(frozen=True)
class Task:
    """Work for one worker, in cells that differ in τ alone and so share each path.

    The cells' keys are as the process that made the task sees them.
    """

    cells: dict[str, Design]
    methods: tuple[Method, ...]
    replications: NDArray[np.int64]

    @property
    def days(self) -> int:
        """In a path, without its burn-in."""
        design = next(iter(self.cells.values()))
        return design.T + design.holdout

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
    if any(design.key() != key for key, design in task.cells.items()):
        raise CaviarError(
            f"a worker has version {NUMERICS_VERSION} of the numerics, which is not this run's; "
            "install the same caviar-mc everywhere"
        )
    began = time.perf_counter()
    batches = {
        key: Batch.empty(
            task.replications, list(map(design.method_key, task.methods)), len(design.names)
        )
        for key, design in task.cells.items()
    }
    with single_threaded(), np.errstate(all="ignore"):
        for i, index in enumerate(task.replications.tolist()):
            path = None
            for design, batch in zip(task.cells.values(), batches.values(), strict=True):
                try:
                    path = path or design.path(index)
                    replication = Replication(design, index, path)
                except NumericalError as error:
                    batch.status[:, i] = status_of(error)
                else:
                    _record_all(batch, i, task.methods, replication)
    return Done(batches, task.fits * task.days, time.perf_counter() - began)


def _record_all(
    batch: Batch, i: int, methods: tuple[Method, ...], replication: Replication
) -> None:
    for m, method in enumerate(methods):
        try:
            _record(batch, m, i, method, replication)
        except NumericalError as error:
            batch.status[m, i] = status_of(error)
    if fit := replication.fit_if_made:
        batch.loss[i], batch.params[i], batch.on_bound[i] = fit.loss, fit.params, fit.on_bound


def _record(batch: Batch, m: int, i: int, method: Method, replication: Replication) -> None:
    """Run method m on replication i of the batch."""
    outcome = replication.test(method)
    if method.is_bootstrapped:
        batch.optional("failed_draws")[m, i] = outcome.failed_draws
    batch.status[m, i] = OK
    batch.statistic[m, i], batch.p_value[m, i] = outcome.result.statistic, outcome.result.p_value
    if outcome.std_errors is not None:
        batch.std_errors[m, i] = outcome.std_errors
    if outcome.measures is not None:
        batch.optional("measures")[m, i] = outcome.measures
    if outcome.intervals is not None:
        low, high = outcome.intervals.T
        batch.optional("widths")[m, i] = high - low
        batch.optional("covered")[m, i] = replication.covered(outcome.intervals)
