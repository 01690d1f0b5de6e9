"""Frictions with memory: the state belongs to the sites, and the forces act between pairs.

With w = (1 − r²/r_m²)² and e the unit vector from j to i, each site feels two local flows:

    slip     u_i = Σ_j w v_ij
    strain   E_i = Σ_j w e ⊗ v_ij, symmetric and traceless

A mode holds a complex z for each component d of its flow. With λ = rate − i frequency,

    dz = −λ z dt − √strength d dt + √(2 rate kT) (dW₁ + i dW₂)

The site's vector s_i and tensor S_i are Σ √strength Re z over its slip and its strain modes, and

    F_ij = w [(s_i − s_j) + (S_i + S_j)·e]

The force is the transpose of the drive, so the canonical distribution is kept. In a step, z gets half its
drive, decays exactly, and gets the other half. That keeps the temperature for a mode of any rate.

Between sites that are bonded closely enough to feel no pair force, w is multiplied by `bonded_weight`.

A mode's strength and λ may depend on the site's φ, which `core/measures/mixing.py` defines. As that depends
on the positions alone, like w, the distribution is still kept. It is rounded to one of a few levels.

A heated site's flows are those of the middle of the drift, which keeps the step symmetric in time. The modes
of either kind of site advance in `engine/memory_modes.py`.
"""

import math
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

from dpdtool.core.compiling.jit import inline
from dpdtool.core.errors import InputError
from dpdtool.core.frames import Frames, Topology
from dpdtool.core.geometry.rows import gather_halves, repeat_halves, store_rows
from dpdtool.core.geometry.simd import (
    LANES,
    convert,
    fill,
    fill8,
    load,
    load8,
    on_stack,
    sqrt,
    store,
    where,
)
from dpdtool.core.geometry.triples import Triple, dot
from dpdtool.core.molecular.connectivity import excluded_partners
from dpdtool.core.schemas.memory import FLOWS, SPACINGS_PER_CUTOFF, Memory, memory_weight
from dpdtool.core.schemas.model import Model
from dpdtool.core.units import Array, round_down
from dpdtool.engine.declarations import Field, Occasion, Over, Pass, Phase, Sum, Work, pass_kernel
from dpdtool.engine.heat_current import (
    add_current,
    is_counting,
    motions,
    no_current,
    note_motion,
    plus_power,
    with_current,
)
from dpdtool.engine.memory_modes import (
    WARMTHS,
    advance_heated_modes,
    advance_modes,
    coefficients,
    speeding_up,
    warm_stresses,
)
from dpdtool.engine.noise import MEMORY
from dpdtool.engine.space.chunks import (
    CHUNK,
    DISTANCE,
    Y,
    add_tensor,
    count_by_kind,
    measure_chunk,
    new_floats,
    new_geometry,
    new_integers,
    new_rows,
    places_of_quad,
    plus_outer,
    push_apart,
    separations,
    with_stream,
    zero_tensor,
)
from dpdtool.engine.terms.base import Setting, Term
from dpdtool.engine.terms.forces.bonded_forces import stiffness_and_mean
from dpdtool.engine.terms.forces.mixing import has_mixing_sums, neighbour_masses
from dpdtool.engine.terms.forces.pair_forces import exclusion_passes
from dpdtool.engine.terms.motion.verlet import FLUX_DISSIPATIVE, count_half_kick, half_kick

# A site's flows are a row of eight: the slip, and the strain in an orthonormal basis.
COLUMNS = {"slip": slice(0, 3), "strain": slice(3, 8)}
_HALF, _SIXTH = math.sqrt(1 / 2), math.sqrt(1 / 6)
_SEEN_FROM_SECOND = np.array([-1, -1, -1, 1, 1, 1, 1, 1], np.float32)
# Radians in a step for a site held by its memory. The fastest wave has over twice that, and is stable to 2.
USUAL_PHASE, LARGEST_PHASE = 0.3, 0.8
_SHARES = np.linspace(0, 1, 17)  # the levels of φ

_weight = inline(memory_weight)
_new_flows = on_stack(np.float32, CHUNK, 8)


@inline
def _weight_and_direction(a: Any, entry: int, distance: Any, apart: Triple) -> tuple[Any, Any, Triple]:
    """The weight comes with and without the factor of bonded pairs."""
    share, inverse = distance * distance * (1 / a.cutoff**2), 1 / distance
    weight = plain = _weight(where(share < 1, share, 1))
    if a.bonded_weight != 1:
        weight = where(convert(load(a.pairs.marks, entry), np.int32) < 1, plain, plain * a.bonded_weight)
    return weight, plain, (apart[0] * inverse, apart[1] * inverse, apart[2] * inverse)


@inline
def _earlier(time: float | None, distance: Any, apart: Triple, relative: Triple) -> tuple[Any, Triple]:
    if time is None:
        return distance, apart
    before = apart[0] - relative[0] * time, apart[1] - relative[1] * time, apart[2] - relative[2] * time
    # An entry that only fills a quad keeps its length.
    return sqrt(distance * distance - dot(apart, apart) + dot(before, before) + 1e-12), before


@pass_kernel
def _gather_flows(a: Any, work: Work) -> None:
    geometry, kinds, parts, pairs, flows = new_geometry(), new_integers(), _new_flows(), a.pairs, a.flows
    signs, weights = load8(_SEEN_FROM_SECOND, 0), new_floats()
    for start in range(work.first, work.last, CHUNK):
        count = measure_chunk(pairs, start, work.last, geometry, kinds, None)
        for k in range(0, count, LANES):
            own, other = motions(a, start + k)
            along = with_stream(own[0] - other[0], a.shear_rate, load(geometry, Y + k))
            relative = along, own[1] - other[1], own[2] - other[2]
            distance, apart = _earlier(
                a.half_step, load(geometry, DISTANCE + k), separations(geometry, k), relative
            )
            w, plain, (x, y, z) = _weight_and_direction(a, start + k, distance, apart)
            u, v, t = relative[0] * w, relative[1] * w, relative[2] * w
            xy, xz, yz = (x * v + y * u) * _HALF, (x * t + z * u) * _HALF, (y * t + z * v) * _HALF
            planar, axial = (x * u - y * v) * _HALF, (x * u + y * v - z * t * 2) * _SIXTH
            store_rows(parts, k, (u, v, t, xy, xz, yz, planar, axial))
            store(weights, k, plain)
        if a.counts_company:
            count_by_kind(a, a.company, start, count, kinds, weights)
        for k in range(0, count, 4):
            places, of_first = places_of_quad(pairs, start + k), fill8(np.float32(0))
            for member in range(4):
                part, j = load8(parts, 8 * (k + member)), 2 * places[member + 1]
                store(flows, j, load8(flows, j) + part * signs)
                of_first += part
            store(flows, 2 * places[0], load8(flows, 2 * places[0]) + of_first)


@inline
def _push(w: Any, direction: Triple, s: Triple) -> Triple:
    """w (s + S·e), for a row of eight."""
    x, y, z = direction
    xy, xz, yz, planar, axial = s[3] * _HALF, s[4] * _HALF, s[5] * _HALF, s[6] * _HALF, s[7] * _SIXTH
    return (
        w * (s[0] + (axial + planar) * x + xy * y + xz * z),
        w * (s[1] + xy * x + (axial - planar) * y + yz * z),
        w * (s[2] + xz * x + yz * y - axial * z * 2),
        fill(np.float32(0)),
    )


@inline
def _power(counting: Any, a: Any, entry: int, force: Triple, of_first: Triple) -> Any:
    if counting is None or not counting:
        return force[3]
    own, other = motions(a, entry)
    return dot(force, own) + dot(of_first, other) - dot(of_first, own)


@pass_kernel
def _add_memory_forces(a: Any, work: Work) -> None:
    geometry, kinds, pushes, pairs = new_geometry(), new_integers(), new_rows(), a.pairs
    for start in range(work.first, work.last, CHUNK):
        count, virial = measure_chunk(pairs, start, work.last, geometry, kinds, None), zero_tensor()
        current = no_current()
        for k in range(0, count, LANES):
            w, _, e = _weight_and_direction(
                a, start + k, load(geometry, DISTANCE + k), separations(geometry, k)
            )
            i = repeat_halves(a.stress, pairs.first, (start + k) >> 2)
            j = gather_halves(a.stress, pairs.second, start + k)
            slip = i[0] - j[0], i[1] - j[1], i[2] - j[2]
            force = _push(w, e, (*slip, i[3] + j[3], i[4] + j[4], i[5] + j[5], i[6] + j[6], i[7] + j[7]))
            store_rows(pushes, k, force)
            virial = plus_outer(virial, force, separations(geometry, k))
            current = plus_power(
                current,
                geometry,
                k,
                _power(is_counting(a.counts_heat, work), a, start + k, force, _push(w, e, i)),
            )
        add_current(is_counting(a.counts_heat, work), a, work, current)
        add_tensor(a.memory_virial[work.part], 0, virial)
        push_apart(a.memory_force, pairs, start, count, pushes)


@pass_kernel
def _kick(a: Any, work: Work) -> None:
    half_kick(a.velocity, a.memory_force, a.inverse_mass, a.timestep, work)
    count_half_kick(a.flux, FLUX_DISSIPATIVE, a.memory_virial, a.timestep, work)


def _memory(model: Model) -> Memory:
    assert model.memory is not None
    return model.memory


def holding_frequency(model: Model, number_density: float, topology: Topology | None = None) -> float:
    """How fast the lightest site would swing if the strongest memory never faded, among the types present."""
    memory = _memory(model)
    names = [name for name in model.types if topology is None or topology.is_of([name]).any()]
    weights = number_density * 32 * math.pi / 105 * memory.cutoff**3
    if (memory.bonded_weight or 0) > 1 and model.exclusions and model.bonds:
        grids = [(bond.force, np.linspace(0, bond.force.longest(1.0), 200)) for bond in model.bonds]
        shortest = min(stiffness_and_mean(*one, model.thermal_energy)[1] for one in grids)
        apart = np.minimum(np.arange(1, model.exclusions + 1) * shortest / memory.cutoff, 1)
        weights += 2 * ((memory.bonded_weight or 0) - 1) * memory_weight(apart**2).sum()
    slip, strain = (
        max(np.max(sum(one.among(_SHARES)[0] for one in memory.of(name, flow))) for name in names)
        for flow in FLOWS
    )
    return weights * math.sqrt((slip + strain / 4) / min(model.types[name].mass for name in names))


class MemoryFrictions(Term):
    def __init__(self, model: Model, topology: Topology) -> None:
        super().__init__(model, topology)
        self._excluded = excluded_partners(topology, model.exclusions)
        # A slip mode and a strain mode share a row. Where a type has fewer, the rest couple to nothing.
        rows = max(len(_memory(model).of(name, flow)) for name in model.types for flow in FLOWS)
        shares = _SHARES if _memory(model).follows_neighbours else _SHARES[:1]
        shape = len(model.types), len(shares), len(WARMTHS) if model.is_heated else 1, rows, 8
        self._couplings, self._rates = np.zeros(shape), np.ones(shape, complex)
        for number, name in enumerate(model.types):
            for flow in FLOWS:
                for row, mode in enumerate(_memory(model).of(name, flow)):
                    strengths, rates = mode.among(shares)
                    rates = np.outer(rates, speeding_up(mode, model) if model.is_heated else 1)
                    self._couplings[number, :, :, row, COLUMNS[flow]] = np.sqrt(strengths)[:, None, None]
                    self._rates[number, :, :, row, COLUMNS[flow]] = rates[..., None]

    @staticmethod
    def acts_in(model: Model) -> bool:
        return model.memory is not None

    @staticmethod
    def reach(model: Model) -> float:
        return _memory(model).cutoff

    @staticmethod
    def rates(model: Model, constant_energy: bool) -> Iterable[float]:
        yield holding_frequency(model, (SPACINGS_PER_CUTOFF / _memory(model).cutoff) ** 3) / USUAL_PHASE
        yield from (abs(mode.among(_SHARES)[1].imag).max() for mode in _memory(model).modes)

    def declarations(self) -> Iterable[Field | Sum]:
        yield Field("flows", (8,), np.float32)
        yield Field("stress", (8,), np.float32, carried=True, spare="flows")
        yield Field("modes", (self._rates.shape[3], 2, 8), np.float32, carried=True)
        yield from (
            Field("motion", dtype=np.float32),
            Field("company", dtype=np.float32),  # the mass of all neighbours, and of the unlike ones
            Field("memory_force"),
            Sum("memory_virial", 9),
        )
        if self.model.is_heated:
            yield Field("warm_stress", (8,), np.float32)

    def starting_rows(self, start: Frames, seed: int) -> Mapping[str, Array]:
        shape = len(self.topology), self._rates.shape[3], 2, 8
        modes = np.random.default_rng([seed, MEMORY]).standard_normal(shape, np.float32)
        modes *= math.sqrt(self.model.thermal_energy)
        return {
            "modes": modes,
            "stress": np.einsum("nmc,nmc->nc", self._couplings[self.topology.types, 0, 0], modes[:, :, 0]),
        }

    def _check_timestep(self, setting: Setting) -> None:
        frequency = holding_frequency(self.model, len(self.topology) / setting.volume, self.topology)
        if frequency * setting.timestep > LARGEST_PHASE:
            text = self.model.unit_system.text
            raise InputError(
                f"the time step, {text('time', setting.timestep)}, is too long for this memory, which is "
                f"stable up to {text('time', LARGEST_PHASE / frequency, digits=2)} at this density. "
                f"Use {text('time', round_down(USUAL_PHASE / frequency))}, or weaken its modes."
            )

    def passes(self, setting: Setting) -> Iterable[Pass]:
        is_heated, temperature = self.model.is_heated, float(setting.model.temperature)
        if not (setting.frictions or is_heated):
            return
        self._check_timestep(setting)
        cutoff, stepping = self.reach(self.model), partial(Pass, occasions=Occasion.STEP)
        levels, masses = self._rates.shape[1], neighbour_masses(self.model)
        company = "mixing_sums" if has_mixing_sums(self.model, cutoff) else "company"
        constants = {"cutoff": cutoff, "shear_rate": setting.shear_rate, **masses}
        constants["half_step"] = setting.timestep / 2 if is_heated else None
        constants["counts_company"] = levels > 1 and company == "company"
        weight, excluded = _memory(self.model).bonded_weight, self._excluded
        constants["bonded_weight"] = float(1 if weight is None or not len(excluded[1]) else weight)
        if constants["bonded_weight"] != 1:
            yield from exclusion_passes(excluded, cutoff)
        over_pairs: dict[str, Any] = {"over": Over.PAIRS, "reach": cutoff, "constants": constants}
        if not is_heated:
            yield stepping(note_motion, Phase.GATHER, reads=("velocity",), writes=("motion",))
        yield stepping(
            _gather_flows,
            Phase.GATHER,
            reads=("sites", "motion"),
            adds=("flows", "company"),
            **over_pairs,
        )
        read, written = ("position", "flows", *["state"] * is_heated), ("modes", "stress")
        added = ("entropies",) * is_heated
        yield stepping(
            advance_heated_modes if is_heated else advance_modes,
            Phase.RESPOND,
            reads=(*read, company),
            writes=written,
            adds=added,
            aliases={"company": company} | {name: name for name in (*read, *written, *added)},
            constants={
                "coefficients": coefficients(self._couplings, self._rates, setting),
                "seed": setting.seed,
                "levels": levels,
                "masses": masses["masses"],
                "half_step": constants["half_step"],
                "temperature": temperature,
            },
        )
        # Apart from the conservative forces, which alone are in frames and in the pressure.
        forces = "memory_force", "memory_virial"
        stress = "warm_stress" if is_heated else "stress"
        if is_heated:
            warming = {"temperature": temperature}
            yield Pass(
                warm_stresses, Phase.FORCE, reads=("state", "stress"), writes=(stress,), constants=warming
            )
        over_pairs["aliases"] = {"stress": stress} | {name: name for name in forces}
        pushing = Pass(_add_memory_forces, Phase.FORCE, reads=("sites", stress), adds=forces, **over_pairs)
        yield with_current(pushing, setting)
        for phase in (Phase.KICK, Phase.FINISH):
            yield stepping(
                _kick,
                phase,
                reads=(*forces, "inverse_mass"),
                writes=("velocity",),
                adds=("flux",),
                constants={"timestep": setting.timestep},
            )
