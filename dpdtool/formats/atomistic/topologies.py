"""The atoms of a system, from a GROMACS, AMBER, CHARMM, PDB or LAMMPS topology, or from a dump itself."""

import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from io import StringIO
from pathlib import Path
from typing import Any

import numpy as np

from dpdtool.core.atoms import Atoms, connected_groups, links_within, numbered_in_order
from dpdtool.core.errors import DpdtoolError, InputError
from dpdtool.core.messages import warn
from dpdtool.core.units import Array
from dpdtool.formats.atomistic.data_sections import Table
from dpdtool.formats.atomistic.elements import bonds_by_distance, elements_by_mass, formula
from dpdtool.formats.atomistic.lammps_data import DataFile, molecules_of
from dpdtool.formats.text import read_text

# MDAnalysis's name for each format. Any other file is taken for a LAMMPS data file.
LIBRARY_FORMATS = {".tpr": "TPR", ".gro": "GRO", ".pdb": "PDB", ".psf": "PSF"} | dict.fromkeys(
    (".prmtop", ".parm7", ".top"), "PRMTOP"
)


def format_suffix(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix


@contextmanager
def library_errors(path: Path, what: str, remedy: str = "Check that it is whole.") -> Iterator[None]:
    """Libraries raise anything at all for a malformed file, and warn of things that we don't use."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except DpdtoolError:
        raise
    except Exception as error:
        reason = " ".join(str(error).split())[:160] or type(error).__name__
        raise InputError(f"{path}: it can't be read as {what} ({reason}). {remedy}") from None


def read_library_topology(path: Path) -> Atoms:
    from MDAnalysis import Universe
    from MDAnalysis.lib.util import NamedStream
    from MDAnalysis.topology.core import get_parser_for

    kind = LIBRARY_FORMATS[format_suffix(path)]
    remedy = "Give a .tpr, .gro, .pdb, .psf, AMBER .prmtop or LAMMPS data file that is whole."
    with library_errors(path, f"a {kind} topology", remedy):
        if kind in ("GRO", "PDB"):
            text = NamedStream(StringIO(read_text(path)), f"topology.{kind.lower()}")
            return _from_coordinates(path, Universe(text, to_guess=("types", "masses")).atoms)
        source = Universe(get_parser_for("", format=kind)(str(path)).parse(), to_guess=()).atoms
        # A .tpr holds single precision, whose last digits would show in every model.
        distinct, which = np.unique(source.masses, return_inverse=True)
        masses = np.array([float(f"{mass:.7g}") for mass in distinct])[which]
        return _atoms(path, source, masses, _listed_bonds(source))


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
    return _atoms(path, source, masses, np.concatenate([_listed_bonds(source), guessed]))


def _atoms(path: Path, source: Any, masses: Array, bonds: Array) -> Atoms:
    # Residue numbers wrap and restart, so a residue is a stretch of like atoms, not a number.
    keys = (source.resindices, source.resnames)
    residues = np.cumsum(np.append(False, np.any([key[1:] != key[:-1] for key in keys], axis=0)))
    names, residue_names = source.names.astype(str), source.resnames.astype(str)
    elements = elements_by_mass(masses)
    if hasattr(source, "molnums"):
        molecules, kinds = numbered_in_order(source.molnums), source.moltypes.astype(str)
    else:
        molecules = connected_groups(len(source), np.concatenate([bonds, links_within(residues)]))
        kinds = _kind_names(molecules, np.char.add(residue_names, names), elements, residues, residue_names)
    ids = np.arange(1, len(source) + 1)
    return Atoms(str(path), ids, names, masses, elements, residues, residue_names, molecules, kinds, bonds)


def _kind_names(molecules: Array, types: Array, elements: Array, parts: Array, part_names: Array) -> Array:
    """A name for each atom's kind of molecule: that of its only part, or else its formula, or M1, M2, ..."""
    codes = numbered_in_order(types)
    order = np.lexsort((codes, molecules))
    kinds: dict[bytes, str] = {}
    uses: Counter[str] = Counter()
    names = []
    for members in np.split(order, np.cumsum(np.bincount(molecules))[:-1]):
        composition = codes[members].tobytes()
        if composition not in kinds:
            name = part_names[members[0]] if np.ptp(parts[members]) == 0 else formula(elements[members])
            name = name or f"M{len(kinds) + 1}"
            uses[name] += 1
            kinds[composition] = name if uses[name] == 1 else f"{name}_{uses[name]}"
        names.append(kinds[composition])
    return np.array(names)[molecules]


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
    molecules = molecules_of(name, molecule_ids, bonds)
    kinds = _kind_names(molecules, types, elements, np.arange(len(ids)), types)
    residues = np.unique(np.column_stack([molecules, molecule_ids]), axis=0, return_inverse=True)[1].ravel()
    # In a mapping a bare number counts atoms, so it can't name one.
    names = np.where(np.char.isdecimal(types), np.char.add("type", types), types)
    return Atoms(name, ids, names, masses, elements, residues, kinds, molecules, kinds, bonds)


def _dump_columns(place: str, columns: dict[str, Array]) -> dict[str, Array]:
    names, words = list(columns), np.column_stack(list(columns.values()))
    table = Table(place, np.arange(1, len(words) + 1), words).ordered_by(names.index("id"))
    kinds = {"id": int, "mol": int, "mass": float}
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
    remedy = "Give the data file of this run, and dump all of its atoms."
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
