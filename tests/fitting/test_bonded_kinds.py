"""Terms of different kinds between sites of one type are fitted and refined apart."""

import numpy as np
import pytest
from support.fitting import TILTED, trajectory_of

from dpdtool.calibrate.parameters.splines import Splines
from dpdtool.calibrate.references import Request, find_targets
from dpdtool.core.frames import Topology
from dpdtool.engine.evaluation import ForceEvaluator
from dpdtool.fitting.forces.fit import ForceOptions, match_forces


def energy(points):
    """Of chains with a short, a long and a short bond, which resist bending at their first joint only."""
    links = np.diff(points, axis=-2)
    lengths = np.linalg.norm(links, axis=-1)
    cosine = -np.sum(links[..., 0, :] * links[..., 1, :], -1) / lengths[..., 0] / lengths[..., 1]
    return np.sum([60, 20, 60] * (lengths - [0.4, 0.7, 0.4]) ** 2, -1) + 3 * (np.arccos(cosine) - 2) ** 2


@pytest.fixture(scope="module")
def chains():
    random = np.random.default_rng(3)
    links = random.normal(size=(30, 40, 3, 3))
    links *= (random.normal([0.4, 0.7, 0.4], 0.05, (30, 40, 3)) / np.linalg.norm(links, axis=-1))[..., None]
    points = np.cumsum(np.concatenate([random.random((30, 40, 1, 3)) @ TILTED, links], axis=2), axis=2)
    nudges = 1e-6 * np.eye(12).reshape(12, 1, 1, 4, 3)
    forces = np.moveaxis(energy(points - nudges) - energy(points + nudges), 0, -1) / 2e-6
    sites = np.arange(160).reshape(40, 4)
    bonds = {"short": sites.reshape(-1, 2), "long": sites[:, 1:3]}
    listed = {2: bonds, 3: {"knee": sites[:, :3]}, 4: {}}
    all_bonds = np.concatenate(list(bonds.values()))
    topology = Topology(("A",), np.zeros(160, int), np.ones(160), np.arange(160) // 4, all_bonds, listed)
    return trajectory_of(topology, points.reshape(30, 160, 3), [TILTED] * 30, forces.reshape(30, 160, 3))


@pytest.fixture(scope="module")
def model(chains):
    return match_forces(chains, ForceOptions(cutoff=1.5, spacing=0.1)).model


def test_force_matching_recovers_each_kind(model):
    forces = {entry.key.label: entry.force for entry in (*model.bonds, *model.angles, *model.dihedrals)}
    assert set(forces) == {"A-A:short", "A-A:long", "A-A-A"}
    offsets = np.linspace(-0.07, 0.07)
    for label, rest, stiffness in (("A-A:short", 0.4, 120), ("A-A:long", 0.7, 40), ("A-A-A", 2, 6)):
        np.testing.assert_allclose(forces[label](rest + offsets), -stiffness * offsets, atol=5e-3)
    assert model.exclusions == 1  # the ends of the free joint keep their pair force


def test_the_forces_that_the_friction_fit_subtracts_keep_the_kinds(chains, model):
    frame, conservative = chains.read(slice(0, 1)), ForceEvaluator(model, chains.topology)
    # The medians, since a few sites lie past the sampled ranges.
    misfit = np.abs(conservative(frame.positions[0], TILTED) - frame.forces[0])
    assert np.median(misfit) < 0.01 * np.median(np.abs(frame.forces[0]))


def test_a_correction_changes_its_own_kind_only(chains, model):
    target = find_targets(model, chains, Request(match=("rdf",)))["rdf"]
    splines = Splines([target])
    short = next(one for one in target.coordinates if one.label == "bond A-A:short")
    assert np.average(short.centres, weights=target.wanted.value[short.bins]) == pytest.approx(0.4, abs=0.005)
    corrected = splines.applied(model, splines._bases[""][0, short.bins].any(axis=0) * 1.0)
    for before, after, rest in zip(model.bonds, corrected.bonds, (0.7, 0.4)):
        change = after.force(np.array(rest)) - before.force(np.array(rest))
        assert change == pytest.approx(float(after.kind == "short"), abs=1e-3)
