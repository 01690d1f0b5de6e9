"""The frictions that refinement may choose from: the model's own shapes, scaled and stretched."""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from dpdtool.core.geometry.box import largest_cutoff
from dpdtool.core.geometry.pairs import PairFinder
from dpdtool.core.messages import note
from dpdtool.core.schemas.forms import Friction, FrictionTable, QuadraticFriction
from dpdtool.core.schemas.model import Model, Pair
from dpdtool.core.units import Array
from dpdtool.refine.corrections import rounded
from dpdtool.refine.targets import Targets

MOST_MIX = 3.5
_GENERIC_RANGE = 1.6  # site distances: the first shell of a liquid
_SHORTEST, _LONGEST = 0.5, 3.0  # times the fitted width
_BOX_MARGIN = 0.98
_BINS = 200
_NEGLIGIBLE = 1e-3  # of the whole friction


class Setting(NamedTuple):
    """The coordinates in which D and η respond simply."""

    strength: float  # ln of the friction on a site, over that of the fitted model
    mix: float  # about ln of the shear part of that friction over the radial one
    stretch: float  # ln of their width, from the closest approach to the cutoff, over the fitted one

    @property
    def shear_share(self) -> float:
        """Either part is zero at the mix's limit."""
        return float(np.clip(np.tanh(self.mix / 2) / np.tanh(MOST_MIX / 2) + 1, 0, 2) / 2)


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


def _stretched(r: Array, contact: Array | float, factor: float) -> Array:
    """Away from the closest approach: about zero, a shorter friction would vanish into a hard core."""
    return r + np.maximum(r - contact, 0) * (factor - 1)


def _scaled(friction: Friction, mixing: Array, contact: float, factor: float) -> Friction:
    if isinstance(friction, QuadraticFriction):
        (cutoff,) = _stretched(np.array([friction.cutoff]), contact, factor)
        # The height at contact stays, as a table's does.
        height = (cutoff / (factor * friction.cutoff)) ** 2 if contact < friction.cutoff else 1
        radial, shear, cutoff = rounded(
            np.append(height * mixing @ [friction.radial, friction.shear], cutoff)
        )
        return QuadraticFriction(radial=radial, shear=shear, cutoff=cutoff)
    radials, shears = map(rounded, mixing @ [friction.radial, friction.shear])
    grid = rounded(_stretched(np.array(friction.r), contact, factor), 9)
    return FrictionTable(r=grid, radial=radials, shear=shears)


class Frictions:
    """One radial amplitude, one shear amplitude and one stretch serve all pairs of types."""

    def __init__(self, model: Model, targets: Targets) -> None:
        self._targets, self._r = targets, np.zeros(0)
        self._pairs: dict[tuple[str, str], tuple[Friction, float, Array]] = {}
        if not self._survey(model):
            model = _with_generic_frictions(model, targets)
            self._survey(model)
        self.model = model
        on_a_site = self._moments(1.0)[0] * [1, 2]
        # A part that the fit left out borrows the shape of the other.
        present = on_a_site > _NEGLIGIBLE * on_a_site.sum()
        self._shapes = np.eye(2) if present.all() else np.array([present, present], float)
        self._total = on_a_site.sum()
        excess = (on_a_site[1] - on_a_site[0]) / self._total
        self.fitted = Setting(0.0, float(2 * np.arctanh(excess * np.tanh(MOST_MIX / 2))), 0.0)

    def _survey(self, model: Model) -> bool:
        """Count the reference's pairs out to the longest range allowed. False if no friction acts on any."""
        topology, frame = self._targets.topology, self._targets.start
        pairs = [(pair.between, pair.friction) for pair in model.pairs if pair.friction]
        pairs = [(names, friction) for names, friction in pairs if set(names) <= set(topology.type_names)]
        if not pairs:
            return False
        fitted = max(friction.cutoff for _, friction in pairs)
        reach = max(fitted, min(_LONGEST * fitted, _BOX_MARGIN * largest_cutoff(frame.box)))
        near = PairFinder(len(topology), reach)(frame.positions[0], frame.box[0])
        kinds = np.sort([topology.types[near.first], topology.types[near.second]], axis=0).T
        self._r, self._pairs, widest = (np.arange(_BINS) + 0.5) * reach / _BINS, {}, _LONGEST
        for names, friction in pairs:
            distances = near.distance[(kinds == sorted(map(topology.type_names.index, names))).all(axis=1)]
            contact = float(distances.min(initial=friction.cutoff))
            self._pairs[names] = friction, contact, np.histogram(distances, _BINS, (0, reach))[0]
            if contact < friction.cutoff:
                widest = min(widest, (reach - contact) / (friction.cutoff - contact))
        self.stretches = float(np.log(_SHORTEST)), float(np.log(widest))
        return bool(self._moments(1.0)[0].any())

    def _moments(self, factor: float) -> Array:
        """Rows Σγ and Σγr² over the reference's pairs, each for the radial and the shear part."""
        weighted = sum(
            np.array(friction(_stretched(self._r, contact, 1 / factor))) * counts
            for friction, contact, counts in self._pairs.values()
        )
        return np.array([np.ones(_BINS), self._r**2]) @ np.transpose(weighted)

    def range_factor(self, setting: Setting) -> float:
        """The longest cutoff over the fitted one."""
        ends = np.array([(friction.cutoff, contact) for friction, contact, _ in self._pairs.values()])
        return float(_stretched(ends[:, 0], ends[:, 1], np.exp(setting.stretch)).max() / ends[:, 0].max())

    def amplitudes(self, setting: Setting) -> Array:
        """The factors on the radial and on the shear shape."""
        shares = np.array([1 - setting.shear_share, setting.shear_share / 2])
        sums = self._shapes @ self._moments(np.exp(setting.stretch))[0]
        return (
            np.exp(setting.strength) * self._total * shares / np.maximum(sums, _NEGLIGIBLE**2 * self._total)
        )

    def leverage(self, setting: Setting) -> float:
        """ln of the viscosity that the frictions give in a uniform shear flow, per friction on a site.

        That viscosity is Σ r²(γ∥ + 4γ⊥)/15V, and that friction 2Σ(γ∥ + 2γ⊥)/3N.
        """
        moments = self._shapes @ self._moments(np.exp(setting.stretch))[1]
        return float(np.log(self.amplitudes(setting) * [1, 4] @ moments + 1e-300) - setting.strength)

    def applied(self, model: Model, setting: Setting) -> Model:
        """To a model with these frictions and any forces."""
        if setting == self.fitted:
            return model
        mixing, pairs = self.amplitudes(setting)[:, None] * self._shapes, []
        for pair in model.pairs:
            if pair.between in self._pairs:
                friction, contact, _ = self._pairs[pair.between]
                scaled = _scaled(friction, mixing, contact, float(np.exp(setting.stretch)))
                pair = pair.model_copy(update={"friction": scaled})
            pairs.append(pair)
        return model.model_copy(update={"pairs": pairs})
