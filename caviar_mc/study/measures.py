"""Every figure of a cell, with its Monte Carlo error. A new measure is one more kind of row.

To first order, a figure less its limit is a sum over the replications of their influences c_i. So
its standard error is √Σ c_i², and that of the difference of two figures is √Σ (c_i − c′_i)². The
second pairs the replications, which share their random numbers across methods and cells.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from itertools import count
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import ndtri

from caviar_mc import limits
from caviar_mc.arrays import Array
from caviar_mc.inference.accuracy import FIT_COUNTS, MEASURES
from caviar_mc.inference.densities import hall_sheather
from caviar_mc.inference.method import Method
from caviar_mc.processes.tails import Hits
from caviar_mc.study.batch import MISSING, OK, Batch
from caviar_mc.study.cell import Cell
from caviar_mc.study.manifest import Manifest
from caviar_mc.study.size_adjustment import CriticalValues, null_sources, scores_of
from caviar_mc.study.store import Store
from caviar_mc.study.views import NEXT_DAY

Shows = Literal["size", "power", ""]
_SHOWS: dict[bool | None, Shows] = {True: "size", False: "power", None: ""}

_MAY_LACK_DAYS = ("fz0_loss", "shortfall_mae")  # a day can be without a usable shortfall

# Past this share of failed replications, those that are left may be an unusual few.
_MANY_FAILED = 0.03
ROUNDING_OF_ALPHA = 1e-12  # where it equals a least p-value
Z_95 = 1.96  # Monte Carlo errors, on each side of a 95% band


class Row(NamedTuple):
    """One figure. What is not known is NaN, and what does not apply is empty or None."""

    cell: int  # its place among the experiment's
    method: str  # or a forecaster
    term: str  # a coefficient
    alpha: float | None  # of a test; or one less the level of an interval
    measure: str
    value: float
    mc_se: float
    n_valid: int
    n_failed: int
    shows: Shows = ""
    can_reject: bool = True  # false of a rate that no sample could have raised above 0
    null_cell: str = ""  # where the critical values of a size-adjusted power came from
    days_left_out: float = 0.0  # their share, of a mean over held-out days; NaN if not recorded

    @property
    def level(self) -> float:
        """The confidence level of an interval."""
        assert self.alpha is not None
        return round(1 - self.alpha, 12)

    @property
    def has_many_failures(self) -> bool:
        return self.n_failed > _MANY_FAILED * (self.n_valid + self.n_failed)

    @property
    def is_distorted(self) -> bool:
        """Whether the figure is a size that differs from α by more than 1.96 Monte Carlo errors."""
        if self.measure != "rate" or self.shows != "size" or not (self.n_valid and self.can_reject):
            return False
        assert self.alpha is not None
        error = np.sqrt(self.alpha * (1 - self.alpha) / self.n_valid)
        return bool(abs(self.value - self.alpha) > Z_95 * error)


# Each replication's influence on a figure: 0 for one that it leaves out. Made only on demand.
Influence = Callable[[], Array]
Figures = Iterator[tuple[Row, Influence]]


def can_reject(method: Method, cell: Cell, alpha: float) -> bool:
    return method.least_p_value(cell.holdout, cell.tau) <= alpha + ROUNDING_OF_ALPHA


class Measurer:
    """Makes the figures of a stored study. Few steps of few cells are in memory at a time."""

    def __init__(self, manifest: Manifest, store: Store) -> None:
        self._manifest, self._store, self._experiment = manifest, store, manifest.experiment
        self._alphas = np.array(manifest.experiment.config.alpha)
        self._at_once = max(limits.RESULTS_AT_ONCE // manifest.experiment.config.replications, 1)

        @lru_cache(maxsize=2)
        def steps_from(place: int, first: int) -> Batch:
            return manifest.stored(store, place, steps=slice(first, first + self._at_once))

        self._steps_from = steps_from
        cells = self._experiment.cells
        adjusts = not all(cell.shows(one) for cell in cells for one in cell.methods.values())
        self.null_sources = null_sources(self._experiment) if adjusts else {}

    def step(self, place: int, index: int) -> tuple[Batch, int]:
        """All replications of one of a cell's steps: a batch, and its row there."""
        return self._steps_from(place, index - index % self._at_once), index % self._at_once

    def stretches(self, place: int) -> Iterator[Batch]:
        """All of a cell's steps, for some replications at a time. They serve a tally."""
        manifest, has_refits = self._manifest, bool(self._experiment.config.forecasters)
        if len(manifest.stretches) == 1:
            yield self.step(place, 0)[0]
            return
        for stretch in manifest.stretches:
            yield manifest.stored(self._store, place, stretch, accuracy=has_refits)

    def figures(self, place: int) -> Figures:
        experiment = self._experiment
        cell, steps = experiment.cells[place], (self.step(place, index) for index in count())
        for (name, method), (batch, m) in zip(cell.methods.items(), steps, strict=False):
            blank, valid = _blank(place, name, batch, m)
            of_test = blank._replace(shows=_SHOWS[cell.shows(method)])
            yield from self._rates(of_test, cell, method, batch.p_value[m], valid)
            if self.null_sources:
                yield from self._size_adjusted(of_test, scores_of(method, batch, m), valid)
            if cell.truth is not None and method.gives_intervals:
                yield from _of_intervals(blank, cell, method, batch, m, valid, self._alphas)
        if cell.truth is not None:
            yield from self._of_fits(place, cell.truth)
        for name, (batch, m) in zip(experiment.accuracy, steps, strict=False):
            if cell.holdout:
                yield from _of_accuracy(_blank(place, name, batch, m)[0], batch, m, cell.holdout)
        for (name, measure), (batch, m) in zip(experiment.measured, steps, strict=False):
            blank, valid = _blank(place, name, batch, m)[0], np.isfinite(batch.statistic[m])
            if valid.any() or blank.n_failed:
                yield _mean(blank, measure, batch.statistic[m, valid], valid)

    def _of_fits(self, place: int, truth: Array) -> Figures:
        experiment = self._experiment
        is_stored = np.zeros(experiment.config.replications, dtype=bool)
        for index in range(experiment.required_steps):
            batch, m = self.step(place, index)
            if (is_stored := is_stored | (batch.status[m] != MISSING)).all():
                break
        if (fitted := is_stored & np.isfinite(batch.loss) & experiment.fits_model).any():
            counts = int(fitted.sum()), int((is_stored & ~fitted).sum())
            for j, term in enumerate(experiment.cells[place].names):
                blank = Row(place, "", term, None, "", np.nan, np.nan, *counts)
                yield from _of_estimates(blank, batch.params[fitted, j], truth[j], fitted)

    def _rates(
        self, blank: Row, cell: Cell, method: Method, p_values: Array, valid: Hits
    ) -> Figures:
        for alpha in self._alphas.tolist():
            row = blank._replace(alpha=alpha, can_reject=can_reject(method, cell, alpha))
            rejects = p_values[valid] <= alpha if method.includes_alpha else p_values[valid] < alpha
            yield _share(row, "rate", rejects, valid)

    def _size_adjusted(self, blank: Row, scores: Array, valid: Hits) -> Figures:
        """The error allows for chance in the critical value, and for the pairing with the null.

        A replication's influence is (R − power) / n − s (R₀ − α) / n₀. There R and R₀ say whether
        it is rejected in this cell and in the null's, and s is the slope of power in α.
        """
        alphas, sources = self._alphas, self.null_sources[blank.cell, blank.method]
        rows = [blank._replace(measure="size_adjusted", alpha=alpha) for alpha in alphas.tolist()]
        critical = None
        if len(sources) == 1 and scores.size:
            (source,) = sources
            cell = self._experiment.cells[source.cell]
            null, m = self.step(source.cell, list(cell.methods).index(source.method))
            of_null = scores_of(cell.methods[source.method], null, m)
            null_valid = null.status[m] == OK
            critical = CriticalValues.of(of_null, alphas)
        if critical is None:
            yield from ((row, partial(np.full, valid.size, np.nan)) for row in rows)
            return
        steps = np.array([hall_sheather(alpha, of_null.size) for alpha in alphas.tolist()])
        around = CriticalValues.of(of_null, np.concatenate([alphas - steps, alphas + steps]))
        assert around is not None
        slopes = np.diff(around.rates(scores).reshape(2, -1), axis=0)[0]
        slopes /= np.diff(around.rates(of_null).reshape(2, -1), axis=0)[0].clip(min=1e-12)
        own, theirs = critical.rejections(scores), critical.rejections(of_null)
        name = cell.label + ("" if source.method == blank.method else f", {source.method}")
        for a, (row, power) in enumerate(zip(rows, critical.rates(scores).tolist(), strict=True)):
            influence = _of_mean(own[:, a], valid) - slopes[a] * _of_mean(theirs[:, a], null_valid)
            row = row._replace(value=power, mc_se=_error(influence), null_cell=name)
            yield row, influence.copy


def _blank(cell: int, name: str, batch: Batch, m: int) -> tuple[Row, Hits]:
    """A row of step m of the batch, with its counts and as yet no figure; and which are valid."""
    valid = batch.status[m] == OK
    failed = int((~valid & (batch.status[m] != MISSING)).sum())
    return Row(cell, name, "", None, "", np.nan, np.nan, int(valid.sum()), failed), valid


def _error(influence: Array) -> float:
    return float(np.sqrt((influence**2).sum()))


def _of_mean(values: Array | Hits, valid: Hits, *, unbiased: bool = False) -> Array:
    """The influences on a mean of the `values` of the `valid` replications."""
    influence, n = np.zeros(valid.size), values.size
    if n <= unbiased:
        return influence + np.nan
    influence[valid] = (values - values.mean()) / np.sqrt(n * (n - unbiased))
    return influence


def _of_median(values: Array, valid: Hits) -> Array:
    """±1 / 2nf, where the density f at the median is from the spacing of nearby quantiles."""
    if values.size < 2 or not np.isfinite(values).all():
        return np.full(valid.size, np.nan)
    step = hall_sheather(0.5, values.size)
    low, median, high = np.quantile(values, [0.5 - step, 0.5, 0.5 + step])
    return _of_mean(np.sign(values - median) * (high - low) / (4 * step), valid)


def _of_root(squares: Array, valid: Hits) -> Array:
    """The influences on the root of a mean of `squares`, by the delta method."""
    return _of_mean(squares, valid, unbiased=True) / (2 * np.sqrt(squares.mean()) or 1.0)


def _figure(blank: Row, measure: str, value: float, influence: Influence) -> tuple[Row, Influence]:
    return blank._replace(measure=measure, value=float(value), mc_se=_error(influence())), influence


def _share(blank: Row, measure: str, events: Hits, valid: Hits) -> tuple[Row, Influence]:
    """A share p of n replications has the error √(p (1 − p) / n)."""
    n = events.size or np.nan
    share = np.count_nonzero(events) / n
    row = blank._replace(
        measure=measure, value=float(share), mc_se=float(np.sqrt(share * (1 - share) / n))
    )
    return row, partial(_of_mean, events, valid)


def _mean(blank: Row, measure: str, values: Array, valid: Hits) -> tuple[Row, Influence]:
    mean = values.mean() if values.size else np.nan
    return _figure(blank, measure, mean, partial(_of_mean, values, valid, unbiased=True))


def _median(blank: Row, measure: str, values: Array, valid: Hits) -> tuple[Row, Influence]:
    median = float(np.median(values)) if values.size else np.nan
    return _figure(blank, measure, median, partial(_of_median, values, valid))


def _scaled(figure: tuple[Row, Influence], factor: float, alpha: float) -> tuple[Row, Influence]:
    row, influence = figure
    scaled = row._replace(alpha=alpha, value=row.value * factor, mc_se=row.mc_se * factor)
    return scaled, lambda: factor * influence()


def _of_intervals(
    blank: Row, cell: Cell, method: Method, batch: Batch, m: int, valid: Hits, alphas: Array
) -> Figures:
    """How often the method's intervals hold the truth, and how wide they are."""
    assert cell.truth is not None
    if method.intervals is not None:
        for j, term in enumerate((*cell.names, NEXT_DAY)):
            row = blank._replace(term=term, alpha=round(1 - method.intervals, 12))
            yield _share(row, "coverage", batch.optional("covered")[m, valid, j] == 1, valid)
            yield _median(row, "median_width", batch.optional("widths")[m, valid, j], valid)
        return
    for j, term in enumerate(cell.names):  # standard errors give intervals of any level
        row = blank._replace(term=term)
        errors = batch.std_errors[m, valid, j]
        estimates = batch.params[valid, j]
        median = _median(row, "median_width", errors, valid)
        miss = np.abs(estimates - cell.truth[j])
        for alpha, z in zip(alphas.tolist(), ndtri(1 - alphas / 2).tolist(), strict=True):
            yield _share(row._replace(alpha=alpha), "coverage", miss <= errors * z, valid)
            yield _scaled(median, 2 * z, alpha)
        if estimates.size and (sd := estimates.std()) > 0:
            ratio, squares = median[0].value / sd, (estimates - estimates.mean()) ** 2
            influence = (median[1]() - ratio * _of_root(squares, valid)) / sd
            yield _figure(row, "se_ratio", ratio, influence.copy)


def _of_estimates(blank: Row, estimates: Array, true: float, valid: Hits) -> Figures:
    """`sd` is about the mean, so rmse² = bias² + sd²."""
    errors, squares = estimates - true, (estimates - estimates.mean()) ** 2
    yield _figure(blank, "bias", errors.mean(), partial(_of_mean, errors, valid, unbiased=True))
    yield _median(blank, "median", estimates, valid)
    yield _figure(blank, "sd", estimates.std(), partial(_of_root, squares, valid))
    yield _figure(blank, "rmse", np.sqrt((errors**2).mean()), partial(_of_root, errors**2, valid))


def _of_accuracy(blank: Row, batch: Batch, m: int, holdout: int) -> Figures:
    """Each measure's mean over the replications that have it."""
    values, is_ok = batch.optional("measures")[m], batch.status[m] == OK
    if not (np.isfinite(values).any() or blank.n_failed):
        return
    left_out = batch.optional("counts")[m, :, len(FIT_COUNTS) :]
    for j, measure in enumerate(MEASURES):
        valid = np.isfinite(values[:, j])
        own, row = values[valid, j], blank._replace(n_valid=int(valid.sum()))
        if own.size and measure in _MAY_LACK_DAYS:
            row = row._replace(days_left_out=float(left_out[is_ok, j].mean() / holdout))
        yield _mean(row, measure, own, valid)
