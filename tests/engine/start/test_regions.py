"""Starts that fill slabs and spheres."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import kstest
from support.runs import chain_run

from dpdtool.core.schemas.run import Run
from dpdtool.engine.start.configuration import make_start

EDGES = np.array([8.0, 8, 20])
SLAB = {"axis": "z", "between": [6, 14]}


def with_regions(*regions):
    return chain_run(steps=1) | {"start": {"box": EDGES.tolist(), "regions": list(regions)}}


def placed(*regions):
    topology, frame = make_start(Run.model_validate(with_regions(*regions)), None, keep_velocities=False)
    return [frame.positions[0][topology.types == kind] for kind in range(2)]


def is_uniform(values):
    return values.min() >= 0 and values.max() <= 1 and kstest(values, "uniform").pvalue > 1e-3


def test_a_slab_and_its_outside_are_filled_evenly():
    a, b = placed(
        {"random": {"A": 3000}, "slab": SLAB}, {"random": {"B": 2000}, "slab": SLAB, "outside": True}
    )
    assert (len(a), len(b)) == (3000, 2000)
    assert is_uniform((a[:, 2] - 6) / 8) and is_uniform((b[:, 2] - 14) % 20 / 12) and is_uniform(a[:, 0] / 8)


def test_a_sphere_reaches_across_the_faces_of_the_box():
    sphere = {"radius": 3, "centre": [1, 4, 19]}
    parts = placed(
        {"random": {"A": 3000}, "sphere": sphere}, {"random": {"B": 3000}, "sphere": sphere, "outside": True}
    )
    a, b = (np.linalg.norm((x - sphere["centre"] + EDGES / 2) % EDGES - EDGES / 2, axis=1) for x in parts)
    assert is_uniform((a / 3) ** 3) and b.min() > 3
    assert is_uniform((b[b < 4] ** 3 - 27) / 37)


def test_chains_have_their_centres_in_the_region():
    a, b = placed({"random": {"m": 500}, "slab": SLAB})
    assert is_uniform(((a + b)[:, 2].reshape(-1, 2).mean(axis=1) / 2 - 6) / 8)


def test_info_counts_the_particles_of_all_regions(dpdtool):
    run = with_regions({"random": {"m": 10, "A": 3}, "slab": SLAB}, {"random": {"A": 7}})
    Path("run.yaml").write_text(json.dumps(run))
    assert dpdtool("info", "run.yaml", "--json").json["particles"] == 50


@pytest.mark.parametrize(
    ("region", "message"),
    [
        ({"slab": {"axis": "x", "between": [6, 14]}}, "number 1: its slab ends at 14, and the box at 8"),
        ({"slab": {"axis": "x", "between": [6, 6]}}, "no room"),
        ({"sphere": {"radius": 5}}, "wider than the box"),
        ({"outside": True}, "needs a 'slab' or a 'sphere'"),
        ({"slab": SLAB, "sphere": {"radius": 1}}, "exclude each other"),
    ],
)
def test_a_region_that_does_not_fit_is_refused(dpdtool, region, message):
    Path("run.yaml").write_text(json.dumps(with_regions({"random": {"A": 10}, **region})))
    outcome = dpdtool("simulate", "run.yaml", "-o", "run.h5md")
    assert outcome.status == 2 and message in outcome.stderr
