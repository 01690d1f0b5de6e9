"""`--dielectric`: the sites' screened Coulomb force is known, and the fit is of the rest."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from dpdtool.analysis.sampling.frames import mean_spacing, spread
from dpdtool.api.common.arguments import Given, positive
from dpdtool.calibrate.conditions import fractions_of
from dpdtool.core.errors import InputError
from dpdtool.core.frames import Frames, Trajectory
from dpdtool.core.geometry.box import volume
from dpdtool.core.molecular.charges import SAME_CHARGE, charges_by_type, net_charge, with_type_charges
from dpdtool.core.schemas.electrostatics import Electrostatics
from dpdtool.core.schemas.model import Model, ParticleType
from dpdtool.engine.evaluation import ForceEvaluator

# In distances between sites. At the usual cutoff the smeared force is within 0.2% of Coulomb's.
_WIDTH = 0.5
_PRESSURE_FRAMES = 50


def charged_model(runs: Sequence[Trajectory], dielectric: Given) -> Model:
    """One that has the runs' charges, and no other force."""
    first, types = runs[0], dict[str, ParticleType]()
    if first.units.name == "reduced":
        raise InputError(f"--dielectric: {first.name} is in reduced units, which have none. Leave it out.")
    for run in runs:
        if run.topology.charges is None:
            raise InputError(
                f"--dielectric: {run.name} records no charged sites. Map it again with a topology that has "
                "charges, such as a .tpr, or leave out --dielectric."
            )
        if net := net_charge(run.topology.charges):
            raise InputError(
                f"--dielectric: the charges in {run.name} add up to {net:+.4g}, and not to zero. "
                "Map the counterions too."
            )
        charges = charges_by_type(run.topology, run.name, "Map those to types of their own.")
        for name in fractions_of(run.topology):
            own = ParticleType(mass=1, charge=charges.get(name))
            if abs((types.setdefault(name, own).charge or 0) - (own.charge or 0)) > SAME_CHARGE:
                raise InputError(
                    f"--dielectric: the type {name} has another charge in {run.name} than in {first.name}. "
                    "Map them again, with a name of its own for each kind of site."
                )
    electrostatics = Electrostatics(
        smearing="gaussian",
        length=float(f"{_WIDTH * mean_spacing(first):.2g}"),
        dielectric=positive(dielectric, "", first.units, "--dielectric"),
        accuracy=1e-3,  # far finer than the rest of the forces are known
    )
    return Model(temperature=1, types=types, electrostatics=electrostatics)


def with_charges(model: Model, charged: Model) -> Model:
    return with_type_charges(model, charged.charges).model_copy(
        update={"electrostatics": charged.electrostatics}
    )


class WithoutCoulomb(Trajectory):
    """The same frames, less the forces of a model's charges."""

    def __init__(self, whole: Trajectory, charged: Model) -> None:
        self._whole, self._coulomb = whole, ForceEvaluator(charged, whole.topology)
        self.name, self.units, self.topology, self.times = (
            whole.name,
            whole.units,
            whole.topology,
            whole.times,
        )
        self.fields, self.observables, self.metadata = whole.fields, whole.observables, whole.metadata

    def read(self, frames: slice, fields: Collection[str] = ()) -> Frames:
        read = self._whole.read(frames, fields)
        if "forces" not in fields or read.forces is None:
            return read
        return replace(
            read, forces=read.forces - np.array(list(map(self._coulomb, read.positions, read.box)))
        )

    def pressure(self) -> float:
        """That of the forces which were taken out."""
        each = []
        for chunk in self._whole.chunks(frames=spread(self._whole, _PRESSURE_FRAMES)):
            for positions, box in zip(chunk.positions, chunk.box):
                with self._coulomb.system_at(positions, box) as system:
                    each.append(system.summed("virial")[::4].mean() / volume(box))
        return float(np.mean(each)) * self.units.bar
