"""The stock indices of the paper's Tables 4–7, as returns on one calendar."""

import sys
from datetime import date
from functools import reduce
from pathlib import Path

import numpy as np
from pydantic import Field

from caviar_mc.arrays import Array, Dates
from caviar_mc.data.reader import read_series
from caviar_mc.errors import InputError
from caviar_mc.runtime.settings import Integer, Probability, Settings


class IndexFile(Settings):
    """A file of daily prices, and where to get it."""

    file: str
    source: str
    column: str | None = None


class EmpiricalStudy(Settings):
    """The keys of configs/empirical/series.yaml."""

    tau: Probability
    start: date
    end: date
    left_out: list[date]
    fitted: Integer = Field(ge=1)
    holdout: Integer = Field(ge=1)
    published: str
    series: dict[str, IndexFile]


def read_indices(study: EmpiricalStudy, folder: Path) -> dict[str, Array]:
    """The returns of each series that `folder` holds, between the days that they all have.

    A return that spans a day which is left out is the sum of the two days' log returns.
    """
    found: dict[str, tuple[Dates, Array]] = {}
    for name, source in study.series.items():
        path = folder / source.file
        if path.is_file():
            found[name] = _cumulative_returns(path, source.column, study)
        else:
            print(f"Lacking {path}, the daily {name}. Source: {source.source}.", file=sys.stderr)
    if not found:
        raise InputError(f"{folder} holds none of the series; give their folder as DATA=folder")

    shared = reduce(np.intersect1d, (dates for dates, _ in found.values()))
    calendar = np.setdiff1d(shared, np.array(study.left_out, dtype="datetime64[D]"))
    if calendar.size != study.fitted + study.holdout:
        spans = (
            f"{study.series[name].file} has {dates.size}, from {dates[0]} to {dates[-1]}"
            for name, (dates, _) in found.items()
        )
        raise InputError(
            f"the prices from {study.start} to {study.end} must give "
            f"{study.fitted + study.holdout} returns on common days, but give {calendar.size}: "
            + "; ".join(spans)
        )
    return {
        name: np.diff(totals[np.isin(dates, calendar)], prepend=0.0)
        for name, (dates, totals) in found.items()
    }


def _cumulative_returns(
    path: Path, column: str | None, study: EmpiricalStudy
) -> tuple[Dates, Array]:
    """The dates after the first, and 100 × log of each one's price over the first price."""
    start, end = str(study.start), str(study.end)
    series = read_series(path, column=column, kind="prices", start=start, end=end)
    assert series.dates is not None  # the reader refuses `start` for a file without dates
    return series.dates, series.returns.cumsum()
