"""The friction without memory that comes nearest to a model's memory."""

from itertools import combinations_with_replacement

import numpy as np

from dpdtool.core.frames import Trajectory
from dpdtool.core.geometry.box import volume
from dpdtool.core.measures.mixing import component_numbers
from dpdtool.core.schemas.forms import FrictionTable
from dpdtool.core.schemas.memory import FLOWS, SPACINGS_PER_CUTOFF, Mode, memory_weight
from dpdtool.core.schemas.model import Model, Pair
from dpdtool.core.units import Array
from dpdtool.fitting.neighbours import dilute_neighbours, neighbours_in

_POINTS = 101


def _with_frictions(model: Model, r: Array, frictions: dict[tuple[str, str], Array]) -> Model:
    pairs = []
    for between, added in frictions.items():
        pair = model.pair(*between) or Pair(between=between)
        radial, shear = added + (pair.friction(r) if pair.friction else 0)
        table = FrictionTable(r=r.tolist(), radial=radial.tolist(), shear=shear.tolist())
        pairs.append(pair.model_copy(update={"friction": table}))
    return model.model_copy(update={"pairs": pairs, "memory": None})


def _summed_weights(probe: Model, cutoff: float, start: Trajectory | None) -> dict[str, float]:
    """Σ w around a site of each type. Without a start, for a liquid whose first shell the cutoff takes in."""
    found = (
        {}
        if start is None
        else neighbours_in(probe, start, float(volume(start.read(slice(-1, None)).box[0])))
    )
    sums = dict.fromkeys(probe.types, 0.0)
    for pair in probe.pairs:
        if pair.between in found:
            r, pairs, per_site = found[pair.between]
        elif start is None:
            r, pairs, _ = dilute_neighbours(probe, pair, cutoff)
            neighbours = (4 * np.pi / 3 * SPACINGS_PER_CUTOFF**3 - 1) / len(probe.types)
            per_site = dict.fromkeys(pair.between, neighbours / pairs.sum())
        else:
            continue
        for name, share in per_site.items():
            sums[name] += share * pairs @ memory_weight(np.minimum(r / cutoff, 1) ** 2)
    return sums


def _unlike_share(model: Model, name: str, start: Trajectory | None) -> float:
    """As if the start were mixed evenly. Without one, a site is among its like."""
    if start is None:
        return 0.0
    topology = start.topology
    own, *others = component_numbers([name, *topology.type_names], model.alike)
    unlike = np.array(others)[topology.types] != own
    return float(topology.masses[unlike].sum() / topology.masses.sum())


def _integral(modes: list[Mode], share: float) -> float:
    return sum(float((strength / rate).real) for strength, rate in (mode.among(share) for mode in modes))


def with_plain_friction(model: Model, start: Trajectory | None) -> Model:
    """A site that moves slowly through resting neighbours feels the same drag from it as from the memory.

    With K the integral of a kernel and W = Σ w, the drag on i is K_i W² + Σ_j K_j w² from the slip. From
    the strain it is Σ_j K_j w², times 2/3 along the pair and 1/2 across it.
    """
    memory = model.memory
    assert memory is not None
    cutoff = max([memory.cutoff, *(pair.friction.cutoff for pair in model.pairs if pair.friction)])
    r, names = np.linspace(0, cutoff, _POINTS), list(combinations_with_replacement(model.types, 2))
    w = memory_weight(np.minimum(r / memory.cutoff, 1) ** 2)
    slip, strain = (
        {name: _integral(memory.of(name, flow), _unlike_share(model, name, start)) for name in model.types}
        for flow in FLOWS
    )
    sums = _summed_weights(
        _with_frictions(model, r, dict.fromkeys(names, np.array([w, w]))), memory.cutoff, start
    )

    def of_site(name: str) -> Array:
        return slip[name] * w * (sums[name] + w) + np.outer([2 / 3, 1 / 2], strain[name] * w**2)

    return _with_frictions(model, r, {(a, b): (of_site(a) + of_site(b)) / 2 for a, b in names})
