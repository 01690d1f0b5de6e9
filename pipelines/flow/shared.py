"""Runs of dpdtool and of LAMMPS that are made only once, in the present folder."""

import json
import os
import subprocess
from pathlib import Path

import numpy as np

import dpdtool

TIMESTEP = 0.02


def simulated(name, content):
    if not Path(f"{name}.h5md").exists():
        Path(f"{name}.yaml").write_text(json.dumps(content))
        dpdtool.simulate(f"{name}.yaml", output=f"{name}.h5md", resume=True)
    return f"{name}.h5md"


def from_lammps(name, script, **variables):
    """The text of the file that the script writes."""
    if not Path(f"{name}.txt").exists():
        variables |= {"output": f"{name}.part", "timestep": TIMESTEP}
        given = [str(word) for key, value in variables.items() for word in ("-var", key, value)]
        files = ["-in", Path(__file__).with_name(script), "-log", f"{name}.log", "-screen", "none"]
        subprocess.run([os.environ["LMP"], *files, *given], check=True)
        os.rename(f"{name}.part", f"{name}.txt")
    return Path(f"{name}.txt").read_text().splitlines()


def from_blocks(values):
    return dpdtool.Quantity(np.mean(values), np.std(values, ddof=1) / np.sqrt(len(values)), "")
