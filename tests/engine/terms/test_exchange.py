"""Species that pass between particles: what is conserved, the equilibrium, and how fast they spread."""

import json

import numpy as np
import pytest
from support.heat import (
    arrhenius,
    dpde_model,
    energies,
    gas_model,
    halves,
    heat_run,
    heated_model,
    reaction_and_diffusion,
    species_diffusion,
    with_species,
)
from support.jobs import reacting_run
from support.runs import MemorySink, mean_and_error, prepared, simulated

from dpdtool.core.frames import join
from dpdtool.thermo.particle import AMOUNTS

MIXED = {"random": {"PA": 120, "PB": 120}, "number_density": 3}
SLOW = 1000  # a mass, at which the particles' own diffusion is a small part of the species'
QUICK = {"equilibration_steps": 100}


def amounts_of(run, first=0):
    return run.read(slice(first, None), ["amounts"]).state["amounts"]


def unequal_molecules(kind):
    held = {"PA": {"A": 8, "B": 0}, "PB": {"C": 3, "B": 2}}
    if kind == "heated sites":
        return with_species(heated_model(), held, heats=(3, -2, 1))
    model = gas_model(held)
    for one, (heat, depth) in zip(model["species"].values(), ((3, 0.3), (-2, 0.4), (1, 0.5))):
        one |= {"heat_of_formation": heat, "lennard_jones": {"epsilon": depth, "sigma": 0.2}}
    return model | {"equation_of_state": {"form": "lennard-jones"}}


@pytest.mark.parametrize("kind", ["a Lennard-Jones fluid", "heated sites"])
def test_each_species_each_mass_and_the_energy_are_conserved(kind):
    """A step so short that the motion's own error is round-off too."""
    model = unequal_molecules(kind)
    model["pairs"][0]["exchange"]["rate"] = 1e6
    run = simulated(heat_run(model, 100, MIXED, dynamics={"timestep": 5e-7, "equilibration_steps": 0}))
    amounts = amounts_of(run)
    assert amounts.min() >= 0 and amounts[-1, :120, 2].mean() == pytest.approx(1.5, abs=0.3)
    assert amounts.sum(axis=1) == pytest.approx(np.tile([960, 240, 360], (3, 1)), abs=1e-9)
    assert amounts @ [1, 1, 2] == pytest.approx(8, abs=1e-11)
    assert np.ptp(energies(run)) / 240 < 1e-5


def test_an_ideal_mixture_has_the_binomial_variance():
    model = gas_model({"P": {"A": 12, "B": 28}})
    run = simulated(heat_run(model, 2000, {"random": {"P": 240}, "number_density": 3}, 20, dynamics=QUICK))
    variance, error = mean_and_error(amounts_of(run, 20)[..., 0].var(axis=1), 10)
    assert abs(variance - 40 * 0.3 * 0.7) < 4 * error + 0.02 * 8.4  # the second for a finite number


def test_the_potential_of_a_swap_is_uniform_between_particles_of_unlike_size():
    model = gas_model({"PA": {"A": 60}, "PB": {"C": 45}})
    content = heat_run(model, 3000, MIXED, 20, dynamics=QUICK)
    content["output"]["chemical_potentials"] = True
    state = simulated(content).read(slice(50, None), ["chemical_potentials", "internal_temperature"]).state
    swap = state["chemical_potentials"][..., 0] - state["chemical_potentials"][..., 2] / 2
    swap /= state["internal_temperature"]
    difference, error = mean_and_error(swap[:, :120].mean(axis=1) - swap[:, 120:].mean(axis=1), 10)
    assert abs(difference) < 4 * error < 0.2 * swap.std()


def decaying_wave(molecules, k, seed):
    model = with_species(dpde_model(mass=SLOW), {"W": {"A": molecules}}, rate=4)
    # On a lattice, as particles so slow would keep the clumps of a random start.
    start = {"lattice": {"W": 3456}, "box": [16, 8, 8]}
    simulation, sink = (
        prepared(heat_run(model, 400, start, dynamics={"timestep": 0.025, "seed": seed, **QUICK})),
        MemorySink(),
    )
    share = (1 + np.sin(2 * np.pi * simulation.system.owned("position")[:, 0])) / 2
    simulation.system.owned("state")[:, AMOUNTS : AMOUNTS + 2] = molecules * np.transpose([share, 1 - share])
    simulation.write_start(sink)
    simulation.run(sink)
    frames = join(sink.frames)
    wave = ((frames.state["amounts"][..., 0] - molecules / 2) * np.sin(k * frames.positions[..., 0])).mean(
        axis=1
    )
    return frames, wave


# One run of single molecules is uncertain by 5%.
@pytest.mark.parametrize(("molecules", "runs"), [(1, 5), (20, 1)])
def test_a_wave_of_composition_decays_with_the_diffusion_of_the_pair_sum(molecules, runs):
    k = 2 * np.pi / 16
    (frames, *_), waves = zip(*(decaying_wave(molecules, k, seed) for seed in range(1, runs + 1)))
    found = -np.polyfit(frames.time, np.log(np.mean(waves, axis=0)), 1)[0] / k**2
    assert found == pytest.approx(species_diffusion(frames, 4), rel=0.06)


def test_reactants_that_start_apart_meet_as_the_reaction_diffusion_equation_says():
    model = with_species(
        dpde_model(mass=SLOW), {"PA": {"A": 20}, "PB": {"B": 20}}, 4, [arrhenius("A + B -> C", 0.01)]
    )
    run = simulated(heat_run(model, 1500, halves("PA", "PB", 1800, (24, 5, 5)), 300, dynamics=QUICK))
    left = np.repeat([20.0, 0], 60)

    def change(a, b):
        return -0.01 * 3 * a * b * np.ones((2, 1))

    exact = reaction_and_diffusion(
        np.array([left, 20 - left]), 24, species_diffusion(run.read(slice(None)), 4), change, run.times
    )
    assert amounts_of(run, 1)[..., 2].mean(axis=1) == pytest.approx(10 - exact[1:, 0].mean(axis=1), rel=0.1)


def test_an_exchange_needs_species_and_a_step_that_resolves_it(dpdtool, tmp_path):
    def error(content):
        (tmp_path / "run.yaml").write_text(json.dumps(content))
        outcome = dpdtool("simulate", "run.yaml", "-o", "run.h5md")
        assert outcome.status == 2
        return outcome.stderr

    content = reacting_run()
    content["model"]["pairs"][0]["exchange"] = {"rate": 500, "cutoff": 1}
    assert "a time step of 0.002" in error(content)
    content["model"] = dpde_model() | {"pairs": content["model"]["pairs"]}
    assert "two 'species' or more" in error(content)
