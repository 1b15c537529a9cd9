"""Monte Carlo studies of tests on CAViaR value-at-risk models, and fits to real returns.

The names in `__all__` are the public interface; the modules behind them are not.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from caviar_mc.errors import CaviarError, InputError, NumericalError
from caviar_mc.version import __version__

__all__ = [
    "Backtest",
    "CaviarError",
    "FitResult",
    "ForecastResult",
    "InputError",
    "NumericalError",
    "RunResult",
    "TestResult",
    "__version__",
    "backtest",
    "fit",
    "forecast",
    "plugin",
    "run",
    "simulate",
]

if _TYPE_CHECKING:
    from caviar_mc import plugin
    from caviar_mc.api.backtesting import backtest
    from caviar_mc.api.fitting import FitResult, fit
    from caviar_mc.api.forecasting import ForecastResult, forecast
    from caviar_mc.api.running import RunResult, run
    from caviar_mc.api.simulating import simulate
    from caviar_mc.inference.battery import Backtest
    from caviar_mc.inference.hypothesis import TestResult

# Loaded on first use, so that `caviar-mc --help` does not wait for NumPy and numba.
_HOMES = {
    "Backtest": "inference.battery",
    "FitResult": "api.fitting",
    "ForecastResult": "api.forecasting",
    "RunResult": "api.running",
    "TestResult": "inference.hypothesis",
    "backtest": "api.backtesting",
    "fit": "api.fitting",
    "forecast": "api.forecasting",
    "run": "api.running",
    "simulate": "api.simulating",
}


def __getattr__(name: str) -> object:
    if name == "plugin":
        return _import_module("caviar_mc.plugin")
    if name not in _HOMES:
        raise AttributeError(f"module 'caviar_mc' has no attribute '{name}'")
    return getattr(_import_module(f"caviar_mc.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
