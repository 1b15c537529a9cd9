"""The plots of a study: those that its config asks for, and those that every study gets."""

from collections.abc import Iterator

import numpy as np

from caviar_mc.phrases import capitalised
from caviar_mc.reports.arrangement import Arrangement
from caviar_mc.reports.canvas import canvas, render, style
from caviar_mc.reports.drawing import Drawing, legend
from caviar_mc.reports.layouts import size_adjusted_powers
from caviar_mc.reports.plots import Plot
from caviar_mc.study.config import FigureView, TableView
from caviar_mc.study.grid import SIZES
from caviar_mc.study.summary import Summary

_PRINT_DPI = 200


def plots(summary: Summary) -> Iterator[Plot]:
    for name, view in summary.experiment.config.figures.items():
        arranged = Arrangement(summary, view)
        if any(entry.at(arranged.axes["x"]) != (None,) for entry in arranged.entries):
            drawing = Drawing(arranged)
            with drawing.drawn() as figure:
                files = {"png": render(figure, dpi=_PRINT_DPI)}
                figure.set_layout_engine("none")  # it is laid out now
                files["pdf"] = render(figure, "pdf")
            title = view.title or capitalised(arranged.subject)
            yield Plot(name, title, drawing.notes(), files, is_asked=True)
    if sizes := [row for row in summary.of("rate") if row.shows != "power"]:
        view = _by_sizes(summary, FigureView(x="alpha"))
        yield _usual("size", "Rejection rates at every level", Arrangement(summary, view, sizes))
    if summary.comparisons:
        yield _comparison_plot(summary)
    if summary.has_power and (x := _swept(summary)):
        yield _usual("power", "Power", _power_curves(summary, x))


def _power_curves(summary: Summary, x: str) -> Arrangement:
    """Raw and size-adjusted; or, where both would crowd the page, the one that says more."""

    def arranged(*show: str) -> Arrangement:
        view = _by_sizes(summary, FigureView(show=show, where={"alpha": summary.main_alpha}, x=x))
        found = Arrangement(summary, view)
        others = [name for name in found.further() if name in found.columns.of_cell]
        others += [*view.rows, *view.columns]
        powers = {entry.at(others) for entry in found.entries if entry.row.shows != "size"}
        found.keep(lambda entry: entry.at(others) in powers)  # a lone size is no curve
        return found

    is_known = [np.isfinite(row.value) for row in size_adjusted_powers(summary)]
    if any(is_known) and not Drawing(arranged("rate", "size_adjusted")).is_crowded:
        return arranged("rate", "size_adjusted")
    return arranged("size_adjusted" if is_known and all(is_known) else "rate")


def _usual(name: str, title: str, arranged: Arrangement) -> Plot:
    drawing = Drawing(arranged)
    with drawing.drawn() as figure:
        return Plot(name, title, drawing.notes(), {"png": render(figure)})


def _by_sizes(summary: Summary, view: FigureView) -> FigureView:
    """τ runs down and T across."""
    free = set(summary.experiment.view_columns.names) - {view.x}
    return view.model_copy(update={"rows": tuple(free & {"tau"}), "columns": tuple(free & {"T"})})


def _swept(summary: Summary) -> str | None:
    """The axis of the power curves: the column on which it most depends whether the null is true.

    Where none decides that, a param; and failing that a size, or else a name.
    """
    arranged, grid = Arrangement(summary, TableView()), summary.experiment.grid

    def merit(name: str) -> tuple[float, bool, bool, int]:
        levels = arranged.split(arranged.entries, [name])
        levels.pop((None,), None)
        powers = [np.mean([one.row.shows == "power" for one in own]) for own in levels.values()]
        effect = 0.0 if name in SIZES else round(float(np.ptp(powers)), 6)
        return effect, name not in grid.texts, name not in SIZES, len(levels)

    powers = [entry for entry in arranged.entries if entry.row.shows == "power"]
    varied = [
        name
        for name in arranged.further()
        if name in arranged.columns.of_cell and any(one.place[name] is not None for one in powers)
    ]
    return max(reversed(varied), key=merit, default=None)


def _comparison_plot(summary: Summary) -> Plot:
    rows, methods = summary.comparisons, list(summary.experiment.methods)
    with canvas(4.6, 4.2) as figure:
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
        for i, name in enumerate(methods):
            own = [row for row in rows if row.published.method == name]
            theirs, ours = [row.published.rate for row in own], [row.ours.value for row in own]
            axes.plot(theirs, ours, **style(i, linestyle=""))
        axes.set(xlim=(0, top), ylim=(0, top))
        arranged = Arrangement(summary, TableView())
        legend(figure, [arranged.word("method", name) for name in methods], linestyle="")
        note = "Our rates against the published ones. In the grey band |z| ≤ 3."
        return Plot("comparison", "Published rates", [note], {"png": render(figure)})
