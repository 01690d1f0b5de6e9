"""Wrapped coordinates made from known unwrapped ones."""

import numpy as np
import pytest

from dpdtool.core.errors import InputError
from dpdtool.core.frames import Frames, join
from dpdtool.core.messages import collect
from dpdtool.core.molecular.atoms import Atoms
from dpdtool.mapping.periodic import Unwrapper, WholeMolecules

BOX = np.array([[3.0, 0, 0], [1, 3, 0], [-1, 0.5, 4]])


def molecule(size, bonds):
    names, zeros = np.full(size, "C"), np.zeros(size, int)
    bonds = np.array(bonds, int).reshape(-1, 2)
    return Atoms("top", np.arange(size) + 1, names, np.ones(size), names, zeros, names, zeros, names, bonds)


def frames(positions, box=BOX):
    count = len(positions)
    return Frames(np.arange(count), np.arange(count) * 1.0, np.broadcast_to(box, (count, 3, 3)), positions)


def wrapped(positions, box=BOX):
    return (positions @ np.linalg.inv(box) % 1) @ box


def test_a_branched_polymer_longer_than_the_box_is_made_whole():
    random, size = np.random.default_rng(1), 500
    parents = np.maximum(np.arange(size) - random.integers(1, 4, size), 0)
    true = np.full((size, 3), 1.0)
    for atom in range(1, size):
        true[atom] = true[parents[atom]] + random.normal(0.05, 0.1, 3)
    order = np.append(0, 1 + random.permutation(size - 1))
    bonds = np.argsort(order)[np.column_stack([parents, np.arange(size)])[1:]]
    broken = frames(wrapped(true[None, order]))
    assert np.ptp(true) > 3 * BOX.max()
    whole = WholeMolecules(molecule(size, bonds), broken, False)(broken.positions, broken.box)
    np.testing.assert_allclose(whole[0], true[order], atol=1e-9)


def test_a_molecule_bonded_to_its_own_image_is_refused():
    ring = frames(np.outer(np.arange(10) / 10, BOX[0])[None])
    with pytest.raises(InputError, match="its own periodic image"):
        WholeMolecules(molecule(10, [(n, (n + 1) % 10) for n in range(10)]), ring, False)


def test_without_bonds_a_long_molecule_keeps_its_images_or_is_doubted():
    far = frames(np.array([[[0, 0, 0], [1.7, 0, 0.0]]]))
    assert np.array_equal(WholeMolecules(molecule(2, []), far, True)(far.positions, far.box), far.positions)
    with collect() as messages:
        WholeMolecules(molecule(2, []), far, False)
    assert "has no bonds" in messages.warnings[0]


@pytest.mark.parametrize(
    ("step", "unwrapped", "safe"), [(0.03, False, True), (0.3, False, False), (2, True, True)]
)
def test_paths_are_followed_across_chunks_in_a_changing_box(step, unwrapped, safe):
    random = np.random.default_rng(2)
    boxes = BOX * random.uniform(0.95, 1.05, (200, 1, 1))
    scaled = 0.5 + np.cumsum(random.normal(0, step, (200, 30, 3)), axis=0)
    given = frames((scaled if unwrapped else scaled % 1) @ boxes, boxes)
    unwrap = Unwrapper(np.arange(30), given.time, unwrapped)
    result = join([unwrap(given[start : start + 7]) for start in range(0, 200, 7)])
    assert unwrap.is_safe == safe
    assert np.allclose(result.positions, scaled @ boxes) == safe
