"""What the environment says of the MPI job that this process belongs to."""

import os
from typing import NamedTuple

# How a launcher tells a process its rank and the job's size: those of MPICH and Intel MPI, of Open MPI, of
# MPICH with -pmi-port, where only MPI itself knows the size, and Slurm's srun.
_VARIABLES = (
    ("PMI_RANK", "PMI_SIZE"),
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("PMI_ID", "PMI_PORT"),
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
)
_SET_BY_MPIEXEC = ("MPI_LOCALNRANKS", "OMPI_COMM_WORLD_SIZE")  # srun may set PMI's variables too


class Launch(NamedTuple):
    rank: int = 0
    size: int = 1
    is_size_known: bool = True  # or else `size` is the least that it can be


def _number(name: str) -> int | None:
    text = os.environ.get(name, "")
    return int(text) if text.isdecimal() else None


def _is_in_slurm_shell() -> bool:
    """In the shell of `srun -n 4 --pty bash` the variables speak of four tasks, but a command runs once.

    The tasks of an srun that is typed there inherit SLURM_PTY_PORT, but they have no terminal.
    """
    if "SLURM_PTY_PORT" not in os.environ or any(name in os.environ for name in _SET_BY_MPIEXEC):
        return False
    task = _number("SLURM_TASK_PID")
    if _number("SLURM_PROCID") or task == os.getpid():
        return False
    try:
        return os.readlink(f"/proc/{task}/fd/0").startswith("/dev/pts/")
    except OSError:
        return True


def launched() -> Launch:
    if _is_in_slurm_shell():
        return Launch()
    for rank_name, size_name in _VARIABLES:
        rank = _number(rank_name)
        if rank is not None and size_name == "PMI_PORT" and size_name in os.environ:
            return Launch(rank, max(rank + 1, _number("MPI_LOCALNRANKS") or 1), is_size_known=False)
        if rank is not None and (size := _number(size_name)):
            return Launch(rank, size)
    return Launch()


def prefix_to_run_alone() -> str:
    """The words before a command that hide the launcher from it."""
    return " ".join(["env", *(f"-u {name}" for name, _ in _VARIABLES if name in os.environ)])
