"""The barostat with a tension, a bilayer's measures, and the profile of the pressure."""

import json
from pathlib import Path

import numpy as np
import pytest
import yaml
from support.charges import SLATER, salt_model
from support.densities import WARREN
from support.runs import chain_run, mean_and_error, prepared, soft_run

import dpdtool as api
from dpdtool.analysis.catalogue import find_analysis
from dpdtool.core.frames import Frames, MemoryTrajectory, Topology
from dpdtool.core.schemas.model import Model
from dpdtool.core.schemas.surroundings import Tension
from dpdtool.core.units import REDUCED
from dpdtool.engine.layer_virials import LayerEvaluator
from dpdtool.engine.run.barostat import Barostat

ACROSS_Z = np.array([0, 0, 1])


def small_bilayer(**changes):
    content = yaml.safe_load(api.example("bilayer")["text"])
    content["start"]["box"] = [5, 5, 10]
    for region, counts in zip(content["start"]["regions"], ({"lipid": 40}, {"W": 410})):
        region |= {"random": counts, "slab": {"axis": "z", "between": [2.6, 7.4]}}
    content["stages"] = [{"steps": 2000}, {"steps": 10_000}]
    content["output"]["frames_every"] = 20
    content["dynamics"] |= changes
    return content


@pytest.fixture(scope="module")
def stretched(tmp_path_factory):
    path = tmp_path_factory.mktemp("bilayer") / "run.h5md"
    path.with_suffix(".yaml").write_text(json.dumps(small_bilayer(tension={"axis": "z", "value": 2})))
    assert not api.simulate(path.with_suffix(".yaml"), output=path, threads=1).warnings
    return path


def test_the_barostat_holds_the_tension_and_the_normal_pressure(stretched):
    found, profile = (api.analyze(name, stretched) for name in ("membrane", "stress-profile"))
    for result in (found, profile):
        assert result["tension"].value == pytest.approx(2, abs=3.5 * result["tension"].error)
    assert profile["normal_pressure"].value == pytest.approx(23.7, abs=3.5 * profile["normal_pressure"].error)
    assert found["heads"] == ["H"] and found["molecules"] == 40
    assert api.analyze("tension", stretched)["total_tension"] == found["tension"]


def test_the_normal_pressure_is_flat_and_the_tangential_one_is_not(stretched):
    found = api.analyze("stress-profile", stretched, spacing=0.4)
    assert found["normal_ripple"].value < 2 * found["normal_noise"].value and not found.warnings
    assert found.curves["stress"].y[1].values.std() > 4 * found["normal_noise"].value


def test_a_tension_gives_the_area_its_boltzmann_weight(monkeypatch):
    """In an ideal gas with the energy K (A − 30)²/2, the mean of A is 30 + γ/K, less kT/KA."""
    content = soft_run(20, soft_run()["model"] | {"pairs": []}, steps=0)
    content["start"] = {"random": {"W": 20}, "box": [4, 5, 6]}
    content["model"] |= {"units": "physical", "temperature": 120.272}
    simulation = prepared(content | {"units": "physical"}, ease_overlaps=False)
    system, barostat, rows = simulation.system, Barostat(20, has_tension=True), []
    monkeypatch.setattr(system, "refresh", lambda: None)
    monkeypatch.setattr(system, "potential_energy", lambda: (system.box[1, 1] * system.box[2, 2] - 30) ** 2)
    tension = Tension(axis="x", value=6 * 1.66054)
    for system.step in range(4000):
        barostat.move(system, 0.2 * 16.6054, tension)
        rows.append((system.box[1, 1] * system.box[2, 2], system.volume))
    mean, error = mean_and_error(rows[400:])
    assert (np.abs(mean - [33 - 0.5 / 33, 21 / 0.2]) < 3.5 * error).all() and error[0] < 0.05


def charged_chains():
    content = chain_run(steps=0)
    content["model"]["types"] = {"A": {"mass": 1, "charge": 1}, "B": {"mass": 2.5, "charge": -1}}
    return content | {"model": content["model"] | {"electrostatics": SLATER}}


def many_body():
    return soft_run(
        model=soft_run()["model"] | {"pairs": [{"between": ["W", "W"], "force": WARREN}]}, steps=0
    )


@pytest.mark.parametrize("make", [lambda: chain_run(steps=0), charged_chains, many_body])
def test_the_layers_share_out_the_virial_and_balance_the_forces(make):
    """The normal stress falls across a plane by the force on the sites in it, whatever the contour."""
    system = prepared(make()).system
    frame, evaluator, bins = system.frame(), LayerEvaluator(system.model, system.topology, "run"), 4000
    found = evaluator(frame.positions[0], frame.box[0], ACROSS_Z, 0.0, bins)
    virial, height = system.summed("virial")[::4], frame.box[0, 2, 2]
    assert found.sum(axis=0) == pytest.approx([virial[2], virial[:2].mean()], abs=1e-4 * abs(virial).max())
    layer, within = np.divmod(frame.positions[0, :, 2] / height % 1 * bins, 1)
    pushes = [np.bincount(layer.astype(int), frame.forces[0, :, 2] * share, bins) for share in (1, within)]
    assert np.ptp(found[:, 0] * bins / height + np.cumsum(pushes[0]) - pushes[1]) < 0.5


def test_one_pair_spreads_its_virial_evenly_between_its_sites():
    model = Model.model_validate(soft_run()["model"])
    topology = Topology(("W",), np.zeros(2, int), np.ones(2), np.arange(2))
    positions = np.array([[1, 1, 3.8], [1.3, 1, 0.2]])
    found = LayerEvaluator(model, topology, "pair")(positions, 4 * np.eye(3), ACROSS_Z, 0.0, 40)
    each = 25 * (1 - 0.5) / 0.5 * np.array([0.4**2, 0.3**2 / 2]) / 4
    assert found == pytest.approx(np.isin(np.arange(40), [38, 39, 0, 1])[:, None] * each, abs=1e-4)


def test_two_sheets_of_charge_have_maxwells_stress_between_them():
    """The fields on their two sides are 5/8 and 3/8 of 4π l_B σ, and each pulls with E²/(8π l_B)."""
    grid = np.indices((8, 8)).reshape(2, -1).T + 0.5
    positions = np.vstack([np.insert(grid, 2, z, axis=1) for z in (4.0, 10.0)])
    model = Model.model_validate(salt_model(pairs=[]))
    topology = Topology(("W", "P", "M"), np.repeat([1, 2], 64), np.ones(128), np.arange(128))
    found = LayerEvaluator(model, topology, "sheets")(positions, np.diag([8.0, 8, 16]), ACROSS_Z, 0.5, 16)
    assert (found[7, 0] - found[15, 0]) / 64 == pytest.approx(-2 * np.pi * 1.1 * (25 - 9) / 64, rel=1e-3)
    assert found[4, 1] == pytest.approx(found[10, 1], rel=1e-3) and abs(found[0, 1]) < 1e-3 * found[4, 1]


def test_a_made_up_bilayer_gives_back_what_it_was_made_with():
    """Its tails come first in each molecule, it lies across x and through a face, and its leaflets slide."""
    random, count, frames = np.random.default_rng(1), 200, 400
    sides = np.repeat([1, -1], count // 2)
    walks = (
        np.cumsum(random.normal(0, np.sqrt(2 * 0.03), (frames, count, 2)), axis=0)
        + random.random((count, 2)) * 12
    )
    walks += sides[:, None] * np.arange(frames)[:, None, None] * 0.2
    positions = np.zeros((frames, count, 3, 3))
    positions[..., 1:] = walks[:, :, None] + np.array([[0, 0], [0.4, 0], [0.4, 0]])
    positions[..., 0] = 0.5 + sides[:, None] * np.array([0.3, 1.1, 1.8])
    chain = np.arange(3 * count).reshape(-1, 3)
    bonds = np.vstack([chain[:, :2], chain[:, 1:]])
    topology = Topology(("T", "H"), np.tile([0, 0, 1], count), np.ones(3 * count), chain.ravel() // 3, bonds)
    times, boxes = np.arange(frames, dtype=float), np.tile(np.diag([9.0, 12, 12]), (frames, 1, 1))
    run = MemoryTrajectory(topology, REDUCED, Frames(times, times, boxes, positions.reshape(frames, -1, 3)))
    found = find_analysis("membrane")(run)
    assert [found[key].value for key in ("area_per_molecule", "thickness", "order")] == pytest.approx(
        [1.44, 3.6, 0.7]
    )
    assert found["lateral_diffusion"].value == pytest.approx(0.03, abs=3 * found["lateral_diffusion"].error)
    assert found["tension"] is None and found["direction"] == [1, 0, 0]


@pytest.mark.parametrize(
    "setting, said",
    [
        ("dynamics.pressure=null", "a 'tension' needs npt"),
        ("start.regions.0.outside=true", "a 'bilayer' fills a 'slab'"),
        ("start.regions.0.random={W: 400}", "needs molecules with bonds"),
        ("walls={axis: z}", "npt can't be combined with 'walls'"),
    ],
)
def test_what_cannot_work_is_refused_before_the_run(dpdtool, setting, said):
    Path("run.yaml").write_text(json.dumps(small_bilayer()))
    done = dpdtool("simulate", "run.yaml", "--set", setting, "-o", "run.h5md")
    assert done.status == 2 and said in done.stderr
