"""Fluids by name, against CoolProp's own functions."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml

from dpdtool import open_trajectory
from dpdtool.core.schemas.chemistry import RealFluid
from dpdtool.core.units import AVOGADRO, BOLTZMANN, PHYSICAL
from dpdtool.thermo import real_fluid
from dpdtool.thermo.residual import residual_free_energy

PropsSI = pytest.importorskip("CoolProp.CoolProp").PropsSI
PER_NM3 = AVOGADRO * 1e-27


def tabulated(name, temperature, density):
    """The pressure, and the residual heat capacity over k."""
    table = real_fluid.residual_table(RealFluid(fluid=name))
    _, slope, bending, by_density, _ = residual_free_energy(table, np.log(temperature), density, 0.0)
    return density * BOLTZMANN * temperature * (1 + density * by_density) * PHYSICAL.bar, -slope - bending


@pytest.mark.parametrize(
    ("name", "temperature", "density"),
    [("Argon", 125, 1400), ("CO2", 350, 600), ("Water", 500, 900), ("Methane", 300, 50)],
)
def test_the_table_has_the_stable_states_and_is_tame_in_the_two_phase_region(name, temperature, density):
    def exact(key):
        return PropsSI(key, "T", temperature, "D", density, name)

    pressure, capacity = tabulated(name, temperature, exact("Dmolar") * PER_NM3)
    assert pressure == pytest.approx(exact("P") / 1e5, rel=0.005, abs=5)
    assert capacity == pytest.approx(
        (exact("Cvmolar") - exact("Cp0molar")) / exact("gas_constant") + 1, abs=0.15
    )
    coldest, _, densest = real_fluid.table_range(name)
    for cold in np.linspace(coldest / 4, PropsSI("Tcrit", name), 12):
        pressures, capacities = np.transpose([tabulated(name, cold, n) for n in np.linspace(0, densest, 80)])
        assert capacities.min() > -0.75
        if cold >= coldest:  # one loop, as van der Waals's
            assert np.count_nonzero(np.diff(np.sign(np.diff(pressures)))) <= 2


def argon(density=1400, steps=1500, **fluid):
    friction = {"form": "quadratic", "radial": 100, "cutoff": 1.36}
    model = {
        "temperature": 125,
        "types": {"P": {"mass": 199.74, "composition": {"Ar": 5}}},
        "species": {"Ar": {"molar_mass": 39.948}},
        "equation_of_state": {"form": "coolprop", "fluid": "Argon", **fluid},
        "local_density": {"cutoff": 1.36},
        "pairs": [
            {"between": ["P", "P"], "friction": friction, "conduction": {"kappa": 0.1, "cutoff": 1.36}}
        ],
    }
    dynamics = {"ensemble": "nvt", "timestep": 0.05, "steps": steps}
    content = {"model": model, "start": {"lattice": {"P": 216}, "density": density}, "dynamics": dynamics}
    Path("run.yaml").write_text(json.dumps(content))
    return "simulate", "run.yaml", "--threads", 1, "-o", "run.h5md"


def test_liquid_argon_is_calibrated_once_and_has_its_pressure_and_its_density(dpdtool):
    assert "Short runs calibrate Argon" in dpdtool(*argon(steps=500)).stderr
    assert "calibrate" not in (resumed := dpdtool(*argon(), "--resume")).stderr and resumed.status == 0
    found = dpdtool("analyze", "thermo", "run.h5md", "--json").json
    exact = PropsSI("P", "T", 125, "D", 1400, "Argon") / 1e5
    assert found["pressure"]["value"] == pytest.approx(exact, rel=0.02)
    assert found["equation_of_state"]["pressure"]["value"] == pytest.approx(exact, rel=0.005)

    with open_trajectory("run.h5md") as run:
        correction = yaml.safe_load(run.metadata["model"])["equation_of_state"]["correction"]
    assert dpdtool(*argon(steps=7500, correction=correction), "--pressure", 1200).status == 0
    density = dpdtool("analyze", "thermo", "run.h5md", "--json").json["density"]
    rise = PropsSI("D", "T", 125, "P", 1200e5, "Argon") - 1400
    # The calibration itself leaves a few per cent in the compressibility.
    assert abs(density["value"] - 1400 - rise) < 4 * density["error"] + 0.05 * rise < 0.4 * rise


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"density": 600}, "would separate"), ({"fluid": "Argn"}, "'Argon'"), ({"fluid": "Neon"}, "molar mass")],
)
def test_what_is_no_state_of_the_fluid_is_refused(dpdtool, change, cause):
    outcome = dpdtool(*argon(**change))
    assert outcome.status == 2 and cause in outcome.stderr


def test_without_the_package_it_says_how_to_get_it(dpdtool, monkeypatch):
    monkeypatch.setitem(sys.modules, "CoolProp", None)
    outcome = dpdtool(*argon(fluid="Krypton"))
    assert outcome.status == 2 and "dpdtool[coolprop]" in outcome.stderr
