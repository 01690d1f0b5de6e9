"""Tables from files, χ in the place of `a`, and a friction's exponent."""

import json
from pathlib import Path

import numpy as np
import pytest
from support.runs import mean_and_error, simulated, soft_model, soft_pair, soft_run

from dpdtool import InputError, load_model

R = np.linspace(0.1, 1, 10)
F, U = 25 * (1 - R), 12.5 * (1 - R) ** 2


def rows(*columns, between=" "):
    return "".join(between.join(f"{value:.12g}" for value in row) + "\n" for row in zip(*columns))


def model_with(tmp_path, text, units="reduced", **table):
    (tmp_path / "pair.txt").write_text(text)
    content = soft_model() | {"units": units, "temperature": 300}
    content["pairs"][0]["force"] = {"form": "table", "file": "pair.txt", **table}
    (tmp_path / "model.yaml").write_text(json.dumps(content))
    return load_model(tmp_path / "model.yaml")


LAMMPS = "# two\n\nOTHER\nN 3\n\n1 1 0 0\n2 2 0 0\n3 3 0 0\n\nSOFT\nN 10 R 0.1 1\n\n"


@pytest.mark.parametrize(
    "text, units, table",
    [
        ("# r f\n" + rows(R, F), "reduced", {}),
        ("# made by hand\n#r  U\n" + rows(R, U), "reduced", {}),
        ("R,Force\r\n" + rows(R, F, between=","), "reduced", {}),
        ("r (Å)  potential (kcal/mol)\n" + rows(10 * R, U / 4.184), "physical", {}),
        (rows(R, U).replace("\n", " i\n"), "physical", {"columns": ["r", "u", "_"]}),
        (LAMMPS + rows(range(1, 11), R, U, F), "reduced", {"section": "SOFT"}),
        (
            LAMMPS + rows(range(1, 11), 10 * R, U, F / 41.84),
            "physical",
            {"section": "SOFT", "columns": ["_", "r (Å)", "_", "f (kcal/mol/Å)"]},
        ),
    ],
)
def test_each_kind_of_file_gives_the_same_table(tmp_path, text, units, table):
    force = model_with(tmp_path, text, units, **table).pairs[0].force
    assert force.r == pytest.approx(R) and force.f == pytest.approx(F, abs=1e-8)


@pytest.mark.parametrize(
    "text, table, said",
    [
        (rows(R, U, F), {}, "doesn't say what its columns are"),
        (LAMMPS + rows(range(1, 11), R, U, F), {}, "Name one of its keywords"),
        (LAMMPS + rows(range(1, 11), R, U, F), {"section": "SOFT"}, "doesn't say what its columns are"),
        (LAMMPS + rows(range(1, 6), R, U, F), {"section": "SOFT"}, "the rows that N states"),
        (LAMMPS, {"section": "SOFTT"}, "Did you mean 'SOFT'"),
        (rows(R, F) + "1.1 nan\n", {}, "line 11: 'nan' is not a number"),
        (rows(R, F) + "1.1\n", {}, "line 11: it has 1 columns"),
        (rows(R[::-1], F), {}, "line 2: 'r' must rise"),
        ("# r V\n" + rows(R, U), {}, "and 'f' or 'u'"),
        (rows(R, F) + "#DIV/0! 0\n", {}, "'#DIV/0!' is not a number"),
        ("", {}, "holds no numbers"),
        ("x y\n" + rows(R, F), {}, "it needs a column 'r'"),
        (rows(R, F), {"f": [1, 2]}, "either its columns or"),
    ],
)
def test_a_file_that_is_unclear_is_refused(tmp_path, text, table, said):
    with pytest.raises(InputError, match=said):
        model_with(tmp_path, text, "physical", **table)


def test_exported_tables_read_back(dpdtool):
    content = soft_model(shear=2) | {"units": "physical", "temperature": 300}
    content["angles"] = [{"between": ["W"] * 3, "force": {"form": "cosine", "k": 3}}]
    Path("model.yaml").write_text(json.dumps(content))
    assert dpdtool("export", "model.yaml", "--to", "csv", "-o", "out").status == 0
    content["pairs"][0] |= {
        "force": {"file": "out/pair_W-W.csv"},
        "friction": {"file": "out/friction_W-W.csv"},
    }
    content["angles"][0]["force"] = {"file": "out/angle_W-W-W.csv"}
    Path("model.yaml").write_text(json.dumps(content))
    model = load_model("model.yaml")
    assert model.pairs[0].force(R) == pytest.approx(F, abs=1e-8)
    assert model.pairs[0].friction(R)[1] == pytest.approx(2 * (1 - R) ** 2, abs=1e-8)
    assert model.angles[0].force(R) == pytest.approx(3 * np.sin(R), abs=1e-5)


def test_chi_gives_groot_and_warrens_repulsion_at_their_density(dpdtool):
    unlike = soft_pair("W", "O") | {"force": {"form": "groot-warren", "chi": 2, "cutoff": 1}}
    model = soft_model() | {
        "types": {name: {"mass": 1} for name in "WO"},
        "pairs": [soft_pair("*", "*"), unlike],
    }
    Path("model.yaml").write_text(json.dumps(model))
    assert load_model("model.yaml").pair("W", "O").force.a == pytest.approx(25 + 2 / 0.286)
    Path("run.yaml").write_text(json.dumps(soft_run(model="model.yaml", steps=0)))
    command = "simulate", "run.yaml", "-o", "run.h5md"
    assert "warning" not in dpdtool(*command).stderr
    assert "so its χ is another" in dpdtool(*command, "--set", "start.number_density=4").stderr
    Path("run.yaml").write_text(json.dumps(soft_run(model=model)))
    for setting, said in (
        ("a=30", "exclude each other"),
        ("density=4", "3 or 5"),
        ("cutoff=2", "the same cutoff"),
    ):
        done = dpdtool(*command, "--set", f"model.pairs.1.force.{setting}")
        assert done.status == 2 and said in done.stderr


def test_a_friction_with_an_exponent_damps_by_its_integral_and_is_exported_whole(dpdtool):
    """In an ideal gas, one short step keeps 1 − (ρ/3m) ∫γ dV dt of a velocity."""
    friction = {"form": "power", "radial": 4.5, "exponent": 0.5, "cutoff": 1}
    model = soft_model() | {"pairs": [{"between": ["W", "W"], "friction": friction}]}
    content = soft_run(3000, model, {"frames_every": 1}, timestep=0.002, steps=200)
    velocities = simulated(content).read(slice(None)).velocities
    lost, error = mean_and_error(np.mean(np.diff(velocities, axis=0) ** 2, axis=(1, 2)) / 2)
    assert -np.log1p(-lost) == pytest.approx(4.5 * 4 * np.pi * 16 / 105 * 0.002, abs=3 * error + 0.01 * lost)
    Path("run.yaml").write_text(json.dumps(content))
    assert "approximate" not in dpdtool("export", "run.yaml", "--to", "lammps", "-o", "deck").stderr
    assert "dpd/ext/tstat 4.5 0 0.25 0.25 1\n" in Path("deck/in.lammps").read_text()
