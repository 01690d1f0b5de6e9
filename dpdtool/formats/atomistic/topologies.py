"""The atoms of a system, from a GROMACS, AMBER, CHARMM, PDB or LAMMPS topology, or from a dump itself."""

from dataclasses import replace
from io import StringIO
from pathlib import Path
from typing import Any

import numpy as np

from dpdtool.core.errors import InputError
from dpdtool.core.messages import warn
from dpdtool.core.molecular.atoms import Atoms, connected_groups, links_within, numbered_in_order
from dpdtool.core.units import ELEMENTARY_CHARGE, Array
from dpdtool.formats.atomistic.elements import bonds_by_distance, elements_by_mass
from dpdtool.formats.atomistic.frame_file import library_errors
from dpdtool.formats.atomistic.gromacs.tpr import read_tpr
from dpdtool.formats.atomistic.molecules import atom_names, kind_names, molecules_by_label
from dpdtool.formats.lammps.data import DataFile, molecules_of
from dpdtool.formats.lammps.sections import Table
from dpdtool.formats.text import read_text

# MDAnalysis's name for each format. Any other file is taken for a LAMMPS data file.
LIBRARY_FORMATS = {".tpr": "TPR", ".gro": "GRO", ".pdb": "PDB", ".psf": "PSF"} | dict.fromkeys(
    (".prmtop", ".parm7", ".top"), "PRMTOP"
)
_COULOMBS = 1e-16  # charges below this are in LAMMPS's SI units, and any others in e


def format_suffix(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix


def read_library_topology(path: Path) -> tuple[Atoms, float | None]:
    """The atoms, and the run's temperature if the file states it."""
    from MDAnalysis import Universe
    from MDAnalysis.lib.util import NamedStream
    from MDAnalysis.topology.core import get_parser_for

    kind = LIBRARY_FORMATS[format_suffix(path)]
    remedy = "Give a .tpr, .gro, .pdb, .psf, AMBER .prmtop or LAMMPS data file that is whole."
    with library_errors(path, f"a {kind} topology", remedy):
        if kind == "TPR":
            return read_tpr(path)
        if kind in ("GRO", "PDB"):
            text = NamedStream(StringIO(read_text(path)), f"topology.{kind.lower()}")
            return _from_coordinates(path, Universe(text, to_guess=("types", "masses")).atoms), None
        source = Universe(get_parser_for("", format=kind)(str(path)).parse(), to_guess=()).atoms
        atoms = _atoms(path, source, source.masses, _listed_bonds(source), True)
        return replace(atoms, charges=getattr(source, "charges", None)), None


def _listed_bonds(source: Any) -> Array:
    bonds = source.bonds.indices if hasattr(source, "bonds") and len(source.bonds) else []
    return np.array(bonds, np.int64).reshape(-1, 2)


def _from_coordinates(path: Path, source: Any) -> Atoms:
    masses = np.nan_to_num(source.masses)
    guesses = ", ".join(
        f"{name} {mass:.4g}" for name, mass in list(dict(zip(source.names, masses)).items())[:12]
    )
    warn(
        f"{path} holds no masses: they were guessed from the atoms' names ({guesses}), and bonds from "
        "distances. That is wrong for united atoms and isotopes; if you have any, give a .tpr instead."
    )
    guessed = bonds_by_distance(source.positions, source.dimensions, elements_by_mass(masses))
    return _atoms(path, source, masses, np.concatenate([_listed_bonds(source), guessed]), False)


def _atoms(path: Path, source: Any, masses: Array, bonds: Array, has_all_bonds: bool) -> Atoms:
    # Residue numbers wrap and restart, so a residue is a stretch of like atoms, not a number.
    keys = (source.resindices, source.resnames)
    residues = np.cumsum(np.append(False, np.any([key[1:] != key[:-1] for key in keys], axis=0)))
    names, residue_names = source.names.astype(str), source.resnames.astype(str)
    elements = elements_by_mass(masses)
    molecules = connected_groups(len(source), np.concatenate([bonds, links_within(residues)]))
    if has_all_bonds:
        molecules = molecules_by_label(str(path), "residue", residues + 1, bonds, masses)
        residues = numbered_in_order(residues * len(source) + molecules)
    kinds = kind_names(molecules, np.char.add(residue_names, names), elements, residues, residue_names)
    ids = np.arange(1, len(source) + 1)
    return Atoms(str(path), ids, names, masses, elements, residues, residue_names, molecules, kinds, bonds)


def lammps_atoms(
    data: DataFile | None, dump: Path | None, columns: dict[str, Array], amu: float | None
) -> Atoms:
    """From a data file, from the `columns` of a dump's first frame, or from both.

    `amu` is the files' unit of mass, or None in reduced units.
    """
    name = data.name if data else str(dump)
    dumped = _dump_columns(f"{dump}: first frame", columns) if columns else {}
    if data:
        _check_agreement(data, dump, dumped)
        ids, types, bonds = data.ids, data.type_names, data.bonds
        molecule_ids = data.molecule_ids if data.molecule_ids.any() else dumped.get("mol", data.molecule_ids)
    elif "mass" in dumped:
        ids, bonds = dumped["id"], np.zeros((0, 2), np.int64)
        types = dumped.get("typelabel", dumped.get("type", dumped.get("element", dumped["mass"].astype(str))))
        molecule_ids = dumped.get("mol", np.zeros(len(ids), int))
        if "mol" not in dumped:
            warn(f"{dump} has no 'mol' column, so each atom is taken for a molecule. If not, give --top.")
    else:
        raise InputError(f"{dump}: it has no 'mass' column. Give the run's data file with --top.")
    # The input script may have changed the masses after it read the data file.
    masses = dumped.get("mass", data.masses if data else None)
    if data and data.masses is not None and np.allclose(data.masses, np.asarray(masses), 1e-5, 0):
        masses = data.masses
    if masses is None:
        raise InputError(f"{name}: it has no 'Masses'. Add that section, or a 'mass' column to the dump.")
    masses = masses * (amu or 1)
    elements = elements_by_mass(masses) if amu else np.full(len(ids), "")
    molecules = molecules_of(name, molecule_ids, bonds, masses)
    kinds = kind_names(molecules, types, elements, np.arange(len(ids)), types)
    residues = np.unique(np.column_stack([molecules, molecule_ids]), axis=0, return_inverse=True)[1].ravel()
    names = atom_names(types)
    listed = data.terms_of_run if data else dict
    atoms = Atoms(name, ids, names, masses, elements, residues, kinds, molecules, kinds, bonds, listed, types)
    charges = dumped.get("q", data.extras.get("q") if data else None)
    if charges is not None and np.abs(charges).max() < _COULOMBS:
        charges = charges / ELEMENTARY_CHARGE
    return replace(atoms, charges=charges, is_whole_system=data is not None)


def _dump_columns(place: str, columns: dict[str, Array]) -> dict[str, Array]:
    names, words = list(columns), np.column_stack(list(columns.values()))
    table = Table(place, np.arange(1, len(words) + 1), words).ordered_by(names.index("id"))
    kinds = {"id": int, "mol": int, "mass": float, "q": float}
    found = {
        name: table.numbers(place, kinds[name]) if name in kinds else table.words[:, place]
        for place, name in enumerate(names)
    }
    if "mass" in found:
        table.require(found["mass"] > 0, "the mass is not positive")
    return found


def _check_agreement(data: DataFile, dump: Path | None, dumped: dict[str, Array]) -> None:
    if not dumped:
        return
    remedy = "Give the data file of this run, and dump all of its atoms, with their ids."
    if len(dumped["id"]) != len(data.ids):
        raise InputError(
            f"{dump}: it has {len(dumped['id'])} atoms, but {data.name} has {len(data.ids)}. {remedy}"
        )
    differs = {"id": dumped["id"] != data.ids}
    if "type" in dumped and np.char.isdecimal(dumped["type"]).all():
        differs["type"] = dumped["type"] != data.types.astype(str)
    if "mol" in dumped and data.molecule_ids.any():
        differs["molecule"] = numbered_in_order(dumped["mol"]) != numbered_in_order(data.molecule_ids)
    for what, wrong in differs.items():
        if wrong.any():
            raise InputError(
                f"{dump}: atom {data.ids[wrong.argmax()]} of {data.name} has another {what} here. {remedy}"
            )
