"""`reference RUN` gives a long run's figures, `judge MODEL BUDGET THREADS` compares a fresh run with those,
and `table JSON...` lists the comparisons.
"""

import json
import sys
from pathlib import Path

import numpy as np

import dpdtool

FRAMES, BURST_PS, RDF_SPACINGS, MIXING_RUNS = 2000, 40, 2.75, 4
TOLERANCES = {"short": {"D": 0.08, "η": 0.15}, "reference": {"D": 0.05, "η": 0.10}}
BLIND = ("acetone", "chloroform", "methanol")  # not fitted until the rules were final
LIMITS = {"VACF": 0.015, "RDF": 0.02, "P": 100}


def fresh_run(path: Path, budget: float, threads: int) -> Path:
    model, output = dpdtool.load_model(path), path.with_name(f"{path.stem}-run.h5md")
    start, timestep = path.with_name("short.h5md"), model.fit["memory"]["timestep"]["value"]
    every = round(budget / dpdtool.info(start)["particles"] / FRAMES)
    burst = {"first_step": every * FRAMES, "steps": round(BURST_PS / timestep)}
    burst["frames_every"] = max(1, int(0.02 / timestep + 1e-6))
    dpdtool.simulate(
        model=path,
        start=start,
        steps=every * FRAMES + burst["steps"],
        seed=11,
        threads=threads,
        overrides=[f"output.frames_every={every}", f"output.burst={burst}", "output.observables_every=10"],
        output=output,
        resume=True,
    )
    return output


def run_without_memory(path: Path, budget: float, threads: int) -> Path:
    """The same structure, which a mixture then shows several times sooner."""
    model, output = dpdtool.load_model(path), path.with_name(f"{path.stem}-structure.h5md")
    start = path.with_name("short.h5md")
    every = round(budget / dpdtool.info(start)["particles"] / FRAMES)
    dpdtool.simulate(
        model=model.without_frictions(),
        start=start,
        steps=MIXING_RUNS * every * FRAMES,
        timestep=model.refined_timestep,
        seed=12,
        threads=threads,
        overrides=[f"output.frames_every={every}", "dynamics.ensemble=nvt"],
        output=output,
    )
    return output


def largest_rms(own, x, wanted: dict) -> float:
    """Over the curves of the single types or pairs, on the points `x` of the `wanted` ones."""
    columns = {column.name: column.values for column in own.y}
    differences = [np.interp(x, own.x.values, columns[name]) - values for name, values in wanted.items()]
    return float(np.sqrt(np.mean(np.square(differences), axis=1)).max())


def pair(quantity) -> list[float]:
    return [float(f"{quantity.value:.5g}"), float(f"{quantity.error or 0:.2g}")]


def figures(run: Path) -> dict:
    """Each as its value and its error, in the units that `analyze` shows."""
    results = {name: dpdtool.analyze(name, run) for name in ("diffusion", "viscosity", "thermo")}
    kinds = results["diffusion"].get("by_molecule") or results["diffusion"].get("by_type") or {}
    kinds = kinds if len(kinds) > 1 else {"": results["diffusion"]["diffusion"]}
    return {
        "D": {name: pair(value) for name, value in kinds.items()},
        "η": {"": pair(results["viscosity"]["viscosity"])},
        "P": pair(results["thermo"]["pressure"]),
        "warnings": [text.replace(str(run), run.name) for one in results.values() for text in one.warnings],
    }


def rdf_of(run: Path):
    """A model's own cutoff may be shorter, which would hide what it gets wrong further out."""
    with dpdtool.open_trajectory(run) as opened:
        edge = opened.read(slice(0, 1)).box[0, 0, 0]
        cutoff = edge * min(RDF_SPACINGS / np.cbrt(len(opened.topology)), 0.499)
    return dpdtool.analyze("rdf", run, cutoff=cutoff, spacing=cutoff / 100).curves["rdf"]


def reference(run: Path) -> None:
    length, rdf = round(dpdtool.info(run)["end"].value), rdf_of(run)
    found = {"command": f"make -C pipelines/liquids references/{run.parent.name}.json LONG_PS={length}"}
    found |= figures(run) | {"r": rdf.x.values.round(5).tolist()}
    found["RDF"] = {column.name: column.values.round(3).tolist() for column in rdf.y}
    lines = (f' "{key}": {json.dumps(value, ensure_ascii=False)}' for key, value in found.items())
    print("{\n" + ",\n".join(lines) + "\n}")


def judge(path: Path, budget: float, threads: int) -> None:
    model, run = dpdtool.load_model(path), fresh_run(path, budget, threads)
    own, wanted = figures(run), json.loads(Path(f"references/{path.parent.name}.json").read_text())
    found = {key: {name: [own[key][name], value] for name, value in wanted[key].items()} for key in "Dη"}
    found["P"] = own["P"][0] - wanted["P"][0]
    mixed = (
        run_without_memory(path, budget, threads) if "diffusion_by_component" in model.fit["memory"] else run
    )
    found["RDF"] = largest_rms(rdf_of(mixed), wanted["r"], wanted["RDF"])
    vacf, close = (
        dpdtool.analyze("vacf", file, max_lag=1).curves["normalised"]
        for file in (run, path.with_name("short.h5md"))
    )
    found["VACF"] = largest_rms(vacf, close.x.values, {column.name: column.values for column in close.y})
    found |= {
        "timestep": model.fit["memory"]["timestep"]["value"],
        "converged": model.fit["fit"]["converged"],
    }
    path.with_suffix(".json").write_text(json.dumps(found, indent=1))


def ratio_cell(values: dict, tolerance: float) -> str:
    """Bold where it is out of tolerance, and by more than two standard errors."""
    cells = []
    for name, ((own, own_error), (wanted, error)) in values.items():
        ratio, spread = own / wanted, own / wanted * np.hypot(own_error / own, error / wanted)
        text = f"{ratio:.2f} ± {spread:.2f}"
        cells.append(
            f"{name} {f'**{text}**' if abs(ratio - 1) > max(tolerance, 2 * spread) else text}".strip()
        )
    return "; ".join(cells)


def table(paths: list[Path]) -> None:
    print("| liquid | from | D ratio | η ratio | VACF, rms | RDF, rms | ΔP, bar | step, fs | `converged` |")
    print("|---" * 9 + "|")
    for path in paths:
        found, source = json.loads(path.read_text()), path.stem.removesuffix("-fit")
        cells = [
            path.parent.name + " (blind)" * (path.parent.name in BLIND),
            {"short": "100 ps", "reference": "`--reference`"}[source],
        ]
        cells += [ratio_cell(found[name], tolerance) for name, tolerance in TOLERANCES[source].items()]
        for name, limit in LIMITS.items():
            text = f"{found[name]:+.0f}" if name == "P" else f"{found[name]:.3f}"
            cells.append(f"**{text}**" if abs(found[name]) > limit else text)
        cells += [f"{1000 * found['timestep']:g}", "yes" if found["converged"] else "no"]
        print(f"| {' | '.join(cells)} |")


if sys.argv[1] == "reference":
    reference(Path(sys.argv[2]))
elif sys.argv[1] == "judge":
    judge(Path(sys.argv[2]), float(sys.argv[3]), int(sys.argv[4]))
else:
    table(list(map(Path, sys.argv[2:])))
