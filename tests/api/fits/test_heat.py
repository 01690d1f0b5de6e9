"""`fit --heat`, on a soft liquid whose own model is the known answer, and the energies that `map` keeps."""

import json
import re
from pathlib import Path

import numpy as np
import pyedr
import pytest
from support.heat import energies, heat_run, heated_model, without_heat
from support.runs import simulated
from support.small_liquids import gromacs_liquid, lammps_liquid

from dpdtool import load_model, map_trajectory, open_trajectory, simulate
from dpdtool.calibrate import plans
from dpdtool.calibrate.heat_capacity import AtomsEnergy, with_heat_capacity
from dpdtool.calibrate.history import Estimate
from dpdtool.calibrate.states import State
from dpdtool.core.messages import collect
from dpdtool.core.schemas.model import Model
from dpdtool.core.temperature import at_temperature

START = {"random": {"W": 150}, "number_density": 3}


def run(path, temperature, steps=2000):
    dynamics = {"ensemble": "nvt", "temperature": temperature, "timestep": 0.02, "equilibration_steps": 300}
    content = heat_run(
        without_heat(heated_model()) | {"local_densities": []}, steps, START, 2, dynamics=dynamics
    )
    Path(f"{path}.json").write_text(json.dumps(content))
    simulate(f"{path}.json", output=f"{path}.h5md", threads=1)
    return f"{path}.h5md"


def test_a_fit_with_heat_has_the_heat_capacity_and_the_conductivity_that_were_asked_for(dpdtool, monkeypatch):
    monkeypatch.setattr(plans, "_USUAL_WORK", 1e6)
    monkeypatch.setattr(plans, "_MOST_WORK", 4e6)
    options = ("--cutoff", 1.05, "--compressibility", "none", "--iterations", 6, "--threads", 1, "--json")
    wanted = ("--heat-capacity", 9, "--conductivity", 20)
    outcome = dpdtool(
        "fit", run("cold", 0.85), "--state", run("hot", 1.2), *wanted, *options, "-o", "model.yaml"
    )
    found, model = json.loads(outcome.stdout), load_model("model.yaml")
    assert model.is_heated and {"heat_capacity", "conductivity"} <= set(found["fitted"])
    assert found["conductivity"]["value"] == pytest.approx(20, rel=0.12)
    totals = []
    for temperature in (0.85, 1.2):
        options = ("--temperature", temperature, "--steps", 6000, "--set", "dynamics.ensemble=nvt")
        dpdtool("simulate", "--model", "model.yaml", "--start", "cold.h5md", *options, "-o", "run.h5md")
        totals.append(dpdtool("analyze", "thermo", "run.h5md", "--json").json["total_energy"])
    rise, error = totals[1]["value"] - totals[0]["value"], np.hypot(*(one["error"] for one in totals))
    assert abs(rise - 9 * 0.35) < 4 * error < 0.6


def fitted_capacity(model, capacity):
    temperatures, states = (0.8, 1.0, 1.2), []
    for temperature in temperatures:
        frames = simulated(
            heat_run(model, 200, START, 10, dynamics={"ensemble": "nvt", "temperature": temperature})
        )
        states.append(
            State.of(frames, at_temperature(Model.model_validate(model), temperature), str(temperature))
        )
    given = [AtomsEnergy(Estimate(capacity * temperature, 0.0)) for temperature in temperatures]
    return with_heat_capacity(Model.model_validate(model), states, given, 0.02, 1, 1)


def test_a_curved_model_has_the_heat_capacity_between_runs_and_within_one():
    model = without_heat(heated_model())
    force = model["pairs"][0]["force"]
    force["temperature_curvature"] = (-0.6 * np.array(force["f"])).tolist()
    heated = fitted_capacity(model, 9)[0].model_dump(exclude_none=True)

    def at(temperature, steps, seed=1, **more):
        dynamics = {
            "seed": seed,
            "temperature": temperature,
            "timestep": 0.015,
            "ensemble": "nve",
            "equilibration_steps": 1500,
        }
        return simulated(heat_run(heated, steps, START, dynamics=dynamics, **more))

    (cold, low), (warm, high) = (
        (energies(one).mean() / 150, one.observables["internal_temperature"].values.mean())
        for one in (at(0.8, 5000), at(1.2, 5000))
    )
    assert (warm - cold) / (high - low) == pytest.approx(9, rel=0.05)
    # One run gives this to 3%, and a warming run reads some 5% low.
    warmed = [at(1.0, 4000, seed, reservoirs=[{"sphere": {"radius": 9}, "power": 6}]) for seed in range(1, 5)]
    slopes = [
        np.polyfit(energies(one) / 150, one.observables["internal_temperature"].values, 1)[0]
        for one in warmed
    ]
    assert 1 / np.mean(slopes) == pytest.approx(9, rel=0.1)


def test_sites_with_nothing_inside_get_a_floor_and_a_warning():
    with collect() as messages:
        heated, record = fitted_capacity(without_heat(heated_model()), 2.5)
    assert heated.types["W"].heat_capacity >= 2
    assert f"{record['heat_capacity_excess'].value:.0%} too large" in messages.warnings[0]


def test_what_gives_no_heat_capacity_is_refused_before_any_run(dpdtool):
    cold, hot = run("cold", 0.85, 400), run("hot", 1.2, 400)
    for options, cause in (
        (("--heat",), "two temperatures or more"),
        (("--state", hot, "--heat"), "no atomistic energy"),
        (("--state", hot, "--heat-capacity", 1), "less than that of the sites' motion"),
        (("--state", hot, "--heat-capacity", 9, "--conductivity", -1), "--conductivity"),
    ):
        outcome = dpdtool("fit", cold, *options, "-o", "model.yaml")
        assert outcome.status == 2 and cause in outcome.stderr
        assert not Path("model.stages/forces.yaml").exists()


def kept_energy(folder, liquid, thermo):
    map_trajectory(**liquid, thermo=folder / thermo, output=folder / "cg.h5md")
    with open_trajectory(folder / "cg.h5md") as mapped:
        return mapped.observables["atomistic_energy"].values[:]


def test_map_keeps_the_total_energy_of_gromacs(tmp_path):
    found = kept_energy(tmp_path, gromacs_liquid(tmp_path, "nstenergy = 100"), "run.edr")
    assert found == pytest.approx(pyedr.edr_to_dict(str(tmp_path / "run.edr"))["Total Energy"])


@pytest.mark.parametrize("norm", ["", "thermo_modify norm no"])
def test_map_keeps_that_of_the_whole_system_whether_lammps_divides_it_or_not(tmp_path, norm):
    steps = (
        "fix 1 all nve;thermo_style custom step etotal;thermo_modify norm no;run 0;print 'whole $(etotal)'"
    )
    liquid = lammps_liquid(tmp_path, steps, steps=100, output=f"etotal;{norm}")
    whole = float(re.search(r"(?m)^whole (\S+)", (tmp_path / "log.lammps").read_text())[1])
    assert kept_energy(tmp_path, liquid, "log.lammps") == pytest.approx(whole, rel=0.02)
