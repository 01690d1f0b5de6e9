"""`measure.py bulk|slab TRAJ...` prints each run's density, and a slab's tension."""

import sys

import numpy as np

from dpdtool import analyze, open_trajectory

BLOCKS = 10


def inner_density(path: str, begin: float) -> str:
    """Of the middle half of a slab across z."""
    with open_trajectory(path, begin) as run:
        frames, mass, units = run.read(slice(None)), run.topology.masses.mean(), run.units
    edges = np.diag(frames.box[0])
    waves = np.exp(2j * np.pi * frames.positions[..., 2] / edges[2])
    apart = np.abs(np.angle(waves / waves.mean(axis=1, keepdims=True))) * edges[2] / (2 * np.pi)
    half = apart.mean()
    densities = (apart < half).sum(axis=1) * mass / (2 * half * edges[0] * edges[1])
    means = [block.mean() for block in np.array_split(densities, BLOCKS)]
    return str(units.quantity("density", np.mean(means), np.std(means, ddof=1) / np.sqrt(BLOCKS)))


def main(kind: str, *paths: str) -> None:
    for path in paths:
        with open_trajectory(path) as run:
            begin = float(run.times[-1]) / 10
        if kind == "bulk":
            print(path, analyze("thermo", path, begin=begin)["density"])
        else:
            print(
                path, inner_density(path, begin), "tension", analyze("tension", path, begin=begin)["tension"]
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
