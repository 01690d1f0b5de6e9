"""AMBER writes a step's forces with the positions of the next, and with the velocities v that led there.

The positions that go with the forces are x − v dt. No file states dt, but the velocities lead the forces by
dt/2, so ⟨F·V⟩ = (dt/2) ⟨F·F/M⟩ for any group of atoms that no constraint joins to another.
"""

import numpy as np

from dpdtool.core.facts import Facts
from dpdtool.core.messages import note
from dpdtool.core.molecular.atoms import Atoms, connected_groups, links_within
from dpdtool.core.units import Array
from dpdtool.formats.atomistic.timeline import Run, Timeline

_HEAVIEST_HYDROGEN = 4.5  # amu, after masses have been repartitioned
_USUAL_TIMESTEPS = 1e-3 * np.array([0.5, 1, 1.5, 2, 2.5, 3, 4, 5])
_SHORTEST_LAG = 1e-3  # ps, that a run must be shown not to have
_ATOMS_SAMPLED, _ATOMS_AT_ONCE = 3_000_000, 200_000
_FEWEST_FRAMES, _MOST_FRAMES = 20, 1000
_ERRORS = 4


def align_forces(timeline: Timeline, atoms: Atoms, timestep: float | None) -> None:
    """Have AMBER's files give the positions that go with their forces, or else record that they don't."""
    runs = [run for run in timeline.runs if run.file.forces_may_lag and "forces" in timeline.fields]
    if not runs:
        return
    path, lag, doubt = runs[0].file.path, 0.0, ""
    if not all(run.file.has["velocities"][run.frames].all() for run in runs):
        doubt = "and without velocities (ntwv) that can't be corrected"
    else:
        measured, error = _measured_lag(runs, atoms)
        is_clear = measured > _ERRORS * error
        fits = timestep and abs(measured - timestep) < _ERRORS * error + 0.1 * timestep
        if timestep and fits and (is_clear or runs[0].file.is_from_amber):
            lag = timestep
        elif is_clear:
            lag = _likeliest_timestep(measured, error, runs[0].times)
        elif not measured + _ERRORS * error < _SHORTEST_LAG:
            doubt = "and its frames are too few to show the time step, which `map --timestep` can give"
    for file in {run.file for run in runs}:
        file.force_lag = lag
        if doubt and file.is_from_amber:
            evidence = f"{file.path} is AMBER's, whose forces are a step behind its positions, {doubt}"
            file.facts |= Facts(wrong_forces=evidence)
    if lag:
        source = "as --timestep says" if lag == timestep else "as its velocities show"
        note(
            f"The forces of {path} are one step behind its positions, as AMBER writes them. The positions "
            f"are taken back by that step, which is {1e3 * lag:.3g} fs, {source}."
        )


def _free_groups(atoms: Atoms) -> Array:
    """Heavy atoms with their hydrogens, as SHAKE joins them. A molecule without bonds stays whole."""
    to_hydrogen = atoms.bonds[atoms.masses[atoms.bonds].min(axis=1) < _HEAVIEST_HYDROGEN]
    chains = links_within(atoms.molecules)
    is_bonded = np.isin(atoms.molecules[chains[:, 0]], atoms.molecules[atoms.bonds])
    return connected_groups(len(atoms), np.concatenate([to_hydrogen, chains[~is_bonded]]))


def _measured_lag(runs: list[Run], atoms: Atoms) -> tuple[float, float]:
    """With its standard error."""
    groups = _free_groups(atoms)
    masses = np.bincount(groups, atoms.masses)
    inverse = np.divide(1, masses, out=np.zeros(len(masses)), where=masses > 0)

    def summed(vectors: Array) -> Array:
        return np.array([np.bincount(groups, axis) for axis in vectors.T])

    wanted = np.clip(_ATOMS_SAMPLED // len(atoms), _FEWEST_FRAMES, _MOST_FRAMES)
    stride, size = max(1, sum(map(len, runs)) // wanted), max(1, _ATOMS_AT_ONCE // len(atoms))
    powers, scales, squares = np.zeros(len(masses)), np.zeros(len(masses)), 0.0
    for run in runs:
        for start in range(0, len(run), stride * size):
            arrays = run.file.fetch(run.frames[start::stride][:size], ["velocities", "forces"])()
            for velocities, forces in zip(arrays["velocities"], arrays["forces"]):
                if np.isfinite(velocities.sum() + forces.sum()):  # or else it is refused when it is mapped
                    net = summed(forces)
                    power = (net * summed(velocities * atoms.masses[:, None])).sum(axis=0) * inverse
                    powers += power
                    scales += (net**2).sum(axis=0) * inverse / 2
                    squares += power @ power
    if not scales.any():
        return 0.0, 0.0
    lag = powers.sum() / scales.sum()
    # Groups are independent of each other, while close frames are not. Few groups may agree by chance.
    variance = max(((powers - lag * scales) ** 2).sum(), squares)
    return float(lag), float(np.sqrt(variance) / scales.sum())


def _likeliest_timestep(measured: float, error: float, times: Array) -> float:
    """The nearest usual step that the measurement allows and that divides the time between frames."""
    usual = _USUAL_TIMESTEPS[np.abs(_USUAL_TIMESTEPS - measured) < _ERRORS * error + 0.05 * measured]
    if len(times) > 1:
        steps = np.median(np.diff(times)) / usual
        usual = usual[np.abs(steps - np.rint(steps)) < 1e-3]
    return float(usual[np.abs(usual - measured).argmin()]) if len(usual) else measured
