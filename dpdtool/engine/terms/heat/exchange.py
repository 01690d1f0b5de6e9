"""Species pass between neighbours, at fixed positions.

In each step a pair shares its species anew (`engine/sharing.py`) with the chance rate × weight × dt. That
evens out their difference on average, so the difference decays at that rate, and species diffuse with

    D = Σ_j rate (1 − r_ij/cutoff)² r_ij²/12
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from dpdtool.core.errors import InputError
from dpdtool.core.geometry.rows import place_at
from dpdtool.core.geometry.simd import on_stack
from dpdtool.core.schemas.model import Model
from dpdtool.core.units import Array, round_down
from dpdtool.engine.declarations import Field, Occasion, Over, Pass, Phase, Sum, Work, pass_kernel
from dpdtool.engine.noise import next_uniform, step_key
from dpdtool.engine.sharing import NOTHING_TO_SHARE, REJECTED, SCRATCH_ROWS, Molecules, try_exchange
from dpdtool.engine.space.chunks import CHUNK, DISTANCE, new_geometry
from dpdtool.engine.space.tables import by_kind
from dpdtool.engine.state import MOST_PARTS, aligned
from dpdtool.engine.terms.base import Setting, Term, View
from dpdtool.engine.terms.motion.shardlow import FIRST, SECOND, SEED, TABLE_ROW, gather_near, new_members
from dpdtool.thermo.ideal import ideal_mixture
from dpdtool.thermo.material import build_material
from dpdtool.thermo.particle import AMOUNTS, Material

_USUAL_CHANCE = 0.5  # in a step, of a pair at no distance
_OFTEN_REJECTED = 0.2
_OWN_NOISE = 0x3C6EF372FE94F82B
_new_stream = on_stack(np.uint64, 1)


@pass_kernel
def _exchange(a: Any, work: Work) -> None:
    if work.step < 0:  # a start is prepared with its species where they were put
        return
    geometry, members, stream, key = new_geometry(), new_members(), _new_stream(), step_key(a.seed, work.step)
    for start in range(work.first, work.last, CHUNK):
        for k in range(gather_near(a.pairs, start, work.last, a.cutoff, geometry, members)):
            i, j = place_at(members, FIRST + k) >> 2, place_at(members, SECOND + k) >> 2
            if i == j:
                continue
            chance, per_length = a.chances[members[TABLE_ROW + k]]
            stream[0] = key ^ np.uint64(place_at(members, SEED + k))
            if next_uniform(stream) < chance * max(1 - geometry[DISTANCE + k] * per_length, 0) ** 2:
                scratch = a.scratch[work.part]
                outcome = try_exchange(a.material, a.molecules, a.state[i], a.state[j], stream, scratch)
                a.exchanges[work.part, 0] += outcome != NOTHING_TO_SHARE
                a.exchanges[work.part, 1] += outcome == REJECTED


def _carried_energies(model: Model, material: Material) -> Array:
    """Those of the ideal gas at the stage's temperature, or a plain particle's heats of formation."""
    if not model.density:
        return material.formation
    at = float(model.temperature), float(np.log(model.temperature))
    enthalpies = [ideal_mixture(material.gases, pure, *at)[0] for pure in np.eye(len(model.species))]
    return np.subtract(enthalpies, model.thermal_energy)


class SpeciesExchange(Term):
    @staticmethod
    def acts_in(model: Model) -> bool:
        return any(pair.exchange for pair in model.pairs)

    @staticmethod
    def reach(model: Model) -> float:
        return max(pair.exchange.cutoff for pair in model.pairs if pair.exchange)

    @staticmethod
    def rates(model: Model, constant_energy: bool) -> Iterable[float]:
        return [pair.exchange.rate / _USUAL_CHANCE for pair in model.pairs if pair.exchange]

    def declarations(self) -> Iterable[Field | Sum]:
        yield Sum("exchanges", 2, running=True, of_stage=True)  # trials, and those rejected

    def _chances(self, timestep: float) -> Array:
        """For each ordered pair of types: the chance at no distance, and one over the cutoff."""
        forms = [pair and pair.exchange for pair in by_kind(self.model)]
        rows = np.array([(one.rate * timestep, 1 / one.cutoff) if one else (0, 0) for one in forms], float)
        if (most := rows[:, 0].max()) > 1:
            text = self.model.unit_system.text
            raise InputError(
                f"the 'exchange' has a rate of {most:.3g} in a time step, and can't be faster than 1. Lower "
                f"it and widen its cutoff, or use a time step of {text('time', round_down(timestep / most))}."
            )
        return rows

    def passes(self, setting: Setting) -> Iterable[Pass]:
        model, material, cutoff = setting.model, build_material(setting.model), self.reach(self.model)
        masses = np.array([one.molar_mass for one in model.species.values()], float)
        yield Pass(
            _exchange,
            Phase.MIDWAY if model.is_heated else Phase.REACT,
            Over.PAIRS,
            cutoff,
            reads=("sites",),
            writes=("state",),
            adds=("exchanges",),
            constants={
                "material": material,
                "molecules": Molecules(masses, _carried_energies(model, material)),
                "chances": self._chances(setting.timestep),
                "cutoff": float(cutoff),
                "seed": setting.seed ^ _OWN_NOISE,
                # A spare row keeps two threads' rows apart.
                "scratch": aligned((MOST_PARTS, SCRATCH_ROWS + 1, AMOUNTS + len(masses))),
            },
            occasions=Occasion.STEP,
        )

    def caveat(self, system: View) -> str | None:
        trials, rejected = system.summed("exchanges")
        if trials < 100 or rejected < _OFTEN_REJECTED * trials:
            return None
        return (
            f"{rejected / trials:.0%} of the exchanges of species were rejected, as the mixture is far from "
            "ideal. Its equilibrium is right, but the species diffuse more slowly than the 'rate' implies."
        )
