"""A fitted model knows where it holds."""

import json
from pathlib import Path

import pytest
from support.runs import chain_run, soft_model, soft_run

from dpdtool import analyze, fit_forces, info, simulate

OUTSIDE = "outside the range that the model was fitted for"


def run(content, model=None, **options):
    Path("run.yaml").write_text(json.dumps(content))
    return " ".join(simulate("run.yaml", model=model, output="run.h5md", threads=1, **options).warnings)


def fitted(content):
    run(content | {"output": {"frames_every": 10}})
    return fit_forces("run.h5md", cutoff=1, spacing=0.2, output="model.yaml", threads=1)


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_run_that_leaves_the_fitted_state_says_how_and_its_analyses_repeat_that():
    fitted(soft_run(steps=500, timestep=0.02, equilibration_steps=300))
    valid = info("model.yaml")["valid_for"]
    assert [end.value for end in valid["density"]] == pytest.approx([2.94, 3.06])
    assert (valid["composition"], valid["chain_length"], valid["surfaces"]) == (
        {"W": [0.98, 1]},
        [1, 1],
        False,
    )
    brief = soft_run(400, steps=20, timestep=0.005)
    slab = {"box": [12, 4, 4], "regions": [{"random": {"W": 280}, "slab": {"axis": "x", "between": [3, 9]}}]}
    assert OUTSIDE not in run(brief, "model.yaml")
    assert "its temperature is 1.1, and not 0.98 to 1.02" in run(brief, "model.yaml", temperature=1.1)
    assert "it has a surface" in run(brief | {"start": slab}, "model.yaml")
    assert "its density is 3.3, and not" in run(brief, "model.yaml", overrides=["start.number_density=3.3"])
    assert OUTSIDE in " ".join(analyze("rdf", "run.h5md").warnings)


def test_other_chains_and_another_composition_are_outside():
    fitted(chain_run(60, steps=1000, equilibration_steps=500) | {"molecules": {"m": {"sites": "A B B A"}}})
    brief = chain_run(60, steps=0, timestep=1e-4, equilibration_steps=0)
    assert OUTSIDE not in run(brief | {"molecules": {"m": {"sites": "A B B A"}}}, "model.yaml")
    said = run(brief | {"molecules": {"m": {"sites": "A B B A B B"}}}, "model.yaml")
    assert "A makes up 0.333 of its sites, and not 0.45 to 0.55" in said and "molecules of 6 sites" in said


def test_a_model_written_by_hand_has_no_range_and_an_earlier_fit_has_its_temperature():
    Path("hand.yaml").write_text(json.dumps(soft_model()))
    Path("old.yaml").write_text(json.dumps(soft_model() | {"fit": {"forces": {"valid_for": "anywhere"}}}))
    assert info("hand.yaml")["valid_for"] is None
    valid = info("old.yaml")["valid_for"]
    assert valid["density"] is None and [end.value for end in valid["temperature"]] == [0.98, 1.02]
