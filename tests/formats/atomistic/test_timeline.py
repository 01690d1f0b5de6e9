"""Runs that come in pieces."""

import re

import numpy as np
import pytest
from support.atomistic import assert_close, assert_same_run, dump_frames, mapped_dump

from dpdtool.core.errors import InputError
from dpdtool.formats.atomistic.frame_file import even_times


@pytest.fixture(scope="module")
def clean():
    return mapped_dump("xu.dump")


@pytest.fixture
def piece(tmp_path):
    def write(name, frames, first_step=None):
        if first_step is not None:
            frames = [re.sub(r"\d+", str(first_step + 20 * n), one, count=1) for n, one in enumerate(frames)]
        (tmp_path / name).write_text("".join(frames))
        return tmp_path / name

    return write


def test_repeated_and_overlapping_frames_are_taken_once(clean, piece):
    frames = dump_frames("x.dump")
    a, b, c = piece("a", frames[:4]), piece("b", frames[3:9]), piece("c", frames[6:])
    for files in ([a, b, c], [c, a, b, a], [piece("all", frames[:4] + frames[3:9] + frames[6:])]):
        result = mapped_dump(*files)
        assert_same_run(result, clean)
        assert "3 frames from 0.12 ps on are dropped" in result.warnings


def test_the_later_run_wins(clean, piece):
    frames = dump_frames()
    result = mapped_dump(piece("first", frames[:8]), piece("restart", frames[7:], first_step=100))
    assert_close(result.forces, clean.forces[[0, 1, 2, 3, 4, 7, 8, 9, 10]])


def test_a_gap_splits_the_trajectory(piece):
    frames = dump_frames()
    assert mapped_dump(piece("a", frames[:4]), piece("b", frames[6:])).segments == [slice(0, 4), slice(4, 9)]


def test_begin_end_and_stride_count_across_files(clean, piece):
    frames = dump_frames()
    result = mapped_dump(piece("a", frames[:5]), piece("b", frames[4:]), begin="20fs", end=0.14, stride=3)
    assert_same_run(result, clean, slice(1, 8, 3))


def test_a_restarted_clock_needs_a_flag(clean, piece):
    frames = dump_frames()
    files = piece("a", frames[:6]), piece("b", frames[5:], first_step=0)
    with pytest.raises(InputError, match="clock starts at 0 ps.*--consecutive"):
        mapped_dump(*files)
    result = mapped_dump(*files, consecutive=True)
    assert_same_run(result, clean)
    assert np.array_equal(result.step, clean.step)


def test_separate_runs_are_never_correlated(piece):
    frames = dump_frames()
    result = mapped_dump(piece("a", frames[:5]), piece("b", frames[6:], first_step=0), consecutive=True)
    assert result.segments == [slice(0, 5), slice(5, 10)]


def test_replicas_from_one_start_are_not_taken_for_repeats(piece):
    frames = dump_frames()
    with pytest.raises(InputError, match="--consecutive"):
        mapped_dump(piece("a", frames[:4]), piece("b", [frames[0], *frames[5:8]], first_step=0))


def test_image_flags_that_were_reset_between_runs_leave_no_jump(clean, piece):
    later = [
        re.sub(r"(?m)^((?:\S+ ){5})(-?\d+)", lambda m: f"{m[1]}{int(m[2]) + 3}", frame)
        for frame in dump_frames("images.dump")[5:]
    ]
    assert_same_run(mapped_dump(piece("a", dump_frames("images.dump")[:5]), piece("b", later)), clean)


@pytest.mark.parametrize(("start", "timestep", "every"), [(0, 0.002, 10), (1e5, 0.002, 5), (12.5, 5e-4, 7)])
def test_single_precision_times_come_out_evenly_spaced(start, timestep, every):
    steps = every * np.arange(50_000)
    times = start + timestep * steps
    np.testing.assert_allclose(even_times(times.astype(np.float32), steps), times, rtol=1e-14)


def test_uneven_times_are_kept():
    times = np.array([0, 0.02, 0.04, 100, 102, 104.5])
    assert even_times(times.astype(np.float32), np.arange(6)).tolist() == times.tolist()
