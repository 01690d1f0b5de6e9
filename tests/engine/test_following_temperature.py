"""Stages, ramps and the barostat, with tables that follow the temperature."""

import json
from pathlib import Path

import numpy as np
import pytest
from support.runs import (
    MemorySink,
    mean_and_error,
    memory_model,
    mode,
    prepared,
    simulated,
    soft_run,
    system_of,
)

BETWEEN = (["A", "A"], ["A", "B"], ["B", "B"])


def entropic(temperature=None):
    """All its forces are proportional to T. With a `temperature`, they are written out for that one alone."""

    def table(grid, values, key="f"):
        follows = {"temperature_slope": values} if temperature is None else {}
        return {"form": "table", **grid, key: [(temperature or 1) * one for one in values], **follows}

    energy = table({"density": [0, 3, 6]}, [2, 0, 2], "u")
    return {
        "units": "reduced",
        "temperature": temperature or 1,
        **({} if temperature else {"reference_temperature": 1}),
        "types": {"A": {"mass": 1}, "B": {"mass": 2}},
        "pairs": [{"between": two, "force": table({"r": [0, 1]}, [25, 0])} for two in BETWEEN],
        "bonds": [{"between": ["A", "B"], "force": table({"r": [0, 2]}, [20, -60])}],
        "local_densities": [{"around": "A", "of": ["A", "B"], "cutoff": 1, "energy": energy}],
    }


def run_of(*stages, frames_every=100):
    content = soft_run(model=entropic(), output={"frames_every": frames_every, "observables_every": 5})
    start = {"molecules": {"m": {"sites": "A B"}}, "start": {"random": {"m": 120}, "number_density": 3}}
    return content | start | {"dynamics": {"timestep": 0.02, "ensemble": "nvt"}, "stages": list(stages)}


def has_forces_of(run, row, temperature):
    frame, topology = run.read(slice(row, row + 1), ["forces"]), run.topology
    fixed = system_of(
        entropic(temperature), topology.types, frame.box[0], frame.positions[0], bonds=topology.bonds
    )
    return np.allclose(frame.forces, fixed.frame().forces, atol=2e-3)


def test_each_stage_has_the_tables_of_its_own_temperature():
    run = simulated(run_of(*({"steps": 100, "temperature": t} for t in (1.5, 0.7, 1))))
    assert all(has_forces_of(run, row, t) for row, t in enumerate((1.5, 1.5, 0.7, 1)))
    assert not has_forces_of(run, 2, 1.5)


def test_a_ramp_goes_on_from_the_stage_before_with_its_tables_and_its_thermostat():
    run = simulated(run_of({"steps": 500, "temperature": 2}, {"steps": 2000, "final_temperature": 1}))
    assert has_forces_of(run, 15, 1.505) and has_forces_of(run, 25, 1.005)  # the middles of their levels
    series = run.observables["temperature"]
    ratio, error = mean_and_error((series.values / np.interp(series.time, (10, 50), (2, 1)))[100:])
    assert abs(ratio - 1) < 0.03 + 3 * error  # it lags by the thermostat's time


def test_a_ramp_is_resumed_to_the_same_bits():
    content = run_of({"steps": 200, "final_temperature": 1.5}, frames_every=10)
    whole = simulated(content).read(slice(-1, None)).positions
    for stop in (60, 70):  # between two levels, and within one
        first, second, sink = prepared(content), prepared(content), MemorySink()
        first.run(MemorySink(), lambda first=first, stop=stop: first.system.step < stop)
        second.restore(first.checkpoint())
        second.run(sink)
        assert np.array_equal(sink.frames[-1].positions, whole)


def test_under_a_barostat_an_entropic_liquid_knows_only_p_over_t():
    stages = [{"steps": 4000, "ensemble": "npt", "temperature": t, "pressure": 20 * t} for t in (1, 1.6)]
    volumes = simulated(run_of(*stages)).observables["volume"].values
    (cold, error), (hot, other) = (mean_and_error(volumes[rows], 10) for rows in np.s_[200:800, 1000:])
    assert abs(hot - cold) < 3 * np.hypot(error, other) < 0.02 * cold


def test_a_memory_that_knows_its_neighbours_keeps_each_type_at_the_temperature():
    laws = {"strength_mixing": [1, 1], "rate_mixing": [0, -1.5]}
    modes = [mode(flow, 2, 3, 1, name) | laws for flow in ("slip", "strain") for name in "WH"]
    model = memory_model(*modes) | {"types": {"W": {"mass": 1}, "H": {"mass": 3}}}
    model["pairs"][0]["between"] = ["*", "*"]
    content = soft_run(
        model=model, output={"frames_every": 20}, timestep=0.015, steps=4000, equilibration_steps=500
    )
    content["start"]["random"] = {"W": 120, "H": 120}
    run = simulated(content)
    squares = (run.read(slice(None), ["velocities"]).velocities ** 2).mean(axis=2) * run.topology.masses
    for kind in (0, 1):
        mean, error = mean_and_error(squares[:, run.topology.types == kind].mean(axis=1))
        assert abs(mean - 1) < 0.01 + 3 * error


def test_analyses_know_a_ramp_and_nve_refuses_one(dpdtool):
    Path("run.yaml").write_text(
        json.dumps(run_of({"steps": 1000, "final_temperature": 1.5}, frames_every=20))
    )
    assert "settled at" not in dpdtool("simulate", "run.yaml", "-o", "ramp.h5md").stderr
    assert "it is a ramp from 1 to 1.5" in dpdtool("analyze", "rdf", "ramp.h5md", "--begin", 0).stderr
    assert dpdtool("convert", "ramp.h5md", "--begin", 16, "-o", "late.h5md").status == 0
    assert dpdtool("info", "late.h5md", "--json").json["temperature"]["value"] == pytest.approx(1.45)
    refused = dpdtool("simulate", "run.yaml", "--set", "dynamics.ensemble=nve", "-o", "nve.h5md")
    assert refused.status == 2 and "nve can't follow" in refused.stderr
