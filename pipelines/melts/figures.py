"""A melt's figures at 1 bar, as JSON.

`figures.py atoms FOLDER` takes them from a long atomistic run. `figures.py model MODEL MELT BUDGET` builds
that melt from the model alone, with as many chains as the atoms have, and runs it for so many particle-steps.
"""

import json
import re
import sys
from pathlib import Path

import numpy as np
import pyedr
from build import chains_in

import dpdtool

ATOMS_PER_SITE, SETTLED_PS, BLOCKS = 6, 80, 8
BAROSTAT_STEPS, FRAMES, ROUGH_DENSITY = 30_000, 4000, {"c": 750, "peo": 950}
GAS_CONSTANT = 8.314462618


def entry(value: float, error: float | None, unit: str) -> dict:
    return {"value": float(f"{value:.5g}"), "error": float(f"{error or 0:.2g}"), "unit": unit}


def of_run(run: Path, density: dict) -> dict:
    """Rouse's viscosity is ρRT R²/(36 M D)."""
    results = [dpdtool.analyze(name, run) for name in ("chains", "diffusion", "viscosity")]
    chains, diffusion, viscosity = results
    found = {key: chains[key] for key in ("radius_of_gyration", "end_to_end", "relaxation_time")}
    found |= {"diffusion": diffusion["diffusion"], "viscosity": viscosity["viscosity"]}
    with dpdtool.open_trajectory(run) as opened:
        topology, length, kelvin = (
            opened.topology,
            float(np.ptp(opened.times)),
            opened.metadata["temperature"],
        )
    molar_mass, size, moving = (
        topology.masses[topology.molecules == 0].sum() / 1e3,
        found["end_to_end"],
        found["diffusion"],
    )
    rouse = (
        density["value"] * GAS_CONSTANT * kelvin * (size.value * 1e-9) ** 2 / (36 * molar_mass * moving.value)
    )
    share = np.hypot(2 * size.error / size.value, moving.error / moving.value)
    distances = chains.curves["internal_distances"].y[0]
    return {
        "chains": int(topology.molecules.max() + 1),
        "length_ps": round(length),
        "density": density,
        **{key: one and entry(one.value, one.error, one.unit) for key, one in found.items()},
        "rouse_viscosity": entry(rouse, rouse * share, "Pa s"),
        "internal_distances": [
            [float(f"{x:.4g}") for x in row] for row in (distances.values, distances.errors)
        ],
        "warnings": list(
            dict.fromkeys(re.sub(r"\S*/", "", text) for one in results for text in one.warnings)
        ),
    }


def of_atoms(folder: Path) -> dict:
    energies = pyedr.edr_to_dict(str(folder / "npt.edr"))
    means = [
        part.mean() for part in np.array_split(energies["Density"][energies["Time"] > SETTLED_PS], BLOCKS)
    ]
    found = of_run(folder / "long.h5md", entry(np.mean(means), np.std(means, ddof=1) / BLOCKS**0.5, "kg/m^3"))
    command = f"make -C pipelines/melts references/{folder.name}.json LONG_PS={found['length_ps']}"
    return {"command": command, **found}


def of_model(path: Path, melt: str, budget: float) -> dict:
    family, atoms = re.match(r"([a-z]+)(\d+)", melt).groups()
    model, sites, chains = (
        dpdtool.load_model(path),
        int(atoms) // ATOMS_PER_SITE,
        chains_in(family, int(atoms)),
    )

    def run(name: str, start: dict, steps: int, **options) -> Path:
        output = path.with_name(f"{melt}.{name}.h5md")
        settings = [f"start={json.dumps(start)}", f"molecules={{chain: {{sites: E {sites - 2} M E}}}}"]
        settings += [f"output.frames_every={steps // FRAMES}", "output.observables_every=5"]
        dpdtool.simulate(model=path, steps=steps, overrides=settings, output=output, threads=1, **options)
        return output

    free = run(
        "npt", {"random": {"chain": chains}, "density": ROUGH_DENSITY[family]}, BAROSTAT_STEPS, pressure=1
    )
    density = dpdtool.analyze("thermo", free)["density"]
    moving = run(
        "nvt", {"file": str(free.resolve()), "density": density.value}, round(budget / chains / sites), seed=2
    )
    found = of_run(moving, entry(density.value, density.error, density.unit))
    return {"timestep_ps": model.refined_timestep, "converged": model.fit["fit"]["converged"], **found}


kind, first, *rest = sys.argv[1:]
figures = of_atoms(Path(first)) if kind == "atoms" else of_model(Path(first), rest[0], float(rest[1]))
print("{\n" + ",\n".join(f' "{key}": {json.dumps(value)}' for key, value in figures.items()) + "\n}")
