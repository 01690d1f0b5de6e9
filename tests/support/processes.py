"""Trajectories and random processes whose statistics are known exactly."""

import numpy as np
from scipy.signal import lfilter

from dpdtool.core.frames import Frames, MemoryTrajectory, Topology
from dpdtool.core.units import REDUCED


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
