"""How kernels are compiled: for one signature, at their first call, and then kept on disk."""

from collections.abc import Callable
from functools import cached_property, update_wrapper
from typing import Any, TypeVar, cast

import numba
from numba.core.dispatcher import Dispatcher

from caviar_mc.compilation import fingerprint
from caviar_mc.compilation.cache import Entry
from caviar_mc.compilation.deferral import Deferring

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordering lets sums use vector registers. NaN and infinity keep their meaning, so that an
# exploding path is seen.
_OPTIONS = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy"}
_UNWRAPPED = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "pipeline_class": Deferring}

fingerprint.note_source(__name__)
fingerprint.note_source(Deferring.__module__)


class Kernel:
    """A function that Python calls. It costs nothing until it is first called."""

    def __init__(self, function: Callable[..., Any], signature: object) -> None:
        update_wrapper(self, function)
        self.py_func, self._signature = function, signature

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self.compiled(*arguments, **named)

    @cached_property
    def compiled(self) -> Dispatcher:
        """numba's form of the function, loaded from the cache or else compiled into it."""
        dispatcher = numba.njit(**_OPTIONS)(self.py_func)
        if not numba.config.DISABLE_JIT:
            key = fingerprint.of(self.py_func, self._signature)
            Entry(f"{self.py_func.__name__}-{key}").supply(dispatcher, self._signature)
            dispatcher.disable_compile()
        return dispatcher


def kernel(signature: object) -> Callable[[Function], Function]:
    """Make a `Kernel` for `signature` alone, so that no config can cause another compilation.

    It may call the `helper` functions, and use the constants, of any module.
    """

    def decorate(function: Function) -> Function:
        fingerprint.note_source(function.__module__)
        return cast(Function, Kernel(function, signature))

    return decorate


def helper(function: Function) -> Function:
    """A function that only kernels call, compiled and cached as part of them.

    It makes and returns no array, so it need not count references to those that it is given.
    """
    return _for_kernels(function, _OPTIONS | {"_nrt": False})


def allocating_helper(function: Function) -> Function:
    """A `helper` that makes arrays."""
    return _for_kernels(function, _OPTIONS | {"_nrt": True})


def helper_in_order(function: Function) -> Function:
    """A `helper` whose arithmetic is arranged by hand, which reordering would undo."""
    return _for_kernels(function, {"fastmath": {"contract"}, "error_model": "numpy", "_nrt": False})


def _for_kernels(function: Function, options: dict[str, Any]) -> Function:
    fingerprint.note_source(function.__module__)
    return cast(Function, numba.njit(**_UNWRAPPED, **options)(function))
