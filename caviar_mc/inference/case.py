"""One series under test, with its fits, its forecasts and its bootstrap draws.

A replication, a real series and a bootstrap draw are all a `Case`. It is the only cache: whatever
a method asks for is made at its first use, once for all methods.
"""

import copy
import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Self, TypeVar

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.equations.restriction import Restriction
from caviar_mc.errors import NumericalError
from caviar_mc.models.caviar import Caviar, check_domains, forecasts_of
from caviar_mc.models.estimators import Fit
from caviar_mc.models.forecasts import Forecasts, ForecastSample
from caviar_mc.models.formula import Sample
from caviar_mc.models.model import Schedule
from caviar_mc.processes.calibrated import Calibrated
from caviar_mc.processes.process import Aspect, Process, Series
from caviar_mc.runtime.streams import Stream
from caviar_mc.runtime.workers import Workers

Made = TypeVar("Made")
# A number of a bootstrap draw, given a seed for any random numbers of its own.
Measure = Callable[["Case", Stream], float]

# The two forecasters that need no definition: the fitted model, and the DGP itself.
FITTED, TRUTH = "fitted", "truth"

_STRETCH = 10**10 + 19  # more random numbers than any series takes; odd, to avoid patterns
# The children of a model's stream from which each kind of draws comes.
_FIT_DRAWS, _FORECAST_DRAWS, _TRUE_DRAWS = 0, 5, 6
# The days of draws that are kept: 20 to 80 MB with their fits, and about 50 MB of forecasts.
_KEPT_FITTED_DAYS, _KEPT_FORECAST_DAYS = 250_000, 2_000_000


@dataclass(frozen=True, eq=False)
class Case:
    """The first T days are fitted, and the rest held out. What fails raises NumericalError.

    `schedules` and `seeds` are by the forecaster's name; the model under test is called FITTED.
    A real case also forecasts the day after its series, and its bootstraps make every draw.
    """

    series: Series
    tau: float
    T: int
    schedules: Mapping[str, Schedule]
    seeds: Mapping[str, Stream]
    is_real: bool = False
    _made: dict[Hashable, Any] = field(default_factory=dict, repr=False)
    _restricted: dict[Hashable, Any] = field(default_factory=dict, repr=False)

    @classmethod
    def of_forecasts(cls, series: Series, samples: Mapping[str, ForecastSample]) -> Self:
        """Forecasts that were made elsewhere. Each has its own τ."""
        made: dict[Hashable, Any] = {("forecasts", name): one for name, one in samples.items()}
        return cls(series, math.nan, 0, {}, {}, is_real=True, _made=made)

    @property
    def model(self) -> Caviar:
        model = self.schedules[FITTED].model
        assert isinstance(model, Caviar)
        return model

    @property
    def holdout(self) -> int:
        return self.series.y.size - self.T

    @property
    def sample(self) -> Sample:
        """The fitted days, as the solver takes them."""
        return _once(self._made, "sample", self._sample)

    def fit(self, restriction: Restriction | None = None) -> Fit:
        """The model's fit, under the restriction if there is one."""
        return _once(
            self._restricted if restriction else self._made,
            restriction or "fit",
            lambda: self.model.fit(self.sample, restriction, self.seeds[FITTED]),
        )

    @property
    def fit_if_made(self) -> Fit | None:
        return fit if isinstance(fit := self._made.get("fit"), Fit) else None

    def afresh(self) -> Self:
        """The same case for fits under many restrictions, which are then not kept."""
        return replace(self, _restricted={})

    def forecasts(self, name: str, workers: Workers | None = None) -> ForecastSample:
        """The held-out days, with the forecasts of the forecaster of that name."""
        return _once(self._made, ("forecasts", name), partial(self._forecasts, name, workers))

    def distribution(self, name: str, aspect: Aspect) -> Array | None:
        """That forecaster's PIT or s.d. of each held-out day; None if it forecasts only a tail."""

        def make() -> tuple[Array | None]:
            if name in self.schedules:
                schedule, days = self.scheduled(name)
                return (schedule.distribution(aspect, days),)
            is_truth = name == TRUTH and not self.is_real
            return (
                self.series.truth.distribution(aspect, self.series.y[self.T :])
                if is_truth
                else None,
            )

        return _once(self._made, (aspect, name), make)[0]

    def at(self, tau: float) -> Self:
        """The same series and models at another level."""
        if tau == self.tau:
            return self
        return _once(
            self._made, ("at", tau), lambda: replace(self, tau=tau, _made={}, _restricted={})
        )

    def draws(self, forecasts: str | None = None) -> "Draws":
        """Cases of which a model is true: like the fitted days, or like those `forecasts`."""
        make = (
            partial(Draws.of_forecasts, self, forecasts)
            if forecasts
            else partial(Draws.of_fit, self)
        )
        return _once(self._made, ("draws", forecasts), make)

    def scheduled(self, name: str) -> tuple[Schedule, Series]:
        """A forecaster's schedule, and the days that it sees: its first window, and all after."""
        schedule, series = self.schedules[name], self.series
        if schedule.model.sees_burn_in:
            return replace(schedule, window=series.whole.y.size - self.holdout), series.whole
        return schedule, series.between(self.T - schedule.window, series.y.size)

    def _sample(self) -> Sample:
        if self.series.x:
            check_domains(self.model.formula, self.series.x)
        return self.model.sample(self.series.between(0, self.T), self.tau)

    def _forecasts(self, name: str, workers: Workers | None) -> ForecastSample:
        series, tau, T = self.series, self.tau, self.T
        if name == TRUTH:
            quantiles, shortfalls = series.true_quantiles(tau), series.true_shortfalls(tau)
            made = Forecasts(quantiles[T:], None if shortfalls is None else shortfalls[T:])
        elif name == FITTED:
            made = forecasts_of(self.fit(), series.y, series.x)
        else:
            schedule, days = self.scheduled(name)
            if not self.is_real:  # which spares a fit for the day after the series
                days = days.between(0, days.y.size - 1)
            made = schedule.forecast(days, tau, self.seeds[name], workers, name)
        return made.beside(series.y[T:], tau)


def _once(made: dict[Hashable, Any], key: Hashable, make: Callable[[], Made]) -> Made:
    """A failure is kept too, as a copy: its traceback would keep the case alive in a cycle."""
    if (found := made.get(key)) is None:
        try:
            found = made[key] = make()
        except NumericalError as error:
            made[key] = copy.copy(error)
            raise
    if isinstance(found, NumericalError):
        raise copy.copy(found)
    return found


@dataclass(frozen=True, eq=False)
class Draws:
    """A bootstrap's cases: each is `like` the data's, with a series from the null `process`.

    A draw depends only on the `stream` and on its own number. The first `most_kept` are kept, so
    that the next test need not simulate and fit them again.
    """

    like: Case
    process: Process
    stream: Stream
    most_kept: int
    reseeds: bool  # whether each draw's model has random numbers of its own
    _kept: dict[int, tuple[Case, Stream]] = field(default_factory=dict, repr=False)
    _values: dict[tuple[Measure, int], Array] = field(default_factory=dict, repr=False)

    @classmethod
    def of_fit(cls, case: Case) -> Self:
        """Series from the process that is calibrated to the fitted days, fitted as the data were.

        They end where "the next day" begins: after a real series, and else after the fitted days.
        """
        fitted, seed = case.series.between(0, case.T), case.seeds[FITTED]
        series = case.series if case.is_real else fitted
        like = Case(series, case.tau, case.T, {FITTED: case.schedules[FITTED]}, {FITTED: seed})
        process, kept = case.model.null_process(fitted, case.T, case.tau), _KEPT_FITTED_DAYS
        return cls(like, process, seed.child(_FIT_DRAWS), kept // series.y.size, reseeds=False)

    @classmethod
    def of_forecasts(cls, case: Case, name: str) -> Self:
        """The draws that let a backtest allow for the fitting.

        Fitted forecasts are not the true ones even where their model is right, and a long holdout
        shows it. So each draw is a whole series, which goes through the user's own schedule of
        refits. The process is fitted to all days: the first window shows too little of a tail.
        Forecasts that fit nothing are drawn from their own process, and the true ones from the DGP.
        """
        if name == TRUTH:
            assert case.series.dgp is not None
            process: Process = case.series.dgp
            series, seed = case.series.whole, case.seeds[FITTED].child(_TRUE_DRAWS)
            like = Case(series, case.tau, series.y.size - case.holdout, {}, {})
        else:
            (schedule, series), seed = case.scheduled(name), case.seeds[name]
            like = Case(series, case.tau, schedule.window, {name: schedule}, {})
            with np.errstate(all="ignore"):
                process = schedule.model.null_process(series, schedule.window, case.tau)
        stream = seed.child(_FORECAST_DRAWS)
        return cls(like, process, stream, _KEPT_FORECAST_DAYS // series.y.size, reseeds=True)

    def draw(self, number: int) -> tuple[Case, Stream]:
        """A draw, and a seed for its statistics. Draws take consecutive stretches of one stream."""
        if number in self._kept:
            return self._kept[number]
        like, (bits, start) = self.like, self._bits
        bits.state = start
        seed = Stream(int(bits.advance(number * _STRETCH).random_raw()))
        series = self.process.draw(np.random.Generator(bits), like.series.y.size, like.series.x)
        seeds = dict.fromkeys(like.schedules, seed) if self.reseeds else like.seeds
        draw = Case(series, like.tau, like.T, like.schedules, seeds), seed
        if number < self.most_kept:
            self._kept[number] = draw
        return draw

    def values(self, measure: Measure, count: int) -> Iterator[float]:
        """The measure of the first `count` draws, one by one; NaN where it failed."""
        if (prepared := self._values.get((measure, count))) is not None:
            return iter(prepared.tolist())
        return (_or_nan(measure, *self.draw(number)) for number in range(count))

    def table(
        self,
        measures: Sequence[Measure],
        count: int,
        workers: Workers | None = None,
        label: str = "",
    ) -> Array:
        """Each measure of each draw, shape (measures, count), which `values` then gives too.

        Each series is simulated once, and its fits serve all the measures.
        """
        if lacking := [one for one in dict.fromkeys(measures) if (one, count) not in self._values]:
            if workers is None:
                rows = self._measured(lacking, range(count))
            else:
                rows = np.empty((count, len(lacking)))
                light = replace(self, most_kept=0, _kept={}, _values={})
                perform = partial(light._measured, lacking)
                for numbers, some in workers.share(perform, range(count), label, "draws"):
                    rows[numbers] = some
            self._values.update(zip([(one, count) for one in lacking], rows.T, strict=True))
        return np.array([self._values[one, count] for one in measures])

    def true_null(self, null: Restriction) -> Restriction:
        """R β = R β*, where β* is true of the process."""
        return null.through(self.calibrated.params(self.like.tau))

    @property
    def calibrated(self) -> Calibrated:
        """The process of a fit's draws, which has true coefficients."""
        assert isinstance(self.process, Calibrated)
        return self.process

    @cached_property
    def _bits(self) -> tuple[np.random.PCG64, Any]:
        """The stream and its first state. To rewind is quicker than to seed again for each draw."""
        bits = np.random.PCG64(self.stream.sequence())
        return bits, bits.state

    def _measured(self, measures: Sequence[Measure], numbers: Iterable[int]) -> Array:
        with np.errstate(all="ignore"):
            draws = map(self.draw, numbers)
            return np.array([[_or_nan(one, *draw) for one in measures] for draw in draws])


def _or_nan(measure: Measure, draw: Case, seed: Stream) -> float:
    try:
        value = measure(draw, seed)
    except NumericalError:
        return math.nan
    return value if math.isfinite(value) else math.nan
