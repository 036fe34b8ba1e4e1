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
from collections.abc import Callable, Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
import numpy.typing as npt

from srn.errors import UsageError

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
        if mode and mode not in ("python", "compiled"):
            raise UsageError(f"SRN_KERNELS must be 'python' or 'compiled', not '{mode}'")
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
        """The compiled form, or the Python form where there is no compiler."""
        with _compiler_lock:
            if self._compiled is None:
                from srn.runtime import compiler

                self._compiled = self._compile() if compiler.is_available() else self.interpreted
        return self._compiled

    def _compile(self) -> Callable[..., Any]:
        from srn.runtime import compiler

        original = self.function
        scope = original.__globals__ | {name: callee.compiled for name, callee in self._callees().items()}
        function = FunctionType(original.__code__, scope, original.__name__)
        function.__qualname__ = self._unique_name
        return compiler.compile_inlined(function) if self._inline else compiler.compile_cached(function)

    def _globals(self) -> dict[str, Any]:
        scope = self.function.__globals__
        return {name: scope[name] for name in self.function.__code__.co_names if name in scope}

    def _callees(self) -> dict[str, Kernel]:
        return {name: value for name, value in self._globals().items() if isinstance(value, Kernel)}

    @functools.cached_property
    def _family(self) -> set[Kernel]:
        """This kernel and all that it calls."""
        return {self}.union(*(callee._family for callee in self._callees().values()))

    @functools.cached_property
    def _unique_name(self) -> str:
        """A name that changes with all that is compiled in: the code, its constants and the kernels that it calls.

        They are read from memory, since the files may have been upgraded after this process imported them.
        """
        code = self.function.__code__
        parts = [sys.implementation.cache_tag, self._inline, code, *self._globals().values()]
        text = "\n".join(_described(tuple(parts), code.co_names))
        return f"{self.function.__name__}_{hashlib.sha256(text.encode()).hexdigest()[:16]}"

    @functools.cached_property
    def _is_cached(self) -> bool:
        from srn.runtime import kernel_cache

        return kernel_cache.holds(self._unique_name)


def _described(value: Any, attributes: tuple[str, ...]) -> Iterator[str]:
    """Text that is the same in every process for the same value. Of a module, only the `attributes` count."""
    parts: tuple[Any, ...] = ()
    if isinstance(value, Kernel):
        yield value._unique_name
    elif isinstance(value, CodeType):
        yield repr((value.co_code, value.co_argcount, value.co_names))
        parts = value.co_consts
    elif isinstance(value, ModuleType):
        yield value.__name__
        members = (vars(value).get(name) for name in attributes)
        parts = tuple(member for member in members if not isinstance(member, ModuleType | None))
    elif isinstance(value, tuple):
        yield f"tuple of {len(value)}"
        parts = value
    elif isinstance(value, np.ndarray):
        yield repr((value.dtype, value.tolist()))
    elif callable(value):
        yield repr((getattr(value, "__name__", None), getattr(value, "_fields", None)))
    else:
        yield repr(value)
    for part in parts:
        yield from _described(part, attributes)


class _Prefetch(Kernel):
    def _compile(self) -> Callable[..., Any]:
        from srn.runtime import compiler

        return compiler.prefetch_instruction()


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
