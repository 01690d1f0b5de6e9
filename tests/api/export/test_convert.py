"""`convert`, read back by other programs."""

import h5py
import MDAnalysis
import numpy as np
import pytest
from support.small_files import TOPOLOGY, advance, frames, open_run

from dpdtool.core.geometry.box import minimum_image
from dpdtool.formats.h5md.reader import open_trajectory
from dpdtool.formats.lammps.start import read_lammps_start

pytestmark = pytest.mark.filterwarnings("ignore:::MDAnalysis")


@pytest.fixture
def convert(dpdtool):
    with open_run("run.h5md", 12, metadata={"warnings": ["too warm"]}) as output:
        advance(output, range(12))
        output.finish()
    return lambda *options: dpdtool("convert", "run.h5md", *options, "--json")


def check(universe, steps):
    expected = frames(steps)
    assert list(universe.atoms.types) == ["A", "NO"] * 6
    np.testing.assert_array_equal(universe.bonds.indices, TOPOLOGY.bonds)
    np.testing.assert_allclose([frame.time for frame in universe.trajectory], expected.time, rtol=1e-6)
    for frame, positions, box in zip(universe.trajectory, expected.positions, expected.box):
        np.testing.assert_allclose(minimum_image(frame.positions / 10 - positions, box), 0, atol=6e-4)


@pytest.mark.parametrize("suffix", ["xtc", "trr", "dcd"])
def test_one_line_opens_types_bonds_and_times(convert, suffix):
    result = convert("--begin", "500 fs", "--end", 5, "--stride", 3, "-o", f"run.{suffix}").json
    assert (result["frames"], result["begin"]["value"], result["end"]["value"]) == (4, 0.5, 5)
    assert result["warnings"] == ["run.h5md: too warm"]
    check(MDAnalysis.Universe("run.topology.psf", f"run.{suffix}"), [1, 4, 7, 10])


def test_a_topology_alone_and_a_frame_for_lammps(convert):
    assert convert("-o", "run.psf").json["files"] == ["run.psf"]
    check(MDAnalysis.Universe("run.psf", "run.h5md"), range(12))
    assert convert("--end", 3, "-o", "run.data").status == 0
    np.testing.assert_allclose(
        read_lammps_start("run.data", None)[1].positions, frames([6]).positions, atol=1e-5
    )


def test_a_part_of_a_run_keeps_its_state_and_observables(convert):
    assert convert("--begin", 2, "--stride", 2, "-o", "part.h5md").status == 0
    with open_trajectory("part.h5md") as part, h5py.File("part.h5md") as file:
        expected = frames([4, 6, 8, 10]).state["amounts"]
        np.testing.assert_array_equal(part.read(slice(None), part.fields).state["amounts"], expected)
        np.testing.assert_array_equal(file["observables/pressure/value"], np.sqrt(np.arange(8, 24)))
        assert part.metadata["provenance"][-1]["inputs"] == ["run.h5md"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("-o", "run.h5md"), "also an input"),
        (("-o", "run.mp4"), "no format"),
        (("--stride", 0, "-o", "a.xtc"), "less than 1"),
        (("--begin", 99, "-o", "a.xtc"), "no frame"),
    ],
)
def test_refusals(convert, options, cause):
    outcome = convert(*options)
    assert outcome.status == 2 and cause in outcome.stderr
