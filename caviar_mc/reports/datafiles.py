"""The CSV files of a results folder. Each function yields a header, then rows."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np

from caviar_mc.inference.accuracy import MEASURES
from caviar_mc.study.batch import MISSING
from caviar_mc.study.store import Store
from caviar_mc.study.summary import Summary

Rows = Iterator[Sequence[Any]]

_TEXT_COLUMNS = ("method", "forecaster", "measure", "coefficient", "status")


def write_csv(file: IO[str], rows: Iterable[Sequence[Any]]) -> None:
    """Numbers keep every digit, NaN is an empty cell, and no text is a spreadsheet formula."""
    csv.writer(file, lineterminator="\n").writerows(map(_cell, row) for row in rows)


def read_csv(path: Path) -> Rows:
    """What `write_csv` was given, to the last digit."""
    with path.open(encoding="utf-8", newline="") as file:
        reader = csv.reader(file)
        yield (header := next(reader))
        kinds = [_text if name in _TEXT_COLUMNS else _number for name in header]
        yield from ([kind(cell) for kind, cell in zip(kinds, row, strict=True)] for row in reader)


def _text(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _is_formula(cell[1:]) else cell


def _number(cell: str) -> float:
    return int(cell) if cell.isdecimal() else float(cell or "nan")


def _is_formula(text: str) -> bool:
    return text.lstrip().startswith(("=", "+", "-", "@"))


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return f"'{value}" if _is_formula(value) else value
    return value if value == value else None


def sizes(summary: Summary) -> Rows:
    columns = summary.manifest.experiment.columns
    yield *columns, "method", "alpha", "rate", "mc_se", "n_valid", "n_failed"
    for cell, name, method in summary.rows():
        counts = method.n_valid, sum(method.failures.values())
        for alpha, rate in zip(summary.alphas, method.rates.tolist(), strict=True):
            yield *cell.design.coordinates, name, alpha, rate, method.standard_error(rate), *counts


def comparison(summary: Summary) -> Rows:
    yield *summary.manifest.experiment.columns, "method", "alpha", "theirs", "ours", "z"
    for row in summary.comparisons():
        _, name, alpha = row.published.place
        yield *row.cell.design.coordinates, name, alpha, row.published.rate, row.ours, row.z


def power(summary: Summary) -> Rows:
    yield *summary.manifest.experiment.columns, "method", "alpha", "rate", "size_adjusted"
    for cell, name, method in summary.rows():
        for values in zip(summary.alphas, method.rates, method.size_adjusted, strict=True):
            yield *cell.design.coordinates, name, *values


def estimates(summary: Summary) -> Rows:
    experiment = summary.manifest.experiment
    header = [*experiment.columns, "coefficient", "true", "bias", "rmse", "n_valid"]
    yield _extended(header, ["median", "sd", "bias_se", "rmse_se"])
    for cell in summary.cells:
        if (found := cell.estimates) is None:
            continue
        for j, name in enumerate(experiment.names):
            first = found.true[j], found.bias[j], found.rmse[j], cell.n_fits
            later = found.median[j], found.deviation[j], found.bias_se[j], found.rmse_se[j]
            yield *cell.design.coordinates, name, *first, *later


def accuracy(summary: Summary) -> Rows:
    columns = summary.manifest.experiment.columns
    yield _extended(columns, ["forecaster", "measure", "value", "mc_se", "n_valid"])
    for cell in summary.cells:
        for name, one in cell.accuracy.items():
            for values in zip(MEASURES, one.means, one.errors, one.counts, strict=True):
                yield *cell.design.coordinates, name, *values


def coverage(summary: Summary) -> Rows:
    columns = summary.manifest.experiment.columns
    header = [*columns, "method", "coefficient", "level", "coverage", "mc_se", "n_valid"]
    yield _extended(header, ["median_width"])
    for cell, name, method in summary.rows():
        if (found := method.coverage) is not None:
            for (j, a), share in np.ndenumerate(found.shares):
                labels = name, found.names[j], found.levels[a]
                numbers = share, method.standard_error(float(share)), method.n_valid
                yield *cell.design.coordinates, *labels, *numbers, found.widths[j, a]


def _extended(header: list[str], names: Sequence[str]) -> list[str]:
    """The header with more columns, whose names give way to those of the DGP's params."""
    for name in names:
        while name in header:
            name += "_hat"
        header = [*header, name]
    return header


def replications(summary: Summary, store: Store) -> Rows:
    """Sorted by its columns from left to right. One cell is in memory at a time."""
    experiment = summary.manifest.experiment
    header = [
        *experiment.columns,
        "replication",
        "method",
        "statistic",
        "p_value",
        "status",
        "loss",
    ]
    yield _extended(header, experiment.names)
    methods = sorted((name, m) for m, name in enumerate(experiment.methods))
    for place, cell in sorted((cell.coordinates, i) for i, cell in enumerate(experiment.cells)):
        batch = summary.manifest.stored(store, cell)
        for i, number in enumerate(batch.replications):
            fit = batch.loss.item(i), *batch.params[i].tolist()
            for name, m in methods:
                if (status := batch.status.item(m, i)) != MISSING:
                    test = batch.statistic.item(m, i), batch.p_value.item(m, i)
                    yield *place, number, name, *test, status.decode(errors="replace"), *fit
