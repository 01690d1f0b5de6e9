"""What a run must do or say, and never pass over."""

import json
from pathlib import Path

import numpy as np
import pytest
from support.jobs import contents
from support.runs import simulated, soft_run

from dpdtool.core.messages import collect


def staged(*stages):
    output = {"frames_every": 5, "observables_every": 1}
    return soft_run(steps=None, output=output, friction_every=1) | {"stages": list(stages)}


def test_a_stage_of_no_steps_heats_and_compresses_at_once():
    instant = {"steps": 0, "heat": {"temperature": 9}, "number_density": 4}
    run = simulated(staged({"steps": 10}, instant, {"steps": 1}))
    assert run.observables["volume"].values[-2:] == pytest.approx([375 / 3, 375 / 4])
    assert run.observables["temperature"].values[-1] == pytest.approx(9, rel=0.1)


def test_each_stage_is_recorded_with_its_own_temperature_and_pressure():
    run = simulated(staged({"steps": 5, "temperature": 2}, {"steps": 5, "pressure": 20}))
    records = [(stage["temperature"], stage.get("pressure")) for stage in run.metadata["stages"]]
    assert records == [(2, None), (1, 20)]


def test_a_last_stage_of_no_steps_is_said_to_do_nothing():
    with collect() as messages:
        simulated(staged({"steps": 10}, {"name": "flash", "steps": 0, "heat": {"temperature": 9}}))
    assert any("flash has no steps" in warning for warning in messages.warnings)


def test_a_run_extended_at_the_border_of_its_stages_keeps_its_bits(dpdtool):
    stages = {"steps": 30}, {"steps": 0, "number_density": 3.5}, {"steps": 20, "temperature": 2}
    Path("run.yaml").write_text(json.dumps(staged(*stages)))
    assert dpdtool("simulate", "run.yaml", "-o", "whole.h5md").status == 0
    for steps in (0, 20):
        assert dpdtool("simulate", "run.yaml", "--steps", steps, "--resume", "-o", "parts.h5md").status == 0
    assert contents("parts.h5md") == contents("whole.h5md")


def test_a_small_system_that_runs_warm_for_long_is_warned_of():
    with collect() as messages:
        run = simulated(soft_run(timestep=0.08, steps=8000))
    assert 1.04 < np.mean(run.observables["temperature"].values[800:]) < 1.07
    assert any("settled at 1.05" in warning for warning in messages.warnings)


def test_an_absurd_force_stops_the_run(dpdtool):
    Path("run.yaml").write_text(json.dumps(soft_run()))
    outcome = dpdtool("simulate", "run.yaml", "--set", "model.pairs.0.force.a=1e40", "-o", "run.h5md")
    assert outcome.status == 1
    assert "blew up" in outcome.stderr
    assert not Path("run.h5md").exists()
