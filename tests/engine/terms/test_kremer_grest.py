"""Lennard-Jones pairs and FENE bonds against LAMMPS's own."""

import json
from pathlib import Path

import numpy as np
import pytest
from support.atomistic import run_lammps

from dpdtool import open_trajectory

SCRIPT = """
    units lj
    atom_style molecular
    read_data deck/data.lammps
    special_bonds {special}
    pair_style lj/cut {cutoff}
    pair_modify shift yes
    pair_coeff * * 1 1
    bond_style fene
    bond_coeff * 30 1.5 {core}
    write_data melt.data pair ij
"""
MEASURE = """
    compute virial all pressure NULL virial
    thermo_style custom step pe c_virial
    dump forces all custom 1 forces id fx fy fz
    dump_modify forces sort id format float %.10g
    run 0
    print "$(c_virial:%.10g) $(pe:%.10g)" file sums
"""


def melt(cutoff=2 ** (1 / 6), core=True, timestep=0.005):
    pair = {
        "between": ["B", "B"],
        "force": {"form": "lennard-jones", "epsilon": 1, "sigma": 1, "cutoff": cutoff},
        "friction": {"form": "quadratic", "radial": 2, "cutoff": 1.12},
    }
    spring = {"form": "fene", "k": 30, "length": 1.5} | ({"epsilon": 1, "sigma": 1} if core else {})
    model = {
        "temperature": 1,
        "types": {"B": {"mass": 1}},
        "pairs": [pair],
        "bonds": [{"between": ["B", "B"], "force": spring}],
        "exclusions": int(core),
    }
    content = {
        "units": "reduced",
        "model": model,
        "molecules": {"chain": {"sites": "20 B"}},
        "start": {"random": {"chain": 20}, "number_density": 0.85},
        "dynamics": {"timestep": timestep, "steps": 500},
    }
    Path("run.yaml").write_text(json.dumps(content))
    return "run.yaml"


def last_state(path):
    with open_trajectory(path) as run:
        sums = {name: run.observables[name].values[-1] for name in run.observables}
        sums["pressure"] -= 2 * sums["kinetic_energy"] / (3 * sums["volume"])
        return run.read(slice(-1, None), ["forces"]).forces[0], sums


def assert_lammps_agrees(forces, sums):
    expected = np.loadtxt("forces", skiprows=9)[:, 1:]
    assert np.abs(forces - expected).max() < 1e-4 * np.abs(expected).max()
    assert sums["pressure"] == pytest.approx(np.loadtxt("sums")[0], abs=1e-3)


@pytest.mark.parametrize(("cutoff", "core"), [(2 ** (1 / 6), True), (2.5, False)])
def test_forces_pressure_and_energy_are_those_of_lammps(dpdtool, cutoff, core):
    assert dpdtool("simulate", melt(cutoff, core), "-o", "run.h5md").status == 0
    assert dpdtool("export", "run.yaml", "--to", "lammps", "--start", "run.h5md", "-o", "deck").status == 0
    forces, sums = last_state("run.h5md")
    options = {"special": "fene" if core else "lj/coul 1 1 1", "core": "1 1" if core else "0 0"}
    run_lammps(Path(), SCRIPT.format(cutoff=cutoff, **options) + MEASURE)
    assert_lammps_agrees(forces, sums)
    # Our bonds count their energy from its minimum.
    r = np.linspace(0.9, 1, 10_001)
    lowest = core * np.min(-33.75 * np.log(1 - (r / 1.5) ** 2) + 4 * (r**-12 - r**-6) + 1)
    assert (sums["potential_energy"] + 380 * lowest) / 400 == pytest.approx(np.loadtxt("sums")[1], abs=1e-3)

    settings = ["--temperature", 1, "--set", f"model.exclusions={int(core)}", "--steps", 0]
    assert dpdtool("simulate", "--model", "melt.data", *settings, "-o", "read.h5md").status == 0
    assert last_state("read.h5md")[0] == pytest.approx(forces, abs=2e-3)

    exported = Path("deck/in.lammps").read_text().split("\nfix ")[0].replace("data.l", "deck/data.l")
    exported = exported.replace("temperature index 1", "temperature index 0").replace("tstat 2 ", "tstat 0 ")
    assert "bond_style fene" in exported and "lj/cut" in exported
    run_lammps(Path(), exported + MEASURE)
    assert_lammps_agrees(forces, sums)


def test_a_bond_that_passes_its_length_stops_the_run(dpdtool):
    assert dpdtool("simulate", melt(), "--steps", 0, "-o", "start.h5md").status == 0
    outcome = dpdtool(
        "simulate", "run.yaml", "--set", "start={file: start.h5md, number_density: 0.1}", "-o", "r.h5md"
    )
    assert outcome.status == 1
    assert "FENE bond of particle" in outcome.stderr
