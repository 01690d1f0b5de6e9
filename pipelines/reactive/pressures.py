"""Runs at rest against their equation of state. Usage: pressures.py RUN.h5md..."""

import sys
from pathlib import Path

import numpy as np

import dpdtool
from dpdtool.formats.h5md.reader import open_trajectory
from dpdtool.formats.model_file import model_from_text
from dpdtool.thermo.reactor import uniform_reactor

print(f"{'run':36}{'P_EoS (GPa)':>12}{'P/P_EoS':>18}{'<n_i>/n':>9}")
for path in sys.argv[1:]:
    thermo = dpdtool.analyze("thermo", path)
    with open_trajectory(path) as run:
        model = model_from_text(run.metadata["model"], path)
        late = run.read(slice(len(run) // 2, None), ["amounts", "local_density"])
        density = len(run.topology) / np.linalg.det(late.box[0])
    temperature, amounts = thermo["internal_temperature"].value, late.state["amounts"][0, :1]
    uniform = uniform_reactor(model, amounts, np.ones(1), temperature, density, np.array([0, 1e-9]))
    expected, found = uniform.pressure[0], thermo["pressure"]
    ratio = f"{found.value / expected:.3f} ± {found.error / expected:.3f}"
    print(
        f"{Path(path).stem:36}{expected / 1e4:12.3f}{ratio:>18}"
        f"{late.state['local_density'].mean() / density:9.3f}"
    )
