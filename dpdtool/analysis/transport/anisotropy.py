"""Diffusion along each axis, and whether it is the same in all directions."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from dpdtool.analysis.sampling.frames import Segment
from dpdtool.analysis.sampling.uneven import increments_over
from dpdtool.analysis.transport.plateau import find_plateau, window_errors
from dpdtool.core.measures.correlation import Growth
from dpdtool.core.units import Array

SIGNIFICANT = 30  # χ² of the tensor's five traceless parts
NOTABLE = 0.1  # the range of its principal values, over their mean
# The axes, and the diagonals between them: tilted layers show only in those.
_DIRECTIONS = np.vstack([np.eye(3), (1 - np.eye(3)) / np.sqrt(2)])


@dataclass(frozen=True, eq=False)
class DiffusionTensor:
    along_axes: list[tuple[float, float]]  # D and its error
    principal: Array  # ascending
    slowest_direction: Array
    is_isotropic: bool


def directed_growth(paths: Iterable[Array], segment: Segment, movers: int, lags: int) -> Growth:
    """From chunks of (frame, mover, 3), with a group for each of six directions."""
    increments = increments_over(segment, [movers] * len(_DIRECTIONS), lags)
    for chunk in paths:
        increments.add((_DIRECTIONS @ chunk.transpose(0, 2, 1)).reshape(len(chunk), -1))
    return increments.growth(segment.spacing)


def diffusion_tensor(growth: Growth, movers: float, start: float, is_imposed: bool) -> DiffusionTensor:
    """In the window at `start`. Unequal axes each get their own plateau, as a confined one settles late."""
    window = int(np.abs(growth.window_start - start).argmin())
    values = growth.window_slope[0, window]
    errors = np.array([window_errors(growth, group, movers)[window] for group in range(len(values))])
    yz, xz, xy = values[3:] - (values[:3].sum() - values[:3]) / 2
    principal, directions = np.linalg.eigh(np.diag(values[:3]) + [[0, xy, xz], [xy, 0, yz], [xz, yz, 0]])
    is_isotropic = bool(
        3 * principal.var() <= SIGNIFICANT * np.mean(errors**2)
        or np.ptp(principal) <= NOTABLE * principal.mean()
    )
    along_axes = list(zip(values[:3], errors[:3]))
    if not is_isotropic and not is_imposed:
        plateaus = [find_plateau(growth, axis, movers) for axis in range(3)]
        along_axes = [(plateau.value, plateau.error) for plateau in plateaus]
    slowest = directions[:, 0] * np.sign(directions[np.abs(directions[:, 0]).argmax(), 0])
    return DiffusionTensor(along_axes, principal, slowest, is_isotropic)
