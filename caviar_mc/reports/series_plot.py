"""A series with its quantile paths and exceedances."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.reports.canvas import COLOURS, canvas, save


def plot_series(
    path: Path,
    title: str,
    y: Array,
    quantiles: Mapping[float, Array],
    *,
    dates: Any = None,
    hits: Any = None,
    holdout: int = 0,
) -> None:
    """Draw `y` against `dates`, or against t, and shade the last `holdout` observations."""
    x = np.arange(1, y.size + 1) if dates is None else dates
    with canvas(10, 4.2) as figure:
        axes = figure.add_subplot(title=title, xlabel="t" if dates is None else "", xmargin=0.005)
        axes.plot(x, y, color="0.65", linewidth=0.5, label="y" if hits is None else "return")
        for i, (tau, line) in enumerate(quantiles.items()):
            axes.plot(x, line, color=COLOURS[i % 8], linewidth=0.9, label=f"{tau:g}-quantile")
        if hits is not None:
            label = f"exceedance ({hits.sum()})"
            axes.plot(x[hits], y[hits], "o", color=COLOURS[1], markersize=2.5, label=label)
        if holdout:
            axes.axvspan(x[-holdout], x[-1], color="0.94", zorder=0, label="held out")
        place: Any = "outside lower center"
        figure.legend(loc=place, ncols=6)
        save(figure, path)
