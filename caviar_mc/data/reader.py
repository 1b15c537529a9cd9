"""A file of prices or returns to a series of returns, with a description of what was read."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from caviar_mc.arrays import Array, Dates
from caviar_mc.data.columns import choose_column, columns_called, find_values
from caviar_mc.data.joining import Aligned, Joiner
from caviar_mc.data.recognition import open_table
from caviar_mc.data.request import Kind, Reading
from caviar_mc.data.returns import (
    Returns,
    column_warnings,
    number_warnings,
    spacing_warnings,
    table_warnings,
    to_returns,
    value_warnings,
)
from caviar_mc.data.rows import Column, DataTable
from caviar_mc.data.timeline import ValueColumn, find_timeline
from caviar_mc.errors import InputError
from caviar_mc.phrases import count


@dataclass(frozen=True)
class FileSeries:
    """Returns, and where they came from."""

    returns: Array  # oldest first, finite
    dates: Dates | None  # one per return: days, or seconds for intraday data
    column: str  # the header, or "column 2"
    kind: Kind  # what the file held
    skipped: int  # data rows without a value, inside the window
    dropped: int  # returns without a value of an exogenous series
    description: str  # a few lines for the user, without the warnings
    warnings: tuple[str, ...]  # one sentence for each thing that the user should check
    x: dict[str, Array]  # exogenous series: x[name][t] is dated like returns[t]
    utc: Dates | None = None  # the dates in UTC, for intraday data that give their offsets

    def to_dict(self) -> dict[str, object]:
        """The `data` of a command's JSON."""
        first, last = (None, None) if self.dates is None else map(str, self.dates[[0, -1]])
        record = {"column": self.column, "kind": self.kind, "skipped": self.skipped}
        record |= {"first_date": first, "last_date": last}
        return record | ({"dropped": self.dropped} if self.x else {})


def read_series(path: Path, **flags: Any) -> FileSeries:
    """Read a file of prices or returns, as the commands do.

    Args:
        path: Text, a workbook, Parquet or Stata, which may be compressed.
        flags: The fields of `Reading`, such as `column`, `kind`, `start`, `end`, `where` and `x`.
            What is left out is inferred, by the rules in docs/data-files.md.

    Example:
        >>> from tempfile import TemporaryDirectory
        >>> rows = ["Date,Close,VIX", "2024-01-02,100,13", "2024-01-03,102,14", "2024-01-04,99,16"]
        >>> with TemporaryDirectory() as folder:
        ...     path = Path(folder, "prices.csv")
        ...     _ = path.write_text("\\n".join(rows))
        ...     series = read_series(path, x=("vix=VIX",))
        >>> series.column, series.kind, str(series.dates[0])
        ('Close', 'prices', '2024-01-03')
        >>> series.returns.round(2).tolist(), series.x["vix"].tolist()
        ([1.98, -2.99], [14.0, 16.0])
    """
    return read(Reading(path, **flags))


def read(reading: Reading) -> FileSeries:
    """Read the returns and the exogenous series.

    Prices become 100 × log differences; returns are used as they are. `start` and `end` are
    inclusive and select rows before differencing. A return that lacks an exogenous value is
    dropped after differencing, but a hole in an exogenous series of the same file is refused.
    Whatever the file leaves open raises an InputError that names the flag which settles it.
    """
    sources = reading.exogenous_sources()
    table = open_table(reading)
    if reading.column is None:
        taken = [column for given in sources.values() for column in columns_called(table, given)]
        chosen, why = choose_column(table, reading.kind, taken)
    else:
        chosen, why = find_values(table, reading.column), "from --column"
    joiner = read_returns(table, chosen, reading)
    returns = joiner.returns
    exogenous = {name: joiner.exogenous(name, source) for name, source in sources.items()}
    others = {f"--x {name}": series for name, series in exogenous.items()}
    kept = _complete(returns, others)

    warnings = [
        *returns_warnings(joiner),
        *(w for series in others.values() for w in series.warnings),
        *(w for flag, series in others.items() for w in series.gap_warnings(flag, returns)),
        *(w for name, series in exogenous.items() for w in series.end_warnings(name, returns)),
    ]
    lines = describe_returns(joiner, why) + _describe_others(returns, kept, others)
    return FileSeries(
        returns=returns.values[kept],
        dates=None if returns.dates is None else returns.dates[kept],
        column=chosen.name,
        kind=returns.kind,
        skipped=len(joiner.timeline.skipped),
        dropped=int((~kept).sum()),
        description="\n".join(lines),
        warnings=tuple(dict.fromkeys(warnings)),
        x={name: series.values[kept] for name, series in exogenous.items()},
        utc=None if joiner.utc is None else joiner.utc[kept],
    )


def read_returns(table: DataTable, column: Column, reading: Reading) -> Joiner:
    """The returns of a column, ready for other series to be joined to them."""
    main = ValueColumn.of(table, column, reading)
    timeline = find_timeline(main)
    return Joiner(main, timeline, to_returns(main, timeline))


def returns_warnings(read: Joiner, ordinary: float = 0) -> list[str]:
    """All that the user should check about the returns. `ordinary` is as in `value_warnings`."""
    main, timeline = read.main, read.timeline
    return [
        *table_warnings(main.table),
        *number_warnings(main.table, main.reading.column or "", main.column),
        *column_warnings(main.column, main.reading),
        *timeline.warnings,
        *main.warnings(timeline.skipped),
        *spacing_warnings(timeline.dates, read.returns.kind),
        *value_warnings(read.returns, ordinary),
    ]


def _complete(returns: Returns, others: dict[str, Aligned]) -> NDArray[np.bool_]:
    """Which returns have a value of every other series."""
    kept = np.ones(returns.values.size, dtype=bool)
    for flag, series in others.items():
        kept &= ~np.isnan(series.values)
        if not kept.any():
            raise InputError(f"{flag}: no return is left that has a value ({series.description})")
    return kept


def describe_returns(read: Joiner, why: str, values: str | None = None) -> list[str]:
    """What was read. `why` is the reason for the column, and `values` replaces what it holds."""
    main, timeline, returns = read.main, read.timeline, read.returns
    table, reading, kind = main.table, main.reading, returns.kind
    form = table.source.form + (", decimal comma" if main.mark == "comma" else "")
    where = f", in the rows where {' and '.join(reading.where)}" if reading.where else ""
    use = "used as they are"
    if kind == "prices":
        use = f"giving {count(returns.values.size, 'return')} (100 × log differences)"
    basis = f"from --{kind}" if reading.kind else "inferred"
    skipped = [f"{count(len(timeline.skipped), 'row')} without a value"] if timeline.skipped else []
    for rows, noun in ((table.titles, "title row"), (table.footers, "footer row")):
        if rows:
            skipped.append(f"{count(len(rows), noun)} (line {rows[0].line}: {rows[0].show()})")
    if table.below:
        skipped.append(f"{count(len(table.below), 'row')} below the first table")
    return [
        f"File: {table.source.name} ({form})",
        f"Column: {main.column.name} ({why}){where}",
        f"Dates: {timeline.description}",
        f"Values: {len(timeline.rows):,} {values or f'{kind} ({basis}), {use}'}",
        f"Skipped: {'; '.join(skipped) or 'no rows'}",
    ]


def _describe_others(
    returns: Returns, kept: NDArray[np.bool_], others: dict[str, Aligned]
) -> list[str]:
    lines = [f"{flag}: {series.description}; used as it is" for flag, series in others.items()]
    if not others:
        return lines
    if kept.all():
        return [*lines, "Dropped: no returns"]
    lacking = " or ".join(flag for flag, series in others.items() if np.isnan(series.values).any())
    left = f"{kept.sum():,}"
    if returns.dates is not None:
        left += " from {} to {}".format(*returns.dates[kept][[0, -1]])
    return [
        *lines,
        f"Dropped: {count(int((~kept).sum()), 'return')} without {lacking}, leaving {left}",
    ]
