"""What a pass adds to the current of energy, J = d/dt Σ ε_i r_i, where ε_i is all of a site's energy.

Let f⁽ⁱ⁾ be the part of the force on i from j that comes from i's own energy, and f⁽ʲ⁾ the rest. Then j gives
i the power f⁽ⁱ⁾·v_j + f⁽ʲ⁾·v_i, which adds r_ij times that to J. The velocities are those of the last drift.

The current is sampled at every second step, which resolves it as well as the step resolves the motion. Each
function takes `is_counting(a.counts_heat, work)` first, and compiles to nothing if that is None.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from dpdtool.core.compiling.jit import inline
from dpdtool.core.geometry.rows import gather_rows, repeat_rows
from dpdtool.core.geometry.simd import convert, fill, load, load4, store, total
from dpdtool.core.geometry.triples import Triple, dot
from dpdtool.core.units import Array
from dpdtool.engine.declarations import Pass, Work, pass_kernel
from dpdtool.engine.space.chunks import DISTANCE, separations
from dpdtool.engine.terms.base import Setting

STEPS_APART = 2


def with_current(one: Pass, setting: Setting) -> Pass:
    """The pass with all that the functions here need of `a`."""
    one = replace(one, constants={**one.constants, "counts_heat": setting.counts_heat})
    if not setting.counts_heat:
        return one
    aliases = one.aliases and {**one.aliases, "motion": "motion", "heat_current": "heat_current"}
    return replace(one, reads=(*one.reads, "motion"), adds=(*one.adds, "heat_current"), aliases=aliases)


@pass_kernel
def note_motion(a: Any, work: Work) -> None:
    """The velocities in single precision, which vectors can gather."""
    for slot in range(work.first, work.last):
        store(a.motion, 4 * slot, convert(load4(a.velocity, 4 * slot), np.float32))


@inline
def is_counting(counts_heat: Any, work: Work) -> Any:
    if counts_heat is None:
        return None
    return work.step % STEPS_APART == 0


@inline
def no_current() -> Triple:
    zero = fill(np.float32(0))
    return zero, zero, zero


@inline
def motions(a: Any, entry: int) -> tuple[Triple, Triple]:
    return repeat_rows(a.motion, a.pairs.first, entry >> 2), gather_rows(a.motion, a.pairs.second, entry)


@inline
def plus_power(current: Triple, geometry: Array, k: int, power: Any) -> Triple:
    x, y, z = separations(geometry, k)
    return current[0] + x * power, current[1] + y * power, current[2] + z * power


@inline
def plus_central(
    counting: Any, a: Any, current: Triple, geometry: Array, start: int, k: int, shares: Triple
) -> Triple:
    """`shares` are f⁽ⁱ⁾ and f⁽ʲ⁾ along the pair, and an energy of which each site carries half."""
    if counting is None or not counting:
        return current
    (first, second), apart, half = motions(a, start + k), separations(geometry, k), shares[2] * 0.5
    power = (shares[0] * dot(second, apart) + shares[1] * dot(first, apart)) / load(geometry, DISTANCE + k)
    x, y, z = plus_power(current, geometry, k, power)
    return (
        x + half * (first[0] + second[0]),
        y + half * (first[1] + second[1]),
        z + half * (first[2] + second[2]),
    )


@inline
def add_current(counting: Any, a: Any, work: Work, current: Triple) -> None:
    if counting is None or not counting:
        return
    for axis in range(3):
        a.heat_current[work.part, axis] += total(current[axis])


@inline
def carry_energy(counting: Any, a: Any, work: Work, slot: int, energy: float) -> None:
    if counting is None or not counting:
        return
    for axis in range(3):
        a.heat_current[work.part, axis] += energy * a.motion[np.uint64(slot), axis]
