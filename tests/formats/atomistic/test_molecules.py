"""Molecule ids, residues and molecule types against bonds; dumps without ids; what else a .tpr holds."""

import numpy as np
import pytest
from support.atomistic import assert_close, mapped, run_gromacs
from support.foreign import dump_file, free_atoms, netcdf, psf_file, walk

from dpdtool.core.errors import InputError
from dpdtool.core.messages import collect
from dpdtool.formats.atomistic.gromacs.tpr import read_tpr
from dpdtool.formats.lammps.data import molecules_of

PAIRS = np.array([[0, 1], [2, 3]])


@pytest.mark.parametrize(
    ("ids", "masses", "molecules", "warning"),
    [
        ([1, 1, 1, 1, 2], [1] * 5, [0, 0, 1, 1, 2], "covers 2 groups"),
        ([2, 1, 1, 1, 1], [1] * 5, [0, 0, 1, 1, 2], "covers 2 groups"),
        ([2, 1, 1, 1, 1], [1, 1, 1, 1, 1e-9], [0, 0, 1, 1, 1], "covers 2 groups"),
        ([1, 1, 2, 2, 2], [1] * 5, [0, 0, 1, 1, 1], "atoms without bonds"),
        ([1, 1, 2, 2, 2], [1, 1, 1, 1, 1e-9], [0, 0, 1, 1, 1], None),
        ([1, 2, 3, 4, 0], [1] * 5, [0, 0, 1, 1, 2], None),
    ],
)
def test_molecule_ids_are_checked_against_bonds(ids, masses, molecules, warning):
    with collect() as messages:
        assert molecules_of("data", np.array(ids), PAIRS, np.array(masses)).tolist() == molecules
    assert warning in messages.warnings[0] if warning else not messages.warnings


def test_molecules_that_share_a_residue_number_stay_apart(tmp_path):
    top = psf_file(tmp_path / "a.psf", [14, 14, 16, 16], [1] * 4, PAIRS)
    places = np.array([[[1, 1, 1], [2, 1, 1], [9, 9, 9], [9, 8, 9.0]]])
    result = mapped(netcdf(tmp_path / "a.nc", coordinates=places, time=np.ones(1)), top=top)
    assert result.topology.masses.tolist() == [28, 32] and "covers 2 groups" in result.warnings


def test_ids_that_join_distant_atoms_are_doubted_without_bonds(tmp_path):
    atoms = free_atoms(400) | {"mol": 1 + np.arange(400) % 200}
    path = dump_file(tmp_path / "a", **atoms, x_y_z=walk(1, 400))
    assert "several may share an id" in mapped(path, units="lj", timestep=1).warnings


def test_a_dump_without_ids_is_read_in_its_order(tmp_path):
    places, types = walk(5), 1 + np.arange(12) // 6
    columns = {"mol": np.zeros(12), "mass": np.ones(12)}

    def read(order, types):
        order = np.array([np.arange(12)] * 4 + [order])
        moved = np.take_along_axis(places, order[..., None], 1)
        path = dump_file(tmp_path / "a", type=types[order][..., None], **columns, xu_yu_zu=moved)
        return mapped(path, units="lj", timestep=1)

    result = read(np.arange(12), types)
    assert_close(result.positions, places)
    assert "dump_modify sort id" in result.warnings and result.metadata["unwrapping_is_safe"]
    with pytest.raises(InputError, match="step 40: the atoms have changed places"):
        read(np.arange(12)[::-1], types)
    result = read(np.arange(12)[::-1], np.ones(12))
    assert "changed places" in result.warnings and not result.metadata["unwrapping_is_safe"]


TOPOLOGY = """
[ defaults ]
1 2
[ atomtypes ]
C 12 0 A 0.1 0.1
[ moleculetype ]
chain 3
[ atoms ]
1 C 1 CHN C1 1 0
2 C 1 CHN C2 1 0
3 C 1 CHN C3 1 0
4 C 1 CHN C4 1 0
[ bonds ]
1 2 1 0.15 1000
2 3 5
1 4 6 0.45 10
2 4 10 0.2 0.3 0.4 10
[ constraints ]
3 4 1 0.15
1 3 2 0.3
[ moleculetype ]
two 1
[ atoms ]
1 C 1 ONE C1 1 0
2 C 2 TWO C1 1 0
[ system ]
mixture
[ molecules ]
chain 6
two 1
"""
THERMOSTAT = "tcoupl = v-rescale\ntc-grps = chains rest\ntau-t = 1 1\n"
PULL = """pull = yes\npull-ngroups = 2\npull-group1-name = rest\npull-group2-name = first
pull-coord1-groups = 1 2\npull-coord1-k = 1\n"""
SETTINGS = {
    "run": (
        THERMOSTAT + "ref-t = 312.5 312.5\nnsteps = 2\nnstxout-compressed = 1\ncompressed-x-grps = chains",
        312.5,
    ),
    "langevin": ("integrator = sd\ntc-grps = all\ntau-t = 1\nref-t = 250\ngen-vel = yes\n" + PULL, 250),
    "differing": (THERMOSTAT + "ref-t = 300 350", None),
    "unused": ("tc-grps = all\ntau-t = 1\nref-t = 300", None),
    "annealed": (
        THERMOSTAT + "ref-t = 300 300\nannealing = single no\nannealing-npoints = 2 0\n"
        "annealing-time = 0 1\nannealing-temp = 300 400",
        None,
    ),
}


@pytest.fixture(scope="module")
def gromacs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tpr")
    names = [(1 + n // 4, "CHN", f"C{1 + n % 4}") for n in range(24)] + [(7, "ONE", "C1"), (8, "TWO", "C1")]
    rows = [
        f"{residue:5}{kind:<5}{name:>5}{n + 1:5}{0.15 * (n % 4):8.3f}"
        f"{0.4 * (n // 4):8.3f}{0.02 * (n % 2):8.3f}"
        for n, (residue, kind, name) in enumerate(names)
    ]
    (folder / "conf.gro").write_text("\n".join(["mixture", "26", *rows, "4 6 4", ""]))
    (folder / "topol.top").write_text(TOPOLOGY)
    groups = {"chains": range(1, 25), "rest": (25, 26), "first": (13, 14), "all": range(1, 27)}
    (folder / "index.ndx").write_text(
        "".join(f"[ {k} ]\n{' '.join(map(str, v))}\n" for k, v in groups.items())
    )
    for name, (text, _) in SETTINGS.items():
        (folder / f"{name}.mdp").write_text(text + "\nverlet-buffer-tolerance = -1\n")
        run_gromacs(folder, "gmx", "grompp", "-f", name, "-n", "index", "-o", name, "-maxwarn", 3)
    run_gromacs(folder, "gmx", "mdrun", "-nt", 1, "-deffnm", "run")
    return folder


def test_only_chemical_bonds_are_bonds(gromacs):
    with collect() as messages:
        atoms, _ = read_tpr(gromacs / "run.tpr")
    assert atoms.bonds.tolist() == [[n, n + 1] for n in range(24) if n % 4 < 3]
    assert np.bincount(atoms.molecules).tolist() == [4] * 6 + [2]
    assert len(messages.warnings) == 1 and "two has 2 parts" in messages.warnings[0]


@pytest.mark.parametrize("name", SETTINGS)
def test_ref_t_is_read_where_it_is_the_run_s_one_temperature(gromacs, name):
    assert read_tpr(gromacs / f"{name}.tpr")[1] == SETTINGS[name][1]


def test_the_advice_for_a_saved_group_gives_its_molecules(gromacs):
    with pytest.raises(InputError, match="gmx convert-tpr -n"):
        mapped(gromacs / "run.xtc", top=gromacs / "run.tpr")
    run_gromacs(gromacs, "gmx", "convert-tpr", "-s", "run", "-n", "index", "-o", "chains", answers="0\n")
    result = mapped(gromacs / "run.xtc", top=gromacs / "chains.tpr")
    assert result.topology.type_names == ("CHN",) and result.topology.masses.tolist() == [48] * 6
    assert result.metadata["temperature"] == 312.5 and "ref-t" in result.notes and result.warnings == ""
