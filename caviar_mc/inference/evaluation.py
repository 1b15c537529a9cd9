"""All that `forecast` and `backtest` report: forecasts against the returns, and each other."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from itertools import combinations, product
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from caviar_mc.errors import option
from caviar_mc.inference.backtests import NEWEY_WEST_LAGS, DieboldMariano
from caviar_mc.inference.battery import Backtest, Battery
from caviar_mc.inference.case import TRUTH, Case
from caviar_mc.inference.method import Method
from caviar_mc.models.forecasts import ForecastSample, Loss
from caviar_mc.models.model import Schedule
from caviar_mc.processes.tails import FAR_TAIL, Hits, tail_probability, wrong_sign

# With fewer expected exceedances, configs/backtesting/comparison_sizes.yaml finds up to thrice the
# nominal size.
_ENOUGH_TO_COMPARE = 50


@dataclass(frozen=True)
class Comparison:
    """A Diebold–Mariano test, whose statistic is negative where `first` has the lower `loss`.

    For a backtest of the user's, `loss` is its name.
    """

    first: str
    second: str
    loss: str
    statistic: float | None
    p_value: float | None


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The mappings are by the forecaster's name. `draws` are those of a bootstrap."""

    case: Case
    backtests: Mapping[str, Backtest]
    descriptions: Mapping[str, str]
    comparisons: Sequence[Comparison]
    warnings: Sequence[str]
    draws: int | None = None

    @property
    def samples(self) -> dict[str, ForecastSample]:
        return {name: self.case.forecasts(name) for name in self.backtests}

    @property
    def days(self) -> NDArray[Any]:
        """The dates of the returns that were forecast, or their numbers."""
        return self.case.series.days[self.case.T :]

    @property
    def levels(self) -> list[float]:
        """Each τ, once."""
        return list(dict.fromkeys(sample.tau for sample in self.samples.values()))

    @property
    def schedule(self) -> Schedule | None:
        """The first model's, whose days all share. None for forecasts that were made elsewhere."""
        return next(iter(self.case.schedules.values()), None)

    @property
    def can_bootstrap(self) -> bool:
        models = [one.model for one in self.case.schedules.values()]
        return any(model.is_fitted and not model.why_no_null_process for model in models)

    def lag_range(self, name: str) -> tuple[float, float] | None:
        return self.case.schedules[name].model.lag_range if self.schedule else None

    def to_dict(self) -> dict[str, Any]:
        """The evaluation in JSON's types. What cannot be computed is None."""
        settings = ("window", "refit", "expanding") if self.schedule else ()
        return {
            "tau": self.levels[0] if len(self.levels) == 1 else None,
            **{name: getattr(self.schedule, name) for name in settings},
            "n_obs": self.days.size,
            "forecast_after": self.case.series.last_date if self.schedule else None,
            "bootstrap": self.draws and {"draws": self.draws},
            "models": {name: self._as_dict(name, one) for name, one in self.samples.items()},
            "comparisons": [asdict(pair) for pair in self.comparisons],
            "newey_west_lags": NEWEY_WEST_LAGS,
            "warnings": list(self.warnings),
        }

    def _as_dict(self, name: str, sample: ForecastSample) -> dict[str, Any]:
        made, lag_range = sample.made, self.lag_range(name)
        return asdict(self.backtests[name]) | {
            "tau": sample.tau,
            "forecast": made and made.next_quantile,
            "shortfall": made and finite_or_none(made.next_shortfall),
            "description": self.descriptions[name],
            "lag_range": lag_range and list(lag_range),
            **{key: getattr(made, key, 0) for key in ("fits", "failed_fits", "fits_on_bound")},
            "wrong_sign": int(wrong_sign(sample.quantiles, sample.tau).sum()),
        }


def finite_or_none(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def evaluate(
    case: Case,
    descriptions: Mapping[str, str],
    battery: Battery,
    warnings: Sequence[str],
    draws: Mapping[str, int] | None = None,
    dropped: int = 0,
) -> Evaluation:
    """Backtest and compare the forecasters in `descriptions`. `draws` sizes their bootstraps."""
    backtests, days = {}, case.series.days[case.T :]
    for name in descriptions:
        backtest = replace(battery.backtest(case, name), dropped=dropped)
        if draws and name in draws:
            backtest = battery.with_bootstrap(backtest, case, name, draws[name])
        backtests[name] = _dated(backtest, days, case.forecasts(name).hits)
    samples = {name: case.forecasts(name) for name in descriptions}
    pairs = [(a, b) for a, b in combinations(samples, 2) if samples[a].tau == samples[b].tau]
    tests: list[tuple[str, Method]] = [
        (loss, DieboldMariano(against=TRUTH, loss=loss)) for loss in get_args(Loss)
    ]
    tests += [(method.test, method) for method in battery.comparisons]
    comparisons = []
    for (first, second), (label, method) in product(pairs, tests):
        result = battery.result(case, method.having(forecasts=first, against=second))
        numbers = (result.statistic, result.p_value) if result else (None, None)
        comparisons.append(Comparison(first, second, label, *numbers))
    compared = _comparison_warnings([samples[first] for first, _ in pairs])
    once = dict.fromkeys([*case.series.warnings, *warnings, *battery.warnings, *compared])
    return Evaluation(case, backtests, descriptions, comparisons, list(once))


def _dated(backtest: Backtest, days: NDArray[Any], hits: Hits) -> Backtest:
    if days.dtype.kind != "M":
        return backtest
    is_daily = (days == days.astype("datetime64[D]")).all()
    dates = np.datetime_as_string(days, "D" if is_daily else "s")
    first, last = dates[[0, -1]].tolist()
    return replace(backtest, first_date=first, last_date=last, hit_dates=dates[hits].tolist())


def _comparison_warnings(compared: Sequence[ForecastSample]) -> Iterator[str]:
    expected = min((sample.y.size * sample.p for sample in compared), default=math.inf)
    if expected < _ENOUGH_TO_COMPARE:
        yield (
            f"Only {expected:.3g} exceedances are expected. With fewer than {_ENOUGH_TO_COMPARE}, "
            "the Diebold–Mariano p-values can be much too small."
        )


def model_warnings(case: Case, name: str) -> Iterator[str]:
    """What a user should be told of one of our forecasters on a real series."""
    model, made, tau = case.schedules[name].model, case.forecasts(name).made, case.tau
    assert made is not None
    if made.failed_fits:
        yield f"{made.failed_fits} of {made.fits} fits failed, and kept the last coefficients."
    if tail_probability(tau) <= FAR_TAIL and (wrong := wrong_sign(made.quantiles, tau)).any():
        also = ", the next day's included" if wrong[-1] else ""
        narrower = f" or a narrower {option('lag_range')}" if model.lag_range else ""
        advice = f" A longer {option('window')}{narrower} may help." if made.fits else ""
        yield f"{wrong.sum()} quantile(s) have the wrong sign{also}.{advice}"
    if made.shortfalls is not None and (lacking := wrong_sign(made.shortfalls[:-1], tau).sum()):
        yield f"{lacking} day(s) have no usable shortfall; FZ0 leaves them out."
    yield from model.warnings(case.series, made, tau)
