"""Files of every released format still open. Those in versions/ are never edited or made again."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml
from support.small_files import TOPOLOGY, frames

from dpdtool import load_model, open_trajectory
from dpdtool.formats import model_file
from dpdtool.formats.h5md import layout as h5md_layout

VERSIONS = Path(__file__).with_name("versions")


def test_each_format_up_to_the_present_one_has_a_file():
    assert len(list(VERSIONS.glob("model-*.yaml"))) == model_file.FORMAT
    assert len(list(VERSIONS.glob("mapped-*.h5md"))) == h5md_layout.FORMAT


@pytest.mark.parametrize("name", ["model", "states", "mixture", "chains", "heat", "fluid", "charges"])
def test_model_format_1(name):
    name += "-1.yaml"
    written = yaml.safe_load((VERSIONS / name).read_text())
    assert written.pop("format") == 1
    assert load_model(VERSIONS / name).model_dump(mode="json", exclude_unset=True) == written


def test_trajectory_format_1():
    with open_trajectory(VERSIONS / "mapped-1.h5md") as trajectory:
        read, expected = trajectory.read(slice(None), trajectory.fields), frames(range(3))
        for name in ("step", "time", "box", "positions", "velocities", "forces"):
            np.testing.assert_allclose(getattr(read, name), getattr(expected, name), rtol=1e-7, atol=3e-7)
        for name in ("type_names", "types", "masses", "molecules", "bonds"):
            np.testing.assert_array_equal(getattr(trajectory.topology, name), getattr(TOPOLOGY, name))
        tensor, pressure = trajectory.observables["pressure_tensor"], trajectory.observables["pressure"]
        np.testing.assert_array_equal(tensor.time, np.arange(6) / 4)
        np.testing.assert_array_equal(tensor.values, np.arange(54).reshape(6, 3, 3))
        assert pressure.values[:].tolist() == [1, 2]
        assert trajectory.units.name == "physical"
        assert (trajectory.metadata["origin"], trajectory.metadata["temperature"]) == ("mapped", 300)


def test_run_file_and_checkpoint_format_1(dpdtool):
    """The run file gives the same start as it did, and the saved run goes on from where it was."""
    shutil.copy(VERSIONS / "simulated-1.h5md", "old.h5md")
    command = ("simulate", VERSIONS / "run-1.yaml", "--steps", 11)
    assert "from step 10" in dpdtool(*command, "--resume", "-o", "old.h5md").stderr
    assert dpdtool(*command, "-o", "new.h5md").status == 0
    with open_trajectory(VERSIONS / "simulated-1.h5md") as frozen:
        saved = frozen.read(slice(None), frozen.fields)
    with open_trajectory("old.h5md") as old, open_trajectory("new.h5md") as new:
        resumed, fresh = old.read(slice(None), old.fields), new.read(slice(None), old.fields)
        assert resumed.step.tolist() == [0, 5, 10, 15]
        assert set(resumed.state) == {"internal_temperature", "local_density", "amounts"}
        for name in ("positions", "velocities", "forces"):
            np.testing.assert_array_equal(getattr(resumed, name)[:3], getattr(saved, name))
            np.testing.assert_allclose(getattr(fresh, name)[0], getattr(saved, name)[0], atol=1e-4)
        # Which particle of a pair gets which sign of the noise is up to the search, so paths may differ.
        moved = resumed.positions[3] - resumed.positions[2]
        expected = resumed.velocities[2:].mean(axis=0) * (resumed.time[3] - resumed.time[2])
        assert np.linalg.norm(moved - expected) < 0.15 * np.linalg.norm(moved)
        np.testing.assert_allclose(resumed.state["amounts"] @ [1, 0.5], 1)
        energy = sum(old.observables[name].values[3:] for name in ("kinetic_energy", "internal_energy"))
        assert np.ptp(energy) < 27e-3


def test_a_run_file_of_format_1_with_sources_of_heat(dpdtool):
    assert dpdtool("simulate", VERSIONS / "heat-run-1.yaml", "-o", "run.h5md").status == 0
    with open_trajectory("run.h5md") as run:
        slab, sphere, warm_wall, bare_wall = run.observables["heat_supplied"].values[-1:][0]
    assert slab and warm_wall and not bare_wall
    assert sphere == pytest.approx(5 * 10 * 0.002)  # the last row precedes the second portion


def test_a_checkpoint_of_format_1_with_charges_and_a_tension(dpdtool):
    shutil.copy(VERSIONS / "charged-1.h5md", "old.h5md")
    done = dpdtool("simulate", VERSIONS / "charged-run-1.yaml", "--steps", 60, "--resume", "-o", "old.h5md")
    assert done.status == 0 and "from step 50" in done.stderr
    with open_trajectory("old.h5md") as run:
        assert run.topology.charges.sum() == 0 and run.topology.charges.max() == 1
        assert run.metadata["stages"][1]["tension"] == {"axis": "z", "value": 0.5}
