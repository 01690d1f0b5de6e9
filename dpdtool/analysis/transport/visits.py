"""Visits of one site to another's first shell, with brief absences bridged and brief visits dropped."""

from collections.abc import Iterable, Iterator

import numpy as np

from dpdtool.core.compiling.jit import kernel
from dpdtool.core.units import Array


@kernel
def _merge(known: Array, sought: Array, places: Array) -> None:
    at = number = np.uint64(0)
    while at < np.uint64(len(known)) and number < np.uint64(len(sought)):
        here, wanted = known[at], sought[number]
        places[number] = np.int64(at) if here == wanted else -1
        at, number = at + np.uint64(here <= wanted), number + np.uint64(wanted <= here)


def places_among(known: Array, sought: Array) -> Array:
    """For two rising lists of pair numbers. A pair that is not there gets −1."""
    places = np.full(len(sought), -1)
    _merge(known, sought, places)
    return places


def margin(shortest_absence: int, shortest_visit: int) -> int:
    """How many frames on either side it takes to decide about a frame."""
    return shortest_absence + shortest_visit - 2


def lasting_visits(
    neighbours: Iterable[Array], shortest_absence: int, shortest_visit: int
) -> Iterator[tuple[Array, Array]]:
    """From each frame's sorted pair numbers: those of the visits in progress, and their ages in frames.

    Absences of fewer than `shortest_absence` frames count as presence. Visits of fewer than `shortest_visit`
    frames are then dropped. The `margin` frames at either end yield nothing.
    """
    delay = margin(shortest_absence, shortest_visit)
    visits = np.zeros((3, 0), np.int64)  # pair, first and last frame, in that order
    for now, pairs in enumerate(neighbours):
        is_open = np.flatnonzero(visits[2] >= now - shortest_absence)
        place = places_among(visits[0, is_open], pairs)
        goes_on = place >= 0
        visits[2, is_open[place[goes_on]]] = now
        new = pairs[~goes_on]
        started = np.stack([new, np.full_like(new, now), np.full_like(new, now)])
        visits = np.insert(visits, np.searchsorted(visits[0], new, "right"), started, axis=1)
        pair, first, last = visits
        frame = now - delay
        if frame >= delay:
            present = (first <= frame) & (frame <= last) & (last - first + 1 >= shortest_visit)
            yield pair[present], frame - first[present]
        visits = visits[:, (last > frame) | (last > now - shortest_absence)]
