"""The CSV files of a results folder. Each function yields a header, then rows."""

import csv
import io
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from caviar_mc.arrays import Array
from caviar_mc.runtime.workers import Workers
from caviar_mc.study.batch import MISSING, OK
from caviar_mc.study.grid import Value
from caviar_mc.study.measures import Row
from caviar_mc.study.store import Store
from caviar_mc.study.summary import Summary

Rows = Iterator[Sequence[Any]]

_ROWS_AT_ONCE = 50_000  # of replications.csv, as text in memory
_TEXT_COLUMNS = (
    "method",
    "forecaster",
    "measure",
    "coefficient",
    "status",
    "term",
    "shows",
    "null_cell",
)


def write_csv(file: IO[str], rows: Iterable[Sequence[Any]]) -> None:
    """Numbers keep every digit, NaN is an empty cell, and no text is a spreadsheet formula."""
    csv.writer(file, lineterminator="\n").writerows(map(_cell, row) for row in rows)


def read_csv(path: Path, texts: Collection[str] = ()) -> Rows:
    """What `write_csv` was given, to the last digit. The columns in `texts` hold names."""
    with path.open(encoding="utf-8", newline="") as file:
        reader = csv.reader(file)
        yield (header := next(reader))
        kinds = [_text if name in (*_TEXT_COLUMNS, *texts) else _number for name in header]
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


def _place(summary: Summary, row: Row) -> tuple[Value, ...]:
    return summary.experiment.cells[row.cell].coordinates


def sizes(summary: Summary) -> Rows:
    yield *summary.experiment.columns, "method", "alpha", "rate", "mc_se", "n_valid", "n_failed"
    for row in summary.of("rate"):
        figures = row.value, row.mc_se, row.n_valid, row.n_failed
        yield *_place(summary, row), row.method, row.alpha, *figures


def comparison(summary: Summary) -> Rows:
    yield *summary.experiment.columns, "method", "alpha", "theirs", "ours", "z"
    for ours, theirs, z in summary.comparisons:
        yield *_place(summary, ours), ours.method, ours.alpha, theirs.rate, ours.value, z


def power(summary: Summary) -> Rows:
    header = [*summary.experiment.columns, "method", "alpha", "rate", "size_adjusted"]
    yield _extended(header, ["size_adjusted_se", "null_cell"])
    for row in summary.of("size_adjusted"):
        figures = summary.beside(row, "rate").value, row.value, row.mc_se, row.null_cell
        yield *_place(summary, row), row.method, row.alpha, *figures


def long_rows(summary: Summary, rows: Iterable[Row]) -> Rows:
    """The rows of summary.csv: one figure in each."""
    fields = Row._fields[1 : Row._fields.index("shows") + 1]
    yield _extended(summary.experiment.columns, fields)
    for row in rows:
        yield *_place(summary, row), *row[1 : 1 + len(fields)]


def estimates(summary: Summary) -> Rows:
    header = [*summary.experiment.columns, "coefficient", "true", "bias", "rmse", "n_valid"]
    yield _extended(header, ["median", "sd", "bias_se", "rmse_se"])
    for bias in summary.of("bias"):
        rmse, median, sd = (summary.beside(bias, measure) for measure in ("rmse", "median", "sd"))
        first = summary.true_value(bias), bias.value, rmse.value, bias.n_valid
        yield (
            *_place(summary, bias),
            bias.term,
            *first,
            median.value,
            sd.value,
            bias.mc_se,
            rmse.mc_se,
        )


def accuracy(summary: Summary) -> Rows:
    header = ["forecaster", "measure", "value", "mc_se", "n_valid"]
    yield _extended(summary.experiment.columns, header)
    for row in summary.of(*summary.experiment.measures):
        yield *_place(summary, row), row.method, row.measure, row.value, row.mc_se, row.n_valid


def coverage(summary: Summary) -> Rows:
    header = ["method", "coefficient", "level", "coverage", "mc_se", "n_valid"]
    yield _extended([*summary.experiment.columns, *header], ["median_width"])
    for row in summary.of("coverage"):
        figures = row.value, row.mc_se, row.n_valid, summary.beside(row, "median_width").value
        yield *_place(summary, row), row.method, row.term, row.level, *figures


def _extended(header: list[str], names: Sequence[str]) -> list[str]:
    """The header with more columns, whose names give way to those of the DGP's params."""
    for name in names:
        while name in header:
            name += "_hat"
        header = [*header, name]
    return header


def write_replications(file: IO[str], summary: Summary, store: Store, here: Workers) -> None:
    """As `write_csv` would, sorted by the columns from left to right; but a column at a time."""
    manifest, experiment = summary.manifest, summary.experiment
    header = ["replication", "method", "statistic", "p_value", "status", "loss"]
    write_csv(file, [_extended([*experiment.columns, *header], experiment.names)])
    rows = [m for _, m in sorted((name, m) for m, name in enumerate(experiment.methods))]
    methods = np.array([_fields(name) for name in sorted(experiment.methods)], dtype=object)
    places = [cell.coordinates for cell in experiment.cells]
    order = sorted(range(len(places)), key=lambda i: [(v is not None, v) for v in places[i]])
    size = max(_ROWS_AT_ONCE // max(len(rows), 1), 1)
    for cell, stretch in here.each(list(product(order, manifest.stretches)), "Writing", "parts"):
        batch = manifest.stored(store, cell, stretch, slice(len(rows)))
        names = experiment.cells[cell].names
        for some in (slice(first, first + size) for first in range(0, len(stretch), size)):
            status, fit = batch.status[rows, some].T, _numerals(batch.loss[some])
            for name in experiment.names:
                fit += _numerals(batch.params[some, names.index(name)]) if name in names else ","
            start = _fields(*places[cell])[1:]
            texts = np.empty((*status.shape, 6), dtype=object)
            texts[..., 0] = np.array([f"{start},{i}" for i in stretch[some]], dtype=object)[:, None]
            texts[..., 1] = methods
            texts[..., 2] = _numerals(batch.statistic[rows, some].T)
            texts[..., 3] = _numerals(batch.p_value[rows, some].T)
            texts[..., 4] = _fields(OK.decode())
            for i, m in np.argwhere(status != OK).tolist():
                texts[i, m, 4] = _fields(status[i, m].decode(errors="replace"))
            texts[..., 5] = (fit + "\n")[:, None]
            file.write("".join(texts[status != MISSING].ravel().tolist()))


def _fields(*values: Any) -> str:
    """Each after a comma."""
    write_csv(text := io.StringIO(), [[0, *values]])
    return text.getvalue()[1:-1]


def _numerals(values: Array) -> NDArray[np.object_]:
    """Each number after a comma. Spelling one out is the slow part, so each is spelt once."""
    distinct, which = np.unique(values.ravel().view(np.int64), return_inverse=True)
    texts = [f",{value!r}" if value == value else "," for value in distinct.view(float).tolist()]
    return np.array(texts, dtype=object)[which].reshape(values.shape)
