"""The manual's commands, as they stand in it. `make test-install` runs those of every tutorial in full."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import click
from support.tutorials import TUTORIALS, script_of, write_nitrogen_run, write_water_run

import dpdtool
from dpdtool.cli.main import cli


def shell(script):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-ec", script], env=os.environ | {"PATH": path}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout[-1000:] + done.stderr


def test_from_lammps_it_ends_in_a_model_with_about_the_right_diffusion(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_nitrogen_run(tmp_path)
    shell(script_of("liquid", without="md.trr"))
    assert Path("report.html").stat().st_size > 50_000
    reference, model = (
        dpdtool.analyze("diffusion", name)["diffusion"].value for name in ("model.stages/cg.h5md", "run.h5md")
    )
    assert 0.85 < model / reference < 1.15


def test_from_gromacs_it_runs_and_two_iterations_bring_water_near(tmp_path, monkeypatch):
    """The whole fit takes minutes, and is left to `make demo` and `make test-install`."""
    monkeypatch.chdir(tmp_path)
    write_water_run(tmp_path)
    shell(
        script_of("liquid", without="md.lammpstrj").replace(
            "-o model.yaml", "-o model.yaml --iterations 2 || [ $? = 1 ]"
        )
    )
    assert Path("report.html").stat().st_size > 50_000
    record = dpdtool.load_model("model.yaml").fit["fit"]
    # The matched forces alone are off by thousands of bar, and diffuse five times too fast.
    assert record["rdf_rms"]["value"] < 0.05 and abs(record["pressure"]["value"]) < 1000
    assert 0.5 < record["diffusion"]["value"] / record["targets"]["diffusion"]["value"] < 2.5


def test_every_command_in_the_manual_has_the_options_that_it_is_given():
    pages = [*TUTORIALS.parent.rglob("*.md"), TUTORIALS.parents[1] / "README.md"]
    scripts = re.findall(r"```sh\n(.*?)```", "".join(page.read_text("utf-8") for page in pages), re.DOTALL)
    lines = re.findall(r"^dpdtool (.*)", "".join(scripts).replace("\\\n", ""), re.MULTILINE)
    assert len(lines) > 40
    for line in lines:
        words, command = shlex.split(line), cli
        while isinstance(command, click.Group):
            command = command.get_command(click.Context(command), words.pop(0))
        assert command.make_context(command.name, words).params


def test_the_gallery_has_every_example():
    gallery = (TUTORIALS.parent / "gallery.md").read_text("utf-8")
    assert all(f"`{name}`" in gallery for name in dpdtool.example()["examples"])
