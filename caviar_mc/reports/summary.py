"""From stored replications to rejection rates, power and the quality of the estimates."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.experiments.design import Design
from caviar_mc.experiments.published import Published
from caviar_mc.inference.method import Method
from caviar_mc.replication.batch import MISSING, OK, Batch
from caviar_mc.reports.coverage import Coverage, coverage_of
from caviar_mc.storage.manifest import Manifest
from caviar_mc.storage.store import Store

NOMINAL_LEVELS = np.arange(101) / 400  # each the nearest float, as a rank p-value is


@dataclass(frozen=True)
class MethodSummary:
    """Rates are shares of the valid replications, one for each α, and NaN if there are none."""

    null_holds: bool | None  # True: the rates are size. False: power. None: neither
    n_valid: int
    failures: dict[str, int]
    failed_draws: int  # of a bootstrap, in all valid replications
    rates: Array
    curve: Array  # the rate at each of NOMINAL_LEVELS
    critical: Array  # the upper α-quantiles of the statistic, or of minus a bootstrap's p-value
    size_adjusted: Array  # the rate with the critical values of the nearest cell under the null
    coverage: Coverage | None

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
    median: Array | None
    deviation: Array | None  # about the estimates' mean, so rmse² = bias² + deviation²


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
    alphas = np.array(manifest.experiment.config.alpha)
    methods = {}
    for place, (name, method) in enumerate(manifest.experiment.methods.items()):
        nearest = None if design.null_holds(method) else _nearest(design, nulls[name])
        null = nearest.methods[name] if nearest else None
        methods[name] = _summarise_method(design, method, batch, place, alphas, null)
    stored = (batch.status != MISSING).any(axis=0)
    fitted = stored & np.isfinite(batch.loss)
    missing = batch.replications[(batch.status == MISSING).any(axis=0)].tolist()
    bias = rmse = median = deviation = None
    if design.truth is not None and fitted.any():
        estimates = batch.params[fitted]
        errors = estimates - design.truth
        bias, rmse = errors.mean(axis=0), np.sqrt((errors**2).mean(axis=0))
        median, deviation = np.median(estimates, axis=0), estimates.std(axis=0)
    return CellSummary(
        design=design,
        methods=methods,
        n_missing=len(missing),
        missing=_in_words(missing),
        n_fits=int(fitted.sum()),
        n_on_bound=int(batch.on_bound[fitted].sum()),
        bias=bias,
        rmse=rmse,
        median=median,
        deviation=deviation,
    )


def _summarise_method(
    design: Design,
    method: Method,
    batch: Batch,
    place: int,
    alphas: Array,
    null: MethodSummary | None,
) -> MethodSummary:
    """`null` is the same method in the nearest cell under the null, if this one is not."""
    status, null_holds = batch.status[place], design.null_holds(method)
    valid, unknown = status == OK, np.full(alphas.size, np.nan)
    failures = Counter(status[~valid & (status != MISSING)].astype(str))
    p_values = np.sort(batch.p_value[place, valid])
    count = p_values.size or np.nan
    # Each sample of a bootstrap test has its own critical value, so only its p-values compare.
    statistics = -p_values if method.is_bootstrapped else batch.statistic[place, valid]
    critical = np.quantile(statistics, 1 - alphas) if p_values.size else unknown
    threshold = null.critical if null else critical
    adjusted = (statistics[:, None] > threshold).sum(axis=0) / count
    adjustable = (null or null_holds) and not np.isnan(threshold).any()
    failed_draws = 0 if batch.failed_draws is None else np.nansum(batch.failed_draws[place])
    return MethodSummary(
        null_holds=null_holds,
        n_valid=p_values.size,
        failures={str(cause): n for cause, n in sorted(failures.items())},
        failed_draws=int(failed_draws),
        rates=np.searchsorted(p_values, alphas) / count,
        curve=np.searchsorted(p_values, NOMINAL_LEVELS) / count,
        critical=critical,
        size_adjusted=adjusted if adjustable else unknown,
        coverage=coverage_of(design, method, batch, place, alphas),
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
