"""The plots of an experiment."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from caviar_mc.experiments.design import Design
from caviar_mc.reports.canvas import canvas, render, style
from caviar_mc.reports.summary import NOMINAL_LEVELS, CellSummary, MethodSummary, Summary

_MOST_PANELS = 18


@dataclass(frozen=True)
class Plot:
    file: str
    caption: str
    png: bytes


def plots(summary: Summary) -> Iterator[Plot]:
    if cells := [cell for cell in summary.cells if any(map(_not_power, cell.methods.values()))]:
        yield _size_plot(summary, cells)
    if summary.comparisons():
        yield _comparison_plot(summary)
    if summary.has_power and (axis := _swept(summary)) is not None:
        yield _power_plot(summary, axis)


def _not_power(method: MethodSummary) -> bool:
    return method.null_holds is not False


def _size_plot(summary: Summary, cells: list[CellSummary]) -> Plot:
    shown = cells[:_MOST_PANELS]
    columns = 2 if len(shown) == 4 else min(len(shown), 3)
    rows, side = -(-len(shown) // columns), 5.0 if len(shown) == 1 else 3.1
    with canvas(side * columns, 0.85 * side * rows + 0.5) as figure:
        for place, cell in enumerate(shown):
            axes = figure.add_subplot(rows, columns, place + 1, title=cell.design.label)
            count = max(1, *(method.n_valid for method in cell.methods.values()))
            band = 1.96 * np.sqrt(NOMINAL_LEVELS * (1 - NOMINAL_LEVELS) / count)
            axes.fill_between(
                NOMINAL_LEVELS, NOMINAL_LEVELS - band, NOMINAL_LEVELS + band, color="0.85"
            )
            axes.plot(NOMINAL_LEVELS, NOMINAL_LEVELS, color="0.5", linewidth=0.6)
            for i, method in enumerate(cell.methods.values()):
                if _not_power(method):
                    axes.plot(NOMINAL_LEVELS, method.curve, markevery=(4 + 2 * i, 20), **style(i))
            axes.set(xlim=(0, NOMINAL_LEVELS[-1]), ylim=(0, None))
            axes.set(xlabel="nominal level α", ylabel="rejection rate" * (place % columns == 0))
        _legend(figure, summary)
        caption = "Rejection rate against nominal level, with the 95% Monte Carlo band in grey."
        return Plot("size.png", caption + _cut(len(cells)), render(figure))


def _comparison_plot(summary: Summary) -> Plot:
    rows = summary.comparisons()
    with canvas(5.0, 4.75) as figure:
        axes = figure.add_subplot(xlabel="published rate", ylabel="our rate")
        top = 1.08 * max(0.01, *(max(row.ours, row.published.rate) for row in rows))
        rates = np.linspace(0, min(top, 1), 200)
        counts = summary.manifest.experiment.config.replications, rows[0].published.replications
        band = 3 * np.sqrt(rates * (1 - rates) * sum(1 / count for count in counts))
        # z uses the pooled rate, so the band is laid out around that.
        weight = counts[0] / sum(counts)
        edges = [(rates - s * weight * band, rates + s * (1 - weight) * band) for s in (1, -1)]
        axes.fill(*np.concatenate([edges[0], np.flip(edges[1], axis=1)], axis=1), color="0.9")
        axes.plot(rates, rates, color="0.5", linewidth=0.6)
        for i, name in enumerate(summary.manifest.experiment.methods):
            own = [row for row in rows if row.published.method == name]
            axes.plot([r.published.rate for r in own], [r.ours for r in own], ls="", **style(i))
        axes.set(xlim=(0, top), ylim=(0, top))
        _legend(figure, summary)
        caption = "Our rates against the published ones. In the grey band |z| ≤ 3."
        return Plot("comparison.png", caption, render(figure))


def _miss(design: Design) -> float:
    """How far the restriction is from true; without one, whether the model is misspecified."""
    restriction, truth = design.restriction, design.truth
    if restriction is None:
        return float(truth is None)
    return 0.0 if truth is None else float(np.abs(restriction.R @ truth - restriction.gamma).sum())


def _swept(summary: Summary) -> int | None:
    """The coordinate for the power curves' axis: the param that moves the null most, else T."""
    table = np.array([cell.design.coordinates for cell in summary.cells])
    misses = np.array([_miss(cell.design) for cell in summary.cells])

    def effect(axis: int) -> float:
        return float(
            np.ptp([misses[table[:, axis] == value].mean() for value in set(table[:, axis])])
        )

    varied = [axis for axis in range(table.shape[1]) if np.ptp(table[:, axis]) > 0]
    return max([axis for axis in varied if axis >= 2] or varied[-1:], key=effect, default=None)


def _power_plot(summary: Summary, axis: int) -> Plot:
    names, a = ["τ", *summary.manifest.experiment.columns[1:]], summary.main_alpha
    curves: dict[str, list[CellSummary]] = {}
    for cell in sorted(summary.cells, key=lambda cell: cell.design.coordinates):
        fixed = [part for i, part in enumerate(cell.design.label.split(", ")) if i != axis]
        curves.setdefault(", ".join(fixed), []).append(cell)
    shown = list(curves.items())[:_MOST_PANELS]
    with canvas(8.0, 2.9 * len(shown) + 0.5) as figure:
        for (label, cells), pair in zip(
            shown, figure.subplots(len(shown), 2, squeeze=False), strict=True
        ):
            x = [cell.design.coordinates[axis] for cell in cells]
            for i, name in enumerate(summary.manifest.experiment.methods):
                methods = [cell.methods[name] for cell in cells]
                pair[0].plot(x, [method.rates[a] for method in methods], **style(i))
                pair[1].plot(x, [method.size_adjusted[a] for method in methods], **style(i))
            for axes, kind in zip(pair, ("raw", "size-adjusted"), strict=True):
                axes.axhline(summary.alphas[a], color="0.5", linewidth=0.6)
                axes.set(title=f"{label}: {kind}", xlabel=names[axis], ylim=(0, 1.02))
            pair[0].set_ylabel("rejection rate")
        _legend(figure, summary)
        caption = f"Power at α = {summary.alphas[a]:g}, raw and size-adjusted."
        return Plot("power.png", caption + _cut(len(curves)), render(figure))


def _legend(figure: Figure, summary: Summary) -> None:
    names = [name[:40] for name in summary.manifest.experiment.methods]
    handles = [Line2D([], [], **style(i)) for i in range(len(names))]
    columns = max(1, int(figure.get_figwidth() / (0.6 + 0.07 * max(map(len, names)))))
    place: Any = "outside lower center"
    # Older matplotlib drops a label that starts with an underscore.
    figure.legend(
        handles, [f" {name}" for name in names], loc=place, ncols=columns, columnspacing=1
    )


def _cut(count: int) -> str:
    return f" The first {_MOST_PANELS} of {count} are drawn." if count > _MOST_PANELS else ""
