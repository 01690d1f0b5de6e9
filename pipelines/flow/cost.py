"""The processor time of a step under shear, over that at rest. The two take turns, on one thread."""

import time

import numpy as np
from support.flows import boxed_run
from support.runs import MemorySink, memory_model, prepared, soft_model

for label, model, timestep in (
    ("Groot-Warren", soft_model(), 0.04),
    ("Groot-Warren", soft_model(), 0.01),
    ("with memory", memory_model(), 0.01),
):
    systems = []
    for rate in (0, 0.2):
        simulation = prepared(
            boxed_run([10] * 3, model, every=100, timestep=timestep, steps=200, shear_rate=rate)
        )
        simulation.run(MemorySink())
        systems.append(simulation.system)
    seconds = np.zeros((20, 2))
    for turn, which in np.ndindex(seconds.shape):
        started = time.process_time()
        systems[which].advance(100, 100)
        seconds[turn, which] = time.process_time() - started
    rest, shear = seconds.mean(axis=0) / (100 * 3000) * 1e9
    print(f"{label}, time step {timestep}: {rest:.0f} ns a particle at rest, {shear / rest - 1:+.0%} sheared")
