"""Colloids, many types and large molecules, against plain all-pairs code."""

import json
from itertools import combinations_with_replacement
from pathlib import Path

import numpy as np
import pytest
from support.jobs import contents
from support.runs import chain_model, prepared, simulated, soft_model, soft_pair, soft_run, system_of

from dpdtool.core.messages import collect
from dpdtool.core.molecular.bonded import measure_terms
from dpdtool.core.schemas.model import Model
from dpdtool.engine.run import simulation
from dpdtool.formats.model_file import load_model, model_to_text, save_model


def all_pairs_forces(system, excluded=()):
    frame, types, names = system.frame(), system.topology.types, list(system.model.types)
    apart = frame.positions[0][:, None] - frame.positions[0]
    apart -= np.rint(apart @ np.linalg.inv(frame.box[0])) @ frame.box[0]
    distances = np.linalg.norm(apart, axis=2) + 1e9 * np.eye(len(types))
    strengths = np.zeros_like(distances)
    for pair in system.model.pairs:
        chosen = np.outer(*(types == names.index(name) for name in pair.between))
        strengths[chosen | chosen.T] = pair.force(distances[chosen | chosen.T])
    for i, j in excluded:
        strengths[i, j] = strengths[j, i] = 0
    return np.einsum("ij,ija->ia", strengths / distances, apart)


def colloid_model():
    pairs = [soft_pair(), soft_pair("C", "W", 30, 9, 5, 2.2, 2.2), soft_pair("C", "C", 40, 0, cutoff=3.1)]
    return soft_model() | {"types": {"W": {"mass": 1}, "C": {"mass": 4}}, "pairs": pairs}


def colloid_run(solvent=600, **dynamics):
    content = soft_run(model=colloid_model(), **dynamics)
    return content | {"start": {"random": {"W": solvent, "C": 6}, "number_density": 1.2}}


@pytest.mark.parametrize(
    "dynamics", [{}, {"shear_rate": 2.0}, {"pressure": 5.0}], ids=["rest", "shear", "npt"]
)
def test_colloids_get_their_own_lists_and_miss_no_pair(dynamics):
    run = prepared(colloid_run(900, **dynamics))
    system = run.system
    for _ in range(4):
        system.advance(9, 9)
        assert system.frame().forces[0] == pytest.approx(all_pairs_forces(system), abs=0.01)
        if "pressure" in dynamics:
            system.resize(system.box * 0.98)
    assert system.space.giants.types == (1,) and system.space.cells.cutoff < 1.5


def test_colloids_in_a_tilted_box_feel_no_force_from_what_is_bonded_to_them():
    rng, box = np.random.default_rng(1), np.array([[8.0, 0, 0], [2, 8, 0], [-1, 3, 9]])
    types, positions = (np.arange(700) % 100 == 50).astype(int), rng.uniform(-1, 2, (700, 3)) @ box
    bonds = np.array([(50, 51), (50, 400), (150, 250), (3, 600)])
    positions[bonds[:, 1]] = positions[bonds[:, 0]] + rng.uniform(-0.4, 0.4, (4, 3))
    slack = [{"between": list(two), "force": {"form": "harmonic", "k": 0}} for two in ("WW", "CW", "CC")]
    system = system_of(
        colloid_model() | {"bonds": slack, "exclusions": 1}, types, box, positions, bonds=bonds
    )
    assert system.space.giants.types == (1,)
    assert system.frame().forces[0] == pytest.approx(all_pairs_forces(system, bonds), abs=0.01)


def test_colloids_take_the_temperature_and_keep_the_momentum():
    run = simulated(colloid_run(steps=3000, output={"frames_every": 25}))
    squares = 4 * run.read(slice(10, None)).velocities[:, -6:] ** 2
    assert abs(squares.mean() - 1) < 4 * np.sqrt(2 / squares.size) * 1.3
    assert np.abs(run.observables["momentum"].values).max() < 1e-10


@pytest.mark.parametrize("solvent", [600, 4000], ids=["two halves", "coloured tiles"])
def test_threads_a_pause_and_frames_in_pieces_change_no_bit_with_colloids(dpdtool, monkeypatch, solvent):
    Path("run.yaml").write_text(json.dumps(colloid_run(solvent, output={"frames_every": 20})))
    assert dpdtool("simulate", "run.yaml", "--steps", 40, "--threads", 1, "-o", "whole.h5md").status == 0
    monkeypatch.setattr(simulation, "_FEWEST_SITES_PER_PIECE", 250)
    for steps in (13, 40):
        command = ("simulate", "run.yaml", "--steps", steps, "--threads", 2, "--resume", "-o", "parts.h5md")
        assert dpdtool(*command).status == 0
    assert contents("parts.h5md") == contents("whole.h5md")


@pytest.mark.parametrize("is_tabulated", [False, True])
def test_many_types_keep_their_own_forces_and_frictions(is_tabulated):
    names, rng = "ABCDE", np.random.default_rng(2)
    pairs = [soft_pair(*two, a=rng.choice([20, 35])) for two in combinations_with_replacement(names, 2)]
    for pair in pairs:
        pair["friction"]["radial"] = 4.5 * ("E" not in pair["between"])
    if is_tabulated:
        pairs[3]["force"] = {"form": "table", "r": [0, 0.5, 0.9], "f": [30, -5, 0]}
    model = soft_model() | {"types": {name: {"mass": 1 + (name == "B")} for name in names}, "pairs": pairs}
    types, positions = rng.integers(5, size=375), rng.uniform(0, 5, (375, 3))
    system = system_of(model, types, 5 * np.eye(3), positions, timestep=1e-7)
    assert system.frame().forces[0] == pytest.approx(all_pairs_forces(system), abs=0.01)
    system.advance(4, 4)  # so short that only the noise moves anything
    speeds = np.linalg.norm(system.frame().velocities[0], axis=1)
    assert speeds[types == 4].max() < 1e-4 < np.median(speeds[types < 4]) / 10


def test_a_default_for_many_pairs_is_saved_as_a_default(tmp_path):
    pairs = [soft_pair("T3", "T1", a=30), soft_pair("*", "*")]
    types = {f"T{number}": {"mass": 1} for number in range(20)}
    model = Model.model_validate(soft_model() | {"types": types, "pairs": pairs})
    save_model(model, tmp_path / "model.yaml")
    with collect() as messages:
        assert load_model(tmp_path / "model.yaml") == model
    assert model_to_text(model).count("between") == 2 and not messages.warnings


def test_bonded_terms_across_many_parts_and_at_a_hub_count_once():
    """Chains, and a star with more bonds than are listed at a time."""
    rng, model = (
        np.random.default_rng(3),
        chain_model(pairs=[soft_pair("A", "A", a=0) | {"friction": None}], exclusions=0),
    )
    model["angles"] = model["angles"][:1]
    starts = rng.uniform(0, 12, (1200, 1, 3))
    positions = (starts + np.cumsum(rng.normal(0, 0.5, (1200, 4, 3)), axis=1)).reshape(-1, 3)
    positions = np.vstack([positions, 6 + rng.uniform(-2, 2, (301, 3))])
    bonds = [(i, i + 1) for i in range(4800) if i % 4 != 3] + [(4800, 4801 + arm) for arm in range(300)]
    types = np.array([0, 0, 1, 1] * 1200 + [1] * 301)
    system = system_of(model, types, 12 * np.eye(3), positions, bonds=bonds, timestep=np.inf)
    assert len(system.space.tiles.bounds) > 4
    forces = np.zeros_like(positions)
    for sites, entry in enumerate([system.model.bonds[0], *system.model.angles, *system.model.dihedrals], 2):
        terms = np.array(bonds) if sites == 2 else np.arange(4800).reshape(-1, 4)[:, :sites]
        values, gradients = measure_terms(positions, terms)
        np.add.at(forces, terms, entry.force(values)[:, None, None] * gradients)
    assert system.in_order("force")[:, :3] == pytest.approx(forces, rel=1e-3, abs=1e-3)
