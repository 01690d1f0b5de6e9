"""The processes of an MPI job. Only the command line joins one; a Python caller's ranks stay its own."""

import hashlib
import os
import platform
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from itertools import zip_longest
from typing import Any, NoReturn, TypeVar

from dpdtool.core.errors import InputError
from dpdtool.core.host.launchers import Launch, launched, prefix_to_run_alone

_PATIENCE = 3.0  # seconds for the other ranks to run into the same error

Found = TypeVar("Found")

world: Any = None  # the communicator, in a job of several ranks
_failures: Any = None


def join() -> None:
    global world, _failures
    launch = launched()
    if launch == Launch() or world is not None:
        return

    def refusal(cause: str) -> InputError:
        count = launch.size if launch.is_size_known else f"{launch.size} or more"
        return InputError(
            f"dpdtool was started on {count} ranks, which would all write the same file: {cause} If this "
            f"process is the only one, or has work of its own, put `{prefix_to_run_alone()}` before dpdtool."
        )

    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError):
        raise refusal("mpi4py or its MPI library is missing. Install the extra [mpi].") from None
    size = MPI.COMM_WORLD.size
    if size < launch.size or (launch.is_size_known and size > launch.size):
        raise refusal("mpi4py uses another MPI than the launcher's. Use that MPI's own mpiexec.")
    if size > 1:
        world, _failures = MPI.COMM_WORLD, MPI.COMM_WORLD.Dup()


def _refuse_difference(difference: str) -> NoReturn:
    raise InputError(
        f"{difference}. The ranks of an MPI job share one piece of work, and only the first writes, so give "
        "them all the same. For independent runs, start a job for each, or put "
        f"`{prefix_to_run_alone()}` before dpdtool and give each its own output."
    )


def _first_to_differ(values: Sequence[object]) -> tuple[int, int] | None:
    """Two ranks whose values differ. None is no value."""
    held = [rank for rank, value in enumerate(values) if value is not None]
    return next(((held[0], rank) for rank in held if values[rank] != values[held[0]]), None)


def check_same_arguments(words: Sequence[str]) -> None:
    everyones = world.allgather(list(words)) if world else []
    if pair := _first_to_differ(everyones):
        both = next(two for two in zip_longest(*(everyones[rank] for rank in pair)) if two[0] != two[1])
        first, other = ("nothing" if word is None else f"'{word}'" for word in both)
        _refuse_difference(
            f"the ranks' arguments differ: rank 0 has {first} where rank {pair[1]} has {other}"
        )


def check_same(name: str, content: str) -> None:
    """Every rank calls this with what it has made of its own files."""
    digests = world.allgather(hashlib.sha256(content.encode()).digest()) if world else []
    if pair := _first_to_differ(digests):
        _refuse_difference(f"{name} differs between ranks {pair[0]} and {pair[1]}")


def _digest(path: str | os.PathLike[str]) -> bytes | None:
    with suppress(OSError), open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").digest()
    return None


def check_same_files(paths: Iterable[str | os.PathLike[str]]) -> None:
    """Every rank gives the same names. One that lacks a file may not need it, and is passed over."""
    for path in paths if world else ():
        found = os.stat(path) if os.path.isfile(path) else None
        # A file that all ranks share isn't read: it may be huge, or a run may still be writing it.
        own = found and (found.st_ino, (platform.node(), found.st_dev), (found.st_size, found.st_mtime_ns))
        stamps = [stamp for stamp in world.allgather(own) if stamp]
        if any(len({(stamp[0], stamp[part]) for stamp in stamps}) <= 1 for part in (1, 2)):
            continue
        if pair := _first_to_differ(world.allgather(_digest(path) if found else None)):
            _refuse_difference(f"{path}: its contents differ between ranks {pair[0]} and {pair[1]}")


def is_first() -> bool:
    """Whether this process is the one that writes."""
    return world is None or world.rank == 0


def from_first(
    find: Callable[[], Found], for_others: Callable[[Found], Found] = lambda whole: whole
) -> Found:
    """Only the first rank calls `find`. The others get their part of what it found, or its error."""
    if world is None:
        return find()
    from mpi4py.util.pkl5 import Intracomm  # which has no limit of 2 GB

    found: Any = None
    passed: Any = None
    if is_first():
        try:
            found = find()
            passed = for_others(found)
        except InputError as error:
            passed = error
    # A broadcast would spin for as long as the first rank works.
    arrival = world.Ibarrier()
    while not arrival.Test():
        time.sleep(1e-3)
    passed = Intracomm(world).bcast(passed)
    if isinstance(passed, InputError):
        raise passed
    return found if is_first() else passed


def all_failed() -> bool:
    """Called by a rank that has failed: whether all the others do too. Higher ranks wait longer."""
    request, deadline = _failures.Ibarrier(), time.monotonic() + _PATIENCE + 0.5 * min(world.rank, 20)
    while not (done := request.Test()) and time.monotonic() < deadline:
        time.sleep(0.01)
    return done
