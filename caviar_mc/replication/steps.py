"""One replication: simulate, fit once, and test with every method."""

import math
from dataclasses import replace

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.equations.restriction import Restriction
from caviar_mc.estimation.estimators import Fit
from caviar_mc.experiments.design import Design, method_key
from caviar_mc.inference.densities import Context
from caviar_mc.inference.evidence import Evidence, Holdout
from caviar_mc.inference.method import Method, Outcome
from caviar_mc.models.base import Sample
from caviar_mc.simulation.paths import stream
from caviar_mc.simulation.truth import Path


class Replication:
    """Raises NumericalError if the path or the fit fails."""

    def __init__(self, design: Design, index: int, path: Path | None = None) -> None:
        """`path` is the design's, if that is at hand."""
        self.design, self.path = design, path or design.path(index)
        self._stream = stream(design.seed, design.T, index)
        sample = Sample.of(self.path.y, design.tau, x=self.path.x)
        self.fit = design.estimator.fit(design.model, sample, seed=self._stream.child(1))
        self._held_out = self._holdout() if design.holdout else None
        self._restricted_fits: dict[Restriction, Fit] = {}

    def evidence(self, method: Method) -> Evidence:
        """What `method` is computed from, with random numbers of its own."""
        return Evidence(
            self.fit,
            Context(self._stream.child(2, int(method_key(method), 16)), self.path),
            self.design.restriction,
            self._held_out,
            stops_early=True,
            restricted_fits=self._restricted_fits,
        )

    def test(self, method: Method) -> Outcome:
        outcome = method.run(self.evidence(method))
        if not method.is_bootstrapped:
            return outcome
        # A rank test has size α when it rejects at p ≤ α, but rates count p < α.
        lowered = replace(outcome.result, p_value=math.nextafter(outcome.result.p_value, 0))
        return replace(outcome, result=lowered)

    def covered(self, intervals: Array) -> Array:
        """1 or 0 for each coefficient's interval and the next quantile's; NaN without a truth."""
        truth = self.design.truth
        if truth is None:
            truth = np.full(self.fit.params.size, np.nan)
        truth = np.append(truth, self.path.next_quantile(self.design.tau))
        low, high = intervals.T
        return np.where(np.isnan(truth), np.nan, (low <= truth) & (truth <= high))

    def _holdout(self) -> Holdout:
        path = self.path
        fitted = self.fit.continued(path.extended_y, path.extended_x)[path.T : -1]
        return Holdout(path.held_out, fitted, path.held_out_quantiles(self.design.tau))
