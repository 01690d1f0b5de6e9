"""Compilation of kernels, and of the small functions that go into them."""

import inspect
from collections.abc import Callable
from functools import cached_property, update_wrapper
from typing import Any

import numba
from numba import types
from numba.core import compiler, event
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate
from numba.extending import typeof_impl

from dpdtool.core.kernel_cache import KernelCache
from dpdtool.core.messages import log

# Kernels allocate nothing. Without reference counts, threads don't fight over them.
_OPTIONS = {"nopython": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


class _Announcer(event.Listener):
    """Explains the pause of a first run."""

    announced = False

    def on_start(self, started: Any) -> None:
        if not self.announced and started.data["dispatcher"].py_func.__module__.startswith("dpdtool."):
            self.announced = True
            log.info("Compiling kernels for this processor; later runs reuse them.")

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Announcer())


def kernel(function: Callable[..., Any], from_python: bool = True) -> Any:
    """Compile a function that fills arrays owned by its caller."""
    compiled: Any = numba.jit(nogil=True, no_cpython_wrapper=not from_python, **_OPTIONS)(function)
    compiled._cache = KernelCache(function)
    return compiled


class _Fragment(JITCodeLibrary):
    """Code that is only ever linked into a kernel, where it is optimised once for all."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Inline:
    def __init__(self, function: Callable[..., Any]) -> None:
        update_wrapper(self, function)
        self._function = function
        self._signatures: dict[tuple[Any, ...], Any] = {}

    @cached_property
    def _kernel(self) -> Any:
        return kernel(self._function)

    def __call__(self, *arguments: Any) -> Any:
        return self._kernel(*arguments)

    def _signature(self, positional: tuple[Any, ...], named: dict[str, Any]) -> Any:
        parameters = inspect.signature(self._function)
        arguments = tuple(map(types.unliteral, parameters.bind(*positional, **named).args))
        if arguments not in self._signatures:
            flags, context = compiler.Flags(), cpu_target.target_context
            cpu_target.options.parse_as_flags(
                flags, {**_OPTIONS, "no_cpython_wrapper": True, "forceinline": True}
            )
            flags.no_compile = True
            library = _Fragment(context.codegen(), self._function.__name__)
            result = compiler.compile_extra(
                cpu_target.typing_context, context, self._function, arguments, None, flags, {}, library
            )
            context.insert_user_function(self, result.fndesc, [library])
            self._signatures[arguments] = result.signature.replace(pysig=parameters)
        return self._signatures[arguments]

    @cached_property
    def numba_type(self) -> Any:
        members = {"key": self, "generic": lambda _, positional, named: self._signature(positional, named)}
        return types.Function(type(self._function.__name__, (AbstractTemplate,), members))


typeof_impl.register(_Inline)(lambda function, _: function.numba_type)


def inline(function: Callable[..., Any]) -> Any:
    """Compile a small function into the loops that call it. Its parameters have no defaults.

    Numba's own inlining makes machine code of each such function first, which doubles the time to compile.
    """
    return _Inline(function)
