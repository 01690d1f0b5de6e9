import csv
from pathlib import Path

import pytest
from support.fitting import sample_water

from dpdtool.formats.model_file import load_model


def test_both_fits_write_a_model_with_its_record_curves_and_plots(dpdtool):
    water = sample_water()
    forces = dpdtool(
        *("fit-forces", water, "--cutoff", "9Å", "--pressure", "1 atm", "--end", "8ps", "--json"),
        *("--csv", "f.csv", "--plot", "f.png", "-o", "f.yaml"),
    ).json
    assert forces["pressure"] == {"value": pytest.approx(1.01325, abs=1e-3), "error": None, "unit": "bar"}
    assert 0.6 < forces["relative_residual"]["value"] < 0.7
    frictions = dpdtool(
        *("fit-frictions", water, "--model", "f.yaml", "--window", "800fs:1.2ps", "--json"),
        *("--csv", "m.csv", "--plot", "m.png", "-o", "m.yaml"),
    ).json
    assert [end["value"] for end in frictions["window"]] == pytest.approx([0.8, 1.2])
    assert frictions["integral_shear"]["unit"] == "amu/ps"

    model = load_model("m.yaml")
    assert model.pairs[0].force == load_model("f.yaml").pairs[0].force
    assert model.pairs[0].force.cutoff == 0.9 and model.has_frictions
    assert model.fit["frictions"]["integral_radial"] == frictions["integral_radial"]
    assert model.fit["forces"]["warnings"] == forces["warnings"]
    assert [entry["command"].split()[1] for entry in model.provenance[-2:]] == ["fit-forces", "fit-frictions"]
    with open("f.csv") as file:
        rows = list(csv.DictReader(file))
    assert [float(row["force (kJ/mol/nm)"]) for row in rows] == pytest.approx(
        model.pairs[0].force.f, rel=1e-6
    )
    assert "plateau" in Path("m.csv").read_text()
    assert all(Path(name).read_bytes().startswith(b"\x89PNG") for name in ("f.png", "m.png"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit-forces", "--cutoff", "2 ps"], "wrong dimension"),
        (["fit-forces", "--cutoff", "0"], "above zero"),
        (["fit-forces", "--cutoff", "5"], "half the box"),
        (["fit-forces", "--blocks", "0"], "--blocks"),
        (["fit-forces", "--plot", "f.txt"], ".png"),
        (["fit-forces", "--csv", "out.yaml"], "same file"),
        (["fit-frictions", "--model", "out.yaml"], "also an input"),
        (["fit-frictions", "--model", "other.yaml", "--window", "1"], "two times"),
        (["fit-frictions", "--model", "other.yaml", "--window", "2:1"], "backwards"),
        (["fit-frictions", "--model", "other.yaml"], "no type 'SOL'"),
    ],
)
def test_bad_input_leaves_an_earlier_output_alone(dpdtool, arguments, message):
    Path("out.yaml").write_text("earlier")
    Path("other.yaml").write_text("temperature: 300\ntypes: {W: {mass: 18}}\n")
    outcome = dpdtool(*arguments, sample_water(), "-o", "out.yaml")
    assert outcome.status == 2 and message in outcome.stderr
    assert Path("out.yaml").read_text() == "earlier"
