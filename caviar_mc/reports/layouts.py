"""The tables of a study: those that its config asks for, and the views that serve without any."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from caviar_mc.reports.arrangement import Arrangement
from caviar_mc.reports.tables import Table
from caviar_mc.reports.tabulation import tabulate
from caviar_mc.study.config import TableView
from caviar_mc.study.measures import Row
from caviar_mc.study.summary import Summary
from caviar_mc.study.views import NOT_OF_ACCURACY

_MOST_ACROSS = 6  # entries with their errors that a page has room for


@dataclass(frozen=True)
class StudyTables:
    """Each is laid out when it is first wanted, and once."""

    summary: Summary

    @property
    def main(self) -> list[Table]:
        """The tables that a run prints."""
        return [table for table, _ in self.asked] or self.usual

    @cached_property
    def asked(self) -> list[tuple[Table, list[Row]]]:
        """The config's `tables` that have an entry, each with its figures."""
        views = self.summary.experiment.config.tables
        every = {name: Arrangement(self.summary, view) for name, view in views.items()}
        return [(tabulate(one, name), one.rows) for name, one in every.items() if one.entries]

    @cached_property
    def usual(self) -> list[Table]:
        """The rates, and the accuracy of any forecasts. The first has the study's title."""
        summary, title = self.summary, self.summary.experiment.title
        if not (tables := [*_rates(summary), *_accuracy(summary)] or self.of_estimates[:1]):
            return [Table(title, [""], [], notes=["No replication has a result."])]
        return [replace(tables[0], title=title), *tables[1:]]

    @cached_property
    def of_estimates(self) -> list[Table]:
        """For the cells whose true coefficients are known: bias and RMSE, and then coverage."""
        return [*_estimates(self.summary), *_coverage(self.summary)]


def size_adjusted_powers(summary: Summary) -> list[Row]:
    """None, unless a power has a null to go by. Under a true null it is α, and says nothing."""
    rows = [row for row in summary.of("size_adjusted") if row.shows != "size"]
    nulls = summary.measurer.null_sources
    return rows if any(row.shows == "power" and nulls[row[:2]] for row in rows) else []


def _table(summary: Summary, name: str, rows: Sequence[Row], view: TableView) -> list[Table]:
    return [tabulate(Arrangement(summary, view, rows), name)] if rows else []


def _rates(summary: Summary) -> list[Table]:
    """The table of rates. With several α, a row for each cell and method, a column for each α."""
    adjusted = size_adjusted_powers(summary)
    show, measure = (("rate", "size_adjusted"), ("measure",)) if adjusted else (("rate",), ())
    down: tuple[str, ...] = (*summary.experiment.view_columns.of_cell, "method")
    if len(summary.alphas) == 1:
        across = _across(summary, _MOST_ACROSS // len(show))
        down, across = () if "method" in across else ("method",), (*across, *measure)
    elif len(summary.alphas) * len(show) <= _MOST_ACROSS:
        across = ("alpha", *measure)
    else:
        down, across = (*down, *measure), ("alpha",)
    view = TableView(show=show, rows=down, columns=across or ("alpha",))
    return _table(summary, "rates", [*summary.of("rate"), *adjusted], view)


def _across(summary: Summary, room: int) -> tuple[str, ...]:
    """The methods if they fit and are the fewer; or else as many of the cells' columns as fit."""
    experiment = summary.experiment
    methods, cells = len(experiment.methods), len(experiment.cells)
    if methods <= min(room, cells) and cells > 1:
        return ("method",)
    arranged = Arrangement(summary, TableView())
    varied = [name for name in arranged.further() if name in arranged.columns.of_cell]
    for start in range(len(varied)):
        # A column that some cells leave empty goes only with all the others.
        is_full = all(None not in entry.at(varied[start:]) for entry in arranged.entries)
        if arranged.count(varied[start:]) <= room and (is_full or not start):
            return tuple(varied[start:])
    return ("method",) if varied and methods <= cells else tuple(varied[-1:])


def _accuracy(summary: Summary) -> list[Table]:
    rows = [row for row in summary.rows if row.measure not in NOT_OF_ACCURACY]
    view = TableView(
        title="Accuracy of the forecasts",
        show=summary.experiment.measures,
        rows=(*summary.experiment.view_columns.of_cell, "method"),
        columns=("measure",),
    )
    return _table(summary, "accuracy", rows, view)


def _estimates(summary: Summary) -> list[Table]:
    true = [
        row._replace(measure="true", value=summary.true_value(row), mc_se=np.nan, n_failed=0)
        for row in summary.of("bias")
    ]
    show = ("true", "median", "bias", "sd", "rmse")
    view = TableView(
        title="Quality of the estimates", show=show, rows=("term",), columns=("measure",)
    )
    plain = [row._replace(mc_se=np.nan) for row in summary.of("median", "sd")]  # to save room
    return _table(summary, "estimates", [*true, *plain, *summary.of("bias", "rmse")], view)


def _coverage(summary: Summary) -> list[Table]:
    methods = summary.experiment.methods
    covered = [
        row
        for row in summary.of("coverage")
        if row.alpha == summary.main_alpha or methods[row.method].intervals
    ]
    view = TableView(
        title="Coverage of the intervals",
        show=("coverage",),
        rows=("term",),
        columns=("alpha", "method"),
    )
    return _table(summary, "coverage", covered, view)
