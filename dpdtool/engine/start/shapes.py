"""The shapes of molecules that are built: grown along their bonds, with the model's angles and dihedrals."""

from collections.abc import Callable

import numpy as np

from dpdtool.core.errors import InputError
from dpdtool.core.frames import Frames, Topology
from dpdtool.core.geometry.box import volume
from dpdtool.core.molecular.connectivity import Entry, acting_entries
from dpdtool.core.schemas.forms import potential
from dpdtool.core.schemas.model import Bend, Bond, Model
from dpdtool.core.units import Array

_Quantiles = Callable[..., Array]
_OF_THE_EDGE = 0.35
_FADINGS = 9  # the levels at which a dihedral that fades is drawn
_LONG_CHAIN = 25  # sites; the size of a shorter one settles about as soon as the liquid does


def _drawing(grid: Array, energy: Array, room: Array | float) -> Callable[[Array], Array]:
    weights = np.exp(energy.min() - energy) * room
    below = np.cumsum([0, *(weights[1:] + weights[:-1])])
    return lambda uniform: np.interp(uniform * below[-1], below, grid)


def _quantiles(entry: Entry, model: Model, spacing: float, edge: float) -> _Quantiles:
    """From uniform numbers to the coordinate of a term that is left to itself.

    A bond feels its own sites' pair force, unless that is excluded. A dihedral is also given sin θ₁ sin θ₂.
    """
    if isinstance(entry, Bond):
        grid, pair = np.linspace(0, entry.force.longest(4 * spacing), 2000), model.pair(*entry.between)
        force = entry.force(grid) + (pair.force(grid) if pair and pair.force and not model.exclusions else 0)
        lengths = _drawing(grid, potential(grid, force) / model.thermal_energy, grid**2)
        # A start has no images, so a bond near half the box's edge would be taken for a shorter one.
        longest = max(_OF_THE_EDGE * edge, float(lengths(np.array(0.5))))
        return lambda uniform: np.minimum(lengths(uniform), longest)
    grid = np.linspace(0 if isinstance(entry, Bend) else -np.pi, np.pi, 2000)
    energy = potential(grid, entry.force(grid)) / model.thermal_energy
    if isinstance(entry, Bend):
        return _drawing(grid, energy, np.sin(grid))
    shares = np.linspace(0, 1, _FADINGS) if entry.fades else np.ones(1)
    each = [_drawing(grid, share * energy, 1) for share in shares]
    return lambda uniform, sines: np.choose(
        np.rint(sines * (len(each) - 1)).astype(int), [f(uniform) for f in each]
    )


def _across(vectors: Array, axis: Array) -> Array:
    """Unit vectors along the parts that are perpendicular to unit vectors."""
    across = vectors - np.einsum("na,na->n", vectors, axis)[:, None] * axis
    return across / np.linalg.norm(across, axis=1)[:, None]


def grown_shapes(
    model: Model, molecule: Topology, count: int, spacing: float, edge: float, rng: np.random.Generator
) -> Array:
    """`count` molecules with the first site at the origin. Terms between two branches are left to relax."""
    size, terms = len(molecule), dict[tuple[int, ...], _Quantiles]()
    for entry, rows in acting_entries(model, molecule):
        both_ways = map(tuple, [*rows.tolist(), *rows[:, ::-1].tolist()])
        terms |= dict.fromkeys(both_ways, _quantiles(entry, model, spacing, edge))
    neighbours: list[list[int]] = [[] for _ in range(size)]
    for first, second in molecule.bonds.tolist():
        neighbours[first].append(second)
        neighbours[second].append(first)
    shapes, placed = np.zeros((count, size, 3)), [0]
    behind: dict[int, tuple[int, ...]] = {0: (0,)}  # a site, and the two at most that it was grown from
    for site in placed:
        for other in sorted({other for other in neighbours[site] if other not in behind}):
            path, step = (other, *behind[site]), rng.normal(size=(count, 3))
            if len(path) > 2 and (path[:3] in terms or path in terms):
                step = _bent_step(shapes[:, path[1:]], step, terms.get(path[:3]), terms.get(path), rng)
            length = terms[path[:2]](rng.random((count, 1))) if path[:2] in terms else spacing
            shapes[:, other] = shapes[:, site] + step * (length / np.linalg.norm(step, axis=1)[:, None])
            placed.append(other)
            behind[other] = path[:3]
            if behind[site] == (site,):
                behind[site] = (site, other)  # the first site's other bonds make angles with this one
    if len(placed) < size:
        loose = min(set(range(size)) - set(placed)) + 1
        raise InputError(f"molecules: no bonds lead from site 1 to site {loose} of a molecule. Add one.")
    return shapes


def _bent_step(
    last: Array,
    random: Array,
    angle: _Quantiles | None,
    dihedral: _Quantiles | None,
    rng: np.random.Generator,
) -> Array:
    """Directions from the first of each molecule's `last` two or three sites."""
    axis = last[:, 0] - last[:, 1]
    axis /= np.linalg.norm(axis, axis=1)[:, None]
    uniform = rng.random((2, len(axis)))
    bend = (angle(uniform[0]) if angle else np.arccos(1 - 2 * uniform[0]))[:, None]
    sideways = _across(random, axis)
    if dihedral and last.shape[1] == 3:
        # The trace of randomness gives a straight angle a plane.
        back = last[:, 2] - last[:, 1]
        cis = _across(back + 1e-9 * random, axis)
        sines = np.abs(np.vecdot(back, cis)) / np.linalg.norm(back, axis=1) * np.sin(bend[:, 0])
        twist = dihedral(uniform[1], sines)[:, None]
        sideways = np.cos(twist) * cis + np.sin(twist) * np.cross(axis, cis)
    return np.sin(bend) * sideways - np.cos(bend) * axis


def least_chain_time(topology: Topology, frame: Frames, thermal_energy: float) -> float:
    """Rouse's time N R² / 3π²D of the largest molecules, if they are long, and otherwise 0.

    A site of a liquid diffuses no faster than its thermal speed times half the spacing.
    """
    sizes = np.bincount(topology.molecules)
    if (longest := sizes.max()) < _LONG_CHAIN:
        return 0
    sites = sizes[topology.molecules] == longest
    squared_radius = frame.positions[0, sites].reshape(-1, longest, 3).var(axis=1).sum(axis=1).mean()
    speed = np.sqrt(thermal_energy / topology.masses[sites].mean())
    diffusion = speed * np.cbrt(volume(frame.box[0]) / len(topology)) / 2
    return float(longest * 6 * squared_radius / (3 * np.pi**2 * diffusion))
