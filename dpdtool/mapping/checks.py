"""Whether a run's positions, velocities and forces fit each other, and which of its forces count."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, diags_array

from dpdtool.core.frames import Frames, Topology
from dpdtool.core.geometry.box import fractional
from dpdtool.core.messages import note, warn
from dpdtool.core.molecular.atoms import Atoms
from dpdtool.core.units import Array
from dpdtool.mapping.scheme import Scheme, combine

# A quantity whose correlation between two frames is above this is well given by its mean at the two.
PERSISTENT = 0.9
FEWEST_SITES = 10
FORCE_TOLERANCE = 0.15
# Below this correlation between two frames, nothing bounds the forces' effect from below.
SOME_MEMORY = 0.2


def with_virtual_forces_once(scheme: Scheme, atoms: Atoms, first: Frames) -> Scheme:
    """Engines pass a massless site's force on to the atoms that place it. OpenMM leaves it on the site too.

    Newton's third law tells the cases apart: counted rightly, all forces add up to nothing.
    """
    is_massless = atoms.masses == 0
    if first.forces is None or not first.forces[0, is_massless].any():
        return scheme
    forces = first.forces[0]
    with_them, without = (np.linalg.norm(part.sum(axis=0)) for part in (forces, forces[~is_massless]))
    if with_them < without / 10:
        note("The forces on massless sites have not been passed on to the atoms, so they are counted.")
        if (scheme.force_weights.sum(axis=0)[is_massless] == 0).any():
            warn(
                "Massless sites that are in no site carry forces, which are lost. Map them with their atoms."
            )
        return scheme
    if without < with_them / 10:
        note("The forces on massless sites are in those on the atoms already, and are not counted again.")
    else:
        warn(
            "Massless sites carry forces, which are left out: engines pass them on to the atoms. That can't "
            "be confirmed here, since the forces add up to zero neither with them nor without."
        )
    return replace(scheme, force_weights=csr_array(scheme.force_weights @ diags_array(1.0 - is_massless)))


def _correlation(earlier: Array, later: Array) -> float:
    return float(np.vdot(earlier, later) / (max(np.vdot(earlier, earlier), np.vdot(later, later)) or 1))


def check_clock(sites: Frames) -> None:
    """Where frames are close enough for velocities to persist, those must explain the displacements."""
    if sites.velocities is None or len(sites) < 2 or sites.positions.shape[1] < FEWEST_SITES:
        return
    if not _correlation(*sites.velocities[:2]) > PERSISTENT:
        return
    # In fractional coordinates, so that a box that changes and carries the sites along doesn't count
    scaled = fractional(sites.positions[:2], sites.box[:2])
    moved, mean = (scaled[1] - scaled[0]) @ sites.box[0], sites.velocities[:2].mean(axis=0)
    ratio = np.vdot(moved, mean) / np.vdot(mean, mean) / (sites.time[1] - sites.time[0])
    if not 0.8 < ratio < 1.25:
        warn(
            f"Between the first two frames the sites move {ratio:.3g} times as far as their velocities "
            "and the frames' times allow. Check --timestep and --units."
        )


def check_forces(sites: Frames, topology: Topology) -> None:
    """The forces must explain the change of momentum, as far as the frames' spacing lets them.

    <Δp·F> / (Δt <F²>) is the mean of the force's autocorrelation over one interval. So it is at most 1, and
    at least the correlation at the interval's end, less what a thermostat's friction takes. The momenta are
    those of whole molecules, on which constraints, whose forces no file holds, have no effect.
    """
    if sites.velocities is None or sites.forces is None or len(sites) < 2:
        return
    if topology.molecules.max() + 1 < FEWEST_SITES:
        return
    summed = csr_array((np.ones(len(topology)), (topology.molecules, np.arange(len(topology)))))
    forces, momenta = (
        combine(summed, sites.forces),
        combine(summed, sites.velocities * topology.masses[:, None]),
    )
    intervals = np.diff(sites.time)
    (close,) = np.nonzero(intervals < 1.01 * intervals.min())
    before, after = forces[close], forces[close + 1]
    # Each molecule is one sample, however many frames there are.
    effects = ((momenta[close + 1] - momenta[close]) * (before + after)).sum(axis=(0, 2)) / intervals.min()
    squares = (before**2 + after**2).sum(axis=(0, 2))
    if not squares.any():
        return
    ratio = effects.sum() / squares.sum()
    error = np.linalg.norm(effects - ratio * squares) / squares.sum()
    of_forces, of_momenta = _correlation(before, after), _correlation(momenta[close], momenta[close + 1])
    least = of_forces * np.sqrt(of_momenta) if min(of_forces, of_momenta) > SOME_MEMORY else -np.inf
    if not (1 - FORCE_TOLERANCE) * least - 3 * error < ratio < 1 + FORCE_TOLERANCE + 3 * error:
        warn(
            f"The molecules' momenta change {ratio:.3g} times as fast as their forces say, where "
            f"{max(least, 0):.2g} to 1 is possible, so forces and velocities disagree. Fits would be wrong. "
            "Check --units, --timestep and the masses, and that the file has each atom's whole force, once."
        )
