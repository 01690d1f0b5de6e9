"""`simulate --replicas` and `analyze --pool`."""

import json
from pathlib import Path

import numpy as np
import pytest
from support.runs import soft_run

from dpdtool import open_trajectory
from dpdtool.analysis.sampling.pooling import pooled
from dpdtool.core.messages import collect
from dpdtool.core.results import Result
from dpdtool.core.units import Quantity

NAMES = [f"run-{number}.h5md" for number in (1, 2, 3)]


def last_positions(path):
    with open_trajectory(path) as run:
        return run.read(slice(-1, None)).positions


def test_each_replica_is_the_run_of_its_seed_and_they_pool(dpdtool):
    Path("run.yaml").write_text(json.dumps(soft_run(steps=300, output={"frames_every": 10})))
    assert (
        dpdtool("simulate", "run.yaml", "--seed", 7, "--replicas", 2, "--steps", 100, "-o", "run.h5md").status
        == 0
    )
    made = dpdtool(
        "simulate", "run.yaml", "--seed", 7, "--replicas", 3, "--resume", "-o", "run.h5md", "--json"
    )
    assert made.json["replicas"] == [{"output": name, "seed": 7 + n} for n, name in enumerate(NAMES)]
    assert dpdtool("simulate", "run.yaml", "--seed", 8, "-o", "alone.h5md").status == 0
    assert np.array_equal(last_positions("alone.h5md"), last_positions(NAMES[1]))
    found = dpdtool("analyze", "thermo", *NAMES, "--pool", "--json").json
    each = [one["pressure"]["value"] for one in found["trajectories"]]
    assert found["pressure"]["value"] == pytest.approx(np.mean(each)) and found["replicas"] == 3
    assert "pooled" in dpdtool("analyze", "rdf", *NAMES, "--pool", "-o", "g.csv", "--plot", "g.png").stdout
    table = np.genfromtxt("g.csv", delimiter=",", skip_header=1)
    assert table[:, 1] == pytest.approx(table[:, 3::2].mean(axis=1))
    assert dpdtool("simulate", "run.yaml", "--temperature", 2, "-o", "hot.h5md").status == 0
    for other, said in (("alone.h5md", "no replica"), ("hot.h5md", "another temperature")):
        refused = dpdtool("analyze", "thermo", *NAMES, other, "--pool")
        assert refused.status == 2 and said in refused.stderr


def test_replicas_without_noise_still_differ(dpdtool):
    Path("run.yaml").write_text(json.dumps(soft_run(ensemble="nve", equilibration_steps=0)))
    assert dpdtool("simulate", "run.yaml", "-o", "start.h5md").status == 0
    assert (
        dpdtool("simulate", "run.yaml", "--start", "start.h5md", "--replicas", 2, "-o", "run.h5md").status
        == 0
    )
    assert np.abs(last_positions(NAMES[0]) - last_positions(NAMES[1])).mean() > 0.1


@pytest.mark.parametrize(
    "own, error, warns", [(3, 3 / 3**0.5, False), (0.9, 1 / 3**0.5, False), (0.1, 1 / 3**0.5, True)]
)
def test_the_pooled_error_is_the_larger_of_the_scatters_and_the_replicas_own(own, error, warns):
    with collect() as said:
        found = pooled(
            [Result({"x": Quantity(x, own, "nm"), "converged": x > 1, "kind": "a"}) for x in (1, 2, 3)]
        )
    assert found.values == {
        "x": Quantity(2, pytest.approx(error), "nm"),
        "converged": False,
        "kind": "a",
        "replicas": 3,
    }
    assert bool(said.warnings) == warns
