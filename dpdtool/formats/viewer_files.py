"""Trajectories in other programs' formats, with the topologies that VMD and OVITO need beside them."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import TextIO

import numpy as np

from dpdtool.core.box import fractional
from dpdtool.core.frames import Frames, Topology
from dpdtool.core.messages import note
from dpdtool.core.units import Array, Units
from dpdtool.formats import lammps_frames
from dpdtool.formats.lammps_frames import lammps_units, safe_name
from dpdtool.formats.output import atomic_output, check_room
from dpdtool.formats.text import FilePath

_XTC_PRECISION = 1000.0  # GROMACS's default: 0.001 nm
_PS_PER_AKMA = 0.04888821  # the unit of time in a DCD file


def topology_paths(path: FilePath) -> list[Path]:
    """The long suffixes keep these from replacing an atomistic run's files of the same stem."""
    return [Path(path).with_suffix(f".topology{suffix}") for suffix in (".psf", ".data")]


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


def _write_dcd(path: Path, topology: Topology, units: Units, chunks: Iterable[Frames]) -> None:
    from MDAnalysis.lib.formats.libdcd import DCDFile

    length, frames = lammps_units(units).length, _in_the_box(topology, chunks)
    opening = [frame for _, frame in zip(range(2), frames)]
    start, interval = opening[0][0].time[0], opening[-1][0].time[0] - opening[0][0].time[0] or 1.0
    with DCDFile(str(path), "w") as file:
        file.write_header(
            "dpdtool", len(topology), round(start / interval) % 2**31, 1, interval / _PS_PER_AKMA, 1
        )
        for frame, positions in chain(opening, frames):
            edges = np.linalg.norm(frame.box[0], axis=1)
            cosines = frame.box[0] @ frame.box[0].T / np.outer(edges, edges)
            a, b, c = edges * length
            file.write(positions * length, np.array([a, cosines[0, 1], b, cosines[0, 2], cosines[1, 2], c]))


def _write_gro(path: Path, topology: Topology, units: Units, chunks: Iterable[Frames]) -> None:
    labels = [
        f"{(molecule + 1) % 100_000:5d}{residue[:5]:<5}{name[:5]:>5}{(site + 1) % 100_000:5d}"
        for site, (molecule, residue, name) in enumerate(_site_names(topology))
    ]
    with open(path, "w") as file:
        for frame, positions in _in_the_box(topology, chunks):
            file.write(f"dpdtool t= {frame.time[0]:.6f} step= {frame.step[0]}\n{len(topology)}\n")
            values = positions if frame.velocities is None else np.hstack([positions, frame.velocities[0]])
            row = "%s" + "%8.3f" * 3 + "%8.4f" * (values.shape[1] - 3) + "\n"
            file.writelines(row % (label, *numbers) for label, numbers in zip(labels, values.tolist()))
            box = frame.box[0].ravel()[[0, 4, 8, 1, 2, 3, 5, 6, 7]]
            file.write("".join(f" {edge:9.5f}" for edge in (box if box[3:].any() else box[:3])) + "\n")


def _write_lammpstrj(path: Path, topology: Topology, units: Units, chunks: Iterable[Frames]) -> None:
    with open(path, "w") as file:
        for chunk in chunks:
            lammps_frames.write_dump(file, topology, units, chunk)


WRITERS: dict[str, Callable[[Path, Topology, Units, Iterable[Frames]], None]] = {
    ".trr": _write_trr,
    ".xtc": _write_xtc,
    ".dcd": _write_dcd,
    ".gro": _write_gro,
    ".lammpstrj": _write_lammpstrj,
}


def _site_names(topology: Topology) -> Iterator[tuple[int, str, str]]:
    """Each site's molecule, that molecule's name (its first site's), and its own name."""
    names = [safe_name(name) for name in topology.type_names]
    residues: dict[int, str] = {}
    for molecule, kind in zip(topology.molecules.tolist(), topology.types.tolist()):
        yield molecule, residues.setdefault(molecule, names[kind]), names[kind]


def _write_psf(file: TextIO, topology: Topology) -> None:
    file.write(f"PSF EXT XPLOR\n\n{1:10d} !NTITLE\n REMARKS from dpdtool\n\n{len(topology):10d} !NATOM\n")
    for site, (molecule, residue, name) in enumerate(_site_names(topology)):
        file.write(
            f"{site + 1:10d} {'CG':<8} {molecule + 1:<8d} {residue[:7]:<8} {name[:7]:<8} {name[:6]:<6} "
            f"{0:10.6f}{topology.masses[site]:14.4f}{0:12d}\n"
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


def write_for_viewers(path: FilePath, topology: Topology, units: Units, chunks: Iterable[Frames]) -> None:
    chunks = iter(chunks)
    first = next(chunks)
    psf_path, data_path = topology_paths(path)
    # The trajectory is renamed last, so whoever sees it finds its topologies.
    with atomic_output(path) as frames, atomic_output(psf_path) as psf, atomic_output(data_path) as data:
        with open(psf, "w") as file:
            _write_psf(file, topology)
        with open(data, "w") as file:
            bonds = np.column_stack([np.zeros(len(topology.bonds), int), topology.bonds])
            lammps_frames.write_data(file, topology, units, first, {"bond": bonds})
        try:
            WRITERS[Path(path).suffix.lower()](frames, topology, units, chain([first], chunks))
        finally:
            check_room(frames, 1)  # the C libraries lose the cause of a failed write, or the failure itself
    note(f"{psf_path} is the topology for VMD, and {data_path} the one for OVITO.")
