"""Data files of each atom style, as LAMMPS writes them."""

import numpy as np
import pytest
from support.atomistic import assert_close, lammps_run, run_lammps, scratch_folder

from dpdtool.core.errors import InputError
from dpdtool.formats.lammps.atom_styles import ATOM_STYLES, USUAL_STYLES
from dpdtool.formats.lammps.data import read_data_file
from dpdtool.formats.lammps.start import read_lammps_start

HYBRIDS = ("bond charge", "charge bond", "dipole full", "sphere bond")


@pytest.fixture(scope="module")
def folder():
    folder = scratch_folder()
    special = {"sphere": f"set type * diameter 1.5\nset type * density {3 / (4 / 3 * np.pi * 0.75**3)}"}
    script = "".join(
        f"""
        clear
        units {"lj" if style in ("mdpd", "edpd") else "metal"}
        atom_style {style}
        region box block -1 9 0 10 0 10
        create_box 2 box
        create_atoms 2 single 1 2 3
        create_atoms 1 single 4 5 6
        {special.get(style, "mass * 3")}
        {"set type * charge -0.5" if "q" in ATOM_STYLES[style].split() else ""}
        {"set type * dpd/theta 1" if style == "dpd" else ""}
        set atom 2 image 1 0 -1
        velocity all set 1 2 3
        write_data {style}.data
        """
        for style in ATOM_STYLES
    )
    script += "".join(
        f"""
        clear
        units metal
        atom_style hybrid {styles}
        region box block -1 9 0 10 0 10
        create_box 2 box bond/types 1 extra/bond/per/atom 1
        create_atoms 2 single 1 2 3
        create_atoms 1 single 4 5 6
        mass * {1 if "sphere" in styles else 3}
        {special["sphere"] if "sphere" in styles else "set type 1 charge -1"}
        set atom * mol 4
        set atom 2 mol 7 image 1 0 -1
        velocity all set 1 2 3
        write_data "{styles}.data" nocoeff
        """
        for styles in HYBRIDS
    )
    run_lammps(folder, script)
    return folder


def check(path):
    reduced = "units = lj" in path.read_text()
    topology, frames = read_lammps_start(path, "lj" if reduced else None)
    length = 1 if reduced else 0.1
    assert [topology.type_names[kind] for kind in topology.types] == ["2", "1"]
    assert_close(topology.masses, [3, 3])
    assert_close(frames.positions[0] / length, [[2, 2, 3], [15, 5, -4]])
    assert_close(frames.velocities[0] / length, [[1, 2, 3]] * 2)


@pytest.mark.parametrize("style", ATOM_STYLES)
def test_each_style(folder, style):
    check(folder / f"{style}.data")


@pytest.mark.parametrize("style", USUAL_STYLES)
def test_an_unnamed_style_is_recognised(folder, tmp_path, style):
    (tmp_path / "data").write_text((folder / f"{style}.data").read_text().replace(f"# {style}", ""))
    check(tmp_path / "data")


@pytest.mark.parametrize("styles", HYBRIDS)
def test_hybrid_styles(folder, tmp_path, styles):
    written = folder / f"{styles}.data"
    (named := tmp_path / "data").write_text(written.read_text().replace("# hybrid", f"# hybrid {styles}"))
    if "sphere" in styles:
        with pytest.raises(InputError, match="several ways.*'Atoms # hybrid bond sphere'"):
            check(written)
    for path in [named] if "sphere" in styles else [named, written]:
        check(path)
        assert read_data_file(path).molecule_ids.tolist() == [4, 7]


@pytest.mark.parametrize("remark", ["id type q x y z", "made by hand"])
def test_a_remark_is_not_a_style(folder, tmp_path, remark):
    text = (folder / "charge.data").read_text().replace("# charge", f"# {remark}")
    # Whole charges fit 'molecular' too, unless the remark lists the columns.
    (tmp_path / "data").write_text(text.replace("-0.5", "1") if "q" in remark else text)
    check(tmp_path / "data")


def test_an_ambiguous_style_is_not_guessed(folder, tmp_path):
    (tmp_path / "data").write_text(
        (folder / "charge.data").read_text().replace("# charge", "").replace("-0.5", "1")
    )
    with pytest.raises(InputError, match="fit charge and molecular.*Atoms # full"):
        read_lammps_start(tmp_path / "data", None)


def test_a_start_has_labels_bonds_and_molecules():
    topology, frames = read_lammps_start(lammps_run() / "written.data", None)
    assert topology.type_names == ("C", "O", "N")
    assert np.bincount(topology.molecules).tolist() == [4, 2, 4] * 9
    lengths = np.linalg.norm(np.subtract(*frames.positions[0][topology.bonds.T]), axis=1)
    assert_close(lengths, np.full(63, np.linalg.norm([0.09, 0.09, 0.08])))


def test_a_start_in_the_wrong_kind_of_units_is_refused():
    with pytest.raises(InputError, match="units are 'real', but the run's are reduced"):
        read_lammps_start(lammps_run() / "written.data", "lj")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("90 atoms", "91 atoms", "declares 91 atoms.*90 lines"),
        ("\n1 1 7 10\n", "\n1 1 7 11\n", r"line \d+: no atom has this id"),
        ("\n7 10 2 ", "\n10 10 2 ", "id is repeated"),
        ("\n7 10 2 ", "\n7 10 4 ", "type is none of the 3"),
        ("15.999", "heavy", "finite number, in '2 heavy'"),
        ("# full", "# atomic", "'atomic' has 5"),
        ("# full", "# tri", "'tri' can't be read"),
    ],
)
def test_mistakes_are_located(tmp_path, old, new, message):
    (tmp_path / "data").write_text((lammps_run() / "system.data").read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        read_lammps_start(tmp_path / "data", "real")
