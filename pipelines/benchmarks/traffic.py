"""What one rank sends in a step of the Groot-Warren fluid. Run it under mpiexec, in out/.

A number after its name sets the steps between two sweeps.
"""

import sys

from mpi4py import MPI

from dpdtool.api.runs.run_file import read_run
from dpdtool.engine.start.configuration import make_start
from dpdtool.engine.system import System

STEPS = 100

run, _ = read_run("gw.yaml", overrides=["start.random.W=100000"])
system = System(
    run.model,
    *make_start(run, None, keep_velocities=False),
    0.04,
    1,
    1,
    MPI.COMM_WORLD,
    friction_every=int(sys.argv[1]) if sys.argv[1:] else None,
)
system.advance(STEPS, STEPS)
post = system.space.post
post.messages = post.bytes_sent = 0
system.advance(STEPS, STEPS)
if MPI.COMM_WORLD.rank == 0:
    grid = system.space.partition.grid
    edges = system.box.diagonal() / grid
    faces = 2 * (edges.prod() / edges)[grid > 1].sum()
    sent = post.bytes_sent / STEPS
    print(
        f"{' × '.join(map(str, grid))} blocks: {post.messages / STEPS:.0f} messages, {sent / 1e3:.0f} kB "
        f"({sent / faces:.0f} B for each r_c² of the faces that are cut)"
    )
