from dataclasses import replace

import numpy as np
import pytest
from support.processes import growth_of_modes, in_memory, langevin_gas, plateau_of_modes, relaxing_noise

from dpdtool.analysis.transport.diffusion import diffusion
from dpdtool.analysis.transport.finite_size import yeh_hummer_correction
from dpdtool.analysis.transport.plateau import extrapolated, find_plateau
from dpdtool.analysis.transport.vacf import vacf
from dpdtool.analysis.transport.viscosity import viscosity
from dpdtool.core.errors import InputError
from dpdtool.core.frames import Frames, MemoryTrajectory, Series, Topology
from dpdtool.core.messages import collect
from dpdtool.core.units import PHYSICAL


def agrees(quantity, expected, precision):
    assert quantity.error < precision * abs(expected)
    return abs(quantity.value - expected) < 3 * quantity.error


@pytest.mark.parametrize(
    "modes", [[(0.01, 1)], [(5, 1)], [(4, 1, 0.5)], [(1, 0.7), (12, 0.3)], [(1, 0.9), (12, 0.1)]]
)
def test_the_plateaus_error_covers_the_truth_without_being_inflated(modes):
    """In runs a thousand times as long as their slowest mode, which is what the manual promises."""
    found = [plateau_of_modes(np.random.default_rng(seed), modes, 12_000, 5) for seed in range(60)]
    scores = np.array([(plateau.value - 1) / plateau.error for plateau in found])
    assert np.mean(np.abs(scores) < 2) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / len(scores))
    assert scores.std() > 1 - 3 / np.sqrt(2 * len(scores))


def test_a_weak_tail_that_a_short_run_half_hides_widens_the_error():
    """The value is then a tenth low, and the window's noise alone would cover the truth half of the time."""
    found = [
        plateau_of_modes(np.random.default_rng(seed), [(2, 0.7), (40, 0.3)], 5000, 5) for seed in range(100)
    ]
    covered = np.mean([abs(plateau.value - 1) < 2 * plateau.error for plateau in found])
    assert covered > 0.9 - 3 * np.sqrt(0.9 * 0.1 / len(found))


def test_a_smaller_affordable_error_takes_an_earlier_window_that_is_still_past_the_tail():
    modes = [(0.01, 0.7), (5, 0.3)]
    usual, precise = (
        [plateau_of_modes(np.random.default_rng(seed), modes, 40_000, 5, **options) for seed in range(20)]
        for options in ({}, {"affordable": 0.02})
    )
    assert np.mean([one.noise for one in precise]) < 0.8 * np.mean([one.noise for one in usual])
    values = [one.value for one in precise]
    assert abs(np.mean(values) - 1) < 3 * np.std(values, ddof=1) / np.sqrt(len(values))


def test_a_run_shorter_than_its_slow_mode_has_no_plateau():
    found = [
        plateau_of_modes(np.random.default_rng(seed), [(1, 0.1), (100, 0.9)], 400, 300) for seed in range(5)
    ]
    assert {plateau.state for plateau in found} == {"rising"}


def test_a_tail_that_outlasts_the_run_is_followed_and_counts_as_an_error():
    """It falls as the root of the lag."""
    times, shares = 4.0 ** np.arange(7), 0.5 ** np.arange(7)
    growth = growth_of_modes(np.random.default_rng(1), [(0.01, 1)], 1000, 300)
    start = growth.window_start[:, None]
    left = (np.exp(-start / times) - np.exp(-2 * start / times)) * times / start @ (3 * shares)
    growth = replace(growth, window_slope=growth.window_slope * (1 + left)[:, None])
    limit, plateau = extrapolated(growth, 0, 300), find_plateau(growth, 0, 300)
    assert abs(limit.value - 1) < min(limit.error, plateau.value - 1) and limit.tail > 0.1


def test_both_routes_give_a_langevin_gas_its_diffusion_despite_drift():
    positions, velocities = langevin_gas(np.random.default_rng(1), 1500, 200, 0.1, relaxation=0.5)
    times = 0.1 * np.arange(1500)
    found = diffusion(in_memory(positions + times[:, None, None], times=times, velocities=velocities + 1))
    assert found["converged"] and found["method"] == "msd"
    assert agrees(found["diffusion_msd"], 0.5, 0.04) and agrees(found["diffusion_green_kubo"], 0.5, 0.04)


def test_the_msd_comes_from_the_long_segment_and_green_kubo_from_the_fine_one():
    positions, velocities = langevin_gas(np.random.default_rng(2), 4000, 100, 0.1, relaxation=0.3, substeps=3)
    kept = np.r_[0:400, 400:4000:20]
    contents = {"times": 0.1 * kept, "velocities": velocities[kept]}
    found = diffusion(in_memory(positions[kept], **contents))
    assert agrees(found["diffusion"], 0.3, 0.06) and agrees(found["diffusion_green_kubo"], 0.3, 0.1)
    assert found["window_start"].value % 2 == pytest.approx(0)
    assert found.curves["msd"].x.values[1] == pytest.approx(0.1)
    with collect() as messages:
        unsafe = diffusion(in_memory(positions[kept], **contents, metadata={"unwrapping_is_safe": False}))
    assert unsafe["diffusion"] == found["diffusion_green_kubo"] and "half the box" in messages.warnings[0]
    sparse = diffusion(in_memory(positions[::20], times=2.0 * np.arange(200), velocities=velocities[::20]))
    assert (
        sparse["diffusion_green_kubo"] is None and "resolve" in sparse["unavailable"]["diffusion_green_kubo"]
    )


def test_a_breathing_triclinic_box_adds_nothing_for_distant_images():
    random = np.random.default_rng(3)
    box = np.array([[10.0, 0, 0], [3, 9, 0], [1, 2, 8]])
    walk = np.cumsum(random.normal(size=(300, 100, 3)), axis=0) + random.integers(-500, 500, (100, 3)) @ box
    scale = 1 + 0.01 * np.sin(np.arange(300))[:, None, None]
    assert agrees(diffusion(in_memory(walk * scale, box * scale))["diffusion"], 0.5, 0.06)


def test_types_and_molecules_have_their_own_diffusion():
    random = np.random.default_rng(4)
    solvent = np.cumsum(random.normal(size=(600, 300, 3)), axis=0)
    centres = np.repeat(np.cumsum(random.normal(size=(600, 100, 3)) / 2, axis=0), 2, axis=1)
    arms = random.normal(size=(600, 100, 1, 3)) * np.array([[3], [-1]]) / 4  # they leave the centre alone
    positions = np.concatenate([centres + arms.reshape(600, 200, 3), solvent], axis=1)
    types = np.r_[np.tile([1, 2], 100), np.zeros(300, int)]
    molecules = np.r_[np.repeat(np.arange(100), 2), 100 + np.arange(300)]
    found = diffusion(
        in_memory(
            positions, topology=Topology(("W", "H", "T"), types, np.array([1.0, 1, 3])[types], molecules)
        )
    )
    assert agrees(found["by_type"]["W"], 0.5, 0.04) and agrees(found["by_type"]["T"], 0.125, 0.07)
    assert agrees(found["by_molecule"]["H T"], 0.125, 0.06)
    assert agrees(found["diffusion"], (3 * 0.5 + 0.125) / 4, 0.04)


def test_the_size_correction_has_the_known_lattice_sums():
    assert yeh_hummer_correction(2 * np.eye(3), 6 * np.pi, 1) == pytest.approx(2.837297 / 2, abs=1e-6)
    sheared_cube = np.array([[1.0, 0, 0], [1, 1, 0], [0, 1, 1]])
    assert yeh_hummer_correction(sheared_cube, 6 * np.pi, 1) == pytest.approx(2.837297, abs=1e-6)
    # Twice the Madelung constant of the fcc Wigner crystal, 0.895874, over its Wigner-Seitz radius.
    fcc = np.array([[1, 0, 0], [1 / 2, 3**0.5 / 2, 0], [1 / 2, 12**-0.5, (2 / 3) ** 0.5]])
    radius = np.cbrt(3 / (4 * np.pi * 2**0.5))
    assert yeh_hummer_correction(fcc, 6 * np.pi, 1) == pytest.approx(2 * 0.895874 / radius, abs=1e-5)


def test_the_vacf_and_spectrum_of_a_langevin_gas_are_an_exponential_and_a_lorentzian():
    positions, velocities = langevin_gas(
        np.random.default_rng(5), 2000, 200, 0.05, relaxation=0.5, substeps=1
    )
    found = vacf(in_memory(positions, times=0.05 * np.arange(2000), velocities=velocities, units=PHYSICAL))
    assert agrees(found["decay_time"], 0.5, 0.01) and agrees(found["mean_square_velocity"], 3 * 0.995, 0.01)
    wavenumbers, spectrum = found.curves["spectrum"].x.values[:100], found.curves["spectrum"].y[0]
    lorentzian = 0.5 / (1 + (2 * np.pi * 0.0299792458 * wavenumbers * 0.5) ** 2)
    assert np.abs((spectrum.values[:100] - lorentzian) / (spectrum.errors[:100] + 1e-4)).max() < 4


def test_a_vacf_that_is_not_resolved_gives_no_spectrum():
    positions, velocities = langevin_gas(np.random.default_rng(6), 50, 50, 3.0)
    with collect() as messages:
        found = vacf(in_memory(positions, velocities=velocities))
    assert "spectrum" not in found.curves and "don't resolve" in messages.warnings[0]


def stressed(relaxation, samples=200_000, diagonal=True):
    """27 nm³ at 300 K, with shear stresses of 400 bar rms saved every 0.01 ps."""
    raw = relaxing_noise(np.random.default_rng(7), (samples, 3, 3), 0.01, relaxation, 400.0**2)
    tensor = (raw + raw.transpose(0, 2, 1)) / np.sqrt(2) + 1000 * np.eye(3)
    tensor[:, range(3), range(3)] *= 1 if diagonal else np.nan
    observables = {"pressure_tensor": Series(0.01 * np.arange(samples), tensor)}
    return in_memory(
        np.zeros((1, 2, 3)), 3.0, units=PHYSICAL, observables=observables, metadata={"temperature": 300}
    )


@pytest.mark.parametrize("diagonal", [True, False])
def test_a_pressure_tensor_gives_green_kubos_viscosity_in_si_units(diagonal):
    found = viscosity(stressed(0.05, diagonal=diagonal), lag=0.5)
    assert agrees(found["viscosity"], 27e-27 / (1.380649e-23 * 300) * 400e5**2 * 0.05e-12, 0.04)
    assert found.curves["stress"].y[0].values[5] == pytest.approx(400**2 / np.e, rel=0.02)


def test_stresses_saved_too_seldom_are_reported():
    with collect() as messages:
        viscosity(stressed(0.001, 5000))
    assert "too high by up to" in messages.warnings[0]


@pytest.mark.parametrize(("steps", "is_reported"), [(100, False), (500, True)])
def test_stresses_saved_at_every_step_are_not(steps, is_reported):
    """So many steps lie between two frames, and 100 stresses."""
    run = stressed(0.001, 5000)
    frames = Frames(np.array([0, steps]), np.arange(2.0), np.array([3 * np.eye(3)] * 2), np.zeros((2, 2, 3)))
    with collect() as messages:
        viscosity(MemoryTrajectory(run.topology, run.units, frames, run.observables, run.metadata))
    assert any("too high by up to" in text for text in messages.warnings) == is_reported


def test_the_flux_counts_unsymmetrised_and_its_parts_add_up():
    own, noise = np.cumsum(np.random.default_rng(8).normal(size=(2, 40_000, 3, 3)), axis=1)
    parts = {"conservative": own, "dissipative": -noise, "random": 3 * noise}
    observables = {f"flux_{name}": Series(np.arange(40_000.0), flux) for name, flux in parts.items()}
    found = viscosity(in_memory(np.zeros((1, 2, 3)), 1.0, observables=observables), temperature=0.5, lag=4)
    assert agrees(found["viscosity"], 5, 0.02)
    expected = {"conservative": 1, "dissipative": 1, "random": 9, "cross_terms": -6, "without_random": 2}
    assert all(agrees(found["parts"][name], value, 0.02) for name, value in expected.items())


def test_without_stresses_the_remedy_is_named():
    with pytest.raises(InputError, match="--thermo"):
        viscosity(in_memory(np.zeros((5, 2, 3))))
