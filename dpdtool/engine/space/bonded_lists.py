"""Lists of the bonded terms that touch each part of the particles, and what a pass does with a chunk of one.

Each part adds to its own particles alone, so a term that spans several is worked out by each of them. The
part that has its first site counts its energy and its virial. A list lasts until the particles are sorted
again.
"""

from typing import Any, NamedTuple

import numpy as np

from dpdtool.core.compiling.jit import inline
from dpdtool.core.geometry.rows import gather_rows, place_at, store_rows
from dpdtool.core.geometry.simd import (
    LANES,
    as_bits,
    convert,
    fill,
    gather,
    lane_numbers,
    load,
    load4,
    on_stack,
    pick,
    store,
    total,
    true_lanes,
    where,
)
from dpdtool.core.geometry.triples import Triple, dot, plus_scaled, scaled
from dpdtool.core.units import Array
from dpdtool.engine.declarations import Work, pass_kernel
from dpdtool.engine.space.chunks import add_symmetric, plus_symmetric
from dpdtool.engine.space.layers import add_line
from dpdtool.engine.state import KIND_BITS, MOST_PARTS

TERMS = 64  # handled at a time
# After a term's four sites come its table, and the number of each of its bonds.
TABLE, FIRST_BOND, COLUMNS = 4, 5, 8
# Rows of a chunk, in threes for x, y and z. A link's pull acts on its head, and against its tail.
LINKS, PULLS, LABELS, ENERGY = 0, 12, 24, 28
new_chunk = on_stack(np.float64, 29 * TERMS)
_new_pushes, _new_places = on_stack(np.float64, TERMS, 4), on_stack(np.int32, TERMS)

_BATCH = 256  # of particles, and of their terms, while they are listed
_new_bounds, _new_members = on_stack(np.int64, 2, _BATCH), on_stack(np.int32, _BATCH)
_new_columns = on_stack(np.int32, COLUMNS, _BATCH)


class BondedList(NamedTuple):
    """Of the terms with so many sites."""

    sites: int
    terms: Array  # rows of particle numbers, a table and bonds
    member_start: Array  # by a particle's number
    members: Array  # where a term's row starts, plus the particle's place in it
    room: Array  # the members in each part
    spans: Array  # each part's entries
    entries: Array  # a row for each column of `terms`, which holds places


def bonded_list(terms: Array, sites: int, size: int) -> BondedList:
    owners = terms[:, :sites].ravel()
    row, place = np.divmod(np.argsort(owners, kind="stable"), sites)
    return BondedList(
        sites,
        terms,
        np.append(0, np.bincount(owners, minlength=size).cumsum()).astype(np.int32),
        np.append(COLUMNS * row + place, [0] * LANES).astype(np.int32),
        np.zeros(MOST_PARTS, np.int64),
        np.zeros((MOST_PARTS, 2), np.int64),
        np.zeros((COLUMNS, len(owners) + 2 * LANES * MOST_PARTS + LANES), np.int32),
    )


@inline
def _members(a: Any, slot: int) -> tuple[int, int]:
    number = np.int64(a.position[np.uint64(slot), 3]) >> KIND_BITS
    return place_at(a.listed.member_start, number), place_at(a.listed.member_start, number + 1)


@pass_kernel
def count_members(a: Any, work: Work) -> None:
    room = 2 * LANES
    for slot in range(work.first, work.last):
        first, last = _members(a, slot)
        room += last - first
    a.listed.room[work.part] = room


@inline
def _list_members(a: Any, work: Work, members: Array, count: int, entry: int) -> int:
    """A term is listed by the first of its sites that is in this part. Returns the next free entry."""
    listed, columns, kept = a.listed, _new_columns(), _new_bounds()
    for k in range(0, count, LANES):
        is_first = lane_numbers() < count - k
        member = where(is_first, load(members, k), 0)
        row = member & -COLUMNS
        for site in range(listed.sites):
            slot = gather(a.slot_of, gather(listed.terms, row + site))
            store(columns[site], k, slot * 4)
            is_first &= ((member & 3) < site + 1) | (slot < work.first) | (work.last - 1 < slot)
        for column in range(TABLE, FIRST_BOND + (listed.sites - 1) * a.any_images[0]):
            store(columns[column], k, gather(listed.terms, row + column) * (4 if column == TABLE else 3))
        kept[0, k // LANES] = as_bits(is_first)
    for k in range(0, count, LANES):
        lanes, hits = true_lanes(kept[0, k // LANES])
        for column in range(COLUMNS):
            if column < listed.sites or column == TABLE or a.any_images[0]:
                store(listed.entries[column], entry, pick(load(columns[column], k), lanes))
        entry += hits
    return entry


@pass_kernel
def list_terms(a: Any, work: Work) -> None:
    """In several short loops, which are faster here than one long one."""
    listed, bounds, members, entry = a.listed, _new_bounds(), _new_members(), 0
    for part in range(work.part):
        entry += listed.room[part]
    listed.spans[work.part, 0], count = entry, 0
    for start in range(work.first, work.last, _BATCH):
        slots = min(_BATCH, work.last - start)
        for k in range(slots):
            bounds[0, k], bounds[1, k] = _members(a, start + k)
        for k in range(slots):
            for member in range(bounds[0, k], bounds[1, k], LANES):
                store(members, count, load(listed.members, member))
                count += min(LANES, bounds[1, k] - member)
                if count > _BATCH - LANES:
                    entry, count = _list_members(a, work, members, count, entry), 0
    listed.spans[work.part, 1] = entry = _list_members(a, work, members, count, entry)
    for column in range(COLUMNS):  # so that the last vector reads rows that exist
        store(listed.entries[column], entry, fill(np.int32(0)))


@inline
def triple_at(chunk: Array, row: int, k: int) -> Triple:
    place = row * TERMS + k
    return load(chunk, place), load(chunk, place + TERMS), load(chunk, place + 2 * TERMS)


@inline
def put_triple(chunk: Array, row: int, k: int, triple: Triple) -> None:
    for axis in range(3):
        store(chunk, (row + axis) * TERMS + k, triple[axis])


@inline
def measure_links(a: Any, start: int, count: int, chunk: Array) -> None:
    """Fills the links, and the labels of the sites."""
    entries, box = a.listed.entries, a.box
    for k in range(0, count, LANES):
        tail = gather_rows(a.position, entries[0], start + k)
        store(chunk, LABELS * TERMS + k, tail[3])
        for link in range(a.listed.sites - 1):
            head = gather_rows(a.position, entries[link + 1], start + k)
            u, v, w = head[0] - tail[0], head[1] - tail[1], head[2] - tail[2]
            if a.any_images[0]:
                x, y, z, _ = gather_rows(a.images, entries[FIRST_BOND + link], start + k)
                image = convert(x, np.float64), convert(y, np.float64), convert(z, np.float64)
                u, v, w = plus_scaled((u, v, w), image, where(tail[3] < head[3], fill(-1.0), 1))
            along = (
                u * box[0, 0] + v * box[1, 0] + w * box[2, 0],
                v * box[1, 1] + w * box[2, 1],
                w * box[2, 2],
            )
            put_triple(chunk, LINKS + 3 * link, k, along)
            store(chunk, (LABELS + link + 1) * TERMS + k, head[3])
            tail = head


@inline
def is_own(a: Any, work: Work, site: int, start: int, k: int, count: int) -> Any:
    places = load(a.listed.entries[site], start + k)
    return (4 * work.first - 1 < places) & (places < 4 * work.last) & (lane_numbers() < count - k)


@inline
def _force_on(chunk: Array, site: int, k: int, own: Any) -> Triple:
    x, y, z = plus_scaled(
        triple_at(chunk, PULLS + 3 * site - 3, k), triple_at(chunk, PULLS + 3 * site, k), -1
    )
    return where(own, x, 0), where(own, y, 0), where(own, z, 0)


@inline
def _carry_heat(
    counting: Any, a: Any, work: Work, site: int, count: int, chunk: Array, places: Array, start: int
) -> None:
    """A term's energy is shared equally, and so sits at the centre of its sites."""
    if counting is None or not counting:
        return
    sites, zero = a.listed.sites, fill(0.0)
    current = zero, zero, zero
    for k in range(0, count, LANES):
        own, arm, (x, y, z, _) = (
            is_own(a, work, site, start, k, count),
            (zero, zero, zero),
            gather_rows(a.motion, places, k),
        )
        velocity = convert(x, np.float64), convert(y, np.float64), convert(z, np.float64)
        for link in range(sites - 1):
            arm = plus_scaled(arm, triple_at(chunk, LINKS + 3 * link, k), link + 1 - sites * (link >= site))
        current = plus_scaled(current, arm, dot(_force_on(chunk, site, k, own), velocity))
        current = plus_scaled(current, velocity, where(own, load(chunk, ENERGY * TERMS + k), 0))
    for axis in range(3):
        a.heat_current[work.part, axis] += total(current[axis]) / sites


@inline
def _add_to_layers(a: Any, work: Work, start: int, count: int, chunk: Array) -> None:
    """A term passes its forces on along its links."""
    for k in range(count):
        if work.first <= a.listed.entries[0, start + k] >> 2 < work.last:
            for link in range(a.listed.sites - 1):
                tail = a.position[a.listed.entries[link, start + k] >> 2]
                line, pull = chunk[(LINKS + 3 * link) * TERMS + k :], chunk[(PULLS + 3 * link) * TERMS + k :]
                add_line(
                    a.layers.planes,
                    a.layers.virials,
                    (tail[0], tail[1], tail[2]),
                    (line[0], line[TERMS], line[2 * TERMS]),
                    (pull[0], pull[TERMS], pull[2 * TERMS]),
                )


@inline
def apply_pulls(counting: Any, a: Any, work: Work, start: int, count: int, chunk: Array) -> None:
    """Adds a chunk to the forces, the virial, the energy and, if `counting`, the current of energy."""
    sites, zero, pushes, places = a.listed.sites, fill(0.0), _new_pushes(), _new_places()
    energy, sums = zero, (zero, zero, zero, zero, zero, zero)
    for k in range(0, count, LANES):
        counted = is_own(a, work, 0, start, k, count)
        energy += where(counted, load(chunk, ENERGY * TERMS + k), 0)
        put_triple(chunk, PULLS - 3, k, (zero, zero, zero))
        put_triple(chunk, PULLS + 3 * sites - 3, k, (zero, zero, zero))
        for link in range(sites - 1):
            line = scaled(triple_at(chunk, LINKS + 3 * link, k), where(counted, fill(1.0), 0))
            sums = plus_symmetric(sums, triple_at(chunk, PULLS + 3 * link, k), line)
    a.energy[work.part, 0] += total(energy)
    add_symmetric(a.virial[work.part], 0, sums)
    for site in range(sites):
        for k in range(0, count, LANES):
            own = is_own(a, work, site, start, k, count)
            store(places, k, where(own, load(a.listed.entries[site], start + k), 4 * work.first))
            store_rows(pushes, k, (*_force_on(chunk, site, k, own), zero))
        for k in range(count):
            place = place_at(places, k)
            store(a.force, place, load4(a.force, place) + load4(pushes, 4 * k))
        _carry_heat(counting, a, work, site, count, chunk, places, start)
    if len(a.layers.virials):
        _add_to_layers(a, work, start, count, chunk)
