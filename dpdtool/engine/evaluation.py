"""A model's conservative forces on the frames of a trajectory, from the terms that run it."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from dpdtool.core.frames import Frames, Topology
from dpdtool.core.schemas.model import Model
from dpdtool.core.units import Array
from dpdtool.engine.space.layers import Layers
from dpdtool.engine.system import System
from dpdtool.engine.terms import longest_reach


class ForceEvaluator:
    """The model must know the topology's types, and have no equation of state."""

    def __init__(self, model: Model, topology: Topology) -> None:
        self._model, names = model.without_heat().without_frictions(), list(model.types)
        numbers = np.array([names.index(name) if name in names else 0 for name in topology.type_names])
        self._topology = replace(topology, type_names=tuple(names), types=numbers[topology.types])
        self.cutoff = longest_reach(self._model)
        self._idle: list[System] = []

    @contextmanager
    def system_at(self, positions: Array, box: Array) -> Iterator[System]:
        """One that no other thread has meanwhile."""
        try:
            system = self._idle.pop()
            system.place(positions, box)
        except IndexError:
            start = Frames(np.zeros(1), np.zeros(1), box[None], positions[None])
            # No frame follows from the one before, so a list is worth no skin.
            system = System(self._model, self._topology, start, timestep=math.inf, seed=0, threads=1)
        yield system
        self._idle.append(system)

    def __call__(self, positions: Array, box: Array) -> Array:
        with self.system_at(positions, box) as system:
            return system.in_order("force")[:, :3]

    def in_layers(self, positions: Array, box: Array, layers: Layers) -> Array:
        """Fills the layers' virials, and returns them."""
        with self.system_at(positions, box) as system:
            if system.space.layers is not layers:
                system.space.layers, system.space.version = layers, system.space.version + 1
            layers.virials[:] = 0
            system.renew_forces()
        return layers.virials
