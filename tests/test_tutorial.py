"""The tutorial's commands, as they stand in it."""

import gzip
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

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


@pytest.mark.parametrize("engine", ["gromacs", "lammps"])
def test_the_tutorial_ends_in_a_model_with_about_the_right_diffusion(engine, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if engine == "gromacs":
        sample = ROOT / "sample_data/water"
        Path("md.trr").symlink_to(sample / "water.trr")
        Path("md.tpr").symlink_to(sample / "water.tpr")
        Path("pressure.xvg").write_bytes(gzip.decompress((sample / "pressure.xvg.gz").read_bytes()))
    else:
        Path("n2.txt").write_text(MOLECULE)
        Path("in.md").write_text(NITROGEN.format(*blocks("lammps")))
        shell("lmp -in in.md")
    others_file = "md.lammpstrj" if engine == "gromacs" else "md.trr"
    shell("".join(block for block in blocks("sh") if others_file not in block))

    assert Path("report.html").stat().st_size > 50_000
    reference, model = (
        dpdtool.analyze("diffusion", name)["diffusion"].value for name in ("model.stages/cg.h5md", "run.h5md")
    )
    assert 0.85 < model / reference < 1.15
