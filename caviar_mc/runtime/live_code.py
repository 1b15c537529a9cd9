"""A function that is given as an object, as from a notebook.

No file can be trusted to hold what such a function does now. So its hash is that of its bytecode
and of every value that it refers to, followed through the user's own functions and modules. If it
refers to anything whose state cannot be seen, the hash is new each time, and nothing is reused.
"""

import dis
import hashlib
import inspect
import io
import pkgutil
import sys
import uuid
import weakref
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, chdir, suppress
from functools import cached_property, lru_cache, partial
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from caviar_mc.errors import CaviarError
from caviar_mc.runtime.source_code import is_installed, is_library

# Names through which a function reads a file, the environment, or values that it does not name.
_OPAQUE_NAMES = {
    *("open", "load", "loadtxt", "genfromtxt", "fromfile", "memmap", "environ", "getenv"),
    *("eval", "exec", "globals", "modules", "__import__", "import_module", "get_ipython"),
}
_PLAIN = (type(None), type(...), bool, int, float, complex, str, bytes, range, slice)
_Memoised = type(lru_cache(print))


class LiveCode:
    """Workers get the function by value, so they need neither the notebook nor its modules."""

    def __init__(self, function: Callable[..., Any], token: str | None = None) -> None:
        self._function, self._token = function, token or uuid.uuid4().hex
        _BY_TOKEN[self._token] = self

    def get(self, attribute: str) -> Any:
        return self._function

    def running(self) -> AbstractContextManager[None]:
        """The caller's working directory is put back afterwards."""
        return chdir(".")

    def copy(self) -> "LiveCode":
        """The code with a copy of each value that it refers to, if all of them can be seen.

        Unpickling a user's class would rewrite the class itself.
        """
        if self.opaque or isinstance(self._parcel, str):
            return self
        return LiveCode(_unpickled(self._parcel))

    @cached_property
    def digest(self) -> str:
        """Workers are told it: what they unpickle, as of SciPy's `norm`, may hash otherwise."""
        return self._token[:16] if self.opaque else self._survey.hash.hexdigest()[:16]

    @property
    def opaque(self) -> str | None:
        """What it uses whose state cannot be seen, if anything."""
        return self._survey.opaque

    @property
    def libraries(self) -> tuple[str, ...]:
        return tuple(sorted(self._survey.libraries))

    @cached_property
    def _survey(self) -> "_Survey":
        survey = _Survey()
        survey.visit(self._function, "it")
        return survey

    @cached_property
    def _parcel(self) -> bytes | str:
        """The pickled function, or why there is none. A forked worker has no need of it."""
        import cloudpickle

        with ExitStack() as stack:
            for name in self._survey.own_modules - cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(sys.modules[name])
                stack.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
            try:
                return _pickled(self._function)
            except Exception as error:
                return str(error)

    def __reduce__(self) -> tuple[Any, ...]:
        return _received, (self._token, self._parcel), {"digest": self.digest}


_BY_TOKEN: "weakref.WeakValueDictionary[str, LiveCode]" = weakref.WeakValueDictionary()


def _received(token: str, parcel: bytes | str) -> LiveCode:
    return _BY_TOKEN.get(token) or _unpacked(token, parcel)


@lru_cache(maxsize=64)  # so that a worker compiles a numba function once
def _unpacked(token: str, parcel: bytes | str) -> LiveCode:
    return LiveCode(_unpickled(parcel), token)


def _pickled(function: Callable[..., Any]) -> bytes:
    import cloudpickle

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, value: Any) -> Any:
            # A copy of SciPy's `norm` would draw from a copy of the global generator, unseeded.
            is_instance = not isinstance(value, type | FunctionType | ModuleType | np.ufunc)
            if is_instance and (name := _library_name(value)):
                return pkgutil.resolve_name, (":".join(name.rsplit(".", 1)),)
            if isinstance(value, _Memoised):
                return _memoised, (value.__wrapped__, value.cache_parameters())
            if isinstance(value, FunctionType):
                try:
                    inspect.get_annotations(value)
                except NameError:  # from Python 3.14, of a name that only a type checker imports
                    value.__annotations__ = {}
            return super().reducer_override(value)

    Pickler(parcel := io.BytesIO()).dump(function)
    return parcel.getvalue()


def _memoised(function: Callable[..., Any], settings: dict[str, Any]) -> Any:
    return lru_cache(**settings)(function)


def _unpickled(parcel: bytes | str) -> Any:
    """The function; or if it cannot be had, one that says why."""
    import cloudpickle

    try:
        return partial(_unsent, parcel) if isinstance(parcel, str) else cloudpickle.loads(parcel)
    except Exception as error:
        return partial(_unsent, f"{type(error).__name__}: {error}")


class NotSent(CaviarError):
    """A function could not be pickled for a worker."""


def _unsent(cause: str, *arguments: object, **settings: object) -> None:
    raise NotSent(f"a plug-in cannot be sent to a worker ({cause}); give its file, or jobs=1")


class _Survey:
    """Everything that a function refers to."""

    def __init__(self) -> None:
        self.hash = hashlib.sha256()
        self.opaque: str | None = None
        self.libraries: set[str] = set()
        self.own_modules: set[str] = set()
        self._seen: dict[int, tuple[int, object]] = {}

    def visit(self, value: Any, name: str) -> None:
        """`name` is how the user's code calls the value, or whatever holds it."""
        if type(value) in _PLAIN or isinstance(value, np.dtype):
            self._note(repr(value))
        elif isinstance(value, np.generic) or type(value) is np.ndarray:
            self._note(value.dtype, value.shape)
            self.visit(value.tolist() if value.dtype.hasobject else value.tobytes().hex(), name)
        elif type(value) is tuple:
            self._visit_all(value, name)
        elif id(value) in self._seen:
            self._note("again", self._seen[id(value)][0])
        else:
            self._seen[id(value)] = len(self._seen), value
            self._note(type(value).__name__)
            self._visit_object(value, name)

    def _visit_object(self, value: Any, name: str) -> None:
        if type(value) in (list, set, frozenset):
            self._visit_all(value if type(value) is list else sorted(value, key=repr), name)
        elif type(value) is dict:
            self._visit_all(list(value.items()), name)
        elif known := _library_name(value):
            self.libraries.add(known.partition(".")[0])
            self._note(known)
        elif isinstance(value, ModuleType):
            self._own(value.__name__)
            for key, item in sorted(vars(value).items()):
                if not key.startswith("__"):
                    self.visit((key, item), f"{name}.{key}")
        elif isinstance(value, FunctionType):
            self._visit_function(value)
        elif isinstance(value, partial):
            self.visit((value.func, value.args, value.keywords), name)
        elif isinstance(value, _Memoised):
            self.visit(value.__wrapped__, name)
        elif isinstance(getattr(value, "py_func", None), FunctionType):  # compiled by numba
            self.visit((value.py_func, repr(getattr(value, "targetoptions", ""))), name)
        else:
            self._own(getattr(value, "__module__", None))
            self.opaque = self.opaque or f"{name}, a {type(value).__name__}"

    def _visit_function(self, function: FunctionType) -> None:
        self._own(function.__module__)
        name = function.__name__
        self.visit((function.__defaults__, function.__kwdefaults__, vars(function)), name)
        cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
        for free, cell in cells:
            with suppress(ValueError):  # a variable that has no value yet
                self.visit(cell.cell_contents, free)
        for code in _nested(function.__code__):
            self._note(code.co_varnames, code.co_argcount, code.co_kwonlyargcount)
            self._note(code.co_exceptiontable)
            for step in dis.get_instructions(code):
                self._visit_step(step, code, function)

    def _visit_step(self, step: dis.Instruction, code: CodeType, function: FunctionType) -> None:
        value = None if isinstance(step.argval, CodeType) else step.argval
        if step.opname == "KW_NAMES":  # for which Python 3.11's `dis` gives no value
            value = code.co_consts[step.arg or 0]
        self.visit((step.opname, value), function.__name__)
        if step.opcode not in dis.hasname:
            return
        assert isinstance(value, str)
        if value in _OPAQUE_NAMES or value.startswith("read_"):
            self.opaque = self.opaque or value
        elif step.opname == "IMPORT_NAME":
            top = value.partition(".")[0]
            if is_library(top):
                self.libraries.add(top)
            else:
                self.opaque = self.opaque or f"{value}, imported inside the function"
        elif step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and value in function.__globals__:
            self.visit(function.__globals__[value], value)

    def _visit_all(self, values: Any, name: str) -> None:
        self._note(len(values))
        for item in values:
            self.visit(item, name)

    def _own(self, module: str | None) -> None:
        if (
            module in sys.modules
            and module != "__main__"
            and not _is_library_module(sys.modules[module])
        ):
            self.own_modules.add(module)

    def _note(self, *parts: object) -> None:
        self.hash.update(repr(parts).encode(errors="backslashreplace"))


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _is_library_module(module: ModuleType) -> bool:
    built_in = module.__name__.partition(".")[0] in sys.builtin_module_names
    return built_in or is_installed(getattr(module, "__file__", None))


def _library_name(value: Any) -> str | None:
    """The name under which an installed library offers this very object, if one does."""
    if isinstance(value, ModuleType):
        return value.__name__ if _is_library_module(value) else None
    if isinstance(value, np.ufunc):
        return None if value.__name__.endswith("(vectorized)") else f"numpy.{value.__name__}"
    home = getattr(value, "__module__", None) or type(value).__module__
    module = sys.modules.get(home) if isinstance(home, str) else None
    if module is None or not _is_library_module(module):
        return None
    return next(
        (f"{home}.{key}" for key, item in list(vars(module).items()) if item is value), None
    )
