"""The script and the run file of docs/guide/from-lammps.md describe the same liquid."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from dpdtool import load_model, open_trajectory

PAGE = (Path(__file__).parents[2] / "docs/guide/from-lammps.md").read_text(encoding="utf-8")


def block(language):
    return re.search(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)[1]


def test_the_run_file_has_the_scripts_energy_and_frictions(dpdtool):
    program = shutil.which("lmp", path=Path(sys.executable).parent)
    if program is None:
        pytest.skip("needs LAMMPS")
    ending = 'run 0\nprint "$(pe*atoms)" file energy.txt\nwrite_data system.data pair ij\n'
    script = re.sub(r"^run .*\n", "", block("lammps"), flags=re.MULTILINE)
    Path("in.lammps").write_text(f"{script}thermo_modify norm yes\n{ending}")
    subprocess.run([program, "-in", "in.lammps"], check=True, capture_output=True)
    Path("run.yaml").write_text(block("yaml"))

    def run(name, *options):
        assert dpdtool("simulate", *options, "--steps", 10, "--threads", 1, "-o", name, "--json").json
        with open_trajectory(name) as made:
            Path("model.yaml").write_text(made.metadata["model"])
            return (
                load_model("model.yaml"),
                made.observables["potential_energy"].values[0],
                len(made.topology),
            )

    assert run("built.h5md", "run.yaml")[2] == 3000
    typed, energy, _ = run("typed.h5md", "run.yaml", "--start", "system.data")
    read = run("read.h5md", "--model", "system.data", "--temperature", 1)[0]
    assert energy == pytest.approx(float(Path("energy.txt").read_text()), rel=1e-4)
    assert list(typed.types.values()) == list(read.types.values())
    assert [pair.friction for pair in typed.pairs] == [pair.friction for pair in read.pairs]
