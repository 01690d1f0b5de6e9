"""Exported models, run by the real LAMMPS, against forces that are worked out here pair by pair."""

import csv
import shutil
import subprocess
import sysconfig
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from support.runs import system_of

from dpdtool import InputError, export_model
from dpdtool.core.frames import Frames, Topology
from dpdtool.core.geometry.box import minimum_image
from dpdtool.core.molecular.bonded import measure_terms
from dpdtool.core.schemas.model import Model, canonical
from dpdtool.formats.h5md.writer import write_trajectory
from dpdtool.formats.model_file import save_model

LMP = Path(sysconfig.get_path("scripts"), "lmp")
R = np.linspace(0.1, 0.9, 161)
FORCE = {
    "form": "table",
    "r": R.tolist(),
    "f": (400 * np.exp(-10 * R) + 9 * np.sin(20 * R) * (0.9 - R)).tolist(),
}
SHAPE = np.clip(1 - R / 0.72, 0, None)
FRICTION = {
    "form": "table",
    "r": R.tolist(),
    "radial": (300 * SHAPE**3).tolist(),
    "shear": (40 * SHAPE).tolist(),
}
QUADRATIC = {"form": "quadratic", "radial": 60, "shear": 20, "cutoff": 0.7}


def liquid(friction=None):
    pairs = [{"between": ["W", "W"], "force": FORCE, "friction": friction}]
    return Model.model_validate({"temperature": 300, "types": {"W": {"mass": 18}}, "pairs": pairs})


def chains(units="physical", form="table", exclusions=2, friction=None):
    def tabulated(key, grid, force):
        return {"form": "table", key: grid.tolist(), "f": force.tolist()}

    r, angle, dihedral = np.linspace(0.2, 0.4, 41), np.linspace(0, np.pi, 91), np.linspace(-np.pi, np.pi, 181)
    bond, bend = {"form": "harmonic", "k": 900, "length": 0.3}, {"form": "harmonic", "k": 20, "angle": 2.0}
    twist = {"form": "harmonic", "k": 2, "angle": 1.0}
    other_bond = bond
    if form == "table":
        bond = tabulated("r", r, -900 * (r - 0.3) - 1e4 * (r - 0.3) ** 3)
        bend = tabulated("angle", angle, 25 * np.sin(angle) * (np.cos(angle) + 0.4))
        twist = tabulated("angle", dihedral, 4 * np.sin(3 * dihedral) + 6 * np.cos(dihedral))
    soft = {"form": "groot-warren", "a": 50, "cutoff": 0.6}
    content = {
        "units": units,
        "temperature": 300 if units == "physical" else 2.5,
        "types": {"B": {"mass": 30}, "unused": {"mass": 1}, "A": {"mass": 18}},
        "pairs": [
            {"between": ["A", "B"], "force": FORCE, "friction": friction},
            {"between": ["A", "A"], "force": soft, "friction": friction},
            {"between": ["B", "B"], "friction": friction},
        ],
        "bonds": [{"between": ["B", "B"], "force": other_bond}, {"between": ["B", "A"], "force": bond}],
        "angles": [{"between": ["B", "B", "A"], "force": bend}],
        "dihedrals": [{"between": ["A", "B", "B", "A"], "force": twist}],
        "exclusions": exclusions,
    }
    return Model.model_validate(content)


def start_for(model):
    """A tilted box of single sites or of A-B-B-A chains, some outside it."""
    rng, box = np.random.default_rng(2), np.array([[2.2, 0, 0], [0.4, 2.1, 0], [-0.3, 0.5, 2.0]])
    size = 200
    positions, sites = rng.uniform(-1, 2, (size, 3)) @ box, np.arange(size)
    topology = Topology(("W",), 0 * sites, np.full(size, 18.0), sites)
    if model.bonds:
        links = rng.normal(size=(size // 4, 4, 3))
        links *= rng.uniform(0.25, 0.35, (size // 4, 4, 1)) / np.linalg.norm(links, axis=-1, keepdims=True)
        positions = (positions[::4, None] + links.cumsum(axis=1)).reshape(size, 3)
        types, bonds = np.tile([0, 1, 1, 0], size // 4), np.column_stack([sites, sites + 1])[sites % 4 < 3]
        topology = Topology(("A", "B"), types, np.array([18.0, 30.0])[types], sites // 4, bonds)
    velocities = rng.normal(0, 0.3, (1, size, 3))
    return topology, Frames(np.zeros(1), np.zeros(1), box[None], positions[None], velocities)


def naive_forces(model, topology, frame):
    """The conservative and the dissipative force on each site."""
    positions, names = frame.positions[0], np.array(topology.type_names)[topology.types].tolist()
    forces, drags = np.zeros((2, *positions.shape))
    first, second = np.array(list(combinations(range(len(names)), 2))).T
    for i, j, link in zip(first, second, minimum_image(positions[first] - positions[second], frame.box[0])):
        r = np.linalg.norm(link)
        if r > 0.9 or not (pair := model.pair(names[i], names[j])):
            continue
        if pair.force and not (topology.molecules[i] == topology.molecules[j] and j - i <= model.exclusions):
            forces[[i, j]] += np.outer([1, -1], pair.force(r) * link / r)
        if pair.friction:
            (radial, shear), relative = pair.friction(r), frame.velocities[0, i] - frame.velocities[0, j]
            along = link * (link @ relative) / r**2
            drags[[i, j]] -= np.outer([1, -1], radial * along + shear * (relative - along))
    for length, terms in ((2, model.bonds), (3, model.angles), (4, model.dihedrals)):
        by_types = {canonical(term.between): term.force for term in terms}
        for chain in (np.arange(i, i + length) for i in range(len(names)) if terms and i % 4 + length <= 4):
            value, gradient = measure_terms(positions, chain[None])
            forces[chain] += by_types[canonical([names[i] for i in chain])](value) * gradient[0]
    return forces, drags


def export(folder, model, to="lammps"):
    topology, frame = start_for(model)
    save_model(model, folder / "model.yaml")
    write_trajectory(folder / "start.h5md", topology, model.unit_system, [frame], {}, dict)
    start = folder / "start.h5md" if to == "lammps" else None
    return export_model(folder / "model.yaml", to=to, start=start, output=folder / "out")


def run_lammps(folder, **variables):
    options = [word for name, value in variables.items() for word in ("-var", name, str(value))]
    done = subprocess.run(
        [LMP, "-in", "in.lammps", *options], cwd=folder / "out", capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout[-1000:]
    return done.stdout


@pytest.mark.parametrize(
    "model",
    [
        liquid(),
        liquid(QUADRATIC),
        chains(),
        chains(form="harmonic", exclusions=0),
        chains(friction=QUADRATIC),
        chains("reduced", "harmonic", 1, QUADRATIC),
    ],
)
def test_lammps_gives_the_models_forces_and_frictions(tmp_path, model):
    export(tmp_path, model)
    run_lammps(tmp_path, steps=0, temperature=1e-20)  # no noise
    found = np.loadtxt(tmp_path / "out/dump.lammpstrj", skiprows=9)[:, -3:]
    found *= 41.84 if model.units == "physical" else 1
    forces, drags = naive_forces(model, *start_for(model))
    misfit = np.linalg.norm(found - forces - drags) / np.linalg.norm(forces)
    assert misfit < 1e-3
    assert not model.has_frictions or np.linalg.norm(drags) > 0.1 * np.linalg.norm(forces)


@pytest.mark.parametrize("model", [liquid(FRICTION), chains(friction=FRICTION), chains()])
def test_the_script_runs_as_it_is_at_the_models_temperature(tmp_path, model):
    # These soft angles straighten now and then, where a dihedral's force has no bound.
    export(tmp_path, model.model_copy(update={"dihedrals": []}))
    lines = run_lammps(tmp_path, steps=3000).split("Step")[1].split("Loop")[0].splitlines()
    temperatures = [float(line.split()[1]) for line in lines[11:] if "WARNING" not in line]
    error = 300 * np.sqrt(2 / 600 / len(temperatures))
    assert np.mean(temperatures) == pytest.approx(300, abs=4 * error)


@pytest.mark.parametrize("fades", [True, None])
def test_lammps_and_the_engine_agree_on_dihedrals_that_fade(tmp_path, fades):
    model = chains()
    (twist,) = model.dihedrals
    idle = twist.model_copy(update={"between": ("A", "A", "A", "A"), "fades": True})
    bare = model.model_copy(update={"dihedrals": []})
    model = model.model_copy(update={"dihedrals": [twist.model_copy(update={"fades": fades}), idle]})
    export(tmp_path, model)
    run_lammps(tmp_path, steps=0)
    found = 41.84 * np.loadtxt(tmp_path / "out/dump.lammpstrj", skiprows=9)[:, -3:]
    topology, frame = start_for(model)
    types = np.array([2, 0])[topology.types]
    own, others = (
        system_of(one.model_dump(), types, frame.box[0], frame.positions[0], None, topology.bonds, 1e-6)
        .frame()
        .forces[0]
        for one in (model, bare)
    )
    assert np.linalg.norm(found - own) < 0.02 * np.linalg.norm(own - others)


def test_frictions_that_are_a_power_law_come_back_and_others_are_flagged(tmp_path):
    result = export(tmp_path, liquid(FRICTION))
    line = next(
        line for line in (tmp_path / "out/in.lammps").read_text().splitlines() if "1 1 dpd/ext" in line
    )
    in_real_units = [300 / 0.4184, 40 / 0.4184, 1.5, 0.5, 7.2]
    np.testing.assert_allclose([float(word) for word in line.split()[4:]], in_real_units, rtol=0.05)
    assert result["frictions"][0]["radial_misfit"] < 0.03

    result = export(
        tmp_path, liquid(FRICTION | {"radial": (300 * np.exp(-(((R - 0.5) / 0.05) ** 2))).tolist()})
    )
    misfit = result["frictions"][0]["radial_misfit"]
    assert misfit > 0.5 and f"{misfit:.1%} (radial)" in result.warnings[0]


def test_csv_has_each_function_with_its_potential(tmp_path):
    result = export(tmp_path, chains(form="harmonic", friction=FRICTION), "csv")
    assert len(result["files"]) == 9
    heading, *rows = csv.reader((tmp_path / "out/pair_A-A.csv").read_text().splitlines())
    assert heading == ["r (nm)", "force (kJ/mol/nm)", "potential (kJ/mol)"]
    r, _, energy = np.array(rows, float).T
    np.testing.assert_allclose(energy, 50 * 0.6 / 2 * (1 - r / 0.6) ** 2, atol=1e-8)


@pytest.mark.skipif(not shutil.which("csg_resample"), reason="needs VOTCA")
def test_votca_differentiates_the_potential_back_to_the_force(tmp_path):
    export(tmp_path, liquid(), "votca")
    command = "csg_resample --in W-W.pot --out u --derivative du --grid 0.2:0.005:0.8"
    subprocess.run(command.split(), cwd=tmp_path / "out", check=True, capture_output=True)
    r, slope = np.loadtxt(tmp_path / "out/du", usecols=(0, 1)).T
    np.testing.assert_allclose(-slope, liquid().pairs[0].force(r), atol=0.1)


def test_names_of_types_stay_names(tmp_path):
    names = ["../x\nshell y $z", "a", "A"]
    pairs = [{"between": [name, name], "force": FORCE} for name in names]
    model = Model.model_validate(
        {"temperature": 1, "types": dict.fromkeys(names, {"mass": 1}), "pairs": pairs}
    )
    save_model(model, tmp_path / "model.yaml")
    files = export_model(tmp_path / "model.yaml", to="csv", output=tmp_path / "out")["files"]
    assert len({name.lower() for name in files}) == len(list((tmp_path / "out").iterdir())) == 3
    result = export_model(tmp_path / "model.yaml", to="lammps", output=tmp_path / "out")
    assert "no --start" in result.warnings[0]
    assert "shell y" not in (tmp_path / "out/in.lammps").read_text()


def test_a_start_that_does_not_fit_the_model_is_refused(tmp_path):
    export(tmp_path, chains())
    unbonded = chains().model_copy(update={"bonds": []})
    for model, cause in ((liquid(), "no type 'A'"), (chains("reduced"), "units"), (unbonded, "A-B bonds")):
        save_model(model, tmp_path / "other.yaml")
        with pytest.raises(InputError, match=cause):
            export_model(
                tmp_path / "other.yaml", to="lammps", start=tmp_path / "start.h5md", output=tmp_path / "new"
            )
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize(("timestep", "heats"), [(0.0003, False), (0.05, True)])
def test_a_refined_model_keeps_its_time_step(tmp_path, timestep, heats):
    model = liquid(QUADRATIC).model_copy(update={"fit": {"refine": {"timestep": {"value": timestep}}}})
    save_model(model, tmp_path / "model.yaml")
    topology, frame = start_for(model)
    write_trajectory(tmp_path / "start.h5md", topology, model.unit_system, [frame], {}, dict)
    result = export_model(
        tmp_path / "model.yaml", to="lammps", output=tmp_path / "out", start=tmp_path / "start.h5md"
    )
    assert f"\ntimestep {1000 * timestep:g}\n" in (tmp_path / "out/in.lammps").read_text()
    assert any("too warm" in warning for warning in result.warnings) == heats


def test_a_run_file_gives_lammps_its_start_and_settings(dpdtool, tmp_path):
    Path("run.yaml").write_text("""
units: reduced
model:
  temperature: 1
  types: {A: {mass: 1}, B: {mass: 1}}
  pairs:
    - between: ["*", "*"]
      force: {form: groot-warren, a: 25, cutoff: 1}
      friction: {form: quadratic, radial: 4.5, cutoff: 1}
  bonds: [{between: [A, B], force: {form: harmonic, k: 4}}]
molecules: {dimer: {sites: A B}}
start: {random: {dimer: 100, A: 175}, number_density: 3}
dynamics: {timestep: 0.02, time: 80, temperature: 2, seed: 0}
output: {frames_every: 4000, observables_every: 100, burst: {steps: 5, frames_every: 1}}
""")
    result = dpdtool("export", "run.yaml", "--to", "lammps", "-o", "out", "--json").json
    assert len(result["warnings"]) == 1 and "without the run file's 'output.burst'." in result["warnings"][0]
    log = run_lammps(tmp_path)
    assert "100 bonds" in log and "for 4000 steps with 375 atoms" in log
    rows = np.loadtxt(log.partition("Press")[2].splitlines()[1:42])
    # Rows 2 apart are nearly independent, and each scatters by T √(2/3N).
    assert abs(rows[16:, 1].mean() - 2) < 4 * 2 * np.sqrt(2 / (3 * 375) / 25) and rows[-1, 0] == 4000
    assert "pair_A-B.csv" in dpdtool("export", "run.yaml", "--to", "csv", "-o", "csv", "--json").json["files"]
