"""What a fitted model says of itself: inherited warnings, rare pairs, and the report of its fit."""

import json
import re
from pathlib import Path

import pytest
from support.processes import save
from support.runs import memory_model, mode, simulated, soft_run

from dpdtool import load_model
from dpdtool.calibrate.history import Estimate

SHORT, LONG, EARLIER = "The short run was odd.", "The long run was odd.", "The first fit was odd."


def liquid_model(types="W"):
    modes = [mode(*one, type=name) for name in types for one in (("slip", 4, 2.5), ("strain", 25, 1.5))]
    model = memory_model(*modes) | {"types": {name: {"mass": 1} for name in types}}
    force = model["pairs"][0]["force"]
    return model | {"pairs": [{"between": ["*", "*"], "force": force}]}


def saved_run(path, warning, start, steps, every):
    output = {"frames_every": every, "observables_every": 4}
    content = soft_run(0, liquid_model(start), output, timestep=0.025, steps=steps, equilibration_steps=300)
    run = simulated(content | {"start": {"random": start, "number_density": 3}})
    run.metadata = {**run.metadata, "warnings": [warning]}
    # Without stresses η is no target, which spares the fits their longest runs.
    stresses = ("flux", "pressure_tensor")
    run.observables = {name: one for name, one in run.observables.items() if not name.startswith(stresses)}
    return save(run, path)


def times_said(text, warnings):
    return sum(text in one for one in warnings)


def test_refine_and_fit_memory_pass_warnings_on_and_leave_a_rare_pair_alone(dpdtool):
    saved_run("run.h5md", SHORT, {"W": 149, "S": 1}, 1200, 2)
    first = liquid_model("WS") | {"fit": {"frictions": {"warnings": [EARLIER]}}}
    first["pairs"][0]["force"]["a"] = 15
    Path("first.yaml").write_text(json.dumps(first))
    options = ("--threads", 1, "--json")
    refined = dpdtool(
        "refine", "first.yaml", "--reference", "run.h5md", "--iterations", 1, *options, "-o", "r.yaml"
    )
    values = json.loads(refined.stdout)
    assert values["too_rare"] == ["pair S-S"] and set(values["rms_by_term"]) == {"pair W-W", "pair S-W"}
    assert re.search(r"1  start .* worst: pair [SW]-W", refined.stderr)
    assert load_model("r.yaml").pair("S", "S") == load_model("first.yaml").pair("S", "S")

    # A new refinement has its own verdict, and says nothing of the last one's.
    assert times_said("Not converged", load_model("r.yaml").warnings) == 1
    dpdtool(
        "refine",
        "r.yaml",
        "--reference",
        "run.h5md",
        "--iterations",
        1,
        "--match",
        "rdf",
        *options,
        "-o",
        "s.yaml",
    )
    later = load_model("s.yaml").warnings
    assert times_said("Not converged", later) == 1 and not times_said("made: Not converged", later)

    # The run comes under another name, and the record that held the first warning is dropped.
    memory = dpdtool("fit-memory", "./run.h5md", "--model", "r.yaml", *options, "-o", "m.yaml")
    assert json.loads(memory.stdout)["too_rare"] == ["pair S-S"]
    assert "frictions" not in load_model("m.yaml").fit
    for name in ("r.yaml", "m.yaml"):
        records = [text for record in load_model(name).fit.values() for text in record["warnings"]]
        assert [times_said(text, records) for text in (SHORT, EARLIER, "S-S is too rare")] == [1, 1, 1]


def test_a_fit_with_a_long_run_records_both_runs_warnings_and_is_judged_against_each(dpdtool):
    saved_run("short.h5md", SHORT, {"W": 150}, 1600, 2)
    saved_run("long.h5md", LONG, {"W": 150}, 6000, 40)
    # Groot and Warren's equation of state gives 1/(ρκ) = 1 + 2 × 0.101 aρ.
    known = 1 / (3 * (1 + 2 * 0.101 * 25 * 3))
    options = ("--reference", "long.h5md", "--cutoff", 1, "--compressibility", known, "--threads", 1)
    command = ("fit", "short.h5md", *options, "--report", "page.html", "--resume", "--json", "-o", "m.yaml")
    first = dpdtool(*command)
    values, warnings = json.loads(first.stdout), load_model("m.yaml").warnings
    for said in (warnings, values["warnings"], first.stderr.splitlines()):
        assert [times_said(text, said) for text in (SHORT, LONG)] == [1, 1]
    assert values["converged"]
    found = values["compressibility"]
    assert abs(found["value"] - known) < 0.15 * known + 2 * found["error"] < 0.25 * known
    assert values["targets"]["compressibility"]["value"] == pytest.approx(known)

    page = Path("page.html").read_text()
    against = dict(
        re.findall(r'<th scope="row">([^<]*)</th><td class="[^a].*?"unit">([^<]*)</td></tr>', page)
    )
    assert {against[name] for name in ("Structure, g(r)", "Pressure", "Diffusion, D")} == {"long"}
    assert {against[name] for name in ("Velocity autocorrelation", "Transverse currents")} == {"short"}
    assert "target" in against["Compressibility"]
    own = page[page.index('id="warnings"') : page.index('id="commands"')].split("<h3>")[-1]
    assert [own.count(text) for text in (SHORT, LONG)] == [1, 1]

    # With every stage kept, a compressibility that is far from its target must not pass.
    stages = json.loads(Path("m.stages/stages.json").read_text())
    with pytest.MonkeyPatch.context() as patch:
        wrong = {"compressibility": Estimate(1.5 * known, 0.01 * known)}
        patch.setattr("dpdtool.calibrate.targets.pressure.Compressibility.measure", lambda *_: wrong)
        again = dpdtool(*(word for word in command if word not in ("--report", "page.html")))
    assert json.loads(Path("m.stages/stages.json").read_text()) == stages
    assert again.status == 1 and "misses" in again.stderr and "compressibility +50.0" in again.stderr
    resumed = load_model("m.yaml").warnings
    assert [times_said(text, resumed) for text in (SHORT, LONG, "compressibility +50.0")] == [1, 1, 1]
