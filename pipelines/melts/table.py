"""`table.py FOLDER...` gives the table of the models whose predictions are in these folders."""

import json
import math
import sys
from pathlib import Path

REFERENCES = Path(__file__).parent / "references"
# Each column's key, its unit's size, the digits shown, and the miss that is allowed.
COLUMNS = {
    "density, kg/m³": ("density", 1, 0, 0.015),
    "R_g, nm": ("radius_of_gyration", 1, 3, 0.04),
    "R, nm": ("end_to_end", 1, 2, 0.04),
    "τ, ps": ("relaxation_time", 1, 0, 0.25),
    "D, 10⁻⁹ m²/s": ("diffusion", 1e-9, 3, 0.25),
    "η, mPa s": ("viscosity", 1e-3, 2, 0.3),
    "Rouse's η": ("rouse_viscosity", 1e-3, 2, 0.3),
}


def cell(found: dict | None, wanted: dict | None, size: float, places: int, allowed: float) -> str:
    """A model's value is bold if it misses by more than is allowed."""
    if not found:
        return "-"
    error = math.ceil(found["error"] / size * 10**places) / 10**places
    text = f"{found['value'] / size:.{places}f} ± {error:.{places}f}"
    if not wanted:
        return text
    miss = found["value"] / wanted["value"] - 1
    text += f" ({miss:+.{int(allowed < 0.1)}%})".replace("-", "−")
    return f"**{text}**" if abs(miss) > allowed else text


def row(label: str, found: dict, atoms: dict) -> str:
    """A model's η is compared with the atoms' Rouse value, unless their own is known to a fifth."""
    is_noisy = atoms and atoms["viscosity"]["error"] > atoms["viscosity"]["value"] / 5
    cells = [
        cell(found[key], atoms.get("rouse_viscosity" if key == "viscosity" and is_noisy else key), *rest)
        for key, *rest in COLUMNS.values()
    ]
    return f"| {label} | {found['length_ps'] / 1000:.3g} | {' | '.join(cells)} |"


def predictions(folders: list[str]) -> dict[str, tuple[dict, dict[str, dict]]]:
    """For each melt, the atoms' figures and those of each model."""
    found: dict[str, tuple[dict, dict[str, dict]]] = {}
    for path in sorted(
        (path for folder in folders for path in Path(folder).glob("*@*.json")), key=lambda p: p.name
    ):
        atoms = json.loads((REFERENCES / path.name).read_text())
        found.setdefault(path.stem.partition("@")[0], (atoms, {}))[1][path.parent.name] = json.loads(
            path.read_text()
        )
    return found


if __name__ == "__main__":
    print(f"| melt and model | run, ns | {' | '.join(COLUMNS)} |\n" + "|---" * (len(COLUMNS) + 2) + "|")
    for melt, (atoms, models) in predictions(sys.argv[1:]).items():
        print(row(f"{melt.upper()}, atoms", atoms, {}))
        for name, found in models.items():
            lengths = name.removesuffix(".long").split("+")
            label = (
                "fitted"
                if melt in lengths
                else f"predicted from {' and '.join(lengths).upper()}".replace("AND", "and")
            )
            label += " with `--reference`" * name.endswith(".long") + " (not converged)" * (
                not found["converged"]
            )
            print(row(label, found, atoms))
