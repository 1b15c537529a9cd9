"""`backtest`: the backtests of anyone's forecasts."""

import json
import warnings
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from caviar_mc.api.inputs import as_level, as_series, price_warnings
from caviar_mc.arrays import Array
from caviar_mc.data.index import dates_of, times_of
from caviar_mc.data.record import GivenForecast, Record
from caviar_mc.data.request import Conventions, Reading, Wanted
from caviar_mc.errors import InputError
from caviar_mc.inference.battery import Backtest, Battery
from caviar_mc.inference.case import Case
from caviar_mc.inference.evaluation import Evaluation, evaluate
from caviar_mc.inference.registry import Plugins, Registry
from caviar_mc.processes.process import Series
from caviar_mc.reports.series_summary import forecast_page, forecast_summary, plot_forecasts
from caviar_mc.runtime import files
from caviar_mc.runtime.streams import Stream

# `forecast`'s default, so that a plug-in that draws gives the same p-value in both.
_SEED = Stream(2021)


def backtest(
    y: ArrayLike,
    quantiles: ArrayLike,
    tau: float,
    shortfalls: ArrayLike | None = None,
    *,
    plugins: Plugins = None,
) -> Backtest:
    """Backtest forecasts of the `tau`-quantile of the returns `y`, each made before its day.

    Signs of look-ahead, of other units and of overlapping returns give a `UserWarning`.

    y: returns, oldest first, in which a loss is negative. If its index has dates, the result has
        `first_date`, `last_date` and `hit_dates`.
    quantiles: signed as returns are, so negative in the lower tail, and each labelled with the day
        that it is for. A pandas Series is matched to a Series `y` by its index; anything else must
        have a value for each return. Days before the first forecast or return, or after the last,
        may be NaN. The result counts the days that were left out as `dropped`.
    tau: the level, such as 0.01 for a 99% VaR. Above 0.5, the upper tail is tested.
    shortfalls: given as the quantiles are. A day without one is left out of the shortfall's test
        and of the FZ0 loss only.
    plugins: files or decorated functions, whose backtests are run beside ours.

    >>> import caviar_mc as cm
    >>> y = [0.3, -2.1, 0.8, -0.4, 1.2, -1.9, 0.1, 0.6]
    >>> quantiles = [-1.6, -1.6, -1.8, -1.7, -1.7, -1.7, -1.9, -1.8]
    >>> result = cm.backtest(y, quantiles, 0.05)
    >>> result.n_obs, result.hits, round(result.exact_p_values["kupiec"], 3)
    (8, 2, 0.057)
    """
    tau = as_level(tau)
    dates, returns = dates_of(y), as_series(y, gaps=True)
    forecasts, is_given = _matched(quantiles, "quantiles", y, returns.size)
    means = None if shortfalls is None else _matched(shortfalls, "shortfalls", y, returns.size)[0]
    if dates is None and not _has_index(y):
        dates = dates_of(quantiles, "quantiles")
    found = _gap_warnings(returns, forecasts, is_given)
    found += price_warnings(returns[~np.isnan(returns)])
    record = Record(
        returns, {"quantiles": GivenForecast(forecasts, means, tau)}, dates, warnings=found
    )
    evaluation = evaluate_record(record.complete(), plugins)
    for warning in evaluation.warnings:
        warnings.warn(warning, stacklevel=2)
    return evaluation.backtests["quantiles"]


def backtest_file(
    reading: Reading,
    wanted: list[Wanted],
    conventions: Conventions,
    plugins: Plugins,
    tell: Callable[[str], None],
    as_json: bool,
    plot: Path | None,
    report: Path | None,
) -> None:
    """What `caviar-mc backtest` does. It will `tell` what it read before it tests that."""
    from caviar_mc.data.forecast_reader import read_forecasts  # which `backtest` does not need

    record, data = read_forecasts(reading, wanted, conventions)
    tell("\n".join(record.source))
    evaluation = evaluate_record(record, plugins)
    if as_json:
        content = evaluation.to_dict()
        if len(evaluation.backtests) == 1:
            (only,) = evaluation.backtests.values()
            content = asdict(only) | {key: content[key] for key in ("tau", "warnings")}
        print(json.dumps(content | {"data": data}, indent=2))
    else:
        print(forecast_summary(evaluation), end="")
    if plot:
        plot_forecasts(evaluation, plot)
    if report:
        files.write(report, forecast_page(evaluation))


def evaluate_record(record: Record, plugins: Plugins) -> Evaluation:
    battery = Battery.of(Registry.load(plugins), _SEED)
    samples, found = record.samples()
    source, doubts = tuple(record.source), tuple(record.warnings)
    case = Case.of_forecasts(
        Series(record.y, dates=record.dates, source=source, doubts=doubts), samples
    )
    descriptions = {name: one.description for name, one in record.forecasts.items()}
    return evaluate(case, descriptions, battery, found, dropped=record.dropped)


def _has_index(given: object) -> bool:
    return hasattr(getattr(given, "index", None), "equals")


def _matched(given: Any, name: str, y: Any, days: int) -> tuple[Array, NDArray[np.bool_]]:
    """A value or NaN for each of the `days` of `y`, and which of those days `given` lists."""
    dates_of(given, name)  # refuses dates that are out of order
    values = as_series(given, name, gaps=True)
    if not (_has_index(given) and _has_index(y)) or given.index.equals(y.index):
        if values.size != days:
            raise InputError(
                f"{name} has {values.size} values, but y has {days}; give one for each, or give "
                "both as pandas Series, which are matched by their index"
            )
        return values, np.ones(days, dtype=bool)
    theirs, ours = _labels(given, name, y)
    if not (theirs.is_unique and ours.is_unique):
        raise InputError(
            f"{name} and y have different indexes, and labels that repeat; align them first"
        )
    places = theirs.get_indexer(ours)
    if (places < 0).all():
        raise InputError(f"{name} and y have different indexes, with no label in common")
    return np.where(places < 0, np.nan, values[places]), places >= 0


def _labels(given: Any, name: str, y: Any) -> tuple[Any, Any]:
    """The two indexes, with dates in one form however they were written."""
    import pandas  # which the caller has loaded

    if all(one.index.equals(pandas.RangeIndex(len(one))) for one in (given, y)):
        # Both count from 0, but the shorter one usually belongs to the end of the longer.
        raise InputError(
            f"{name} has {len(given)} values and y has {len(y)}, and their indexes only count "
            f"rows; give both their dates, or give {name} the labels of its days in y"
        )
    (theirs, their_utc), (ours, our_utc) = times_of(given, name), times_of(y)
    if theirs is None or ours is None or min(given.index.nlevels, y.index.nlevels) > 1:
        return given.index.to_flat_index(), y.index.to_flat_index()
    if their_utc is not None and our_utc is not None:
        theirs, ours = their_utc, our_utc
    return pandas.Index(theirs), pandas.Index(ours)


def _gap_warnings(y: Array, quantiles: Array, is_given: NDArray[np.bool_]) -> list[str]:
    """Count the NaN at either end. One within the series is more likely a fault, and is refused."""
    lacking = is_given & np.isnan(y + quantiles)
    known = np.flatnonzero(is_given & ~lacking)
    if not (known.size and lacking.any()):
        return []
    for name, values in (("y", y), ("quantiles", quantiles)):
        holes = np.flatnonzero(is_given & np.isnan(values))
        if (holes := holes[(holes > known[0]) & (holes < known[-1])]).size:
            raise InputError(
                f"{name} holds {holes.size} NaN within the series, the first at index {holes[0]} "
                "of y; drop those days"
            )
    return [f"{lacking.sum():,} day(s) at the start or the end hold NaN, and were dropped."]
