"""The frictions that refinement may choose from: the model's own shapes, scaled and stretched."""

from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from dpdtool.calibrate.history import Iteration, Point
from dpdtool.calibrate.parameters import Family, Step
from dpdtool.calibrate.parameters.motion.transport_response import MOST_MIX, Search, Setting
from dpdtool.calibrate.states import State
from dpdtool.calibrate.targets import Role, Samples, Target
from dpdtool.core.geometry.box import largest_cutoff
from dpdtool.core.geometry.pairs import PairFinder
from dpdtool.core.messages import note
from dpdtool.core.schemas.forms import Friction, FrictionTable, QuadraticFriction
from dpdtool.core.schemas.model import Model, Pair
from dpdtool.core.units import Array
from dpdtool.fitting.outcome import rounded

_GENERIC_RANGE = 1.6  # site distances: the first shell of a liquid
_SHORTEST, _LONGEST = 0.5, 3.0  # times the fitted width
_BOX_MARGIN = 0.98  # of the longest cutoff that the box allows
_BINS = 200  # of the distances that the frictions are summed over
_NEGLIGIBLE = 1e-3  # of the whole friction


def _with_generic_frictions(model: Model, state: State, wanted: Target) -> Model:
    """Of a size that gives about the wanted D or η."""
    apart, value = state.site_distance, wanted.wanted.value
    cutoff = min(_GENERIC_RANGE * apart, _BOX_MARGIN * largest_cutoff(state.start.box))
    on_a_site = state.thermal_energy / value if wanted.name == "diffusion" else np.pi * value * apart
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
    if not isinstance(friction, FrictionTable):
        (cutoff,) = _stretched(np.array([friction.cutoff]), contact, factor)
        # The height at contact stays, as a table's does.
        height = (
            (cutoff / (factor * friction.cutoff)) ** friction.exponent if contact < friction.cutoff else 1
        )
        radial, shear, cutoff = rounded(
            np.append(height * mixing @ [friction.radial, friction.shear], cutoff)
        )
        return friction.model_copy(update={"radial": radial, "shear": shear, "cutoff": cutoff})
    radials, shears = map(rounded, mixing @ [friction.radial, friction.shear])
    grid = rounded(_stretched(np.array(friction.r), contact, factor), 9)
    return FrictionTable(r=grid, radial=radials, shear=shears)


class Frictions(Family):
    """One radial amplitude, one shear amplitude and one stretch serve all pairs of types."""

    name, answers = "frictions", ("diffusion", "viscosity")
    patience = 8  # it takes several runs of each shape to learn its effect on Dη

    def __init__(self, model: Model, transport: Sequence[Target]) -> None:
        """`self.model` is the one that it applies to, which has frictions in any case."""
        self._matched = [one for one in transport if one.role is Role.MATCHED]
        self._state, self._r = transport[0].state, np.zeros(0)
        self._pairs: dict[tuple[str, str], tuple[Friction, float, Array]] = {}
        if not self._survey(model):
            model = _with_generic_frictions(model, self._state, self._matched[0])
            self._survey(model)
        self.model = model
        on_a_site = self._moments(1.0)[0] * [1, 2]
        # A part that the fit left out borrows the shape of the other.
        present = on_a_site > _NEGLIGIBLE * on_a_site.sum()
        self._shapes = np.eye(2) if present.all() else np.array([present, present], float)
        self._total = on_a_site.sum()
        excess = (on_a_site[1] - on_a_site[0]) / self._total
        self.fitted = Setting(0.0, float(2 * np.arctanh(excess * np.tanh(MOST_MIX / 2))), 0.0)
        self.start = [*self.fitted, 0.0]  # and whether the range has been freed

    def _survey(self, model: Model) -> bool:
        """Count the reference's pairs out to the longest range allowed. False if no friction acts on any."""
        topology, frame = self._state.topology, self._state.start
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

    def step(
        self,
        model: Model,
        targets: Sequence[Target],
        samples: Samples,
        history: list[Iteration],
        reach: float,
    ) -> Step | None:
        # D and η jump with the time step, so once that has gone back and forth only its own runs count.
        steps = [one.timestep for one in history]
        is_settled = {-1, 1} <= set(np.sign(np.diff(steps)))
        runs = [one for one in history if one.own and (one.timestep == steps[-1] or not is_settled)]
        search = Search(self, self._matched, [(Setting(*one.points[self.name][:3]), one.own) for one in runs])
        setting, is_free = search.propose(bool(history[-1].points[self.name][3]))
        return Step([*setting, float(is_free)]) if search.is_worth_trying(setting) else None

    def record(self, point: Point) -> dict[str, Any]:
        setting = Setting(*point[:3])
        ends = np.array([(friction.cutoff, contact) for friction, contact, _ in self._pairs.values()])
        stretch = _stretched(ends[:, 0], ends[:, 1], np.exp(setting.stretch)).max() / ends[:, 0].max()
        factors = zip(("radial", "shear", "range"), (*self.amplitudes(setting), stretch))
        return {"friction_factors": {name: self._state.units.quantity("number", f) for name, f in factors}}

    def applied(self, model: Model, point: Point) -> Model:
        """To a model with these frictions and any forces."""
        if (setting := Setting(*point[:3])) == self.fitted:
            return model
        mixing, pairs = self.amplitudes(setting)[:, None] * self._shapes, []
        for pair in model.pairs:
            if pair.between in self._pairs:
                friction, contact, _ = self._pairs[pair.between]
                scaled = _scaled(friction, mixing, contact, float(np.exp(setting.stretch)))
                pair = pair.model_copy(update={"friction": scaled})
            pairs.append(pair)
        return model.model_copy(update={"pairs": pairs})
