"""A hash of all that a kernel's machine code depends on, and of nothing else."""

import hashlib
import pickle
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import llvmlite  # type: ignore[import-untyped]
import numba
import numpy as np
from numba.core.registry import cpu_target

_SETTINGS = ("OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")
_sources: dict[str, bytes] = {}


def note_source(module: str) -> None:
    """Call while `module` is imported: by a kernel's first call, an upgrade may have changed it."""
    _sources[module] = Path(str(sys.modules[module].__file__)).read_bytes()


def of(function: Callable[..., Any], signature: object) -> str:
    """Covers the modules of `function` and its helpers, their constants, the libraries and CPU."""
    libraries = [sys.version, np.__version__, numba.__version__, llvmlite.__version__]
    processor = cpu_target.target_context.codegen().magic_tuple()
    settings = [getattr(numba.config, name) for name in _SETTINGS]
    digest = hashlib.sha256(repr((str(signature), libraries, processor, settings)).encode())
    compiler = [_sources[f"caviar_mc.compilation{module}"] for module in ("", ".deferral")]
    for part in (*compiler, *_parts(function, set())):
        digest.update(hashlib.sha256(part).digest())
    return digest.hexdigest()[:32]


def _parts(function: Callable[..., Any], seen: set[object]) -> Iterator[bytes]:
    if function in seen:
        return
    seen.add(function)
    yield f"{function.__module__}.{function.__qualname__}".encode()
    yield _sources[function.__module__]
    for value in _values_used(function):
        if hasattr(value, "py_func"):
            yield from _parts(value.py_func, seen)
        elif callable(value):  # such as a named tuple's class, or a library's function
            yield _sources.get(getattr(value, "__module__", ""), b"")
            yield repr(getattr(value, "_fields", None)).encode()
        else:
            yield pickle.dumps(value)


def _values_used(function: Callable[..., Any]) -> Iterator[Any]:
    """What numba freezes into the code: defaults, enclosed values, globals and `module.NAME`."""
    yield from function.__defaults__ or ()
    yield from (cell.cell_contents for cell in function.__closure__ or ())
    names = sorted(_names(function.__code__))
    scopes = [function.__globals__]
    for scope in scopes:
        for value in (scope[name] for name in names if name in scope):
            if not isinstance(value, ModuleType):
                yield value
            elif value.__name__.startswith("caviar_mc") and vars(value) not in scopes:
                scopes.append(vars(value))


def _names(code: CodeType) -> set[str]:
    inner = (_names(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*inner)
