"""Several ranks against one. The noise is the same, but the sweep's order isn't, so paths soon part."""

import json
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest
from support.densities import dense_model
from support.heat import heat_run, heated_model
from support.jobs import DPDTOOL, heated_run, reacting_run
from support.ranks import MPIEXEC
from support.runs import chain_run, mean_and_error, memory_model, soft_run

from dpdtool import open_trajectory


def on_ranks(ranks, *arguments):
    command = [MPIEXEC, "-n", str(ranks), *DPDTOOL, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=600)


def tall(content, height=12):
    content["start"] = {key: value for key, value in content["start"].items() if key != "number_density"}
    content["start"]["box"] = [4, 4, height]
    Path("run.yaml").write_text(json.dumps(content))
    return "run.yaml"


def read(path):
    with open_trajectory(path) as run:
        return run.read(slice(None), run.fields), {
            name: one.values[:] for name, one in run.observables.items()
        }


@pytest.mark.parametrize("ranks", [2, 4])
def test_without_friction_ranks_follow_the_serial_path(dpdtool, ranks):
    content = chain_run(144, ensemble="nve", steps=None, equilibration_steps=0, timestep=0.005)
    content["model"]["angles"] = content["model"]["dihedrals"] = []
    content["stages"] = [{"steps": 60, "number_density": 4.5}, {"steps": 40, "heat": {"temperature": 2}}]
    assert dpdtool("simulate", tall(content), "-o", "one.h5md").status == 0
    assert on_ranks(ranks, "simulate", "run.yaml", "-o", "many.h5md").returncode == 0
    (one, observed_by_one), (many, observed_by_many) = read("one.h5md"), read("many.h5md")
    assert many.positions == pytest.approx(one.positions, abs=1e-3)
    for name in ("potential_energy", "pressure", "temperature"):
        assert observed_by_many[name] == pytest.approx(observed_by_one[name], rel=1e-4)


def test_with_memory_ranks_follow_the_serial_path_and_resume_to_the_same_bits(dpdtool):
    """Its noise belongs to the sites, and no order of pairs matters."""
    run = tall(soft_run(576, memory_model(), {"frames_every": 20}, steps=80))
    assert dpdtool("simulate", run, "-o", "one.h5md").status == 0
    assert on_ranks(2, "simulate", run, "-o", "many.h5md").returncode == 0
    for steps in (33, 80):
        assert on_ranks(2, "simulate", run, "--steps", steps, "--resume", "-o", "parts.h5md").returncode == 0
    (one, observed_by_one), (many, observed_by_many) = read("one.h5md"), read("many.h5md")
    assert many.velocities == pytest.approx(one.velocities, abs=2e-3)
    assert observed_by_many["flux_dissipative"] == pytest.approx(
        observed_by_one["flux_dissipative"], abs=0.02
    )
    assert np.array_equal(read("parts.h5md")[0].velocities, many.velocities)


def test_a_thermostatted_run_agrees_and_resumes_on_other_ranks(dpdtool):
    content = soft_run(576, steps=3000, timestep=0.02)
    content["model"]["pairs"][0]["friction"]["shear"] = 3
    assert dpdtool("simulate", tall(content), "-o", "one.h5md").status == 0
    assert on_ranks(3, "simulate", "run.yaml", "--steps", 200, "-o", "many.h5md").returncode == 0
    assert on_ranks(2, "simulate", "run.yaml", "--resume", "-o", "many.h5md").returncode == 0
    (_, one), (frames, many) = read("one.h5md"), read("many.h5md")
    for name in ("temperature", "pressure"):
        (a, error_a), (b, error_b) = mean_and_error(one[name][100:]), mean_and_error(many[name][100:])
        assert abs(a - b) < 4 * np.hypot(error_a, error_b)
    assert np.abs(many["momentum"]).max() < 1e-10
    assert np.ptp(frames.positions.mean(axis=1), axis=0).max() < 1e-5


def test_a_reacting_run_conserves_energy_and_converts_alike(dpdtool):
    run = tall(reacting_run(576, steps=600, timestep=0.005))
    assert dpdtool("simulate", run, "-o", "one.h5md").status == 0
    assert on_ranks(2, "simulate", run, "-o", "many.h5md").returncode == 0
    (_, one), (_, many) = read("one.h5md"), read("many.h5md")
    assert np.ptp(many["kinetic_energy"] + many["internal_energy"]) / 576 < 1e-3
    assert many["amounts"][-1] == pytest.approx(one["amounts"][-1], rel=0.01)
    assert many["amounts"] @ [1, 0.5] == pytest.approx(1, abs=1e-12)


def test_with_heat_ranks_keep_the_account_of_the_energy_and_the_species(dpdtool):
    run = tall(heated_run(500, 576))
    assert dpdtool("simulate", run, "-o", "one.h5md").status == 0
    assert on_ranks(2, "simulate", run, "-o", "many.h5md").returncode == 0
    (_, one), (_, many) = read("one.h5md"), read("many.h5md")
    energy = many["kinetic_energy"] + many["potential_energy"] + many["internal_energy"]
    assert np.ptp(energy - many["heat_supplied"].sum(axis=1) + many["energy_removed"]) / 576 < 0.01
    assert many["heat_supplied"][-1, 1] == one["heat_supplied"][-1, 1] == pytest.approx(98)
    assert many["amounts"] @ [1, 0, 1] == pytest.approx(4, abs=1e-12)
    assert many["amounts"][-1] == pytest.approx(one["amounts"][-1], rel=0.1)


def test_without_conduction_ranks_follow_the_serial_flux_of_heat(dpdtool):
    run = tall(
        heat_run(heated_model(kappa=0), 60, {"random": {"W": 576}}, dynamics={"equilibration_steps": 0})
    )
    assert dpdtool("simulate", run, "-o", "one.h5md").status == 0
    assert on_ranks(2, "simulate", run, "-o", "many.h5md").returncode == 0
    (_, one), (_, many) = read("one.h5md"), read("many.h5md")
    assert many["heat_flux"] == pytest.approx(one["heat_flux"], abs=0.02 * np.abs(one["heat_flux"]).max())


def test_fits_and_analyses_give_the_serial_result(dpdtool):
    content = soft_run(576, steps=2000, output={"frames_every": 4})
    assert dpdtool("simulate", tall(content), "-o", "run.h5md").status == 0
    for command in (
        ["analyze", "rdf", "run.h5md"],
        ["fit-forces", "run.h5md", "--cutoff", 1, "-o", "f.yaml"],
    ):
        assert json.loads(on_ranks(2, *command, "--json").stdout) == dpdtool(*command, "--json").json


def test_an_error_is_told_once(dpdtool):
    outcome = on_ranks(2, "simulate", tall(soft_run(100), height=3), "-o", "run.h5md")
    assert outcome.returncode == 2
    assert outcome.stderr.count("each of the 2 ranks needs two") == 1


def test_an_error_on_one_rank_ends_them_all(dpdtool):
    Path("run.part.h5md").mkdir()
    outcome = on_ranks(2, "simulate", tall(soft_run(576)), "-o", "run.h5md")
    assert outcome.returncode != 0
    assert outcome.stderr.count("error: ") == 1


def test_without_mpi4py_it_refuses(dpdtool, tmp_path, monkeypatch):
    (tmp_path / "mpi4py.py").write_text("raise ImportError")
    monkeypatch.setenv("PYTHONPATH", os.fspath(tmp_path))
    outcome = on_ranks(2, "simulate", tall(soft_run(576)), "-o", "run.h5md")
    assert outcome.returncode == 2
    assert outcome.stderr.count("mpi4py") == 1
    assert not list(tmp_path.glob("*.h5md"))


def test_with_a_local_density_ranks_follow_the_serial_path(dpdtool):
    run = tall(soft_run(576, dense_model(), ensemble="nve", equilibration_steps=0, steps=60, timestep=0.005))
    assert dpdtool("simulate", run, "-o", "one.h5md").status == 0
    assert on_ranks(2, "simulate", run, "-o", "many.h5md").returncode == 0
    (_, by_one), (_, by_many) = read("one.h5md"), read("many.h5md")
    for name in ("potential_energy", "pressure", "temperature"):
        assert by_many[name] == pytest.approx(by_one[name], rel=1e-4)


def test_only_the_first_rank_reads_the_start_and_its_error_is_told_once(dpdtool):
    """The second rank works in a folder without the file, as on a node with a disk of its own."""
    content = soft_run(576, ensemble="nve", equilibration_steps=0, steps=40, timestep=0.005)
    assert dpdtool("simulate", tall(content), "-o", "start.h5md").status == 0
    Path("run.yaml").write_text(json.dumps(content | {"start": {"file": "start.h5md"}}))
    Path("node").mkdir()
    Path("node/run.yaml").write_text(Path("run.yaml").read_text())
    command = [*DPDTOOL, "simulate", "run.yaml", "-o", "many.h5md"]
    job = [MPIEXEC, "-n", "1", *command, ":", "-n", "1", "-wdir", Path("node").resolve(), *command]
    assert subprocess.run(job, timeout=600).returncode == 0
    assert dpdtool("simulate", "run.yaml", "-o", "one.h5md").status == 0
    assert read("many.h5md")[0].positions == pytest.approx(read("one.h5md")[0].positions, abs=1e-3)
    Path("start.h5md").write_text("no trajectory")
    outcome = subprocess.run(job, capture_output=True, text=True, timeout=600)
    assert outcome.returncode == 2
    assert outcome.stderr.startswith("error: start.h5md") and outcome.stderr.count("\n") == 1
