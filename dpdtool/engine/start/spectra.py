"""The stiffness of linear chains at every wavelength, and how a melt changes it.

Rouse's mode p of a chain of N sites has the wavenumber q = πp/N. Its mean square times 4 sin²(q/2) is the
*spectrum* C(q) of the bond vectors, which is b² for a random walk, and tends to R²/N as q goes to 0.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from dpdtool.core.units import Array

# An incompressible melt has R²(n)/n = b² (1 − c/√n), with c = √(24/π³)/(ρ b³) (Wittmer et al.,
# Phys. Rev. E 76, 011803). In the spectrum that is a share of √(2π q) c/4.
_TAIL = np.sqrt(24 / np.pi**3) * np.sqrt(2 * np.pi) / 4
_FURTHEST = 1.6  # a factor, by which modes that no run has relaxed may swell more or less than the others
_LONGEST_MEMORY = 300  # bonds


def wavenumbers(length: int) -> Array:
    return np.pi * np.arange(1, length) / length


def modes_of(chains: Array) -> Array:
    """For positions (…, site, 3): the modes (…, p, 3), scaled so that their mean squares are the spectrum."""
    scales = 2 * np.sin(wavenumbers(chains.shape[-2]) / 2)
    return fft.dct(chains, norm="ortho", axis=-2)[..., 1:, :] * scales[:, None]


def spectrum_of(modes: Array) -> Array:
    return np.square(modes).sum(axis=-1).reshape(-1, modes.shape[-2]).mean(axis=0)


def stretched(chains: Array, factors: Array) -> Array:
    """With each mode times its factor. The centres stay."""
    return fft.idct(
        fft.dct(chains, norm="ortho", axis=1) * np.append(1, factors)[:, None], norm="ortho", axis=1
    )


@dataclass(frozen=True, eq=False)
class Spectrum:
    values: Array  # at each mode
    limit: float  # at q = 0

    @classmethod
    def of_free(cls, chains: Array) -> "Spectrum":
        """From the bonds' correlation, cut off where it is noise, which the long modes would keep."""
        bonds, length = np.diff(chains, axis=1), chains.shape[1]
        q, products = wavenumbers(length), [float(np.vecdot(bonds, bonds).mean())]
        values, quiet = np.full(length - 1, products[0]), 0
        for apart in range(1, min(length - 1, _LONGEST_MEMORY)):
            each = np.vecdot(bonds[:, apart:], bonds[:, :-apart])
            quiet = (quiet + 1) * (abs(each.mean()) < 2 * each.std() / np.sqrt(each.size))
            if quiet > 1:  # one alone may be a change of sign
                break
            products.append(float(each.mean()))
            values += (
                2
                * products[-1]
                * ((length - apart) * np.cos(q * apart) + np.sin(q * apart) / np.tan(q))
                / length
            )
        floor = 1e-3 * products[0]
        return cls(np.maximum(values, floor), max(2 * sum(products) - products[0], floor))


@dataclass(frozen=True)
class Swelling:
    """A melt's spectrum over that of free chains.

    Near neighbours along a chain add a multiple of 1 − cos q to 1/C. Far ones add Wittmer's tail, as far
    as the melt is incompressible.
    """

    coefficients: tuple[float, ...] = (1, 0)
    tail: float = 0
    softness: float = 0  # S(k) at k = 0
    slowest: float = 0  # the lowest wavenumber that was measured

    def _basis(self, free: Spectrum) -> Array:
        q, share = wavenumbers(len(free.values) + 1), free.values / free.limit
        chord, bend = 2 * np.sin(q / 2), 1 - np.cos(q)
        tail = self.tail * np.sqrt(chord / (1 + self.softness * chord))
        return np.column_stack([1 + tail * share, bend * share])

    def __call__(self, free: Spectrum) -> Array:
        shrinking, q = (
            np.clip(self._basis(free) @ self.coefficients, 0.05, 20),
            wavenumbers(len(free.values) + 1),
        )
        known = np.interp(self.slowest, q, shrinking)
        tamed = np.clip(shrinking, known / _FURTHEST, known * _FURTHEST)
        return free.values / np.where(q < self.slowest, tamed, shrinking)

    @classmethod
    def fitted(
        cls, measured: list[tuple[Spectrum, Array, Array]], density: float, softness: float
    ) -> "Swelling":
        """To kinds of chains: each has its free spectrum, the melt's, and 1/σ of that, relative."""
        found = cls(softness=softness)
        limit = np.average(
            [free.limit for free, *_ in measured], weights=[w @ w + 1e-9 for *_, w in measured]
        )
        # Neighbours change a chain's stiffness about as much as they would swell a free one.
        bending = max(
            np.interp(1, wavenumbers(len(free.values) + 1), found._basis(free)[:, 1]) for free, *_ in measured
        )
        restraint = bending * density * limit**1.5 / _TAIL
        for _ in range(4):  # the tail depends on the size that it helps to find
            tail = _TAIL / (density * (limit / found.coefficients[0]) ** 1.5)
            trial = cls(found.coefficients, min(tail, 1), softness)
            rows = [trial._basis(free) * (w * melt / free.values)[:, None] for free, melt, w in measured]
            # The last row keeps the bend from following noise.
            design, wanted = (
                np.vstack([*rows, [0, restraint]]),
                np.concatenate([*(w for *_, w in measured), [0]]),
            )
            level, *bends = np.linalg.lstsq(design, wanted)[0].tolist()
            found = cls((max(level, 0.05), *bends), trial.tail, softness)
        measured_from = (wavenumbers(len(w) + 1)[w > 0].min() for *_, w in measured)
        return replace(found, slowest=float(min(measured_from)))
