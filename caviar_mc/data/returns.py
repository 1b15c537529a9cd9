"""A column's values to returns, and warnings that they may not be what the user thinks."""

from dataclasses import dataclass
from itertools import groupby

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from caviar_mc.arrays import Array, Dates, Places
from caviar_mc.data import words
from caviar_mc.data.columns import headed_by_number
from caviar_mc.data.index import LONG_ENOUGH, is_persistent
from caviar_mc.data.request import Kind, Reading
from caviar_mc.data.rows import Column, DataTable, Row
from caviar_mc.data.timeline import Timeline, ValueColumn, too_few_values
from caviar_mc.errors import InputError
from caviar_mc.phrases import count, some_of

_RETURN_AUTOCORRELATION = 0.75  # far above that of any asset's returns
_NEGATIVE_SHARE = 0.2  # more than codes for a missing value would make among prices


@dataclass(frozen=True)
class Returns:
    """Returns, oldest first, each with the row and the date on which it ends."""

    values: Array
    rows: list[Row]
    dates: Dates | None
    kind: Kind  # what the file held

    def when(self, position: int) -> str:
        """A return's date, or else its line in the file."""
        if self.dates is None:
            return f"line {self.rows[position].line}"
        return str(self.dates[position])


def to_returns(series: ValueColumn, timeline: Timeline) -> Returns:
    """100 × log differences of prices, or returns as they are."""
    rows, dates = timeline.rows, timeline.dates
    column, source = series.column, series.table.source
    values = series.read(rows)
    if len(values) < (1 if series.reading.kind == "returns" else 2):
        raise too_few_values(series)
    kind = series.reading.kind or _infer_kind(values, column, series.are_percent(rows))
    if kind is None:
        raise InputError(
            f"{source.place(rows[0])}: it is not clear whether {column.name!r}, from "
            f"{values.min():g} to {values.max():g}, holds prices or returns; "
            "give --prices or --returns"
        )
    if kind == "returns":
        return Returns(values, rows, dates, kind)
    if values.min() <= 0:
        row = rows[int(np.argmax(values <= 0))]
        cell = row.cell(column.index)
        raise InputError(
            f"{source.place(row)}: the price {cell!r} is zero or less, so it has no log return; "
            f"give --missing {cell} if it stands for no value, leave it out with --start or "
            f"--end, or give --returns if {column.name!r} holds returns"
        )
    returns = 100 * np.diff(np.log(values))
    return Returns(returns, rows[1:], None if dates is None else dates[1:], kind)


def _infer_kind(values: Array, column: Column, percent: bool) -> Kind | None:
    """Prices or returns, or None if the header and the values do not decide."""
    if not percent and column.is_called(words.ANY_PRICE):
        return "prices"
    is_long = len(values) >= LONG_ENOUGH
    persists = is_long and is_persistent(values, _RETURN_AUTOCORRELATION)
    negative = np.mean(values < 0)
    if percent or column.mentions(words.RETURN):
        # A total return index, a yield and gross returns are headed so too, but fail this test.
        return "returns" if negative > 0 and not persists else None
    if negative >= _NEGATIVE_SHARE:
        return None if persists else "returns"
    if is_long:
        return "prices" if persists else None
    # A few values are prices if they move by under a tenth and are too large for gross returns.
    is_steady = np.median(np.abs(np.diff(values))) < 0.1 * np.median(values)
    return "prices" if is_steady and values.min() > 2 else None


_MINUTE = 1 / 1440
# The longest step, in days, of each frequency. A daily series skips long weekends.
_FREQUENCIES = {
    "seconds apart": 0.5 * _MINUTE,
    "a minute or two apart": 3 * _MINUTE,
    "several minutes apart": 45 * _MINUTE,
    "hours apart": 0.9,
    "daily": 4.5,
    "weekly": 20,
    "monthly": 60,
    "quarterly": 200,
    "yearly": np.inf,
}
_WINDOW = 11  # steps; a frequency must hold for most of them, so holidays do not count
_LONGEST_CLOSURE = 14  # days; an exchange's holidays are shorter
_GAP_STEPS = 2.5  # a gap is also this many usual steps, so one missing week or month is none
_LARGEST_RETURN = 50  # percent; a two-for-one split gives −69
_LEAST_DEVIATION = 0.05  # daily returns deviate by about 1 in percent, and 0.01 as fractions


def table_warnings(table: DataTable) -> list[str]:
    if not table.below:
        return []
    first = table.below[0]
    return [
        f"Only the first table of {table.source.name} was read; a second table, from line "
        f"{first.line} ({first.show()}), was left out with all that follows it."
    ]


def number_warnings(table: DataTable, given: str, chosen: Column) -> list[str]:
    """Which column was read, where `given` is the header of one and the place of another."""
    if (headed := headed_by_number(table, given)) is None:
        return []
    return [
        f"{given.strip()!r} is the header of column {headed.index + 1} and the number of another; "
        f"column {chosen.index + 1}, headed {chosen.name!r}, was read."
    ]


def column_warnings(column: Column, reading: Reading) -> list[str]:
    if reading.column is None and column.mentions(words.VOLUME):
        return [
            f"{column.name!r} is the only column of values, but is headed as a volume; "
            "check that it holds prices or returns."
        ]
    return []


def value_warnings(returns: Returns, ordinary: float = 0) -> list[str]:
    """Up to the size `ordinary`, a value is known to be no mistake, as for amounts of money."""
    values, first = returns.values, returns.rows[0]
    warnings = []
    large = np.flatnonzero(np.abs(values) > max(_LARGEST_RETURN, ordinary))
    if large.size:
        largest, *others = large[np.argsort(-np.abs(values[large]), kind="stable")]
        found = f"Line {returns.rows[largest].line} gives a return of {values[largest]:.4g}"
        more = [f"line {returns.rows[i].line} gives {values[i]:.4g}" for i in others]
        warnings.append(
            f"{some_of([found, *more])}; check for a split, a typing error or a code for a "
            "missing value (--missing)."
        )
    elif returns.kind == "returns" and np.std(values) < _LEAST_DEVIATION:
        warnings.append(
            "The returns look like fractions, not percent; results are in the same units."
        )
    if returns.kind == "returns" and first.line == 1 and first.cells[-1] == "0":
        warnings.append("Line 1 is read as a return of 0; delete it if it is a header from pandas.")
    return warnings


def steps_in_days(dates: Dates) -> Array:
    return np.diff(dates) / np.timedelta64(1, "D")


def spacing_warnings(dates: Dates | None, kind: Kind) -> list[str]:
    """Changes of frequency and long gaps between the dates of the file's values."""
    if dates is None or len(dates := np.unique(dates)) < 4:
        return []
    steps = steps_in_days(dates)
    usual = np.full(steps.size, np.median(steps))
    if steps.size > _WINDOW:
        padded = np.pad(steps, _WINDOW // 2, mode="reflect")
        usual = np.median(sliding_window_view(padded, _WINDOW), axis=1)
    days = dates.astype("datetime64[D]")
    return _frequency_warnings(days, usual) + _gap_warnings(days, steps, usual, kind)


def _frequency_warnings(days: Dates, usual: Array) -> list[str]:
    """Step i leads from days[i] to days[i + 1], and `usual[i]` is the median step around it."""
    ranks = np.searchsorted(list(_FREQUENCIES.values()), usual)
    changes = np.flatnonzero(np.diff(ranks)) + 1
    lasting = [run for run in _stretches(changes, changes, ranks.size) if len(run) > _WINDOW // 2]
    groups = [list(runs) for _, runs in groupby(lasting, key=lambda run: ranks[run.start])]
    stretches = [range(runs[0].start, runs[-1].stop) for runs in groups]
    if len(stretches) < 2:
        return []
    names = list(_FREQUENCIES)
    spans = [f"{names[ranks[s.start]]} from {days[s.start]} to {days[s.stop]}" for s in stretches]
    listed = ", then ".join(spans[:3]) + (", and so on" if len(spans) > 3 else "")
    return [f"The frequency changes: the values are {listed}. {_remedy(days, stretches)}"]


def _gap_warnings(days: Dates, steps: Array, usual: Array, kind: Kind) -> list[str]:
    gaps = np.flatnonzero(steps > np.maximum(_LONGEST_CLOSURE, _GAP_STEPS * usual))
    if not gaps.size:
        return []
    longest = gaps[np.argmax(steps[gaps])]
    others = f" (the longest of {gaps.size} gaps)" if gaps.size > 1 else ""
    effect = "one return spans it" if kind == "prices" else "its two sides are taken as consecutive"
    return [
        f"There is a gap of {count(round(steps[longest]), 'day')} from {days[longest]} to "
        f"{days[longest + 1]}{others}, and {effect}. "
        + _remedy(days, _stretches(gaps, gaps + 1, steps.size))
    ]


def _stretches(stops: Places, starts: Places, total: int) -> list[range]:
    """range(total), cut so that piece i ends at stops[i] and piece i + 1 begins at starts[i]."""
    return list(map(range, [0, *starts], [*stops, total]))


def _remedy(days: Dates, stretches: list[range]) -> str:
    """The flags that keep the longest stretch, and the one that keeps the latest."""
    longest, latest = max(stretches, key=len), stretches[-1]
    flags = [f"--start {days[longest.start]}"] if longest.start else []
    flags += [f"--end {days[longest.stop]}"] if longest.stop < days.size - 1 else []
    remedy = f"To avoid it, give {' '.join(flags)}"
    if longest is not latest and len(latest) > _WINDOW:
        remedy += f" for the longest stretch, or --start {days[latest.start]} for the latest"
    return f"{remedy}."
