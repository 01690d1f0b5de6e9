"""A known F(ρ), recovered from runs of LAMMPS and from several trajectories at once."""

import json
from pathlib import Path

import numpy as np
import pytest
from support.densities import dense_model, entry, known_energy, run_lammps
from support.runs import chain_run, soft_run

from dpdtool import load_model


def curvature_error(table, truth, low, high):
    """The linear part of F can't be told from a pair force, so it is left out."""
    x = np.linspace(low, high, 50)
    ours, known = (u - np.polyval(np.polyfit(x, u, 1), x) for u in (table(x), truth(x)))
    return np.std(ours - known) / np.std(known)


def sampled(result, label):
    return [result["terms"][label][end]["value"] for end in ("sampled_from", "sampled_to")]


def simulated_file(dpdtool, name, run):
    run["dynamics"] |= {"steps": 600, "equilibration_steps": 300}
    run["output"] = {"frames_every": 20}
    Path("run.yaml").write_text(json.dumps(run))
    assert dpdtool("simulate", "run.yaml", "--threads", 1, "-o", name).status == 0
    return name


def test_the_energy_of_a_lammps_run_comes_back(dpdtool):
    Path("run.yaml").write_text(json.dumps(soft_run(model=dense_model(), ensemble="nve", timestep=0.005)))
    assert dpdtool("export", "run.yaml", "--to", "lammps", "-o", "out").status == 0
    run_lammps("out", steps=2000)
    mapping = "--top", "out/data.lammps", "--units", "lj", "--timestep", 0.005, "--keep-atoms"
    outcome = dpdtool("map", "out/dump.lammpstrj", *mapping, "-o", "cg.h5md")
    assert outcome.status == 0, outcome.stderr
    options = "--local-density", "--density-cutoff", 1, "--cutoff", 1.2, "--spacing", 0.025, "--plot", "f.png"
    result = dpdtool("fit-forces", "cg.h5md", *options, "-o", "fit.yaml", "--json").json
    (term,) = load_model("fit.yaml").local_densities
    assert result["relative_residual"]["value"] < 0.01 and Path("f.png").exists()
    assert (
        curvature_error(term.energy, known_energy, *sampled(result, f"density around {term.around}")) < 0.01
    )


def test_a_second_density_widens_the_range_and_beyond_it_the_energy_is_convex(dpdtool):
    """These are chains of two types, with a concave energy around one."""
    truths = {"A": known_energy, "B": lambda density: -0.05 * (density - 4) ** 2}
    files = []
    for chains, density in ((90, 3), (120, 4.5)):
        run = chain_run(chains)
        run["start"]["number_density"] = density
        run["model"] |= {"angles": [], "dihedrals": [], "exclusions": 1}
        run["model"]["local_densities"] = [entry(truths[n], np.linspace(0, 14, 15), n, "AB") for n in "AB"]
        files.append(simulated_file(dpdtool, f"{chains}.h5md", run))
    options = (
        "--local-density",
        "--density-cutoff",
        1,
        "--cutoff",
        1.2,
        "--spacing",
        0.05,
        "--bonded",
        "bonds",
    )
    alone = dpdtool("fit-forces", files[0], *options, "-o", "fit.yaml", "--json").json
    both = dpdtool("fit-forces", *files, *options, "-o", "fit.yaml", "--json").json
    assert both["frames"] == 2 * alone["frames"]
    for term in load_model("fit.yaml").local_densities:
        low, high = sampled(both, f"density around {term.around}")
        assert high > sampled(alone, f"density around {term.around}")[1] + 1
        assert curvature_error(term.energy, truths[term.around], low, high) < 0.03
        assert (term.energy(np.array([low / 2, high + 0.5]), 2) > 0).all() and max(term.energy.error) > 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["chains.h5md"], "Map both runs alike"),
        (["--local-density", "--density-cutoff", 1.5, "--cutoff", 1], "exceeds the pair forces' cutoff"),
        (["--local-density", "--density-cutoff", 0.001], "never changes"),
    ],
)
def test_what_cannot_be_fitted_is_refused(dpdtool, options, message):
    simulated_file(dpdtool, "chains.h5md", chain_run(30))
    outcome = dpdtool(
        "fit-forces", simulated_file(dpdtool, "one.h5md", soft_run(100)), *options, "-o", "f.yaml"
    )
    assert outcome.status == 2 and message in outcome.stderr
