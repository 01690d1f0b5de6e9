"""The base of all terms. docs/architecture.md shows how to add one."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from dpdtool.core.frames import Frames, Topology
from dpdtool.core.geometry.box import volume
from dpdtool.core.schemas.model import Model
from dpdtool.core.schemas.run import SlowForces
from dpdtool.core.schemas.surroundings import NOTHING, Surroundings
from dpdtool.core.units import Array
from dpdtool.engine.declarations import Field, Pass, Phase, Sum
from dpdtool.engine.space.bond_images import BondImages


@dataclass(frozen=True)
class Pace:
    """What acts less often than every step, in a whole run."""

    friction_every: int = 1
    slow_forces: SlowForces | None = None


@dataclass(frozen=True)
class Setting:
    """What holds during one stage of a run. The model has the stage's temperature."""

    model: Model
    timestep: float
    seed: int
    box: Array  # as the stage begins
    reacting: bool = False
    frictions: bool = True
    surroundings: Surroundings = NOTHING
    bath: bool = False  # whether each particle's internal energy is in weak contact with the temperature
    pace: Pace = Pace()
    periodic_box: Array | None = None  # at its narrowest, for a term with an `outline`, once that is known

    @property
    def volume(self) -> float:
        return float(volume(self.box))

    @property
    def counts_heat(self) -> bool | None:
        """Whether terms add to the current of energy. None where no conductivity would follow from it."""
        return (self.model.has_heat_flux and self.surroundings == NOTHING) or None

    @property
    def heat_phase(self) -> Phase:
        """When particles take up heat. A heated site's force would be stale if it did so before the kick."""
        return Phase.MIDWAY if self.model.is_heated else Phase.ABSORB

    @property
    def shear_rate(self) -> float | None:
        """For `with_stream`. None at rest, where a kernel then does no more than it has to."""
        return self.surroundings.shear_rate or None


class View(Protocol):
    """A system between steps. Every rank is asked in turn, and all must give the same answer."""

    total: Any  # adds an array up over the ranks

    def owned(self, name: str) -> Array: ...
    def summed(self, name: str) -> Array: ...


def reduced_mass(model: Model, names: Iterable[str]) -> float:
    return 1 / sum(1 / model.types[name].mass for name in names)


class Term:
    """A piece of physics. Each subclass in `engine/terms/` joins every system that it acts in or under."""

    bond_images: BondImages | None = None  # pairs whose periodic images the system keeps for it

    def __init__(self, model: Model, topology: Topology) -> None:
        self.model, self.topology = model, topology

    @staticmethod
    def acts_in(model: Model) -> bool:
        return False

    @staticmethod
    def acts_under(surroundings: Surroundings) -> bool:
        return False

    def passes(self, setting: Setting) -> Iterable[Pass]:
        raise NotImplementedError

    def outline(self, periodic_box: Array) -> Hashable:
        """What its own storage depends on. Its passes are asked for again whenever this changes."""
        return None

    def has_energy(self, passes: Sequence[Pass]) -> bool:
        """Whether the system's energy accounts for all that these, its own passes, add to the force."""
        added = {name for one in passes for name in one.adds}
        return "force" not in added or "energy" in added

    @staticmethod
    def reach(model: Model) -> float:
        """The longest distance at which it acts between unbonded particles."""
        return 0.0

    @staticmethod
    def rates(model: Model, constant_energy: bool) -> Iterable[float]:
        """The inverse of each time step that it allows."""
        return ()

    def declarations(self) -> Iterable[Field | Sum]:
        return ()

    def starting_rows(self, start: Frames, seed: int) -> Mapping[str, Array]:
        """Its carried fields, in the particles' original order. Those left out start at zero."""
        return {}

    def links(self) -> Array:
        """Rows of two particle numbers, for each particle whose `partners` fields another one reads."""
        return np.zeros((0, 2), np.int32)

    def frame_state(self, in_order: Callable[[str], Array], detailed: bool) -> Mapping[str, Array]:
        """What it adds to a frame, from fields in the particles' original order."""
        return {}

    def observables(self, records: Mapping[str, Array]) -> Mapping[str, Array]:
        """What it adds to the observables, from rows of the sums."""
        return {}

    def fault(self, system: View) -> str | None:
        """Why the run can't go on. It is asked between blocks of steps."""
        return None

    def caveat(self, system: View) -> str | None:
        """What a user should know at the end of a stage."""
        return None

    def suspected_cause(self, system: View) -> str | None:
        """How it may have heated a stage that is found unsound, and the remedy."""
        return None
