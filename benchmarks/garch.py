"""The GARCH fit beside that of the `arch` package: its time and its likelihood."""

import time
from collections.abc import Callable
from typing import get_args

import numpy as np
from arch import arch_model

from benchmarks.series import daily_returns
from caviar_mc.arrays import Array
from caviar_mc.models.garch import Family, fit_garch
from caviar_mc.reports.tables import Table

T, WINDOWS, ROUNDS = 1000, 30, 3
_SAME = 0.001  # log-likelihoods that differ by less count as equal


def _ours(y: Array, family: Family) -> float:
    return fit_garch(y, family).log_likelihood


def _theirs(y: Array, family: Family) -> float:
    asymmetric, power = int(family != "garch"), 1 if family == "tgarch" else 2
    model = arch_model(y, mean="Zero", o=asymmetric, power=power, rescale=False)
    our_start = float(np.mean(np.abs(y) ** power) ** (2 / power))
    return model.fit(disp="off", show_warning=False, backcast=our_start).loglikelihood


def _timed(
    fit: Callable[[Array, Family], float], windows: list[Array], family: Family
) -> tuple[float, Array]:
    """The CPU seconds of one fit in the fastest round, and each window's log-likelihood."""
    seconds = []
    for _ in range(ROUNDS):
        began = time.process_time()
        likelihoods = np.array([fit(window, family) for window in windows])
        seconds.append(time.process_time() - began)
    return min(seconds) / len(windows), likelihoods


def _row(y: Array, family: Family) -> list[str]:
    windows = [y[first:][:T] for first in np.linspace(0, y.size - T, WINDOWS, dtype=int)]
    (ours, our_maxima), (theirs, their_maxima) = (
        _timed(fit, windows, family) for fit in (_ours, _theirs)
    )
    gains = our_maxima - their_maxima
    times = [f"{1e3 * ours:.3f}", f"{1e3 * theirs:.2f}", f"{theirs / ours:.0f}"]
    return [*times, str(np.sum(gains > _SAME)), str(np.sum(gains < -_SAME))]


def measure() -> Table:
    groups = [
        [[f"{family}, {name}", *_row(y, family)] for family in get_args(Family)]
        for name, y in daily_returns().items()
    ]
    header = ["fit", "ms", "arch, ms", "ratio", "higher likelihood", "lower"]
    return Table(f"GARCH fits to {WINDOWS} windows of {T} returns, on one core", header, groups)
