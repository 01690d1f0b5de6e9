"""The conductivity of ions, and coordination within a given radius."""

import numpy as np
import pytest
from support.charges import salt_run
from support.runs import simulated

from dpdtool.analysis.catalogue import find_analysis
from dpdtool.core.errors import InputError
from dpdtool.core.frames import Frames, MemoryTrajectory, Topology
from dpdtool.core.units import PHYSICAL

PAIRS, FRAMES, EDGE, DIFFUSION = 20, 4000, 3.0, 0.002
# 40 ions of D = 2e-9 m²/s in 27 nm³ at 300 K, in S/m
NERNST_EINSTEIN = 40 * 1.602177e-19**2 * 2e-9 / (27e-27 * 1.380649e-23 * 300)


def walkers(bound=0, frames=FRAMES, charge=-1):
    """So many of the anions keep to a cation each. A heavy site holds the centre of mass."""
    random, times = np.random.default_rng(1), np.arange(frames, dtype=float)
    paths = np.cumsum(random.normal(0, np.sqrt(2 * DIFFUSION), (frames, 2 * PAIRS + 1, 3)), axis=0)
    paths += random.random((2 * PAIRS + 1, 3)) * EDGE
    paths[:, PAIRS : PAIRS + bound], paths[:, -1] = paths[:, :bound] + [0.2, 0, 0], 0
    types = np.repeat([0, 1, 2], [PAIRS, PAIRS, 1])
    masses, charges = np.array([1, 1, 1e9])[types], np.array([1.0, charge, 0])[types]
    topology = Topology(("A", "B", "W"), types, masses, np.arange(len(types)), charges=charges)
    boxes = np.tile(EDGE * np.eye(3), (frames, 1, 1))
    return MemoryTrajectory(
        topology, PHYSICAL, Frames(times, times, boxes, paths), metadata={"temperature": 300}
    )


@pytest.mark.parametrize("bound", [0, 10])
def test_only_free_ions_conduct(bound):
    found = find_analysis("ionic-conductivity")(walkers(bound))
    for key, share in (("ionic_conductivity", 1 - bound / PAIRS), ("nernst_einstein", 1)):
        assert found[key].value == pytest.approx(share * NERNST_EINSTEIN, abs=3 * found[key].error)
        assert found[key].unit == "S/m" and found[key].error < 0.1 * found[key].value


def test_ions_that_are_not_all_there_are_refused():
    with pytest.raises(InputError, match="add up to -20"):
        find_analysis("ionic-conductivity")(walkers(frames=50, charge=-2))


def test_a_weak_field_gives_the_conductivity_of_the_fluctuations():
    runs = (
        salt_run(60, timestep=0.04, steps=10_000, **more) for more in ({}, {"electric_field": [0, 0.6, 0]})
    )
    resting, driven = (
        find_analysis("ionic-conductivity")(simulated(one))["ionic_conductivity"] for one in runs
    )
    assert driven.value == pytest.approx(resting.value, abs=3 * np.hypot(resting.error, driven.error))
    assert resting.error < 0.2 * resting.value and driven.error < 0.05 * driven.value


def test_coordination_at_a_radius_is_the_count_within_it():
    run = walkers(10, 100)
    positions = run.read(slice(None)).positions
    apart = (positions[:, :PAIRS, None] - positions[:, None, PAIRS:-1] + EDGE / 2) % EDGE - EDGE / 2
    found = find_analysis("rdf")(run, radius=0.5, spacing=0.02)
    assert found["by_pair"]["A-B"]["coordination"].value == pytest.approx(
        np.mean(np.sum(np.linalg.norm(apart, axis=3) < 0.5, axis=2))
    )
    with pytest.raises(InputError, match="beyond the RDF"):
        find_analysis("rdf")(run, radius=2.0)
