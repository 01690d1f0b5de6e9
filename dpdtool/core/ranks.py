"""The processes of an MPI job. Only the command line joins one; a Python caller's ranks stay its own."""

import os
import time
from collections.abc import Callable
from typing import Any, TypeVar

from dpdtool.core.errors import InputError

# How MPICH and Intel MPI, Open MPI, and Slurm's srun tell a process its rank and the job's size.
_LAUNCHERS = (
    ("PMI_RANK", "PMI_SIZE"),
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
)
_PATIENCE = 3.0  # seconds for the other ranks to run into the same error

Found = TypeVar("Found")

world: Any = None  # the communicator, in a job of several ranks
_failures: Any = None


def launched() -> tuple[int, int]:
    """This process's rank and the number of ranks, as its launcher says."""
    for names in _LAUNCHERS:
        rank, size = (os.environ.get(name, "") for name in names)
        if rank.isdecimal() and size.isdecimal():
            return int(rank), int(size)
    return 0, 1


def join() -> None:
    global world, _failures
    size = launched()[1]
    if size == 1 or world is not None:
        return
    copies = f"dpdtool was started on {size} ranks, which would all write the same file"
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError):
        raise InputError(
            f"{copies}: mpi4py or its MPI library is missing. Install the extra [mpi], or start one process."
        ) from None
    if MPI.COMM_WORLD.size != size:
        raise InputError(
            f"{copies}: mpi4py uses another MPI than the launcher's. Use that MPI's own mpiexec."
        )
    world, _failures = MPI.COMM_WORLD, MPI.COMM_WORLD.Dup()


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
