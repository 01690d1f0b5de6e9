"""A box cut into blocks, one for each MPI rank. The kernels are those of the serial run.

A rank's slots hold the particles anchored in its own cells, then its *ghosts*, which are copies of those in
the cells around, and last the bonded partners that it doesn't own.
"""

from itertools import compress
from typing import Any

import numpy as np

from dpdtool.core.errors import RunError
from dpdtool.core.geometry.box import widths
from dpdtool.core.geometry.cells import make_cells
from dpdtool.core.units import Array
from dpdtool.engine.space.halo import Halo
from dpdtool.engine.space.neighbours import Space
from dpdtool.engine.space.partition import Partition, longest_cutoff, profiles_of
from dpdtool.engine.space.placement import cells_of
from dpdtool.engine.space.post import Post
from dpdtool.engine.space.tiles import cut_tiles
from dpdtool.engine.state import State, as_words, numbers_of

_GONE = np.iinfo(np.int32).max  # a cell that the sort leaves out
_SPARE_ROOM = 1.2
_WORTH_NEW_CUTS = 0.95  # of the busiest rank's work


class Domains(Space):
    divided = True

    def __init__(self, state: State, box: Array, size: int, links: Array, world: Any) -> None:
        super().__init__(state, box, size, links)
        self._world, self.post, self.is_first = world, Post(world), world.rank == 0
        if len(links):
            from scipy.sparse import csr_array

            both_ways = np.concatenate([links, links[:, ::-1]])
            self._linked = csr_array((np.ones(len(both_ways), bool), tuple(both_ways.T)), (size, size))

    def hold(self, rows: dict[str, Array]) -> None:
        rank, ranks, fields = self._world.rank, self._world.size, self.state.arrays
        count = self.size * (rank + 1) // ranks - self.size * rank // ranks
        is_given = self.post.everyones(np.array([name in rows for name in self.state.carried]))[0]
        wholes = {
            name: np.asarray(rows.get(name, fields[name][:0]), fields[name].dtype)
            for name in compress(self.state.carried, is_given)
        }
        super().hold({name: self.scattered(whole, count) for name, whole in wholes.items()})

    def total(self, part: Array) -> Array:
        return self.post.everyones(np.asarray(part)).sum(axis=0)

    def pool(self, part: Array) -> None:
        self._world.Allreduce(part.copy(), part)

    def share(self, values: Array) -> None:
        self._world.Bcast(values)

    def gathered(self, part: Array) -> Array:
        ends = np.cumsum(self.post.everyones(np.array(len(part))))
        if self._world.rank:
            self.post.begin({0: part}, {})
            self.post.finish()
            return part[:0]
        whole = np.empty((ends[-1], *part.shape[1:]), part.dtype)
        whole[: len(part)], *others = part, *np.split(whole, ends[:-1])[1:]
        self.post.begin({}, dict(enumerate(others, 1)))
        self.post.finish()
        return whole

    def scattered(self, whole: Array, count: int) -> Array:
        ends = np.cumsum(self.post.everyones(np.array(count)))
        if self.is_first:
            part, *others = np.split(whole, ends[:-1])
            self.post.begin(dict(enumerate(others, 1)), {})
        else:
            part = np.empty((count, *whole.shape[1:]), whole.dtype)
            self.post.begin({}, {0: part})
        self.post.finish()
        return part

    def _room(self) -> float:
        return min(super()._room(), longest_cutoff(widths(self.narrowest_box), self._world.size))

    def _pack(self, names: list[str], slots: Any) -> Array:
        return np.hstack([as_words(self.state.arrays[name])[slots] for name in names])

    def _unpack(self, names: list[str], rows: Array, first: int) -> None:
        self._reserve(first + len(rows))
        for name in names:
            words = as_words(self.state.arrays[name])
            words[first : first + len(rows)], rows = np.hsplit(rows, [words.shape[1]])

    def _present_profiles(self) -> Array:
        return self.total(profiles_of(self.state.position[: self.owned, :3]))

    def rebalance(self) -> bool:
        profiles = self._present_profiles()
        best = Partition.of(self.cells[:4], profiles, self._world.size)
        if best.cost(profiles) > _WORTH_NEW_CUTS * self.partition.cost(profiles):
            return False
        self.profiles = profiles
        self.forget_arrangement()
        return True

    def _lay_out(self, cutoff: float, shape: tuple[int, int, int, int]) -> None:
        """Cut the box, and send every particle to the rank that owns it."""
        rank, ranks = self._world.rank, self._world.size
        if not self.profiles.any():
            self.profiles = self._present_profiles()
        self.partition = partition = Partition.of(shape, self.profiles, ranks)
        owners = partition.owners(cells_of(self.state.position[: self.owned], shape))
        rows = self._pack(self.state.carried, np.argsort(owners, kind="stable"))
        cuts = np.cumsum(np.bincount(owners, minlength=ranks))[:-1]
        rows = np.concatenate(list(self.post.swap(dict(enumerate(np.split(rows, cuts)))).values()))
        (self._block, own), self.owned = partition.block(rank), len(rows)
        self._make_cells(cutoff, shape)
        self._unpack(self.state.carried, rows, 0)
        self.tiles = cut_tiles(own, partition.fewest_cells, self.size // ranks, partition.grid > 1)
        self._neighbours, self._halo = (
            partition.neighbours(rank),
            Halo(partition, rank, self.tiles, self.post),
        )
        self.is_outer = self._halo.is_outer

    def _make_cells(self, cutoff: float, shape: tuple[int, int, int, int]) -> None:
        self.cells = make_cells(self.box, cutoff, shape, self.state.sites, self._block)._replace(box=self.box)

    def _reserve(self, count: int) -> None:
        if count > self.state.capacity:
            self.state.reserve(int(_SPARE_ROOM * count))
            before = self.cells
            self._make_cells(before.cutoff, before[:4])
            self.cells = self.cells._replace(start=before.start, ghost_start=before.ghost_start)

    def lend(self, name: str = "", colour: int | None = None) -> None:
        self._halo.lend(self.state.arrays[name], colour)

    def receive(self, name: str = "", colour: int | None = None) -> None:
        self._halo.receive()

    def take_back(self, name: str = "", colour: int | None = None) -> None:
        self._halo.take_back(self.state.arrays[name], colour)

    def collect(self, name: str = "", colour: int | None = None) -> None:
        rows = self.state.arrays[name]
        self._halo.take_back(rows)
        rows[self.owned : self.cells.ghost_start[-1]] = 0
        self._halo.receive(adding=True)

    def fetch_partners(self, name: str = "", colour: int | None = None) -> None:
        rows = self.state.arrays[name]
        sent = {other: rows.take(slots, axis=0) for other, slots in self._wanted_elsewhere.items()}
        self.post.begin(sent, {other: rows[slots] for other, slots in self._fetched.items()})
        self.post.finish()

    def _agree(self) -> None:
        """All ranks search when one has to."""
        self.stale[0] = self.post.everyones(self.stale).max()

    def _migrate(self) -> None:
        """Before the sort, hand over the particles that have left."""
        state, shape = self.state, self.cells[:4]
        leavers = np.flatnonzero(self._halo.is_foreign.take(state.cell[: self.owned]))
        owners = self.partition.owners(cells_of(state.position[leavers], shape))
        names = [*map(state.spare_of, state.carried)]
        rows = self._pack(names, leavers)
        parcels = {other: rows[owners == other] for other in self._neighbours}
        if sum(map(len, parcels.values())) < len(leavers):
            raise RunError(
                "the run blew up: a particle crossed a whole block in one step. Try half the time step."
            )
        arrived = np.concatenate(list(self.post.swap(parcels).values()))
        self._unpack(names, arrived, self.owned)
        self.unsorted[0] = end = self.owned + len(arrived)
        positions = state.arrays[state.spare_of("position")][self.owned : end]
        state.cell[self.owned : end] = self.partition.numbers(cells_of(positions, shape), self._block)
        state.cell[leavers] = _GONE

    def _count(self) -> None:
        self._halo.renew(self.cells)
        self.owned, held = int(self.cells.start[-1]), int(self.cells.ghost_start[-1])
        self._reserve(held)
        self._deal_blocks(held)

    def _place_ghosts(self) -> None:
        self.lend("position")
        self.receive()

    def _find_partners(self) -> None:
        """Links may reach past the ghosts, so a rank asks its neighbours for the partners that it lacks."""
        numbers = np.append(numbers_of(self.state.position[: self.owned]), -1)

        def is_owned(particles: Array) -> Array:
            return numbers[np.minimum(self.slot_of[particles], self.owned)] == particles

        partners = self._linked[numbers[:-1]].indices
        missing = np.unique(partners[~is_owned(partners)])
        asked = self.post.swap(dict.fromkeys(self._neighbours, missing))
        offered = {other: particles[is_owned(particles)] for other, particles in asked.items()}
        self._wanted_elsewhere = {other: self.slot_of[particles] for other, particles in offered.items()}
        self._fetched, first = {}, int(self.cells.ghost_start[-1])
        for other, particles in self.post.swap(offered).items():
            self._fetched[other] = slice(first, first + len(particles))
            self.slot_of[particles] = np.arange(first, first + len(particles))
            first += len(particles)
        if first - self.cells.ghost_start[-1] < len(missing):
            raise RunError("a bonded term spans three ranks' blocks. Use fewer ranks.")
        self._reserve(first)
