"""What a report is called: its liquid, and the state that this is in."""

import re
from collections import Counter
from itertools import groupby

import numpy as np

from dpdtool.core.frames import Topology
from dpdtool.core.units import PHYSICAL, Units

_WATER_NAMES = {"SOL", "WAT", "HOH", "H2O", "SPC", "SPCE", "TIP3", "TIP3P", "TIP4", "TIP4P", "W"}
_WATER_MASS = 18.015
_MOST_NAMED, _MOST_BLOCKS = 3, 4


def _molecule_name(types: list[str], mass: float, units: Units) -> str:
    if len(types) == 1:
        is_water = units is PHYSICAL and types[0].upper() in _WATER_NAMES and abs(mass - _WATER_MASS) < 0.1
        return "water" if is_water else types[0]
    blocks = [(name, len(list(run))) for name, run in groupby(types)]
    if len(blocks) > _MOST_BLOCKS:
        blocks = list(Counter(types).items())
    subscripts = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
    return "–".join(name + str(count).translate(subscripts) * (count > 1) for name, count in blocks)


def liquid_name(topology: Topology, units: Units) -> str:
    """Such as "water", "E–M₄–E" or "water and methanol (75:25)", with the commonest molecule first."""
    order = np.argsort(topology.molecules, kind="stable")
    edges = np.flatnonzero(np.diff(topology.molecules[order])) + 1
    kinds = Counter(types.tobytes() for types in np.split(topology.types[order], edges))
    masses, counts = dict(zip(topology.types.tolist(), topology.masses.tolist())), Counter[str]()
    for key, count in kinds.items():
        types = np.frombuffer(key, topology.types.dtype).tolist()
        name = _molecule_name([topology.type_names[kind] for kind in types], masses[types[0]], units)
        counts[name] += count
    names, numbers = zip(*counts.most_common())
    if len(names) == 1:
        return names[0]
    if len(names) > _MOST_NAMED:
        return f"{names[0]}, {names[1]} and {len(names) - 2} other kinds of molecule"
    listed, share = f"{', '.join(names[:-1])} and {names[-1]}", round(100 * numbers[0] / sum(numbers))
    return f"{listed} ({share}:{100 - share})" if len(names) == 2 and share < 100 else listed


def title_of(liquid: str, temperature: float | None, units: Units, states: int = 1) -> str:
    """A type's name keeps its case, which tells it from others."""
    name = re.sub(r"^water\b", "Water", liquid)
    if temperature is not None:
        name += (
            f" at {'' if units is PHYSICAL else 'kT = '}{units.text('temperature', temperature, digits=3)}"
        )
    return f"{name}, and {states - 1} further state{'s' * (states > 2)}" if states > 1 else name
