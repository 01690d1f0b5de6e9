"""Which column of a data file's 'Atoms' section is which, as LAMMPS's read_data documents them."""

from collections.abc import Callable

import numpy as np

from dpdtool.core.errors import InputError, suggest
from dpdtool.core.messages import note
from dpdtool.core.molecular.atoms import numbered_in_order
from dpdtool.formats.lammps.sections import DataSections, Table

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
    "amoeba": "id mol type q x y z",
    "sph": "id type rho esph cv x y z",
}
# The styles that a file which names none is tried against
USUAL_STYLES = ("atomic", "charge", "molecular", "full", "sphere")
# LAMMPS's others. Any word that is in neither list is a remark.
UNREAD_STYLES = (
    *("apip", "body", "bpm", "dielectric", "electron", "ellipsoid", "line", "oxdna", "peri", "rheo"),
    *("smd", "spin", "tdpd", "template", "tri", "wavepacket"),
)
HYBRID_COLUMNS = ("id", "type", "x", "y", "z")
READ_COLUMNS = (*HYBRID_COLUMNS, "mol", "density")  # a sphere's density gives its mass
UNSURE = "charge or dpd"
UNNAMED = "column"  # followed by its number


def atom_columns(
    file: DataSections, atoms: Table, check_types: Callable[[int], object], expect_temperatures: bool
) -> list[str]:
    """`check_types` raises an InputError for a column that can't be the atoms' types."""
    words = [word.split("/")[0] for word in file.comment("Atoms").split()]
    style = words[0] if words else ""
    if style == "hybrid":
        parts = [word for word in words[1:] if word in (*ATOM_STYLES, *UNREAD_STYLES)]
        if not parts:
            return _unnamed_hybrid(file, atoms)
        # A value that two sub-styles have is listed once.
        listed = [column for part in parts for column in _columns_of(file, part)]
        style, columns = " ".join(["hybrid", *parts]), list(dict.fromkeys([*HYBRID_COLUMNS, *listed]))
    else:
        if style not in (*ATOM_STYLES, *UNREAD_STYLES):
            style = _fitting_style(file, atoms, check_types, expect_temperatures)
        columns = _columns_of(file, style)
    if atoms.width - len(columns) not in (0, 3):
        raise InputError(
            f"{file.name}: line {atoms.lines.min()}: {atoms.width} values, but the atom style '{style}' has "
            f"{len(columns)} ({' '.join(columns)}), or three more. Correct the style after 'Atoms #'."
        )
    return columns


def _columns_of(file: DataSections, style: str) -> list[str]:
    if style == UNSURE:
        return ATOM_STYLES["charge"].replace("q", "q_or_theta").split()
    if style not in ATOM_STYLES:
        raise InputError(
            f"{file.name}: the atom style '{style}' can't be read. {suggest(style, ATOM_STYLES)}"
        )
    return ATOM_STYLES[style].split()


def _fitting_style(
    file: DataSections, atoms: Table, check_types: Callable[[int], object], expect_temperatures: bool
) -> str:
    def fits(style: str) -> bool:
        columns = ATOM_STYLES[style].split()
        if atoms.width - len(columns) not in (0, 3):
            return False
        try:
            check_types(columns.index("type"))
            atoms.numbers(1 if "mol" in columns else 0, int)
            if style == "sphere" and ("Masses" in file or (atoms.numbers(3, float) <= 0).any()):
                return False
        except InputError:
            return False
        return "mol" in columns or not file.count("bonds")

    fitting = [style for style in USUAL_STYLES if fits(style)]
    remark = " ".join(file.comment("Atoms").lower().split())
    fitting = [style for style in fitting if remark.startswith(ATOM_STYLES[style])] or fitting
    # The style 'dpd' has temperatures where 'charge' has charges, which are hardly ever all positive.
    if (
        "charge" in fitting
        and not remark.startswith(ATOM_STYLES["charge"])
        and atoms.numbers(2, float).min() > 0
    ):
        if expect_temperatures and (len(fitting) == 1 or not file.count("bond types")):
            fitting = ["dpd"]
        elif len(fitting) == 1:
            note(f"{file.name} names no atom style, and its columns fit both 'charge' and 'dpd'.")
            return UNSURE
    if len(fitting) != 1:
        raise InputError(
            f"{file.name}: it names no atom style, and its columns fit "
            f"{' and '.join(fitting) or 'none of the usual ones'}. Write the style after the section's "
            "title, as in 'Atoms # full'."
        )
    note(f"{file.name} names no atom style; its columns are those of '{fitting[0]}'.")
    return fitting[0]


def _unnamed_hybrid(file: DataSections, atoms: Table) -> list[str]:
    """write_data leaves the sub-styles out. Of their values, only molecule ids and spheres' masses matter."""
    first, is_molecular = len(HYBRID_COLUMNS), bool(file.count("bond types"))
    is_whole = [np.char.isdecimal(np.char.lstrip(column, "+-")).all() for column in atoms.words.T]
    has_images = atoms.width - 3 >= first + is_molecular and all(is_whole[-3:])
    values = atoms.numbers(slice(first, atoms.width - 3 * has_images), float).T
    ids = [n for n, column in enumerate(values) if is_whole[first + n] and 0 <= column.min() < column.max()]
    # A sphere's diameter and density overrule the 'Masses'. Its velocity is followed by its spin.
    may_spin = "Velocities" not in file or file.table("Velocities", "atoms", 4).width > 4
    may_be_spheres = may_spin and any(
        values[n].min() >= 0 and values[n + 1].min() > 0 and not {n, n + 1} & set(ids[:1])
        for n in range(len(values) - 1)
    )
    readings = {numbered_in_order(values[n]).tobytes() for n in ids}
    if may_be_spheres or len(readings) > is_molecular or "Masses" not in file:
        raise InputError(
            f"{file.name}: its atom style is 'hybrid', and the columns after x y z can be read in several "
            "ways. Write the sub-styles as in the atom_style command, as in 'Atoms # hybrid bond sphere'."
        )
    names = [f"{UNNAMED} {first + n + 1}" for n in range(len(values))]
    for n, column in enumerate(values):
        if column.any() and abs(column.sum()) < 1e-3 * np.abs(column).sum() and "q" not in names:
            names[n] = "q"
    if ids:
        names[ids[0]] = "mol"
        note(f"{file.name} names no sub-styles; column {first + ids[0] + 1} is taken for the molecule ids.")
    return [*HYBRID_COLUMNS, *names]
