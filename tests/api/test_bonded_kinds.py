"""Starts whose bonds and angles have types of their own, against LAMMPS's reading of the same file."""

from pathlib import Path

import numpy as np
import pytest
from support.atomistic import run_lammps

from dpdtool.formats.h5md.reader import open_trajectory
from dpdtool.formats.lammps.start import read_lammps_start
from dpdtool.formats.viewer_files import topology_paths

DATA = """A rod and a coil, units = lj

5 atoms
4 bonds
2 angles
1 atom types
2 bond types
2 angle types
0 7 xlo xhi
0 7 ylo yhi
0 7 zlo zhi

Masses

1 1

Atoms # full

10 1 1 0 2.0 2.0 2.0
20 1 1 0 2.6 2.1 2.0
30 1 1 0 3.0 2.5 2.1
40 1 1 0 3.2 3.7 2.6
50 1 1 0 4.4 4.0 3.0

Bonds

1 1 10 20
2 1 30 20
3 2 30 40
4 2 40 50

Angles

1 2 10 20 30
2 1 50 40 30
"""
MODEL = """units: reduced
temperature: 1
types: {W: {mass: 1}}
pairs: [{between: [W, W], force: {form: groot-warren, a: 0, cutoff: 1}}]
bonds:
  - {between: [W, W], kind: 2, force: {form: harmonic, k: 10, length: 1.5}}
  - {between: [W, W], kind: 1, force: {form: harmonic, k: 80, length: 0.5}}
angles:
  - {between: [W, W, W], kind: 1, force: {form: harmonic, k: 4, angle: 90 deg}}
  - {between: [W, W, W], kind: 2, force: {form: harmonic, k: 30, angle: 170 deg}}
"""
LAMMPS = """units lj
atom_style full
read_data start.data
bond_style harmonic
bond_coeff 1 40 0.5
bond_coeff 2 5 1.5
angle_style harmonic
angle_coeff 1 2 90
angle_coeff 2 15 170
comm_modify cutoff 3
dump all all custom 1 forces.dump id fx fy fz
dump_modify all sort id format float %.10g
run 0
"""
LABELS = "Bond Type Labels\n\n1 rod\n2 coil\n\nMasses"
NO_ANGLES = DATA.partition("\nAngles")[0].replace("2 angles\n", "")


@pytest.fixture(scope="module")
def lammps_forces(tmp_path_factory):
    folder = tmp_path_factory.mktemp("kinds")
    (folder / "start.data").write_text(DATA)
    run_lammps(folder, LAMMPS)
    return np.loadtxt(folder / "forces.dump", skiprows=9)[:, 1:]


@pytest.fixture
def simulate(dpdtool):
    def call(*options, data=DATA, model=MODEL, start="start.data", output="run.h5md", steps=2):
        Path("start.data").write_text(data)
        Path("model.yaml").write_text(model)
        settings = ["--steps", steps, "--timestep", 1e-7, "--set", "dynamics.equilibration_steps=0"]
        inputs = ["--model", "model.yaml", "--start", start]
        return dpdtool("simulate", *inputs, *settings, *options, "--threads", 1, "-o", output, "--json")

    return call


def first_forces(path="run.h5md"):
    with open_trajectory(path) as run:
        return run.read(slice(0, 1), ["forces"]).forces[0]


def as_lists(topology):
    listed = topology.listed
    return {size: {kind: rows.tolist() for kind, rows in listed[size].items()} for size in listed}


def without(text, *words):
    return "".join(line for line in text.splitlines(True) if not any(word in line for word in words))


def test_a_run_has_lammps_forces_in_copies_and_in_the_next_run(simulate, lammps_forces):
    outcome = simulate("--set", "start.replicate=[2,1,1]")
    assert outcome.status == 0 and "warning" not in outcome.stderr
    assert simulate(start="run.h5md", output="next.h5md").status == 0
    for path in ("run.h5md", "next.h5md"):
        np.testing.assert_allclose(first_forces(path), np.tile(lammps_forces, (2, 1)), atol=2e-3)


def test_an_export_has_the_forces_of_the_original_file(simulate, dpdtool, lammps_forces, tmp_path):
    simulate()
    assert dpdtool("export", "model.yaml", "--to", "lammps", "--start", "run.h5md", "-o", "out").status == 0
    script = (tmp_path / "out/in.lammps").read_text()
    run_lammps(tmp_path / "out", f"variable steps index 0\n{script}")
    np.testing.assert_allclose(np.loadtxt("out/dump.lammpstrj", skiprows=9)[:, -3:], lammps_forces, atol=2e-3)
    files = dpdtool("export", "model.yaml", "--to", "csv", "-o", "tables", "--json").json["files"]
    assert {"bond_W-W.1.csv", "bond_W-W.2.csv", "angle_W-W-W.1.csv", "angle_W-W-W.2.csv"} < set(files)


@pytest.mark.parametrize("names", [("1", "2"), ("rod", "coil")])
def test_the_data_file_beside_a_trajectory_keeps_the_kinds(simulate, names):
    data = DATA if names[0] == "1" else DATA.replace("Masses", LABELS).replace("3 2 30", "3 coil 30")
    model = MODEL.replace("[W, W], kind: 1", f"[W, W], kind: {names[0]}")
    model = model.replace("[W, W], kind: 2", f"[W, W], kind: {names[1]}")
    assert simulate(data=data, model=model, output="run.xtc").status == 0
    assert as_lists(read_lammps_start(topology_paths("run.xtc")[1], "lj")[0]) == {
        2: {names[0]: [[0, 1], [2, 1]], names[1]: [[2, 3], [3, 4]]},
        3: {"1": [[4, 3, 2]], "2": [[0, 1, 2]]},
    }


def test_built_molecules_have_the_kinds_and_lengths_that_they_list(dpdtool):
    Path("model.yaml").write_text(MODEL)
    Path("run.yaml").write_text(
        "units: reduced\nmodel: model.yaml\nstart: {random: {W: 3, chain: 50}, number_density: 0.1}\n"
        "molecules: {chain: {sites: 4 W, bonds: {1: [[1, 2], [3, 4]], 2: [[2, 3]]}, "
        "angles: {2: [[1, 2, 3]]}}}\n"
        "dynamics: {steps: 2, timestep: 0.005, equilibration_steps: 0}\n"
    )
    assert dpdtool("simulate", "run.yaml", "--threads", 1, "-o", "run.h5md").status == 0
    with open_trajectory("run.h5md") as run:
        listed, chains = run.topology.listed, run.read(slice(0, 1)).positions[0, 3:].reshape(50, 4, 3)
    assert listed[3]["2"].tolist() == [[n, n + 1, n + 2] for n in range(3, 203, 4)]
    lengths = np.linalg.norm(np.diff(chains, axis=1), axis=2).mean(axis=0)
    # The mean of r² exp(−k (r − length)²/2), within four standard errors.
    stiffness, rest = np.array([80, 10, 80]), np.array([0.5, 1.5, 0.5])
    expected = rest * (rest**2 + 3 / stiffness) / (rest**2 + 1 / stiffness)
    assert (np.abs(lengths - expected) < 4 / np.sqrt(50 * stiffness)).all()


@pytest.mark.parametrize(
    ("data", "model", "message"),
    [
        (
            DATA,
            without(MODEL, "k: 10,").replace("kind: 1, ", "", 1),
            "W-W:1 and W-W:2 are of different kinds",
        ),
        (DATA, without(MODEL, "k: 4,"), "has W-W-W:1 angles, for which the model has no force"),
        (NO_ANGLES, MODEL, "none is W-W-W:1 or W-W-W:2"),
        (DATA.replace("20 1 1 0", "20 1 1 -1"), MODEL, "its charges are not zero, and are ignored"),
        (
            DATA.replace("2 angles", "2 angles\n1 impropers\n1 improper types")
            + "\nImpropers\n\n1 1 10 20 30 40",
            MODEL,
            "its impropers are ignored",
        ),
    ],
    ids=["merged bonds", "free angles", "idle angles", "charges", "impropers"],
)
def test_what_the_model_does_not_carry_is_said_and_recorded(simulate, data, model, message):
    outcome = simulate(data=data, model=model)
    assert outcome.status == 0 and message in outcome.stderr
    with open_trajectory("run.h5md") as run:
        assert message in " ".join(run.metadata["warnings"])


@pytest.mark.parametrize("choice", ["--keep-atoms", "--mapping=beads.yaml"])
def test_beads_that_are_mapped_as_they_are_keep_their_terms(dpdtool, tmp_path, choice):
    Path("start.data").write_text(DATA)
    run_lammps(tmp_path, LAMMPS.replace("id fx fy fz", "id xu yu zu"))
    sites = ", ".join(f"b{n}: {{type: W, atoms: '{n}'}}" for n in range(1, 6))
    Path("beads.yaml").write_text(f"molecules: {{M1: {{sites: {{{sites}}}}}}}")
    options = ["--top", "start.data", "--timestep", 1, choice]
    assert dpdtool("map", "forces.dump", *options, "-o", "beads.h5md").status == 0
    assert dpdtool("map", "beads.h5md", "--keep-atoms", "-o", "again.h5md").status == 0
    with open_trajectory("again.h5md") as again:
        assert as_lists(again.topology) == {
            2: {"1": [[0, 1], [2, 1]], "2": [[2, 3], [3, 4]]},
            3: {"1": [[4, 3, 2]], "2": [[0, 1, 2]]},
            4: {},
        }


def test_angles_follow_the_bonds_only_in_a_file_that_declares_none(simulate):
    model = without(MODEL, "k: 4,").replace("[W, W, W], kind: 2", "[W, W, W]")
    assert "it declares no angles" in simulate(data=without(NO_ANGLES, "angle types"), model=model).stderr
    bent = first_forces()
    simulate(data=NO_ANGLES.replace("2 angle types", "1 angle types"), model=model)
    free = first_forces()
    simulate(data=NO_ANGLES, model=without(MODEL, "angle"))
    np.testing.assert_array_equal(free, first_forces())
    assert np.linalg.norm(bent - free, axis=1).min() > 1


@pytest.mark.parametrize(
    ("data", "model", "message"),
    [
        (DATA, without(MODEL, "k: 10,"), "W-W:2 bonds, for which the model has no force. Add one"),
        (DATA, MODEL.replace("kind: 2", "kind: 1"), "lists W-W:1 twice"),
        (DATA.replace("2 1 50 40", "2 3 50 40"), MODEL, "line 35: the type is none of the 2"),
        (DATA.replace("50 40 30", "50 40 50"), MODEL, "line 35: an atom is named twice"),
        (DATA.replace("2 angles\n", ""), MODEL, "declares 0 angles, but 'Angles' has 2 lines"),
    ],
    ids=["no force", "twice", "type", "atom", "count"],
)
def test_faulty_terms_are_refused(simulate, data, model, message):
    outcome = simulate(data=data, model=model)
    assert outcome.status == 2 and message in outcome.stderr


@pytest.mark.parametrize(
    ("old", "new", "status"),
    [
        ("4 2 40 50", "4 2 30 50", 2),
        ("4 2 40 50", "4 1 40 50", 2),
        ("2 1 50 40 30", "2 1 20 30 40", 2),
        ("3 2 30 40\n4 2 40 50", "3 2 50 40\n4 2 30 40", 0),
    ],
    ids=["other sites", "other kind", "other angle", "other order"],
)
def test_a_run_resumes_with_the_same_terms_only(simulate, old, new, status):
    simulate()
    before = Path("run.h5md").read_bytes()
    outcome = simulate("--resume", data=DATA.replace(old, new), steps=4)
    assert outcome.status == status
    if status:
        assert "bonds, angles or dihedrals changed" in outcome.stderr
        assert Path("run.h5md").read_bytes() == before
