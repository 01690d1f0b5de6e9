"""Systems with shear, body forces, walls or frozen particles."""

import numpy as np
from support.runs import prepared, soft_run

from dpdtool.core.frames import Frames, Topology
from dpdtool.core.schemas.model import Model
from dpdtool.core.schemas.surroundings import Surroundings
from dpdtool.engine.system import System

SLIDING = {"axis": "z", "velocities": [[-1, 0, 0], [1, 0, 0]]}


def boxed_run(box, model=None, walls=None, every=10, **dynamics):
    """The soft fluid at density 3."""
    count, output = round(3 * np.prod(box)), {"frames_every": every, "observables_every": every}
    run = soft_run(count, model, output, **{"timestep": 0.02, **dynamics})
    return run | {"start": {"random": {"W": count}, "box": list(box)}, "walls": walls}


def system_under(surroundings, model, edges, positions, velocities, timestep=0.01, frictions=True):
    """Particles of the model's first type. The velocities are the true ones, and positions lie in the box."""
    model, around, count = Model.model_validate(model), Surroundings(**surroundings), len(positions)
    positions, velocities = np.array(positions, float), np.array(velocities, float)
    velocities[:, 0] -= around.shear_rate * positions[:, 1]
    masses = np.full(count, next(iter(model.types.values())).mass)
    topology = Topology(tuple(model.types), np.zeros(count, int), masses, np.arange(count))
    start = Frames(np.zeros(1), np.zeros(1), np.diag(edges)[None] * 1.0, positions[None], velocities[None])
    system = System(model, topology, start, timestep, 1, 1, surroundings=around)
    system.use(model, frictions=frictions, surroundings=around)
    return system


def viscosity_from_waves(model, timestep, waves, length=16.0, width=6.0, amplitude=0.5, density=3, seed=1):
    """From the decay of a transverse velocity wave, which never looks at a stress."""
    particles = round(density * length * width**2)
    content = soft_run(particles, model, timestep=timestep, seed=seed)
    content["start"] = {"random": {"W": particles}, "box": [width, width, length]}
    system, wavenumber = prepared(content).system, 2 * np.pi / length
    system.advance(500, 500)

    def shape():
        return np.sin(2 * np.pi * system.owned("position")[:, 2])

    def present():
        return shape() @ system.owned("velocity")[:, :2] / (shape() @ shape())

    rates = []
    for _ in range(waves):
        system.owned("velocity")[:, :2] += np.outer(shape(), amplitude - present())
        # The stress needs a moment to build up.
        system.advance(round(0.6 / timestep), 10**9)
        start, steps = present(), round(5 / timestep)
        system.advance(steps, 10**9)
        rates += (present() / start).tolist()
    ratio, error = np.mean(rates), np.std(rates, ddof=1) / np.sqrt(len(rates))
    per_rate = density / (wavenumber**2 * steps * timestep)
    return -np.log(ratio) * per_rate, error / ratio * per_rate
