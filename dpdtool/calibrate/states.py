"""A state: the sites, the box and the temperature in which a model is run."""

from dataclasses import dataclass, replace

import numpy as np

from dpdtool.analysis.sampling.frames import ensemble_temperature, mean_volume, sample_boxes, spread
from dpdtool.calibrate.conditions import Conditions
from dpdtool.calibrate.ties import Ties
from dpdtool.core.errors import InputError, suggest
from dpdtool.core.frames import Frames, Topology, Trajectory, join
from dpdtool.core.geometry.box import check_cutoff, volume
from dpdtool.core.messages import warn
from dpdtool.core.schemas.model import Model
from dpdtool.core.units import Units
from dpdtool.engine.terms import longest_reach

BLOCKS = 10  # of a reference's frames, for the errors of its means
SAME_TEMPERATURE = 0.05  # a short run's own temperature strays from its thermostat's by up to 3%
_SAME_VOLUME = 0.02  # as for two runs at one pressure
_SEEN_FRAMES = 50  # enough to show the range of each bond, angle and local density


@dataclass(frozen=True, eq=False)
class State:
    name: str  # it follows the labels of its targets, and is empty in a fit to one state
    units: Units
    topology: Topology
    start: Frames  # one frame, at the mean volume
    seen: Frames  # some of the reference's
    temperature: float
    is_static: bool = False  # only its statics matter, so one replica without the model's frictions will do
    restarts: bool = False  # every run begins at `start`, so that a model that boiled leaves no trace
    has_overlaps: bool = False  # its `start` was built, and must be relaxed
    ties: Ties | None = None  # if it is fitted as chains, with smooth bonded forces and without vibrations

    @classmethod
    def of(cls, reference: Trajectory, model: Model, name: str = "", ties: Ties | None = None) -> "State":
        _check_compatible(model, reference)
        last = replace(reference.read(slice(-1, None)), velocities=None, state={})
        seen = join(list(reference.chunks(frames=spread(reference, _SEEN_FRAMES))))
        state = cls(name, reference.units, reference.topology, last, seen, model.temperature, ties=ties)
        return state.strained(np.log(mean_volume(reference) / state.volume))

    def strained(self, log_volume: float) -> "State":
        scale, start = np.exp(log_volume / 3), self.start
        return replace(self, start=replace(start, box=start.box * scale, positions=start.positions * scale))

    def label(self, name: str) -> str:
        return f"{name} ({self.name})" if self.name else name

    def unlabelled(self, label: str) -> str:
        return label.removesuffix(self.label(""))

    def owns(self, other: "State") -> bool:
        """A lone state's record also has the targets of its slab."""
        return other is self or not self.name

    @property
    def volume(self) -> float:
        return float(volume(self.start.box[0]))

    @property
    def conditions(self) -> Conditions:
        return Conditions.of(self.topology, self.volume, self.temperature)

    @property
    def site_distance(self) -> float:
        return float(np.cbrt(self.volume / len(self.topology)))

    @property
    def thermal_energy(self) -> float:
        return self.units.boltzmann * self.temperature


def _check_compatible(model: Model, reference: Trajectory) -> None:
    name, units, topology = reference.name, model.unit_system, reference.topology
    if reference.units.name != units.name:
        raise InputError(
            f"{name}: its units are {reference.units.name}, and the model's {units.name}. "
            "Give the trajectory that the model was fitted to."
        )
    for kind in np.unique(topology.types):
        if (own := topology.type_names[kind]) not in model.types:
            raise InputError(f"{name}: the model has no type '{own}'. {suggest(own, model.types)}")
    if len(reference) < BLOCKS or len(topology) < 2:
        raise InputError(f"{name}: a reference needs {BLOCKS} frames and two sites. Give a longer one.")
    check_cutoff(longest_reach(model), sample_boxes(reference), units, "Give a reference in a larger box.")
    temperature = ensemble_temperature(reference)
    if temperature and abs(temperature / model.temperature - 1) > SAME_TEMPERATURE:
        warn(
            f"{name} is at {units.text('temperature', temperature)}, but the model is refined at its own "
            f"{units.text('temperature', model.temperature)}."
        )


def check_same_system(short: Trajectory, long: Trajectory) -> None:
    """D depends on the size of the box, so the two must have one."""
    same_names = short.units == long.units and short.topology.type_names == long.topology.type_names
    if not (same_names and np.array_equal(short.topology.types, long.topology.types)):
        raise InputError(
            f"--reference: {long.name} has other sites than {short.name}. Give a long run of the same "
            "system, mapped in the same way, or give --diffusion and --viscosity."
        )
    if abs((ratio := mean_volume(long) / mean_volume(short)) - 1) > _SAME_VOLUME:
        raise InputError(
            f"--reference: the box of {long.name} has {ratio:.2f} times the volume of that of {short.name}. "
            "Give a long run at the same density."
        )
