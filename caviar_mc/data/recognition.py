"""Opens a file's table, and recognises the columns of numbers that are counters or dates."""

from itertools import pairwise
from statistics import median

from caviar_mc.data import words
from caviar_mc.data.columns import keep_rows
from caviar_mc.data.dates import YEARS, ConvertedDates, are_rounded, numbers_as_dates
from caviar_mc.data.dating import given_dates, join_date_parts, mark_times
from caviar_mc.data.formats import read_source
from caviar_mc.data.layout import find_table
from caviar_mc.data.numerals import to_number
from caviar_mc.data.request import Reading
from caviar_mc.data.rows import Column, DataTable
from caviar_mc.errors import InputError


def open_table(reading: Reading) -> DataTable:
    """The file's table, with the rows that --where keeps and its columns recognised."""
    return recognise_columns(open_rows(reading), reading)


def open_rows(reading: Reading) -> DataTable:
    """The file's table, with the rows that --where keeps."""
    table = find_table(read_source(reading))
    for condition in reading.where:
        table = keep_rows(table, condition)
    return table


def recognise_columns(table: DataTable, reading: Reading) -> DataTable:
    """Mark, in place, the columns that are dates, parts of dates or counters."""
    dated = given_dates(table, reading.date_column)
    join_date_parts(table)
    mark_times(table)
    for column in table.holding("numbers"):
        _recognise_index(table, column, is_given=column is dated)
    return table


def _recognise_index(table: DataTable, column: Column, is_given: bool) -> None:
    """Mark a column as a counter, or rewrite it as dates. `is_given`: --date-column names it."""
    is_named = is_given or column.is_called(words.DATE)
    if not is_named and column.is_called(words.ANY_PRICE | words.RETURN):
        return
    rows, numbers = [], []
    for row in table.rows:
        cell = row.cell(column.index)
        number = to_number(cell, "point")
        if number is None:
            number = to_number(cell, "comma")
        if number is not None:
            if not (is_named or number.is_integer()):
                return
            rows.append(row)
            numbers.append(number)
    if len(numbers) < 2 or not (is_given or _is_index(table, column, numbers, is_named)):
        return
    dates = _as_years(column, numbers) or numbers_as_dates(numbers, table.source.epoch)
    if dates is None and is_given and sorted(numbers) not in (numbers, numbers[::-1]):
        raise InputError(
            f"{table.place}: {column.name!r} holds neither dates nor a counter that runs one way; "
            "sort the rows, or give another --date-column"
        )
    if dates is None:
        column.content = "a row counter"
        return
    column.content, column.date_format = "dates", dates.form
    for row, text in zip(rows, dates.cells, strict=True):
        row.cells[column.index] = text
    if are_rounded(numbers):
        column.warning = (
            f"The timestamps in {column.name!r} were rounded to six digits, as by a spreadsheet, "
            "so the dates may be wrong by a day; download the file again."
        )


def _is_index(table: DataTable, column: Column, numbers: list[float], is_named: bool) -> bool:
    steps = [after - before for before, after in pairwise(numbers)]
    # A counter or a date may repeat now and then, but no price moves one way for so long.
    rises, falls = sum(step > 0 for step in steps), sum(step < 0 for step in steps)
    one_way = max(rises, falls) > 0.9 * len(steps)
    in_ones = abs(median(steps)) == 1 and (len(steps) >= 3 or min(numbers) <= 1)
    is_first = column.index == 0 and len(table.columns) > 1
    return (one_way and (in_ones or len(steps) >= 20)) or (is_named and (one_way or is_first))


def _as_years(column: Column, numbers: list[float]) -> ConvertedDates | None:
    are_years = all(number in YEARS for number in numbers)
    if column.is_called(words.YEAR) and are_years and len(set(numbers)) == len(numbers):
        return ConvertedDates([f"{number:.0f}-01" for number in numbers], "years")
    return None
