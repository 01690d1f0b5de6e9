"""Steps, times and frame numbers, as engines and converters leave them."""

import numpy as np
import pytest
from support.atomistic import mapped
from support.foreign import dcd_file, dump_file, free_atoms, netcdf, psf_file, walk, xtc_file

from dpdtool.core.errors import InputError
from dpdtool.formats.atomistic.frame_file import even_times, unwrapped_steps

PLACES, NUMBERS = walk(6), np.arange(6)


@pytest.fixture
def top(tmp_path):
    return psf_file(tmp_path / "top.psf", [40] * 12)


UNTIMED = {
    "no times": lambda folder: netcdf(folder / "a.nc", coordinates=PLACES),
    "zero times": lambda folder: netcdf(folder / "a.nc", coordinates=PLACES, time=0.0 * NUMBERS),
    "zero steps": lambda folder: xtc_file(folder / "a.xtc", PLACES, 0 * NUMBERS, 0 * NUMBERS),
    "VMD": lambda folder: dcd_file(folder / "a.dcd", PLACES, [30, 0, 30, 0, 0, 30], 24, timestep=1, every=1),
    "cpptraj": lambda folder: dcd_file(
        folder / "a.dcd", PLACES, [30, 0, 30, 0, 0, 30], 35, timestep=0.001, every=1
    ),
}
COUNTED = {
    "NetCDF": lambda folder: netcdf(folder / "a.nc", coordinates=PLACES, time=1.0 * NUMBERS),
    "xtc": lambda folder: xtc_file(folder / "a.xtc", PLACES, NUMBERS, NUMBERS),
}


@pytest.mark.parametrize("kind", UNTIMED)
def test_a_file_without_steps_is_asked_for_the_time_between_frames(tmp_path, top, kind):
    path = UNTIMED[kind](tmp_path)
    with pytest.raises(InputError, match="neither times nor steps.*--frame-interval 1ps"):
        mapped(path, top=top)
    result = mapped(path, top=top, frame_interval="3ps")
    assert result.time.tolist() == (3 * NUMBERS).tolist() and result.warnings == ""
    assert "give --frame-interval" in mapped(path, top=top, timestep="2fs").warnings


@pytest.mark.parametrize("kind", COUNTED)
def test_frame_numbers_in_place_of_times_are_doubted_and_overruled(tmp_path, top, kind):
    path = COUNTED[kind](tmp_path)
    assert "0, 1, 2" in mapped(path, top=top).warnings
    assert mapped(path, top=top, frame_interval=1).warnings == ""
    for option in ("frame_interval", "timestep"):
        assert mapped(path, top=top, **{option: "2ps"}).time.tolist() == (2 * NUMBERS).tolist()


def test_the_run_s_time_step_leaves_amber_s_times_and_places_steps_on_them(tmp_path, top):
    path = netcdf(tmp_path / "a.nc", program="pmemd", coordinates=PLACES, time=1.0 * NUMBERS)
    (thermo := tmp_path / "p.csv").write_text("step,pressure\n0,1\n1000,2\n2000,3\n")
    assert mapped(path, top=top).warnings == ""
    result = mapped(path, top=top, timestep="2fs", thermo=thermo)
    assert result.time.tolist() == NUMBERS.tolist() and result.step.tolist() == (500 * NUMBERS).tolist()
    assert result.series["pressure"][0].tolist() == [0, 2, 4]
    with pytest.raises(InputError, match="--timestep"):
        mapped(path, top=top, thermo=thermo)


def test_a_time_step_overrules_times_but_keeps_a_start_that_it_agrees_with(tmp_path, top):
    path = xtc_file(tmp_path / "a.xtc", PLACES, 500 * NUMBERS, 100 + NUMBERS)
    assert mapped(path, top=top, timestep="2fs").time.tolist() == (100 + NUMBERS).tolist()
    result = mapped(path, top=top, timestep="1fs")
    assert result.time.tolist() == (NUMBERS / 2).tolist() and "replaces them" in result.warnings
    with pytest.raises(InputError, match="500 steps apart.*Give one"):
        mapped(path, top=top, timestep="1fs", frame_interval=1)


def test_an_interval_keeps_a_gap_in_the_steps(tmp_path):
    path = dump_file(tmp_path / "a", steps=[0, 50, 100, 400, 450, 500], **free_atoms(12), x_y_z=PLACES)
    assert mapped(path, units="lj", frame_interval=2).time.tolist() == [0, 2, 4, 16, 18, 20]


@pytest.mark.parametrize(("every", "start"), [(2, 0), (20, 0), (5, 12.5)])
def test_shifted_times_lose_the_rounding_of_their_old_size(every, start):
    steps = every * np.arange(200)
    stored = np.float32(1e5 + 0.002 * steps) - np.float32(1e5 - start)
    np.testing.assert_allclose(even_times(stored, steps), start + 0.002 * steps, atol=1e-12)


def test_a_gap_or_a_new_time_step_is_not_taken_for_rounding():
    for times in ([0, 1, 2, 4, 5, 6], [0, 1, 2, 3, 5, 7, 9]):
        assert even_times(np.float32(times), 500 * np.arange(len(times))).tolist() == times


def test_no_frame_is_dropped_without_a_word(tmp_path, top):
    path = xtc_file(tmp_path / "a.xtc", PLACES, 500 * NUMBERS, [0, 1, 1, 7, 8, 20])
    assert "1 frames are dropped" in (said := mapped(path, top=top).warnings) and "--timestep" in said
    assert mapped(path, top=top, timestep="2fs").time.tolist() == NUMBERS.tolist()
    twice = [0, 1, 1, 2]
    result = mapped(xtc_file(path, PLACES[twice], 500 * NUMBERS[twice], twice), top=top)
    assert "1 repeated frames" in result.notes and result.warnings == ""


def test_steps_go_on_past_32_bits():
    steps = 10**8 * np.arange(100)
    assert np.array_equal(unwrapped_steps(steps.astype(np.int32)), steps)
