"""Analyses notice when their premise fails."""

import re

import numpy as np
import pytest
from support.processes import in_memory, langevin_gas, save

from dpdtool.analysis.sampling.thermo import thermo
from dpdtool.analysis.structure.rdf import rdf
from dpdtool.analysis.transport.diffusion import diffusion
from dpdtool.analysis.transport.vacf import vacf
from dpdtool.core.frames import Topology
from dpdtool.core.messages import collect


def near(quantity, expected, precision):
    return abs(quantity.value - expected) < 3 * quantity.error < 3 * precision


def walks(seed, frames, sites):
    """Each has D = 0.5."""
    return np.cumsum(np.random.default_rng(seed).normal(size=(frames, sites, 3)), axis=0)


@pytest.mark.parametrize(("solutes", "drift"), [(1, 0), (2, 0), (5, 0), (3, 0.6)])
def test_a_few_solutes_keep_the_motion_of_their_centre_of_mass(solutes, drift):
    positions, velocities = langevin_gas(np.random.default_rng(1), 20_000, solutes, 0.2, relaxation=0.5)
    times = 0.2 * np.arange(20_000)
    few = in_memory(positions + drift * times[:, None, None], times=times, velocities=velocities + drift)
    found = diffusion(few, lag=3)
    assert all(near(found[key], 0.5, 0.06 / solutes**0.5) for key in ("diffusion", "diffusion_green_kubo"))
    assert near(vacf(few)["mean_square_velocity"], 3, 0.04)
    with collect() as messages:
        assert near(thermo(few)["temperature"], 1, 0.02)
    assert "part of a larger system" in messages.warnings[0]


@pytest.mark.parametrize("solutes", [1, 2, 4])
def test_a_dump_of_a_few_solutes_is_mapped_at_their_temperature(dpdtool, tmp_path, solutes):
    velocities, lines = np.random.default_rng(9).normal(0, 2**0.5, (600, solutes, 3)), []
    for step, frame in enumerate(velocities):
        lines += ["ITEM: TIMESTEP", step, "ITEM: NUMBER OF ATOMS", solutes, "ITEM: BOX BOUNDS pp pp pp"]
        lines += ["0 9"] * 3 + ["ITEM: ATOMS id mol type mass x y z vx vy vz"]
        lines += [f"{k} {k} 1 1 {k} 1 1 {x} {y} {z}" for k, (x, y, z) in enumerate(frame, start=1)]
    (tmp_path / "ions.dump").write_text("".join(f"{line}\n" for line in lines))
    found = dpdtool("map", "ions.dump", "--units", "lj", "--timestep", 1, "-o", "ions.h5md", "--json").json
    assert abs(found["temperature"]["value"] / 2 - 1) < 3 * np.sqrt(2 / (600 * 3 * max(solutes - 1, 1)))


def test_one_chain_out_of_a_solution_diffuses_as_a_whole():
    shape = np.random.default_rng(2).normal(size=(4000, 300, 3)) / 10
    bonds = np.column_stack([np.arange(299), np.arange(1, 300)])
    chain = Topology(("A",), np.zeros(300, int), np.ones(300), np.zeros(300, int), bonds)
    assert near(
        diffusion(in_memory(walks(2, 4000, 1) + shape, topology=chain), lag=2)["diffusion"], 0.5, 0.04
    )


def test_a_small_whole_system_that_is_pushed_about_keeps_its_own_frame():
    own = walks(3, 1000, 50)
    own = (own - own.mean(axis=1, keepdims=True)) * np.sqrt(50 / 49)
    with collect() as messages:
        assert near(diffusion(in_memory(own), lag=2)["diffusion"], 0.5, 0.01)
    assert not messages.warnings and "against the box" not in " ".join(messages.notes)
    with collect() as messages:
        assert near(diffusion(in_memory(own + walks(4, 1000, 1)), lag=2)["diffusion"], 0.5, 0.01)
    assert "wander together" in messages.warnings[0]


def test_the_rdf_of_a_few_molecules_says_where_it_levels_off():
    with collect() as messages:
        found = rdf(in_memory(np.random.default_rng(5).uniform(0, 10, (1500, 4, 3))), spacing=1)
    g = found.curves["rdf"].y[0]
    assert abs(g.values[-1] - 0.75) < 3 * g.errors[-1] and "levels off at 0.75" in messages.warnings[0]


@pytest.mark.parametrize(("normal", "named"), [((0, 0, 1), "(0 0 1)"), ((1, 1, 1), "(0.6 0.6 0.6)")])
def test_motion_in_layers_is_given_by_axis_with_a_warning(normal, named):
    free, normal = walks(6, 600, 8000), np.array(normal) / np.linalg.norm(normal)
    across = free @ normal
    with collect() as messages:
        found = diffusion(in_memory(free + (np.sin(across) - across)[..., None] * normal))
    assert not found["isotropic"] and any(f"along {named}" in text for text in messages.warnings)
    for axis, share in zip("xyz", 1 - normal**2):
        assert near(found["by_axis"][axis], 0.5 * share, 0.03)


def test_free_motion_is_isotropic_and_its_axes_average_to_the_headline():
    for seed in range(20):
        found = diffusion(in_memory(walks(seed, 300, 1 + 3 * seed)))
        assert found["isotropic"]
        assert np.mean([one.value for one in found["by_axis"].values()]) == pytest.approx(
            found["diffusion"].value
        )


def layered(path, order, shift=0.0):
    """In each frame, the share `order` of the sites lies in the half of the box that their type prefers."""
    random, types = np.random.default_rng(7), np.arange(1000) % 2
    place = random.random((len(order), 1000, 3))
    is_sorted = random.random(place.shape[:2]) < order[:, None]
    place[..., 0] = np.where(is_sorted, (place[..., 0] + types) / 2, place[..., 0])
    place[..., 0] += np.linspace(0, shift, len(order))[:, None]
    topology = Topology(("A", "B"), types, np.ones(1000), np.arange(1000))
    return save(in_memory(10 * place, topology=topology), path)


@pytest.mark.parametrize("analysis", ["profile", "rdf"])
def test_layers_that_form_are_reported_with_a_start_that_leaves_that_out(dpdtool, analysis):
    forming = layered("forming.h5md", np.clip(np.linspace(-1, 3, 100), 0, 1))
    (warning,) = dpdtool("analyze", analysis, forming, "--json").json["warnings"]
    begin = re.search(r"still changing.*Use --begin (\S+)\.$", warning)[1]
    found = dpdtool("analyze", "profile", forming, "--begin", begin, "--json").json
    assert not found["warnings"] and found["by_type"]["A"]["lowest"]["value"] < 0.01


@pytest.mark.parametrize(
    ("order", "shift", "message"),
    [
        (np.linspace(1, 0, 100), 0, "still changing"),
        (np.arange(100) > 85, 0, "Run longer"),
        (np.ones(100), 0.5, "layers move"),
    ],
)
def test_layers_that_dissolve_come_late_or_move_are_reported(dpdtool, order, shift, message):
    found = dpdtool("analyze", "profile", layered("run.h5md", order, shift), "--json").json
    assert message in found["warnings"][0] and found["direction"] == [1, 0, 0]


def test_a_shorter_time_sharpens_layers_that_move(dpdtool):
    moving = layered("run.h5md", np.ones(100), 0.5)
    assert not dpdtool("analyze", "profile", moving, "--begin", 70, "--json").json["warnings"]


@pytest.mark.parametrize("command", [["thermo"], ["diffusion", "--begin", "1"]])
def test_the_runs_own_warnings_reach_the_json(dpdtool, command):
    hot = save(in_memory(walks(8, 20, 200), metadata={"warnings": ["It ran 22% too hot."]}), "hot.h5md")
    found = dpdtool("analyze", command[0], hot, *command[1:], "--json").json
    assert "hot.h5md: when it was made: It ran 22% too hot." in found["warnings"]
