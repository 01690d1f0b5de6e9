"""The viscosity from the decay of a transverse velocity wave, which never looks at a stress."""

import numpy as np
from support.runs import prepared, soft_run


def viscosity_from_waves(model, timestep, waves, length=16.0, width=6.0, amplitude=0.5, density=3, seed=1):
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
