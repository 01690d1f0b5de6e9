"""`fit --state`, on soft liquids whose own model is the known answer."""

import json
from pathlib import Path

import numpy as np
import pytest
from support.runs import memory_model, mode, soft_model, soft_run

from dpdtool import load_model, simulate
from dpdtool.api.fits.states import liquids_of
from dpdtool.calibrate import plans, scan
from dpdtool.core.schemas.forms import potential
from dpdtool.core.temperature import at_temperature


def repulsion(temperature):
    return 5 + 10 * temperature


def run(path, temperature=1.0, counts=None, density=3, mass=1, steps=500, **more):
    counts = counts or {"W": 150}
    kernels = (("slip", 4, 2.5), ("strain", 25, 1.5))
    rates = {
        flow: (strength * temperature, rate * np.exp(2 - 2 / temperature)) for flow, strength, rate in kernels
    }
    modes = [mode(flow, *own, type=name) for flow, own in rates.items() for name in counts]
    model = memory_model(*modes, a=repulsion(temperature)) | {"temperature": temperature}
    model["types"], model["pairs"][0]["between"] = dict.fromkeys(counts, {"mass": mass}), ["*", "*"]
    content = soft_run(
        model=model, output={"frames_every": 2}, timestep=0.025, steps=steps, equilibration_steps=500
    )
    content |= {"start": {"random": counts, "number_density": density}} | more
    Path(path).with_suffix(".json").write_text(json.dumps(content))
    simulate(Path(path).with_suffix(".json"), output=path, threads=1)
    return path


@pytest.fixture
def short_runs(monkeypatch):
    monkeypatch.setattr(plans, "_USUAL_WORK", 1e6)
    monkeypatch.setattr(plans, "_MOST_WORK", 3e6)
    monkeypatch.setattr(scan, "_WORK", 0)
    monkeypatch.setattr(scan, "_FEWEST_STEPS", 4000)
    monkeypatch.setattr("dpdtool.api.fits.stages._REPORT_WORK", 6e5)
    monkeypatch.setattr("dpdtool.api.fits.stages._SCAN_POINTS", 3)


def test_three_temperatures_give_one_law_and_the_inner_one_is_predicted(dpdtool, short_runs):
    cold, middle, hot = (run(f"{t}.h5md", t, steps=2400) for t in (0.85, 1.0, 1.2))
    options = ("--cutoff", 1.05, "--compressibility", "none", "--threads", 1, "--report", "report.html")
    outcome = dpdtool("fit", cold, "--state", hot, "--state", middle, *options, "-o", "model.yaml", "--json")
    found, model = json.loads(outcome.stdout), load_model("model.yaml")
    assert [one["name"] for one in found["states"]] == ["T = 0.85", "T = 1.2", "T = 1"]
    assert not any(one["outside"] for one in found["states"]) and "forces" not in found["curved"]
    assert all({"diffusion", "viscosity", "uncertainty", "targets"} <= set(one) for one in found["states"])
    left = found["left_out"]
    assert left["name"] == "T = 1" and left["fitted"] == [] and not left["outside"]
    for temperature in (0.75, 1.1, 1.35):
        r, force = np.linspace(0.4, 1, 100), at_temperature(model, temperature).pairs[0].force
        assert potential(r, force(r))[0] == pytest.approx(repulsion(temperature) * 0.18, rel=0.08)
    assert np.all(np.diff([one["diffusion"]["value"] for one in found["scan"]]) > 0)
    assert "left out" in (page := Path("report.html").read_text()) and "model, predicted" in page

    def warnings(*options):
        command = ("simulate", "--model", "model.yaml", "--start", cold, "--steps", 10, "-o", "run.h5md")
        return " ".join(dpdtool(*command, *options, "--json").json["warnings"])

    assert "outside the range" not in warnings("--temperature", 1.3)
    assert "its temperature is 1.5" in warnings("--temperature", 1.5)
    assert "the fitted states suggest 3" in warnings("--set", "start.number_density=3.2")
    again = dpdtool("refine", "model.yaml", "--reference", hot, "--iterations", 1, "-o", "one.yaml")
    assert "holds only for that of 1.2.h5md" in again.stderr
    assert (load_model("one.yaml").temperature, load_model("one.yaml").reference_temperature) == (1.2, None)


def test_states_may_lack_types_and_a_pair_that_none_held_is_refused(dpdtool, short_runs):
    counts = ({"A": 150}, {"A": 75, "B": 75}, {"C": 150})
    pure, mixed, other = (run(f"{number}.h5md", counts=own, steps=1000) for number, own in enumerate(counts))
    options = ("--cutoff", 1.05, "--iterations", 2, "--threads", 1)
    outcome = dpdtool("fit", pure, "--state", mixed, "--state", other, *options, "-o", "model.yaml")
    assert "50% A 50% B" in outcome.stdout and "No state is left out" in outcome.stderr
    model = load_model("model.yaml")
    assert {pair.key.label for pair in model.pairs} == {"A-A", "A-B", "B-B", "C-C"}
    assert {one.key.label: one.weight for one in model.mixing} == {"A-A": None, "A-B": "difference"}
    assert model.memory.follows_neighbours and model.reference_temperature is None
    (bridge,) = model.fit["refine"]["bridges"]
    assert bridge["conditions"]["composition"] == pytest.approx({"A": 0.75, "B": 0.25}, abs=0.01)
    assert bridge["conditions"]["density"]["value"] == pytest.approx(3)
    assert bridge["thermodynamic_factor"]["value"] == pytest.approx(1, abs=0.2)  # the mixture is ideal

    def ran(*options, **counts):
        start = f"start={json.dumps({'random': counts, 'number_density': 3})}"
        options += ("--set", start, "--steps", 10, "-o", "run.h5md")
        return dpdtool("simulate", "--model", "model.yaml", *options)

    assert (bridged := ran(A=100, B=50)).status == 0 and "may separate" not in bridged.stderr
    assert "may separate" in ran(A=40, B=110).stderr
    assert "may separate" in ran("--temperature", 0.9, A=100, B=50).stderr
    assert (unknown := ran(A=75, C=75)).status == 2
    assert "no state that the model was fitted to held both" in unknown.stderr


def solid(path):
    model = soft_model(a=1000, radial=20) | {"temperature": 0.3}
    return run(path, model=model, dynamics={"timestep": 0.004, "steps": 2000, "equilibration_steps": 4000})


@pytest.mark.parametrize(
    ("flag", "make", "cause"),
    [
        ("--state", lambda path: run(path, 1.003), "has the temperature, the composition and the density"),
        ("--state", lambda path: run(path, 1.2, mass=2), "the type 'W' has a mass of 1 in first.h5md, but"),
        ("--state", lambda path: run(path, 2, density=0.5), "it has boiled"),
        ("--state", solid, "it has frozen"),
        ("--reference", lambda path: run(path, 1.5), "the temperature of none of the states"),
    ],
)
def test_states_that_cannot_go_together_are_refused_before_any_run(dpdtool, flag, make, cause):
    first, second = run("first.h5md", steps=100), run("second.h5md", 0.8, steps=100)
    outcome = dpdtool("fit", first, "--state", second, flag, make("bad.h5md"), "-o", "model.yaml")
    assert outcome.status == 2 and cause in outcome.stderr and not Path("model.stages").exists()


def test_each_reference_goes_to_its_own_state_and_given_values_to_the_first(tmp_path):
    cold, hot, long = (run(tmp_path / f"{name}.h5md", t) for name, t in (("a", 0.8), ("b", 1.2), ("c", 1.2)))
    given = dict.fromkeys(("temperature", "cutoff", "spacing", "viscosity", "diffusion", "model-timestep"))
    first, second = liquids_of([cold, hot], [long], given | {"pressure": 9, "compressibility": "none"}, None)
    assert (first.reference, second.reference) == (None, long)
    assert (first.found.request.given, second.found.request.given) == ({"pressure": 9}, {})
