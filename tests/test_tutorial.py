"""The tutorial's commands, as they stand in it."""

import gzip
import os
import re
import subprocess
import sys
from pathlib import Path

import dpdtool

ROOT = Path(__file__).parent.parent
TUTORIAL = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")

# Liquid nitrogen, as two Lennard-Jones sites on a soft bond.
MOLECULE = (
    "N2\n\n2 atoms\n1 bonds\n\nCoords\n\n1 0 0 0\n2 1.09 0 0\n\nTypes\n\n1 1\n2 1\n\nBonds\n\n1 1 1 2\n"
)
NITROGEN = """
units real
atom_style molecular
lattice sc 3.86
region box block 0 6 0 6 0 6
create_box 1 box bond/types 1 extra/bond/per/atom 1 extra/special/per/atom 1
molecule dimer n2.txt
create_atoms 0 box mol dimer 1
mass 1 14.007
pair_style lj/cut 9
pair_coeff 1 1 0.0741 3.31
bond_style harmonic
bond_coeff 1 100 1.09
timestep 2
velocity all create 77 1
fix move all nve
fix heat all temp/csvr 77 77 200 1
run 3000
fix heat all temp/csvr 77 77 2000 1
{}
run 15000
"""


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", TUTORIAL, re.DOTALL)


def shell(script):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-ec", script], env=os.environ | {"PATH": path}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout[-1000:] + done.stderr


def commands_without(others_file):
    return "".join(block for block in blocks("sh") if others_file not in block)


def test_from_lammps_it_ends_in_a_model_with_about_the_right_diffusion(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("n2.txt").write_text(MOLECULE)
    Path("in.md").write_text(NITROGEN.format(*blocks("lammps")))
    shell("lmp -in in.md")
    shell(commands_without("md.trr"))
    assert Path("report.html").stat().st_size > 50_000
    reference, model = (
        dpdtool.analyze("diffusion", name)["diffusion"].value for name in ("model.stages/cg.h5md", "run.h5md")
    )
    assert 0.85 < model / reference < 1.15


def test_from_gromacs_it_runs_and_two_iterations_bring_water_near(tmp_path, monkeypatch):
    """The whole fit takes minutes, and is left to `make demo` and `make test-install`."""
    monkeypatch.chdir(tmp_path)
    sample = ROOT / "sample_data/water"
    Path("md.trr").symlink_to(sample / "water.trr")
    Path("md.tpr").symlink_to(sample / "water.tpr")
    Path("pressure.xvg").write_bytes(gzip.decompress((sample / "pressure.xvg.gz").read_bytes()))
    shell(
        commands_without("md.lammpstrj").replace(
            "-o model.yaml", "-o model.yaml --iterations 2 || [ $? = 1 ]"
        )
    )
    assert Path("report.html").stat().st_size > 50_000
    record = dpdtool.load_model("model.yaml").fit["fit"]
    # The matched forces alone are off by thousands of bar, and diffuse five times too fast.
    assert record["rdf_rms"]["value"] < 0.05 and abs(record["pressure"]["value"]) < 1000
    assert 0.5 < record["diffusion"]["value"] / record["targets"]["diffusion"]["value"] < 2.5
