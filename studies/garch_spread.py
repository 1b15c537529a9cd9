"""Why is our b1 more spread than Patton, Ziegel & Chen's? The global fit beside a local one.

python -m studies.garch_spread OUT.csv
"""

import sys
from pathlib import Path

import numpy as np

from caviar_mc.models.solver.nelder_mead import Objective
from caviar_mc.models.solver.subspace import allowed
from caviar_mc.reports.tables import Table
from caviar_mc.study.cell import Cell
from caviar_mc.study.experiment import load_experiment
from studies.record import record

FAR = 0.5  # a b1 below it is far from the true 0.9


def _both_fits(cell: Cell, index: int) -> tuple[float, float, bool]:
    """Our b1, that of Nelder–Mead from the true coefficients, and whether our loss is lower."""
    fit = cell.case(index).fit()
    assert cell.truth is not None
    objective = Objective(fit.formula, fit.sample, allowed(None, fit.params.size))
    loss, local = objective.minimise(cell.truth)
    return fit.params[1], local[1], fit.loss < loss * (1 - 1e-6)


def measure() -> Table:
    experiment, rows = load_experiment(Path("configs/garch.yaml")), []
    indices = range(1, experiment.config.replications + 1)
    for cell in experiment.cells:
        ours, local, lower = np.array([_both_fits(cell, index) for index in indices]).T
        near = ours[ours >= FAR]
        numbers = ours.std(), local.std(), lower.mean(), 1 - near.size / ours.size, near.std()
        rows.append([cell.label, *(f"{number:.3f}" for number in numbers)])
    header = ["design", "sd", "sd from the truth", "share lower", "share far", "sd without far"]
    return Table("The spread of b1 in configs/garch.yaml", header, [rows])


if __name__ == "__main__":
    record(measure(), Path(sys.argv[1]))
