"""Files of every released format still open. Those in versions/ are never edited or made again."""

from pathlib import Path

import numpy as np
import yaml
from support.small_files import TOPOLOGY, frames

from dpdtool import load_model, open_trajectory
from dpdtool.formats import h5md_layout, model_file

VERSIONS = Path(__file__).with_name("versions")


def test_each_format_up_to_the_present_one_has_a_file():
    assert len(list(VERSIONS.glob("model-*.yaml"))) == model_file.FORMAT
    assert len(list(VERSIONS.glob("mapped-*.h5md"))) == h5md_layout.FORMAT


def test_model_format_1():
    written = yaml.safe_load((VERSIONS / "model-1.yaml").read_text())
    assert written.pop("format") == 1
    assert load_model(VERSIONS / "model-1.yaml").model_dump(mode="json", exclude_unset=True) == written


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
