"""One replication: simulate, fit once, and test with every method."""

from functools import cached_property

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.estimation.estimators import Fit
from caviar_mc.experiments.design import Design, method_key
from caviar_mc.inference.densities import Context
from caviar_mc.inference.hypothesis import TestResult, covariance, score_test, wald_test
from caviar_mc.inference.method import Method
from caviar_mc.models.base import Sample
from caviar_mc.simulation.paths import stream


class Replication:
    """Raises NumericalError if the path or the fit fails."""

    def __init__(self, design: Design, index: int) -> None:
        self.design, self.index = design, index
        self.path = design.path(index)
        sample = Sample.of(self.path.y, design.tau)
        self.fit = design.estimator.fit(design.model, sample, seed=self._stream(1))

    @cached_property
    def restricted(self) -> Fit:
        return self.fit.restricted(self.design.restriction)

    def context(self, method: Method) -> Context:
        return Context(self._stream(2, int(method_key(method), 16)), self.path)

    def test(self, method: Method) -> tuple[TestResult, Array | None]:
        """The result, and for a Wald test the standard errors."""
        context = self.context(method)
        if method.is_score:
            correction = method.settings.correction
            return score_test(self.restricted, method.density, context, correction), None
        variance = covariance(self.fit, method.density, context)
        result = wald_test(self.fit.params, variance, self.design.restriction)
        return result, np.sqrt(variance.diagonal())

    def _stream(self, *key: int) -> np.random.SeedSequence:
        return stream(self.design.seed, self.design.T, self.index, *key)
