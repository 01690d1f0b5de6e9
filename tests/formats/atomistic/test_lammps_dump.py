"""Dumps that LAMMPS wrote, against its own centres of mass and against each other."""

import gzip
import re

import numpy as np
import pytest
from support.atomistic import (
    DUMPS,
    assert_close,
    assert_same_run,
    dump_frames,
    lammps_run,
    mapped,
    mapped_dump,
    run_lammps,
)

from dpdtool.core.errors import InputError
from dpdtool.formats.lammps.start import read_lammps_start


@pytest.fixture(scope="module")
def clean():
    return mapped_dump("xu.dump")


def centres(folder):
    rows = [line.split()[1:] for line in (folder / "centres.txt").read_text().splitlines() if line[0] != "#"]
    return np.array([row for row in rows if len(row) == 9], float).reshape(11, 27, 3, 3).transpose(2, 0, 1, 3)


def test_sites_are_lammps_own_centres_of_mass(clean):
    positions, velocities, forces = centres(lammps_run())
    log = (lammps_run() / "log.lammps").read_text().splitlines()
    corners = {row[0]: row[-3:] for row in map(str.split, log) if len(row) == 12 and row[0].isdecimal()}
    origins = np.array([corners[str(step)] for step in clean.step], float)
    assert_close(clean.positions, (positions - origins[:, None]) / 10)
    assert_close(clean.velocities, velocities * 100)
    assert_close(clean.forces, forces * 41.84)
    assert_close(clean.box[0], np.array([[18, 0, 0], [2, 18, 0], [-3, 1, 18]]) / 10)
    assert clean.box[-1, 0, 0] == pytest.approx(1.8 * (1 + 196e-4))
    assert clean.topology.type_names == ("C2NO", "N2")
    assert clean.topology.masses[:2] == pytest.approx([54.028, 28.014])
    scaled = clean.positions @ np.linalg.inv(clean.box)
    assert (np.floor(scaled[0]) != np.floor(scaled[-1])).any(), "no molecule crossed a face"


@pytest.mark.parametrize("name", DUMPS)
def test_every_choice_of_columns_gives_the_same(clean, name):
    assert_same_run(mapped_dump(f"{name}.dump"), clean)


def test_the_atom_style_has_positions_only(clean):
    result = mapped_dump("atom.dump")
    assert_same_run(result, clean, fields=(), part=1e-5)
    assert result.velocities is None and result.metadata["temperature"] is None
    assert "no velocities and no forces" in result.notes


@pytest.mark.parametrize("name", ["masses", "labels"])
def test_a_dump_with_masses_and_molecules_needs_no_topology(clean, name):
    result = mapped_dump(f"{name}.dump", top=None)
    assert_same_run(result, clean)
    assert result.topology.type_names == clean.topology.type_names


def test_stated_units_and_times_need_no_flags(clean):
    assert_same_run(mapped_dump("stated.dump", units=None, timestep=None), clean)
    assert_same_run(mapped_dump("xu.dump", units=None, top=lammps_run() / "written.data"), clean)


@pytest.mark.parametrize("style", ["metal", "si"])
def test_one_system_in_other_units_gives_the_same(clean, style):
    folder = lammps_run(style)
    result = mapped(folder / "stated.dump", top=folder / "system.data", thermo=folder / "log.lammps")
    # LAMMPS's own constants differ between its styles in the seventh digit, and collisions amplify that.
    assert_same_run(result, clean, part=1e-4)
    assert_close(result.topology.masses, clean.topology.masses)
    real = mapped_dump("xu.dump", thermo=lammps_run() / "log.lammps")
    assert_close(result.series["pressure_tensor"][1], real.series["pressure_tensor"][1], 1e-4)


def test_reduced_units_are_not_converted():
    folder = lammps_run("lj")
    result = mapped(folder / "stated.dump", top=folder / "system.data")
    assert result.units.name == "reduced" and result.time[1] == 20
    assert_close(result.forces, centres(folder)[2])
    assert result.topology.type_names == ("M1", "M2")


def test_gzip_and_one_file_per_frame_in_any_order(clean, tmp_path):
    zipped = tmp_path / "é run.dump.gz"
    zipped.write_bytes(gzip.compress("".join(dump_frames()).encode()))
    assert_same_run(mapped_dump(zipped), clean)
    assert_same_run(mapped_dump(*sorted(lammps_run().glob("frame.*.dump"), reverse=True)), clean)


@pytest.mark.parametrize("kept", [10, 20, 100, 700, -2])
@pytest.mark.parametrize("appended_to", [False, True])
def test_a_cut_frame_is_dropped(clean, tmp_path, kept, appended_to):
    frames = dump_frames()
    (tmp_path / "cut").write_text("".join([*frames[:6], frames[6][:kept], *frames[4:] * appended_to]))
    result = mapped_dump(tmp_path / "cut")
    assert_same_run(result, clean, slice(None if appended_to else 6))
    assert "cut short" in result.warnings


def test_a_cut_gzip_stream_keeps_its_whole_frames(clean, tmp_path):
    (tmp_path / "cut.gz").write_bytes(gzip.compress("".join(dump_frames()).encode())[:-2000])
    result = mapped_dump(tmp_path / "cut.gz")
    assert_same_run(result, clean, slice(10))
    assert "cut short" in result.warnings


def test_a_general_triclinic_box_is_turned_upright(tmp_path):
    run_lammps(
        tmp_path,
        """
        lattice custom 1 a1 1 0.3 0.2 a2 -0.2 1 0.1 a3 0.1 -0.3 1 basis 0 0 0 triclinic/general
        create_box 1 NULL -1 2 0 3 0 3
        create_atoms 1 box
        mass 1 2
        velocity all create 1 1
        displace_atoms all random 0.1 0.1 0.1 1
        pair_style lj/cut 1.3
        pair_coeff * * 1 0.9
        fix move all nve
        dump upright all custom 5 upright id type mass xu yu zu vx vy vz fx fy fz
        dump general all custom 5 general id type mass x y z vx vy vz fx fy fz
        dump_modify general triclinic/general yes format float %.12g
        dump_modify upright format float %.12g
        write_data general.data triclinic/general
        run 10
        """,
    )
    assert "abc origin" in (tmp_path / "general").read_text()
    general, upright = (
        mapped(tmp_path / name, units="lj", timestep=0.005) for name in ("general", "upright")
    )
    assert_same_run(general, upright)

    _, start = read_lammps_start(tmp_path / "general.data", "lj")
    assert_close(start.positions[0], upright.positions[0])
    assert_close(start.velocities[0], upright.velocities[0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"units": None}, "doesn't state its units.*--units"),
        ({"timestep": None}, "no times.*--timestep"),
        ({"timestep": "2 nm"}, "--timestep.*dimension"),
        ({"top": None}, "no 'mass' column.*--top"),
        ({"begin": 5}, "no frame lies between.*0.2 ps"),
    ],
)
def test_missing_facts_are_asked_for(options, message):
    with pytest.raises(InputError, match=message):
        mapped_dump("xu.dump", **options)


def test_contradictory_units_are_refused():
    with pytest.raises(InputError, match="units are 'real', but --units says 'metal'"):
        mapped_dump("stated.dump", units="metal")


def test_wrong_units_and_a_timestep_in_the_wrong_unit_are_noticed():
    assert "Check --units" in mapped_dump("xu.dump", units="metal").warnings
    assert "write 1fs" in mapped_dump("xu.dump", timestep=1).warnings
    assert "velocities" in mapped_dump("xu.dump", timestep="0.5fs").warnings
    assert "velocities" in mapped_dump("xu.dump", timestep="2fs").warnings
    assert mapped_dump("xu.dump").warnings == ""


@pytest.mark.parametrize(
    ("pattern", "replacement", "message"),
    [
        (r"(?m)^7 10 2 \S+", "7 10 2 nan", "step 60: line .*finite"),
        (r"(?m)^7 10 2 \S+", "7 10 2", "step 60: line .*12 values"),
        (r"(?m)^7 10", "8 10", "step 60: atom 7 of the topology is missing"),
        (r"(?m)^90$", "89", "frame 4: it has 89 atoms"),
        (r"ATOMS id", "ATOMS c_x", "no 'id' column"),
        (r"(?m)^60$", "sixty", "frame 4: the header"),
    ],
)
def test_a_damaged_frame_is_named(tmp_path, pattern, replacement, message):
    frames = dump_frames()
    frames[3], count = re.subn(pattern, replacement, frames[3])
    assert count == 1
    (tmp_path / "bad").write_text("".join(frames))
    with pytest.raises(InputError, match=message):
        mapped_dump(tmp_path / "bad")


def test_another_system_s_data_file_is_refused(tmp_path):
    text = (lammps_run() / "system.data").read_text()
    (tmp_path / "other.data").write_text(text.replace("\n7 10 2 ", "\n7 10 1 "))
    with pytest.raises(InputError, match="atom 7 .* another type"):
        mapped_dump("xu.dump", top=tmp_path / "other.data")
