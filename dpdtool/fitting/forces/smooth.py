"""Smooth stand-ins for matched bonded forces and for hard cores, as the start of a fit of chains."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dpdtool.core.frames import Trajectory
from dpdtool.core.molecular.bonded import measure_terms
from dpdtool.core.molecular.connectivity import SECTIONS, acting_entries, distinct_terms
from dpdtool.core.schemas.forms import AngleTable, BondTable, ForceTable, potential
from dpdtool.core.schemas.model import Bend, Bond, Dihedral, Model, Pair, TermKey
from dpdtool.core.units import Array
from dpdtool.fitting.outcome import rounded

_FRAMES, _POINTS = 200, 91
_COLLISION, _CHORD = 5, 4  # kT, and the points of a table that give its slope there
_SOFTEST = 0.5  # of the stiffness that would give a bond its width by itself


def _bond(lengths: Array, forces: Array, kt: float) -> BondTable:
    """A spring."""
    stiffness = max(-np.polyfit(lengths, forces, 1)[0], _SOFTEST * kt / lengths.var())
    ends = np.array([0, lengths.max() + 6 * lengths.std()])
    return BondTable(r=rounded(ends), f=rounded(forces.mean() - stiffness * (ends - lengths.mean())))


def _angle(angles: Array, forces: Array, kt: float) -> AngleTable:
    """A parabola in the cosine, which has no kink at the straight angle."""

    def basis(x: Array) -> Array:
        return np.column_stack([np.sin(x), np.sin(x) * np.cos(x)])

    grid = np.linspace(0, np.pi, _POINTS)
    both = np.linalg.lstsq(basis(angles), forces)[0]
    if both[1] < 0:  # it would open a second well, where the chain folds back
        both = np.array([np.sin(angles) @ forces / np.sum(np.sin(angles) ** 2), 0])
    return AngleTable(angle=rounded(grid, 9), f=rounded((basis(grid) @ both).round(12)))


def _with_soft_core(pair: Pair, kt: float) -> Pair:
    """Past a usual collision the force rises no more steeply, so that a rare one can't outrun the step."""
    if not isinstance(pair.force, ForceTable):
        return pair
    r, f = np.array(pair.force.r), np.array(pair.force.f)
    energy = potential(r, f)
    is_deep = np.logical_and.accumulate(energy - energy.min() > _COLLISION * kt)
    if is_deep.any() and (edge := int(is_deep.sum())) + _CHORD < len(r):
        slope = min((f[edge + _CHORD] - f[edge]) / (r[edge + _CHORD] - r[edge]), -f[edge] / r[edge])
        f[is_deep] = np.minimum(f, f[edge] + slope * (r - r[edge]))[is_deep]
    return pair.model_copy(update={"force": pair.force.model_copy(update={"f": rounded(f)})})


def torsion(strength: float) -> AngleTable:
    """Of U = strength · cos φ."""
    angles = np.linspace(-np.pi, np.pi, _POINTS)
    return AngleTable(angle=rounded(angles, 9), f=rounded(strength * np.sin(angles).round(12)))


def _smooth_forces(model: Model, run: Trajectory, ties: Mapping[TermKey, TermKey]) -> dict[TermKey, Any]:
    chunks = run.chunks(frames=slice(None, None, -(-len(run) // _FRAMES)))
    frames = [frame for chunk in chunks for frame in zip(chunk.positions, chunk.box)]
    samples: dict[TermKey, list[Array]] = {}
    for entry, rows in acting_entries(model, run.topology):
        values = np.concatenate([measure_terms(positions, rows, box)[0] for positions, box in frames])
        samples.setdefault(ties.get(entry.key, entry.key), []).append(np.array([values, entry.force(values)]))
    forces: dict[TermKey, Any] = {ties[key]: torsion(0) for key in distinct_terms(run.topology, 4)}
    for key, (values, matched) in zip(samples, map(np.hstack, samples.values())):
        forces[key] = (_bond if len(key.between) == 2 else _angle)(values, matched, model.thermal_energy)
    return forces


def with_smooth_bonds(
    model: Model, runs: Sequence[Trajectory], ties: Mapping[TermKey, TermKey], most_sites: int
) -> Model:
    """Each force comes from the first run that has its term. The torsions start at nothing."""
    forces = {key: force for run in runs[::-1] for key, force in _smooth_forces(model, run, ties).items()}
    keys, sections = sorted((key for key in ties if ties[key] in forces), key=lambda key: key.label), {}
    for size, entry in ((2, Bond), (3, Bend), (4, Dihedral))[: most_sites - 1]:
        more = {"fades": True} if size == 4 else {}
        own = (key for key in keys if len(key.between) == size)
        sections[SECTIONS[size]] = [entry(**key._asdict(), force=forces[ties[key]], **more) for key in own]
    pairs = [_with_soft_core(pair, model.thermal_energy) for pair in model.pairs]
    return model.model_copy(update={**sections, "pairs": pairs})
