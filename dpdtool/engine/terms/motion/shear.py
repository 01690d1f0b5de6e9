"""Lees-Edwards shear at the rate g: flow along x, and its gradient along y.

The box tilts with the flow, and the field `velocity` holds c = v − g y x̂, which is the same in every image.
Free flight is then exact if the box tilts first, the particles drift by c dt, and c_x falls by g c_y dt.
Frictions add g y_ij x̂ to the difference of two such velocities, which gives the true one.
"""

from collections.abc import Iterable
from typing import Any

from dpdtool.core.schemas.surroundings import Surroundings
from dpdtool.engine.declarations import Occasion, Over, Pass, Phase, Work, pass_kernel
from dpdtool.engine.terms.base import Setting, Term
from dpdtool.engine.terms.motion.verlet import FLUX_CONSERVATIVE


@pass_kernel
def _tilt(a: Any, work: Work) -> None:
    a.box[1, 0] += a.strain * a.box[1, 1]
    a.inverse_box[1, 0] = -a.box[1, 0] / (a.box[0, 0] * a.box[1, 1])


@pass_kernel
def _follow_stream(a: Any, work: Work) -> None:
    """The drift has counted m c ⊗ c as it was at first. The flux gets its mean over the flight."""
    xx = xy = xz = 0.0
    for slot in range(work.first, work.last):
        x, y, z = a.velocity[slot, 0], a.velocity[slot, 1], a.velocity[slot, 2]
        a.velocity[slot, 0] = x - a.strain * y
        lost = a.strain * y / a.inverse_mass[slot]
        xx, xy, xz = xx + lost * (x - a.strain * y / 3), xy + lost * y / 2, xz + lost * z / 2
    for element, excess in ((0, xx), (1, xy), (3, xy), (2, xz), (6, xz)):
        a.flux[work.part, FLUX_CONSERVATIVE + element] -= excess * a.timestep


class Shear(Term):
    @staticmethod
    def acts_under(surroundings: Surroundings) -> bool:
        return bool(surroundings.shear_rate)

    def passes(self, setting: Setting) -> Iterable[Pass]:
        constants = {
            "strain": setting.surroundings.shear_rate * setting.timestep,
            "timestep": setting.timestep,
        }
        stepping: dict[str, Any] = {"constants": constants, "occasions": Occasion.STEP}
        yield Pass(_tilt, Phase.KICK, Over.ONCE, space=("box", "inverse_box"), **stepping)
        yield Pass(
            _follow_stream,
            Phase.STEER,
            reads=("inverse_mass",),
            writes=("velocity",),
            adds=("flux",),
            **stepping,
        )
