"""How near a forecaster comes to the returns and to the truth. It is stored as a method is."""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.equations.restriction import Restriction
from caviar_mc.inference.case import TRUTH, Case
from caviar_mc.inference.method import Method, Outcome
from caviar_mc.models.forecasts import ForecastSample, average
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
        is_known = case.series.truth.knows_quantiles
        if not case.holdout or (self.forecasts == TRUTH and not is_known):
            return Outcome(measures=np.full(len(MEASURES), np.nan))
        sample = case.forecasts(self.forecasts)
        return _measured(sample, case.forecasts(TRUTH) if is_known else None)[0]

    @property
    def takes_stacks(self) -> bool:
        return self.forecasts == TRUTH

    def apply_to_stack(self, true: ForecastSample) -> list[Outcome]:
        return _measured(true, true)

    def explain(self, case: Case, null: Restriction | None, seed: Stream) -> Iterator[str]:
        yield from ()


def _measured(sample: ForecastSample, truth: ForecastSample | None) -> list[Outcome]:
    """One for the sample, or one for each sample of a stack."""
    daily: list[Array] = [sample.hits.astype(float), sample.losses("tick"), sample.losses("fz0")]
    if truth is not None:
        daily.append(np.abs(sample.quantiles - truth.quantiles))
        if sample.shortfalls is not None and truth.shortfalls is not None:
            daily.append(np.abs(sample.shortfalls - truth.shortfalls))
    holdout = sample.y.shape[-1]
    days = np.array(daily).reshape(len(daily), -1, holdout)  # by measure, sample and day
    totals = np.add.reduce(days, axis=-1).T
    means = np.full((len(totals), len(MEASURES)), np.nan)
    means[:, : len(days)] = totals / holdout
    counts = np.zeros((len(totals), len(FIT_COUNTS) + len(MEASURES)))
    counts[:, : len(FIT_COUNTS)] = [getattr(sample.made, name, 0) for name in FIT_COUNTS]
    for i, j in zip(*np.isnan(totals).nonzero(), strict=True):
        means[i, j] = np.nan if (mean := average(days[j, i])) is None else mean
        counts[i, len(FIT_COUNTS) + j] = np.isnan(days[j, i]).sum()
    return [Outcome(measures=one, counts=own) for one, own in zip(means, counts, strict=True)]
