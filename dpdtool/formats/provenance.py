"""The record, in each output, of what made it."""

import os
import shlex
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from dpdtool import __version__
from dpdtool.formats.plain import plain

_command: ContextVar[Sequence[str]] = ContextVar("command", default=())


@contextmanager
def command_line(words: Sequence[str]) -> Iterator[None]:
    token = _command.set(tuple(words))
    try:
        yield
    finally:
        _command.reset(token)


def provenance(inputs: Iterable[str | os.PathLike[str] | None]) -> dict[str, Any]:
    """It has no date, so that one command gives one file. From Python, the command is the script's."""
    words = _command.get() or [os.path.basename(sys.executable), *sys.orig_argv[1:]]
    names = [name for name in inputs if name is not None]
    return plain({"version": __version__, "command": shlex.join(words), "inputs": names})
