import numpy as np
import pytest
from support.flows import viscosity_from_waves
from support.runs import chain_run, mean_and_error, simulated, soft_model, soft_run

from dpdtool.analysis.transport.viscosity import viscosity
from dpdtool.core.errors import RunError
from dpdtool.core.messages import collect


def series(trajectory, name, skip=0):
    return np.asarray(trajectory.observables[name].values[skip:])


def test_groot_warren_temperature_pressure_and_momentum():
    run = simulated(soft_run(3000, steps=6000))
    assert series(run, "temperature", 200).mean() == pytest.approx(1, abs=0.01)
    assert series(run, "pressure", 200).mean() == pytest.approx(23.66, abs=0.1)
    assert np.abs(series(run, "momentum")).max() < 1e-10


def test_velocities_stay_maxwellian_at_a_very_strong_friction():
    model = soft_model(a=0, radial=800, shear=400)
    run = simulated(soft_run(1000, model, {"frames_every": 10}, steps=3000))
    velocities = run.read(slice(20, None)).velocities
    for power, expected in ((2, 1), (4, 3)):
        mean, error = mean_and_error((velocities**power).mean(axis=(1, 2)))
        assert abs(mean - expected * (999 / 1000) ** (power // 2)) < 4 * error


def test_energy_is_conserved_to_second_order_with_bonded_terms():
    def scatter(timestep):
        run = simulated(chain_run(ensemble="nve", timestep=timestep, time=6.0, steps=None))
        return np.std(series(run, "kinetic_energy") + series(run, "potential_energy")) / 400

    coarse, fine = scatter(0.01), scatter(0.0025)
    assert fine < 1e-4
    assert coarse / fine > 6


def test_a_model_without_frictions_runs_at_constant_energy_and_its_own_temperature():
    model = soft_model()
    del model["pairs"][0]["friction"]
    run = simulated(soft_run(375, model, steps=5000))
    assert run.metadata["stages"][0]["ensemble"] == "nve"
    assert series(run, "temperature").mean() == pytest.approx(1, abs=0.025)
    assert not series(run, "flux_random").any()


def test_the_barostat_gives_an_ideal_gas_its_gamma_distribution_of_volumes():
    particles, pressure = 20, 0.5
    model = soft_model(a=0, cutoff=0.5, friction_cutoff=0.5)
    content = soft_run(
        particles, model, {"frames_every": 10**6, "observables_every": 20}, pressure=pressure, steps=120_000
    )
    volumes = series(simulated(content), "volume", 500)
    mean, error = mean_and_error(volumes)
    assert abs(mean - (particles + 1) / pressure) < 3.5 * error < 1 / pressure
    variance, error = mean_and_error((volumes - mean) ** 2)
    assert abs(variance - (particles + 1) / pressure**2) < 3.5 * error


def test_the_barostat_finds_the_density_that_has_its_pressure():
    content = soft_run(600, pressure=23.66, steps=20_000)
    content["start"]["number_density"] = 2.5
    run = simulated(content)
    mean, error = mean_and_error(series(run, "pressure", 1000))
    assert abs(mean - 23.66) < 4 * error
    assert 600 / series(run, "volume", 1000).mean() == pytest.approx(3, abs=0.01)


@pytest.mark.study
def test_the_helfand_viscosity_governs_a_transverse_wave_with_shear_friction():
    model = soft_model(shear=6)
    output = {"frames_every": 10**6, "observables_every": 2}
    # One run's error varies threefold with its trajectory, which differs between processors.
    runs = [soft_run(192, model, output, timestep=0.02, steps=400_000, seed=seed) for seed in (1, 2)]
    first, second = (viscosity(simulated(run))["viscosity"] for run in runs)
    wave, error = viscosity_from_waves(model, timestep=0.02, waves=60)
    combined = np.hypot(error, np.hypot(first.error, second.error) / 2)
    assert combined < 0.06 * wave
    assert abs(wave - (first.value + second.value) / 2) < 3 * combined


def test_a_time_step_that_blows_up_is_named():
    with pytest.raises(RunError, match="blew up.*time step, 0.5"):
        simulated(soft_run(timestep=0.5, steps=2000))


def test_a_time_step_that_only_heats_is_warned_about():
    with collect() as messages:
        simulated(soft_run(timestep=0.09, steps=2000))
    assert any("temperature settled at" in text for text in messages.warnings)


def test_stages_compress_heat_and_rescale():
    content = soft_run(steps=None, output={"frames_every": 50, "observables_every": 1})
    content["stages"] = [
        {"steps": 205, "number_density": 4.5},
        {"steps": 95, "ensemble": "nve", "rescale": {"window": 0.1}, "temperature": 0.5},
        {"steps": 50, "ensemble": "nve", "heat": {"temperature": 4}},
    ]
    run = simulated(content)
    assert series(run, "volume")[206] == pytest.approx(375 / 4.5)
    assert series(run, "temperature")[295] == pytest.approx(0.5, abs=0.12)
    assert series(run, "temperature")[301] == pytest.approx(4, rel=0.03)
    assert series(run, "stage")[[0, 205, 206, 350]].tolist() == [0, 0, 1, 2]
