"""Local densities against LAMMPS's `local/density`."""

import json
from pathlib import Path

import numpy as np
import pytest
from support.densities import WARREN, dense_model, entry, known_energy, run_lammps
from support.runs import chain_run, soft_run

from dpdtool import open_trajectory

GRID = np.linspace(0.5, 6, 12)


def physical_liquid():
    model = dense_model() | {"units": "physical", "temperature": 120}
    return soft_run(model=model) | {"units": "physical"}


def chains():
    """Their bonded neighbours are excluded from the pair forces, and still count."""
    run = chain_run(90)
    listed = [("A", "AB", 0.2, 1.1), ("B", "A", 0, 0.8), ("B", "B", 0.4, 1.0)]
    run["model"]["local_densities"] = [entry(known_energy, GRID, *one) for one in listed]
    run["model"]["angles"] = run["model"]["dihedrals"] = []
    run["model"]["pairs"][1]["force"]["cutoff"] = 1  # a kink between the points of a pair table costs more
    return run


def many_densities():
    """More than one instance of LAMMPS's style has room for."""
    run = chains()
    run["model"]["local_densities"] = [
        entry(lambda density: known_energy(density) / 10, GRID, "AB"[n % 2], "AB"[n // 2 % 2], 0, 1 - n / 100)
        for n in range(25)
    ]
    return run


@pytest.mark.parametrize(
    ("run", "force", "pressure"),
    [(physical_liquid(), 41.84, 1.01325), (chains(), 1, 1), (many_densities(), 1, 1)],
)
def test_lammps_has_the_same_forces_and_pressure(dpdtool, run, force, pressure):
    run["dynamics"] |= {"ensemble": "nve", "equilibration_steps": 100, "steps": 10, "timestep": 0.005}
    run["output"] = {"frames_every": 10, "observables_every": 10}
    Path("run.yaml").write_text(json.dumps(run))
    assert dpdtool("simulate", "run.yaml", "-o", "run.h5md").status == 0
    pairs = [pair | {"friction": None} for pair in run["model"]["pairs"]]
    Path("model.yaml").write_text(json.dumps(run["model"] | {"pairs": pairs}))
    assert dpdtool("export", "model.yaml", "--to", "lammps", "--start", "run.h5md", "-o", "out").status == 0
    log = run_lammps("out", steps=0)
    with open_trajectory("run.h5md") as ours:
        forces = ours.read(slice(-1, None), ["forces"]).forces[0]
        expected = ours.observables["pressure"].values[-1]
    found = np.loadtxt("out/dump.lammpstrj", skiprows=9)[:, -3:] * force
    assert np.linalg.norm(found - forces) < 2e-5 * np.linalg.norm(forces)
    assert float(log.split("Step")[1].splitlines()[1].split()[-1]) * pressure == pytest.approx(
        expected, rel=1e-5
    )


def test_warrens_liquid_is_not_passed_off_as_lammps_own(dpdtool):
    Path("model.yaml").write_text(
        json.dumps(dense_model() | {"pairs": [{"between": ["W", "W"], "force": WARREN}]})
    )
    outcome = dpdtool("export", "model.yaml", "--to", "lammps", "-o", "out")
    assert outcome.status == 2 and "weighs the density otherwise" in outcome.stderr
    assert "leave out the part" in dpdtool("export", "model.yaml", "--to", "csv", "-o", "out").stderr
    density, energy = np.genfromtxt("out/density_1_W.csv", delimiter=",", skip_header=1)[:, -2:].T
    assert energy == pytest.approx(known_energy(density))
