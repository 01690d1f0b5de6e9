"""Configurations with forces worked out the slow way, and DPD runs with known frictions."""

from functools import cache
from pathlib import Path

import numpy as np
from support.atomistic import run_lammps, scratch_folder

from dpdtool.api.map import map_trajectory
from dpdtool.core.frames import Frames, MemoryTrajectory, Topology
from dpdtool.core.units import REDUCED
from dpdtool.formats.h5md.reader import open_trajectory

ROOT = Path(__file__).parents[2]
TILTED = np.array([[5.0, 0, 0], [0.8, 5, 0], [-0.5, 0.6, 5]])


def all_pairs(positions, box):
    """Distances, and unit vectors from column to row. A site is infinitely far from itself."""
    places = positions @ np.linalg.inv(box)
    apart = places[:, None] - places
    apart = (apart - np.rint(apart)) @ box
    distances = np.linalg.norm(apart, axis=-1) + np.diag(np.full(len(positions), np.inf))
    return distances, apart / distances[..., None]


def pair_forces(positions, box, force, cutoff):
    """`force` takes the matrix of distances."""
    distances, directions = all_pairs(positions, box)
    sizes = np.where(distances < cutoff, force(np.minimum(distances, cutoff)), 0)
    return np.einsum("ij,ija->ia", sizes, directions)


def single_sites(types, names="AB"):
    types = np.asarray(types)
    return Topology(tuple(names[: types.max() + 1]), types, 1.0 + types, np.arange(len(types)))


def trajectory_of(topology, positions, boxes, forces, temperature=1.0, **extras):
    steps = np.arange(len(positions))
    frames = Frames(steps, steps * 1.0, np.array(boxes), np.array(positions), None, np.array(forces))
    return MemoryTrajectory(topology, REDUCED, frames, metadata={"temperature": temperature}, **extras)


def scattered(force, *, frames=30, types=(0,) * 125, jitter=None, noise=0.0, seed=1, cutoff=1.5, **extras):
    """Sites anywhere in a tilted box that breathes or, given a jitter, near the points of a lattice."""
    random = np.random.default_rng(seed)
    boxes = TILTED * random.uniform(0.98, 1.02, (frames, 1, 1))
    places = random.random((frames, len(types), 3))
    if jitter is not None:
        places = (np.indices((5, 5, 5)).reshape(3, -1).T + jitter * (places - 0.5)) / 5
    positions = places @ boxes
    forces = np.array([pair_forces(*frame, force, cutoff) for frame in zip(positions, boxes)])
    forces += noise * random.normal(size=forces.shape)
    return trajectory_of(single_sites(types), positions, boxes, forces, **extras)


def loaded(path, frames=slice(None), **changes):
    """A file's frames in memory, with some of their fields replaced."""
    with open_trajectory(path) as stored:
        read = stored.read(frames, stored.fields - {"positions"})
        return MemoryTrajectory(
            stored.topology, stored.units, Frames(**vars(read) | changes), metadata=stored.metadata
        )


@cache
def lammps_dpd(radial, shear, step, every, frames):
    """The mapped dump of a `dpd/ext` run."""
    folder = scratch_folder()
    settings = {"radial": radial, "shear": shear, "dt": step, "every": every, "frames": frames}
    script = "".join(f"variable {name} index {value}\n" for name, value in settings.items())
    run_lammps(folder, script + (ROOT / "pipelines/validation/in.dpd").read_text())
    dump = folder / "dpd.lammpstrj"
    map_trajectory(dump, top=f"{dump}.data", units="lj", timestep=step, output=folder / "dpd.h5md")
    return folder / "dpd.h5md"


@cache
def sample_water():
    sample, output = ROOT / "sample_data/water", scratch_folder() / "water.h5md"
    map_trajectory(
        sample / "water.trr", top=sample / "water.tpr", thermo=sample / "pressure.xvg.gz", output=output
    )
    return output


def summed_over_neighbours(trajectory, function, cutoff, samples=25):
    """Eq. 17 by brute force. `function` takes the matrix of distances."""
    frames = trajectory.read(slice(None, None, len(trajectory) // samples))
    distances = (all_pairs(*frame)[0] for frame in zip(frames.positions, frames.box))
    sums = [np.where(r < cutoff, function(np.minimum(r, cutoff)), 0).sum() for r in distances]
    return np.mean(sums) / len(trajectory.topology)
