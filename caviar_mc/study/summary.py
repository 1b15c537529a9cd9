"""From stored replications to every figure of a study, one in each row.

Tables, plots and CSV files are views of these rows. A new measure is one more kind of row.
"""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import ndtri

from caviar_mc.arrays import Array
from caviar_mc.inference.accuracy import MEASURES
from caviar_mc.inference.method import Method
from caviar_mc.processes.tails import Hits
from caviar_mc.study.batch import MISSING, OK, Batch
from caviar_mc.study.cell import Cell
from caviar_mc.study.experiment import Experiment
from caviar_mc.study.manifest import Manifest
from caviar_mc.study.published import Published
from caviar_mc.study.size_adjustment import CriticalValues, null_sources, scores_of
from caviar_mc.study.store import Store

NOMINAL_LEVELS = np.arange(101) / 400  # each the nearest float, as a rank p-value is
# A plug-in's exception: its type and line, by which it is counted, and then its message.
_EXCEPTION = re.compile(r"(.+?, line \d+): (.*)", re.DOTALL)
_SHOWN_OF_MESSAGE = 80

Shows = Literal["size", "power", ""]
_SHOWS: dict[bool | None, Shows] = {True: "size", False: "power", None: ""}
NEXT_DAY = "forecast"  # the term of the interval for the next day's quantile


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

    @property
    def level(self) -> float:
        """Of an interval."""
        assert self.alpha is not None
        return round(1 - self.alpha, 12)


@dataclass(frozen=True)
class Tally:
    """What became of a cell's replications."""

    missing: int
    missing_numbers: str  # in words
    fits_on_bound: int
    failures: dict[str, dict[str, int]]  # the count of each cause, by what failed
    failed_draws: dict[str, int]  # of a bootstrap, in all valid replications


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
        return self._by_place[*row[:4], measure]

    def true_value(self, row: Row) -> float:
        """Of the coefficient that is the row's term."""
        cell = self.experiment.cells[row.cell]
        assert cell.truth is not None
        return float(cell.truth[cell.names.index(row.term)])

    @cached_property
    def _by_place(self) -> dict[tuple[object, ...], Row]:
        return {row[:5]: row for row in self.rows}

    @cached_property
    def comparisons(self) -> list[PublishedRate]:
        cells = self.experiment.cells
        published = {one.place: one for one in self.experiment.published}
        return [
            PublishedRate(row, theirs, theirs.z(row.value, row.n_valid))
            for row in self.of("rate")
            if row.n_valid
            and row.alpha
            and (theirs := published.get((cells[row.cell].coordinates, row.method, row.alpha)))
        ]


def summarise(manifest: Manifest, store: Store) -> Summary:
    """At most two cells are in memory: one, and the null that adjusts its size."""
    experiment = manifest.experiment
    methods, alphas = list(experiment.methods.values()), np.array(experiment.config.alpha)
    sources, summary = null_sources(experiment), Summary(manifest, [], [], {})

    @lru_cache(maxsize=2)
    def stored(cell: int) -> Batch:
        return manifest.stored(store, cell)

    @cache
    def critical_values(cell: int, m: int) -> CriticalValues | None:
        return CriticalValues.of(scores_of(methods[m], stored(cell), m), alphas)

    for place, cell in enumerate(experiment.cells):
        batch = stored(place)
        for m, (name, method) in enumerate(experiment.methods.items()):
            p_values = np.sort(batch.p_value[m, batch.status[m] == OK])
            count = p_values.size or np.nan
            summary.curves[place, name] = np.searchsorted(p_values, NOMINAL_LEVELS) / count
            critical = critical_values(*sources[place, m]) if (place, m) in sources else None
            adjusted = critical.rates(scores_of(method, batch, m)) if critical else alphas * np.nan
            rates = np.searchsorted(p_values, alphas) / count
            blank = _blank(place, name, batch, m)._replace(shows=_SHOWS[cell.null_holds(method)])
            for alpha, rate, power in zip(alphas.tolist(), rates, adjusted, strict=True):
                summary.rows.append(_share(blank._replace(alpha=alpha), "rate", rate))
                summary.rows.append(
                    blank._replace(alpha=alpha, measure="size_adjusted", value=power)
                )
            summary.rows.extend(_coverage(blank._replace(shows=""), cell, method, batch, m, alphas))
        lacking = batch.status[: experiment.required_steps] == MISSING
        fitted = ~lacking.all(axis=0) & np.isfinite(batch.loss) & experiment.fits_model
        if fitted.any():
            summary.rows.extend(_estimates(place, cell, batch.params[fitted], int((~fitted).sum())))
        for m, name in enumerate(experiment.accuracy, start=len(methods)):
            summary.rows.extend(
                _accuracy(_blank(place, name, batch, m), batch.optional("measures")[m])
            )
        summary.tallies.append(_tally(experiment, batch, lacking.any(axis=0), fitted))
    return summary


def _blank(cell: int, name: str, batch: Batch, m: int) -> Row:
    """A row of step m of the batch, with its counts and as yet no figure."""
    valid, missing = (int((batch.status[m] == status).sum()) for status in (OK, MISSING))
    failed = batch.replications.size - valid - missing
    return Row(cell, name, "", None, "", np.nan, np.nan, valid, failed)


def _share(blank: Row, measure: str, share: float) -> Row:
    """A share p of n replications has the error √(p (1 − p) / n)."""
    error = np.sqrt(share * (1 - share) / blank.n_valid) if blank.n_valid else np.nan
    return blank._replace(measure=measure, value=float(share), mc_se=float(error))


def _coverage(
    blank: Row, cell: Cell, method: Method, batch: Batch, m: int, alphas: Array
) -> Iterator[Row]:
    """How often the method's intervals hold the truth, and how wide they are."""
    if cell.truth is None or not method.gives_intervals:
        return
    valid, terms = batch.status[m] == OK, cell.names
    if method.intervals is None:  # standard errors give intervals of any level
        widths = 2 * batch.std_errors[m, valid, :, None] * ndtri(1 - alphas / 2)
        covered = 2 * np.abs(batch.params[valid] - cell.truth)[:, :, None] <= widths
    else:
        alphas, terms = np.round([1 - method.intervals], 12), (*terms, NEXT_DAY)
        widths = batch.optional("widths")[m, valid, :, None]
        covered = batch.optional("covered")[m, valid, :, None] == 1
    shares = medians = np.full((len(terms), alphas.size), np.nan)
    if valid.any():
        shares, medians = covered.mean(axis=0), np.median(widths, axis=0)
    for (j, a), share in np.ndenumerate(shares):
        row = blank._replace(term=terms[j], alpha=float(alphas[a]))
        yield _share(row, "coverage", share)
        yield row._replace(measure="median_width", value=float(medians[j, a]))


def _estimates(place: int, cell: Cell, estimates: Array, failed: int) -> Iterator[Row]:
    """Where the truth is known. `sd` is about the mean, so rmse² = bias² + sd².

    The Monte Carlo errors are s(e) / √n and, by the delta method, s(e²) / (2 rmse √n), where e is
    the error of an estimate and s the sample standard deviation.
    """
    if (true := cell.truth) is None:
        return
    errors, deviation = estimates - true, estimates.std(axis=0)
    rmse, unknown = np.sqrt((errors**2).mean(axis=0)), true * np.nan
    root = np.sqrt(len(errors) - 1) or np.nan
    of_squares = (errors**2).std(axis=0) / root
    figures = {
        "bias": (errors.mean(axis=0), deviation / root),
        "median": (np.median(estimates, axis=0), unknown),
        "sd": (deviation, unknown),
        "rmse": (rmse, np.divide(of_squares, 2 * rmse, out=of_squares, where=rmse > 0)),
    }
    for j, term in enumerate(cell.names):
        for measure, (values, mc_se) in figures.items():
            yield Row(
                place, "", term, None, measure, values.item(j), mc_se.item(j), len(errors), failed
            )


def _accuracy(blank: Row, values: Array) -> Iterator[Row]:
    """Each measure's mean over the replications that have it."""
    known = np.isfinite(values)
    counts = known.sum(axis=0)
    if not (counts.any() or blank.n_failed):
        return
    with np.errstate(all="ignore"):
        means = np.where(known, values, 0).sum(axis=0) / counts
        squares = (np.where(known, values - means, 0) ** 2).sum(axis=0)
        errors = np.sqrt(squares / (counts - 1) / counts)
    for j, measure in enumerate(MEASURES):
        figure = {"value": means.item(j), "mc_se": errors.item(j), "n_valid": counts.item(j)}
        yield blank._replace(measure=measure, **figure)


def _tally(experiment: Experiment, batch: Batch, lacking: Hits, fitted: Hits) -> Tally:
    missing, draws = batch.replications[lacking].tolist(), batch.failed_draws
    subjects = [*experiment.methods, *(f"the accuracy of {name}" for name in experiment.accuracy)]
    return Tally(
        missing=len(missing),
        missing_numbers=_in_words(missing),
        fits_on_bound=int(batch.on_bound[fitted].sum()),
        failures={subject: _failures(batch, m) for m, subject in enumerate(subjects)},
        failed_draws={
            name: 0 if draws is None else int(np.nansum(draws[m]))
            for m, name in enumerate(experiment.methods)
        },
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
