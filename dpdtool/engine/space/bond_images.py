"""Bonded pairs, which keep the periodic image that they start with however far they stretch."""

import numpy as np

from dpdtool.core.units import Array


class BondImages:
    """`images` holds the edges to take from the difference of each pair's unwrapped fractions.

    They are zero in a whole molecule, and a kernel skips them unless `any_images`. It holds the addresses of
    both, so they are changed in place.
    """

    def __init__(self, pairs: Array) -> None:
        # A kernel reads four numbers at a time, so a spare row follows.
        self.pairs, self.images = pairs, np.zeros((len(pairs) + 1, 3), np.int32)[:-1]
        self.any_images = np.zeros(1, bool)

    def nearest_images(self, fractions: Array) -> Array:
        """For particles in their original order."""
        return np.rint(fractions[self.pairs[:, 1], :3] - fractions[self.pairs[:, 0], :3]).astype(np.int32)

    def fasten(self, images: Array) -> None:
        self.images[:], self.any_images[0] = images, images.any()

    def follow_flip(self, edges: int) -> None:
        self.images[:, 0] += edges * self.images[:, 1]
