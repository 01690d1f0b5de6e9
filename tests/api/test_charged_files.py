"""Charges in data files, in LAMMPS itself, in mapped runs and in fits."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support.atomistic import run_lammps
from support.charges import GAUSSIAN, SLATER, salt_run
from support.runs import simulated, soft_pair

from dpdtool import load_model, open_trajectory
from dpdtool.formats.h5md.writer import write_trajectory

DUMP = "dump all all custom 1 forces.dump id fx fy fz\ndump_modify all sort id format float %.10g\n"
MEASURE = f"""{DUMP}thermo_style custom step pe press
thermo_modify norm no format float %.10g
velocity all set 0 0 0
run 0
"""
DPD_COUL = """
units lj
atom_style full
comm_modify vel yes
read_data deck/data.lammps
dielectric $(1/1.1)
pair_style dpd/coul/slater/long 0 1 1 0.25 2.4
pair_coeff * * 25 0
pair_coeff 2*3 2*3 25 0 yes
kspace_style ewald 1e-7
"""
SMEARING = "model.electrostatics={smearing: slater, length: 0.25, bjerrum_length: 1.1}"


def exported(dpdtool, content):
    """Leaves a deck of the last frame. Returns its forces, its potential energy and its virial pressure."""
    Path("run.yaml").write_text(json.dumps(content))
    assert dpdtool("simulate", "run.yaml", "-o", "run.h5md").status == 0
    assert dpdtool("export", "run.yaml", "--start", "run.h5md", "--to", "lammps", "-o", "deck").status == 0
    with open_trajectory("run.h5md") as run:
        last = {name: series.values[-1:][0] for name, series in run.observables.items()}
        kinetic = 2 * last["kinetic_energy"] / (3 * last["volume"]) * run.units.bar
        return (
            run.read(slice(-1, None), ["forces"]).forces[0],
            last["potential_energy"],
            last["pressure"] - kinetic,
        )


def by_lammps(folder, script):
    run_lammps(folder, script + MEASURE)
    row = re.search(r"Step +PotEng +Press\s+0 +(\S+) +(\S+)", (folder / "log.lammps").read_text())
    return np.loadtxt(folder / "forces.dump", skiprows=9)[:, 1:], float(row[1]), float(row[2])


def test_forces_energy_and_pressure_are_those_of_dpd_coul_slater_long(dpdtool, tmp_path):
    """The charges' part is a small share of each, so that is compared by itself."""
    ours = exported(dpdtool, salt_run(60, electrostatics=SLATER))
    theirs = by_lammps(tmp_path, DPD_COUL)
    neutral = by_lammps(tmp_path, DPD_COUL.replace("$(1/1.1)", "1e12"))
    for own, other, rest, tolerance in zip(ours, theirs, neutral, (3e-4, 3e-4, 1e-3)):
        assert np.linalg.norm(own - other) < tolerance * np.linalg.norm(other - rest)


def with_chains(content, exclusions):
    content["model"]["bonds"] = [
        {"between": ["P", "P"], "force": {"form": "harmonic", "k": 50, "length": 0.6}}
    ]
    content["model"]["angles"] = [{"between": ["P"] * 3, "force": {"form": "cosine", "k": 3}}]
    content["model"]["exclusions"], content["molecules"] = exclusions, {"chain": {"sites": "3 P"}}
    content["start"]["random"] = {"W": 315, "chain": 10, "M": 30}
    return content


def in_physical_units(content):
    content["units"] = content["model"]["units"] = "physical"
    content["model"] |= {
        "temperature": 120,
        "electrostatics": GAUSSIAN | {"bjerrum_length": None, "dielectric": 40},
    }
    return content


@pytest.mark.parametrize(
    "content",
    [
        with_chains(salt_run(electrostatics=SLATER), 1),
        with_chains(salt_run(), 0),
        in_physical_units(salt_run()),
    ],
    ids=["slater", "gaussian", "physical"],
)
def test_an_exported_deck_has_the_same_forces(dpdtool, tmp_path, content):
    forces, energy, _ = exported(dpdtool, content)
    script = Path("deck/in.lammps").read_text().partition("thermo_style")[0]
    script = re.sub(r"(dpd/ext/tstat) [\d.]+ [\d.]+ ", r"\1 0 0 ", script)
    found, per_length, per_energy = by_lammps(tmp_path / "deck", script), 1, 1
    if content["units"] == "physical":
        per_length, per_energy = 10, 4.184
    assert found[0] * per_length * per_energy == pytest.approx(forces, abs=5e-3)
    assert found[1] * per_energy == pytest.approx(energy, abs=0.03)


def test_gaussians_that_exclude_each_other_are_not_exported(dpdtool):
    Path("run.yaml").write_text(json.dumps(with_chains(salt_run(), 1)))
    done = dpdtool("export", "run.yaml", "--to", "lammps", "-o", "deck")
    assert done.status == 2 and "exclude each other" in done.stderr


def test_charges_come_in_from_a_data_file(dpdtool, tmp_path):
    content = salt_run(electrostatics=SLATER)
    forces = exported(dpdtool, content)[0]
    run_lammps(tmp_path, DPD_COUL + "write_data salt.data pair ij\n")

    def first_forces(*arguments):
        done = dpdtool("simulate", *arguments, "--steps", 0, "-o", "again.h5md")
        assert done.status == 0 and "warning" not in done.stderr, done.stderr
        with open_trajectory("again.h5md") as run:
            assert run.topology.charges.tolist().count(-1) == 30
            return run.read(slice(0, 1), ["forces"]).forces[0]

    as_model = "--model", "salt.data", "--temperature", 1
    assert first_forces(*as_model, "--set", SMEARING) == pytest.approx(forces, abs=2e-3)
    assert "doesn't hold the smearing" in dpdtool("simulate", *as_model, "--steps", 0, "-o", "x.h5md").stderr
    content["model"]["types"] = {name: {"mass": 1} for name in "WPM"}
    Path("run.yaml").write_text(json.dumps(content))
    assert first_forces("run.yaml", "--start", "salt.data") == pytest.approx(forces, abs=2e-3)
    assert dpdtool("convert", "run.h5md", "-o", "own.data").status == 0
    assert first_forces("run.yaml", "--start", "own.data") == pytest.approx(forces, abs=2e-3)
    Path("odd.data").write_text(re.sub(r"(\n\d+ \d+ 2) 1 ", r"\1 0 ", Path("salt.data").read_text(), count=1))
    done = dpdtool("simulate", "run.yaml", "--start", "odd.data", "-o", "x.h5md")
    assert done.status == 2 and "type P have charges from +0 to +1" in done.stderr


@pytest.fixture(scope="module")
def brine(tmp_path_factory):
    """Soft beads in nm and kJ/mol, whose charges have the width that a fit gives them."""
    content = in_physical_units(salt_run(60, steps=1000))
    content["model"]["electrostatics"]["length"] = 0.35
    run, path = simulated(content), tmp_path_factory.mktemp("brine") / "brine.h5md"
    write_trajectory(
        path, run.topology, run.units, run.chunks(run.fields), run.observables, run.metadata.copy
    )
    return path, run


def test_a_fit_around_the_charges_finds_the_rest_of_the_forces(dpdtool, brine):
    path, run = brine
    found = dpdtool(
        "fit-forces", path, "--cutoff", 1, "--spacing", 0.1, "--dielectric", 40, "-o", "a.yaml", "--json"
    ).json
    plain = dpdtool("fit-forces", path, "--cutoff", 1, "--spacing", 0.1, "-o", "b.yaml", "--json").json
    model, r = load_model("a.yaml"), np.linspace(0.4, 0.85, 10)
    assert model.charges == {"P": 1, "M": -1} and model.electrostatics.dielectric == 40
    for names in ("PP", "PM", "WW"):
        assert model.pair(*names).force(r) == pytest.approx(soft_pair()["force"]["a"] * (1 - r), abs=0.05)
    assert found["relative_residual"]["value"] < 0.1 * plain["relative_residual"]["value"]
    assert found["pressure"]["value"] == pytest.approx(
        run.observables["pressure"].values[::2].mean(), rel=2e-3
    )
    assert not found["warnings"] and any("its sites are charged" in text for text in plain["warnings"])
    assert not load_model("b.yaml").charges


def test_map_keeps_each_sites_charge_and_a_fit_refuses_what_it_cannot_keep(dpdtool, brine):
    path, run = brine
    assert dpdtool("map", path, "--keep-atoms", "-o", "mapped.h5md").status == 0
    with open_trajectory("mapped.h5md") as mapped:
        assert np.array_equal(mapped.topology.charges, run.topology.charges)
    swapped = run.topology.charges.copy()
    swapped[[0, -1]] = swapped[[-1, 0]]
    for charges, cause in (
        (None, "records no charged"),
        (abs(swapped), "add up to +120"),
        (swapped, "from -1 to +0"),
    ):
        topology = replace(run.topology, charges=charges)
        write_trajectory("odd.h5md", topology, run.units, run.chunks(run.fields), {}, run.metadata.copy)
        done = dpdtool("fit-forces", "odd.h5md", "--dielectric", 40, "-o", "a.yaml")
        assert done.status == 2 and cause in done.stderr
    assert "Leave out one" in dpdtool("fit", path, "--dielectric", 40, "--heat", "-o", "a.yaml").stderr
