"""A coarse-grained LAMMPS data file as a configuration to start from."""

import numpy as np

from dpdtool.core.errors import InputError
from dpdtool.core.frames import Frames, Topology
from dpdtool.core.messages import note, warn
from dpdtool.formats.atomistic.frame_file import upright
from dpdtool.formats.lammps.data import DataFile, molecules_of, read_data_file
from dpdtool.formats.lammps.units import choose_style
from dpdtool.formats.text import FilePath


def read_lammps_start(path: FilePath, units_name: str | None) -> tuple[Topology, Frames]:
    """One frame. Types are named by their labels, or else numbers; masses are 0 where the file has none.

    `units_name` is a LAMMPS unit style, or None for whichever physical one the file states.
    """
    data = read_data_file(path)
    if data.units and (data.units == "lj") != (units_name == "lj"):
        raise InputError(
            f"{data.name}: its units are '{data.units}', but the run's are "
            f"{'reduced' if units_name == 'lj' else 'physical'}. Start from a file in the run's units."
        )
    style = choose_style(units_name, {data.name: data.units}, "start.file_units")
    _, first, types = np.unique(data.types, return_index=True, return_inverse=True)
    listed = data.listed()
    links = [
        rows[:, n : n + 2] for sites in listed for rows in listed[sites].values() for n in range(sites - 1)
    ]
    _say_what_is_ignored(data)
    topology = Topology(
        tuple(data.type_names[first].tolist()),
        types,
        np.zeros(len(types)) if data.masses is None else data.masses * style.mass,
        molecules_of(data.name, data.molecule_ids, np.concatenate([data.bonds, *links])),
        data.bonds,
        listed,
    )
    given = {"box": data.box, "positions": data.positions, "velocities": data.velocities}
    arrays = upright({key: rows[None] * style.factor(key) for key, rows in given.items() if rows is not None})
    step, time = np.zeros(1, int), np.zeros(1)
    return topology, Frames(step, time, arrays["box"], arrays["positions"], arrays.get("velocities"))


def _say_what_is_ignored(data: DataFile) -> None:
    for what in dict.fromkeys("charges" if column == "q" else "dipoles" for column in data.nonzero):
        warn(f"{data.name}: its {what} are not zero, and are ignored: models have no electrostatics.")
    for what in ("impropers", "crossterms"):
        if data.sections.count(what):
            warn(f"{data.name}: its {what} are ignored: models have bonds, angles and dihedrals only.")
    parts = ("Pair", "PairIJ", "Bond", "Angle", "Dihedral")
    if given := [f"'{part} Coeffs'" for part in parts if f"{part} Coeffs" in data.sections]:
        note(f"{data.name}: its {', '.join(given)} count only if the file is given as the model.")
