"""A CAViaR model as a forecaster. Its shortfall is a multiple of its quantile."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from caviar_mc import keys
from caviar_mc.arrays import Array
from caviar_mc.errors import InputError, NumericalError
from caviar_mc.estimation.estimators import Estimator, Fit
from caviar_mc.forecasting.forecaster import Forecaster, Forecasts, SeriesSource
from caviar_mc.forecasting.schedule import Schedule
from caviar_mc.inference.bootstrap import searched_lags
from caviar_mc.inference.calibration import calibrate
from caviar_mc.inference.process import Simulator
from caviar_mc.inference.shortfall import shortfall_multiple, shortfalls_of
from caviar_mc.models.base import Init, Model, Sample, check_length, check_regressors
from caviar_mc.models.equation import EquationModel
from caviar_mc.simulation.process import Dgp
from caviar_mc.simulation.recursion import is_built_in
from caviar_mc.simulation.stability import proportions
from caviar_mc.simulation.truth import nests


@dataclass(frozen=True)
class Caviar(Forecaster):
    model: Model
    estimator: Estimator
    init: Init = "paper"

    def stretch(self, schedule: Schedule, day: int, stop: int) -> Forecasts:
        first = schedule.first_fitted(day)
        y, x = schedule.y[first : stop - 1], schedule.x_between(first, stop - 1)
        check_domains(self.model, x)
        fit = self.estimator.fit(self.model, self._sample(schedule, day), seed=schedule.seed)
        return forecasts_of(fit, y, x)

    def describe(self, tau: float | None = None) -> str:
        return f"f[t] = {self.model.equation(tau)}"

    def check(self, window: int, tau: float) -> None:
        self.estimator.check(self.model)
        check_length(window, tau, self.model)

    def check_data(self, schedule: Schedule) -> None:
        self.model.check_domains(schedule.x)
        check_regressors(self.model, self._sample(schedule, schedule.window))

    @property
    def lag_range(self) -> tuple[float, float] | None:
        return searched_lags(self.estimator) if self.model.has_one_lag else None

    @property
    def exogenous_names(self) -> tuple[str, ...]:
        return self.model.exogenous_names

    def identity(self) -> keys.Identity:
        return keys.caviar(self.model.identity(), self.estimator.as_dict(defaults=False), self.init)

    def is_right(self, dgp: Dgp, tau: float, *, shortfalls: bool) -> bool | None:
        if not (nested := nests(self.model, dgp, tau)) or not shortfalls:
            return nested
        if not is_built_in(dgp):
            return None
        further_out = tuple(1 - (1 - tau) / k if tau > 0.5 else tau / k for k in (2, 10))
        return proportions(dgp, (tau, *further_out)) is not None

    @property
    def has_null_process(self) -> bool:
        return isinstance(self.model, EquationModel)

    def null_process(self, schedule: Schedule) -> SeriesSource:
        """The process calibrated to all days. The first window alone shows too little of a tail."""
        sample = Sample.of(schedule.y, schedule.tau, self.init, schedule.x)
        process = calibrate(self.model, sample, searched_lags(self.estimator))
        simulator = Simulator(process, schedule.y.size, schedule.x)
        return partial(_series, simulator, schedule.tau > 0.5)

    def _sample(self, schedule: Schedule, day: int) -> Sample:
        first = schedule.first_fitted(day)
        y, x = schedule.y[first:day], schedule.x_between(first, day)
        return Sample.of(y, schedule.tau, self.init, x)


def forecasts_of(fit: Fit, y: Array, x: Mapping[str, Array]) -> Forecasts:
    """For the days of `y` after the fitted ones, with which it begins, and for the next day."""
    tau, path = fit.sample.tau, quantile_path(fit, y, x)
    fitted, later = np.split(path, [fit.sample.y.size])
    shortfalls = shortfalls_of(later, shortfall_multiple(fit.sample.y, fitted, tau), tau)
    return Forecasts(later.copy(), shortfalls, fits=1, fits_on_bound=int(fit.on_bound))


def quantile_path(fit: Fit, y: Array, x: Mapping[str, Array]) -> Array:
    """`Fit.continued`, where a quantile that is 0 but for the search's error is 0."""
    path = fit.continued(y, x)
    return np.where(np.abs(path) < fit.rounding, 0.0, path)


def check_domains(model: Model, x: Mapping[str, Array]) -> None:
    """A simulated series outside a regressor's domain fails its sample, and not the whole run."""
    try:
        model.check_domains(x)
    except InputError:
        raise NumericalError("a regressor is undefined") from None


def _series(simulator: Simulator, mirrored: bool, rng: np.random.Generator) -> Array:
    return simulator.series(rng, mirrored=mirrored).y
