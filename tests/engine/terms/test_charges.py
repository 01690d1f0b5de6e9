"""Smeared charges, against a plain Ewald sum and against the laws that they must keep."""

import json
from pathlib import Path

import numpy as np
import pytest
from support.charges import GAUSSIAN, SLATER, ewald, salt_model, salt_run
from support.ranks import outcome, outcomes_on_ranks
from support.runs import mean_and_error, prepared, simulated, system_of

from dpdtool import open_trajectory
from dpdtool.core.geometry.simd import LANES
from dpdtool.core.measures.waves import fourier_sums, longest_waves
from dpdtool.core.schemas.model import Model
from dpdtool.core.temperature import at_temperature
from dpdtool.engine.mesh.fourier import POINT, SIZES, Line, _transform
from dpdtool.engine.run.observables import total_energy

CUBE, TILTED = 8 * np.eye(3), np.array([[7, 0, 0], [3, 9, 0], [-2, 2.5, 11.0]])
FORMS = {
    "gaussian": GAUSSIAN,
    "narrow gaussian": GAUSSIAN | {"length": 0.05},
    "slater": SLATER,
    "wide slater": SLATER | {"length": 1.1},
    "rough": SLATER | {"accuracy": 0.01},
}


def at_random(box, count=60):
    types = np.arange(count) % 2 + 1
    return types, 3.0 - 2 * types, np.random.default_rng(1).random((count, 3)) @ box


def measured(system):
    return system.potential_energy(), system.in_order("force")[:, :3], system.summed("virial").reshape(3, 3)


def assert_agree(found, exact, accuracy=1e-4):
    """The energy and the virial may be off by as much as each force is, over a unit of length."""
    scale = np.linalg.norm(exact[1])
    assert np.linalg.norm(found[1] - exact[1]) < 2 * accuracy * scale
    assert abs(found[0] - exact[0]) < 5 * accuracy * scale
    assert np.abs(found[2] - exact[2]).max() < 5 * accuracy * scale


def test_the_transform_is_numpys():
    random = np.random.default_rng(1)
    for points in (size for size in SIZES if size < 130 or size > 1900):
        lines, line = np.zeros(2 * SIZES[-1] * POINT, np.float32), Line.of(points)
        lines[: points * POINT] = given = random.normal(size=points * POINT)
        found = lines[(start := _transform(lines, *line)) : start + points * POINT]
        before, after = (one.reshape(-1, 2, LANES).swapaxes(1, 2) @ [1, 1j] for one in (given, found))
        assert after == pytest.approx(np.fft.fft(before, axis=0), abs=3e-6 * points**0.5 * np.log(points))


@pytest.mark.parametrize("box", [CUBE, TILTED], ids=["cube", "tilted"])
@pytest.mark.parametrize("form", FORMS)
def test_forces_energy_and_virial_are_those_of_an_ewald_sum(form, box):
    (types, charges, positions), stated = at_random(box), FORMS[form]
    found = measured(system_of(salt_model(stated, pairs=[]), types, box, positions))
    assert_agree(found, ewald(stated, charges, positions, box), stated.get("accuracy", 1e-4))
    assert np.abs(found[1].sum(axis=0)).max() < 1e-12


@pytest.mark.parametrize("stated", [GAUSSIAN, SLATER])
def test_excluded_sites_feel_only_each_others_images(stated):
    types, charges, positions = at_random(TILTED)
    positions[1:3] = positions[0] + [[0.4, 0.2, 0], [0.5, 0.9, 0.1]]
    positions[11] = positions[10] + [0, 3.2, 0.5]  # beyond the table of Slater's force
    model, bonds = salt_model(stated, pairs=[], exclusions=2), [(0, 1), (1, 2), (10, 11)]
    found = measured(system_of(model, types, TILTED, positions, bonds=bonds))
    assert_agree(found, ewald(stated, charges, positions, TILTED, [*bonds, (0, 2)]))


def test_a_clump_of_charges_outgrows_the_first_list():
    types, charges, positions = at_random(CUBE)
    system = system_of(salt_model(SLATER, pairs=[]), types, CUBE, positions)
    system.place(positions / 5, CUBE)
    assert_agree(measured(system), ewald(SLATER, charges, positions / 5, CUBE))


def test_in_physical_units_two_ions_have_coulombs_force():
    stated = {"smearing": "gaussian", "length": 0.05, "dielectric": 80}
    model = salt_model(stated, pairs=[], units="physical", temperature=300)
    positions = np.array([[1, 1, 1], [1, 1, 1.7]])
    force = system_of(model, [1, 2], 30 * np.eye(3), positions).in_order("force")[0, 2]
    assert force == pytest.approx(
        1.602177e-19**2 / (4 * np.pi * 8.854188e-12 * 80 * 0.7e-9**2) * 6.022141e11, 3e-4
    )


def test_another_temperature_leaves_the_force_as_it_is():
    model = Model.model_validate(salt_model())
    assert at_temperature(model, 2).coupling == pytest.approx(model.coupling) == 1.1


def last_forces(content):
    """Those of the charges alone, with the run's last frame."""
    content["model"]["pairs"] = []
    run = simulated(content)
    frame = run.read(slice(-1, None))
    return frame.forces[0], run.topology.charges, frame.positions[0], frame.box[0]


@pytest.mark.parametrize(
    "dynamics", [{"shear_rate": 0.45}, {"pressure": 0.1, "steps": 1000}], ids=["sheared", "npt"]
)
def test_the_mesh_follows_a_box_that_changes(dynamics):
    content = salt_run(30, 60, SLATER, **dynamics)
    content["start"] = {"random": {"P": 30, "M": 30}, "box": [6, 6, 6]}
    forces, charges, positions, box = last_forces(content)
    assert np.abs(box - 6 * np.eye(3)).max() > 0.5
    exact = ewald(SLATER, charges, positions, box)[1]
    assert np.linalg.norm(forces - exact) < 2e-4 * np.linalg.norm(exact)


def test_between_walls_the_charges_have_no_images_across_them():
    content = salt_run(steps=0, equilibration_steps=0, electrostatics=SLATER) | {"walls": {"axis": "y"}}
    lower, upper = ({"axis": "y", "between": ends} for ends in ([0, 2], [1, 4]))
    regions = [{"random": {"P": 8}, "slab": lower}, {"random": {"M": 8}, "slab": upper}]
    content["start"], content["model"]["pairs"] = {"regions": regions, "box": [5, 4, 6]}, []
    system = prepared(content, ease_overlaps=False).system
    charges, positions = system.topology.charges, system.frame().positions[0]

    def with_gap(height):
        energy, forces, _ = ewald(SLATER, charges, positions, np.diag([5.0, height, 6]))
        dipole, per_volume = charges @ positions[:, 1], 2 * np.pi * 1.1 / (30 * height)
        return energy + per_volume * dipole**2, forces - np.outer(
            2 * per_volume * dipole * charges, [0, 1, 0]
        )

    (energy, forces), found = with_gap(20), measured(system)
    assert with_gap(30)[1] == pytest.approx(forces, abs=1e-5)
    assert np.linalg.norm(found[1] - forces) < 2e-4 * np.linalg.norm(forces)
    assert found[0] == pytest.approx(energy, abs=2e-3)
    for axis, scale in enumerate(1 + 1e-4 * np.eye(3)):
        strained = ewald(SLATER, charges, positions * scale, np.diag([5.0, 20, 6] * scale))[0]
        strained += 2 * np.pi * 1.1 * (charges @ positions[:, 1] * scale[1]) ** 2 / (600 * scale.prod())
        assert found[2][axis, axis] == pytest.approx((energy - strained) / 1e-4, abs=0.01)


@pytest.mark.parametrize("stated", [GAUSSIAN, SLATER])
def test_energy_and_momentum_are_conserved(stated):
    strong = stated | {"bjerrum_length": 5}
    content = salt_run(
        100, electrostatics=strong, ensemble="nve", timestep=0.004, steps=2000, equilibration_steps=0
    )
    observed = {name: series.values for name, series in simulated(content).observables.items()}
    assert np.ptp(total_energy(observed)) < 0.01 * np.ptp(observed["potential_energy"])
    assert np.abs(observed["momentum"]).max() < 1e-10


def test_long_waves_of_charge_are_screened_as_stillinger_and_lovett_say():
    run = simulated(salt_run(40, 375, GAUSSIAN | {"bjerrum_length": 0.5}, timestep=0.04, steps=12_000))
    frames, charges = run.read(slice(50, None)), run.topology.charges
    waves, screening = longest_waves(frames.box[0], 9), 4 * np.pi * 0.5 * 80 / 125
    factors = (
        np.abs(fourier_sums(frames.positions, frames.box, waves.indices, charges[:, None])[..., 0]) ** 2 / 80
    )
    for shell in waves.shells():
        (mean, error), square = (
            mean_and_error(factors[:, shell].mean(axis=1)),
            waves.wavenumbers[shell][0] ** 2,
        )
        assert mean == pytest.approx(square / (square + screening * np.exp(-square / 4)), abs=3.5 * error)
        assert error < 0.04 * mean


def test_threads_and_resuming_change_no_bit(dpdtool):
    """The box shrinks so far that the mesh is chosen anew."""
    content = salt_run(200, 1500, SLATER, steps=None)
    content["stages"] = [
        {"steps": 100, "number_density": 4},
        {"steps": 300, "pressure": 42, "tension": {"axis": "z"}},
    ]
    Path("run.yaml").write_text(json.dumps(content))
    assert dpdtool("simulate", "run.yaml", "--threads", 1, "-o", "whole.h5md").status == 0
    for steps in (173, 300):
        command = "simulate", "run.yaml", "--threads", 2, "--steps", steps, "--resume", "-o", "parts.h5md"
        assert dpdtool(*command).status == 0
    with open_trajectory("whole.h5md") as whole, open_trajectory("parts.h5md") as parts:
        one, other = (run.read(slice(None)) for run in (whole, parts))
    assert np.array_equal(one.positions, other.positions)
    assert (one.box[-1] / (one.box[0] + 1e-9)).diagonal().min() < 1 / 1.04


def test_ranks_follow_the_serial_path(tmp_path):
    content = salt_run(60, 576, SLATER, ensemble="nve", timestep=0.005, steps=60, equilibration_steps=0)
    content["start"] = {"random": content["start"]["random"], "box": [4, 4, 12]}
    content["dynamics"]["electric_field"] = [1, 0, 0]
    one, many = outcome(content), outcomes_on_ranks(2, {"salt": content}, tmp_path)["salt"]
    assert many[0].positions == pytest.approx(one[0].positions, abs=1e-3)
    for name in ("potential_energy", "pressure"):
        assert many[1][name] == pytest.approx(one[1][name], rel=1e-5)


def test_a_field_accelerates_each_ion_by_its_charge_over_its_mass():
    content = salt_run(
        5, 20, GAUSSIAN | {"bjerrum_length": 1e-12}, ensemble="nve", electric_field=[0, 0.5, 0]
    )
    content["model"]["pairs"], content["model"]["types"]["M"]["mass"] = [], 4
    content["dynamics"]["equilibration_steps"] = 0
    run = simulated(content)
    gained = np.diff(run.read(slice(None, None, 10)).velocities, axis=0)[0]
    assert gained == pytest.approx(
        np.outer(run.topology.charges / run.topology.masses, [0, 0.5 * 2, 0]), abs=1e-9
    )


@pytest.mark.parametrize(
    "settings, status, said",
    [
        (["start.random.P=31"], 2, "add up to +1"),
        (["model.electrostatics=null"], 0, "charges of P, M are ignored"),
        (["start.random={W: 375}"], 0, "no site of the start is charged"),
        (["model.electrostatics=null", "dynamics.electric_field=[1,0,0]"], 2, "no site has a charge"),
        (["dynamics.electric_field=[1,0,0]", "dynamics.pressure=23"], 2, "npt can't be combined"),
        (["dynamics.electric_field=[1,0,0]", "dynamics.shear_rate=0.1"], 2, "Remove one"),
        (["model.electrostatics.dielectric=80"], 2, "either 'bjerrum_length' or 'dielectric'"),
        (["model.electrostatics={smearing: slater, length: 1, dielectric: 80}"], 2, "needs physical units"),
    ],
)
def test_what_is_said_before_the_run(dpdtool, settings, status, said):
    Path("run.yaml").write_text(json.dumps(salt_run(steps=0)))
    done = dpdtool("simulate", "run.yaml", *(f"--set={one}" for one in settings), "-o", "run.h5md")
    assert done.status == status and said in done.stderr
