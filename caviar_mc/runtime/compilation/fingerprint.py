"""A hash of all that a function's machine code depends on, and of nothing else."""

import hashlib
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import llvmlite  # type: ignore[import-untyped]
import numba
import numpy as np
from llvmlite import binding

# Those of numba's settings that change the code. Not every release has them all.
_SETTINGS = (
    "BOUNDSCHECK",
    "CPU_FEATURES",
    "CPU_NAME",
    "DEBUGINFO_DEFAULT",
    "DEBUG_NRT",
    "ENABLE_AVX",
    "LOOP_VECTORIZE",
    "OPT",
    "SLP_VECTORIZE",
    "USING_SVML",  # code that was compiled beside Intel's vector library crashes without it
)
_sources: dict[str, bytes] = {}  # each module's hash
_compiler: list[str] = []


def note_source(module: str) -> None:
    """Call while `module` is imported: by a kernel's first call, an upgrade may have changed it."""
    source = Path(str(sys.modules[module].__file__)).read_bytes()
    _sources[module] = hashlib.sha256(source).digest()


def note_compiler(*modules: str) -> None:
    """Name the modules that shape the code of every function."""
    for module in modules:
        note_source(module)
        _compiler.append(module)


def of(function: Callable[..., Any], signature: object) -> str:
    """Covers the modules of `function` and its callees, their constants, the libraries and CPU."""
    libraries = [sys.version, np.__version__, numba.__version__, llvmlite.__version__]
    settings = [getattr(numba.config, name, None) for name in _SETTINGS]
    digest = hashlib.sha256(repr((str(signature), libraries, _processor(), settings)).encode())
    for part in (*(_sources[module] for module in _compiler), *_parts(function, set())):
        digest.update(hashlib.sha256(part).digest())
    return digest.hexdigest()[:32]


def callees(function: Callable[..., Any]) -> list[Any]:
    """The compiled functions that `function` calls, itself or through its helpers."""
    found = [value for value in _values_used(function) if hasattr(value, "py_func")]
    for one in found:
        if not hasattr(one, "signature"):  # a helper
            called = (value for value in _values_used(one.py_func) if hasattr(value, "py_func"))
            found += [value for value in called if value not in found]
    return found


@cache
def _processor() -> list[str]:
    described = [binding.get_process_triple(), binding.get_host_cpu_name()]
    with suppress(RuntimeError):  # where LLVM cannot tell, numba uses no optional feature
        described.append(binding.get_host_cpu_features().flatten())
    return described


def _parts(function: Callable[..., Any], seen: set[object]) -> Iterator[bytes]:
    if function in seen:
        return
    seen.add(function)
    yield f"{function.__module__}.{function.__qualname__}".encode()
    yield _sources[function.__module__]
    for value in _values_used(function):
        if hasattr(value, "py_func"):
            yield str(getattr(value, "signature", "")).encode()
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
