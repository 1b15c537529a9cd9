"""Draws profile_loss.png, for estimator.md: `python docs/profile_loss.py`."""

from pathlib import Path
from unittest.mock import patch

import numpy as np

import caviar_mc as cm
from caviar_mc.models.catalogue import parse_formula
from caviar_mc.models.formula import WHOLE_RANGE, Sample
from caviar_mc.models.solver import search
from caviar_mc.models.solver.layout import layout
from caviar_mc.models.solver.profile import profile
from caviar_mc.reports.canvas import COLOURS, canvas, save

DGP, MODEL, TAU, T = "norm(u) + 0.2 * f[t-1] + 0.3 * abs(y[t-1])", "as", 0.05, 300
SEED = 2  # of a sample that has several valleys


def trials(y):
    """The s and the loss of each point that the search tries, from a run of it as plain Python."""
    uncompiled = [kernel.py_func for kernel in search.SEARCHES]
    with (
        patch.object(search, "SEARCHES", uncompiled),
        patch.object(search, "insert", wraps=search.insert) as insert,
    ):
        cm.fit(y, MODEL, TAU)
    return np.array([call.args[2:4] for call in insert.call_args_list])


def draw(path):
    y, model = cm.simulate(DGP, T, seed=SEED), parse_formula(MODEL)
    fit = cm.fit(y, MODEL, TAU)
    s = np.linspace(*np.arctanh(WHOLE_RANGE), 2001)
    split = layout(model, None, WHOLE_RANGE)
    losses = profile(model, Sample.of(y, TAU), split, np.tanh(s)[:, None]).losses
    tried, tried_losses = trials(y).T
    with canvas(9, 3.4) as figure:
        left, right = figure.subplots(1, 2, sharey=True)
        left.plot(np.tanh(s), losses, color=COLOURS[0])
        left.plot(fit.params[1], fit.loss, "o", color=COLOURS[1])
        left.set(title="The profile loss, and the estimate", xlabel="b1", ylabel="least loss")
        right.plot(s, losses, color=COLOURS[0])
        right.plot(tried, tried_losses, "o", color=COLOURS[1])
        right.set(title=f"The same in s, and the {tried.size} points tried", xlabel="s = atanh(b1)")
        save(figure, path)


if __name__ == "__main__":
    draw(Path(__file__).with_suffix(".png"))
