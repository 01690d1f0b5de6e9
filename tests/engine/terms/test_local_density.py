"""Local densities and many-body DPD against plain all-pairs code and published results."""

import json
from pathlib import Path

import numpy as np
import pytest
from support.densities import WARREN, dense_model, entry
from support.runs import memory_model, simulated, soft_run, system_of

from dpdtool import open_trajectory
from dpdtool.engine.run.observables import observe

BOX = np.array([[4.0, 0, 0], [0.7, 4, 0], [-0.5, 1, 4]])
TYPES = {"W": {"mass": 1}, "H": {"mass": 3}, "X": {"mass": 2}}


def distances(x, box):
    apart = x[:, None] - x
    apart -= np.rint(apart @ np.linalg.inv(box)) @ box
    return np.linalg.norm(apart, axis=2) + 9 * np.eye(len(x))


def lammps_weight(r, inner, cutoff):
    """As LAMMPS's manual writes it."""
    ratio, x = (inner / cutoff) ** 2, np.clip(r, inner, cutoff) / cutoff
    return (1 - 3 * ratio + 6 * ratio * x**2 - 3 * (1 + ratio) * x**4 + 2 * x**6) / (1 - ratio) ** 3


def check_against(energy, model, types):
    """The engine's energy, forces and virial, against an energy function and its numerical derivatives."""
    rng, step = np.random.default_rng(3), 1e-5
    x = rng.random((len(types), 3)) @ BOX
    system = system_of(model, types, BOX, x, 0 * x)
    assert system.potential_energy() == pytest.approx(energy(x, BOX), rel=1e-5)
    forces = system.in_order("force")[:, :3]
    for move in rng.normal(size=(4, *x.shape)):
        work = (energy(x - step * move, BOX) - energy(x + step * move, BOX)) / (2 * step)
        assert np.vdot(forces, move) == pytest.approx(work, abs=2e-5 * np.linalg.norm(forces))
    smaller, larger = (energy(x * factor, BOX * factor) for factor in (1 - step, 1 + step))
    pressure = (smaller - larger) / (6 * step * np.linalg.det(BOX))
    assert observe(system, system.measure())["pressure"][0] == pytest.approx(pressure, rel=2e-5)


def test_any_types_and_weights_give_the_gradient_of_their_energy():
    """There are two weights, five entries around one type, and densities past both ends of a table."""
    cubic = np.polynomial.Polynomial([0.3, -1, 0.4, 0.05])
    listed = [("W", of, 0.3, 1.2) for of in ("W", "H", "X", "WH", "HX")] + [("H", "WX", 0.3, 1.2)]
    listed.append(("H", "H", 0, 0.9))
    grid = np.array([1, 1.3, 2, 2.2, 3, 4.0])
    entries = [entry(lambda rho, n=n: cubic(rho) * n, grid, *one) for n, one in enumerate(listed, 1)]
    types = np.random.default_rng(1).integers(3, size=200)
    names = np.array(list(TYPES))[types]

    def energy(x, box):
        r, total = distances(x, box), 0
        for n, (around, of, inner, cutoff) in enumerate(listed, 1):
            rho = lammps_weight(r[names == around][:, np.isin(names, list(of))], inner, cutoff).sum(axis=1)
            inside = np.clip(rho, 1, 4)
            total += n * (cubic(inside) + cubic.deriv()(inside) * (rho - inside)).sum()
        return total

    model = {"units": "reduced", "temperature": 1, "types": TYPES, "local_densities": entries}
    check_against(energy, model, types)


def test_many_body_dpd_has_warrens_force():
    types, rng = np.arange(400) % 2, np.random.default_rng(4)
    pairs = [{"between": ["*", "*"], "force": WARREN}, {"between": ["W", "H"], "force": WARREN | {"a": -9}}]
    model = {"units": "reduced", "temperature": 1, "types": {n: TYPES[n] for n in "WH"}, "pairs": pairs}
    x = rng.random((400, 3)) * 4
    apart = (x[:, None] - x + 2) % 4 - 2
    r = distances(x, 4 * np.eye(3))
    short, a = np.clip(1 - r / 0.75, 0, None), np.where(types[:, None] == types, -40, -9)
    rho = 15 / (2 * np.pi * 0.75**3) * (short**2).sum(axis=1)
    strength = a * np.clip(1 - r, 0, None) + 25 * (rho[:, None] + rho) * short
    found = system_of(model, types, 4 * np.eye(3), x).in_order("force")[:, :3]
    assert found == pytest.approx(np.einsum("ij,ija->ia", strength / r, apart), abs=5e-3)


@pytest.mark.parametrize("many_body", [False, True])
def test_energy_is_conserved_to_second_order_in_the_step(many_body):
    model = dense_model()
    if many_body:
        model = model | {"local_densities": [], "pairs": [{"between": ["W", "W"], "force": WARREN}]}
    spreads = []
    for timestep in (0.004, 0.002):
        output = {"frames_every": 1000, "observables_every": round(0.016 / timestep)}
        lengths = dict.fromkeys(("steps", "equilibration_steps"), round(8 / timestep))
        run = soft_run(375, model, output, ensemble="nve", timestep=timestep, **lengths)
        run["start"]["number_density"] = 6.1 if many_body else 3
        series = simulated(run).observables
        energy = series["kinetic_energy"].values + series["potential_energy"].values
        assert np.std(energy) < 0.01 * np.std(series["potential_energy"].values)
        # Over a whole run the error is a random walk, of which one run is a single sample.
        spreads.append(energy[1:].reshape(-1, 20).std(axis=1).mean())
    assert spreads[1] < spreads[0] / 3


def test_threads_and_resuming_change_no_bit(dpdtool):
    run = soft_run(3000, memory_model() | {"local_densities": dense_model()["local_densities"]}, steps=60)
    run["output"] = {"frames_every": 20}
    Path("run.yaml").write_text(json.dumps(run))
    assert dpdtool("simulate", "run.yaml", "--threads", 1, "-o", "one.h5md").status == 0
    for steps in (27, 60):
        options = "--threads", 2, "--steps", steps, "--resume"
        assert dpdtool("simulate", "run.yaml", *options, "-o", "parts.h5md").status == 0
    with open_trajectory("one.h5md") as one, open_trajectory("parts.h5md") as parts:
        assert np.array_equal(*(run.read(slice(-1, None)).positions for run in (one, parts)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"local_densities": [entry(np.square, np.arange(4.0), "W", "Q")]}, "unknown type 'Q'"),
        ({"local_densities": [entry(np.square, np.arange(4.0), inner=2)]}, "Make 'inner' the smaller"),
        (
            {
                "pairs": [
                    {"between": ["*", "*"], "force": WARREN},
                    {"between": ["W", "H"], "force": WARREN | {"b": 9}},
                ]
            },
            "the same 'b' and 'density_cutoff'",
        ),
        ({"pairs": [{"between": [n, n], "force": WARREN} for n in "WH"]}, "to H-W"),
    ],
)
def test_a_term_without_an_energy_is_refused(dpdtool, change, message):
    Path("run.yaml").write_text(json.dumps(soft_run(model=dense_model() | {"types": TYPES} | change)))
    outcome = dpdtool("simulate", "run.yaml", "-o", "run.h5md")
    assert outcome.status == 2 and message in outcome.stderr
