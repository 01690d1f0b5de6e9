"""Writes GSD files, in reduced units or in nm, amu and kJ/mol."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from dpdtool.core.frames import Frames, Topology
from dpdtool.core.geometry.box import wrapped
from dpdtool.core.molecular.connectivity import SECTIONS, distinct_terms
from dpdtool.core.units import REDUCED, Units
from dpdtool.formats.hoomd import schema
from dpdtool.formats.lammps.units import STYLES

_SHOWN_STATE = ("internal_temperature", "local_density")


def _describe(frame: Any, topology: Topology, units: Units) -> None:
    """The names are bytes, since the library encodes only ASCII."""
    particles = frame.particles
    particles.N, particles.types = len(topology), [name.encode() for name in topology.type_names]
    particles.typeid, particles.mass = topology.types, topology.masses
    if topology.charges is not None:
        particles.charge = topology.charges / schema.unit_charge(
            STYLES["lj" if units is REDUCED else "gromacs"]
        )
    for sites, section in SECTIONS.items():
        part, groups = getattr(frame, section), distinct_terms(topology, sites)
        if groups:
            part.types = [key.label.encode() for key in groups]
            part.typeid = np.repeat(np.arange(len(groups)), [len(rows) for rows in groups.values()])
            part.N, part.group = len(part.typeid), np.concatenate(list(groups.values()))


def write_gsd(path: Path, topology: Topology, units: Units, chunks: Iterable[Frames]) -> None:
    import gsd.hoomd

    frame = gsd.hoomd.Frame()
    _describe(frame, topology, units)
    frame.log[schema.IS_REDUCED] = np.array([units is REDUCED], np.uint8)
    with gsd.hoomd.open(path, "w") as file:
        for one in (chunk[number : number + 1] for chunk in chunks for number in range(len(chunk))):
            edges, particles = one.box[0], frame.particles
            positions, particles.image = wrapped(one.positions[0], edges)
            frame.configuration.step, frame.configuration.box = max(int(one.step[0]), 0), schema.box_of(edges)
            particles.position = positions - schema.centre_of(edges)
            frame.log[schema.TIME] = one.time.astype(float)
            if one.forces is not None:
                frame.log[schema.FORCES] = one.forces[0].astype(np.float32)
            for name in set(_SHOWN_STATE).intersection(one.state):
                frame.log[f"particles/{name}"] = one.state[name][0].astype(np.float32)
            particles.velocity = None if one.velocities is None else one.velocities[0]
            file.append(frame)
            for part in ("particles", *SECTIONS.values()):
                getattr(frame, part).types = None  # which would not be seen to equal the first frame's
