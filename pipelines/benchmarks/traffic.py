"""What one rank sends in a step of the Groot-Warren fluid. Run it under mpiexec, in out/."""

from mpi4py import MPI

from dpdtool.api.run_file import read_run
from dpdtool.engine.domains import Domain
from dpdtool.engine.start import make_start

STEPS = 100

run, _ = read_run("gw.yaml", overrides=["start.random.W=100000"])
domain = Domain(run.model, *make_start(run, None, keep_velocities=False), 0.04, 1, 1, MPI.COMM_WORLD)
domain.advance(STEPS, STEPS)
domain.messages = domain.bytes_sent = 0
domain.advance(STEPS, STEPS)
if MPI.COMM_WORLD.rank == 0:
    messages = domain.messages / STEPS
    per_step, face = domain.bytes_sent / STEPS, domain.box[0, 0] * domain.box[1, 1]
    print(f"{messages:.0f} messages, {per_step / 1e3:.0f} kB ({per_step / face:.0f} B per r_c²)")
