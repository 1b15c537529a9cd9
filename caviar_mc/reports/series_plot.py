"""A series with its quantile paths and exceedances."""

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from caviar_mc.arrays import Array
from caviar_mc.models.forecasts import ForecastSample
from caviar_mc.processes.tails import Hits
from caviar_mc.reports.canvas import COLOURS, canvas, render, save

Days = NDArray[Any]  # dates, or numbers


@dataclass(frozen=True)
class Panel:
    """A series, with its quantiles by their τ."""

    y: Array
    quantiles: Mapping[float, Array]
    hits: Hits | None = None


def plot_series(
    path: Path,
    title: str,
    panels: Mapping[str, Panel],
    *,
    dates: Days | None = None,
    holdout: int = 0,
) -> None:
    """Draw the series one above another, against `dates` or t, and shade the last `holdout`."""
    is_alone = len(panels) == 1
    with canvas(10, 1.8 + 2.4 * len(panels)) as figure:
        column = figure.subplots(len(panels), sharex=True, squeeze=False).ravel()
        for axes, (name, panel) in zip(column, panels.items(), strict=True):
            y, hits = panel.y, panel.hits
            days = np.arange(1, y.size + 1) if dates is None else dates
            _draw_paths(axes, days, y, "y" if hits is None else "return", panel.quantiles)
            if hits is not None:
                _mark(axes, days[hits], y[hits], "exceedance" + f" ({hits.sum()})" * is_alone)
            if holdout:
                axes.axvspan(days[-holdout], days[-1], color="0.94", zorder=0, label="held out")
            if not is_alone:
                counted = "" if hits is None else f": {hits.sum()} exceedances ({hits.mean():.2%})"
                axes.set_title(name + counted, loc="left")
        (axes.set_title if is_alone else figure.suptitle)(title)
        axes.set_xlabel("t" if dates is None else "")
        _add_legend(figure, axes)
        save(figure, path)


def draw_forecasts(kind: str, days: Days, samples: Mapping[str, ForecastSample]) -> bytes:
    """An image in the format `kind`, with the `samples` one above another on the same scales."""
    height = 1.5 + 2.2 * len(samples)
    one_level = len({sample.tau for sample in samples.values()}) == 1
    with canvas(10, height) as figure, rc_context({"date.converter": "concise"}):
        column = figure.subplots(len(samples), sharex=True, sharey=True, squeeze=False).ravel()
        for axes, (title, sample) in zip(column, samples.items(), strict=True):
            hits, name = sample.hits, textwrap.shorten(title, 110)
            name += "" if one_level else f", τ = {sample.tau:g}"
            axes.set_title(f"{name}: {hits.sum()} exceedances ({hits.mean():.2%})", loc="left")
            _draw_paths(axes, days, sample.y, "return", {sample.tau: sample.quantiles})
            if not one_level:  # the panels share one legend
                axes.lines[-1].set_label("quantile")
            if sample.shortfalls is not None:
                style = {"color": COLOURS[2], "linewidth": 0.6, "zorder": 1.9}
                axes.plot(days, sample.shortfalls, label="shortfall", **style)
            _mark(axes, days[hits], sample.y[hits], "exceedance")
        axes.set_xlabel("" if days.dtype.kind == "M" else "t")
        _add_legend(figure, max(column, key=lambda axes: len(axes.lines)))
        return render(figure, kind)


def _draw_paths(
    axes: Axes, days: Days, y: Array, label: str, quantiles: Mapping[float, Array]
) -> None:
    axes.set_xmargin(0.005)
    axes.plot(days, y, color="0.65", linewidth=0.5, zorder=1.8, label=label)
    for i, (tau, line) in enumerate(quantiles.items()):
        colour = COLOURS[i % len(COLOURS)]
        axes.plot(days, line, color=colour, linewidth=0.9, label=f"{tau:g}-quantile")


def _mark(axes: Axes, days: Days, y: Array, label: str) -> None:
    axes.plot(days, y, "o", color=COLOURS[1], markersize=2.5, label=label)


def _add_legend(figure: Figure, axes: Axes) -> None:
    place: Any = "outside lower center"  # which matplotlib's types do not list
    figure.legend(*axes.get_legend_handles_labels(), loc=place, ncols=6)
