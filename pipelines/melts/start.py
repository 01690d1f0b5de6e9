"""`start.py FOLDER NAME [MODEL DENSITY]` builds 200 chains of 200 sites, and compares them with a long run.

The default is Kremer and Grest's model. The long run has few chains, so that it can relax longer strands.
Beyond those it keeps the size that it was built with.
"""

import sys
import time
from pathlib import Path

import numpy as np

import dpdtool

SITES, CHAINS, FEW_CHAINS, FRAMES = 200, 200, 10, 300
SHOWN = (1, 2, 3, 5, 8, 12, 20, 30, 50, 100, 199)
folder, name, *fitted = Path(sys.argv[1]), *sys.argv[2:]
if fitted:
    source = {"model": dpdtool.load_model(fitted[0]).without_frictions()}
    source["timestep"] = dpdtool.load_model(fitted[0]).refined_timestep
    sites, density, steps = f"E {SITES - 2} M E", f"density: {fitted[1]}", 60_000
else:
    dpdtool.example("kremer-grest", output=folder / f"{name}.yaml", force=True)
    source, sites, density, steps = (
        {"run_file": folder / f"{name}.yaml"},
        f"{SITES} A",
        "number_density: 0.85",
        1_000_000,
    )


def run(kind: str, start: str, steps: int, threads: int) -> Path:
    output = folder / f"{name}.{kind}.h5md"
    settings = [
        f"molecules={{chain: {{sites: {sites}}}}}",
        f"start={{{start}, {density}}}",
        "dynamics.ensemble=nvt",
    ]
    settings += [f"output={{frames_every: {max(1, steps // FRAMES)}, observables_every: 1000}}"]
    dpdtool.simulate(**source, overrides=settings, steps=steps, threads=threads, seed=threads, output=output)
    return output


long = run("long", f"random: {{chain: {FEW_CHAINS}}}", steps, 1)
began = time.perf_counter()
built = run("built", f"random: {{chain: {CHAINS}}}", 0, 2)
print(f"{CHAINS} chains of {SITES} sites were built in {time.perf_counter() - began:.0f} s.\n")
duration = dpdtool.info(long)["end"].value
results = dpdtool.analyze("chains", built), dpdtool.analyze("chains", long, begin=duration / 4)
own, wanted = (one.curves["internal_distances"].y[0] for one in results)
times = results[1].curves["rouse_times"]
relaxed = np.exp(np.interp(np.log(duration / 4), np.log(times.y[0].values), np.log(times.x.values)))
print(f"A quarter of the long run relaxes strands of {relaxed:.0f} sites.\n")
print("| n | built | long run | ratio |\n|---|---|---|---|")
for n in np.array(SHOWN) - 1:
    value, error = wanted.values[n], wanted.errors[n]
    print(f"| {n + 1} | {own.values[n]:.3f} | {value:.3f} ± {error:.3f} | {own.values[n] / value:.3f} |")
