"""`data GRO` writes water at 320 K for LAMMPS, and `figures PROFILE POWER` gives its conductivity.

`target FILE` reads that back.
"""

import json
import sys
from pathlib import Path

import numpy as np
from scipy.constants import Avogadro, calorie

DENSITY, MOLECULES, MOLAR_MASS, LAYERS = 986, 512, 18.0154, 20
EDGE = 1e10 * np.cbrt(MOLECULES * MOLAR_MASS * 1e-3 / Avogadro / DENSITY)  # Å
FALLING, RISING = slice(3, 9), slice(13, 19)  # the layers that are clear of both slabs


def data(gro: str) -> None:
    lines = Path(gro).read_text().splitlines()
    atoms = 10 * np.array([line[20:44].split() for line in lines[2:-1]], float).reshape(-1, 3, 3)
    old = 10 * float(lines[-1].split()[0])
    arms = atoms - atoms[:, :1]
    atoms = (atoms[:, :1] * EDGE / old + arms - old * np.rint(arms / old)).reshape(-1, 3)
    print(f"SPC/E\n\n{len(atoms)} atoms\n{2 * MOLECULES} bonds\n{MOLECULES} angles")
    print("2 atom types\n1 bond types\n1 angle types")
    print(*(f"0 {EDGE} {axis}lo {axis}hi" for axis in "xyz"), sep="\n")
    print("\nMasses\n\n1 15.9994\n2 1.008\n\nAtoms # full\n")
    for n, position in enumerate(atoms):
        print(n + 1, n // 3 + 1, *((2, 0.4238) if n % 3 else (1, -0.8476)), *position)
    print("\nBonds\n")
    for n in range(2 * MOLECULES):
        print(n + 1, 1, 3 * (n // 2) + 1, 3 * (n // 2) + 2 + n % 2)
    print("\nAngles\n")
    for n in range(MOLECULES):
        print(n + 1, 1, 3 * n + 2, 3 * n + 1, 3 * n + 3)


def figures(profile: str, power: str) -> None:
    rows = [line.split() for line in Path(profile).read_text().splitlines() if not line.startswith("#")]
    blocks = np.array([row[3] for row in rows if len(row) == 4], float).reshape(-1, LAYERS)
    slopes = [np.polyfit(np.arange(6), blocks[:, layers].T, 1)[0] for layers in (RISING, FALLING)]
    gradients = (slopes[0] - slopes[1]) / 2 / (2e-10 * EDGE / LAYERS)
    flux = float(power) * 1e3 * calorie / Avogadro / 1e-15 / 2 / (1e-10 * EDGE) ** 2
    value, spread = flux / gradients.mean(), gradients.std(ddof=1) / gradients.mean()
    conductivity = {"value": round(value, 3), "error": round(value * spread / len(blocks) ** 0.5, 3)}
    found = {
        "command": "make -C pipelines/heat references/water-conductivity.json",
        "picoseconds": 10 * len(blocks),
        "temperatures": [round(one, 1) for one in np.percentile(blocks.mean(axis=0), [0, 50, 100])],
        "conductivity": conductivity | {"unit": "W/(m K)"},
    }
    print(json.dumps(found, indent=1))


def target(reference: str) -> None:
    print(json.loads(Path(reference).read_text())["conductivity"]["value"])


{"data": data, "figures": figures, "target": target}[sys.argv[1]](*sys.argv[2:])
