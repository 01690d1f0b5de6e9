"""What tells the states of one fit apart: their temperatures, compositions and densities."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

import numpy as np

from dpdtool.core.frames import Topology
from dpdtool.core.molecular.atoms import connected_groups
from dpdtool.core.units import Units

# Nearer than these, two states differ by less than the noise of their runs.
_TEMPERATURE, _FRACTION, _DENSITY = 0.01, 0.01, 0.01


def fractions_of(topology: Topology) -> dict[str, float]:
    """The share of the sites, for each type that has any."""
    counts = np.bincount(topology.types, minlength=len(topology.type_names)).tolist()
    return {name: count / len(topology) for name, count in zip(topology.type_names, counts) if count}


def distinct_temperatures(temperatures: Iterable[float]) -> list[float]:
    """Rising."""
    found: list[float] = []
    for temperature in sorted(temperatures):
        if not found or temperature > found[-1] * (1 + _TEMPERATURE):
            found.append(temperature)
    return found


class Conditions(NamedTuple):
    temperature: float
    density: float  # of the mass
    fractions: dict[str, float]

    @classmethod
    def of(cls, topology: Topology, volume: float, temperature: float) -> Self:
        return cls(temperature, float(topology.masses.sum() / volume), fractions_of(topology))

    def has_temperature_of(self, other: Self) -> bool:
        return len(distinct_temperatures([self.temperature, other.temperature])) == 1

    def has_composition_of(self, other: Self) -> bool:
        return self.fractions.keys() == other.fractions.keys() and self.distance_to(other) < _FRACTION

    def distance_to(self, other: Self) -> float:
        """The largest difference in a type's share."""
        own, others = self.fractions, other.fractions
        return max(abs(own.get(name, 0) - others.get(name, 0)) for name in own | others)

    def is_same(self, other: Self) -> bool:
        is_as_dense = abs(self.density / other.density - 1) < _DENSITY
        return is_as_dense and self.has_temperature_of(other) and self.has_composition_of(other)


def compositions(states: Iterable[Conditions]) -> list[Conditions]:
    """The first state of each."""
    found: list[Conditions] = []
    for state in states:
        found += [state] * (not any(map(state.has_composition_of, found)))
    return found


def names_of(states: Sequence[Conditions], units: Units) -> list[str]:
    """Such as "300 K, 25% A 75% B", with no more than tells them apart."""

    def mixture(state: Conditions) -> str:
        return " ".join(f"{100 * share:.3g}% {name}" for name, share in sorted(state.fractions.items()))

    parts = [
        [units.text("temperature", one.temperature, digits=4) for one in states],
        list(map(mixture, states)),
        [units.text("density", one.density, digits=4) for one in states],
    ]
    if units.name == "reduced":
        parts[0], parts[2] = [f"T = {text}" for text in parts[0]], [f"density {text}" for text in parts[2]]
    telling = [part for part in parts[:2] if len(set(part)) > 1]
    if len(set(zip(*telling))) < len(states):
        telling.append(parts[2])
    return list(map(", ".join, zip(*telling)))


def components(topologies: Iterable[Topology]) -> list[tuple[str, ...]]:
    """The types, grouped so that no bond joins two groups."""
    topologies = list(topologies)
    names = list(dict.fromkeys(name for one in topologies for name in fractions_of(one)))
    links = [
        [names.index(one.type_names[kind]) for kind in ends]
        for one in topologies
        for ends in np.unique(one.types[one.bonds], axis=0)
    ]
    groups = connected_groups(len(names), np.array(links, np.int64).reshape(-1, 2))
    return [tuple(name for name, own in zip(names, groups) if own == group) for group in np.unique(groups)]


def innermost(states: Sequence[Conditions], candidates: Iterable[int]) -> int | None:
    """The number of the most central candidate that the others surround, so that they can interpolate it."""
    from scipy.optimize import nnls

    names = list(dict.fromkeys(name for state in states for name in state.fractions))
    places = np.array([[one.temperature, *(one.fractions.get(name, 0) for name in names)] for one in states])
    places = places / [places[:, 0].mean(), *[1] * len(names)]
    if len(distinct_temperatures(one.temperature for one in states)) == len(compositions(states)) == 1:
        places[:, 0] = np.array([one.density for one in states]) / states[0].density

    def is_surrounded(number: int) -> bool:
        """The fractions add up to one, so the weights of a blend do too."""
        return bool(nnls(np.delete(places, number, axis=0).T, places[number])[1] < _TEMPERATURE / 2)

    distances = np.linalg.norm((places - places.mean(axis=0)) / (np.ptp(places, axis=0) + _FRACTION), axis=1)
    return min(filter(is_surrounded, candidates), key=distances.__getitem__, default=None)
