"""What a LAMMPS data file holds, in any common atom style."""

from dataclasses import dataclass

import numpy as np

from dpdtool.core.messages import note
from dpdtool.core.molecular.connectivity import SECTIONS, Listed
from dpdtool.core.units import ELEMENTARY_CHARGE, Array
from dpdtool.formats.atomistic.molecules import molecules_by_label
from dpdtool.formats.lammps.atom_styles import READ_COLUMNS, atom_columns
from dpdtool.formats.lammps.sections import DataSections, Table
from dpdtool.formats.text import FilePath

CHARGE_COLUMNS = ("q", "q_or_theta")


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
    # The other columns of 'Atoms' that are not all zero, by their names in `ATOM_STYLES`.
    extras: dict[str, Array]
    sections: DataSections

    def charges(self, style: str) -> Array | None:
        """In e, or in a reduced file's own unit. None if all are zero."""
        found = next((self.extras[name] for name in CHARGE_COLUMNS if name in self.extras), None)
        return found / ELEMENTARY_CHARGE if found is not None and style == "si" else found

    def listed(self) -> Listed:
        """The bonds, angles and dihedrals, of those that the file declares any types."""
        return {
            sites: kinds
            for sites, section in SECTIONS.items()
            if (kinds := self._terms(sites)) or self.sections.count(f"{section[:-1]} types")
        }

    def terms_of_run(self) -> Listed:
        """In LAMMPS none follows from the bonds. Our own files leave out just those that do."""
        none: Listed = {sites: {} for sites in SECTIONS if len(self.bonds) and not self.sections.is_own}
        return {**none, **self.listed()}

    def _terms(self, sites: int) -> dict[str, Array]:
        """The bonds, angles or dihedrals of each type, which is named by its label, or else its number."""
        file, section = self.sections, SECTIONS[sites]
        if not file.count(section) and section.capitalize() not in file:
            return {}
        table, labels = file.table(section.capitalize(), section, sites + 2), type_labels(file, section[:-1])
        types = type_numbers(file, table, 1, labels, section[:-1])
        rows = _indices(table, slice(2, sites + 2), self.ids)
        table.require(np.diff(np.sort(rows)).min(axis=1) > 0, "an atom is named twice")
        names = {number: label for label, number in labels.items()}
        return {names.get(number, str(number)): rows[types == number] for number in np.unique(types).tolist()}


def read_data_file(path: FilePath, expect_temperatures: bool = False) -> DataFile:
    """With `expect_temperatures`, an unnamed column that could be charges or those is taken for those."""
    file = DataSections(path)
    atoms = file.table("Atoms", "atoms")
    labels = type_labels(file)
    columns = atom_columns(file, atoms, lambda n: type_numbers(file, atoms, n, labels), expect_temperatures)
    atoms = atoms.ordered_by(0)
    ids, types = atoms.numbers(0, int), type_numbers(file, atoms, columns.index("type"), labels)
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
        {
            name: values
            for column, name in enumerate(columns)
            if name not in READ_COLUMNS and (values := atoms.numbers(column, float)).any()
        },
        file,
    )


def type_labels(file: DataSections, of: str = "atom") -> dict[str, int]:
    if f"{of.capitalize()} Type Labels" not in file:
        return {}
    table = file.table(f"{of.capitalize()} Type Labels", f"{of} types", 2)
    return dict(zip(table.words[:, 1].tolist(), table.numbers(0, int).tolist()))


def type_numbers(
    file: DataSections, table: Table, column: int, labels: dict[str, int], of: str = "atom"
) -> Array:
    words, which = np.unique(table.words[:, column], return_inverse=True)
    numbers = [labels.get(word, int(word) if word.isdecimal() and len(word) < 10 else 0) for word in words]
    types = np.array(numbers)[which]
    count = file.count(f"{of} types")
    table.require(
        (types >= 1) & (types <= count), f"the type is none of the {count} that the header declares"
    )
    return types


def _indices(table: Table, columns: int | slice, ids: Array) -> Array:
    named = table.numbers(columns, int)
    indices = np.searchsorted(ids, named).clip(0, len(ids) - 1)
    table.require((ids[indices] == named).reshape(len(named), -1).all(axis=1), "no atom has this id")
    return indices


def _masses(
    file: DataSections, atoms: Table, columns: list[str], types: Array, labels: dict[str, int]
) -> Array | None:
    if "density" in columns:
        diameters, densities = (atoms.numbers(columns.index(name), float) for name in ("diameter", "density"))
        return np.where(diameters > 0, np.pi / 6 * diameters**3, 1) * densities
    if "Masses" not in file:
        return None
    table = file.table("Masses", "atom types", 2)
    masses = np.zeros(len(table.lines) + 1)
    listed = type_numbers(file, table, 0, labels)
    masses[listed] = table.numbers(1, float)
    table.require((masses[listed] > 0) & (np.bincount(listed)[listed] == 1), "a repeated type, or no mass")
    return masses[types]


def molecules_of(name: str, molecule_ids: Array, bonds: Array, masses: Array | None = None) -> Array:
    """Atoms are one molecule if they are bonded, or share an id other than 0 that bonds don't belie."""
    if molecule_ids[0] and (molecule_ids == molecule_ids[0]).all():
        note(f"{name} gives all atoms one molecule id, so the bonds alone define the molecules.")
        molecule_ids = np.zeros_like(molecule_ids)
    return molecules_by_label(name, "molecule id", molecule_ids, bonds, masses)
