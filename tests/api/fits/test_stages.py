"""`fit`, on a small soft liquid. The tutorial's test runs it on atomistic files."""

import json
import os
import signal
from pathlib import Path

import numpy as np
import pytest
from support.runs import chain_run, memory_model, mode, soft_run

from dpdtool import load_model, simulate
from dpdtool.calibrate.loop import Calibration
from dpdtool.core.schemas.forms import potential


@pytest.fixture(scope="module")
def without_forces(tmp_path_factory):
    from dpdtool import map_trajectory

    folder = tmp_path_factory.mktemp("liquid")
    model = memory_model(mode("slip", 4, 2.5), mode("strain", 25, 1.5))
    content = soft_run(250, model, {"frames_every": 2}, timestep=0.025, steps=3000, equilibration_steps=500)
    (folder / "run.yaml").write_text(json.dumps(content))
    simulate(folder / "run.yaml", output=folder / "run.h5md", threads=1)
    map_trajectory(folder / "run.h5md", without="forces", output=folder / "cg.h5md")
    return folder / "cg.h5md"


@pytest.mark.study
def test_without_forces_it_starts_from_the_rdf_and_resumes_where_something_changed(dpdtool, without_forces):
    command = (
        "fit",
        without_forces,
        "--pressure",
        23.7,
        "--temperature",
        1,
        "--threads",
        1,
        "--resume",
        "-o",
        "model.yaml",
        "--json",
    )
    first = dpdtool(*command).json
    assert first["converged"]
    assert first["fitted"] == ["rdf", "pressure", "compressibility", "vacf", "currents", "diffusion"]
    assert first["pressure"]["value"] == pytest.approx(23.7, abs=0.3)
    model = load_model("model.yaml")
    assert model.fit["forces"]["method"] == "inverted-rdf" and model.temperature == 1
    r = np.linspace(0.4, 0.8, 50)
    assert potential(r, model.pairs[0].force(r))[0] == pytest.approx(12.5 * (0.6**2 - 0.2**2), rel=0.15)

    again = dpdtool(*command).json
    assert sum("kept from before" in text for text in again["notes"]) >= 3
    assert load_model("model.yaml").memory == model.memory
    changed = json.loads(dpdtool(*command, "--model-timestep", 0.02, "--max-time", "1 ms").stdout)
    assert [text.split(":")[0] for text in changed["notes"] if "kept from" in text] == ["Forces"]
    assert changed["timestep"]["value"] == 0.02 and changed["iterations"] == 2 and not changed["converged"]
    assert sum("it ran out of time" in text for text in changed["warnings"]) == 2


def test_a_signal_keeps_the_best_model_and_few_lines_are_said(dpdtool, without_forces, monkeypatch):
    iterate, kinds = Calibration.iterate, []

    def signalled(self, trial):
        kinds.append(self.families[-1].name)
        if kinds.count("memory") == 2:
            os.kill(os.getpid(), signal.SIGTERM)
        return iterate(self, trial)

    monkeypatch.setattr(Calibration, "iterate", signalled)
    command = "fit", without_forces, "--iterations", 2, "--threads", 1, "--resume", "-o", "model.yaml"
    stopped = dpdtool(*command)
    assert (
        stopped.status == 143
        and "model.stages/best.yaml" in stopped.stderr
        and not Path("model.yaml").exists()
    )
    assert "left in this stage" in stopped.stderr and "(tolerance)" not in stopped.stderr
    best = load_model("model.stages/best.yaml")
    assert best.memory and best.refined_timestep and any("unfinished" in text for text in best.warnings)
    kinds.pop()
    again = dpdtool(*command, "--verbose").stderr
    assert "Resuming after iteration 1." in again and "(tolerance)" in again


@pytest.mark.parametrize(
    ("options", "said"),
    [
        (["--viscosity", "-1"], "not above zero"),
        (["--temperature", 1.2], "Give a run at that temperature"),
        (["--report", "report.pdf"], "End its name in .html"),
        (["--without", "velocities"], "it has no velocities"),
        (["--max-time", "3 nm"], "--max-time"),
        (["--tolerance", "difusion=2%"], "Did you mean"),
        (["--stride", 6], "apart"),
        (["-o", "taken.yaml"], "holds something else"),
    ],
)
def test_bad_input_is_refused_before_any_fit(dpdtool, without_forces, options, said):
    Path("taken.stages").mkdir()
    Path("taken.stages/notes.txt").write_text("mine")
    outcome = dpdtool("fit", without_forces, "-o", "model.yaml", *options)
    assert outcome.status == 2 and said in outcome.stderr
    assert not list(Path().glob("**/*.yaml"))


def test_the_inversion_of_a_dilute_gas_gives_its_own_forces(dpdtool):
    content = chain_run(150, steps=6000, timestep=0.02) | {
        "molecules": {"m": {"sites": "2 A"}},
        "output": {"frames_every": 10},
    }
    content["model"] |= {"angles": [], "dihedrals": [], "exclusions": 1}
    content["model"]["pairs"][0]["force"]["a"] = 6
    content["model"]["pairs"][0]["friction"] = {"form": "quadratic", "radial": 5, "shear": 5, "cutoff": 2}
    content["start"]["number_density"] = 0.05
    Path("run.yaml").write_text(json.dumps(content))
    assert dpdtool("simulate", "run.yaml", "-o", "run.h5md").status == 0
    options = (
        "--method",
        "inverted-rdf",
        "--cutoff",
        1.5,
        "--spacing",
        0.15,
        "--plot",
        "f.png",
        "-o",
        "f.yaml",
    )
    assert dpdtool("fit-forces", "run.h5md", *options).status == 0
    r = np.linspace(0.5, 0.95, 10)
    assert load_model("f.yaml").bonds[0].force(r) == pytest.approx(-60 * (r - 0.7), abs=1.5)
