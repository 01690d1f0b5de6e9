"""A mixture whose composition changes too slowly for short runs to show its RDFs."""

import json
import re
from pathlib import Path

import pytest
from support.runs import memory_model, mode, soft_pair, soft_run

from dpdtool import load_model, simulate
from dpdtool.api.fit_memory import measure_structure, read_liquid
from dpdtool.api.fits.calibrating import Limits, follow
from dpdtool.calibrate.loop import Calibration
from dpdtool.calibrate.plans import last_check
from dpdtool.calibrate.references import Request
from dpdtool.core.messages import collect

TIMESTEP = 0.025


def mixture(unlike=29):
    model = memory_model(mode("slip", 20, 4, type="A"), mode("slip", 20, 4))
    model["types"]["A"] = {"mass": 1}
    repulsions = {"WW": 25, "WA": unlike, "AA": 25}
    model["pairs"] = [{"between": list(ab), "force": soft_pair(a=a)["force"]} for ab, a in repulsions.items()]
    return model


def run(path, duration, every):
    output = {"frames_every": every, "observables_every": 100}
    steps = round(duration / TIMESTEP)
    content = soft_run(0, mixture(), output, timestep=TIMESTEP, steps=steps, equilibration_steps=4000)
    content["start"]["random"] = {"W": 96, "A": 96}
    path.with_suffix(".json").write_text(json.dumps(content))
    simulate(path.with_suffix(".json"), output=path, threads=1)
    return path


def prepared(short, reference=None, **forces):
    Path("model.yaml").write_text(json.dumps(mixture(**forces)))
    model = load_model("model.yaml")
    with collect(private=True) as messages:
        targets = read_liquid(model, short, reference, Request(("rdf",)), None)
    return targets, model, " ".join(messages.warnings)


@pytest.fixture(scope="module")
def short(tmp_path_factory):
    return run(tmp_path_factory.mktemp("mixture") / "short.h5md", 25, 2)


@pytest.mark.study
def test_the_advice_leads_to_a_run_that_tells_right_forces_from_wrong(short, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    long = None
    # So short a run knows the length that it needs only within a factor of three.
    for turn in range(2):
        if advice := re.search(
            r"too short for the structure.*?Give a run of (\S+) or", prepared(short, long)[2]
        ):
            long = run(tmp_path / f"long-{turn}.h5md", float(advice[1]), 20)
    assert long
    for unlike, is_right in ((29, True), (33, False)):
        targets, model, said = prepared(short, long, unlike=unlike)
        assert "too short for the structure" not in said
        calibration = Calibration(model, [last_check(targets, TIMESTEP)], [1], 1)
        done = follow(calibration, Limits(1))
        measure_structure(calibration, done, targets, Limits(3))
        checks = targets["rdf"].checks(done.values).values()
        assert not is_right or all(check.is_sharp for check in checks)
        assert all(check.size < 2 for check in checks) == is_right
