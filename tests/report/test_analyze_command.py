import csv
import re
from html.parser import HTMLParser

import numpy as np
import pytest
from support.processes import in_memory, langevin_gas, save

from dpdtool.analysis.catalogue import find_analysis
from dpdtool.cli.main import run
from dpdtool.core.units import PHYSICAL

RUN = """
units: reduced
model:
  temperature: 1
  types: {"<b>$x_$": {mass: 1}, B: {mass: 2}}
  pairs:
    - between: ["<b>$x_$", "<b>$x_$"]
      force: &force {form: groot-warren, a: 25, cutoff: 1}
      friction: &friction {form: table, r: [0, 0.8], radial: [2, 2], shear: [1, 1]}
    - {between: ["<b>$x_$", B], force: *force, friction: *friction}
    - {between: [B, B], force: *force, friction: *friction}
  bonds: [{between: [B, B], force: {form: harmonic, k: 50, length: 0.7}}]
  fit: {refine: {fitted: [diffusion]}, forces: {pressure_constrained: true}}
molecules: {dimer: {sites: 2 B}}
start: {random: {"<b>$x_$": 200, dimer: 50}, number_density: 3}
dynamics: {ensemble: nvt, timestep: 0.02, steps: 2000, seed: 1}
output: {frames_every: 2, observables_every: 2}
"""
ANALYSES = ["rdf", "vacf", "diffusion", "viscosity", "currents", "survival", "thermo", "bonded", "profile"]


@pytest.fixture(scope="module")
def mixture(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mixture")
    (folder / "run.yaml").write_text(RUN)
    assert run(["simulate", str(folder / "run.yaml"), "-o", str(folder / "<i>mix.h5md")]) == 0
    return folder / "<i>mix.h5md"


def gas(path, frames=40, **extras):
    return save(in_memory(langevin_gas(np.random.default_rng(1), frames, 100, 0.1)[0], **extras), path)


@pytest.mark.parametrize("analysis", ANALYSES)
def test_each_analysis_gives_json_curves_and_a_plot(dpdtool, mixture, tmp_path, analysis):
    found = dpdtool("analyze", analysis, mixture, "--json", "-o", "curves.csv", "--plot", "plot.png").json
    assert all(found[key] == value for key, value in found["trajectories"][0].items() if key != "name")
    described = set(re.findall(r"`(\w+)`", find_analysis(analysis).results))
    assert set(found) - described <= {"trajectories", "unavailable", "warnings", "notes"}
    heading, *rows = csv.reader((tmp_path / "curves.csv").read_text().splitlines())
    assert (
        len(rows) > 10 and heading[0].endswith("(reduced)") and {len(row) for row in rows} == {len(heading)}
    )
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_several_trajectories_stand_side_by_side_with_the_first_on_top(dpdtool, mixture):
    other = gas("gas.h5md")
    found = dpdtool("analyze", "diffusion", other, mixture, "--json").json
    assert found["diffusion"] == dpdtool("analyze", "diffusion", other, "--json").json["diffusion"]
    assert set(found["trajectories"][1]["by_molecule"]) == {"<b>$x_$", "B×2"}
    assert dpdtool("analyze", "diffusion", other, mixture).stdout.split()[:2] == ["gas", "<i>mix"]


def test_running_integrals_that_go_on_long_after_their_window_are_drawn(dpdtool, tmp_path):
    positions, velocities = langevin_gas(np.random.default_rng(1), 300, 10, 0.2)
    gas = save(in_memory(positions, times=0.2 * np.arange(300), velocities=velocities), "gas.h5md")
    assert dpdtool("analyze", "diffusion", gas, "--lag", 1, "--plot", "d.png").status == 0
    assert (tmp_path / "d.png").stat().st_size > 10_000


def test_a_run_too_short_for_a_plateau_gives_its_estimate_with_a_warning(dpdtool):
    outcome = dpdtool("analyze", "diffusion", gas("gas.h5md", 12), "--json")
    assert outcome.json["diffusion"]["error"] > 0 and not outcome.json["converged"]
    assert "too short for a plateau" in outcome.json["warnings"][0] and "too short" in outcome.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["vacf", "gas.h5md"], "no velocities"),
        (["viscosity", "gas.h5md"], "--thermo"),
        (["bonded", "gas.h5md"], "no bonds"),
        (["survival", "gas.h5md"], "--radius"),
        (["survival", "gas.h5md", "--radius", "2", "--delay", "30"], "--delay"),
        (["diffusion", "gas.h5md", "--begin", "38"], "at least 3"),
        (["rdf", "gas.h5md", "--cutoff", "6"], "half the box"),
        (["rdf", "gas.h5md", "--spacing", "0"], "positive"),
        (["rdf", "gas.h5md", "--plot", "plot.bmp"], ".png"),
        (["rdf", "gas.h5md", "physical.h5md"], "can't be compared"),
        (["rdf", "physical.h5md", "--cutoff", "1ps"], "--cutoff"),
        (["rdf", "absent.h5md"], "absent.h5md"),
        (["report", "gas.h5md"], ".html"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_the_output(dpdtool, tmp_path, arguments, message):
    gas("gas.h5md"), gas("physical.h5md", units=PHYSICAL)
    (tmp_path / "old.csv").write_text("old")
    outcome = dpdtool("analyze", *arguments, "-o", "old.csv")
    assert outcome.status == 2 and message in outcome.stderr.splitlines()[-1]
    assert (tmp_path / "old.csv").read_text() == "old"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_report_is_offline_and_tells_fitted_from_predicted(dpdtool, mixture, tmp_path):
    found = dpdtool("analyze", "report", mixture, mixture, "-o", "report.html", "--json").json
    model = found["trajectories"][1]
    assert model["viscosity"] == dpdtool("analyze", "viscosity", mixture, "--json").json["viscosity"]
    assert model["ratio"]["diffusion"]["value"] == 1
    statuses = [model["status"][key] for key in ("diffusion", "pressure", "viscosity", "temperature")]
    assert statuses == ["fitted", "fitted", "predicted", "set"]
    page = Page(tmp_path / "report.html")
    assert all(link.startswith(("data:", "#")) for link in page.links) and "script" not in page.tags
    assert page.tags.index("table") < page.tags.index("img")
    for text in ("<i>mix", "Frictions, <b>$x_$-B", "Bond B-B", "Molecules B×2", "dpdtool simulate"):
        assert text in page.text


def test_the_report_explains_what_a_file_lacks_and_integrates_frictions_over_the_reference(dpdtool, tmp_path):
    (tmp_path / "run.yaml").write_text(
        "units: reduced\nstart: {random: {A: 100}, number_density: 0.1}\n"
        "dynamics: {timestep: 0.05, steps: 4}\n"
        "model: {temperature: 1, types: {A: {mass: 1}}, pairs: [{between: [A, A], "
        "friction: {form: quadratic, radial: 6, shear: 3, cutoff: 4}}]}\n"
    )
    assert dpdtool("simulate", "run.yaml", "-o", "ideal.h5md").status == 0
    save(in_memory(np.random.default_rng(2).uniform(0, 10, (200, 100, 3))), "gas.h5md")
    outcome = dpdtool("analyze", "report", "gas.h5md", "ideal.h5md", "-o", "report.html", "--figures", "png")
    radial = float(re.search(r"Radial integral.*\] +([\d.]+)", outcome.stdout)[1])
    assert radial == pytest.approx(4 * np.pi * 0.099 * 6 * 4**3 / 30, rel=0.02)
    assert "--thermo" in outcome.stdout and "No VACF for gas" in Page(tmp_path / "report.html").text
    assert {"rdf.png", "msd.png", "friction_A-A.png"} <= {path.name for path in (tmp_path / "png").iterdir()}
