"""A GROMACS run input file: its atoms, its chemical bonds, and what its run does to them.

MDAnalysis decodes the records, but they are put together here: its parser takes restraints for bonds, and
stops before the run's settings.
"""

import gzip
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dpdtool.core.facts import Facts
from dpdtool.core.messages import note, warn
from dpdtool.core.molecular.atoms import Atoms, connected_groups, links_within, numbered_in_order
from dpdtool.core.units import Array
from dpdtool.formats.atomistic.elements import elements_by_mass
from dpdtool.formats.atomistic.gromacs.run_settings import Cursor, Settings, read_settings
from dpdtool.formats.atomistic.molecules import kind_names

# The interactions that GROMACS marks IF_CHEMBOND
CHEMICAL_BONDS = {
    *("BONDS", "G96BONDS", "MORSE", "CUBICBONDS", "CONNBONDS", "FENEBONDS", "TABBONDS", "CONSTR", "SETTLE"),
    *("POLARIZATION", "ANHARM_POL"),
}
CONSTRAINTS = {"CONSTR", "CONSTRNC", "SETTLE"}
# Those that tie atoms to a place or a direction
RESTRAINTS = {"POSRES", "FBPOSRES", "ANGRESZ"}


class _Kind(NamedTuple):
    """One moleculetype."""

    names: Array
    masses: Array
    charges: Array
    bonds: Array
    constraints: Array
    residues: Array
    residue_names: Array
    molecules: Array
    molecule_names: Array


def read_tpr(path: Path) -> tuple[Atoms, float | None]:
    """The atoms, and ref-t if the run has one."""
    from MDAnalysis.topology.tpr import setting, utils

    content = path.read_bytes()
    content = gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content
    data = utils.TPXUnpacker(content)
    header = utils.read_tpxheader(data)
    if header.fver >= setting.tpxv_AddSizeField and header.fgen >= 27:
        data = utils.TPXUnpacker2020.from_unpacker(data)
    if header.bBox:
        utils.extract_box_info(data, header.fver)
    utils.ndo_real(data, header.ngtc * (2 if header.fver < 69 else 1))
    symbols = utils.do_symtab(data)
    title = utils.do_symstr(data, symbols)
    utils.do_ffparams(data, header.fver)
    records = []
    for _ in range(data.unpack_int()):
        name = utils.do_symstr(data, symbols)
        records.append((name, utils.do_atoms(data, symbols, header.fver), utils.do_ilists(data, header.fver)))
        utils.do_block(data)
        utils.do_blocka(data)
    blocks = [
        block for block in (utils.do_molblock(data) for _ in range(data.unpack_int())) if block.molb_nmol
    ]
    # gmx convert-tpr -n makes one molecule of the whole group, and names it after the system.
    is_subgroup = len(records) == len(blocks) == blocks[0].molb_nmol == 1 and records[0][0] == title
    kinds = [(_kind(path, records[block.molb_type], is_subgroup), block.molb_nmol) for block in blocks]
    atoms = _repeated(path, kinds)
    if len(atoms) != header.natoms:
        raise ValueError("its molecules don't add up to its atoms")
    data.unpack_int()
    if header.fver >= 103 and data.unpack_uchar():  # interactions between molecules
        utils.do_ilists(data, header.fver)
    cursor = Cursor(content, data.get_position(), header)
    settings = read_settings(str(path), cursor) if header.bIr else Settings(str(path))
    lists = [one for block in blocks for one in records[block.molb_type][2]]
    is_restrained = any(one.nr and one.ik[0] in RESTRAINTS for one in lists)
    restraints = Facts(outside_force=f"{path} has position restraints" if is_restrained else "")
    atoms = replace(
        atoms,
        held=settings.held,
        is_whole_system=not is_subgroup,
        facts_between=lambda begin, end: settings.facts(begin, end) | restraints,
    )
    return atoms, settings.temperature


def _kind(path: Path, moltype: tuple[bytes, Any, list[Any]], is_subgroup: bool) -> _Kind:
    name, record, lists = moltype
    kind, size = name.decode(errors="replace"), record.nr
    names = np.char.decode(record.atomnames, errors="replace")
    # A .tpr holds single precision, whose last digits would show in every model.
    masses = np.array([float(f"{atom.m:.7g}") for atom in record.atoms])
    listed = np.array([atom.resind for atom in record.atoms])
    residues, residue_names = (
        numbered_in_order(listed),
        np.char.decode(record.resnames, errors="replace")[listed],
    )
    bonds = _pairs(lists, CHEMICAL_BONDS)
    common = names, masses, np.array([atom.q for atom in record.atoms]), bonds, _pairs(lists, CONSTRAINTS)
    # Virtual sites and constraints of type 2 hold a molecule together, but are no bonds.
    ties = _pairs(lists, {"CONSTRNC", *(one.ik[0] for one in lists if one.ik[0].startswith("VSITE"))})
    pieces = connected_groups(size, np.concatenate([bonds, ties, links_within(residues)]))
    if pieces.max() and is_subgroup:
        note(f"{path} has one molecule type for all atoms, so their bonds and residues define the molecules.")
        types = np.char.add(residue_names, names)
        kinds = kind_names(pieces, types, elements_by_mass(masses), residues, residue_names)
        return _Kind(*common, residues, residue_names, pieces, kinds)
    held = connected_groups(size, np.concatenate([bonds, ties]))
    if count := max(pieces.max(), np.count_nonzero(np.bincount(held) > 1) - 1):
        warn(
            f"{path}: the molecule type {kind} has {count + 1} parts with no chemical bond between them, and "
            "is taken for one molecule. If it is not, give each part its own site with --mapping."
        )
    return _Kind(*common, residues, residue_names, np.zeros(size, int), np.full(size, kind))


def _pairs(lists: list[Any], interactions: set[str]) -> Array:
    """The first atom of each such interaction, with each of its others."""
    pairs = [np.zeros((0, 2), np.int64)]
    for one in lists:
        name, _, width = one.ik
        if one.nr and name in interactions:
            if name == "SETTLE" and one.nr == 2:  # before GROMACS 4.6, only the oxygen was listed
                rows = one.iatoms[1] + np.arange(3)[None]
            else:
                rows = np.reshape(one.iatoms, (-1, 1 + width))[:, 1:]
            pairs += [rows[:, [0, other]] for other in range(1, rows.shape[1])]
            if name == "SETTLE" and interactions is CONSTRAINTS:  # the hydrogens are held, but not bonded
                pairs.append(rows[:, 1:])
    return np.unique(np.sort(np.concatenate(pairs), axis=1), axis=0)


def _repeated(path: Path, kinds: list[tuple[_Kind, int]]) -> Atoms:
    def tiled(field: str) -> Array:
        return np.concatenate([np.tile(getattr(kind, field), copies) for kind, copies in kinds])

    def counted_on(field: str, sizes: list[int]) -> Array:
        starts = np.cumsum([0, *(size * copies for size, (_, copies) in zip(sizes, kinds))])
        return np.concatenate(
            [
                np.add.outer(start + size * np.arange(copies), getattr(kind, field)).ravel()
                for start, size, (kind, copies) in zip(starts, sizes, kinds)
            ]
        )

    masses, sizes = tiled("masses"), [len(kind.names) for kind, _ in kinds]
    return Atoms(
        str(path),
        np.arange(1, len(masses) + 1),
        tiled("names"),
        masses,
        elements_by_mass(masses),
        counted_on("residues", [kind.residues.max() + 1 for kind, _ in kinds]),
        tiled("residue_names"),
        counted_on("molecules", [kind.molecules.max() + 1 for kind, _ in kinds]),
        tiled("molecule_names"),
        counted_on("bonds", sizes).reshape(-1, 2),
        charges=tiled("charges"),
        constraints=counted_on("constraints", sizes).reshape(-1, 2),
    )
