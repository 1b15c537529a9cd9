"""Size-adjusted power: a test's rejections at the critical values that it has under a null."""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import NamedTuple, Self

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.inference.case import TRUTH
from caviar_mc.inference.method import Method
from caviar_mc.study.batch import OK, Batch
from caviar_mc.study.cell import Cell
from caviar_mc.study.experiment import Experiment
from caviar_mc.study.grid import SIZES


@dataclass(frozen=True)
class CriticalValues:
    """For each α: reject above `values`, and at a tie with the chance in `tie_shares`.

    With P> and P= the shares of the null's scores above and at the critical value, that chance is
    (α − P>) / P=. So the null's own rate is α, however coarse the p-values of a bootstrap are.
    """

    values: Array
    tie_shares: Array

    @classmethod
    def of(cls, scores: Array, alphas: Array) -> Self | None:
        if not scores.size:
            return None
        values = np.quantile(scores, 1 - alphas)
        above = (scores[:, None] > values).mean(axis=0)
        tied = (scores[:, None] == values).mean(axis=0)
        shares = np.divide(alphas - above, tied, out=np.zeros(alphas.size), where=tied > 0)
        return cls(values, np.clip(shares, 0, 1))

    def rejections(self, scores: Array) -> Array:
        """The chance that each score is rejected, shape (scores, alphas)."""
        above, tied = scores[:, None] > self.values, scores[:, None] == self.values
        return above + self.tie_shares * tied

    def rates(self, scores: Array) -> Array:
        above, tied = scores[:, None] > self.values, scores[:, None] == self.values
        return (above.sum(axis=0) + self.tie_shares * tied.sum(axis=0)) / (scores.size or np.nan)


def scores_of(method: Method, batch: Batch, row: int) -> Array:
    """The score of each valid replication: the larger, the further from the null."""
    valid = batch.status[row] == OK
    return (
        batch.statistic[row, valid]
        if method.has_one_null_distribution
        else -batch.p_value[row, valid]
    )


class NullSource(NamedTuple):
    """Where critical values come from: the place of a cell, and the name of a method."""

    cell: int
    method: str


def null_sources(experiment: Experiment) -> dict[tuple[int, str], list[NullSource]]:
    """For each cell and method, the nearest nulls. With more than one, none can be chosen.

    A method whose null is true in a cell is its own. With `size_at`, the null of another cell is
    the one that differs from it only in those columns. Without, it is the cell with the same τ, T,
    holdout, model, estimator and restriction that differs in the fewest other columns. Failing
    that, forecasts that fit nothing take the critical values of the true forecasts.
    """
    cells, grid = experiment.cells, experiment.grid
    free = grid.following(grid.size_at)
    if grid.size_at:
        fixed = [name for name in (*SIZES, *grid.texts) if name not in free]
    else:
        fixed = [*SIZES, *(name for name in grid.texts if name != "dgp")]
        free = grid.derived
    places = [cell.whole_place for cell in cells]
    alike: dict[Hashable, list[int]] = defaultdict(list)
    for i, place in enumerate(places):
        alike[tuple(place[name] for name in fixed)].append(i)

    @cache
    def distance(i: int, j: int) -> int:
        """A param that only one of the two cells uses follows from their other differences."""
        pairs = ((one, places[j][name]) for name, one in places[i].items() if name not in free)
        return sum(one != other and None not in (one, other) for one, other in pairs)

    sources = {}
    for group, name in product(alike.values(), experiment.methods):
        methods = {i: cells[i].methods[name] for i in group}
        holds = {i: cells[i].shows(method) for i, method in methods.items()}
        nulls = [i for i in group if (cells[i].is_size_at if grid.size_at else holds[i])]
        for i, method in methods.items():
            near = (
                [i]
                if holds[i] or i in nulls
                else [j for j in nulls if methods[j] == method or grid.size_at]
            )
            least = 0 if grid.size_at else min((distance(i, j) for j in near), default=0)
            found = [NullSource(j, name) for j in near if distance(i, j) == least]
            sources[i, name] = found or _of_truth(method, cells[i], i)
    return sources


def _of_truth(method: Method, cell: Cell, place: int) -> list[NullSource]:
    if len(method.forecasters) != 1 or method.forecasts not in cell.forecasters:
        return []
    twin = method.having(forecasts=TRUTH)
    if cell.forecasters[method.forecasts].model.is_fitted or not cell.shows(twin):
        return []
    names = sorted(name for name, other in cell.methods.items() if other == twin)
    return [NullSource(place, name) for name in names[:1]]
