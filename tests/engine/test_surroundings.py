"""Shear, body forces, walls and frozen types in whole runs: the same bits, and what is refused."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support.flows import SLIDING, boxed_run
from support.jobs import DPDTOOL
from support.runs import memory_model, soft_model, soft_pair

from dpdtool import open_trajectory

PUSH = {"acceleration": [0.2, 0, 0]}


def sheared(model=None, box=(4, 5, 17)):
    content = boxed_run(box, model, every=30, timestep=0.005, steps=None, shear_rate=2)
    return content | {"stages": [{"steps": 10, "shear_rate": 0}, {"steps": 80}]}


def channel(model=None, box=(4, 5, 17)):
    model = model or soft_model()
    model |= {"types": model["types"] | {"S": {"mass": 1}}}
    model["pairs"].append(model["pairs"][0] | {"between": ["W", "S"]})
    content = boxed_run(box, model, SLIDING, every=30, timestep=0.005, steps=90, body_force=PUSH)
    content["start"]["random"]["S"] = 20
    return content | {"frozen": ["S"]}


def written(content):
    Path("run.yaml").write_text(json.dumps(content))
    return "run.yaml"


def frames_of(path):
    with open_trajectory(path) as run:
        return run.read(slice(None), run.fields), run.observables["flux_dissipative"].values[:]


@pytest.mark.parametrize("make, stops", [(sheared, (17, 41, 44, 80)), (channel, (17, 90))])
def test_threads_and_interruptions_change_no_bit(dpdtool, make, stops):
    run = written(make())
    assert dpdtool("simulate", run, "--threads", 1, "-o", "one.h5md").status == 0
    for steps in stops:
        resumed = dpdtool("simulate", run, "--threads", 2, "--steps", steps, "--resume", "-o", "parts.h5md")
        assert resumed.status == 0, resumed.stderr
    (one, flux), (parts, flux_of_parts) = frames_of("one.h5md"), frames_of("parts.h5md")
    assert np.array_equal(one.positions, parts.positions) and np.array_equal(one.velocities, parts.velocities)
    assert np.array_equal(flux, flux_of_parts)
    change = "dynamics.shear_rate=1" if make is sheared else "walls.attraction.W=1"
    refused = dpdtool("simulate", run, "--set", change, "--resume", "-o", "parts.h5md")
    assert refused.status == 2 and "walls or frozen types changed" in refused.stderr


@pytest.mark.parametrize("make", [sheared, channel])
def test_ranks_follow_the_serial_path(dpdtool, make):
    """The noise of memory and of walls belongs to the sites, so no order of pairs matters."""
    run = written(make(memory_model(), (4, 5, 8)))
    assert dpdtool("simulate", run, "-o", "one.h5md").status == 0
    mpiexec = Path(sys.executable).with_name("mpiexec")
    subprocess.run([mpiexec, "-n", "2", *DPDTOOL, "simulate", run, "-o", "two.h5md"], check=True, timeout=600)
    (one, flux), (two, flux_of_two) = frames_of("one.h5md"), frames_of("two.h5md")
    assert two.positions == pytest.approx(one.positions, abs=1e-3)
    assert flux_of_two == pytest.approx(flux, abs=0.05)


def test_a_run_carries_on_from_a_sheared_frame_with_its_velocities(dpdtool):
    run = written(sheared(box=(4, 5, 4)))
    assert dpdtool("simulate", run, "-o", "first.h5md").status == 0
    content = boxed_run([4, 5, 4], steps=10, shear_rate=2) | {"start": {"file": "first.h5md"}}
    assert dpdtool("simulate", written(content), "-o", "second.h5md").status == 0
    assert frames_of("second.h5md")[0].velocities[0] == pytest.approx(
        frames_of("first.h5md")[0].velocities[-1], abs=1e-5
    )


@pytest.mark.parametrize(
    "settings, complaint, remedy",
    [
        (["dynamics.shear_rate=0.1", "dynamics.pressure=20"], "npt can't", "dynamics.pressure=null"),
        (["walls={axis: z}", "dynamics.pressure=20"], "npt can't be combined with 'walls'", "walls=null"),
        (["walls={axis: y}", "dynamics.shear_rate=0.1"], "'walls.velocities'", "dynamics.shear_rate=0"),
        (["frozen=[S]", "dynamics.shear_rate=0.1"], "with 'frozen'", "frozen=[]"),
        ([f"dynamics.body_force={PUSH}", "dynamics.shear_rate=1"], "Remove one", "dynamics.shear_rate=0"),
        (["dynamics.shear_rate=5"], "strains the box by 0.1", "dynamics.timestep=0.005"),
        (["dynamics.shear_rate=1", "start.box=[2.1,2.1,12]"], "Shear tilts", "start.box=[3,3,6]"),
        (["walls={axis: x, velocities: [[1,0,0],[0,0,0]]}"], "only slide", "walls.axis=z"),
        (["walls={axis: x, attraction: {w: 1}}"], "Did you mean 'W'", "walls.attraction={W: 1}"),
        (["frozen=[W, S]"], "fewer than two", "frozen=[S]"),
        (["frozen=[s]"], "no type 's'", "frozen=[S]"),
        (["frozen=[S]", "stages=[{steps: 5, density: 4}]"], "target density", "stages=[{steps: 5}]"),
        ([f"walls={SLIDING}", "stages=[{steps: 5, rescale: {}}]"], "scale the flow", "stages=[{steps: 5}]"),
        (["walls={axis: z, temperatures: 1}"], "no internal energy", "walls.temperatures=null"),
    ],
)
def test_what_cannot_work_is_refused_before_the_run(dpdtool, settings, complaint, remedy):
    model = soft_model() | {"types": {"W": {"mass": 1}, "S": {"mass": 1}}, "pairs": [soft_pair("*", "*")]}
    content = boxed_run([3, 3, 6], model, steps=None, equilibration_steps=0) | {"stages": [{"steps": 5}]}
    content["start"]["random"]["S"] = 5
    command = ["simulate", written(content), "-o", "run.h5md", *(f"--set={one}" for one in settings)]
    refused = dpdtool(*command)
    assert refused.status == 2 and complaint in refused.stderr
    assert not list(Path().glob("*.h5md"))
    assert dpdtool(*command, "--set", remedy).status == 0


def test_heating_by_the_flow_is_not_blamed_on_the_time_step_alone(dpdtool):
    run = written(boxed_run([4, 4, 4], shear_rate=2, steps=1500))
    hot = dpdtool("simulate", run, "-o", "run.h5md")
    assert hot.status == 0 and "drive it less" in hot.stderr
    assert "warning" not in dpdtool("simulate", run, "--set=dynamics.shear_rate=0.2", "-o", "run.h5md").stderr
