"""Fits to small soft liquids, where the model that made the reference is the known answer."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from support.processes import relaxing_noise, save
from support.runs import memory_model, mode, soft_pair, soft_run

from dpdtool import analyze, load_model, open_trajectory, simulate
from dpdtool.api.fit_memory import read_liquid
from dpdtool.calibrate.history import Estimate
from dpdtool.calibrate.parameters.motion.correlation_response import viscosity_gain
from dpdtool.calibrate.references import Request
from dpdtool.calibrate.targets import Role
from dpdtool.calibrate.uncertainty import uncertainty
from dpdtool.core.frames import MemoryTrajectory, Series
from dpdtool.core.messages import collect

TRUTH = (mode("slip", 4, 2.5), mode("strain", 25, 1.5))


def run(path, model, start=None, steps=4000, every=2, seed=1, **more):
    output = {"frames_every": every, "observables_every": 10}
    content = (
        soft_run(192, model, output, timestep=0.025, steps=steps, seed=seed, equilibration_steps=500) | more
    )
    content["start"]["random"] = start or {"W": 192}
    Path(path).with_suffix(".json").write_text(json.dumps(content))
    simulate(Path(path).with_suffix(".json"), output=path, threads=1)
    return path


def write_statics(path, model):
    Path(path).write_text(json.dumps({key: value for key, value in model.items() if key != "memory"}))
    return path


@pytest.fixture(scope="module")
def liquid(tmp_path_factory):
    folder, model = tmp_path_factory.mktemp("liquid"), memory_model(*TRUTH)
    return run(folder / "short.h5md", model), write_statics(folder / "statics.yaml", model)


def agree(name, own, wanted, tolerance):
    a, b = (analyze(name, path)[name] for path in (own, wanted))
    return abs(a.value - b.value) < tolerance * b.value + 2 * np.hypot(a.error, b.error)


def test_a_known_memory_is_found_again_and_the_model_runs_and_exports(dpdtool, liquid):
    short, statics = liquid
    options = ("--model", statics, "--threads", 1, "--plot", "fit.png", "-o", "model.yaml", "--json")
    found = dpdtool("fit-memory", short, *options).json
    assert found["converged"] and found["vacf_rms"]["value"] < 0.015 and found["needed_time"] is None
    assert 0.01 < found["uncertainty"]["diffusion"]["value"] < 0.1
    assert "viscosity" in found["predicted"] and "diffusion" in found["fitted"]
    memory = load_model("model.yaml").memory
    for flow, integral, tolerance in (("slip", 4 / 2.5, 0.2), ("strain", 25 / 1.5, 0.3)):
        modes = memory.of("W", flow)
        assert 1 <= len(modes) <= 3
        own = sum(one.strength * one.rate / (one.rate**2 + one.frequency**2) for one in modes)
        assert own == pytest.approx(integral, rel=tolerance)

    fresh = (
        "--model",
        "model.yaml",
        "--start",
        short,
        "--time",
        600,
        "--seed",
        7,
        "-o",
        "fresh.h5md",
        "--json",
    )
    assert dpdtool("simulate", *fresh).json["timestep"] == found["timestep"]
    long = run("long.h5md", memory_model(*TRUTH), steps=24_000, every=40, seed=2)
    assert agree("diffusion", "fresh.h5md", long, 0.04) and agree("viscosity", "fresh.h5md", long, 0.08)

    exported = dpdtool("export", "model.yaml", "--to", "lammps", "--start", short, "-o", "lammps")
    assert "LAMMPS can't run frictions with memory" in exported.stderr
    assert "dpd/ext/tstat" in Path("lammps/in.lammps").read_text()
    refused = dpdtool(
        "refine", "model.yaml", "--reference", long, "--match", "diffusion", "-o", "refined.yaml"
    )
    assert refused.status == 2 and "use fit-memory" in refused.stderr


def test_a_memory_that_outlasts_the_usual_bound_gives_the_right_diffusion(dpdtool):
    model = memory_model(mode("slip", 3, 0.2), mode("strain", 150, 1.5))
    short, statics = run("short.h5md", model), write_statics("statics.yaml", model)
    outcome = dpdtool("fit-memory", short, "--model", statics, "--threads", 1, "-o", "model.yaml", "--json")
    found = outcome.json
    assert found["converged"] and found["slowest_rate"]["value"] < 0.3  # the usual bound is 0.4
    simulate(model="model.yaml", start=short, time=600, seed=7, output="fresh.h5md", threads=1)
    long = run("long.h5md", model, steps=24_000, every=40, seed=2)
    assert agree("diffusion", "fresh.h5md", long, found["uncertainty"]["diffusion"]["value"])


def test_a_given_diffusion_overrules_the_slow_end_at_any_thread_count(dpdtool, liquid):
    short, statics = liquid
    target = 0.8 * analyze("diffusion", short)["diffusion"].value
    for threads in (1, 2):
        options = (
            "--end",
            40,
            "--diffusion",
            target,
            "--model-timestep",
            0.03,
            "--threads",
            threads,
            "--json",
        )
        found = json.loads(
            dpdtool("fit-memory", short, "--model", statics, *options, "-o", f"{threads}.yaml").stdout
        )
    assert abs(found["diffusion"]["value"] - target) < 0.05 * target + 2 * found["diffusion"]["error"]
    assert found["timestep"]["value"] == 0.03
    assert load_model("1.yaml").memory == load_model("2.yaml").memory


@pytest.mark.parametrize(("true", "taken"), [(0.5, 1), (1, 1), (2.2, 2.2)])
def test_a_viscosity_that_outruns_the_currents_shortens_the_next_step(true, taken):
    expected = np.array([0.02, 0.5, 0.85])
    gain = viscosity_gain(expected, 0.15 + true * expected, np.array([0, 0.1, 1]))
    assert gain == pytest.approx(taken, rel=0.01)


@pytest.mark.study
def test_each_component_of_a_mixture_with_dimers_gets_its_own_motion(dpdtool, monkeypatch):
    monkeypatch.setattr("dpdtool.api.fit_memory.measure_structure", lambda *_: None)  # it has its own test
    model = memory_model(mode("slip", 8, 3, 0, "A"), mode("slip", 0.5, 3), mode("strain", 10, 2))
    model["types"]["A"] = {"mass": 2}
    model["pairs"] = [{"between": list(names), "force": soft_pair()["force"]} for names in ("WW", "WA", "AA")]
    model["bonds"] = [{"between": ["A", "A"], "force": {"form": "harmonic", "k": 30, "length": 0.6}}]
    mixture = {"start": {"W": 100, "dimer": 46}, "molecules": {"dimer": {"sites": "2 A"}}}
    short = run("short.h5md", model, steps=12_000, **mixture)
    options = ("--model", write_statics("statics.yaml", model), "--threads", 1, "-o", "model.yaml", "--json")
    assert dpdtool("fit-memory", short, *options).json["converged"]
    memory = load_model("model.yaml").memory
    heavy, light = (sum(one.strength for one in memory.of(name, "slip")) for name in "AW")
    assert heavy > 4 * light

    long = run("long.h5md", model, steps=24_000, every=40, seed=2, **mixture)
    found = dpdtool("fit-memory", short, "--reference", long, *options).json
    assert found["converged"]
    for name, wanted in analyze("diffusion", long)["by_molecule"].items():
        own = found["diffusion_by_component"][name]
        assert abs(own["value"] - wanted.value) < 0.05 * wanted.value + 2 * np.hypot(
            own["error"], wanted.error
        )


def test_it_says_when_a_run_is_too_short_or_too_sparse_and_the_advice_works(dpdtool, liquid):
    def targets_of(trajectory):
        with collect() as messages:
            targets = read_liquid(load_model(liquid[1]), trajectory, None, Request(("rdf",)), None)
        return targets, " ".join(messages.notes)

    def uncertain(trajectory):
        targets = targets_of(trajectory)[0]
        exact = {
            name: Estimate(targets[name].wanted.value, 1e-9) for name in ("diffusion", "viscosity", "vacf")
        }
        done = SimpleNamespace(values=exact, checks=targets["vacf"].checks(exact))
        with collect() as messages:
            return uncertainty(trajectory, targets, done), " ".join(messages.warnings)

    slow = memory_model(mode("slip", 25, 0.1), mode("slip", 1, 5))
    found, text = uncertain(run("slow.h5md", slow, steps=1000))
    size, needed = (
        found["uncertainty"]["diffusion"].value,
        found["uncertainty"]["halved_by"]["diffusion"].value,
    )
    assert (
        f"D is uncertain by {size:.0%}" in text and f"a run of {found['needed_time'].value:g} or more" in text
    )
    longer = run("longer.h5md", slow, steps=round(needed / 0.025))
    assert uncertain(longer)[0]["uncertainty"]["diffusion"].value < size * 0.7

    sparse = run("sparse.h5md", memory_model(*TRUTH), steps=3000, every=10)
    outcome = dpdtool("fit-memory", sparse, "--model", liquid[1], "-o", "model.yaml")
    assert outcome.status == 2 and "frames are 0.25 apart" in outcome.stderr
    advised = float(outcome.stderr.split("Save them every ")[1].split()[0])
    assert (
        "apart"
        not in targets_of(run("closer.h5md", memory_model(*TRUTH), steps=1500, every=round(advised / 0.025)))[
            1
        ]
    )


def test_a_liquid_that_moves_faster_than_its_forces_allow_is_not_converged(dpdtool, liquid):
    free = run("free.h5md", memory_model(mode("slip", 0.05, 3), a=5), steps=3000)
    outcome = dpdtool("fit-memory", free, "--model", liquid[1], "--threads", 1, "-o", "model.yaml")
    assert outcome.status == 1 and "Not converged" in outcome.stderr
    assert load_model("model.yaml").fit["memory"]["converged"] is False


def test_a_record_of_the_stress_that_outlasts_the_frames_makes_the_viscosity_a_target(liquid, tmp_path):
    stress = relaxing_noise(np.random.default_rng(1), (640_000, 3, 3), 0.05, 0.2, 0.1)
    record = {"pressure_tensor": Series(0.05 * np.arange(640_000), (stress + stress.swapaxes(1, 2)) / 2**0.5)}
    with open_trajectory(liquid[0]) as short:
        frames = short.read(slice(0, 500), ["velocities"])
        both = MemoryTrajectory(short.topology, short.units, frames, record, {"temperature": 1})
    found = read_liquid(
        load_model(liquid[1]), save(both, tmp_path / "both.h5md"), None, Request(("rdf",)), None
    )
    value, error = found["viscosity"].wanted
    assert found["viscosity"].role is Role.MATCHED and not found["vacf"].judges_currents
    assert abs(value - 64 * 0.1 * 0.2) < 3 * error < 0.15 * value  # V ⟨σ²⟩ τ / kT
