"""Which figures of a study a table or a figure shows. A view computes nothing.

A figure is known by its `Key`, and has a place: its value in each column of summary.csv before
`value`. The keys of a study can be foreseen, so a view that would show nothing is refused at once.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import product
from typing import Any

from caviar_mc.equations.syntax import plain
from caviar_mc.errors import InputError, suggest, under
from caviar_mc.inference.case import FITTED, TRUTH
from caviar_mc.study.cell import Cell
from caviar_mc.study.config import GREEK, Config, FigureView, View
from caviar_mc.study.grid import (
    Grid,
    Place,
    Selection,
    Value,
    matches,
    parse_selection,
    why_no_match,
)

Key = tuple[int, str, str, float | None, str]  # the cell's place, method, term, α and measure
OWN_COLUMNS = ("method", "term", "alpha", "measure")  # which tell a cell's figures apart
NEXT_DAY = "forecast"  # the term of the interval for the next day's quantile

OF_TESTS = ("rate", "size_adjusted")
OF_ESTIMATES = ("bias", "median", "sd", "rmse")
OF_INTERVALS = ("coverage", "median_width", "se_ratio")
NOT_OF_ACCURACY = (*OF_TESTS, *OF_ESTIMATES, *OF_INTERVALS)

# What a study must have, for a measure to occur in it.
_NEEDS = {
    "rate": "a method",
    "size_adjusted": "a method whose null is not true in every cell",
    **dict.fromkeys(OF_ESTIMATES, "a model that nests the DGP"),
    **dict.fromkeys(OF_INTERVALS, "a model that nests the DGP, and a method with standard errors"),
}


def column_name(written: str) -> str:
    return GREEK.get(written, plain(written))


class Columns:
    """The columns of a study's figures. A param called `term` is the column `params.term`."""

    def __init__(self, config: Config, grid: Grid, cells: Sequence[Cell]) -> None:
        self._grid = grid
        self._of_cells = [
            {
                f"params.{name}" if name in OWN_COLUMNS else name: value
                for name, value in cell.place.items()
                if name != "T" or config.T
            }
            for cell in cells
        ]
        self.of_cell = list(self._of_cells[0])
        self.names = [*self.of_cell, *OWN_COLUMNS]
        self.texts = [*grid.texts, "method", "term", "measure"]

    def place(self, key: Key) -> dict[str, Value]:
        """What does not apply to the figure is None."""
        own = {name: value or None for name, value in zip(OWN_COLUMNS, key[1:], strict=True)}
        return self._of_cells[key[0]] | own

    def selection(self, given: Mapping[str, Any]) -> Selection:
        return parse_selection(given, self.names, self.texts)

    def chosen(self, view: View, keys: Iterable[Key]) -> list[Key]:
        """A choice of α, method or term keeps a figure that has none, as a bias has no α."""
        where = {
            name: (*values, None) if name in OWN_COLUMNS else values
            for name, values in self.selection(view.where).items()
        }
        return [key for key in keys if key[4] in view.show and matches(self.place(key), where)]

    def partners(self, view: View, keys: Collection[Key]) -> dict[Key, list[Key]]:
        """For each chosen figure off the level of `against`, those at that level that are like it.

        A param that only one of two cells uses follows from their other differences.
        """
        level = self.selection(view.against)
        free = self._grid.following(level)
        params = [name for name in self.of_cell if name not in free]
        fixed = [name for name in OWN_COLUMNS if name not in free]
        at_level: dict[tuple[Value, ...], dict[int, Key]] = defaultdict(dict)
        for key in keys:
            if matches(place := self.place(key), level):
                at_level[tuple(place[name] for name in fixed)][key[0]] = key

        def is_like(place: Place, cell: int) -> bool:
            pairs = ((place[name], self._of_cells[cell][name]) for name in params)
            return all(one == other or None in (one, other) for one, other in pairs)

        found = {}
        for key in self.chosen(view, keys):
            if not matches(place := self.place(key), level):
                others = at_level[tuple(place[name] for name in fixed)]
                found[key] = [other for cell, other in others.items() if is_like(place, cell)]
        return found


def foreseen(
    cells: Sequence[Cell], alphas: Sequence[float], forecasters: Collection[str], measure: str
) -> Iterator[Key]:
    """The figures of a measure that a run will have, unless every replication fails."""
    if measure == "size_adjusted" and all(
        cell.shows(method) for cell in cells for method in cell.methods.values()
    ):
        return
    for i, cell in enumerate(cells):
        if measure in OF_TESTS:
            yield from ((i, name, "", a, measure) for name, a in product(cell.methods, alphas))
        elif measure not in NOT_OF_ACCURACY:
            yield from ((i, name, "", None, measure) for name in forecasters)
        elif cell.truth is not None and measure in OF_ESTIMATES:
            yield from ((i, "", term, None, measure) for term in cell.names)
        elif cell.truth is not None:
            yield from ((i, *own, measure) for own in _of_intervals(cell, alphas, measure))


def _of_intervals(
    cell: Cell, alphas: Sequence[float], measure: str
) -> Iterator[tuple[str, str, float | None]]:
    for name, method in cell.methods.items():
        if method.intervals is None and method.gives_intervals:
            yield from product([name], cell.names, [None] if measure == "se_ratio" else alphas)
        elif method.intervals is not None and measure != "se_ratio":
            yield from product([name], (*cell.names, NEXT_DAY), [round(1 - method.intervals, 12)])


def check_views(
    config: Config,
    columns: Columns,
    cells: Sequence[Cell],
    forecasters: Collection[str],
    of_accuracy: Sequence[str],
    *,
    strict: bool,
) -> None:
    """Unless `strict`, a view may be empty and a label may name nothing."""
    measures = [*NOT_OF_ACCURACY, *of_accuracy]
    for kind, views in (("tables", config.tables), ("figures", config.figures)):
        for name, view in views.items():
            with under(kind, name):
                _check_words(view, columns, measures)
                if strict:
                    needed = {*view.show, *columns.selection(view.against).get("measure", ())}
                    keys = [
                        key
                        for measure in measures
                        if measure in needed
                        for key in foreseen(cells, config.alpha, forecasters, measure)
                    ]
                    _check_choice(view, columns, keys)
    names = [*columns.names, *measures, *config.methods, *cells[0].methods, *config.forecasters]
    names += [FITTED, TRUTH, NEXT_DAY, *(name for one in config.plurals.values() for name in one)]
    names += sorted({name for cell in cells for name in cell.names})
    for name in config.labels if strict else ():
        if name not in names and column_name(name) not in columns.names:
            cause = f"nothing has this name; {suggest(name, dict.fromkeys(names))}"
            raise InputError(cause, ("labels", name))


def _check_words(view: View, columns: Columns, measures: Sequence[str]) -> None:
    for measure in view.show:
        if measure not in measures:
            raise InputError(f"'{measure}' is no measure; {suggest(measure, measures)}", ("show",))
    with under("where"):
        columns.selection(view.where)
    with under("against"):
        for name, values in columns.selection(view.against).items():
            if len(values) != 1:
                raise InputError("give one value, from which the others differ", (name,))
    placed: dict[str, str] = {}
    for key, names in view.placed.items():
        for name in map(column_name, names):
            if name not in columns.names:
                raise InputError(f"'{name}' is no column; {suggest(name, columns.names)}", (key,))
            if name in placed:
                raise InputError(f"{name} is also in {placed[name]}; keep one of them", (key,))
            placed[name] = key


def _check_choice(view: View, columns: Columns, keys: Sequence[Key]) -> None:
    for measure in set(view.show) - {key[4] for key in keys}:
        needs = _NEEDS.get(measure, "a holdout")
        raise InputError(f"this study has no {measure}: that takes {needs}", ("show",))
    places, chosen = [columns.place(key) for key in keys], columns.chosen(view, keys)
    for setting, given in (("where", view.where), ("against", view.against)):
        with under(setting):
            for name, values in columns.selection(given).items():
                _check_applies(name, places)
                for one in ({name: (value,)} for value in values):
                    if not any(matches(place, one) for place in places):
                        raise why_no_match(places, one)
    if not chosen:
        with under("where"):
            raise why_no_match(places, columns.selection(view.where))
    if isinstance(view, FigureView):
        with under("x"):
            _check_applies(column_name(view.x), [columns.place(key) for key in chosen])
    if view.against:
        with under("against"):
            _check_partners(columns.partners(view, keys).values(), columns)


def _check_applies(name: str, places: Collection[Place]) -> None:
    if all(place[name] is None for place in places):
        raise InputError(f"what is shown has no {name}; leave that out")


def _check_partners(partners: Collection[list[Key]], columns: Columns) -> None:
    if not any(partners):
        raise InputError("nothing that is shown differs from that level in these columns alone")
    for first, second, *_ in (map(columns.place, keys) for keys in partners if len(keys) > 1):
        name = next(name for name in first if first[name] != second[name])
        raise InputError(f"that level has several values of {name}; give one here too")
