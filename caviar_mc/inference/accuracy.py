"""How near a forecaster comes to the returns and to the truth. It is stored as a method is."""

from typing import Literal

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.inference.case import TRUTH, MethodInputs
from caviar_mc.inference.hypothesis import TestResult
from caviar_mc.inference.method import Method, Outcome
from caviar_mc.models.forecasts import average

# Each is a mean over the held-out days that have it. The last two are |forecast − truth|.
MEASURES = ("exceedance_rate", "tick_loss", "fz0_loss", "quantile_mae", "shortfall_mae")
_NO_TEST = TestResult(np.nan, 0, np.nan)


class Accuracy(Method):
    test: Literal["accuracy"] = "accuracy"
    forecasts: str

    @property
    def forecasters(self) -> tuple[str, ...]:
        return (self.forecasts,)

    def run(self, inputs: MethodInputs) -> Outcome:
        """What cannot be known is NaN."""
        measures, is_known = (
            np.full(len(MEASURES), np.nan),
            inputs.context.truth.truth.knows_quantiles,
        )
        if self.forecasts == TRUTH and not is_known:
            return Outcome(_NO_TEST, measures=measures)
        sample = inputs.subject.forecasts(self.forecasts)
        days: list[Array] = [sample.hits.astype(float), sample.losses("tick"), sample.losses("fz0")]
        if is_known:
            truth = inputs.subject.forecasts(TRUTH)
            days.append(np.abs(sample.quantiles - truth.quantiles))
            if sample.shortfalls is not None and truth.shortfalls is not None:
                days.append(np.abs(sample.shortfalls - truth.shortfalls))
        measures[: len(days)] = np.array([average(values) for values in days], dtype=float)
        return Outcome(_NO_TEST, measures=measures)
