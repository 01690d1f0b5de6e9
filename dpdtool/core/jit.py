"""Compilation of kernels, with a cache that can't go stale.

Numba watches only a function's own file. Here the cache folder is named by a hash of the kernel's
module and of all that it imports from this package.
"""

import atexit
import hashlib
import os
import re
import shutil
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.core.caching import FunctionCache

from dpdtool.core.messages import log

_PACKAGE = Path(__file__).parent.parent
_IMPORT = re.compile(r"^from dpdtool\.([\w.]+) import", re.MULTILINE)


@cache
def _cache_root() -> Path:
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    root = Path(os.environ.get("NUMBA_CACHE_DIR") or home) / "dpdtool"
    try:
        root.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=root).close()
    except OSError:
        root = Path(tempfile.mkdtemp(prefix="dpdtool-"))
        atexit.register(shutil.rmtree, root, ignore_errors=True)
    return root


@cache
def source_hash(path: Path) -> str:
    source = path.read_text(encoding="utf-8")
    imported = [_PACKAGE / f"{name.replace('.', '/')}.py" for name in _IMPORT.findall(source)]
    hashes = "".join(source_hash(module) for module in imported if module.is_file())
    return hashlib.sha256((source + hashes).encode()).hexdigest()[:16]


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


class _QuickCache(FunctionCache):
    """Skips importing all that Numba can compile, which loading needs none of: 0.3 s of each command."""

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, target_context)


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    # Kernels allocate nothing. Without reference counts, threads don't fight over them.
    compiled = numba.njit(nogil=True, error_model="numpy", _nrt=False, no_cfunc_wrapper=True, **options)(
        function
    )
    users_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(_cache_root() / source_hash(Path(function.__code__.co_filename)))
    try:
        compiled._cache = _QuickCache(function)
    finally:
        numba.config.CACHE_DIR = users_folder
    return compiled


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that fills arrays owned by its caller."""
    return _compile(function)


def inline(function: Callable[..., Any]) -> Any:
    """Compile a small function into the loops that call it."""
    return _compile(function, forceinline=True)
