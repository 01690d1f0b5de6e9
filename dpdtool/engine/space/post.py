"""Messages between ranks. All ranks send them in the same order."""

import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from dpdtool.core.units import Array

Parcels = Mapping[int, Array]  # rows for each other rank, or from it
_SECONDS_BEFORE_SLEEPING = 1e-4


class Post:
    def __init__(self, world: Any) -> None:
        self._world = world
        self._pending: list[Any] = []
        self.messages = self.bytes_sent = 0

    def begin(self, outgoing: Parcels, incoming: Parcels) -> None:
        """Fill the contiguous arrays of `incoming` by the next `finish`. Both sides know what is empty."""
        self._pending += [self._world.Irecv(rows, other) for other, rows in incoming.items() if rows.size]
        for other, rows in outgoing.items():
            if rows.size:
                self._pending.append(self._world.Isend(np.ascontiguousarray(rows), other))
                self.messages, self.bytes_sent = self.messages + 1, self.bytes_sent + rows.nbytes

    def finish(self) -> None:
        # MPI's own wait spins for ever, which stalls a job that has more ranks than cores.
        patience = time.perf_counter() + _SECONDS_BEFORE_SLEEPING
        for request in self._pending:
            while not request.Test():
                if time.perf_counter() > patience:
                    time.sleep(1e-5)
        self._pending = []

    def swap(self, outgoing: Parcels, counts: Mapping[int, int] | None = None) -> dict[int, Array]:
        """Send rows to each neighbour, and receive `counts` of the same kind. None asks how many."""
        if counts is None:
            sizes = {other: np.array([len(rows)]) for other, rows in outgoing.items()}
            counts = {
                other: int(size[0]) for other, size in self.swap(sizes, dict.fromkeys(sizes, 1)).items()
            }
        incoming = {
            other: np.empty((counts[other], *rows.shape[1:]), rows.dtype) for other, rows in outgoing.items()
        }
        self.begin(outgoing, incoming)
        self.finish()
        return incoming

    def everyones(self, own: Array) -> Array:
        """The same array from all ranks, stacked."""
        stacked = np.empty((self._world.size, *own.shape), own.dtype)
        self._pending.append(self._world.Iallgather(np.ascontiguousarray(own), stacked))
        self.finish()
        return stacked
