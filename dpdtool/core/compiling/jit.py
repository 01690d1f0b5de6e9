"""Compilation of kernels, and of the small functions that go into them."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

import numba
from numba.core import event

from dpdtool.core.compiling import numba_public
from dpdtool.core.messages import log

TESTED_RELEASES = ((0, 68),)

_compiler: Any = numba_public
if numba.version_info.short in TESTED_RELEASES:
    with suppress(ImportError, AttributeError):
        from dpdtool.core.compiling import numba_internals

        _compiler = numba_internals


class _Announcer(event.Listener):
    """Explains the pause of a first run."""

    announced = False

    def on_start(self, started: Any) -> None:
        if self.announced or not started.data["dispatcher"].py_func.__module__.startswith("dpdtool."):
            return
        self.announced = True
        if _compiler is numba_public:
            major, minor = TESTED_RELEASES[-1]
            log.info(
                f"Compiling kernels. dpdtool can't keep them under Numba {numba.__version__}, so every "
                f"command does this. For quick starts, pip install 'numba=={major}.{minor}.*'."
            )
        else:
            log.info("Compiling kernels for this processor; later runs reuse them.")

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Announcer())


def kernel(function: Callable[..., Any], from_python: bool = True) -> Any:
    """Compile a function that fills arrays owned by its caller."""
    return _compiler.kernel(function, from_python)


def inline(function: Callable[..., Any]) -> Any:
    """Compile a small function into the loops that call it. Its parameters have no defaults."""
    return _compiler.inline(function)


@cache
def address(compiled: Any, pointer: Any, numbers: type) -> int:
    """The machine code of a kernel of a pointer of that Numba type, and of a named tuple of four integers.

    The code takes the address for its result, one more that it may write to, the pointer and the integers.
    """
    return _compiler.address(compiled, pointer, numbers)


def give_attributes(kind: type, load: Callable[..., Any]) -> Callable[[str], None]:
    """Let kernels read the `members` of a Numba type by `load(context, builder, type, value, name)`.

    What it returns must be called with each member's name, before a kernel reads that.
    """
    return _compiler.give_attributes(kind, load)
