"""Flat walls."""

import numpy as np
import pytest
from support.flows import SLIDING, boxed_run, system_under
from support.runs import chain_run, mean_and_error, simulated, soft_model

from dpdtool.analysis.flow.flow import flow
from dpdtool.analysis.sampling.stationary import LatePart
from dpdtool.core.schemas.model import Model
from dpdtool.engine.continuum import stand_ins


def test_a_particle_goes_back_the_way_it_came_as_the_wall_sees_it():
    walls = {"axis": "y", "velocities": [[0.5, 0, 0], [0, 0, -0.25]]}
    start, velocities = np.array([[1, 0.333, 1], [4, 5.5, 4]]), np.array([[1, -1, 0.2], [0.1, 1.5, 0]])
    system = system_under({"walls": walls}, soft_model(a=0), [6, 6, 6], start, velocities, frictions=False)
    system.advance(100, 100)
    after, impact = 2 * np.array(walls["velocities"]) - velocities, np.array([[0.333], [1 / 3]])
    assert system.frame().velocities[0] == pytest.approx(after)
    assert system.frame().positions[0] == pytest.approx(start + velocities * impact + after * (1 - impact))
    assert system.frame().box[0] == pytest.approx(6 * np.eye(3))


def test_nothing_acts_through_a_wall():
    def force_on_first(other):
        system = system_under(
            {"walls": {"axis": "z"}}, soft_model(), [4] * 3, [[1, 1, 0], other], [[0] * 3] * 2
        )
        return system.frame().forces[0, 0]

    assert np.array_equal(force_on_first([1, 1.1, 4]), force_on_first([3, 3, 2]))


def test_a_wall_bears_the_fluids_pressure():
    """The soft fluid's is 23.65, of which ρkT = 3 is kinetic."""
    heights = np.linspace(0, 1, 201)
    force, *_ = stand_ins(Model.model_validate(soft_model()), "W", 3, 1, heights)
    assert 3 * np.trapezoid(force, heights) == pytest.approx(20.65, rel=0.01)


def test_an_ideal_gas_fills_each_types_well_by_boltzmanns_law():
    pairs = [{"between": ["*", "*"], "friction": {"form": "quadratic", "radial": 4.5, "cutoff": 1}}]
    model = soft_model() | {"types": {"A": {"mass": 1}, "B": {"mass": 2}}, "pairs": pairs}
    walls = {"axis": "x", "attraction": {"A": 2, "B": -1}, "attraction_range": 1.2}
    content = boxed_run([3, 5, 5], model, walls, steps=5000)
    content["start"]["random"] = {"A": 120, "B": 120}
    x = simulated(content).read(slice(30, None)).positions[..., 0]
    heights = np.linspace(0, 1.5, 1001)
    for sites, depth in ((slice(120), 2), (slice(120, 240), -1)):
        weight = np.exp(depth * np.maximum(1 - heights / 1.2, 0) ** 2)
        mean, error = mean_and_error(np.minimum(x, 3 - x)[:, sites].mean(axis=1))
        assert abs(mean - np.average(heights, weights=weight)) < 4 * error < 0.04


def test_chains_start_and_stay_between_the_walls():
    run = simulated(chain_run(60, steps=200) | {"walls": {"axis": "y"}})
    frames = run.read(slice(None))
    assert frames.positions[..., 1].min() >= 0 and frames.positions[..., 1].max() <= frames.box[0, 1, 1]
    assert np.linalg.norm(np.diff(frames.positions[:, run.topology.bonds], axis=2), axis=3).max() < 1.5


@pytest.mark.parametrize(
    "walls, force", [(SLIDING, None), ({"axis": "z"}, {"acceleration": [0.07, 0, 0]})], ids=["slid", "pushed"]
)
def test_the_soft_fluid_neither_slips_nor_forms_layers(walls, force):
    run = LatePart(simulated(boxed_run([4, 4, 6], walls=walls, body_force=force, steps=40000)), 5)
    found = flow(run, spacing=0.25)
    in_lammps, its_error = 0.835, 0.010  # from pipelines/flow
    assert abs(found["viscosity"].value - in_lammps) < 3 * np.hypot(found["viscosity"].error, its_error) < 0.2
    assert abs(found["slip_length"].value) < 3 * found["slip_length"].error < 0.3
    assert found.curves["density"].y[0].values == pytest.approx(3, rel=0.05)
    assert run.observables["pressure_tensor"].values[:][:, 2, 2].mean() == pytest.approx(23.66, rel=0.005)
