"""The failures that a user can act on. Anything else is a bug."""

import signal
from collections.abc import Iterable
from difflib import get_close_matches


class DpdtoolError(Exception):
    """Base of the errors that are reported as one message."""

    exit_status = 1


class InputError(DpdtoolError):
    """A file or an option can't be used. The message gives the place, the cause and the remedy."""

    exit_status = 2


class RunError(DpdtoolError):
    """A computation that started from acceptable input failed."""


class Interrupted(DpdtoolError):
    """A signal stopped the work."""

    def __init__(self, message: str, signal_number: int) -> None:
        super().__init__(message)
        self.exit_status = 128 + signal_number

    @classmethod
    def by(cls, stop: KeyboardInterrupt, message: str) -> "Interrupted":
        """The command line puts the signal's number into what it raises."""
        return cls(message, stop.args[0] if stop.args else signal.SIGINT)


def suggest(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or all of them."""
    by_lower_case = {name.lower(): name for name in known}
    close = get_close_matches(word.lower(), by_lower_case, n=1, cutoff=0.7)
    if close:
        return f"Did you mean '{by_lower_case[close[0]]}'?"
    return f"Use one of: {', '.join(by_lower_case.values())}." if by_lower_case else "None is defined."
