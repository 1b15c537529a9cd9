"""Keeping BLAS to one thread."""

from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


def single_threaded() -> Any:
    """A context in which BLAS sums in one order, so that no result depends on the core count."""
    return _thread_pools().limit(limits=1)


@cache
def _thread_pools() -> Any:
    return ThreadpoolController()
