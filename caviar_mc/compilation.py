"""How kernels are compiled: once per install, for one signature, when their module loads."""

import os
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordering lets sums use vector registers. NaN and infinity keep their meaning, so that an
# exploding path is seen.
_OPTIONS = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy"}
# A helper that is not inlined exists twice, each with its own order of summing. The process that
# compiles would call one copy and later processes the other, and their last digits would differ.
_INLINED = {"no_cpython_wrapper": True, "forceinline": True}


class _Notice(event.Listener):  # type: ignore[misc]
    def on_start(self, event: Any) -> None:
        _announce()

    def on_end(self, event: Any) -> None:
        pass


@cache
def _announce() -> None:
    print("Compiling the numerical kernels; this happens once per install.", file=sys.stderr)


def kernel(signature: Any) -> Callable[[Function], Function]:
    """Compile a function for `signature` alone, or load it from the cache.

    A fixed signature means that no config can cause another compilation. The cache does not see
    edits to another file, so a kernel calls only `helper` functions of its own file.
    """

    def decorate(function: Function) -> Function:
        with event.install_listener("numba:compile", _Notice()):
            try:
                compiled = numba.njit(signature, cache=True, **_OPTIONS)(function)
            except (RuntimeError, OSError):
                _cache_in_temporary_folder()
                compiled = numba.njit(signature, cache=True, **_OPTIONS)(function)
        return cast(Function, compiled)

    return decorate


def helper(function: Function) -> Function:
    """A function that only kernels call, compiled and cached as part of them."""
    return cast(Function, numba.njit(**_INLINED, **_OPTIONS)(function))


def helper_in_order(function: Function) -> Function:
    """A `helper` whose arithmetic is arranged by hand, which reordering would undo."""
    return cast(Function, numba.njit(**_INLINED, fastmath={"contract"})(function))


@cache
def _cache_in_temporary_folder() -> None:
    """The last resort, when neither the install nor the user's cache folder can be written."""
    folder = tempfile.TemporaryDirectory(prefix="caviar-mc-")
    _KEPT_UNTIL_EXIT.append(folder)
    # Workers inherit the variable, and load what this process compiles.
    os.environ["NUMBA_CACHE_DIR"] = folder.name
    setattr(numba.config, "CACHE_DIR", folder.name)  # noqa: B010
    print("No cache folder is writable: set NUMBA_CACHE_DIR to compile only once.", file=sys.stderr)


_KEPT_UNTIL_EXIT: list[object] = []
