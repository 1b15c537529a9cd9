"""The objects behind `kernel`, `helper` and `subroutine`, and the fall back to plain `njit`."""

import ctypes
import gc
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property, update_wrapper, wraps
from typing import Any
from weakref import WeakSet

import numba
import numpy as np
from llvmlite import binding  # type: ignore[import-untyped]
from numba.extending import lower_builtin, type_callable, typeof_impl

from caviar_mc.runtime.compilation import ahead, fingerprint, internals
from caviar_mc.runtime.compilation.cache import Cache
from caviar_mc.runtime.compilation.internals import Dispatcher
from caviar_mc.runtime.compilation.signatures import signature_of

# Reordering lets sums use vector registers. NaN and infinity keep their meaning, so that an
# exploding path is seen.
_REORDERED = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy"}
_IN_ORDER = {"fastmath": {"contract"}, "error_model": "numpy"}

_is_plain = False  # whether numba's private interface has failed in this process
_loading = threading.RLock()
_loaded: WeakSet["Compiled"] = WeakSet()
_addresses: dict[str, ctypes.c_void_p] = {}  # of subroutines, where their callers look them up

fingerprint.note_compiler(__name__, internals.__name__)


class Helper:
    """A function that is compiled into each of its callers."""

    def __init__(
        self, function: Callable[..., Any], *, allocates: bool = False, in_order: bool = False
    ) -> None:
        update_wrapper(self, function)
        fingerprint.note_source(function.__module__)
        self.py_func, self._allocates = function, allocates
        self._options: dict[str, Any] = _IN_ORDER if in_order else _REORDERED

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self.py_func(*arguments, **named)

    def numba_type(self) -> Any:
        """What compiled code takes it for."""
        return numba.typeof(self._plain if _is_plain else self._deferred)

    @cached_property
    def _plain(self) -> Dispatcher:
        return numba.njit(**self._options)(self.py_func)

    @cached_property
    def _deferred(self) -> Dispatcher:
        return internals.deferred(self.py_func, self._options, allocates=self._allocates)


@typeof_impl.register(Helper)  # type: ignore[untyped-decorator]
def _numba_type(function: Helper, context: object) -> Any:
    return function.numba_type()


class Compiled(Helper):
    """A function with one signature, and with machine code and a file of its own."""

    def __init__(self, function: Callable[..., Any], signature: object, **options: bool) -> None:
        super().__init__(function, **options)
        self._given_signature = signature
        self._dispatcher: Dispatcher = None  # with the function's own machine code
        self._ready: Dispatcher = None  # the same, once its subroutines are loaded too

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return (self._ready or self.ready())(*arguments, **named)

    def numba_type(self) -> Any:
        raise TypeError(f"compiled code cannot call the kernel {self.py_func.__name__}")

    @cached_property
    def signature(self) -> Any:
        return self._given_signature or signature_of(self.py_func)

    @cached_property
    def name(self) -> str:
        """The function's name in the cache."""
        return f"{self.py_func.__name__}-{fingerprint.of(self.py_func, self.signature)}"

    @cached_property
    def _subroutines(self) -> list["Subroutine"]:
        return [one for one in fingerprint.callees(self.py_func) if isinstance(one, Subroutine)]

    def parts(self) -> list["Compiled"]:
        """Itself, and the subroutines that are loaded with it."""
        needed = (one for one in self._subroutines if not one.is_optional)
        return list(dict.fromkeys([self, *(part for one in needed for part in one.parts())]))

    def ready(self) -> Dispatcher:
        """numba's form of the function, loaded from the cache or else compiled into it."""
        with _loading:
            if self._ready is None:
                self._ready = self._interpreted if numba.config.DISABLE_JIT else self._machine()
                _loaded.add(self)
            return self._ready

    def _interpreted(self, *arguments: Any, **named: Any) -> Any:
        with np.errstate(all="ignore"):  # compiled code divides by zero as NumPy does, but silently
            numbers = (np.float64(one) if type(one) is float else one for one in arguments)
            return self.py_func(*numbers, **named)

    def _machine(self) -> Dispatcher:
        global _is_plain
        if _is_plain:
            return self._compile_plainly()
        try:
            if lacking := [part for part in self.parts() if not part.load()]:
                with _without_collections():
                    ahead.supply(lacking)
            return self._dispatcher
        except Exception as error:
            _is_plain, cause = True, type(error).__name__
        try:
            dispatcher = self._compile_plainly()
        except BaseException:
            _is_plain = False  # the fault is the function's own
            raise
        for function in _loaded:  # which may call a subroutine that now cannot be loaded
            function._ready = None
        Cache.current().say_once(
            f"Warning: caviar-mc cannot keep its kernels with numba {numba.__version__} ({cause}). "
            "The results are the same, but every run compiles them again. A newer caviar-mc or an "
            "older numba should mend that."
        )
        return dispatcher

    def _compile_plainly(self) -> Dispatcher:
        with _without_collections():
            return numba.njit(self.signature, **self._options)(self.py_func)

    def load(self) -> bool:
        """Take the function's own machine code from the cache, if it is there."""
        if self._dispatcher is None and (content := Cache.current().read(self.name)):
            dispatcher = self._empty_dispatcher()
            with suppress(Exception):  # whatever went wrong, compiling mends it
                internals.restore(dispatcher, content)
                self._adopt(dispatcher)
        return self._dispatcher is not None

    def compile(self) -> None:
        """Make the function's own machine code, and put it in the cache."""
        dispatcher = self._empty_dispatcher()
        dispatcher.compile(self.signature)
        if content := internals.serialised(dispatcher):
            Cache.current().write(self.name, content)
        self._adopt(dispatcher)

    def _empty_dispatcher(self) -> Dispatcher:
        for one in self._subroutines:
            binding.add_symbol(one.name, ctypes.addressof(one.address))
        return self._decorated()

    def _decorated(self) -> Dispatcher:
        return numba.njit(**self._options)(self.py_func)

    def _adopt(self, dispatcher: Dispatcher) -> None:
        dispatcher.disable_compile()
        self._dispatcher = dispatcher


class Subroutine(Compiled):
    """A function that is compiled apart. Callers reach it through `address`, set on loading."""

    def __init__(
        self, function: Callable[..., Any], allocates: bool, in_order: bool, is_optional: bool
    ) -> None:
        super().__init__(function, None, allocates=allocates, in_order=in_order)
        self.is_optional = is_optional

        @wraps(function)
        def result_type(*arguments: object) -> Any:
            return self.signature.return_type

        type_callable(self)(lambda context: result_type)
        lower_builtin(self, numba.types.VarArg(numba.types.Any))(self._call_emitter())

    __call__ = Helper.__call__

    def numba_type(self) -> Any:
        return numba.typeof(self._plain) if _is_plain else None  # None leaves it to `type_callable`

    @property
    def address(self) -> ctypes.c_void_p:
        return _addresses.setdefault(self.name, ctypes.c_void_p())

    def _call_emitter(self) -> Callable[..., Any]:
        def emit(context: Any, builder: Any, call: Any, values: Sequence[Any]) -> Any:
            casts = zip(values, call.args, self.signature.args, strict=True)
            arguments = [context.cast(builder, *one) for one in casts]
            return internals.call_through(self.name, self.signature, context, builder, arguments)

        return emit

    def _decorated(self) -> Dispatcher:
        return internals.unwrapped(self.py_func, self._options, allocates=self._allocates)

    def _adopt(self, dispatcher: Dispatcher) -> None:
        self.address.value = internals.address(dispatcher)
        super()._adopt(dispatcher)


@contextmanager
def _without_collections() -> Iterator[None]:
    """The compiler makes very many objects, and searching them for garbage slows it."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
