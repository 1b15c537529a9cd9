"""The results of some replications of one cell, as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from caviar_mc.arrays import Array
from caviar_mc.inference.accuracy import FIT_COUNTS, MEASURES

OK, MISSING = b"ok", b""


def status_of(error: Exception) -> bytes:
    return str(error).encode(errors="backslashreplace")


@dataclass
class Batch:
    """n replications, m methods and k coefficients. What was not computed is NaN."""

    replications: NDArray[np.int64]  # (n,), ascending
    methods: NDArray[np.str_]  # (m,), their keys
    loss: Array  # (n,)
    params: Array  # (n, k)
    on_bound: NDArray[np.bool_]  # (n,)
    status: NDArray[Any]  # (m, n) of bytes: OK, MISSING, or the cause of a failure in UTF-8
    statistic: Array  # (m, n)
    p_value: Array  # (m, n)
    std_errors: Array  # (m, n, k), of Wald methods
    # These are None until some method has such values.
    failed_draws: Array | None = None  # (m, n), of a bootstrap
    covered: Array | None = None  # (m, n, k + 1): 1 or 0 for each coefficient and the next quantile
    widths: Array | None = None  # (m, n, k + 1), of those intervals
    measures: Array | None = None  # (m, n, measures), of a forecaster's accuracy
    counts: Array | None = None  # (m, n, any): its fits, and the days that the measures leave out

    @classmethod
    def empty(cls, replications: Any, methods: Sequence[str], k: int) -> Self:
        n, m = len(replications), len(methods)
        return cls(
            replications=np.array(replications, dtype=np.int64),
            methods=np.array(methods, dtype=str),
            loss=np.full(n, np.nan),
            params=np.full((n, k), np.nan),
            on_bound=np.zeros(n, dtype=bool),
            status=np.full((m, n), MISSING, dtype=object),
            statistic=np.full((m, n), np.nan),
            p_value=np.full((m, n), np.nan),
            std_errors=np.full((m, n, k), np.nan),
        )

    @classmethod
    def joined(cls, batches: Sequence[Self]) -> Self:
        """One batch from several of the same methods."""
        replications = np.unique(np.concatenate([batch.replications for batch in batches]))
        whole = cls.empty(replications, batches[0].methods.tolist(), batches[0].params.shape[1])
        for batch in batches:
            whole.absorb(batch)
        return whole

    def absorb(self, other: Self) -> None:
        """Copy in whatever `other` holds of this batch's replications and methods."""
        places = np.searchsorted(self.replications, other.replications)
        shared = self.replications.take(places, mode="clip") == other.replications
        places = places[shared]
        fitted = ~np.isnan(other.loss[shared])  # methods that need no fit make none
        for name in ("loss", "params", "on_bound"):
            getattr(self, name)[places[fitted]] = getattr(other, name)[shared][fitted]
        for mine, theirs in np.argwhere(self.methods[:, None] == other.methods):
            for name in ("status", "statistic", "p_value", "std_errors"):
                getattr(self, name)[mine, places] = getattr(other, name)[theirs, shared]
            for name in ("failed_draws", "covered", "widths", "measures", "counts"):
                if (values := getattr(other, name)) is not None:
                    self.optional(name)[mine, places] = values[theirs, shared]

    def optional(self, name: str) -> Array:
        """One of the optional arrays, made on first use."""
        if getattr(self, name) is None:
            lengths = {"failed_draws": (), "measures": (len(MEASURES),)}
            lengths["counts"] = (len(FIT_COUNTS) + len(MEASURES),)
            last = lengths.get(name, (self.params.shape[1] + 1,))
            setattr(self, name, np.full((*self.status.shape, *last), np.nan))
        array: Array = getattr(self, name)
        return array
