"""The memory term against plain all-pairs code and exact results."""

import json
from pathlib import Path

import numpy as np
import pytest
from support.runs import mean_and_error, memory_model, mode, simulated, soft_run, system_of

from dpdtool.engine.run.observables import observe

# Five orthonormal, symmetric, traceless tensors.
BASIS = np.array(
    [
        [[0, 1, 0], [1, 0, 0], [0, 0, 0]],
        [[0, 0, 1], [0, 0, 0], [1, 0, 0]],
        [[0, 0, 0], [0, 0, 1], [0, 1, 0]],
        np.diag([1, -1, 0]),
        np.diag([1, 1, -2]) / np.sqrt(3),
    ]
) / np.sqrt(2)
MODES = [
    mode("slip", 2, 3, 0, "W"),
    mode("slip", 1, 0.5, 7, "W"),
    mode("strain", 4, 2, 5, "W"),
    mode("strain", 6, 9, 0, "H"),
]
MIXING = [one | {"strength_mixing": [0.5, -0.4], "rate_mixing": [-0.3, -1.0]} for one in MODES]
MIXING[0]["mass_ratio"] = 3
BOX = np.array([[4.0, 0, 0], [0.7, 4, 0], [-0.5, 1, 4]])


def cold_mixture(velocities, timestep=0.02, modes=MODES, **more):
    """At a temperature of nearly zero there is no noise."""
    model = memory_model(*modes) | {
        "temperature": 1e-20,
        "types": {"W": {"mass": 1}, "H": {"mass": 3}},
        "pairs": [],
        **more,
    }
    rng = np.random.default_rng(2)
    return system_of(
        model, rng.integers(2, size=150), BOX, rng.random((150, 3)) @ BOX, velocities, (), timestep
    )


def naive_steps(x, v, types, masses, dt, steps, modes):
    z, force, flux = [np.zeros((len(x), 3, 3), complex) for _ in MODES], 0 * v, np.zeros((3, 3))
    virial = np.zeros((3, 3))
    for _ in range(steps):
        v, flux = v + force * dt / 2 / masses, flux + virial * dt / 2
        x = x + v * dt
        apart = x[:, None] - x
        apart -= np.rint(apart @ np.linalg.inv(BOX)) @ BOX
        r = np.linalg.norm(apart, axis=2) + 9 * np.eye(len(x))
        w, e = np.clip(1 - (r / 1.1) ** 2, 0, None) ** 2, apart / r[..., None]
        relative = w[..., None] * (v[:, None] - v)
        strain = np.einsum("ija,ijb,kab,kcd->icd", e, relative, BASIS, BASIS, optimize=True)
        flows = {"slip": relative.sum(axis=1)[:, None] * np.eye(3), "strain": strain}
        stress = {"slip": 0, "strain": 0}
        unlike = (w * (types[:, None] != types)) @ masses / (w @ masses + masses / 10)
        by_mass = np.floor(16 * unlike + 0.5)[..., None] / 16
        for one, state in zip(modes, z):
            heavy = by_mass / one.get("mass_ratio", 1)
            share = heavy / (heavy + 1 - by_mass)
            stronger, faster = (
                np.exp(a * share + b * 4 * share * (1 - share))
                for a, b in (one.get(f"{key}_mixing", (0, 0)) for key in ("strength", "rate"))
            )
            coupling = np.sqrt(one["strength"] * stronger) * (types == "WH".index(one["type"]))[:, None, None]
            state -= coupling * flows[one["acts_on"]] * dt / 2
            state *= np.exp(-(one["rate"] - 1j * one["frequency"]) * faster * dt)
            state -= coupling * flows[one["acts_on"]] * dt / 2
            stress[one["acts_on"]] += coupling * state.real
        s, tensor = np.einsum("iaa->ia", stress["slip"]), stress["strain"]
        pair = w[..., None] * (s[:, None] - s + np.einsum("ijab,ijb->ija", tensor[:, None] + tensor, e))
        force, virial = pair.sum(axis=1), np.einsum("ija,ijb->ab", pair, apart) / 2
        v, flux = v + force * dt / 2 / masses, flux + virial * dt / 2
    return v, flux


@pytest.mark.parametrize(
    ("modes", "cutoffs"),
    [(MODES, []), (MIXING, []), (MIXING, [1.1]), (MIXING, [0.8])],
    ids=["fixed", "by neighbours", "with the sums of mixing", "beside mixing of another range"],
)
def test_steps_and_flux_are_those_of_plain_code(modes, cutoffs):
    mixing = [{"between": ["W", "H"], "force": {"r": [0, cutoff], "f": [0, 0]}} for cutoff in cutoffs]
    system = cold_mixture(np.random.default_rng(3).normal(size=(150, 3)), modes=modes, mixing=mixing)
    start, topology = system.frame(), system.topology
    observed = observe(system, system.advance(25, 25))
    v, flux = naive_steps(
        start.positions[0], start.velocities[0], topology.types, topology.masses[:, None], 0.02, 25, modes
    )
    assert np.abs(v - start.velocities[0]).mean() > 0.2
    assert system.frame().velocities[0] == pytest.approx(v, abs=1e-4)
    assert observed["flux_dissipative"][0] == pytest.approx(flux, abs=1e-3)
    assert observed["momentum"][0] == pytest.approx(topology.masses @ start.velocities[0], abs=1e-11)


def test_a_uniform_flow_feels_nothing():
    system = cold_mixture(np.tile([3.0, -2, 1], (150, 1)))
    system.advance(100, 100)
    assert system.frame().velocities[0] == pytest.approx(np.tile([3.0, -2, 1], (150, 1)), abs=1e-6)


def test_a_slow_pair_is_a_damped_oscillator():
    """Its relative velocity obeys m u' = −4 w² ∫ K(t − s) u(s) ds."""
    model = memory_model(mode("slip", 5, 2), cutoff=1) | {"temperature": 1e-30, "pairs": []}
    positions, velocities = np.array([[0, 0, 0], [0.5, 0, 0]]), np.array([[0, 1e-5, 0], [0, 0, 0]])
    system = system_of(model, [0, 0], np.eye(3) * 5, positions, velocities, timestep=0.001)
    system.advance(1000, 1000)
    frequency = np.sqrt(4 * 0.75**4 * 5 - 1)
    expected = np.exp(-1) * (np.cos(frequency) + np.sin(frequency) / frequency)
    assert np.subtract(*system.frame().velocities[0, :, 1]) / 1e-5 == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize("rate", [3, 300], ids=["slow", "faster than a step"])
def test_the_memory_alone_brings_a_gas_to_maxwells_distribution(rate):
    model = memory_model(mode("slip", 2 + rate / 10, rate, 2), mode("strain", 5, rate), a=0)
    content = soft_run(375, model, {"frames_every": 20}, steps=None)
    run = simulated(content | {"stages": [{"steps": 6000, "heat": {"temperature": 3}}]})
    velocities = run.read(slice(50, None)).velocities
    for power, expected in ((2, 1), (4, 3)):
        mean, error = mean_and_error((velocities**power).mean(axis=(1, 2)))
        assert abs(mean - expected * (374 / 375) ** (power // 2)) < 4 * error < 0.05 * expected


def test_no_static_property_changes():
    runs = [
        simulated(soft_run(375, model, {"frames_every": 20}, steps=6000)) for model in (None, memory_model())
    ]
    shells = []
    for run in runs:
        frames = run.read(slice(40, None))
        apart = frames.positions[:, :100, None] - frames.positions[:, None, 100:]
        r = np.linalg.norm(apart - 5 * np.rint(apart / 5), axis=3)
        shells.append([np.histogram(one, np.arange(0.3, 2.5, 0.15))[0] for one in r])
    for one, other in (shells, [run.observables["pressure"].values[200:] for run in runs]):
        (a, error_a), (b, error_b) = mean_and_error(one), mean_and_error(other)
        assert np.all(np.abs(a - b) < 4 * np.hypot(error_a, error_b))
    assert runs[1].metadata["stages"][0]["ensemble"] == "nvt"
    assert np.abs(runs[1].observables["momentum"].values).max() < 1e-10


def test_nve_switches_it_off():
    run = simulated(soft_run(375, memory_model(), ensemble="nve", equilibration_steps=200))
    assert not np.any(run.observables["flux_dissipative"].values)


def test_too_long_a_step_is_refused_and_the_advice_works(dpdtool):
    Path("run.yaml").write_text(json.dumps(soft_run(375, memory_model(mode("slip", 900, 1)), steps=600)))
    outcome = dpdtool("simulate", "run.yaml", "-o", "run.h5md")
    assert outcome.status == 2 and "too long for this memory" in outcome.stderr
    for advice in ("Use ", "stable up to "):
        step = 0.95 * float(outcome.stderr.split(advice)[1].split()[0].rstrip(","))
        assert dpdtool("simulate", "run.yaml", "--timestep", step, "-o", "run.h5md").status == 0
