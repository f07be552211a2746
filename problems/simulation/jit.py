"""Compiling with numba: once, cached on disk wherever that is possible.

Compiled code here never allocates and never raises. Callers pass in every array, which spares
reference counting at run time and about half of the compile time.

numba has no documented way to do that, to leave a helper unfinished, to steer LLVM, or to retire or quickly
load a cached function. All that is done in this file alone, is tested, and is why numba's version has an
upper bound.
"""

import hashlib
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import FunctionType, SimpleNamespace
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.extending import is_jitted

from eacop.system import without_collections

# Fused multiply-adds are the only liberty taken, so NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}
_UNFUSED: dict[str, Any] = _OPTIONS | {"fastmath": False}
_KERNEL: dict[str, Any] = _OPTIONS | {"nogil": True, "no_cfunc_wrapper": True}
_NO_WRAPPERS: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
# These look for closures, array expressions and the like, which no helper has.
_IDLE_PASSES = ("inline_closure_likes", "inline_inlinables", "inline_overloads", "nopython_rewrites")

# numba compiles a function anew for each literal that it is given, but not for these.
YES: Any = np.True_
NO: Any = np.False_
ZERO: Any = np.int64(0)

# numba's own annotations expect callers to pass an intrinsic's first argument, which numba supplies.
intrinsic: Callable[[Callable[..., Any]], Any] = numba.extending.intrinsic


class _Unfinished(JITCodeLibrary):
    """A helper's code. Only its kernel is optimised as a whole and turned into machine code."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda *_: None)  # which would write to the machine code's data


class _HelperCompiler(Compiler):
    def define_pipelines(self) -> Any:
        self.state.library = _Unfinished(self.state.targetctx.codegen(), "helper")
        [pipeline] = super().define_pipelines()
        pipeline.passes = [each for each in pipeline.passes if each[0].name() not in _IDLE_PASSES]
        return [pipeline]


def helper(function: Callable[..., Any]) -> Any:
    """Make a function callable from compiled code only, and inlined there."""
    return numba.njit(forceinline=True, pipeline_class=_HelperCompiler, **_NO_WRAPPERS, **_OPTIONS)(function)


def routine(function: Callable[..., Any]) -> Any:
    """A helper that need not be inlined, and that rounds every operation."""
    return numba.njit(forceinline=False, pipeline_class=_HelperCompiler, **_NO_WRAPPERS, **_UNFUSED)(function)


def kernel(signature: str) -> Callable[[Callable[..., Any]], Any]:
    """Compile a function for calls from Python, now, or load it from the cache."""

    def compiled(function: Any, cache: bool) -> Any:
        dispatcher = numba.njit(**_KERNEL)(function)
        if cache:
            dispatcher._cache = _KernelCache(function)
        with without_collections():
            dispatcher.compile(signature)
        dispatcher.disable_compile()
        return dispatcher

    return lambda function: _cached(compiled, function, signature)


def c_function(function: Callable[..., Any], signature: str) -> Any:
    """Compile a function that kernels call through its `address`."""
    return _cached(lambda f, cache: numba.cfunc(signature, cache=cache, **_OPTIONS)(f), function, signature)


class _KernelCache(FunctionCache):
    """numba's own first imports all that it can compile, SciPy too. A kernel needs none of that to run."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        return self._load_overload(signature, context)


@intrinsic
def short_loops(_: Any) -> Any:
    """Tell LLVM not to unroll or vectorise the loops of the function that calls this.

    Over the few states of a typical model, that doubles the compile time and slows the result.
    """
    return numba.void(), lambda context, builder, *_: builder.function.attributes.add("optsize")


@intrinsic
def out_of_line(_: Any) -> Any:
    """Like `short_loops`, and keep the function from being inlined, which would multiply the compile time."""

    def mark(context: Any, builder: Any, *_: Any) -> None:
        builder.function.attributes.add("optsize")
        builder.function.attributes.add("noinline")

    return numba.void(), mark


@intrinsic
def pointer(_: Any, array: Any) -> Any:
    """An array's data, or None for None. Code that indexes it compiles much sooner than with the array."""
    if array == numba.none:
        return numba.none(array), lambda context, *_: context.get_dummy_value()

    def data(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.make_array(array)(context, builder, values[0]).data

    return numba.types.CPointer(array.dtype)(array), data


@intrinsic
def shifted(_: Any, start: Any, count: Any) -> Any:
    """The pointer to `start[count]`."""
    return start(start, numba.intp), lambda context, builder, _, values: builder.gep(values[0], values[1:])


def _cached(compiled: Callable[[Any, bool], Any], function: Any, signature: str) -> Any:
    # numba tries the folder of the source, then the user's cache folder. If both are read-only or
    # full, or the function has no file, go without. A fault in the function itself recurs below.
    with suppress(Exception):
        return compiled(_fingerprinted(function, signature), True)
    return compiled(function, False)


def _fingerprinted(function: Any, signature: str) -> FunctionType:
    """A copy named after the sources it depends on.

    numba watches only a function's own file, and after an upgrade would go on using the old code of
    helpers in other files. Cache files are named after the function, so a new name retires them.
    """
    digest = hashlib.sha256(Path(__file__).read_bytes() + signature.encode())
    for file in sorted(_helper_files(function.__globals__, set())):
        digest.update(Path(file).read_bytes())
    copy = FunctionType(function.__code__, function.__globals__, closure=function.__closure__)
    copy.__qualname__ = f"{function.__qualname__}_{digest.hexdigest()[:12]}"
    return copy


def _helper_files(namespace: dict[str, Any], found: set[str]) -> set[str]:
    for value in list(namespace.values()):
        if (is_jitted(value) or isinstance(value, type(short_loops))) and value.__module__ in sys.modules:
            module = sys.modules[value.__module__]
            file = str(module.__file__)
            if file not in found:
                found.add(file)
                _helper_files(vars(module), found)
    return found
