"""Several calibrated series without spillover, whose innovations are tied as the data's are.

A draw takes whole days of standardised residuals, by their ranks. Within a rank it is uniform, so
that each series on its own is exactly its `Calibrated` process, with that process's true β.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.processes.calibrated import BURN_IN, Calibrated, filtered, regressor_rows
from caviar_mc.processes.process import Exogenous, Series
from caviar_mc.runtime.compilation import Indices

_NO_SERIES: Exogenous = {}  # one object, which a process recognises from draw to draw


@dataclass(frozen=True, eq=False, kw_only=True)
class CalibratedSystem(Calibrated):
    """The first series' process, with the others beside it as they are in a `Series`."""

    others: Mapping[str, Calibrated]
    ranks: Array  # of each day's standardised residual in its series, from 0; shape (n, T)
    places: Indices  # for each series, where its coefficients stand in the system's β; (n, any)
    size: int  # of that β, whose other entries are 0

    @classmethod
    def of(
        cls, parts: Mapping[str, Calibrated], returns: Array, places: Indices, size: int
    ) -> Self:
        """`parts` are calibrated to the `returns`, one by one."""
        (_, first), *others = parts.items()
        ranks = np.array(
            [residual_ranks(*pair) for pair in zip(parts.values(), returns, strict=True)]
        )
        own = {field.name: getattr(first, field.name) for field in fields(Calibrated)}
        return cls(**own, others=dict(others), ranks=ranks, places=places, size=size)

    def params(self, tau: float) -> Array:
        params = np.zeros(self.size)
        params[self.places] = [super().params(tau), *(p.params(tau) for p in self.others.values())]
        return params

    def draw(self, rng: np.random.Generator, size: int, x: Exogenous) -> Series:
        """All series are drawn anew, so `x` is not used."""
        days = self.ranks.shape[1]
        within, day = np.modf(days * rng.random(BURN_IN + size))
        first, *rest = (self.ranks.take(day.astype(np.intp), axis=1) + within) / days
        pairs = zip(self.others.items(), rest, strict=True)
        others = {name: part.driven_by(u, _NO_SERIES).y for (name, part), u in pairs}
        return Series(self.driven_by(first, _NO_SERIES).y, others)


def residual_ranks(process: Calibrated, y: Array) -> Array:
    """The ranks of the standardised residuals, from 0; from the top if the process is mirrored."""
    rows = regressor_rows(process.regressors, y, _NO_SERIES, process.presample)[:, :-1]
    weights = np.array([process.location, process.scale])
    location, scale = filtered(weights @ rows, process.lags, weights @ process.presample)
    residuals = (y - location) / np.maximum(scale, np.finfo(float).eps * scale.mean())
    ranks = np.empty(y.size)
    ranks[np.argsort(-residuals if process.mirrored else residuals, kind="stable")] = range(y.size)
    return ranks
