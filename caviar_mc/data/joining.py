"""Other series beside the returns: from the same rows, or from another file by date.

A value is matched to the return of its own date or, if asked, to the next return. Nothing is filled
in or differenced.
"""

import re
import shlex
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from caviar_mc.arrays import Array, Dates, Places
from caviar_mc.data.columns import choose_column, columns_called, find_values
from caviar_mc.data.recognition import open_table
from caviar_mc.data.request import Reading, file_and_column
from caviar_mc.data.returns import Returns, number_warnings, steps_in_days, table_warnings
from caviar_mc.data.rows import Column, DataTable, Row
from caviar_mc.data.timeline import Timeline, ValueColumn, dating_column, find_timeline
from caviar_mc.errors import InputError
from caviar_mc.phrases import count, holes_warning

Finder = Callable[[DataTable, str, str], Column]  # as `find_values`

_FLAGS_OF_MAIN_FILE = re.compile(r"--(where|sheet|date-column|column|start)\b")
_FEW = 5  # so few dates do not show a frequency
_COARSER = 2.5  # a median step this many times that of the returns is a lower frequency


@dataclass(frozen=True)
class Aligned:
    """Another series, matched to the returns."""

    values: Array  # one a return: NaN where there is none
    column: str  # its header
    description: str  # where it came from, for the user
    warnings: list[str]
    table: DataTable  # that it was read from
    unpaired: frozenset[int]  # the lines of the main file with a value of it, and none of their own

    def holes(self) -> Places:
        """The returns without a value, between the first that has one and the last."""
        present = ~np.isnan(self.values)
        within = np.logical_or.accumulate(present) & np.logical_or.accumulate(present[::-1])[::-1]
        return np.flatnonzero(within & ~present)

    def gap_warnings(self, flag: str, returns: Returns) -> list[str]:
        """A warning if returns are dropped within the series, which changes the lags."""
        if (holes := self.holes()).size == 0:
            return []
        return [holes_warning(flag, holes.size, returns.when(holes[0]))]

    def end_warnings(self, name: str, returns: Returns) -> list[str]:
        """A warning for each end at which this exogenous series cuts the returns short."""
        first, last = np.flatnonzero(~np.isnan(self.values))[[0, -1]]
        warnings = []
        if first:
            warnings.append(
                f"--x {name} starts on {returns.when(first)}, but the returns start on "
                f"{returns.when(0)}; this drops the first {count(first, 'return')}."
            )
        if lost := self.values.size - 1 - last:
            warnings.append(
                f"--x {name} ends on {returns.when(last)}, but the returns run to "
                f"{returns.when(-1)}; this drops the last {count(lost, 'return')}."
            )
        return warnings


@dataclass(frozen=True)
class Joiner:
    """Aligns other series with `returns`, which were read from the column of `main`.

    With `lagged`, a return gets the latest value from before its own row or date, but from no
    earlier than that of the price or return before it.
    """

    main: ValueColumn
    timeline: Timeline
    returns: Returns
    lagged: bool = False

    @property
    def utc(self) -> Dates | None:
        """The times of the returns in UTC, if the file gives its offsets."""
        utc = self.timeline.utc
        return None if utc is None else utc[-self.returns.values.size :]

    def column(self, column: Column) -> Aligned:
        """Another column of the same table."""
        table, reading = self.main.table, self.main.reading
        other = ValueColumn.of(table, column, reading)
        if dating_column(table, column, reading) is dating_column(table, self.main.column, reading):
            rows = self.timeline.all_rows()
            values = self._row_for_row(other, rows, rows)
            origin = f"{column.name} in the {'rows before' if self.lagged else 'same rows'}"
            warnings, unpaired = other.warnings(self.returns.rows), self._unpaired(other, rows)
            return Aligned(values, column.name, origin, warnings, table, unpaired)
        return self._join(other, find_timeline(other), column.name)

    def exogenous(self, name: str, source: str) -> Aligned:
        """The series of --x NAME=SOURCE."""
        table = self.main.table
        try:
            if file := other_file(table, source):
                return self.file(*file, flag=f"--x {name}=", name=name)
            column = find_values(table, source, f"--x {name}=FILE or {name}=COLUMN")
            aligned = self.column(column)
            self._refuse_holes(name, column, aligned)
            return replace(
                aligned, warnings=number_warnings(table, source, column) + aligned.warnings
            )
        except InputError as error:
            raise InputError(f"--x {name}: {error}") from None

    def _refuse_holes(self, name: str, column: Column, aligned: Aligned) -> None:
        """Refuse gaps in a column of the main file. Only another file may have other holidays."""
        if (holes := aligned.holes()).size == 0:
            return
        remedy = "fill them in, or leave them out with --start or --end"
        if (file := self.main.reading.file).is_file():
            source = shlex.quote(f"{name}={file}:{column.name}")
            remedy += f"; to drop those returns, give --x {source}"
        raise InputError(
            f"{self.main.table.source.place(self.returns.rows[holes[0]])}: {column.name!r} is "
            f"missing for {count(holes.size, 'return')} within the series; {remedy}"
        )

    def file(
        self, path: Path, given: str | None, *, flag: str, name: str, find: Finder = find_values
    ) -> Aligned:
        """A column of another file: the one `given`, the one called `name`, or the usual one.

        `flag` is what the user wrote before the file's name.
        """
        plain = Reading(path, column=given, missing=self.main.reading.missing)
        other, timeline = open_other(plain, self.main.reading, name, flag, find)
        joined = self._join(other, timeline, f"{other.column.name} in {other.table.source.name}")
        warnings = table_warnings(other.table)
        warnings += number_warnings(other.table, given or "", other.column)
        return replace(joined, warnings=warnings + joined.warnings)

    def _join(self, other: ValueColumn, timeline: Timeline, origin: str) -> Aligned:
        warnings = timeline.warnings + other.warnings(timeline.skipped)
        ours, theirs = self.timeline.dates, timeline.dates
        if ours is None or theirs is None:
            values = self._by_position(other, timeline)
            if ours is not None or theirs is not None:
                warnings.append(
                    f"Only one of the files has dates, so {origin} was matched to the returns by "
                    "position, oldest first."
                )
            description = f"{origin}, matched by position"
            unpaired = self._unpaired(other, timeline.all_rows())
            return Aligned(values, other.column.name, description, warnings, other.table, unpaired)

        assert self.timeline.skipped_dates is not None
        is_unpaired = np.isin(self.timeline.skipped_dates, theirs)
        unpaired = frozenset(row.line for row in compress(self.timeline.skipped, is_unpaired))

        method = "by date"
        if self.timeline.utc is not None and timeline.utc is not None:
            ours, theirs, method = self.timeline.utc, timeline.utc, "by time in UTC"
        check_calendars(ours[0 if self.lagged else -self.returns.values.size :], theirs, origin)
        values = self._matched(ours, theirs, other, timeline.rows)
        matched = int(np.count_nonzero(~np.isnan(values)))
        description = (
            f"{origin}, joined {method}: {count(matched, 'date')} matched, "
            f"{theirs.size - matched:,} of its own unused"
        )
        return Aligned(values, other.column.name, description, warnings, other.table, unpaired)

    def _unpaired(self, other: ValueColumn, theirs: list[Row]) -> frozenset[int]:
        """Where the last of `theirs` stands beside the last of our rows."""
        pairs = zip(self.timeline.all_rows()[::-1], theirs[::-1], strict=False)
        blank = {row.line for row in self.timeline.skipped}
        return frozenset(
            own.line for own, row in pairs if own.line in blank and other.has_value(row)
        )

    def _matched(
        self, ours: NDArray[Any], theirs: NDArray[Any], other: ValueColumn, rows: list[Row]
    ) -> Array:
        """A value for each return. `ours` are the times of the timeline, and `theirs` of `rows`."""
        values = np.full(self.returns.values.size, np.nan)
        if not rows:
            return values
        at = np.searchsorted(theirs, ours)
        if self.lagged:
            # The time before the first is not known, so the longest step stands in for that one.
            previous = np.append(ours[0] - np.diff(ours).max(), ours[:-1])
            at -= 1
            matched = (at >= 0) & (theirs[at] >= previous)
        else:
            matched = theirs[at.clip(max=theirs.size - 1)] == ours
        at, matched = at[-values.size :], matched[-values.size :]
        values[matched] = other.read([rows[i] for i in at[matched]])
        return values

    def _row_for_row(self, other: ValueColumn, ours: list[Row], theirs: list[Row]) -> Array:
        """A value for each return, where the last of `theirs` stands beside the last of `ours`."""
        if not self.lagged:
            partners = dict(zip((row.line for row in ours[::-1]), theirs[::-1], strict=False))
            return other.read([partners[row.line] for row in self.returns.rows])
        places = {row.line: place for place, row in enumerate(ours, len(theirs) - len(ours))}
        filled = [place for place, row in enumerate(theirs) if other.has_value(row)]
        times = np.array([places[row.line] for row in self.timeline.rows])
        return self._matched(times, np.array(filled), other, [theirs[place] for place in filled])

    def _by_position(self, other: ValueColumn, timeline: Timeline) -> Array:
        """Row for row, counting the rows without a value, so that none shifts the others."""
        ours, theirs = self.timeline.all_rows(), timeline.all_rows()
        lacks_first_price = self.returns.kind == "prices" and len(theirs) == len(ours) - 1
        if len(ours) != len(theirs) and not lacks_first_price:
            raise InputError(
                f"{other.table.source.name} has {count(len(theirs), 'row')} and the series has "
                f"{len(ours):,}, and without dates in both they cannot be matched; add dates to "
                "both files, or put both series in one"
            )
        return self._row_for_row(other, ours, theirs)


def other_file(table: DataTable, source: str) -> tuple[Path, str | None] | None:
    """The parts of FILE or FILE:COLUMN; None where `source` is meant as a column of `table`."""
    if columns_called(table, source):
        return None
    path, given = file_and_column(source)
    if path is None and re.search(r"[/\\]|\.[a-z]{2,7}\b", source):
        raise InputError(f"there is no file or column {source!r}")
    return None if path is None else (path, given)


def open_other(
    plain: Reading, flags: Reading, name: str, flag: str, find: Finder = find_values
) -> tuple[ValueColumn, Timeline]:
    """The `flags` describe the main file, so they count only where the `plain` reading fails."""
    usage = f"{flag}{plain.file}:COLUMN"
    with_flags = replace(
        plain,
        date_order=flags.date_order,
        decimal=flags.decimal,
        repeated=flags.repeated,
        encoding=flags.encoding,
    )
    if with_flags != plain:
        with suppress(InputError):
            return _open(plain, name, usage, find)
    return _open(with_flags, name, usage, find)


def _open(reading: Reading, name: str, flag: str, find: Finder) -> tuple[ValueColumn, Timeline]:
    try:
        table = open_table(reading)
        if reading.column is not None or columns_called(table, name):
            column = find(table, reading.column or name, flag)
        else:
            column, _ = choose_column(table, reading.kind, flag=flag)
        series = ValueColumn.of(table, column, reading)
        return series, find_timeline(series)
    except InputError as error:
        found = _FLAGS_OF_MAIN_FILE.search(str(error))
        if found and not (found[1] == "start" and (reading.start or reading.end)):
            remedy = f"{found[0]} applies to the main file only, so save this series alone"
            raise InputError(f"{error} (but {remedy})") from None
        raise


def check_calendars(ours: Dates, theirs: Dates, origin: str, own: str = "the returns") -> None:
    """Refuse a join in which a value could be from later than the return that it is matched to."""
    if any((dates[1:] <= dates[:-1]).any() for dates in (ours, theirs)):
        raise InputError(
            f"dates that repeat cannot be joined to {origin}; give --repeated-dates first or last "
            "or, if the clocks go back, write the offsets from UTC in both files"
        )
    if ours.dtype != theirs.dtype:
        raise InputError(
            f"of {own} and {origin}, only one has times of day; give both the same frequency"
        )
    if min(ours.size, theirs.size) > _FEW:
        our_step, their_step = (np.median(steps_in_days(dates)) for dates in (ours, theirs))
        if their_step > _COARSER * our_step:
            raise InputError(
                f"{origin} has a value every {their_step:.3g} days and {own} every "
                f"{our_step:.3g}, and nothing is filled in; give both the same frequency"
            )
    if not np.isin(ours, theirs).any():
        raise InputError(
            f"{origin} ({theirs[0]} to {theirs[-1]}) has no date in common with {own} "
            f"({ours[0]} to {ours[-1]})"
        )
