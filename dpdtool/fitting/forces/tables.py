"""From splines to tables, with a safe continuation wherever the trajectory has no samples."""

import math
from dataclasses import dataclass

import numpy as np

from dpdtool.core.measures.statistics import jackknife_error
from dpdtool.core.messages import warn
from dpdtool.core.schemas.forms import potential
from dpdtool.core.units import Array, Units
from dpdtool.fitting.forces.terms import Term
from dpdtool.fitting.splines import POINTS_PER_INTERVAL

# The spline is trusted from where this many samples lie further out, or 2% of them if that is fewer.
TAIL_SAMPLES = 100
FEWEST_SAMPLES = 50
# The core levels off at this many kT per core radius: out of any particle's reach, yet finite.
CORE_CEILING = 1000
LOWEST_BARRIER = 10  # kT
# Where a spring that continues a bond or an angle is tabulated, as parts of its range.
SPRING_POINTS = np.linspace(0, 1, 13)[1:] ** 2
DENSITY_POINTS = 201


@dataclass(frozen=True, eq=False)
class FittedForce:
    term: Term
    x: Array
    force: Array
    error: Array  # zero outside the sampled range, where nothing was measured
    sampled: tuple[float, float]
    continuation: str  # exponential, linear, wall, harmonic or periodic
    energy: Array | None = None  # of a local density
    energy_error: Array | None = None


def exponential_core(r: Array, start: float, value: float, slope: float) -> Array:
    """A exp(−r/ℓ), matched in value and slope at `start`."""
    return value * np.exp(np.minimum(slope / value * (r - start), 50))


def sampled_range(edges: Array, counts: Array) -> tuple[float, float]:
    below = np.concatenate([[0], np.cumsum(counts)])
    tail = min(TAIL_SAMPLES, 0.02 * below[-1])
    low, high = np.searchsorted(below, tail), np.searchsorted(below, below[-1] - tail, side="right") - 1
    low = min(low, len(edges) - 2)
    return float(edges[low]), float(edges[max(high, low + 1)])


def tabulate(
    term: Term, coefficients: Array, replicas: Array, counts: Array, thermal_energy: float, units: Units
) -> FittedForce:
    """`replicas` are the coefficients with one block left out in turn."""
    edges = term.knots.points
    counts = counts[: len(edges) - 1]
    low, high = sampled_range(edges, counts)
    if term.neighbourhood:
        _warn_of_gaps(term, counts, low, high, units)
        return _density_table(term, coefficients, replicas, low, high, thermal_energy)
    if term.section == "pairs":
        x, high = np.append(0, edges[edges > 1e-6 * term.knots.spacing]), float(edges[-1])
        force = term.knots.values(coefficients, x)
        if _is_soft(term, coefficients, counts, low, thermal_energy):
            # There is no wall to match. The few closest pairs give a poor slope, so take a long chord.
            chord = min(high / 8, high - low)
            value, further = term.knots.values(coefficients, np.array([low, low + chord]))
            force[x < low] = value + min((further - value) / chord, 0) * (x[x < low] - low)
            continuation = "linear"
        else:
            low, continuation = _add_core(term, coefficients, x, force, low, thermal_energy, units)
        force[-1] = 0
    elif term.section == "dihedrals":
        x, low, high, continuation = edges, -math.pi, math.pi, "periodic"
        force = term.knots.values(coefficients, x)
    else:
        x, force = _confine(term, coefficients, counts, low, high, thermal_energy)
        continuation = "harmonic"
    _warn_of_gaps(term, counts, low, high, units)
    error = np.nan_to_num(jackknife_error(term.knots.values(replicas, np.clip(x, low, high))))
    return FittedForce(term, x, force, error * ((x >= low) & (x <= high)), (low, high), continuation)


def _density_table(
    term: Term, coefficients: Array, replicas: Array, low: float, high: float, thermal_energy: float
) -> FittedForce:
    """Past its samples F curves upwards, however it bends among them, lest the liquid collapse or boil."""
    x = np.linspace(0, max(2 * term.usual, 2 * high - low), DENSITY_POINTS)
    inside = np.clip(x, low, high)
    at_low, at_high = term.knots.values(coefficients, np.array([low, high]))
    curvature = max(abs(at_high - at_low) / (high - low), thermal_energy / (1 + term.usual) ** 2)
    forces = term.knots.values(np.vstack([coefficients, replicas]), inside) - curvature * (x - inside)
    energies = np.array([potential(x, force) for force in forces])
    energies -= np.array([np.interp(term.usual, x, energy) for energy in energies])[:, None]
    error, energy_error = (
        np.nan_to_num(jackknife_error(rows[1:])) * (x == inside) for rows in (forces, energies)
    )
    return FittedForce(term, x, forces[0], error, (low, high), "harmonic", energies[0], energy_error)


def _is_soft(term: Term, coefficients: Array, counts: Array, start: float, thermal_energy: float) -> bool:
    """Whether sites overlap, as DPD particles do. The closest pairs of molecules all stop at one wall."""
    edges = term.knots.points
    if edges[np.flatnonzero(counts)[0]] <= 0.7 * start:
        return True
    value, further = term.knots.values(coefficients, np.minimum([start, 1.5 * start], edges[-1]))
    return bool(further > 0.4 * value > 0 and value * start < 2 * LOWEST_BARRIER * thermal_energy)


def _add_core(
    term: Term, coefficients: Array, r: Array, force: Array, start: float, thermal_energy: float, units: Units
) -> tuple[float, str]:
    """Overwrite the force where pairs were not seen. Returns where that is, and how it was done."""

    def spline(at: float) -> float:
        return float(term.knots.values(coefficients, np.array(at)))

    ceiling = max(CORE_CEILING * thermal_energy / start, 10 * spline(start))
    # Noise can bend the spline over at the closest pairs; then match a little further out.
    for edge in r[r >= start][: POINTS_PER_INTERVAL + 1]:
        value, slope = spline(edge), float(term.knots.slopes(coefficients, edge))
        if value > 0 > slope:
            core = np.minimum(exponential_core(r[r < edge], edge, value, slope), ceiling)
            if core.mean() * edge > LOWEST_BARRIER * thermal_energy:
                force[r < edge] = core
                return float(edge), "exponential"
    warn(
        f"The {term.label} is not seen closer than {units.text('length', start)}, and its force there is no "
        "repulsive wall to continue. A generic wall was added; fit more frames if these sites should meet."
    )
    decay = start / 12  # as steep as r⁻¹²
    wall = thermal_energy / decay * np.expm1((start - r[r < start]) / decay)
    force[r < start] = np.minimum(spline(start) + wall, ceiling)
    return start, "wall"


def _confine(
    term: Term, coefficients: Array, counts: Array, low: float, high: float, thermal_energy: float
) -> tuple[Array, Array]:
    """A bond or an angle, continued by springs at least as stiff as its own fluctuations imply."""
    edges = term.knots.points
    x = edges[(edges >= low) & (edges <= high)]
    force = term.knots.values(coefficients, x)
    centres = (edges[1:] + edges[:-1]) / 2
    variance = np.average((centres - np.average(centres, weights=counts)) ** 2, weights=counts)
    softest = thermal_energy / max(variance, (edges[1] - edges[0]) ** 2)
    chord = min(term.knots.spacing, high - low)
    inner = term.knots.values(coefficients, np.array([low + chord, high - chord]))
    end = math.pi if term.is_angular else 2 * high - low
    if low > 1e-3 * (high - low):
        stiffness = max(softest, (force[0] - inner[0]) / chord)
        outside = low * (1 - SPRING_POINTS[::-1])
        x, force = np.append(outside, x), np.append(force[0] + stiffness * (low - outside), force)
    if end - high > 1e-3 * (high - low):
        stiffness = max(softest, (inner[1] - force[-1]) / chord)
        outside = high + (end - high) * SPRING_POINTS
        x, force = np.append(x, outside), np.append(force, force[-1] - stiffness * (outside - high))
    return x, force


def _warn_of_gaps(term: Term, counts: Array, low: float, high: float, units: Units) -> None:
    starts = term.knots.points[:-1:POINTS_PER_INTERVAL]
    empty = counts.reshape(-1, POINTS_PER_INTERVAL).sum(axis=1) == 0
    gaps = starts[empty & (starts >= low) & (starts < high)]
    if len(gaps):
        kind = term.coordinate
        warn(
            f"The {term.label} has no samples in {len(gaps)} intervals between {units.text(kind, gaps[0])} "
            f"and {units.text(kind, gaps[-1] + term.knots.spacing)}; its force there is interpolated. "
            "Fit more frames, or use a larger --spacing."
        )
