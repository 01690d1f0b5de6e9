"""A coarse-grained LAMMPS data file as a configuration to start from."""

from dataclasses import replace

import numpy as np

from dpdtool.core.errors import InputError
from dpdtool.core.frames import Frames, Topology
from dpdtool.core.messages import note, warn
from dpdtool.core.molecular.atoms import connected_groups, links_within
from dpdtool.core.molecular.connectivity import links
from dpdtool.formats.atomistic.frame_file import upright
from dpdtool.formats.lammps.data import CHARGE_COLUMNS, DataFile, read_data_file
from dpdtool.formats.lammps.units import choose_style
from dpdtool.formats.text import FilePath

_TEMPERATURES = ("theta", "temperature")  # of the styles dpd and edpd
_NO_ELECTROSTATICS = "the model has no 'electrostatics'"
_NO_HEAT = "the model's types have no 'heat_capacity' or 'composition'"
_IGNORED_COLUMNS = {  # what they hold, and why it is of no use
    "q": ("charges", _NO_ELECTROSTATICS),
    **dict.fromkeys(("mux", "muy", "muz"), ("dipoles", "a model's sites have none")),
    **dict.fromkeys(_TEMPERATURES, ("internal temperatures", _NO_HEAT)),
    "q_or_theta": ("charges or internal temperatures", f"{_NO_ELECTROSTATICS}, and {_NO_HEAT}"),
    "cv": ("heat capacities", "only the model's count"),
    "esph": ("internal energies", "only the model's count"),
}
# Those that change no result: a density is found anew at each step, and a diameter has given the mass.
_NEEDLESS_COLUMNS = {"rho": "local densities", "diameter": "diameters"}
_READ_SECTIONS = ("Atoms", "Velocities", "Masses", "Bonds", "Angles", "Dihedrals")
_MODELS_SECTIONS = [f"{part} Coeffs" for part in ("Pair", "PairIJ", "Bond", "Angle", "Dihedral")]


def read_lammps_start(
    path: FilePath, units_name: str | None, has_internal_energy: bool = False, has_charges: bool = False
) -> tuple[Topology, Frames]:
    """One frame. Types are named by their labels, or else numbers; masses are 0 where the file has none.

    `units_name` is a LAMMPS unit style, or None for whichever physical one the file states.
    """
    data = read_data_file(path, has_internal_energy)
    if data.units and (data.units == "lj") != (units_name == "lj"):
        raise InputError(
            f"{data.name}: its units are '{data.units}', but the run's are "
            f"{'reduced' if units_name == 'lj' else 'physical'}. Start from a file in the run's units."
        )
    style = choose_style(units_name, {data.name: data.units}, "start.file_units")
    _, first, types = np.unique(data.types, return_index=True, return_inverse=True)
    masses = np.zeros(len(types)) if data.masses is None else data.masses * style.mass
    names = tuple(data.type_names[first].tolist())
    charges = data.charges(style.name) if has_charges else None
    topology = Topology(names, types, masses, data.molecule_ids, data.bonds, data.listed(), charges)
    shared = links_within(data.molecule_ids)
    joined = np.concatenate([links(topology), shared[data.molecule_ids[shared[:, 0]] != 0]])
    kept = next((name for name in _TEMPERATURES if name in data.extras and has_internal_energy), None)
    if kept and data.extras[kept].min() <= 0:
        raise InputError(
            f"{data.name}: the internal temperature of atom {data.ids[np.argmin(data.extras[kept])]} is not "
            "above zero. Correct it, or make the whole column zero to take the run's temperature."
        )
    _say_what_is_ignored(data, {kept, *CHARGE_COLUMNS * has_charges})
    given = {"box": data.box, "positions": data.positions, "velocities": data.velocities}
    arrays = upright({key: rows[None] * style.factor(key) for key, rows in given.items() if rows is not None})
    step, time = np.zeros(1, int), np.zeros(1)
    state = {"internal_temperature": data.extras[kept][None]} if kept else {}
    return (
        replace(topology, molecules=connected_groups(len(types), joined)),
        Frames(step, time, arrays["box"], arrays["positions"], arrays.get("velocities"), state=state),
    )


def _say_what_is_ignored(data: DataFile, kept: set[str | None]) -> None:
    for column in data.extras:
        if column in _NEEDLESS_COLUMNS:
            note(f"{data.name}: its {_NEEDLESS_COLUMNS[column]} play no part in the model's forces.")
        elif column in _IGNORED_COLUMNS and column not in kept:
            what, why = _IGNORED_COLUMNS[column]
            warn(f"{data.name}: its {what} are not zero, and are ignored: {why}.")
        elif column not in kept:
            warn(
                f"{data.name}: {column} of its atoms is ignored, as it is not known what that holds. Write "
                "the sub-styles as in the atom_style command, as in 'Atoms # hybrid bond dpd'."
            )
    if data.velocities is not None and data.velocities.any():
        note(f"{data.name}: its velocities are ignored, and new ones are drawn.")
    titles = [title for title in data.sections.titles if not title.endswith("Type Labels")]
    for what in ("impropers", "crossterms"):
        if data.sections.count(what):
            warn(f"{data.name}: its {what} are ignored: models have bonds, angles and dihedrals only.")
    if given := [f"'{title}'" for title in titles if title in _MODELS_SECTIONS]:
        note(f"{data.name}: its {', '.join(given)} count only if the file is given as the model.")
    others = [one for one in titles if one not in (*_READ_SECTIONS, *_MODELS_SECTIONS, "Impropers", "CMAP")]
    if coefficients := [f"'{title}'" for title in others if title.endswith("Coeffs")]:
        note(f"{data.name}: its {', '.join(coefficients)} are ignored.")
    for title in others:
        if not title.endswith("Coeffs"):
            warn(f"{data.name}: its section '{title}' is ignored: a particle has no such property here.")
