"""Forces from positions alone, by Boltzmann inversion: U = −kT ln g, and the like for bonded terms.

These potentials of mean force count each neighbour's effect twice in a dense liquid, so `refine` must follow.
"""

import numpy as np

from dpdtool.core.errors import InputError
from dpdtool.core.frames import Trajectory
from dpdtool.core.measures.rdf import pair_distribution
from dpdtool.core.messages import note, warn
from dpdtool.core.molecular.bonded import measure_terms
from dpdtool.core.premises import Premise, Premises, Warn
from dpdtool.core.schemas.forms import potential
from dpdtool.core.stages import stated_temperature
from dpdtool.core.units import Array
from dpdtool.fitting.forces.fit import (
    OF_ANY_FORCES,
    ForceOptions,
    choose_terms,
    describe_term,
    model_of,
    term_curves,
)
from dpdtool.fitting.forces.tables import FEWEST_SAMPLES, tabulate
from dpdtool.fitting.forces.terms import Term
from dpdtool.fitting.outcome import Fit

_MOST_FRAMES = 2000
_SMOOTHING = 30.0  # samples that a kink of kT between knots must be worth
PREMISES: Premises = {
    **dict.fromkeys(
        (
            Premise.AT_REST,
            Premise.PERIODIC,
            Premise.NOTHING_FROZEN,
            Premise.NO_OUTSIDE_FORCE,
            Premise.UNIFORM,
        ),
        Warn("its distributions are not those that the forces alone give in equilibrium"),
    ),
    **OF_ANY_FORCES,
}


def _bonded_counts(trajectory: Trajectory, frames: slice, term: Term, blocks: int) -> Array:
    assert term.sites is not None
    edges, seen = term.knots.points, 0
    counts, total = np.zeros((blocks, len(edges) - 1)), len(range(len(trajectory))[frames])
    for chunk in trajectory.chunks(frames=frames):
        for positions, box in zip(chunk.positions, chunk.box):
            values = measure_terms(positions, term.sites, box)[0]
            counts[seen * blocks // total] += np.histogram(values, edges)[0]
            seen += 1
    return counts


def _inverted(term: Term, counts: Array, thermal_energy: float) -> Array:
    """The coefficients of the force whose potential best fits the histogram."""
    knots, edges = term.knots, term.knots.points
    x = (edges[1:] + edges[:-1]) / 2
    room = {"pairs": x**2, "bonds": x**2, "angles": np.sin(x), "dihedrals": 1 + 0 * x}[term.section]
    energy = -np.log(np.maximum(counts, 1e-30) / np.maximum(room, 1e-30))
    basis = np.transpose([potential(x, force) for force in knots.values(np.eye(knots.size), x)])
    design = np.column_stack([basis, np.ones(len(x))]) * np.sqrt(counts)[:, None]
    kinks = np.diff(np.eye(knots.size + 1)[:-1], 2, axis=0) * knots.spacing * np.sqrt(_SMOOTHING)
    wanted = np.append(energy * np.sqrt(counts), np.zeros(len(kinks)))
    return thermal_energy * np.linalg.lstsq(np.vstack([design, kinks]), wanted)[0][:-1]


def invert_distributions(trajectory: Trajectory, options: ForceOptions) -> Fit:
    units, temperature = trajectory.units, options.temperature or stated_temperature(trajectory)
    if not temperature:
        raise InputError(f"{trajectory.name}: it has no velocities and no temperature. Give --temperature.")
    if options.pressure is not None:
        raise InputError(
            "--pressure: an inverted RDF can't be held to one. Give the pressure to `refine` instead."
        )
    (terms,), cutoff, spacing, exclusions = choose_terms([trajectory], options)
    frames, kt = slice(None, None, -(-len(trajectory) // _MOST_FRAMES)), units.boltzmann * temperature
    pairs = pair_distribution(
        trajectory, cutoff, spacing / 20, exclusions=exclusions, frames=frames, threads=options.threads
    )
    forces, curves = [], {}
    for term in terms:
        if term.sites is None:
            below = np.cumsum(
                pairs.counts[:, pairs.pairs.index((min(term.between), max(term.between)))], axis=1
            )
            blocks = np.diff([np.interp(term.knots.points, pairs.edges, [0, *row]) for row in below])
        else:
            blocks = _bonded_counts(trajectory, frames, term, len(pairs.counts))
        counts = blocks.sum(axis=0)
        if counts.sum() < FEWEST_SAMPLES:
            warn(
                f"The {term.label} was seen only {counts.sum():.0f} times, so the model has no force for it."
            )
            continue
        whole = _inverted(term, counts, kt)
        replicas = np.array([_inverted(term, counts - block * (len(blocks) > 1), kt) for block in blocks])
        forces.append(tabulate(term, whole, replicas, counts, kt, units))
        curves[term.label] = term_curves(
            forces[-1], {"global": whole, "blocks": replicas.mean(axis=0)}, units
        )
    if not forces:
        raise InputError(f"{trajectory.name}: too few pairs come within the cutoff. Give more frames.")
    note("An inverted RDF is only a start: in a liquid it gives another structure. Refine it before use.")
    values = {
        "method": "inverted-rdf",
        "pressure_constrained": False,
        "temperature": units.quantity("temperature", temperature),
        "cutoff": units.quantity("length", cutoff),
        "spacing": units.quantity("length", spacing),
        "frames": len(range(len(trajectory))[frames]),
        "solution": "global",
        "terms": {fitted.term.label: describe_term(fitted, units) for fitted in forces},
    }
    return Fit(model_of(trajectory, forces, temperature, exclusions), values, curves)
