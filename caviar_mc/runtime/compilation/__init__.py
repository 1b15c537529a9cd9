"""Compiled functions. Each is compiled by numba when it is first needed, and then kept on disk.

There are three kinds:

- A `kernel` is called from Python.
- A `helper` is called from compiled code, and is compiled again into each of its callers.
- A `subroutine` is called from compiled code too, but is compiled once, apart from its callers.
  It suits large functions: they can be compiled side by side, and only where they are needed.

All may use the constants, helpers and subroutines of any module. None may call a kernel.
With NUMBA_DISABLE_JIT=1 they run as plain Python.
"""

from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any, TypeVar, cast

from caviar_mc.runtime.compilation import ahead
from caviar_mc.runtime.compilation.functions import Compiled, Helper, Subroutine
from caviar_mc.runtime.compilation.signatures import Indices, Matrix, StridedVector, Vector

__all__ = [
    "Indices",
    "Matrix",
    "StridedVector",
    "Vector",
    "allocating_helper",
    "as_argument",
    "expect",
    "helper",
    "helper_in_order",
    "kernel",
    "load_subroutine",
    "subroutine",
]

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(signature: object = None) -> Callable[[Function], Function]:
    """A function for one `signature` alone, so that no config can cause another compilation.

    By default the signature is that of its annotations, which then say `Vector` or `Matrix`.
    """

    def decorate(function: Function) -> Function:
        return cast(Function, Compiled(function, signature))

    return decorate


def helper(function: Function) -> Function:
    """A function for compiled code that makes no array, and so need not count references."""
    return cast(Function, Helper(function))


def allocating_helper(function: Function) -> Function:
    """A `helper` that makes arrays."""
    return cast(Function, Helper(function, allocates=True))


def helper_in_order(function: Function) -> Function:
    """A `helper` whose arithmetic is arranged by hand, which reordering would undo."""
    return cast(Function, Helper(function, in_order=True))


def subroutine(
    *, allocates: bool = False, in_order: bool = False, optional: bool = False
) -> Callable[[Function], Function]:
    """A function with the signature of its annotations, and with options as for the helpers.

    It is loaded with its callers. One that is `optional` waits for `load_subroutine` instead.
    """

    def decorate(function: Function) -> Function:
        return cast(Function, Subroutine(function, allocates, in_order, optional))

    return decorate


def as_argument(function: Function) -> Function:
    """A `kernel` in the form that another takes as an argument of numba's `FunctionType`."""
    return cast(Function, cast(Compiled, function).ready())


def load_subroutine(function: Callable[..., Any]) -> None:
    """Make an optional `subroutine` ready, before a kernel reaches its call."""
    cast(Subroutine, function).ready()


def expect(wanted: Sequence[object], cores: int | None = None) -> None:
    """Say which kernels, or modules of kernels, will be needed, and how many `cores` are free.

    At the first that the cache lacks, other processes begin to compile the rest. Until then, this
    costs nothing.
    """
    ahead.expect(lambda: [kernel for one in wanted for kernel in _kernels_in(one)], cores)


def _kernels_in(wanted: object) -> list[Compiled]:
    if not isinstance(wanted, ModuleType):
        return [cast(Compiled, wanted)]
    kernels = (value for value in vars(wanted).values() if type(value) is Compiled)
    return [kernel for kernel in kernels if kernel.py_func.__module__ == wanted.__name__]
