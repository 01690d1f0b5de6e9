"""The same runs on 1, 2 and 4 ranks. With fewer cores than ranks this is slow, but valid."""

import json
import subprocess
from pathlib import Path

import numpy as np
from support.jobs import DPDTOOL
from support.runs import soft_run

import dpdtool

fluid = soft_run(1500, timestep=0.02, steps=15_000, output={"frames_every": 25, "observables_every": 5})
fluid["start"] = {"random": {"W": 1500}, "box": [7, 7, 1500 / 3 / 49]}
Path("fluid.yaml").write_text(json.dumps(fluid))
subprocess.run([*DPDTOOL, "example", "r1", "-o", "r1.yaml"], check=True, capture_output=True)
# R1 in a tall box, with the density of its example.
TALL = ["--set", "start={lattice: {P: 400}, box: [3.7, 3.7, 14.558]}", "--set", "stages.0.time=2"]

print("| ranks | kT | P | D | largest momentum | R1's conversion | R1's energy range, kT per particle |")
for ranks in (1, 2, 4):
    for name, options in (("fluid", []), ("r1", [*TALL, "--time", "60"])):
        command = ["mpiexec", "-n", str(ranks), *DPDTOOL, "simulate", f"{name}.yaml", *options]
        subprocess.run([*command, "-o", f"{name}.h5md"], check=True, capture_output=True)
    state = dpdtool.analyze("thermo", "fluid.h5md")
    with dpdtool.open_trajectory("fluid.h5md") as run:
        momentum = np.abs(run.observables["momentum"].values[:]).max()
    with dpdtool.open_trajectory("r1.h5md") as run:
        rows = {name: series.values[:] for name, series in run.observables.items()}
    energy = (rows["kinetic_energy"] + rows["internal_energy"])[rows["stage"] == 1]
    cells = [
        *(state[name].digits() for name in ("temperature", "pressure")),
        dpdtool.analyze("diffusion", "fluid.h5md")["diffusion"].digits(),
        f"{momentum:.0e}",
        f"{1 - rows['amounts'][-1, 0]:.4f}",
        f"{np.ptp(energy) / 400 / (0.0083145 * 300):.0e}",
    ]
    print(f"| {ranks} | {' | '.join(cells)} |", flush=True)
