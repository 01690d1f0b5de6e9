"""What a fit needs of a model's conservative forces. `engine/evaluation.py` provides it."""

from typing import Protocol

from dpdtool.core.units import Array


class ConservativeForces(Protocol):
    cutoff: float

    def __call__(self, positions: Array, box: Array) -> Array:
        """The force on each site of a frame. Several threads may ask at once."""
