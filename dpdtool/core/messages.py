"""Warnings, notes on the defaults chosen, and progress, passed to whoever is listening."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

log = logging.getLogger("dpdtool")


@dataclass
class Messages:
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    private: bool = False


_listeners: ContextVar[tuple[Messages, ...]] = ContextVar("listeners", default=())


@contextmanager
def collect(private: bool = False) -> Iterator[Messages]:
    """Gather the messages of a block. Private ones reach neither the log nor an outer block."""
    messages = Messages(private=private)
    token = _listeners.set((messages,) if private else (*_listeners.get(), messages))
    try:
        yield messages
    finally:
        _listeners.reset(token)


def _is_private() -> bool:
    return any(listener.private for listener in _listeners.get())


def _send(level: int, text: str, inboxes: list[list[str]]) -> None:
    if inboxes and all(text in inbox for inbox in inboxes):
        return
    for inbox in inboxes:
        if text not in inbox:
            inbox.append(text)
    if not _is_private():
        log.log(level, text)


def warn(text: str) -> None:
    """Say that a result needs care."""
    _send(logging.WARNING, text, [listener.warnings for listener in _listeners.get()])


def note(text: str) -> None:
    """Say what was chosen on the user's behalf."""
    _send(logging.INFO, text, [listener.notes for listener in _listeners.get()])


def _is_watched() -> bool:
    """On a terminal if notes are shown, and in a notebook unless they have been turned off."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if hasattr(shell, "kernel"):
        return log.level <= logging.INFO
    return sys.stderr.isatty() and log.isEnabledFor(logging.INFO)


@contextmanager
def progress(
    label: str, total: int, unit: str = "frames", done: int = 0
) -> Iterator[Callable[[int], object]]:
    """A function that advances a progress bar, which is drawn only where someone can see it."""
    if _is_private() or not _is_watched():
        yield lambda count: None
        return
    from tqdm import tqdm

    with tqdm(desc=label, total=total, initial=done, unit=f" {unit}", leave=False, delay=0.5) as bar:
        yield bar.update
