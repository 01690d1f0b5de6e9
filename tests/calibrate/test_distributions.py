from types import SimpleNamespace

import numpy as np
import pytest

from dpdtool.calibrate.targets.histograms import Histograms
from dpdtool.core.frames import Topology
from dpdtool.core.schemas.model import Model


def test_counts_match_a_naive_count_in_a_triclinic_box():
    """Two cutoffs, types in another order than the model has, excluded dimers, and a swollen box."""
    rng, box = np.random.default_rng(1), np.array([[4.0, 0, 0], [0.7, 4, 0], [-0.5, 0.9, 4]])
    positions = np.repeat(rng.random((60, 3)) @ box, 2, axis=0) + rng.normal(0, 0.2, (120, 3))
    types = np.arange(120) % 2
    topology = Topology(("B", "A"), types, np.ones(120), np.arange(120) // 2, np.arange(120).reshape(60, 2))
    model = Model.model_validate(
        {
            "units": "reduced",
            "temperature": 1,
            "types": {"A": {"mass": 1}, "B": {"mass": 1}},
            "pairs": [
                {"between": list(names), "force": {"form": "groot-warren", "a": 1, "cutoff": cutoff}}
                for names, cutoff in (("AA", 1.5), ("BA", 1.0))
            ],
            "bonds": [{"between": ["A", "B"], "force": {"form": "harmonic", "k": 1}}],
            "exclusions": 1,
        }
    )
    seen = SimpleNamespace(positions=positions[None], box=box[None])
    distributions = Histograms(
        model, SimpleNamespace(topology=topology, volume=32.0, site_distance=5, seen=seen, ties=None)
    )
    counts = distributions.count(positions, box, distributions.finder())

    first, second = np.triu_indices(120, 1)
    fractions = (positions[first] - positions[second]) @ np.linalg.inv(box)
    distances = np.linalg.norm((fractions - np.rint(fractions)) @ box, axis=1)
    bonded, kind = first // 2 == second // 2, types[first] + types[second]
    expected = {
        "pair B-B": (~bonded & (kind == 0), 2, 1.5),
        "pair A-B": (~bonded & (kind == 1), 2, 1.0),
        "pair A-A": (~bonded & (kind == 2), 2, 1.5),
        "bond A-B": (bonded, 1, None),
    }
    assert [one.label for one in distributions.coordinates] == list(expected)
    for one, (chosen, scale, cutoff) in zip(distributions.coordinates, expected.values()):
        assert counts[one.bins] == pytest.approx(scale * np.histogram(distances[chosen], one.edges)[0])
        assert cutoff in (None, one.edges[-1])
