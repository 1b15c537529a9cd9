"""Estimators of h_t, the density of y_t at its conditional τ-quantile.

To add one, subclass `Density` and list it in `DENSITIES`.
"""

from enum import Flag, auto
from functools import lru_cache
from statistics import NormalDist
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, InstanceOf, model_validator
from pydantic.json_schema import SkipJsonSchema

from caviar_mc import limits
from caviar_mc.arrays import Array, median
from caviar_mc.errors import InputError, NumericalError
from caviar_mc.inference import arb
from caviar_mc.inference.systems import sandwich_of
from caviar_mc.models.estimators import Fit
from caviar_mc.processes.process import Series
from caviar_mc.runtime.settings import Integer, Number, Settings, described
from caviar_mc.runtime.streams import Stream
from caviar_mc.runtime.user_function import Call

_NORMAL = NormalDist()
_MOST_NUMBERS_KEPT = 250_000  # of one set of ARB's draws


class Need(Flag):
    """What a method or a density needs. `needs.check_method` holds it against what is there."""

    NOTHING = 0
    RESTRICTION = auto()
    OPTIMUM = auto()  # estimates that minimise the check loss
    SHORTFALLS = auto()
    TRUE_DENSITY = auto()
    TRUE_PARAMS = auto()


class Density(Settings):
    """The fields of a subclass are the settings that users give it."""

    density: str
    call: SkipJsonSchema[InstanceOf[Call] | None] = Field(
        default=None, exclude=True
    )  # of the user's own

    needs: ClassVar[Need] = Need.NOTHING

    @classmethod
    def setting_names(cls) -> list[str]:
        return [name for name in cls.model_fields if name != "call"]

    def estimate(self, fit: Fit, series: Series, seed: Stream) -> Array:
        """h_t, shape (T,), for a fit to the first T days of the series."""
        raise NotImplementedError

    def gradient(self, fit: Fit, series: Series) -> Array:
        """The ∇f_t that goes with this density, shape (T, k)."""
        return fit.gradient

    def check(self, tau: float, T: int) -> None:
        """Raise an InputError if the settings do not suit this τ and T."""

    def as_dict(self, *, defaults: bool = True) -> dict[str, Any]:
        own = self.call.as_dict() if self.call else self.model_dump(exclude_defaults=not defaults)
        return {"density": self.density} | own

    def describe(self) -> str:
        settings = {key: one for key, one in self.as_dict().items() if one is not None}
        return described(settings.pop("density"), settings)


@lru_cache(maxsize=16)
def hall_sheather(tau: float, T: int) -> float:
    """The bandwidth m in τ, halved until τ ± m lies inside (0, 1)."""
    z = _NORMAL.inv_cdf(tau)
    shape = 1.5 * _NORMAL.pdf(z) ** 2 / (2 * z**2 + 1)
    bandwidth = (_NORMAL.inv_cdf(0.975) ** 2 * shape / T) ** (1 / 3)
    while bandwidth >= min(tau, 1 - tau):
        bandwidth /= 2
    return bandwidth


def _deviation(fit: Fit) -> float | Array:
    """The residuals' median absolute deviation about their median, without the factor 1.4826.

    In a system, each residual has that of its own series.
    """

    def of(residuals: Array) -> float:
        return _positive(median(np.abs(residuals - median(residuals))), fit)

    if (count := fit.sample.series_count) == 1:
        return of(fit.residuals)
    rows = fit.residuals.reshape(count, -1)
    return np.repeat([of(row) for row in rows], rows.shape[1])


def _positive(bandwidth: float, fit: Fit) -> float:
    if not bandwidth > fit.rounding:
        raise NumericalError("zero bandwidth")
    return bandwidth


def _none(value: Any) -> Any:
    return None if value in ("none", "None") else value


def _normal_draws(seed: Stream, k: int, number: int) -> arb.SortedDraws:
    return arb.sort_draws(seed.generator().standard_normal((k, number)))


_kept_draws = lru_cache(maxsize=4)(_normal_draws)  # cells that differ in τ alone draw the same


class AdaptiveRandomBandwidth(Density):
    """The paper's ARB. Each update sets V_d to the covariance from the pass before."""

    density: Literal["arb"] = "arb"
    draws: Annotated[Integer | None, BeforeValidator(_none)] = Field(
        default=None, ge=1, le=limits.DRAWS
    )
    """The number of random bandwidths; without it, the analytic form."""
    updates: Integer = Field(default=2, ge=0, le=limits.UPDATES)
    """How many times V_d is updated."""
    start: Literal["scaled", "identity"] = "scaled"
    """The first V_d: one that follows the units of y, or the paper's identity matrix."""

    def estimate(self, fit: Fit, series: Series, seed: Stream) -> Array:
        (T, k), tau = fit.gradient.shape, fit.sample.tau
        residuals = np.where(np.abs(fit.residuals) > fit.rounding, fit.residuals, 0.0)
        residuals[fit.interpolated] = 0
        rows, loadings = np.ascontiguousarray(fit.gradient.T), np.empty((k, T))
        if self.draws:
            draw = _kept_draws if k * self.draws <= _MOST_NUMBERS_KEPT else _normal_draws
            draws = draw(seed, k, self.draws)

        def one_pass(covariance: Array) -> Array:
            if not arb.load(covariance, rows, loadings):
                raise NumericalError("singular matrix")
            if self.draws:
                return arb.simulated(residuals, loadings, draws)
            return arb.analytic(residuals, loadings)

        if self.start == "identity":
            density = one_pass(np.eye(k) / T)
        else:  # as if the errors were independent and normal
            level = _NORMAL.pdf(_NORMAL.inv_cdf(tau)) * _NORMAL.inv_cdf(0.75) / _deviation(fit)
            density = one_pass(sandwich_of(fit, fit.gradient, np.full(T, level)))
        for _ in range(self.updates):
            density = one_pass(sandwich_of(fit, fit.gradient, density))
        return density


class Kernel(Density):
    """Powell's uniform kernel: h_t = 1{|e_t| < c} / 2c, with the Hall–Sheather bandwidth."""

    density: Literal["kernel"] = "kernel"

    def estimate(self, fit: Fit, series: Series, seed: Stream) -> Array:
        tau = fit.sample.tau
        step = hall_sheather(tau, fit.sample.y.size // fit.sample.series_count)
        width = _deviation(fit) * (_NORMAL.inv_cdf(tau + step) - _NORMAL.inv_cdf(tau - step))
        return (np.abs(fit.residuals) < width) / (2 * width)


class NearestNeighbours(Density):
    """Engle & Manganelli's uniform kernel, as wide as the n-th smallest |residual|."""

    density: Literal["knn"] = "knn"
    neighbours: Integer | None = Field(default=None, ge=1)
    """n. By default theirs: 40 in a tail of 1% or less and 60 otherwise, but at most T/2."""

    def check(self, tau: float, T: int) -> None:
        if self.neighbours and self.neighbours > T:
            raise InputError(f"{self.neighbours} is more than T = {T}", ("neighbours",))

    def estimate(self, fit: Fit, series: Series, seed: Stream) -> Array:
        sizes = np.abs(fit.residuals)
        usual = 60 if 0.01 < fit.sample.tau < 0.99 else 40
        rank = (self.neighbours or min(usual, sizes.size // 2)) - 1
        width = _positive(np.partition(sizes, rank)[rank], fit)
        return (sizes <= width) / (2 * width)


class FiniteDifference(Density):
    """Hendricks & Koenker's h_t = 2Δ / (f_t(τ + Δ) − f_t(τ − Δ)), and 0 where the paths meet."""

    density: Literal["fd"] = "fd"
    step: Number | None = Field(default=None, gt=0)
    """Δ. By default the Hall–Sheather bandwidth."""
    step_times_T: Number | None = Field(default=None, gt=0)
    """Δ × T, in place of `step`. The paper has 10."""
    clip: bool = False
    """Set negative densities to zero."""

    @model_validator(mode="after")
    def _one_step(self) -> Self:
        if self.step and self.step_times_T:
            raise ValueError("give step or step_times_T, not both")
        return self

    def _step(self, tau: float, T: int) -> float:
        return self.step_times_T / T if self.step_times_T else self.step or hall_sheather(tau, T)

    def check(self, tau: float, T: int) -> None:
        if (step := self._step(tau, T)) >= min(tau, 1 - tau):
            cause = f"τ ± {step:g} leaves (0, 1) at τ = {tau:g}, T = {T}; take a smaller step"
            raise InputError(cause, ("step" if self.step else "step_times_T",))

    def estimate(self, fit: Fit, series: Series, seed: Stream) -> Array:
        tau = fit.sample.tau
        step = self._step(tau, fit.sample.y.size)
        gap = fit.at_level(tau + step).quantiles - fit.at_level(tau - step).quantiles
        usable = (gap if self.clip else np.abs(gap)) > fit.rounding
        return np.divide(2 * step, gap, out=np.zeros(gap.size), where=usable)


class TrueDensity(Density):
    """The DGP's own density, 1 / (∂f_t/∂u at τ)."""

    density: Literal["true_density"] = "true_density"
    needs = Need.TRUE_DENSITY

    def estimate(self, fit: Fit, series: Series, seed: Stream) -> Array:
        return series.true_densities(fit.sample.tau)[: fit.sample.y.size]


class TrueAll(Density):
    """The DGP's own density, with the gradient at the true parameters."""

    density: Literal["true_all"] = "true_all"
    needs = Need.TRUE_DENSITY | Need.TRUE_PARAMS

    def estimate(self, fit: Fit, series: Series, seed: Stream) -> Array:
        return series.true_densities(fit.sample.tau)[: fit.sample.y.size]

    def gradient(self, fit: Fit, series: Series) -> Array:
        params = fit.formula.true_params(series.dgp, fit.sample.tau) if series.dgp else None
        if params is None:
            raise InputError("true_all needs a model that nests the DGP")
        return fit.formula.gradient(params, fit.sample)


DENSITIES: dict[str, type[Density]] = {
    "arb": AdaptiveRandomBandwidth,
    "kernel": Kernel,
    "knn": NearestNeighbours,
    "fd": FiniteDifference,
    "true_density": TrueDensity,
    "true_all": TrueAll,
}
