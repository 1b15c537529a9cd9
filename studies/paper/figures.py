"""The paper's Figures 1 and 2: `python -m studies.paper.figures FOLDER`."""

import sys
from pathlib import Path

import numpy as np

from caviar_mc.api.simulating import simulate
from caviar_mc.inference import arb
from caviar_mc.reports.canvas import COLOURS, canvas, save

EXAMPLE_DGPS = {
    "1.a": "student(u, 3) + 0.5 * f[t-1] - 0.5 * abs(y[t-1])",
    "1.b": "student(u, 3) + 0.5 * f[t-1] - 0.5 * y[t-1]",
    "1.c": "student(u, 3) - 0.5 * y[t-1]",
    "2.a": "student(u, 3) - 0.5 * f[t-1] + 0.5 * abs(y[t-1])",
    "2.b": "student(u, 3) - 0.5 * f[t-1] + 0.5 * y[t-1]",
    "2.c": "student(u, 3) + 0.5 * y[t-1]",
}


def sample_paths(path: Path) -> None:
    """Figure 1: the six example DGPs, on the same draws."""
    with canvas(10, 6.5) as figure:
        panels = figure.subplots(3, 2, sharex=True).T.flat
        for axes, (name, dgp) in zip(panels, EXAMPLE_DGPS.items(), strict=True):
            axes.plot(simulate(dgp, T=1000), color=COLOURS[0], linewidth=0.6)
            axes.set(title=f"{name}: {dgp}", xlabel="t" if name.endswith("c") else "", ylabel="y")
        save(figure, path)


def arb_surface(path: Path) -> None:
    """Figure 2: the analytic ARB density over the residual and the bandwidth's deviation."""
    from matplotlib.colors import BoundaryNorm  # after `reports`, which shields it from MPLBACKEND

    residuals, deviations = np.meshgrid(np.linspace(-0.2, 0.2, 400), np.linspace(0.002, 0.1, 200))
    density = arb.analytic(residuals.ravel(), deviations.reshape(1, -1)).reshape(residuals.shape)
    levels = [0, 0.01, 0.1, 0.5, 1, 2, 5, 10, 20, 50]
    with canvas(7, 4.5) as figure:
        axes = figure.add_subplot(
            title="The analytic ARB density", xlabel="residual ε", ylabel="bandwidth's s.d. δ"
        )
        colours = BoundaryNorm(levels, 256, extend="max")
        bands = axes.contourf(residuals, deviations, density, levels, norm=colours, extend="max")
        figure.colorbar(bands, ticks=levels, format="%g", label="density estimate")
        save(figure, path)


if __name__ == "__main__":
    for draw, name in ((sample_paths, "figure1.png"), (arb_surface, "figure2.png")):
        draw(Path(sys.argv[1]) / name)
        print(f"Wrote {Path(sys.argv[1]) / name}")
