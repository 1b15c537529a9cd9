"""Replications that are tested as a stack have, to the last digit, the numbers of one at a time."""

import numpy as np
import pytest

from caviar_mc.study import replication
from caviar_mc.study.experiment import load_experiment
from caviar_mc.study.replication import Part, Task, is_stacked, perform

DGPS = {
    "one_lag": "norm(u) * (0.2 + 0.2 * abs(y[t-1])) + 0.6 * f[t-1]",
    "lags_vary": "student(u, 4) + 0.3 * f[t-2] + 0.1 * u * f[t-1] - 0.2 * neg(y[t-3])^0.5",
    "exogenous": "norm(u) * (1 + 0.1 * abs(z[t-2])) + 0.1 * z[t-1]",
    "garch": {"variance": "0.05 + 0.85 * h[t-1] + 0.1 * y[t-1]^2"},
    "with_mean": {"variance": "0.1 + 0.2 * e[t-1]^2", "mean": "0.3 * y[t-1] + 0.2 * z[t-1]"},
    "no_shortfall": "cauchy(u)",
    "wrong_sign": "1.9 + norm(u) + 0.3 * y[t-1] - 0.5",  # FZ0 leaves out some of its days
    "ties": "(norm(u) if u > 0.3 else -1)",
    "explodes": "norm(u) * (1 + 2.4 * abs(y[t-1]))",  # in some replications
}
METHODS = {
    "kupiec": {"test": "kupiec", "forecasts": "truth"},
    "exact": {"test": "christoffersen", "forecasts": "truth", "exact": True},
    "dq": {"test": "dq", "forecasts": "truth"},
    "given": {"test": "independence", "forecasts": "truth", "exact": True},
}


@pytest.mark.parametrize("name", DGPS)
def test_a_stack_gives_the_bytes_of_single_cases(name, monkeypatch):
    config = {"tau": [0.05, 0.9], "holdout": 67, "dgp": DGPS[name], "methods": METHODS}
    experiment = load_experiment(config | {"exogenous": {"z": "0.5 * z[t-1] + norm(u)"}})
    steps = dict(zip("abcde", experiment.steps(experiment.cells[0]), strict=True))
    assert [is_stacked(one, experiment.cells[0]) for one in steps.values()] == [1, 1, 0, 1, 1]
    task = Task(tuple((Part("", cell, steps),) for cell in experiment.cells), range(3, 60, 2))

    monkeypatch.setattr(replication, "_STACKED", 7)  # the last stack has one path
    stacked = perform(task).batches
    monkeypatch.setattr(replication, "_SHORT_PATH", 0)
    for (_, ours), (_, theirs) in zip(stacked, perform(task).batches, strict=True):
        assert ours.status.tolist() == theirs.status.tolist()
        assert (ours.status[0] == b"ok").any()
        assert (ours.status[0] != b"ok").any() == (name == "explodes")
        for array in ("statistic", "p_value", "measures", "counts"):
            np.testing.assert_array_equal(getattr(ours, array), getattr(theirs, array))
