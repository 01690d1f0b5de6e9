"""The <cg_bonded> of VOTCA's mappings: each name is an interaction, and there are no others."""

import numpy as np
import pytest
from MDAnalysis.lib.formats.libmdaxdr import XTCFile

from dpdtool.core.molecular.connectivity import distinct_terms
from dpdtool.formats.h5md.reader import open_trajectory

# A zigzag with bonds of 0.1, 0.2 and 0.1 nm, and angles of 90° and 180°.
SHAPE = np.array([[0, 0.1, 0], [0, 0, 0], [0.2, 0, 0], [0.3, 0, 0]])
BONDS = [("bond", "end", "P1 P2\n P4 P3"), ("bond", "waist", "P2 P3")]


def votca_mapping(residue, groups):
    beads = "".join(
        f"<cg_bead><name>P{n}</name><type>P</type><mapping>one</mapping>"
        f"<beads>1:{residue}:C{n}</beads></cg_bead>"
        for n in range(1, 5)
    )
    bonded = "".join(
        f"<{tag}><name>{name}</name><beads>{sites}</beads></{tag}>" for tag, name, sites in groups
    )
    bonded = bonded and f"<cg_bonded>{bonded}</cg_bonded>"
    return (
        f"<cg_molecule><name>CG</name><ident>{residue}</ident><topology><cg_beads>{beads}</cg_beads>{bonded}"
        "</topology><maps><map><name>one</name><weights>12</weights></map></maps></cg_molecule>"
    )


@pytest.fixture
def map_with(dpdtool, tmp_path):
    """Maps molecules named ZIG, ZAG and ZIG."""
    lines = [
        f"{number + 1:5d}{residue:<5}{f'C{n + 1}':>5}{4 * number + n + 1:5d}{x:8.3f}{y:8.3f}{z:8.3f}\n"
        for number, residue in enumerate(["ZIG", "ZAG", "ZIG"])
        for n, (x, y, z) in enumerate(SHAPE + 0.2 + number)
    ]
    (tmp_path / "in.gro").write_text(f"t= 0\n12\n{''.join(lines)}4 4 4\n")
    with XTCFile(str(tmp_path / "in.xtc"), "w") as file:
        positions = np.concatenate([SHAPE + 0.2 + number for number in range(3)])
        file.write(positions, 4 * np.eye(3), 0, 0.0, 1000.0)

    def call(*texts):
        for number, text in enumerate(texts):
            (tmp_path / f"mapping{number}").write_text(text)
        options = [f"--mapping=mapping{number}" for number in range(len(texts))]
        return dpdtool("map", "in.xtc", "--top", "in.gro", *options, "-o", "cg.h5md", "--json")

    return call


def test_each_name_has_its_own_distribution_and_only_listed_angles_exist(map_with, dpdtool):
    assert map_with(votca_mapping("ZIG", [*BONDS, ("angle", "knee", "P1 P2 P3")])).json["bonds"] == 6
    found = dpdtool("analyze", "bonded", "cg.h5md", "--json").json
    means = {name: one["mean"]["value"] for part in ("bonds", "angles") for name, one in found[part].items()}
    assert means == pytest.approx({"P-P:end": 0.1, "P-P:waist": 0.2, "P-P-P": np.pi / 2}, rel=1e-5)
    assert not found["dihedrals"]


def test_a_mapping_without_bonds_has_none(map_with):
    assert map_with(votca_mapping("ZIG", [])).json["bonds"] == 0


def test_the_angles_of_a_molecule_mapped_in_yaml_still_follow_from_its_bonds(map_with):
    sites = "{a: {type: P, atoms: C1}, b: {type: P, atoms: C2}, c: {type: P, atoms: C3 C4}}"
    other = f"molecules: {{ZAG: {{sites: {sites}, bonds: [[a, b], [b, c]]}}}}"
    assert map_with(votca_mapping("ZIG", [*BONDS, ("dihedral", "flap", "P2 P1 P3 P4")]), other).status == 0
    with open_trajectory("cg.h5md") as trajectory:
        groups = [distinct_terms(trajectory.topology, sites) for sites in (2, 3, 4)]
    assert {key.label: rows.tolist() for group in groups for key, rows in group.items()} == {
        "P-P": [[4, 5], [5, 6]],
        "P-P:end": [[0, 1], [3, 2], [7, 8], [10, 9]],
        "P-P:waist": [[1, 2], [8, 9]],
        "P-P-P": [[4, 5, 6]],
        "P-P-P-P": [[1, 0, 2, 3], [8, 7, 9, 10]],
    }


@pytest.mark.parametrize(
    ("group", "message"),
    [
        (("angle", "knee", "P1 P2 P3 P4"), "the <angle> 'knee' lists 4 beads. Give 3"),
        (("angle", "knee", "P1 P2 P5"), "an angle names the unknown site 'P5'"),
        (("angle", "knee", "P1 P2 P1"), "'P1' is bonded to itself"),
        (("bond", "end", "P1 P4"), "two <bond> have the <name> 'end'"),
        (("angel", "knee", "P1 P2 P3"), "can't hold a <angel>"),
    ],
)
def test_faulty_terms_are_refused(map_with, group, message):
    outcome = map_with(votca_mapping("ZIG", [*BONDS, group]))
    assert outcome.status == 2 and message in outcome.stderr
