"""Starting configurations: random, on a lattice, or taken from a frame."""

from dataclasses import replace
from functools import partial

import numpy as np

from dpdtool.core.errors import InputError, suggest
from dpdtool.core.frames import Frames, Topology, kinetic_temperature
from dpdtool.core.geometry.box import check_cutoff, fractional, largest_cutoff, volume
from dpdtool.core.messages import collect, warn
from dpdtool.core.molecular.charges import site_charges
from dpdtool.core.molecular.connectivity import SECTIONS, Listed, bonded_groups, joined_terms, repeated_terms
from dpdtool.core.molecular.molecules import bond_images
from dpdtool.core.schemas.model import Model
from dpdtool.core.schemas.run import Molecule, Run, Start
from dpdtool.core.temperature import at_temperature
from dpdtool.core.units import Array, Units
from dpdtool.engine.noise import PLACEMENT, VELOCITIES
from dpdtool.engine.run.combinations import check_start
from dpdtool.engine.run.omissions import warn_of_missing_forces
from dpdtool.engine.run.plan import wanted_volume
from dpdtool.engine.run.regions import mirrored_into, points_in_regions
from dpdtool.engine.start.bilayers import with_bilayers
from dpdtool.engine.start.joining import as_bonded, replicated, warn_of_long_bonds
from dpdtool.engine.start.melts import as_melt, is_melt
from dpdtool.engine.start.shapes import grown_shapes
from dpdtool.engine.terms import longest_reach


def _molecules(run: Run) -> list[tuple[Molecule, int]]:
    chosen = []
    for name, count in run.start.counts:
        if name not in run.molecules and name not in run.model.types:
            known = [*run.model.types, *run.molecules]
            raise InputError(f"start: '{name}' is neither a type nor a molecule. {suggest(name, known)}")
        if count:
            chosen.append((run.molecules.get(name) or Molecule.model_construct(sites=name), count))
    return chosen


def _site_types(molecule: Molecule, model: Model) -> list[str]:
    return [molecule.sites] if molecule.sites in model.types else molecule.site_types


def _one_molecule(molecule: Molecule, model: Model) -> Topology:
    types = _type_numbers(_site_types(molecule, model), model, "molecules")
    listed = {
        size: {kind: np.array(rows, np.int64).reshape(-1, size) - 1 for kind, rows in kinds.items()}
        for size, section in SECTIONS.items()
        if (kinds := molecule.terms(section)) is not None
    }
    chain = np.arange(len(types) - 1)[:, None] + [0, 1]
    bonds = np.concatenate([chain[:0], *listed[2].values()]) if 2 in listed else chain
    if not isinstance(molecule.bonds, dict):
        listed.pop(2, None)
    return _topology(model, types, np.zeros_like(types), bonds, listed)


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


def _topology(model: Model, types: Array, molecules: Array, bonds: Array, listed: Listed) -> Topology:
    masses = np.array([kind.mass for kind in model.types.values()])
    charges = site_charges(model.charges, model.types, types) if model.charges else None
    return Topology(tuple(model.types), types, masses[types], molecules, bonds, listed, charges)


def _lattice_points(count: int, box: Array, rng: np.random.Generator) -> Array:
    """Fractional points of a simple cubic lattice in random order, with vacancies if the count needs them."""
    lengths = np.diag(box)
    sides = np.maximum(1, np.floor(lengths * np.cbrt(count / lengths.prod()) + 1e-9)).astype(int)
    while sides.prod() < count:
        sides[np.argmax(lengths / sides)] += 1
    return (np.column_stack(np.unravel_index(rng.permutation(sides.prod())[:count], sides)) + 0.5) / sides


def _build(run: Run) -> tuple[Topology, Frames]:
    start, model = run.start, at_temperature(run.model, run.first_temperature or run.model.temperature)
    kinds = [(_one_molecule(molecule, model), count) for molecule, count in _molecules(run)]
    types, sizes, bonds, parts, first = [], [], [], [], 0
    for molecule, count in kinds:
        types.append(np.tile(molecule.types, count))
        sizes.append(np.full(count, len(molecule)))
        sites = np.arange(first, first + count * len(molecule)).reshape(count, -1)
        bonds.append(sites[:, molecule.bonds].reshape(-1, 2))
        parts.append((repeated_terms(molecule.listed, sites), sites))
        first += sites.size
    total = sum(map(len, sizes))
    molecules = np.repeat(np.arange(total), np.concatenate(sizes))
    topology = _topology(model, np.concatenate(types), molecules, np.concatenate(bonds), {})
    topology = replace(topology, listed=joined_terms(topology, parts))
    size = wanted_volume(start.number_density, start.density, topology, model.unit_system)
    box = np.diag(np.array(start.box, float)) if size is None else np.eye(3) * np.cbrt(size)
    rng, spacing = np.random.default_rng([run.dynamics.seed, PLACEMENT]), float(np.cbrt(volume(box) / first))
    if start.regions:
        centres = points_in_regions(start.regions, np.diag(box), model.unit_system, rng)
    else:
        centres = (rng.random((total, 3)) if start.random else _lattice_points(total, box, rng)) @ box
    shapes = [
        grown_shapes(model, molecule, count, spacing, np.diag(box).min(), rng) for molecule, count in kinds
    ]
    if start.regions:
        shapes = [shape - shape.mean(axis=1, keepdims=True) for shape in shapes]
        centres, shapes = with_bilayers(
            start.regions, [one for one, _ in kinds], centres, shapes, np.diag(box), rng
        )
    positions = centres[molecules] + np.concatenate([shape.reshape(-1, 3) for shape in shapes])
    return topology, Frames(np.zeros(1, int), np.zeros(1), box[None], positions[None])


def _resized(run: Run, density: float, sites: float, has_every_kind: bool) -> tuple[Topology, Frames]:
    """A start of random molecules with about so many sites in all, and at least with its longest molecule."""
    names, counts = zip(*(entry for entry in run.start.counts if entry[1]))
    sizes = np.array([len(_site_types(molecule, run.model)) for molecule, _ in _molecules(run)])
    wanted = np.multiply(counts, sites / (sizes @ counts))
    chosen = np.ceil(wanted) if has_every_kind else np.diff(np.ceil(np.cumsum(wanted)), prepend=0)
    chosen[sizes.argmax()] = max(chosen[sizes.argmax()], 1)
    start = Start(random=dict(zip(names, chosen.astype(int).tolist())), number_density=density)
    with collect(private=True):
        return _build(run.model_copy(update={"start": start}))


def in_model_types(model: Model, topology: Topology, source: str) -> Topology:
    """A file's particles, with the model's types, masses and charges."""
    present, types = np.unique(topology.types, return_inverse=True)
    names = [topology.type_names[number] for number in present]
    if not set(names) & set(model.types):
        # Types that are only numbered, as in a LAMMPS data file, follow the model's order.
        by_number = {str(number): name for number, name in enumerate(model.types, 1)}
        names = [by_number.get(name, name) for name in names]
    numbers = _type_numbers(names, model, source)
    return _topology(model, numbers[types], topology.molecules, topology.bonds, topology.listed)


def _adopt(run: Run, topology: Topology, frame: Frames) -> tuple[Topology, Frames]:
    """A file's particles as the model's, in the box that the run asks for."""
    model, start, adopted = run.model, run.start, in_model_types(run.model, topology, str(run.start.file))
    own, given = adopted.charges, topology.charges
    if own is not None and given is not None and not np.allclose(own, given, atol=1e-3):
        warn(f"{start.file}: its charges differ from the model's, which are used.")
    if not np.allclose(adopted.masses, topology.masses, rtol=1e-3):
        warn(f"{start.file}: its masses differ from the model's, which are used.")
    size = wanted_volume(start.number_density, start.density, adopted, model.unit_system)
    scale = np.cbrt(size / volume(frame.box[0])) if size else 1.0
    if start.box:
        scale = np.array(start.box) / np.diag(frame.box[0])
    # Positions that all lie in the box, or nearly, were wrapped into it.
    is_whole = bool((np.abs(fractional(frame.positions, frame.box) - 0.5) > 0.6).any())
    warn_of_long_bonds(str(start.file), adopted, frame, is_whole)
    frame = replace(frame, box=frame.box * scale, positions=frame.positions * scale)
    return as_bonded(str(start.file), adopted, frame)


def _thermal_velocities(masses: Array, temperatures: Array | float, units: Units, seed: int) -> Array:
    """Maxwell's distribution at each particle's temperature, and together at exactly their mean."""
    temperature = float(np.mean(temperatures))
    velocities = np.random.default_rng([seed, VELOCITIES]).normal(size=(len(masses), 3))
    velocities /= np.sqrt(masses * (temperature / temperatures))[:, None]
    velocities -= np.average(velocities, axis=0, weights=masses)
    present = kinetic_temperature(
        np.einsum("n,na,na", masses, velocities, velocities) / 2, len(masses), units
    )
    return velocities * np.sqrt(temperature / present) if len(masses) > 1 else 0 * velocities


def _between_walls(run: Run, axis: int, topology: Topology, frame: Frames) -> Frames:
    """Each molecule's image in the box. Mirroring what then sticks out stretches no bond."""
    positions, height = frame.positions.astype(float), frame.box[0, axis, axis]
    along = positions[0, :, axis]
    if run.start.file and (through := bond_images(positions[0], frame.box[0], topology.bonds)[:, axis]).any():
        warn(
            f"{run.start.file}: its network is bonded through the faces that become walls, and "
            f"{np.count_nonzero(through)} bonds now pull across them. Remove those, or choose another 'axis'."
        )
    group = topology.molecules if len(topology.bonds) else np.arange(len(topology))
    group = np.unique(group, return_inverse=True)[1]
    along -= (np.bincount(group, along) / np.bincount(group) // height * height)[group]
    if run.start.file and (outside := np.count_nonzero(np.abs(along / height - 0.5) > 0.5 + 1e-6)):
        warn(f"{run.start.file}: {outside} sites lie beyond a wall, and are mirrored in it. Let them relax.")
    along[:] = mirrored_into(along, height)
    return replace(frame, positions=positions)


def make_start(
    run: Run, source: tuple[Topology, Frames] | None, keep_velocities: bool, threads: int | None = 1
) -> tuple[Topology, Frames]:
    """The particles of a run, in the model's types. Without walls they are at rest as a whole."""
    units = run.model.unit_system
    topology, frame = _adopt(run, *source) if source else _build(run)
    if (
        source is None
        and is_melt(run, topology, frame)
        and largest_cutoff(frame.box) > longest_reach(run.model)
    ):
        bonded_groups(run.model, topology)  # which refuses a bond without a force
        grown = partial(_resized, run, len(topology) / float(volume(frame.box[0])))
        frame = as_melt(run, (topology, frame), grown, threads)
    if run.start.replicate != (1, 1, 1):
        topology, frame = replicated(topology, frame, run.start.replicate, is_built=source is None)
    if source is None:
        warn_of_long_bonds("start", topology, frame, is_whole=True)
    warn_of_missing_forces(run.model, topology, run.frozen)
    remedy = "Use more particles, for example with `simulate --set 'start.replicate=[2,2,2]'`."
    check_cutoff(longest_reach(run.model), frame.box, units, remedy)
    check_start(run, topology, frame.box[0])
    if run.walls:
        frame = _between_walls(run, run.walls.normal, topology, frame)
    mobile, velocities = ~topology.is_of(run.frozen), np.zeros((len(topology), 3))
    if keep_velocities and frame.velocities is not None:
        velocities[mobile] = frame.velocities[0, mobile]
        if not (run.walls or run.frozen):
            velocities -= np.average(velocities, axis=0, weights=topology.masses)
    else:
        temperature: Array | float = run.first_temperature or run.model.temperature
        if "internal_temperature" in frame.state:
            temperature = frame.state["internal_temperature"][0, mobile]
        velocities[mobile] = _thermal_velocities(
            topology.masses[mobile], temperature, units, run.dynamics.seed
        )
    return topology, replace(frame, velocities=velocities[None], forces=None)
