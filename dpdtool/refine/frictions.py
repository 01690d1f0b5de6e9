"""The frictions that refinement may choose from: the model's own shapes, scaled and stretched."""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from dpdtool.core.box import largest_cutoff
from dpdtool.core.forms import Friction, FrictionTable, QuadraticFriction
from dpdtool.core.messages import note
from dpdtool.core.model import Model, Pair
from dpdtool.core.pairs import PairFinder
from dpdtool.core.units import Array
from dpdtool.refine.corrections import rounded
from dpdtool.refine.targets import Targets

_GENERIC_RANGE = 1.6  # site distances: the first shell of a liquid
_SHORTEST, _LONGEST = 0.7, 2.0  # times the fitted range
_BOX_MARGIN = 0.98
_BINS = 200
_NEGLIGIBLE = 1e-3  # of the whole friction


class Setting(NamedTuple):
    """The coordinates in which D and η respond simply."""

    strength: float  # ln of the friction on a site, over that of the fitted model
    shear_share: float  # of that friction
    stretch: float  # ln of the range, over the fitted one


def _with_generic_frictions(model: Model, targets: Targets) -> Model:
    """Of a size that gives about the wanted D or η."""
    apart, kt = targets.site_distance, model.thermal_energy
    cutoff = min(_GENERIC_RANGE * apart, _BOX_MARGIN * largest_cutoff(targets.start.box))
    if "diffusion" in targets.matched:
        on_a_site = kt / targets.values["diffusion"].value
    else:
        on_a_site = np.pi * targets.values["viscosity"].value * apart
    amplitude = on_a_site / (4 * np.pi * (cutoff / apart) ** 3 / 30)
    friction = QuadraticFriction(radial=amplitude, shear=amplitude, cutoff=cutoff)
    note(
        "The model has no frictions, so quadratic ones are refined, "
        f"out to {model.unit_system.text('length', cutoff)}."
    )
    pairs = [
        (model.pair(*names) or Pair(between=names)).model_copy(update={"friction": friction})
        for names in combinations_with_replacement(model.types, 2)
    ]
    return model.model_copy(update={"pairs": pairs})


def _scaled(friction: Friction, mixing: Array, stretch: float) -> Friction:
    if isinstance(friction, QuadraticFriction):
        radial, shear = rounded(mixing @ [friction.radial, friction.shear])
        return QuadraticFriction(
            radial=radial, shear=shear, cutoff=rounded(np.array([friction.cutoff * stretch]))[0]
        )
    radials, shears = map(rounded, mixing @ [friction.radial, friction.shear])
    return FrictionTable(r=rounded(np.array(friction.r) * stretch, 9), radial=radials, shear=shears)


class Frictions:
    """One radial amplitude, one shear amplitude and one stretch serve all pairs of types."""

    def __init__(self, model: Model, targets: Targets) -> None:
        self._targets, self._r = targets, np.zeros(0)
        if not self._survey(model):
            model = _with_generic_frictions(model, targets)
            self._survey(model)
        self.model = model
        on_a_site = self._moments(1.0)[0] * [1, 2]
        # A part that the fit left out borrows the shape of the other.
        present = on_a_site > _NEGLIGIBLE * on_a_site.sum()
        self._shapes = np.eye(2) if present.all() else np.array([present, present], float)
        self._total = on_a_site.sum()
        self.fitted = Setting(0.0, float(on_a_site[1] / self._total), 0.0)

    def _survey(self, model: Model) -> bool:
        """Count the reference's pairs out to the longest range allowed. False if no friction acts on any."""
        topology, frame = self._targets.topology, self._targets.start
        pairs = [(pair.between, pair.friction) for pair in model.pairs if pair.friction]
        pairs = [(names, friction) for names, friction in pairs if set(names) <= set(topology.type_names)]
        if not pairs:
            return False
        fitted = max(friction.cutoff for _, friction in pairs)
        reach = max(fitted, min(_LONGEST * fitted, _BOX_MARGIN * largest_cutoff(frame.box)))
        self.stretches = float(np.log(_SHORTEST)), float(np.log(reach / fitted))
        near = PairFinder(len(topology), reach)(frame.positions[0], frame.box[0])
        kinds = np.sort([topology.types[near.first], topology.types[near.second]], axis=0).T
        self._r, self._pairs = (np.arange(_BINS) + 0.5) * reach / _BINS, []
        for names, friction in pairs:
            chosen = (kinds == sorted(map(topology.type_names.index, names))).all(axis=1)
            self._pairs.append((friction, np.histogram(near.distance[chosen], _BINS, (0, reach))[0]))
        return bool(self._moments(1.0)[0].any())

    def _moments(self, stretch: float) -> Array:
        """Rows Σγ and Σγr² over the reference's pairs, each for the radial and the shear part."""
        weighted = sum(np.array(friction(self._r / stretch)) * counts for friction, counts in self._pairs)
        return np.array([np.ones(_BINS), self._r**2]) @ np.transpose(weighted)

    def amplitudes(self, setting: Setting) -> Array:
        """The factors on the radial and on the shear shape."""
        shares = np.array([1 - setting.shear_share, setting.shear_share / 2])
        sums = self._shapes @ self._moments(np.exp(setting.stretch))[0]
        return (
            np.exp(setting.strength) * self._total * shares / np.maximum(sums, _NEGLIGIBLE**2 * self._total)
        )

    def damping_rate(self, setting: Setting) -> float:
        """Of a site's velocity: the friction on it, 2Σ(γ∥ + 2γ⊥)/3N, over its mass."""
        return float(np.exp(setting.strength) * 2 * self._total / (3 * self._targets.topology.masses.sum()))

    def leverage(self, setting: Setting) -> float:
        """ln of the viscosity that the frictions give in a uniform shear flow, per friction on a site.

        That viscosity is Σ r²(γ∥ + 4γ⊥)/15V.
        """
        moments = self._shapes @ self._moments(np.exp(setting.stretch))[1]
        return float(np.log(self.amplitudes(setting) * [1, 4] @ moments + 1e-300) - setting.strength)

    def applied(self, model: Model, setting: Setting) -> Model:
        """To a model with these frictions and any forces."""
        if setting == self.fitted:
            return model
        mixing, stretch = self.amplitudes(setting)[:, None] * self._shapes, float(np.exp(setting.stretch))
        pairs = [
            pair.model_copy(update={"friction": _scaled(pair.friction, mixing, stretch)})
            if pair.friction
            else pair
            for pair in model.pairs
        ]
        return model.model_copy(update={"pairs": pairs})
