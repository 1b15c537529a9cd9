"""What a view shows, on which axis each column stands, and the words for both.

Tables and figures are laid out alike. No two entries share a position, so nothing is averaged.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from caviar_mc.phrases import capitalised, listed
from caviar_mc.study.config import View
from caviar_mc.study.grid import Place, Value, shown
from caviar_mc.study.measures import Row
from caviar_mc.study.notes import notes_under
from caviar_mc.study.summary import Summary
from caviar_mc.study.views import NOT_OF_ACCURACY, OF_TESTS, OWN_COLUMNS, column_name

Position = tuple[Value, ...]  # on one axis: a value of each of its columns

SHARES = (*OF_TESTS, "coverage", "exceedance_rate")  # the measures that lie between 0 and 1
_COLUMN_TITLES = {"tau": "τ", "alpha": "α", "term": "coefficient"}
_MEASURE_TITLES = {
    "rate": "rejection rate",
    "size_adjusted": "size-adjusted power",
    "sd": "s.d.",
    "rmse": "RMSE",
    "median_width": "median width",
    "se_ratio": "s.e. / s.d.",
    "exceedance_rate": "exceedance rate",
    "tick_loss": "tick loss",
    "fz0_loss": "FZ0 loss",
    "quantile_mae": "quantile MAE",
    "shortfall_mae": "shortfall MAE",
}
_DEFINITIONS = {
    "coverage": "Coverage is how often a method's interval of level 1 − α holds the truth.",
    "median_width": "The width is that of a method's interval of level 1 − α.",
    "se_ratio": "s.e. / s.d. is the median standard error over the estimates' standard deviation.",
    "quantile_mae": "MAE is the mean absolute distance from the true value.",
    "shortfall_mae": "MAE is the mean absolute distance from the true value.",
}


class Entry(NamedTuple):
    place: Place
    row: Row

    def at(self, columns: Iterable[str]) -> Position:
        return tuple(map(self.place.__getitem__, columns))


class Arrangement:
    """The entries of a view, chosen among `rows`: by default all the study's."""

    def __init__(self, summary: Summary, view: View, rows: Sequence[Row] | None = None) -> None:
        self.summary, self.view = summary, view
        experiment = summary.experiment
        self.columns, self._config = experiment.view_columns, experiment.config
        self._labels = {column_name(name): text for name, text in self._config.labels.items()}
        self._labels |= self._config.labels
        by_key = {row[:5]: row for row in (summary.rows if rows is None else rows)}
        self._unpaired = 0
        if view.against:
            partners = self.columns.partners(view, by_key).items()
            pairs = [(by_key[key], by_key[found[0]]) for key, found in partners if len(found) == 1]
            self._unpaired = len(partners) - len(pairs)
            self.sources = [row for pair in pairs for row in pair]
            shown_rows = list(map(_as_weak_as, summary.differences(pairs), pairs))
        else:
            self.sources = shown_rows = [by_key[key] for key in self.columns.chosen(view, by_key)]
        self.entries = [Entry(self.columns.place(row[:5]), row) for row in shown_rows]
        self.axes = {key: list(map(column_name, names)) for key, names in view.placed.items()}

    @property
    def rows(self) -> list[Row]:
        return [entry.row for entry in self.entries]

    @cached_property
    def measures(self) -> list[str]:
        found = {row.measure for row in self.rows}
        return [measure for measure in self.view.show if measure in found]

    def keep(self, is_kept: Callable[[Entry], bool]) -> None:
        self.entries = list(filter(is_kept, self.entries))

    def count(self, columns: Sequence[str]) -> int:
        """How many combinations of these columns' values the entries have."""
        return len({entry.at(columns) for entry in self.entries})

    @property
    def placed(self) -> list[str]:
        return [name for names in self.axes.values() for name in names]

    def further(self) -> list[str]:
        """The unplaced columns that it takes to tell the entries apart.

        A derived param comes last, so that it is needed only if its inputs are not.
        """
        derived, found = self.summary.experiment.grid.derived, list[str]()
        apart = self.count(self.placed)
        for name in sorted(self.columns.names, key=derived.__contains__):
            if (
                apart < len(self.entries)
                and (n := self.count([*self.placed, *found, name])) > apart
            ):
                found.append(name)
                apart = n
        return found

    def owner(self, name: str, axes: Iterable[str]) -> str | None:
        """The first of these axes that decides where a column is empty, if it is so anywhere.

        The degrees of freedom of one DGP among several thus stand with the DGPs, and leave no hole.
        """
        for axis in axes:
            empty = {one.at(self.axes[axis]) for one in self.entries if one.place[name] is None}
            full = {one.at(self.axes[axis]) for one in self.entries if one.place[name] is not None}
            if empty and empty.isdisjoint(full):
                return axis
        return None

    def split(
        self, entries: Iterable[Entry], columns: Sequence[str]
    ) -> dict[Position, list[Entry]]:
        """The entries by their position, in the order of `where`, or else of the config."""
        found: dict[Position, list[Entry]] = {}
        for entry in entries:
            found.setdefault(entry.at(columns), []).append(entry)
        ranks = [self._ranks(name) for name in columns]
        order = sorted(found, key=lambda at: [r[v] for r, v in zip(ranks, at, strict=True)])
        return {position: found[position] for position in order}

    def _ranks(self, name: str) -> dict[Value, int]:
        config = self._config
        lists: Mapping[str, Iterable[Value]] = {
            **config.params,
            **config.plurals,
            **{"tau": config.tau, "T": config.T or (), "measure": self.view.show},
            **self.columns.selection(self.view.where),
        }
        values = [None, *lists.get(name, ()), *(entry.place[name] for entry in self.entries)]
        return {value: rank for rank, value in enumerate(dict.fromkeys(values))}

    def heading(self, column: str) -> str:
        usual = _COLUMN_TITLES.get(column, column.removeprefix("params."))
        if column == "method" and set(self.measures).isdisjoint(NOT_OF_ACCURACY):
            usual = "forecaster"
        return self._labels.get(column, usual)

    def word(self, column: str, value: Value) -> str:
        """A value as it stands under its column's heading."""
        if not isinstance(value, str):
            is_derived = value is not None and column in self.summary.experiment.grid.derived
            return f"{value:.4g}" if is_derived else shown(value)
        if value in self._labels:
            return self._labels[value]
        parts = value.split(":") if column == "method" else []  # a test and its forecaster
        if any(part in self._labels for part in parts):
            return ": ".join(self._labels.get(part, part) for part in parts)
        return _MEASURE_TITLES.get(value, value) if column == "measure" else value

    def phrase(self, columns: Sequence[str], position: Position) -> str:
        """Values that stand without a heading: a name alone, and a number as `T = 500`."""
        return ", ".join(
            self.word(name, value)
            if isinstance(value, str)
            else f"{self.heading(name)} = {self.word(name, value)}"
            for name, value in zip(columns, position, strict=True)
            if value is not None
        )

    def shared(self) -> str:
        """What all entries have in common, and no axis says."""
        said, words = {*self.placed, "measure", *self.summary.experiment.grid.derived}, []
        for name in (name for name in self.columns.names if name not in said):
            found = {entry.place[name] for entry in self.entries}
            found -= {None} if name in OWN_COLUMNS else set()
            if len(found) == 1 and (value := found.pop()) is not None:
                words.append(f"{self.heading(name)} = {self.word(name, value)}")
        return ", ".join(words)

    def scale(self, measure: str) -> int:
        """`percent` is for the shares, if the view has any."""
        is_meant = measure in SHARES or set(self.measures).isdisjoint(SHARES)
        return 100 if self.view.percent and is_meant else 1

    @property
    def subject(self) -> str:
        """Such as `bias and RMSE`, or `size-adjusted power, less that of Wald`."""
        words = listed([self.word("measure", measure) for measure in self.measures])
        return f"{words}, less that of {self.level}" if self.view.against else words

    @property
    def level(self) -> str:
        """The level of `against`, in words."""
        level = self.columns.selection(self.view.against)
        return self.phrase(list(level), tuple(values[0] for values in level.values()))

    def notes(self, errors: str) -> list[str]:
        """What the entries are, and all that a reader must know of them. `errors` names theirs."""
        lead = f"differences in {self._lead()}" if self.view.against else self._lead()
        text = f"{lead} in {self._config.replications:,} replications"
        if self.view.percent:
            text += ", in percentage points" if self.view.against else ", in percent"
        text += f", with {errors}." if self.view.errors else "."
        words = [capitalised(text), *([f"Throughout: {self.shared()}."] if self.shared() else [])]
        if self.view.against:
            paired = "; the errors pair the replications" if self.view.errors else ""
            words.append(f"From each figure, that of {self.level} is subtracted{paired}.")
        if self._unpaired:
            words.append(f"Left out: {self._unpaired:,} with no single counterpart there.")
        words += dict.fromkeys(_DEFINITIONS[one] for one in self.measures if one in _DEFINITIONS)
        sources = list({row[:5]: row for row in self.sources}.values())
        return [" ".join(words), *notes_under(self.summary, sources)]

    def _lead(self) -> str:
        experiment = self.summary.experiment
        names = [
            "rejection rates" if one == "rate" else _MEASURE_TITLES.get(one, one)
            for one in self.measures
            if one in NOT_OF_ACCURACY
        ]
        if set(self.measures) - set(NOT_OF_ACCURACY) - {"true"}:
            names.append("means over the held-out days")
        tests = {
            (row.cell, experiment.methods[row.method].takes_restriction)
            for row in self.sources
            if row.measure in OF_TESTS
        }
        cells = [experiment.cells[place] for place, takes in tests if takes]
        nulls = {cell.null.describe(cell.names) for cell in cells if cell.null}
        if len(nulls) != 1 or not set(self.measures) <= set(OF_TESTS):
            return listed(names)
        others = "" if all(takes for _, takes in tests) else ", and of the backtests,"
        return f"{listed(names)} of {nulls.pop()}{others}"


def _as_weak_as(difference: Row, pair: tuple[Row, Row]) -> Row:
    """A difference rests on as few replications and days as the weaker of its two figures."""
    weaker = min(pair, key=lambda row: row.n_valid)
    left_out = float(np.max([row.days_left_out for row in pair]))
    return difference._replace(
        n_valid=weaker.n_valid, n_failed=weaker.n_failed, days_left_out=left_out
    )
