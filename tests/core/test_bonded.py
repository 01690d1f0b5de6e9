import numpy as np
import pytest
from MDAnalysis.lib.distances import calc_angles, calc_bonds, calc_dihedrals

from dpdtool.core.frames import Topology
from dpdtool.core.molecular.bonded import measure_terms
from dpdtool.core.molecular.connectivity import excluded_partners, paths


@pytest.mark.parametrize(("sites", "reference"), [(2, calc_bonds), (3, calc_angles), (4, calc_dihedrals)])
def test_coordinates_match_mdanalysis(sites, reference):
    positions = np.random.default_rng(1).normal(size=(200 * sites, 3))
    terms = np.arange(len(positions)).reshape(-1, sites)
    assert measure_terms(positions, terms)[0] == pytest.approx(reference(*positions[terms.T]), abs=1e-4)


def test_angles_dihedrals_and_exclusions_of_a_branched_ring():
    bonds = np.array([[0, 1], [1, 2], [2, 0], [2, 3], [3, 4]])
    topology = Topology(("A",), np.zeros(5, int), np.ones(5), np.zeros(5, int), bonds)
    assert sorted(paths(topology, 3).tolist()) == [
        [0, 1, 2],
        [0, 2, 1],
        [0, 2, 3],
        [1, 0, 2],
        [1, 2, 3],
        [2, 3, 4],
    ]
    assert sorted(paths(topology, 4).tolist()) == [[0, 1, 2, 3], [0, 2, 3, 4], [1, 0, 2, 3], [1, 2, 3, 4]]
    start, partners = excluded_partners(topology, 2)
    assert [sorted(partners[start[i] : start[i + 1]]) for i in (0, 4)] == [[1, 2, 3], [2, 3]]
