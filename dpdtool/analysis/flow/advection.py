"""A trajectory as its sites' own motion: without the flow that carries them, and without frozen sites."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from dpdtool.analysis.flow.layers import measure_layers
from dpdtool.analysis.sampling.frames import mean_spacing
from dpdtool.core.errors import InputError
from dpdtool.core.facts import Facts
from dpdtool.core.frames import Frames, Topology, Trajectory, join
from dpdtool.core.messages import note, warn
from dpdtool.core.premises import Mend, Premise, Premises
from dpdtool.core.stages import frozen_sites, surroundings_of
from dpdtool.core.units import Array

_TOLERATED = 0.03  # of the MSD along the flow


class WithoutFlow(Trajectory):
    """Positions lose ∫ u dt along their paths, by the trapezoid rule over all frames.

    Only displacements and velocities keep a meaning. Frames are best read in order.
    """

    def __init__(self, whole: Trajectory) -> None:
        self.whole, self._around, full = whole, surroundings_of(whole), whole.topology
        self.name, self.units, self.times = whole.name, whole.units, whole.times
        facts = replace(Facts.recorded(whole.metadata), frozen_sites=())
        self.metadata = {**whole.metadata, "facts": facts.record()}
        self.fields, self.observables = whole.fields & {"positions", "velocities"}, whole.observables
        self._kept = kept = ~frozen_sites(whole)
        if not kept.any():
            raise InputError(f"{self.name}: all its sites are frozen. Give a run in which some move.")
        molecules = np.unique(full.molecules[kept], return_inverse=True)[1]
        bonds = (np.cumsum(kept) - 1)[full.bonds[kept[full.bonds].all(axis=1)]]
        self.topology = Topology(full.type_names, full.types[kept], full.masses[kept], molecules, bonds)
        self._box, self._profile = whole.read(slice(0, 1)).box[0], np.zeros((0, 3))
        self._reached, self._carried, self._flow = len(self), np.zeros(3), np.zeros(3)
        if not kept.all():
            note(f"{self.name}: the frozen sites are left out.")
        if self._around.has_flow:
            note(f"{self.name}: the flow is taken out of the sites' motion.")
            self._measure_flow()

    def _measure_flow(self) -> None:
        around, axis = self._around, self._around.gradient_axis
        steepest = abs(around.shear_rate)
        if around.frozen:
            warn(
                f"{self.name}: the flow's way round the frozen sites is unknown, and adds to their spreading."
            )
        if around.electric_field:
            warn(f"{self.name}: the ions' drift in its electric field adds to their spreading along that.")
        if axis is not None and not around.shear_rate:
            bins = max(2, round(self._box[axis, axis] / mean_spacing(self.whole)))
            layers = measure_layers(self.whole, axis, bins, 1)
            self._centres, self._profile = (
                layers.centres,
                np.nan_to_num(layers.velocity[0]) @ around.along_flow,
            )
            steepest = np.sqrt(np.mean(np.square(np.diff(self._profile, axis=0)).sum(axis=1))) / layers.width
        # A site strays across the flow between two frames, which the trapezoid rule can't know.
        excess = (steepest * np.diff(self.times).max(initial=0)) ** 2 / 12
        if excess > _TOLERATED:
            warn(
                f"{self.name}: its frames are too far apart to follow the flow, so the MSD along it is about "
                f"{excess:.0%} too high. Use the values across it, or save frames more often."
            )

    def _flow_at(self, positions: Array) -> Array:
        axis = self._around.gradient_axis
        if not len(self._profile):
            return self._around.shear_rate * positions[:, 1:2] * [1, 0, 0]
        period = None if self._around.walls else self._box[axis, axis]
        parts = [
            np.interp(positions[:, axis], self._centres, part, period=period) for part in self._profile.T
        ]
        return np.transpose(parts)

    def _walk_to(self, index: int) -> None:
        if index < self._reached:
            self._reached, self._carried = 0, np.zeros(3)
            self._flow = self._flow_at(self.whole.read(slice(0, 1)).positions[0])
        for chunk in self.whole.chunks(frames=slice(self._reached + 1, index + 1)):
            for time, positions in zip(chunk.time, chunk.positions):
                before, self._flow = self._flow, self._flow_at(positions)
                self._carried = self._carried + (before + self._flow) * (time - self.times[self._reached]) / 2
                self._reached += 1

    def _frame(self, index: int, fields: Collection[str]) -> Frames:
        frame = self.whole.read(slice(index, index + 1), fields)
        if self._around.has_flow:
            self._walk_to(index)
        velocities, box = frame.velocities, frame.box
        if velocities is not None and self._around.shear_rate:
            velocities = velocities - self._around.stream(frame.positions, box)[..., None] * [1, 0, 0]
        elif velocities is not None:
            velocities = velocities - self._flow
        positions = (frame.positions - self._carried)[:, self._kept]
        moving = None if velocities is None else velocities[:, self._kept]
        return Frames(
            frame.step, frame.time, self._box[None] if self._around.has_flow else box, positions, moving
        )

    def read(self, frames: slice, fields: Collection[str] = ()) -> Frames:
        return join([self._frame(index, fields) for index in range(len(self))[frames]])


OWN_MOTION: Premises = dict.fromkeys((Premise.AT_REST, Premise.NOTHING_FROZEN), Mend(WithoutFlow))
