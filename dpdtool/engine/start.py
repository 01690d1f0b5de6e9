"""Starting configurations: random, on a lattice, or taken from a frame."""

from dataclasses import replace
from itertools import combinations_with_replacement, product

import numpy as np

from dpdtool.core.box import check_cutoff, volume
from dpdtool.core.errors import InputError, suggest
from dpdtool.core.forms import BondTable
from dpdtool.core.frames import Frames, Topology, kinetic_temperature
from dpdtool.core.messages import warn
from dpdtool.core.model import Model, canonical
from dpdtool.core.run import Molecule, Run
from dpdtool.core.units import Array, Units
from dpdtool.engine.defaults import stiffness_and_mean
from dpdtool.engine.tables import pair_cutoffs

# Independent streams of random numbers under one seed.
PLACEMENT, VELOCITIES, BAROSTAT = range(3)


def wanted_volume(
    number_density: float | None, density: float | None, topology: Topology, units: Units
) -> float | None:
    if number_density is not None:
        return len(topology) / number_density
    return None if density is None else float(topology.masses.sum()) * units.factor("density") / density


def _molecules(run: Run) -> list[tuple[Molecule, int]]:
    chosen = []
    for name, count in (run.start.random or run.start.lattice or {}).items():
        if name not in run.molecules and name not in run.model.types:
            known = [*run.model.types, *run.molecules]
            raise InputError(f"start: '{name}' is neither a type nor a molecule. {suggest(name, known)}")
        if count:
            chosen.append(
                (run.molecules.get(name) or Molecule.model_construct(sites=name, bonds=None), count)
            )
    return chosen


def _site_types(molecule: Molecule, model: Model) -> list[str]:
    return [molecule.sites] if molecule.sites in model.types else molecule.site_types


def _bonds(molecule: Molecule, sites: int) -> Array:
    chain = [(site, site + 1) for site in range(1, sites)]
    return np.array(chain if molecule.bonds is None else molecule.bonds, np.int64).reshape(-1, 2) - 1


def count_particles(run: Run, in_file: int) -> int:
    """Without building them."""
    built = sum(len(_site_types(molecule, run.model)) * count for molecule, count in _molecules(run))
    copies = run.start.replicate
    return (built + in_file) * copies[0] * copies[1] * copies[2]


def _type_numbers(names: list[str], model: Model, place: str) -> Array:
    numbers = {name: number for number, name in enumerate(model.types)}
    for name in names:
        if name not in numbers:
            raise InputError(f"{place}: the model has no type '{name}'. {suggest(name, numbers)}")
    return np.array([numbers[name] for name in names], np.int64)


def _topology(model: Model, types: Array, molecules: Array, bonds: Array) -> Topology:
    masses = np.array([kind.mass for kind in model.types.values()])
    return Topology(tuple(model.types), types, masses[types], molecules, bonds)


def _bond_length(model: Model, names: tuple[str, str], spacing: float) -> float:
    """The mean length of a free bond."""
    for bond in model.bonds:
        if canonical(bond.between) == canonical(names):
            force = bond.force
            r = np.linspace(
                0, force.r[-1] if isinstance(force, BondTable) else force.length + 4 * spacing, 2000
            )
            return stiffness_and_mean(force, r, model.thermal_energy)[1]
    return spacing


def _random_walks(
    model: Model, names: list[str], bonds: Array, count: int, spacing: float, rng: np.random.Generator
) -> Array:
    """Shapes of `count` molecules, each grown along its bonds from its first site."""
    neighbours: list[list[int]] = [[] for _ in names]
    for first, second in bonds:
        neighbours[first].append(second)
        neighbours[second].append(first)
    shapes, placed = np.zeros((count, len(names), 3)), [0]
    seen = {0}
    for site in placed:
        for other in set(neighbours[site]) - seen:
            step = rng.normal(size=(count, 3))
            step *= (
                _bond_length(model, (names[site], names[other]), spacing)
                / np.linalg.norm(step, axis=1)[:, None]
            )
            shapes[:, other] = shapes[:, site] + step
            placed.append(other)
            seen.add(other)
    if len(placed) < len(names):
        loose = min(set(range(len(names))) - seen) + 1
        raise InputError(f"molecules: no bonds lead from site 1 to site {loose} of a molecule. Add one.")
    return shapes


def _lattice_points(count: int, box: Array, rng: np.random.Generator) -> Array:
    """Fractional points of a simple cubic lattice in random order, with vacancies if the count needs them."""
    lengths = np.diag(box)
    sides = np.maximum(1, np.floor(lengths * np.cbrt(count / lengths.prod()) + 1e-9)).astype(int)
    while sides.prod() < count:
        sides[np.argmax(lengths / sides)] += 1
    return (np.column_stack(np.unravel_index(rng.permutation(sides.prod())[:count], sides)) + 0.5) / sides


def _build(run: Run) -> tuple[Topology, Frames]:
    model, start = run.model, run.start
    kinds = [(_site_types(molecule, model), molecule, count) for molecule, count in _molecules(run)]
    types, sizes, bonds, first = [], [], [], 0
    for names, molecule, count in kinds:
        types.append(np.tile(_type_numbers(names, model, "molecules"), count))
        sizes.append(np.full(count, len(names)))
        offsets = first + len(names) * np.arange(count)
        bonds.append((offsets[:, None, None] + _bonds(molecule, len(names))).reshape(-1, 2))
        first += len(names) * count
    total = sum(map(len, sizes))
    molecules = np.repeat(np.arange(total), np.concatenate(sizes))
    topology = _topology(model, np.concatenate(types), molecules, np.concatenate(bonds))
    size = wanted_volume(start.number_density, start.density, topology, model.unit_system)
    box = np.diag(np.array(start.box, float)) if size is None else np.eye(3) * np.cbrt(size)
    rng, spacing = np.random.default_rng([run.dynamics.seed, PLACEMENT]), float(np.cbrt(volume(box) / first))
    centres = (rng.random((total, 3)) if start.random else _lattice_points(total, box, rng)) @ box
    shapes = [
        _random_walks(model, names, _bonds(molecule, len(names)), count, spacing, rng).reshape(-1, 3)
        for names, molecule, count in kinds
    ]
    positions = centres[molecules] + np.concatenate(shapes)
    return topology, Frames(np.zeros(1, int), np.zeros(1), box[None], positions[None])


def _adopt(run: Run, topology: Topology, frame: Frames) -> tuple[Topology, Frames]:
    """A file's particles as the model's, in the box that the run asks for."""
    model, start = run.model, run.start
    present, types = np.unique(topology.types, return_inverse=True)
    names = [topology.type_names[number] for number in present]
    if not set(names) & set(model.types):
        # Types that are only numbered, as in a LAMMPS data file, follow the model's order.
        by_number = {str(number): name for number, name in enumerate(model.types, 1)}
        names = [by_number.get(name, name) for name in names]
    numbers = _type_numbers(names, model, str(start.file))
    adopted = _topology(model, numbers[types], topology.molecules, topology.bonds)
    if not np.allclose(adopted.masses, topology.masses, rtol=1e-3):
        warn(f"{start.file}: its masses differ from the model's, which are used.")
    size = wanted_volume(start.number_density, start.density, adopted, model.unit_system)
    scale = np.cbrt(size / volume(frame.box[0])) if size else 1.0
    if start.box:
        scale = np.array(start.box) / np.diag(frame.box[0])
    return adopted, replace(frame, box=frame.box * scale, positions=frame.positions * scale)


def _replicate(topology: Topology, frame: Frames, copies: tuple[int, int, int]) -> tuple[Topology, Frames]:
    shifts = np.array(list(product(*map(range, copies)))) @ frame.box[0]
    numbers = np.arange(len(shifts))[:, None]
    larger = Topology(
        topology.type_names,
        np.tile(topology.types, len(shifts)),
        np.tile(topology.masses, len(shifts)),
        (topology.molecules + numbers * (topology.molecules.max() + 1)).ravel(),
        (topology.bonds + numbers[..., None] * len(topology)).reshape(-1, 2),
    )
    positions = (frame.positions + shifts[:, None]).reshape(1, -1, 3)
    state = {name: np.concatenate([values] * len(shifts), axis=1) for name, values in frame.state.items()}
    # Copies with the same velocities would stay copies.
    return larger, Frames(
        frame.step, frame.time, frame.box * np.array(copies)[:, None], positions, state=state
    )


def _thermal_velocities(masses: Array, temperature: float, units: Units, seed: int) -> Array:
    """Maxwell's distribution, at exactly this temperature."""
    velocities = (
        np.random.default_rng([seed, VELOCITIES]).normal(size=(len(masses), 3)) / np.sqrt(masses)[:, None]
    )
    velocities -= np.average(velocities, axis=0, weights=masses)
    present = kinetic_temperature(
        np.einsum("n,na,na", masses, velocities, velocities) / 2, len(masses), units
    )
    return velocities * np.sqrt(temperature / present) if len(masses) > 1 else 0 * velocities


def _warn_of_omissions(model: Model, topology: Topology) -> None:
    present = [topology.type_names[number] for number in np.unique(topology.types)]
    missing = [
        "-".join(names) for names in combinations_with_replacement(present, 2) if not model.pair(*names)
    ]
    if model.pairs and missing:
        warn(f"The model has no entry under 'pairs' for {', '.join(missing)}, so nothing acts there.")
    if model.bonds and not len(topology.bonds):
        warn("The model has bonds and the start has none. To build chains, list them under 'molecules'.")


def make_start(
    run: Run, source: tuple[Topology, Frames] | None, keep_velocities: bool
) -> tuple[Topology, Frames]:
    """The particles of a run, in the model's types, at rest as a whole."""
    units = run.model.unit_system
    topology, frame = _adopt(run, *source) if source else _build(run)
    if run.start.replicate != (1, 1, 1):
        topology, frame = _replicate(topology, frame, run.start.replicate)
    _warn_of_omissions(run.model, topology)
    remedy = "Use more particles, for example with --set 'start.replicate=[2,2,2]'."
    check_cutoff(pair_cutoffs(run.model)[0], frame.box, units, remedy)
    if keep_velocities and frame.velocities is not None:
        velocities = frame.velocities[0].astype(float)
        velocities -= np.average(velocities, axis=0, weights=topology.masses)
    else:
        first_stage = run.stages[0].temperature if run.stages else None
        temperature = first_stage or run.dynamics.temperature or run.model.temperature
        if "internal_temperature" in frame.state:
            temperature = float(frame.state["internal_temperature"].mean())
        velocities = _thermal_velocities(topology.masses, temperature, units, run.dynamics.seed)
    return topology, replace(frame, velocities=velocities[None], forces=None)
