"""From stored replications to rejection rates, power, accuracy and the quality of the estimates."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Self

import numpy as np
from scipy.special import ndtri

from caviar_mc.arrays import Array
from caviar_mc.inference.method import Method
from caviar_mc.study.batch import MISSING, OK, Batch
from caviar_mc.study.cell import Design
from caviar_mc.study.manifest import Manifest
from caviar_mc.study.published import Published
from caviar_mc.study.size_adjustment import CriticalValues, null_sources, scores_of
from caviar_mc.study.store import Store


@dataclass(frozen=True)
class Coverage:
    """`shares` and the median `widths` have shape (names, levels)."""

    names: tuple[str, ...]  # the coefficients and, for a bootstrap, the next day's quantile
    levels: Array
    shares: Array
    widths: Array

    def nearest(self, level: float) -> int:
        """The place of the level nearest `level`."""
        return int(np.abs(self.levels - level).argmin())


def coverage_of(
    design: Design, method: Method, batch: Batch, place: int, alphas: Array
) -> Coverage | None:
    """Of the method at `place` in the batch; None if it has no intervals or the cell no truth."""
    if design.truth is None or not method.gives_intervals:
        return None
    valid, names = batch.status[place] == OK, design.names
    if method.interval_level is None:
        levels = np.round(1 - alphas, 12)
        widths = 2 * batch.std_errors[place, valid, :, None] * ndtri(1 - alphas / 2)
        covered = 2 * np.abs(batch.params[valid] - design.truth)[:, :, None] <= widths
    else:
        levels, names = np.array([method.interval_level]), (*names, "forecast")
        widths = batch.optional("widths")[place, valid, :, None]
        covered = batch.optional("covered")[place, valid, :, None] == 1
    if not valid.any():
        unknown = np.full((len(names), levels.size), np.nan)
        return Coverage(names, levels, unknown, unknown)
    return Coverage(names, levels, covered.mean(axis=0), np.median(widths, axis=0))


NOMINAL_LEVELS = np.arange(101) / 400  # each the nearest float, as a rank p-value is

# A plug-in's exception: its type and line, by which it is counted, and then its message.
_EXCEPTION = re.compile(r"(.+?, line \d+): (.*)", re.DOTALL)
_SHOWN_OF_MESSAGE = 80


@dataclass(frozen=True)
class MethodSummary:
    """Rates are shares of the valid replications, one for each α, and NaN if there are none."""

    null_holds: bool | None  # True: the rates are size. False: power. None: neither, or unknown
    n_valid: int
    failures: dict[str, int]
    failed_draws: int  # of a bootstrap, in all valid replications
    rates: Array
    curve: Array  # the rate at each of NOMINAL_LEVELS
    size_adjusted: Array  # the rate with the critical values of the nearest cell under the null
    coverage: Coverage | None

    def standard_error(self, rate: float) -> float:
        return float(np.sqrt(rate * (1 - rate) / self.n_valid)) if self.n_valid else np.nan


@dataclass(frozen=True)
class AccuracySummary:
    """For each measure: its mean over the replications that have it, that mean's error, and n."""

    means: Array
    errors: Array
    counts: Array
    failures: dict[str, int]

    @classmethod
    def of(cls, batch: Batch, row: int) -> Self:
        values = batch.optional("measures")[row]
        known = np.isfinite(values)
        counts = known.sum(axis=0)
        with np.errstate(all="ignore"):
            means = np.where(known, values, 0).sum(axis=0) / counts
            squares = (np.where(known, values - means, 0) ** 2).sum(axis=0)
            errors = np.sqrt(squares / (counts - 1) / counts)
        return cls(means, errors, counts, _failures(batch, row))


@dataclass(frozen=True)
class Estimates:
    """For each coefficient. `deviation` is about the mean, so rmse² = bias² + deviation².

    The Monte Carlo errors are s(e) / √n and, by the delta method, s(e²) / (2 rmse √n), where e is
    the error of an estimate and s the sample standard deviation.
    """

    true: Array
    median: Array
    bias: Array
    deviation: Array
    rmse: Array
    bias_se: Array
    rmse_se: Array

    @classmethod
    def of(cls, estimates: Array, true: Array) -> Self:
        errors, deviation = estimates - true, estimates.std(axis=0)
        rmse = np.sqrt((errors**2).mean(axis=0))
        root = np.sqrt(len(errors) - 1) or np.nan
        of_squares = (errors**2).std(axis=0) / root
        rmse_se = np.divide(of_squares, 2 * rmse, out=of_squares, where=rmse > 0)
        median, bias = np.median(estimates, axis=0), errors.mean(axis=0)
        return cls(true, median, bias, deviation, rmse, deviation / root, rmse_se)


@dataclass(frozen=True)
class CellSummary:
    design: Design
    methods: dict[str, MethodSummary]
    accuracy: dict[str, AccuracySummary]
    n_missing: int
    missing: str  # their numbers, in words
    n_fits: int
    n_on_bound: int
    estimates: Estimates | None


@dataclass(frozen=True)
class PublishedComparison:
    cell: CellSummary
    published: Published
    ours: float
    z: float


@dataclass(frozen=True)
class Summary:
    manifest: Manifest
    cells: list[CellSummary]

    @property
    def alphas(self) -> tuple[float, ...]:
        return self.manifest.experiment.config.alpha

    @property
    def main_alpha(self) -> int:
        """The place of the α nearest 5%, for displays that have room for one."""
        return int(np.abs(np.subtract(self.alphas, 0.05)).argmin())

    @property
    def has_power(self) -> bool:
        return any(method.null_holds is False for _, _, method in self.rows())

    @property
    def has_accuracy(self) -> bool:
        return any(cell.accuracy for cell in self.cells)

    @property
    def is_empty(self) -> bool:
        """Whether nothing is stored."""
        stored = any(method.n_valid or method.failures for _, _, method in self.rows())
        return not (stored or self.has_accuracy)

    def rows(self) -> Iterator[tuple[CellSummary, str, MethodSummary]]:
        for cell in self.cells:
            for name, method in cell.methods.items():
                yield cell, name, method

    def comparisons(self) -> list[PublishedComparison]:
        published = {row.place: row for row in self.manifest.experiment.published}
        return [
            PublishedComparison(cell, row, rate, row.z(rate, method.n_valid))
            for cell, name, method in self.rows()
            for alpha, rate in zip(self.alphas, method.rates, strict=True)
            if method.n_valid and (row := published.get((cell.design.coordinates, name, alpha)))
        ]


def summarise(manifest: Manifest, store: Store) -> Summary:
    """At most two cells are in memory: one, and the null that adjusts its size."""
    experiment = manifest.experiment
    methods, alphas = list(experiment.methods.values()), np.array(experiment.config.alpha)
    sources = null_sources(experiment)

    @lru_cache(maxsize=2)
    def stored(cell: int) -> Batch:
        return manifest.stored(store, cell)

    @cache
    def critical_values(cell: int, row: int) -> CriticalValues | None:
        return CriticalValues.of(scores_of(methods[row], stored(cell), row), alphas)

    def summarised(cell: int) -> CellSummary:
        def of_row(row: int) -> CriticalValues | None:
            return critical_values(*sources[cell, row]) if (cell, row) in sources else None

        return _summarise_cell(manifest, experiment.cells[cell], stored(cell), of_row)

    return Summary(manifest, list(map(summarised, range(len(experiment.cells)))))


def _summarise_cell(
    manifest: Manifest,
    design: Design,
    batch: Batch,
    critical_values: Callable[[int], CriticalValues | None],
) -> CellSummary:
    experiment = manifest.experiment
    alphas = np.array(experiment.config.alpha)
    methods = {
        name: _summarise_method(design, method, batch, row, alphas, critical_values(row))
        for row, (name, method) in enumerate(experiment.methods.items())
    }
    measured = enumerate(experiment.accuracy, start=len(methods))
    accuracy = {name: AccuracySummary.of(batch, row) for row, name in measured}
    lacking = batch.status[: experiment.required_steps] == MISSING
    fitted = ~lacking.all(axis=0) & np.isfinite(batch.loss) & experiment.fits_model
    missing = batch.replications[lacking.any(axis=0)].tolist()
    truth = design.truth if fitted.any() else None
    return CellSummary(
        design=design,
        methods=methods,
        accuracy={name: one for name, one in accuracy.items() if one.counts.any() or one.failures},
        n_missing=len(missing),
        missing=_in_words(missing),
        n_fits=int(fitted.sum()),
        n_on_bound=int(batch.on_bound[fitted].sum()),
        estimates=None if truth is None else Estimates.of(batch.params[fitted], truth),
    )


def _summarise_method(
    design: Design,
    method: Method,
    batch: Batch,
    row: int,
    alphas: Array,
    critical: CriticalValues | None,
) -> MethodSummary:
    p_values = np.sort(batch.p_value[row, batch.status[row] == OK])
    count, unknown = p_values.size or np.nan, np.full(alphas.size, np.nan)
    failed_draws = 0 if batch.failed_draws is None else np.nansum(batch.failed_draws[row])
    return MethodSummary(
        null_holds=design.null_holds(method),
        n_valid=p_values.size,
        failures=_failures(batch, row),
        failed_draws=int(failed_draws),
        rates=np.searchsorted(p_values, alphas) / count,
        curve=np.searchsorted(p_values, NOMINAL_LEVELS) / count,
        size_adjusted=critical.rates(scores_of(method, batch, row)) if critical else unknown,
        coverage=coverage_of(design, method, batch, row, alphas),
    )


def _failures(batch: Batch, row: int) -> dict[str, int]:
    """The count of each cause. Exceptions from one line count as one, with their first message."""
    counts: Counter[str] = Counter()
    shown: dict[str, str] = {}
    for status, count in Counter(batch.status[row].tolist()).items():
        if status in (OK, MISSING):
            continue
        cause = status.decode(errors="replace")
        if parts := _EXCEPTION.fullmatch(cause):
            more = "…" if len(parts[2]) > _SHOWN_OF_MESSAGE else ""
            cause = shown.setdefault(parts[1], f"{parts[1]}: {parts[2][:_SHOWN_OF_MESSAGE]}{more}")
        counts[cause] += count
    return dict(sorted(counts.items()))


def _in_words(numbers: list[int]) -> str:
    """`5 to 9`, or `2, 5, 8, ..., 29 (shard 2/3)`, or the first few."""
    steps = set(np.diff(numbers).tolist())
    if steps == {1}:
        return f"{numbers[0]} to {numbers[-1]}"
    words = ", ".join(
        map(str, numbers if len(numbers) <= 8 else [*numbers[:6], "...", numbers[-1]])
    )
    if len(steps) == 1 and len(numbers) > 2 and numbers[0] <= (step := steps.pop()):
        return f"{words} (shard {numbers[0]}/{step})"
    return words
