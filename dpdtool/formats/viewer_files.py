"""Trajectories in other programs' formats, with the topologies that VMD and OVITO need beside them."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from fractions import Fraction
from itertools import chain
from pathlib import Path
from typing import TextIO

import numpy as np

from dpdtool.core.frames import Frames, Topology
from dpdtool.core.geometry.box import fractional
from dpdtool.core.messages import note, warn
from dpdtool.core.units import Array, Units
from dpdtool.formats.hoomd.writer import write_gsd
from dpdtool.formats.lammps import frames as lammps_frames
from dpdtool.formats.lammps.frames import distinct_names, lammps_units
from dpdtool.formats.output import atomic_output, check_room
from dpdtool.formats.text import FilePath

TOPOLOGY_SUFFIXES = (".psf", ".data")
_XTC_PRECISION = 1000.0  # GROMACS's default: 0.001 nm
_PS_PER_AKMA = 0.04888821  # the unit of time in a DCD file
_MOST_DCD_STEP = 2**31


def topology_paths(path: FilePath) -> list[Path]:
    """The long suffixes keep these from replacing an atomistic run's files of the same stem."""
    if Path(path).suffix.lower() == ".gsd":  # which holds its own
        return []
    return [Path(path).with_suffix(f".topology{suffix}") for suffix in TOPOLOGY_SUFFIXES]


def _in_the_box(topology: Topology, chunks: Iterable[Frames]) -> Iterator[tuple[Frames, Array]]:
    """Each frame, and its positions with every molecule whole and centred inside the box."""
    sizes = np.maximum(np.bincount(topology.molecules), 1)[:, None]
    for chunk in chunks:
        for number in range(len(chunk)):
            positions, box = chunk.positions[number], chunk.box[number]
            centres = np.column_stack([np.bincount(topology.molecules, axis) for axis in positions.T]) / sizes
            shifts = np.floor(fractional(centres, box)) @ box
            yield chunk[number : number + 1], positions - shifts[topology.molecules]


def _gromacs_step(frame: Frames) -> int:
    return int(frame.step[0]) % 2**31


def _write_trr(path: Path, topology: Topology, units: Units, chunks: Iterable[Frames]) -> None:
    from MDAnalysis.lib.formats.libmdaxdr import TRRFile

    with TRRFile(str(path), "w") as file:
        for frame, positions in _in_the_box(topology, chunks):
            vectors = [None if values is None else values[0] for values in (frame.velocities, frame.forces)]
            file.write(
                positions, *vectors, frame.box[0], _gromacs_step(frame), frame.time[0], 0.0, len(topology)
            )


def _write_xtc(path: Path, topology: Topology, units: Units, chunks: Iterable[Frames]) -> None:
    from MDAnalysis.lib.formats.libmdaxdr import XTCFile

    with XTCFile(str(path), "w") as file:
        for frame, positions in _in_the_box(topology, chunks):
            file.write(positions, frame.box[0], _gromacs_step(frame), frame.time[0], _XTC_PRECISION)


def _dcd_clock(first: Frames, second: Frames) -> tuple[int, int, float]:
    """The first step, the steps between frames and the time step, from which readers work out all times."""
    start, interval = float(first.time[0]), float(second.time[0] - first.time[0]) or abs(first.time[0]) or 1.0
    step, steps = int(first.step[0]), int(second.step[0] - first.step[0])
    if not (0 < steps < _MOST_DCD_STEP > step and np.isclose(step * interval, start * steps, 1e-6, 0)):
        # The run's own steps don't give its times, so take the longest step that does.
        finest = int(np.clip(_MOST_DCD_STEP / (abs(start / interval) + 1), 1, 10**5))
        step, steps = Fraction(start / interval).limit_denominator(finest).as_integer_ratio()
    return step % _MOST_DCD_STEP if step > 0 else step, steps, interval / steps


def _write_dcd(path: Path, topology: Topology, units: Units, chunks: Iterable[Frames]) -> None:
    from MDAnalysis.lib.formats.libdcd import DCDFile

    length, frames = lammps_units(units).length, _in_the_box(topology, chunks)
    opening = [frame for _, frame in zip(range(2), frames)]
    first_step, steps, timestep = _dcd_clock(opening[0][0], opening[-1][0])
    mistimed = False
    with DCDFile(str(path), "w") as file:
        file.write_header("dpdtool", len(topology), first_step, steps, timestep / _PS_PER_AKMA, 1)
        for number, (frame, positions) in enumerate(chain(opening, frames)):
            implied = (first_step + number * steps) * timestep
            mistimed |= not np.isclose(implied, frame.time[0], 1e-6, 1e-2 * steps * timestep)
            edges = np.linalg.norm(frame.box[0], axis=1)
            cosines = frame.box[0] @ frame.box[0].T / np.outer(edges, edges)
            a, b, c = edges * length
            file.write(positions * length, np.array([a, cosines[0, 1], b, cosines[0, 2], cosines[1, 2], c]))
    if mistimed:
        warn(
            "The frames are not evenly spaced, and a .dcd file holds one interval, so the times read from it "
            "will be wrong. Write .xtc or .trr to keep them."
        )


def _write_gro(path: Path, topology: Topology, units: Units, chunks: Iterable[Frames]) -> None:
    names = _fitting_names(topology, 5, "the .gro file")
    labels = [
        f"{(molecule + 1) % 100_000:5d}{names[residue]:<5}{names[kind]:>5}{(site + 1) % 100_000:5d}"
        for site, (molecule, residue, kind) in enumerate(_sites(topology))
    ]
    with open(path, "w") as file:
        for frame, positions in _in_the_box(topology, chunks):
            file.write(f"dpdtool t= {frame.time[0]:.6f} step= {frame.step[0]}\n{len(topology)}\n")
            values = positions if frame.velocities is None else np.hstack([positions, frame.velocities[0]])
            row = "%s" + "%8.3f" * 3 + "%8.4f" * (values.shape[1] - 3) + "\n"
            file.writelines(row % (label, *numbers) for label, numbers in zip(labels, values.tolist()))
            box = frame.box[0].ravel()[[0, 4, 8, 1, 2, 3, 5, 6, 7]]
            file.write("".join(f" {edge:9.5f}" for edge in (box if box[3:].any() else box[:3])) + "\n")


WRITERS: dict[str, Callable[[Path, Topology, Units, Iterable[Frames]], None]] = {
    ".trr": _write_trr,
    ".xtc": _write_xtc,
    ".dcd": _write_dcd,
    ".gro": _write_gro,
    ".lammpstrj": lammps_frames.write_dump,
    ".gsd": write_gsd,
}


def _fitting_names(topology: Topology, width: int, place: str) -> list[str]:
    names = distinct_names(topology.type_names, width)
    if changed := [f"'{old}' is {new}" for old, new in zip(topology.type_names, names) if old != new]:
        note(f"In {place}, whose names have at most {width} plain characters, {', '.join(changed)}.")
    return names


def _sites(topology: Topology) -> Iterator[tuple[int, int, int]]:
    """Each site's molecule, the type that names that molecule (its first site's), and its own type."""
    residues: dict[int, int] = {}
    for molecule, kind in zip(topology.molecules.tolist(), topology.types.tolist()):
        yield molecule, residues.setdefault(molecule, kind), kind


def _write_psf(file: TextIO, topology: Topology, units: Units) -> None:
    remark = "from dpdtool" + (", units = lj" if units.name == "reduced" else "")
    file.write(f"PSF EXT XPLOR\n\n{1:10d} !NTITLE\n REMARKS {remark}\n\n{len(topology):10d} !NATOM\n")
    types = _fitting_names(topology, 6, "the .psf file's types")
    names = _fitting_names(topology, 7, "the .psf file's atoms and residues")
    charges = np.zeros(len(topology)) if topology.charges is None else topology.charges
    for site, (molecule, residue, kind) in enumerate(_sites(topology)):
        file.write(
            f"{site + 1:10d} {'CG':<8} {molecule + 1:<8d} {names[residue]:<8} {names[kind]:<8} "
            f"{types[kind]:<6} {charges[site]:10.6f}{topology.masses[site]:14.4f}{0:12d}\n"
        )
    file.write(f"\n{len(topology.bonds):10d} !NBOND: bonds\n")
    ends = (topology.bonds.ravel() + 1).tolist()
    file.writelines(
        "".join(f"{end:10d}" for end in ends[at : at + 8]) + "\n" for at in range(0, len(ends), 8)
    )
    for section in (
        "NTHETA: angles",
        "NPHI: dihedrals",
        "NIMPHI: impropers",
        "NDON: donors",
        "NACC: acceptors",
    ):
        file.write(f"\n{0:10d} !{section}\n\n")


def _write_topology(
    path: Path, topology: Topology, units: Units, frame: Frames, triclinic: bool, charges: Array | None = None
) -> None:
    with open(path, "w") as file:
        if path.suffix.lower() == ".psf":
            _write_psf(file, topology, units)
        else:
            terms, labels = lammps_frames.own_terms(topology)
            lammps_frames.write_data(file, topology, units, frame, terms, labels, triclinic, charges)


def write_topology(
    path: FilePath,
    topology: Topology,
    units: Units,
    frame: Frames,
    triclinic: bool = False,
    charges: Array | None = None,
) -> None:
    """`triclinic` says that other frames of the run are tilted, and LAMMPS must be able to read those.

    A data file has the atom style `molecular`, unless it is given `charges`.
    """
    with atomic_output(path) as temporary:
        _write_topology(temporary, topology, units, frame, triclinic, charges)


def write_for_viewers(path: FilePath, topology: Topology, units: Units, chunks: Iterable[Frames]) -> None:
    chunks = iter(chunks)
    first, triclinic = next(chunks), False

    def watched() -> Iterator[Frames]:
        nonlocal triclinic
        for chunk in chain([first], chunks):
            triclinic |= lammps_frames.is_tilted(chunk.box)
            yield chunk

    beside = topology_paths(path)
    # The trajectory is renamed last, so whoever sees it finds its topologies.
    with ExitStack() as outputs:
        frames, *topologies = (outputs.enter_context(atomic_output(name)) for name in (path, *beside))
        try:
            WRITERS[Path(path).suffix.lower()](frames, topology, units, watched())
        finally:
            check_room(frames, 1)  # the C libraries lose the cause of a failed write, or the failure itself
        for temporary in topologies:
            _write_topology(temporary, topology, units, first, triclinic)
    if beside:
        note(f"{beside[0]} is the topology for MDAnalysis and VMD, and {beside[1]} the one for OVITO.")
