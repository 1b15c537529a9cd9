"""A column's cells to numbers, in order of time and within --start and --end."""

import re
import shlex
from collections import Counter
from dataclasses import dataclass, replace
from datetime import date, datetime
from itertools import compress, pairwise

import numpy as np

from caviar_mc.arrays import Array, Dates
from caviar_mc.data.columns import check_stacking
from caviar_mc.data.dates import read_dates
from caviar_mc.data.dating import (
    check_undated,
    choose_dates,
    given_dates,
    is_none,
    join_times,
    numbers_in,
)
from caviar_mc.data.numerals import evident_mark, is_ambiguous, is_missing, to_number
from caviar_mc.data.request import DecimalMark, Reading, Repeated
from caviar_mc.data.rows import Column, DataTable, Row
from caviar_mc.errors import InputError
from caviar_mc.phrases import count

_NINES = re.compile(r"-?99+(\.9+)?")
_CRSP_CODES = (-44, -55, -66, -77, -88)  # CRSP's codes for a missing return, beside −99


@dataclass(frozen=True)
class ValueColumn:
    """A column of values, with its decimal mark and its codes for a missing value."""

    table: DataTable
    column: Column
    reading: Reading
    mark: DecimalMark
    given_codes: frozenset[str]  # the cells that --missing names
    found_codes: frozenset[str]  # the cells inferred to be codes

    @classmethod
    def of(cls, table: DataTable, column: Column, reading: Reading) -> "ValueColumn":
        mark = reading.decimal or _decimal_mark(table, column)
        cells = Counter(table.cells(column))
        numbers = {cell: to_number(cell, mark) for cell in cells}
        words = {code.strip().casefold() for code in reading.missing}
        figures = {to_number(code, "point" if "." in code else mark) for code in words} - {None}
        given = {cell for cell in cells if cell.casefold() in words or numbers[cell] in figures}
        counts: Counter[float] = Counter()
        for cell, number in numbers.items():
            if number is not None and cell not in given:
                counts[number] += cells[cell]
        codes = _evident_codes(counts)
        found = {cell for cell in cells if numbers[cell] in codes}
        return cls(table, column, reading, mark, frozenset(given), frozenset(found))

    def has_value(self, row: Row) -> bool:
        cell = row.cell(self.column.index)
        return not (is_missing(cell) or cell in self.given_codes or cell in self.found_codes)

    def are_percent(self, rows: list[Row]) -> bool:
        return any("%" in row.cell(self.column.index) for row in rows)

    def read(self, rows: list[Row]) -> Array:
        """One number a row: NaN where it has no value."""
        self.table.source.check_saved(rows, self.column.index)
        present = [self.has_value(row) for row in rows]
        filled = list(compress(rows, present))
        percent = self.are_percent(filled)
        values = np.full(len(rows), np.nan)
        values[present] = [self._number(row, percent) for row in filled]
        return values

    def warnings(self, rows: list[Row]) -> list[str]:
        """A warning, if any of the rows were skipped for a code that the user did not name."""
        cells = (row.cell(self.column.index) for row in rows)
        codes = Counter(cell for cell in cells if cell in self.found_codes)
        return [
            f"{code} in {self.column.name!r} was taken as a code for a missing value: "
            f"{count(times, 'row')} skipped."
            for code, times in codes.items()
        ]

    def _number(self, row: Row, percent: bool) -> float:
        cell = row.cell(self.column.index)
        value = to_number(cell, self.mark)
        if value is not None and not (value and percent and "%" not in cell):
            return value
        if value is not None:
            cause, remedy = "lacks the % sign that others have", "write them all alike"
        elif to_number(cell, "comma" if self.mark == "point" else "point") is not None:
            cause = f"is not a number with a decimal {self.mark}"
            cause += "" if self.reading.decimal else ", as the others are"
            remedy = "correct it or give another --decimal"
        else:
            cause = "is not a number"
            remedy = (
                "correct it, choose another column or, if it stands for no value, "
                f"give --missing {shlex.quote(' '.join(cell[:60].split()))}"
            )
        place = self.table.source.place(row)
        raise InputError(f"{place}: {cell[:60]!r} in {self.column.name!r} {cause}; {remedy}")


def _evident_codes(counts: Counter[float]) -> set[float]:
    """The numbers such as −99.99, −999 and 9999 that are codes for a missing value.

    `counts` says how often each number occurs. A code is over 5 times as large as any other value;
    or it is negative nines below all the others, and repeats or is 1.5 times the lowest. So a price
    of 99.99, or a loss of 99 basis points among larger ones, is a value.
    """
    nines = {number for number in counts if _NINES.fullmatch(f"{number:.7g}")}
    suspects = nines | {number for number in counts if number in _CRSP_CODES}
    others = [number for number in counts if number not in suspects]
    if not others:
        return {number for number in nines if number < 0}
    lowest, largest = min(others), max(map(abs, others))
    codes = {number for number in suspects if abs(number) > 5 * largest}
    for number in nines:
        if number < min(lowest, 0) and (counts[number] > 1 or number < 1.5 * lowest):
            codes.add(number)
    return codes


def _decimal_mark(table: DataTable, chosen: Column) -> DecimalMark:
    """The mark that the column shows, or failing that the other columns."""
    rows = [row for row in table.rows if not is_missing(row.cell(chosen.index))]
    cells = [row.cell(chosen.index) for row in rows]
    if mark := evident_mark(cells):
        return mark
    ambiguous = [row for row in rows if is_ambiguous(row.cell(chosen.index))]
    if not ambiguous:
        return "point"
    others = [column.index for column in table.holding("numbers")]
    if mark := evident_mark([row.cell(i) for row in rows[:500] for i in others]):
        return mark
    # Three decimals in every cell are common, and as thousands would give the same log returns.
    if len(ambiguous) == len(rows) and all("." in cell for cell in cells):
        return "point"
    cell = ambiguous[0].cell(chosen.index)
    raise InputError(
        f"{table.source.place(ambiguous[0])}: {cell!r} is {to_number(cell, 'point'):g} or "
        f"{to_number(cell, 'comma'):g}, and no other row settles it; "
        "give --decimal point or --decimal comma"
    )


_REVERSED = "newest first in the file, so reversed"


@dataclass(frozen=True)
class Timeline:
    """The rows that have a value, oldest first."""

    rows: list[Row]
    skipped: list[Row]  # without a value
    description: str  # for the user
    warnings: list[str]
    dates: Dates | None = None  # one a row, in local time: days, or seconds for intraday data
    utc: Dates | None = None  # the same in UTC, for intraday data that give their offsets
    skipped_dates: Dates | None = None  # one for each skipped row, as `dates` are

    def all_rows(self) -> list[Row]:
        """The rows with and without a value, oldest first."""
        is_reversed = self.rows[0].line > self.rows[-1].line
        return sorted(self.rows + self.skipped, key=lambda row: row.line, reverse=is_reversed)


def dating_column(table: DataTable, values: Column, reading: Reading) -> Column | None:
    """The column of dates, or the counter that --date-column names."""
    if is_none(reading.date_column):
        return None
    return given_dates(table, reading.date_column) or choose_dates(table, values)


def find_timeline(series: ValueColumn) -> Timeline:
    """Date the rows of a column. Refuses dates that repeat or are out of order."""
    table, reading = series.table, series.reading
    window = _limit(reading.start, "--start", date.min), _limit(reading.end, "--end", date.max)
    dated = dating_column(table, series.column, reading)
    if dated is None or dated.content == "a row counter":
        return _undated(series, dated)

    table.source.check_saved(table.rows, dated.index)
    join_times(table, dated, one_a_day=reading.repeated in ("first", "last"))
    moments, order = _read_moments(series, dated)
    selected = _select(table, moments, *window)
    rows, skipped = _with_and_without_value(series, selected)
    local = {line: moment.replace(tzinfo=None) for line, moment in moments.items()}
    times = [local[row.line] for row in selected]
    warnings = check_stacking(replace(table, rows=selected), series.column, dated, times)
    rows, remarks = _oldest_first(table, rows, moments, reading.repeated)
    dates = np.array([local[row.line].isoformat() for row in rows], dtype="datetime64[s]")
    utc = None
    if moments[rows[0].line].tzinfo:
        utc = np.array([int(moments[row.line].timestamp()) for row in rows], dtype="datetime64[s]")
    if len(np.unique(days := dates.astype("datetime64[D]"))) == len(np.unique(dates)):
        dates, utc = days, None
    span = f"{dates[0]} to {dates[-1]} (column {dated.index + 1}, {order})"
    warnings += [dated.warning] if dated.warning else []
    blank = np.array([local[row.line].isoformat() for row in skipped], dtype="datetime64[s]")
    description = "; ".join([span, *remarks])
    return Timeline(rows, skipped, description, warnings, dates, utc, blank.astype(dates.dtype))


def _with_and_without_value(series: ValueColumn, rows: list[Row]) -> tuple[list[Row], list[Row]]:
    filled: list[Row] = []
    empty: list[Row] = []
    for row in rows:
        (filled if series.has_value(row) else empty).append(row)
    if not filled:
        raise too_few_values(series)
    return filled, empty


def too_few_values(series: ValueColumn) -> InputError:
    return InputError(
        f"{series.table.source.name}: {series.column.name!r} has fewer than two values; "
        "give a longer file, a wider --start and --end, or another --column"
    )


def _undated(series: ValueColumn, counter: Column | None) -> Timeline:
    table, reading = series.table, series.reading
    warnings = check_stacking(table, series.column, None, [])
    warnings += check_undated(table) if reading.date_column is None else []
    if reading.start is not None or reading.end is not None:
        raise InputError(f"{table.source.name} has no dates; leave out --start and --end")
    rows, skipped = _with_and_without_value(series, table.rows)
    if counter is None:
        return Timeline(rows, skipped, "none, so the first row is taken as the oldest", warnings)

    counts = numbers_in(table, counter)
    direction = -1 if counts[0] > counts[-1] else 1
    description = f"none, but {counter.name!r} counts time"
    if direction < 0:
        description += f"; {_REVERSED}"
    return Timeline(rows[::direction], skipped, description, warnings)


def _limit(text: str | None, flag: str, default: date) -> date:
    try:
        return default if text is None else datetime.strptime(text.strip(), "%Y-%m-%d").date()
    except ValueError:
        raise InputError(f"{flag} {text!r} is not a date; write it as YYYY-MM-DD") from None


def _read_moments(series: ValueColumn, dated: Column) -> tuple[dict[int, datetime], str]:
    """The date of each line that has a date or a value, and how the dates are written."""
    table = series.table
    rows = [r for r in table.rows if not is_missing(r.cell(dated.index)) or series.has_value(r)]
    if not rows:
        raise too_few_values(series)
    cells = [row.cell(dated.index) for row in rows]
    places = [table.source.place(row) for row in rows]
    moments, order = read_dates(cells, places, series.reading.date_order)
    by_line = {row.line: moment for row, moment in zip(rows, moments, strict=True)}
    return by_line, dated.date_format or order


def _select(table: DataTable, moments: dict[int, datetime], start: date, end: date) -> list[Row]:
    lines = {line for line, moment in moments.items() if start <= moment.date() <= end}
    if not lines:
        raise InputError(
            f"{table.source.name} has no rows between --start and --end; its dates run from "
            f"{min(moments.values()).date()} to {max(moments.values()).date()}"
        )
    return [row for row in table.rows if row.line in lines]


def _oldest_first(
    table: DataTable, rows: list[Row], moments: dict[int, datetime], repeated: Repeated | None
) -> tuple[list[Row], list[str]]:
    """The rows in order of time, and remarks on any that were dropped or reversed."""
    remarks = []
    kept: dict[datetime, Row] = {}
    for row in rows:
        moment = moments[row.line]
        if moment in kept and repeated is None:
            raise InputError(
                f"{table.source.place(row)}: the date {moment.date()} is also on line "
                f"{kept[moment].line}; give --repeated-dates first, last or keep, or, if the file "
                "stacks several series, choose one with --where COLUMN=VALUE"
            )
        if moment not in kept or repeated == "last":
            kept[moment] = row
    if repeats := len(rows) - len(kept):
        action = "kept" if repeated == "keep" else f"dropped for the {repeated} in the file"
        remarks.append(f"{count(repeats, 'repeat')} {action}")
        rows = rows if repeated == "keep" else list(kept.values())

    steps = [(moments[b.line] - moments[a.line]).total_seconds() for a, b in pairwise(rows)]
    direction = -1 if np.sign(steps).sum() < 0 else 1
    for (before, row), step in zip(pairwise(rows), steps, strict=True):
        # Sorting would hide a mistyped date, or days and months that a spreadsheet has swapped.
        if step * direction < 0:
            raise InputError(
                f"{table.source.place(row)}: {moments[row.line].date()} is out of order after "
                f"{moments[before.line].date()} on line {before.line}; correct the date, sort the "
                "file by date, or check --date-order"
            )
    if direction < 0:
        remarks.append(_REVERSED)
    return rows[::direction], remarks
