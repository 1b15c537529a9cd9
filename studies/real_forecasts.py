"""Which forecaster has the least tick loss on real daily returns? Each is set against `arch`'s GJR.

python -m studies.real_forecasts DATA OUT.csv
"""

import sys
from pathlib import Path

import numpy as np
from arch import arch_model

import caviar_mc as cm
from caviar_mc.arrays import Array
from caviar_mc.data.reader import read_series
from caviar_mc.models.forecasts import tick_losses
from caviar_mc.reports.tables import Table
from studies.forecast_losses import read_returns
from studies.record import record

MODELS = (
    *("tgarch", "gjr", "garch", "gjr-normal"),
    *("as", "igjr", "sav", "igarch", "riskmetrics", "hs250"),
)
LEVELS = (0.01, 0.025, 0.05)
WINDOW, REFIT = 1000, 125


def _read_all(data: Path) -> list[Array]:
    """Engle & Manganelli's three, Patton, Ziegel & Chen's S&P 500, the NASDAQ 100 and Apple."""
    files = "nasdaq100.csv", "downloads/nasdaqcom_dollar_aapl.csv"
    of_files = [read_series(data / file).returns for file in files]
    return [*np.loadtxt(data / "engle_manganelli_returns.txt").T, read_returns(data), *of_files]


def _arch_gjr(y: Array) -> Array:
    """Its volatility times the quantile of its standardised residuals: a row for each level."""
    stretches = []
    for day in range(WINDOW, y.size, REFIT):
        days = y[day - WINDOW : day + REFIT]
        fit = arch_model(days[:WINDOW], mean="Zero", o=1, rescale=False).fit(disp="off")
        fixed = arch_model(days, mean="Zero", o=1, rescale=False).fix(fit.params)
        volatility = np.asarray(fixed.conditional_volatility)[WINDOW:]
        stretches.append(np.outer(np.quantile(fit.std_resid, LEVELS), volatility))
    return np.hstack(stretches)


def _relative_losses(y: Array) -> Array:
    """Shape (levels, models)."""
    rows = []
    for tau, theirs in zip(LEVELS, _arch_gjr(y), strict=True):
        result = cm.forecast(y, MODELS, tau, window=WINDOW, refit=REFIT, jobs=1)
        losses = [tick_losses(result.returns, one, tau).mean() for one in result.quantiles.values()]
        rows.append(np.array(losses) / tick_losses(result.returns, theirs, tau).mean())
    return np.array(rows)


def measure(data: Path) -> Table:
    means = np.mean([_relative_losses(y) for y in _read_all(data)], axis=0)
    rows = [[name, *(f"{value:.3f}" for value in means[:, j])] for j, name in enumerate(MODELS)]
    title = "Tick loss relative to arch's GJR-GARCH: the mean over six series"
    note = f"The window has {WINDOW} days, and is refitted every {REFIT}."
    return Table(title, ["model", *(f"τ = {tau}" for tau in LEVELS)], [rows], notes=[note])


if __name__ == "__main__":
    record(measure(Path(sys.argv[1])), Path(sys.argv[2]))
