"""The kernels against plain all-pairs code."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.runs import chain_model, soft_model, system_of

from dpdtool.core.schemas.model import Model
from dpdtool.engine.run.observables import observe

quick = settings(max_examples=15, deadline=None, derandomize=True, database=None)


def naive_pair_forces(model, types, box, positions, excluded=lambda i, j: False):
    names = list(model.types)
    forces, virial, energy = np.zeros_like(positions), np.zeros((3, 3)), 0.0
    for i in range(len(positions)):
        separations = positions[i] - positions[:i]
        separations -= np.rint(separations @ np.linalg.inv(box)) @ box
        for j in np.flatnonzero(np.linalg.norm(separations, axis=1) < 1):
            force, r = model.pair(names[types[i]], names[types[j]]).force, np.linalg.norm(separations[j])
            if r < force.cutoff and not excluded(i, j):
                push = force.a * (1 - r / force.cutoff) * separations[j] / r
                forces[i] += push
                forces[j] -= push
                virial += np.outer(push, separations[j])
                energy += force.a * force.cutoff * (1 - r / force.cutoff) ** 2 / 2
    return forces, virial, energy


@quick
@given(st.integers(0, 2**32), st.sampled_from([2.3, 3.2, 4.5, 7.5]), st.booleans())
def test_pair_forces_energy_and_virial(seed, side, triclinic):
    rng = np.random.default_rng(seed)
    box = np.eye(3) * side + triclinic * np.tril(rng.uniform(-0.5, 0.5, (3, 3)), -1)
    count = int(2.5 * side**3) // 2 * 2
    types, positions = rng.integers(2, size=count), rng.uniform(-2, 2, (count, 3)) @ box
    slack = [{"between": list(pair), "force": {"form": "harmonic", "k": 0}} for pair in ("AA", "AB", "BB")]
    model = chain_model(bonds=slack)
    bonds = np.arange(count).reshape(-1, 2)
    system = system_of(model, types, box, positions, bonds=bonds)

    forces, virial, energy = naive_pair_forces(
        Model.model_validate(model), types, box, positions, excluded=lambda i, j: i // 2 == j // 2
    )
    observed = observe(system, system.measure())
    assert system.frame().forces[0] == pytest.approx(forces, abs=0.01)
    assert observed["potential_energy"][0] == pytest.approx(energy, rel=1e-5)
    assert observed["pressure_tensor"][0] == pytest.approx(virial / system.volume, abs=1e-4)


@quick
@given(st.integers(0, 2**32), st.sampled_from(["bonds", "angles", "dihedrals"]))
def test_bonded_forces_and_virial_are_derivatives_of_the_energy(seed, section):
    rng = np.random.default_rng(seed)
    slack = [{"between": list(pair), "force": {"form": "harmonic", "k": 0}} for pair in ("AA", "AB", "BB")]
    model = chain_model(pairs=[], bonds=slack, angles=[], dihedrals=[]) | {section: chain_model()[section]}
    box = np.array([[9.0, 0, 0], [2, 9, 0], [-1, 3, 9]])
    positions = np.cumsum(rng.uniform(-0.9, 0.9, (4, 3)), axis=0)

    def system(positions, box=box):
        return system_of(model, [0, 0, 1, 1], box, positions, bonds=[(0, 1), (1, 2), (2, 3)])

    direction, step = rng.normal(size=(4, 3)), 1e-6
    rise = (
        system(positions + step * direction).potential_energy()
        - system(positions - step * direction).potential_energy()
    )
    here = system(positions)
    assert np.sum(here.frame().forces[0] * direction) == pytest.approx(-rise / (2 * step), rel=1e-5, abs=1e-5)
    rise = system(positions * (1 + step), box * (1 + step)).potential_energy() - here.potential_energy()
    pressure = observe(here, here.measure())["pressure"][0]
    assert 3 * here.volume * pressure == pytest.approx(-rise / step, rel=1e-4, abs=1e-3)


@pytest.mark.parametrize("shear", [200, 0])
def test_one_sweep_gives_shardlows_mean_and_variance_along_and_across(shear):
    """Isolated pairs of unlike mass, at a friction that an explicit scheme would not survive."""
    model = soft_model(a=0, radial=900, shear=shear) | {"types": {"W": {"mass": 1}, "H": {"mass": 3}}}
    model["pairs"][0]["between"] = ["W", "H"]
    centres = 3.0 * np.indices((20, 20, 20)).reshape(3, -1).T
    axes = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    positions, count = np.vstack([centres, centres + 0.4 * axes[0]]), len(centres)
    before = np.array([2.0, -3.0, 1.0])
    velocities = np.vstack([np.tile(before @ axes, (count, 1)), np.zeros((count, 3))])
    system = system_of(model, [0] * count + [1] * count, np.eye(3) * 60, positions, velocities)
    system.advance(1, 1)

    after = system.frame().velocities[0]
    relative, reduced_mass = (after[:count] - after[count:]) @ axes.T, 0.75
    a = np.array([900, shear, shear]) * 0.6**2 * 0.01 / (2 * reduced_mass)
    spread = 2 * np.sqrt(a / reduced_mass) / (1 + a)
    changes = relative - before * (1 - a) / (1 + a)
    assert np.abs(changes[:, a == 0]).max(initial=0) < 1e-3
    kicks = changes[:, a > 0] / spread[a > 0]
    assert np.abs(kicks.mean(axis=0)).max() < 4 / np.sqrt(count)
    assert np.abs(kicks.T @ kicks / count - np.eye(kicks.shape[1])).max() < 4 * np.sqrt(2 / count)
    assert after[:count] + 3 * after[count:] == pytest.approx(velocities[:count], abs=1e-12)


@pytest.mark.parametrize("has_shear", [True, False])
def test_the_flux_is_the_change_of_the_helfand_moment(has_shear):
    """In a drop that never meets the boundary, Σ p ⊗ r is defined, and G must be its change."""
    rng = np.random.default_rng(3)
    positions, velocities = 20 + np.cumsum(rng.normal(0, 0.3, (60, 3)), axis=0), rng.normal(size=(60, 3))
    bonds = [(i, i + 1) for i in range(60) if i % 4 != 3]
    model = chain_model()
    for pair in model["pairs"]:
        pair["friction"]["shear"] *= has_shear
    system = system_of(model, [0, 0, 1, 1] * 15, np.eye(3) * 40, positions, velocities, bonds, 0.005)

    def moment():
        frame = system.frame()
        return np.einsum("n,na,nb->ab", system.topology.masses, frame.velocities[0], frame.positions[0] - 20)

    start = moment()
    observed = observe(system, system.advance(100, 100))
    parts = [observed[f"flux_{part}"][0] for part in ("conservative", "dissipative", "random")]
    assert sum(parts) == pytest.approx(moment() - start, abs=2e-3)
    assert min(np.abs(part).max() for part in parts) > 0.5
    assert (np.abs(sum(parts) - sum(parts).T).max() > 0.5) == has_shear


def test_without_any_force_particles_fly_straight():
    positions, velocities = np.random.default_rng(4).normal(size=(2, 50, 3))
    system = system_of(soft_model() | {"pairs": []}, [0] * 50, np.eye(3) * 4, positions, velocities)
    system.advance(100, 100)
    assert system.frame().positions[0] == pytest.approx(positions + velocities, abs=1e-12)
    assert not system.frame().forces.any()
