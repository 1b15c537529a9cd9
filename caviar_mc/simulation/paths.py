"""The random numbers of a replication, and the path that they give."""

import hashlib
from collections.abc import Mapping

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.errors import NumericalError
from caviar_mc.simulation.process import Dgp
from caviar_mc.simulation.truth import Path
from caviar_mc.streams import Stream

# No stationary series comes near this, and the squares and sums of a fit stay finite below it.
_EXPLODED = 1e30
EXPLODING = "exploding path"
_OUTSIDE_STREAM = 0


def stream(seed: int, T: int, replication: int, *key: int) -> Stream:
    """The stream of a replication's path or, with a `key`, of something else that it draws."""
    return Stream(seed, (T, replication, *key))


def draw_path(
    dgp: Dgp, T: int, burn_in: int, seed: int, replication: int = 1, holdout: int = 0
) -> Path:
    """The series of one replication. A longer `holdout` changes nothing that comes before it."""
    size = burn_in + T + holdout
    x: dict[str, Array] = {}
    for name, process in dgp.exogenous:
        # Keyed by name, so that adding a series leaves the draws of the others alone.
        key = int.from_bytes(hashlib.sha256(name.encode()).digest()[:8])
        x[name] = _draw(process, size, x, stream(seed, T, replication, _OUTSIDE_STREAM, key))
    y = _draw(dgp, size, x, stream(seed, T, replication))
    return Path(dgp, y, x, burn_in, T)


def _draw(process: Dgp, size: int, x: Mapping[str, Array], source: Stream) -> Array:
    uniform = source.generator().random(size)
    series = process.series(np.maximum(uniform, 2.0**-54), x)  # a quantile is infinite at 0
    if not np.abs(series).max() < _EXPLODED:
        raise NumericalError(EXPLODING)
    return series
