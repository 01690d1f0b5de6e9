"""What `fit`, `refine` and `fit-memory` do to files: their own, the user's, and another job's."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support.runs import chain_run, memory_model, mode, soft_run

from dpdtool import load_model, simulate
from dpdtool.core.errors import RunError
from dpdtool.formats.stage_folder import Stages

HOLD = """
import sys
from dpdtool.formats.stage_folder import Stages
with Stages("model.yaml", False):
    print(flush=True)
    sys.stdin.read()
"""


@pytest.fixture(scope="module")
def liquid(tmp_path_factory):
    folder = tmp_path_factory.mktemp("liquid")
    model = memory_model(mode("slip", 4, 2.5), mode("strain", 25, 1.5))
    content = soft_run(200, model, {"frames_every": 2}, timestep=0.025, steps=1000, equilibration_steps=200)
    (folder / "run.yaml").write_text(json.dumps(content))
    (folder / "soft.yaml").write_text(json.dumps(memory_model(a=10)))
    simulate(folder / "run.yaml", output=folder / "run.h5md", threads=1)
    return folder / "run.h5md"


@pytest.fixture
def start_fit(dpdtool, liquid, monkeypatch):
    """Runs `fit` up to the end of its force matching."""

    def stop(*arguments):
        raise RunError("far enough")

    monkeypatch.setattr("dpdtool.api.fits.stages.read_liquid", stop)
    common = ("--compressibility", "none", "--cutoff", 1, "--threads", 1)
    return lambda *options, source=liquid: dpdtool("fit", source, *common, *options)


def got_through(outcome):
    return "error: far enough" in outcome.stderr


def test_a_second_job_is_refused_until_the_first_is_killed(start_fit):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLD], **pipes) as job:
        job.stdout.readline()
        second = start_fit("-o", "model.yaml")
        job.kill()
    assert second.status == 2 and "model.stages: another run is writing it" in second.stderr
    assert got_through(start_fit("-o", "model.yaml"))
    assert sorted(os.listdir("model.stages")) == ["forces.yaml", "stages.json"]


def test_outputs_with_one_stem_keep_their_own_stages(start_fit):
    assert got_through(start_fit("--end", 15, "-o", "argon.early"))
    early = Path("argon.stages/cg.h5md").read_bytes()
    late = start_fit("--begin", 10, "--resume", "-o", "argon.late")
    assert got_through(late) and "kept in argon.late.stages" in late.stderr
    assert Path("argon.stages/cg.h5md").read_bytes() == early
    assert start_fit("--end", 15, "--resume", "-o", "argon.early").stderr.count("kept from before") == 2
    usual = start_fit("-o", "argon.yaml")
    assert usual.status == 2 and "would share it with argon.early" in usual.stderr
    shutil.rmtree("argon.stages")
    assert start_fit("--begin", 10, "--resume", "-o", "argon.late").stderr.count("kept from before") == 2


@pytest.mark.parametrize("options", [("--begin", 1), ("--begin", 1, "--without", "forces")])
def test_a_part_of_a_mapped_run_keeps_its_sites(start_fit, options):
    run = chain_run(steps=1000, timestep=0.01) | {"output": {"frames_every": 2}}
    Path("run.yaml").write_text(json.dumps(run))
    simulate("run.yaml", output="chains.h5md", threads=1)
    outcome = start_fit(*options, "-o", "model.yaml", source="chains.h5md")
    assert got_through(outcome) and ("pressure is not fitted" in outcome.stderr) == ("--without" in options)
    assert list(load_model("model.stages/forces.yaml").types) == ["A", "B"]


def test_a_folder_that_names_no_output_belongs_to_the_yaml_file_beside_it(tmp_path):
    (tmp_path / "k.stages").mkdir()
    (tmp_path / "k.stages/stages.json").write_text('{"cg.h5md": {}}')
    assert Stages(tmp_path / "k.late", True).folder.name == "k.stages"
    (tmp_path / "k.yaml").touch()
    folders = [Stages(tmp_path / name, True).folder.name for name in ("k.yaml", "k.late")]
    assert folders == ["k.stages", "k.late.stages"]


@pytest.mark.parametrize("link", [None, os.symlink, os.link])
@pytest.mark.parametrize(
    ("name", "option"),
    [
        ("cg.h5md", "--reference"),
        ("model.h5md", "--reference"),
        ("model.part.h5md", "--reference"),
        ("forces.yaml", "--mapping"),
        ("memory.part.npz", "--thermo"),
        ("stages.json", "--top"),
    ],
)
def test_no_stage_writes_over_an_input(start_fit, liquid, name, option, link):
    Path("k.stages").mkdir()
    Path("k.stages/stages.json").write_text("{}")
    given = shutil.copy(liquid, f"k.stages/{name}")
    if link:
        link(given, given := "elsewhere")
    outcome = start_fit("--end", 15, option, given, "--report", "k.html", "-o", "k.yaml")
    assert outcome.status == 2 and f"{name}: it is an input" in outcome.stderr
    assert Path("k.stages", name).read_bytes() == liquid.read_bytes()


def test_the_mapped_run_of_an_earlier_fit_is_an_input_like_any_other(start_fit):
    assert got_through(start_fit("--end", 15, "-o", "k.yaml"))
    mapped = Path("k.stages/cg.h5md").read_bytes()
    assert got_through(start_fit("-o", "k.yaml", "--spacing", 0.1, source="k.stages/cg.h5md"))
    assert Path("k.stages/cg.h5md").read_bytes() == mapped
    assert load_model("k.stages/forces.yaml").fit["forces"]["spacing"]["value"] == pytest.approx(0.1)


@pytest.mark.parametrize(
    "options", [("-o", "k.html", "--report", "k.html"), ("-o", "k.stages"), ("-o", "k.yaml", "--seed", -1)]
)
def test_a_refusal_leaves_nothing_behind(start_fit, options):
    assert start_fit(*options).status == 2 and not os.listdir()


def test_an_input_that_is_replaced_between_two_stages_stops_the_fit(start_fit, liquid, monkeypatch):
    def replace_input(*arguments):
        os.replace(shutil.copy(liquid, "new.h5md"), "cg.h5md")
        return {}

    monkeypatch.setattr("dpdtool.api.fits.first_forces.cutoff_options", replace_input)
    outcome = start_fit("-o", "k.yaml", source=shutil.copy(liquid, "cg.h5md"))
    assert outcome.status == 2 and "cg.h5md: the file has since been replaced" in outcome.stderr


def test_refinements_keep_their_own_checkpoints_and_hold_them_alone(dpdtool, liquid, monkeypatch):
    from dpdtool.api.fits import calibrating

    command = (
        "refine",
        liquid.with_name("soft.yaml"),
        "--reference",
        liquid,
        "--iterations",
        1,
        "--threads",
        1,
    )
    assert dpdtool(*command, "-o", "out.a").status == 1
    first, meanwhile = Path("out.part.npz").read_bytes(), []
    monkeypatch.setattr(
        calibrating, "warn_unless_converged", lambda *_: meanwhile.append(dpdtool(*command, "-o", "out.b"))
    )
    assert dpdtool(*command, "--seed", 2, "--resume", "-o", "out.b").status == 1
    assert meanwhile[0].status == 2 and "out.b.part.npz: another run is writing" in meanwhile[0].stderr
    assert Path("out.part.npz").read_bytes() == first
    assert sorted(os.listdir()) == ["out.a", "out.b", "out.b.part.npz", "out.part.npz"]


@pytest.mark.parametrize("side", [("--csv", "link.csv"), ("--plot", "link.png"), ("-o", "link.yaml")])
def test_a_memory_fit_writes_over_no_input(dpdtool, liquid, side):
    os.link(shutil.copy(liquid, "long.h5md"), side[1])
    inputs = (liquid, "--model", liquid.with_name("soft.yaml"), "--reference", "long.h5md")
    outcome = dpdtool("fit-memory", *inputs, "-o", "out.yaml", *side)
    assert outcome.status == 2 and "also an input" in outcome.stderr
