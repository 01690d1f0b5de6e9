"""`speed.py FOLDER MODEL MDRUN MELT...` times the fit of the first melt, and runs each beside GROMACS.

A MELT is a folder with a short run. GROMACS gets its faster settings, with no frames and few energies.
"""

import os
import re
import shlex
import subprocess
import sys
import time
from pathlib import Path
from statistics import median

import dpdtool

WATER = Path(__file__).parents[2] / "sample_data/water"
TURNS, MODEL_STEPS, ATOMISTIC_STEPS = 3, 20_000, 8000
folder, model, mdrun, melts = (
    Path(sys.argv[1]).resolve(),
    sys.argv[2],
    shlex.split(sys.argv[3]),
    list(map(Path, sys.argv[4:])),
)


def fitting_time(name: str, trajectory: Path, **options) -> float:
    began = time.process_time()
    dpdtool.fit(trajectory, output=folder / f"timed-{name}.yaml", threads=1, **options)
    return time.process_time() - began


def of_gromacs(melt: Path) -> float:
    settings = re.sub(r"(?m)^(nst.out)=.*", r"\1=0", (melt / "short.mdp").read_text())
    (folder / "timed.mdp").write_text(re.sub(r"(?m)^(nst\w*energy)=.*", r"\1=100", settings))
    inputs = ["-c", melt / "start.gro", "-p", melt.with_name(melt.name.partition("@")[0]) / "topol.top"]
    grompp = [*mdrun[: mdrun.index("mdrun")], "grompp", "-f", "timed", "-o", "timed", *inputs]
    for command in (grompp, [*mdrun, "-deffnm", "timed", "-nsteps", str(ATOMISTIC_STEPS)]):
        subprocess.run(
            command, cwd=folder, env=os.environ | {"OMP_NUM_THREADS": "1"}, capture_output=True, check=True
        )
    return float(re.search(r"Performance: +(\S+)", (folder / "timed.log").read_text())[1])


def of_model(melt: Path) -> float:
    options = {"start": melt / "short.h5md", "steps": MODEL_STEPS, "output": folder / "timed.h5md"}
    found = dpdtool.simulate(
        model=model, threads=1, overrides=["output={frames_every: 1000, observables_every: 100}"], **options
    )
    return found["particle_steps_per_second"] / found["particles"] * found["timestep"].value * 86.4


for melt in (one.resolve() for one in melts):
    speeds = [(of_model(melt), of_gromacs(melt)) for _ in range(TURNS)]
    own, theirs = map(median, zip(*speeds))
    ratio = median(a / b for a, b in speeds)
    print(f"{melt.name}: {own:.0f} ns a day against {theirs:.0f}, or {ratio:.0f} times as many.")
files = {"top": melts[0] / "short.tpr", "thermo": melts[0] / "short.edr", "atoms_per_site": 6}
own = fitting_time("melt", melts[0] / "short.trr", **files)
water = fitting_time("water", WATER / "water.trr", top=WATER / "water.tpr", thermo=WATER / "pressure.xvg.gz")
print(f"The fit of {melts[0].name} takes {own:.0f} s of processor time, and that of water {water:.0f} s.")
