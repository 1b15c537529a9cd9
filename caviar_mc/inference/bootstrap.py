"""How any statistic becomes a bootstrap test: by its rank among those of simulated samples."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Generic, TypeVar

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.equations.restriction import Restriction
from caviar_mc.errors import NumericalError
from caviar_mc.inference.densities import DensityInputs
from caviar_mc.inference.hypothesis import TestResult
from caviar_mc.models.calibration import calibrate
from caviar_mc.models.estimators import Fit, searched_lags
from caviar_mc.models.forecasts import ForecastDraw
from caviar_mc.models.formula import Sample
from caviar_mc.models.model import Forecaster, Schedule
from caviar_mc.processes.calibrated import Simulated, Simulator
from caviar_mc.runtime.streams import Stream
from caviar_mc.runtime.workers import Workers

SomeDraw = TypeVar("SomeDraw")

_TIE = 1e-9  # statistics whose relative difference is smaller are equal but for rounding
_STRETCH = 10**10 + 19  # more random numbers than any series takes; odd, to avoid patterns


@dataclass(frozen=True)
class BootstrapResult(TestResult):
    """The p-value is a rank among the `draws` made, without the `failed_draws`."""

    draws: int
    failed_draws: int


class Resampler(ABC, Generic[SomeDraw]):
    """Samples simulated under a null. Each depends only on the `seed` and on its own number.

    The first `most_kept` are kept, so that the next test need not simulate and fit them again.
    """

    def __init__(self, seed: Stream, most_kept: int) -> None:
        self._seed, self._most_kept = seed.sequence(), most_kept
        self._kept: dict[int, SomeDraw] = {}

    @abstractmethod
    def _simulate(self, rng: np.random.Generator, seed: int) -> SomeDraw:
        """One draw. `seed` is for any random numbers that its statistics need."""

    def draw(self, number: int) -> SomeDraw:
        """Draws take consecutive stretches of one stream: first the seed, and then the series."""
        if number in self._kept:
            return self._kept[number]
        bits = np.random.PCG64(self._seed).advance(number * _STRETCH)
        seed = int(bits.random_raw())
        draw = self._simulate(np.random.Generator(bits), seed)
        if number < self._most_kept:
            self._kept[number] = draw
        return draw

    def measure(
        self, measures: Sequence[Callable[[SomeDraw], float]], numbers: Iterable[int]
    ) -> Array:
        """Each measure of each draw, shape (numbers, measures); NaN where it failed."""
        with np.errstate(all="ignore"):
            draws = map(self.draw, numbers)
            return np.array([[_or_nan(measure, draw) for measure in measures] for draw in draws])

    def shared(
        self,
        measures: Sequence[Callable[[SomeDraw], float]],
        draws: int,
        workers: Workers,
        label: str,
    ) -> Array:
        """Shape (measures, draws). Each series is simulated once, and its fits are shared."""
        table = np.empty((draws, len(measures)))
        perform = partial(self.measure, measures)
        for numbers, rows in workers.share(perform, range(draws), label, "draws"):
            table[numbers] = rows
        return table.T

    def test(
        self,
        measure: Callable[[SomeDraw], float],
        statistic: float,
        df: int,
        draws: int,
        stop_at: int | None = None,
    ) -> BootstrapResult:
        """`rank_test` of the data's `statistic`. Drawing ends once `stop_at` have reached it."""
        values, larger = [], 0
        with np.errstate(all="ignore"):
            for number in range(draws):
                values.append(_or_nan(measure, self.draw(number)))
                larger += _reaches(values[-1], statistic)
                if larger == stop_at:
                    break
        return rank_test(statistic, df, np.array(values), stop_at)


def _or_nan(measure: Callable[[SomeDraw], float], draw: SomeDraw) -> float:
    try:
        value = measure(draw)
    except NumericalError:
        return math.nan
    return value if math.isfinite(value) else math.nan


def _reaches(value: float, statistic: float) -> bool:
    """A tie counts against rejecting, so the least possible statistic has the p-value 1."""
    return value >= statistic - _TIE * abs(statistic)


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


# The fit of one sample under a restriction, or under none.
Fitter = Callable[[Restriction | None], Fit]
Statistic = Callable[[Fitter, Restriction, DensityInputs], float]

_KEPT_OBSERVATIONS = 250_000  # 20 to 80 MB, with their fits


class Draw:
    """One simulated series in place of the data of `fit`. It is fitted only as far as is asked."""

    def __init__(self, fit: Fit, series: Simulated, context: DensityInputs) -> None:
        self.series, self.context, self._like, data = series, context, fit, fit.sample
        self._sample = Sample.of(series.y[: data.y.size], data.tau, data.init, data.x)
        self._fits: dict[Restriction | None, Fit] = {}

    def fit_under(self, restriction: Restriction | None) -> Fit:
        if (fit := self._fits.get(restriction)) is None:
            like = self._like
            fit = like.estimator.fit(like.formula, self._sample, restriction, like.seed)
            self._fits[restriction] = fit
        return fit


Measure = Callable[[Draw], float]


@dataclass(frozen=True)
class Recentred:
    """A statistic, for a null that is true of the calibrated process."""

    statistic: Statistic
    null: Restriction

    def __call__(self, draw: Draw) -> float:
        return self.statistic(draw.fit_under, self.null, draw.context)


class Bootstrap(Resampler[Draw]):
    """Draws for a fit, whose seed they use.

    `y` and `x` may go on past the fitted sample; the forecast is for the day after they end.
    With `keeps_draws`, the first draws and their fits serve the next test too.
    """

    def __init__(
        self, fit: Fit, y: Array, x: Mapping[str, Array], *, keeps_draws: bool = False
    ) -> None:
        # A child of the fit's stream, from which `multistart` and simulated ARB may draw.
        seed = Stream.of(fit.seed).child(0)
        super().__init__(seed, _KEPT_OBSERVATIONS // y.size if keeps_draws else 0)
        self.fit, self.y, self.x = fit, y, x
        self.process = calibrate(fit.formula, fit.sample, searched_lags(fit.estimator))
        self._simulator = Simulator(self.process, y.size, x)

    def recentred(self, statistic: Statistic, null: Restriction) -> Recentred:
        """The statistic of R β = R β*."""
        return Recentred(statistic, self.true_null(null))

    def true_null(self, null: Restriction) -> Restriction:
        """R β = R β*, where β* is true of the calibrated process."""
        values = null.R @ self.process.params(self.fit.sample.tau)
        return Restriction(null.rows, tuple(values.tolist()))

    def _simulate(self, rng: np.random.Generator, seed: int) -> Draw:
        series = self._simulator.series(rng, mirrored=self.fit.sample.tau > 0.5)
        return Draw(self.fit, series, DensityInputs(seed))


@lru_cache(maxsize=1)
def shared_bootstrap(fit: Fit) -> Bootstrap:
    """The methods of one replication share its process and its draws."""
    return Bootstrap(fit, fit.sample.y, fit.sample.x, keeps_draws=True)


_KEPT_DAYS = 2_000_000  # about 50 MB of returns and forecasts
_BOOTSTRAP_STREAM = 5


class ForecastBootstrap(Resampler[ForecastDraw]):
    """With `keeps_draws`, the first draws serve the next test too."""

    def __init__(
        self, forecaster: Forecaster, schedule: Schedule, *, keeps_draws: bool = False
    ) -> None:
        most_kept = _KEPT_DAYS // schedule.y.size if keeps_draws else 0
        super().__init__(schedule.seed.child(_BOOTSTRAP_STREAM), most_kept)
        self._forecaster, self._schedule = forecaster, schedule
        with np.errstate(all="ignore"):
            self._series = forecaster.null_process(schedule)

    def _simulate(self, rng: np.random.Generator, seed: int) -> ForecastDraw:
        schedule = replace(self._schedule, y=self._series(rng), seed=Stream(seed))
        return ForecastDraw(partial(self._forecaster.backtest_sample, schedule), seed)
