"""What a LAMMPS data file holds, in any common atom style."""

from dataclasses import dataclass

import numpy as np

from dpdtool.core.atoms import connected_groups, links_within
from dpdtool.core.errors import InputError, suggest
from dpdtool.core.messages import note
from dpdtool.core.units import Array
from dpdtool.formats.atomistic.data_sections import DataSections, Table
from dpdtool.formats.text import FilePath

# The columns of each atom style. Three image flags may follow.
ATOM_STYLES = {
    "atomic": "id type x y z",
    "charge": "id type q x y z",
    "molecular": "id mol type x y z",
    "full": "id mol type q x y z",
    "sphere": "id type diameter density x y z",
    "bond": "id mol type x y z",
    "angle": "id mol type x y z",
    "dipole": "id type q x y z mux muy muz",
    "dpd": "id type theta x y z",
    "mdpd": "id type rho x y z",
    "edpd": "id type temperature cv x y z",
}
# The styles that a file which names none is tried against
USUAL_STYLES = ("atomic", "charge", "molecular", "full", "sphere")


@dataclass(frozen=True, eq=False)
class DataFile:
    """The atoms by ascending id, in the file's own units."""

    name: str
    units: str | None
    ids: Array
    types: Array  # numbered from 1
    type_names: Array  # for each atom: its type's label, or else number
    molecule_ids: Array  # 0 for none
    masses: Array | None
    bonds: Array
    box: Array
    positions: Array  # from the box's corner, with the image flags applied
    velocities: Array | None


def read_data_file(path: FilePath) -> DataFile:
    file = DataSections(path)
    atoms = file.table("Atoms", "atoms")
    labels = _type_labels(file)
    columns = _columns(file, atoms, labels)
    atoms = atoms.ordered_by(0)
    ids, types = atoms.numbers(0, int), _types(file, atoms, columns.index("type"), labels)
    box, origin = file.cell()
    x = columns.index("x")
    positions = atoms.numbers(slice(x, x + 3), float) - origin
    if atoms.width > len(columns):
        positions += atoms.numbers(slice(-3, None), int) @ box
    bonds = np.zeros((0, 2), np.int64)
    if file.count("bonds"):
        bonds = _indices(file.table("Bonds", "bonds", 4), slice(2, 4), ids)
    velocities = None
    if "Velocities" in file:
        table = file.table("Velocities", "atoms", 4).ordered_by(0)
        _indices(table, 0, ids)
        velocities = table.numbers(slice(1, 4), float)
    names = {number: label for label, number in labels.items()}
    return DataFile(
        file.name,
        file.units,
        ids,
        types,
        np.array([names.get(number, str(number)) for number in types.tolist()]),
        atoms.numbers(columns.index("mol"), int) if "mol" in columns else np.zeros(len(ids), np.int64),
        _masses(file, atoms, columns, types, labels),
        bonds,
        box,
        positions,
        velocities,
    )


def _type_labels(file: DataSections) -> dict[str, int]:
    if "Atom Type Labels" not in file:
        return {}
    table = file.table("Atom Type Labels", "atom types", 2)
    return dict(zip(table.words[:, 1].tolist(), table.numbers(0, int).tolist()))


def _types(file: DataSections, table: Table, column: int, labels: dict[str, int]) -> Array:
    words, which = np.unique(table.words[:, column], return_inverse=True)
    numbers = [labels.get(word, int(word) if word.isdecimal() and len(word) < 10 else 0) for word in words]
    types = np.array(numbers)[which]
    count = file.count("atom types")
    table.require(
        (types >= 1) & (types <= count), f"the type is none of the {count} that the header declares"
    )
    return types


def _columns(file: DataSections, atoms: Table, labels: dict[str, int]) -> list[str]:
    def fits(style: str) -> bool:
        columns = ATOM_STYLES[style].split()
        if atoms.width - len(columns) not in (0, 3):
            return False
        try:
            _types(file, atoms, columns.index("type"), labels)
            atoms.numbers(1 if "mol" in columns else 0, int)
            if style == "sphere" and ("Masses" in file or (atoms.numbers(3, float) <= 0).any()):
                return False
        except InputError:
            return False
        return "mol" in columns or not file.count("bonds")

    style = (file.comment("Atoms").split() or [""])[0].split("/")[0]
    if style and style not in ATOM_STYLES:
        raise InputError(
            f"{file.name}: the atom style '{style}' can't be read. {suggest(style, ATOM_STYLES)}"
        )
    if not style:
        fitting = [style for style in USUAL_STYLES if fits(style)]
        if len(fitting) != 1:
            raise InputError(
                f"{file.name}: it names no atom style, and its columns fit "
                f"{' and '.join(fitting) or 'none of the usual ones'}. Write the style after the section's "
                "title, as in 'Atoms # full'."
            )
        style = fitting[0]
        note(f"{file.name} names no atom style; its columns are those of '{style}'.")
    columns = ATOM_STYLES[style].split()
    if atoms.width - len(columns) not in (0, 3):
        raise InputError(
            f"{file.name}: line {atoms.lines.min()}: {atoms.width} values, but the atom style '{style}' has "
            f"{len(columns)} ({' '.join(columns)}), or three more. Correct the style after 'Atoms #'."
        )
    return columns


def _indices(table: Table, columns: int | slice, ids: Array) -> Array:
    named = table.numbers(columns, int)
    indices = np.searchsorted(ids, named).clip(0, len(ids) - 1)
    table.require((ids[indices] == named).reshape(len(named), -1).all(axis=1), "no atom has this id")
    return indices


def _masses(
    file: DataSections, atoms: Table, columns: list[str], types: Array, labels: dict[str, int]
) -> Array | None:
    if "density" in columns:
        diameters, densities = atoms.numbers(slice(2, 4), float).T
        return np.where(diameters > 0, np.pi / 6 * diameters**3, 1) * densities
    if "Masses" not in file:
        return None
    table = file.table("Masses", "atom types", 2)
    masses = np.zeros(len(table.lines) + 1)
    listed = _types(file, table, 0, labels)
    masses[listed] = table.numbers(1, float)
    table.require((masses[listed] > 0) & (np.bincount(listed)[listed] == 1), "a repeated type, or no mass")
    return masses[types]


def molecules_of(name: str, molecule_ids: Array, bonds: Array) -> Array:
    """Atoms are one molecule if they are bonded, or share a molecule id other than 0."""
    links = links_within(molecule_ids)
    if molecule_ids[0] and (molecule_ids == molecule_ids[0]).all():
        note(f"{name} gives all atoms one molecule id, so the bonds alone define the molecules.")
        links = links[:0]
    return connected_groups(len(molecule_ids), np.concatenate([bonds, links[molecule_ids[links[:, 0]] != 0]]))
