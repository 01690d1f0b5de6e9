"""The time integral of the current of energy, whose growth at rest gives the thermal conductivity.

The forces add to the current as `engine/heat_current.py` describes, and the sweeps add to the integral
itself.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from dpdtool.core.geometry.simd import fill4, lane, load4, total
from dpdtool.core.schemas.model import Model
from dpdtool.core.units import Array
from dpdtool.engine.declarations import Field, Occasion, Pass, Phase, Sum, Work, pass_kernel
from dpdtool.engine.heat_current import STEPS_APART, note_motion
from dpdtool.engine.terms.base import Setting, Term
from dpdtool.thermo.particle import ENERGY, ENTROPY


@pass_kernel
def _integrate_current(a: Any, work: Work) -> None:
    if work.step % STEPS_APART:
        return
    carried = fill4(0.0)
    for slot in range(work.first, work.last):
        v, row = load4(a.velocity, 4 * slot), a.state[np.uint64(slot)]
        kinetic = total(v * v) / (2 * a.inverse_mass[np.uint64(slot)])
        carried += v * (kinetic + row[ENERGY] + a.temperature * row[ENTROPY])
    for axis in range(3):
        a.heat_flux[work.part, axis] += (lane(carried, axis) + a.heat_current[work.part, axis]) * a.interval


class HeatFlux(Term):
    @staticmethod
    def acts_in(model: Model) -> bool:
        return model.has_internal_energy

    def declarations(self) -> Iterable[Field | Sum]:
        yield Field("motion", dtype=np.float32)
        yield from (Sum("heat_current", 3), Sum("heat_flux", 3, running=True))

    def passes(self, setting: Setting) -> Iterable[Pass]:
        if setting.counts_heat or self.model.is_heated:
            yield Pass(note_motion, Phase.GATHER, reads=("velocity",), writes=("motion",))
        if setting.counts_heat:
            # Only a heated site's entropy is that of its tables, which makes their free energy an energy.
            temperature = float(setting.model.temperature * self.model.is_heated)
            yield Pass(
                _integrate_current,
                Phase.FINISH,
                reads=("velocity", "inverse_mass", "state", "heat_current"),
                adds=("heat_flux",),
                constants={"interval": STEPS_APART * setting.timestep, "temperature": temperature},
                occasions=Occasion.STEP,
            )

    def observables(self, records: Mapping[str, Array]) -> Mapping[str, Array]:
        return {"heat_flux": records["heat_flux"]} if self.model.has_heat_flux else {}
