"""What a file held, or a name or a time meant, survives each command."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import h5py
import MDAnalysis
import numpy as np
import pytest
from support.small_files import TOPOLOGY, advance, frames, open_run

from dpdtool.core.frames import Series
from dpdtool.core.messages import collect
from dpdtool.core.units import PHYSICAL
from dpdtool.formats.h5md.reader import open_trajectory
from dpdtool.formats.h5md.writer import write_trajectory

pytestmark = pytest.mark.filterwarnings("ignore:::MDAnalysis")


def write(path, content, topology=TOPOLOGY, observables=None):
    with collect() as messages:
        write_trajectory(path, topology, PHYSICAL, [content], observables or {}, dict)
    return messages


@pytest.mark.parametrize(
    ("steps", "times"),
    [
        ([10, 40, 70], [0.02, 0.08, 0.14]),
        ([0, 1, 2], [1000.3, 1000.8, 1001.3]),
        ([5, 5, 5], [-0.25, 0.75, 1.75]),
        ([3 * 2**30 + 2**20 * n for n in range(3)], [3072.0, 3073.0, 3074.0]),
        ([0], [7.3]),
    ],
)
def test_a_dcd_keeps_its_times(tmp_path, steps, times):
    content = replace(frames(np.arange(len(steps))), step=np.array(steps), time=np.array(times))
    assert not write(tmp_path / "a.dcd", content).warnings
    universe = MDAnalysis.Universe(tmp_path / "a.topology.psf", tmp_path / "a.dcd")
    np.testing.assert_allclose([frame.time for frame in universe.trajectory], times, rtol=1e-6)


def test_a_dcd_that_cannot_keep_its_times_says_so(tmp_path):
    assert "not evenly spaced" in write(tmp_path / "a.dcd", frames([0, 1, 5])).warnings[0]
    write(tmp_path / "a.xtc", frames([0, 1, 5]))
    universe = MDAnalysis.Universe(tmp_path / "a.topology.psf", tmp_path / "a.xtc")
    assert [frame.time for frame in universe.trajectory] == [0, 0.5, 2.5]


def test_observables_count_steps_as_the_frames_do(tmp_path):
    times, longer_steps = np.arange(50.0, 200, 5), np.array([100, 150, 200, 210])
    observables = {
        "pressure": Series(times, np.ones(30)),
        "volume": Series(np.array([50.0, 75, 100, 120]), np.ones(4), longer_steps),
        "temperature": Series(times, np.ones(30), np.arange(30)),  # counted from another start
    }
    write(tmp_path / "a.h5md", frames([100, 150, 200]), observables=observables)
    with h5py.File(tmp_path / "a.h5md") as file:
        for name, steps in (("pressure", 2 * times), ("volume", longer_steps), ("temperature", 2 * times)):
            np.testing.assert_array_equal(file[f"observables/{name}/step"], steps)
        assert file["observables/pressure/value"].attrs.get_id("unit").dtype == "S3"


def test_other_libraries_open_a_trajectory_that_is_open(tmp_path):
    write(tmp_path / "a.h5md", frames([0, 1, 2]))
    with open_trajectory(tmp_path / "a.h5md"), h5py.File(tmp_path / "a.h5md") as file:
        assert len(file["particles/trajectory/position/step"]) == 3
        assert len(MDAnalysis.Universe(str(tmp_path / "a.h5md"), to_guess=()).trajectory) == 3
    write(tmp_path / "b.h5md", frames([0, 1, 2]))
    with h5py.File(tmp_path / "b.h5md", locking=False), open_trajectory(tmp_path / "b.h5md") as run:
        assert len(run) == 3


def test_names_that_are_cut_stay_distinct(tmp_path):
    names = ("surfactant-head", "surfactant-tail", "surf1", "surfa", "a b", "a_b")
    topology = replace(TOPOLOGY, type_names=names, types=np.arange(12) % 6)
    assert "'surfactant-head' is surf2" in " ".join(write(tmp_path / "a.gro", frames([0]), topology).notes)
    psf, gro = (MDAnalysis.Universe(tmp_path / name, to_guess=()) for name in ("a.topology.psf", "a.gro"))
    for found in (psf.atoms.types, psf.atoms.names, gro.atoms.names):
        assert len(set(found)) == 6 and list(found[:6]) == list(found[6:])
        assert (found[2], found[3], found[5]) == ("surf1", "surfa", "a_b")


@pytest.mark.skipif(sys.platform != "linux", reason="reads its own size from /proc")
def test_a_small_file_is_read_under_a_limit_on_memory(tmp_path):
    (tmp_path / "small").write_text("two words")
    script = (
        "import resource; from dpdtool.formats.text import read_text\n"
        "limit = int(open('/proc/self/statm').read().split()[0]) * resource.getpagesize() + 2**26\n"
        "resource.setrlimit(resource.RLIMIT_AS, (limit, limit))\n"
        "print(read_text('small', 2**32))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True) == "two words\n"


@pytest.mark.parametrize("output", ["run.h5md", "run.xtc"])
def test_a_run_does_not_replace_the_part_file_that_it_starts_from(dpdtool, output):
    with open_run("run.h5md", 9) as unfinished:
        advance(unfinished, range(4))
    Path("model.yaml").write_text("temperature: 300\ntypes: {A: {mass: 18}, NO: {mass: 30}}\n")
    before = Path("run.part.h5md").read_bytes()
    outcome = dpdtool(
        "simulate", "--model", "model.yaml", "--start", "run.part.h5md", "--steps", 1, "-o", output
    )
    assert outcome.status == 2 and "also an input" in outcome.stderr
    assert Path("run.part.h5md").read_bytes() == before


def test_an_edited_example_is_replaced_only_when_asked(dpdtool):
    for name in ("diblock", "groot-warren", "groot-warren"):
        assert dpdtool("example", name, "-o", "run.yaml").status == 0
    original = Path("run.yaml").read_text()
    Path("run.yaml").write_text(original + "# mine\n")
    outcome = dpdtool("example", "groot-warren", "-o", "run.yaml")
    assert outcome.status == 2 and "--force" in outcome.stderr and "mine" in Path("run.yaml").read_text()
    assert dpdtool("example", "groot-warren", "-o", "run.yaml", "--force").status == 0
    assert Path("run.yaml").read_text() == original
