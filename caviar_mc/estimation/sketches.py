"""Sketches: a solution's residuals on a few dates, from which its neighbours are guessed."""

from caviar_mc.arrays import Array
from caviar_mc.compilation import helper
from caviar_mc.estimation.vectors import copy
from caviar_mc.models.loss import total_loss

_RECENT = 32  # returns


@helper
def sketch_size(T: int) -> int:
    return min(T, max(64, min(T // 16, 256)))


@helper
def take_sketch(series: Array, out: Array) -> None:
    stride = series.size // out.size
    copy(series[stride // 2 :: stride], out)


@helper
def first_sketch(y: Array, level: float, is_root: bool, out: Array) -> None:
    """The residuals, at the dates of a sketch, of a rough quantile.

    It is `level` in the first tenth of the sample, and follows the size of recent returns.
    """
    stride = y.size // out.size
    head = y[: y.size // 10 + 1]
    first_size, mean_size = total_loss(head, 0.5) / head.size, total_loss(y, 0.5) / y.size
    for i in range(out.size):
        date = i * stride + stride // 2
        recent = y[max(date - _RECENT, 0) : date]
        size = (total_loss(recent, 0.5) + 8 * mean_size) / (recent.size + 8)
        quantile = level * size / first_size if first_size > 0.1 * mean_size else level
        out[i] = y[date] * abs(y[date]) - quantile * quantile if is_root else y[date] - quantile
