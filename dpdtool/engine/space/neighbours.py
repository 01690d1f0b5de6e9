"""A periodic box in one process: its cells and tiles, and pair lists that last until they are stale."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from dpdtool.core.geometry.box import largest_cutoff, volume
from dpdtool.core.geometry.cells import grid_shape, make_cells
from dpdtool.core.geometry.pairs import SLACK
from dpdtool.core.geometry.simd import LANES
from dpdtool.core.units import Array
from dpdtool.engine.declarations import SHARES, Field, Over, Pass, Phase
from dpdtool.engine.space import placement
from dpdtool.engine.space.giants import choose_giants, hide_giants, search_constants, search_giants
from dpdtool.engine.space.layers import NO_LAYERS, Layers
from dpdtool.engine.space.partition import LAYERS
from dpdtool.engine.space.skin import ListPlan, plan_lists
from dpdtool.engine.space.sliding import most_tilted
from dpdtool.engine.space.tiles import cut_tiles
from dpdtool.engine.state import State

FIELDS = (
    Field("position", carried=True),  # unwrapped fractions of the box's edges, and the label
    Field("sites", dtype=np.int32),
    Field("anchor", dtype=np.int32),
    Field("inverse_mass", ()),
    Field("cell", (), np.int32),
    Field("order", (), np.int32),
)
NEVER = np.iinfo(np.int64).min
_SPARE_ROOM = 1.08
_ROOM_FOR_RUNS = 8  # slots for each particle of a face, with which the runs fit into the positions' spare
_SPANS = (Over.PARTICLES, Over.HELD, Over.SUMS, Over.ROWS, Over.ONCE, Over.STORE)  # those of the lists follow


class PairList(NamedTuple):
    """Each tile has a stretch, and the giants the last. core/geometry/pairs.py has the quads."""

    cutoff: float
    types: int
    box: Array
    sites: Array
    first: Array
    second: Array
    marks: Array  # a byte for each entry, for a term's own use
    room_start: Array
    found: Array
    spans: Array
    layers: Layers


class Space:
    """`version` changes whenever one of its arrays moves in memory."""

    divided, is_first = False, True

    def __init__(self, state: State, box: Array, size: int, links: Array) -> None:
        self.state, self.size, self.version = state, size, 0
        self.box, self.inverse_box = np.zeros((3, 3)), np.zeros((3, 4))
        self.set_box(box)
        self.slot_of = np.zeros(size if len(links) else 0, np.int32)  # by a particle's number
        self.stale = np.array([NEVER])
        self.strain_per_step = 0.0
        self.listed_tilt = np.zeros(1)  # of the box's edge b at the last search
        self.owned = 0  # the slots before this hold the particles that this process moves
        self.layers = NO_LAYERS
        self.unsorted = np.zeros(1, np.int64)
        self.profiles = np.zeros((3, LAYERS))  # by which ranks share the box; zero until they measure them
        self._arrangement: tuple[object, ...] = ()
        self._giants_of: Sequence[Pass] | None = None

    def set_box(self, box: Array) -> None:
        self.box[:], self.inverse_box[:, :3] = box, np.linalg.inv(box)

    def total(self, part: Array) -> Array:
        """The sum over all processes."""
        return part

    def pool(self, part: Array) -> None:
        """The same, in place."""

    def share(self, values: Array) -> None:
        """Overwrite the other processes' values with the first one's."""

    def gathered(self, part: Array) -> Array:
        """The rows of all processes in the first one, and no rows in the others."""
        return part

    def scattered(self, whole: Array, count: int) -> Array:
        """The reverse: `count` rows for this process. Of the others' `whole`, only the kind of row counts."""
        return whole

    def hold(self, rows: dict[str, Array]) -> None:
        """Replace the particles with those that the first process gives. They must then be arranged."""
        self.owned = len(rows["position"])
        self.state.reserve(self.owned + int(_ROOM_FOR_RUNS * self.owned ** (2 / 3)))
        for name, values in rows.items():
            self.state.arrays[name][: self.owned] = values
        self.forget_arrangement()

    def forget_arrangement(self) -> None:
        self._arrangement = ()

    def rebalance(self) -> bool:
        """Returns whether the particles must be arranged anew, to even out the work of the processes."""
        return False

    @property
    def narrowest_box(self) -> Array:
        return most_tilted(self.box, self.strain_per_step)

    def _room(self) -> float:
        return largest_cutoff(self.narrowest_box)

    def arrange(self, passes: Sequence[Pass], thermal_step: float, counts: Array) -> bool:
        """Suit the cells and the lists to the box, these passes over pairs and the count of each type.

        Returns whether they changed.
        """
        if self._giants_of != passes:
            self._giants_of, self.giants = passes, choose_giants(passes, counts, are_allowed=not self.divided)
        room, near = self._room(), self.giants.among_others
        uses = [(near[one.reach], 1 / one.beat.every) for one in passes] or [(1e-3 * room, 1)]
        further = max(self.giants.reaches.max() - max(uses)[0], 0)
        plan = plan_lists(uses, self.size, float(volume(self.box)), thermal_step, room - further)
        cutoff = plan.served_by[0][0] + plan.skin
        shape = grid_shape(self.narrowest_box, cutoff, self.size)
        arrangement = shape, plan, near, self.giants.types and self.giants.reaches.tobytes()
        if self._arrangement == arrangement:
            return False
        self._arrangement, self.skin, self.longest_list = arrangement, plan.skin, float(cutoff + further)
        self._lay_out(cutoff, shape)
        self._make_lists(plan, len(counts))
        self.state.divide_sums(len(self.tiles.bounds))
        self._deal_blocks(self.owned)
        return True

    def _lay_out(self, cutoff: float, shape: tuple[int, int, int, int]) -> None:
        sites = self.state.sites[: self.size + LANES]
        spare = self.state.arrays[self.state.spare_of("position")]
        self.cells = make_cells(self.box, cutoff, shape, sites, idle=spare)._replace(box=self.box)
        whole = np.array([(0, 0, 0), shape[:3]])
        self.tiles = cut_tiles(whole, whole[1], self.size, is_cut=np.zeros(3, bool))
        self.is_outer = np.zeros(len(self.tiles.bounds), bool)  # whether a tile's pairs reach ghosts

    @property
    def tile_bounds(self) -> Array:
        return self.tiles.bounds

    def _make_lists(self, plan: ListPlan, types: int) -> None:
        stretches, served_by = len(self.tiles.bounds) + 1, dict(plan.served_by)  # the last is the giants'
        self._served_by = {reach: served_by[near] for reach, near in self.giants.among_others.items()}
        reaches = list(dict.fromkeys(served_by.values()))
        self._tables = np.zeros((len(_SPANS) + len(reaches), stretches, 2), np.int64)
        self.spans = self._tables.reshape(-1, 2)
        self._tables[_SPANS.index(Over.SUMS)] = np.arange(stretches)[:, None] + [0, 1]
        self._tables[_SPANS.index(Over.ROWS), 0] = 0, len(self.cells.run_start)
        self._tables[_SPANS.index(Over.STORE), 0] = 0, SHARES
        nothing = np.zeros(0)
        empty = dict.fromkeys(("sites", "first", "second", "marks", "room_start"), nothing)
        self._lists = {
            reach: PairList(
                reach + plan.skin,
                types,
                self.box,
                found=np.zeros(stretches, np.int64),
                spans=spans,
                layers=self.layers,
                **empty,
            )
            for reach, spans in zip(reaches, self._tables[len(_SPANS) :])
        }
        self.enlarge_lists()

    def enlarge_lists(self) -> None:
        """Empty lists, with room for the entries that were last found and some more."""
        self.version += 1
        for reach, pairs in self._lists.items():
            wanted = pairs.found * _SPARE_ROOM + 8 * np.sqrt(pairs.found)
            room_start = np.cumsum([0, *(wanted.astype(np.int64) // SLACK + 2) * SLACK])
            first, second = np.zeros(room_start[-1] // 4, np.int32), np.zeros(room_start[-1], np.int32)
            marks = np.zeros(room_start[-1], np.int8)
            self._lists[reach] = pairs._replace(
                first=first, second=second, marks=marks, room_start=room_start
            )

    def _deal_blocks(self, held: int) -> None:
        blocks = len(self.tiles.bounds)
        cuts = np.arange(blocks + 1) * self.owned // blocks
        self._tables[:2, :-1, 0], self._tables[:2, :-1, 1] = cuts[:-1], cuts[1:]
        self._tables[_SPANS.index(Over.HELD), -2, 1], self.unsorted[0] = held, self.owned

    def list_for(self, reach: float) -> PairList:
        return self._lists[self._served_by[reach]]._replace(sites=self.state.sites, layers=self.layers)

    def first_span(self, over: Over, reach: float, of_giants: bool) -> int:
        table = (
            _SPANS.index(over)
            if over in _SPANS
            else len(_SPANS) + list(self._lists).index(self._served_by[reach])
        )
        return table * (len(self.tiles.bounds) + 1) + of_giants * len(self.tiles.bounds)

    def parts(self, over: Over) -> list[int]:
        return {Over.ROWS: [], Over.STORE: [], Over.ONCE: [0], Over.GIANTS: [0]}.get(
            over, list(range(len(self.tiles.bounds)))
        )

    def passes(self, inverse_masses: Array, seed: int) -> Iterator[Pass]:
        locate = partial(
            Pass, placement.locate, reads=("position",), writes=("sites",), constants={"seed": seed}
        )
        if self.skin:
            yield locate(Phase.LOCATE)
            yield Pass(
                placement.watch,
                Phase.LOCATE,
                reads=("sites", "anchor"),
                space=("box", "stale", "longest_list", "listed_tilt", "skin"),
                then=self._agree if self.divided else None,
            )
        yield from self.state.setting_aside()
        yield Pass(
            placement.find_cells,
            Phase.BIN,
            reads=("position",),
            writes=("cell",),
            space=("cells",),
            then=self._migrate if self.divided else None,
        )
        yield Pass(
            placement.sort,
            Phase.SORT,
            Over.ROWS,
            reads=("cell",),
            writes=("order",),
            space=("cells", "unsorted"),
            then=self._count if self.divided else None,
        )
        *others, last = self.state.placing()
        yield from (*others, replace(last, then=self._place_ghosts if self.divided else None))
        yield locate(Phase.PLACE, Over.HELD)
        if self.skin:
            yield self.state.copying("sites", "anchor", Phase.PLACE)
        yield Pass(
            placement.identify,
            Phase.PLACE,
            Over.HELD,
            reads=("position",),
            writes=("inverse_mass",),
            space=("slot_of",),
            constants={"inverse_masses": inverse_masses},
            then=self._find_partners if self.divided and len(self.slot_of) else None,
        )
        yield Pass(placement.lay_out, Phase.SEARCH, Over.ROWS, space=("cells", "listed_tilt"))
        of_giants = partial(Pass, space=("cells",), constants=search_constants(self.giants, self.skin))
        if self.giants.types:
            yield of_giants(hide_giants, Phase.SEARCH, Over.ROWS)
        for reach in {served: reach for reach, served in self._served_by.items()}.values():
            yield Pass(placement.search, Phase.SEARCH, Over.LIST, reach, space=("cells", "tile_bounds"))
            if self.giants.types:
                yield of_giants(search_giants, Phase.SEARCH, Over.GIANTS, reach)

    def _no_message(self, name: str = "", colour: int | None = None) -> None:
        """One process has nobody to tell."""

    def _no_errand(self) -> None:
        """Nor has it anything to settle."""

    lend = receive = take_back = collect = fetch_partners = _no_message
    _agree = _migrate = _count = _place_ghosts = _find_partners = _no_errand
