"""Finds the dates, in one column or spread over several; without any, signs of a wrong order."""

import re
from collections.abc import Callable
from itertools import pairwise

from caviar_mc.data import words
from caviar_mc.data.columns import find_column
from caviar_mc.data.dates import YEARS, full_year, is_clock, without_clock
from caviar_mc.data.numerals import is_missing, to_number
from caviar_mc.data.rows import Column, DataTable, Row
from caviar_mc.errors import InputError


def _whole(cell: str, allowed: range) -> int | None:
    digits = cell.removesuffix(".0")
    is_short = digits.isdecimal() and len(digits) <= 6
    return int(digits) if is_short and int(digits) in allowed else None


def _year(cell: str) -> int | None:
    short = _whole(cell, range(100))
    return _whole(cell, YEARS) if short is None else full_year(short)


def _month(cell: str) -> int | None:
    return _whole(cell, range(1, 13)) or words.month_number(cell)


def _day(cell: str) -> int | None:
    return _whole(cell, range(1, 32))


def _fits(table: DataTable, column: Column, parse: Callable[[str], object]) -> bool:
    """Whether 70% of the first 500 cells can be parsed. The rest are reported later, by line."""
    cells = [cell for cell in table.cells(column)[:500] if not is_missing(cell)]
    return sum(parse(cell) is not None for cell in cells) > 0.7 * len(cells)


def _find_part(
    table: DataTable, names: frozenset[str], parse: Callable[[str], object]
) -> Column | None:
    named = (column for column in table.holding("numbers", "text") if column.is_called(names))
    return next((column for column in named if _fits(table, column, parse)), None)


def join_date_parts(table: DataTable) -> None:
    """Make one column of dates from a year, a month and perhaps a day, in any order."""
    year, month = _find_part(table, words.YEAR, _year), _find_part(table, words.MONTH, _month)
    day = _find_part(table, words.DAY, _day)
    if not table.header and len(table.columns) > 3:
        year, month, day = table.columns[:3]
        parsers = [lambda cell: _whole(cell, YEARS), _month, _day]
        if not all(map(_fits, [table] * 3, table.columns, parsers)):
            return
    if not (year and month):
        return
    is_dated = bool(table.holding("dates"))
    for part in filter(None, (year, month, day)):
        part.content = "part of the dates"
    if is_dated:
        return
    year.content = "dates"
    year.date_format = "year, month and day" if day else "year and month"
    for row in table.rows:
        if written := row.cell(year.index):
            named = row.cell(month.index)
            parts = [_year(written) or written, _month(named) or named]
            if day:
                parts.append(_day(row.cell(day.index)) or row.cell(day.index))
            row.cells[year.index] = "-".join(map(str, parts))


def mark_times(table: DataTable) -> None:
    """Mark the columns that give the time of day to another column's dates."""
    for column in table.holding("text", "numbers"):
        others = (other for other in table.columns if other is not column)
        if not any(other.content == "dates" or other.is_called(words.DATE) for other in others):
            continue
        cells = [cell for cell in table.cells(column) if not is_missing(cell)]
        is_named = column.is_called(words.TIME | words.HOUR)
        if _fits(table, column, _clock) or (is_named and _numbers_as_times(cells)):
            column.content = "times of day"


def join_times(table: DataTable, dated: Column, one_a_day: bool) -> None:
    """Add the time of day from a column of its own to dates that repeat.

    `one_a_day` is --repeated-dates first or last. The times are then added only if they repeat too,
    so that the flag otherwise chooses one row for each day.
    """
    rows = [row for row in table.rows if not is_missing(row.cell(dated.index))]
    days = [row.cell(dated.index) for row in rows]
    if len(set(days)) == len(days):
        return
    days = list(map(without_clock, days))
    has_times = len({row.cell(dated.index) for row in rows}) > len(set(days))
    times = None if has_times else _times(table, dated, rows)
    if times is None:
        return
    joined = [f"{day} {time}" for day, time in zip(days, times, strict=True)]
    if one_a_day and len(set(joined)) == len(joined):
        return
    for row, text in zip(rows, joined, strict=True):
        row.cells[dated.index] = text


def _clock(cell: str) -> str | None:
    return cell if is_clock(cell) else None


def _times(table: DataTable, dated: Column, rows: list[Row]) -> list[str] | None:
    """Each row's time, from the nearest column such as 09:30 or 93000, or hours and minutes."""
    columns = table.holding("times of day")
    if not columns:
        return None
    column = min(columns, key=lambda column: abs(column.index - dated.index))
    cells = [row.cell(column.index) for row in rows]
    if _fits(table, column, _clock):
        return cells
    minutes = _find_part(table, words.MINUTE, lambda cell: _whole(cell, range(60)))
    if minutes and column.is_called(words.HOUR):
        return [f"{row.cell(column.index)}:{row.cell(minutes.index).zfill(2)}" for row in rows]
    return _numbers_as_times(cells)


def _numbers_as_times(cells: list[str]) -> list[str] | None:
    """Times from hhmmss, hhmm or hh, or from a spreadsheet's fractions of a day."""
    if all(cell.isdecimal() and len(cell) <= 6 for cell in cells):
        longest = max(map(len, cells), default=0)
        digits = [cell.zfill(longest + longest % 2).ljust(6, "0") for cell in cells]
        if all(text[:2] <= "24" and text[2] < "6" and text[4] < "6" for text in digits):
            return [f"{text[:2]}:{text[2:4]}:{text[4:]}" for text in digits]
        return None
    fractions = [to_number(cell, "point") for cell in cells]
    seconds = [round(86400 * part) for part in fractions if part is not None and 0 <= part < 1]
    if len(seconds) < len(cells):
        return None
    return [f"{second // 3600}:{second // 60 % 60:02}:{second % 60:02}" for second in seconds]


_YEAR = re.compile(r"(?<!\d)(?:19|20)\d\d(?!\d)")
_DATE_LIKE = re.compile(r"\d+\W\d+\W\d+|\d\W?[^\W\d]{3,9}\b|\b[^\W\d]{3,9}\W\d")
_KEEP_FILE_ORDER = "--date-column none if the first row is the oldest"


def is_none(given: str | None) -> bool:
    return given is not None and given.strip().lower() == "none"


def given_dates(table: DataTable, given: str | None) -> Column | None:
    """The column that --date-column names."""
    if given is None or is_none(given):
        return None
    return find_column(table, given, "--date-column NAME, NUMBER or none", table.columns)


def choose_dates(table: DataTable, values: Column) -> Column | None:
    """The column that dates the values. Series that stand side by side each have their own."""
    candidates: list[Column] = []
    for column in table.holding("dates"):
        between = table.columns[candidates[-1].index : column.index] if candidates else []
        is_adjacent = all(other.content != "numbers" for other in between)
        if is_adjacent or candidates[0].warning or not _is_surely_dates(candidates[0]):
            candidates.append(column)
        elif column.index < values.index and _is_surely_dates(column):
            candidates = [column]

    def preference(column: Column) -> tuple[bool, ...]:
        # A timestamp may have been rounded, and is in UTC, so a date that is spelt out is better.
        is_distinct = len(set(table.cells(column))) > 0.9 * len(table.rows)
        return _is_surely_dates(column), not column.warning, is_distinct, not column.date_format

    return max(candidates, key=preference, default=None)


def _is_surely_dates(column: Column) -> bool:
    """Whether dates are spelt out or headed as dates; other numbers may be valid by chance."""
    return not column.date_format or column.is_called(words.DATE | words.YEAR)


def check_undated(table: DataTable) -> list[str]:
    """Refuse a table without known dates if a column suggests that it runs backwards.

    Returns warnings for the columns that suggest less.
    """
    for column in table.holding("numbers"):
        if column.is_called(words.DATE):
            table.source.check_saved(table.rows, column.index)
        if column.is_called(words.DATE | words.PERIOD):
            _check_years(table, column)
    warnings = [_counter_warning(table, column) for column in table.holding("a row counter")]
    warnings += [_text_warning(table, column) for column in table.holding("text")]
    return list(filter(None, warnings))


def numbers_in(table: DataTable, column: Column) -> list[float]:
    numbers = (to_number(cell, "point") for cell in table.cells(column))
    return [number for number in numbers if number is not None]


def _counter_warning(table: DataTable, column: Column) -> str:
    """Refuse a counter of time that does not rise, and warn of any other that does not."""
    numbers = numbers_in(table, column)
    if numbers == sorted(numbers):
        return ""
    number = column.index + 1
    if numbers != sorted(numbers, reverse=True):
        cause = "is a counter that is out of order"
        remedy = f"sort the rows, or give {_KEEP_FILE_ORDER}"
    else:
        cause = f"counts down from {numbers[0]:.10g} to {numbers[-1]:.10g}"
        remedy = f"give {_KEEP_FILE_ORDER}, or --date-column {number} if it is the newest"
    # The index of a data frame that was sorted by date counts down in ones, and has no such name.
    if column.is_called(words.DATE | words.PERIOD) or numbers[0] - numbers[-1] >= len(table.rows):
        raise InputError(
            f"{table.place}: {column.name!r} {cause}, so it is not clear which way time runs; "
            f"{remedy}"
        )
    return f"The first row is taken as the oldest, though {column.name!r} {cause}; {remedy}."


def _check_years(table: DataTable, column: Column) -> None:
    """Refuse a column of years, which may repeat, unless they rise."""
    years = [number for number in numbers_in(table, column) if int(number) in YEARS]
    if len(years) == len(table.rows) and years != sorted(years):
        raise InputError(
            f"{table.place}: the years in {column.name!r} do not rise; sort the rows oldest "
            f"first, or give {_KEEP_FILE_ORDER}"
        )


def _text_warning(table: DataTable, column: Column) -> str:
    """Warn of dates in an unknown form, and refuse them unless their years rise."""
    rows = [row for row in table.rows if not is_missing(row.cell(column.index))]
    cells = [row.cell(column.index)[:60] for row in rows]
    if len(set(cells)) < 2:
        return ""
    years = [found[0] for cell in cells if (found := _YEAR.search(cell))]
    has_years = len(years) > 0.9 * len(cells)
    is_named = column.is_called(words.DATE) and any(map(str.isdigit, cells[0]))
    is_varied = len(set(cells)) > len(cells) / 2
    seems_dated = is_varied and all(map(_DATE_LIKE.search, cells))
    if not (has_years or is_named or seems_dated or column.is_called(words.PERIOD)):
        return ""
    if has_years:
        is_unclear = years[0] == years[-1] or any(a > b for a, b in pairwise(years))
    else:
        is_unclear = is_named and ":" not in cells[0]
    remedy = f"write dates as YYYY-MM-DD, or give {_KEEP_FILE_ORDER}"
    if is_unclear:
        raise InputError(
            f"{table.source.place(rows[0])}: {cells[0]!r} is not a date in a known form, so the "
            f"order of the rows cannot be checked; {remedy}"
        )
    return (
        f"{column.name!r} seems to hold dates in an unknown form, such as {cells[0]!r}, so the "
        f"order of the rows was not checked; {remedy}."
    )
