"""Outputs appear whole or not at all, and never in place of an input."""

import errno
import os
import re
import secrets
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from dpdtool.core.errors import InputError, RunError
from dpdtool.core.host import ranks
from dpdtool.formats.text import FilePath

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def destination(path: FilePath) -> Path:
    """Where the bytes go: a link to a scratch disk stays a link."""
    return Path(os.path.realpath(path))


def is_among(path: FilePath, others: Iterable[FilePath | None]) -> bool:
    """Whether it is an existing file that one of the others names too, by any path or link."""
    return os.path.exists(path) and any(
        name is not None and os.path.exists(name) and os.path.samefile(path, name) for name in others
    )


def check_output(path: FilePath, inputs: Iterable[FilePath | None] = ()) -> None:
    """Refuse, before any work is done, an output that could not be written or would replace an input."""
    target = destination(path)
    if os.path.isdir(target) or os.fspath(path).endswith(os.sep):
        raise InputError(f"{path}: the output is a folder. Give a file's name.")
    if os.path.exists(target):
        if not target.is_file():
            raise InputError(f"{path}: the output is a device or a pipe. Give an ordinary file's name.")
        if is_among(target, inputs):
            raise InputError(
                f"{path}: the output is also an input, which would be lost. Choose another name."
            )
    if not os.path.isdir(target.parent):
        raise InputError(f"{path}: the folder {Path(path).parent} does not exist. Create it first.")
    try:
        tempfile.TemporaryFile(dir=target.parent).close()
    except OSError as error:
        raise InputError(
            f"{path}: nothing can be written in its folder ({error.strerror}). Choose another folder."
        ) from None


@contextmanager
def explaining_full_disk(path: FilePath, remedy: str = "Free some space and run it again.") -> Iterator[None]:
    try:
        yield
    except (OSError, RuntimeError) as error:
        # HDF5 has the system's error number only in its text.
        quoted = re.search(r"errno = (\d+)", str(error))
        number = int(quoted[1]) if quoted else getattr(error, "errno", None)
        if number not in _NO_ROOM:
            raise
        raise RunError(f"{path}: there is no room to write it ({os.strerror(number)}). {remedy}") from None


def check_room(path: Path, more_bytes: int, final_size: int = 0) -> None:
    """Raise the error that writing so much more to a file would, be it from the disk, a quota or a limit."""
    size = path.stat().st_size if path.exists() else 0
    with tempfile.TemporaryFile(dir=path.parent) as probe:
        if hasattr(os, "posix_fallocate"):
            try:
                os.posix_fallocate(probe.fileno(), 0, more_bytes)
            except OSError as error:
                if error.errno in _NO_ROOM:
                    raise
        probe.truncate(min(max(size, final_size) + more_bytes, 2**63 - 1))


def put_in_place(temporary: Path, target: Path) -> None:
    """Rename a file once its content is on the disk, so that a power cut leaves the old one or the new."""
    with open(temporary, "rb") as file:
        os.fsync(file.fileno())
    if target.exists():
        shutil.copymode(target, temporary)
    os.replace(temporary, target)


@contextmanager
def atomic_output(path: FilePath) -> Iterator[Path]:
    """A hidden file to write, which takes the place of `path` if the block succeeds (on the first rank)."""
    check_output(path)
    target = destination(path)
    temporary = target.with_name(f".{target.stem[:40]}.{secrets.token_hex(4)}.tmp{Path(path).suffix}")
    try:
        with explaining_full_disk(path):
            yield temporary
            if ranks.is_first():
                put_in_place(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)


def write_text(path: FilePath, text: str) -> None:
    with atomic_output(path) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="backslashreplace")


def write_folder(folder: FilePath, texts: Mapping[str, str], inputs: Sequence[FilePath | None]) -> None:
    """No file is replaced until all have been written. Other files in the folder stay."""
    try:
        os.makedirs(folder, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{folder}: the folder can't be made ({error.strerror}). Choose another name."
        ) from None
    for name in texts:
        check_output(Path(folder, name), inputs)
    with ExitStack() as stack:
        for name in reversed(list(texts)):  # the stack unwinds in reverse, so the last one appears last
            stack.enter_context(atomic_output(Path(folder, name))).write_text(texts[name], encoding="utf-8")
