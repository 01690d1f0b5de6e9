"""Forces between smeared charges: their smooth part from a mesh, and the rest from a search of their own.

Charged sites are mostly few, so that search can reach far, and the mesh be coarse. Every rank does all of
this. The mesh gives a small net force, which is shared out and taken off, so that momentum is conserved.

Between walls the mesh's box has a gap, and the energy 2π M²/V of the dipole M across it takes out what is
left of the periodic images (Yeh and Berkowitz). Kernels work in units of l_B kT until they add to the system.
"""

import math
from collections.abc import Hashable, Iterable
from functools import lru_cache, partial
from typing import Any

import numpy as np

from dpdtool.core.compiling.jit import inline
from dpdtool.core.frames import Topology
from dpdtool.core.geometry.cells import FIXED_POINT
from dpdtool.core.geometry.pairs import PairFinder, find_pairs
from dpdtool.core.geometry.simd import on_stack
from dpdtool.core.molecular.charges import site_charges
from dpdtool.core.molecular.connectivity import excluded_partners
from dpdtool.core.schemas.model import Model
from dpdtool.core.smearing import LENGTHS_TO_COULOMB, Smearing, with_coulomb_in_tables
from dpdtool.core.units import Array
from dpdtool.engine.declarations import Over, Pass, Phase, Work, pass_kernel
from dpdtool.engine.mesh import solver
from dpdtool.engine.mesh.sizing import Outline, Split, choose_split
from dpdtool.engine.state import KIND_BITS
from dpdtool.engine.terms.base import Setting, Term
from dpdtool.engine.terms.forces.pair_forces import PairForces, force_rows

_INTERVALS = 4096
_new_vector = on_stack(np.float64, 3)


@pass_kernel
def _list_charges(a: Any, work: Work) -> None:
    for slot in range(np.uint64(work.first), np.uint64(work.last)):
        row = a.row_of[np.uint64(np.int64(a.position[slot, 3]) >> KIND_BITS)]
        if row >= 0:
            for axis in range(3):
                a.fractions[np.uint32(row), axis] = a.position[slot, axis]


@inline
def _look_up(table: Array, reach: float, r: float) -> tuple[float, float]:
    """The force and the energy."""
    place = r * (_INTERVALS / reach)
    row = min(np.uint64(place), np.uint64(_INTERVALS - 1))
    force, rise, fraction = table[row, 0], table[row, 1], place - row
    return force + rise * fraction, table[row, 2] - (force + rise * fraction / 2) * fraction * (
        reach / _INTERVALS
    )


@inline
def _add_pair(a: Any, i: int, j: int, direction: Any, r: float, force: float, energy: float) -> None:
    strength, felt = a.charges[i] * a.charges[j], a.felt
    for x in range(3):
        push = strength * force * direction[x]
        felt[i, x] += push
        felt[j, x] -= push
        for y in range(x + 1):
            a.sums[1 + 3 * x + y] += push * r * direction[y]
    felt[i, 3] += strength * energy / 2
    felt[j, 3] += strength * energy / 2
    a.sums[0] += strength * energy


@inline
def _take_off_excluded(a: Any, i: int, j: int, apart: Array) -> None:
    box, square = a.search.cells.box, 1e-30
    for x in range(3):
        apart[x] = 0
    for edge in range(3):
        along = np.int32(a.search.fixed[i, edge] - a.search.fixed[j, edge]) / FIXED_POINT
        for x in range(3):
            apart[x] += along * box[edge, x]
    r = math.sqrt(square + apart[0] ** 2 + apart[1] ** 2 + apart[2] ** 2)
    force, energy = _look_up(a.whole, a.whole_reach, r) if r < a.whole_reach else (1 / r**2, 1 / r)
    _add_pair(a, i, j, (apart[0] / r, apart[1] / r, apart[2] / r), r, -force, -energy)


@pass_kernel
def _add_near_pairs(a: Any, work: Work) -> int:
    """Also sorts the charges for the mesh. Fails with the entries that the search needs room for."""
    search, apart = a.search, _new_vector()
    box, pairs, is_new = search.cells.box, search.pairs, False
    for edge in range(3):
        for x in range(3):
            is_new |= box[edge, x] != a.box[edge, x] * a.stretch[edge]
            box[edge, x] = a.box[edge, x] * a.stretch[edge]
    if is_new:
        solver.use_box(a.mesh, box)
    for row in range(len(a.charges)):
        for axis in range(3):
            search.fixed[row, axis] = np.int64(a.fractions[row, axis] * (FIXED_POINT / a.stretch[axis]))
            a.felt[row, axis] = 0
        a.felt[row, 3] = -(a.charges[row] ** 2) * a.at_contact / 2
    found = find_pairs(search)
    if found < 0:
        return -found
    for column in range(10):
        a.sums[column] = 0
    for k in range(np.uint64(found)):
        r, along = np.float64(pairs.distance[k]), pairs.direction
        force, energy = _look_up(a.rest, search.cells.cutoff, r)
        direction = along[0, k], along[1, k], along[2, k]
        _add_pair(a, np.uint32(pairs.first[k]), np.uint32(pairs.second[k]), direction, r, force, energy)
    for k in range(len(a.excluded)):
        _take_off_excluded(a, np.uint32(a.excluded[k, 0]), np.uint32(a.excluded[k, 1]), apart)
    a.sums[2], a.sums[3], a.sums[6] = a.sums[4], a.sums[7], a.sums[8]
    return 0


@inline
def _correct_for_slab(a: Any, axis: int) -> None:
    box, dipole = a.search.cells.box, 0.0
    for row in range(len(a.charges)):
        dipole += a.charges[row] * a.fractions[row, axis] * a.box[axis, axis]
    field = -4 * math.pi * dipole / (box[0, 0] * box[1, 1] * box[2, 2])
    for row in range(len(a.charges)):
        a.felt[row, axis] += a.charges[row] * field
    a.sums[0] -= field * dipole / 2
    for x in range(3):
        a.sums[1 + 4 * x] += field * dipole / (2 if x == axis else -2)


@pass_kernel
def _sum_up(a: Any, work: Work) -> None:
    solver.add_mesh_sums(a.mesh, a.sums)
    if a.across >= 0:
        _correct_for_slab(a, a.across)
    for axis in range(3):
        net = 0.0
        for row in range(len(a.charges)):
            net += a.felt[row, axis]
            a.fractions[row, axis] = 0  # since the ranks add theirs up
        a.mean_force[axis] = net / len(a.charges)
    if a.is_first:
        a.energy[0, 0] += a.coupling * (a.sums[0] - a.own_energy)
        for element in range(9):
            a.virial[0, element] += a.coupling * a.sums[1 + element]


@pass_kernel
def _add_forces(a: Any, work: Work) -> None:
    for slot in range(np.uint64(work.first), np.uint64(work.last)):
        row = a.row_of[np.uint64(np.int64(a.position[slot, 3]) >> KIND_BITS)]
        if row >= 0:
            for axis in range(3):
                a.force[slot, axis] += a.coupling * (a.felt[np.uint32(row), axis] - a.mean_force[axis])


@lru_cache(maxsize=16)
def _tables(smearing: Smearing, split: Split) -> dict[str, Any]:
    reach = LENGTHS_TO_COULOMB * smearing.length
    near, far = (np.linspace(0, end, _INTERVALS + 1) for end in (split.cutoff, reach))
    return {
        "rest": force_rows(near, smearing.rest_force(near, split.width)),
        "whole": force_rows(far, smearing.force(far)) + [0, 0, 1 / reach],
        "whole_reach": reach,
        "at_contact": smearing.smooth_at_contact(split.width),
    }


class Charges(Term):
    def __init__(self, model: Model, topology: Topology) -> None:
        super().__init__(model, topology)
        charges = site_charges(model.charges, topology.type_names, topology.types)
        self.sites, row_of = np.flatnonzero(charges), np.full(len(topology), -1, np.int32)
        row_of[self.sites] = np.arange(count := len(self.sites))
        start, partners = excluded_partners(topology, model.exclusions)
        pairs = row_of[np.column_stack([np.repeat(np.arange(len(start) - 1), np.diff(start)), partners])]
        self._shared: dict[str, Any] = {
            "charges": charges[self.sites],
            "row_of": row_of,
            "excluded": pairs[(pairs[:, 0] >= 0) & (pairs[:, 0] < pairs[:, 1])],
            "fractions": np.zeros((count, 3)),
            "felt": np.zeros((count, 4)),  # the force, and a share of the energy
            "mean_force": np.zeros(3),
            "sums": np.zeros(10),  # the energy and the virial
            "coupling": model.coupling,
        }

    @staticmethod
    def acts_in(model: Model) -> bool:
        return bool(model.charges)

    @staticmethod
    def rates(model: Model, constant_energy: bool) -> Iterable[float]:
        return PairForces.rates(with_coulomb_in_tables(model, 1), constant_energy)

    def outline(self, periodic_box: Array) -> Hashable:
        return Outline.of(periodic_box)

    @property
    def energies(self) -> Array:
        """Of each of its `sites`: half of that of all its pairs."""
        return self._shared["felt"][:, 3] * self._shared["coupling"]

    def _stretch(self, setting: Setting, box: Array, accuracy: float) -> Array:
        """Of the box's edges. A wave of charge along the walls fades as exp(−k z) across the gap."""
        stretch, walls = np.ones(3), setting.surroundings.walls
        if walls:
            widest = np.delete(np.diag(box), axis := walls.normal).max()
            gap = widest * math.log(1 / accuracy) / (2 * math.pi) + 6 * Smearing.of(self.model).length
            stretch[axis] = (setting.box[axis, axis] + max(gap, widest / 2)) / box[axis, axis]
        return stretch

    def passes(self, setting: Setting) -> Iterable[Pass]:
        box, walls, charges = setting.periodic_box, setting.surroundings.walls, self._shared["charges"]
        if box is None or self.model.electrostatics is None or not len(charges):
            return
        smearing, accuracy = Smearing.of(self.model), self.model.electrostatics.accuracy
        stretch = self._stretch(setting, box, accuracy)
        outline = Outline.of(box * stretch[:, None])
        filled = setting.volume if walls else math.prod(outline.widths)
        split = choose_split(smearing, accuracy, outline, len(charges), filled)
        tables, finder = _tables(smearing, split), PairFinder(len(charges), split.cutoff)
        search = finder.search_in(np.diag(outline.widths))
        search.cells.box[:] = 0  # so that the first step finds its box new
        constants = (
            self._shared
            | tables
            | {
                "mesh": solver.make_mesh(split.points, smearing.spectrum(split.width)),
                "search": search,
                "sites": search.cells.sites,
                "stretch": stretch,
                "across": walls.normal if walls else -1,
                "own_energy": float(charges @ charges) * tables["at_contact"] / 2,
            }
        )

        def make_room(entries: int) -> None:
            constants["search"] = finder.with_room(entries)

        each = partial(Pass, phase=Phase.FORCE, constants=constants)
        yield each(_list_charges, reads=("position",), pools=(self._shared["fractions"],))
        yield each(_add_near_pairs, over=Over.ONCE, space=("box",), mend=make_room)
        for stage in (solver.spread_charges, solver.convolve, solver.find_potential, solver.feel_potential):
            yield each(stage, over=Over.STORE)
        yield each(_sum_up, over=Over.ONCE, adds=("energy", "virial"), space=("box", "is_first"))
        yield each(_add_forces, reads=("position",), adds=("force",))
