"""Does the default fit find the least loss that a very dense search finds?"""

import os
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

import caviar_mc as cm
from benchmarks.series import TWO_LAGS, daily_returns
from caviar_mc.arrays import Array
from caviar_mc.equations.restriction import parse_restriction
from caviar_mc.models.catalogue import parse_formula
from caviar_mc.models.estimators import ProfileEstimator
from caviar_mc.models.formula import WHOLE_RANGE, LagRange, Sample
from caviar_mc.reports.tables import Table
from caviar_mc.runtime.workers import run_locally
from tests.reference import DAILY, OPTIMUM_DESIGNS, dense_search

SAMPLES, POINTS = int(os.environ.get("SAMPLES", 36)), 1001  # 36 is four turns of MIXED
SEEDS = range(1000, 1000 + SAMPLES)
# Successive samples take these lengths and levels in turn.
MIXED = [(T, tau) for T in (500, 1000, 2500) for tau in (0.01, 0.05, 0.95)]


class Kind(NamedTuple):
    name: str
    model: str
    restriction: str | None = None
    lag_range: LagRange = WHOLE_RANGE


KINDS = [
    Kind("as", "as"),
    Kind("as, b2 = b3", "as", "b2 = b3"),
    Kind("as, b1 in 0 to 0.95", "as", lag_range=(0, 0.95)),
    Kind("igarch", "igarch"),
    Kind("igarch, b1 = 0.9", "igarch", "b1 = 0.9"),
    Kind("igjr, b2 = b3", "igjr", "b2 = b3"),
    Kind("adaptive", "adaptive"),
    Kind("two lags", TWO_LAGS),
]


def _excess(kind: Kind, sample: Sample) -> float:
    model = parse_formula(kind.model)
    null = parse_restriction(kind.restriction, model.names) if kind.restriction else None
    with np.errstate(all="ignore"):
        least = dense_search(model, sample, null, POINTS, kind.lag_range)
    return ProfileEstimator(lag_range=kind.lag_range).fit(model, sample, null).loss / least - 1


def _row(kind: Kind, series: str, samples: Sequence[Sample]) -> list[str]:
    excess = np.array(list(run_locally(partial(_excess, kind), samples, 2)))
    return [kind.name, series, f"{np.sum(excess <= 1e-6)}/{excess.size}", f"{excess.max():.0e}"]


def _windows(y: Array) -> list[Sample]:
    shapes = (MIXED[i % len(MIXED)] for i in range(SAMPLES))
    places = np.random.default_rng(0).random(SAMPLES)
    return [
        Sample.of(y[int(place * (y.size - T)) :][:T], tau)
        for place, (T, tau) in zip(places, shapes, strict=True)
    ]


def measure() -> Table:
    papers = [
        _row(Kind("as the paper", model), name, [_drawn(dgp, T, tau, seed) for seed in SEEDS])
        for name, (dgp, model, tau, T) in OPTIMUM_DESIGNS.items()
    ]
    samples = {"simulated": [_drawn(DAILY, *MIXED[seed % len(MIXED)], seed) for seed in SEEDS]}
    samples |= {name: _windows(y) for name, y in daily_returns().items() if name not in samples}
    others = [[_row(kind, name, group) for kind in KINDS] for name, group in samples.items()]
    header = ["model", "series", "within 1e-6", "worst excess"]
    return Table("The optimum", header, [papers, *others])


def _drawn(dgp: str, T: int, tau: float, seed: int) -> Sample:
    return Sample.of(cm.simulate(dgp, T, seed=seed), tau)
