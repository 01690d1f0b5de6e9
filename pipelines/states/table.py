"""`table.py FOLDER...` compares each model's predictions with the long atomistic runs in references/."""

import json
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

TOLERANCES = {
    "between": {"density": 0.01, "rdf": 0.02, "diffusion": 0.10, "viscosity": 0.15},
    "beyond": {"density": 0.02, "rdf": np.inf, "diffusion": 0.15, "viscosity": 0.30},
}
LARGEST_EXCUSE = 0.07  # two standard errors excuse a miss only if one is no larger than this
REFERENCES = Path(__file__).with_name("references")


def place_of(state: str) -> float:
    """The temperature, or a mixture's mole percentage of methanol."""
    return float(state.split("@")[-1])


def predictions(folder: Path) -> Iterator[tuple[str, dict, dict | None]]:
    """Each state, with the model's figures and those of the atoms, if there are any."""
    for path in sorted(folder.glob("*@*.json"), key=lambda path: place_of(path.stem)):
        atoms = REFERENCES / path.name
        yield (
            path.stem,
            json.loads(path.read_text()),
            json.loads(atoms.read_text()) if atoms.exists() else None,
        )


def fitted_states(folder: Path) -> list[dict]:
    return json.loads((folder / "fitted.json").read_text())


def ratio_cell(own: dict, atoms: dict, tolerance: float, digits: int = 2) -> str:
    ratio = own["value"] / atoms["value"]
    error = ratio * np.hypot(own["error"] / own["value"], atoms["error"] / atoms["value"])
    text, miss = f"{ratio:.{digits}f} ± {error:.{digits}f}", abs(ratio - 1)
    return text if miss <= tolerance or miss <= 2 * error <= 2 * LARGEST_EXCUSE else f"**{text}**"


def rdf_cell(own: list, atoms: list, tolerance: float) -> str:
    rms = float(np.sqrt(np.mean(np.subtract(own, atoms) ** 2)))
    return f"{rms:.3f}" if rms <= tolerance else f"**{rms:.3f}**"


def row(state: str, own: dict, atoms: dict, fitted: list[float]) -> list[str]:
    name, kelvin, *percent = state.split("@")
    where = "between" if min(fitted) <= float(kelvin) <= max(fitted) else "beyond"
    limits = TOLERANCES[where]
    rdf = [rdf_cell(own["rdf"], atoms["rdf"], limits["rdf"])]
    diffusion = [ratio_cell(own["diffusion"], atoms["diffusion"], limits["diffusion"])]
    if percent:
        pairs = {pair: curve for pair, curve in atoms["rdf_by_pair"].items() if "-" in pair}
        own_pairs = {frozenset(pair[2:].split("-")): curve for pair, curve in own["rdf_by_pair"].items()}
        rdf = [
            f"{pair[2:]} {rdf_cell(own_pairs[frozenset(pair[2:].split('-'))], curve, limits['rdf'])}"
            for pair, curve in pairs.items()
        ]
        diffusion = [
            f"{kind} {ratio_cell(own['diffusion_by_type'][kind], value, limits['diffusion'])}"
            for kind, value in atoms["diffusion_by_type"].items()
        ]
    return [
        name,
        f"{percent[0]}% methanol" if percent else f"{kelvin} K",
        where,
        ratio_cell(own["density"], atoms["density"], limits["density"], 3),
        "; ".join(rdf),
        "; ".join(diffusion),
        ratio_cell(own["viscosity"], atoms["viscosity"], limits["viscosity"]),
    ]


def table(folders: list[Path]) -> None:
    print(
        "| liquid | predicted at | lies | density ratio | RDF, rms | D ratio | η ratio |\n" + "|---" * 7 + "|"
    )
    for folder in folders:
        fitted = [one["conditions"]["temperature"]["value"] for one in fitted_states(folder)]
        for state, own, atoms in predictions(folder):
            if "failed" in own:
                print(f"| {' | '.join(state.split('@', 1))} | **failed: {own['failed']}** | | | | |")
            elif atoms:
                print(f"| {' | '.join(row(state, own, atoms, fitted))} |")


if __name__ == "__main__":
    table(list(map(Path, sys.argv[1:])))
