"""GARCH(1,1) models with zero mean, fitted by Gaussian quasi-maximum likelihood.

With y_t = σ_t z_t, pos(y) = max(y, 0) and neg(y) = max(−y, 0), every family is

    σ_t^p = ω + up · pos(y_{t-1})^p + down · neg(y_{t-1})^p + β σ_{t-1}^p.

`garch` has p = 2 and up = down (Bollerslev, 1986), `gjr` has p = 2 (Glosten, Jagannathan & Runkle,
1993), and `tgarch` has p = 1 (Zakoïan, 1994). The fit minimises the loss Σ log σ_t + z_t² / 2 over
ω > 0 and up, down, β ≥ 0, with a persistence κ (up + down) / 2 + β of at most 1, where κ = E|z|^p
for a normal z. A fitted model therefore does not explode when it is simulated with such shocks.

The day before the sample has σ^p = b and pos(y)^p = neg(y)^p = b / 2, where the backcast b is the
mean of |y_t|^p. By default the `arch` package takes b from the first days alone. In a short sample
that noisy start invites fits in which σ only drifts away from it, and those forecast badly.
`garch_search.py` finds the minimum.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import ndtr

from caviar_mc import keys
from caviar_mc.arrays import Array
from caviar_mc.errors import InputError, NumericalError
from caviar_mc.models.baselines import normal_tail
from caviar_mc.models.forecasts import Forecasts
from caviar_mc.models.linear import EQUATIONS, LinearFormula, parse_equation
from caviar_mc.models.model import Model
from caviar_mc.models.solver.garch_search import absolute_power, maximise_likelihood
from caviar_mc.models.truth import breaks_equation, has_one_truth
from caviar_mc.processes.pilots import SHAPE_LEVELS, Scale, scale_of
from caviar_mc.processes.process import Aspect, Dgp, Exogenous, Process, Series
from caviar_mc.processes.tails import tail_probability, tail_sign
from caviar_mc.runtime.compilation import kernel
from caviar_mc.runtime.streams import Stream

Family = Literal["garch", "gjr", "tgarch"]

_POWER: dict[Family, int] = {"garch": 2, "gjr": 2, "tgarch": 1}
_FEWEST_RETURNS = 10  # that are not zero; with fewer, four parameters can follow each one


@dataclass(frozen=True)
class GarchFit:
    """A fitted model, in the units of the returns.

    `start` is σ of the first day. `on_bound` says that the fit has no long-run level of volatility
    to return to: its persistence is 1, or ω is at its floor. A slope or β of 0 is an ordinary
    estimate, and does not count.
    """

    family: Family
    omega: float
    up: float
    down: float
    beta: float
    start: float
    log_likelihood: float
    on_bound: bool

    def volatilities(self, y: Array) -> Array:
        """σ of each day of `y`, which begins with the fitted sample, and of the day after."""
        return self._recursion(y, are_shocks=False)

    def simulate(self, shocks: Array) -> Array:
        """The returns y_t = σ_t · shock_t, from σ = `start`."""
        return self._recursion(shocks, are_shocks=True)[:-1] * shocks

    def _recursion(self, values: Array, are_shocks: bool) -> Array:
        coefficients = self.omega, self.up, self.down, self.beta
        power = _POWER[self.family]
        return _volatilities(_for_kernel(values), are_shocks, power, self.start, *coefficients)


def fit_garch(y: Array, family: Family) -> GarchFit:
    """The model of `family` with the highest Gaussian likelihood of the returns `y`."""
    y, power = _for_kernel(y), _POWER[family]
    if not np.isfinite(y).all():
        raise NumericalError("returns are not finite")
    if np.count_nonzero(y) < _FEWEST_RETURNS:
        raise NumericalError(f"fewer than {_FEWEST_RETURNS} nonzero returns")
    omega, up, down, beta, start, log_likelihood, on_bound = maximise_likelihood(
        y, power, family == "garch"
    )
    if not (0 < omega < math.inf and math.isfinite(log_likelihood)):
        raise NumericalError("returns too large or too small")
    return GarchFit(family, omega, up, down, beta, start, log_likelihood, on_bound)


def _for_kernel(values: Array) -> Array:
    return np.require(values, np.float64, ["C_CONTIGUOUS", "WRITEABLE"])


@kernel("f8[::1](f8[::1], b1, i8, f8, f8, f8, f8, f8)")
def _volatilities(
    values: Array,
    are_shocks: bool,
    power: int,
    start: float,
    omega: float,
    up: float,
    down: float,
    beta: float,
) -> Array:
    """σ_1 to σ_{T+1}, from T `values` that are either the returns or the shocks z."""
    sigma = np.empty(values.size + 1)
    level = sigma[0] = absolute_power(start, power)
    for t in range(values.size):
        news = (up if values[t] > 0 else down) * absolute_power(values[t], power)
        level = omega + (news + beta) * level if are_shocks else omega + news + beta * level
        sigma[t + 1] = level
    if power == 2:
        for t in range(sigma.size):
            sigma[t] = math.sqrt(sigma[t])
    return sigma


_LEAST_WINDOW = 50  # returns, for four parameters
_BURN_IN = 200  # of a simulated series, which starts from a volatility of the data's
# For each family: its equation, and the CAViaR model that its quantile follows.
FAMILIES: dict[Family, tuple[str, str]] = {
    "garch": ("σ[t]^2 = ω + α * y[t-1]^2 + β * σ[t-1]^2", "igarch"),
    "gjr": ("σ[t]^2 = ω + α * pos(y[t-1])^2 + γ * neg(y[t-1])^2 + β * σ[t-1]^2", "igjr"),
    "tgarch": ("σ[t] = ω + α * pos(y[t-1]) + γ * neg(y[t-1]) + β * σ[t-1]", "as"),
}
_ROUNDING = 1e-5  # of true coefficients, which depend on a mean square from quadrature


@dataclass(frozen=True)
class GarchModel(Model):
    """z has the distribution of the window's standardised residuals, or is `normal`."""

    family: Family
    normal: bool = False

    def forecast(self, series: Series, window: int, tau: float, seed: Stream) -> Forecasts:
        past = series.y[:window]
        fit = fit_garch(past, self.family)
        fitted, later = np.split(fit.volatilities(series.y), [window])
        quantile, shortfall = normal_tail(tau) if self.normal else sample_tail(past / fitted, tau)
        return Forecasts(quantile * later, shortfall * later, 1, fits_on_bound=int(fit.on_bound))

    def distribution(self, aspect: Aspect, series: Series, window: int) -> Array:
        past, later = np.split(series.y, [window])
        fitted, scale = np.split(fit_garch(past, self.family).volatilities(series.y)[:-1], [window])
        if self.normal:
            return scale if aspect == "sd" else ndtr(later / scale)
        z = np.sort(past / fitted)  # interpolated, as for the quantile
        return (
            scale * z.std()
            if aspect == "sd"
            else np.interp(later / scale, z, np.linspace(0, 1, window))
        )

    def describe(self, tau: float | None = None) -> str:
        tail = "normal" if self.normal else "that of the standardised residuals"
        return f"{FAMILIES[self.family][0]}; the tail is {tail}"

    def identity(self) -> keys.Identity:
        return keys.garch(self.family, normal=self.normal)

    def check(self, window: int, tau: float) -> None:
        if window < _LEAST_WINDOW:
            raise InputError(f"it needs a window of at least {_LEAST_WINDOW}, not {window}")
        if not self.normal and window * tail_probability(tau) < 1 - 1e-9:
            raise InputError(f"τ = {tau:g} is too extreme for {window} days")

    def ideal_forecasts(self, path: Series, tau: float) -> Forecasts | None:
        """Known where the DGP is a scale that the fit can find, times one innovation."""
        assert path.dgp is not None
        if (scale := scale_of(path.dgp)) is None or not self._finds(scale, path.dgp):
            return None
        if not self.normal:
            return Forecasts(path.true_quantiles(tau), path.true_shortfalls(tau))
        quantile, shortfall = normal_tail(tau)
        return Forecasts(quantile * scale.volatilities, shortfall * scale.volatilities)

    def is_right(self, dgp: Dgp, tau: float, *, shortfalls: bool) -> bool | None:
        """Whatever the fit, its quantile follows the family's equation, on one side of zero."""
        if (is_right := super().is_right(dgp, tau, shortfalls=shortfalls)) is not None:
            return is_right
        if breaks_equation(dgp, self._formula, tau):
            return False
        truth = self._formula.true_params(dgp, tau)
        if truth is None or not has_one_truth(dgp, self._formula, tau):
            return None
        in_units = np.delete(truth, 1)
        has_both_signs = in_units.min() < -_ROUNDING and in_units.max() > _ROUNDING
        return False if truth[1] < -_ROUNDING or has_both_signs else None

    @property
    def _formula(self) -> LinearFormula:
        """The family's CAViaR formula: its intercept, its coefficient on the lag, its slopes."""
        return parse_equation(EQUATIONS[FAMILIES[self.family][1]])

    def _finds(self, scale: Scale, dgp: Dgp) -> bool:
        """Whether σ follows the family's equation, within the region that the fit searches."""
        ends = SHAPE_LEVELS[[0, -1]]
        level, z = max(zip(ends, scale.quantiles(ends), strict=True), key=lambda one: abs(one[1]))
        if (truth := self._formula.true_params(dgp, float(level))) is None:
            return False
        power = _POWER[self.family]
        beta, (omega, *slopes) = truth[1], np.delete(truth, 1) / z**power
        kappa = 1.0 if power == 2 else math.sqrt(2 / math.pi)
        persistence = beta + kappa * np.mean(slopes)
        return bool(omega > 0 and min(beta, *slopes) > -_ROUNDING and persistence < 1 + _ROUNDING)

    @property
    def why_no_null_process(self) -> None:
        return None

    def null_process(self, series: Series, window: int, tau: float) -> Process:
        """The model fitted to all days, with normal shocks or with its residuals resampled."""
        fit = fit_garch(series.y, self.family)
        residuals = None if self.normal else series.y / fit.volatilities(series.y)[:-1]
        return _FittedProcess(fit, residuals, -tail_sign(tau))


def sample_tail(z: Array, tau: float) -> tuple[float, float]:
    """The τ-quantile, interpolated between order statistics, and the mean of z at or beyond it."""
    sign = tail_sign(tau)
    outward = -sign * z
    place = (z.size - 1) * tail_probability(tau)
    below = int(place)
    ordered = np.partition(outward, (below, below + 1))
    quantile = ordered[below] + (place - below) * (ordered[below + 1] - ordered[below])
    return -sign * quantile, -sign * ordered[: below + 1].mean()


@dataclass(frozen=True, eq=False)
class _FittedProcess(Process):
    """The `sign` makes the series drawn for −y at 1 − τ the mirror of those for y at τ."""

    fit: GarchFit
    residuals: Array | None
    sign: float

    def draw(self, rng: np.random.Generator, size: int, x: Exogenous) -> Series:
        if self.residuals is None:
            shocks = self.sign * rng.standard_normal(_BURN_IN + size)
        else:
            shocks = rng.choice(self.residuals, _BURN_IN + size)
        return Series(self.fit.simulate(shocks)[_BURN_IN:], x)
