"""The cells, cut into coloured tiles. The cut depends on the grid alone, never on the threads.

A tile's pairs reach a cutoff to either side in x and y, and a cutoff up in z. Tiles alternate in colour
along each axis, so those of one colour touch no common particle, and can be worked on at the same time.

A system too small for that is cut into two *halves* along x. Each adds to its own twin of a field.
"""

from typing import NamedTuple

import numpy as np

from dpdtool.core.geometry.cells import margins
from dpdtool.core.units import Array

_MOST_SLABS, _MOST_STRIPS = 16, 8
_FEWEST_PARTICLES_PER_SLAB, _FEWEST_PARTICLES_PER_STRIP, _FEWEST_PARTICLES_PER_HALF = 250, 1000, 200


class Tiles(NamedTuple):
    bounds: Array  # x0, x1, y0, y1, z0 and z1 of each
    colours: Array
    are_halves: bool = False

    @property
    def most_threads(self) -> int:
        return 2 if self.are_halves else int(np.count_nonzero(self.colours == 0))

    def touched(self, tile: int, reach: int, held: Array) -> tuple[Array, ...]:
        """The cells that a tile's pairs reach, as an index of z, y and x in a grid of the size `held`."""
        (down, up), (low, high) = margins(reach), self.bounds[tile].reshape(3, 2).T
        along = [np.arange(first, last) % count for first, last, count in zip(low - down, high + up, held)]
        return np.ix_(*along[::-1])


def _tiles(own: Array, pieces: tuple[int, int, int]) -> Tiles:
    x, y, z = (
        low + np.arange(count + 1) * (high - low) // count for (low, high), count in zip(own.T, pieces)
    )
    places = list(np.ndindex(*pieces[::-1]))
    bounds = [(x[i], x[i + 1], y[j], y[j + 1], z[k], z[k + 1]) for k, j, i in places]
    return Tiles(np.array(bounds, np.int64), np.array(places) % 2 @ [4, 2, 1])


def cut_tiles(own: Array, fewest_cells: Array, particles: int, is_cut: Array) -> Tiles:
    """`own` is a block's lowest and highest corner. Along an axis that `is_cut`, it needs both colours.

    The tiles of all ranks must line up, so their number follows from the `fewest_cells` that any rank has.
    """

    def pieces(most: int, axis: int) -> int:
        # A multiple of four gives each colour an even number of tiles.
        return max(2 if is_cut[axis] else 1, int(most) // 4 * 4)

    along_x = pieces(1, 0)
    particles //= along_x
    slabs = pieces(min(_MOST_SLABS // along_x, fewest_cells[2], particles // _FEWEST_PARTICLES_PER_SLAB), 2)
    strips = pieces(
        min(_MOST_STRIPS, fewest_cells[1] // 2, particles // slabs // _FEWEST_PARTICLES_PER_STRIP), 1
    )
    if along_x * strips * slabs == 1 and particles >= 2 * _FEWEST_PARTICLES_PER_HALF:
        return _tiles(own, (2, 1, 1))._replace(are_halves=True)
    return _tiles(own, (along_x, strips, slabs))
