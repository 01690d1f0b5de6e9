import numpy as np
import pytest
from support.processes import in_memory

from dpdtool.fitting.reach import shortened_cutoff


def test_only_a_liquid_without_far_structure_gets_a_short_cutoff():
    rng = np.random.default_rng(1)
    assert shortened_cutoff(in_memory(10 * rng.random((50, 1000, 3))), 1) == pytest.approx(2)
    lattice = np.indices((10, 10, 10)).reshape(3, -1).T + rng.normal(0, 0.1, (50, 1000, 3))
    assert shortened_cutoff(in_memory(lattice), 1) is None


def test_a_box_too_small_to_show_the_far_structure_keeps_the_usual_cutoff():
    assert shortened_cutoff(in_memory(10 * np.random.default_rng(2).random((500, 125, 3))), 1) is None
