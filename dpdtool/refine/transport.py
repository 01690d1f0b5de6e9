"""D and η of a set of replicas, by the estimators of `analyze`."""

import numpy as np

from dpdtool.analysis.diffusion import Movers
from dpdtool.analysis.plateau import FAR_DRIFT, RELAXATION_TIMES, USABLE_ERROR, find_plateau, window_errors
from dpdtool.analysis.sampling import Segment
from dpdtool.analysis.viscosity import PARTS, helfand_moment
from dpdtool.core.correlation import Growth
from dpdtool.core.frames import Series
from dpdtool.core.model import Model
from dpdtool.core.units import Array
from dpdtool.refine.targets import Estimate, Targets

FLUXES = tuple(f"flux_{part}" for part in PARTS)
_FRAMES_AT_ONCE = 100
# Correlations outlast a site's cage. No window starts before sites have diffused so many site distances.
_TRAVEL = {"diffusion": 2 / 3, "viscosity": 1 / 3}


def _end_to_end(paths: list[Array]) -> list[Array]:
    """Each path moved to start where the one before ends. Only the few lags across a joint notice."""
    joined = [paths[0]]
    for path in paths[1:]:
        joined.append(path[1:] - path[0] + joined[-1][-1])
    return joined


def _diffusion(targets: Targets, paths: list[Array], interval: float) -> Estimate:
    movers, paths = Movers(targets.topology), _end_to_end(paths)
    length = sum(map(len, paths))
    increments = movers.increments(Segment(slice(0, length), length, interval))
    for path in paths:
        for first in range(0, len(path), _FRAMES_AT_ONCE):
            increments.add(movers.follow(path[first : first + _FRAMES_AT_ONCE].astype(float)))
    growth, channels = increments.growth(interval).combined(movers.weights), movers.channels[0]
    rough = find_plateau(growth, 0, channels).value
    return _early_plateau(growth, channels, _earliest_lag("diffusion", targets, rough))


def _earliest_lag(name: str, targets: Targets, diffusion: float) -> float:
    return (_TRAVEL[name] * targets.site_distance) ** 2 / (6 * max(diffusion, 1e-100))


def _early_plateau(growth: Growth, channels: float, earliest: float) -> Estimate:
    """The first settled window, unless a later one that `analyze` takes contradicts it.

    `analyze` spends a long run on later lags. Here that would take several times the steps for one error.
    """
    late, start, value = find_plateau(growth, 0, channels), growth.window_start, growth.window_slope[0, :, 0]
    with np.errstate(divide="ignore", invalid="ignore"):
        relaxation = np.abs(start - growth.window_square[0, :, 0] / (2 * value))
    # A doubling after the first relaxed window, whose own noise has had a say in its choice.
    relaxed = start[(value > 0) & (start >= RELAXATION_TIMES * relaxation)].min(initial=np.inf)
    settled = np.flatnonzero(start >= max(2 * relaxed, earliest))
    errors = window_errors(growth, 0, channels)
    for window in settled[:1]:
        contradicted = (
            window < late.index and abs(value[window] - late.value) > FAR_DRIFT * errors[late.index]
        )
        if errors[window] < USABLE_ERROR * value[window] and not contradicted:
            return Estimate(float(value[window]), float(errors[window]))
    return Estimate(late.value, late.error)


def measure_transport(
    model: Model,
    targets: Targets,
    paths: list[Array],
    frame_interval: float,
    fluxes: list[list[Array]],
    row_interval: float,
) -> dict[str, Estimate]:
    """`fluxes` holds the running integrals of each part of the momentum flux, for each replica."""
    diffusion = _diffusion(targets, paths, frame_interval)
    parts = [np.concatenate(_end_to_end(part)) for part in fluxes]
    length = len(parts[0])
    series = [Series(np.arange(length) * row_interval, part) for part in parts]
    growth, channels = helfand_moment(series, Segment(slice(0, length), length, row_interval))
    value, error = _early_plateau(growth, channels, _earliest_lag("viscosity", targets, diffusion.value))
    scale = 1 / (targets.volume * model.thermal_energy)
    return {"diffusion": diffusion, "viscosity": Estimate(value * scale, error * scale)}
