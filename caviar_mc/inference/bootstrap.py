"""Series drawn from the calibrated process, and the rank of a statistic among theirs."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.equations.restriction import Restriction
from caviar_mc.errors import NumericalError
from caviar_mc.estimation.estimators import Fit, ProfileEstimator, Stream
from caviar_mc.inference.calibration import calibrate
from caviar_mc.inference.densities import Context
from caviar_mc.inference.hypothesis import TestResult
from caviar_mc.inference.process import Simulated, Simulator
from caviar_mc.models.base import LAG_BOUND, Sample

# The fit of one sample under a restriction, or under none.
Fitter = Callable[[Restriction | None], Fit]
Statistic = Callable[[Fitter, Restriction, Context], float]

_TIE = 1e-9  # relative


@dataclass(frozen=True)
class BootstrapResult(TestResult):
    """The p-value is a rank among the `draws` made, without the `failed_draws`."""

    draws: int
    failed_draws: int


@dataclass(frozen=True)
class Draw:
    """One simulated series. Its fits are made when asked for, and only once."""

    series: Simulated
    fit_under: Fitter
    context: Context


Measure = Callable[[Draw], float]


@dataclass(frozen=True)
class Recentred:
    """A statistic, for a null that is true of the calibrated process."""

    statistic: Statistic
    null: Restriction

    def __call__(self, draw: Draw) -> float:
        return self.statistic(draw.fit_under, self.null, draw.context)


def searched_lags(fit: Fit) -> tuple[float, float]:
    """The range of the coefficient on f[t-1] that the fit's estimator allows."""
    if isinstance(fit.estimator, ProfileEstimator):
        return fit.estimator.lag_range
    return -LAG_BOUND, LAG_BOUND


class Bootstrap:
    """Draws for a fit. Each depends only on `seed` and its own number.

    `y` and `x` may go on past the fitted sample; the forecast is for the day after they end.
    """

    def __init__(self, fit: Fit, seed: Stream, y: Array, x: Mapping[str, Array]) -> None:
        self.fit, self.y, self.x = fit, y, x
        self.process = calibrate(fit.model, fit.sample, searched_lags(fit))
        self._simulator = Simulator(self.process, y.size, x)
        self._seed = np.random.SeedSequence(seed) if isinstance(seed, int) else seed

    def recentred(self, statistic: Statistic, null: Restriction) -> Recentred:
        """The statistic of R β = R β*."""
        values = null.R @ self.process.params(self.fit.sample.tau)
        return Recentred(statistic, Restriction(null.rows, tuple(values.tolist())))

    def forecast_error(self, draw: Draw) -> float:
        """|f̂ − f| / s on the day after the series ends."""
        series = draw.series
        truth = series.next_location + series.next_scale * self._innovation_at_tau
        forecast = draw.fit_under(None).continued(series.y, self.x)[-1]
        return float(np.abs(forecast - truth) / series.next_scale)

    def measure(self, measures: Sequence[Measure], numbers: Iterable[int]) -> Array:
        """Each measure of each draw, shape (numbers, measures); NaN where it failed."""
        with np.errstate(all="ignore"):
            draws = map(self.draw, numbers)
            return np.array([[_or_nan(measure, draw) for measure in measures] for draw in draws])

    def draw(self, number: int) -> Draw:
        fit, data = self.fit, self.fit.sample
        key = (*self._seed.spawn_key, number)
        rng = np.random.default_rng(np.random.SeedSequence(self._seed.entropy, spawn_key=key))
        series = self._simulator.series(rng, mirrored=data.tau > 0.5)
        sample = Sample.of(series.y[: data.y.size], data.tau, data.init, data.x)

        @cache
        def fit_under(restriction: Restriction | None) -> Fit:
            return fit.estimator.fit(fit.model, sample, restriction, fit.seed)

        density_seed = np.random.SeedSequence(self._seed.entropy, spawn_key=(*key, 0))
        return Draw(series, fit_under, Context(density_seed))

    def until_decided(self, measure: Measure, statistic: float, draws: int) -> Array:
        """The measure of each draw, up to the one that decides every test at 5% or below."""
        values, larger = [], 0
        for number in range(draws):
            values.append(self.measure([measure], [number]).item())
            larger += _reaches(values[-1], statistic)
            if larger == enough_larger(draws):
                break
        return np.array(values)

    @property
    def _innovation_at_tau(self) -> float:
        return float(self.process.innovation(self.fit.sample.tau))


def _or_nan(measure: Measure, draw: Draw) -> float:
    try:
        value = measure(draw)
    except NumericalError:
        return math.nan
    return value if math.isfinite(value) else math.nan


def _reaches(value: float, statistic: float) -> bool:
    """A tie counts against rejecting, so a statistic of 0 has the p-value 1."""
    return value >= statistic * (1 - _TIE)


def enough_larger(draws: int) -> int:
    """h. With so many larger statistics, all the draws would give a p-value above 0.05."""
    return max(2, math.ceil((draws + 1) / 20))


def valid_draws(values: Array) -> Array:
    """Those that did not fail. The data's statistic, too, is seen only where it does not."""
    valid = values[~np.isnan(values)]
    if 2 * valid.size < values.size:
        raise NumericalError("most bootstrap draws failed")
    return valid


def rank_test(
    statistic: float, df: int, values: Array, stop_at: int | None = None
) -> BootstrapResult:
    """p = (1 + larger) / (1 + draws); or h / draws, if they stopped at the h-th larger one.

    The second is Besag & Clifford's (1991).
    """
    valid = valid_draws(values)
    larger = sum(_reaches(value, statistic) for value in valid.tolist())
    p_value = larger / valid.size if larger == stop_at else (1 + larger) / (1 + valid.size)
    return BootstrapResult(statistic, df, p_value, values.size, values.size - valid.size)
