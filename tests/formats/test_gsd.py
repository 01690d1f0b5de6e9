"""GSD files in `map`, as a start and in `convert`, against frames that `gsd` itself writes and reads."""

from dataclasses import replace
from pathlib import Path

import gsd.hoomd
import numpy as np
import pytest
from support import small_files
from support.atomistic import assert_close, mapped
from support.runs import soft_model, soft_run
from support.starts import SPRING, first_frame, simulate

from dpdtool import InputError, convert_trajectory
from dpdtool.core.units import PHYSICAL
from dpdtool.formats.h5md.writer import write_trajectory

BOX = [5, 6, 7, 0.2, -0.1, 0.3]
EDGES = np.array([[5, 0, 0], [1.2, 6, 0], [-0.7, 2.1, 7]])
RANDOM = np.random.default_rng(1)
START = np.repeat(RANDOM.random((20, 3)) @ EDGES, 3, axis=0) + np.tile(np.tril(np.full((3, 3), 0.3)), (20, 1))
VELOCITIES = np.repeat(RANDOM.normal(size=(20, 3)), 3, axis=0)
LJ = {"units": "lj", "timestep": 0.01}


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def paths_of(frames):
    return np.array([START + VELOCITIES * 0.2 * number for number in range(frames)])


def write(frames=12, momentum=True, change=lambda frame, number: None):
    """Trimers in flight. Without `momentum`, only the first frame has velocities and images, as in HOOMD."""
    with gsd.hoomd.open("run.gsd", "w") as file:
        for number, positions in enumerate(paths_of(frames)):
            frame, images = gsd.hoomd.Frame(), np.floor(positions @ np.linalg.inv(EDGES))
            frame.configuration.step, frame.configuration.box = 100 + 20 * number, BOX
            particles, sites = frame.particles, np.arange(60).reshape(20, 3)
            particles.N, particles.types, particles.typeid = 60, ["unused", "W", "H"], np.tile([2, 1, 1], 20)
            particles.mass, particles.position = np.tile([2.0, 1, 1], 20), positions - (images + 0.5) @ EDGES
            if momentum or not number:
                particles.velocity, particles.image = VELOCITIES * (1 + 1e-6 * number), images
            frame.bonds.N, frame.bonds.types, frame.bonds.typeid = 40, ["neck", "W-W"], np.repeat([0, 1], 20)
            frame.bonds.group = np.concatenate([sites[:, :2], sites[:, 1:]])
            change(frame, number)
            file.append(frame)
    return "run.gsd"


@pytest.mark.parametrize("momentum", [True, False])
def test_map_follows_the_particles_and_never_repeats_the_first_frames_velocities(momentum):
    run = mapped(write(momentum=momentum), keep_atoms=True, **LJ)
    assert_close(run.box, np.array([EDGES] * 12))
    assert_close(run.positions - run.positions[0], paths_of(12) - START, 1e-5)
    assert_close(
        np.diff(run.positions[0].reshape(20, 3, 3), axis=1), np.diff(START.reshape(20, 3, 3), axis=1), 1e-4
    )
    assert run.time == pytest.approx(1 + 0.2 * np.arange(12))
    assert [run.topology.type_names[kind] for kind in run.topology.types[:3]] == ["H", "W", "W"]
    assert {kind: len(rows) for kind, rows in run.topology.listed[2].items()} == {"neck": 20, "": 20}
    if momentum:
        assert_close(run.velocities[-1], VELOCITIES, 1e-4)
    else:
        assert run.velocities is None and "'momentum'" in run.notes


@pytest.mark.parametrize(
    ("units", "length", "picoseconds", "energy", "charge"),
    [
        ("gromacs", 1, 1, 1, 0.0848385920),
        ("real", 0.1, 48.8882129e-3, 4.184, 0.05487686461),
        ("metal", 0.1, 10.1805057e-3, 96.48533212, 0.263525),
    ],
)
def test_time_and_charge_have_the_units_that_follow_from_the_others(
    units, length, picoseconds, energy, charge
):
    def change(frame, number):
        frame.particles.charge = np.tile([10, -5, -5], 20)
        frame.log["particles/md/pair/LJ/forces"] = VELOCITIES * (number + 1)
        frame.log["particles/md/bond/Harmonic/forces"] = VELOCITIES * 2

    run = mapped(write(change=change), keep_atoms=True, units=units, timestep=0.01 * picoseconds)
    assert_close(run.box[0], EDGES * length)
    assert_close(run.velocities[0], VELOCITIES * length / picoseconds)
    assert_close(run.forces[1], 4 * VELOCITIES * energy / length)
    assert run.topology.charges[0] == pytest.approx(10 * charge, rel=1e-5)


def test_bonds_make_molecules_and_forces_that_are_not_logged_are_named():
    run = mapped(
        write(change=lambda frame, _: frame.log.update({"particles/md/pair/LJ/forces": START})), **LJ
    )
    assert run.topology.masses.tolist() == [4] * 20 and "it has bonds, but their forces" in run.warnings


def setting(part, key, value, since=0):
    return lambda frame, number: setattr(getattr(frame, part), key, value) if number >= since else None


@pytest.mark.parametrize(
    ("change", "options", "said"),
    [
        (setting("particles", "N", 60), {"timestep": 1}, "doesn't state its units"),
        (setting("particles", "N", 60), {"units": "lj"}, "no times"),
        (
            setting("particles", "typeid", np.ones(60), since=3),
            LJ,
            "frame 3: its particles change their types",
        ),
        (setting("particles", "typeid", np.full(60, 3)), LJ, "a type without a name"),
        (setting("particles", "body", np.arange(60) // 3 * 3), LJ, "rigid bodies"),
        (setting("particles", "mass", np.zeros(60)), LJ, "mass of particle 0"),
        (setting("bonds", "group", np.tile([1, 60], (40, 1))), LJ, "one that it lacks"),
        (setting("configuration", "dimensions", 2), LJ, "two-dimensional"),
    ],
)
def test_what_would_give_wrong_numbers_is_refused(change, options, said):
    with pytest.raises(InputError, match=said):
        mapped(write(change=change), **options)


@pytest.mark.parametrize("kept", [8, 300, 9000])
def test_a_cut_file_is_one_message(dpdtool, kept):
    Path("cut.gsd").write_bytes(Path(write()).read_bytes()[:kept])
    done = dpdtool("map", "cut.gsd", "--units", "lj", "--timestep", 1, "-o", "cg.h5md")
    assert done.status == 2 and "cut.gsd: it can't be read as a GSD file" in done.stderr


def test_a_start_is_the_last_frame_with_its_kinds_of_bonds(dpdtool):
    bonds = [
        {"between": ["H", "W"], "kind": "neck", "force": SPRING | {"length": 0}},
        {"between": ["W", "W"], "force": SPRING | {"k": 10, "length": 0}},
    ]
    model = soft_model(a=0) | {"types": {"W": {"mass": 1}, "H": {"mass": 2}}, "bonds": bonds}
    content = soft_run(model=model, steps=0) | {"start": write(momentum=False)}
    assert simulate(dpdtool, content).status == 0
    topology, frame = first_frame()
    apart = (frame.positions[0] - paths_of(12)[-1]) @ np.linalg.inv(EDGES)
    assert np.abs(apart - np.rint(apart)).max() < 1e-5 and topology.types[:3].tolist() == [1, 0, 0]
    energy = dpdtool("analyze", "thermo", "run.h5md", "--json").json["potential_energy"]["value"]
    assert 60 * energy == pytest.approx(20 * (40 + 10) * 0.3**2 / 2, rel=1e-3)
    del content["units"], model["units"]
    assert "start.file_units" in simulate(dpdtool, content).stderr


def test_convert_writes_one_file_that_holds_all_and_maps_again_without_options():
    frames = small_files.frames(range(0, 40, 10))
    topology = replace(small_files.TOPOLOGY, type_names=("Å", "NO"), charges=np.tile([1.0, -1], 6))
    write_trajectory("run.h5md", topology, PHYSICAL, [frames], {}, dict)
    assert convert_trajectory("run.h5md", output="run.gsd")["files"] == ["run.gsd"]
    with gsd.hoomd.open("run.gsd") as file:
        last = file[-1]
    assert (last.particles.types, last.bonds.types, last.bonds.N) == (["Å", "NO"], ["NO-Å"], 6)
    x, y, z, xy, xz, yz = last.configuration.box
    edges = np.array([[x, 0, 0], [xy * y, y, 0], [xz * z, yz * z, z]])
    assert_close(edges, frames.box[-1])
    assert np.abs(last.particles.position @ np.linalg.inv(edges)).max() <= 0.5
    assert_close(last.particles.position + (last.particles.image + 0.5) @ edges, frames.positions[-1], 1e-5)
    again = mapped("run.gsd", keep_atoms=True)
    assert again.time == pytest.approx(frames.time) and again.topology.charges == pytest.approx(
        topology.charges
    )
    for name in ("positions", "velocities", "forces"):
        assert_close(getattr(again, name), getattr(frames, name), 1e-5)
