import numpy as np
import pytest
from support.processes import in_memory

from dpdtool.core.errors import InputError
from dpdtool.core.frames import Topology
from dpdtool.core.geometry.box import minimum_image, volume
from dpdtool.core.measures.rdf import first_minimum, pair_distribution, shell_bins, vertex

BOX = np.array([[5.0, 0, 0], [1.2, 5.5, 0], [-0.8, 1.5, 6]])


def chains():
    """Trimers B-A-A at random places in a triclinic box that breathes."""
    sites = np.arange(150)
    bonds = np.column_stack([sites[sites % 3 < 2], sites[sites % 3 < 2] + 1])
    topology = Topology(("B", "A"), np.minimum(sites % 3, 1), np.ones(150), sites // 3, bonds)
    boxes = BOX * np.linspace(1, 1.1, 12)[:, None, None]
    return in_memory(np.random.default_rng(1).uniform(-1, 2, (12, 150, 3)) @ boxes, boxes, topology=topology)


@pytest.mark.parametrize(("exclusions", "nearest"), [(0, 1), (1, 2), ("molecule", 3)])
def test_every_pair_of_types_matches_a_count_over_all_pairs(exclusions, nearest):
    trajectory = chains()
    found = pair_distribution(trajectory, 2.0, 0.1, exclusions=exclusions, threads=2)
    frames, types = trajectory.read(slice(None)), trajectory.topology.types
    i, j = np.indices((150, 150)).reshape(2, -1)
    counted = (i // 3 != j // 3) | (abs(i - j) >= nearest)
    for names, (a, b) in {("A", "A"): (1, 1), ("B", "A"): (0, 1), ("B", "B"): (0, 0)}.items():
        chosen = counted & (types[i] == a) & (types[j] == b)
        apart = minimum_image(frames.positions[:, i[chosen]] - frames.positions[:, j[chosen]], frames.box)
        counts = np.histogram(np.linalg.norm(apart, axis=2), found.edges)[0]
        ideal = (types == a).sum() * (types == b).sum() * (1 / volume(frames.box)).sum()
        assert found.g(names) == pytest.approx(counts / ideal / np.diff(4 * np.pi / 3 * found.edges**3))


def test_a_gas_is_flat_within_the_errors_and_has_no_shell():
    gas = in_memory(np.random.default_rng(2).uniform(0, 10, (40, 1000, 3)))
    found = pair_distribution(gas, 4.0, 0.04)
    scores = (found.g() - 0.999)[10:] / found.error()[10:]
    assert 0.8 < np.sqrt(np.mean(scores**2)) < 1.5
    assert first_minimum(found.r, found.g(), found.error()) is None


@pytest.mark.parametrize("noise", [0, 0.02])
def test_the_first_shell_is_found_through_noise(noise):
    def liquid(r):
        return (1 + 4 * np.exp(-r) * np.cos(2 * np.pi * (r - 1))) / (1 + np.exp(-(r - 0.85) * 40))

    r, fine = np.arange(0.01, 4, 0.02), np.arange(0.5, 1.8, 1e-4)
    g = liquid(r) + noise * np.random.default_rng(3).normal(size=len(r)) * np.sqrt(abs(liquid(r))) / r
    assert vertex(r, g, *shell_bins(r, g, None)[0]).r == pytest.approx(fine[liquid(fine).argmax()], abs=0.01)
    assert first_minimum(r, g).r == pytest.approx(fine[5000:][liquid(fine[5000:]).argmin()], abs=0.01)


def test_a_cutoff_past_half_the_box_is_refused():
    with pytest.raises(InputError, match="half the box"):
        pair_distribution(chains(), 3.0, 0.1)
