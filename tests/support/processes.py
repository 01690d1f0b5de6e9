"""Trajectories and random processes whose statistics are known exactly."""

import numpy as np
from scipy.signal import lfilter

from dpdtool.analysis.transport.plateau import find_plateau
from dpdtool.core.frames import Frames, MemoryTrajectory, Topology
from dpdtool.core.measures.correlation import Increments
from dpdtool.core.units import REDUCED
from dpdtool.formats.h5md.writer import write_trajectory


def in_memory(positions, box=10.0, *, times=None, velocities=None, topology=None, units=REDUCED, **extras):
    frames, sites = positions.shape[:2]
    box = np.eye(3) * box if np.isscalar(box) else box
    times = np.arange(frames, dtype=float) if times is None else times
    topology = topology or Topology(("A",), np.zeros(sites, int), np.ones(sites), np.arange(sites))
    moving = Frames(np.arange(frames), times, np.broadcast_to(box, (frames, 3, 3)), positions, velocities)
    return MemoryTrajectory(topology, units, moving, **extras)


def relaxing_noise(random, shape, spacing, relaxation, variance=1.0):
    """Samples of a process whose autocorrelation is variance × exp(−t/relaxation)."""
    memory = np.exp(-spacing / relaxation)
    kicks = random.normal(size=shape) * np.sqrt(variance * (1 - memory**2))
    kicks[0] /= np.sqrt(1 - memory**2)
    return lfilter([1], [1, -memory], kicks, axis=0)


def running_integral(rates, spacing):
    steps = (rates[1:] + rates[:-1]) * spacing / 2
    return np.concatenate([np.zeros_like(rates[:1]), np.cumsum(steps, axis=0)])


def noise_of_mode(random, shape, time, share, frequency=0):
    """At unit spacing, its autocorrelation goes as exp(−t/time) cos(frequency t), and sums to `share`."""
    if not frequency:
        return relaxing_noise(random, shape, 1, time, 2 * share * np.tanh(0.5 / time))
    memory = np.exp(-1 / time + 1j * frequency)
    kicks = random.normal(size=shape) + 1j * random.normal(size=shape)
    kicks[1:] *= np.sqrt(1 - abs(memory) ** 2)
    return lfilter([1], [1, -memory], kicks, axis=0).real * np.sqrt(
        2 * share / ((1 + memory) / (1 - memory)).real
    )


def growth_of_modes(random, modes, samples, channels):
    """Of a sum of noises, given as (relaxation time, Green-Kubo integral) and perhaps a frequency."""
    rates = sum(noise_of_mode(random, (samples, channels), *mode) for mode in modes)
    increments = Increments(samples, [channels], 64 if channels < 10 else 16)
    increments.add(np.cumsum(rates, axis=0))
    return increments.growth(1.0)


def plateau_of_modes(random, modes, samples, channels, **options):
    return find_plateau(growth_of_modes(random, modes, samples, channels), 0, channels, **options)


def langevin_gas(random, frames, sites, spacing, relaxation=1.0, substeps=5):
    """Positions and velocities at unit temperature and mass, so that D is the relaxation time."""
    velocities = relaxing_noise(random, (frames * substeps, sites, 3), spacing / substeps, relaxation)
    positions = running_integral(velocities, spacing / substeps) + random.uniform(0, 10, (sites, 3))
    return positions[::substeps], velocities[::substeps]


def save(trajectory, path):
    contents = trajectory.topology, trajectory.units, trajectory.chunks(), trajectory.observables
    write_trajectory(path, *contents, lambda: dict(trajectory.metadata))
    return path
