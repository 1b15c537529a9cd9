"""From stored replications to every figure of a study, one in each row.

Tables, plots and CSV files are views of these rows.
"""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from caviar_mc.arrays import Array
from caviar_mc.inference.accuracy import FIT_COUNTS
from caviar_mc.runtime.workers import ALONE, Workers
from caviar_mc.study.batch import MISSING, OK, Batch
from caviar_mc.study.checks import Finding, check
from caviar_mc.study.experiment import Experiment
from caviar_mc.study.manifest import Manifest
from caviar_mc.study.measures import Influence, Measurer, Row
from caviar_mc.study.published import Published
from caviar_mc.study.store import Store

NOMINAL_LEVELS = np.arange(101) / 400  # each the nearest float, as a rank p-value is
# A plug-in's exception: its type and line, by which it is counted, and then its message.
_EXCEPTION = re.compile(r"(.+?, line \d+): (.*)", re.DOTALL)
_SHOWN_OF_MESSAGE = 80
_CELLS_AT_ONCE = 4  # in memory while differences are taken


@dataclass(frozen=True)
class Tally:
    """What became of a cell's replications."""

    missing: int
    missing_numbers: str  # in words
    fits_on_bound: int
    failures: dict[str, dict[str, int]]  # the count of each cause, by what failed
    failed_draws: dict[str, int]  # of a bootstrap, in all valid replications
    refits: dict[str, Array]  # by forecaster, the sums of its FIT_COUNTS, where they are recorded
    warnings: dict[str, int]  # the replications in which users' code gave each


class PublishedRate(NamedTuple):
    ours: Row
    published: Published
    z: float


@dataclass(frozen=True)
class Summary:
    manifest: Manifest
    rows: list[Row]
    tallies: list[Tally]  # for each cell
    curves: dict[tuple[int, str], Array]  # by cell and method: the rate at NOMINAL_LEVELS
    measurer: Measurer

    @property
    def experiment(self) -> Experiment:
        return self.manifest.experiment

    @property
    def alphas(self) -> tuple[float, ...]:
        return self.experiment.config.alpha

    @property
    def main_alpha(self) -> float:
        """The α nearest 5%, for displays that have room for one."""
        return min(self.alphas, key=lambda alpha: abs(alpha - 0.05))

    @property
    def has_power(self) -> bool:
        return any(row.shows == "power" for row in self.of("rate"))

    @property
    def is_complete(self) -> bool:
        return not any(tally.missing for tally in self.tallies)

    @property
    def is_empty(self) -> bool:
        """Whether nothing is stored."""
        return not any(row.n_valid or row.n_failed for row in self.rows)

    def of(self, *measures: str) -> list[Row]:
        return [row for row in self.rows if row.measure in measures]

    def find(
        self, measure: str, cell: int, method: str = "", term: str = "", alpha: float | None = None
    ) -> Row | None:
        return self._by_place.get((cell, method, term, alpha, measure))

    def beside(self, row: Row, measure: str) -> Row:
        """Another measure of the same cell, method, term and α."""
        found = self.find(measure, *row[:4])
        assert found is not None
        return found

    def differences(self, pairs: Iterable[tuple[Row, Row]]) -> list[Row]:
        """Each first figure less the second, with an error that pairs the replications."""

        @lru_cache(maxsize=_CELLS_AT_ONCE)
        def influences(cell: int) -> dict[tuple[object, ...], Influence]:
            return {row[:5]: influence for row, influence in self.measurer.figures(cell)}

        def difference(row: Row, other: Row) -> Row:
            gaps = influences(row.cell)[row[:5]]() - influences(other.cell)[other[:5]]()
            error = float(np.sqrt((gaps**2).sum()))
            both = row.can_reject and other.can_reject
            return row._replace(value=row.value - other.value, mc_se=error, can_reject=both)

        return [difference(*pair) for pair in pairs]

    @cached_property
    def findings(self) -> list[Finding]:
        """What `check` says of the experiment."""
        return check(self.experiment)

    def true_value(self, row: Row) -> float:
        """The true value of the coefficient that is the row's term."""
        cell = self.experiment.cells[row.cell]
        assert cell.truth is not None
        return float(cell.truth[cell.names.index(row.term)])

    @cached_property
    def _by_place(self) -> dict[tuple[object, ...], Row]:
        return {row[:5]: row for row in self.rows}

    @cached_property
    def comparisons(self) -> list[PublishedRate]:
        """Our rates that have a published one."""
        alike: dict[tuple[str, float | None], list[Published]] = {}
        for one in self.experiment.published:
            alike.setdefault((one.method, one.alpha), []).append(one)
        return [
            PublishedRate(row, theirs, theirs.z(row.value, row.n_valid))
            for row in self.of("rate")
            for theirs in alike.get((row.method, row.alpha), ())
            if row.n_valid and theirs.is_at(self.experiment.cells[row.cell].whole_place)
        ]


def summarise(manifest: Manifest, store: Store, here: Workers = ALONE) -> Summary:
    measurer = Measurer(manifest, store)
    summary = Summary(manifest, [], [], {}, measurer)
    for place, cell in enumerate(here.each(manifest.experiment.cells, "Summary", "cells")):
        summary.rows.extend(row for row, _ in measurer.figures(place))
        for index, (name, method) in enumerate(cell.methods.items()):
            batch, m = measurer.step(place, index)
            p_values = np.sort(batch.p_value[m, batch.status[m] == OK])
            below = np.searchsorted(
                p_values, NOMINAL_LEVELS, "right" if method.includes_alpha else "left"
            )
            summary.curves[place, name] = below / (p_values.size or np.nan)
        summary.tallies.append(_tally(manifest.experiment, measurer.stretches(place)))
    return summary


def _tally(experiment: Experiment, batches: Iterable[Batch]) -> Tally:
    """The tally of a cell's replications, which come in stretches."""
    methods, forecasters = len(experiment.methods), experiment.config.forecasters
    missing, on_bound, draws = [], 0, np.zeros(methods)
    causes = {name: Counter[tuple[bytes, ...]]() for name in experiment.step_names}
    warnings, refits = Counter[tuple[bytes, ...]](), dict[str, Array]()
    for batch in batches:
        is_missing = batch.status == MISSING
        required = is_missing[: experiment.required_steps]
        missing.append(batch.replications[required.any(axis=0)])
        on_bound += int(batch.on_bound[~required.all(axis=0) & np.isfinite(batch.loss)].sum())
        has_failed = ~is_missing & (batch.status != OK)
        for m, counter in enumerate(causes.values()):
            counter.update(zip(batch.status[m, has_failed[m]].tolist()))
        if batch.failed_draws is not None:
            draws += np.nansum(batch.failed_draws[:methods], axis=1)
        for m, name in enumerate(experiment.accuracy, start=methods):
            if batch.counts is not None and name in forecasters:
                sums = np.nansum(batch.counts[m, :, : len(FIT_COUNTS)], axis=0)
                refits[name] = refits.get(name, 0) + sums
        # Of all methods together, since a forecaster warns only under the first that asks for it.
        for texts in [] if batch.warnings is None else batch.warnings.T.tolist():
            warnings[tuple(filter(None, b"\n".join(texts).split(b"\n")))] += 1
    return Tally(
        missing=sum(map(len, missing)),
        missing_numbers=_in_words(np.concatenate(missing)),
        fits_on_bound=on_bound if experiment.fits_model else 0,
        failures={name: _counted(counter) for name, counter in causes.items()},
        warnings=_counted(warnings),
        failed_draws=dict(zip(experiment.methods, map(int, draws), strict=True)),
        refits=refits,
    )


def _counted(replications: Mapping[tuple[bytes, ...], int]) -> dict[str, int]:
    """The replications that have each cause, from the number that have each list of causes.

    Exceptions or warnings from one line count as one, with their first message.
    """
    counts: Counter[str] = Counter()
    shown: dict[str, str] = {}

    def short(cause: str) -> str:
        if not (parts := _EXCEPTION.fullmatch(cause)):
            return cause
        more = "…" if len(parts[2]) > _SHOWN_OF_MESSAGE else ""
        return shown.setdefault(parts[1], f"{parts[1]}: {parts[2][:_SHOWN_OF_MESSAGE]}{more}")

    for causes, count in replications.items():
        counts.update({short(cause.decode(errors="replace")): count for cause in causes})
    return dict(sorted(counts.items()))


def _in_words(numbers: NDArray[np.int64]) -> str:
    """`5 to 9`, or `2, 5, 8, ..., 29 (shard 2/3)`, or the first few."""
    steps = set(np.unique(np.diff(numbers)).tolist()) if numbers.size else set()
    if steps == {1}:
        return f"{numbers[0]} to {numbers[-1]}"
    words = ", ".join(
        map(str, numbers if len(numbers) <= 8 else [*numbers[:6], "...", numbers[-1]])
    )
    if len(steps) == 1 and len(numbers) > 2 and numbers[0] <= (step := steps.pop()):
        return f"{words} (shard {numbers[0]}/{step})"
    return words
