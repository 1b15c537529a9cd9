"""The tables of an experiment, as people read them."""

from collections.abc import Callable
from itertools import groupby, product
from operator import attrgetter

import numpy as np

from caviar_mc.inference.accuracy import MEASURES
from caviar_mc.reports.tables import Table
from caviar_mc.study.cell import Cell
from caviar_mc.study.grid import shown
from caviar_mc.study.measures import NEXT_DAY, Row
from caviar_mc.study.notes import notes_under
from caviar_mc.study.summary import Summary

_NO_RATE = "n/a"
_MEASURE_TITLES = ("exceedance rate", "tick loss", "FZ0 loss", "quantile MAE", "shortfall MAE")


def main_tables(summary: Summary) -> list[Table]:
    """Those that a run prints."""
    rates = [rates_table(summary)] if summary.experiment.methods else []
    return [*rates, *([accuracy_table(summary)] if summary.of(*MEASURES) or not rates else [])]


def rates_table(summary: Summary) -> Table:
    """The paper's layout: a row for each cell and method, a column for each α."""

    def entry(row: Row) -> str:
        if not row.n_valid:
            return f"{_NO_RATE} "
        digits, mark = 3 if row.n_valid < 5000 else 4, "*" if row.is_distorted else " "
        return f"{row.value:.{digits}f} ({row.mc_se:.{digits}f}){mark}"

    experiment = summary.experiment
    null = experiment.tested_null
    subject = f" of {null}" if null else ""
    if null and not all(method.takes_restriction for method in experiment.methods.values()):
        subject += ", and of the backtests,"
    notes = [
        f"Rejection rates{subject} in {experiment.config.replications:,} replications, with Monte "
        "Carlo standard errors.",
        *notes_under(summary, summary.of("rate")),
    ]
    if any(row.shows == "size" for row in summary.of("rate")):
        which = " Power is not marked." if summary.has_power else ""
        notes.append(f"* differs from α by more than 1.96 Monte Carlo standard errors.{which}")
    return _by_method(summary, experiment.title, "rate", entry, notes)


def accuracy_table(summary: Summary) -> Table:
    experiment, rows = summary.experiment, summary.of(*MEASURES)
    groups = _grouped(summary, rows, lambda row: _with_error(row.value, row.mc_se))
    labels = [*_cell_header(summary), "forecaster"]
    notes = [
        "Means over the held-out days and the replications, with Monte Carlo standard errors. MAE "
        "is the mean absolute distance from the true value."
    ]
    notes += notes_under(summary, rows)
    title = "Accuracy of the forecasts" if experiment.methods else experiment.title
    return Table(title, [*labels, *_MEASURE_TITLES], groups, len(labels), notes)


def _with_error(value: float, error: float) -> str:
    """To the digits that the error leaves."""
    if np.isnan(value):
        return _NO_RATE
    if not error > 0:
        return f"{value:.4g}"
    digits = int(np.clip(1 - np.floor(np.log10(error)), 0, 12))
    return f"{value:.{digits}f} ({error:.{digits}f})"


def power_table(summary: Summary) -> Table:
    note = (
        "Each method uses its own critical values from the nearest cell in which the null is "
        "true, or for forecasts that fit nothing those of the true forecasts. Ties at a critical "
        f"value are shared out. {_NO_RATE} means that there are none at this τ, T and holdout."
    )
    return _by_method(
        summary, "Size-adjusted power", "size_adjusted", lambda row: _share(row.value), [note]
    )


def estimates_table(summary: Summary) -> Table | None:
    """Bias, RMSE and coverage, for the cells whose true coefficients are known."""
    experiment, level = summary.experiment, 1 - summary.main_alpha
    levels = {
        name: method.intervals or level
        for name, method in experiment.methods.items()
        if method.gives_intervals
    }
    groups = [
        _labelled(experiment.cells[cell], _estimates(summary, list(biases), list(levels)))
        for cell, biases in groupby(summary.of("bias"), attrgetter("cell"))
    ]
    if not groups:
        return None
    labels = [*_cell_header(summary), "coefficient"]
    header = [*labels, "true", "median", "bias", "s.d.", "RMSE"]
    header += [f"coverage, {name}" for name in levels]
    percents = " or ".join(dict.fromkeys(f"{100 * one:g}%" for one in levels.values()))
    note = f"Coverage is how often a method's {percents} interval holds the truth."
    notes = ["Monte Carlo standard errors are in brackets.", *([note] if levels else [])]
    return Table("Quality of the estimates", header, groups, len(labels), notes)


def _estimates(summary: Summary, biases: list[Row], methods: list[str]) -> list[list[str]]:
    """A line for each coefficient, and one for the forecast if a bootstrap has its interval."""
    lines, levels = [], [summary.experiment.methods[name].intervals for name in methods]
    for bias in biases:
        median, sd, rmse = (summary.beside(bias, measure) for measure in ("median", "sd", "rmse"))
        values = summary.true_value(bias), median.value, bias.value, sd.value, rmse.value
        form = "z.2e" if 0 < np.abs(values).max() < 0.005 else "z.4f"
        texts = [f"{value:{form}}" for value in values]
        texts[2] += f" ({bias.mc_se:{form}})"
        texts[4] += f" ({rmse.mc_se:{form}})"
        lines.append([bias.term, *texts])
    if any(levels):
        lines.append([NEXT_DAY, *[""] * (len(lines[0]) - 1)])
    for line, (name, level) in product(lines, zip(methods, levels, strict=True)):
        alpha = round(1 - level, 12) if level else summary.main_alpha
        row = summary.find("coverage", biases[0].cell, name, line[0], alpha)
        line.append(_share(row.value) if row else _NO_RATE)
    return lines


def _grouped(
    summary: Summary, rows: list[Row], entry: Callable[[Row], str]
) -> list[list[list[str]]]:
    """A group for each cell, a line for each method, and an entry for each of its rows."""
    groups = []
    for cell, of_cell in groupby(rows, attrgetter("cell")):
        lines = [[name, *map(entry, own)] for name, own in groupby(of_cell, attrgetter("method"))]
        groups.append(_labelled(summary.experiment.cells[cell], lines))
    return groups


def _by_method(
    summary: Summary, title: str, measure: str, entry: Callable[[Row], str], notes: list[str]
) -> Table:
    groups = _grouped(summary, summary.of(measure), entry)
    labels = [*_cell_header(summary), "method"]
    header = [*labels, *(f"α = {alpha:g} " for alpha in summary.alphas)]
    return Table(title, header, groups, len(labels), notes)


def _cell_header(summary: Summary) -> list[str]:
    return list(summary.experiment.cells[0].shown)


def _labelled(cell: Cell, rows: list[list[str]]) -> list[list[str]]:
    """Put the cell's coordinates before its first row."""
    first = [shown(value) for value in cell.shown.values()]
    return [(first if i == 0 else [""] * len(first)) + row for i, row in enumerate(rows)]


def _share(value: float) -> str:
    return _NO_RATE if np.isnan(value) else f"{value:.3f}"
