"""Mapping files, against sums written out by hand and against VOTCA."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from MDAnalysis.lib.formats.libmdaxdr import TRRFile
from support.atomistic import assert_close, assert_same_run, lammps_run, mapped, mapped_dump, run_gromacs

from dpdtool.core.errors import InputError
from dpdtool.core.geometry.box import minimum_image

TUTORIALS = Path("/usr/share/votca/csg-tutorials")
MASSES = np.array([15.999, 12.011, 12.011, 14.007])  # of the chain O-C-C-N


@pytest.fixture
def with_sites(tmp_path):
    def call(sites, more=""):
        (tmp_path / "map.yaml").write_text(f"molecules:\n  N2:\n  C2NO:\n    sites: {{{sites}}}\n    {more}")
        return mapped_dump("x.dump", top=lammps_run() / "written.data", mapping=tmp_path / "map.yaml")

    return call


@pytest.fixture(scope="module")
def chain():
    """The first molecule's positions, velocities and forces, straight from the dump's first frame."""
    rows = np.loadtxt(lammps_run() / "frame.0.dump", skiprows=9)
    rows = rows[np.argsort(rows[:, 0])[:4]]
    return (rows[:, 3:6] - [-4, 3, 11]) / 10, rows[:, 6:9] * 100, rows[:, 9:] * 41.84


def check(result, chain, weights, force_weights):
    weights = np.array(weights) / np.sum(weights, axis=1, keepdims=True)
    assert np.abs(minimum_image(result.positions[0, :2] - weights @ chain[0], result.box[0])).max() < 1e-6
    assert_close(result.velocities[0, :2], weights @ chain[1])
    assert_close(result.forces[0, :2], np.array(force_weights) @ chain[2])


@pytest.mark.parametrize(
    "sites",
    [
        "A: {atoms: [O, 2]}, B: {atoms: [3, N]}",
        "A: {atoms: 1-2}, B: {atoms: '3 C2NO:N*'}",
        "A: {select: index < 2}, B: {select: index 2 or element N}",
        "A: {atoms: [2, 1], weights: [12.011, 15.999]}, B: {select: index 2 3, weights: [12.011, 14.007]}",
    ],
)
def test_ways_to_name_atoms(with_sites, chain, sites):
    result = with_sites(sites)
    halves = np.array([[1, 1, 0, 0], [0, 0, 1, 1]])
    check(result, chain, halves * MASSES, halves)
    assert result.topology.type_names == ("A", "B", "N2") and result.warnings == ""
    assert result.topology.molecules[:6].tolist() == [0, 0, 1, 2, 2, 3]
    assert result.topology.bonds[:2].tolist() == [[0, 1], [3, 4]] and len(result.topology.bonds) == 18
    assert (
        np.linalg.norm(np.subtract(*result.positions.swapaxes(0, 1)[result.topology.bonds.T]), axis=2).max()
        < 0.4
    )


def test_a_shared_atom_is_reported_and_divided(with_sites, chain):
    result = with_sites("A: {atoms: 1-3}, B: {type: A, atoms: 3-4}")
    shares = np.array([[1, 1, 0.5, 0], [0, 0, 0.5, 1]])
    check(result, chain, shares * MASSES, shares)
    assert_close(result.topology.masses[:2], shares @ MASSES)
    assert "more than one site" in result.warnings and "C (atom 3)" in result.warnings


def test_what_is_left_out_is_reported(with_sites, chain, tmp_path):
    result = with_sites("A: {atoms: [O]}, B: {atoms: [C], weights: [1]}", "bonds: []")
    assert "in no site" in result.warnings and "N (atom 4)" in result.warnings
    assert len(result.topology.bonds) == 0
    (tmp_path / "one.yaml").write_text("molecules: {N2: }")
    assert "leaves out 18 molecules of C2NO" in mapped_dump("x.dump", mapping=tmp_path / "one.yaml").warnings


def test_weights_other_than_masses_are_used_with_a_warning(with_sites, chain):
    result = with_sites("A: {atoms: [1, 2], weights: [1, 0]}, B: {atoms: [3, 4], weights: [1, 3]}")
    check(result, chain, [[1, 0, 0, 0], [0, 0, 1, 3]], [[1, 1, 0, 0], [0, 0, 1, 1]])
    assert "weights are not the masses" in result.warnings


@pytest.mark.parametrize(
    ("sites", "more", "message"),
    [
        ("A: {atoms: [o]}", "", "line 4: molecules.C2NO.sites.A: C2NO has no atom 'o'. Did you mean 'O'"),
        ("A: {atoms: [5]}", "", "Count from 1 to 4"),
        ("A: {atoms: [C, 2]}", "", "twice"),
        ("A: {atom: [C]}", "", "Did you mean 'atoms'"),
        ("A: {atoms: [C], select: all}", "", "not both"),
        ("A: {atoms: [O, N], weights: [1]}", "", "1 weights for 2"),
        ("A: {select: name X}", "", "selects no atom"),
        ("A: {select: name and and}", "", "not an mdtraj selection"),
        ("A: {select: (((((all)))))}", "", "brackets"),
        ("A: {select: all}", "bonds: [[A, B]]", "unknown site 'B'"),
        ("A: {select: all}", "\n  C2N0: {}", "no molecule 'C2N0'. Did you mean 'C2NO'"),
    ],
)
def test_mistakes_are_located(with_sites, sites, more, message):
    with pytest.raises(InputError, match=message):
        with_sites(sites, more)


def tutorial_run(folder, source):
    if not source.is_dir() or shutil.which("csg_map") is None:
        pytest.skip("needs VOTCA and its tutorials")
    (folder / "run.mdp").write_text(
        "nstxout = 1\nnstvout = 1\nnstfout = 1\nnsteps = 1\ngen-vel = yes\ngen-seed = 1\n"
    )
    inputs = ("-f", "run.mdp", "-c", source / "conf.gro", "-p", source / "topol.top")
    run_gromacs(folder, "gmx", "grompp", *inputs, "-o", "run.tpr", "-maxwarn", 2)
    run_gromacs(folder, "gmx", "mdrun", "-nt", 1, "-deffnm", "run")


def check_against_votca(folder, files):
    arguments = ["--top", "run.tpr", "--trj", "run.trr", "--cg", ";".join(map(str, files)), "--out", "cg.trr"]
    subprocess.run(["csg_map", *arguments, "--vel", "--force"], cwd=folder, check=True, capture_output=True)
    result = mapped(folder / "run.trr", top=folder / "run.tpr", mapping=files)
    with TRRFile(str(folder / "cg.trr")) as file:
        positions, velocities, forces = np.array([(frame.x, frame.v, frame.f) for frame in file]).swapaxes(
            0, 1
        )
    assert np.abs(minimum_image(result.positions - positions, result.box)).max() < 2e-6
    assert_close(result.velocities, velocities)
    assert_close(result.forces, forces)
    return result


def test_methanol_and_water_as_csg_map(tmp_path):
    tutorial_run(tmp_path, source := TUTORIALS / "methanol-water/X_0.5/atomistic")
    result = check_against_votca(tmp_path, [source / "water.xml", source / "methanol.xml"])
    assert result.topology.type_names == ("ME", "WT") and result.warnings == ""


def test_hexane_as_csg_map(tmp_path):
    tutorial_run(tmp_path, source := TUTORIALS / "hexane/atomistic")
    result = check_against_votca(tmp_path, [source / "hexane.xml"])
    assert result.topology.bonds[:3].tolist() == [[0, 1], [1, 2], [3, 4]] and result.warnings == ""
    # A .gro file knows residues only, of which each hexane has six.
    assert_same_run(
        mapped(tmp_path / "run.trr", top=tmp_path / "run.gro", mapping=source / "hexane.xml"), result
    )

    text = (source / "hexane.xml").read_text().replace("</weights>", "</weights><d>1 2 0 0 0 1 1</d>", 1)
    (tmp_path / "d.xml").write_text(text.replace("12 12 1 1 1 1 <", "12 12 0 0 1 1<"))
    check_against_votca(tmp_path, [tmp_path / "d.xml"])

    sites = "{end: {select: resname CHL CHR, per: residue}, mid: {atoms: ['CH2:*'], per: residue}}"
    (tmp_path / "map.yaml").write_text(f"molecules: {{Protein: {{sites: {sites}}}}}")
    united = mapped(tmp_path / "run.trr", top=tmp_path / "run.tpr", mapping=tmp_path / "map.yaml").topology
    assert united.types[:7].tolist() == [0, 1, 1, 1, 1, 0, 0]
    assert united.bonds[:6].tolist() == [[0, 1], [1, 2], [2, 3], [3, 4], [4, 5], [6, 7]]
