"""A model at another temperature, against the laws written out by hand."""

import json
from math import exp, log
from pathlib import Path

import pytest
from scipy.integrate import quad

from dpdtool import load_model, save_model
from dpdtool.core.temperature import at_temperature, follows_temperature, functions_of, only_at, values_key

FILE = Path(__file__).parents[1] / "formats/versions/states-1.yaml"


def numbers(model):
    (mode,) = model.memory.modes
    tables = [value for table in functions_of(model) for value in getattr(table, values_key(table))]
    return [*tables, mode.strength, mode.rate, mode.frequency]


def test_tables_and_modes_follow_their_laws():
    hot = at_temperature(load_model(FILE), 1.5)
    faster = exp(quad(lambda t: (1.5 - 0.5 * (t - 1)) / t**2, 1, 1.5)[0])  # d ln λ/dT = E(T)/kT²
    pair = 25 + 10 * 0.5 + 4 * (0.5 - 1.5 * log(1.5))
    assert numbers(hot) == pytest.approx(
        [pair, 0, 37.5, -75, 3, -1.5, 0.75, 0, 0.75, -3, 0, 6, 2 * faster, faster]
    )


def test_a_model_that_is_restated_loses_nothing(tmp_path):
    model = load_model(FILE)
    save_model(at_temperature(model, 1.7), tmp_path / "hot.yaml")
    by_way_of = at_temperature(load_model(tmp_path / "hot.yaml"), 0.6)
    assert numbers(by_way_of) == pytest.approx(numbers(at_temperature(model, 0.6)))
    fixed = only_at(model, 1.7)
    assert not follows_temperature(fixed) and numbers(at_temperature(fixed, 0.6)) == numbers(fixed)


def test_an_edited_temperature_takes_the_tables_with_it(tmp_path):
    (tmp_path / "edited.yaml").write_text(
        FILE.read_text().replace("\ntemperature: 1.0", "\ntemperature: 1.5")
    )
    assert numbers(load_model(tmp_path / "edited.yaml")) == numbers(at_temperature(load_model(FILE), 1.5))


def test_slopes_need_their_reference(dpdtool):
    Path("model.yaml").write_text(FILE.read_text().replace("reference_temperature: 1.0\n", ""))
    outcome = dpdtool("info", "model.yaml")
    assert outcome.status == 2 and "'reference_temperature'" in outcome.stderr
    assert dpdtool("info", FILE, "--json").json["follows"] == ["temperature", "composition"]


def test_slopes_may_carry_units(tmp_path):
    force = {"form": "table", "r": [0, 1], "f": [9, 0], "temperature_slope": ["0.01 kcal/mol/angstrom/K", 0]}
    content = {"temperature": 310, "reference_temperature": 300, "types": {"W": {"mass": 18}}}
    (tmp_path / "m.yaml").write_text(
        json.dumps(content | {"pairs": [{"between": ["W", "W"], "force": force}]})
    )
    assert load_model(tmp_path / "m.yaml").pairs[0].force.f[0] == pytest.approx(9 + 4.184)


@pytest.mark.parametrize("to", ["csv", "lammps"])
def test_an_export_is_that_of_the_model_written_at_its_temperature(dpdtool, to):
    assert "LAMMPS can't carry" in dpdtool("export", FILE, "--to", "lammps", "-o", "mixed").stderr
    save_model(model := load_model(FILE).model_copy(update={"mixing": []}), "model.yaml")
    save_model(only_at(model, 1.5), "fixed.yaml")
    assert dpdtool("export", "model.yaml", "--to", to, "--temperature", 1.5, "-o", "follows").status == 0
    assert dpdtool("export", "fixed.yaml", "--to", to, "-o", "fixed").status == 0
    assert dpdtool("export", "model.yaml", "--to", to, "-o", "cold").status == 0
    follows, fixed, cold = (
        {
            one.name: [line for line in one.read_text().splitlines() if line[:1] != "#"]
            for one in Path(name).iterdir()
        }
        for name in ("follows", "fixed", "cold")
    )
    assert follows == fixed != cold
