"""`speed.py FOLDER THREADS RUN...` fits the first run alone and all together, and runs both models."""

import sys
import time
from pathlib import Path
from statistics import median

import dpdtool

STEPS, TURNS = 3000, 7
folder, threads, (first, *others) = Path(sys.argv[1]), int(sys.argv[2]), sys.argv[3:]


def fitting_time(name: str, states: list[str]) -> float:
    began = time.process_time()
    dpdtool.fit(first, states=states, leave_out=False, threads=threads, output=folder / f"{name}.yaml")
    return time.process_time() - began


def speed(name: str) -> float:
    """In simulated time, as the two models may have other steps."""
    options = {"start": first, "steps": STEPS, "threads": 1, "output": folder / "speed.h5md"}
    found = dpdtool.simulate(model=folder / f"{name}.yaml", overrides=["output.frames_every=1000"], **options)
    return found["particle_steps_per_second"] * found["timestep"].value


one, several = fitting_time("one", []), fitting_time("several", others)
print(
    f"The fit to {1 + len(others)} states takes {several / one:.2f} times the processor time of that to one."
)
print(f"Its model runs at {median(speed('several') / speed('one') for _ in range(TURNS)):.0%} of the speed.")
