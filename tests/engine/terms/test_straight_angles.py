"""Dihedrals across angles that often straighten."""

import numpy as np
import pytest
from scipy.integrate import quad
from support.runs import mean_and_error, simulated, soft_model, soft_run, system_of

from dpdtool.core.messages import collect
from dpdtool.core.molecular.bonded import measure_terms
from dpdtool.core.schemas.model import Model
from dpdtool.engine.defaults import default_timestep

CHAIN = [(0, 1), (1, 2), (2, 3)]


def floppy_model(angle=160, bending=10, twisting=2):
    def harmonic(sites, **parameters):
        return [{"between": ["W"] * sites, "force": {"form": "harmonic", **parameters}}]

    return soft_model(a=0) | {
        "bonds": harmonic(2, k=100, length=0.7),
        "angles": harmonic(3, k=bending, angle=np.radians(angle)),
        "dihedrals": harmonic(4, k=twisting, angle=np.pi),
    }


def floppy_run(steps, **model):
    run = soft_run(model=floppy_model(**model), output={"frames_every": 50}, steps=steps)
    return run | {"molecules": {"m": {"sites": "4 W"}}, "start": {"random": {"m": 30}, "number_density": 3}}


def one_dihedral(positions, timestep=0.01):
    model = floppy_model() | {"types": {"W": {"mass": 1}, "H": {"mass": 4}}, "pairs": [], "angles": []}
    model["bonds"] = [{"between": list(two), "force": {"form": "harmonic", "k": 0}} for two in ("WW", "WH")]
    model["dihedrals"][0]["between"] = list("WHWW")
    return system_of(model, [0, 1, 0, 0], 5 * np.eye(3), positions, bonds=CHAIN, timestep=timestep)


def nearly_straight(offset):
    return np.array([[0, 0.6 * offset, offset], [0.6, 0, 0], [1.3, 0, 0], [2.1, 2 * offset, 0]])


def test_the_faded_force_is_the_slope_of_the_energy():
    positions, slopes = nearly_straight(0.02), np.zeros((4, 3))
    system = one_dihedral(positions)
    forces = system.in_order("force")[:, :3]
    assert system.potential_energy() < 0.8 * one_dihedral(positions, np.inf).potential_energy()
    for index in np.ndindex(4, 3):
        for change in (1e-6, -1e-6):
            moved = positions.copy()
            moved[index] += change
            system.place(moved, system.box)
            slopes[index] += system.potential_energy() / (2 * change)
    assert forces == pytest.approx(-slopes, abs=1e-3)


def test_no_kick_is_much_above_thermal_and_a_bent_chain_is_left_alone():
    for offset in (0, 1e-8, 1e-4, 1e-3, 0.01, 0.03, 0.1):
        assert np.abs(one_dihedral(nearly_straight(offset)).in_order("force")).max() * 0.01 < 1.5
    run, exact = (one_dihedral(nearly_straight(0.3), step).in_order("force") for step in (0.01, np.inf))
    assert np.array_equal(run, exact)


def test_floppy_chains_sample_boltzmanns_distribution():
    with collect() as messages:
        run = simulated(floppy_run(15_000))
    assert not messages.warnings
    mean, error = mean_and_error(run.observables["temperature"].values[100:])
    assert abs(mean - 1) < 4 * error < 0.03
    chains = np.arange(120).reshape(-1, 4)
    dihedrals = np.array([measure_terms(frame, chains)[0] for frame in run.read(slice(10, None)).positions])
    trans, error = mean_and_error(np.mean(np.abs(dihedrals) > 2 * np.pi / 3, axis=1))
    weights = [quad(lambda x: np.exp(-(x**2)), 0, end)[0] for end in (np.pi / 3, np.pi)]
    assert abs(trans - weights[0] / weights[1]) < 4 * error < 0.025


def test_dihedrals_across_angles_that_are_held_straight_are_named():
    with collect() as messages:
        simulated(floppy_run(500, angle=180, bending=40))
    assert ["straight angle" in text for text in messages.warnings] == [True]


def test_a_stiff_dihedral_shortens_the_default_step():
    soft, stiff = (default_timestep(Model.model_validate(floppy_model(twisting=k))) for k in (2, 400))
    assert stiff < 0.25 * 0.7 / np.sqrt(4 * 400) * 1.1 < soft
