"""What the readers and the writer of GSD files share: the mark, the units, the box and the logs."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from dpdtool.core.errors import InputError
from dpdtool.core.units import COULOMB, REDUCED, Array
from dpdtool.formats.lammps.units import UnitStyle

_MARK = b"\xdf\x65" * 4
# Under `log/`. The schema itself has no units, no times and no forces.
IS_REDUCED, TIME, FORCES = "dpdtool/is_reduced", "dpdtool/time", "particles/net_force"


def is_gsd(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(len(_MARK)) == _MARK


def unknown_units(path: Path, flag: str) -> InputError:
    return InputError(
        f"{path}: a GSD file doesn't state its units. Give {flag} as lj for reduced ones, gromacs for nm and "
        "kJ/mol, real for Å and kcal/mol, or metal for Å and eV."
    )


def consistent(style: UnitStyle) -> UnitStyle:
    """HOOMD's unit of time follows from those of length, mass and energy, unlike that of LAMMPS's `real`."""
    return replace(style, time=style.length * math.sqrt(style.mass / style.energy))


def unit_charge(style: UnitStyle) -> float:
    """In e. Two of HOOMD's unit charges have the unit energy at the unit distance."""
    return 1.0 if style.units is REDUCED else math.sqrt(style.energy * style.length / COULOMB)


def edges_of(box: Array) -> Array:
    x, y, z, xy, xz, yz = np.asarray(box, float)
    return np.array([[x, 0, 0], [xy * y, y, 0], [xz * z, yz * z, z]])


def box_of(edges: Array) -> Array:
    return np.array([*np.diag(edges), edges[1, 0] / edges[1, 1], *edges[2, :2] / edges[2, 2]])


def centre_of(edges: Array) -> Array:
    """HOOMD's origin, from ours at the box's corner."""
    return edges.sum(axis=0) / 2
