"""Every use of numba's private interface, which any release of numba may change.

It buys three things: kernels on disk that are safe to share, helpers that are optimised once
rather than at every level of nesting, and subroutines that are compiled apart from their callers.
Private names are looked up only when they are used. If anything here raises an exception,
`functions.py` goes on with plain `numba.njit`.
"""

import pickle
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partialmethod
from typing import Any

import numba
from llvmlite import binding, ir  # type: ignore[import-untyped]

Dispatcher = Any  # what `numba.njit` returns
Options = Mapping[str, Any]  # of `numba.njit`


def unwrapped(function: Callable[..., Any], options: Options, *, allocates: bool) -> Dispatcher:
    """A function that only compiled code calls. Unless it `allocates`, it counts no references."""
    private = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": allocates}
    return numba.njit(**private, **options)(function)


def deferred(function: Callable[..., Any], options: Options, *, allocates: bool) -> Dispatcher:
    """An `unwrapped` function that is optimised only as part of its callers.

    numba optimises each function, with all that it calls, and turns it into machine code. The
    innermost of four nested helpers would go through that five times. Here it does so once.
    """
    return unwrapped(function, {**options, "pipeline_class": _deferring()}, allocates=allocates)


@cache
def _deferring() -> type:
    from numba.core.codegen import JITCodeLibrary
    from numba.core.compiler import Compiler

    class Unfinished(JITCodeLibrary):  # type: ignore[misc]
        def _optimize_final_module(self) -> None:
            pass

        def _finalize_final_module(self) -> None:
            self._finalized = True
            whole = self._get_module_for_linking()  # kept, for the callers
            # Of the function itself, numba needs only the variables that hold its environment.
            variables = (one for one in whole.global_variables if "NumbaEnv" in one.name)
            self._final_module = binding.parse_assembly("\n".join(map(str, variables)))
            self._final_module.data_layout = whole.data_layout
            super()._finalize_final_module()

    class Deferring(Compiler):  # type: ignore[misc]
        def compile_extra(self, function: Callable[..., Any]) -> Any:
            self.state.library = Unfinished(self.state.targetctx.codegen(), function.__qualname__)
            return super().compile_extra(function)

    return Deferring


def serialised(dispatcher: Dispatcher) -> bytes | None:
    """The machine code; None if that holds addresses which are valid in this process alone."""
    [result] = dispatcher.overloads.values()
    return None if result.library.has_dynamic_globals else pickle.dumps(result._reduce())


def restore(dispatcher: Dispatcher, content: bytes) -> None:
    """Give `dispatcher` the machine code that was `serialised`."""
    from numba.core.compiler import CompileResult
    from numba.core.runtime import rtsys

    rtsys.initialize(dispatcher.targetctx)
    dispatcher.add_overload(CompileResult._rebuild(dispatcher.targetctx, *pickle.loads(content)))


def address(dispatcher: Dispatcher) -> int:
    """The address of the machine code, which `call_through` can call."""
    [result] = dispatcher.overloads.values()
    if not (found := result.library.get_pointer_to_function(result.fndesc.llvm_func_name)):
        raise LookupError(f"no machine code for {dispatcher.__name__}")
    return found


def call_through(
    symbol: str, signature: Any, context: Any, builder: Any, arguments: Sequence[Any]
) -> Any:
    """Emit a call of the function whose `address` is held in the variable `symbol`."""
    convention, result, kinds = context.call_conv, signature.return_type, signature.args
    pointer = convention.get_function_type(result, kinds).as_pointer()
    module = builder.module
    callee = builder.load(module.globals.get(symbol) or ir.GlobalVariable(module, pointer, symbol))
    with builder.if_then(builder.icmp_unsigned("==", callee, pointer(None)), likely=False):
        convention.return_user_exc(builder, RuntimeError, (f"{symbol} has not been loaded",))
    status, value = convention.call_function(builder, callee, result, kinds, arguments)
    with builder.if_then(status.is_error, likely=False):
        convention.return_status_propagate(builder, status)
    return value


def keep_out_of_cache(prefix: str) -> None:
    """Make `cache=True` do nothing in the modules whose names have that `prefix`."""
    from numba.core import ccallback, dispatcher
    from numba.np.ufunc import ufuncbuilder

    def enable_caching(compiled: Any, usual: Any) -> None:
        function = getattr(compiled, "py_func", None) or compiled.__wrapped__
        if not str(function.__module__).startswith(prefix):
            usual(compiled)

    kinds: tuple[Any, ...] = dispatcher.Dispatcher, ufuncbuilder.UFuncDispatcher, ccallback.CFunc
    for kind in kinds:
        kind.enable_caching = partialmethod(enable_caching, kind.enable_caching)
