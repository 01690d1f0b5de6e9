"""The particles of one frame of a GSD file, as atoms to map or as a start."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import gsd.hoomd
import numpy as np

from dpdtool.core.errors import InputError
from dpdtool.core.frames import Frames, Topology
from dpdtool.core.messages import note, warn
from dpdtool.core.molecular.atoms import Atoms, connected_groups, links_within
from dpdtool.core.molecular.connectivity import SECTIONS, Listed, links
from dpdtool.core.schemas.model import canonical
from dpdtool.core.units import PHYSICAL, Array
from dpdtool.formats.atomistic.elements import elements_by_mass
from dpdtool.formats.atomistic.frame_file import library_errors, two_dimensions
from dpdtool.formats.atomistic.molecules import atom_names, kind_names
from dpdtool.formats.hoomd import schema
from dpdtool.formats.lammps.units import UnitStyle, choose_style


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    with library_errors(path, "a GSD file of HOOMD's"), gsd.hoomd.open(path) as run:
        yield run


def stated_units(path: Path) -> str | None:
    """Only a file of our own states any."""
    with opened(path) as run:
        if not (len(run) and run.file.chunk_exists(0, f"log/{schema.IS_REDUCED}")):
            return None
        return "lj" if run.file.read_chunk(0, f"log/{schema.IS_REDUCED}")[0] else "gromacs"


def frames_with(run: Any, name: str) -> Array:
    """A frame without a chunk is read with the first frame's, though HOOMD may just not have saved it."""
    return np.array([run.file.chunk_exists(frame, name) for frame in range(len(run))], bool)


def has_images(run: Any) -> bool:
    """Whether they are saved in every frame from the first crossing on."""
    saved = frames_with(run, "particles/image")
    is_own = run.file.chunk_exists(0, f"log/{schema.IS_REDUCED}")
    return bool(is_own or (saved[-1] and saved[saved.argmax() :].all()))


def placed(frame: Any, with_images: bool) -> tuple[Array, Array]:
    """The box's edges, and the positions from its corner."""
    edges = schema.edges_of(frame.configuration.box)
    positions = frame.particles.position + schema.centre_of(edges)
    return edges, positions + frame.particles.image @ edges if with_images else positions


def checked_frame(path: Path, run: Any, number: int) -> Any:
    if not len(run) or not (frame := run[number]).particles.N:
        raise InputError(f"{path}: it holds no frame with particles. Check that the run closed its file.")
    if frame.configuration.dimensions == 2 or not frame.configuration.box[2]:
        raise two_dimensions(path, "its box has no height")
    particles = frame.particles
    if (np.unique(particles.body[particles.body >= 0], return_counts=True)[1] > 1).any():
        raise InputError(
            f"{path}: it has rigid bodies, whose constituents have no masses of their own. Save only their "
            "centres and the free particles, with hoomd.filter.Rigid(('center', 'free'))."
        )
    for name in ("particles", *SECTIONS.values()):
        if (part := getattr(frame, name)).typeid.max(initial=0) >= max(len(part.types), part.N == 0):
            raise InputError(f"{path}: some of its {name} have a type without a name. Name every type.")
    for name in (*SECTIONS.values(), "constraints"):
        rows = np.sort(getattr(frame, name).group.astype(np.int64))
        if rows.size and (rows.min() < 0 or rows.max() >= particles.N or not np.diff(rows).all()):
            raise InputError(f"{path}: one of its {name} names a particle twice, or one that it lacks.")
    return frame


def _listed(frame: Any, names: Array) -> Listed:
    """Of the sections that declare types. A type that only spells out its particles' types is no kind."""
    listed: dict[int, dict[str, list[Array]]] = {}
    for sites, section in SECTIONS.items():
        part = getattr(frame, section)
        for number, kind in enumerate(part.types):
            kinds, rows = listed.setdefault(sites, {}), part.group[part.typeid == number].astype(np.int64)
            if len(rows):
                spelled, _, rest = kind.partition(":")
                labels = {"-".join(canonical(one)) for one in np.unique(names[rows], axis=0).tolist()}
                kinds.setdefault(rest if labels == {spelled} else kind, []).append(rows)
    return {
        sites: {kind: np.concatenate(parts) for kind, parts in kinds.items()}
        for sites, kinds in listed.items()
    }


def _topology(frame: Any, style: UnitStyle) -> Topology:
    """Each particle is still a molecule of its own, since `map` and a start join them differently."""
    particles = frame.particles
    names, types = tuple(particles.types), particles.typeid.astype(np.int64)
    charges = particles.charge.astype(float) * schema.unit_charge(style) if particles.charge.any() else None
    bonds, masses = frame.bonds.group.astype(np.int64), particles.mass.astype(float) * style.mass
    listed = _listed(frame, np.array(names)[types])
    return Topology(names, types, masses, np.arange(len(types)), bonds, listed, charges)


def read_atoms(path: Path, style: UnitStyle) -> Atoms:
    """Bonds, constraints and a floppy body hold a molecule together."""
    with opened(path) as run:
        frame = checked_frame(path, run, 0)
        sites = _topology(frame, style)
    if not (sites.masses > 0).all():
        raise InputError(f"{path}: the mass of particle {np.argmin(sites.masses > 0)} is not positive.")
    size, names = len(sites), np.array(sites.type_names)[sites.types]
    constraints, in_bodies = frame.constraints.group.astype(np.int64), links_within(frame.particles.body)
    bonds = np.concatenate([sites.bonds, constraints])
    molecules = connected_groups(
        size, np.concatenate([bonds, in_bodies[frame.particles.body[in_bodies[:, 0]] < -1]])
    )
    elements = elements_by_mass(sites.masses) if style.units is PHYSICAL else np.full(size, "")
    kinds = kind_names(molecules, names, elements, np.arange(size), names)
    # In HOOMD no term follows from the bonds.
    listed = {**{count: {} for count in SECTIONS if len(bonds)}, **sites.listed}
    if len(constraints):
        listed[2] = {**listed[2], "constraint": constraints}
    identity = str(path), np.arange(size), atom_names(names), sites.masses, elements
    return Atoms(
        *identity,
        molecules,
        kinds,
        molecules,
        kinds,
        bonds,
        lambda: listed,
        names,
        sites.charges,
        constraints,
    )


def read_gsd_start(path: Path, units_name: str | None, has_charges: bool) -> tuple[Topology, Frames]:
    """The last frame. `units_name` is a style of units, or None for the physical one that the file states."""
    stated, flag = stated_units(path), "start.file_units"
    if not (stated or units_name):
        raise schema.unknown_units(path, flag)
    if stated and (stated == "lj") != (units_name == "lj"):
        raise InputError(
            f"{path}: its units are {'reduced' if stated == 'lj' else 'physical'}, and the run's are not. "
            "Start from a file in the run's units."
        )
    style = choose_style(units_name or stated, {str(path): stated}, flag)
    with opened(path) as run:
        frame = checked_frame(path, run, -1)
        topology, (edges, positions) = _topology(frame, style), placed(frame, has_images(run))
    if not (np.isfinite(positions).all() and np.linalg.det(edges) > 0):
        raise InputError(f"{path}: its last frame has no box, or a position that is not finite. Use another.")
    if topology.charges is not None and not has_charges:
        warn(f"{path}: its charges are not zero, and are ignored: the model has no 'electrostatics'.")
    for section in ("impropers", "constraints", "pairs"):
        if getattr(frame, section).N:
            warn(f"{path}: its {section} are ignored: models have bonds, angles and dihedrals only.")
    note(f"Starting from the last frame of {path}, at step {frame.configuration.step}, with new velocities.")
    topology = replace(topology, molecules=connected_groups(len(topology), links(topology)))
    return (
        topology if has_charges else replace(topology, charges=None),
        Frames(np.zeros(1, int), np.zeros(1), edges[None] * style.length, positions[None] * style.length),
    )
