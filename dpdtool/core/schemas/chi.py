"""Groot and Warren's repulsion between unlike particles, from the Flory-Huggins parameter χ.

    a_ij = (a_ii + a_jj)/2 + χ kT/(slope × cutoff)

They measured the slope at two densities, with like pairs that have the compressibility of water.
"""

from typing import TYPE_CHECKING

from dpdtool.core.messages import note, warn
from dpdtool.core.schemas.forms import GrootWarren

if TYPE_CHECKING:
    from dpdtool.core.schemas.model import Pair

_SLOPES = {3.0: 0.286, 5.0: 0.689}  # by the particles in a cubic cutoff
_WATER = 75  # a ρ, in kT and cutoffs
_NEARLY = 0.1


def _repulsion(pair: "Pair", force: GrootWarren, own: list[object], thermal_energy: float) -> GrootWarren:
    name, density = "-".join(pair.between), force.density or 3.0
    like = [
        one.a
        for one in own
        if isinstance(one, GrootWarren) and one.chi is None and one.cutoff == force.cutoff
    ]
    if len(like) < 2:
        raise ValueError(
            f"the 'chi' of {name} counts from the repulsion of each type with itself. Give both of those "
            "pairs a groot-warren force with an 'a' and the same cutoff"
        )
    if density not in _SLOPES:
        raise ValueError(
            f"the 'chi' of {name} is known only at a 'density' of 3 or 5. Use one, or give 'a' itself"
        )
    unit = thermal_energy / force.cutoff
    if any(abs(a * density / unit / _WATER - 1) > _NEARLY for a in like):
        warn(
            f"The 'chi' of {name} is only approximate, as its rule was measured for like pairs with "
            f"a = {_WATER / density * unit:.4g}. Check the miscibility in a run."
        )
    a = sum(like) / 2 + (force.chi or 0) * unit / _SLOPES[density]
    note(f"The 'chi' of {name} gives a = {a:.5g}.")
    return GrootWarren(a=a, cutoff=force.cutoff, density=density)


def with_repulsions(pairs: list["Pair"], thermal_energy: float) -> list["Pair"]:
    like, settled = {pair.between[0]: pair.force for pair in pairs if len(set(pair.between)) == 1}, []
    for pair in pairs:
        if isinstance(pair.force, GrootWarren) and pair.force.chi is not None:
            own: list[object] = [like.get(name) for name in pair.between]
            pair = pair.model_copy(update={"force": _repulsion(pair, pair.force, own, thermal_energy)})
        settled.append(pair)
    return settled
