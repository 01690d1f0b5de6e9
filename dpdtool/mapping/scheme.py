"""Which atoms make up each site, and with what weights."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, diags_array

from dpdtool.core.errors import InputError
from dpdtool.core.frames import Topology
from dpdtool.core.messages import note, warn
from dpdtool.core.molecular.atoms import Atoms, numbered_in_order
from dpdtool.core.molecular.connectivity import terms_among
from dpdtool.core.units import Array


@dataclass(frozen=True, eq=False)
class Scheme:
    """The linear map R = position_weights · r, V = position_weights · v, F = force_weights · f."""

    topology: Topology
    position_weights: csr_array  # (sites, atoms); each row sums to 1
    force_weights: csr_array
    is_by_molecule: bool = False  # the sites are the molecules' centres of mass

    @property
    def members(self) -> csr_array:
        """(sites, atoms): 1 where an atom has a part in a site."""
        return csr_array((abs(self.position_weights) + abs(self.force_weights) > 0).astype(float))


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


def one_site_per_atom(atoms: Atoms) -> Scheme:
    """Every atom or bead that has mass is a site, with its bonds and any angles that the file lists."""
    kept = np.flatnonzero(atoms.masses > 0)
    if not len(kept):
        raise InputError(f"{atoms.source}: no atom has a mass. Give a topology with masses.")
    if len(kept) < len(atoms):
        warn(f"{len(atoms) - len(kept)} massless sites are left out, with their bonds: a site needs a mass.")
    site_of = np.full(len(atoms), -1)
    site_of[kept] = np.arange(len(kept))
    bonds = site_of[atoms.bonds]
    bonds = np.unique(np.sort(bonds[(bonds >= 0).all(axis=1)], axis=1), axis=0)
    type_names, types = type_table(_atom_types(atoms)[kept])
    counts = ", ".join(f"{count} {name}" for name, count in zip(type_names, np.bincount(types)))
    note(f"One site per atom: {counts}.")
    weights = csr_array((np.ones(len(kept)), (site_of[kept], kept)), (len(kept), len(atoms)))
    molecules = numbered_in_order(atoms.molecules[kept])
    listed = terms_among(atoms.read_listed(), site_of)
    return Scheme(Topology(type_names, types, atoms.masses[kept], molecules, bonds, listed), weights, weights)


def _atom_types(atoms: Atoms) -> Array:
    """The file's types, or else the names. Those are only unique in a residue, which is added if need be."""
    if atoms.types is not None:
        return atoms.types
    full = np.char.add(np.char.add(atoms.residue_names, "_"), atoms.names)
    shared, counts = np.unique(atoms.names[np.unique(full, return_index=True)[1]], return_counts=True)
    return np.where(np.isin(atoms.names, shared[counts > 1]), full, atoms.names)
