"""Models with local densities."""

import subprocess
import sysconfig
from pathlib import Path

import numpy as np
from support.runs import soft_model

WARREN = {"form": "mdpd", "a": -40, "b": 25, "cutoff": 1, "density_cutoff": 0.75}


def entry(energy, grid, around="W", of="W", inner=0.0, cutoff=1.0):
    table = {"form": "table", "density": grid.tolist(), "u": energy(grid).tolist()}
    return {"around": around, "of": list(of), "inner": inner, "cutoff": cutoff, "energy": table}


def known_energy(density):
    return 0.6 * (density - 3.5) ** 2 + 0.05 * (density - 3.5) ** 3


def dense_model():
    """The soft fluid, stiffened."""
    return soft_model() | {"local_densities": [entry(known_energy, np.linspace(0, 12, 25))]}


def run_lammps(folder, steps):
    command = [Path(sysconfig.get_path("scripts"), "lmp"), "-in", "in.lammps", "-var", "steps", str(steps)]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-1000:]
    return done.stdout
