"""Calibration of small Groot-Warren liquids, where the model that made the reference is the known answer."""

import json
import os
import signal

import numpy as np
import pytest
import yaml

from dpdtool import analyze, load_model, open_trajectory, simulate
from dpdtool.api.refine import refine_model
from dpdtool.calibrate.loop import Calibration, Stage
from dpdtool.calibrate.parameters.forces import Forces
from dpdtool.calibrate.parameters.splines import Splines
from dpdtool.calibrate.states import State
from dpdtool.calibrate.targets.distributions import Distributions
from dpdtool.calibrate.targets.pressure import Pressure, recorded_pressure
from dpdtool.core.schemas.forms import potential


def pair(between, a, radial=4.5, shear=2.0, reach=1.0):
    return {
        "between": list(between),
        "force": {"form": "groot-warren", "a": a, "cutoff": 1},
        "friction": {"form": "quadratic", "radial": radial, "shear": shear, "cutoff": reach},
    }


def liquid(*arguments, **keywords):
    return {"temperature": 1, "types": {"W": {"mass": 1}}, "pairs": [pair("WW", *arguments, **keywords)]}


def chains(like, unlike, spring, length, stiffness, torque):
    angles = np.linspace(-np.pi, np.pi, 61)
    twist = {"form": "table", "angle": angles.tolist(), "f": (torque * np.sin(angles)).tolist()}
    return {
        "temperature": 1,
        "types": {"A": {"mass": 1}, "B": {"mass": 2}},
        "pairs": [pair("AA", like), pair("AB", unlike), pair("BB", like)],
        "bonds": [{"between": ["A", "A"], "force": {"form": "harmonic", "k": spring, "length": length}}],
        "angles": [{"between": list("AAA"), "force": {"form": "harmonic", "k": stiffness, "angle": 1.6}}],
        "dihedrals": [{"between": list("AAAA"), "force": twist}],
        "exclusions": 1,
    }


def write(path, content):
    path.write_text(yaml.safe_dump({"units": "reduced", **content}))
    return path


def run(folder, name, model, steps, start=None, seed=1, **more):
    content = {
        "model": model,
        "start": {"random": start or {"W": 110}, "number_density": 3},
        "dynamics": {"steps": steps, "seed": seed, "equilibration_steps": 1000, **more.pop("dynamics", {})},
        "output": {"frames_every": 40, "observables_every": 10},
        **more,
    }
    simulate(write(folder / f"{name}.yaml", content), output=folder / f"{name}.h5md", threads=1)
    return folder / f"{name}.h5md"


def potential_error(force, truth, low, high):
    """The rms error of a potential, as a share of the true one's rms about its mean."""
    x = np.linspace(low, high, 200)
    return np.std(potential(x, force(x) - truth(x))) / np.std(potential(x, truth(x)))


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    return run(tmp_path_factory.mktemp("reference"), "reference", liquid(25), 200_000)


def test_all_four_properties_hold_in_a_fresh_run(reference, tmp_path):
    poor = write(tmp_path / "poor.yaml", liquid(12, radial=20, shear=15))
    result = refine_model(poor, output=tmp_path / "refined.yaml", reference=reference, threads=1)
    model = load_model(tmp_path / "refined.yaml")
    assert result["converged"] and model.fit["refine"]["converged"]
    assert model.fit["refine"]["fitted"] == ["rdf", "pressure", "diffusion", "viscosity"]
    assert "vacf" in model.fit["refine"]["predicted"]
    assert not (tmp_path / "refined.part.npz").exists()
    # Henderson's theorem: the RDF fixes the potential.
    assert potential_error(model.pairs[0].force, lambda r: 25 * (1 - r), 0.4, 1) < 0.05

    fresh = run(tmp_path, "fresh", "refined.yaml", 100_000, seed=7)
    # So small a box has no long tails, and early lags keep the errors small.
    measured = {
        "pressure": analyze("thermo", fresh),
        "diffusion": analyze("diffusion", fresh, lag=4),
        "viscosity": analyze("viscosity", fresh, lag=1),
    }
    for name, tolerance, widest_error in (
        ("pressure", 0.3, 5e-4),
        ("diffusion", 0.05, 0.015),
        ("viscosity", 0.1, 0.05),
    ):
        found, stated, target = measured[name][name], result[name], result["targets"][name].value
        error = np.hypot(found.error, stated.error)
        assert abs(found.value - stated.value) < 3 * error < 3 * widest_error * target, name
        assert abs(stated.value - target) < tolerance * (1 if name == "pressure" else target), name


def test_a_mixture_of_chains_recovers_every_term(tmp_path):
    system = {"start": {"chain": 20, "B": 40}, "molecules": {"chain": {"sites": "4 A"}}}
    reference = run(
        tmp_path,
        "reference",
        chains(25, 28, 100, 0.6, 15, 1.0),
        80_000,
        dynamics={"timestep": 0.01},
        **system,
    )
    poor = write(tmp_path / "poor.yaml", chains(20, 20, 60, 0.66, 10, 0.0))
    options = {"match": "rdf,pressure", "tolerances": {"rdf": "5%"}, "timestep": 0.01, "threads": 1}
    result = refine_model(poor, output=tmp_path / "refined.yaml", reference=reference, **options)
    assert result["converged"] and result["history"][0]["bonded_rms"].value > 0.1
    assert result["fitted"] == ["rdf", "pressure"] and "diffusion" in result["predicted"]
    model = load_model(tmp_path / "refined.yaml")
    for force, truth, low, high in (
        (model.pair("A", "B").force, lambda r: 28 * (1 - r), 0.5, 1),
        (model.pair("B", "B").force, lambda r: 25 * (1 - r), 0.5, 1),
        (model.bonds[0].force, lambda r: 100 * (0.6 - r), 0.45, 0.8),
        (model.angles[0].force, lambda angle: 15 * (1.6 - angle), 1.2, 2),
        (model.dihedrals[0].force, np.sin, -np.pi, np.pi),
    ):
        assert potential_error(force, truth, low, high) < 0.15
    assert model.pairs[0].friction == load_model(poor).pairs[0].friction


def test_a_given_pressure_alone_changes_no_friction(reference, tmp_path):
    model = write(tmp_path / "model.yaml", liquid(25))
    result = refine_model(
        model, output=tmp_path / "out.yaml", reference=reference, match="pressure", pressure=20
    )
    assert result["converged"] and result["fitted"] == ["pressure"] and "rdf" in result["predicted"]
    found = analyze("thermo", run(tmp_path, "fresh", "out.yaml", 10_000, seed=3))["pressure"]
    assert abs(found.value - 20) < result["tolerances"]["pressure"].value + 2 * found.error


def test_a_model_without_frictions_gets_them(reference, tmp_path):
    bare = liquid(25)
    del bare["pairs"][0]["friction"]
    model = write(tmp_path / "bare.yaml", bare)
    result = refine_model(
        model, output=tmp_path / "out.yaml", reference=reference, match="diffusion", diffusion=0.05
    )
    assert result["converged"] and result["target_sources"] == {"diffusion": "given"}
    assert load_model(tmp_path / "out.yaml").pairs[0].force == load_model(model).pairs[0].force
    found = analyze("diffusion", run(tmp_path, "fresh", "out.yaml", 20_000, seed=3))["diffusion"]
    assert abs(found.value - 0.05) < 0.05 * 0.05 + 2 * found.error


def test_an_impossible_target_is_never_convergence(dpdtool, reference, tmp_path):
    """Frictions can only slow diffusion, and without any D is about 0.4."""
    write(tmp_path / "model.yaml", liquid(25))
    options = ["--match", "diffusion", "--diffusion", 3, "--json"]
    outcome = dpdtool("refine", "model.yaml", "--reference", reference, *options, "-o", "out.yaml")
    assert outcome.status == 1 and json.loads(outcome.stdout)["converged"] is False
    assert "bring it no nearer" in outcome.stderr
    assert load_model(tmp_path / "out.yaml").fit["refine"]["converged"] is False


def test_stopping_and_resuming_changes_nothing(dpdtool, reference, tmp_path, monkeypatch):
    write(tmp_path / "poor.yaml", liquid(8))
    command = [
        "refine",
        "poor.yaml",
        "--reference",
        reference,
        "--match",
        "rdf,pressure",
        "--tolerance",
        "rdf=0.05",
    ]
    straight = dpdtool(*command, "--threads", 2, "--json", "-o", "straight.yaml").json

    short = dpdtool(*command, "--iterations", 1, "-o", "out.yaml")
    assert short.status == 1 and "ran out of iterations" in short.stderr
    assert load_model(tmp_path / "out.yaml").fit["refine"]["converged"] is False
    other = dpdtool(*command, "--resume", "--seed", 2, "-o", "out.yaml")
    assert other.status == 2 and "another model, reference or options" in other.stderr

    iterate = Calibration.iterate

    def signalled(self, trial):
        if len(self.progress.history) == 2:
            os.kill(os.getpid(), signal.SIGTERM)
        return iterate(self, trial)

    with monkeypatch.context() as patch:
        patch.setattr(Calibration, "iterate", signalled)
        stopped = dpdtool(*command, "--resume", "-o", "out.yaml")
    assert stopped.status == 143 and "after iteration 2" in stopped.stderr

    resumed = dpdtool(*command, "--resume", "--threads", 1, "--json", "-o", "out.yaml").json
    assert resumed["history"] == straight["history"]
    assert load_model(tmp_path / "out.yaml").pairs == load_model(tmp_path / "straight.yaml").pairs


def test_the_saved_iterations_of_an_earlier_release_give_the_next_model(dpdtool, reference, tmp_path):
    command = "refine", write(tmp_path / "poor.yaml", liquid(12)), "--reference", reference, "--match", "rdf"
    assert dpdtool(*command, "--iterations", 1, "-o", "out.yaml").status == 1
    with np.load("out.part.npz") as saved:
        progress = json.loads(str(saved["progress"]))

    def resumed(coefficients):
        upcoming = {"phase": "model", "coefficients": coefficients, "setting": None, "steps": 4000}
        state = json.dumps({"upcoming": upcoming, "history": [{}], "reach": 2, "free_range": False})
        np.savez("out.part.npz", state=state, positions=np.zeros((4, 110, 3)), identity="", output="out.yaml")
        return dpdtool(*command, "--iterations", 1, "--resume", "--json", "-o", "out.yaml")

    first = progress["history"][0]["checks"]["pair W-W"][1]
    assert (
        json.loads(resumed(progress["upcoming"]["points"]["forces"]).stdout)["rdf_rms"]["value"] < first / 2
    )
    assert "another model" in resumed([0.0] * 3).stderr


def test_one_step_serves_two_states_at_once(reference, tmp_path):
    """The same forces made both, so Henderson's theorem still gives the answer."""
    content = {"model": liquid(25), "start": {"random": {"W": 110}, "number_density": 2}}
    content |= {"dynamics": {"steps": 30_000, "equilibration_steps": 1000}, "output": {"frames_every": 20}}
    simulate(write(tmp_path / "thin.yaml", content), output=tmp_path / "thin.h5md", threads=1)
    model, targets = load_model(write(tmp_path / "poor.yaml", liquid(12))).without_frictions(), []
    for name, path in (("", reference), ("thin", tmp_path / "thin.h5md")):
        with open_trajectory(path) as run:
            state = State.of(run, model, name)
            targets += [
                Distributions.of(run, state, model, 0.03),
                Pressure(state, recorded_pressure(run), 0.3),
            ]
    forces = Forces([Splines(targets[::2])], targets)
    stage = Stage(targets, [forces], lambda *_: 0.02, lambda *_: 8000, 40_000)
    calibration = Calibration(model, [stage], [1], 1)
    *_, last = calibration.run(8)
    assert calibration.has_converged(last)
    assert set(last.checks) == {"pair W-W", "pressure", "pair W-W (thin)", "pressure (thin)"}
    assert potential_error(calibration.model(last).pairs[0].force, lambda r: 25 * (1 - r), 0.4, 1) < 0.1


def test_a_bad_newton_step_falls_back_on_boltzmann_inversion(reference, tmp_path, monkeypatch):
    newton = Forces.step

    def backwards(*inputs):
        step = newton(*inputs)
        return step._replace(point=[-2 * value for value in step.point])

    monkeypatch.setattr(Forces, "step", backwards)
    poor = write(tmp_path / "poor.yaml", liquid(12))
    result = refine_model(poor, output=tmp_path / "out.yaml", reference=reference, match="rdf", iterations=3)
    start, worse, fallback = (one["rdf_rms"].value for one in result["history"])
    assert result["history"][2]["change"] == "fallback"
    assert fallback < start < worse


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--match", "rdf,difusion"], "Did you mean 'diffusion'?"),
        (["--match", ""], "is not a property"),
        (["--match", "rdf", "--viscosity", "1"], "--match leaves it out"),
        (["--diffusion", "-1"], "not above zero"),
        (["--viscosity", "1 mPa s"], "the units are reduced"),
        (["--yeh-hummer"], "applies to a given --diffusion"),
        (["--tolerance", "diffusion=5"], "100% or more"),
        (["--tolerance", "rdf"], "has no '='"),
        (["--iterations", "0"], "out of range"),
        (["--diffusion", "1e-4", "--yeh-hummer"], "below the Yeh-Hummer correction"),
    ],
)
def test_bad_options(dpdtool, reference, tmp_path, options, message):
    write(tmp_path / "model.yaml", liquid(25))
    outcome = dpdtool("refine", "model.yaml", "--reference", reference, *options, "-o", "out.yaml")
    assert outcome.status == 2 and message in outcome.stderr
    assert not (tmp_path / "out.yaml").exists()


def test_a_model_of_other_sites_is_refused(dpdtool, reference, tmp_path):
    write(tmp_path / "model.yaml", chains(25, 28, 100, 0.6, 15, 1.0))
    outcome = dpdtool("refine", "model.yaml", "--reference", reference, "-o", "out.yaml")
    assert outcome.status == 2 and "no type 'W'" in outcome.stderr
