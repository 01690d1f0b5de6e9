"""Writes LAMMPS data files and text dumps, in `real` units or, for reduced ones, `lj`."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import count, islice
from pathlib import Path
from shutil import copyfileobj
from tempfile import TemporaryFile
from typing import TextIO

import numpy as np

from dpdtool.core.frames import Frames, Topology
from dpdtool.core.geometry.box import wrapped
from dpdtool.core.molecular.connectivity import SECTIONS, distinct_terms
from dpdtool.core.units import Array, Units
from dpdtool.formats.lammps.sections import OWN_TITLE

_UPRIGHT, _TRICLINIC = "ITEM: BOX BOUNDS pp pp pp\n", "ITEM: BOX BOUNDS xy xz yz pp pp pp\n"


@dataclass(frozen=True)
class LammpsUnits:
    """What internal values are multiplied by."""

    style: str
    length: float = 1.0
    time: float = 1.0
    energy: float = 1.0

    @property
    def force(self) -> float:
        return self.energy / self.length

    @property
    def velocity(self) -> float:
        return self.length / self.time

    @property
    def friction(self) -> float:
        return self.force / self.velocity


def lammps_units(units: Units) -> LammpsUnits:
    return LammpsUnits("lj") if units.name == "reduced" else LammpsUnits("real", 10.0, 1000.0, 1 / 4.184)


def safe_name(name: str) -> str:
    """A type's name as one word that means nothing to a script, a shell or a file system."""
    return re.sub(r"[^A-Za-z0-9_+]", "_", name)[:40] or "_"


def distinct_names(names: Sequence[str], width: int = 40) -> list[str]:
    """Safe names of at most `width` characters. Those that would become alike end in a number."""
    cut = [safe_name(name)[:width] for name in names]
    taken, distinct = set(cut), []
    for name, short in zip(names, cut):
        if short != name and cut.count(short) > 1:
            numbered = (short[: width - len(str(n))] + str(n) for n in count(1))
            short = next(candidate for candidate in numbered if candidate not in taken)
            taken.add(short)
        distinct.append(short)
    return distinct


def is_tilted(boxes: Array) -> bool:
    return bool(np.tril(boxes, -1).any())


def own_terms(topology: Topology) -> tuple[dict[str, Array], dict[str, list[str]]]:
    """The `terms` and `labels` of `write_data` that keep a topology's kinds apart, under their own names."""
    terms, labels = {}, {}
    for sites, kinds in sorted({2: {"": topology.bonds}, **topology.listed}.items()):
        name = SECTIONS[sites][:-1]
        are_numbers = all(re.fullmatch(r"[1-9][0-9]{0,5}", kind) for kind in kinds)
        numbers = [int(kind) - 1 for kind in kinds] if are_numbers else range(len(kinds))
        typed = [np.insert(rows, 0, number, axis=1) for number, rows in zip(numbers, kinds.values())]
        terms[name] = np.concatenate([np.zeros((0, sites + 1), int), *typed])
        # Older readers don't know labels, so they are written only where the sites' types don't do.
        if not are_numbers and any(key.kind for key in distinct_terms(topology, sites)):
            labels[name] = distinct_names([re.sub(r"^(?=\d)", "_", kind) for kind in kinds])
    return terms, labels


def write_data(
    file: TextIO,
    topology: Topology,
    units: Units,
    frame: Frames,
    terms: Mapping[str, Array],
    labels: Mapping[str, Sequence[str]] | None = None,
    triclinic: bool = False,
    charges: Array | None = None,
) -> None:
    """The first frame, for `atom_style molecular`, or `full` if it is to have the `charges`.

    `terms` maps "bond", "angle" and "dihedral" to rows of a type and its sites, all counted from 0,
    and `labels` maps any of them to the names of those types. `triclinic` states even a tilt of zero.
    """
    scale = lammps_units(units)
    box, ids = frame.box[0] * scale.length, np.arange(len(topology)) + 1
    terms = {kind: rows for kind, rows in terms.items() if len(rows)}
    file.write(f"{OWN_TITLE}, units = {scale.style}\n\n")
    file.write(f"{len(topology)} atoms\n{len(topology.type_names)} atom types\n")
    for kind, rows in terms.items():
        file.write(f"{len(rows)} {kind}s\n{rows[:, 0].max() + 1} {kind} types\n")
    file.writelines(f"0 {box[n, n]:.12g} {axis}lo {axis}hi\n" for n, axis in enumerate("xyz"))
    if triclinic or is_tilted(box):
        file.write(f"{box[1, 0]:.12g} {box[2, 0]:.12g} {box[2, 1]:.12g} xy xz yz\n")
    for kind, names in (labels or {}).items():
        file.write(f"\n{kind.capitalize()} Type Labels\n\n")
        file.writelines(f"{number} {name}\n" for number, name in enumerate(names, 1))
    file.write("\nMasses\n\n")
    for number, name in enumerate(distinct_names(topology.type_names)):
        masses = topology.masses[topology.types == number]
        file.write(f"{number + 1} {masses.mean() if len(masses) else 1:.12g} # {name}\n")
    file.write(f"\nAtoms # {'molecular' if charges is None else 'full'}\n\n")
    columns = [
        ids,
        topology.molecules + 1,
        topology.types + 1,
        *([] if charges is None else [charges]),
        *wrapped(frame.positions[0] * scale.length, box),
    ]
    np.savetxt(
        file, np.column_stack(columns), "%d %d %d " + "%.12g " * (3 + (charges is not None)) + "%d %d %d"
    )
    if frame.velocities is not None:
        file.write("\nVelocities\n\n")
        np.savetxt(file, np.column_stack([ids, frame.velocities[0] * scale.velocity]), "%d %.10g %.10g %.10g")
    for kind, rows in terms.items():
        file.write(f"\n{kind.capitalize()}s\n\n")
        np.savetxt(file, np.column_stack([np.arange(len(rows)), rows]) + 1, "%d")


def _bounds(box: Array, triclinic: bool) -> str:
    if not triclinic:
        return _UPRIGHT + "".join(f"0 {edge:.12g}\n" for edge in np.diag(box))
    # A dump gives the box that encloses the tilted one.
    xy, xz, yz = box[1, 0], box[2, 0], box[2, 1]
    shifts = [(0, xy, xz, xy + xz), (0, yz), (0,)]
    return _TRICLINIC + "".join(
        f"{min(shift):.12g} {edge + max(shift):.12g} {tilt:.12g}\n"
        for shift, edge, tilt in zip(shifts, np.diag(box), (xy, xz, yz))
    )


def write_dump(path: Path, topology: Topology, units: Units, chunks: Iterable[Frames]) -> None:
    """LAMMPS reads a dump only if all of its boxes are triclinic, or none."""
    triclinic = False
    with open(path, "w+") as file:
        for chunk in chunks:
            if not triclinic and is_tilted(chunk.box):
                _restate_as_triclinic(file, path.parent)
                triclinic = True
            _write_frames(file, topology, units, chunk, triclinic)


def _restate_as_triclinic(file: TextIO, folder: Path) -> None:
    with TemporaryFile("w+", dir=folder) as earlier:
        file.seek(0)
        copyfileobj(file, earlier)
        earlier.seek(0)
        file.seek(0)
        for line in earlier:
            if line == _UPRIGHT:
                line = _TRICLINIC + "".join(f"{bounds.rstrip()} 0\n" for bounds in islice(earlier, 3))
            file.write(line)


def _write_frames(file: TextIO, topology: Topology, units: Units, frames: Frames, triclinic: bool) -> None:
    scale = lammps_units(units)
    vectors = {"vx vy vz": (frames.velocities, scale.velocity), "fx fy fz": (frames.forces, scale.force)}
    present = {names: values * factor for names, (values, factor) in vectors.items() if values is not None}
    scalars = {name: values for name, values in frames.state.items() if values.ndim == 2}
    heading = " ".join(["ITEM: ATOMS id mol type mass x y z ix iy iz", *present, *scalars])
    row = "%d %d %d %.10g %.8g %.8g %.8g %d %d %d" + " %.7g" * (3 * len(present) + len(scalars))
    fixed = [np.arange(len(topology)) + 1, topology.molecules + 1, topology.types + 1, topology.masses]
    for number, step in enumerate(frames.step):
        box = frames.box[number] * scale.length
        file.write(f"ITEM: TIMESTEP\n{step}\nITEM: NUMBER OF ATOMS\n{len(topology)}\n")
        file.write(f"{_bounds(box, triclinic)}{heading}\n")
        moving = [values[number] for values in (present | scalars).values()]
        np.savetxt(
            file,
            np.column_stack([*fixed, *wrapped(frames.positions[number] * scale.length, box), *moving]),
            row,
        )
