"""Compiled kernels on disk. The cache can't go stale, and nothing that happens to it is an error.

Numba watches only a function's own file, and trusts what it finds. Here a kernel's file is named by a hash
of its module and of all that this imports from the package, and holds a checksum.
"""

import hashlib
import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

_PACKAGE = Path(__file__).parents[2]
# Reading the imports with `ast` would cost each command 0.1 s.
_IMPORT = re.compile(r"^(?:from (dpdtool[\w.]*) import (\([^)]*\)|.*)|import (dpdtool[\w.]*))", re.MULTILINE)
_CHECKSUM_BYTES = 32


@cache
def _source(path: Path) -> str:
    return path.read_text(encoding="utf-8")


def _imported_files(path: Path) -> Iterator[Path]:
    for origin, names, whole in _IMPORT.findall(_source(path)):
        module = _PACKAGE.joinpath(*(origin or whole).split(".")[1:])
        members = [module / name for name in re.findall(r"\w+", names)] if module.is_dir() else []
        for stem in (module, *members):
            yield from filter(Path.is_file, (stem.with_suffix(".py"), stem / "__init__.py"))


@cache
def _direct_imports(path: Path) -> frozenset[Path]:
    return frozenset(_imported_files(path))


@cache
def source_hash(path: Path) -> str:
    # `jit.py` imports the compiler's settings under a condition, where no import is looked for.
    pending = [path, Path(__file__).with_name("numba_internals.py")]
    reached = set(pending)
    while pending:
        new = _direct_imports(pending.pop()) - reached
        reached |= new
        pending += new
    return hashlib.sha256("".join(sorted(map(_source, reached))).encode()).hexdigest()


def _folder() -> Path:
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(os.environ.get("NUMBA_CACHE_DIR") or home) / "dpdtool"


def kernel_path(function: Callable[..., Any], compiled_for: Any) -> Path:
    code = function.__code__
    key = (
        source_hash(Path(code.co_filename)),
        (function.__module__, function.__qualname__, code.co_firstlineno),
        (compiled_for, sys.version),
    )
    return _folder() / f"{code.co_name}-{hashlib.sha256(repr(key).encode()).hexdigest()[:24]}.kernel"


def read_kernel(path: Path) -> bytes | None:
    try:
        content = path.read_bytes()
    except OSError:
        return None
    checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
    return payload if hashlib.sha256(payload).digest() == checksum else None


def write_kernel(path: Path, payload: bytes) -> None:
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        temporary = path.with_suffix(f".{os.getpid()}.tmp")
        try:
            temporary.write_bytes(hashlib.sha256(payload).digest() + payload)
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)
