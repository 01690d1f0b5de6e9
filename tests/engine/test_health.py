"""What a run says of its own soundness, and that its file remembers it."""

import json
from pathlib import Path

import numpy as np
import pytest
from support.jobs import reacting_run
from support.runs import prepared, soft_model, soft_pair, soft_run

from dpdtool import open_trajectory
from dpdtool.core.errors import RunError
from dpdtool.core.messages import collect
from dpdtool.engine import terms
from dpdtool.engine.declarations import Pass, Phase, pass_kernel
from dpdtool.engine.run.health import StageHealth, check_terms
from dpdtool.engine.space import neighbours
from dpdtool.engine.terms.base import Term
from dpdtool.thermo.particle import TEMPERATURE

STEPS = np.arange(10, 20_001, 10)


def verdict(particles, factors, seed=0):
    """The warnings for Maxwell's temperatures times `factors`."""
    simulation, health = prepared(soft_run(particles, steps=20_000), ease_overlaps=False), StageHealth()
    shape, stage = 1.5 * (particles - 1), simulation.plan.stages[0]
    temperatures = factors * np.random.default_rng(seed).gamma(shape, 1 / shape, len(STEPS))
    for rows in np.array_split(np.arange(len(STEPS)), 7):
        energies = {"kinetic_energy": 0 * rows, "potential_energy": 0 * rows}
        health.add(stage, STEPS[rows], {"temperature": temperatures[rows], **energies})
    with collect() as messages:
        health.judge(simulation.system, stage)
    return messages.warnings


def spike(step, height):
    return np.where(step <= STEPS, height * np.exp(-np.abs(STEPS - step) / 30), 0)


@pytest.mark.parametrize("particles", [30, 3000])
@pytest.mark.parametrize(
    "factors",
    [1, 1 + 3 * np.exp(-STEPS / 1000), 1 - 0.8 * np.exp(-STEPS / 1000), 1 + spike(20, 5)],
    ids=["steady", "cooling", "warming", "overlaps"],
)
def test_noise_and_settling_are_no_spikes(particles, factors):
    assert not [text for seed in range(3) for text in verdict(particles, factors, seed)]


@pytest.mark.parametrize("step", [3000, 17_000])
def test_one_spike_in_either_half_is_found(step):
    assert ["spikes up to" in text for text in verdict(300, 1 + spike(step, 1.5))] == [True]


def test_spikes_do_not_excuse_the_mean_that_they_raise():
    assert any("settled at" in text for text in verdict(300, 1 + spike(12_300, 90) + spike(16_500, 40)))


def recorded(path):
    with collect(private=True), open_trajectory(path) as run:
        return run.metadata["warnings"]


def test_warnings_of_a_run_stay_in_its_file_and_reach_its_analyses(dpdtool):
    content = soft_run(192, timestep=0.1, steps=None) | {"stages": [{"steps": 3000}, {"steps": 0}]}
    Path("run.yaml").write_text(json.dumps(content))
    first = dpdtool("simulate", "run.yaml", "-o", "run.h5md", "--json").json["warnings"]
    assert len(first) == 1 and "In stage 1 the temperature" in first[0] and recorded("run.h5md") == first
    extended = dpdtool("simulate", "run.yaml", "--steps", 200, "--resume", "-o", "run.h5md", "--json").json
    assert extended["warnings"] == recorded("run.h5md") == first
    assert any(first[0] in text for text in dpdtool("analyze", "rdf", "run.h5md", "--json").json["warnings"])


def test_a_stage_that_is_extended_is_judged_anew_as_a_whole(dpdtool):
    Path("run.yaml").write_text(json.dumps(soft_run(192, timestep=0.1, steps=3000)))
    assert dpdtool("simulate", "run.yaml", "-o", "whole.h5md").status == 0
    for steps in (2000, 2990, 3000, 3000):
        result = dpdtool("simulate", "run.yaml", "--steps", steps, "--resume", "-o", "parts.h5md", "--json")
        assert len(result.json["warnings"]) == 1
    assert recorded("parts.h5md") == recorded("whole.h5md") == result.json["warnings"]


def test_what_is_left_of_a_failed_run_says_so(dpdtool):
    Path("run.yaml").write_text(
        json.dumps(
            soft_run(timestep=0.02, steps=None)
            | {"stages": [{"steps": 100}, {"steps": 100, "number_density": 100}]}
        )
    )
    assert dpdtool("simulate", "run.yaml", "-o", "run.h5md").status == 1
    assert any("The run failed" in text for text in recorded("run.part.h5md"))


def light_particles(temperature):
    """Their heat capacity is about 3 k, and the fluid's range begins at 0.7."""
    content = reacting_run(steps=1500, temperature=temperature, timestep=0.005)
    species = {"molar_mass": 1, "heat_capacity": {"form": "constant", "value": 5.5}}
    species["lennard_jones"] = {"epsilon": 1, "sigma": 0.3}
    content["model"] |= {"species": {"A": species}, "reactions": []}
    return content


def test_particles_that_fluctuate_past_the_continuation_do_not_stop_a_run(dpdtool):
    Path("run.yaml").write_text(json.dumps(light_particles(1.5) | {"output": {"frames_every": 10}}))
    assert not dpdtool("simulate", "run.yaml", "-o", "run.h5md", "--json").json["warnings"]
    with open_trajectory("run.h5md") as run:
        assert run.read(slice(None), run.fields).state["internal_temperature"].min() < 0.7 / 4


@pytest.mark.parametrize("temperature", [0.1, 200])
def test_a_system_past_the_continuation_stops(dpdtool, temperature):
    Path("run.yaml").write_text(json.dumps(light_particles(temperature)))
    outcome = dpdtool("simulate", "run.yaml", "--steps", 0, "-o", "run.h5md")
    assert outcome.status == 1 and "216 of 216 particles" in outcome.stderr


def test_a_cold_region_stops_where_the_heat_capacity_rules_out_a_fluctuation():
    system = prepared(reacting_run()).system
    system.owned("state")[:20, TEMPERATURE] = 0.05
    with pytest.raises(RunError, match="20 of 216 particles, at a mean internal temperature of 0.05"):
        check_terms(system)


@pass_kernel
def _push(a, work):
    for slot in range(work.first, work.last):
        a.force[slot, 0] += 0.0


class Push(Term):
    acts_in = staticmethod(lambda model: True)

    def passes(self, setting):
        yield Pass(_push, Phase.FORCE, adds=("force",))


def test_a_force_without_an_energy_is_refused_by_the_barostat_and_said_otherwise(dpdtool, monkeypatch):
    known = terms._all_terms()
    monkeypatch.setattr(terms, "_all_terms", lambda: [*known, Push])
    content = soft_run(steps=None) | {"stages": [{"steps": 20}, {"steps": 20, "pressure": 20}]}
    Path("run.yaml").write_text(json.dumps(content))
    refused = dpdtool("simulate", "run.yaml", "-o", "run.h5md")
    assert refused.status == 2 and "stage 2: npt" in refused.stderr and "Push has no energy" in refused.stderr
    assert not list(Path().glob("*.h5md"))
    Path("run.yaml").write_text(json.dumps(soft_run()))
    assert dpdtool("simulate", "run.yaml", "-o", "run.h5md").status == 0
    assert ["Push has no energy" in text for text in recorded("run.h5md")] == [True]


@pytest.mark.parametrize(("are_allowed", "is_slow"), [(True, False), (False, True)])
def test_a_long_cutoff_without_its_own_lists_gets_a_note_that_the_file_does_not_keep(
    dpdtool, monkeypatch, are_allowed, is_slow
):
    choose, cutoff = neighbours.choose_giants, 2.4
    monkeypatch.setattr(neighbours, "choose_giants", lambda *given, **_: choose(*given, are_allowed))
    pairs = [soft_pair(), soft_pair("C", "W"), soft_pair("C", "C", cutoff=cutoff)]
    model = soft_model() | {"types": {"W": {"mass": 1}, "C": {"mass": 1}}, "pairs": pairs}
    content = soft_run(model=model, steps=0)
    content["start"]["random"]["C"] = 2
    Path("run.yaml").write_text(json.dumps(content))
    notes = dpdtool("simulate", "run.yaml", "-o", "run.h5md", "--json").json["notes"]
    assert any("cutoff of C-C" in text and "14 times" in text for text in notes) == is_slow
    assert not recorded("run.h5md")
