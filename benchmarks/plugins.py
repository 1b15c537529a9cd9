"""What a plug-in costs: copies of the `knn` density and the `sav` model, beside the built-ins."""

import tempfile
import time
from pathlib import Path

import numba
import numpy as np

import caviar_mc as cm
from caviar_mc import plugin
from caviar_mc.arrays import Array
from caviar_mc.reports.tables import Table
from tests.reference import R1

COPY = """
import numpy as np
from caviar_mc import plugin

@plugin.density
def nearest(fit, *, neighbours=60):
    sizes = np.abs(fit.residuals)
    width = np.partition(sizes, neighbours - 1)[neighbours - 1]
    return (sizes <= width) / (2 * width)
"""
STUDY = {"tau": 0.05, "dgp": R1, "model": "as", "restriction": "b2 = b3"}
SIZES = {500: 4000, 5000: 1000}  # T, and replications that take a few seconds
ROUNDS = 3
SAV_DGP = "norm(u) * (0.2 + 0.2 * abs(y[t-1])) + 0.6 * f[t-1]"
SAMPLES, DAYS = 40, 2000
SAME_LOSS, SAME_SHARE = 1e-3, 0.95  # the copy's loss should be so near, in this share of samples


@plugin.model(b0=(-3, 3), b1=(-0.999, 0.999), b2=(-2, 2))
@numba.njit  # type: ignore[untyped-decorator]
def sav_copy(params: Array, y: Array, first: float, tau: float) -> Array:
    f = np.full(y.size + 1, first)
    for t in range(y.size):
        f[t + 1] = params[0] + params[1] * f[t] + params[2] * abs(y[t])
    return f


def _run(density: str, T: int) -> tuple[float, list[float]]:
    """The seconds of one run on one core, and its rejection rates."""
    study = STUDY | {"T": T, "replications": SIZES[T], "methods": {"wald": {"density": density}}}
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "copy.py")
        file.write_text(COPY, encoding="utf-8")
        plugins = None if density == "knn" else file
        began = time.perf_counter()
        result = cm.run(study, Path(folder, "out"), jobs=1, quiet=True, plugins=plugins)
        return time.perf_counter() - began, [row["rate"] for row in result.sizes]


def _fits(samples: list[Array], *, own: bool) -> tuple[float, list[float]]:
    """The seconds of all the fits, and their losses. This `init` gives both the same start."""
    began = time.perf_counter()
    losses = [cm.fit(y, sav_copy if own else "sav", init="engle-manganelli").loss for y in samples]
    return time.perf_counter() - began, losses


def _row(work: str, ours: float, theirs: float, is_same: bool) -> list[str]:
    return [
        work,
        f"{ours:.2f}",
        f"{theirs:.2f}",
        f"{theirs / ours:.2f}",
        "yes" if is_same else "NO",
    ]


def _model_row() -> list[str]:
    """The ratio must be at most 100, and the aim is 20. Only the first round compiles."""
    samples = [cm.simulate(SAV_DGP, DAYS, seed=seed) for seed in range(SAMPLES)]
    rounds = [(_fits(samples, own=False), _fits(samples, own=True)) for _ in range(ROUNDS)]
    (ours, losses), (theirs, their_losses) = map(min, zip(*rounds, strict=True))
    is_same = np.isclose(their_losses, losses, SAME_LOSS, 0).mean() >= SAME_SHARE
    return _row(f"sav, compiled: {SAMPLES} fits of {DAYS} returns", ours, theirs, bool(is_same))


def measure() -> Table:
    rows = []
    for T, replications in SIZES.items():
        rounds = [(_run("knn", T), _run("nearest", T)) for _ in range(ROUNDS)]
        (ours, rates), (theirs, their_rates) = map(min, zip(*rounds, strict=True))
        work = f"knn: Wald test at T = {T}, {replications} replications"
        rows.append(_row(work, ours, theirs, rates == their_rates))
    header = ["copy of", "built-in, s", "plug-in, s", "ratio", "same results"]
    title = f"Plug-in copies of built-ins, the best of {ROUNDS} runs on one core"
    return Table(title, header, [rows, [_model_row()]])
