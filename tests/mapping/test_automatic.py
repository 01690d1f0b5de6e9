"""`--atoms-per-site`, against groups that are known by inspection and against a search of all divisions."""

from itertools import combinations
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dpdtool
from dpdtool.mapping.grouping import even_sizes, groups_of

C, H, OXYGEN = 12.011, 1.008, 15.999


def system_of(masses, bonds, molecules=2):
    """A LAMMPS data file and a dump, in the working folder."""
    kinds, size = sorted(set(masses)), len(masses)
    points = np.random.default_rng(1).normal(20, 0.5, (molecules * size, 3))
    rows = [f"{n + 1} {n // size + 1} {kinds.index(masses[n % size]) + 1}" for n in range(len(points))]
    atoms = [f"{row} {x} {y} {z}" for row, (x, y, z) in zip(rows, points)]
    links = [(a + 1 + m * size, b + 1 + m * size) for m in range(molecules) for a, b in bonds]
    head = f"melt\n\n{len(atoms)} atoms\n{len(links)} bonds\n{len(kinds)} atom types\n1 bond types\n\n"
    head += "".join(f"0 40 {axis}lo {axis}hi\n" for axis in "xyz")
    sections = {
        "Masses": [f"{n} {mass}" for n, mass in enumerate(kinds, 1)],
        "Atoms # molecular": atoms,
        "Bonds": [f"{n} 1 {a} {b}" for n, (a, b) in enumerate(links, 1)],
    }
    text = "".join(f"\n{title}\n\n" + "\n".join(lines) + "\n" for title, lines in sections.items() if lines)
    Path("melt.data").write_text(head + text)
    frame = (
        f"ITEM: TIMESTEP\n0\nITEM: NUMBER OF ATOMS\n{len(atoms)}\nITEM: BOX BOUNDS pp pp pp\n" + "0 40\n" * 3
    )
    Path("melt.dump").write_text(frame + "ITEM: ATOMS id mol type xu yu zu\n" + "\n".join(atoms) + "\n")


def alkane(carbons):
    """Each carbon is followed by its hydrogens."""
    masses, bonds, last = [], [], None
    for number in range(carbons):
        here, hydrogens = len(masses), 3 if number in (0, carbons - 1) else 2
        masses += [C] + [H] * hydrogens
        bonds += [(here, here + n + 1) for n in range(hydrogens)] + [(last, here)] * (last is not None)
        last = here
    return masses, bonds


def mapped(**options):
    found = dpdtool.map_trajectory(
        "melt.dump", top="melt.data", units="real", timestep=0.001, output="cg.h5md", **options
    )
    with found.trajectory as run:
        topology = run.topology
        first = topology.molecules == 0
        names = np.array(topology.type_names)[topology.types[first]].tolist()
        return found, names, topology.masses[first], run.read(slice(None)).positions


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_an_alkane_gets_ends_and_a_middle_and_the_written_mapping_gives_the_same():
    system_of(*alkane(18))
    found, names, masses, positions = mapped(atoms_per_site=3)
    assert names == list("EMMMME") and found["bonds"] == 10
    np.testing.assert_allclose(masses, 3 * C + H * np.array([7, 6, 6, 6, 6, 7]))
    assert "repeat: 4" in Path(found["mapping"]).read_text()
    _, again, _, same = mapped(mapping=found["mapping"])
    assert again == names and np.array_equal(same, positions)


def test_types_say_their_size_so_that_other_lengths_agree():
    system_of(*alkane(24))
    assert mapped(atoms_per_site=5)[1] == ["E", "M", "M4", "M", "E"]
    system_of(*alkane(36))
    assert mapped(atoms_per_site=5)[1] == ["E", "M", "M", "M6", "M", "M", "E"]


def test_an_edited_mapping_is_not_replaced():
    system_of(*alkane(12))
    first = Path(mapped(atoms_per_site=3)[0]["mapping"])
    assert mapped(atoms_per_site=3)[0]["mapping"] == str(first)
    first.write_text(edited := first.read_text().replace("type: M", "type: X"))
    assert mapped(atoms_per_site=3)[0]["mapping"] != str(first) and first.read_text() == edited


def test_groups_of_one_mass_but_another_structure_differ():
    order = [C, C, C, C, OXYGEN, C, OXYGEN, C, C, C, C, C]
    system_of(order, [(n, n + 1) for n in range(11)])
    assert mapped(atoms_per_site=3)[1] in (["E", "M", "M_2", "E"], ["E", "M_2", "M", "E"])


def test_polystyrene_keeps_its_rings_whole():
    graph = nx.Graph()
    for unit in range(0, 48, 8):
        graph.add_edges_from([(unit, unit + 1), (unit + 1, unit + 2)] + [(unit - 7, unit)] * (unit > 0))
        nx.add_cycle(graph, range(unit + 2, unit + 8))
    assert groups_of(graph, 8) == [list(range(unit, unit + 8)) for unit in range(0, 48, 8)]
    site_of = {atom: number for number, group in enumerate(groups_of(graph, 6)) for atom in group}
    assert all(len({site_of[unit + n] for n in range(2, 8)}) == 1 for unit in range(0, 48, 8))
    assert max(map(len, groups_of(graph, 3))) <= 4


def test_a_large_ring_is_divided():
    assert sorted(map(len, groups_of(nx.cycle_graph(24), 6))) == [6] * 4


@given(st.integers(1, 200), st.integers(1, 12))
def test_a_remainder_is_spread(groups, size):
    for extra in {0, 1, groups // 2, groups - 1} - {groups}:
        sizes = even_sizes(groups * size + extra, groups)
        assert sum(sizes) == groups * size + extra and max(sizes) - min(sizes) <= 1


@given(st.lists(st.integers(0, 9), min_size=8, max_size=8), st.integers(2, 4))
def test_a_tree_gets_the_most_even_division(sequence, size):
    tree = nx.from_prufer_sequence(sequence)
    groups, wanted = groups_of(tree, size), 10 / int(10 / size + 0.5)
    assert sorted(atom for group in groups for atom in group) == list(range(10))
    assert all(nx.is_connected(tree.subgraph(group)) for group in groups)
    if max(bonds for _, bonds in tree.degree) > 2:
        forests = (nx.restricted_view(tree, [], cut) for n in range(7) for cut in combinations(tree.edges, n))
        best = min(sum((len(part) - wanted) ** 2 for part in nx.connected_components(f)) for f in forests)
        assert sum((len(group) - wanted) ** 2 for group in groups) <= best + 1e-6


def test_a_unit_of_several_sites_is_repeated_in_turn():
    system_of([C, OXYGEN] * 4, [(n, n + 1) for n in range(7)])
    sites = "{A: {atoms: 1, repeat: 4, every: 2}, B: {atoms: 2, repeat: 4, every: 2}}"
    Path("map.yaml").write_text(f"molecules: {{C4O4: {{sites: {sites}}}}}")
    found, names, *_ = mapped(mapping="map.yaml")
    assert names == list("ABABABAB") and found["bonds"] == 14
    Path("map.yaml").write_text("molecules: {C4O4: {sites: {A: {atoms: 1-2, repeat: 5}}}}")
    with pytest.raises(dpdtool.InputError, match="hold 4 such sites 2 atoms apart, and not 5"):
        mapped(mapping="map.yaml")


@pytest.mark.parametrize(
    ("bonds", "options", "message"),
    [
        ([], {"atoms_per_site": 2}, "not all joined by bonds"),
        ([(0, 1)], {"atoms_per_site": 0}, "--atoms-per-site"),
        ([(0, 1)], {"atoms_per_site": 2, "keep_atoms": True}, "Give one of them"),
    ],
)
def test_refusals(bonds, options, message):
    system_of([C] * 6, bonds)
    with pytest.raises(dpdtool.InputError, match=message):
        mapped(**options)
    assert not list(Path().glob("cg.*"))
