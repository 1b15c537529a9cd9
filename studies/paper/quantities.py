"""What the paper's Tables 4–7 report of one fit, under each reading of the paper.

Two of the readings repeat slips in Engle & Manganelli's (2004) MATLAB code, to show what they would
do. They are kept here, so that nothing else in the package can use them.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from statistics import NormalDist

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from caviar_mc.api.fitting import fit as fit_series
from caviar_mc.arrays import Array
from caviar_mc.inference.densities import AdaptiveRandomBandwidth
from caviar_mc.inference.dq import dq_in_sample, dq_out_of_sample
from caviar_mc.inference.hypothesis import TestResult, chi_squared, covariance
from caviar_mc.models.catalogue import parse_formula
from caviar_mc.models.estimators import Fit, ProfileEstimator
from caviar_mc.models.formula import Init, Sample
from caviar_mc.processes.process import Series
from caviar_mc.processes.tails import Hits, exceedances, tail_probability
from caviar_mc.runtime.streams import Stream

BOOTSTRAP_DRAWS = 999
_INIT: Init = "engle-manganelli"  # the paper sets its fits up as theirs
_SEED = Stream(2021)  # the seed of the paper's configs
_AS_IN_THE_TEXT = AdaptiveRandomBandwidth(draws=1000, updates=0, start="identity")
_ONE_UPDATE = AdaptiveRandomBandwidth(updates=1, start="identity")
_DQ_LAGS = 4


@dataclass(frozen=True)
class Quantity:
    """One figure. `name` is that of the published figure, and `reading` says how ours was made.

    `low` and `high` differ where the figure depends on ties: returns that equal their quantile.
    """

    name: str
    reading: str
    low: float
    high: float

    @classmethod
    def of(cls, name: str, reading: str, *values: float) -> "Quantity":
        return cls(name, reading, float(min(values)), float(max(values)))


class ShortDerivativeFit(Fit):
    """An indirect GARCH fit with Engle & Manganelli's derivative in b2, which lacks the recursion.

    The true one is ∂f_t/∂b2 = (y²_{t-1} + 2 b1 f_{t-1} ∂f_{t-1}/∂b2) / 2f_t, and theirs is
    y²_{t-1} / 2f_t.
    """

    @cached_property
    def gradient(self) -> Array:
        gradient = self.formula.gradient(self.params, self.sample, self.quantiles)
        gradient[1:, 2] = self.sample.y[:-1] ** 2 / (2 * self.quantiles[1:])
        return gradient


def misaligned_dq(hits: Hits, gradient: Array, density: Array, p: float) -> TestResult:
    """`dq_in_sample`, but X′H G pairs the lagged hits of day t with h and ∇f of day t − 4."""
    centred, weighted = hits - p, gradient * density[:, None]
    X = sliding_window_view(centred[:-1], _DQ_LAGS)
    effect = X.T @ weighted[:-_DQ_LAGS]
    M = X.T - effect @ np.linalg.solve(gradient.T @ weighted, gradient[_DQ_LAGS:].T)
    score = centred[_DQ_LAGS:] @ X
    return chi_squared(score @ np.linalg.solve(M @ M.T, score) / (p * (1 - p)), _DQ_LAGS)


def quantities(y: Array, model: str, tau: float, holdout: int) -> list[list[Quantity]]:
    """A group for each coefficient, one for RQ and the exceedances, and one for the DQ tests."""
    fitted = y[:-holdout]
    fit = ProfileEstimator().fit(parse_formula(model), Sample.of(fitted, tau, _INIT))
    errors = {
        "as in the text": _std_errors(fit, _AS_IN_THE_TEXT),
        "one update": _std_errors(fit, _ONE_UPDATE),
    }
    as_published = fit
    if model == "igarch":
        as_published = ShortDerivativeFit(
            fit.formula, fit.sample, fit.params, None, fit.estimator, fit.seed
        )
        errors["one update, short derivative"] = _std_errors(as_published, _ONE_UPDATE)
    groups = [list(_coefficient(fit, j, errors)) for j in range(fit.params.size)]
    if model == "igarch":
        result = fit_series(fitted, model, tau, init=_INIT)
        test = result.test("b2 = 0", "lr", bootstrap=BOOTSTRAP_DRAWS)
        groups[2].append(Quantity.of("p-value b2", "bootstrap", test.p_value))
    return [*groups, _loss_and_rates(fit, y), _dq_tests(as_published, y)]


def _std_errors(fit: Fit, density: AdaptiveRandomBandwidth) -> Array:
    return np.sqrt(covariance(fit, density, Series(fit.sample.y), _SEED).diagonal())


def _coefficient(fit: Fit, j: int, errors: dict[str, Array]) -> Iterator[Quantity]:
    name, estimate = fit.formula.names[j], fit.params[j]
    yield Quantity.of(name, "", estimate)
    for reading, error in errors.items():
        yield Quantity.of(f"s.e. {name}", reading, error[j])
    for reading, error in errors.items():
        p_value = 2 * NormalDist().cdf(-abs(estimate) / error[j])
        yield Quantity.of(f"p-value {name}", reading, p_value)


def _hits_and_ties(fit: Fit, y: Array) -> tuple[Hits, Hits]:
    """Which returns lie beyond their quantile, and which on it. `y` begins with the sample."""
    quantiles = fit.continued(y)[:-1]
    hits = exceedances(y, quantiles, fit.sample.tau, fit.rounding)
    return hits, np.abs(y - quantiles) <= fit.rounding


def _loss_and_rates(fit: Fit, y: Array) -> list[Quantity]:
    hits, ties = _hits_and_ties(fit, y)
    fitted = fit.sample.y.size
    holdout = y.size - fitted

    def rate(sample: str, reading: str, days: slice) -> Quantity:
        bounds = 100 * hits[days].mean(), 100 * (hits | ties)[days].mean()
        return Quantity.of(f"exceedances {sample} (%)", reading, *bounds)

    return [
        Quantity.of("RQ", "", fit.loss),
        rate("in sample", "", slice(fitted)),
        rate("out of sample", f"the {holdout} held out", slice(fitted, None)),
        rate("out of sample", f"returns {holdout + 1} to {y.size}", slice(holdout, None)),
    ]


def _dq_tests(fit: Fit, y: Array) -> list[Quantity]:
    hits, ties = _hits_and_ties(fit, y)
    fitted, p = fit.sample.y.size, tail_probability(fit.sample.tau)
    density = _ONE_UPDATE.estimate(fit, Series(fit.sample.y), _SEED)

    def in_sample(
        reading: str, test: Callable[[Hits, Array, Array, float], TestResult]
    ) -> Quantity:
        counts = _each_way_of_counting(hits[:fitted], ties[:fitted])
        p_values = (test(counted, fit.gradient, density, p).p_value for counted in counts)
        return Quantity.of("DQ in sample (p-value)", reading, *p_values)

    held_out = dq_out_of_sample(hits[fitted:], fit.continued(y)[fitted:-1], p)
    return [
        in_sample("", dq_in_sample),
        in_sample("misaligned", misaligned_dq),
        Quantity.of(
            "DQ out of sample (p-value)", f"the {y.size - fitted} held out", held_out.p_value
        ),
    ]


def _each_way_of_counting(hits: Hits, ties: Hits) -> Iterator[Hits]:
    """The hits, with each subset of the ties added. A fit has at most one tie a coefficient."""
    for choice in product((False, True), repeat=int(ties.sum())):
        counted = hits.copy()
        counted[ties] = choice
        yield counted
