"""Where to cut a box into blocks, one for each MPI rank, so that each gets as many particles.

All blocks share their cuts along each axis, so each has its neighbours at its faces, edges and corners.
The cuts follow from *profiles*: the counts of particles in thin layers along each axis.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from dpdtool.core.errors import InputError
from dpdtool.core.geometry.cells import margins
from dpdtool.core.units import Array

LAYERS = 256
# Two tiles, each as wide as its pairs reach to both sides.
_CUTOFFS_PER_BLOCK = np.array([4, 4, 2])
_GHOST_COST = 0.5  # of a particle's


def profiles_of(fractions: Array) -> Array:
    layers = np.floor(fractions * LAYERS).astype(np.int64) % LAYERS
    return np.array([np.bincount(column, minlength=LAYERS) for column in layers.T], float)


def _grids(ranks: int) -> Iterator[Array]:
    divisors = [count for count in range(1, ranks + 1) if ranks % count == 0]
    for along_x, along_y in product(divisors, repeat=2):
        if ranks % (along_x * along_y) == 0:
            yield np.array([along_x, along_y, ranks // (along_x * along_y)])


def longest_cutoff(widths: Array, ranks: int) -> float:
    """That with which a box of these widths can still be shared."""
    return max(float((widths / (grid * _CUTOFFS_PER_BLOCK))[grid > 1].min()) for grid in _grids(ranks))


def _shares_below(profile: Array, cells: Array, count: int) -> Array:
    """Of the particles, below so many of an axis's `count` cells. The axis repeats."""
    turns, rest = np.divmod(cells, count)
    return (
        turns
        + np.interp(rest / count * LAYERS, np.arange(LAYERS + 1), np.cumsum([0, *profile])) / profile.sum()
    )


def _balanced_cuts(profile: Array, count: int, blocks: int, narrowest: int) -> Array:
    below, cuts = _shares_below(profile, np.arange(count + 1), count), [0]
    for left in range(blocks - 1, 0, -1):
        wanted = below[cuts[-1]] + (1 - below[cuts[-1]]) / (left + 1)
        cuts.append(
            int(np.clip(np.abs(below - wanted).argmin(), cuts[-1] + narrowest, count - left * narrowest))
        )
    return np.array([*cuts, count])


@dataclass(frozen=True, eq=False)
class Partition:
    cuts: tuple[Array, ...]  # in cells, along each axis
    reach: int

    @classmethod
    def of(cls, shape: tuple[int, int, int, int], profiles: Array, ranks: int) -> "Partition":
        narrowest = _CUTOFFS_PER_BLOCK * [shape[3], 1, 1]
        candidates = [
            cls(tuple(map(_balanced_cuts, profiles, shape[:3], grid, narrowest)), shape[3])
            for grid in _grids(ranks)
            if ((grid == 1) | (grid * narrowest <= shape[:3])).all()
        ]
        if not candidates:
            raise InputError(
                f"the box is {shape[0] // shape[3]} × {shape[1]} × {shape[2]} cells, and each of the {ranks} "
                "ranks needs two along z, or four along x or y. Use fewer ranks, with simulate --threads "
                "for the other cores."
            )
        return min(candidates, key=lambda one: round(one.cost(profiles), 9))

    def cost(self, profiles: Array) -> float:
        """The busiest rank's share of the work."""
        own = held = 1.0
        for profile, cuts, down, up in zip(profiles, self.cuts, *self._margins):
            own *= np.diff(_shares_below(profile, cuts, cuts[-1])).max()
            low, high = (_shares_below(profile, ends, cuts[-1]) for ends in (cuts[:-1] - down, cuts[1:] + up))
            held *= (high - low).max()
        return own + _GHOST_COST * (held - own)

    @property
    def grid(self) -> Array:
        return np.array([len(cuts) - 1 for cuts in self.cuts])

    @property
    def _margins(self) -> Array:
        return np.array(margins(self.reach)) * (self.grid > 1)

    @property
    def fewest_cells(self) -> Array:
        return np.array([np.diff(cuts).min() for cuts in self.cuts])

    def block(self, rank: int) -> tuple[Array, Array]:
        """The corner and the size of what a rank holds, and within that the two corners of its own."""
        place, (down, up) = np.unravel_index(rank, self.grid), self._margins
        low, high = np.transpose([cuts[at : at + 2] for cuts, at in zip(self.cuts, place)])
        return np.array([low - down, high - low + down + up]), np.array([down, down + high - low])

    def owners(self, cells: Array) -> Array:
        """Of rows of a cell's x, y and z."""
        places = [np.searchsorted(cuts, own % cuts[-1], "right") - 1 for cuts, own in zip(self.cuts, cells.T)]
        return np.ravel_multi_index(places, self.grid)

    def numbers(self, cells: Array, block: Array) -> Array:
        """Those that rows of a cell's x, y and z have in a block that is held."""
        corner, held = block
        x, y, z = ((cells - corner) % [cuts[-1] for cuts in self.cuts]).T
        return (z * held[1] + y) * held[0] + x

    def neighbours(self, rank: int) -> list[int]:
        around = np.array(list(product((-1, 0, 1), repeat=3))) + np.unravel_index(rank, self.grid)
        return sorted(set(np.ravel_multi_index(around.T, self.grid, mode="wrap").tolist()) - {rank})
