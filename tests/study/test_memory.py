"""What a replication makes is freed at once: a worker's collections are too rare to rely on."""

import gc

import numpy as np
import pytest

from caviar_mc.study.experiment import load_experiment
from caviar_mc.study.replication import Part, Task, perform

GARCH = {"variance": "0.05 + 0.9 * h[t-1] + 0.05 * y[t-1]^2", "innovation": "norm(u)"}
METHODS = {
    "wald": {"density": "arb", "draws": 100},
    "score": {"test": "score", "bootstrap": 19},
    "dq": {"test": "dq"},
}


@pytest.mark.parametrize("design", [{}, {"dgp": GARCH, "model": "igjr", "tau": 0.1}])
def test_a_replication_leaves_no_cycles(config, design):
    experiment = load_experiment(config(methods=METHODS, holdout=50, **design))
    cell, methods = experiment.cells[0], experiment.methods
    task = Task(((Part(cell.key(), cell, methods),),), np.arange(1, 4))
    perform(task)  # loads the kernels
    gc.collect()
    gc.disable()
    try:
        perform(task)
        assert gc.collect() == 0
    finally:
        gc.enable()
