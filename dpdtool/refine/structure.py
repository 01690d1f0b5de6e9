"""Updates of the forces: inverse Monte Carlo with the pressure as a constraint, and Boltzmann inversion."""

import numpy as np

from dpdtool.core.schemas.model import Model
from dpdtool.core.units import Array
from dpdtool.refine.corrections import Corrections
from dpdtool.refine.distributions import Section
from dpdtool.refine.runs import Samples
from dpdtool.refine.targets import Targets

LONGEST_STEP = 2.0  # kT, in the potential wherever the reference has samples
_DAMPING = 0.02  # the share of uncorrelated pairs that is added to the measured covariance
_SMOOTHING = 1e-4  # per site
_LEAST_TRUST = 0.3
_BOLTZMANN_SHARE = 0.3
_SEEN = 1e-3  # of a distribution's peak


def _uncorrelated_covariance(corrections: Corrections, counts: Array) -> Array:
    """What the covariance would be if no two pairs or bonded terms knew of each other."""
    potentials = corrections.potentials.copy()
    for one in corrections.coordinates:
        if one.section is not Section.PAIRS:  # their number is fixed
            potentials[one.bins] -= np.average(potentials[one.bins], axis=0, weights=counts[one.bins] + 1e-30)
    return potentials.T @ (counts[:, None] * potentials)


def _smoothing(corrections: Corrections, targets: Targets) -> Array:
    return _SMOOTHING * len(targets.topology) * corrections.roughness.T @ corrections.roughness


def _largest_change(corrections: Corrections, targets: Targets, step: Array) -> float:
    change, largest = corrections.potentials @ step, 0.0
    for one in corrections.coordinates:
        shape = targets.counts[one.bins] / one.uniform
        seen = change[one.bins][shape > _SEEN * shape.max()]
        largest = max(largest, np.abs(seen).max() if one.section is Section.PAIRS else np.ptp(seen) / 2)
    return largest


def _stiffness_step(targets: Targets, samples: Samples) -> float:
    """In mean field, pair forces that change the pressure change the bulk modulus by twice as much."""
    assert samples.squeeze is not None
    wanted, found = targets.values, samples.values
    missing = 1 / wanted["compressibility"].value - 1 / found["compressibility"].value
    if "pressure" in targets.matched:
        missing -= 2 * (wanted["pressure"].value - found["pressure"].value)
    return missing / samples.squeeze.modulus


def inverse_monte_carlo(
    model: Model, corrections: Corrections, targets: Targets, samples: Samples, reach: float
) -> tuple[Array, float]:
    """Newton's step for the coefficients and for the local densities' stiffness, cut to `reach` kT.

    A change δU of the energy changes any mean ⟨A⟩ by −cov(A, δU)/kT. That gives the response of the
    distributions, and, with the change in the virial itself, that of the pressure.
    """
    # A step that failed shows that short runs understate some slow response, as in a mixture.
    trust = max(reach / LONGEST_STEP, _LEAST_TRUST)
    kt, counts = model.thermal_energy, samples.counts.mean(axis=0, dtype=float)
    wanted = targets.counts if "rdf" in targets.matched else counts
    energies = (samples.counts - counts) @ corrections.potentials
    # Where the model seldom goes its own covariance is too small, and the step would overshoot.
    added = _DAMPING * counts + np.maximum(wanted - counts, 0) / 2
    hessian = energies.T @ energies / len(energies) + _uncorrelated_covariance(corrections, added)
    if targets.long_waves:
        hessian += targets.long_waves.covariance(corrections.coordinates, corrections.potentials)
    inverse = np.linalg.pinv(hessian + _smoothing(corrections, targets), rcond=1e-13, hermitian=True)
    excess, pressure, stiffness = (
        (counts - wanted) @ corrections.potentials,
        samples.values["pressure"].value,
        0.0,
    )
    if samples.squeeze:
        # The pair forces are to undo what this does to the structure and the pressure.
        stiffness = _stiffness_step(targets, samples) * trust
        excess -= stiffness / trust * samples.squeeze.energies @ energies / (len(energies) * kt)
        pressure += stiffness * samples.squeeze.pressure
    step = kt * inverse @ excess * trust
    if "pressure" in targets.matched:
        response = counts @ corrections.virials * model.unit_system.bar / (3 * targets.volume)
        response -= samples.virial_pressures @ energies / (len(energies) * kt)
        missing = targets.values["pressure"].value - pressure - response @ step
        step += inverse @ response * missing / (response @ inverse @ response)
    share = min(1, reach * kt / max(_largest_change(corrections, targets, step), 1e-300))
    return step * share, stiffness * share


def boltzmann_inversion(model: Model, corrections: Corrections, targets: Targets, samples: Samples) -> Array:
    """A share of δU = kT ln(g/g_reference), as the splines best give it. It needs no covariances."""
    counts = samples.counts.mean(axis=0, dtype=float)
    weights = (counts + targets.counts) / 2
    ratio = np.clip(np.log((counts + 1e-30) / (targets.counts + 1e-30)), -LONGEST_STEP, LONGEST_STEP)
    for one in corrections.coordinates:
        if one.section is not Section.PAIRS:
            ratio[one.bins] -= np.average(ratio[one.bins], weights=weights[one.bins])
    matrix = _uncorrelated_covariance(corrections, weights) + _smoothing(corrections, targets)
    fitted = np.linalg.lstsq(matrix, (weights * ratio) @ corrections.potentials, rcond=1e-13)[0]
    return _BOLTZMANN_SHARE * model.thermal_energy * fitted
