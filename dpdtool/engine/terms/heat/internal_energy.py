"""Particles with an internal energy and temperature, as `thermo/particle.py` defines them."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

from dpdtool.core.frames import Frames, Topology
from dpdtool.core.schemas.model import Model
from dpdtool.core.units import Array
from dpdtool.engine.declarations import Field, Occasion, Pass, Phase, Sum, Work, pass_kernel
from dpdtool.engine.state import KIND_BITS, State
from dpdtool.engine.terms.base import Setting, Term, View
from dpdtool.thermo.coverage import describe_extrapolation, describe_strays
from dpdtool.thermo.material import build_material, describe_failure, initial_states
from dpdtool.thermo.particle import (
    AMOUNTS,
    DENSITY,
    ENERGY,
    ENTROPY,
    MEAN_TEMPERATURE,
    OK,
    TEMPERATURE,
    set_temperature,
)

STATUS_BITS = 4  # a failure is reported as a slot, followed by this many bits of its cause


def explain_failure(model: Model, state: State, step: int, failure: int) -> str:
    slot, status = divmod(failure, 1 << STATUS_BITS)
    number = int(state.position[slot, 3]) >> KIND_BITS
    return f"step {step}: particle {number + 1}: {describe_failure(status, model, state.state[slot])}"


@pass_kernel
def _adopt_temperatures(a: Any, work: Work) -> int:
    failure = OK
    for slot in range(work.first, work.last):
        a.state[slot, MEAN_TEMPERATURE] = a.state[slot, TEMPERATURE]
        status = set_temperature(a.material, a.state[slot])
        if status != OK:
            failure = slot << STATUS_BITS | status
    return failure


@pass_kernel
def _sum_states(a: Any, work: Work) -> None:
    for slot in range(work.first, work.last):
        for column in range(a.state.shape[1]):
            a.state_totals[work.part, column] += a.state[slot, column]


class InternalEnergy(Term):
    def __init__(self, model: Model, topology: Topology) -> None:
        super().__init__(model, topology)
        self._material = build_material(model)

    @staticmethod
    def acts_in(model: Model) -> bool:
        return model.has_internal_energy

    def declarations(self) -> Iterable[Field | Sum]:
        width = AMOUNTS + len(self.model.species)
        return Field("state", (width,), carried=True), Sum("state_totals", width)

    def starting_rows(self, start: Frames, seed: int) -> Mapping[str, Array]:
        """The start's temperatures and amounts where it has them, and the model's otherwise."""
        temperatures = start.state.get("internal_temperature", [self.model.temperature])[0]
        rows = initial_states(self._material, self.model, self.topology.types, temperatures)
        if "amounts" in start.state:
            rows[:, AMOUNTS:] = start.state["amounts"][0]
        return {"state": rows}

    def passes(self, setting: Setting) -> Iterable[Pass]:
        if not self.model.density:
            yield Pass(
                _adopt_temperatures,
                Phase.RESPOND,
                writes=("state",),
                constants={"material": self._material},
                occasions=Occasion.HEATED,
                explain=partial(explain_failure, self.model),
            )
        yield Pass(_sum_states, Phase.MEASURE, reads=("state",), adds=("state_totals",))

    def frame_state(self, in_order: Callable[[str], Array], detailed: bool) -> Mapping[str, Array]:
        rows = in_order("state")
        fields = {"internal_temperature": rows[:, TEMPERATURE]}
        if self.model.species:
            fields |= {"local_density": rows[:, DENSITY], "amounts": rows[:, AMOUNTS:]}
        if self.model.density and detailed:
            from dpdtool.thermo.potentials import chemical_potentials

            fields["chemical_potentials"] = chemical_potentials(self._material, self.model, rows)
        return fields

    def observables(self, records: Mapping[str, Array]) -> Mapping[str, Array]:
        totals, size = records["state_totals"], len(self.topology)
        observed = {
            "internal_temperature": totals[:, TEMPERATURE] / size,
            "internal_energy": totals[:, ENERGY],
        }
        if self.model.is_heated:  # its potential energy is the free energy W
            offset = size * (self.model.energy_offset or (0,))[0]
            observed["internal_energy"] = (
                totals[:, ENERGY] + self.model.temperature * totals[:, ENTROPY] + offset
            )
        return observed | ({"amounts": totals[:, AMOUNTS:] / size} if self.model.species else {})

    def fault(self, system: View) -> str | None:
        return describe_strays(self._material, self.model, system.owned("state"), system.total)

    def caveat(self, system: View) -> str | None:
        return describe_extrapolation(self._material, self.model, system.owned("state"), system.total)
