"""Lists with a skin give what a fresh search gives."""

import numpy as np
import pytest
from support.runs import chain_run, prepared, soft_model, soft_run

from dpdtool.engine.evaluation import ForceEvaluator


@pytest.mark.parametrize(
    "content",
    [chain_run(300, timestep=0.005), soft_run(1500, soft_model(friction_cutoff=0.5), timestep=0.005)],
    ids=["chains with exclusions", "a second list"],
)
def test_no_pair_is_missed_while_a_list_lasts(content):
    system = prepared(content).system
    fresh, searches = ForceEvaluator(system.model, system.topology), set()
    for _ in range(60):
        system.advance(1, 1)
        searches.add(int(system.space.stale[0]))
        frame = system.frame()
        assert frame.forces[0] == pytest.approx(fresh(frame.positions[0], frame.box[0]), abs=2e-3)
    assert 3 < len(searches) < 20


def test_the_soft_fluid_at_a_long_step_keeps_no_list():
    assert prepared(soft_run(24_000, timestep=0.04)).system.space.skin == 0


def test_lists_grow_when_the_particles_gather():
    system = prepared(soft_run(1500, timestep=0.002)).system
    before = system.frame()
    gathered = before.positions[0] * 0.3
    system.place(gathered, before.box[0])
    separations = gathered[:, None] - gathered
    distances = np.linalg.norm(separations, axis=2)[np.triu_indices(1500, 1)]
    assert system.potential_energy() == pytest.approx(12.5 * np.sum(np.clip(1 - distances, 0, 1) ** 2), 1e-5)
