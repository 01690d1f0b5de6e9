"""What the last stage of a reacting run conserves and samples. Usage: conservation.py RUN.h5md"""

import sys

import numpy as np

import dpdtool
from dpdtool.formats.h5md.reader import open_trajectory
from dpdtool.formats.model_file import model_from_text
from dpdtool.thermo import particle
from dpdtool.thermo.material import build_material


def mean_and_error(samples):
    blocks = [block.mean() for block in np.array_split(np.asarray(samples), 10)]
    return f"{np.mean(blocks):.4f} ± {np.std(blocks, ddof=1) / np.sqrt(10):.4f}"


def heat_capacities(material, frame):
    rows = np.zeros((frame.positions.shape[1], particle.AMOUNTS + frame.state["amounts"].shape[2]))
    rows[:, particle.TEMPERATURE] = frame.state["internal_temperature"][0]
    rows[:, particle.RAW_DENSITY] = frame.state["local_density"][0]
    rows[:, particle.AMOUNTS :] = frame.state["amounts"][0]
    for row in rows:
        particle.set_temperature(material, row)
    return rows[:, particle.HEAT_CAPACITY]


path = sys.argv[1]
thermo = dpdtool.analyze("thermo", path)
print("energy drift:", thermo["energy_drift"], "  range:", thermo["energy_range"])
with open_trajectory(path) as run:
    model, stage = model_from_text(run.metadata["model"], path), run.metadata["stages"][-1]
    amounts = run.observables["amounts"].values[:]
elements = {element for species in model.species.values() for element in species.elements}
totals = amounts @ [[species.elements.get(e, 0) for e in elements] for species in model.species.values()]
print(f"largest relative change of an element: {np.abs(totals / totals[0] - 1).max():.1e}")

# The frames hold the density itself, so no estimator stands in between.
material = build_material(model)._replace(density_floor=0.0, partition_radius=0.0)
with open_trajectory(path, stage["begin"] + (stage["end"] - stage["begin"]) / 10) as run:
    kinetic, internal = (run.observables[name].values[:] for name in ("temperature", "internal_temperature"))
    print("kinetic temperature / mean θ:", mean_and_error(kinetic / internal))
    ratios = []
    for number in range(len(run)):
        frame = run.read(slice(number, number + 1), ["internal_temperature", "local_density", "amounts"])
        theta = frame.state["internal_temperature"][0]
        expected = material.boltzmann * theta.mean() * np.mean(theta / heat_capacities(material, frame))
        ratios.append(theta.var(ddof=1) / expected)
    print("var θ / (kT <θ/C>):", mean_and_error(ratios))
