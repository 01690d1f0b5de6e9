"""A step of each site's modes, whose equations are in `engine/terms/motion/memory.py`.

A heated site counts |z|² as entropy, so its stress goes as θ/T, and the stress's work heats it. Its λ follows
the mean temperature around it, in levels, such that a steady flow meets the friction of that temperature.

Its energy is then exponential in |z|², and a plain drive p would heat it by more than the stress's work, by
θ (p·z)²/2C. The noise would turn that error into a steady source of heat. So the drive's first half is
stretched by 1 + p·z/2C, and its second half is the same backwards in time. Their Jacobians cancel, so the
distribution is still kept exactly, and the error in the energy falls to the third order.
"""

from typing import Any

import numpy as np

from dpdtool.core.compiling.jit import inline
from dpdtool.core.geometry.simd import fill8, load8, on_stack, store, total
from dpdtool.core.measures.mixing import share_and_whole
from dpdtool.core.schemas.memory import Mode
from dpdtool.core.schemas.model import Model
from dpdtool.core.temperature import mode_factors
from dpdtool.core.units import Array
from dpdtool.engine.declarations import Work, pass_kernel
from dpdtool.engine.noise import particle_key, step_key, two_normals
from dpdtool.engine.state import KIND_BITS, KINDS
from dpdtool.engine.terms.base import Setting
from dpdtool.engine.terms.heat.heated_sites import FIRST_HALF, SECOND_HALF
from dpdtool.thermo.particle import HEAT_CAPACITY, MEAN_TEMPERATURE, TEMPERATURE

_LANE_NUMBERS = np.arange(8, dtype=np.int32)
# Rows of a mode's coefficients. The first two are followed by their imaginary parts.
_KEEP, _DRIVE, _NOISE, _COUPLING, _COEFFICIENTS = 0, 16, 32, 40, 48
_COLDEST, _WARMEST, _LEVELS = 1.8, 0.3, 61  # of T/θ̄
WARMTHS = 1 / np.linspace(_COLDEST, _WARMEST, _LEVELS)
_SITES_AT_ONCE = 16

_new_notes = on_stack(np.float64, _SITES_AT_ONCE, 4)
_share_and_whole = inline(share_and_whole)


def speeding_up(mode: Mode, model: Model) -> Array:
    """The factor on a heated site's λ at each level. It makes up for a strength that goes as θ."""
    laws = np.array(
        [mode_factors(mode, model, model.temperature * one, model.temperature) for one in WARMTHS]
    )
    return laws[:, 1] * WARMTHS / laws[:, 0]


def coefficients(couplings: Array, rates: Array, setting: Setting) -> Array:
    """From arrays of (type, level of φ, level of θ̄, mode, component)."""
    # The noise must belong to the decay as it is rounded.
    keep = np.exp(-rates * setting.timestep).astype(np.complex64).astype(complex)
    drive = couplings * setting.timestep * (1 + keep) / 2
    noise = np.sqrt(setting.model.thermal_energy * np.maximum(1 - np.abs(keep) ** 2, 0))
    rows = keep.real, keep.imag, drive.real, drive.imag, noise, couplings
    return np.stack(rows, axis=4).astype(np.float32).reshape(-1, keep.shape[3], len(rows), 8)


@inline
def _seeds(a: Any, key: Any, slot: int) -> Any:
    return load8(_LANE_NUMBERS, 0) + particle_key(key, np.int64(a.position[np.uint64(slot), 3]) >> KIND_BITS)


@inline
def _kind(a: Any, slot: int) -> Any:
    """It counts the levels of φ of each type."""
    label = np.int64(a.position[np.uint64(slot), 3])
    kind = (label & (KINDS - 1)) * a.levels
    if a.levels > 1:
        around, unlike = a.company[np.uint64(slot), 1], a.company[np.uint64(slot), 2]
        share = _share_and_whole(around, unlike, a.masses[np.uint64(label & (KINDS - 1))])[0]
        kind += np.int64(share * (a.levels - 1) + 0.5) if 0 < share < 1 else 0
    return kind


@inline
def _decayed(table: Array, row: int, real: Any, imaginary: Any, seeds: Any) -> tuple[Any, Any]:
    keep, turn, noise = load8(table, row + _KEEP), load8(table, row + _KEEP + 8), load8(table, row + _NOISE)
    one, other = two_normals(seeds)
    return keep * real - turn * imaginary + noise * one, keep * imaginary + turn * real + noise * other


@pass_kernel
def advance_modes(a: Any, work: Work) -> None:
    key, table, modes = step_key(~a.seed, work.step), a.coefficients, a.modes.shape[1]
    for slot in range(work.first, work.last):
        kind, seeds = _kind(a, slot), _seeds(a, key, slot)
        flow, stress = load8(a.flows, 8 * slot), fill8(np.float32(0))
        for mode in range(modes):
            row, here = (kind * modes + mode) * _COEFFICIENTS, (slot * modes + mode) * 16
            real, imaginary = _decayed(
                table, row, load8(a.modes, here), load8(a.modes, here + 8), seeds + 8 * mode
            )
            real -= load8(table, row + _DRIVE) * flow
            store(a.modes, here, real)
            store(a.modes, here + 8, imaginary - load8(table, row + _DRIVE + 8) * flow)
            stress += load8(table, row + _COUPLING) * real
        store(a.stress, 8 * slot, stress)


@inline
def _begin_drive(a: Any, slot: int, notes: Array) -> None:
    """Notes the site's first row of coefficients, the first half's stretch, and what the second needs."""
    state, modes = a.state[np.uint64(slot)], a.modes.shape[1]
    coldness = min(max(a.temperature / state[MEAN_TEMPERATURE], _WARMEST), _COLDEST)
    level = np.int64((_COLDEST - coldness) * ((_LEVELS - 1) / (_COLDEST - _WARMEST)) + 0.5)
    rows = (_kind(a, slot) * _LEVELS + level) * modes * _COEFFICIENTS
    path, before = load8(a.flows, 8 * slot) * a.half_step, fill8(np.float32(0))
    strength = before
    for mode in range(modes):
        coupling = load8(a.coefficients, rows + mode * _COEFFICIENTS + _COUPLING)
        before += coupling * load8(a.modes, 16 * (slot * modes + mode))
        strength += coupling * coupling
    along, square = total(path * before), total(path * path * strength)  # p·z and p², as energies
    stored = state[HEAT_CAPACITY] * a.temperature
    # The stretch fades for a rare, violent drive, which it would make unstable.
    bending = 0.5 * stored / (stored * stored + 4 * square * square)
    first = 1 + along * bending
    notes[0], notes[1], notes[2], notes[3] = rows, first, square, bending
    a.entropies[np.uint64(slot), FIRST_HALF] = first * (along - first * square / 2) * (1 / a.temperature)


@inline
def _drive_and_decay(a: Any, key: Any, slot: int, notes: Array) -> None:
    """Leaves the stress as it is before the second half."""
    table, modes, seeds = a.coefficients, a.modes.shape[1], _seeds(a, key, slot)
    path, stress = load8(a.flows, 8 * slot) * (a.half_step * notes[1]), fill8(np.float32(0))
    for mode in range(modes):
        row, here = np.int64(notes[0]) + mode * _COEFFICIENTS, 16 * (slot * modes + mode)
        coupling = load8(table, row + _COUPLING)
        driven = load8(a.modes, here) - coupling * path
        real, imaginary = _decayed(table, row, driven, load8(a.modes, here + 8), seeds + 8 * mode)
        store(a.modes, here, real)
        store(a.modes, here + 8, imaginary)
        stress += coupling * real
    store(a.stress, 8 * slot, stress)


@inline
def _end_drive(a: Any, slot: int, notes: Array) -> None:
    path, modes, square, bending = (
        load8(a.flows, 8 * slot) * a.half_step,
        a.modes.shape[1],
        notes[2],
        notes[3],
    )
    along = (total(path * load8(a.stress, 8 * slot)) - square) / (1 - square * bending)
    second, stress = 1 - along * bending, fill8(np.float32(0))
    for mode in range(modes):
        coupling = load8(a.coefficients, np.int64(notes[0]) + mode * _COEFFICIENTS + _COUPLING)
        real = load8(a.modes, 16 * (slot * modes + mode)) - coupling * (path * second)
        store(a.modes, 16 * (slot * modes + mode), real)
        stress += coupling * real
    store(a.stress, 8 * slot, stress)
    a.entropies[np.uint64(slot), SECOND_HALF] = second * (along + second * square / 2) * (1 / a.temperature)


@pass_kernel
def advance_heated_modes(a: Any, work: Work) -> None:
    """In three short loops, in which the processor can overlap the sites."""
    key, notes = step_key(~a.seed, work.step), _new_notes()
    for first in range(work.first, work.last, _SITES_AT_ONCE):
        count = min(_SITES_AT_ONCE, work.last - first)
        for k in range(count):
            _begin_drive(a, first + k, notes[np.uint64(k)])
        for k in range(count):
            _drive_and_decay(a, key, first + k, notes[np.uint64(k)])
        for k in range(count):
            _end_drive(a, first + k, notes[np.uint64(k)])


@pass_kernel
def warm_stresses(a: Any, work: Work) -> None:
    for slot in range(work.first, work.last):
        warmth = a.state[np.uint64(slot), TEMPERATURE] / a.temperature
        store(a.warm_stress, 8 * slot, load8(a.stress, 8 * slot) * warmth)
