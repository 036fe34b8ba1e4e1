"""Array kernels that run as plain Python on small input and compiled by Numba on large input.

Importing Numba and loading a cached kernel takes about half a second, and compiling takes far longer. Small nets
should pay for neither, and no algorithm should be written twice, so each kernel is one function that runs both ways.

A kernel takes arrays, numbers and named tuples of them, and allocates nothing. That lets Numba drop reference
counting, which would otherwise dominate calls between kernels.
"""

from __future__ import annotations

import functools
import hashlib
import os
import sys
import threading
import types
from collections.abc import Callable
from typing import Any

import numpy as np
import numpy.typing as npt

Floats = npt.NDArray[Any]
Ints = npt.NDArray[Any]
Mask = npt.NDArray[np.bool_]

# How many inner-loop steps (about a microsecond each) a kernel runs in Python before the compiled form is worth
# getting: when that means compiling it (for each function in it), loading Numba, or only loading it from the cache.
_WORK_BEFORE_COMPILING = 200_000
_WORK_BEFORE_IMPORTING = 40_000
_WORK_BEFORE_LOADING = 3_000
_compiler_lock = threading.RLock()


class Kernel:
    """A function with two forms. Calling it runs the Python form, as other uncompiled kernels do."""

    def __init__(self, function: Callable[..., Any], inline: bool) -> None:
        self.function = function
        self._inline = inline
        self._compiled: Callable[..., Any] | None = None
        self._work_interpreted = 0.0

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)

    def sized(self, work: float) -> Callable[..., Any]:
        """The form that is quicker for about `work` inner-loop steps, counting those already interpreted."""
        mode = os.environ.get("SRN_KERNELS")
        if mode == "python":
            return self.interpreted
        if mode == "compiled" or self._compiled is not None:
            return self.compiled
        self._work_interpreted += work
        if self._work_interpreted < _WORK_BEFORE_LOADING:
            return self.interpreted
        allowed = _WORK_BEFORE_LOADING if "numba" in sys.modules else _WORK_BEFORE_IMPORTING
        if not self._is_cached:
            allowed = _WORK_BEFORE_COMPILING * len(self._family)
        return self.compiled if self._work_interpreted > allowed else self.interpreted

    def interpreted(self, *arguments: Any) -> Any:
        # Compiled code wraps integers and makes NaNs without a warning.
        with np.errstate(all="ignore"):
            return self.function(*arguments)

    @property
    def compiled(self) -> Callable[..., Any]:
        with _compiler_lock:
            if self._compiled is None:
                self._compiled = self._compile()
        return self._compiled

    def _callees(self) -> dict[str, Kernel]:
        scope = self.function.__globals__
        return {name: scope[name] for name in self.function.__code__.co_names if isinstance(scope.get(name), Kernel)}

    @functools.cached_property
    def _family(self) -> set[Kernel]:
        """This kernel and all that it calls."""
        return {self}.union(*(callee._family for callee in self._callees().values()))

    @functools.cached_property
    def _cache_name(self) -> str:
        # Numba's cache watches only the kernel's own file. This name makes it notice changes in those it calls.
        files = frozenset(each.function.__code__.co_filename for each in self._family)
        return f"{self.function.__name__}_{_digest(files)}"

    @functools.cached_property
    def _is_cached(self) -> bool:
        beside = os.path.join(os.path.dirname(self.function.__code__.co_filename), "__pycache__")
        if os.environ.get("NUMBA_CACHE_DIR") or not os.access(beside, os.W_OK):
            return True  # The cache is elsewhere; assume that it is filled.
        return any(self._cache_name in name for name in os.listdir(beside))

    def _compile(self) -> Callable[..., Any]:
        import numba

        original = self.function
        scope = original.__globals__ | {name: callee.compiled for name, callee in self._callees().items()}
        function = types.FunctionType(original.__code__, scope, original.__name__)
        function.__qualname__ = self._cache_name
        options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
        if self._inline:
            return numba.njit(**options | {"forceinline": True, "no_cpython_wrapper": True})(function)
        try:
            return _loading_quickly(numba.njit(cache=True, **options)(function))
        except RuntimeError:  # Neither the package nor the user's cache folder is writable.
            return numba.njit(**options)(function)


def _loading_quickly(dispatcher: Any) -> Any:
    """Numba readies its whole compiler before it looks in its cache, which doubles the time to start.

    A cached kernel needs only the runtime. If a Numba release lacks these private parts, its own way is kept.
    """
    from numba.core.runtime import rtsys

    cache = getattr(dispatcher, "_cache", None)
    if cache is not None and hasattr(cache, "_load_overload"):
        load_fully = cache.load_overload

        def load(signature: Any, context: Any) -> Any:
            try:
                rtsys.initialize(context)
                return cache._load_overload(signature, context)
            except Exception:
                return load_fully(signature, context)

        cache.load_overload = load
    return dispatcher


class _Prefetch(Kernel):
    def _compile(self) -> Callable[..., Any]:
        from llvmlite import ir
        from numba.core import cgutils
        from numba.extending import intrinsic

        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
            address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
            word = ir.IntType(32)
            kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
            function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
            builder.call(function, [address, word(0), word(3), word(1)])
            return context.get_dummy_value()

        def declare(context: Any, array: Any, index: Any) -> Any:
            from numba import void

            return void(array, index), emit

        return intrinsic(declare)


@functools.cache
def _digest(files: frozenset[str]) -> str:
    digest = hashlib.sha256()
    for name in sorted(files):
        if os.path.exists(name):
            with open(name, "rb") as file:
                digest.update(file.read())
    return digest.hexdigest()[:8]


def kernel(function: Callable[..., Any]) -> Kernel:
    """Mark a function that Python calls through `sized`, and that other kernels may call directly."""
    return Kernel(function, inline=False)


def inlined(function: Callable[..., Any]) -> Kernel:
    """Mark a small function that is compiled into the kernels that call it."""
    return Kernel(function, inline=True)


#: `prefetch(array, index)` asks the processor to fetch an element that will be read soon.
prefetch = _Prefetch(lambda array, index: None, inline=True)
#: Marks an index as non-negative, which spares compiled code the test for indexing from the end.
unsigned = np.uint64
