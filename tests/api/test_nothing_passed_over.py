"""`info` and `export` say all that a file holds: keys and terms new to them, facts, stages and warnings."""

import json
from pathlib import Path

import pytest
from support.densities import run_lammps
from support.runs import soft_model, soft_run

from dpdtool import load_model, save_model
from dpdtool.api.common import model_parts
from dpdtool.core.messages import collect
from dpdtool.core.schemas.model import Model, Pair, ParticleType
from dpdtool.engine import terms
from dpdtool.engine.terms.base import Term
from dpdtool.formats import model_file
from dpdtool.formats.h5md.reader import open_trajectory
from dpdtool.formats.h5md.writer import write_trajectory


class Repulsion(Term):
    acts_in = staticmethod(lambda model: True)
    reach = staticmethod(lambda model: 1.5)


class PolarType(ParticleType):
    dipole: float = 0


class TwistingPair(Pair):
    torque: float | None = None


class LaterModel(Model):
    types: dict[str, PolarType]
    pairs: list[TwistingPair]
    field: float = 0


def write(name, content):
    Path(name).write_text(json.dumps(content))


def check_exports(dpdtool, name):
    outcome = dpdtool("export", "model.yaml", "--to", "lammps", "-o", "out")
    assert outcome.status == 2 and name in outcome.stderr and not Path("out").exists()
    for target in ("csv", "votca"):
        assert (
            name
            in dpdtool("export", "model.yaml", "--to", target, "-o", target, "--json").json["warnings"][0]
        )


def test_a_new_term_is_listed_and_not_exported(dpdtool, monkeypatch):
    known = terms._all_terms()
    assert {term.__name__ for term in known} >= model_parts._TERMS
    monkeypatch.setattr(terms, "_all_terms", lambda: [*known, Repulsion])
    write("model.yaml", soft_model())
    row = dpdtool("info", "model.yaml", "--json").json["terms"][-1]
    assert (row["term"], row["cutoff"]["value"]) == ("Repulsion", 1.5)
    check_exports(dpdtool, "term Repulsion")


@pytest.mark.parametrize("path", ["field", "types.W.dipole", "pairs.0.torque"])
def test_a_new_key_is_listed_and_not_exported(dpdtool, monkeypatch, path):
    monkeypatch.setattr(model_file, "Model", LaterModel)
    write("model.yaml", content := soft_model())
    assert dpdtool("info", "model.yaml", "--json").json["other_keys"] == {}
    key = path.rpartition(".")[2]
    {"field": content, "dipole": content["types"]["W"], "torque": content["pairs"][0]}[key][key] = 2
    write("model.yaml", content)
    assert dpdtool("info", "model.yaml", "--json").json["other_keys"] == {path: 2}
    check_exports(dpdtool, f"'{key}'")


def test_a_run_file_shows_each_stage_s_temperature_and_its_other_keys(dpdtool):
    stages = [{"steps": 5, "temperature": 2, "shear_rate": 0.1}, {"steps": 5}]
    write("run.yaml", soft_run() | {"stages": stages, "frozen": ["W"], "output": {}})
    shown = dpdtool("info", "run.yaml", "--json").json
    assert [stage["temperature"]["value"] for stage in shown["stages"]] == [2, 1]
    assert shown["other_keys"] == {"frozen": ["W"], "start.number_density": 3, "stages.0.shear_rate": 0.1}


def test_a_trajectory_shows_its_stages_and_facts(dpdtool):
    stages = [{"steps": 10, "temperature": 2}, {"steps": 10}]
    write("run.yaml", soft_run(steps=None, output={"frames_every": 5}) | {"stages": stages})
    assert dpdtool("simulate", "run.yaml", "--threads", 1, "-o", "two.h5md").status == 0
    assert dpdtool("convert", "two.h5md", "--end", 0.1, "-o", "hot.h5md").status == 0
    for name, expected in (("two.h5md", [2, 1]), ("hot.h5md", [2])):
        shown = dpdtool("info", name, "--json").json
        assert [stage["temperature"]["value"] for stage in shown["stages"]] == expected
        assert shown["temperature"]["value"] == expected[-1]
    facts = {"drag": "md.tpr has integrator = sd", "frozen_sites": [4, 7], "of_a_later_release": "yes"}
    with open_trajectory("two.h5md") as run:
        write_trajectory("a.h5md", run.topology, run.units, run.chunks(), {}, lambda: {"facts": facts})
    assert dpdtool("info", "a.h5md", "--json").json["facts"] == facts | {"frozen_sites": 2}
    assert "integrator = sd" in dpdtool("info", "a.h5md").stdout


def test_the_warnings_of_a_model_and_a_start_are_kept_and_repeated(dpdtool):
    doubt = 'too few\nframes """ for $x &'
    model = soft_model() | {"fit": {"forces": {"warnings": [doubt]}}}
    write("first.yaml", model)
    with collect() as messages:
        save_model(load_model("first.yaml"), "model.yaml")
    assert [doubt in text for text in messages.warnings] == [True]
    write("run.yaml", soft_run(steps=0) | {"model": "model.yaml"})
    assert dpdtool("simulate", "run.yaml", "--threads", 1, "-o", "run.h5md").status == 0
    with open_trajectory("run.h5md") as run:
        write_trajectory("a.h5md", run.topology, run.units, run.chunks(), {}, lambda: {"warnings": ["hot"]})
    for name in ("model.yaml", "run.yaml"):
        assert doubt in dpdtool("info", name, "--json").json["warnings"][0]
        assert doubt in dpdtool("export", name, "--to", "csv", "-o", "csv", "--json").json["warnings"][0]
        assert dpdtool("export", name, "--to", "lammps", "--start", "a.h5md", "-o", "out").status == 0
        log = run_lammps("out", steps=0)
        assert "Loop time" in log and "when it was made: hot" in Path("out/log.lammps").read_text()
        assert "too few frames" in Path("out/in.lammps").read_text()
