"""The tension of a slab, which is a state with two flat surfaces."""

from dataclasses import dataclass, field, replace

import numpy as np

from dpdtool.calibrate.history import Estimate
from dpdtool.calibrate.premises import analysed
from dpdtool.calibrate.sampling import Probe
from dpdtool.calibrate.states import State
from dpdtool.calibrate.targets import Target
from dpdtool.core.errors import InputError
from dpdtool.core.frames import Trajectory
from dpdtool.core.schemas.model import Model
from dpdtool.core.units import Array


@dataclass(frozen=True, eq=False)
class Tension(Target):
    name = "tension"
    waits_for = ("pressure", "compressibility")

    normal: Array = field(kw_only=True)  # as long as the box is thick

    @classmethod
    def of(cls, slab: Trajectory, model: Model, tolerance: float) -> "Tension":
        state = replace(State.of(slab, model, "slab"), is_static=True, restarts=True)
        found, factor = analysed("tension", slab), slab.units.factor("tension")
        value, error = found["tension"].value, found["tension"].error or 0
        if found["interfaces"] != 2 or not 2 * error < value:
            raise InputError(
                f"{slab.name}: it has {found['interfaces']} interfaces and a tension of {found['tension']}. "
                "Give a long run of one slab."
            )
        across = np.linalg.inv(state.start.box[0]) @ found["direction"]
        return cls(
            state, Estimate(value / factor, error / factor), tolerance, normal=across / (across @ across)
        )

    @property
    def label(self) -> str:
        return self.name

    @property
    def area(self) -> float:
        return 2 * self.state.volume / float(np.linalg.norm(self.normal))

    def probes(self, timestep: float) -> list[Probe]:
        height = np.linalg.norm(self.normal)
        weights = (3 * np.outer(self.normal, self.normal) / height**2 - np.eye(3)) * height / 4
        return [
            Probe(self.name, lambda: lambda block: np.tensordot(block.observed["pressure_tensor"], weights))
        ]
