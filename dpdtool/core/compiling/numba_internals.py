"""The only use of Numba's private interface. It makes a start faster, and changes no equation.

`jit.py` takes this module only under a release of Numba that it was tested with, and otherwise does the same
jobs through the public interface. To admit a release, add it to `TESTED_RELEASES` there and run the tests.
"""

import inspect
import pickle
from collections.abc import Callable
from functools import cached_property, update_wrapper
from typing import Any

import numba
from numba import types
from numba.core import compiler, serialize
from numba.core.caching import NullCache
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate
from numba.extending import infer_getattr, lower_getattr_generic, typeof_impl

from dpdtool.core.compiling.kernel_cache import kernel_path, read_kernel, write_kernel

# Kernels allocate nothing. Without reference counts, threads don't fight over them.
_OPTIONS = {"nopython": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


class _Cache(NullCache):
    """A file for each signature. Loading imports none of Numba's compiler, which takes 0.3 s."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def _path(self, signature: Any, codegen: Any) -> Any:
        return kernel_path(self._function, (str(signature), codegen.magic_tuple(), numba.__version__))

    def load_overload(self, signature: Any, context: Any) -> Any:
        payload = read_kernel(self._path(signature, context.codegen()))
        return compiler.CompileResult._rebuild(context, *pickle.loads(payload)) if payload else None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if not compiled.library.has_dynamic_globals:
            write_kernel(self._path(signature, compiled.codegen), serialize.dumps(compiled._reduce()))


def kernel(function: Callable[..., Any], from_python: bool = True) -> Any:
    compiled: Any = numba.jit(nogil=True, no_cpython_wrapper=not from_python, **_OPTIONS)(function)
    compiled._cache = _Cache(function)
    return compiled


def address(compiled: Any, pointer: Any, numbers: Any) -> int:
    """Numba's own calling convention is the one that `jit.address` promises."""
    signature = pointer, types.NamedUniTuple(types.int64, len(numbers._fields), numbers)
    compiled.compile(signature)
    result = compiled.overloads[signature]
    return result.library.get_pointer_to_function(result.fndesc.llvm_func_name)


def give_attributes(kind: type, load: Callable[..., Any]) -> Callable[[str], None]:
    @infer_getattr
    class Attributes(AttributeTemplate):
        key = kind

        def generic_resolve(self, owner: Any, name: str) -> Any:
            return owner.members.get(name)

    lower_getattr_generic(kind)(load)
    return lambda name: None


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
    """Numba's own inlining makes machine code of each function first, which doubles the time to compile."""
    return _Inline(function)
