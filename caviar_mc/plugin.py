"""Decorators that let a config or a command name a function of your own.

The function's name is its name in a config, and its keyword-only parameters are its settings. One
called `rng` gets a `numpy.random.Generator` of its own. Give the file to a command with
`--plugin FILE`, or the file or the function to `plugins=`. It can still be called as it is.
"""

from collections.abc import Callable as _Callable
from collections.abc import Mapping as _Mapping
from dataclasses import dataclass as _dataclass
from typing import Any as _Any
from typing import TypeVar as _TypeVar

from caviar_mc.errors import InputError as _InputError

__all__ = [
    "Simulation",
    "backtest",
    "density",
    "dgp",
    "estimator",
    "forecaster",
    "measure",
    "model",
    "test",
]

_Function = _TypeVar("_Function", bound=_Callable[..., _Any])
_KIND, _RANGES = "caviar_mc_kind", "caviar_mc_ranges"  # the attributes that mark a function


@_dataclass(frozen=True)
class Simulation:
    """What a process returns if it knows some of its truth.

    y: the series.
    quantile: a function of τ that gives, for each value of y, its τ-quantile given the past.
    shortfall: likewise, its mean beyond that quantile.
    x: further series by name, each as long as y, which models may use.
    coefficients: a function of τ that gives a model's true coefficients, by name.

    >>> from scipy import stats
    >>> known = Simulation([0.3, -1.2], quantile=lambda tau: [stats.norm.ppf(tau)] * 2)
    """

    y: _Any
    quantile: _Callable[[float], _Any] | None = None
    shortfall: _Callable[[float], _Any] | None = None
    x: _Mapping[str, _Any] | None = None
    coefficients: _Callable[[float], _Mapping[str, float]] | None = None


def density(function: _Function) -> _Function:
    """`function(fit)` returns h_t, the density of each return at its fitted quantile: shape (T,).

    >>> from scipy import stats
    >>> @density
    ... def gaussian(fit, *, width=0.1):
    ...     return stats.norm.pdf(fit.residuals, scale=width)
    """
    return _marked(function, "density")


def test(function: _Function) -> _Function:
    """`function(fit, null)` returns (statistic, p_value), or for `bootstrap` a statistic alone.

    A large statistic speaks against the null, which is None without a restriction. The null has
    `residual(params)` and `jacobian(params)`, and if it is linear, `R` and `gamma` of R β = gamma.

    >>> @test
    ... def distance(fit, null):
    ...     return fit.restricted(null).loss / fit.loss - 1
    """
    return _marked(function, "test")


test.__test__ = False  # type: ignore[attr-defined]  # so that pytest does not collect it


def backtest(function: _Function) -> _Function:
    """`function(forecast)` returns what a test does; so does `function(forecast, against)`.

    A forecast has y, tau, quantiles, shortfalls, quantile(level), shortfall(level), pit and sd.
    The function may instead take (y, quantiles, shortfalls, tau). `shortfalls` is None where the
    forecaster gives none.

    >>> from scipy import stats
    >>> @backtest
    ... def binomial(y, quantiles, shortfalls, tau):
    ...     hits = int((y < quantiles).sum())
    ...     return hits, stats.binomtest(hits, y.size, tau).pvalue
    """
    return _marked(function, "backtest")


def forecaster(function: _Function) -> _Function:
    """`function(y, window, tau)` returns (quantiles, shortfalls), or quantiles alone.

    It is called at each refit. It fits y[:window], and forecasts every later day of y and the day
    after its end, each from the days before it: len(y) - window + 1 values.

    >>> import numpy as np
    >>> @forecaster
    ... def constant(y, window, tau):
    ...     return np.full(len(y) - window + 1, np.quantile(y[:window], tau))
    """
    return _marked(function, "forecaster")


def model(*_: _Any, **ranges: tuple[float, float]) -> _Callable[[_Function], _Function]:
    """Names the coefficients of a recursion, each with the range in which it is sought.

    `function(params, y, first, tau)` returns the quantile f of each day of y and of the day after,
    each from the days before it: len(y) + 1 values, of which f[0] is `first`.

    >>> import numpy as np
    >>> @model(level=(-5, 0), slope=(-2, 0))
    ... def arch(params, y, first, tau):
    ...     return np.append(first, params[0] + params[1] * np.abs(y))
    """
    if _ or not ranges:
        raise _InputError("give each coefficient its range, as in @plugin.model(b0=(-2, 0))")
    for name, ends in ranges.items():
        try:
            low, high = map(float, ends)
        except (TypeError, ValueError):
            low = high = 0.0
        if not 0 < high - low < float("inf"):
            raise _InputError(f"the range of {name} must be (low, high), finite and rising")
        ranges[name] = low, high

    def mark(function: _Function) -> _Function:
        setattr(_marked(function, "model"), _RANGES, ranges)
        return function

    return mark


def estimator(function: _Function) -> _Function:
    """`function(model, y, tau)` returns the coefficients, or (coefficients, covariance).

    The model has `names`, `quantiles(params)`, `gradient(params)`, and `fit()` for our own fit.

    >>> @estimator
    ... def shrunk(model, y, tau, *, share=0.9):
    ...     return share * model.fit().params
    """
    return _marked(function, "estimator")


def measure(function: _Function) -> _Function:
    """`function(forecast, truth)` returns one number, which a study averages over its samples.

    Both are as a backtest gets them. A `function(forecast)` serves for a real series too.

    >>> @measure
    ... def squared_error(forecast, truth):
    ...     return ((forecast.quantiles - truth.quantiles) ** 2).mean()
    """
    return _marked(function, "measure")


def dgp(function: _Function) -> _Function:
    """`function(n, rng)` returns a `Simulation` of n values, or the values alone.

    They include the burn-in and the holdout.

    >>> @dgp
    ... def heavy(n, rng, *, df=3.0):
    ...     return rng.standard_t(df, n)
    """
    return _marked(function, "dgp")


def _marked(function: _Function, kind: str) -> _Function:
    if not callable(function):
        raise _InputError(f"write @plugin.{kind}, without arguments, above a function")
    try:
        setattr(function, _KIND, kind)
    except AttributeError:
        raise _InputError(f"@plugin.{kind} needs a function written with def") from None
    return function
