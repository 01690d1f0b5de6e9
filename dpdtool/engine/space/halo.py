"""A rank's ghosts, and the particles of its own that are ghosts elsewhere.

Which cells those are is settled once for a partition, and which slots after each sort. A pass that writes to
pairs in turn stays sequential for every particle: at most one rank's tiles of a colour touch a cell, and that
rank has the cell's rows on loan meanwhile.
"""

from typing import NamedTuple

import numpy as np

from dpdtool.core.geometry.cells import Cells
from dpdtool.core.units import Array
from dpdtool.engine.space.partition import Partition
from dpdtool.engine.space.post import Parcels, Post
from dpdtool.engine.space.tiles import Tiles


class _Border(NamedTuple):
    """Cells that one rank owns and another holds, in an order that both know."""

    cells: Array
    colours: Array  # a bit for each colour of the holder's tiles that touch the cell

    def counts(self, start: Array) -> Array:
        return start[self.cells + 1] - start[self.cells]

    def slots(self, start: Array) -> tuple[Array, Array]:
        """Of the cells' particles, and the colours of each."""
        counts = self.counts(start)
        offsets = np.repeat(start[self.cells + 1] - np.cumsum(counts), counts)
        return offsets + np.arange(len(offsets)), np.repeat(self.colours, counts)


def _whole_rows(rows: Array) -> Array:
    """A view with one element for each row, which NumPy scatters several times as fast."""
    return rows.reshape(len(rows), -1).view(f"V{rows.strides[0]}")[:, 0]


class Halo:
    """A `colour` narrows a message to what the tiles of that colour touch."""

    def __init__(self, partition: Partition, rank: int, tiles: Tiles, post: Post) -> None:
        (block, (low, high)), self._post = partition.block(rank), post
        corner, held = block
        is_own, colours = np.zeros(held[::-1], bool), np.zeros(held[::-1], np.int64)
        is_own[low[2] : high[2], low[1] : high[1], low[0] : high[0]] = True
        reached = [tiles.touched(tile, partition.reach, held) for tile in range(len(tiles.colours))]
        for cells, colour in zip(reached, tiles.colours):
            colours[cells] |= 1 << colour
        self.is_outer = np.array([not is_own[cells].all() for cells in reached])
        self.is_foreign = np.append(~is_own, True)  # by a cell's number, or by −1
        ghosts, colours = np.flatnonzero(~is_own), colours[~is_own]
        places = np.argwhere(~is_own)[:, ::-1] + corner
        owners = partition.owners(places)
        chosen = {other: owners == other for other in partition.neighbours(rank)}
        asked = post.swap({other: np.column_stack([places, colours])[own] for other, own in chosen.items()})
        self._borrowed = {
            other: _Border(ghosts[own], colours[own]) for other, own in chosen.items() if own.any()
        }
        self._lent = {
            other: _Border(partition.numbers(rows[:, :3], block), rows[:, 3])
            for other, rows in asked.items()
            if len(rows)
        }
        self._arriving: list[tuple[Array, Array, Array]] = []

    def renew(self, cells: Cells) -> None:
        """After a sort, give the ghosts their slots."""
        counts = {other: np.empty(len(border.cells), np.int32) for other, border in self._borrowed.items()}
        self._post.begin({other: border.counts(cells.start) for other, border in self._lent.items()}, counts)
        lent = {other: border.slots(cells.start) for other, border in self._lent.items()}
        self._post.finish()
        start = cells.ghost_start
        start[0], start[1:] = cells.start[-1], 0
        for other, border in self._borrowed.items():
            start[border.cells + 1] = counts[other]
        np.cumsum(start, out=start)
        self._sides = lent, {other: border.slots(start) for other, border in self._borrowed.items()}
        self._of_colour: dict[int | None, list[Parcels]] = {}

    def _slots(self, colour: int | None) -> list[Parcels]:
        """Those that are lent, and those that are borrowed."""
        if colour not in self._of_colour:
            self._of_colour[colour] = [
                {
                    other: chosen
                    for other, (slots, colours) in side.items()
                    if len(chosen := slots if colour is None else slots[colours & 1 << colour > 0])
                }
                for side in self._sides
            ]
        return self._of_colour[colour]

    def _send(self, rows: Array, sent: Parcels, received: Parcels) -> None:
        room = {
            other: np.empty((len(slots), *rows.shape[1:]), rows.dtype) for other, slots in received.items()
        }
        self._post.begin({other: rows.take(slots, axis=0) for other, slots in sent.items()}, room)
        self._arriving += [(rows, slots, room[other]) for other, slots in received.items()]

    def receive(self, adding: bool = False) -> None:
        self._post.finish()
        for rows, slots, arrived in self._arriving:
            _whole_rows(rows)[slots] = _whole_rows(arrived + rows.take(slots, axis=0) if adding else arrived)
        self._arriving = []

    def lend(self, rows: Array, colour: int | None = None) -> None:
        """The ghosts have the rows after the next `receive`."""
        self._send(rows, *self._slots(colour))

    def take_back(self, rows: Array, colour: int | None = None) -> None:
        """The owners have them after the next `receive`."""
        self._send(rows, *self._slots(colour)[::-1])
