"""The report's title, its numbers as they are printed, and the panels that only some runs have."""

import re
from pathlib import Path

import numpy as np
import pytest

from dpdtool.core.frames import Topology
from dpdtool.core.units import PHYSICAL, REDUCED, Quantity
from dpdtool.report.title import liquid_name, title_of
from dpdtool.report.verdict import Comparison


def topology_of(*molecules, mass=18.015):
    names = [name for molecule in molecules for name in molecule.split()]
    known = tuple(dict.fromkeys(names))
    sizes = [len(molecule.split()) for molecule in molecules]
    types = np.array([known.index(name) for name in names])
    return Topology(known, types, np.full(len(types), mass), np.repeat(np.arange(len(sizes)), sizes))


@pytest.mark.parametrize(
    ("topology", "units", "states", "title"),
    [
        (topology_of("SOL", "SOL"), PHYSICAL, 0, "Water at 300 K"),
        (topology_of("W", mass=72), PHYSICAL, 2, "W at 300 K, and 1 further state"),
        (topology_of("MeOH", "SOL", "SOL", "SOL"), PHYSICAL, 0, "Water and MeOH (75:25) at 300 K"),
        (topology_of("E" + " M" * 14 + " E"), PHYSICAL, 0, "E–M₁₄–E at 300 K"),
        (
            topology_of("A B " * 3, "W", "W", "Na", "Cl"),
            REDUCED,
            0,
            "W, A₃–B₃ and 2 other kinds of molecule at kT = 300",
        ),
    ],
)
def test_the_title_names_the_liquid_and_its_state(topology, units, states, title):
    assert title_of(liquid_name(topology, units), 300.0, units, states) == title


def test_a_small_negative_number_is_printed_as_zero():
    assert Comparison(Quantity(-0.2, 7, "bar"), 100).difference_text() == "0 ± 7 bar"
    assert Comparison(Quantity(-0.6, 7, "bar"), 100).difference_text() == "-1 ± 7 bar"
    assert [Quantity(-0.04, 12, "").digits(), Quantity(-0.0, None, "").digits()] == ["0 ± 12", "0"]


@pytest.mark.parametrize(
    ("example", "options", "key", "section"),
    [
        ("hot-walls", ["--steps", 1500], "conductivity", "conduction"),
        ("bilayer", ["--set", "stages.0.steps=100", "--steps", 300], "area_per_molecule", "interfaces"),
        ("channel", ["--steps", 1500], "viscosity_flow", "flow"),
    ],
)
def test_a_run_gets_the_panels_and_the_values_of_what_it_holds(dpdtool, example, options, key, section):
    dpdtool("example", example, "-o", "run.yaml")
    sparse = ["--set", "output.frames_every=20", "--threads", 1]
    assert dpdtool("simulate", "run.yaml", *options, *sparse, "-o", "run.h5md").status == 0
    found = dpdtool("analyze", "report", "run.h5md", "--begin", 0, "-o", "report.html", "--json").json
    sections = set(re.findall(r'<section id="(\w+)"', Path("report.html").read_text("utf-8")))
    assert found[key]["value"] > 0 and sections & {"conduction", "interfaces", "flow"} == {section}
