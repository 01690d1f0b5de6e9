"""Which pair lists to keep, and with how thick a skin.

The choice comes from estimated costs and never from a clock, because the order of a sum depends on it.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

# Nanoseconds on one processor. Only their ratios matter, and the optimum is broad.
_SORT, _WATCH, _SEARCH = 30.0, 3.0, 25.0  # for each particle
_CANDIDATE, _LISTED = 0.25, 1.6  # for each pair that a search tests, and that a pass goes through
_SKINS = [percent / 100 for percent in range(0, 41, 2)]  # of the longest reach

Use = tuple[float, float]  # a pass's reach, and the share of the steps in which it runs


class ListPlan(NamedTuple):
    skin: float
    served_by: tuple[tuple[float, float], ...]  # each reach, and the reach of the list that its passes use


def _cost(uses: Sequence[Use], skin: float, density: float, stride: float) -> tuple[float, ListPlan]:
    life, widest = max(1.0, skin / (2 * stride) + 0.5), uses[0][0] + skin
    cost, served_by, lists = _SORT / life + (_WATCH if skin else 0), {}, list[float]()

    def listed(reach: float) -> float:
        return _LISTED * density * 2 * math.pi / 3 * (reach + skin) ** 3

    for reach in sorted({reach for reach, _ in uses}, reverse=True):
        passes = sum(share for own, share in uses if own == reach)
        candidates = 4.5 * density * widest**2 * (2 * (reach + skin) + widest / 8)
        own = (_SEARCH + _CANDIDATE * candidates) / life + passes * listed(reach)
        shared = passes * listed(lists[-1]) if lists else math.inf
        if own < shared:
            lists.append(reach)
        cost, served_by[reach] = cost + min(own, shared), lists[-1]
    return cost, ListPlan(skin, tuple(served_by.items()))


@lru_cache(maxsize=64)
def _plan(uses: tuple[Use, ...], density: float, stride: float, skins: int) -> ListPlan:
    return min(_cost(uses, share * uses[0][0], density, stride) for share in _SKINS[:skins])[1]


def plan_lists(
    uses: Sequence[Use], particles: int, volume: float, thermal_step: float, room: float
) -> ListPlan:
    """When a particle moves `thermal_step` along each axis in a step.

    No list may reach further than `room`.
    """
    longest = max(uses)[0]
    # The fastest of all particles ends a list's life.
    stride = thermal_step * math.sqrt(2 * math.log(particles) + 3)
    # Rounded, so that a barostat seldom changes the plan.
    density = 2 ** (round(2 * math.log2(particles / volume)) / 2)
    skins = max(1, sum((1 + share) * longest < room for share in _SKINS))
    return _plan(tuple(sorted(uses, reverse=True)), density, stride, skins)
