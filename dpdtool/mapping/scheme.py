"""Which atoms make up each site, and with what weights."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, diags_array

from dpdtool.core.atoms import Atoms, numbered_in_order
from dpdtool.core.errors import InputError
from dpdtool.core.frames import Topology
from dpdtool.core.messages import note
from dpdtool.core.units import Array


@dataclass(frozen=True, eq=False)
class Scheme:
    """The linear map R = position_weights · r, V = position_weights · v, F = force_weights · f."""

    topology: Topology
    position_weights: csr_array  # (sites, atoms); each row sums to 1
    force_weights: csr_array
    is_by_molecule: bool = False  # the sites are the molecules' centres of mass


def combine(weights: csr_array, vectors: Array) -> Array:
    """Weighted sums over the atoms of vectors (frames, atoms, 3)."""
    return np.stack([weights @ frame for frame in vectors])


def normalized(weights: csr_array) -> csr_array:
    return csr_array(diags_array(1 / weights.sum(axis=1)) @ weights)


def by_molecule(atoms: Atoms, weights: Array) -> csr_array:
    return csr_array((weights, (atoms.molecules, np.arange(len(atoms)))))


def type_table(names: Array) -> tuple[tuple[str, ...], Array]:
    """The distinct names in order of appearance, and the index of each entry among them."""
    return tuple(dict.fromkeys(names.tolist())), numbered_in_order(names)


def one_site_per_molecule(atoms: Atoms) -> Scheme:
    masses = np.bincount(atoms.molecules, atoms.masses)
    names = atoms.molecule_names[np.unique(atoms.molecules, return_index=True)[1]]
    if (masses <= 0).any():
        raise InputError(
            f"{atoms.source}: molecule {names[np.argmin(masses)]} has no mass, so it has no centre of mass. "
            "Give a topology with masses, or a --mapping that leaves it out."
        )
    type_names, types = type_table(names)
    counts = ", ".join(f"{count} {name}" for name, count in zip(type_names, np.bincount(types)))
    note(f"One site per molecule, at its centre of mass: {counts}.")
    return Scheme(
        Topology(type_names, types, masses, np.arange(len(masses))),
        normalized(by_molecule(atoms, atoms.masses)),
        by_molecule(atoms, np.ones(len(atoms))),
        is_by_molecule=True,
    )
