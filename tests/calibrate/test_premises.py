"""`refine`, `fit-memory` and `fit` on runs that their formulas don't hold for."""

import json
from copy import copy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support.processes import save
from support.runs import chain_run, memory_model, mode, simulated, soft_pair, soft_run

from dpdtool import load_model, open_trajectory
from dpdtool.analysis.premises import checked
from dpdtool.api.fit_memory import read_liquid
from dpdtool.calibrate.loop import Calibration
from dpdtool.calibrate.premises import OF_LONG_RUN, OF_MEMORY
from dpdtool.calibrate.references import Request, find_targets
from dpdtool.core.errors import RunError
from dpdtool.core.frames import MemoryTrajectory
from dpdtool.core.messages import collect
from dpdtool.core.schemas.model import Model

MODEL = memory_model(mode("slip", 4, 2.5), mode("strain", 25, 1.5))
STATICS = {key: value for key, value in MODEL.items() if key != "memory"}
EVIDENCE = "as its log says"
COMMANDS = {
    "refine": ("refine", "model.yaml", "--reference", "odd.h5md"),
    "fit-memory": ("fit-memory", "odd.h5md", "--model", "model.yaml"),
    "fit-memory's long run": ("fit-memory", "clean.h5md", "--model", "model.yaml", "--reference", "odd.h5md"),
    "fit": ("fit", "odd.h5md", "--cutoff", 1, "--compressibility", "none"),
    "fit's long run": (
        "fit",
        "clean.h5md",
        "--reference",
        "odd.h5md",
        "--cutoff",
        1,
        "--compressibility",
        "none",
    ),
}


@pytest.fixture(scope="module")
def liquid():
    output = {"frames_every": 2, "observables_every": 2}
    return simulated(soft_run(250, MODEL, output, timestep=0.025, steps=2400, equilibration_steps=300))


@pytest.fixture
def start(dpdtool, liquid, monkeypatch):
    """Runs a command up to the first run of a model."""

    def stop(*arguments):
        raise RunError("far enough")

    monkeypatch.setattr(Calibration, "iterate", stop)
    Path("model.yaml").write_text(json.dumps(STATICS))
    save(liquid, "clean.h5md")

    def call(command, run, *options):
        save(run, "odd.h5md")
        return dpdtool(*COMMANDS[command], *options, "--threads", 1, "-o", "out.yaml")

    return call


def with_facts(run, **facts):
    odd = copy(run)
    odd.metadata = {**run.metadata, "facts": facts}
    return odd


def with_frames(run, frames):
    return MemoryTrajectory(run.topology, run.units, frames, run.observables, run.metadata)


def warnings_with(text, outcome):
    assert "error: far enough" in outcome.stderr
    return [line for line in outcome.stderr.splitlines() if line.startswith("warning") and text in line]


@pytest.mark.parametrize("command", COMMANDS)
def test_only_a_free_periodic_liquid_at_rest_is_fitted(start, liquid, command):
    assert not warnings_with(", so ", start(command, liquid))
    sheared = copy(liquid)
    stages = [stage | {"surroundings": {"shear_rate": 0.2}} for stage in liquid.metadata["stages"]]
    sheared.metadata = {**liquid.metadata, "stages": stages}
    for run, said in (
        (sheared, "it is not at rest, since shear"),
        (with_facts(liquid, flow=EVIDENCE), "it is not at rest"),
        (with_facts(liquid, frozen_sites=[0, 1, 2]), "3 of its sites are frozen"),
        (with_facts(liquid, open_axes="z"), "along every axis"),
    ):
        outcome = start(command, run)
        assert outcome.status == 2 and "error: odd.h5md: " in outcome.stderr and said in outcome.stderr
        assert "Forces (" not in outcome.stderr


@pytest.mark.parametrize("command", COMMANDS)
def test_a_slab_has_a_structure_but_not_the_motion_of_the_bulk(start, liquid, command):
    frames = liquid.read(slice(None), ["velocities"])
    inside = frames.positions % frames.box[0, 0, 0]
    outcome = start(command, with_frames(liquid, replace(frames, positions=inside * [1, 1, 0.6])))
    if command == "refine":
        assert warnings_with("slab, a drop or a bubble has, so the model is fitted to means", outcome)
    else:
        assert outcome.status == 2 and "as a slab" in outcome.stderr


@pytest.mark.parametrize("command", COMMANDS)
def test_each_doubt_is_voiced_once_before_any_run(start, liquid, command):
    facts = {name: f"by {name}" for name in ("drag", "outside_force", "changing_temperature")}
    outcome = start(command, with_facts(liquid, **facts, charges={"W": 0.5}))
    for said in (*facts.values(), "W +0.5"):
        found = warnings_with(said, outcome)
        # Force matching has its own account of a force from outside.
        assert len(found) == 1 + (command == "fit" and said == "by outside_force")


def test_only_what_is_matched_draws_a_warning(start, liquid):
    odd = with_facts(liquid, drag="by drag", modified_pressure="by pressure")
    for options, expected in (
        (("--match", "rdf"), (0, 0)),
        (("--match", "rdf,pressure"), (0, 1)),
        (("--match", "pressure,diffusion", "--pressure", 23), (1, 0)),
        (("--match", "diffusion", "--diffusion", 0.1), (0, 0)),
    ):
        outcome = start("refine", odd, *options)
        assert tuple(len(warnings_with(f"by {one}", outcome)) for one in ("drag", "pressure")) == expected
    for command in ("fit-memory's long run", "fit's long run"):
        assert not warnings_with("by drag", start(command, odd, "--diffusion", 0.1, "--viscosity", 2))


def test_a_warning_of_a_premise_stays_with_the_model(dpdtool, liquid):
    Path("model.yaml").write_text(json.dumps(STATICS))
    save(with_facts(liquid, outside_force=EVIDENCE), "odd.h5md")
    dpdtool(*COMMANDS["refine"], "--match", "rdf", "--iterations", 1, "--threads", 1, "-o", "out.yaml")
    assert sum(EVIDENCE in text for text in load_model("out.yaml").warnings) == 1


def test_uneven_frames_give_no_memory_but_serve_as_a_long_run(start, liquid):
    frames, rows = liquid.read(slice(None), ["velocities"]), np.cumsum([1, 2, 4, 8] * 79)
    names = ("step", "time", "box", "positions", "velocities")
    uneven = with_frames(liquid, replace(frames, **{name: getattr(frames, name)[rows] for name in names}))
    for command in ("fit", "fit-memory"):
        outcome = start(command, uneven)
        assert outcome.status == 2 and "uneven intervals" in outcome.stderr
    model, request = Model.model_validate(STATICS), Request(("rdf",))
    with collect(private=True):
        found, even = (
            read_liquid(model, "clean.h5md", name, request, None)["diffusion"].wanted
            for name in ("odd.h5md", "clean.h5md")
        )
    assert abs(found.value - even.value) < 3 * np.hypot(found.error, even.error) < 0.3 * even.value


def test_a_target_of_d_is_not_corrected_for_the_size(liquid, monkeypatch):
    monkeypatch.setattr("dpdtool.analysis.transport.diffusion.yeh_hummer_correction", pytest.fail)
    with collect(private=True):
        targets = find_targets(Model.model_validate(STATICS), liquid, Request(match=("diffusion",)))
    assert "viscosity" in targets and "flux_conservative" in liquid.observables


def test_bonds_through_the_box_keep_their_lengths(liquid):
    frames, edge = liquid.read(slice(0, 10)), liquid.read(slice(0, 1)).box[0, 0, 0]
    ring = np.arange(10)
    frames = replace(frames, positions=frames.positions.copy())
    frames.positions[:, ring] = np.outer(ring, [edge / 10, 0, 0])
    run = with_frames(liquid, frames)
    run.topology = replace(liquid.topology, bonds=np.column_stack([ring, np.roll(ring, -1)]))
    spring = {"between": ["W", "W"], "force": {"form": "harmonic", "k": 10}}
    with collect(private=True) as messages:
        model = Model.model_validate(STATICS | {"bonds": [spring]})
        targets = find_targets(model, checked(run, OF_LONG_RUN), Request(("rdf",)))
    assert "10 of its sites form a network" in messages.warnings[0]
    bond = targets["rdf"].histograms.coordinates[-1]
    assert bond.edges[[0, -1]] == pytest.approx(edge / 10, rel=0.01)
    assert targets["rdf"].wanted.value[bond.bins][[0, -1]].sum() == 0


def test_fit_takes_the_last_stage_and_its_temperature(start):
    output = {"frames_every": 2, "observables_every": 2}
    content = soft_run(250, MODEL, output, timestep=0.02)
    del content["dynamics"]["steps"]
    staged = simulated(content | {"stages": [{"steps": 200}, {"steps": 1000, "temperature": 1.5}]})
    refused = start("fit", staged, "--temperature", 1)
    assert refused.status == 2 and "odd.h5md is at 1.5" in refused.stderr
    for options in ((), ("--temperature", 1.5)):
        assert not warnings_with("stages", start("fit", staged, *options))
        assert load_model("out.stages/forces.yaml").temperature == pytest.approx(1.5)


def test_fit_gives_its_temperature_to_the_mapping(start, liquid):
    assert not warnings_with("--temperature", start("fit", liquid, "--keep-atoms", "--temperature", 1.01))
    with open_trajectory("out.stages/cg.h5md") as mapped:
        assert mapped.metadata["temperature"] == load_model("out.stages/forces.yaml").temperature == 1.01
    refused = start("fit", liquid, "--end", 20, "--temperature", 1.2)
    assert refused.status == 2 and "Give a run at that temperature" in refused.stderr


def test_a_small_melt_and_a_small_mixture_are_only_noisy():
    mixture = soft_run(steps=600, equilibration_steps=300, timestep=0.02)
    mixture["model"] |= {"types": {"A": {"mass": 1}, "B": {"mass": 1}}}
    mixture["model"]["pairs"] = [soft_pair("A", "A"), soft_pair("B", "B"), soft_pair("A", "B", a=28)]
    mixture["start"]["random"] = {"A": 120, "B": 120}
    for content in (mixture, chain_run(40, steps=600, equilibration_steps=300)):
        run = simulated(content | {"output": {"frames_every": 4}})
        with collect(private=True) as messages:
            checked(run, OF_MEMORY)
        assert not messages.warnings
