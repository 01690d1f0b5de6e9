"""What is said before a run, and stays with its file."""

from importlib.resources import files

import numpy as np
import pytest
from support.jobs import reacting_run
from support.runs import chain_model, chain_run, soft_model, soft_run
from support.starts import SPRING, first_frame, recorded_warnings, simulate

from dpdtool.api.runs.run_file import read_run
from dpdtool.api.runs.start import begin
from dpdtool.core.messages import collect
from dpdtool.core.schemas.run import Run
from dpdtool.engine.run.plan import make_plan

FREE = {"form": "harmonic", "k": 0, "angle": 0}
EXAMPLES = sorted(path for path in (files("dpdtool") / "examples").iterdir() if path.suffix == ".yaml")


def said_before(run):
    run = run if isinstance(run, Run) else Run.model_validate(run)
    with collect() as messages:
        beginning = begin(run)
        make_plan(run, beginning.topology, beginning.origin)
    return messages.warnings


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_no_example_draws_a_warning_however_short(path):
    assert said_before(read_run(path)[0]) == said_before(read_run(path, dynamics={"steps": 10})[0]) == []


def test_angles_and_dihedrals_that_only_a_longer_chain_has_are_named():
    assert said_before(chain_run()) == []
    longer = chain_run() | {"molecules": {"m": {"sites": "2 A 3 B"}}}
    angles, dihedrals = said_before(longer)
    assert "B-B-B angles" in angles and "A-B-B-B dihedrals" in dihedrals
    model = chain_model()
    model["angles"].append({"between": list("BBB"), "force": FREE})
    model["dihedrals"].append({"between": list("ABBB"), "force": FREE})
    assert said_before(longer | {"model": model}) == []
    assert said_before(longer | {"model": chain_model(angles=[], dihedrals=[])}) == []


@pytest.mark.parametrize(
    ("contents", "equations", "idle"),
    [
        ([{"A": 1}, {"B": 1}], ["A + 2 B -> 4 B"], ["A + 2 B -> 4 B"]),
        ([{"A": 1, "B": 1}, {"B": 1}], ["A + 2 B -> 4 B"], []),
        ([{"A": 1}, {"B": 1}], ["A + 2 B -> 4 B", "A -> 2 B"], []),
        ([{"B": 1}, {"B": 2}], ["A -> 2 B"], ["A -> 2 B"]),
        ([{"B": 1}, {"B": 2}], ["A <=> 2 B"], []),
    ],
)
def test_a_reaction_whose_reactants_never_meet_is_named(contents, equations, idle):
    run = reacting_run()
    model = run["model"]
    rate = model["reactions"][0]["rate"]
    model["types"] = {name: {"mass": 1, "composition": held} for name, held in zip("PQ", contents)}
    model["types"]["absent"] = {"mass": 1, "composition": {"A": 1, "B": 1}}
    model["pairs"][0]["between"] = ["*", "*"]
    model["reactions"] = [
        {"equation": one, "rate": rate, "reverse": rate if "<" in one else None} for one in equations
    ]
    warnings = said_before(run | {"start": {"random": {"P": 100, "Q": 100}, "number_density": 3}})
    assert [text.split("'")[1] for text in warnings] == idle


def wall_to_heat(between, heat_capacity=None):
    model = soft_model()
    model["types"] = {name: {"mass": 1, "heat_capacity": heat_capacity} for name in "WR"}
    model["pairs"][0]["between"] = ["*", "*"]
    regions = [
        {"random": {"R": 144}, "slab": {"axis": "x", "between": [0, 1]}},
        {"random": {"W": 300}, "slab": {"axis": "x", "between": [1.2, 7.8]}},
    ]
    heat = {"temperature": 2, "slab": {"axis": "x", "between": between}}
    return soft_run(model=model, steps=None, equilibration_steps=0, output={"frames_every": 1}) | {
        "start": {"box": [8, 4, 4], "regions": regions},
        "frozen": ["R"],
        "stages": [{"steps": 1, "heat": heat}],
    }


@pytest.mark.parametrize("between", [[0, 1.8], [0.3, 0.7]])
def test_frozen_particles_with_internal_energy_are_heated(dpdtool, between):
    assert simulate(dpdtool, wall_to_heat(between, 1e6)).json["warnings"] == []
    following = wall_to_heat(between, 1e6) | {"stages": [{"steps": 0}]}
    simulate(dpdtool, following, "--start", "run.h5md", output="end.h5md")
    frame = first_frame("end.h5md")[1]
    x, internal = frame.positions[0, :144, 0], frame.state["internal_temperature"][0, :144]
    assert internal == pytest.approx(np.where((between[0] <= x) & (x < between[1]), 2, 1), abs=0.01)


@pytest.mark.parametrize(
    ("between", "words"),
    [
        ([0, 1.8], "skips the 144 frozen particles"),
        ([0.3, 0.7], "only frozen particles"),
        ([1.05, 1.15], "holds no particle"),
        ([6, 9], "cut off where the box ends"),
    ],
)
def test_what_heat_would_skip_is_said(between, words):
    (warning,) = said_before(wall_to_heat(between))
    assert words in warning


def test_a_slab_to_heat_outside_the_box_is_refused(dpdtool):
    outcome = simulate(dpdtool, wall_to_heat([9, 10]))
    assert outcome.status == 2 and "the box ends at 8" in outcome.stderr


@pytest.mark.parametrize(("pressure", "count"), [(23.7, 0), (24.5, 0), (15, 1)])
def test_a_pressure_far_from_the_fitted_one_is_warned_of(pressure, count):
    model = soft_model() | {"fit": {"refine": {"pressure": {"value": 23.7, "error": 0.02}}}}
    warnings = said_before(soft_run(model=model, pressure=pressure))
    assert len(warnings) == count and all("23.7" in text and "15" in text for text in warnings)


@pytest.mark.parametrize(("sites", "steps", "count"), [(60, 1000, 1), (60, 10**6, 0), (10, 10, 0)])
def test_a_run_too_short_for_its_long_chains_is_warned_of(sites, steps, count):
    model = soft_model() | {"bonds": [{"between": ["W", "W"], "force": SPRING}]}
    start = {"random": {"m": 50, "W": 4000}, "number_density": 3}
    solution = {"molecules": {"m": {"sites": f"{sites} W"}}, "start": start}
    warnings = said_before(soft_run(model=model, steps=steps) | solution)
    assert len(warnings) == count and all("long chains" in text for text in warnings)


def test_the_warnings_of_the_model_and_of_the_start_reach_each_later_analysis_once(dpdtool):
    simulate(dpdtool, soft_run())
    assert recorded_warnings() == []
    doubtful = soft_run(model=soft_model() | {"fit": {"refine": {"warnings": ["A doubt."]}}})
    simulate(dpdtool, doubtful, output="first.h5md")
    for content in (doubtful, soft_run()):
        simulate(dpdtool, content, "--start", "first.h5md")
        (warning,) = recorded_warnings()
        assert warning.endswith("A doubt.") and ("first.h5md" in warning) == (content is not doubtful)
        repeated = dpdtool("analyze", "thermo", "run.h5md", "--json").json["warnings"]
        assert sum("A doubt." in text for text in repeated) == 1
