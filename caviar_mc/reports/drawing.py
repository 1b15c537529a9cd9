"""A view as a grid of plots, at the width of a journal's page."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from caviar_mc.reports.arrangement import SHARES, Arrangement, Entry, Position
from caviar_mc.reports.canvas import COLOURS, canvas, style
from caviar_mc.study.measures import ROUNDING_OF_ALPHA, Z_95
from caviar_mc.study.summary import NOMINAL_LEVELS
from caviar_mc.study.views import OF_TESTS

_WIDTHS = {1: 4.6, 2: 6.0}  # in inches, by the number of columns
_FULL_WIDTH = 6.5
_MOST_COLUMNS, _MOST_ROWS = 4, 7
_HOPELESS = 100  # of more panels, a page shows too few to be of use, and one row shows their form
_LONGEST_STRIP = 3  # panels in one row or column; more are wrapped
_INCHES_PER_CHARACTER, _INCHES_PER_LINE = 0.072, 0.17


@dataclass(frozen=True)
class _Panel:
    entries: list[Entry]
    top: str
    side: str = ""


class Drawing:
    """The panels and lines of an arrangement of a `FigureView`."""

    def __init__(self, arranged: Arrangement) -> None:
        self._arranged, self._view = arranged, arranged.view
        (self._x,) = arranged.axes["x"]
        self._is_curves = (
            self._x == "alpha"
            and arranged.measures == ["rate"]
            and not (self._view.against or "alpha" in arranged.columns.selection(self._view.where))
        )
        self._count = len(arranged.entries)
        arranged.keep(lambda entry: entry.place[self._x] is not None)
        self._is_named = isinstance(arranged.entries[0].place[self._x], str)
        self._place_the_rest()
        self._lines = list(arranged.split(arranged.entries, arranged.axes["lines"]))
        self._ticks = list(arranged.split(arranged.entries, arranged.axes["x"]))
        self._grid, self._panel_count = self._panels()

    def _place_the_rest(self) -> None:
        """A further column goes across while that leaves the grid no wider than it is high."""
        arranged = self._arranged
        axes = arranged.axes
        if not axes["lines"] and "method" not in arranged.placed:
            axes["lines"].append("method")
        for key in ("rows", "columns"):
            axes[key] = [name for name in axes[key] if arranged.count([name]) > 1]
        for name in arranged.further():
            width = arranged.count([*axes["columns"], name])
            is_wide = width > min(_MOST_COLUMNS, max(_LONGEST_STRIP, arranged.count(axes["rows"])))
            owner = arranged.owner(name, ["rows", "columns", "lines", *["x"] * self._is_named])
            axes[owner or ("rows" if is_wide else "columns")].append(name)

    def _panels(self) -> tuple[list[list[_Panel | None]], int]:
        """The panels that are drawn, by rows; and how many there are in all."""
        arranged = self._arranged
        down, across, lines = (arranged.axes[key] for key in ("rows", "columns", "lines"))
        columns = list(arranged.split(arranged.entries, across))
        # More lines than colours cannot be told apart, so they are dealt out to further panels.
        size = math.ceil(len(self._lines) / math.ceil(len(self._lines) / len(COLOURS)))
        grid: list[list[_Panel | None]] = []
        for row, entries in arranged.split(arranged.entries, down).items():
            for start in range(0, len(self._lines), size):
                own = (one for one in entries if one.at(lines) in self._lines[start : start + size])
                if found := arranged.split(own, across):
                    side = arranged.phrase(down, row)
                    grid.append(
                        [
                            _Panel(found[at], arranged.phrase(across, at), side)
                            if at in found
                            else None
                            for at in columns
                        ]
                    )
        panels = [panel for row in grid for panel in row if panel]
        is_strip = min(len(grid), len(columns)) == 1 and len(panels) > _LONGEST_STRIP
        if not (is_strip or len(columns) > _MOST_COLUMNS or len(grid) > _MOST_ROWS):
            return grid, len(panels)
        width = min(_MOST_COLUMNS, math.ceil(math.sqrt(len(panels))))
        titled: list[_Panel | None] = [
            _Panel(one.entries, ", ".join(filter(None, [one.side, one.top])))
            for one in panels[: _MOST_COLUMNS * (_MOST_ROWS if len(panels) <= _HOPELESS else 1)]
        ]
        titled += [None] * (-len(titled) % width)
        return [titled[i : i + width] for i in range(0, len(titled), width)], len(panels)

    @property
    def is_crowded(self) -> bool:
        return self._panel_count > _MOST_COLUMNS**2

    def notes(self) -> list[str]:
        arranged = self._arranged
        first, *notes = arranged.notes("95% Monte Carlo bands")
        words = [first]
        if self._is_curves and any(row.shows != "power" for row in arranged.rows):
            words.append("A test of the right size stays near the diagonal.")
        if any(row.has_many_failures for row in arranged.rows):
            words.append("Markers are hollow where many replications failed.")
        if not all(row.can_reject for row in arranged.rows):
            words.append("Nothing is drawn where a test cannot reject.")
        if self._count > len(arranged.entries):
            words.append(f"What has no {arranged.heading(self._x)} is left out.")
        return [" ".join([*words, *self._cut()]), *notes]

    def _cut(self) -> list[str]:
        drawn = sum(panel is not None for row in self._grid for panel in row)
        words = f"The first {drawn} of {self._panel_count} panels are drawn; `where` chooses."
        return [words] if drawn < self._panel_count else []

    @contextmanager
    def drawn(self) -> Iterator[Figure]:
        arranged, grid = self._arranged, self._grid
        rows, columns = len(grid), len(grid[0])
        width = _WIDTHS.get(columns, _FULL_WIDTH)
        of_panel = min(0.72 * (width - 0.6) / columns + 0.15, max(7.2 / rows, 1.15))
        with canvas(width, rows * of_panel + 0.6) as figure:
            every = figure.subplots(rows, columns, sharex=True, squeeze=False)
            self._fill(every, room=((width - 0.9) / columns, of_panel))
            _grow(figure, sum(max(one.get_title().count("\n") for one in row) for row in every))
            heading = [self._view.title or "", arranged.shared(), *self._cut()]
            if text := "\n".join(_wrap(one, width - 0.3) for one in heading if one):
                figure.suptitle(text, fontsize="medium")
                _grow(figure, text.count("\n") + 1)
            unit = " (points)" if self._view.against else " (%)"
            label = _wrap(arranged.subject + unit * self._view.percent, rows * of_panel + 0.3)
            figure.supylabel(label, fontsize="medium", multialignment="center")
            names = [arranged.phrase(arranged.axes["lines"], line) for line in self._lines]
            if any(names):
                legend(figure, names)
            yield figure

    def _fill(self, every: Any, room: tuple[float, float]) -> None:
        """Panels share the vertical axis, unless they show different things."""
        grid, arranged = self._grid, self._arranged
        first_with: dict[frozenset[tuple[str, str] | None], Axes] = {}
        x_label = "nominal level α" if self._is_curves else arranged.heading(self._x)
        for i, row in enumerate(grid):
            at_left = None
            for j, (panel, axes) in enumerate(zip(row, every[i], strict=True)):
                if panel is None:
                    axes.set_axis_off()
                    continue
                scale = frozenset(
                    (one.row.measure, one.row.term) if one.row.measure not in SHARES else None
                    for one in panel.entries
                )
                if first_with.setdefault(scale, axes) is not axes:
                    axes.sharey(first_with[scale])
                is_lowest = not any(lower[j] for lower in grid[i + 1 :])
                axes.tick_params(
                    labelsize="small", labelleft=scale != at_left, labelbottom=is_lowest
                )
                axes.set_xlabel(_wrap(x_label, room[0]) if is_lowest else "")
                at_left = scale
                if panel.top not in (one.top for upper in grid[:i] if (one := upper[j])):
                    axes.set_title(_wrap(panel.top, room[0]))
                if panel.side and not any(row[j + 1 :]):
                    axes.yaxis.set_label_position("right")
                    axes.set_ylabel(_wrap(panel.side, room[1]), rotation=-90, va="bottom")
                self._draw(axes, panel.entries, room[0])
        if None in (scale := next(iter(first_with))) and len(scale) == 1 and not self._view.against:
            top = 1.02 * arranged.scale("rate")
            low, high = first_with[scale].get_ylim()
            is_from_zero = "coverage" not in arranged.measures
            first_with[scale].set_ylim(0 if is_from_zero else low, min(high, top))

    def _draw(self, axes: Axes, entries: list[Entry], room: float) -> None:
        lines = self._arranged.split(entries, self._arranged.axes["lines"])
        if self._is_curves:
            self._curves(axes, lines)
        else:
            self._reference(axes, entries)
            for k, (line, own) in enumerate(lines.items()):
                self._points(axes, own, self._lines.index(line), (k + 0.5) / len(lines) - 0.5)
        axes.locator_params("y", nbins=5)
        if self._is_named:
            words = [self._arranged.phrase(self._arranged.axes["x"], at) for at in self._ticks]
            is_tight = max(map(len, words)) * _INCHES_PER_CHARACTER > room / len(words)
            slant: Any = (
                {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if is_tight else {}
            )
            axes.set_xticks(range(len(words)), [_wrap(word, 1.3) for word in words], **slant)
            axes.set_xlim(-0.5, len(words) - 0.5)
        elif not self._is_curves and _are_apart(ticks := np.array(self._ticks, float)[:, 0], room):
            axes.set_xticks(ticks, [self._arranged.word(self._x, tick) for tick in ticks])
        else:
            axes.locator_params("x", nbins=max(2, int(2 * room)))

    def _reference(self, axes: Axes, entries: list[Entry]) -> None:
        """A thin line at what a figure should be: 0, α or 1 − α."""
        targets = set[float]()
        for row in (entry.row for entry in entries):
            if self._view.against or row.measure == "bias":
                targets.add(0)
            elif row.alpha and self._x != "alpha" and row.measure in SHARES:
                target = row.alpha if row.measure in OF_TESTS else row.level
                targets.add(target * self._arranged.scale(row.measure))
        for target in sorted(targets):
            axes.axhline(target, color="0.5", linewidth=0.6)

    def _points(self, axes: Axes, entries: list[Entry], index: int, shift: float) -> None:
        """Over names they stand side by side, by `shift`; over numbers they are joined."""
        is_named = self._is_named
        places = [entry.at(self._arranged.axes["x"]) for entry in entries]
        x = np.array(
            [self._ticks.index(at) + 0.6 * shift for at in places] if is_named else places, float
        ).ravel()
        rows, x = [entries[i].row for i in np.argsort(x)], np.sort(x)
        scales = np.array([self._arranged.scale(row.measure) for row in rows])
        y = scales * [row.value if row.can_reject else np.nan for row in rows]
        reach = Z_95 * scales * [row.mc_se for row in rows]
        look, is_joined = style(index), not is_named and np.isfinite(y).sum() > 1
        if self._view.errors and is_joined:
            axes.fill_between(x, y - reach, y + reach, color=look["color"], alpha=0.15, linewidth=0)
        elif self._view.errors:
            axes.vlines(x, y - reach, y + reach, color=look["color"], linewidth=0.8)
        axes.plot(x, y, **(look if is_joined else style(index, linestyle="")), clip_on=False)
        if (is_weak := np.array([row.has_many_failures for row in rows])).any():
            hollow = style(index, linestyle="", markerfacecolor="white")
            axes.plot(x[is_weak], y[is_weak], **hollow, clip_on=False)

    def _curves(self, axes: Axes, lines: dict[Position, list[Entry]]) -> None:
        """Size has one band, about the diagonal, and each curve of power has its own."""
        summary = self._arranged.summary
        scale = self._arranged.scale("rate")
        levels = NOMINAL_LEVELS

        def band(rates: Any, count: int, **look: Any) -> None:
            reach = Z_95 * np.sqrt(rates * (1 - rates) / max(count, 1))
            if self._view.errors:
                low, high = scale * (rates - reach), scale * (rates + reach)
                axes.fill_between(levels, low, high, linewidth=0, **look)

        rows = {line: entries[0].row for line, entries in lines.items()}
        if counts := [row.n_valid for row in rows.values() if row.shows != "power"]:
            band(levels, max(counts), color="0.85")
        axes.plot(levels, scale * levels, color="0.5", linewidth=0.6)
        for k, (line, row) in enumerate(rows.items()):
            cell, look = summary.experiment.cells[row.cell], style(self._lines.index(line))
            least = cell.methods[row.method].least_p_value(cell.holdout, cell.tau)
            rates = np.where(
                levels >= least - ROUNDING_OF_ALPHA, summary.curves[row.cell, row.method], np.nan
            )
            if row.shows == "power":
                band(rates, row.n_valid, color=look["color"], alpha=0.15)
            look |= {"markerfacecolor": "white"} if row.has_many_failures else {}
            axes.plot(levels, scale * rates, markevery=(4 + 2 * k, 20), **look)
        axes.set_xlim(0, levels[-1])


def _are_apart(ticks: Any, room: float) -> bool:
    """Whether each of these values has room for its own label."""
    longest = max(len(f"{tick:.10g}") for tick in ticks) + 1
    gaps = np.diff(np.sort(ticks))
    return bool(not gaps.size or room * gaps.min() / gaps.sum() > longest * _INCHES_PER_CHARACTER)


def _wrap(text: str, inches: float) -> str:
    """`T = 500` is not broken."""
    width = max(8, int(inches / _INCHES_PER_CHARACTER))
    return textwrap.fill(text.replace(" = ", "\u00a0=\u00a0"), width).replace("\u00a0", " ")


def _grow(figure: Figure, lines: int) -> None:
    figure.set_figheight(figure.get_figheight() + _INCHES_PER_LINE * lines)


def legend(figure: Figure, names: Sequence[str], **look: Any) -> None:
    """Below the panels. Older matplotlib drops a label that starts with _, so each gets a space."""
    labels = [f" {_wrap(name, 2.4)}" for name in names]
    longest = max(len(line) for label in labels for line in label.split("\n"))
    most = max(1, int(figure.get_figwidth() / (0.55 + _INCHES_PER_CHARACTER * longest)))
    rows = math.ceil(len(labels) / most)
    _grow(figure, math.ceil(1.1 * rows * max(label.count("\n") + 1 for label in labels)))
    lines = [Line2D([], [], **style(i, **look)) for i in range(len(names))]
    place: Any = "outside lower center"
    columns = math.ceil(len(labels) / rows)
    figure.legend(lines, labels, loc=place, ncols=columns, columnspacing=1, handlelength=3)
