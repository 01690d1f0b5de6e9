"""`speed.py MODEL FOLDER MDRUN` runs a model at constant energy beside the atoms of that folder, on one core.

GROMACS gets its faster settings, with no frames and few energies.
"""

import re
import shlex
import subprocess
import sys
from pathlib import Path
from statistics import median

import dpdtool

TURNS, MODEL_STEPS, ATOMISTIC_STEPS = 5, 20_000, 10_000
model, atoms, mdrun = Path(sys.argv[1]).resolve(), Path(sys.argv[2]).resolve(), shlex.split(sys.argv[3])
liquid, pipelines = atoms.name.partition("@")[0], Path(__file__).resolve().parents[1]
topology = pipelines / ("water/topol.top" if liquid == "water" else f"liquids/inputs/{liquid}.top")


def of_gromacs() -> float:
    settings = re.sub(r"(?m)^(nst.out)=.*", r"\1=0", (atoms / "short.mdp").read_text())
    model.with_name("timed.mdp").write_text(re.sub(r"(?m)^(nst\w*energy)=.*", r"\1=100", settings))
    inputs = ["-f", "timed", "-o", "timed", "-c", atoms / "start.gro", "-p", topology]
    for command in (
        [*mdrun[: mdrun.index("mdrun")], "grompp", *inputs],
        [*mdrun, "-deffnm", "timed", "-nsteps", str(ATOMISTIC_STEPS)],
    ):
        subprocess.run(command, cwd=model.parent, capture_output=True, check=True)
    return float(re.search(r"Performance: +(\S+)", model.with_name("timed.log").read_text())[1])


def of_model() -> float:
    found = dpdtool.simulate(
        model=model,
        start=atoms / "short.h5md",
        steps=MODEL_STEPS,
        threads=1,
        overrides=["output={frames_every: 1000, observables_every: 100}"],
        output=model.with_name("timed.h5md"),
    )
    return found["particle_steps_per_second"] / found["particles"] * found["timestep"].value * 86.4


speeds = [(of_model(), of_gromacs()) for _ in range(TURNS)]
(own, theirs), ratios = map(median, zip(*speeds)), sorted(a / b for a, b in speeds)
print(
    f"{liquid}: {own:.0f} ns a day against {theirs:.0f}, or {median(ratios):.1f} times as many "
    f"({ratios[0]:.1f} to {ratios[-1]:.1f})."
)
