"""Functions of a pair's distance as tables. Pairs of types with the same function share one."""

from collections.abc import Callable, Hashable, Iterator
from typing import Any

import numpy as np

from dpdtool.core.compiling.jit import inline
from dpdtool.core.geometry.simd import LANES, convert, gather, load, store, where
from dpdtool.core.schemas.model import Model, Pair
from dpdtool.core.units import Array

TABLE_INTERVALS = 2048  # and then a row of zeros
_FEW = 9  # tables, which stay in the cache without sharing


def by_kind(model: Model) -> Iterator[Pair | None]:
    """The entry of each ordered pair of types."""
    entries = {between: pair for pair in model.pairs for between in (pair.between, pair.between[::-1])}
    return (entries.get((first, second)) for first in model.types for second in model.types)


def likeness(*forms: Any) -> Hashable:
    """The same for forms with the same numbers."""
    return tuple(
        form and tuple(tuple(x) if isinstance(x, list) else x for x in vars(form).values()) for form in forms
    )


def shared(model: Model, key: Callable[[Pair], Hashable]) -> tuple[list[Pair | None], Array]:
    """The entry to make each table from, and `table_of`. Entries with the same key share one.

    With few types each ordered pair has the table of its own number, and `table_of` is empty.
    """
    entries = list(by_kind(model))
    if len(entries) <= _FEW:
        return entries, np.zeros(0, np.int32)
    numbers: dict[Hashable, tuple[int, Pair | None]] = {}
    table_of = [numbers.setdefault(pair and key(pair), (len(numbers), pair))[0] for pair in entries]
    return [pair for _, pair in numbers.values()], np.array(table_of, np.int32)


def reaches_of(model: Model, *parts: str) -> Array:
    """For each two types, the longest cutoff among these parts of their entry."""
    forms = ([getattr(pair, part, None) for part in parts] for pair in by_kind(model))
    return np.reshape(
        [max(form.cutoff if form else 0.0 for form in own) for own in forms], (len(model.types), -1)
    )


@inline
def find_tables(table_of: Array, count: int, kinds: Array) -> None:
    """Turns a chunk's ordered pairs of types into the numbers of their tables."""
    for k in range(0, count if len(table_of) else 0, LANES):
        store(kinds, k, gather(table_of, load(kinds, k)))


@inline
def place_in_table(distance: Any, tables: Any, intervals_per_length: float) -> tuple[Any, Any]:
    """A row's place, and how far into its interval the distance lies."""
    place = distance * intervals_per_length
    place = where(place < TABLE_INTERVALS, place, TABLE_INTERVALS)
    interval = convert(place, np.int32)
    return (tables * (TABLE_INTERVALS + 1) + interval) * 4, place - convert(interval, np.float32)
