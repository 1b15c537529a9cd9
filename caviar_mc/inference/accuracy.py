"""How near a forecaster comes to the returns and to the truth. It is stored as a method is."""

import math
from collections.abc import Iterator
from typing import Literal

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.equations.restriction import Restriction
from caviar_mc.inference.case import TRUTH, Case
from caviar_mc.inference.method import Method, Outcome
from caviar_mc.models.forecasts import average
from caviar_mc.runtime.streams import Stream

# Each is a mean over the held-out days that have it. The last two are |forecast − truth|.
MEASURES = ("exceedance_rate", "tick_loss", "fz0_loss", "quantile_mae", "shortfall_mae")


# Of a replication: the forecaster's fits, and then the days that each of the MEASURES leaves out.
FIT_COUNTS = ("fits", "failed_fits", "fits_on_bound")


class Accuracy(Method):
    """A method that tests nothing: its named numbers are the MEASURES. What is not known is NaN."""

    test: Literal["accuracy"] = "accuracy"
    forecasts: str

    takes = ("forecasts",)

    def apply(self, case: Case, null: Restriction | None, seed: Stream) -> Outcome:
        means, left_out = [math.nan] * len(MEASURES), [0] * len(MEASURES)
        is_known = case.series.truth.knows_quantiles
        if not case.holdout or (self.forecasts == TRUTH and not is_known):
            return Outcome(measures=np.array(means))
        sample = case.forecasts(self.forecasts)
        days: list[Array] = [sample.hits.astype(float), sample.losses("tick"), sample.losses("fz0")]
        if is_known:
            truth = case.forecasts(TRUTH)
            days.append(np.abs(sample.quantiles - truth.quantiles))
            if sample.shortfalls is not None and truth.shortfalls is not None:
                days.append(np.abs(sample.shortfalls - truth.shortfalls))
        for j, total in enumerate(np.add.reduce(days, axis=1).tolist()):
            means[j] = total / case.holdout
            if math.isnan(total):
                mean, left_out[j] = average(days[j]), int(np.isnan(days[j]).sum())
                means[j] = math.nan if mean is None else mean
        fits = [getattr(sample.made, name) for name in FIT_COUNTS]
        return Outcome(measures=np.array(means), counts=np.array(fits + left_out, dtype=float))

    def explain(self, case: Case, null: Restriction | None, seed: Stream) -> Iterator[str]:
        yield from ()
