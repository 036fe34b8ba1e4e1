"""All that `srn` asks of Numba.

Its private parts serve only speed. With a release that lacks them, kernels run slower or are compiled in each run.
"""

from __future__ import annotations

import functools
import pickle
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from srn.errors import warn
from srn.runtime import interrupts, kernel_cache
from srn.version import __version__

_OPTIONS = {"nogil": True, "error_model": "numpy"}
# No reference counting, and no wrappers that nothing calls.
_PRIVATE_OPTIONS = {"_nrt": False, "no_cfunc_wrapper": True}
_PRIVATE_INLINING_OPTIONS = {"forceinline": True, "no_cpython_wrapper": True}


@functools.cache
def is_available() -> bool:
    """Whether Numba loads and is switched on."""
    try:
        with interrupts.postponed():
            import numba
    except (ImportError, OSError) as problem:
        warn(f"Numba does not load, so large nets and simulations are very slow: {problem}")
        return False
    return not getattr(numba.config, "DISABLE_JIT", False)


def compile_inlined(function: Callable[..., Any]) -> Any:
    """A form of the function that only compiled code can call."""
    return _dispatcher(function, _PRIVATE_OPTIONS | _PRIVATE_INLINING_OPTIONS)


def compile_cached(function: Callable[..., Any]) -> Any:
    """A form that is loaded or compiled at its first call with each set of types. `__qualname__` names it on disk."""
    dispatcher = _dispatcher(function, _PRIVATE_OPTIONS)
    with suppress(AttributeError):
        dispatcher.compile = _interruptible(dispatcher.compile)
        dispatcher._cache.load_overload = functools.partial(_load, function.__qualname__)
        dispatcher._cache.save_overload = functools.partial(_save, function.__qualname__)
    return dispatcher


def _dispatcher(function: Callable[..., Any], private_options: dict[str, bool]) -> Any:
    import numba

    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        known = {}
    else:
        known = {name: value for name, value in private_options.items() if hasattr(CPUTargetOptions, name)}
    options: dict[str, Any] = _OPTIONS | known
    return numba.njit(**options)(function)


def _load(name: str, signature: Any, context: Any, *_: Any) -> Any:
    """The cached code, or None to have it compiled."""
    with suppress(Exception):
        from numba.core.compiler import CompileResult
        from numba.core.runtime import rtsys

        if content := kernel_cache.read(name, _variant(signature, context)):
            # Cached code needs only the runtime. To ready the whole compiler would double the time to start.
            rtsys.initialize(context)
            return CompileResult._rebuild(context, *pickle.loads(content))
    return None


def _save(name: str, signature: Any, compiled: Any, *_: Any) -> None:
    with suppress(Exception):
        from numba.core.serialize import dumps

        if not compiled.library.has_dynamic_globals:  # Those are addresses in this process.
            kernel_cache.write(name, _variant(signature, compiled.target_context), dumps(compiled._reduce()))


def _variant(signature: Any, context: Any) -> str:
    """All that machine code depends on, besides the kernel itself."""
    import numba

    versions = __version__, numba.__version__, np.__version__
    options = _OPTIONS, _PRIVATE_OPTIONS, _PRIVATE_INLINING_OPTIONS, getattr(numba.config, "BOUNDSCHECK", None)
    processor = context.codegen().magic_tuple()
    return repr((versions, options, processor, [_layout(argument) for argument in signature]))


def _layout(numba_type: Any) -> Any:
    """A type's name, with the order of the fields of any named tuples in it."""
    members = [_layout(member) for member in getattr(numba_type, "types", ())]
    return str(numba_type), getattr(numba_type, "fields", ()), members


def _interruptible(compile_now: Callable[..., Any]) -> Callable[..., Any]:
    """Let Ctrl-C act only between the compiler's passes. In a callback from LLVM it would be printed and lost."""
    try:
        from numba.core import event
    except ImportError:
        return compile_now

    class BeforeEachPass(event.Listener):
        def on_start(self, _: Any) -> None:
            interrupts.stop_if_asked()

        def on_end(self, _: Any) -> None:
            pass

    def compile_between_interrupts(*arguments: Any) -> Any:
        with interrupts.postponed(), event.install_listener("numba:run_pass", BeforeEachPass()):
            return compile_now(*arguments)

    return compile_between_interrupts


def prefetch_instruction() -> Any:
    """LLVM's prefetch, as a function of an array and an index."""
    from llvmlite import ir
    from numba import void
    from numba.core import cgutils
    from numba.extending import intrinsic

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        word = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for_reading, into_every_cache, as_data = word(0), word(3), word(1)
        builder.call(function, [address, for_reading, into_every_cache, as_data])
        return context.get_dummy_value()

    def declare(context: Any, array: Any, index: Any) -> Any:
        return void(array, index), emit

    return intrinsic(declare)
