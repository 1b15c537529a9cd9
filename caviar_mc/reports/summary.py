"""From stored replications to rejection rates, power and the quality of the estimates."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from caviar_mc.arrays import Array
from caviar_mc.experiments.design import Design
from caviar_mc.experiments.published import Published
from caviar_mc.replication.batch import MISSING, OK, Batch
from caviar_mc.storage.manifest import Manifest
from caviar_mc.storage.store import Store

NOMINAL_LEVELS = np.linspace(0, 0.25, 101)


@dataclass(frozen=True)
class MethodSummary:
    """Rates are shares of the valid replications, one for each α, and NaN if there are none."""

    null_holds: bool | None  # True: the rates are size. False: power. None: neither
    n_valid: int
    failures: dict[str, int]
    rates: Array
    curve: Array  # the rate at each of NOMINAL_LEVELS
    critical: Array  # the statistic's own upper α-quantiles
    size_adjusted: Array  # the rate with the critical values of the nearest cell under the null
    coverage: Array | None  # of the 1 − α intervals, shape (k, alphas)

    def standard_error(self, rate: float) -> float:
        return float(np.sqrt(rate * (1 - rate) / self.n_valid)) if self.n_valid else np.nan


@dataclass(frozen=True)
class CellSummary:
    design: Design
    methods: dict[str, MethodSummary]
    n_missing: int
    missing: str  # their numbers, in words
    n_fits: int
    n_on_bound: int
    bias: Array | None
    rmse: Array | None


@dataclass(frozen=True)
class Comparison:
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

    def rows(self) -> Iterator[tuple[CellSummary, str, MethodSummary]]:
        for cell in self.cells:
            for name, method in cell.methods.items():
                yield cell, name, method

    def comparisons(self) -> list[Comparison]:
        published = {row.place: row for row in self.manifest.experiment.published}
        return [
            Comparison(cell, row, rate, row.z(rate, method.n_valid))
            for cell, name, method in self.rows()
            for alpha, rate in zip(self.alphas, method.rates, strict=True)
            if method.n_valid and (row := published.get((cell.design.coordinates, name, alpha)))
        ]


def summarise(manifest: Manifest, store: Store) -> Summary:
    """One cell is in memory at a time; those under the null come first, to adjust the others."""
    designs = manifest.experiment.cells
    cells: dict[int, CellSummary] = {}
    nulls: dict[str, list[CellSummary]] = {name: [] for name in manifest.experiment.methods}
    # A true restriction implies a model that nests the DGP, which is a backtest's null.
    order = [(not design.null_is_true, design.truth is None) for design in designs]
    for i in sorted(range(len(designs)), key=order.__getitem__):
        cells[i] = _summarise_cell(manifest, designs[i], manifest.stored(store, i), nulls)
        for name, method in cells[i].methods.items():
            if method.null_holds:
                nulls[name].append(cells[i])
    return Summary(manifest, [cells[i] for i in range(len(designs))])


def _nearest(design: Design, nulls: list[CellSummary]) -> CellSummary | None:
    """Of the `nulls` with the same τ and T, the one that differs in the fewest params."""
    return min(
        (null for null in nulls if null.design.coordinates[:2] == design.coordinates[:2]),
        key=lambda null: np.not_equal(null.design.coordinates, design.coordinates).sum(),
        default=None,
    )


def _summarise_cell(
    manifest: Manifest, design: Design, batch: Batch, nulls: dict[str, list[CellSummary]]
) -> CellSummary:
    alphas, truth = np.array(manifest.experiment.config.alpha), design.truth
    unknown = np.full(alphas.size, np.nan)
    methods = {}
    for m, (name, method) in enumerate(manifest.experiment.methods.items()):
        valid = batch.status[m] == OK
        failures = Counter(batch.status[m][~valid & (batch.status[m] != MISSING)].astype(str))
        p_values, statistics = np.sort(batch.p_value[m, valid]), batch.statistic[m, valid]
        count = p_values.size or np.nan
        critical = np.quantile(statistics, 1 - alphas) if p_values.size else unknown
        null_holds = design.null_holds(method)
        null = None if null_holds else _nearest(design, nulls[name])
        threshold = null.methods[name].critical if null else critical
        adjusted = (statistics[:, None] > threshold).sum(axis=0) / count
        coverage = None
        if truth is not None and method.gives_intervals:
            misses, errors = np.abs(batch.params[valid] - truth), batch.std_errors[m, valid]
            covered = [(misses <= z * errors).sum(axis=0) for z in ndtri(1 - alphas / 2)]
            coverage = np.transpose(covered) / count
        adjustable = (null or null_holds) and not np.isnan(threshold).any()
        methods[name] = MethodSummary(
            null_holds=null_holds,
            n_valid=p_values.size,
            failures={str(cause): n for cause, n in sorted(failures.items())},
            rates=np.searchsorted(p_values, alphas) / count,
            curve=np.searchsorted(p_values, NOMINAL_LEVELS) / count,
            critical=critical,
            size_adjusted=adjusted if adjustable else unknown,
            coverage=coverage,
        )
    stored = (batch.status != MISSING).any(axis=0)
    fitted = stored & np.isfinite(batch.loss)
    missing = batch.replications[(batch.status == MISSING).any(axis=0)].tolist()
    bias = rmse = None
    if truth is not None and fitted.any():
        errors = batch.params[fitted] - truth
        bias, rmse = errors.mean(axis=0), np.sqrt((errors**2).mean(axis=0))
    on_bound = int(batch.on_bound[fitted].sum())
    return CellSummary(
        design, methods, len(missing), _in_words(missing), int(fitted.sum()), on_bound, bias, rmse
    )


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
