"""A model as the tables that the kernels read."""

from itertools import product

import numpy as np

from dpdtool.core.connectivity import SECTIONS, excluded_partners, terms_by_type
from dpdtool.core.errors import InputError
from dpdtool.core.forms import BondTable, potential
from dpdtool.core.frames import Topology
from dpdtool.core.model import Model, canonical
from dpdtool.core.units import Array
from dpdtool.engine.arrays import TABLE_INTERVALS, Bonded, Tables

_BONDED_INTERVALS = 4096
_LARGEST_FORCE = 1e15  # its square is still a single-precision number


def pair_cutoffs(model: Model) -> tuple[float, float]:
    """The range of all that acts between pairs, and of the sweep alone. Zero where nothing does."""
    swept = [part.cutoff for pair in model.pairs for part in (pair.friction, pair.conduction) if part]
    others = [pair.force.cutoff for pair in model.pairs if pair.force]
    others += [model.density.cutoff] if model.density else []
    return max(swept + others, default=0.0), max(swept, default=0.0)


def shardlow_coefficients(friction: Array, reduced_mass: float, timestep: float) -> tuple[Array, Array]:
    """Drag, and noise at kT = 1, tied by the fluctuation–dissipation theorem (Izvekov and Rice, eq. 9)."""
    damping = 1 + friction * timestep / (2 * reduced_mass)
    return friction * timestep / damping, np.sqrt(2 * friction * timestep) / damping


def _force_rows(grid: Array, force: Array) -> Array:
    return np.column_stack([force[:-1], np.diff(force), potential(grid, force)[:-1]])


def make_tables(model: Model, cutoff: float, timestep: float) -> Tables:
    names = list(model.types)
    masses = np.array([model.types[name].mass for name in names])
    force, friction, conduction = np.zeros((3, len(names), len(names), TABLE_INTERVALS + 1, 4), np.float32)
    grid = np.linspace(0, cutoff, TABLE_INTERVALS + 1)
    # Frictions are constant over an interval, so that drag and noise always belong to the same γ.
    centres = (grid[1:] + grid[:-1]) / 2
    for a, b in product(range(len(names)), repeat=2):
        pair = model.pair(names[a], names[b])
        if pair and pair.force:
            force[a, b, :-1, :3] = _force_rows(
                grid, np.clip(pair.force(grid), -_LARGEST_FORCE, _LARGEST_FORCE)
            )
        if pair and pair.friction:
            reduced_mass = masses[a] * masses[b] / (masses[a] + masses[b])
            coefficients = shardlow_coefficients(np.array(pair.friction(centres)), reduced_mass, timestep)
            friction[a, b, :-1] = np.concatenate(coefficients).T
        if pair and pair.conduction:
            per_step = pair.conduction(centres) * timestep
            conduction[a, b, :-1, :2] = np.transpose(
                [per_step, np.sqrt(2 * model.unit_system.boltzmann * per_step)]
            )
    return Tables(
        types=len(names),
        intervals_per_length=TABLE_INTERVALS / cutoff,
        # Many-body forces need the whole list again after the sweep.
        sweep_cutoff=cutoff if model.density else pair_cutoffs(model)[1],
        force=force.reshape(-1, 4),
        friction=friction.reshape(-1, 4),
        conduction=conduction.reshape(-1, 4),
        inverse_mass=1 / masses,
    )


def make_bonded(model: Model, topology: Topology) -> Bonded:
    """Angles and dihedrals that the model doesn't list are free. A bond that it doesn't list is an error."""
    terms, ranges = [np.zeros((0, 6), np.int32)], []
    tables: list[Array] = []
    for sites, section in SECTIONS.items():
        forces = {canonical(term.between): term.force for term in getattr(model, section)}
        groups = terms_by_type(topology, sites) if len(topology.bonds) and (forces or sites == 2) else {}
        for names, chains in groups.items():
            force = forces.get(names)
            if force is None and sites == 2:
                raise InputError(
                    f"the start has {'-'.join(names)} bonds, for which the model has no force. "
                    "Add one under 'bonds'."
                )
            if force is None:
                continue
            longest = force.r[-1] if isinstance(force, BondTable) else 1.0
            ends = {2: (0, longest), 3: (0, np.pi), 4: (-np.pi, np.pi)}[sites]
            grid, interval = np.linspace(*ends, _BONDED_INTERVALS + 1, retstep=True)
            rows = _force_rows(grid, force(grid))
            rows[:, 2] -= _lowest_energy(rows, interval, open_ended=sites == 2)
            block = np.zeros((len(chains), 6), np.int32)
            block[:, :sites], block[:, 4], block[:, 5] = chains, sites, len(tables)
            terms.append(block)
            tables.append(rows)
            ranges.append((ends[0], interval))
    all_terms = np.concatenate(terms)
    members = np.argwhere(np.arange(4) < all_terms[:, 4:5])
    owners = all_terms[tuple(members.T)]
    size = len(topology) if len(all_terms) else 0
    excluded_start, excluded = excluded_partners(topology, model.exclusions)
    return Bonded(
        slot_of=np.zeros(size, np.int32),
        member_start=np.concatenate([[0], np.cumsum(np.bincount(owners, minlength=size))]),
        members=members[np.argsort(owners, kind="stable")].astype(np.int32, order="C"),
        terms=all_terms,
        tables=np.array(tables).reshape(len(tables), _BONDED_INTERVALS, 3),
        ranges=np.array(ranges, float).reshape(-1, 2),
        excluded_start=excluded_start if len(excluded) else excluded,
        excluded=excluded,
    )


def _lowest_energy(rows: Array, interval: float, open_ended: bool) -> float:
    """The minimum of a bonded potential, which for a bond may lie on the line that continues its table."""
    force, rise, energy = rows[-1]
    if open_ended and force > 0 > rise:
        return min(rows[:, 2].min(), energy + force**2 * interval / (2 * rise))
    return rows[:, 2].min()
