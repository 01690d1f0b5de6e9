"""Says when a run's chains are long enough to entangle, but the model lets them pass through each other."""

import numpy as np

from dpdtool.core.frames import Frames, Topology
from dpdtool.core.geometry.box import volume
from dpdtool.core.messages import warn
from dpdtool.core.molecular.chains import Chains, chains_of
from dpdtool.core.molecular.connectivity import acting_entries
from dpdtool.core.molecular.molecules import in_networks
from dpdtool.core.schemas.forms import potential
from dpdtool.core.schemas.model import Bond, Model

# A strand between entanglements shares a cube of its size with so many others (Fetters et al., Macromolecules
# 27, 4639), and the dynamics change from two such strands on.
_OVERLAPPING, _STRANDS = 20.6, 2
_BARRIER = 20  # kT; a lower one is passed while an entangled chain relaxes
_FEWEST_SITES = 8


def crossing_barrier(model: Model, topology: Topology) -> float:
    """In kT: the least energy of two like bonds that cross at their middles, and stretch as suits them."""
    barriers = [np.inf]
    for bond in (entry for entry, _ in acting_entries(model, topology) if isinstance(entry, Bond)):
        lengths, pair = np.linspace(0, bond.force.longest(3.0), 2000), model.pair(*bond.between)
        repulsion = potential(lengths, pair.force(lengths)) if pair and pair.force else 0 * lengths
        own = potential(lengths, bond.force(lengths)) + repulsion * (model.exclusions == 0)
        crossed = 2 * (own - own.min()) + 4 * np.interp(lengths / np.sqrt(2), lengths, repulsion)
        barriers.append(crossed.min() / model.thermal_energy)
    return float(min(barriers))


def _strands(chains: Chains, frame: Frames, density: float) -> float:
    """Of one chain, among others that have so many sites in a volume."""
    # A third of the way along, since a few whole chains give a noisy size, and this goes as its sixth power.
    third = len(chains.separations) // 3
    squared = (
        chains.squared_distances(frame.positions[0])[third]
        * (chains.separations[-1] + 1)
        / chains.separations[third]
    )
    return float((density / chains.length * squared**1.5 / _OVERLAPPING) ** 2)


def warn_of_crossing(model: Model, topology: Topology, frame: Frames) -> None:
    if not len(topology.bonds):
        return
    endless = in_networks(frame.positions[0], frame.box[0], topology.bonds)
    kinds = [one for one in chains_of(topology, endless) if one.length >= _FEWEST_SITES]
    sizes = np.array([one.sites.size for one in kinds])
    strands = [_strands(one, frame, sizes.sum() / volume(frame.box[0])) for one in kinds]
    if (
        kinds
        and np.average(strands, weights=sizes) >= _STRANDS
        and crossing_barrier(model, topology) < _BARRIER
    ):
        per_site = np.average(np.divide(strands, [one.length for one in kinds]), weights=sizes)
        warn(
            f"Chains of up to {max(one.length for one in kinds)} sites are long enough to entangle, which "
            f"begins at about {_STRANDS / per_site:.0f} sites, but the model's chains can cross. Their sizes "
            "hold, but D is too high, and the relaxation times and the viscosity are too low."
        )
