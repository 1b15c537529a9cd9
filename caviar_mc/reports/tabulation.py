"""A view as a table: its headers, panels and rows, and each entry with its marks."""

from collections.abc import Iterator, Sequence

import numpy as np

from caviar_mc.phrases import capitalised
from caviar_mc.reports.arrangement import Arrangement, Entry, Position
from caviar_mc.reports.tables import Table, at_point
from caviar_mc.study.config import TableView
from caviar_mc.study.measures import Row
from caviar_mc.study.views import OF_TESTS, OWN_COLUMNS

_NO_FIGURE, _CANNOT_REJECT = "n/a", "cannot reject"
_MOST_DIGITS = 12
_LARGE = 1e7  # from which a figure is written with an exponent


def tabulate(arranged: Arrangement, name: str) -> Table:
    _place_the_rest(arranged)
    down, across, of_panels = (arranged.axes[key] for key in ("rows", "columns", "panels"))
    positions = list(arranged.split(arranged.entries, across))
    digits = {measure: _digits(arranged, measure) for measure in arranged.measures}
    labels = max(len(down), 1 if of_panels else 0)

    def line(entries: list[Entry]) -> list[str]:
        texts = {
            one.at(across): _entry(arranged, one.row, digits[one.row.measure]) for one in entries
        }
        return [texts.get(position, "") for position in positions]

    groups: list[list[list[str]]] = []
    panels: dict[int, str] = {}
    for panel, entries in arranged.split(arranged.entries, of_panels).items():
        if of_panels:
            panels[len(groups)] = arranged.phrase(of_panels, panel) or f"no {of_panels[0]}"
        for group in _groups(arranged.split(entries, down), down):
            words = _row_labels(arranged, down, list(group))
            lines = zip(words, group.values(), strict=True)
            groups.append([(own or [""] * labels) + line(found) for own, found in lines])
    _align([row for group in groups for row in group], labels)

    *above, lowest = _headers(arranged, across, positions)
    stub = [arranged.heading(column) for column in down] or [""] * labels
    return Table(
        arranged.view.title or capitalised(arranged.subject),
        [*stub, *(f"{text} " for text in lowest)],  # the space stands over the stars
        groups,
        labels,
        [*arranged.notes("Monte Carlo standard errors"), *_marks(arranged)],
        [[""] * labels + texts for texts in above],
        panels,
        name,
    )


def _place_the_rest(arranged: Arrangement) -> None:
    """The columns of the cell stand before the rows that the view names, and others after."""
    rows, front = arranged.axes["rows"], 0
    for name in arranged.further():
        if owner := arranged.owner(name, ["rows", "columns", "panels"]):
            is_of_panels = owner == "panels" and name in OWN_COLUMNS
            arranged.axes["rows" if is_of_panels else owner].append(name)
        elif name in OWN_COLUMNS:
            rows.append(name)
        else:
            rows.insert(front, name)
            front += 1


def _headers(
    arranged: Arrangement, across: Sequence[str], positions: Sequence[Position]
) -> list[list[str]]:
    """A line for each column that runs across. Headings drop to fill the lines that they lack."""
    heads = [
        [arranged.phrase([name], (one,)) for name, one in zip(across, at, strict=True)]
        for at in positions
    ]
    only = arranged.word("measure", arranged.measures[0]) if not across else f"no {across[0]}"
    heads = [list(filter(None, head)) or [only] for head in heads]
    depth = max(map(len, heads))
    padded = [[""] * (depth - len(head)) + head for head in heads]
    return [list(texts) for texts in zip(*padded, strict=True)]


def _groups(
    lines: dict[Position, list[Entry]], down: Sequence[str]
) -> list[dict[Position, list[Entry]]]:
    """The lines of one cell stay together; or those that differ only in their last column."""
    of_cell = next((i for i, name in enumerate(down) if name in OWN_COLUMNS), 0)
    for depth in range(of_cell or len(down) - 1, 0, -1):
        groups: dict[Position, dict[Position, list[Entry]]] = {}
        for position, entries in lines.items():
            groups.setdefault(position[:depth], {})[position] = entries
        if len(groups) < len(lines):
            return list(groups.values())
    return [lines]


def _row_labels(
    arranged: Arrangement, down: Sequence[str], positions: Sequence[Position]
) -> Iterator[list[str]]:
    """What a line shares with the one above it is left blank."""
    for before, position in zip([(), *positions], positions, strict=False):
        yield [
            "" if position[: i + 1] == before[: i + 1] else arranged.word(name, position[i])
            for i, name in enumerate(down)
        ]


def _digits(arranged: Arrangement, measure: str) -> int:
    """The digits after the point of a measure's entries."""
    view, scale = arranged.view, arranged.scale(measure)
    if isinstance(view, TableView) and view.digits is not None:
        return view.digits
    rows = [row for row in arranged.rows if row.measure == measure]
    if measure in (*OF_TESTS, "coverage"):
        return (3 if max(row.n_valid for row in rows) < 5000 else 4) - (2 if scale > 1 else 0)
    errors = [scale * row.mc_se for row in rows if _has_error(row)]
    return _two_figures(float(np.median(errors))) if errors else 4


def _has_error(row: Row) -> bool:
    """A figure that is the same in every replication has none but that of rounding."""
    return 10.0**-_MOST_DIGITS * abs(row.value) < row.mc_se < np.inf


def _two_figures(number: float) -> int:
    return int(np.clip(1 - np.floor(np.log10(number)), 0, _MOST_DIGITS))


def _entry(arranged: Arrangement, row: Row, digits: int) -> str:
    view, scale = arranged.view, arranged.scale(row.measure)
    if not row.can_reject:
        return _CANNOT_REJECT
    if np.isnan(row.value):
        return _NO_FIGURE
    value, error = scale * row.value, scale * row.mc_se
    is_free = isinstance(view, TableView) and view.digits is None
    size = error if _has_error(row) else abs(value)
    if (
        is_free
        and row.measure not in (*OF_TESTS, "coverage")
        and 10.0**-_MOST_DIGITS < size < 10.0**-digits / 2
    ):
        digits = _two_figures(size)  # of a coefficient on a smaller scale than the others
    form = f"z.{digits}f" if abs(value) < _LARGE else ".2e"
    text = f"{value:{form}}" + (f" ({error:{form}})" if view.errors and error >= 0 else "")
    if row.is_distorted and not view.against:
        text += "*"
    if row.has_many_failures:
        text += f" [n={row.n_valid}]"
    if row.days_left_out > 0:
        share = 100 * row.days_left_out
        text += f" [{share:.{0 if share >= 10 else 1}f}% out]" if share >= 0.1 else " [<0.1% out]"
    return text


def _marks(arranged: Arrangement) -> Iterator[str]:
    """What each mark means, if the table can have it."""
    rates = [row for row in arranged.rows if row.measure == "rate"]
    if any(row.shows == "size" for row in rates) and not arranged.view.against:
        which = " Power is not marked." if any(row.shows == "power" for row in rates) else ""
        yield f"* differs from α by more than 1.96 Monte Carlo standard errors.{which}"
    figures = [row for row in arranged.rows if row.can_reject and not np.isnan(row.value)]
    if any(row.has_many_failures for row in figures):
        yield "[n=…]: many replications failed, and the entry rests on the n that did not."
    if any(row.days_left_out > 0 for row in figures):
        yield (
            "[…% out]: the mean leaves out that share of the days, which have no usable shortfall; "
            "it is not comparable with a mean over other days."
        )


def _align(lines: list[list[str]], labels: int) -> None:
    """Pad the entries on the right, so that their points align in type of one width."""
    for i in range(labels, len(lines[0])):
        tails = [halves[1] if (halves := at_point(line[i])) else None for line in lines]
        most = max(
            (len(tail) + (tail[-1:] != "*") for tail in tails if tail is not None), default=1
        )
        for line, tail in zip(lines, tails, strict=True):
            line[i] += " " * (1 if tail is None else most - len(tail))
