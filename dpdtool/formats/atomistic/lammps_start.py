"""A coarse-grained LAMMPS data file as a configuration to start from."""

import numpy as np

from dpdtool.core.errors import InputError
from dpdtool.core.frames import Frames, Topology
from dpdtool.formats.atomistic.frame_file import upright
from dpdtool.formats.atomistic.lammps_data import molecules_of, read_data_file
from dpdtool.formats.atomistic.lammps_units import choose_style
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
    topology = Topology(
        tuple(data.type_names[first].tolist()),
        types,
        np.zeros(len(types)) if data.masses is None else data.masses * style.mass,
        molecules_of(data.name, data.molecule_ids, data.bonds),
        data.bonds,
    )
    given = {"box": data.box, "positions": data.positions, "velocities": data.velocities}
    arrays = upright({key: rows[None] * style.factor(key) for key, rows in given.items() if rows is not None})
    step, time = np.zeros(1, int), np.zeros(1)
    return topology, Frames(step, time, arrays["box"], arrays["positions"], arrays.get("velocities"))
