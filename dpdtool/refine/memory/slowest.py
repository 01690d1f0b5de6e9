"""How slow a mode may be. One that is too slow fits the trajectory's noise, and adds greatly to η."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dpdtool.refine.memory.reference import Reference
from dpdtool.refine.memory.solution import Modes, Problem, fewest_modes

# By the relations of Maxwell and of Stokes and Einstein, stress relaxes some dozens of times while a molecule
# leaves its neighbours.
_RELAXATIONS_PER_ESCAPE = 15
_SAME_RATE = 1.3  # as a ratio; the fit can't tell such rates apart
_MOST_AT_BOUND = 0.5  # of the friction


def usual_bound(reference: Reference, has_slow_targets: bool) -> float:
    least, escape_time = reference.grid.slowest, reference.escape_time
    bound = float(np.clip(_RELAXATIONS_PER_ESCAPE / escape_time, least, 4 * least))
    # Only a target at s = 0 can tell of memory that outlasts the trajectory's longest lags.
    return min(bound, max(2 / escape_time, least / 20)) if has_slow_targets else bound


def piles_up(modes: Modes, bound: float, friction_share: Callable[[Modes], float]) -> bool:
    """Whether most of the friction is in modes as slow as the bound, or slower."""
    return friction_share(modes.chosen(np.abs(modes.rates) < _SAME_RATE * bound)) > _MOST_AT_BOUND


def slow_enough_modes(problem: Problem, least: float, friction_share: Callable[[Modes], float]) -> Modes:
    """The fewest modes, with the bound halved towards `least` for as long as most friction piles up at it.

    Hydrogen bonds, for one, can outlast the usual bound. The gain in χ² would be a poor sign of that,
    because the noise of a long tail often gains as much.
    """
    while True:
        modes = fewest_modes(problem)
        if problem.slowest < _SAME_RATE * least or not piles_up(modes, problem.slowest, friction_share):
            return modes
        problem = replace(problem, slowest=max(problem.slowest / 2, least))
