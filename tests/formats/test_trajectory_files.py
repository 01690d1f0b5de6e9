import os

import h5py
import MDAnalysis
import mdtraj
import numpy as np
import pytest
from support.small_files import TOPOLOGY, frames

from dpdtool.core.errors import InputError
from dpdtool.core.frames import Series, join
from dpdtool.core.geometry.box import minimum_image
from dpdtool.core.units import PHYSICAL, REDUCED
from dpdtool.formats.h5md.reader import open_trajectory
from dpdtool.formats.h5md.writer import write_trajectory

pytestmark = pytest.mark.filterwarnings("ignore:::MDAnalysis")
FRAMES = frames(np.arange(10))
OBSERVABLES = {
    "pressure_tensor": Series(np.arange(60) / 10, np.arange(540.0).reshape(60, 3, 3)),
    "pressure": Series(np.array([0.0, 2.0, 4.0]), np.array([1.0, 2.0, 3.0])),  # fewer rows than frames
}


def written(path, units=PHYSICAL):
    write_trajectory(
        path, TOPOLOGY, units, [FRAMES[:3], FRAMES[3:]], OBSERVABLES, lambda: {"temperature": 300}
    )
    return path


def test_everything_comes_back(tmp_path):
    with open_trajectory(written(tmp_path / "my rün.h5md")) as trajectory:
        read = join(list(trajectory.chunks(trajectory.fields)))
        for name in ("step", "time", "box", "positions", "velocities", "forces"):
            np.testing.assert_allclose(getattr(read, name), getattr(FRAMES, name), rtol=1e-7, atol=3e-7)
        np.testing.assert_array_equal(read.state["amounts"], FRAMES.state["amounts"])
        for name in ("type_names", "types", "masses", "molecules", "bonds"):
            np.testing.assert_array_equal(getattr(trajectory.topology, name), getattr(TOPOLOGY, name))
        for name, series in OBSERVABLES.items():
            np.testing.assert_array_equal(trajectory.observables[name].values, series.values)
        assert (trajectory.metadata, trajectory.units) == ({"temperature": 300}, PHYSICAL)


@pytest.mark.parametrize(
    "index", [slice(None), slice(2, None, 3), slice(None, None, -2), -1, 0, (slice(4), 1, 2), [3, 1]]
)
def test_begin_and_end_cut_frames_and_observables(tmp_path, index):
    with open_trajectory(written(tmp_path / "a.h5md"), 1.0, 3.0) as trajectory:
        assert trajectory.read(slice(1, None, 2)).step.tolist() == [3, 5]
        expected = OBSERVABLES["pressure_tensor"].values[10:31]
        np.testing.assert_array_equal(
            trajectory.observables["pressure_tensor"].values[index], expected[index]
        )
    with pytest.raises(InputError, match="span 0 ps to 4.5 ps"):
        open_trajectory(tmp_path / "a.h5md", 5.0)


@pytest.mark.parametrize(("units", "length"), [(PHYSICAL, 10), (REDUCED, 1)])
def test_mdanalysis_opens_it_as_it_is(tmp_path, units, length):
    universe = MDAnalysis.Universe(str(written(tmp_path / "a.h5md", units)), to_guess=())
    for number, frame in enumerate(universe.trajectory):
        box = FRAMES.box[number]
        np.testing.assert_allclose(frame.triclinic_dimensions / length, box, atol=1e-5)
        np.testing.assert_allclose(
            minimum_image(frame.positions / length - FRAMES.positions[number], box), 0, atol=1e-5
        )
        np.testing.assert_allclose(frame.forces * length, FRAMES.forces[number], atol=1e-4)
    assert number == 9
    assert len(open_trajectory(tmp_path / "a.h5md")) == 10  # while MDAnalysis has it open


def test_foreign_newer_and_damaged_files_get_a_message(tmp_path):
    path = written(tmp_path / "a.h5md")
    whole = path.read_bytes()
    with h5py.File(path, "r+") as file:
        at = file["particles/trajectory/position/value"].id.get_chunk_info(0).byte_offset
        file["parameters/dpdtool"].attrs["format"] = 2
    newer = path.read_bytes()
    h5py.File(path, "w").close()
    for content, cause in (
        (path.read_bytes(), "another program"),
        (newer, "Upgrade"),
        (b"ITEM: TIMESTEP", "dpdtool map"),
        (whole[: len(whole) // 2], "cut short"),
        (whole[:at] + b"oops" + whole[at + 4 :], "damaged"),
    ):
        path.write_bytes(content)
        with pytest.raises(InputError, match=cause), open_trajectory(path) as trajectory:
            trajectory.read(slice(None))


@pytest.mark.parametrize("name", ["a.h5md", "a.xtc"])
def test_a_failure_leaves_the_earlier_output(tmp_path, name):
    def failing():
        yield FRAMES[:2]
        raise InputError("bad frame")

    written(tmp_path / name)
    before = {file: (tmp_path / file).read_bytes() for file in os.listdir(tmp_path)}
    with pytest.raises(InputError):
        write_trajectory(tmp_path / name, TOPOLOGY, PHYSICAL, failing(), {}, dict)
    assert {file: (tmp_path / file).read_bytes() for file in os.listdir(tmp_path)} == before


@pytest.mark.parametrize("suffix", [".trr", ".xtc", ".dcd", ".gro", ".lammpstrj"])
def test_other_formats_hold_the_same_frames(tmp_path, suffix):
    path = str(written(tmp_path / f"a{suffix}"))
    read = mdtraj.load(path, **({} if suffix == ".gro" else {"top": str(tmp_path / "a.topology.psf")}))
    np.testing.assert_allclose(read.unitcell_vectors, FRAMES.box, atol=1e-4)
    for positions, expected, box in zip(read.xyz, FRAMES.positions, FRAMES.box):
        np.testing.assert_allclose(minimum_image(positions - expected, box), 0, atol=6e-4)
        if suffix != ".lammpstrj":  # which has image flags instead
            assert np.abs(positions[::2] - positions[1::2]).max() < 0.21 and np.abs(positions).max() < 5
    if suffix in (".trr", ".xtc", ".gro"):
        np.testing.assert_allclose(read.time, FRAMES.time)


@pytest.mark.parametrize("topology", ["a.topology.psf", "a.topology.data"])
def test_the_topologies_have_masses_molecules_and_bonds(tmp_path, topology):
    path = str(written(tmp_path / "a.trr"))
    options = {"atom_style": "id resid type x y z"} if topology.endswith("data") else {}
    universe = MDAnalysis.Universe(str(tmp_path / topology), path, **options)
    np.testing.assert_array_equal(universe.atoms.masses, TOPOLOGY.masses)
    np.testing.assert_array_equal(universe.atoms.resindices, TOPOLOGY.molecules)
    np.testing.assert_array_equal(universe.bonds.indices, TOPOLOGY.bonds)
    np.testing.assert_allclose(universe.trajectory[4].velocities / 10, FRAMES.velocities[4], atol=1e-6)
    np.testing.assert_allclose(universe.trajectory[4].forces * 10, FRAMES.forces[4], atol=1e-4)
