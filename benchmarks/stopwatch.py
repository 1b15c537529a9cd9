"""Times work for `release.py`, with whichever caviar_mc is first on the path.

It reads a line of JSON and answers with one, and uses only what release 1.0.0 made public.
"""

import json
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

import caviar_mc as cm

Array = NDArray[np.float64]


def fits(y: Array, model: str, tau: float, T: int, count: int) -> Callable[[], float]:
    windows = [y[first:][:T] for first in np.linspace(0, y.size - T, count, dtype=int)]
    return lambda: sum(cm.fit(window, model, tau).loss for window in windows)


def scores(y: Array, model: str, tau: float, T: int, count: int) -> Callable[[], float]:
    firsts = np.linspace(0, y.size - T, count, dtype=int)
    results = [cm.fit(y[first:][:T], model, tau) for first in firsts]
    return lambda: sum(result.test("b2 = b3", "score").statistic for result in results)


def refits(y: Array, model: str, tau: float, T: int, count: int) -> Callable[[], float]:
    """`forecast` as it comes, which narrows the range of b1; in 1.0.0, a loop."""
    return _refits(y[: T + count], model, tau, T, None)


def wide_refits(y: Array, model: str, tau: float, T: int, count: int) -> Callable[[], float]:
    """With the whole range of b1, so that both versions give the same forecasts."""
    return _refits(y[: T + count], model, tau, T, (-0.999, 0.999))


def _refits(y: Array, model: str, tau: float, T: int, lag_range: Any) -> Callable[[], float]:
    if not hasattr(cm, "forecast"):
        return lambda: sum(cm.fit(y[t : t + T], model, tau).forecast for t in range(y.size - T))
    settings = {"window": T, "lag_range": lag_range, "jobs": 1}
    return lambda: cm.forecast(y, model, tau, **settings).quantiles[model].sum()


def _serve() -> None:
    makers = {maker.__name__: maker for maker in (fits, scores, refits, wide_refits)}
    for line in sys.stdin:
        name, y, *arguments = json.loads(line)
        work = makers[name](np.array(y), *arguments)
        began = time.perf_counter()
        total = work()
        print(json.dumps([time.perf_counter() - began, total]), flush=True)


if __name__ == "__main__":
    _serve()
