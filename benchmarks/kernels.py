"""The fit, the simulator and the densities on one core, each beside its baseline."""

import time
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from benchmarks.series import TWO_LAGS
from caviar_mc.inference import arb
from caviar_mc.inference.restriction_tests import Wald
from caviar_mc.models.catalogue import parse_formula
from caviar_mc.models.estimators import Estimator, Fit, Multistart, ProfileEstimator
from caviar_mc.models.formula import Sample
from caviar_mc.processes.parsing import parse_dgp
from caviar_mc.processes.process import draw_path
from caviar_mc.reports.tables import Table
from caviar_mc.runtime.streams import NO_SEED
from tests.reference import DAILY, R1, arb_all_pairs

Work = Callable[[int], object]  # of one sample's number
T, SAMPLES = 4000, 10
_FEWER_STARTS = 20  # the paper's search is timed on a twentieth of its starts, which cost the same
_VARYING = "norm(u) + (0.5 + 0.4 * u) * f[t-1] + 0.05 * abs(y[t-1])"
_DENSITIES: dict[str, dict[str, object]] = {
    "ARB, analytic": {"density": "arb"},
    "ARB, 10,000 draws": {"density": "arb", "draws": 10_000},
    **{name: {"density": name} for name in ("kernel", "knn", "fd", "true_density")},
}


def _seconds(*works: Work, rounds: int = 3) -> list[float]:
    """The mean over samples of each work's best time; the works take turns, to share any noise."""
    times = np.empty((rounds, len(works), SAMPLES))
    for place in np.ndindex(times.shape):
        began = time.perf_counter()
        works[place[1]](place[2])
        times[place] = time.perf_counter() - began
    return times.min(axis=0).mean(axis=1).tolist()


def _row(name: str, ours: float, baseline: float) -> list[str]:
    return [name, f"{1e3 * ours:.2f}", f"{1e3 * baseline:,.2f}", f"{baseline / ours:,.1f}"]


def _fitting(
    estimator: Estimator, size: int, dgp: str = R1, model: str = "as", tau: float = 0.5
) -> Callable[[int], Fit]:
    series = [draw_path(parse_dgp(dgp), size, 200, seed).y for seed in range(SAMPLES)]
    parsed = parse_formula(model)
    return lambda i: estimator.fit(parsed, Sample.of(series[i], tau))


def _fitting_daily(model: str, size: int) -> Work:
    return _fitting(ProfileEstimator(), size, DAILY, model, 0.05)


def _simulating(dgp: str, size: int) -> Work:
    return partial(draw_path, parse_dgp(dgp), size, 200)


def _estimating(settings: Mapping[str, object], size: int) -> Work:
    density, dgp = Wald.of(settings).density, parse_dgp(R1)
    fits = list(map(_fitting(ProfileEstimator(), size), range(SAMPLES)))
    paths = [draw_path(dgp, size, 200, seed) for seed in range(SAMPLES)]
    return lambda i: density.estimate(fits[i], paths[i], NO_SEED)


def _against_peers() -> list[list[str]]:
    profile, screened = _fitting(ProfileEstimator(), T), _fitting(Multistart(screen=True), T)
    fits = list(map(profile, range(SAMPLES)))
    assert all(fit.loss <= screened(i).loss * (1 + 1e-9) for i, fit in enumerate(fits))
    ours, theirs = _seconds(profile, screened)
    began = time.perf_counter()
    _fitting(Multistart(starts=Multistart().starts // _FEWER_STARTS, rounds=0), T)(0)
    papers = _FEWER_STARTS * (time.perf_counter() - began)

    draws = np.random.default_rng(0).standard_normal((4, 10_000))

    def fast(i: int) -> np.ndarray:
        loadings = np.ascontiguousarray(fits[i].gradient.T) / np.sqrt(T)
        return arb.simulated(fits[i].residuals, loadings, arb.sort_draws(draws))

    def slow(i: int) -> np.ndarray:
        return arb_all_pairs(fits[i].residuals, fits[i].gradient, draws / np.sqrt(T))

    np.testing.assert_allclose(fast(0), slow(0), rtol=1e-9)
    return [
        _row("Fit, against the screened search", ours, theirs),
        _row("Fit, against the paper's Steps 1-6, extrapolated", ours, papers),
        _row("Simulated ARB pass, against all pairs", *_seconds(fast, slow)),
    ]


def measure() -> Table:
    scaled: dict[str, Callable[[int], Work]] = {
        "Fit": partial(_fitting, ProfileEstimator()),
        **{
            f"Fit of {name} to daily returns": partial(_fitting_daily, model)
            for name, model in {
                "igarch": "igarch",
                "adaptive": "adaptive",
                "two lags": TWO_LAGS,
            }.items()
        },
        "Simulation": partial(_simulating, R1),
        "Simulation, stored history": partial(_simulating, _VARYING),
        **{name: partial(_estimating, settings) for name, settings in _DENSITIES.items()},
    }
    growth = [
        _row(f"{name}, against 10 × T", *_seconds(make(T), make(10 * T)))
        for name, make in scaled.items()
    ]
    header = ["work", "ms", "against, ms", "ratio"]
    return Table("Against other algorithms, and longer samples", header, [_against_peers(), growth])
