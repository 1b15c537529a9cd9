"""How often do the tests of forecasts reject a true null? Returns are GARCH(1, 1).

python -m benchmarks.backtest_sizes OUT.csv [REPLICATIONS]
"""

import sys
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from scipy import optimize, signal, stats

from benchmarks.record import record
from caviar_mc.arrays import Array
from caviar_mc.errors import NumericalError
from caviar_mc.inference.backtests.coverage import christoffersen, independence, kupiec
from caviar_mc.inference.backtests.dq import dq_out_of_sample
from caviar_mc.inference.backtests.duration import duration
from caviar_mc.inference.hypothesis import TestResult
from caviar_mc.inference.losses import diebold_mariano, fz0_losses, tick_losses
from caviar_mc.inference.shortfall import shortfall_test
from caviar_mc.inference.tails import exceedances
from caviar_mc.reports.tables import Table

INNOVATIONS = {"normal": stats.norm(), "t(5)": stats.t(5, scale=0.6**0.5)}
LEVELS = (0.01, 0.025, 0.05)
DAYS = (250, 1000, 2500)
BURN_IN = 250
TOO_SMALL = 0.85


@dataclass(frozen=True)
class Truth:
    """The innovation's τ-quantile and shortfall, and the losses of forecasts of any scale."""

    tau: float
    quantile: float
    shortfall: float

    def tick(self, y: Array, scale: Array) -> Array:
        return tick_losses(y, self.quantile * scale, self.tau)

    def fz0(self, y: Array, scale: Array) -> Array:
        return fz0_losses(y, self.quantile * scale, self.shortfall * scale, self.tau)


Loss = Callable[[Array, Array], Array]


def _as_bad(loss: Loss, innovations: Array) -> float:
    """The scale above 1 whose expected loss is that of the scale TOO_SMALL."""
    target = loss(innovations, np.array(TOO_SMALL)).mean()
    return optimize.brentq(lambda scale: loss(innovations, scale).mean() - target, 1, 2)


def _volatilities(innovations: Array) -> Array:
    """√h with h_t = 0.05 + 0.9 h_{t−1} + 0.05 y²_{t−1}, for a row of innovations a sample."""
    variances = np.ones(innovations.shape)
    for t in range(1, innovations.shape[1]):
        variances[:, t] = 0.05 + variances[:, t - 1] * (0.9 + 0.05 * innovations[:, t - 1] ** 2)
    return np.sqrt(variances)


def _errors(days: int, rng: np.random.Generator) -> Array:
    """Two factors that wander about 10% from 1, independently."""
    shocks = rng.normal(0, 0.1 * (1 - 0.95**2) ** 0.5, (2, BURN_IN + days))
    return np.exp(signal.lfilter([1], [1, -0.95], shocks)[:, BURN_IN:])


def _rates(innovation: str, tau: float, days: int, replications: int) -> dict[str, float]:
    """Among the samples in which each test has a result."""
    law, rng = INNOVATIONS[innovation], np.random.default_rng([2021, days])
    quantile = law.ppf(tau)
    truth = Truth(tau, quantile, law.expect(ub=quantile, conditional=True))
    grid = law.ppf((np.arange(100_000) + 0.5) / 100_000)
    losses: dict[str, Loss] = {"tick": truth.tick, "FZ0": truth.fz0}
    too_large = {name: _as_bad(loss, grid) for name, loss in losses.items()}
    draws = law.rvs((replications, BURN_IN + days), random_state=rng)

    rejections: dict[str, list[bool]] = defaultdict(list)
    for z, scale in zip(draws[:, BURN_IN:], _volatilities(draws)[:, BURN_IN:], strict=True):
        y, quantiles = z * scale, truth.quantile * scale
        hits = exceedances(y, quantiles, tau)
        tests: dict[str, Callable[[], TestResult]] = {
            "DQ": partial(dq_out_of_sample, hits, quantiles, tau, exact=True),
            "Kupiec": partial(kupiec, hits, tau, exact=True),
            "independence": partial(independence, hits, tau, exact=True),
            "coverage": partial(christoffersen, hits, tau, exact=True),
            "duration": partial(duration, hits, tau, exact=True),
            "shortfall": partial(shortfall_test, y, quantiles, truth.shortfall * scale, tau),
        }
        one, other = scale * _errors(days, rng)
        for name, loss in losses.items():
            small, large = loss(y, TOO_SMALL * scale), loss(y, too_large[name] * scale)
            tests[f"{name} noisy"] = partial(diebold_mariano, loss(y, one), loss(y, other))
            tests[f"{name} biased"] = partial(diebold_mariano, small, large)
        for name, test in tests.items():
            outcomes = rejections[name]
            with suppress(NumericalError):
                outcomes.append(test().p_value <= 0.05)
    return {name: float(np.mean(outcomes)) for name, outcomes in rejections.items()}


def measure(replications: int = 2000) -> Table:
    rows = []
    for tau, days, innovation in product(LEVELS, DAYS, INNOVATIONS):
        rates = _rates(innovation, tau, days, replications)
        rows.append([innovation, f"{tau:g}", str(days), *(f"{r:.3f}" for r in rates.values())])
    note = (
        "The first five are exact. The last four are Diebold–Mariano tests of two forecasts with "
        "the same expected loss: both noisy, or biased, one 15% too small and the other too large."
    )
    title = f"Rejections at the 5% level, in {replications} replications"
    return Table(title, ["innovation", "tau", "days", *rates], [rows], notes=[note])


if __name__ == "__main__":
    record(measure(*map(int, sys.argv[2:])), Path(sys.argv[1]))
