"""A trajectory's molecules as its bonds make them, where its labels say otherwise."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from dpdtool.core.frames import Frames, Topology, Trajectory
from dpdtool.core.messages import note
from dpdtool.core.molecular.atoms import connected_groups, numbered_in_order
from dpdtool.core.molecular.molecules import in_networks
from dpdtool.core.units import Array


class Regrouped(Trajectory):
    """The same frames, with the sites in other molecules."""

    def __init__(self, whole: Trajectory, molecules: Array) -> None:
        self._whole, self.topology = whole, replace(whole.topology, molecules=numbered_in_order(molecules))
        self.name, self.units, self.times, self.fields = whole.name, whole.units, whole.times, whole.fields
        self.observables, self.metadata = whole.observables, whole.metadata
        self.start_is_chosen = whole.start_is_chosen

    def read(self, frames: slice, fields: Collection[str] = ()) -> Frames:
        return self._whole.read(frames, fields)


def with_bonded_molecules(trajectory: Trajectory) -> Trajectory:
    """In a simulation nothing but bonds holds a molecule together, whatever ids its start had."""
    topology = trajectory.topology
    if trajectory.metadata.get("origin") != "simulated":
        return trajectory
    pieces = connected_groups(len(topology), topology.bonds)
    if np.array_equal(pieces, numbered_in_order(topology.molecules)):
        return trajectory
    note(f"{trajectory.name}: its molecules are taken from its bonds, since their ids don't follow those.")
    return Regrouped(trajectory, pieces)


def network_sites(trajectory: Trajectory) -> Array:
    """Whether each site is part of a network that is bonded through the box."""
    topology = trajectory.topology
    if not len(topology.bonds):
        return np.zeros(len(topology), bool)
    first = trajectory.read(slice(0, 1))
    return in_networks(first.positions[0], first.box[0], topology.bonds)


def with_networks_split(trajectory: Trajectory) -> Trajectory:
    """A network fills the box, so its sites are each other's neighbours as those of a liquid are."""
    molecules, size = trajectory.topology.molecules, len(trajectory.topology)
    note(f"{trajectory.name}: pairs within its network count, bonded ones too.")
    singly = molecules.max() + 1 + np.arange(size)
    return Regrouped(trajectory, np.where(network_sites(trajectory), singly, molecules))


def is_mixture(topology: Topology) -> bool:
    """Whether it has molecules that differ in their counts of the types."""
    molecules = np.unique(topology.molecules, return_inverse=True)[1]
    counts = np.zeros((molecules.max() + 1, len(topology.type_names)), np.int32)
    np.add.at(counts, (molecules, topology.types), 1)
    return bool((counts != counts[0]).any())
