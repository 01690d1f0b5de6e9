"""`build.py MELT FOLDER` writes topol.top and packed.gro of a melt such as c48 or peo24.

The number is that of the heavy atoms in a chain. Alkanes have united atoms in the style of TraPPE, with
flexible bonds. Poly(ethylene oxide) has methyl ends and all its hydrogens, with GROMACS's OPLS-AA.
"""

import re
import sys
from itertools import product
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

# Heavy atoms in the box, and nm^3 for each before the barostat acts.
HEAVY_ATOMS = {"c": 1440, "peo": 1152}
VOLUME = {"c": 0.0325, "peo": 0.0265}
FEWEST_CHAINS, PLACES_TRIED, NEAR, CLASH = 20, 300, 0.25, 0.08
BOND, SUPPLEMENT, TO_HYDROGEN = 0.152, np.radians(67), 0.109

UNITED_ATOMS = """[ defaults ]
1 2 no 0 0
[ atomtypes ]
CH3 15.035 0 A 0.375 0.8148
CH2 14.027 0 A 0.395 0.3825
[ bondtypes ]
CH2 CH2 1 0.154 80235
CH2 CH3 1 0.154 80235
[ angletypes ]
CH2 CH2 CH2 1 114 520
CH2 CH2 CH3 1 114 520
[ dihedraltypes ]
CH2 CH2 3 8.397 16.786 1.134 -26.318 0 0"""
CHARGES = {"opls_180": -0.4, "opls_181": 0.11, "opls_182": 0.14, "opls_185": 0.03}


def backbone(length: int, rng: np.random.Generator) -> np.ndarray:
    """Three rotational states. A turn that undoes the one before it would make atoms five apart collide."""
    frame, turn, bonds = Rotation.random(rng=rng), 0, []
    for _ in range(length - 1):
        bonds.append(frame.apply([0, 0, BOND]))
        weights = np.array([0.05 if turn * choice < 0 else 0.5 if choice else 1 for choice in (-1, 0, 1)])
        turn = rng.choice((-1, 0, 1), p=weights / weights.sum())
        frame *= Rotation.from_euler("ZY", [np.pi + turn * np.radians(115), SUPPLEMENT])
    return np.cumsum([np.zeros(3), *bonds], axis=0)


def hydrogens(before: np.ndarray, carbon: np.ndarray, after: np.ndarray) -> list[np.ndarray]:
    outward, sideways = 2 * carbon - before - after, np.cross(before - carbon, after - carbon)
    outward, sideways = outward / np.linalg.norm(outward), sideways / np.linalg.norm(sideways)
    return [carbon + TO_HYDROGEN * (0.58 * outward + side * sideways) for side in (0.81, -0.81)]


def chain(family: str, length: int, rng: np.random.Generator) -> tuple[list, list, np.ndarray]:
    """The atoms' types, the bonds and the positions. The heavy atoms come first."""
    padded = backbone(length + 2, rng)
    points, bonds = list(padded[1:-1]), [(atom, atom + 1) for atom in range(length - 1)]
    if family == "c":
        return ["CH3", *["CH2"] * (length - 2), "CH3"], bonds, np.array(points)
    types = ["opls_180" if atom % 3 == 1 else "opls_182" for atom in range(length)]
    types[0] = types[-1] = "opls_181"
    for atom in (atom for atom in range(length) if atom % 3 != 1):
        places = hydrogens(*padded[atom : atom + 3])
        if atom in (0, length - 1):
            places.append(points[atom] + (padded[-1 if atom else 0] - points[atom]) * TO_HYDROGEN / BOND)
        bonds += [(atom, len(points) + number) for number in range(len(places))]
        types, points = types + ["opls_185"] * len(places), points + places
    return types, bonds, np.array(points)


def topology(family: str, types: list[str], bonds: list, names: list[str], chains: int) -> str:
    paths = {2: bonds + [bond[::-1] for bond in bonds]}
    for atoms in (3, 4):
        longer = product(paths[atoms - 1], paths[2])
        paths[atoms] = [(*path, b) for path, (a, b) in longer if a == path[-1] and b not in path]
    once = {atoms: [path for path in found if path[0] < path[-1]] for atoms, found in paths.items()}
    tables = {"bonds": (once[2], 1), "angles": (once[3], 1), "dihedrals": (once[4], 3)}
    if family == "peo":
        tables["pairs"] = ([(path[0], path[-1]) for path in once[4]], 1)
    lines = [UNITED_ATOMS if family == "c" else '#include "oplsaa.ff/forcefield.itp"']
    lines += ["[ moleculetype ]", "chain 3", "[ atoms ]"]
    for number, (kind, name) in enumerate(zip(types, names, strict=True), 1):
        lines.append(f"{number} {kind} 1 POL {name} {number} {CHARGES.get(kind, 0)}")
    for title, (rows, function) in tables.items():
        lines += [f"[ {title} ]", *(" ".join(str(atom + 1) for atom in row) + f" {function}" for row in rows)]
    return "\n".join([*lines, "[ system ]", "melt", "[ molecules ]", f"chain {chains}", ""])


def place(points: np.ndarray, others: list[np.ndarray], edge: float, rng: np.random.Generator) -> np.ndarray:
    """The shape stays, since choosing among shapes would favour the compact ones."""
    turns, shifts = Rotation.random(PLACES_TRIED, rng=rng), rng.random((PLACES_TRIED, 3)) * edge
    tried = np.array([turn.apply(points) + shift for turn, shift in zip(turns, shifts, strict=True)])
    if not others:
        return tried[0]
    distances, _ = cKDTree(np.concatenate(others) % edge, boxsize=edge).query(tried % edge, k=4)
    return tried[(np.exp(-((distances / NEAR) ** 2)) + (CLASH / distances) ** 6).sum(axis=(1, 2)).argmin()]


def chains_in(family: str, length: int) -> int:
    return max(round(HEAVY_ATOMS[family] / length), FEWEST_CHAINS)


def main(melt: str, folder: Path) -> None:
    family, length = re.fullmatch(r"(c|peo)(\d+)", melt).groups()
    length, rng, placed = int(length), np.random.default_rng(1), []
    chains = chains_in(family, length)
    edge = np.cbrt(chains * (length + 2) * VOLUME[family])
    while len(placed) < chains:
        types, bonds, points = chain(family, length, rng)
        if not cKDTree(points).query_pairs(CLASH):  # or GROMACS would not even start
            placed.append(place(points, placed, edge, rng))
    elements = {"opls_180": "O", "opls_185": "H"}
    names = [f"{elements.get(kind, 'C')}{number}" for number, kind in enumerate(types, 1)]
    rows = [
        f"{index // len(names) + 1:5}POL  {names[index % len(names)]:>5}{index + 1:5}{x:8.3f}{y:8.3f}{z:8.3f}"
        for index, (x, y, z) in enumerate(np.concatenate(placed))
    ]
    (folder / "topol.top").write_text(topology(family, types, bonds, names, chains))
    (folder / "packed.gro").write_text("\n".join([melt, str(len(rows)), *rows, f"{edge:10.5f}" * 3, ""]))


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
