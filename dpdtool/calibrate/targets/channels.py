"""The velocities whose correlations are matched, and how strongly each kind of mode acts on them."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np
from scipy import sparse

from dpdtool.analysis.sampling.frames import molecules_by_formula, sites_by_type, without_drift
from dpdtool.core.frames import Frames, Topology
from dpdtool.core.geometry.pairs import PairFinder
from dpdtool.core.measures.currents import SERIES_PER_WAVE, polarisations, transverse_currents
from dpdtool.core.measures.waves import longest_waves
from dpdtool.core.molecular.connectivity import excluded_partners
from dpdtool.core.schemas.memory import memory_weight
from dpdtool.core.units import Array

_RANDOM_FIELDS = 6  # on 4000 sites in all, they give a coupling to about 1%


class Motion(Enum):
    WHOLE = auto()  # of the centres of one kind of molecule
    INNER = auto()  # of one type of site, relative to the centre of its molecule
    CURRENTS = auto()
    SITES = auto()  # of one bonded type
    ROUSE = auto()  # of one mode of one kind of molecule


@dataclass(frozen=True, eq=False)
class Channel:
    name: str
    motion: Motion
    projection: sparse.csr_array | None  # gives its members' velocities from those of the sites
    mass: float = 0  # of a member, but not of an inner motion or of the currents
    is_judged: bool = True  # or else it only guides the fit


class Channels:
    """A site's own velocity mixes a slow motion with a fast one, which respond differently to a friction.

    So each kind of molecule has a channel, as has the inner motion of each type. The currents come last.
    """

    def __init__(self, topology: Topology, box: Array, most_series: int) -> None:
        self.topology, self.waves, size = topology, longest_waves(box), len(topology)
        molecule = np.unique(topology.molecules, return_inverse=True)[1]
        # Unbonded sites move on their own, whatever molecule they are listed under.
        if not len(topology.bonds) or not molecule.any():
            molecule, kinds = np.arange(size), sites_by_type(topology)
        else:
            kinds = molecules_by_formula(topology)
        masses = np.bincount(molecule, topology.masses)
        self.molecules = len(masses)
        self._centres = sparse.csr_array((topology.masses / masses[molecule], (molecule, np.arange(size))))
        inner = sparse.eye_array(size, format="csr") - self._centres[molecule]
        bonded = {
            name: sites[np.bincount(molecule)[molecule[sites]] > 1]
            for name, sites in sites_by_type(topology).items()
        }
        bonded = {name: sites for name, sites in bonded.items() if len(sites)}
        most = max(1, most_series // (3 * (len(kinds) + len(bonded))))

        def some(members: Array) -> Array:
            return members[:: -(-len(members) // most)]

        self.kinds = tuple(kinds)
        self.shares = np.array([len(members) / len(masses) for members in kinds.values()])
        self.all = [
            *(Channel(n, Motion.WHOLE, self._centres[some(m)], masses[m].mean()) for n, m in kinds.items()),
            *(Channel(f"{name} (inner)", Motion.INNER, inner[some(sites)]) for name, sites in bonded.items()),
            Channel("currents", Motion.CURRENTS, None),
        ]
        moving = [one.projection for one in self.all if one.projection is not None]
        self._projection = sparse.vstack(moving, format="csr").astype(np.float32)
        self.series = [*(3 * rows.shape[0] for rows in moving), SERIES_PER_WAVE * len(self.waves)]

    def measure(self, positions: Array, velocities: Array, boxes: Array) -> Array:
        """(series, frame), channel by channel."""
        masses, frames = self.topology.masses, len(positions)
        velocities = without_drift(velocities, masses.astype(velocities.dtype))
        members = self._projection @ velocities.transpose(1, 2, 0).reshape(len(masses), -1)
        currents = transverse_currents(positions, velocities, boxes, self.waves, masses / masses.mean())
        return np.vstack([members.reshape(-1, frames), currents.reshape(frames, -1).T], dtype=np.float32)

    def _fields(self, channel: Channel, positions: Array, rng: np.random.Generator) -> Array:
        """(site, field, 3): the sites' velocities when a channel's series are stirred and nothing else is."""
        if channel.projection is None:
            waves = np.cos(positions @ self.waves.vectors.T + rng.uniform(0, 2 * np.pi, len(self.waves)))
            return (waves[:, :, None, None] * polarisations(self.waves)).reshape(len(positions), -1, 3)
        pushes = channel.projection.T @ rng.normal(size=(channel.projection.shape[0], 3 * _RANDOM_FIELDS))
        return (pushes / self.topology.masses[:, None]).reshape(len(positions), -1, 3)

    def couplings(
        self,
        frames: Frames,
        cutoff: float,
        channels: Sequence[Channel] = (),
        bonded: tuple[int, float] = (0, 1),
    ) -> Array:
        """(channel, type, flow): the mean squared drive of a motion, over twice its kinetic energy.

        A mode adds this times its kernel to the channel's memory function, if the sites stay where they are.
        `bonded` has the model's exclusions, and its memory's weight for those pairs.
        """
        topology, rng, channels = self.topology, np.random.default_rng(0), channels or self.all
        drives, finder = (
            np.zeros((len(channels), len(topology.type_names), 2)),
            PairFinder(len(topology), cutoff),
        )
        start, partners = excluded_partners(topology, bonded[0])
        excluded = np.repeat(np.arange(len(topology)), np.diff(start)) * len(topology) + partners
        for positions, box in zip(frames.positions, frames.box):
            first, second, distance, direction = finder(positions, box)
            ends, weights = (
                (np.append(first, second), np.append(second, first)),
                memory_weight((distance / cutoff) ** 2),
            )
            weights[np.isin(first.astype(np.int64) * len(topology) + second, excluded)] *= bonded[1]
            # The weights, alone and times each component of the direction to a site from its neighbour.
            factors = [np.tile(weights, 2), *(np.append(weights * e, -weights * e) for e in direction)]
            matrices = [sparse.csr_array((factor, ends), (len(topology),) * 2) for factor in factors]
            for drive, channel in zip(drives, channels):
                fields = self._fields(channel, positions, rng)
                flat = fields.reshape(len(fields), -1)
                slip, *rows = (
                    (m.sum(axis=1)[:, None] * flat - m @ flat).reshape(fields.shape) for m in matrices
                )
                gradient = np.stack(rows, axis=2)
                strain = ((gradient + gradient.swapaxes(2, 3)) ** 2).sum(axis=(1, 2, 3)) / 4
                strain -= (np.einsum("nfaa->nf", gradient) ** 2).sum(axis=1) / 3
                for flow, squares in enumerate(((slip**2).sum(axis=(1, 2)), strain)):
                    by_type = np.bincount(topology.types, squares, len(drive))
                    drive[:, flow] += by_type / (topology.masses @ (flat**2).sum(axis=1))
        return drives / len(frames)
