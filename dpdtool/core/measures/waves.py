"""The plane waves that fit a periodic box, and sums over sites with their phases."""

from dataclasses import dataclass

import numpy as np

from dpdtool.core.geometry.box import fractional, volume
from dpdtool.core.units import Array

_SHELL_WIDTH = 1.05  # the largest ratio of two wavenumbers in one shell
_PHASES_AT_ONCE = 2**17  # few enough to stay in the processor's cache


@dataclass(frozen=True, eq=False)
class Waves:
    """One of each pair ±k, the longest waves first."""

    indices: Array  # (wave, 3): periods along each edge, which hold while a barostat changes the box
    vectors: Array  # (wave, 3): k

    def __len__(self) -> int:
        return len(self.indices)

    def __getitem__(self, chosen: slice | Array) -> "Waves":
        return Waves(self.indices[chosen], self.vectors[chosen])

    @property
    def wavenumbers(self) -> Array:
        return np.linalg.norm(self.vectors, axis=1)

    def shells(self) -> list[slice]:
        """Runs of waves of about one length."""
        lengths, edges = self.wavenumbers, [0]
        while edges[-1] < len(self):
            edges.append(int(np.count_nonzero(lengths <= _SHELL_WIDTH * lengths[edges[-1]])))
        return [slice(first, last) for first, last in zip(edges, edges[1:])]


def waves_within(box: Array, wavenumber: float) -> Waves:
    """All with 0 < |k| ≤ `wavenumber`."""
    reach = np.floor(wavenumber * np.linalg.norm(box, axis=1) / (2 * np.pi) + 1e-6).astype(int)
    indices = np.indices(2 * reach + 1).reshape(3, -1).T - reach
    indices = indices[len(indices) // 2 + 1 :]
    vectors = 2 * np.pi * indices @ np.linalg.inv(box).T
    lengths = np.round(np.linalg.norm(vectors, axis=1) / wavenumber, 6)
    return Waves(indices, vectors)[np.argsort(lengths, kind="stable")[: np.count_nonzero(lengths <= 1)]]


def longest_waves(box: Array, count: int = 13) -> Waves:
    """So many, and any others as long as the last. In a cube, 13 are those of indices −1, 0 and 1."""
    wavenumber = 2 * np.pi / float(np.cbrt(volume(box)))
    while len(waves := waves_within(box, wavenumber)) < count:
        wavenumber *= 1.3
    return waves[waves.wavenumbers <= waves.wavenumbers[count - 1] * (1 + 1e-6)]


def fourier_sums(positions: Array, boxes: Array, indices: Array, amounts: Array) -> Array:
    """Σ amount · exp(i k·x) over the sites, as (frame, wave, column).

    `positions` is (frame, site, 3), `boxes` one box or one for each frame, and `amounts` is
    (frame, site, column) or (site, column).
    """
    frames, sites = positions.shape[:2]
    # Single precision has vector sines. It is enough once the positions are wrapped.
    places = fractional(positions, boxes)
    places = (places - np.rint(places)).astype(np.float32)
    turns = (2 * np.pi * indices).astype(np.float32)
    amounts = np.broadcast_to(np.asarray(amounts, np.float32), (frames, sites, amounts.shape[-1]))
    sums = np.zeros((frames, len(indices), amounts.shape[-1]), complex)
    some_sites = max(1, min(sites, _PHASES_AT_ONCE // len(indices)))
    some_frames = max(1, _PHASES_AT_ONCE // (len(indices) * some_sites))
    for frame in range(0, frames, some_frames):
        for site in range(0, sites, some_sites):
            part = slice(frame, frame + some_frames), slice(site, site + some_sites)
            phases = turns @ places[part].transpose(0, 2, 1)
            sums.real[part[0]] += np.cos(phases) @ amounts[part]
            sums.imag[part[0]] += np.sin(phases) @ amounts[part]
    return sums
