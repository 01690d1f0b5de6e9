from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from support.atomistic import scratch_folder
from support.fitting import all_pairs, lammps_dpd, loaded, sample_water, summed_over_neighbours

from dpdtool.api.simulate import simulate
from dpdtool.core.errors import InputError
from dpdtool.core.frames import MemoryTrajectory, join
from dpdtool.core.messages import collect
from dpdtool.engine.evaluation import ForceEvaluator
from dpdtool.fitting.forces.fit import ForceOptions, match_forces
from dpdtool.fitting.frictions.correlations import RESIDUAL, correlate
from dpdtool.fitting.frictions.fit import FrictionOptions, match_frictions
from dpdtool.fitting.frictions.kernels import Hats
from dpdtool.fitting.frictions.lags import Lags
from dpdtool.fitting.frictions.survey import survey

BOTH = (4.5, 2, 0.01, 4, 400)
MIXTURE = """
units: reduced
model:
  temperature: 1
  types: {A: {mass: 1}, B: {mass: 2}}
  pairs:
    - between: [A, A]
      force: &force {form: groot-warren, a: 25, cutoff: 1}
      friction: {form: quadratic, radial: 6, shear: 2, cutoff: 1}
    - {between: [A, B], force: *force, friction: {form: quadratic, radial: 3, shear: 6, cutoff: 1}}
    - {between: [B, B], force: *force, friction: {form: quadratic, radial: 12, shear: 4, cutoff: 1}}
  bonds: [{between: [A, B], force: {form: harmonic, k: 40, length: 0.6}}]
  exclusions: 1
molecules: {dimer: {sites: A B}}
start: {random: {dimer: 250}, number_density: 3}
dynamics: {timestep: 0.01, steps: 4000, equilibration_steps: 1000}
output: {frames_every: 4}
"""


def quadratic(r):
    return (1 - r) ** 2


@cache
def forces_of(path):
    return match_forces(loaded(path), ForceOptions()).model


@cache
def fitted(path, **options):
    return match_frictions(loaded(path), forces_of(path), "model", FrictionOptions(**options), ForceEvaluator)


def refit(trajectory, path, **options):
    return match_frictions(trajectory, forces_of(path), "model", FrictionOptions(**options), ForceEvaluator)


def integrals(values):
    return np.array([values["integral_radial"].value, values["integral_shear"].value])


@pytest.mark.parametrize("run", [BOTH, (4.5, 0, 0.01, 5, 400), (6, 12, 0.005, 1, 600)])
def test_known_frictions_come_back_from_lammps(run):
    path = lammps_dpd(*run)
    values = fitted(path).values
    known = np.array(run[:2]) * summed_over_neighbours(loaded(path), quadratic, 1)
    assert values["markovian"] and values["estimator"] == "instant"
    assert np.all(np.abs(integrals(values) - known) < 0.1 * np.where(known > 0, known, known.max()))
    # Eq. 16, with the time step under its second term.
    squares = values["residual_force_squared"]
    assert squares["noise_time"].value == pytest.approx(run[2])
    assert squares["eq16"].value == pytest.approx(squares["measured"].value, rel=0.1)


def test_the_integrated_estimator_steps_over_white_noise_at_lag_zero():
    path = lammps_dpd(6, 12, 0.005, 1, 600)
    known = np.array([6, 12]) * summed_over_neighbours(loaded(path), quadratic, 1)
    np.testing.assert_allclose(integrals(fitted(path, estimator="integrated").values), known, rtol=0.1)


def test_known_frictions_of_a_bonded_mixture_come_back_from_our_engine():
    folder = scratch_folder()
    (folder / "run.yaml").write_text(MIXTURE)
    path = folder / "run.h5md"
    simulate(folder / "run.yaml", output=path, threads=1)
    result, trajectory = fitted(path), loaded(path)
    kinds = trajectory.topology.types[:, None] + trajectory.topology.types
    for kind, (name, amplitudes) in enumerate({"A-A": (6, 2), "A-B": (3, 6), "B-B": (12, 4)}.items()):
        weight = summed_over_neighbours(trajectory, lambda r, kind=kind: (kinds == kind) * quadratic(r), 1)
        np.testing.assert_allclose(
            integrals(result.values["pairs"][name]), weight * np.array(amplitudes), rtol=0.1
        )
    assert result.model.bonds == forces_of(path).bonds


def test_reported_integrals_are_those_of_the_tables():
    path = lammps_dpd(*BOTH)
    for variant in ("full", "nn"):
        result = fitted(path, variant=variant)
        table = result.model.pairs[0].friction
        sums = [
            summed_over_neighbours(loaded(path), lambda r, k=k, t=table: t(r)[k], table.cutoff)
            for k in (0, 1)
        ]
        np.testing.assert_allclose(integrals(result.values), sums, rtol=0.01)


def test_correlations_equal_plain_sums_over_all_pairs():
    path = lammps_dpd(*BOTH)
    trajectory = loaded(path, slice(24))
    frames, table = trajectory.read(slice(None)), forces_of(path).pairs[0].force
    hats, columns = Hats(0.3, 0.25, 3, np.zeros(1)), []
    for positions, box, velocities, forces in zip(
        frames.positions, frames.box, frames.velocities, frames.forces
    ):
        r, e = all_pairs(positions, box)
        relative = velocities[:, None] - velocities
        radial = np.sum(relative * e, -1, keepdims=True) * e
        shapes = [np.interp(r, hats.knots, row) for row in np.eye(4)[:3]]
        basis = [
            np.einsum("ij,ija->ia", shape, part) for part in (radial, relative - radial) for shape in shapes
        ]
        columns.append(np.reshape([*basis, forces - np.einsum("ij,ija->ia", table(r), e)], (7, -1)))
    conservative = ForceEvaluator(forces_of(path), trajectory.topology)
    lags = Lags(1, 0.04, np.array([0, 1, 2, 3, 6]), 4, 1, 1)
    ours = correlate(
        trajectory, conservative, hats, survey(trajectory, conservative, lambda _: 1.05), lags, 1
    )

    plain = (
        np.array([sum(columns[t] @ columns[t + lag].T for t in range(18)) for lag in lags.frames]) / 18 / 648
    )
    np.testing.assert_allclose(
        ours.at_lag[0, :, :6, :6], (plain + plain.swapaxes(1, 2))[:, :6, :6] / 2, atol=1e-3
    )
    np.testing.assert_allclose(
        ours.at_lag[0, :, :6, RESIDUAL], (plain[:, :6, 6] - plain[:, 6, :6]) / 2, atol=5e-3
    )


def test_variants_have_their_shapes():
    water = sample_water()
    radial, n, nn, eff = (
        refit(loaded(water, slice(150)), water, variant=name) for name in ("radial", "n", "nn", "eff")
    )
    tables = [result.model.pairs[0].friction for result in (radial, n, nn, eff)]
    assert any(tables[0].radial) and not any(tables[0].shear)
    assert tables[3].radial == tables[3].shear and any(tables[3].radial)
    # Water's first shell ends near 0.34 nm. Within it, n and nn are one model.
    assert 0.3 < tables[1].cutoff < 0.4 < tables[2].cutoff
    assert tables[1].shear[:-1] == tables[2].shear[: len(tables[1].r) - 1]
    assert nn.values["estimator"] == "instant"
    assert nn.values["clipped_radial"].value + nn.values["clipped_shear"].value > 0


def test_isotropic_frictions_come_back_as_eff():
    path = lammps_dpd(4.5, 4.5, 0.01, 4, 300)
    known = 4.5 * summed_over_neighbours(loaded(path), quadratic, 1)
    np.testing.assert_allclose(integrals(fitted(path, variant="eff", cutoff=1).values), known, rtol=0.1)


def test_the_leapfrog_offset_is_found_and_removed():
    water = sample_water()
    values = fitted(water).values
    assert not values["markovian"] and values["estimator"] == "integrated"
    assert values["plateau"].value > 0
    assert values["leapfrog_offset"].value == pytest.approx(0.001, rel=0.15)
    frames = loaded(water).read(slice(None))
    on_step = refit(loaded(water, velocities=frames.velocities + 0.001 * frames.forces / 18.0154), water)
    assert on_step.values["leapfrog_offset"].value == 0
    np.testing.assert_allclose(integrals(on_step.values), integrals(values), rtol=0.02)


def test_only_the_fine_frames_are_used_and_no_lag_spans_a_gap():
    path = lammps_dpd(*BOTH)
    whole = loaded(path)
    frames = whole.read(slice(None))

    def result(*parts, **options):
        pieced = MemoryTrajectory(whole.topology, whole.units, join(parts), metadata=whole.metadata)
        return integrals(refit(pieced, path, **options).values)

    alone = result(frames[:150])
    np.testing.assert_allclose(result(frames[:150], frames[159::10]), alone, rtol=1e-6)
    np.testing.assert_array_equal(result(frames[:150], threads=3), alone)
    # The same stretch twice has the same correlations, unless some cross the seam.
    again = loaded(path, slice(150), time=frames.time[:150] + 100).read(slice(None))
    np.testing.assert_allclose(result(frames[:150], again), alone, rtol=1e-4)


def test_types_that_hardly_meet_get_no_terms_and_disturb_no_others():
    path = lammps_dpd(*BOTH)
    trajectory = loaded(path, slice(100))
    frames, topology = trajectory.read(slice(None)), trajectory.topology
    # Two sites that start far apart become a type of their own.
    rare = [0, int(np.argsort(all_pairs(frames.positions[0], frames.box[0])[0][0])[-2])]
    types = np.where(np.isin(np.arange(648), rare), 0, 1)
    trajectory.topology = replace(topology, type_names=("X", "W"), types=types)
    with collect() as messages:
        model = match_forces(trajectory, ForceOptions(cutoff=1)).model
        result = match_frictions(trajectory, model, "model", FrictionOptions(cutoff=1), ForceEvaluator)
    assert result.model.pair("X", "X").force is None and result.model.pair("X", "X").friction is None
    assert sum("X-X" in text for text in messages.warnings) == 2
    known = np.array(BOTH[:2]) * summed_over_neighbours(trajectory, quadratic, 1)
    for name, value in zip(("integral_radial", "integral_shear"), known):
        assert abs(result.values[name].value - value) < 4 * result.values[name].error


def test_a_short_run_gives_an_estimate_with_a_warning():
    with collect() as messages:
        result = refit(loaded(sample_water(), slice(30)), sample_water())
    assert result.model.has_frictions
    assert any("decay times" in text for text in messages.warnings)


@pytest.mark.parametrize(
    ("frames", "changes", "options", "message"),
    [
        (slice(None, None, 4), {}, {}, "too far for a friction fit.*Save a frame every 0.0"),
        (slice(10), {}, {}, "evenly spaced frames"),
        (slice(None), {"velocities": None}, {}, "no velocities"),
        (slice(None), {}, {"window": (5, 50)}, "--window"),
        (slice(None), {}, {"cutoff": 2}, "half the box"),
        (slice(None), {}, {"cutoff": 0.1}, "longer --cutoff"),
    ],
)
def test_bad_input_names_its_cause(frames, changes, options, message):
    with pytest.raises(InputError, match=message):
        refit(loaded(sample_water(), frames, **changes), sample_water(), **options)


def test_another_system_s_model_is_refused():
    with pytest.raises(InputError, match="reduced units"):
        refit(loaded(sample_water()), lammps_dpd(*BOTH))
