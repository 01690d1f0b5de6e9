"""The same bits at any thread count, and after any interruption."""

import signal

import numpy as np
import pytest
from support.jobs import RUNS, contents, heated_run, interrupt, write_run
from support.runs import chain_run, mode, simulated


@pytest.mark.parametrize("chains", [4500, 128], ids=["coloured tiles", "two halves"])
def test_threads_change_no_bit(chains):
    content = chain_run(chains, steps=20, pressure=20.0)
    content["output"] = {"frames_every": 20, "observables_every": 5}
    content["model"]["angles"] = content["model"]["dihedrals"] = []
    content["model"]["memory"] = {
        "cutoff": 0.7,
        "modes": [mode("slip", 5, 2, 1, "A"), mode("strain", 9, 4, 0, "B")],
    }
    one, *others = (simulated(content, threads) for threads in (1, 2, 3))
    for other in others:
        assert np.array_equal(one.read(slice(None)).velocities, other.read(slice(None)).velocities)
        assert all(
            np.array_equal(one.observables[name].values, series.values)
            for name, series in other.observables.items()
        )


@pytest.mark.parametrize("particles", [18_000, 512], ids=["coloured tiles", "two halves"])
def test_threads_change_no_bit_of_a_run_with_heat(particles):
    content = heated_run(20, particles)
    content["output"]["frames_every"], content["dynamics"]["equilibration_steps"] = 20, 0
    one, other = (simulated(content, threads).read(slice(None), ["amounts"]) for threads in (1, 3))
    assert np.array_equal(one.velocities, other.velocities)
    assert np.array_equal(one.state["amounts"], other.state["amounts"])


def test_how_often_it_writes_changes_no_bit():
    sparse, dense = chain_run(), chain_run()
    dense["output"] = {"frames_every": 1, "observables_every": 1}
    assert np.array_equal(
        simulated(sparse).read(slice(-1, None)).positions, simulated(dense).read(slice(-1, None)).positions
    )


@pytest.mark.parametrize("name", RUNS)
def test_a_finished_run_is_extended_to_the_same_bits(dpdtool, tmp_path, name):
    run = write_run(tmp_path, name)
    assert dpdtool("simulate", run, "--steps", 400, "-o", "whole.h5md").status == 0
    assert dpdtool("simulate", run, "--steps", 133, "-o", "parts.h5md", "--resume").status == 0
    assert (
        dpdtool("simulate", run, "--steps", 400, "-o", "parts.h5md", "--resume", "--json").json["steps"]
        == 400
    )
    assert contents(tmp_path / "parts.h5md") == contents(tmp_path / "whole.h5md")


@pytest.mark.parametrize(
    ("name", "number", "status"),
    [
        ("dpd", signal.SIGINT, 130),
        ("dpd", signal.SIGTERM, 143),
        *((name, signal.SIGKILL, -9) for name in RUNS),
    ],
)
def test_an_interrupted_run_opens_and_resumes_to_the_same_bits(dpdtool, tmp_path, name, number, status):
    run = write_run(tmp_path, name)
    assert dpdtool("simulate", run, "-o", "whole.h5md").status == 0
    delay = np.random.default_rng(abs(status)).uniform(0, 0.1)
    assert interrupt(run, tmp_path / "cut.h5md", number, delay) == status
    assert not (tmp_path / "cut.h5md").exists()
    assert 1 <= dpdtool("info", "cut.part.h5md", "--json").json["frames"] <= 201
    assert dpdtool("simulate", run, "-o", "cut.h5md", "--resume").status == 0
    assert contents(tmp_path / "cut.h5md") == contents(tmp_path / "whole.h5md")
    assert not (tmp_path / "cut.part.h5md").exists()


@pytest.mark.parametrize(
    ("change", "named"),
    [("model.pairs.0.force.a=26", "model"), ("dynamics.seed=5", "seed"), ("start.random.W=380", "start")],
)
def test_resume_refuses_a_changed_run(dpdtool, tmp_path, change, named):
    run = write_run(tmp_path, "dpd")
    dpdtool("simulate", run, "--steps", 20, "-o", "run.h5md")
    before = (tmp_path / "run.h5md").read_bytes()
    outcome = dpdtool("simulate", run, "--steps", 40, "--set", change, "--resume", "-o", "run.h5md")
    assert outcome.status == 2
    assert f"the {named} changed" in outcome.stderr
    assert (tmp_path / "run.h5md").read_bytes() == before
