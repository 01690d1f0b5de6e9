"""Forces that are found only once in several steps (r-RESPA; Tuckerman, Berne and Martyna, 1992).

They give half their impulse before each stretch of steps and half after it, which keeps the whole symplectic
and reversible. They are also found for any step that is seen, without acting there. What is recorded is thus
the whole force, and recording doesn't change the run.
"""

from collections.abc import Iterable
from dataclasses import replace

from dpdtool.engine.declarations import Beat, Field, Occasion, Pass, Phase, Sum
from dpdtool.engine.terms.base import Setting, Term
from dpdtool.engine.terms.motion.verlet import kick

SLOW = "slow_"  # before the name of a field or a sum, of which it holds their part
_NAMES = {name: SLOW + name for name in ("force", "virial", "energy")}


def slowed(one: Pass, every: int) -> Pass:
    """A term's pass, as part of the slow forces."""
    aliases = one.aliases or {name: name for name in (*one.reads, *one.writes, *one.adds)}
    return replace(
        one,
        adds=tuple(_NAMES.get(name, name) for name in one.adds),
        aliases={alias: _NAMES.get(name, name) for alias, name in aliases.items()},
        beat=Beat(every, every - 1, or_if_seen=True),
    )


class SlowKicks(Term):
    """It joins a run that has `slow_forces`, whatever its model."""

    def declarations(self) -> Iterable[Field | Sum]:
        return Field(_NAMES["force"], is_total=True), Sum(_NAMES["virial"], 9), Sum(_NAMES["energy"], 1)

    def passes(self, setting: Setting) -> Iterable[Pass]:
        assert setting.pace.slow_forces
        every, pushing = setting.pace.slow_forces.every, {name: _NAMES[name] for name in ("force", "virial")}
        for phase, at in ((Phase.KICK, 0), (Phase.FINISH, every - 1)):
            yield Pass(
                kick,
                phase,
                reads=(*pushing.values(), "inverse_mass"),
                writes=("velocity",),
                adds=("flux",),
                constants={"timestep": every * setting.timestep},
                aliases=pushing | {name: name for name in ("inverse_mass", "velocity", "flux")},
                occasions=Occasion.STEP,
                beat=Beat(every, at),
            )
