"""What a few frames show of a run that its records need not say."""

import numpy as np

from dpdtool.analysis.sampling.frames import mean_spacing, spread, without_drift
from dpdtool.core.frames import Trajectory, thermal_kinetic_energy
from dpdtool.core.geometry.box import fractional
from dpdtool.core.measures.currents import transverse_currents
from dpdtool.core.measures.waves import fourier_sums, longest_waves
from dpdtool.core.molecular.molecules import nearest_links

_FRAMES = 8
# Even if all frames are alike, a liquid at rest has so strong a current once in 10⁸ waves.
_STREAMING = 6.5
# A slab that fills nine tenths of the box has this amplitude; a liquid's waves have about √(S(0)/N).
_HOLLOW, _BEYOND_CHANCE = 0.1, 3
_FEWEST_MOLECULES = 10
# In a solid, squared displacements all but stop growing under the first share of the squared spacing.
# In a glass they may creep on, under the second.
_RATTLING, _CREEPING, _GROWTH = 0.25, 0.04, 1.5


def _sample(trajectory: Trajectory) -> slice:
    """From the later half, so that what the start had doesn't count."""
    return slice(len(trajectory) // 2, None, -(-len(trajectory) // (2 * _FRAMES)))


def stream_speed(trajectory: Trajectory) -> float:
    """The amplitude of a long shear wave that stands, over the thermal speed. Zero if there is none."""
    masses, currents, energies = trajectory.topology.masses, [], []
    if "velocities" not in trajectory.fields or len(masses) < _FEWEST_MOLECULES:
        return 0.0
    waves = longest_waves(trajectory.read(slice(0, 1)).box[0])
    for chunk in trajectory.chunks(["velocities"], _sample(trajectory)):
        velocities = without_drift(np.asarray(chunk.velocities), masses)
        currents.append(transverse_currents(chunk.positions, velocities, chunk.box, waves, masses))
        energies.append(thermal_kinetic_energy(masses, velocities))
    thermal_energy = 2 * np.concatenate(energies).mean() / (3 * len(masses))
    # In equilibrium each of a wave's four series has the variance M kT / 2.
    strongest = np.linalg.norm(np.concatenate(currents).mean(axis=0), axis=1).max()
    if not strongest > _STREAMING * np.sqrt(masses.sum() * thermal_energy / 2) > 0:
        return 0.0
    return float(2 * strongest / masses.sum() / np.sqrt(thermal_energy / masses.mean()))


def uneven_density(trajectory: Trajectory) -> bool:
    """Whether one long wave of the density is strong in nearly every frame. It need not stand still."""
    topology = trajectory.topology
    # A few chains in an empty box are lumpy by chance, so molecules are counted, and not sites.
    molecules = len(np.unique(topology.molecules))
    parts = molecules if len(topology.bonds) or molecules > 1 else len(topology)
    if parts < _FEWEST_MOLECULES:
        return False
    indices = longest_waves(trajectory.read(slice(0, 1)).box[0]).indices
    shares = np.full((len(topology), 1), 1 / len(topology))
    sums = [
        fourier_sums(chunk.positions, chunk.box, indices, shares)
        for chunk in trajectory.chunks(frames=_sample(trajectory))
    ]
    amplitudes = np.abs(np.concatenate(sums))[..., 0]
    # With few frames, chance has to be ruled out by the amplitude alone.
    threshold = max(_HOLLOW, (_BEYOND_CHANCE + (len(amplitudes) < _FRAMES // 2)) / np.sqrt(parts))
    return bool(np.quantile(amplitudes, 0.25, axis=0).max() > threshold)


def is_solid(trajectory: Trajectory) -> bool:
    """Whether most sites get no further in the whole run than in an eighth of it. Defects may wander."""
    frames, masses = trajectory.read(spread(trajectory, _FRAMES + 1)), trajectory.topology.masses
    paths = without_drift(frames.positions, masses)
    early, late = (
        np.median(np.sum((paths[lag:] - paths[:-lag]) ** 2, axis=2)) for lag in (1, len(paths) - 1)
    )
    return bool(
        late < np.clip(_GROWTH * early, *np.multiply([_CREEPING, _RATTLING], mean_spacing(trajectory) ** 2))
    )


def longest_bond(trajectory: Trajectory) -> float:
    """The furthest that a bond reaches across the box in some frames, as a share of the width there."""
    bonds, reach = trajectory.topology.bonds, 0.0
    for chunk in trajectory.chunks(frames=spread(trajectory, 4 * _FRAMES)) if len(bonds) else ():
        for positions, box in zip(chunk.positions, chunk.box):
            reach = max(reach, np.abs(fractional(nearest_links(positions, box, bonds), box)).max())
    return float(reach)
