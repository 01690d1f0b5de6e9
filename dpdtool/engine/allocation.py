"""Memory for the kernels' arrays."""

import numpy as np

from dpdtool.core.units import Array
from dpdtool.engine.arrays import CHUNK, STATE_TOTALS, Particles, Scratch


def aligned(shape: tuple[int, ...], dtype: type = float) -> Array:
    """Zeros that start on a cache line, so that no row of four straddles two."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    offset = -raw.ctypes.data % 64
    return raw[offset : offset + size].view(dtype).reshape(shape)


def make_particles(capacity: int, state_width: int) -> Particles:
    vectors = {name: aligned((capacity, 4)) for name in ("position", "velocity", "force", "moved_position")}
    return Particles(
        **vectors,
        moved_velocity=vectors["force"],
        inverse_mass=np.ones(capacity),
        state=np.zeros((capacity, state_width)),
        moved_state=np.zeros((capacity, state_width)),
        cell=np.zeros(capacity, np.int32),
        order=np.zeros(capacity, np.int32),
        # Rows fill whole cache lines, which threads then never share.
        sums=aligned((1, -(-(STATE_TOTALS + state_width) // 8) * 8)),
    )


def make_scratch(reactor_size: int) -> Scratch:
    return Scratch(
        geometry=aligned((5, CHUNK), np.float32),
        rows=aligned((CHUNK,), np.int32),
        seeds=aligned((CHUNK,), np.int32),
        scalars=aligned((4, CHUNK), np.float32),
        quads=aligned((3, CHUNK, 4), np.float32),
        points=aligned((2, 4, 3)),
        reactor=aligned((reactor_size,)),
    )
