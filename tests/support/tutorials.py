"""The tutorials' commands as they stand in the manual, and the files that the first one starts from."""

import gzip
import re
from pathlib import Path

from support.atomistic import SAMPLE, run_lammps

TUTORIALS = Path(__file__).parents[2] / "docs/tutorials"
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


def _blocks(name):
    return re.findall(
        r"^```(\w+)\n(.*?)^```", (TUTORIALS / f"{name}.md").read_text("utf-8"), re.DOTALL | re.M
    )


def script_of(name, without=None):
    """A YAML block is saved under the name in its first comment. Blocks that name `without` are left out."""
    script = ""
    for language, text in _blocks(name):
        if language == "yaml":
            script += f"cat > {text.split()[1]} <<'END'\n{text}END\n"
        elif language == "sh" and not (without and without in text):
            script += text
    return script


def write_water_run(folder):
    (folder / "md.trr").symlink_to(SAMPLE / "water.trr")
    (folder / "md.tpr").symlink_to(SAMPLE / "water.tpr")
    (folder / "pressure.xvg").write_bytes(gzip.decompress((SAMPLE / "pressure.xvg.gz").read_bytes()))


def write_nitrogen_run(folder):
    (folder / "n2.txt").write_text(MOLECULE)
    run_lammps(folder, NITROGEN.format(dict(_blocks("liquid"))["lammps"]))
