"""The correction with which particles have a real fluid's pressure, stiffness and heat capacity in one state.

A particle sees its own fluctuating density and temperature, so a liquid's pressure is not that of its
equation of state. Short runs at two densities and two temperatures measure the difference, and Newton's
method removes it.
"""

import math
from typing import NamedTuple

import numpy as np

from dpdtool.analysis.sampling.averages import correlated_error
from dpdtool.core.messages import collect, progress
from dpdtool.core.schemas.chemistry import Correction, RealFluid
from dpdtool.core.schemas.model import Model
from dpdtool.core.schemas.run import Dynamics, Run, Start
from dpdtool.core.units import Array
from dpdtool.engine.run import controls
from dpdtool.engine.run.health import check_for_explosion
from dpdtool.engine.run.observables import observe, total_energy
from dpdtool.engine.start.configuration import make_start
from dpdtool.engine.system import System
from dpdtool.engine.terms import longest_reach
from dpdtool.thermo.real_fluid import Properties, properties, tolerances

_FEWEST_PER_EDGE, _CUTOFFS_PER_EDGE = 7, 2.4
_STATES = np.array([(-0.04, 0), (0.04, 0), (0, -0.04), (0, 0.04)])  # relative changes of the density and of T
_BLOCK, _SETTLING, _FIRST_BLOCKS, _MOST_BLOCKS = 10, 30, 60, 960  # steps between rescalings, and such blocks
_MOST_ROUNDS = 16
_AIM, _SHARP = 0.35, 0.2  # shares of the tolerances, for the misses and for their errors


class Calibrated(NamedTuple):
    correction: Correction
    wanted: Properties
    measured: Properties
    errors: Properties


class _Box:
    """A small box of one type of particle, in one of the four states."""

    def __init__(self, model: Model, density: float, temperature: float, timestep: float, seed: int) -> None:
        edge = max(_FEWEST_PER_EDGE, math.ceil(_CUTOFFS_PER_EDGE * longest_reach(model) * np.cbrt(density)))
        start = Start(lattice={next(iter(model.types)): edge**3}, number_density=density)
        run = Run(model=model, start=start, dynamics=Dynamics(seed=seed, temperature=temperature))
        self._topology, self._frame = make_start(run, None, keep_velocities=False)
        self._temperature, self._timestep, self._seed, self._step = temperature, timestep, seed, 0

    def measure(self, model: Model, settling: int, blocks: int, threads: int | None) -> Array:
        """The pressure and the energy of a particle, each with its error."""
        model, rows = model.model_copy(update={"temperature": self._temperature}), []
        system = System(model, self._topology, self._frame, self._timestep, self._seed, threads)
        system.step = self._step
        for _ in range(settling + blocks):
            observed = observe(system, system.advance(_BLOCK, _BLOCK // 2))
            check_for_explosion(system, observed, self._temperature)
            rows.append([observed["pressure"].mean(), total_energy(observed).mean() / system.size])
            controls.rescale(system, self._temperature, 0)
        self._frame, self._step = system.frame(), system.step
        return np.array([(one.mean(), correlated_error(one)) for one in np.transpose(rows[settling:])])


def _differences(values: Array, temperature: float) -> Array:
    """The four properties, from the pressures and the energies over k in the four states."""
    span = _STATES[1, 0] - _STATES[0, 0]
    warming = (values[3] - values[2]) / (span * temperature)
    return np.array([values[2:, 0].mean(), (values[1, 0] - values[0, 0]) / span, *warming])


def _exact(fluid: str, temperature: float, density: float) -> Array:
    """CoolProp's, by the same differences, so that their curvature cancels."""
    found = [properties(fluid, temperature * (1 + t), density * (1 + y)) for y, t in _STATES]
    capacity = (found[2].heat_capacity + found[3].heat_capacity) / 2
    return _differences(
        np.array([(one.pressure, capacity * temperature * t) for one, t in zip(found, _STATES[:, 1])]),
        temperature,
    )


def calibrated(
    model: Model, kind: str, temperature: float, density: float, timestep: float, threads: int | None
) -> Calibrated:
    """For particles of this type at this number density. Pair forces and bonds take no part."""
    fluid, own, units = model.equation_of_state, model.pair(kind, kind), model.unit_system
    assert isinstance(fluid, RealFluid)
    pairs = [own.model_copy(update={"force": None})] if own else []
    parts = {
        name: getattr(model, name)
        for name in ("temperature", "species", "equation_of_state", "local_density")
    }
    bare, molecules = (
        Model(types={kind: model.types[kind]}, pairs=pairs, **parts),
        sum((model.types[kind].composition or {}).values()),
    )
    wanted = properties(fluid.fluid, temperature, density * molecules)
    goal, scales = (
        _exact(fluid.fluid, temperature, density * molecules),
        np.array(tolerances(wanted, temperature)),
    )
    ideal = density * molecules * units.boltzmann * units.bar
    # In mean field. The particles answer in nearly that way, and the secant of each step refines it.
    response = np.array([[1, 0, 0, 0], [2, 1, 0, 0], [1, 0, -1, 0], [0, 0, 0, 1]]) / scales[:, None]
    response *= np.array([ideal * temperature, ideal * temperature, ideal, 1])[:, None]
    coefficients, blocks, step, before = np.zeros(4), _FIRST_BLOCKS, np.zeros(4), np.zeros(4)
    with collect(private=True):
        boxes = [
            _Box(bare, density * (1 + y), temperature * (1 + t), timestep, seed)
            for seed, (y, t) in enumerate(_STATES.tolist())
        ]
    with progress("calibrate", _MOST_ROUNDS, "rounds") as advance:
        for done in range(_MOST_ROUNDS):
            digits = tuple(float(f"{one:.4g}") for one in coefficients)
            correction = Correction(
                temperature=temperature,
                number_density=float(f"{density * molecules:.6g}"),
                coefficients=digits,
            )
            trial = bare.model_copy(
                update={"equation_of_state": fluid.model_copy(update={"correction": correction})}
            )
            found = np.array(
                [box.measure(trial, _SETTLING * (1 if done else 3), blocks, threads) for box in boxes]
            )
            found[:, 1] /= molecules * units.boltzmann
            misses = (_differences(found[..., 0], temperature) - goal) / scales
            noise = np.abs(_differences(found[..., 1] * [[-1], [1], [-1], [1]], temperature)) / math.sqrt(2)
            noise[0] = np.linalg.norm(found[2:, 0, 1]) / 2
            noise /= scales
            advance(1)
            is_near, is_sharp = (np.abs(misses) < np.maximum(_AIM, 2 * noise)).all(), (noise < _SHARP).all()
            if is_near and (is_sharp or blocks >= _MOST_BLOCKS):
                break
            if np.abs(misses).max() < 2 + 2 * noise.max() and not is_sharp:
                blocks = min(int(blocks * min((noise.max() / _SHARP) ** 2 * 1.3, 4)), _MOST_BLOCKS)
            expected = response @ step
            telling = np.abs(expected) > 1 + 4 * noise
            response[telling] *= np.clip((misses - before)[telling] / expected[telling], 0.6, 1.6)[:, None]
            step, before = -np.linalg.solve(response, misses), misses
            coefficients = coefficients + step
    return Calibrated(
        correction, wanted, Properties(*(wanted + misses * scales)), Properties(*noise * scales)
    )
