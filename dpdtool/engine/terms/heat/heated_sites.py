"""Sites whose forces and memory feel their own temperature θ, and which conserve the energy.

A table is a free energy W, and its slope in T is minus an entropy. With a site's shares W_i and s_i of those
at the stage's temperature T, and its memory's variables z of the variance kT, it has

    energy    u_i = C θ_i + W_i + T s_i
    entropy   σ_i = C ln θ_i + s_i − Σ |z|²/2T

Sites move at constant σ_i, so each table acts at θ_i. The positions then have exactly the distribution of W,
and θ has a gamma distribution with the mean T.

Heat is exchanged in the middle of the drift, at the θ that half of the change of s_i gives. That keeps the
step symmetric in time without a second pass for the forces, and its error in the energy small.
"""

import math
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

from dpdtool.core.compiling.jit import inline
from dpdtool.core.schemas.model import Model
from dpdtool.core.units import Array, Units
from dpdtool.engine.declarations import Field, Occasion, Pass, Phase, Sum, Work, pass_kernel
from dpdtool.engine.state import KINDS
from dpdtool.engine.terms.base import Setting, Term
from dpdtool.thermo.particle import ENERGY, ENTROPY, FORMATION, HEAT_CAPACITY, TEMPERATURE

# Columns of `entropies`: two parts of s_i, and what the memory's entropy gains in each half of the drift.
OF_PAIRS, OF_DENSITIES, FIRST_HALF, SECOND_HALF = range(4)
MOST_HEATING = 2  # kT a site, that a sound time step makes in the `heating_time`


def heating_time(units: Units, timestep: float) -> float:
    """A nanosecond, or in reduced units about as many steps."""
    return 1000.0 if units.name == "physical" else 1e5 * timestep


@inline
def _take_entropy(row: Array, gain: float) -> None:
    x = gain / row[HEAT_CAPACITY]
    even = 12 + x * x  # Padé's approximation is quicker, and as reversible as the exponential
    row[TEMPERATURE] *= (even - 6 * x) / (even + 6 * x) if abs(x) < 0.2 else math.exp(-x)
    row[ENERGY] = row[HEAT_CAPACITY] * row[TEMPERATURE] + row[FORMATION]


@inline
def _of_tables(entropies: Array) -> float:
    return float(entropies[OF_PAIRS]) + float(entropies[OF_DENSITIES])


@pass_kernel
def _reach_midway(a: Any, work: Work) -> None:
    for slot in range(np.uint64(work.first), np.uint64(work.last)):
        row, entropies = a.state[slot], a.entropies[slot]
        gain = (_of_tables(entropies) - row[ENTROPY]) / 2
        row[ENTROPY] += gain
        _take_entropy(row, gain + entropies[FIRST_HALF])


@pass_kernel
def _arrive(a: Any, work: Work) -> None:
    for slot in range(np.uint64(work.first), np.uint64(work.last)):
        row, entropies = a.state[slot], a.entropies[slot]
        _take_entropy(row, _of_tables(entropies) - row[ENTROPY] + entropies[SECOND_HALF] * a.is_step)
        row[ENTROPY] = _of_tables(entropies)


@pass_kernel
def _keep_temperatures(a: Any, work: Work) -> None:
    """The tables and the heat capacities may be those of another stage."""
    for slot in range(np.uint64(work.first), np.uint64(work.last)):
        row = a.state[slot]
        row[HEAT_CAPACITY] = a.capacities[np.int64(a.position[slot, 3]) & (KINDS - 1)]
        row[ENTROPY] = _of_tables(a.entropies[slot])
        _take_entropy(row, 0.0)


class HeatedSites(Term):
    @staticmethod
    def acts_in(model: Model) -> bool:
        return model.is_heated

    def declarations(self) -> Iterable[Field | Sum]:
        yield Field("entropies", dtype=np.float32, is_total=True)
        yield Sum("energy_removed", 1, running=True)  # by `engine/run/heat_balance.py`

    def passes(self, setting: Setting) -> Iterable[Pass]:
        each = partial(Pass, reads=("position", "entropies"), writes=("state",))
        capacities = np.array([kind.heat_capacity for kind in setting.model.types.values()], float)
        yield each(_reach_midway, Phase.MIDWAY, occasions=Occasion.STEP)
        for occasions in (Occasion.STEP, Occasion.MOVED):
            constants = {"is_step": occasions is Occasion.STEP}  # in which alone the memory moves
            yield each(_arrive, Phase.ARRIVE, constants=constants, occasions=occasions)
        yield each(
            _keep_temperatures,
            Phase.ARRIVE,
            constants={"capacities": capacities},
            occasions=Occasion.HEATED | Occasion.UNCHANGED,
        )

    def observables(self, records: Mapping[str, Array]) -> Mapping[str, Array]:
        return {"energy_removed": records["energy_removed"][:, 0]}
