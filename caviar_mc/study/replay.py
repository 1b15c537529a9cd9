"""One replication, recomputed and told step by step."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from caviar_mc.errors import NumericalError, PluginError
from caviar_mc.inference.accuracy import MEASURES
from caviar_mc.inference.case import Case
from caviar_mc.inference.method import describe_fit, describe_params
from caviar_mc.phrases import one_line
from caviar_mc.runtime.threads import single_threaded
from caviar_mc.study.batch import MISSING, OK, Batch, status_of
from caviar_mc.study.cell import Cell
from caviar_mc.study.experiment import Experiment
from caviar_mc.study.manifest import Manifest
from caviar_mc.study.replication import outcome_of
from caviar_mc.study.store import Store, Versions, changes_since

# A fit that ends within rounding of the same loss moves a statistic by far more than one digit.
_RELATIVE_ROUNDING, _ABSOLUTE_ROUNDING = 1e-4, 1e-7
_ROUNDING_OF_P = 5e-5  # less than one of a bootstrap's 9,999 draws


@dataclass(frozen=True)
class Result:
    """`statistics` holds a test's statistic, or the measures of accuracy."""

    status: bytes
    statistics: Sequence[float] = (np.nan,)
    p_value: float = np.nan

    @classmethod
    def of(cls, batch: Batch, m: int, i: int) -> Self:
        """The result of method m in the batch's replication i."""
        measures = np.nan if batch.measures is None else batch.measures[m, i]
        numbers = batch.statistic[m, i : i + 1] if np.isnan(measures).all() else measures
        return cls(batch.status[m, i], np.asarray(numbers).tolist(), batch.p_value[m, i])

    def differs_from(self, old: Self) -> bool:
        """Whether they differ by more than rounding. Failures are alike if type and file are."""
        if self.status != OK or old.status != OK:
            return self.status.partition(b", line ")[0] != old.status.partition(b", line ")[0]
        return (self.against(old) or "").startswith("DIFFERS")

    def against(self, old: Self) -> str | None:
        """How it differs from the `old` result, if it does."""
        if old.status != OK:
            cause = one_line(old.status.decode(errors="replace"))
            return (
                None if self.status == old.status else f"DIFFERS from the stored failure, {cause}"
            )
        numbers, old_numbers = [*self.statistics, self.p_value], [*old.statistics, old.p_value]
        if self.status == OK and np.array_equal(numbers, old_numbers, equal_nan=True):
            return None
        same_statistics = self.status == OK and np.allclose(
            self.statistics, old.statistics, _RELATIVE_ROUNDING, _ABSOLUTE_ROUNDING, equal_nan=True
        )
        if same_statistics and not abs(self.p_value - old.p_value) > _ROUNDING_OF_P:
            gap = np.nanmax(np.abs(np.subtract(numbers, old_numbers)))
            return f"the same as stored but for rounding ({gap:.1g})"
        values = ", ".join(f"{value:.10g}" for value in old.statistics)
        p_value = "" if np.isnan(old.p_value) else f", p-value {old.p_value:.10g}"
        return f"DIFFERS from the stored {values}{p_value}"


def replay(
    manifest: Manifest, store: Store, experiment: Experiment, cell: Cell, index: int
) -> list[str]:
    """Lines that end, for each method, in whether the result is the stored one.

    `experiment`, of which `cell` is a cell, is the manifest's with any plug-ins loaded.
    """
    place = [one.place for one in experiment.cells].index(cell.place)
    stored = manifest.stored(store, place, range(index, index + 1))
    versions_of = partial(store.versions_of, manifest.cell_keys[place], replication=index)
    with single_threaded(), np.errstate(all="ignore"):
        return list(_narrate(experiment, cell, index, stored, versions_of))


def _narrate(
    experiment: Experiment,
    cell: Cell,
    index: int,
    stored: Batch,
    versions_of: Callable[[str], Versions],
) -> Iterator[str]:
    def verdict(m: int, new: Result) -> str:
        old = Result.of(stored, m, 0)
        if old.status == MISSING:
            return "not stored"
        if (difference := new.against(old)) is None:
            return "the same as stored"
        changes = ", ".join(changes_since(versions_of(stored.methods[m])))
        return f"{difference}; stored by {one_line(changes)}" if changes else difference

    def failed(m: int, error: NumericalError, indent: str) -> Iterator[str]:
        trace = error.trace if isinstance(error, PluginError) else ""
        yield from (indent + one_line(line) for line in trace.splitlines())
        yield f"{indent}failed: {one_line(str(error))}; {verdict(m, Result(status_of(error)))}"

    yield f"Replication {index} at {cell.label}, seed {cell.seed}"
    try:
        case = cell.case(index)
    except NumericalError as error:
        yield from failed(0, error, "  ")
        return
    yield from _describe_sample(cell, case, experiment.fits_model)
    titles = [f"{name}: {method.describe()}" for name, method in cell.methods.items()]
    titles += [name.removeprefix("the ") for name in experiment.step_names[len(titles) :]]
    for m, (title, method) in enumerate(zip(titles, experiment.steps(cell), strict=True)):
        yield f"  {title}"
        try:
            seed = cell.method_seed(method, index)
            for step in method.at(cell.params).explain(case, cell.restriction, seed):
                yield f"    {step}"
            outcome = outcome_of(method, cell, case, index)
        except NumericalError as error:
            yield from failed(m, error, "    ")
            continue
        if outcome.std_errors is not None:
            errors = describe_params(case.model.formula, outcome.std_errors)
            yield f"    standard errors: {errors}"
        result = outcome.result
        if outcome.measures is None:
            new = Result(OK, [result.statistic], result.p_value)
            text = f"statistic {result.statistic:.10g}, df {result.df}, p-value {new.p_value:.10g}"
            if m >= len(cell.methods):
                text = f"value {result.statistic:.10g}"
        else:
            new = Result(OK, outcome.measures.tolist())
            text = ", ".join(map("{} {:.6g}".format, MEASURES, new.statistics))
        yield f"    {text}; {verdict(m, new)}"


def _describe_sample(cell: Cell, case: Case, fits_model: bool) -> Iterator[str]:
    names = case.series.dgp.series_names if case.series.dgp else ()
    for name, whole in case.series.named(names or ("path",)).items():
        y = whole[: cell.T] if fits_model else whole
        span = f"from {y.min():.4g} to {y.max():.4g}"
        yield f"  {name}: mean {y.mean():.4g}, s.d. {y.std():.4g}, {span}"
    if not fits_model:
        return
    try:
        fit = case.fit()
    except NumericalError as error:
        yield f"  no fit: {error}"
        return
    yield f"  start: f[0] = {', '.join(f'{start:.6g}' for start in fit.sample.starts)}"
    if cell.truth is not None:
        yield f"  true: {describe_params(fit.formula, cell.truth)}"
    yield f"  fit: {describe_fit(fit)}"
