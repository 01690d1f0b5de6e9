"""`atoms COLD WARM` gives a liquid's thermal figures between two runs at 1 bar, whose folders these are.

`model MODEL START KELVIN THREADS` gives a model's in the same way, and its structure and motion at constant
energy.
"""

import json
import sys
from pathlib import Path

import numpy as np
import pyedr
from scipy.constants import Avogadro, Boltzmann
from scipy.stats import skew

import dpdtool

SETTLED_PS, BLOCKS, APART = 80, 10, 20
RDF_CUTOFF, RDF_SPACING = 1.2, 0.02
GAS_CONSTANT = Avogadro * Boltzmann / 1e3
BAROSTAT_STEPS, WORK, GRADIENT_STEPS = 60_000, 2e8, 100_000  # the second in particle-steps


def entry(value: float, error: float | None, unit: str = "") -> dict:
    return {"value": float(f"{value:.5g}"), "error": float(f"{error or 0:.2g}"), "unit": unit}


def thermal_figures(kelvin: float, mass: float, runs: list[tuple[np.ndarray, np.ndarray]]) -> dict:
    """Each run has rows of a molecule's energy (kJ/mol) and volume (nm³), and the molecules' count."""

    def without(block: int | None) -> np.ndarray:
        kept = [
            np.delete(run, np.array_split(np.arange(run.shape[1]), BLOCKS)[block], 1)
            if block is not None
            else run
            for run, _ in runs
        ]
        (cold, dense), (warm, thin) = (one.mean(axis=1) for one in kept)
        capacity, expansion = (warm - cold) / (2 * APART), np.log(thin / dense) / (2 * APART)
        volume = 1e-27 * np.sqrt(dense * thin)
        squeezing = [one[1].var() / one[1].mean() * 1e-27 * count for one, (_, count) in zip(kept, runs)]
        isothermal = np.mean(squeezing / (Boltzmann * (kelvin + np.array([-APART, APART]))))
        adiabatic = isothermal - kelvin * volume * expansion**2 / (1e3 * capacity / Avogadro)
        return np.array(
            [
                1e3 * capacity,
                expansion,
                1e5 * isothermal,
                np.sqrt(volume * Avogadro / (1e-3 * mass) / adiabatic),
            ]
        )

    errors = np.sqrt(BLOCKS - 1) * np.std([without(block) for block in range(BLOCKS)], axis=0)
    units = {
        "heat_capacity": "J/mol/K",
        "expansion": "1/K",
        "compressibility": "1/bar",
        "speed_of_sound": "m/s",
    }
    return {name: entry(*one, unit) for (name, unit), *one in zip(units.items(), without(None), errors)}


def atoms(*folders: str) -> dict:
    runs, temperatures = [], [float(folder.split("@")[-1]) for folder in folders]
    for folder in map(Path, folders):
        found = pyedr.edr_to_dict(str(folder / "npt.edr"))
        count = int((folder / "packed.gro").read_text().splitlines()[-2][:5])
        runs.append(
            (np.array([found["Total Energy"], found["Volume"]])[:, found["Time"] > SETTLED_PS] / count, count)
        )
    mass = found["Density"][-1] * found["Volume"][-1] * 1e-24 * Avogadro / count
    command = f"make -C pipelines/heat references/{folder.name.partition('@')[0]}.json"
    kelvin = np.mean(temperatures)
    return {"command": command, "temperature": kelvin} | thermal_figures(kelvin, mass, runs)


def model(path: str, start: str, temperature: str, threads: str) -> dict:
    loaded, kelvin, folder = dpdtool.load_model(path), float(temperature), Path(path).parent

    def run(name: str, start: dict, steps: int, frames: int, *settings: str, **options) -> Path:
        output = folder / f"{name}.h5md"
        settings = (f"start={json.dumps(start)}", f"output.frames_every={steps // frames}", *settings)
        options = {"temperature": kelvin, "threads": int(threads), "resume": True, **options}
        dpdtool.simulate(model=path, steps=steps, overrides=settings, output=output, **options)
        return output

    def at_one_bar(change: float) -> Path:
        settings, begin = (
            ["dynamics.equilibration_steps=1000", "output.observables_every=20"],
            {"file": str(Path(start).resolve())},
        )
        return run(
            f"npt{change:+}",
            begin,
            BAROSTAT_STEPS,
            100,
            *settings,
            temperature=kelvin + change,
            pressure=1,
            seed=100 + change,
        )

    sides, energies = [], ("kinetic_energy", "potential_energy", "internal_energy")
    for change in (-APART, APART):
        with dpdtool.open_trajectory(at_one_bar(change)) as opened:
            series, count = opened.observables, len(opened.topology)
            rows = np.array([sum(series[name].values[:] for name in energies), series["volume"].values[:]])
            sides.append((rows[:, rows.shape[1] // 10 :] / count, count))
            mass = opened.topology.masses.mean()
    found = thermal_figures(kelvin, mass, sides)

    density = dpdtool.analyze("thermo", free := at_one_bar(0))["density"]
    settled = {"file": str(free.resolve()), "density": density.value}
    moving = run(
        "nve",
        settled,
        round(WORK / count),
        2000,
        "dynamics.ensemble=nve",
        "dynamics.equilibration_steps=4000",
        "output.observables_every=5",
        seed=11,
    )
    results = {
        name: dpdtool.analyze(name, moving)[name] for name in ("diffusion", "viscosity", "conductivity")
    }
    thermo = dpdtool.analyze("thermo", moving)
    results |= {
        key: thermo[key]
        for key in ("temperature", "internal_temperature", "pressure", "energy_drift", "energy_removed")
    }
    with dpdtool.open_trajectory(moving) as opened:
        theta = opened.read(slice(None), ["internal_temperature"]).state["internal_temperature"].ravel()
        edge, length = float(opened.read(slice(0, 1)).box[0, 2, 2]), float(opened.times[-1])
    kind = next(iter(loaded.types.values()))
    shape = (
        kind.heat_capacity + (kind.heat_capacity_slope or 0) * (kelvin - loaded.temperature)
    ) / GAS_CONSTANT

    slabs = [
        {"slab": {"axis": "z", "between": [low * edge, (low + 0.3) * edge]}, "temperature": kelvin + change}
        for low, change in ((0, 30), (1.5, -30))
    ]
    longer = {"file": str(moving.resolve()), "replicate": [1, 1, 3]}
    driven = run(
        "gradient",
        longer,
        GRADIENT_STEPS,
        1000,
        "dynamics.ensemble=nve",
        f"reservoirs={json.dumps(slabs)}",
        seed=12,
    )
    results |= {
        "density": density,
        "conductivity_by_gradient": dpdtool.analyze("conductivity", driven)["conductivity"],
    }
    rdf = dpdtool.analyze("rdf", moving, cutoff=RDF_CUTOFF, spacing=RDF_SPACING).curves["rdf"].y[0].values
    record = loaded.fit["fit"]
    return (
        found
        | {name: entry(one.value, one.error, one.unit) for name, one in results.items()}
        | {
            "judged_at": kelvin,
            "target": record["targets"]["conductivity"]["value"],
            "converged": record["converged"],
            "timestep": loaded.refined_timestep,
            "picoseconds": round(length),
            "site_heat_capacity": round(shape, 2),
            "variance_over_gamma": round(theta.var() / theta.mean() ** 2 * shape, 3),
            "skew_over_gamma": round(skew(theta) * shape**0.5 / 2, 3),
            "rdf": rdf.round(3).tolist(),
        }
    )


figures = {"atoms": atoms, "model": model}[sys.argv[1]](*sys.argv[2:])
print("{\n" + ",\n".join(f' "{key}": {json.dumps(value)}' for key, value in figures.items()) + "\n}")
