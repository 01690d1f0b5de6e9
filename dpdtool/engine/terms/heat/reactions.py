"""After the exchange, each particle reacts at its new energy and finds its temperature."""

from collections.abc import Iterable
from functools import partial
from typing import Any

from dpdtool.core.schemas.model import Model
from dpdtool.engine.declarations import Occasion, Pass, Phase, Work, pass_kernel
from dpdtool.engine.state import MOST_PARTS, aligned
from dpdtool.engine.terms.base import Setting, Term
from dpdtool.engine.terms.heat.internal_energy import STATUS_BITS, explain_failure
from dpdtool.thermo.material import build_material, scratch_size
from dpdtool.thermo.particle import OK, react_and_settle


@pass_kernel
def _react(a: Any, work: Work) -> int:
    failure = OK
    for slot in range(work.first, work.last):
        status = react_and_settle(
            a.material, a.state[slot], a.timestep, a.reacting != 0, a.scratch[work.part]
        )
        if status != OK:
            failure = slot << STATUS_BITS | status
    return failure


class Reactions(Term):
    @staticmethod
    def acts_in(model: Model) -> bool:
        return bool(model.species)

    def passes(self, setting: Setting) -> Iterable[Pass]:
        material = build_material(self.model)
        yield Pass(
            _react,
            Phase.MIDWAY if self.model.is_heated else Phase.REACT,
            writes=("state",),
            constants={
                "material": material,
                "timestep": setting.timestep,
                "reacting": setting.reacting,
                # A spare cache line keeps two threads' rows apart.
                "scratch": aligned((MOST_PARTS, scratch_size(material) + 8)),
            },
            occasions=Occasion.STEP,
            explain=partial(explain_failure, self.model),
        )
