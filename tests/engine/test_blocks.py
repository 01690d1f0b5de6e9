"""A box cut along all three axes, among 8 and 12 ranks, against one process."""

import numpy as np
import pytest
from support.densities import dense_model
from support.flows import boxed_run
from support.jobs import reacting_run
from support.ranks import outcome, outcomes_on_ranks
from support.runs import chain_run, memory_model, soft_model

from dpdtool.engine.space.partition import Partition, profiles_of


def runs_in(height):
    """The boxes are too small for any other grid of ranks."""

    def placed(content, cutoff=1.0):
        start = {key: value for key, value in content["start"].items() if key != "number_density"}
        return content | {"start": start | {"box": [9 * cutoff, 9 * cutoff, height * cutoff]}}

    sites, short = int(243 * height), {"equilibration_steps": 0, "timestep": 0.005, "steps": 40}
    chains = chain_run(sites // 4, ensemble="nve", output={"frames_every": 20}, **short)
    chains["model"]["dihedrals"] = []
    slow = {"every": 3, "pairs_beyond": 0.7, "local_densities": True}
    sheared = boxed_run(
        [9.9, 9, height], memory_model(cutoff=1), every=30, timestep=0.005, steps=60, shear_rate=2
    )
    return {
        "chains": placed(chains),
        "local density": boxed_run([9, 9, height], dense_model(), every=20, ensemble="nve", **short),
        "slow forces": boxed_run(
            [9, 9, height], dense_model(), every=7, ensemble="nve", slow_forces=slow, **short
        ),
        "sheared memory": sheared,
        "sweep": boxed_run([9, 9, height], soft_model(shear=3), every=20, timestep=0.04, steps=40),
        "reacting": placed(reacting_run(2 * sites, **short | {"steps": 20}), cutoff=1.3),
    }


@pytest.fixture(
    scope="module",
    params=[pytest.param((8, 4.5, [2, 2, 2]), marks=pytest.mark.study), (12, 6.8, [2, 2, 3])],
    ids=["8", "12"],
)
def job(request, tmp_path_factory):
    ranks, height, grid = request.param
    contents = runs_in(height)
    alone = {name: outcome(content) for name, content in contents.items()}  # which also compiles, once
    found = outcomes_on_ranks(ranks, contents, tmp_path_factory.mktemp("ranks"))
    assert all(one[2] == grid for one in found.values())
    return alone, found


def test_ranks_follow_the_serial_path_and_lose_no_impulse(job):
    alone, shared = job
    # No order of pairs matters to these.
    for name in ("chains", "local density", "slow forces", "sheared memory"):
        (one, by_one, *_), (many, by_many, *_) = alone[name], shared[name]
        assert many.positions == pytest.approx(one.positions, abs=1e-3), name
        for observable in ("potential_energy", "pressure", "temperature"):
            assert by_many[observable] == pytest.approx(by_one[observable], rel=1e-4), name
    # A sweep that worked on a stale velocity, or whose result was overwritten, would not conserve these.
    assert np.abs(shared["sweep"][1]["momentum"]).max() < 1e-10
    by_one, by_many = alone["reacting"][1], shared["reacting"][1]
    assert np.abs(by_many["momentum"]).max() < 1e-10
    energies = [np.add(by["kinetic_energy"], by["internal_energy"]) for by in (by_one, by_many)]
    assert np.ptp(energies[1]) < 2 * np.ptp(energies[0])


def test_the_cuts_follow_a_slab_that_moves(tmp_path):
    """It falls through the periodic box. The cuts of the start would leave nearly all of it to one rank."""
    model = soft_model() | {
        "pairs": [
            soft_model()["pairs"][0]
            | {"force": {"form": "mdpd", "a": -40, "b": 25, "cutoff": 1, "density_cutoff": 0.75}}
        ]
    }
    push = {"acceleration": [0, 0, 0.32]}
    content = boxed_run(
        [4, 4, 40], model, every=1000, timestep=0.005, steps=1010, equilibration_steps=0, body_force=push
    )
    content["start"] = {
        "box": [4, 4, 40],
        "regions": [{"slab": {"axis": "z", "between": [2, 12]}, "random": {"W": 960}}],
    }
    frames, _, _, shares = outcomes_on_ranks(2, {"slab": content}, tmp_path)["slab"]
    assert np.ptp(frames.positions[..., 2].mean(axis=1)) > 3.5
    assert max(shares) < 0.58 * 960


@pytest.mark.parametrize("ranks", [8, 12, 64])
def test_a_drop_in_a_corner_is_shared_far_better_than_by_equal_blocks(ranks):
    points = np.random.default_rng(1).uniform(-1, 1, (40_000, 3))
    fractions = 0.25 + 0.24 * points[np.linalg.norm(points, axis=1) < 1]
    shape = (400, 200, 200, 2)
    partition = Partition.of(shape, profiles_of(fractions), ranks)
    shares = np.bincount(partition.owners((fractions * shape[:3]).astype(int))) / len(fractions)
    assert shares.max() < 1.5 / ranks  # equal blocks would give the busiest 5 to 8 times its share
