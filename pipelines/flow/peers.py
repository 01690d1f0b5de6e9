"""The tension of oil and water, and the size of a melt's chains, here and in LAMMPS."""

from pathlib import Path

import numpy as np
from shared import TIMESTEP, from_blocks, from_lammps, simulated
from support.runs import soft_model, soft_pair, soft_run

import dpdtool

STEPS = 50_000


def write_data(name, path):
    with dpdtool.open_trajectory(path) as run:
        frame, topology = run.read(slice(len(run) - 1, len(run))), run.topology
    lines = [
        name,
        "",
        f"{len(topology)} atoms",
        f"{len(topology.bonds)} bonds",
        "2 atom types",
        "1 bond types",
    ]
    lines += [f"0 {edge} {axis}lo {axis}hi" for edge, axis in zip(np.diag(frame.box[0]), "xyz")]
    atoms = enumerate(zip(topology.molecules + 1, topology.types + 1, *frame.positions[0].T), 1)
    lines += ["", "Atoms", "", *(" ".join(map(str, (number, *atom))) for number, atom in atoms)]
    if len(topology.bonds):
        lines += ["", "Bonds", "", *(f"{n} 1 {i} {j}" for n, (i, j) in enumerate(topology.bonds + 1, 1))]
    Path(f"{name}.data").write_text("\n".join(lines) + "\n")


def both(name, content, unlike, ghosts):
    """LAMMPS starts from the end of the run here, with other velocities and noise."""
    path = simulated(name, content)
    write_data(name, path)
    given = {"data": f"{name}.data", "unlike": unlike, "ghosts": ghosts, "steps": STEPS}
    return path, np.loadtxt(from_lammps(f"lammps-{name}", "in.rest", **given))


def compare(what, ours, theirs):
    apart = abs(ours.value - theirs.value) / np.hypot(ours.error, theirs.error)
    print(f"{what}: {ours.digits()} here and {theirs.digits()} in LAMMPS, {apart:.1f} standard errors apart")


run = soft_run(steps=STEPS, timestep=TIMESTEP, output={"frames_every": 50, "observables_every": 5})
types, pairs = {"W": {"mass": 1}, "O": {"mass": 1}}, [soft_pair("*", "*"), soft_pair("W", "O", a=80)]
slab = {"slab": {"axis": "z", "between": [0, 6]}}
regions = [{"random": {"O": 450}, **slab}, {"random": {"W": 450}, **slab, "outside": True}]
model, start = soft_model() | {"types": types, "pairs": pairs}, {"box": [5, 5, 12], "regions": regions}
path, blocks = both("interface", run | {"model": model, "start": start}, unlike=80, ghosts=1.3)
compare("tension", dpdtool.analyze("tension", path, begin=20)["tension"], from_blocks(blocks[:, 1]))

model = soft_model() | {"bonds": [{"between": ["W", "W"], "force": {"form": "harmonic", "k": 4}}]}
melt = {"molecules": {"chain": {"sites": "10 W"}}, "start": {"random": {"chain": 100}, "number_density": 3}}
path, blocks = both("melt", run | melt | {"model": model}, unlike=25, ghosts=3.2)
ours = dpdtool.analyze("chains", path, begin=50)["radius_of_gyration"]
compare("radius of gyration", ours, from_blocks(np.sqrt(blocks[:, 2])))
