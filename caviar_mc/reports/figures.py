"""The plots of an experiment."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from caviar_mc.reports.canvas import COLOURS, canvas, render, style
from caviar_mc.study.cell import Cell
from caviar_mc.study.measures import Row
from caviar_mc.study.summary import NOMINAL_LEVELS, Summary

_MOST_PANELS = 18
_MOST_OF_SEVERAL_TESTS = 5  # curves in a panel that has its own legend


@dataclass(frozen=True)
class Plot:
    file: str
    caption: str
    png: bytes


def plots(summary: Summary) -> Iterator[Plot]:
    sizes = {(row.cell, row.method): row for row in summary.of("rate") if row.shows != "power"}
    if sizes:
        yield _size_plot(summary, sizes)
    if summary.comparisons:
        yield _comparison_plot(summary)
    if (
        summary.has_power
        and not summary.experiment.grid.texts
        and (axis := _swept(summary.experiment.cells)) is not None
    ):
        yield _power_plot(summary, axis)


def _size_plot(summary: Summary, sizes: dict[tuple[int, str], Row]) -> Plot:
    groups, cells = _groups(summary, {name for _, name in sizes}), summary.experiment.cells
    panels = [
        (cell, names)
        for cell in range(len(cells))
        for names in groups
        if any((cell, name) in sizes for name in names)
    ]
    shown = panels[:_MOST_PANELS]
    columns = 2 if len(shown) == 4 else min(len(shown), 3)
    rows, side = -(-len(shown) // columns), 5.0 if len(shown) == 1 else 3.1
    with canvas(side * columns, 0.85 * side * rows + 0.5) as figure:
        for place, (cell, names) in enumerate(shown):
            axes = figure.add_subplot(rows, columns, place + 1, title=cells[cell].label)
            _size_curves(axes, summary, [sizes.get((cell, name)) for name in names])
            axes.set(xlabel="nominal level α", ylabel="" if place % columns else "rejection rate")
            if len(groups) > 1:
                axes.set_ylim(0, 1.4 * axes.get_ylim()[1])  # room for the legend
                axes.legend(*_keys(names), loc="upper left", fontsize="small")
        if len(groups) == 1:
            _legend(figure, groups[0])
        caption = "Rejection rate against nominal level, with the 95% Monte Carlo band in grey."
        return Plot("size.png", caption + _cut(len(panels)), render(figure))


def _groups(summary: Summary, names_drawn: set[str]) -> list[list[str]]:
    """The methods that share a panel. Where they outnumber the colours, tests are kept together."""
    methods, most = summary.experiment.methods, len(COLOURS)
    drawn = [name for name in methods if name in names_drawn]
    if len(drawn) <= most:
        return [drawn]
    by_test: dict[str, list[str]] = {}
    for name in drawn:
        by_test.setdefault(methods[name].test, []).append(name)
    groups: list[list[str]] = [[]]
    for names in by_test.values():
        if len(groups[-1]) + len(names) <= _MOST_OF_SEVERAL_TESTS:
            groups[-1] += names
        else:
            groups += [names[i : i + most] for i in range(0, len(names), most)]
    return [names for names in groups if names]


def _size_curves(axes: Axes, summary: Summary, rows: list[Row | None]) -> None:
    count = max(1, *(row.n_valid for row in rows if row))
    band = 1.96 * np.sqrt(NOMINAL_LEVELS * (1 - NOMINAL_LEVELS) / count)
    axes.fill_between(NOMINAL_LEVELS, NOMINAL_LEVELS - band, NOMINAL_LEVELS + band, color="0.85")
    axes.plot(NOMINAL_LEVELS, NOMINAL_LEVELS, color="0.5", linewidth=0.6)
    for i, row in enumerate(rows):
        if row:
            curve = summary.curves[row.cell, row.method]
            axes.plot(NOMINAL_LEVELS, curve, markevery=(4 + 2 * i, 20), **style(i))
    axes.set(xlim=(0, NOMINAL_LEVELS[-1]), ylim=(0, None))


def _comparison_plot(summary: Summary) -> Plot:
    rows = summary.comparisons
    with canvas(5.0, 4.75) as figure:
        axes = figure.add_subplot(xlabel="published rate", ylabel="our rate")
        top = 1.08 * max(0.01, *(max(row.ours.value, row.published.rate) for row in rows))
        rates = np.linspace(0, min(top, 1), 200)
        counts = summary.experiment.config.replications, rows[0].published.replications
        band = 3 * np.sqrt(rates * (1 - rates) * sum(1 / count for count in counts))
        # z uses the pooled rate, so the band is laid out around that.
        weight = counts[0] / sum(counts)
        edges = [(rates - s * weight * band, rates + s * (1 - weight) * band) for s in (1, -1)]
        axes.fill(*np.concatenate([edges[0], np.flip(edges[1], axis=1)], axis=1), color="0.9")
        axes.plot(rates, rates, color="0.5", linewidth=0.6)
        for i, name in enumerate(summary.experiment.methods):
            own = [row for row in rows if row.published.method == name]
            axes.plot(
                [r.published.rate for r in own], [r.ours.value for r in own], ls="", **style(i)
            )
        axes.set(xlim=(0, top), ylim=(0, top))
        _legend(figure, summary.experiment.methods)
        caption = "Our rates against the published ones. In the grey band |z| ≤ 3."
        return Plot("comparison.png", caption, render(figure))


def _miss(cell: Cell) -> float:
    """How far the restriction is from true; without one, whether the model is misspecified."""
    restriction, truth = cell.restriction, cell.truth
    if restriction is None:
        return float(truth is None)
    miss = 0.0 if truth is None else float(np.abs(restriction.residual(truth)).sum())
    return miss if np.isfinite(miss) else 0.0


def _swept(cells: Sequence[Cell]) -> int | None:
    """The axis of the power curves: the param that moves the null most, else a size."""
    table = np.array([list(cell.shown.values()) for cell in cells])
    first_param = table.shape[1] - len(cells[0].params)
    misses = np.array([_miss(cell) for cell in cells])

    def effect(axis: int) -> float:
        return float(
            np.ptp([misses[table[:, axis] == value].mean() for value in set(table[:, axis])])
        )

    varied = [axis for axis in range(table.shape[1]) if np.ptp(table[:, axis]) > 0]
    return max(
        [axis for axis in varied if axis >= first_param] or varied[-1:], key=effect, default=None
    )


def _power_plot(summary: Summary, axis: int) -> Plot:
    every, alpha = summary.experiment.cells, summary.main_alpha
    names = list(every[0].shown)
    curves: dict[str, list[int]] = {}
    for cell in sorted(range(len(every)), key=lambda cell: every[cell].coordinates):
        fixed = [part for i, part in enumerate(every[cell].label.split(", ")) if i != axis]
        curves.setdefault(", ".join(fixed), []).append(cell)
    shown = list(curves.items())[:_MOST_PANELS]
    kinds = {"raw": "rate"}
    if any(np.isfinite(row.value) for row in summary.of("size_adjusted")):
        kinds["size-adjusted"] = "size_adjusted"  # which needs a cell with a true null
    with canvas(2.0 + 3.0 * len(kinds), 2.9 * len(shown) + 0.5) as figure:
        grid = figure.subplots(len(shown), len(kinds), squeeze=False)
        for (label, cells), row in zip(shown, grid, strict=True):
            x = np.array([every[cell].shown[names[axis]] for cell in cells], float)
            for axes, (kind, measure) in zip(row, kinds.items(), strict=True):
                for i, name in enumerate(summary.experiment.methods):
                    found = [summary.find(measure, cell, name, "", alpha) for cell in cells]
                    axes.plot(x, [one.value for one in found if one], **style(i))
                axes.axhline(alpha, color="0.5", linewidth=0.6)
                axes.set(title=f"{label}: {kind}", xlabel=names[axis], ylim=(0, 1.02))
                axes.locator_params("x", nbins=7)
            row[0].set_ylabel("rejection rate")
        _legend(figure, summary.experiment.methods)
        caption = f"Power at α = {alpha:g}, {' and '.join(kinds)}."
        return Plot("power.png", caption + _cut(len(curves)), render(figure))


def _keys(names: list[str]) -> tuple[list[Line2D], list[str]]:
    """A legend's lines and labels. Older matplotlib drops a label that starts with _."""
    lines = [Line2D([], [], **style(i)) for i in range(len(names))]
    return lines, [f" {name[:40]}" for name in names]


def _legend(figure: Figure, names: Iterable[str]) -> None:
    """Below the panels. The figure has room for two rows, and grows for more."""
    lines, labels = _keys(list(names))
    columns = max(1, int(figure.get_figwidth() / (0.53 + 0.07 * max(map(len, labels)))))
    rows = -(-len(labels) // columns)
    figure.set_figheight(figure.get_figheight() + 0.19 * max(rows - 2, 0))
    place: Any = "outside lower center"
    figure.legend(lines, labels, loc=place, ncols=columns, columnspacing=1)


def _cut(count: int) -> str:
    return f" The first {_MOST_PANELS} of {count} are drawn." if count > _MOST_PANELS else ""
