"""The results of some replications of one cell, as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from caviar_mc.arrays import Array, Places
from caviar_mc.inference.accuracy import FIT_COUNTS, MEASURES
from caviar_mc.runtime.incidents import is_machine_failure

OK, MISSING = b"ok", b""
OF_ACCURACY = "measures", "counts"  # the largest arrays, which only the steps of accuracy fill
_OF_EVERY_METHOD = "status", "statistic", "p_value", "std_errors"
_OF_SOME_METHODS = "failed_draws", "covered", "widths", "measures", "counts", "warnings"


def status_of(error: Exception) -> bytes:
    return str(error).encode(errors="backslashreplace")


def machine_failures(status: NDArray[Any]) -> NDArray[np.bool_]:
    """Which results failed for lack of memory, a file or a library, and are to be tried again."""
    found: NDArray[np.bool_] = (status != OK) & (status != MISSING)
    found[found] = [is_machine_failure(one.decode(errors="replace")) for one in status[found]]
    return found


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
    warnings: NDArray[Any] | None = None  # (m, n) of bytes: those of users' code, one in each line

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
        """Copy in whatever `other` holds of this batch's replications and methods.

        A failure of the machine replaces nothing, for it may have been tried again since.
        """
        places = np.searchsorted(self.replications, other.replications)
        shared = np.flatnonzero(self.replications.take(places, mode="clip") == other.replications)
        places = places[shared]
        if (fitted := ~np.isnan(other.loss[shared])).any():  # methods that need no fit make none
            for name in ("loss", "params", "on_bound"):
                getattr(self, name)[places[fitted]] = getattr(other, name)[shared[fitted]]
        theirs = other.methods.tolist()
        for m, method in enumerate(self.methods.tolist()):
            if method in theirs and shared.size:
                self._absorb_row(m, places, other, theirs.index(method), shared)

    def _absorb_row(self, m: int, places: Places, other: Self, row: int, shared: Places) -> None:
        """Into those `places` of method m, the `shared` ones of the other's `row`."""
        status = other.status[row, shared]
        if (failed := status != OK).any():
            kept = ~(machine_failures(status) & (self.status[m, places] != MISSING))
            places, shared, status, failed = places[kept], shared[kept], status[kept], failed[kept]
        target, source = _as_slice(places), _as_slice(shared)
        self.status[m, target] = OK  # one object serves them all
        self.status[m, places[failed]] = status[failed]
        for name in _OF_EVERY_METHOD[1:]:
            getattr(self, name)[m, target] = getattr(other, name)[row, source]
        for name in _OF_SOME_METHODS:
            if (values := getattr(other, name)) is None:
                continue
            # An array is made only for a method that has such values: they can be large.
            is_made = getattr(self, name) is not None
            if is_made or name == "warnings" or not np.isnan(values[row]).all():
                self.optional(name)[m, target] = values[row, source]

    def without(self, methods: Sequence[str]) -> Self:
        kept = ~np.isin(self.methods, methods)
        names = "methods", *_OF_EVERY_METHOD, *_OF_SOME_METHODS
        rows = {name: one[kept] for name in names if (one := getattr(self, name)) is not None}
        return replace(self, **rows)

    def optional(self, name: str) -> NDArray[Any]:
        """One of the optional arrays, made on first use."""
        if name == "warnings" and self.warnings is None:
            self.warnings = np.full(self.status.shape, b"", dtype=object)
        elif getattr(self, name) is None:
            lengths = {"failed_draws": (), "measures": (len(MEASURES),)}
            lengths["counts"] = (len(FIT_COUNTS) + len(MEASURES),)
            last = lengths.get(name, (self.params.shape[1] + 1,))
            setattr(self, name, np.full((*self.status.shape, *last), np.nan))
        array: NDArray[Any] = getattr(self, name)
        return array


def _as_slice(places: Places) -> Places | slice:
    """Where these rising places have no gap, as most have not. A slice is copied far sooner."""
    is_run = places.size and places[-1] - places[0] == places.size - 1
    return slice(places[0], places[-1] + 1) if is_run else places
