"""How the memory's modes change from state to state.

The logarithms of a mode's strength and rate are linear in a few *features* of a state. Its coefficients are
its *laws*. The fit states each mode at the mean of the features, among the states that hold its type.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dpdtool.calibrate.conditions import components, compositions, distinct_temperatures
from dpdtool.calibrate.parameters.motion.selection import Modes
from dpdtool.calibrate.states import State
from dpdtool.core.geometry.pairs import PairFinder
from dpdtool.core.measures.mixing import unlike_shares
from dpdtool.core.schemas.memory import memory_weight, mixing_features
from dpdtool.core.temperature import mode_features
from dpdtool.core.units import Array
from dpdtool.fitting.outcome import rounded


class _Law(NamedTuple):
    """Before any data, the modes' coefficients scatter by `own` about a mean that is known to `shared`."""

    feature: int
    of_rate: bool  # or else of the strength
    own: float
    shared: float


# Fast modes hardly change, and the slowest follow the viscosity, whose E/kT is 3 to 10 in thin liquids.
_LAWS = {
    "exponent": _Law(0, False, 1.5, 1.5),  # less the 1 of a strength that is proportional to T
    "energy": _Law(1, True, 2.5, 20),
    "capacity": _Law(2, True, 5, 40),
    "strength by share": _Law(3, False, 0.5, 0.5),
    "rate by share": _Law(3, True, 0.5, 2),
    "strength by mixing": _Law(4, False, 0.5, 0.5),
    "rate by mixing": _Law(4, True, 0.8, 4),
}
_TELLING_SHARE = 0.1  # a narrower range of φ shows no trend


def _neighbours_in(state: State, groups: Sequence[Sequence[str]], cutoff: float) -> Array:
    """φ and Σw, as (2, frame, site)."""
    found, size = [], len(state.topology)
    for pairs in map(PairFinder(size, cutoff), state.seen.positions, state.seen.box):
        weights = np.tile(memory_weight(np.minimum(pairs.distance / cutoff, 1) ** 2), 2)
        counted = np.bincount(np.append(pairs.first, pairs.second), weights, size)
        found.append((unlike_shares(state.topology, groups, pairs, cutoff), counted))
    return np.swapaxes(found, 0, 1)


def _mass_ratio(name: str, groups: Sequence[Sequence[str]], states: Sequence[State]) -> float:
    """Of the mean unlike site to the mean like one, so that the laws go by the mole fraction."""
    like = next((group for group in groups if name in group), ())
    masses = np.concatenate([one.topology.masses for one in states])
    is_like = np.concatenate([one.topology.is_of(like) for one in states])
    return float(f"{masses[~is_like].mean() / masses[is_like].mean():.4g}") if np.ptp(1 * is_like) else 1.0


def _against_crowding(shares: Array, crowding: Array) -> float:
    """The factor of the share in ln(strength) that cancels the trend of ⟨(Σw)²⟩ over a type's states.

    A flow is a sum over neighbours, so a site among smaller ones would have more friction for that alone.
    """
    if len(shares) < 2 or np.ptp(shares) < _TELLING_SHARE:
        return 0.0
    return -float(np.polynomial.polynomial.polyfit(shares, np.log(crowding), 1)[1])


class ModeLaws:
    """For one state there are none. `names` are the types, in the order that numbers the kernels."""

    def __init__(self, states: Sequence[State], names: Sequence[str], cutoff: float, is_curved: bool) -> None:
        groups, mixtures = (
            components(one.topology for one in states),
            compositions(s.conditions for s in states),
        )
        self._middle = float(np.mean([one.temperature for one in states]))
        self._boltzmann = states[0].units.boltzmann
        chosen = []
        if len(distinct_temperatures(one.temperature for one in states)) > 1:
            chosen += ["exponent", "energy", *["capacity"] * is_curved]
        mixed = sum(
            sum(not one.fractions.keys().isdisjoint(group) for group in groups) > 1 for one in mixtures
        )
        if len(mixtures) > 1 and mixed:
            # One mixture says how much mixing matters, and only a second one says at which composition.
            chosen += [
                "strength by mixing",
                "rate by mixing",
                *["strength by share", "rate by share"] * (mixed > 1),
            ]
        self._laws = {name: _LAWS[name] for name in chosen}
        self.spreads = np.reshape([(law.own, law.shared) for law in self._laws.values()], (-1, 2))
        self.of_rate = np.array([law.of_rate for law in self._laws.values()], bool)

        features, held = np.zeros((len(states), len(names), 5)), np.zeros((len(states), len(names), 1))
        crowding = np.zeros((len(states), len(names)))
        self._mass_ratios = [_mass_ratio(name, groups, states) for name in names]
        for state, own, holds, crowded in zip(states, features, held, crowding):
            own[:, :3] = mode_features(state.temperature, self._middle)
            around = _neighbours_in(state, groups, cutoff) if "rate by mixing" in chosen else None
            for kind, name in enumerate(names):
                holds[kind] = (sites := state.topology.is_of([name])).any()
                if around is not None and sites.any():
                    shares, counted = around[:, :, sites].reshape(2, -1)
                    own[kind, 3:] = mixing_features(shares, self._mass_ratios[kind]).mean(axis=1)
                    crowded[kind] = np.mean(counted**2)
        self._by_share = np.array(
            [_against_crowding(x[y > 0], y[y > 0]) for x, y in zip(features[..., 3].T, crowding.T)]
        )
        self._centres = (features * held).sum(axis=0) / np.maximum(held.sum(axis=0), 1)
        self._features = {
            state.name: (own - self._centres) * holds for state, own, holds in zip(states, features, held)
        }

    def _moved(self, modes: Modes, features: Array) -> Modes:
        """By so much of each feature, for each type."""
        if not self._laws:
            return modes
        own = features[modes.kernels // 2]
        logs = modes.laws * own[:, [law.feature for law in self._laws.values()]]
        fixed = own[:, 0] * ("exponent" in self._laws) + own[:, 3] * self._by_share[modes.kernels // 2]
        return modes._replace(
            rates=modes.rates * np.exp(logs @ self.of_rate),
            strengths=modes.strengths * np.exp(logs @ ~self.of_rate + fixed),
        )

    def in_state(self, modes: Modes, state: State) -> Modes:
        return self._moved(modes, self._features[state.name])

    def stated(self, modes: Modes, temperature: float) -> tuple[Modes, list[dict[str, Any]]]:
        """As in a model's file: at this temperature and among like sites, with each one's other keys."""
        features = np.append(mode_features(temperature, self._middle), [0, 0]) - self._centres
        return self._moved(modes, features), [
            self._keys(dict(zip(self._laws, one)), kernel // 2, temperature)
            for kernel, one in zip(modes.kernels, modes.laws)
        ]

    def _keys(self, laws: dict[str, float], kind: int, temperature: float) -> dict[str, Any]:
        keys: dict[str, Any] = {}
        if "energy" in laws:
            capacity = laws.get("capacity", 0) * self._boltzmann
            energy = laws["energy"] * self._boltzmann * self._middle + capacity * (temperature - self._middle)
            values = rounded(np.array([1 + laws["exponent"], energy, capacity]), 4)
            keys |= {"strength_exponent": values[0], "activation_energy": values[1]}
            keys |= {"activation_heat_capacity": values[2] or None}
        laws["strength by share"] = laws.get("strength by share", 0) + self._by_share[kind]
        for part in ("strength", "rate"):
            if any(law := [laws.get(f"{part} by {feature}", 0) for feature in ("share", "mixing")]):
                keys[f"{part}_mixing"] = tuple(rounded(np.array(law), 4))
                keys["mass_ratio"] = self._mass_ratios[kind]
        return keys
