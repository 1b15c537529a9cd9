"""The tables of an experiment, as people read them."""

from collections import Counter
from collections.abc import Callable

import numpy as np

from caviar_mc.reports.tables import Table
from caviar_mc.study.cell import meaning
from caviar_mc.study.summary import AccuracySummary, CellSummary, Coverage, MethodSummary, Summary

_NO_RATE = "n/a"
_MEASURE_TITLES = ("exceedance rate", "tick loss", "FZ0 loss", "quantile MAE", "shortfall MAE")


def main_tables(summary: Summary) -> list[Table]:
    """Those that a run prints."""
    rates = [rates_table(summary)] if summary.manifest.experiment.methods else []
    return [*rates, *([accuracy_table(summary)] if summary.has_accuracy or not rates else [])]


def rates_table(summary: Summary) -> Table:
    """The paper's layout: a row for each cell and method, a column for each α."""

    def entries(cell: CellSummary, method: MethodSummary) -> list[str]:
        if not method.n_valid:
            return [f"{_NO_RATE} "] * len(summary.alphas)
        digits = 3 if method.n_valid < 5000 else 4
        texts = []
        for alpha, rate in zip(summary.alphas, method.rates, strict=True):
            off = abs(rate - alpha) > 1.96 * np.sqrt(alpha * (1 - alpha) / method.n_valid)
            mark = "*" if off and method.null_holds is not False else " "
            texts.append(f"{rate:.{digits}f} ({method.standard_error(rate):.{digits}f}){mark}")
        return texts

    experiment = summary.manifest.experiment
    null = experiment.tested_null
    subject = f" of {null}" if null else ""
    if null and not all(method.takes_restriction for method in experiment.methods.values()):
        subject += ", and of the backtests,"
    notes = [
        f"Rejection rates{subject} in {experiment.config.replications:,} replications, with Monte "
        "Carlo standard errors.",
        *_meanings(summary),
    ]
    if any(method.forecasters for method in experiment.methods.values()):
        notes += _holdout_note(summary)
    if any(method.null_holds is not False for _, _, method in summary.rows()):
        which = " Power is not marked." if summary.has_power else ""
        notes.append(f"* differs from α by more than 1.96 Monte Carlo standard errors.{which}")
    notes += problems(summary)
    if agreement := _agreement(summary):
        notes.append(agreement)
    return _by_method(summary, experiment.title, entries, notes)


def _holdout_note(summary: Summary) -> list[str]:
    config = summary.manifest.experiment.config
    count = "" if config.lists_holdouts else f"{config.holdout:,} "
    if config.T:
        return [f"The holdout is the {count}observations after the T that are fitted."]
    return [f"The holdout has {count}observations."] if count else []


def accuracy_table(summary: Summary) -> Table:
    def entries(accuracy: AccuracySummary) -> list[str]:
        return list(map(_with_error, accuracy.means, accuracy.errors))

    experiment = summary.manifest.experiment
    groups = [
        _labelled(cell, [[name, *entries(accuracy)] for name, accuracy in cell.accuracy.items()])
        for cell in summary.cells
        if cell.accuracy
    ]
    labels = [*_cell_header(summary), "forecaster"]
    notes = [
        "Means over the held-out days and the replications, with Monte Carlo standard errors. MAE "
        "is the mean absolute distance from the true value."
    ]
    if not experiment.methods:
        notes += [*_holdout_note(summary), *problems(summary)]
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
    def entries(cell: CellSummary, method: MethodSummary) -> list[str]:
        return [_share(rate) for rate in method.size_adjusted]

    note = (
        "Each method uses its own critical values from the nearest cell in which the null is "
        "true, or for forecasts that fit nothing those of the true forecasts. Ties at a critical "
        f"value are shared out. {_NO_RATE} means that there are none at this τ, T and holdout."
    )
    return _by_method(summary, "Size-adjusted power", entries, [note])


def estimates_table(summary: Summary) -> Table | None:
    """Bias, RMSE and coverage, for the cells whose true coefficients are known."""
    experiment, level = summary.manifest.experiment, 1 - summary.alphas[summary.main_alpha]
    levels = {
        name: method.interval_level or level
        for name, method in experiment.methods.items()
        if method.gives_intervals
    }
    groups = [_labelled(cell, rows) for cell in summary.cells if (rows := _estimates(cell, level))]
    if not groups:
        return None
    labels = [*_cell_header(summary), "coefficient"]
    header = [*labels, "true", "median", "bias", "s.d.", "RMSE"]
    header += [f"coverage, {name}" for name in levels]
    percents = " or ".join(dict.fromkeys(f"{100 * one:g}%" for one in levels.values()))
    note = f"Coverage is how often a method's {percents} interval holds the truth."
    notes = ["Monte Carlo standard errors are in brackets.", *([note] if levels else [])]
    return Table("Quality of the estimates", header, groups, len(labels), notes)


def _estimates(cell: CellSummary, level: float) -> list[list[str]]:
    """A row for each coefficient, and one for the forecast if a bootstrap has its interval."""
    if (found := cell.estimates) is None:
        return []
    columns = found.true, found.median, found.bias, found.deviation, found.rmse
    rows = []
    for j, name in enumerate(cell.design.names):
        form = "z.2e" if 0 < np.abs(columns)[:, j].max() < 0.005 else "z.4f"
        true, median, bias, deviation, rmse = (f"{column[j]:{form}}" for column in columns)
        bias, rmse = f"{bias} ({found.bias_se[j]:{form}})", f"{rmse} ({found.rmse_se[j]:{form}})"
        rows.append([name, true, median, bias, deviation, rmse])
    coverages = [method.coverage for method in cell.methods.values() if method.coverage]
    if any(len(coverage.names) > len(rows) for coverage in coverages):
        rows.append(["forecast", *[""] * len(columns)])
    return [
        row + [_coverage(coverage, j, level) for coverage in coverages]
        for j, row in enumerate(rows)
    ]


def _coverage(coverage: Coverage, row: int, level: float) -> str:
    """Only a bootstrap has a row for the forecast."""
    if row >= len(coverage.names):
        return _NO_RATE
    return _share(coverage.shares[row, coverage.nearest(level)])


def problems(summary: Summary) -> list[str]:
    """What is missing, what failed and why, and how many fits ended on the bound."""
    lines = []
    for cell in summary.cells:
        where = cell.design.label
        if cell.n_missing:
            lines.append(
                f"Incomplete at {where}: {cell.n_missing:,} missing, namely {cell.missing}."
            )
        names_of: dict[str, list[str]] = {}
        failures = {name: method.failures for name, method in cell.methods.items()}
        failures |= {f"the accuracy of {name}": one.failures for name, one in cell.accuracy.items()}
        for name, counted in failures.items():
            if causes := ", ".join(f"{n:,} ({cause})" for cause, n in counted.items()):
                names_of.setdefault(causes, []).append(name)
        for causes, names in names_of.items():
            lines.append(f"Failed and left out at {where}, for {', '.join(names)}: {causes}.")
        counts = {name: method.failed_draws for name, method in cell.methods.items()}
        if draws := ", ".join(f"{n:,} for {name}" for name, n in counts.items() if n):
            lines.append(f"Bootstrap draws that failed and were left out at {where}: {draws}.")
    bound = [
        f"{cell.n_on_bound:,} at {cell.design.label}" for cell in summary.cells if cell.n_on_bound
    ]
    if bound:
        lines.append(
            f"Fits on or past the bound of the search, which are kept: {'; '.join(bound)}."
        )
    return lines


def _meanings(summary: Summary) -> list[str]:
    """Whether the rates are size or power: one note for each kind of null that is tested."""
    names_of: dict[str, list[str]] = {}
    for name, method in summary.manifest.experiment.methods.items():
        meanings = [meaning(cell.design, method) for cell in summary.cells]
        names_of.setdefault(_in_cells(meanings), []).append(name)
    if len(names_of) == 1:
        return [text[0].upper() + text[1:] for text in names_of]
    return [f"For {', '.join(names)}: {text}" for text, names in names_of.items()]


def _in_cells(meanings: list[str]) -> str:
    counts = Counter(meanings)
    if len(counts) == 1:
        return f"{meanings[0]}."
    return "in " + " In ".join(
        f"{n} of {len(meanings)} cells {text}." for text, n in counts.items()
    )


def _agreement(summary: Summary) -> str | None:
    z = np.abs([comparison.z for comparison in summary.comparisons()])
    if not z.size:
        unmatched = summary.manifest.experiment.published
        return "No published rate has the cell, method and α of one of ours." if unmatched else None
    return (
        f"Against {z.size} published rates: {np.sum(z <= 3)} have |z| ≤ 3, the largest |z| is "
        f"{z.max():.2f}, and the root mean square is {np.sqrt(np.mean(z**2)):.2f}."
    )


def _by_method(
    summary: Summary,
    title: str,
    entries: Callable[[CellSummary, MethodSummary], list[str]],
    notes: list[str],
) -> Table:
    groups = [
        _labelled(cell, [[name, *entries(cell, method)] for name, method in cell.methods.items()])
        for cell in summary.cells
    ]
    labels = [*_cell_header(summary), "method"]
    header = [*labels, *(f"α = {alpha:g} " for alpha in summary.alphas)]
    return Table(title, header, groups, len(labels), notes)


def _cell_header(summary: Summary) -> list[str]:
    return list(summary.cells[0].design.shown)


def _labelled(cell: CellSummary, rows: list[list[str]]) -> list[list[str]]:
    """Put the cell's coordinates before its first row."""
    first = [f"{value:.10g}" for value in cell.design.shown.values()]
    return [(first if i == 0 else [""] * len(first)) + row for i, row in enumerate(rows)]


def _share(value: float) -> str:
    return _NO_RATE if np.isnan(value) else f"{value:.3f}"
