"""The rows of cells, cut into coloured tiles. The cut depends on the grid alone, never on the threads.

A tile's pairs reach one plane further in z and one row to either side in y. Tiles alternate in colour
along both, so those of one colour can be worked on at the same time.
"""

import numpy as np

from dpdtool.core.cells import Cells
from dpdtool.core.simd import LANES
from dpdtool.core.units import Array
from dpdtool.engine.arrays import PairLists

COLOURS = 4
_MOST_SLABS, _MOST_STRIPS = 16, 8
_FEWEST_PARTICLES_PER_SLAB, _FEWEST_PARTICLES_PER_STRIP = 250, 1000
_SPARE_ROOM = 1.15


def _cuts(cells: int, most: int, fewest: int = 1) -> Array:
    # A multiple of four gives each colour an even number of tiles.
    pieces = max(fewest, most // 4 * 4)
    return np.arange(pieces + 1) * cells // pieces


def make_pair_lists(cells: Cells, particles: int, planes: int = 0) -> PairLists:
    """Empty lists, with no room yet. A rank that owns only some `planes` needs both even and odd slabs."""
    height = planes or cells.nz
    z = _cuts(height, min(_MOST_SLABS, height, particles // _FEWEST_PARTICLES_PER_SLAB), 2 if planes else 1)
    per_slab = particles // (len(z) - 1)
    y = _cuts(cells.ny, min(_MOST_STRIPS, cells.ny // 2, per_slab // _FEWEST_PARTICLES_PER_STRIP))
    by_colour = [
        [
            (y[strip], y[strip + 1], z[slab], z[slab + 1])
            for slab in range(colour // 2, len(z) - 1, 2)
            for strip in range(colour % 2, len(y) - 1, 2)
        ]
        for colour in range(COLOURS)
    ]
    tiles = np.array([tile for colour in by_colour for tile in colour], np.int64)
    colour_start = np.cumsum([0, *map(len, by_colour)])
    nothing = np.zeros(0, np.int32)
    return with_room(
        PairLists(tiles, colour_start, nothing, nothing, nothing, np.zeros(len(tiles), np.int64))
    )


def with_room(lists: PairLists) -> PairLists:
    """Empty lists with room for the pairs that were last found, and some more."""
    room = (lists.found * _SPARE_ROOM + 8 * np.sqrt(lists.found)).astype(np.int64) + 2 * LANES
    room_start = np.concatenate([[0], np.cumsum(room)])
    first, second = np.zeros((2, room_start[-1]), np.int32)
    return lists._replace(room_start=room_start, first=first, second=second)
