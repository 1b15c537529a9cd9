"""The tables of an experiment, as people read them."""

from collections.abc import Callable

import numpy as np

from caviar_mc.reports.coverage import Coverage
from caviar_mc.reports.summary import CellSummary, MethodSummary, Summary
from caviar_mc.reports.tables import Table

_NO_RATE = "n/a"
_OF_RESTRICTION = {
    True: "the null is true, so the rates are size",
    False: "the null is false, so the rates are power",
    None: "the model is misspecified, so the rates are neither size nor power",
}
_OF_FITTED_FORECASTS: dict[bool | None, str] = {
    True: "the model nests the DGP, so the rates are size, estimation error included",
    False: "the model is misspecified, so the rates are power",
}
_OF_TRUE_FORECASTS: dict[bool | None, str] = {True: "the forecasts are true, so the rates are size"}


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
    null, holdout = experiment.tested_null, experiment.config.holdout
    subject = f" of {null}" if null else ""
    if null and not all(method.needs_restriction for method in experiment.methods.values()):
        subject += ", and of the backtests,"
    notes = [
        f"Rejection rates{subject} in {experiment.config.replications:,} replications, with Monte "
        "Carlo standard errors.",
        *_meanings(summary),
    ]
    if any(method.needs_holdout for method in experiment.methods.values()):
        notes.append(f"The holdout is the {holdout:,} observations after the T that are fitted.")
    if any(method.null_holds is not False for _, _, method in summary.rows()):
        which = " Power is not marked." * summary.has_power
        notes.append(f"* differs from α by more than 1.96 Monte Carlo standard errors.{which}")
    notes += problems(summary)
    if agreement := _agreement(summary):
        notes.append(agreement)
    return _by_method(summary, experiment.title, entries, notes)


def power_table(summary: Summary) -> Table:
    def entries(cell: CellSummary, method: MethodSummary) -> list[str]:
        return [_share(rate) for rate in method.size_adjusted]

    note = (
        "Each method uses its own critical values from the nearest cell in which the null is "
        f"true; {_NO_RATE} means that there is no such cell at this τ and T."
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
    return Table("Quality of the estimates", header, groups, len(labels), [note] if levels else [])


def _estimates(cell: CellSummary, level: float) -> list[list[str]]:
    """A row for each coefficient, and one for the forecast if a bootstrap has its interval."""
    wanted = (cell.design.truth, cell.median, cell.bias, cell.deviation, cell.rmse)
    columns = [column for column in wanted if column is not None]
    if len(columns) < len(wanted):
        return []
    rows = []
    for name, values in zip(cell.design.model.names, np.transpose(columns), strict=True):
        form = "z.2e" if 0 < np.abs(values).max() < 0.005 else "z.4f"
        rows.append([name, *(f"{value:{form}}" for value in values)])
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
        for name, method in cell.methods.items():
            if causes := ", ".join(f"{n:,} ({cause})" for cause, n in method.failures.items()):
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
        backtest = _OF_TRUE_FORECASTS if method.needs_true_forecasts else _OF_FITTED_FORECASTS
        meanings = _OF_RESTRICTION if method.needs_restriction else backtest
        verdicts = [cell.methods[name].null_holds for cell in summary.cells]
        names_of.setdefault(_in_cells(verdicts, meanings), []).append(name)
    if len(names_of) == 1:
        return [text[0].upper() + text[1:] for text in names_of]
    return [f"For {', '.join(names)}: {text}" for text, names in names_of.items()]


def _in_cells(verdicts: list[bool | None], meanings: dict[bool | None, str]) -> str:
    if len(set(verdicts)) == 1:
        return f"{meanings[verdicts[0]]}."
    return "in " + " In ".join(
        f"{verdicts.count(verdict)} of {len(verdicts)} cells {meaning}."
        for verdict, meaning in meanings.items()
        if verdict in verdicts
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
    return ["τ", *summary.manifest.experiment.columns[1:]]


def _labelled(cell: CellSummary, rows: list[list[str]]) -> list[list[str]]:
    """Put the cell's coordinates before its first row."""
    first = [f"{value:.10g}" for value in cell.design.coordinates]
    return [(first if i == 0 else [""] * len(first)) + row for i, row in enumerate(rows)]


def _share(value: float) -> str:
    return _NO_RATE if np.isnan(value) else f"{value:.3f}"
