"""Refining to a compressibility, judged by runs at constant pressure."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support.densities import WARREN, dense_model
from support.runs import simulated, soft_model, soft_run

from dpdtool import InputError, analyze, load_model, open_trajectory, simulate
from dpdtool.analysis.structure.compressibility import fixed_compressibility
from dpdtool.calibrate.parameters.densities import DensityEnergies
from dpdtool.calibrate.references import Request
from dpdtool.calibrate.states import State
from dpdtool.calibrate.targets.pressure import Compressibility
from dpdtool.core.frames import MemoryTrajectory
from dpdtool.core.schemas.model import Model

GROOT_WARREN = 1 / (3 * 15.98)  # their eq. 16, for a = 25 at a density of 3


def written(path, content):
    Path(path).write_text(json.dumps(content))
    return path


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reference")
    output = {"frames_every": 20, "observables_every": 10}
    run = soft_run(200, output=output, steps=20_000, timestep=0.02, equilibration_steps=500)
    simulate(written(folder / "run.yaml", run), output=folder / "run.h5md", threads=1)
    return folder / "run.h5md"


def test_a_stiffer_liquid_keeps_its_structure_and_pressure(dpdtool, reference):
    model, target = written("soft.yaml", soft_model()), GROOT_WARREN / 1.6
    options = "--match", "rdf,pressure,compressibility", "--compressibility", target, "--threads", 1
    result = dpdtool("refine", model, "--reference", reference, *options, "-o", "stiff.yaml", "--json").json
    assert result["fitted"] == ["rdf", "pressure", "compressibility"] and result["rdf_rms"]["value"] < 0.02
    assert result["history"][0]["compressibility"]["value"] == pytest.approx(GROOT_WARREN, rel=0.05)
    assert load_model("stiff.yaml").local_densities[0].around == "W"
    pressure, densities = result["targets"]["pressure"]["value"], []
    for change in (-4, 4):
        run = soft_run(
            200, "stiff.yaml", ensemble="npt", pressure=pressure + change, timestep=0.02, steps=5000
        )
        simulate(written("npt.yaml", run), output="npt.h5md", threads=1)
        densities.append(analyze("thermo", "npt.h5md", begin=30)["density"].value)
    assert np.log(densities[1] / densities[0]) / 8 == pytest.approx(target, rel=0.15)
    assert np.mean(densities) == pytest.approx(3, rel=0.01)


def test_a_run_at_constant_volume_fixes_it_and_a_few_frames_do_not(reference):
    with open_trajectory(reference) as run:
        found = fixed_compressibility(run)
    assert found.source == "S(k) at k = 0"
    assert found.value == pytest.approx(GROOT_WARREN, abs=3 * found.error)
    with open_trajectory(reference, 396) as run:
        assert fixed_compressibility(run) == "it has too few frames"


def test_volumes_count_only_if_the_waves_agree():
    output = {"frames_every": 20, "observables_every": 20}
    run = simulated(soft_run(200, output=output, ensemble="npt", pressure=23.65, timestep=0.02, steps=12_000))
    found = fixed_compressibility(run)
    assert found.value == pytest.approx(GROOT_WARREN, abs=3 * found.error)
    volumes = run.observables["volume"]
    damped = replace(volumes, values=(volumes.values + 2 * volumes.values.mean()) / 3)  # as by Berendsen's
    frames = run.read(slice(None))
    found = fixed_compressibility(
        MemoryTrajectory(run.topology, run.units, frames, {"volume": damped}, run.metadata)
    )
    assert found.source == "S(k) at k = 0"


def test_a_reference_that_does_not_fix_it_asks_for_a_value(dpdtool, reference):
    command = "refine", written("soft.yaml", soft_model()), "--reference", reference, "--begin", 395
    command += "--match", "compressibility", "--iterations", 1, "-o", "out.yaml"
    outcome = dpdtool(*command)
    assert outcome.status == 2 and "too few frames. Or give --compressibility." in outcome.stderr


def test_mdpd_forces_are_not_turned_into_pair_tables(dpdtool, reference):
    model = written("mdpd.yaml", soft_model() | {"pairs": [{"between": ["W", "W"], "force": WARREN}]})
    outcome = dpdtool("refine", model, "--reference", reference, "--match", "rdf", "-o", "out.yaml")
    assert outcome.status == 2 and "mdpd forces can't be refined" in outcome.stderr


def test_softening_adds_to_the_models_energy_and_ends_with_the_data(reference):
    model = Model.model_validate(dense_model())
    with open_trajectory(reference) as run:
        stiffening = DensityEnergies(model, Request().blank(Compressibility, State.of(run, model)), False)
    (before,), (after,) = model.local_densities, stiffening.applied(model, [-0.3, 0]).local_densities
    ((low, high),) = stiffening.ranges
    probes = np.array([low / 2, (low + high) / 2, high + 1])
    assert after.cutoff == before.cutoff
    assert after.energy(probes, 2) - before.energy(probes, 2) == pytest.approx([0.3, -0.3, 0.3], abs=0.01)


@pytest.mark.parametrize("given", [None, "none", "0.01"])
def test_fit_hands_the_compressibility_to_the_refinement(dpdtool, reference, monkeypatch, given):
    def stop(model, mapped, reference, request, begin):
        raise InputError(f"stopped with {','.join(request.match)} and {request.given.get('compressibility')}")

    monkeypatch.setattr("dpdtool.api.fits.stages.read_liquid", stop)
    monkeypatch.setattr("dpdtool.calibrate.targets.close_frames.close_segment", lambda *_: None)
    said = dpdtool("fit", reference, *(["--compressibility", given] if given else []), "-o", "m.yaml").stderr
    expected = {
        "none": "rdf,pressure and None",
        None: "rdf,pressure,compressibility and None",
        "0.01": "rdf,pressure,compressibility and 0.01",
    }
    assert f"stopped with {expected[given]}" in said
    monkeypatch.setattr("dpdtool.analysis.structure.compressibility.LARGEST_ERROR", 1e-4)
    if given is None:
        said = dpdtool("fit", reference, "-o", "m.yaml").stderr
        assert "holds at this density only" in said and f"stopped with {expected['none']}" in said
        said = dpdtool("fit", reference, "--compressibility", "reference", "-o", "m.yaml").stderr
        assert "uncertain by over" in said and "stopped" not in said
