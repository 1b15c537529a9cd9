"""The files that the commands on a real series read and write."""

import sys
from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

from caviar_mc.api.inputs import as_exogenous, as_series, check_count
from caviar_mc.data.request import Reading
from caviar_mc.processes.process import Series
from caviar_mc.reports.datafiles import write_csv
from caviar_mc.runtime import files

if TYPE_CHECKING:
    from caviar_mc.data.reader import FileSeries
    from caviar_mc.data.several import JoinedSeries


def read_file(reading: Reading) -> tuple[Series, "FileSeries"]:
    """The series, and what the reader found and said."""
    from caviar_mc.data.reader import read  # which `simulate` does not need

    found = read(reading)
    y, x = as_series(found.returns), as_exogenous(found.x, found.returns)
    source, doubts = tuple(found.description.splitlines()), found.warnings
    return Series(y, x, dates=found.dates, utc=found.utc, source=source, doubts=doubts), found


def read_files(reading: Reading) -> tuple[Series, "JoinedSeries"]:
    """`read_file` for --series. The first is y, and the others stand in x."""
    from caviar_mc.data.several import read_several

    check_count(reading.series_sources())
    found = read_several(reading)
    (_, y), *others = ((name, as_series(one.returns, name)) for name, one in found.series.items())
    first = next(iter(found.series.values()))
    return Series(y, dict(others), dates=first.dates, utc=first.utc, doubts=found.warnings), found


def check_plot(file: Path) -> None:
    """Refuse a file whose name is that of no format that we draw."""
    from caviar_mc.reports.canvas import plot_format  # matplotlib is slow to import

    plot_format(file)


def write_columns(out: Path | None, columns: Mapping[str, Any]) -> None:
    """Write CSV to `out`, or to standard output."""
    with files.replacing(out) if out and str(out) != "-" else nullcontext(sys.stdout) as file:
        write_csv(file, [list(columns)])
        write_csv(file, zip(*columns.values(), strict=True))
