"""Shorter ways to state a model: a LAMMPS data file's coefficients, and the default pair."""

from pathlib import Path

import numpy as np
import pytest
from support.atomistic import run_lammps

from dpdtool import InputError, load_model, open_trajectory
from dpdtool.api.runs.run_file import read_run
from dpdtool.core.messages import collect

CHAINS = "\n".join(
    [
        "chains\n\n32 atoms\n24 bonds\n16 angles\n8 dihedrals",
        "2 atom types\n2 bond types\n1 angle types\n1 dihedral types",
        *(f"0 5 {axis}lo {axis}hi" for axis in "xyz"),
        "\nMasses\n\n1 2\n2 3\n\nAtoms # molecular\n",
        *(
            f"{n + 1} {n // 4 + 1} {1 + (n % 4 == 3)} {x} {y} {z}"
            for n, (x, y, z) in enumerate(np.random.default_rng(1).uniform(1, 3, (32, 3)))
        ),
        *(
            f"\n{section}\n\n"
            + "\n".join(
                f"{n + 1} {1 + (sites == 2 and first % 4 == 1)} "
                + " ".join(str(first + k + 1) for k in range(sites))
                for n, first in enumerate(site for site in range(32) if site % 4 + sites <= 4)
            )
            for sites, section in ((2, "Bonds"), (3, "Angles"), (4, "Dihedrals"))
        ),
        "",
    ]
)
DUMP = "dump forces all custom 1 forces id fx fy fz\ndump_modify forces sort id format float %.10g\nrun 0"


def lammps_system(units, pair, pair_values, angle, dihedral):
    Path("chains").write_text(CHAINS)
    script = f"""
        units {units}
        atom_style molecular
        read_data chains
        special_bonds lj/coul 1 1 1
        comm_modify vel yes cutoff 4
        pair_style {pair} 0 1.5 1
        pair_coeff * * 25 {pair_values}
        pair_coeff 1 2 40 {pair_values} 1.2
        bond_style harmonic
        bond_coeff 1 4 0.5
        bond_coeff 2 9 0.8
        angle_style {angle.split()[0]}
        angle_coeff 1 {angle.partition(" ")[2]}
        dihedral_style {dihedral.split()[0]}
        dihedral_coeff 1 {dihedral.partition(" ")[2]}
        write_data system.data pair ij
        write_data like.data
        {DUMP}
    """
    run_lammps(Path(), script)
    return np.loadtxt("forces", skiprows=9)[:, 1:]


@pytest.mark.parametrize(
    ("units", "angle", "dihedral"),
    [
        ("lj", "cosine 3", "harmonic 2 -1 3"),
        ("real", "harmonic 3 130", "opls 1 -2 3 0.5"),
        ("lj", "cosine/squared 5 110", "harmonic 2 1 1"),
        ("metal", "cosine/delta 5 110", "harmonic 2 1 2"),
    ],
)
def test_the_forces_are_those_of_lammps(dpdtool, units, angle, dihedral):
    expected = lammps_system(units, "dpd", "4.5", angle, dihedral)
    options = ["simulate", "--model", "system.data", "--steps", 0, "--threads", 1, "-o", "run.h5md"]
    for advice in (["--temperature", 1], ["--set", "model.exclusions=0"]):
        outcome = dpdtool(*options)
        assert outcome.status == 2 and str(advice[0]) in outcome.stderr
        options += advice
    outcome = dpdtool(*options)
    assert outcome.status == 0 and "warning" not in outcome.stderr, outcome.stderr
    with open_trajectory("run.h5md") as run:
        found = run.read(slice(1), ["forces"]).forces[0] / {"lj": 1, "real": 41.84, "metal": 964.853}[units]
    np.testing.assert_allclose(found, expected, atol=1e-3 * np.abs(expected).max())


def test_frictions_and_what_a_data_file_leaves_out(dpdtool):
    lammps_system("real", "dpd/ext", "4.5 2 1 0.5", "cosine 3", "harmonic 2 1 1")
    Path("run.yaml").write_text("model: {coefficients: system.data, temperature: 300, exclusions: 0}")
    # A kcal fs/(mol Å²) is 0.4184 amu/ps, and LAMMPS's weights are squared in the friction.
    friction = read_run("run.yaml")[0].model.pair("1", "2").friction(np.array([0.03]))
    np.testing.assert_allclose(np.ravel(friction), [4.5 * 0.4184 * 0.75**2, 2 * 0.4184 * 0.75], 1e-5)
    assert [bond.key.label for bond in read_run("run.yaml")[0].model.bonds] == ["1-1:1", "1-2:1", "1-1:2"]
    with pytest.raises(InputError, match="different types. Write it with 'write_data FILE pair ij'"):
        read_run("run.yaml", overrides=["model.coefficients=like.data"])
    text = Path("system.data").read_text()
    for edited, cause in (
        (text.replace("# dpd/ext", ""), "doesn't name its style"),
        (text.replace("# cosine", "# class2"), "'class2', and only harmonic"),
        (text.replace(" 0.5 1.5\n", " 0.5\n").replace(" 0.5 1.2\n", " 0.5\n"), "no cutoffs"),
    ):
        Path("system.data").write_text(edited)
        with pytest.raises(InputError, match=cause):
            read_run("run.yaml")
    assert read_run("run.yaml", overrides=["model.cutoff=2Å"])[0].model.pair("1", "2").force.cutoff == 0.2


def test_a_hybrid_pair_style_is_sent_to_a_model_file(dpdtool):
    script = """
        lattice sc 0.8
        region box block 0 5 0 5 0 5
        create_box 1 box
        create_atoms 1 box
        mass 1 1
        comm_modify vel yes
        pair_style hybrid/overlay lj/cut 1.1 dpd/tstat 1 1 1.1 7
        pair_coeff * * lj/cut 1 1
        pair_coeff * * dpd/tstat 4.5
        write_data hybrid.data pair ij
    """
    run_lammps(Path(), script)
    options = ["--temperature", 1, "--steps", 0, "--threads", 1, "-o", "run.h5md"]
    outcome = dpdtool("simulate", "--model", "hybrid.data", *options)
    assert outcome.status == 2 and "hybrid or a tabulated pair style, so those need a model" in outcome.stderr
    pair = soft("[A, A]", 25)
    Path("a.yaml").write_text(
        f"{{units: reduced, temperature: 1, types: {{A: {{mass: 1}}}}, pairs: [{{between: {pair}}}]}}"
    )
    assert dpdtool("simulate", "--model", "a.yaml", "--start", "hybrid.data", *options).status == 0


def model_with(*pairs, head="units: reduced\ntemperature: 1"):
    entries = "".join(f"\n  - {{between: {pair}}}" for pair in pairs)
    Path("model.yaml").write_text(
        f"{head}\ntypes: {{A: {{mass: 1}}, B: {{mass: 1}}, C: {{mass: 1}}}}\npairs:{entries}"
    )
    with collect() as messages:
        return load_model("model.yaml"), " ".join(messages.warnings)


def soft(between, a):
    return f"{between}, force: {{form: groot-warren, a: {a}, cutoff: 1}}"


def test_the_nearest_default_serves_each_pair_that_is_not_listed(dpdtool):
    model, warnings = model_with(soft('["*", "*"]', 25), soft('[C, "*"]', 40), soft("[C, A]", 60))
    repulsions = [[model.pair(a, b).force.a for a in "ABC"] for b in "ABC"]
    assert repulsions == [[25, 25, 60], [25, 25, 40], [60, 40, 40]] and len(model.pairs) == 6 and not warnings
    assert "A-B is listed without a force" in model_with(soft('["*", "*"]', 25), "[A, B]")[1]
    model, warnings = model_with(soft('["*", "*"]', 25), "[A, B], force: null")
    assert model.pair("A", "B").force is None and not warnings
    for pairs, cause in (
        ([soft('[A, "*"]', 1), soft('["*", B]', 2)], "two defaults differ for A-B"),
        ([soft('[A, "*"]', 1), soft('["*", A]', 1)], "listed twice"),
        ([soft('[D, "*"]', 1)], "unknown type 'D'"),
        ([soft("[*, *]", 1)], "line 5: .* in quotes"),
    ):
        with pytest.raises(InputError, match=cause):
            model_with(*pairs)


def test_forgotten_reduced_units_draw_a_warning(dpdtool):
    assert "add 'units: reduced'" in model_with("[A, A]", head="temperature: 1")[1]
    for head in ("units: physical\ntemperature: 1", "temperature: 4 K", "temperature: 300"):
        assert not model_with("[A, A]", head=head)[1]
    text = dpdtool("example", "groot-warren").stdout
    for edited, warns in ((text, False), (text.replace("units: reduced", ""), True)):
        Path("run.yaml").write_text(edited)
        assert ("units: reduced" in dpdtool("info", "run.yaml").stderr) == warns
