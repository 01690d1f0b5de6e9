"""`table.py PREDICTION...` compares each liquid's model with the atoms' figures, here and in ../states."""

import json
import sys
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
RATIOS = {
    "density": "density",
    "diffusion": "D",
    "viscosity": "η",
    "heat_capacity": "C_p",
    "expansion": "expansion",
    "speed_of_sound": "speed of sound",
}


def ratio(own: dict, atoms: dict, digits: int = 2) -> str:
    value = own["value"] / atoms["value"]
    error = value * np.hypot(own["error"] / own["value"], atoms["error"] / atoms["value"])
    return f"{value:.{digits}f} ± {error:.{digits}f}"


def column(path: Path) -> dict[str, str]:
    own, name = json.loads(path.read_text()), path.stem
    state = f"{name}@{own['judged_at']:.0f}"
    atoms = json.loads((HERE / f"../states/references/{state}.json").read_text())
    atoms |= json.loads((HERE / f"references/{name}.json").read_text())
    target, drift, removed = {"value": own["target"], "error": 0}, own["energy_drift"], own["energy_removed"]
    cells = {"": state, "RDF, rms": f"{np.sqrt(np.mean(np.subtract(own['rdf'], atoms['rdf']) ** 2)):.3f}"}
    cells |= {label: ratio(own[key], atoms[key], 2 + (key == "density")) for key, label in RATIOS.items()}
    return cells | {
        "λ at rest": ratio(own["conductivity"], target),
        "λ from a gradient": ratio(own["conductivity_by_gradient"], target),
        "variance and skew of θ": f"{own['variance_over_gamma']:.2f}, {own['skew_over_gamma']:.2f}",
        "kinetic temperature over θ": ratio(own["temperature"], own["internal_temperature"], 3),
        "time step, fs": f"{1e3 * own['timestep']:g}",
        "energy removed, kT a site and ns": f"{removed['value']:.2f} ± {removed['error']:.2f}",
        "drift, kT a site": f"{drift['value']:.0e} in {own['picoseconds'] / 1e3:.1f} ns",
    }


columns = [column(Path(path)) for path in sys.argv[1:]]
for number, label in enumerate(columns[0]):
    print(
        f"| {' | '.join([label, *(one[label] for one in columns)])} |"
        + ("\n|---" + "|---" * len(columns) + "|") * (not number)
    )
