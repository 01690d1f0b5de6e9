"""NetCDF and H5MD beyond what MDAnalysis writes."""

import shutil

import h5py
import numpy as np
import pytest
from support.atomistic import assert_close, mapped
from support.foreign import netcdf, psf_file, walk

from dpdtool.core.errors import InputError
from dpdtool.formats.atomistic.containers import size_of

PLACES, TIMES = walk(6), 10 + 0.1 * np.arange(6)
VELOCITIES, FORCES = np.random.default_rng(1).normal(0, 2.5, (2, 6, 12, 3))
AKMA = {"velocities": 20.455}


@pytest.fixture
def top(tmp_path):
    return psf_file(tmp_path / "top.psf", [40] * 12)


def check(result, frames=slice(None)):
    assert_close(result.time, TIMES[frames], 1e-12)
    assert_close(result.positions, PLACES[frames] / 10)
    assert_close(result.velocities, VELOCITIES[frames] / 10)
    assert_close(result.forces, FORCES[frames] * 41.84)


def test_netcdf_4(tmp_path, top):
    arrays = {"time": TIMES, "coordinates": PLACES, "velocities": VELOCITIES, "forces": FORCES}
    check(
        mapped(netcdf(tmp_path / "mdcrd", 4, scales=AKMA, **arrays), top=top, stride=2), slice(None, None, 2)
    )


@pytest.mark.parametrize("version", [3, 4])
def test_amber_s_separate_files_are_matched_by_time(tmp_path, top, version):
    def piece(name, frames, **arrays):
        chosen = {key: values[frames] for key, values in (arrays | {"time": TIMES}).items()}
        return netcdf(tmp_path / name, version, scales=AKMA, **chosen)

    halves = (slice(3), slice(3, None))
    places = [piece(f"mdcrd{n}", half, coordinates=PLACES) for n, half in enumerate(halves)]
    speeds = [piece(f"mdvel{n}", half, velocities=VELOCITIES) for n, half in enumerate(halves)]
    forces = [piece(f"mdfrc{n}", half, forces=FORCES) for n, half in enumerate(halves)]
    check(mapped([*speeds[::-1], *places, *forces], top=top))
    sparse = piece("sparse", slice(0, 3, 2), forces=FORCES)
    result = mapped([places[0], speeds[0], sparse], top=top)
    check(result, [0, 2])
    assert "Only the 2 frames" in result.warnings
    with pytest.raises(InputError, match="mdvel1: it holds velocities but no coordinates"):
        mapped([places[0], speeds[1]], top=top)


@pytest.mark.parametrize(
    ("unit", "field", "size"),
    [
        ("10-10 m", "box", 0.1),
        ("nm+1", "positions", 1),
        ("1e-10 m", "box", 0.1),
        ("0.5 Ang", "box", 0.05),
        ("10+3 m s-1", "velocities", 1),
        ("60 s", "time", 6e13),
        ("kg m+1 s-2", "forces", 6.02214076e11),
        ("10+3 J mol-1 nm-1", "forces", 1),
        ("(Kcal/mol)/angstrom", "forces", 41.84),
    ],
)
def test_units_as_the_h5md_module_spells_them(unit, field, size):
    assert size_of(unit, field, "file") == pytest.approx(size, 1e-12)


def h5md(file, places):
    group = file.create_group("particles/all")
    group["box/edges"], group["position/value"] = [30.0] * 3, places
    group["position/step"], group["position/time"] = 50 * np.arange(6), TIMES
    for name, unit in {"box/edges": "10-10 m", "position/value": "10-10 m", "position/time": "ps"}.items():
        group[name].attrs["unit"] = np.array([unit.encode()])
    return group


def test_a_file_left_by_a_writer_under_swmr_between_two_datasets(tmp_path, top):
    with h5py.File(tmp_path / "running.h5md", "w", libver="latest") as file:
        h5md(file, PLACES[:5])
        file.swmr_mode = True
        file.flush()
        shutil.copy(tmp_path / "running.h5md", tmp_path / "killed.h5md")
    with pytest.raises(OSError, match="open for write"):
        h5py.File(tmp_path / "killed.h5md")
    result = mapped(tmp_path / "killed.h5md", top=top)
    assert_close(result.positions, PLACES[:5] / 10)
    assert "cut short" in result.warnings


def test_atoms_that_change_places_are_sorted_by_id(tmp_path, top):
    orders = np.random.default_rng(2).permuted(np.tile(np.arange(12), (6, 1)), axis=1)
    with h5py.File(tmp_path / "a.h5md", "w") as file:
        group = h5md(file, np.take_along_axis(PLACES, orders[..., None], 1))
        group["id/value"], group["id/step"] = orders, group["position/step"]
        group["box"].attrs["boundary"] = [b"periodic", b"periodic", b"none"]
    result = mapped(tmp_path / "a.h5md", top=top)
    assert_close(result.positions, PLACES / 10)
    assert "not periodic in every direction" in result.warnings


def test_h5md_in_two_dimensions_is_refused(tmp_path, top):
    with h5py.File(tmp_path / "a.h5md", "w") as file:
        h5md(file, PLACES[..., :2])
    with pytest.raises(InputError, match="two-dimensional"):
        mapped(tmp_path / "a.h5md", top=top)
