"""The series of --series, from one file or several, on the days that they all have.

They are joined before returns are taken, so that a day's returns all span the same time.
"""

from dataclasses import dataclass, replace
from functools import reduce
from itertools import compress, permutations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from caviar_mc.data.columns import find_values
from caviar_mc.data.joining import Joiner, check_calendars, open_other, other_file
from caviar_mc.data.reader import FileSeries, describe_returns, returns_warnings
from caviar_mc.data.recognition import open_table
from caviar_mc.data.request import Reading
from caviar_mc.data.returns import spacing_warnings, to_returns
from caviar_mc.data.rows import DataTable
from caviar_mc.data.timeline import Timeline, ValueColumn, dating_column, find_timeline
from caviar_mc.errors import InputError
from caviar_mc.phrases import count

Times = NDArray[Any]  # dates, or places in a file
# Two countries' holidays cost each about 3% of its days. Far more means other periods or a mistake.
_MANY_LOST = 0.1


@dataclass(frozen=True)
class JoinedSeries:
    """Returns on the same days, by name. Each has as `dropped` the values that the join lost."""

    series: dict[str, FileSeries]
    description: str
    warnings: tuple[str, ...]

    @property
    def column(self) -> str:
        """The headers that were read."""
        return " and ".join(one.column for one in self.series.values())

    def to_dict(self) -> dict[str, object]:
        """The `data` of a command's JSON."""
        return {name: one.to_dict() | {"dropped": one.dropped} for name, one in self.series.items()}


def read_several(reading: Reading) -> JoinedSeries:
    """--start, --end, --prices and --returns hold for every file."""
    table, whole = open_table(reading), {}
    for name, source in reading.series_sources().items():
        try:
            column, timeline = _open(table, reading, name, source)
            whole[name] = Joiner(column, timeline, to_returns(column, timeline))
        except InputError as error:
            raise InputError(f"--series {name}: {error}") from None
    times = _times(whole)
    shared = reduce(np.intersect1d, times.values())
    if shared.size < 2:
        raise InputError(f"{' and '.join(whole)} have a value on fewer than two of the same days")
    joined = {name: _on(one, np.isin(times[name], shared)) for name, one in whole.items()}
    days = min(one.returns.values.size for one in joined.values())  # a first price gives no return
    series = {name: _last(days, whole[name], one) for name, one in joined.items()}

    lines = [line for name, one in series.items() for line in _indented(name, one.description)]
    first = next(iter(series.values()))
    span = "" if first.dates is None else " from {} to {}".format(*first.dates[[0, -1]])
    lost = ", ".join(f"{one.dropped:,} of {name}" for name, one in series.items())
    lines.append(f"Joined: {shared.size:,} days in common, giving {count(days, 'return')}{span}")
    lines.append(f"Days lost: {lost}")
    warnings = [f"{name}: {warning}" for name, one in series.items() for warning in one.warnings]
    warnings += [w for name in whole for w in _loss_warnings(name, whole[name], joined[name])]
    if not any(spacing_warnings(one.timeline.dates, one.returns.kind) for one in whole.values()):
        warnings += spacing_warnings(first.dates, first.kind)
    return JoinedSeries(series, "\n".join(lines), tuple(warnings))


def _open(
    table: DataTable, reading: Reading, name: str, source: str
) -> tuple[ValueColumn, Timeline]:
    """`table` is that of the main file, to which alone --sheet and --where apply."""
    path, given = other_file(table, source) or (reading.file, source)
    flag = f"--series {name}="
    if path == reading.file and given is not None:
        chosen = find_values(table, given, f"{flag}COLUMN")
        column = ValueColumn.of(table, chosen, replace(reading, column=given))
        return column, find_timeline(column)
    plain = Reading(path, given, reading.kind, reading.start, reading.end, missing=reading.missing)
    return open_other(reading if path == reading.file else plain, reading, name, flag)


def _times(whole: dict[str, Joiner]) -> dict[str, Times]:
    """The time of each value: its line where all series share their rows, and else its date."""
    dating = [dating_column(o.main.table, o.main.column, o.main.reading) for o in whole.values()]
    tables = [one.main.table for one in whole.values()]
    if all(t is tables[0] and d is dating[0] for t, d in zip(tables, dating, strict=True)):
        return {name: np.array([r.line for r in one.timeline.rows]) for name, one in whole.items()}
    in_utc, times = all(one.timeline.utc is not None for one in whole.values()), {}
    for name, one in whole.items():
        if (dates := one.timeline.utc if in_utc else one.timeline.dates) is None:
            raise InputError(
                f"--series {name}: {one.main.table.source.name} has no dates to join it by; add "
                "them, or put all the series in one file"
            )
        times[name] = dates
    for first, second in permutations(times, 2):
        check_calendars(times[first], times[second], second, first)
    return times


def _on(whole: Joiner, kept: NDArray[np.bool_]) -> Joiner:
    """The series with only the `kept` values, and the returns between them."""
    old = whole.timeline
    dates, utc = (None if times is None else times[kept] for times in (old.dates, old.utc))
    timeline = replace(old, rows=list(compress(old.rows, kept)), dates=dates, utc=utc)
    main = replace(whole.main, reading=replace(whole.main.reading, kind=whole.returns.kind))
    return Joiner(whole.main, timeline, to_returns(main, timeline))


def _last(days: int, whole: Joiner, joined: Joiner) -> FileSeries:
    """The last `days` returns of `joined`. The description and the warnings are of the `whole`."""
    returns, reading = joined.returns, whole.main.reading
    why = "as named" if reading.column else "inferred"
    use = "for 100 × log differences" if returns.kind == "prices" else "used as they are"
    values = f"{returns.kind} ({f'from --{returns.kind}' if reading.kind else 'inferred'}), {use}"
    return FileSeries(
        returns=returns.values[-days:],
        dates=None if returns.dates is None else returns.dates[-days:],
        column=whole.main.column.name,
        kind=returns.kind,
        skipped=len(whole.timeline.skipped),
        dropped=len(whole.timeline.rows) - len(joined.timeline.rows),
        description="\n".join(describe_returns(whole, why, values)),
        warnings=tuple(returns_warnings(whole)),
        x={},
        utc=None if joined.utc is None else joined.utc[-days:],
    )


def _indented(name: str, description: str) -> list[str]:
    return [f"Series {name}", *(f"  {line}" for line in description.splitlines())]


def _loss_warnings(name: str, whole: Joiner, joined: Joiner) -> list[str]:
    rows, kept, warnings = whole.timeline.rows, joined.timeline.rows, []
    if (lost := len(rows) - len(kept)) > _MANY_LOST * len(rows):
        warnings.append(f"{name} loses {lost:,} of its {len(rows):,} days in the join.")
    within = rows.index(kept[-1]) - rows.index(kept[0]) + 1 - len(kept)
    if within and whole.returns.kind == "returns":
        warnings.append(
            f"{name} loses {count(within, 'return')} within the series, whose neighbours are taken "
            "as consecutive. Give prices, and a return spans the days that are lost."
        )
    return warnings
