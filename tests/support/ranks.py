"""Runs in memory on many ranks. One job takes them all, since starting a dozen processes is slow."""

import os
import pickle
import subprocess
import sys
from pathlib import Path

from support.runs import MemorySink, prepared

from dpdtool.core.frames import join

MPIEXEC = Path(sys.executable).with_name("mpiexec")


def outcome(content, world=None):
    """The frames, the observables, the ranks along each axis, and the particles that each rank ends with."""
    simulation, sink = prepared(content, world=world, ease_overlaps=False), MemorySink()
    simulation.write_start(sink)
    simulation.run(sink)
    space = simulation.system.space
    observed = {name: [value for row in sink.rows for value in row[name]] for name in sink.rows[0]}
    shares = (space.partition.grid.tolist(), world.allgather(space.owned)) if world else (None, None)
    return join(sink.frames), observed, *shares


def outcomes_on_ranks(ranks, contents, folder):
    path = folder / "runs.pickle"
    path.write_bytes(pickle.dumps(contents))
    search_path = os.pathsep.join([str(Path(__file__).parents[1]), os.environ.get("PYTHONPATH", "")])
    command = [MPIEXEC, "-n", str(ranks), sys.executable, "-m", "mpi4py", "-m", "support.ranks", path]
    subprocess.run(command, check=True, timeout=600, env=os.environ | {"PYTHONPATH": search_path})
    return pickle.loads(path.read_bytes())


if __name__ == "__main__":
    from mpi4py import MPI

    path, world = Path(sys.argv[1]), MPI.COMM_WORLD
    found = {name: outcome(content, world) for name, content in pickle.loads(path.read_bytes()).items()}
    if world.rank == 0:
        path.write_bytes(pickle.dumps(found))
