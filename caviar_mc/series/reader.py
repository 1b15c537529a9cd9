"""A file of prices or returns to a series of returns, with an account of what was read."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from caviar_mc.arrays import Array
from caviar_mc.errors import InputError
from caviar_mc.series.columns.choices import choose_column, columns_called, find_values
from caviar_mc.series.columns.opening import open_table
from caviar_mc.series.index import Dates
from caviar_mc.series.request import Kind, Reading
from caviar_mc.series.returns.differencing import Returns, to_returns
from caviar_mc.series.returns.doubts import spacing_doubts, table_doubts, value_doubts
from caviar_mc.series.returns.joining import Beside, Joiner
from caviar_mc.series.returns.timeline import Timeline, find_timeline
from caviar_mc.series.returns.values import Numerals
from caviar_mc.series.spelling.phrases import count


@dataclass(frozen=True)
class Series:
    """Returns, and where they came from."""

    returns: Array  # oldest first, finite
    dates: Dates | None  # one per return: days, or seconds for intraday data
    column: str  # the header, or "column 2"
    kind: Kind  # what the file held
    skipped: int  # data rows without a value, inside the window
    dropped: int  # returns without a value of an outside series or a further column
    description: str  # a few lines for the user, without the warnings
    warnings: tuple[str, ...]  # every doubt about the data
    x: dict[str, Array]  # outside series: x[name][t] is dated like returns[t]
    further: dict[str, Array]  # other columns of the same rows, as they are

    def to_dict(self) -> dict[str, object]:
        """The `data` of a command's JSON."""
        first, last = (None, None) if self.dates is None else map(str, self.dates[[0, -1]])
        facts = {"column": self.column, "kind": self.kind, "skipped": self.skipped}
        facts |= {"first_date": first, "last_date": last}
        return facts | ({"dropped": self.dropped} if self.x or self.further else {})


def read_series(path: Path, **flags: Any) -> Series:
    """`read`, with the fields of a Reading as keywords."""
    return read(Reading(path, **flags))


def read(reading: Reading, further: Mapping[str, str] | None = None) -> Series:
    """Read the returns, the outside series, and the `further` columns, given by their flags' names.

    Prices become 100 × log differences; returns are used as they are. `start` and `end` are
    inclusive and select rows before differencing. A return that lacks one of the other series is
    dropped after differencing, but a hole in an outside series of the same file is refused.
    Whatever the file leaves open raises an InputError that names the flag which settles it.
    """
    sources = reading.outside_sources()
    table = open_table(reading)
    columns = {
        flag: find_values(table, told, f"--{flag} NAME or NUMBER")
        for flag, told in (further or {}).items()
    }
    if reading.column is None:
        taken = [column for told in sources.values() for column in columns_called(table, told)]
        chosen, why = choose_column(table, reading.kind, [*taken, *columns.values()])
    else:
        chosen, why = find_values(table, reading.column), "from --column"
    numerals = Numerals.of(table, chosen, reading)
    timeline = find_timeline(numerals)
    returns = to_returns(numerals, timeline)

    joiner = Joiner(numerals, timeline, returns)
    outside = {name: joiner.outside(name, source) for name, source in sources.items()}
    beside = {flag: joiner.column(column) for flag, column in columns.items()}
    others = {f"--x {name}": series for name, series in outside.items()}
    others |= {f"--{flag}": series for flag, series in beside.items()}
    kept = _complete(returns, others)

    doubts = [
        *table_doubts(table),
        *timeline.doubts,
        *numerals.doubts(timeline.skipped),
        *spacing_doubts(timeline.dates, returns.held),
        *value_doubts(returns),
        *(doubt for series in others.values() for doubt in series.doubts),
        *_drop_doubts(returns, others),
    ]
    lines = _describe(numerals, why, timeline, returns) + _describe_others(returns, kept, others)
    return Series(
        returns=returns.values[kept],
        dates=None if returns.dates is None else returns.dates[kept],
        column=chosen.name,
        kind=returns.held,
        skipped=len(timeline.skipped),
        dropped=int((~kept).sum()),
        description="\n".join(lines),
        warnings=tuple(dict.fromkeys(doubts)),
        x={name: series.values[kept] for name, series in outside.items()},
        further={flag: series.values[kept] for flag, series in beside.items()},
    )


def _complete(returns: Returns, others: dict[str, Beside]) -> NDArray[np.bool_]:
    """Which returns have a value of every other series."""
    kept = np.ones(returns.values.size, dtype=bool)
    for flag, series in others.items():
        kept &= ~np.isnan(series.values)
        if not kept.any():
            raise InputError(f"{flag}: no return is left that has a value ({series.account})")
    return kept


def _drop_doubts(returns: Returns, others: dict[str, Beside]) -> list[str]:
    """Returns dropped at either end only shorten the series; those within it join its lags."""
    doubts = []
    for flag, series in others.items():
        if (holes := series.holes()).size:
            line = returns.rows[holes[0]].line
            when = f"line {line}" if returns.dates is None else returns.dates[holes[0]]
            doubts.append(
                f"{flag} has no value for {count(holes.size, 'return')} within the series (first "
                f"on {when}); these were dropped, and their neighbours taken as consecutive."
            )
    return doubts


def _describe(numerals: Numerals, why: str, timeline: Timeline, returns: Returns) -> list[str]:
    table, reading, held = numerals.table, numerals.reading, returns.held
    form = table.source.form + (", decimal comma" if numerals.mark == "comma" else "")
    where = f", in the rows where {' and '.join(reading.where)}" if reading.where else ""
    use = "used as they are"
    if held == "prices":
        use = f"giving {count(returns.values.size, 'return')} (100 × log differences)"
    basis = f"from --{held}" if reading.kind else "inferred"
    skipped = [f"{count(len(timeline.skipped), 'row')} without a value"] if timeline.skipped else []
    for rows, noun in ((table.titles, "title row"), (table.footers, "footer row")):
        if rows:
            skipped.append(f"{count(len(rows), noun)} (line {rows[0].line}: {rows[0].show()})")
    if table.below:
        skipped.append(f"{count(len(table.below), 'row')} below the first table")
    return [
        f"File: {table.source.name} ({form})",
        f"Column: {numerals.column.name} ({why}){where}",
        f"Dates: {timeline.account}",
        f"Values: {len(timeline.rows):,} {held} ({basis}), {use}",
        f"Skipped: {'; '.join(skipped) or 'no rows'}",
    ]


def _describe_others(
    returns: Returns, kept: NDArray[np.bool_], others: dict[str, Beside]
) -> list[str]:
    lines = [f"{flag}: {series.account}; used as it is" for flag, series in others.items()]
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
