"""A model's smeared charges as commands for LAMMPS.

Slater's are a pair style. Gaussians are what PPPM gives by itself, if it splits the force at their width.
"""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from dpdtool.core.errors import InputError
from dpdtool.core.frames import Frames, Topology
from dpdtool.core.geometry.box import volume
from dpdtool.core.molecular.connectivity import excluded_partners
from dpdtool.core.schemas.model import Model
from dpdtool.core.units import COULOMB
from dpdtool.formats.lammps.frames import LammpsUnits

_SLATER_LENGTHS = 8  # beyond which LAMMPS takes the force for Coulomb's, and is off by 2e-5
_NO_PAIRS = 1e-6  # of the Gaussians' width


class Coulomb(NamedTuple):
    style: str
    settings: str
    cutoff: float  # in our units
    pairs: list[str]  # of type numbers
    kspace: list[str]


def _excludes_charges(model: Model, topology: Topology | None) -> bool:
    if topology is None:
        return bool(model.exclusions and model.bonds)
    (start, partners), is_charged = (
        excluded_partners(topology, model.exclusions),
        topology.is_of(model.charges),
    )
    return bool((np.repeat(is_charged, np.diff(start)) & is_charged[partners]).any())


def coulomb_commands(
    model: Model, scale: LammpsUnits, topology: Topology | None, frame: Frames | None
) -> Coulomb:
    assert (stated := model.electrostatics) is not None
    is_gaussian, length = stated.smearing == "gaussian", stated.length * scale.length
    if is_gaussian and _excludes_charges(model, topology):
        raise InputError(
            "the model has Gaussian charges on sites that exclude each other, which LAMMPS can't carry. "
            "Run it with `dpdtool simulate`."
        )
    numbers = [number for number, name in enumerate(model.types, 1) if name in model.charges]
    apart = 4 * stated.length
    if topology is not None and frame is not None:
        apart = np.cbrt(volume(frame.box[0]) / max(1, np.count_nonzero(topology.is_of(model.charges))))
    cutoff = _NO_PAIRS * stated.length if is_gaussian else max(_SLATER_LENGTHS * stated.length, apart)
    # LAMMPS's accuracy is a share of the force between two unit charges a unit apart, in a vacuum.
    dielectric = (1 if model.units == "reduced" else COULOMB) / model.coupling
    accuracy = stated.accuracy / dielectric / (apart * scale.length) ** 2
    return Coulomb(
        "coul/long" if is_gaussian else "coul/slater/long",
        f"{length:.12g} " * (not is_gaussian) + f"{cutoff * scale.length:.6g}",
        cutoff,
        [f"{a} {b}" for a, b in combinations_with_replacement(numbers, 2)],
        [
            f"dielectric {dielectric:.12g}",
            f"kspace_style pppm {accuracy:.3g}",
            *([f"kspace_modify gewald {0.5 / length:.12g}", "pair_modify table 0"] if is_gaussian else []),
        ],
    )
