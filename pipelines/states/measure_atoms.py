"""`scale FOLDER` gives the factors that bring a box to its mean volume, and `figures FOLDER` the values."""

import json
import sys
from pathlib import Path

import numpy as np
import pyedr

import dpdtool

SETTLED_PS, BLOCKS, RDF_CUTOFF, RDF_SPACING = 80, 8, 1.2, 0.02


def settled(path: Path, name: str) -> np.ndarray:
    energies = pyedr.edr_to_dict(str(path))
    return energies[name][energies["Time"] > SETTLED_PS]


def scale(folder: Path) -> None:
    edges = np.array((folder / "unfinished/npt.gro").read_text().split()[-3:], float)
    print(*[np.cbrt(settled(folder / "npt.edr", "Volume").mean() / edges.prod())] * 3)


def entry(value: float, error: float, unit: str) -> dict:
    return {"value": float(f"{value:.6g}"), "error": float(f"{error:.2g}"), "unit": unit}


def block_mean(values: np.ndarray, unit: str) -> dict:
    means = [block.mean() for block in np.array_split(values, BLOCKS)]
    return entry(np.mean(means), np.std(means, ddof=1) / np.sqrt(BLOCKS), unit)


def figures(folder: Path) -> None:
    run = folder / "long.h5md"
    with dpdtool.open_trajectory(run) as opened:
        molecules, length = len(opened.topology), round(float(opened.times[-1]))
    counts = {name: count for name, count in dpdtool.info(run)["types"].items() if count}
    found = {
        "command": f"make -C pipelines/states references STATES={folder.name} LONG_PS={length}",
        "molecules": molecules,
        "density": block_mean(settled(folder / "npt.edr", "Density"), "kg/m^3"),
        "energy": block_mean(settled(folder / "long.edr", "Total Energy") / molecules, "kJ/mol"),
    }
    warnings = []
    for analysis, keys in (("thermo", "temperature pressure"), ("diffusion", ""), ("viscosity", "")):
        result = dpdtool.analyze(analysis, run)
        warnings += [text.replace(str(run), run.name) for text in result.warnings]
        for key in keys.split() or [analysis]:
            found[key] = entry(result[key].value, result[key].error, result[key].unit)
        if analysis == "diffusion" and len(counts) > 1:
            each = {name: entry(one.value, one.error, one.unit) for name, one in result["by_type"].items()}
            found |= {"counts": counts, "diffusion_by_type": each}
    rdf = dpdtool.analyze("rdf", run, cutoff=RDF_CUTOFF, spacing=RDF_SPACING).curves["rdf"]
    found |= {"rdf_spacing": RDF_SPACING, "rdf": rdf.y[0].values.round(3).tolist()}
    if len(counts) > 1:
        found["rdf_by_pair"] = {column.name: column.values.round(3).tolist() for column in rdf.y}
    found["warnings"] = warnings
    print("{\n" + ",\n".join(f' "{key}": {json.dumps(value)}' for key, value in found.items()) + "\n}")


{"scale": scale, "figures": figures}[sys.argv[1]](Path(sys.argv[2]))
