"""Size-adjusted power: a test's rejections at the critical values that it has under a null."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.inference.case import TRUTH
from caviar_mc.inference.method import Method
from caviar_mc.study.batch import OK, Batch
from caviar_mc.study.cell import Cell
from caviar_mc.study.experiment import Experiment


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
        above, tied = (
            (scores[:, None] > values).mean(axis=0),
            (scores[:, None] == values).mean(axis=0),
        )
        shares = np.divide(alphas - above, tied, out=np.zeros(alphas.size), where=tied > 0)
        return cls(values, np.clip(shares, 0, 1))

    def rates(self, scores: Array) -> Array:
        above, tied = scores[:, None] > self.values, scores[:, None] == self.values
        return (above.sum(axis=0) + self.tie_shares * tied.sum(axis=0)) / (scores.size or np.nan)


def scores_of(method: Method, batch: Batch, row: int) -> Array:
    """Of the valid replications: the larger, the further from the null."""
    valid = batch.status[row] == OK
    return (
        batch.statistic[row, valid]
        if method.has_one_null_distribution
        else -batch.p_value[row, valid]
    )


def null_sources(experiment: Experiment) -> dict[tuple[int, int], tuple[int, int]]:
    """For each cell and method, by their places: the cell and method that give its critical values.

    That is the nearest cell with the same τ, T and holdout in which the method's null is true.
    Forecasts that fit nothing can also take those of the same test of the true forecasts.
    """
    cells, methods = experiment.cells, list(experiment.methods.values())
    sources = {}
    for row, method in enumerate(methods):
        nulls: dict[tuple[float, ...], list[int]] = {}
        for i, cell in enumerate(cells):
            if cell.null_holds(method):
                nulls.setdefault(_sizes(cell), []).append(i)
                sources[i, row] = i, row
        for i, cell in enumerate(cells):
            if (i, row) in sources:
                continue
            if alike := nulls.get(_sizes(cell)):
                differences = [
                    np.not_equal(cells[j].coordinates, cell.coordinates).sum() for j in alike
                ]
                sources[i, row] = alike[int(np.argmin(differences))], row
            elif (twin := _of_truth(method, cell)) in methods:
                sources[i, row] = i, methods.index(twin)
    return sources


def _sizes(cell: Cell) -> tuple[float, ...]:
    return cell.tau, cell.T, cell.holdout


def _of_truth(method: Method, cell: Cell) -> Method | None:
    match method.forecasters:
        case (name,) if name in cell.forecasters and not cell.forecasters[name].model.is_fitted:
            return method.having(forecasts=TRUTH)
    return None
