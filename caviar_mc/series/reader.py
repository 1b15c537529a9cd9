"""A file of prices or returns to a series of returns, with an account of what was read."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, datetime
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from caviar_mc.arrays import Array
from caviar_mc.errors import InputError
from caviar_mc.series.choices import Kind, choose_column, choose_dates, infer_kind
from caviar_mc.series.dates import DateOrder, read_dates
from caviar_mc.series.numerals import DecimalMark, evident_mark, is_ambiguous, is_missing, to_number
from caviar_mc.series.request import Reading, Repeated
from caviar_mc.series.rows import Row, read_source
from caviar_mc.series.table import Column, Table, find_table, show


@dataclass(frozen=True)
class Series:
    """Returns, and where they came from."""

    returns: NDArray[np.float64]  # oldest first, finite
    dates: NDArray[np.datetime64] | None  # one per return: days, or seconds for intraday data
    column: str  # the header, or "column 2"
    kind: Kind  # what the file held
    skipped: int  # data rows without a value, inside the window
    description: str  # a few lines for the user, without the warnings
    warnings: tuple[str, ...]  # every doubt about the data, a sentence each
    x: dict[str, Array]  # outside series: x[name][t] is dated like returns[t]
    further: dict[str, Array]  # other columns of the same rows, as they are

    def to_dict(self) -> dict[str, object]:
        """The `data` of a command's JSON."""
        first, last = (None, None) if self.dates is None else map(str, self.dates[[0, -1]])
        read = {"column": self.column, "kind": self.kind, "skipped": self.skipped}
        return read | {"first_date": first, "last_date": last}


def read_series(path: Path, **flags: Any) -> Series:
    """`read`, with the fields of a Reading as keywords."""
    return read(Reading(path, **flags))


def read(reading: Reading, further: Mapping[str, str] | None = None) -> Series:
    """Read a text file, a workbook or, for `Path("-")`, standard input.

    Prices become 100 × log differences; returns are used as they are. `start` and `end` are
    inclusive and select rows before differencing. Whatever the file leaves in doubt raises an
    InputError that names the flag which settles it.
    """
    path, column, kind, decimal = reading.file, reading.column, reading.kind, reading.decimal
    start, end, sheet, encoding = reading.start, reading.end, reading.sheet, reading.encoding
    date_order, repeated = reading.date_order, reading.repeated
    if reading.where or reading.missing or reading.date_column:
        raise InputError("--where, --missing and --date-column are not available yet")
    window = _limit(start, "--start", date.min), _limit(end, "--end", date.max)
    table = find_table(read_source(path, sheet=sheet, encoding=encoding, decimal=decimal))
    source = table.source
    chosen, why = choose_column(table, column, kind)
    dated = choose_dates(table, chosen)

    rows, order = table.rows, ""
    moments: dict[int, datetime] = {}
    if dated:
        moments, order = _read_moments(table, dated, chosen, date_order)
        rows = _select(table, moments, *window)
    elif start is not None or end is not None:
        raise InputError(f"{source.name} has no dates; leave out --start and --end")
    skipped = sum(is_missing(row.cell(chosen.index)) for row in rows)
    rows = [row for row in rows if not is_missing(row.cell(chosen.index))]
    remarks: list[str] = []
    if dated:
        rows, remarks = _oldest_first(table, rows, moments, repeated)

    mark = decimal or _decimal_mark(table, chosen)
    values = _read_values(table, rows, chosen, mark, told=decimal is not None)
    if len(values) < 2:
        raise InputError(
            f"{source.name}: {chosen.name!r} has fewer than two values; "
            "give a longer file, a wider --start and --end, or another --column"
        )
    percent = any("%" in row.cell(chosen.index) for row in rows)
    held = kind or infer_kind(values, chosen, percent)
    if held is None:
        raise InputError(
            f"{source.place(rows[0])}: it is not clear whether {chosen.name!r}, from "
            f"{values.min():g} to {values.max():g}, holds prices or returns; "
            "give --prices or --returns"
        )
    dates, when = None, "none, so the first row is taken as the oldest"
    if dated:
        dates = np.array([moments[row.line].isoformat() for row in rows], dtype="datetime64[s]")
        if len(np.unique(days := dates.astype("datetime64[D]"))) == len(np.unique(dates)):
            dates = days
        when = "; ".join(
            [f"{dates[0]} to {dates[-1]} (column {dated.index + 1}, {order})", *remarks]
        )
    returns, use = values, "used as they are"
    if held == "prices":
        returns = _log_returns(table, rows, chosen, values)
        rows, dates = rows[1:], None if dates is None else dates[1:]
        use = f"giving {_count(len(returns), 'return')} (100 × log differences)"

    lines = [
        f"File: {source.name} ({source.form}{', decimal comma' if mark == 'comma' else ''})",
        f"Column: {chosen.name} ({why})",
        f"Dates: {when}",
        f"Values: {len(values):,} {held} ({f'from --{held}' if kind else 'inferred'}), {use}",
        f"Skipped: {_describe_skipped(table, skipped)}",
    ]
    warnings = tuple(_cautions(returns, rows, held))
    beside = {name: _beside(table, rows, told) for name, told in (further or {}).items()}
    x = {}
    for name, _, told in (flag.partition("=") for flag in reading.x):
        x[name] = _beside(table, rows, told)
    kept = np.isfinite([returns, *x.values(), *beside.values()]).all(axis=0)
    return Series(
        returns[kept],
        None if dates is None else dates[kept],
        chosen.name,
        held,
        skipped,
        "\n".join(lines),
        warnings,
        {name: values[kept] for name, values in x.items()},
        {name: values[kept] for name, values in beside.items()},
    )


def _beside(table: Table, rows: list[Row], told: str) -> Array:
    column, _ = choose_column(table, told, None)
    mark = _decimal_mark(table, column)
    return np.array([to_number(row.cell(column.index), mark) for row in rows], dtype=float)


def _limit(text: str | None, flag: str, default: date) -> date:
    try:
        return default if text is None else datetime.strptime(text.strip(), "%Y-%m-%d").date()
    except ValueError:
        raise InputError(f"{flag} {text!r} is not a date; write it as YYYY-MM-DD") from None


def _read_moments(
    table: Table, dated: Column, chosen: Column, told: DateOrder | None
) -> tuple[dict[int, datetime], str]:
    """The date of each line that has a date or a value, and how the dates are written."""
    rows = [
        row
        for row in table.rows
        if not (is_missing(row.cell(dated.index)) and is_missing(row.cell(chosen.index)))
    ]
    cells = [row.cell(dated.index) for row in rows]
    moments, order = read_dates(cells, [table.source.place(row) for row in rows], told)
    by_line = {row.line: moment for row, moment in zip(rows, moments, strict=True)}
    return by_line, dated.date_format or order


def _select(table: Table, moments: dict[int, datetime], start: date, end: date) -> list[Row]:
    lines = {line for line, moment in moments.items() if start <= moment.date() <= end}
    if not lines:
        raise InputError(
            f"{table.source.name} has no rows between --start and --end; its dates run from "
            f"{min(moments.values()).date()} to {max(moments.values()).date()}"
        )
    return [row for row in table.rows if row.line in lines]


def _oldest_first(
    table: Table, rows: list[Row], moments: dict[int, datetime], repeated: Repeated | None
) -> tuple[list[Row], list[str]]:
    """The rows in order of time, and what it took to put them so."""
    remarks = []
    kept: dict[datetime, Row] = {}
    for row in rows:
        moment = moments[row.line]
        if moment in kept and repeated is None:
            raise InputError(
                f"{table.source.place(row)}: the date {moment.date()} is also on line "
                f"{kept[moment].line}; give --repeated-dates first, last or keep, or, if the file "
                "stacks several series, save one alone"
            )
        if moment not in kept or repeated == "last":
            kept[moment] = row
    if repeats := len(rows) - len(kept):
        action = "kept" if repeated == "keep" else f"dropped for the {repeated} in the file"
        remarks.append(f"{_count(repeats, 'repeat')} {action}")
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
        remarks.append("newest first in the file, so reversed")
    return rows[::direction], remarks


def _decimal_mark(table: Table, chosen: Column) -> DecimalMark:
    """The mark that the column shows, or failing that the other columns."""
    rows = [row for row in table.rows if not is_missing(row.cell(chosen.index))]
    cells = [row.cell(chosen.index) for row in rows]
    if mark := evident_mark(cells):
        return mark
    doubtful = [row for row in rows if is_ambiguous(row.cell(chosen.index))]
    if not doubtful:
        return "point"
    others = [column.index for column in table.columns if column.content == "numbers"]
    if mark := evident_mark([row.cell(i) for row in rows[:500] for i in others]):
        return mark
    # Three decimals throughout are common. Were they thousands, the log returns would be the same.
    if len(doubtful) == len(rows) and all("." in cell for cell in cells):
        return "point"
    cell = doubtful[0].cell(chosen.index)
    raise InputError(
        f"{table.source.place(doubtful[0])}: {cell!r} is {to_number(cell, 'point'):g} or "
        f"{to_number(cell, 'comma'):g}, and no other row settles it; "
        "give --decimal point or --decimal comma"
    )


def _read_values(
    table: Table, rows: list[Row], chosen: Column, mark: DecimalMark, told: bool
) -> NDArray[np.float64]:
    values = []
    percent = any("%" in row.cell(chosen.index) for row in rows)
    for row in rows:
        cell = row.cell(chosen.index)
        value = to_number(cell, mark)
        if value is None:
            cause, remedy = "is not a number", "correct it, blank it or give another --column"
            if to_number(cell, "comma" if mark == "point" else "point") is not None:
                cause += f" with a decimal {mark}" + ("" if told else ", as the others are")
                remedy = "correct it or give another --decimal"
        elif value and percent and "%" not in cell:
            cause, remedy = "lacks the % sign that others have", "write them all alike"
        else:
            values.append(value)
            continue
        raise InputError(
            f"{table.source.place(row)}: {cell[:60]!r} in {chosen.name!r} {cause}; {remedy}"
        )
    return np.array(values, dtype=np.float64)


def _log_returns(
    table: Table, rows: list[Row], chosen: Column, prices: NDArray[np.float64]
) -> NDArray[np.float64]:
    if prices.min() <= 0:
        row = rows[int(np.argmax(prices <= 0))]
        raise InputError(
            f"{table.source.place(row)}: the price {row.cell(chosen.index)!r} is zero or less, so "
            "it has no log return; blank it, leave it out with --start or --end, or give "
            f"--returns if {chosen.name!r} holds returns"
        )
    return 100 * np.diff(np.log(prices))


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _describe_skipped(table: Table, skipped: int) -> str:
    parts = [f"{_count(skipped, 'row')} without a value"] if skipped else []
    for rows, noun in ((table.titles, "title row"), (table.footers, "footer row")):
        if rows:
            parts.append(f"{_count(len(rows), noun)} (line {rows[0].line}: {show(rows[0])})")
    return "; ".join(parts) or "no rows"


def _cautions(returns: NDArray[np.float64], rows: list[Row], held: Kind) -> list[str]:
    largest = int(np.argmax(np.abs(returns)))
    if abs(returns[largest]) > 50:
        return [
            f"Note: line {rows[largest].line} gives a return of {returns[largest]:.4g}; "
            "check for a split, a typing error or a code for a missing value"
        ]
    if held == "returns" and rows[0].line == 1 and rows[0].cells[-1] == "0":
        return ["Note: line 1 is read as a return of 0; delete it if it is a header from pandas"]
    if held == "returns" and np.std(returns) < 0.05:
        return ["Note: these look like fractions, not percent; results are in the same units"]
    return []
