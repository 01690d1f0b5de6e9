"""GROMACS's files, against MDAnalysis and pyedr."""

import re
import struct

import MDAnalysis
import numpy as np
import pyedr
import pytest
from support.atomistic import SAMPLE, assert_close, assert_same_run, mapped, run_gromacs, scratch_folder

from dpdtool.core.errors import InputError
from dpdtool.core.geometry.box import minimum_image
from dpdtool.formats.atomistic.gromacs.edr import read_edr

MDP = """
dt = 0.002
nsteps = 40
tinit = 50000
nstxout = 5
nstvout = 10
nstfout = 20
nstxout-compressed = 5
nstcalcenergy = 1
nstenergy = 2
rcoulomb = 0.7
rvdw = 0.7
coulombtype = reaction-field
tcoupl = v-rescale
tc-grps = System
tau-t = 0.1
ref-t = 300
ld-seed = 1
pcoupl = c-rescale
nstpcouple = 2
tau-p = 0.5
ref-p = 1
compressibility = 4.5e-5
gen-vel = yes
gen-seed = 1
"""
TOP = """
#include "oplsaa.ff/forcefield.itp"
#include "oplsaa.ff/tip4p.itp"
[ system ]
water
[ molecules ]
"""


@pytest.fixture(scope="module", params=["gmx", "gmx_d"])
def run(request):
    """TIP4P, which has a virtual site, at constant pressure, and late enough for float32 times to fail."""
    folder, program = scratch_folder(), request.param
    (folder / "run.mdp").write_text(MDP)
    (folder / "topol.top").write_text(TOP)
    run_gromacs(
        folder, program, "solvate", "-cs", "tip4p.gro", "-box", 1.9, "-p", "topol.top", "-o", "conf.gro"
    )
    run_gromacs(folder, program, "grompp", "-f", "run.mdp", "-o", "run.tpr")
    run_gromacs(folder, program, "mdrun", "-nt", 1, "-deffnm", "run")
    run_gromacs(
        folder,
        program,
        "trjconv",
        "-f",
        "run.trr",
        "-s",
        "run.tpr",
        "-pbc",
        "atom",
        "-o",
        "broken.trr",
        answers="0",
    )
    run_gromacs(folder, program, "editconf", "-f", "run.gro", "-o", "run.pdb")
    terms = "".join(f"Pres-{a}{b}\n" for a in "XYZ" for b in "XYZ")
    run_gromacs(folder, program, "energy", "-f", "run.edr", "-o", "run.xvg", answers=terms + "Temperature\n")
    return folder


def by_mdanalysis(top, trajectory, frames):
    universe = MDAnalysis.Universe(str(top), str(trajectory), convert_units=False)
    masses = universe.atoms.masses.reshape(len(universe.residues), -1, 1)
    for frame in universe.trajectory[frames]:
        x, v, f = (
            one.reshape(*masses.shape[:2], 3) for one in (frame.positions, frame.velocities, frame.forces)
        )
        x = x[:, :1] + minimum_image(x - x[:, :1], frame.triclinic_dimensions)
        yield (masses * x).sum(1) / masses.sum(1), (masses * v).sum(1) / masses.sum(1), f.sum(1)


def check(result, expected):
    positions, velocities, forces = map(np.array, zip(*expected))
    assert np.abs(minimum_image(result.positions - positions, result.box)).max() < 2e-6
    assert_close(result.velocities, velocities)
    assert_close(result.forces, forces)


def test_the_sample(tmp_path):
    # MDAnalysis leaves an index beside the file that it opens.
    (tmp_path / "water.trr").symlink_to(SAMPLE / "water.trr")
    result = mapped(
        SAMPLE / "water.trr", top=SAMPLE / "water.tpr", thermo=SAMPLE / "pressure.xvg.gz", stride=20
    )
    check(result, by_mdanalysis(SAMPLE / "water.tpr", tmp_path / "water.trr", slice(None, None, 20)))
    assert result.topology.type_names == ("SOL",) and result.topology.masses[0] == pytest.approx(
        18.0154, 1e-9
    )
    # 21 nearly independent frames of 1533 degrees of freedom
    assert abs(result.metadata["temperature"] - 300) < 3 * 300 * np.sqrt(2 / 1533 / 21)
    assert result.series["pressure_tensor"][0][[0, -1]].tolist() == [0, 2000]
    assert result.warnings == "" and result.metadata["unwrapping_is_safe"]


def test_threads_do_not_change_the_result():
    one, two = (mapped(SAMPLE / "water.trr", top=SAMPLE / "water.tpr", end=6, threads=n) for n in (1, 2))
    assert (
        np.array_equal(one.positions, two.positions)
        and one.metadata["temperature"] == two.metadata["temperature"]
    )
    assert np.abs(np.diff(one.positions, axis=0)).max() < 0.1


def test_frames_with_every_field_are_kept(run):
    result = mapped(run / "run.trr", top=run / "run.tpr")
    check(result, by_mdanalysis(run / "run.tpr", run / "run.trr", slice(None, None, 4)))
    assert "Only the 3 frames" in result.warnings and "--without" in result.warnings
    np.testing.assert_allclose(result.time - 50000, [0, 0.04, 0.08], atol=1e-9)
    assert np.ptp(result.box[:, 0, 0]) > 0
    # The virtual sites' forces have been passed on to the atoms, and are not counted again.
    assert np.abs(result.forces.sum(axis=1)).max() < 1e-3 * np.abs(result.forces).max()
    assert len(mapped(run / "run.trr", top=run / "run.tpr", without="forces").time) == 5


def test_broken_molecules_and_xtc(run):
    whole = mapped(run / "run.trr", top=run / "run.tpr", without=["forces", "velocities"])
    assert whole.segments == [slice(0, 9)]
    assert_same_run(mapped(run / "broken.trr", top=run / "run.tpr", without="velocities"), whole, fields=())
    assert_same_run(mapped(run / "run.xtc", top=run / "run.tpr"), whole, fields=(), part=1e-4)


@pytest.mark.parametrize("name", ["run.gro", "run.pdb", "wrapped.gro"])
def test_coordinates_in_place_of_a_tpr(run, name):
    lines = (run / "run.gro").read_text().splitlines(keepends=True)
    lines[2:-1] = [f"{(int(line[:5]) + 99_900) % 100_000 % 99_950:5d}{line[5:]}" for line in lines[2:-1]]
    (run / "wrapped.gro").write_text("".join(lines))
    result = mapped(run / "run.trr", top=run / name)
    assert re.search("guessed.*OW 16.*MW 0", result.warnings) and result.topology.type_names == ("SOL",)
    assert_same_run(result, mapped(run / "run.trr", top=run / "run.tpr"), part=1e-4)


@pytest.mark.parametrize("name", ["run.trr", "run.xtc", "run.edr"])
def test_a_cut_last_frame_is_dropped(run, tmp_path, name):
    (cut := tmp_path / f"é {name}").write_bytes((run / name).read_bytes()[:-50])
    if name == "run.edr":
        result = mapped(run / "run.xtc", top=run / "run.tpr", thermo=cut)
        assert len(result.series["pressure"][0]) == 20
    else:
        result = mapped(cut, top=run / "run.tpr", without=["velocities", "forces"])
        assert len(result.time) == 8
    assert "cut short" in result.warnings


def test_energies_are_pyedr_s(run):
    times, terms = read_edr(run / "run.edr", lambda name: True)
    expected = pyedr.edr_to_dict(run / "run.edr")
    assert np.array_equal(times, expected.pop("Time")) and terms.keys() == expected.keys()
    assert all(np.array_equal(terms[name], expected[name]) for name in expected)


@pytest.mark.parametrize("name", ["run.edr", "run.xvg"])
def test_the_pressure_tensor(run, name):
    result = mapped(run / "run.xtc", top=run / "run.tpr", thermo=run / name)
    expected = pyedr.edr_to_dict(run / "run.edr")
    assert_close(result.series["pressure_tensor"][1][:, 0, 2], expected["Pres-XZ"])
    assert_close(result.series["pressure"][1], expected["Pressure"], 1e-5)
    assert result.metadata["temperature"] == 300
    without_ref_t = mapped(run / "run.xtc", top=run / "run.gro", thermo=run / name)
    assert without_ref_t.metadata["temperature"] == pytest.approx(expected["Temperature"].mean())


def test_a_mismatched_topology_leaves_the_earlier_output(run, dpdtool, tmp_path):
    (tmp_path / "cg.h5md").write_text("earlier")
    outcome = dpdtool("map", run / "run.trr", "--top", SAMPLE / "water.tpr", "-o", "cg.h5md")
    assert outcome.status == 2 and re.search("it has .* atoms, but .* 1536", outcome.stderr)
    assert (tmp_path / "cg.h5md").read_text() == "earlier"


def test_the_command(dpdtool):
    found = dpdtool(
        "map", SAMPLE / "water.trr", "--top", SAMPLE / "water.tpr", "--end", "1ps", "-o", "cg.h5md", "--json"
    ).json
    assert (found["frames"], found["particles"], found["temperature"]["unit"]) == (26, 512, "K")


def test_a_blown_up_run_is_refused(tmp_path):
    frames = (SAMPLE / "water.trr").read_bytes()[: 3 * 55416]
    (tmp_path / "run.trr").write_bytes(frames[:-4] + struct.pack(">f", np.nan))
    with pytest.raises(InputError, match="step 40: a value of the forces is not finite"):
        mapped(tmp_path / "run.trr", top=SAMPLE / "water.tpr")
