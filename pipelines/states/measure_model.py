"""`measure_model.py MODEL START STATE BUDGET THREADS` runs a model at 1 bar, in a state such as `dmso@338`.

Of the atoms' run in that state it takes only the number of molecules. `measure_model.py MODEL` gives the
model's figures in the states that it was fitted to.
"""

import json
import sys
from pathlib import Path

import dpdtool

RDF_CUTOFF, RDF_SPACING, FRAMES = 1.2, 0.02, 2000
BAROSTAT_STEPS, MIXING_RUNS, MIXTURE_SITES, ROUGH_DENSITY = 30_000, 1, 512, 900


def start_of(state: str, fitted: str, model) -> dict:
    """A mixture is built at random, and a pure liquid starts from a fitted state."""
    if state.count("@") < 2:
        return {"file": str(Path(fitted).resolve())}
    water, methanol = sorted(model.types, key=lambda name: model.types[name].mass)
    methanols = MIXTURE_SITES * int(state.split("@")[2]) // 100
    return {"random": {methanol: methanols, water: MIXTURE_SITES - methanols}, "density": ROUGH_DENSITY}


def entry(quantity) -> dict:
    return {"value": quantity.value, "error": quantity.error, "unit": quantity.unit}


def predict(path: Path, fitted: str, state: str, budget: float, threads: int) -> dict:
    model, stem = dpdtool.load_model(path), path.with_name(state)
    shared = {
        "temperature": float(state.split("@")[1]),
        "timestep": model.refined_timestep,
        "threads": threads,
    }

    def run(name: str, model, start: dict, steps: int, *overrides: str, **options) -> Path:
        output, settings = Path(f"{stem}.{name}.h5md"), [f"start={json.dumps(start)}", *overrides]
        settings += [f"output.frames_every={steps // FRAMES}", "output.observables_every=5"]
        dpdtool.simulate(model=model, steps=steps, overrides=settings, output=output, **shared, **options)
        return output

    # Without its memory a model has the same statics, and a mixture shows them several times sooner.
    bare = model.without_frictions()
    settling = f"dynamics.equilibration_steps={BAROSTAT_STEPS // 10}"
    free = run("npt", bare, start_of(state, fitted, model), BAROSTAT_STEPS, settling, pressure=1, seed=10)
    density = dpdtool.analyze("thermo", free)["density"]
    start, steps = (
        {"file": str(free.resolve()), "density": density.value},
        round(budget / dpdtool.info(free)["particles"]),
    )
    moving = structure = run("nvt", model, start, steps, settling, seed=11)
    if len(model.types) > 1:
        structure = run("structure", bare, start, MIXING_RUNS * steps, "dynamics.ensemble=nvt", seed=12)
    diffusion, viscosity = (dpdtool.analyze(name, moving) for name in ("diffusion", "viscosity"))
    rdf = dpdtool.analyze("rdf", structure, cutoff=RDF_CUTOFF, spacing=RDF_SPACING).curves["rdf"]
    return {
        "density": entry(density),
        "diffusion": entry(diffusion["diffusion"]),
        "diffusion_by_type": {name: entry(one) for name, one in diffusion.get("by_type", {}).items()},
        "viscosity": entry(viscosity["viscosity"]),
        "rdf": rdf.y[0].values.tolist(),
        "rdf_by_pair": {column.name: column.values.tolist() for column in rdf.y},
    }


def fitted_states(path: str) -> list[dict]:
    keys = "conditions", "diffusion", "viscosity", "converged"
    return [{key: one[key] for key in keys} for one in dpdtool.load_model(path).fit["fit"]["states"]]


if len(sys.argv) == 2:
    found = fitted_states(sys.argv[1])
else:
    model, fitted, state, budget, threads = sys.argv[1:]
    try:
        found = predict(Path(model), fitted, state, float(budget), int(threads))
    except dpdtool.InputError as error:  # as for a run that has separated
        found = {"failed": str(error).split(": ", 1)[-1].split(", so ")[0]}
print(json.dumps(json.loads(json.dumps(found), parse_float=lambda text: float(f"{float(text):.5g}"))))
