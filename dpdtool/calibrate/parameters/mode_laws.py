"""How the memory's modes change from state to state.

The logarithms of a mode's strength and rate are linear in a few *features* of a state. Its coefficients are
its *laws*. The fit states each mode at the mean of the features, among the states that hold its type.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dpdtool.calibrate.conditions import components, compositions, distinct_temperatures
from dpdtool.calibrate.parameters.modes import Modes
from dpdtool.calibrate.states import State
from dpdtool.core.geometry.pairs import PairFinder
from dpdtool.core.mixing import unlike_shares
from dpdtool.core.schemas.memory import mixing_features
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


def _shares_in(state: State, groups: Sequence[Sequence[str]], cutoff: float) -> Array:
    """φ, as (frame, site)."""
    frames = map(PairFinder(len(state.topology), cutoff), state.seen.positions, state.seen.box)
    return np.array([unlike_shares(state.topology, groups, pairs, cutoff) for pairs in frames])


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
        for state, own, holds in zip(states, features, held):
            own[:, :3] = mode_features(state.temperature, self._middle)
            shares = _shares_in(state, groups, cutoff) if "rate by mixing" in chosen else None
            for kind, name in enumerate(names):
                holds[kind] = (sites := state.topology.is_of([name])).any()
                if shares is not None and sites.any():
                    own[kind, 3:] = mixing_features(shares[:, sites].ravel()).mean(axis=1)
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
        warming = own[:, 0] * ("exponent" in self._laws)
        return modes._replace(
            rates=modes.rates * np.exp(logs @ self.of_rate),
            strengths=modes.strengths * np.exp(logs @ ~self.of_rate + warming),
        )

    def in_state(self, modes: Modes, state: State) -> Modes:
        return self._moved(modes, self._features[state.name])

    def stated(self, modes: Modes, temperature: float) -> tuple[Modes, list[dict[str, Any]]]:
        """As in a model's file: at this temperature and among like sites, with each one's other keys."""
        features = np.append(mode_features(temperature, self._middle), [0, 0]) - self._centres
        return self._moved(modes, features), [
            self._keys(dict(zip(self._laws, one)), temperature) for one in modes.laws
        ]

    def _keys(self, laws: dict[str, float], temperature: float) -> dict[str, Any]:
        keys: dict[str, Any] = {}
        if "energy" in laws:
            capacity = laws.get("capacity", 0) * self._boltzmann
            energy = laws["energy"] * self._boltzmann * self._middle + capacity * (temperature - self._middle)
            values = rounded(np.array([1 + laws["exponent"], energy, capacity]), 4)
            keys |= {"strength_exponent": values[0], "activation_energy": values[1]}
            keys |= {"activation_heat_capacity": values[2] or None}
        for part in ("strength", "rate"):
            if any(law := [laws.get(f"{part} by {feature}", 0) for feature in ("share", "mixing")]):
                keys[f"{part}_mixing"] = tuple(rounded(np.array(law), 4))
        return keys
