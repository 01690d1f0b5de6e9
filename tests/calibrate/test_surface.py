"""A slab's tension as a target, where the model that made the slab is known."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import simpson
from support.densities import entry
from support.runs import soft_model, soft_run

from dpdtool import open_trajectory, simulate
from dpdtool.calibrate.parameters.densities import DensityEnergies
from dpdtool.calibrate.references import Request
from dpdtool.calibrate.sampling import Job, sample
from dpdtool.calibrate.states import State
from dpdtool.calibrate.targets.pressure import Compressibility
from dpdtool.calibrate.targets.tension import Tension
from dpdtool.core.schemas.model import Model

R = np.linspace(0, 1, 21)
FORCE = {
    "form": "table",
    "r": R.tolist(),
    "f": (210 * np.clip(1 - R / 0.75, 0, None) - 40 * (1 - R)).tolist(),
}
LIQUID = soft_model() | {
    "temperature": 1.2,  # at 1 it freezes sooner or later
    "pairs": [{"between": ["W", "W"], "force": FORCE}],
    "local_densities": [entry(lambda density: 0.3 * (density - 6) ** 2, np.linspace(0, 12, 13), cutoff=0.9)],
}


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder, layer = tmp_path_factory.mktemp("runs"), {"axis": "x", "between": [2, 6]}
    starts = {
        "bulk": {"random": {"W": 120}, "number_density": 4.7},
        # Across a box of 3 the tension is half as large again, and answers 15% more than a flat surface's.
        "slab": {"box": [9, 4.5, 4.5], "regions": [{"random": {"W": 450}, "slab": layer}]},
    }
    for name, start in starts.items():
        output = {"frames_every": 50, "observables_every": 2}
        run = soft_run(model=LIQUID, output=output, ensemble="nvt", steps=10_000, equilibration_steps=1000)
        if name == "bulk":
            run["dynamics"] |= {"ensemble": "npt", "pressure": 0, "steps": 5000}
        (folder / "run.yaml").write_text(json.dumps(run | {"start": start}))
        simulate(folder / "run.yaml", output=folder / f"{name}.h5md", threads=1)
    return folder / "bulk.h5md", folder / "slab.h5md"


def test_the_step_moves_the_tension_as_its_slope_says(runs):
    model = Model.model_validate(LIQUID)
    with open_trajectory(runs[0]) as bulk, open_trajectory(runs[1]) as layer:
        family = DensityEnergies(model, Request().blank(Compressibility, State.of(bulk, model)), True)
        slab = Tension.of(layer, model, 0.15)
    jobs = {"slab": Job(slab.state, [*slab.probes(0.01), *family.probes(slab.state)], 10_000, None)}
    energies = [0, -2, -4]  # at -5 the slab boils away
    models = [family.applied(model, [0, energy]) for energy in energies]
    samples = [[sample(one, jobs, 0.01, (2, number), 1) for number in range(4)] for one in models]
    tensions = np.array([[slab.measure(one)[slab.label].value for one in own] for own in samples])
    slopes = [np.mean([family.effects(slab, one)["tension"][1] for one in own]) for own in samples]
    # A slab has motions that outlast a run, so only the scatter of several shows the whole error.
    (same, _, lower), error = tensions.mean(axis=1), np.sqrt(tensions.var(axis=1, ddof=1).mean() / 4)
    expected, noise = simpson(slopes, dx=2), np.sqrt(2) * error
    assert same == pytest.approx(slab.wanted.value, abs=4 * np.hypot(error, slab.wanted.error))
    assert same - lower == pytest.approx(expected, abs=3 * noise)
    assert expected > 6 * noise


def test_a_slab_adds_the_tension_and_a_uniform_liquid_is_no_slab(dpdtool, runs):
    Path("model.yaml").write_text(json.dumps(LIQUID))
    command = (
        "refine",
        "model.yaml",
        "--reference",
        runs[0],
        "--begin",
        10,
        "--threads",
        1,
        "--iterations",
        1,
        "-o",
        "out.yaml",
    )
    assert "Give --slab" in dpdtool(*command, "--match", "tension").stderr
    command += "--compressibility", 0.004
    assert "no layers stand out" in dpdtool(*command, "--slab", runs[0]).stderr
    assert "near zero pressure" in dpdtool(*command, "--slab", runs[1], "--pressure", 50).stderr
    result = json.loads(dpdtool(*command, "--slab", runs[1], "--json").stdout)
    assert result["fitted"] == ["rdf", "pressure", "compressibility", "tension"]
    assert result["tension"]["value"] == pytest.approx(result["targets"]["tension"]["value"], rel=0.15)
