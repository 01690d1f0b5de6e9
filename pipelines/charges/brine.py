"""NaCl in water: `atoms FOLDER`, `model MODEL STATE PS THREADS` and `table PREDICTION...`.

The model is told only the numbers of ions and waters. It finds its own density at 1 bar, and runs at that.
"""

import json
import sys
from pathlib import Path

import numpy as np
import pyedr

import dpdtool

CONTACT = 0.35  # nm, about the first minimum of the Na-Cl RDF
SITES, PAIRS_PER_MOLAR, SETTLED_PS, BLOCKS = 512, 9, 80, 8
ROWS = {
    "density": ("density at 1 bar, kg/m³", 1),
    "contacts": ("Cl⁻ within 0.35 nm of a Na⁺", 1),
    "SOL": ("D of water, 10⁻⁹ m²/s", 1e9),
    "NA": ("D of Na⁺", 1e9),
    "CL": ("D of Cl⁻", 1e9),
    "viscosity": ("η, mPa s", 1e3),
    "ionic_conductivity": ("ionic conductivity, S/m", 1),
    "nernst_einstein": ("its Nernst–Einstein value", 1),
}


def figures(run: Path, density: dpdtool.Quantity, threads: int | None = None) -> dict:
    pairs = dpdtool.analyze("rdf", run, radius=CONTACT, cutoff=0.6, threads=threads)["by_pair"]
    currents = dpdtool.analyze("ionic-conductivity", run)
    found = {
        "density": density,
        "contacts": pairs["CL-NA"]["coordination"],
        **dpdtool.analyze("diffusion", run)["by_type"],
        "viscosity": dpdtool.analyze("viscosity", run)["viscosity"],
        **{key: currents[key] for key in ("ionic_conductivity", "nernst_einstein")},
    }
    return {key: [float(f"{one.value:.5g}"), float(f"{one.error:.2g}")] for key, one in found.items()}


def atoms(folder: str) -> dict:
    energies, run = pyedr.edr_to_dict(f"{folder}/npt.edr"), Path(folder, "long.h5md")
    means = [
        block.mean() for block in np.array_split(energies["Density"][energies["Time"] > SETTLED_PS], BLOCKS)
    ]
    density = dpdtool.Quantity(np.mean(means), np.std(means, ddof=1) / np.sqrt(BLOCKS), "kg/m^3")
    command = f"make -C pipelines/charges references/{run.parent.name}.json"
    return {"command": command, "ps": dpdtool.info(run)["end"].value, **figures(run, density)}


def model(path: str, state: str, length: str, threads: str) -> dict:
    loaded, pairs = dpdtool.load_model(path), PAIRS_PER_MOLAR * int(state.split("@")[2])
    free, fixed = (Path(path).with_name(f"{state}.{name}.h5md") for name in ("npt", "nvt"))
    step = loaded.refined_timestep

    def run(model, start: dict, time: float, output: Path, **options) -> None:
        settings = [f"start={json.dumps(start)}", f"output.frames_every={round(1 / step)}"]
        settings.append(f"dynamics.equilibration_steps={round(100 / step)}")
        shared = {"timestep": step, "overrides": settings, "threads": int(threads)}
        dpdtool.simulate(model=model, time=time, output=output, **shared, **options)

    counts = {"SOL": SITES - 2 * pairs, "NA": pairs, "CL": pairs}
    run(loaded.without_frictions(), {"random": counts, "density": 1050}, 500, free, pressure=1, seed=10)
    density = dpdtool.analyze("thermo", free)["density"]
    run(loaded, {"file": str(free.resolve()), "density": density.value}, float(length), fixed, seed=11)
    return {"ps": float(length), **figures(fixed, density, int(threads))}


def table(*paths: str) -> None:
    columns = {}
    for path in map(Path, paths):
        for name, source in (("atoms", Path("references", path.name)), ("model", path)):
            columns[f"{path.stem.split('@')[2]} M, {name}"] = json.loads(source.read_text())
    print("| | " + " | ".join(columns) + " |\n|" + "---|" * (len(columns) + 1))
    for key, (title, scale) in ROWS.items():
        cells = (dpdtool.Quantity(*np.multiply(one[key], scale), "").digits() for one in columns.values())
        print(f"| {title} | " + " | ".join(cells) + " |")


if found := {"atoms": atoms, "model": model, "table": table}[sys.argv[1]](*sys.argv[2:]):
    print("{\n" + ",\n".join(f' "{key}": {json.dumps(value)}' for key, value in found.items()) + "\n}")
