"""`paces.py [FLUID...]`: T, P, D and η with everything in every step, and at a slower pace.

A row with a quarter of the step stands for the exact values. The last lines give the drift of the energy.
"""

import sys

import numpy as np
from support.densities import dense_model
from support.runs import (
    chain_run,
    lennard_jones_run,
    mean_and_error,
    prepared,
    simulated,
    soft_model,
    soft_run,
)

BLOCKS, ROW, FRAME = 20, 0.2, 4.0
TAIL, DENSITY = {"every": 5, "pairs_beyond": 1.8}, {"every": 3, "local_densities": True}
# Each with its time step, the length of a run, and its slow forces.
FLUIDS = {
    "groot-warren": (soft_run(375), 0.04, 160_000, None),
    "shear-friction": (soft_run(375, soft_model(radial=4.5, shear=3)), 0.02, 40_000, None),
    "ideal-gas": (soft_run(375, soft_model(a=0)), 0.04, 80_000, None),
    "chains": (chain_run(100), 0.02, 20_000, None),
    "lennard-jones": (lennard_jones_run(), 0.004, 3000, TAIL),
    "local-density": (soft_run(375, dense_model()), 0.01, 8000, DENSITY),
}


def slope(values, short, long, spacing):
    """Of the mean square of a change against its time, between two lags, in each block."""
    for block in np.array_split(values, BLOCKS):
        squares = [np.mean((block[lag:] - block[:-lag]) ** 2) for lag in (short, long)]
        yield (squares[1] - squares[0]) / ((long - short) * spacing)


def planned(content, timestep, time, **dynamics):
    dynamics |= {"timestep": timestep, "steps": round(time / timestep)}
    output = {"frames_every": round(FRAME / timestep), "observables_every": round(ROW / timestep)}
    return content | {"dynamics": {"ensemble": "nvt"} | dynamics, "output": output}


def row(content):
    run = simulated(content)
    seen = {name: series.values[500:] for name, series in run.observables.items()}
    flux = sum(seen[f"flux_{part}"] for part in ("conservative", "dissipative", "random"))
    columns = (
        seen["temperature"],
        seen["pressure"],
        np.array([*slope(run.read(slice(25, None)).positions, 1, 3, FRAME)]) / 2,
        np.array([*slope(flux[:, ~np.eye(3, dtype=bool)], 6, 12, ROW)]) / (2 * seen["volume"][0]),
    )
    figures = " | ".join("{:.5g} ± {:.2g}".format(*mean_and_error(column, BLOCKS)) for column in columns)
    system = prepared(content).system
    slow = system.pace.slow_forces.every if system.pace.slow_forces else 1
    return f"{system.timestep} | {system.pace.friction_every} | {slow} | {figures}"


def drift(content):
    run = simulated(content)
    kinetic, potential = (run.observables[f"{part}_energy"] for part in ("kinetic", "potential"))
    energy = (kinetic.values + potential.values) / len(run.topology)
    line = np.polyfit(kinetic.time, energy, 1)
    spread = np.std(energy - np.polyval(line, kinetic.time))
    return f"{line[0] * kinetic.time[-1]:.1e} in all, with a spread of {spread:.1e}"


chosen = {name: FLUIDS[name] for name in sys.argv[1:] or FLUIDS}
print("| fluid | dt | steps a sweep | steps a slow kick | T | P | D | η |\n" + "|---" * 8 + "|")
for name, (content, timestep, time, slow) in chosen.items():
    exact = [] if slow else [planned(content, timestep / 4, time / 4, friction_every=1)]
    plain = planned(content, timestep, time, friction_every=1)
    for one in (*exact, plain, planned(content, timestep, time, slow_forces=slow)):
        print(f"| {name} | {row(one)} |", flush=True)
for name, (content, timestep, _, slow) in chosen.items():
    for one in (None, slow) if slow else ():
        found = drift(planned(content, timestep, 100_000 * timestep, ensemble="nve", slow_forces=one))
        print(f"{name}, {'slow' if one else 'plain'}: a particle's energy changes by {found}.")
