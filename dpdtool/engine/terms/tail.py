"""Pair forces whose tail is found only once in several steps (r-RESPA; Tuckerman, Berne and Martyna, 1992).

Each force is split by a smooth step. The near part acts in every step. The tail gives half its impulse before
each stretch of steps and half after it, which keeps the whole symplectic and reversible. It is also found for
any step that is seen, without acting there, so what is recorded is the whole force and doesn't change the
run.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from dpdtool.core.schemas.local_density import smooth_step
from dpdtool.core.schemas.model import Model
from dpdtool.core.units import Array
from dpdtool.engine.declarations import Beat, Field, Occasion, Pass, Phase, Sum
from dpdtool.engine.term import Setting
from dpdtool.engine.terms.pair_forces import PairForces, exclusion_passes, force_table
from dpdtool.engine.terms.verlet import kick

SLOW = "slow_"  # before the name of a field or a sum, of which it holds the tail's part
_SPLIT_FROM = 0.8  # of the distance at which the near part ends
_NO_LINES = np.zeros((0, 4), np.float32)


class SplitPairForces(PairForces):
    """It takes the place of the plain term in a run that has a `tail`."""

    @staticmethod
    def acts_in(model: Model) -> bool:
        return False

    def declarations(self) -> Iterable[Field | Sum]:
        return Field(SLOW + "force"), Sum(SLOW + "virial", 9), Sum(SLOW + "energy", 1)

    def _part(self, setting: Setting, cutoff: float, share: Callable[[Array], Array]) -> Pass:
        parts = [force and (lambda r, force=force: force(r) * share(r)) for force in self.forces]
        return self.force_pass(setting, cutoff, force_table(parts, cutoff), _NO_LINES)

    def passes(self, setting: Setting) -> Iterable[Pass]:
        assert setting.pace.tail
        beyond, every, cutoff = setting.pace.tail.beyond, setting.pace.tail.every, self.reach(self.model)

        def near(r: Array) -> Array:
            return smooth_step(np.clip((r / beyond - _SPLIT_FROM) / (1 - _SPLIT_FROM), 0, 1))

        for reach in (beyond, cutoff):
            yield from exclusion_passes(self.excluded, reach)
        yield self._part(setting, beyond, near)
        slow = {name: SLOW + name for name in ("force", "virial", "energy")}
        yield replace(
            self._part(setting, cutoff, lambda r: 1 - near(r)),
            adds=tuple(slow.values()),
            aliases={"sites": "sites", **slow},
            beat=Beat(every, every - 1, or_if_seen=True),
        )
        kicked = {"force": slow["force"], "virial": slow["virial"]}
        for phase, at in ((Phase.KICK, 0), (Phase.FINISH, every - 1)):
            yield Pass(
                kick,
                phase,
                reads=(*kicked.values(), "inverse_mass"),
                writes=("velocity",),
                adds=("flux",),
                constants={"timestep": every * setting.timestep},
                aliases=kicked | {name: name for name in ("inverse_mass", "velocity", "flux")},
                occasions=Occasion.STEP,
                beat=Beat(every, at),
            )
