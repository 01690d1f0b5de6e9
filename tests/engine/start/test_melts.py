"""Melts as they are built, against exact results for free chains and against long runs."""

import numpy as np
import pytest
import yaml
from support.melts import melt_model, melt_run
from support.runs import mean_and_error, prepared, simulated, system_of

from dpdtool.api.example import examples
from dpdtool.core.measures.structure_factor import density_covariances
from dpdtool.core.measures.waves import longest_waves
from dpdtool.core.messages import collect
from dpdtool.core.molecular.chains import chains_of
from dpdtool.core.schemas.run import Run
from dpdtool.engine.run.crossing import crossing_barrier, warn_of_crossing
from dpdtool.engine.start.configuration import make_start
from dpdtool.engine.start.spectra import Spectrum, modes_of, spectrum_of

TORSION = np.linspace(-np.pi, np.pi, 181)


def built(content):
    run = Run.model_validate(content)
    return run.model, *make_start(run, None, keep_velocities=False)


def with_torsion(model, strength):
    force = {"form": "table", "angle": TORSION.tolist(), "f": (strength * np.sin(TORSION)).tolist()}
    return model | {
        "dihedrals": [{"between": list(n), "force": force, "fades": True} for n in ("EMME", "EMMM", "MMMM")]
    }


def twists(chains):
    """sin θ₁ sin θ₂ cos φ, from the normals of the two planes."""
    bonds = np.diff(chains, axis=-2)
    bonds /= np.linalg.norm(bonds, axis=-1, keepdims=True)
    normals = np.cross(bonds[..., :-1, :], bonds[..., 1:, :])
    return np.vecdot(normals[..., :-1, :], normals[..., 1:, :])


def test_free_gaussian_chains_have_three_kt_over_k_for_each_bond():
    model = melt_model() | {"pairs": [], "angles": []}
    model["bonds"] = [bond | {"force": {"form": "harmonic", "k": 4}} for bond in model["bonds"]]
    _, topology, frame = built(melt_run(20, 3000, model))
    (chains,) = chains_of(topology)
    found = chains.squared_distances(frame.positions[0]) / chains.separations
    np.testing.assert_allclose(found, 3 / 4, rtol=3 * np.sqrt(2 / 3 / 3000))


def test_the_spectrum_from_the_bonds_is_that_of_the_modes():
    _, topology, frame = built(melt_run(12, 10_000, melt_model(stiffness=3) | {"pairs": []}))
    chains = frame.positions[0].reshape(-1, 12, 3)
    np.testing.assert_allclose(
        Spectrum.of_free(chains).values, spectrum_of(modes_of(chains)), rtol=4 * np.sqrt(2 / 3 / 10_000)
    )


def test_a_fading_torsion_has_its_energy_and_no_singular_force():
    model = with_torsion(melt_model(), 2.0) | {"pairs": [], "angles": []}
    model["bonds"] = [bond | {"force": {"form": "harmonic", "k": 0}} for bond in model["bonds"]]
    rng, bonds = np.random.default_rng(1), [(0, 1), (1, 2), (2, 3)]
    straight = np.array([[0, 0, 0], [1, 1e-7, 0], [2, 0, 0], [2.5, 0.6, 0.3]])
    for points in (5 + rng.normal(size=(4, 3)), 5 + straight):
        system = system_of(model, [0, 1, 1, 0], 20 * np.eye(3), points, None, bonds)
        steps = 1e-4 * np.eye(12).reshape(12, 4, 3)
        slopes = 2.0 * (twists(points + steps) - twists(points - steps)).reshape(4, 3) / 2e-4
        assert system.potential_energy() == pytest.approx(2.0 * twists(points)[0], abs=2e-3)
        assert np.abs(system.frame().forces).max() < 2 * np.abs(slopes).max() + 1
    system = system_of(
        model, [0, 1, 1, 0], 20 * np.eye(3), points := 5 + rng.normal(size=(4, 3)), None, bonds
    )
    slopes = 2.0 * (twists(points + steps) - twists(points - steps)).reshape(4, 3) / 2e-4
    np.testing.assert_allclose(system.frame().forces[0], -slopes, atol=5e-3)


def test_chains_are_grown_with_a_fading_torsion_as_the_engine_runs_it():
    content = melt_run(4, 1000, with_torsion(melt_model(a=0), 1.0), steps=1500)
    grown = twists(built(melt_run(4, 20_000, content["model"]))[2].positions[0].reshape(-1, 4, 3))
    run = twists(simulated(content).read(slice(5, None)).positions.reshape(-1, 1000, 4, 3))
    error = np.hypot(run.std() / np.sqrt(run.size / 3), grown.std() / np.sqrt(grown.size))
    assert grown.mean() < -0.1 and grown.mean() == pytest.approx(run.mean(), abs=3 * error)


def test_a_melt_starts_with_the_distances_of_a_long_run_and_an_even_density():
    """The pair forces swell these chains by far more than the tolerance."""
    model = melt_model(stiffness=0, radial=0.5) | {"exclusions": 1}
    run = simulated(
        melt_run(12, 50, model, {"frames_every": 100, "observables_every": 100}, steps=30_000, timestep=0.03)
    )
    (chains,) = chains_of(run.topology)
    wanted, error = mean_and_error(
        [chains.squared_distances(x) for x in run.read(slice(30, None)).positions], 10
    )
    system = prepared(melt_run(12, 500, model)).system
    (chains,), frame = chains_of(system.topology), system.frame()
    # The start is one sample of 500 chains, whose squared distances vary by up to √(2/3) of themselves.
    error = np.hypot(error, wanted * np.sqrt(2 / 3 / 500))
    assert (np.abs(chains.squared_distances(frame.positions[0]) - wanted) < 0.04 * wanted + 2 * error).all()
    assert wanted[-1] > 1.2 * 11 * wanted[0]
    waves = longest_waves(frame.box[0], 40)
    # S(k) is 12 for chains put at random. In one frame, a shell of three waves scatters by 1/√3.
    shells = density_covariances(frame.positions, frame.box, waves, 0 * system.topology.types) / 6000
    assert np.median(shells) < 0.1 and shells.max() < 0.1 * (1 + 4 / np.sqrt(3))


def test_kremer_and_grest_start_at_their_known_size_and_cannot_cross():
    """Auhl et al., J. Chem. Phys. 119, 12718, have R²(n)/n of about 1.7 σ² for long chains."""
    content = yaml.safe_load(examples()["kremer-grest"])
    content["model"]["units"], content["molecules"]["chain"]["sites"] = "reduced", "100 A"
    content["start"]["random"]["chain"] = 40
    with collect() as messages:
        model, topology, frame = built(content)
        warn_of_crossing(model, topology, frame)
    (chains,) = chains_of(topology)
    found = chains.squared_distances(frame.positions[0]) / chains.separations
    np.testing.assert_allclose(found[39:], 1.7, rtol=0.1)
    assert crossing_barrier(model, topology) > 50 and not messages.warnings


@pytest.mark.parametrize(("sites", "warns"), [(10, False), (300, True)])
def test_soft_chains_that_would_entangle_say_so(sites, warns):
    with collect() as messages:
        warn_of_crossing(*built(melt_run(sites, 3000 // sites, melt_model() | {"pairs": []})))
    assert any("long enough to entangle" in text for text in messages.warnings) == warns


def test_bonded_pairs_have_more_memory():
    """Two bonded sites alone: the weight's square multiplies the force of a slip mode."""
    forces = []
    for weight in (None, 3):
        modes = [{"type": "E", "acts_on": "slip", "strength": 1, "rate": 1}]
        model = melt_model() | {"pairs": [], "angles": [], "temperature": 1e-20}
        model["bonds"] = [{"between": ["E", "E"], "force": {"form": "harmonic", "k": 0}}]
        model["memory"] = {"cutoff": 1.2, "bonded_weight": weight, "modes": modes}
        points = np.array([[1, 1, 1], [1.6, 1, 1], [4, 4, 4], [4.6, 4, 4]])
        velocities = np.array([[0, 1, 0], [0, -1, 0]] * 2, float)
        system = system_of(model, [0] * 4, 8 * np.eye(3), points, velocities, [(0, 1)], 0.002)
        system.advance(5, 5)
        forces.append(1 - system.frame().velocities[0, [0, 2], 1])
    np.testing.assert_allclose(forces[1] / forces[0], [9, 1], rtol=0.01)
