"""`analyze conductivity`, reservoirs and warm walls, and the speed of a front."""

import json
from pathlib import Path

import numpy as np
import pytest
from support.heat import (
    arrhenius,
    dpde_model,
    halves,
    heat_run,
    heated_model,
    species_diffusion,
    with_species,
)
from support.runs import soft_model

from dpdtool import open_trajectory

LONG = {"random": {"W": 576}, "box": [4, 4, 12]}


def slabs(first, second, key="temperature"):
    return [
        {"slab": {"axis": "z", "between": [z, z + 1]}, key: value} for z, value in ((0, first), (6, second))
    ]


def simulate(dpdtool, content, name="run", status=0):
    Path(f"{name}.yaml").write_text(json.dumps(content))
    outcome = dpdtool("simulate", f"{name}.yaml", "--threads", 1, "-o", f"{name}.h5md")
    assert outcome.status == status, outcome.stderr
    return outcome


def conductivity(dpdtool, content):
    simulate(dpdtool, content)
    found = dpdtool("analyze", "conductivity", "run.h5md", "--plot", "run.png", "--json").json
    return found["conductivity"]["value"], found["conductivity"]["error"], found


@pytest.mark.parametrize(
    ("model", "steps", "sources"),
    [
        (heated_model(kappa=60), 30_000, {"reservoirs": slabs(50, -50, "power")}),
        pytest.param(
            dpde_model(),
            100_000,
            {"walls": {"axis": "z", "temperatures": [1.3, 0.7]}},
            marks=pytest.mark.study,
        ),
    ],
    ids=["heated sites between reservoirs", "classic particles between walls"],
)
def test_a_gradient_and_the_fluctuations_give_one_conductivity(dpdtool, model, steps, sources):
    at_rest, error, found = conductivity(dpdtool, heat_run(model, steps, every=1000))
    driven, other, by_gradient = conductivity(dpdtool, heat_run(model, 15_000, LONG, **sources))
    assert (found["method"], by_gradient["method"]) == ("fluctuations", "gradient")
    assert abs(at_rest - driven) < 3 * np.hypot(error, other) < 0.3 * driven


def test_a_stated_conductivity_is_the_conductions_where_that_carries_the_heat(dpdtool):
    model = dpde_model(capacity=20)
    model["pairs"][0]["conduction"] = {"conductivity": 300, "cutoff": 1.5}
    found, error, _ = conductivity(dpdtool, heat_run(model, 5000, LONG, reservoirs=slabs(1.2, 0.8)))
    assert abs(found - 300) < 3 * error + 0.07 * 300  # the motion adds 4%


def test_a_power_is_given_exactly_and_only_without_a_thermostat(dpdtool):
    content = heat_run(dpde_model(), None, LONG, reservoirs=slabs(30, -10, "power"))
    content["stages"] = [{"steps": 100, "ensemble": "nvt"}, {"steps": 1000}]
    assert "only in the stages without a thermostat" in simulate(dpdtool, content).stderr
    with open_trajectory("run.h5md") as run:
        supplied = run.observables["heat_supplied"].values
        assert not supplied[:21].any() and supplied[-1] == pytest.approx([300 - 3, -100 + 1])
    assert "not steady" in " ".join(dpdtool("analyze", "conductivity", "run.h5md", "--json").json["warnings"])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (heat_run(soft_model(), 10, LONG, reservoirs=slabs(2, 1)), "no internal energy"),
        (heat_run(soft_model(), 10, LONG, walls={"axis": "z", "temperatures": 2}), "no internal energy"),
        (heat_run(dpde_model(), 10, reservoirs=slabs(2, 1)), "number 2: its slab must lie in the box"),
        (
            heat_run(dpde_model(), 10, LONG, reservoirs=slabs(2, 1), dynamics={"ensemble": "nvt"}),
            "every stage",
        ),
        (heat_run(dpde_model(), 10, reservoirs=[{"sphere": {"radius": 1}}]), "'temperature' or a 'power'"),
        (
            heat_run(
                dpde_model(),
                10,
                reservoirs=[{"sphere": {"radius": 1}, "power": 1}],
                dynamics={"shear_rate": 1},
            ),
            "would tilt its region",
        ),
    ],
)
def test_sources_of_heat_that_cannot_work_are_refused(dpdtool, content, cause):
    assert cause in simulate(dpdtool, content, status=2).stderr


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (heat_run(with_species(dpde_model(), {"W": {"A": 1, "B": 1}}), 200), "it is a mixture"),
        (heat_run(dpde_model(), 200, LONG, reservoirs=slabs(2, 1)[:1]), "two such sources"),
        (heat_run(dpde_model(), 200, walls={"axis": "z"}), "has walls"),
        (heat_run(dpde_model(), 200, dynamics={"shear_rate": 0.1}), "makes and carries heat"),
    ],
)
def test_runs_that_give_no_conductivity_are_refused(dpdtool, content, cause):
    content["dynamics"]["equilibration_steps"] = 100
    simulate(dpdtool, content)
    outcome = dpdtool("analyze", "conductivity", "run.h5md")
    assert outcome.status == 2 and cause in outcome.stderr


@pytest.mark.study
def test_a_front_that_its_product_pushes_has_the_analytic_speed(dpdtool):
    """For A + 2 B → 3 B that is √(k D/2), with k the rate of the first order at the full concentration."""
    reaction = arrhenius("A + 2 B -> 3 B", 0.6 / 150**2)
    model = with_species(dpde_model(mass=1000), {"PB": {"B": 50}, "PA": {"A": 50}}, 5, [reaction])
    start = halves("PB", "PA", 2592, (54, 4, 4), share=0.15)
    ratios = []
    for seed in (1, 2, 3):  # one run scatters by 8%
        simulate(dpdtool, heat_run(model, 3000, start, dynamics={"equilibration_steps": 100, "seed": seed}))
        found = dpdtool(
            "analyze", "kinetics", "run.h5md", "--axis", "x", "--plot", "front.png", "--json"
        ).json
        with open_trajectory("run.h5md") as run:
            wanted = np.sqrt(0.6 * species_diffusion(run.read(slice(None)), 5) / 2)
        ratios.append(found["front_speed"]["value"] / wanted)
    assert np.mean(ratios) == pytest.approx(1, rel=0.1)
    assert found["rate_constant"] is None
    assert dpdtool("analyze", "kinetics", "run.h5md", "--axis", "y", "--json").json["front_speed"] is None
