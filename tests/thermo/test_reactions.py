"""Rate laws, their integrator and the uniform reactor, against Cantera, SciPy and closed forms."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support.reactive import (
    cantera_gas,
    element_counts,
    exact_density_material,
    example_data,
    example_model,
    model_of,
    number_density,
    one_particle,
)

from dpdtool.core.schemas.model import Model
from dpdtool.core.units import BOLTZMANN
from dpdtool.thermo import particle as p
from dpdtool.thermo.exp6 import ross
from dpdtool.thermo.material import scratch_size
from dpdtool.thermo.potentials import chemical_potentials
from dpdtool.thermo.reactor import uniform_reactor

IDEAL = {"form": "ideal-gas"}


def reactor(model, amounts, temperature, grams_per_cm3, times):
    density = number_density(model, grams_per_cm3)
    return uniform_reactor(model, np.array([amounts], float), np.ones(1), temperature, density, times)


def isomers(reactions, start):
    """Species that differ in name alone, so that reactions leave the temperature be."""
    return Model(
        units="reduced",
        temperature=1,
        types={"P": {"mass": 1, "composition": start}},
        species={name: {"molar_mass": 1, "heat_capacity": 10} for name in "ABC"},
        equation_of_state=IDEAL,
        local_density={"cutoff": 1},
        reactions=reactions,
    )


def constant(rate):
    return {"form": "arrhenius", "prefactor": rate, "activation_energy": 0}


def stepped(model, dt, steps, temperature=1.0, density=1.0):
    material = exact_density_material(model)
    row, scratch = one_particle(material, model, temperature, density), np.empty(scratch_size(material))
    rows = []
    for _ in range(steps):
        row[p.MEAN_TEMPERATURE] = row[p.TEMPERATURE]
        assert p.react_and_settle(material, row, dt, True, scratch) == p.OK
        rows.append(row.copy())
    return np.array(rows)


@pytest.mark.parametrize("start, conversion, temperature", [(0, 0.6312, 324.92), (1, 0.6473, 286.09)])
def test_r1_reaches_its_adiabatic_equilibrium(start, conversion, temperature):
    history = reactor(example_model("r1"), [1 - start, start / 2], 300, 1, np.array([0, 1000.0]))
    assert 1 - history.amounts[-1, 0] == pytest.approx(conversion, abs=1e-4)
    assert history.temperature[-1] == pytest.approx(temperature, abs=0.01)


def test_local_chemical_potentials_follow_eq_17():
    data = example_data("r1")
    data["reactions"][0]["rate"]["chemical_potentials"] = "local"
    mu = 5129.1 + 15 * (500 - 298.15) - 500 * 15 * np.log(500 / 298.15)
    dimers = stepped(model_of(data), 1e-4, 1, 500.0, 2.0)[0, p.AMOUNTS + 1]
    assert dimers == pytest.approx(1e-4 * 10 * np.exp((2 * mu - 12000.1) / 500), rel=1e-5)


@pytest.mark.parametrize(
    "density, heated, final, pressures, half_life",
    [(1.0, 1000, 2034, (0.069, 1.44), 80e3), (1.8, 1250, 2079, (3.30, 9.78), 3.0e3)],
)
def test_r2_reactor(density, heated, final, pressures, half_life):
    history = reactor(example_model("r2"), [1, 0, 0], heated, density, np.linspace(0, 2 * half_life, 400))
    assert history.temperature[-1] == pytest.approx(final, abs=3)
    assert history.pressure[[0, -1]] / 1e4 == pytest.approx(pressures, rel=0.01)
    assert np.interp(0.5, 1 - history.amounts[:, 0], history.time) == pytest.approx(half_life, rel=0.02)


def test_r3_reactor_agrees_with_cantera():
    ct = pytest.importorskip("cantera")
    model, times = example_model("r3", equation_of_state=IDEAL), np.append(0, np.geomspace(0.1, 2000, 40))
    history = reactor(model, np.eye(9)[0], 2065, 1.8, times)
    gas = cantera_gas(model)
    gas.TDX = 2065, 1800, "RDX:1"
    vessel = ct.IdealGasReactor(gas, clone=False)
    network = ct.ReactorNet([vessel])
    for time, temperature, amounts in zip(times[1:], history.temperature[1:], history.amounts[1:]):
        network.advance(time * 1e-12)
        assert temperature == pytest.approx(vessel.T, rel=1e-4)
        assert amounts == pytest.approx(gas.Y * 222.117 / gas.molecular_weights, abs=1e-3)
    assert history.amounts[-1, -1] > 2


def test_r3_in_its_exp6_fluid_agrees_with_cantera_given_the_residual_energy():
    """Cantera has no exp-6 fluid. It gives the rates and the ideal energy; Ross's theory adds the rest."""
    pytest.importorskip("cantera")
    model, times = example_model("r3"), np.append(0, np.geomspace(1e-3, 2000, 1500))
    history, gas = reactor(model, np.eye(9)[0], 3000, 1.0, times), cantera_gas(model)
    density = number_density(model, 1.0)
    per_particle = 1 / (density * 1e27 / 6.02214076e26)  # molecules, from kmol/m³

    def slopes(time, amounts):
        gas.TD = np.interp(time, times, history.temperature), 1000
        gas.concentrations = np.maximum(amounts, 0) / per_particle
        return gas.net_production_rates * per_particle * 1e-12

    amounts = solve_ivp(slopes, (0, 2000), np.eye(9)[0], "LSODA", times, rtol=1e-7, atol=1e-12).y.T
    assert history.amounts == pytest.approx(amounts, abs=2e-3)

    r, depth, alpha = np.transpose(
        [(s.exp6.r_min, s.exp6.epsilon, s.exp6.alpha) for s in model.species.values()]
    )
    volumes = (np.add.outer(r, r) / 2) ** 3
    energies = []
    for held, temperature in zip(history.amounts[::50], history.temperature[::50]):
        x = held / held.sum()
        volume, well, steep = (y @ volumes @ y for y in (x, x * depth**0.5, x * (depth * alpha) ** 0.5))
        reduced = BOLTZMANN * temperature * volume / well * np.exp([-1e-4, 1e-4])
        cold, hot = ross(reduced, held.sum() * density * volume, steep / well)
        gas.TDX = temperature, 1000, x
        energies.append(
            held.sum() * (gas.int_energy_mole / 1e6 + BOLTZMANN * temperature * (cold - hot) / 2e-4)
        )
    assert np.ptp(energies) < 1e-4 * energies[0]


def test_r3_steps_agree_with_an_isothermal_cantera_and_keep_the_elements():
    ct = pytest.importorskip("cantera")
    model = example_model("r3", equation_of_state=IDEAL)
    material, gas = exact_density_material(model), cantera_gas(model)
    gas.TDX = 4000, 1800, "RDX:1"
    network = ct.ReactorNet([ct.IdealGasReactor(gas, energy="off", clone=False)])
    row, scratch = one_particle(material, model, 4000, number_density(model, 1.8)), np.empty(200)
    for step in range(1, 2001):
        assert p.react_and_settle(material, row, 0.005, True, scratch) == p.OK
        network.advance(step * 5e-15)
        assert row[p.AMOUNTS :] == pytest.approx(gas.Y * 222.117 / gas.molecular_weights, abs=2e-3)
    assert row[p.AMOUNTS :] @ element_counts(model) == pytest.approx([3, 6, 6, 6], abs=1e-12)


def test_robertsons_stiff_problem():
    reactions = [
        {"equation": "A -> B", "rate": constant(0.04)},
        {"equation": "2 B -> B + C", "rate": constant(3e7)},
        {"equation": "B + C -> A + C", "rate": constant(1e4)},
    ]

    def slopes(_, y):
        first, second, third = 0.04 * y[0], 3e7 * y[1] ** 2, 1e4 * y[1] * y[2]
        return [third - first, first - second - third, second]

    amounts = stepped(isomers(reactions, {"A": 1}), 10.0, 40)[:, p.AMOUNTS :]
    exact = solve_ivp(slopes, (0, 400), [1, 0, 0], "Radau", np.arange(1, 41) * 10, rtol=1e-8, atol=1e-12)
    assert amounts == pytest.approx(exact.y.T, rel=2e-3)
    assert amounts.sum(axis=1) == pytest.approx(1, abs=1e-13)


@pytest.mark.parametrize("speed", [1e2, 1e6, 1e12])
def test_fast_reactions_branch_and_equilibrate_in_one_step(speed):
    branches = [{"equation": f"A -> {n}", "rate": constant(k * speed)} for n, k in (("B", 1), ("C", 3))]
    amounts = stepped(isomers(branches, {"A": 1}), 1.0, 3)[:, p.AMOUNTS :]
    assert amounts.min() >= 0 and amounts[0] == pytest.approx([0, 0.25, 0.75], abs=1e-8)
    exchange = [{"equation": "A <=> B", "rate": constant(4 * speed), "reverse": constant(speed)}]
    amounts = stepped(isomers(exchange, {"A": 1}), 1.0, 3)[:, p.AMOUNTS :]
    assert amounts == pytest.approx(np.tile([0.2, 0.8, 0], (3, 1)), abs=1e-4)


def test_a_half_order_reactant_runs_out_and_stays_at_zero():
    model = isomers([{"equation": "A -> B", "orders": {"A": 0.5}, "rate": constant(2)}], {"A": 1})
    amounts = stepped(model, 0.3, 10, density=4.0)[:, p.AMOUNTS :]
    assert amounts[:, 0] == pytest.approx(np.clip(1 - 0.15 * np.arange(1, 11), 0, None) ** 2, abs=1e-3)
    assert amounts.min() >= 0 and amounts[-1] == pytest.approx([0, 1, 0], abs=1e-13)


def test_nasa_species_have_canteras_enthalpy_and_chemical_potential():
    ct = pytest.importorskip("cantera")
    data = example_data("r2") | {"equation_of_state": IDEAL}
    for name in "BC":
        del data["species"][name]["heat_of_formation"]
    model = model_of(data)
    material = exact_density_material(model)
    known = {species.name: species for species in ct.Species.list_from_file("nasa_gas.yaml")}
    gas = ct.Solution(thermo="ideal-gas", species=[known["HCHO,formaldehy"], known["N2O"]])
    for temperature in (250, 900, 3500):
        row = one_particle(material, model, temperature, 2, [0, 1, 3])
        # Cantera takes NASA's standard pressure to be 1 atm.
        gas.TPX = temperature, 8e27 * ct.boltzmann * temperature * 1.01325, [1, 3]
        energy = row[p.ENERGY] + 1.5 * BOLTZMANN * temperature
        assert energy == pytest.approx(4 * gas.int_energy_mole / 1e6, abs=0.02)
        potentials = chemical_potentials(material, model, row[None])[0]
        assert potentials == pytest.approx([-np.inf, *gas.chemical_potentials / 1e6], abs=0.01)


def test_a_polynomial_heat_capacity_is_held_past_its_range():
    data = example_data("r1")
    data["species"]["A"]["heat_capacity"] = {
        "form": "polynomial",
        "coefficients": [5, 0, 1e-5],
        "range": [200, 900],
    }
    model = model_of(data)
    found = [one_particle(exact_density_material(model), model, t, 2)[p.HEAT_CAPACITY] for t in (600, 2000)]
    assert np.array(found) / BOLTZMANN + 2.5 == pytest.approx([8.6, 13.1], rel=1e-4)


def test_chemical_potentials_add_up_to_the_gibbs_energy():
    fluid, ideal = example_model("r3"), example_model("r3", equation_of_state=IDEAL)
    amounts, sums, gibbs = np.linspace(0.1, 1, 9), [], []
    for model in (fluid, ideal):
        material = exact_density_material(model)
        row = one_particle(material, model, 2500, 4, amounts)
        sums.append(chemical_potentials(material, model, row[None])[0] @ amounts)
        gibbs.append(row[p.ENERGY] - 2500 * row[p.ENTROPY] + 4 * row[p.FORCE_FACTOR])
    assert sums[0] - sums[1] == pytest.approx(gibbs[0] - gibbs[1], rel=1e-7)
