"""A user's estimator, and the model that it is shown."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from pydantic import Field, InstanceOf

from caviar_mc.arrays import Array
from caviar_mc.errors import InputError
from caviar_mc.inference.users import FitView
from caviar_mc.models.estimators import Estimator, Fit, ProfileEstimator
from caviar_mc.models.formula import WHOLE_RANGE, Formula, LagRange, Sample
from caviar_mc.processes.process import Series
from caviar_mc.runtime.streams import Stream
from caviar_mc.runtime.user_function import Call, UserFunction, kind_of


class ModelView:
    """A model beside the returns that it is to be fitted to."""

    def __init__(self, formula: Formula, sample: Sample, ours: Estimator, seed: Stream) -> None:
        self._formula, self._sample, self._ours, self._seed = formula, sample, ours, seed

    @property
    def names(self) -> tuple[str, ...]:
        """The coefficients' names, in the order of `params`."""
        return self._formula.names

    def quantiles(self, params: Any) -> Array:
        """The quantile f_t of each return at these coefficients, shape (T,)."""
        return self._formula.quantiles(self._checked(params), self._sample)

    def gradient(self, params: Any) -> Array:
        """∂f_t/∂β there, shape (T, k)."""
        return self._formula.gradient(self._checked(params), self._sample)

    def fit(self) -> FitView:
        """Our own fit, which minimises the check loss."""
        return FitView(self._fit, Series(self._sample.y, self._sample.x), self._seed)

    @cached_property
    def _fit(self) -> Fit:
        return self._ours.fit(self._formula, self._sample, None, self._seed)

    def _checked(self, params: Any) -> Array:
        """Compiled code would read past the end of too few."""
        values: Array = np.array(params, dtype=float)
        if values.shape != (len(self.names),):
            raise InputError(f"give one number for each of {', '.join(self.names)}")
        return values


class PluginEstimator(Estimator):
    """`lag_range` is that of the fit of our own that the function may ask for."""

    call: InstanceOf[Call] = Field(exclude=True)
    lag_range: LagRange = WHOLE_RANGE

    minimises_loss = False

    def estimate(self, formula: Formula, sample: Sample, seed: Stream) -> Fit:
        call, names, model = self.call, formula.names, ModelView(formula, sample, self._ours, seed)
        returned = call(model, sample.y.copy(), sample.tau, seed=seed)
        is_pair = (
            isinstance(returned, tuple) and len(returned) == 2 and not np.isscalar(returned[0])
        )
        given, covariance = returned if is_pair else (returned, None)
        if isinstance(given, Mapping) and set(given) == set(names):
            given = [given[name] for name in names]
        params = call.series(given, len(names), f"the coefficients {', '.join(names)}")
        call.finite(params)
        return Fit(
            formula, sample, params, None, self, seed, self._covariance(covariance, params.size)
        )

    def _covariance(self, given: Any, k: int) -> Array | None:
        """One that is not finite, or not positive, fails the tests and keeps the estimates."""
        if given is None:
            return None
        try:
            matrix: Array = np.array(given, dtype=float).reshape(k, k)
        except (TypeError, ValueError):
            raise self.call.misuse(
                f"must return a covariance of shape ({k}, {k}), but returned {kind_of(given)}"
            ) from None
        return (matrix + matrix.T) / 2

    @property
    def _ours(self) -> ProfileEstimator:
        return ProfileEstimator(lag_range=self.lag_range)

    @property
    def calls(self) -> tuple[Call, ...]:
        return (self.call,)

    @property
    def searched_lags(self) -> LagRange:
        return self.lag_range

    def kernels(self, formula: Formula) -> tuple[object, ...]:
        return formula.kernels

    def check(self, formula: Formula) -> None:
        self._ours.check(formula)

    def as_dict(self, *, defaults: bool = True) -> dict[str, Any]:
        return super().as_dict(defaults=False) | self.call.as_dict()


@dataclass(frozen=True)
class EstimatorChoice:
    """A function's entry in the table of estimators."""

    function: UserFunction

    @property
    def where(self) -> str:
        return self.function.where

    def setting_names(self) -> list[str]:
        return ["name", "lag_range", *self.function.types]

    def parse(self, given: Mapping[str, Any]) -> PluginEstimator:
        theirs = {key: one for key, one in given.items() if key not in ("name", "lag_range")}
        ours = ProfileEstimator.parse({key: given[key] for key in given.keys() & {"lag_range"}})
        narrowed = ours.model_dump(exclude_unset=True)
        return PluginEstimator(name=self.function.name, call=self.function.call(theirs), **narrowed)
