"""Small trajectories with everything a file can hold, and a stand-in for a run that writes one."""

import sys

import numpy as np

from dpdtool.core.frames import Frames, Topology
from dpdtool.core.units import PHYSICAL
from dpdtool.formats.h5md.run_output import RunOutput

BOX = np.array([[3.0, 0, 0], [0.5, 3.2, 0], [-0.4, 0.7, 3.4]])
TOPOLOGY = Topology(
    ("A", "NO"),
    np.tile([0, 1], 6),
    np.tile([18.0, 30.0], 6),
    np.repeat(np.arange(6), 2),
    np.arange(12).reshape(6, 2),
)


def frames(steps):
    """Dimers, far outside a tilted box that swells. Each frame depends on its step alone."""
    steps = np.asarray(steps)
    phases = np.arange(36).reshape(12, 3) + 0.37 * steps[:, None, None]
    positions = np.repeat(40 * np.sin(phases[:, ::2]), 2, axis=1) + 0.1 * np.cos(phases)
    box = BOX * (1 + 0.01 * np.sin(steps))[:, None, None]
    state = {"internal_temperature": 300 + phases[..., 0], "amounts": np.cos(phases[..., :2]) ** 2}
    return Frames(steps, steps * 0.5, box, positions, np.cos(phases), 100 * np.sin(2 * phases), state)


def open_run(path, steps, resume=False, metadata=None):
    like = {"step": np.array(0), "filler": np.zeros(50_000)}
    start = RunOutput.resume if resume else RunOutput.create
    rows = {"pressure": np.zeros(1), "momentum": np.zeros((1, 3))}
    return start(path, TOPOLOGY, PHYSICAL, metadata or {}, steps, frames([0]), 2 * steps, rows, like)


def advance(output, steps):
    """A frame and two rows of observables at each step, and a checkpoint at every third."""
    for step in steps:
        output.add_frames(frames([step]))
        rows = np.array([2 * step, 2 * step + 1])
        output.add_observables(
            rows, rows / 4, {"pressure": np.sqrt(rows), "momentum": np.outer(rows, [1, 2, 3])}
        )
        if step % 3 == 2:
            output.checkpoint({"step": np.array(step + 1), "filler": np.full(50_000, step + 1.0)})


def run_to_the_end(path, steps, announce=lambda: None):
    saved = RunOutput.saved(path)
    with open_run(path, steps, resume=True) as output:
        announce()
        advance(output, range(saved[1]["step"] if saved else 0, steps))
        output.finish()


if __name__ == "__main__":
    run_to_the_end(sys.argv[1], int(sys.argv[2]), lambda: print(flush=True))
