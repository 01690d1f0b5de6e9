"""Frictions and slow forces that act once in several steps."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from support.densities import dense_model
from support.jobs import contents
from support.runs import (
    chain_run,
    lennard_jones_run,
    mean_and_error,
    prepared,
    simulated,
    soft_model,
    soft_run,
)

from dpdtool import open_trajectory
from dpdtool.core.errors import InputError
from dpdtool.core.messages import collect
from dpdtool.engine.evaluation import ForceEvaluator

TAIL = {"every": 5, "pairs_beyond": 1.8}


def liquid(every=5, **dynamics):
    output = {"frames_every": 1000, "observables_every": every}
    return lennard_jones_run(output, **{"ensemble": "nve", "equilibration_steps": 200} | dynamics)


@pytest.mark.parametrize(
    ("pair", "timestep", "steps"),
    [
        ({}, 0.01, 4),
        ({}, 0.04, 3),
        ({"a": 0}, 0.04, 2),
        ({"radial": 45}, 0.04, 1),
        ({"radial": 0.1, "friction_cutoff": 0.3}, 0.04, 1),
        ({"radial": 0.1, "a": 2500}, 0.009, 2),
    ],
    ids=["short step", "usual", "gas", "strong", "short-ranged", "stiff"],
)
def test_the_pace_follows_the_friction_its_range_and_the_vibrations(pair, timestep, steps):
    content = soft_run(model=soft_model(**pair), timestep=timestep)
    assert prepared(content, ease_overlaps=False).system.pace.friction_every == steps


def test_a_gas_loses_its_velocities_at_the_rate_of_its_friction_whatever_the_pace():
    """Of heavy particles, which hardly move meanwhile. The rate is Σ γ w²/3m."""
    model = soft_model(a=0, radial=20) | {"types": {"W": {"mass": 100}}}
    for every in (1, 4):
        content = soft_run(3000, model, {"frames_every": 12}, timestep=0.04, steps=480, friction_every=every)
        velocities = simulated(content).read(slice(None)).velocities
        kept = np.sum(velocities[1:] * velocities[:-1], axis=(1, 2)) / np.sum(
            velocities[:-1] ** 2, axis=(1, 2)
        )
        (found, error), rate = mean_and_error(1 - kept), 3 * 20 * 4 * np.pi / 90 / 100
        assert found == pytest.approx(rate * 0.48, rel=0.06) and error < 0.02 * found


def test_a_slower_pace_than_the_usual_is_warned_of():
    for every, count in ((3, 0), (5, 1)):
        with collect() as messages:
            prepared(soft_run(timestep=0.04, friction_every=every), ease_overlaps=False)
        assert sum("friction_every" in text for text in messages.warnings) == count


def test_a_run_of_an_earlier_release_goes_on_with_a_sweep_in_every_step(dpdtool):
    versions = Path(__file__).parents[2] / "formats/versions"
    shutil.copy(versions / "simulated-1.h5md", "old.h5md")
    for steps in (11, 16):
        assert (
            dpdtool(
                "simulate", versions / "run-1.yaml", "--steps", steps, "--resume", "-o", "old.h5md"
            ).status
            == 0
        )
    with open_trajectory("old.h5md") as run:
        assert run.metadata["settings"]["friction_every"] == 1


@pytest.mark.parametrize(
    "content",
    [
        liquid(slow_forces=TAIL),
        soft_run(model=dense_model(), slow_forces={"every": 3, "local_densities": True}),
        chain_run(timestep=0.005, slow_forces={"every": 2, "pairs_beyond": 0.7}),
    ],
    ids=["tail", "density", "exclusions"],
)
def test_every_step_shows_the_whole_force(content):
    system = prepared(content).system
    plain = ForceEvaluator(system.model, system.topology)
    for _ in range(6):
        recorded, frame = system.advance(1, 1), system.frame()
        with plain.system_at(frame.positions[0], frame.box[0]) as whole:
            assert frame.forces[0] == pytest.approx(whole.in_order("force")[:, :3], abs=0.05)
            assert recorded["energy"][0, 0] == pytest.approx(whole.potential_energy(), rel=1e-4)
            assert recorded["virial"][0] == pytest.approx(whole.summed("virial"), abs=2)


def test_a_slow_tail_keeps_the_path_the_flux_and_the_energy():
    plain, slow = (
        simulated(liquid(steps=1000, equilibration_steps=0, slow_forces=one)) for one in (None, TAIL)
    )
    # The same start, until chaos parts them. Meanwhile the tail adds 500 to the flux.
    for name, tolerance in (("pressure", 0.01), ("temperature", 0.001), ("flux_conservative", 0.5)):
        early = [run.observables[name].values[:20] for run in (plain, slow)]
        assert early[1] == pytest.approx(early[0], abs=tolerance), name
    spreads = [
        np.std((run.observables["kinetic_energy"].values + run.observables["potential_energy"].values)[50:])
        for run in (plain, slow)
    ]
    assert spreads[1] < 2 * spreads[0] < 0.1


def test_slow_forces_keep_their_bits_whatever_the_output_the_threads_and_a_pause(dpdtool):
    contents_of = [
        liquid(every, steps=1000, ensemble="npt", pressure=1, slow_forces=TAIL) for every in (1, 7)
    ]
    ends = [simulated(one, threads).read(slice(-1, None)) for one, threads in zip(contents_of, (1, 2))]
    assert np.array_equal(ends[0].velocities, ends[1].velocities)
    Path("run.yaml").write_text(json.dumps(contents_of[1]))
    assert dpdtool("simulate", "run.yaml", "--steps", 60, "-o", "whole.h5md").status == 0
    for steps in (33, 60):
        assert dpdtool("simulate", "run.yaml", "--steps", steps, "--resume", "-o", "parts.h5md").status == 0
    assert contents("parts.h5md") == contents("whole.h5md")
    changed = dpdtool(
        "simulate", "run.yaml", "--set", "dynamics.slow_forces.every=4", "--resume", "-o", "parts.h5md"
    )
    assert "the slow forces changed" in changed.stderr


@pytest.mark.parametrize(
    ("slow", "cause"),
    [
        ({"every": 2}, "names no force"),
        ({"every": 2, "pairs_beyond": 3}, "no pair force reaches"),
        ({"every": 2, "local_densities": True}, "no local densities"),
        ({"every": 20, "pairs_beyond": 2}, "could resonate"),
    ],
)
def test_slow_forces_that_cannot_work_are_refused(dpdtool, slow, cause):
    Path("run.yaml").write_text(json.dumps(liquid(slow_forces=slow)))
    outcome = dpdtool("simulate", "run.yaml", "-o", "run.h5md")
    assert outcome.status == 2 and cause in outcome.stderr and "slow_forces" in outcome.stderr


def test_a_stiff_local_density_cannot_be_slow():
    with pytest.raises(InputError, match="need a kick in every 0.03"):
        prepared(soft_run(model=dense_model(), slow_forces={"every": 4, "local_densities": True}))
