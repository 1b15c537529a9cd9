"""One replication, recomputed and told step by step."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from caviar_mc.errors import NumericalError
from caviar_mc.experiments.design import Design
from caviar_mc.inference.method import Method, describe_fit, describe_params
from caviar_mc.replication.batch import MISSING, OK, Batch
from caviar_mc.replication.steps import Replication
from caviar_mc.reports.tables import one_line
from caviar_mc.storage.manifest import Manifest
from caviar_mc.storage.store import Store
from caviar_mc.storage.versions import Versions, changes_since
from caviar_mc.threads import single_threaded

# A fit that ends within rounding of the same loss moves a statistic by far more than one digit.
_RELATIVE_ROUNDING, _ABSOLUTE_ROUNDING = 1e-4, 1e-7
_ROUNDING_OF_P = 5e-5  # less than one of a bootstrap's 9,999 draws


@dataclass(frozen=True)
class _Result:
    status: bytes
    statistic: float = np.nan
    p_value: float = np.nan

    def against(self, old: Self) -> str | None:
        """How it differs from the `old` result, if it does."""
        numbers, old_numbers = [self.statistic, self.p_value], [old.statistic, old.p_value]
        if self.status == old.status and np.array_equal(numbers, old_numbers, equal_nan=True):
            return None
        if old.status != OK:
            return f"DIFFERS from the stored failure, {old.status.decode(errors='replace')}"
        same_statistic = np.isclose(
            self.statistic, old.statistic, _RELATIVE_ROUNDING, _ABSOLUTE_ROUNDING, equal_nan=True
        )
        if same_statistic and abs(self.p_value - old.p_value) <= _ROUNDING_OF_P:
            gap = np.nanmax(np.abs(np.subtract(numbers, old_numbers)))
            return f"the same as stored but for rounding ({gap:.1g})"
        return f"DIFFERS from the stored {old.statistic:.10g}, p-value {old.p_value:.10g}"


def replay(manifest: Manifest, store: Store, design: Design, index: int) -> list[str]:
    """Lines that end, for each method, in whether the result is the stored one."""
    cell = manifest.experiment.cells.index(design)
    stored = manifest.stored(store, cell)
    versions_of = partial(store.versions_of, manifest.cell_keys[cell], replication=index)
    with single_threaded(), np.errstate(all="ignore"):
        return list(_narrate(design, index, manifest.experiment.methods, stored, versions_of))


def _narrate(
    design: Design,
    index: int,
    methods: dict[str, Method],
    stored: Batch,
    versions_of: Callable[[str], Versions],
) -> Iterator[str]:
    def verdict(m: int, new: _Result) -> str:
        place = m, index - 1
        old = _Result(stored.status[place], stored.statistic[place], stored.p_value[place])
        if old.status == MISSING:
            return "not stored"
        if (difference := new.against(old)) is None:
            return "the same as stored"
        changes = ", ".join(changes_since(versions_of(stored.methods[m])))
        return f"{difference}; stored by {one_line(changes)}" if changes else difference

    yield f"Replication {index} at {design.label}, seed {design.seed}"
    try:
        replication = Replication(design, index)
    except NumericalError as error:
        yield f"  failed: {error}; {verdict(0, _failure(error))}"
        return
    y = replication.path.y
    yield f"  path: mean {y.mean():.4g}, s.d. {y.std():.4g}, from {y.min():.4g} to {y.max():.4g}"
    yield f"  start: f[0] = {replication.fit.sample.initial:.6g}"
    if design.truth is not None:
        yield f"  true: {describe_params(design.model, design.truth)}"
    yield f"  fit: {describe_fit(replication.fit)}"
    for m, (name, method) in enumerate(methods.items()):
        yield f"  {name}: {method.describe()}"
        try:
            for step in method.explain(replication.evidence(method)):
                yield f"    {step}"
            found = replication.test(method)
            if found.std_errors is not None:
                yield f"    standard errors: {describe_params(design.model, found.std_errors)}"
            result = found.result
            new = _Result(OK, result.statistic, result.p_value)
            outcome = f"statistic {new.statistic:.10g}, df {result.df}, p-value {new.p_value:.10g}"
        except NumericalError as error:
            new, outcome = _failure(error), f"failed: {error}"
        yield f"    {outcome}; {verdict(m, new)}"


def _failure(error: NumericalError) -> _Result:
    return _Result(str(error).encode())
