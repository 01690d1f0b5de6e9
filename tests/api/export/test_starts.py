"""Sheared, driven and held runs, as starts and as dumps for LAMMPS."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support.atomistic import run_lammps
from support.runs import soft_model, soft_run

from dpdtool import open_trajectory
from dpdtool.core.frames import Frames, Topology
from dpdtool.core.units import REDUCED
from dpdtool.formats.h5md.writer import write_trajectory

SITES, RATE = 300, 0.4
TOPOLOGY = Topology(("W",), np.zeros(SITES, int), np.ones(SITES), np.arange(SITES))
RANDOM = np.random.default_rng(0)
PLACES, THERMAL = RANDOM.uniform(-5, 10, (1, SITES, 3)), RANDOM.normal(size=(1, SITES, 3))
FRAME = Frames(np.ones(1, int), np.ones(1), 5 * np.eye(3)[None], PLACES, THERMAL)


def written_velocities():
    rows = Path("out/data.lammps").read_text().partition("Velocities")[2].split()
    return np.array(rows, float).reshape(1, -1, 4)[..., 1:] if rows else None


def exported(dpdtool, velocities=THERMAL, facts=None, **surroundings):
    """The velocities that LAMMPS gets, and the warnings."""
    metadata = {"stages": [{"begin": 0, "end": 1, "surroundings": surroundings}], "facts": facts or {}}
    frame = replace(FRAME, velocities=velocities)
    write_trajectory("start.h5md", TOPOLOGY, REDUCED, [frame], {}, lambda: metadata)
    Path("model.yaml").write_text(json.dumps(soft_model()))
    result = dpdtool("export", "model.yaml", "--to", "lammps", "--start", "start.h5md", "-o", "out", "--json")
    written = written_velocities()
    assert (written is None) == ("velocity all create" in Path("out/in.lammps").read_text())
    return written, " ".join(result.json["warnings"])


def test_a_stream_or_a_drift_is_taken_out(dpdtool):
    stream = RATE * (PLACES[..., 1:2] % 5) * [1, 0, 0]
    for expected, (velocities, warnings) in (
        (THERMAL, exported(dpdtool)),
        (THERMAL, exported(dpdtool, THERMAL + stream, shear_rate=RATE)),
        (THERMAL - THERMAL.mean(axis=1), exported(dpdtool, THERMAL + 0.3)),
    ):
        np.testing.assert_allclose(velocities, expected, atol=1e-5)
        assert warnings == ""


@pytest.mark.parametrize(
    ("conditions", "warning"),
    [
        ({"body_force": {"acceleration": [1, 0, 0], "reversed_across": "z"}}, ""),
        ({"facts": {"flow": "fix deform"}}, ""),
        ({"walls": {"axis": "z", "velocities": [[-1, 0, 0], [1, 0, 0]]}}, "not periodic along z"),
        ({"facts": {"frozen_sites": [3]}}, "frozen sites are free"),
    ],
)
def test_a_driven_or_held_start_gets_new_velocities(dpdtool, conditions, warning):
    velocities, warnings = exported(dpdtool, **conditions)
    assert velocities is None and warning in warnings and bool(warning) == bool(warnings)


def rerun(data, dump):
    """The tilt of each frame, as LAMMPS reads it."""
    script = f"""
        units lj
        atom_style molecular
        read_data {data}
        pair_style zero 1
        pair_coeff * *
        variable tilt equal xy
        fix tilts all ave/time 1 1 1 v_tilt file tilts
        rerun {dump} dump x y z ix iy iz
    """
    run_lammps(Path(), script)
    return np.loadtxt("tilts")[:, 1]


def test_lammps_reruns_a_dump_whose_tilt_passes_through_zero(dpdtool):
    tilts = [0, 0, 1.5, 0, -1]
    boxes = [FRAME.box + np.diag([tilt, 0], -1) for tilt in tilts]
    chunks = [replace(FRAME, step=np.full(1, n), time=np.full(1, n), box=box) for n, box in enumerate(boxes)]
    write_trajectory("run.lammpstrj", TOPOLOGY, REDUCED, chunks, {}, dict)
    assert rerun("run.topology.data", "run.lammpstrj").tolist() == tilts
    write_trajectory("run.lammpstrj", TOPOLOGY, REDUCED, chunks[:2], {}, dict)
    assert "xy" not in Path("run.lammpstrj").read_text() + Path("run.topology.data").read_text()


def test_a_simulated_shear_leaves_no_momentum_in_the_export(dpdtool):
    Path("run.yaml").write_text(json.dumps(soft_run(shear_rate=RATE, steps=50, output={"frames_every": 50})))
    Path("model.yaml").write_text(json.dumps(soft_model()))
    assert dpdtool("simulate", "run.yaml", "--threads", 1, "-o", "run.h5md").status == 0
    assert dpdtool("export", "model.yaml", "--to", "lammps", "--start", "run.h5md", "-o", "out").status == 0
    with open_trajectory("run.h5md") as run:
        assert run.read(slice(-1, None), ["velocities"]).velocities[0, :, 0].mean() > 0.8
    velocities = written_velocities()[0]
    assert np.abs(velocities.mean(axis=0)).max() < 3 / np.sqrt(len(velocities))
