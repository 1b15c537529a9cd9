"""A file of returns and forecasts, or several files, to a `Record` in our conventions."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtrc

from caviar_mc.arrays import Array
from caviar_mc.data.forecast_columns import (
    choose_outcomes,
    find_forecasts,
    headed_as_losses,
    is_ours,
    other_level_in,
    split_by_model,
    stated_levels,
)
from caviar_mc.data.joining import Aligned, Joiner, other_file
from caviar_mc.data.plausibility import BEYOND_CHANCE, leading_zeros
from caviar_mc.data.reader import describe_returns, read_returns, returns_warnings
from caviar_mc.data.recognition import open_rows, recognise_columns
from caviar_mc.data.record import GivenForecast, Record
from caviar_mc.data.request import Align, Conventions, Reading, Units, Wanted
from caviar_mc.data.returns import number_warnings
from caviar_mc.data.rows import Column, DataTable
from caviar_mc.data.words import ANY_PRICE
from caviar_mc.errors import InputError, under
from caviar_mc.models.forecasts import ForecastSample
from caviar_mc.phrases import count, some_of
from caviar_mc.processes.tails import FAR_TAIL, exceedances, tail_probability

_MEASURES = {
    Units.LOG_PERCENT: "100 × log differences",
    Units.LOG: "log differences",
    Units.SIMPLE_PERCENT: "percent changes",
    Units.SIMPLE: "relative changes",
    Units.MONEY: "differences",
}
# An outcome of up to so many typical forecasts is no typing error, in whatever units it is. The
# crash of October 1987 was about 10 times a 99% VaR.
_ORDINARY_MULTIPLE = 20
_ALIKE = 3  # forecasts of one series, at the usual levels, differ by less than this factor


@dataclass(frozen=True)
class _Read:
    """A table's record on all its days, with how its series was read."""

    record: Record
    joiner: Joiner
    without_outcome: int  # the days that had a forecast alone, and are among those dropped


def read_forecasts(
    reading: Reading, wanted: Sequence[Wanted], given: Conventions
) -> tuple[Record, dict[str, object]]:
    """The record of the days that have every forecast, and the `data` of the command's JSON."""
    table = open_rows(reading)
    models = split_by_model(table)
    if models and not any(other_file(table, one.source) for one in wanted):
        read = _side_by_side({n: _read(t, reading, wanted, given) for n, t in models.items()})
    else:
        read = _read(table, reading, wanted, given)
    record, returns = read.record.complete(), read.joiner.returns
    first, last = (None, None) if record.dates is None else map(str, record.dates[[0, -1]])
    causes = [
        f"{count(number, noun)} without {lacking}"
        for number, noun, lacking in (
            (record.dropped - read.without_outcome, "return", "a forecast"),
            (read.without_outcome, "forecast", "a return"),
        )
        if number
    ]
    dropped = "no returns"
    if causes:
        dropped = f"{' and '.join(causes)}, leaving {record.y.size:,}"
        dropped += f" from {first} to {last}" if first else ""
    data: dict[str, object] = {
        "column": read.joiner.main.column.name,
        "kind": returns.kind,
        "skipped": len(read.joiner.timeline.skipped),
        "first_date": first,
        "last_date": last,
        "dropped": record.dropped,
        "losses": record.conventions.losses,
        "align": record.conventions.align,
        "units": record.conventions.units,
    }
    return replace(record, source=(*record.source, f"Dropped: {dropped}")), data


def _read(
    table: DataTable, reading: Reading, wanted: Sequence[Wanted], given: Conventions
) -> _Read:
    table = recognise_columns(table, reading)
    flags = [(one.flag, one.source) for one in wanted]
    flags += [("--shortfall", one.shortfall) for one in wanted if one.shortfall]
    columns = {source: _column_of(table, flag, source) for flag, source in flags}
    named = [column for column in columns.values() if column]
    outcomes, why = choose_outcomes(table, reading, named, losses=given.losses)

    if given.losses and reading.kind == "prices":
        raise InputError("give --prices or --losses, not both")
    has_var = any(one.flag == "--var" for one in wanted)
    losses = given.losses or (headed_as_losses(outcomes) and has_var and reading.kind is None)
    if is_ours(table):
        reading = replace(reading, repeated=reading.repeated or "keep")
    if losses or (is_ours(table) and outcomes.name == "return"):
        reading = replace(reading, kind=reading.kind or "returns")
    joiner = replace(read_returns(table, outcomes, reading), lagged=given.align == Align.ORIGIN)
    aligned = {source: _join(joiner, flag, source, columns[source]) for flag, source in flags}

    y, by_units, units = joiner.returns.values, {}, None
    if joiner.returns.kind == "prices":
        by_units = _changes(joiner.main.read(joiner.timeline.rows))
        y = by_units[units := given.units or Units.LOG_PERCENT]
    y = -y if losses else y
    conventions = Conventions(losses, given.align, units)

    forecasts, warnings = {}, []
    for name, one in zip(_names(wanted, aligned), wanted, strict=True):
        forecast = _signed(one, aligned, losses)
        if is_ours(table):
            marks = joiner.column(table.columns[-1]).values
            hits = ForecastSample(y, forecast.quantiles, None, forecast.tau).hits
            forecast = replace(forecast, is_side_known=np.array_equal(hits, marks))
        elif zeros := _placeholders(y, forecast):
            forecast.quantiles[zeros] = np.nan
            warnings.append(
                f"{name} starts with {count(len(zeros), 'zero')}, up to "
                f"{joiner.returns.when(zeros[-1])}; they were taken as no forecast, and dropped."
            )
        forecasts[name] = forecast
    if blank := _days_without_outcome(joiner, [aligned[one.source] for one in wanted]):
        warnings.append(
            f"{outcomes.name!r} has no value on {count(len(blank), 'day')} with a forecast "
            f"({some_of(blank)}); these were dropped, and any exceedance on them is not counted."
        )
    size = _typical_size(forecasts)
    warnings = [
        *returns_warnings(joiner, 0 if units else _ORDINARY_MULTIPLE * size),
        *_price_warnings(joiner, size),
        *(warning for series in aligned.values() for warning in series.warnings),
        *_convention_warnings(outcomes, wanted, aligned, given, conventions),
        *_level_warnings(wanted, aligned),
        *warnings,
    ]
    lines = [
        *describe_returns(joiner, why, _describe_values(joiner, given, conventions)),
        *(f"{flag}: {aligned[source].description}" for flag, source in dict.fromkeys(flags)),
    ]
    record = Record(y, forecasts, joiner.returns.dates, conventions, by_units, warnings, lines)
    return _Read(replace(record, dropped=len(blank)), joiner, len(blank))


def _column_of(table: DataTable, flag: str, source: str) -> Column | None:
    """The column that `source` names, or None for another file."""
    with under(flag):
        if other_file(table, source):
            return None
    return find_forecasts(table, source, f"{flag} NAME or NUMBER")


def _join(joiner: Joiner, flag: str, source: str, column: Column | None) -> Aligned:
    table = joiner.main.table
    with under(flag):
        if file := other_file(table, source):
            return joiner.file(*file, flag=f"{flag} ", name=flag[2:], find=find_forecasts)
        assert column is not None
        aligned = joiner.column(column)
    return replace(aligned, warnings=number_warnings(table, source, column) + aligned.warnings)


def _changes(prices: Array) -> dict[Units, Array]:
    """The returns of `prices` in each of the units."""
    log, money = np.diff(np.log(prices)), np.diff(prices)
    simple = money / prices[:-1]
    return {
        Units.LOG_PERCENT: 100 * log,
        Units.LOG: log,
        Units.SIMPLE_PERCENT: 100 * simple,
        Units.SIMPLE: simple,
        Units.MONEY: money,
    }


def _names(wanted: Sequence[Wanted], aligned: Mapping[str, Aligned]) -> list[str]:
    """Each forecast's header or, where that is shared, as much more as tells them apart."""
    names = [aligned[one.source].column for one in wanted]
    longer = (
        [one.source for one in wanted],
        [f"{one.source} at {one.tau:g}" for one in wanted],
        [f"{one.source} ({place})" for place, one in enumerate(wanted, start=1)],
    )
    for others in longer:
        uses = Counter(names)
        names = [name if uses[name] == 1 else b for name, b in zip(names, others, strict=True)]
    return names


def _signed(one: Wanted, aligned: Mapping[str, Aligned], losses: bool) -> GivenForecast:
    """A forecast with the sign of the returns. The 0.99-quantile of losses is a VaR at τ = 0.01."""
    tau, is_var = one.tau, one.flag == "--var"
    if losses and tau > 0.5:
        tau, is_var = tail_probability(tau), True
    if is_var and tau > 0.5:
        # A long and a short position's VaR are both positive, so the data cannot tell them apart.
        raise InputError(
            f"a {100 * tau:g}% VaR is exceeded on {100 * (1 - tau):g}% of days: give --tau "
            f"{1 - tau:g}. For the upper tail, a short position's risk, give --quantile in place "
            "of --var"
        )
    sign, quantiles = -1 if is_var else 1, aligned[one.source]
    description = f"{'VaR' if is_var else 'quantiles'} from the column {quantiles.column}"
    shortfalls = None
    if one.shortfall:
        shortfalls = sign * aligned[one.shortfall].values
        description += f", and shortfalls from {aligned[one.shortfall].column}"
    return GivenForecast(sign * quantiles.values, shortfalls, tau, is_var, description)


def _placeholders(y: Array, forecast: GivenForecast) -> list[int]:
    """The days of leading zeros that stand for no forecast, as a spreadsheet leaves them.

    A quantile can really be 0, as on stale prices, but it is then not exceeded far too often.
    """
    days = np.flatnonzero(~np.isnan(forecast.quantiles))
    zeros, p = days[: leading_zeros(forecast.quantiles[days])], tail_probability(forecast.tau)
    hits = exceedances(y[zeros], forecast.quantiles[zeros], forecast.tau).sum()
    is_certain = p <= FAR_TAIL and hits and bdtrc(hits - 1, zeros.size, p) < BEYOND_CHANCE
    return zeros.tolist() if is_certain else []


def _typical_size(forecasts: Mapping[str, GivenForecast]) -> float:
    sizes = np.abs(np.concatenate([one.quantiles for one in forecasts.values()]))
    sizes = sizes[sizes > 0]
    return float(np.median(sizes)) if sizes.size else 0


def _price_warnings(joiner: Joiner, size: float) -> Iterator[str]:
    """Warn of a column that was taken for prices by its values, and has the forecasts' `size`."""
    column, reading = joiner.main.column, joiner.main.reading
    is_said = reading.column or reading.kind or column.is_called(ANY_PRICE)
    if joiner.returns.kind == "prices" and not is_said:
        price = np.median(joiner.main.read(joiner.timeline.rows))
        if size / _ALIKE < price < size * _ALIKE:
            yield (
                f"{column.name!r} was read as prices, but is about as large as the forecasts. If "
                "it is another forecast, give the file of returns first and the forecasts as "
                "FILE:COLUMN; if not, give --prices."
            )


def _convention_warnings(
    outcomes: Column,
    wanted: Sequence[Wanted],
    aligned: Mapping[str, Aligned],
    given: Conventions,
    used: Conventions,
) -> Iterator[str]:
    """Where the headers and the flags disagree."""
    if headed_as_losses(outcomes) and not used.losses and any(one.tau < 0.5 for one in wanted):
        yield (
            f"{outcomes.name!r} is headed as losses, but was tested as returns, whose negative "
            "values are bad. If a positive value is bad, give --losses."
        )
    if given.units and not used.units:
        yield (
            f"--units is for forecasts beside prices, and had no effect: {outcomes.name!r} and the "
            "forecasts were taken to be in the same units."
        )
    for one in wanted:
        header = aligned[one.source].column
        if level := other_level_in(header, tail_probability(one.tau)):
            yield (
                f"The header {header!r} suggests a tail of {level:g}, but it was tested with --tau "
                f"{one.tau:g}."
            )


def _level_warnings(wanted: Sequence[Wanted], aligned: Mapping[str, Aligned]) -> Iterator[str]:
    """Where a column gives the level of its rows, and no forecast in them was tested at it."""
    for one in wanted:
        table = aligned[one.source].table
        beside = [other for other in wanted if aligned[other.source].table is table]
        read = {series.column for series in aligned.values()}
        tested = [tail_probability(other.tau) for other in beside]
        for column, cell, level in stated_levels(table):
            if column.name not in read and not np.isclose(level, tested).any():
                yield (
                    f"The column {column.name!r} gives the level {cell}, but "
                    f"{aligned[one.source].column!r} was tested with --tau {one.tau:g}."
                )


def _days_without_outcome(joiner: Joiner, forecasts: Sequence[Aligned]) -> list[str]:
    """The dates, or the lines, of the rows that have a forecast and no price or return.

    One such row at an end is usual: the first day has no return, and tomorrow has none yet.
    """
    timeline = joiner.timeline
    lines = {line for series in forecasts for line in series.unpaired}
    filled = [row.line for row in timeline.rows]
    first, last = min(filled), max(filled)
    for beyond in (
        {line for line in lines if line < first},
        {line for line in lines if line > last},
    ):
        lines -= beyond if len(beyond) == 1 else set()
    places = [place for place, row in enumerate(timeline.skipped) if row.line in lines]
    if timeline.skipped_dates is None:
        return [f"line {timeline.skipped[place].line}" for place in places]
    return list(map(str, np.sort(timeline.skipped_dates[places])))


def _describe_values(joiner: Joiner, given: Conventions, used: Conventions) -> str | None:
    if used.losses:
        basis = (
            "from --losses" if given.losses else "inferred from the header; --returns overrides it"
        )
        return f"losses ({basis}), negated to give returns"
    if used.units is None:
        return "returns, used as they are" if is_ours(joiner.main.table) else None
    basis = "from --prices" if joiner.main.reading.kind else "inferred"
    choice = "from --units" if given.units else "--units chooses others"
    returns = count(joiner.returns.values.size, "return")
    return f"prices ({basis}), giving {returns} ({_MEASURES[used.units]}; {choice})"


def _side_by_side(models: Mapping[str, _Read]) -> _Read:
    """The forecasts of a file that lists one model after another, on the days that all have."""
    times = [_times(read.joiner) for read in models.values()]
    days = [np.arange(own.size) for own in times]
    if not all(np.array_equal(times[0], own) for own in times):
        if any(own.dtype.kind != "M" or (own[1:] <= own[:-1]).any() for own in times):
            raise _unlike(models, "days")
        shared = reduce(np.intersect1d, times)
        days = [np.searchsorted(own, shared) for own in times]
    records = [read.record.on(kept) for read, kept in zip(models.values(), days, strict=True)]
    first = records[0]
    if not first.y.size:
        raise _unlike(models, "days")
    if not all(np.allclose(record.y, first.y, rtol=1e-6, atol=0) for record in records):
        raise _unlike(models, "returns")
    forecasts = {
        model if len(record.forecasts) == 1 else f"{model} {name}": replace(
            forecast, description=f"{forecast.description}, in the rows of {model}"
        )
        for model, record in zip(models, records, strict=True)
        for name, forecast in record.forecasts.items()
    }
    warnings = [warning for record in records for warning in record.warnings]
    if (longest := max(own.size for own in times)) > first.y.size:
        warnings.append(
            f"The models have up to {longest:,} days; all were tested on the {first.y.size:,} that "
            "they share."
        )
    line = f"Models: {len(models)}, each in rows of its own; --where chooses one"
    record = replace(first, forecasts=forecasts, warnings=warnings, source=(*first.source, line))
    return replace(next(iter(models.values())), record=record)


def _times(joiner: Joiner) -> NDArray[Any]:
    """The times of the returns: in UTC, in local time, or as their places."""
    known = (times for times in (joiner.utc, joiner.returns.dates) if times is not None)
    return next(known, np.arange(joiner.returns.values.size))


def _unlike(models: Mapping[str, _Read], what: str) -> InputError:
    return InputError(
        f"the file's {len(models)} models do not have the same {what}; choose one with --where "
        f"COLUMN=VALUE, where the value is one such as {next(iter(models))!r}"
    )
