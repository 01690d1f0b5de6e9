"""Mass, momentum and thermal motion in layers across the box, summed over blocks of frames."""

from typing import NamedTuple

import numpy as np

from dpdtool.analysis.sampling.frames import stream
from dpdtool.core.frames import Trajectory
from dpdtool.core.geometry.box import fractional, volume, widths
from dpdtool.core.measures.correlation import block_means
from dpdtool.core.stages import frozen_sites, surroundings_of
from dpdtool.core.units import Array


class Layers(NamedTuple):
    """Of the sites that move, as (replica, layer) with the replicas of `block_means`. NaN where none was."""

    height: float
    number_density: Array
    mass_density: Array
    velocity: Array  # with three components, and relative to a shear's own flow
    temperature: Array
    internal_temperature: Array  # zero if the sites have none
    gained: Array  # (layer, 3): the momentum density of the last frame, less that of the first

    @property
    def width(self) -> float:
        return self.height / len(self.gained)

    @property
    def centres(self) -> Array:
        return (np.arange(len(self.gained)) + 0.5) * self.width


def measure_layers(trajectory: Trajectory, axis: int, bins: int, blocks: int) -> Layers:
    """As in a run, the temperature is from the motion across the flow of a body force or a wall."""
    around = surroundings_of(trajectory)
    mobile, across = ~frozen_sites(trajectory), np.eye(3) - around.along_flow
    masses, blocks = trajectory.topology.masses[mobile], min(blocks, len(trajectory))
    sums, counts, done, height = np.zeros((blocks, bins, 7)), np.zeros(blocks), 0, 0.0
    internal = list(trajectory.fields & {"internal_temperature"})
    for chunk in stream(trajectory, slice(None), "Flow", "velocities", *internal):
        thetas = chunk.state[internal[0]][:, mobile] if internal else np.zeros((len(chunk), len(masses)))
        positions, velocities = chunk.positions[:, mobile], np.asarray(chunk.velocities)[:, mobile]
        velocities[..., 0] -= around.stream(positions, chunk.box)
        layers = np.floor(fractional(positions, chunk.box)[..., axis] * bins).astype(int) % bins
        height += widths(chunk.box)[:, axis].sum() / len(trajectory)
        for layer, v, theta, size in zip(layers, velocities, thetas, volume(chunk.box)):
            weights = None, masses, *(masses * v.T), masses * np.einsum("na,na->n", v @ across, v), theta
            densities = np.transpose([np.bincount(layer, one, bins) for one in weights]) * bins / size
            if done == 0:
                first = densities
            sums[done * blocks // len(trajectory)] += densities
            counts[done * blocks // len(trajectory)] += 1
            done += 1
    means = block_means(sums, counts)
    number, mass, momentum = means[..., 0], means[..., 1], means[..., 2:5]
    with np.errstate(invalid="ignore"):
        velocity = momentum / mass[..., None]
        thermal = means[..., 5] - np.einsum("rla,rla->rl", velocity @ across, momentum)
        temperature = thermal / (np.trace(across) * trajectory.units.boltzmann * number)
        theta = means[..., 6] / number
    return Layers(float(height), number, mass, velocity, temperature, theta, (densities - first)[:, 2:5])
