"""`fit`: a CAViaR model for one series."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from caviar_mc import limits
from caviar_mc.api.result import FitResult
from caviar_mc.arrays import Array
from caviar_mc.errors import InputError, under
from caviar_mc.estimation.estimators import parse_estimator
from caviar_mc.models.base import Init, Model, Sample, check_length
from caviar_mc.models.catalogue import parse_model
from caviar_mc.models.linear import LinearModel
from caviar_mc.settings import Integer, Number, Probability, Seed, Settings


class _Arguments(Settings):
    tau: Probability
    holdout: Integer = Field(ge=0)
    init: Init
    G: Number | None
    seed: Seed


def fit(
    y: ArrayLike,
    model: str = "as",
    tau: float = 0.05,
    *,
    holdout: int = 0,
    init: Init = "paper",
    estimator: str | Mapping[str, Any] = "profile",
    G: float | None = None,
    seed: int = 2021,
) -> FitResult:
    """Fit the conditional `tau`-quantile of the returns `y`: an array, list or pandas Series.

    model: sav, as, igarch, adaptive, or an equation.
    holdout: how many of the last returns are kept out of the fit, for backtests.
    init: how the recursion starts: paper or engle-manganelli.
    estimator: profile, multistart, or a mapping of `name` and settings.
    G: the adaptive model's smoothing constant; by default 10.
    seed: of the random starts of multistart, and of simulated ARB.
    """
    return fit_dated(
        y, _dates(y), model, estimator, tau=tau, holdout=holdout, init=init, G=G, seed=seed
    )


def fit_dated(y: Any, dates: Any, model: str, estimator: Any, **arguments: Any) -> FitResult:
    """`fit`, with the dates given apart."""
    given = _Arguments.parse(arguments)
    with under("model"):
        parsed = parse_model(model, given.G)
    with under("estimator"):
        chosen = parse_estimator(estimator)
        chosen.check(parsed)
    returns = _as_returns(y)
    if given.holdout and given.holdout >= returns.size:
        raise InputError(
            f"holdout: {given.holdout} leaves none of the {returns.size} returns to fit"
        )
    fitted = returns[: returns.size - given.holdout]
    check_length(fitted.size, given.tau, parsed)
    _check_variation(fitted, parsed)
    sample = Sample.of(fitted, given.tau, given.init)
    return FitResult(chosen.fit(parsed, sample, seed=given.seed), returns, dates)


def _as_returns(y: Any) -> Array:
    try:
        if np.asarray(y).dtype.kind in "cmM":
            raise TypeError
        returns: Array = np.array(np.ma.filled(np.ma.asarray(y, dtype=float), np.nan), ndmin=1)
    except (TypeError, ValueError):
        raise InputError("y must be a sequence of real numbers") from None
    if returns.size != max(returns.shape):
        raise InputError(f"y must be one series, but has shape {returns.shape}; choose a column")
    returns = returns.ravel()
    if (bad := np.flatnonzero(~np.isfinite(returns))).size:
        raise InputError(
            f"y holds {bad.size} NaN or infinite value(s), the first at index {bad[0]}; drop them"
        )
    if returns.size > limits.MAX_T:
        raise InputError(f"y has more than the limit of {limits.MAX_T:,} observations")
    if returns.any() and not 1e-30 < np.abs(returns).max() < 1e30:
        raise InputError("y is too large or too small to compute with; rescale it")
    return returns


def _check_variation(y: Array, model: Model) -> None:
    if np.ptp(y) <= 1e-10 * np.abs(y).max():
        raise InputError(f"the series is constant: every return is {y[0]:g}")
    for regressor, _ in model.terms if isinstance(model, LinearModel) else ():
        if regressor.lag >= y.size:
            raise InputError(f"{regressor} reaches back beyond all {y.size} observations")
        if regressor.source == "y" and not regressor.values(y).any():
            raise InputError(
                f"the regressor {regressor} is always zero in this series; are these prices rather "
                "than returns? If not, choose a model without it"
            )


def _dates(y: Any) -> Any:
    """The index of a pandas Series, if it holds dates."""
    index = getattr(y, "index", None)
    if not hasattr(index, "tz"):
        return None
    dates = np.asarray(index.tz_localize(None))  # type: ignore[union-attr]
    if (dates[1:] < dates[:-1]).sum() > dates.size / 2:
        raise InputError("y runs from newest to oldest; sort it by date first")
    return dates
