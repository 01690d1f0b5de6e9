import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from support.fitting import TILTED, all_pairs, lammps_dpd, loaded, pair_forces, scattered, trajectory_of

from dpdtool.core.errors import InputError
from dpdtool.core.frames import Series, Topology
from dpdtool.core.messages import collect
from dpdtool.fitting.forces.fit import ForceOptions, match_forces

R = np.linspace(0.4, 1.5, 111)  # where all the fits here have samples


def soft(r):
    return 8 * (1 - r / 1.5) ** 3


def hard(r):
    return 40 * np.exp((0.6 - r) / 0.08)


def fit(trajectory, **options):
    return match_forces(trajectory, ForceOptions(**{"cutoff": 1.5, "spacing": 0.1, **options}))


def force_of(result, first="A", second="A"):
    return result.model.pair(first, second).force


def test_recovers_each_pair_of_types_in_a_tilted_box_that_breathes():
    types = np.arange(125) % 2
    strength = np.array([[1.0, -0.5], [-0.5, 2.0]])
    result = fit(scattered(lambda r: strength[types][:, types] * soft(r), types=types))
    for first, second, factor in (("A", "A", 1), ("A", "B", -0.5), ("B", "B", 2)):
        np.testing.assert_allclose(force_of(result, first, second)(R), factor * soft(R), atol=2e-3)
    assert result.values["relative_residual"].value < 1e-3
    assert result.model.types["B"].mass == 2


def test_equals_least_squares_on_the_splines_of_eq_10(monkeypatch):
    monkeypatch.setattr("dpdtool.fitting.forces.solution.TIE_WEIGHT", 0)
    trajectory = scattered(lambda r: 5 * np.cos(4 * r), frames=10, noise=3)
    knots = np.linspace(0, 1.5, 6)
    # Unknowns: the values at the knots before the cutoff, and the curvature at r = 0.
    ends = ((2, np.eye(6)[5]), (2, np.zeros(6)))
    splines = CubicSpline(knots, np.diag([1.0] * 5 + [0]), bc_type=ends)
    frames = trajectory.read(slice(None))
    design = [
        np.ravel(
            [
                pair_forces(*frame, lambda r, k=k: splines(r)[..., k], 1.5)
                for frame in zip(frames.positions, frames.box)
            ]
        )
        for k in range(6)
    ]
    solution, residual = np.linalg.lstsq(np.transpose(design), frames.forces.ravel())[:2]
    result = fit(trajectory, spacing=0.3)
    r = np.arange(0.45, 1.5, 0.03)
    np.testing.assert_allclose(force_of(result)(r), splines(r) @ solution, atol=5e-3)
    assert result.values["relative_residual"].value == pytest.approx(
        np.sqrt(residual[0] / np.sum(frames.forces**2)), rel=1e-5
    )


def test_force_and_curvature_vanish_at_the_cutoff():
    table = force_of(fit(scattered(lambda r: 3 + r**2)))
    curvature = np.diff(table.f[-6:], 2)
    assert table.r[-1] == 1.5 and table.f[-1] == 0
    assert abs(2 * curvature[-1] - curvature[-2]) < 1e-3 * abs(curvature[0])


@pytest.mark.parametrize("pressure", [None, 0.0, 7.0, "recorded"])
def test_pressure_is_that_of_the_table_on_the_frames(pressure):
    recorded = {"pressure": Series(np.arange(2.0), np.array([1.0, 4.0]))}
    trajectory = scattered(soft, noise=2, observables=recorded)
    result, frames, pressures = fit(trajectory, pressure=pressure), trajectory.read(slice(None)), []
    for positions, box in zip(frames.positions, frames.box):
        r = all_pairs(positions, box)[0]
        r = r[r < 1.5]
        pressures.append((124 + np.sum(r * force_of(result)(r)) / 6) / np.linalg.det(box))
    assert result.values["pressure"].value == pytest.approx(np.mean(pressures), abs=0.01)
    if pressure is not None:
        assert result.values["pressure"].value == pytest.approx(
            2.5 if pressure == "recorded" else pressure, abs=1e-6
        )


def test_error_bands_match_the_scatter_and_both_solutions_agree():
    scores = []
    for seed in range(4):
        result = fit(scattered(soft, noise=5, seed=seed))
        table, (_, _, whole, blocks) = force_of(result), result.curves["pair A-A"].y
        r, error = np.array(table.r), np.array(table.error)
        inside = (r > 0.5) & (r < 1.45)
        scores.append((table.f - soft(r))[inside] / error[inside])
        assert np.all(np.abs(whole.values - blocks.values)[inside] < 2 * error[inside])
    # Student's t with 9 degrees of freedom has an rms of 1.13; about 40 scores are independent.
    assert np.sqrt(np.mean(np.square(scores))) == pytest.approx(1.13, abs=3 * 0.16)


def test_block_average_is_the_mean_of_separate_fits():
    trajectory = scattered(soft, noise=5)
    frames = trajectory.read(slice(None))
    halves = [frames[:15], frames[15:]]
    alone = [
        force_of(fit(trajectory_of(trajectory.topology, h.positions, h.box, h.forces)))(R) for h in halves
    ]
    averaged = force_of(fit(trajectory, blocks=2, solution="blocks"))(R)
    np.testing.assert_allclose(averaged[15:], np.mean(alone, axis=0)[15:], atol=1e-4)


def test_a_wall_is_continued_exponentially_and_stays_finite():
    result = fit(scattered(hard, jitter=0.55), spacing=0.025)
    term, table = result.values["terms"]["pair A-A"], force_of(result)
    r = term["sampled_from"].value - np.linspace(0, 0.08, 5)
    assert term["continuation"] == "exponential"
    np.testing.assert_allclose(table(r), hard(r), rtol=0.03)
    assert table.r[0] == 0 and table.f[0] < 1e4 and np.all(np.diff(table.f[:200]) <= 0)


def test_a_soft_force_gets_no_wall():
    result = fit(scattered(lambda r: 10 * (1 - r / 1.5), frames=8))
    assert result.values["terms"]["pair A-A"]["continuation"] == "linear"
    assert force_of(result).f[0] == pytest.approx(10, abs=0.05)


def test_an_attraction_at_the_closest_pairs_gets_a_wall_and_a_warning():
    with collect() as messages:
        table = force_of(fit(scattered(lambda r: -soft(r), jitter=0.5)))
    assert table(np.array(0.3)) > 100
    assert any("generic wall" in text for text in messages.warnings)


def test_knots_without_samples_are_reported():
    with collect() as messages:
        fit(scattered(hard, jitter=0.02), spacing=0.02)
    assert any("no samples" in text for text in messages.warnings)


def test_one_frame_gives_a_force_without_errors():
    result = fit(scattered(soft, frames=1))
    np.testing.assert_allclose(force_of(result)(R[30:]), soft(R[30:]), atol=0.01)
    assert force_of(result).error is None and result.values["pressure"].error is None


def test_threads_change_nothing():
    trajectory = scattered(soft, noise=1)
    assert fit(trajectory, threads=1).model == fit(trajectory, threads=3).model


def test_temperature_comes_from_the_forces_where_none_is_stated():
    trajectory = loaded(lammps_dpd(4.5, 2, 0.01, 4, 400), velocities=None)
    trajectory.metadata = {}
    with collect() as messages:
        assert match_forces(trajectory, ForceOptions()).model.temperature == pytest.approx(1, abs=0.05)
    assert any("--temperature" in text for text in messages.warnings)


def chain_coordinates(points):
    links = np.diff(points, axis=-2)
    lengths = np.linalg.norm(links, axis=-1)
    a, b, c = np.moveaxis(links / lengths[..., None], -2, 0)
    angles = np.arccos(-np.stack([np.sum(a * b, -1), np.sum(b * c, -1)], -1))
    near, far = np.cross(a, b), np.cross(b, c)
    return lengths, angles, np.arctan2(np.sum(np.cross(near, far) * b, -1), np.sum(near * far, -1))


def chain_energy(points):
    lengths, angles, dihedral = chain_coordinates(points)
    return (
        np.sum(50 * (lengths - 0.5) ** 2, -1) + np.sum(4 * (angles - 1.9) ** 2, -1) + np.cos(dihedral - 0.7)
    )


def chains(bond_spread=0.05):
    random = np.random.default_rng(2)
    links = random.normal(size=(8000, 3, 3))
    links *= random.normal(0.5, bond_spread, (8000, 3, 1)) / np.linalg.norm(links, axis=-1, keepdims=True)
    points = np.cumsum(np.concatenate([random.random((8000, 1, 3)) @ TILTED, links], axis=1), axis=1)
    points = points[(np.abs(chain_coordinates(points)[1] - 1.9) < 0.7).all(axis=1)][:1200].reshape(
        30, 40, 4, 3
    )
    nudges = 1e-6 * np.eye(12).reshape(12, 1, 1, 4, 3)
    gradient = (chain_energy(points + nudges) - chain_energy(points - nudges)) / 2e-6
    molecules, positions = np.arange(160) // 4, points.reshape(30, 160, 3)
    apart = molecules[:, None] != molecules
    forces = [pair_forces(frame, TILTED, lambda r: apart * soft(r), 1.5) for frame in positions]
    bonds = np.array([(site, site + 1) for site in range(160) if site % 4 < 3])
    topology = Topology(("A",), np.zeros(160, int), np.ones(160), molecules, bonds)
    return trajectory_of(
        topology, positions, [TILTED] * 30, forces - np.moveaxis(gradient, 0, -1).reshape(30, 160, 3)
    )


def test_bonded_terms_are_matched_with_the_pairs_and_confine_beyond_their_samples():
    model = fit(chains()).model
    bond, angle, dihedral = (terms[0].force for terms in (model.bonds, model.angles, model.dihedrals))
    lengths, angles, turns = np.linspace(0.42, 0.58), np.linspace(1.3, 2.5), np.linspace(-np.pi, np.pi)
    assert model.exclusions == 3
    np.testing.assert_allclose(model.pairs[0].force(R), soft(R), atol=5e-3)
    np.testing.assert_allclose(bond(lengths), -100 * (lengths - 0.5), atol=5e-3)
    np.testing.assert_allclose(angle(angles), -8 * (angles - 1.9), atol=5e-3)
    np.testing.assert_allclose(dihedral(turns), np.sin(turns - 0.7), atol=5e-3)
    assert bond(np.array(0.0)) > 49 and bond(np.array(3.0)) < -249
    assert angle(np.array(0.0)) > 15 and angle(np.array(np.pi)) < -9.9


def test_bonded_terms_can_be_left_out():
    model = fit(chains(), bonded="bonds").model
    assert model.bonds and not model.angles and not model.dihedrals and model.exclusions == 1


@pytest.mark.parametrize(
    ("make", "options", "message"),
    [
        (lambda: chains(bond_spread=0), {}, "constraint"),
        (lambda: scattered(soft, frames=2), {"cutoff": 2.6}, "half the box"),
        (lambda: scattered(soft, frames=2), {"spacing": 1}, "--spacing"),
        (lambda: scattered(soft, frames=2), {"pressure": "recorded"}, "--thermo"),
        (lambda: scattered(soft, frames=2, jitter=0.1), {"cutoff": 0.5}, "longer --cutoff"),
        (lambda: scattered(lambda r: 0 * r, frames=2), {}, "forces are zero"),
        (lambda: scattered(soft, frames=2, noise=np.nan), {}, "aren't numbers"),
    ],
)
def test_bad_input_names_its_cause(make, options, message):
    with pytest.raises(InputError, match=message):
        fit(make(), **options)
