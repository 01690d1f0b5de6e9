"""What a memory fit takes from its trajectory, and whether that is enough."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dpdtool.analysis.sampling.frames import Segment, finest, segments_of, spread, stream
from dpdtool.calibrate.states import State
from dpdtool.calibrate.targets.channels import Channels, Motion
from dpdtool.calibrate.targets.transforms import Grid, mean_correlations
from dpdtool.core.errors import InputError
from dpdtool.core.frames import Trajectory
from dpdtool.core.geometry.box import largest_cutoff
from dpdtool.core.messages import note
from dpdtool.core.schemas.memory import SPACINGS_PER_CUTOFF
from dpdtool.core.units import Array, round_down

MOST_VALUES = 2e7  # of the series that are held at once; a longer run follows fewer molecules
_FEWEST_FRAMES, _MOST_FRAMES = 200, 100_000  # for a decade of s, and for the memory that they take
# The VACF one frame later. Frames are thinned to the first value, draw a note below the second, and are
# refused below the third. Water at 0.39 gave a VACF as good as at 0.77.
_AMPLY_RESOLVED, _RESOLVED, _SEEN = 0.88, 0.6, 0.25
_DECAYS_PER_RUN = 10  # the slowest s, times the duration
_SLOWEST_PER_ESCAPE = 0.3  # nothing much slower than a molecule's escape from its neighbours matters


@dataclass(frozen=True, eq=False)
class CloseFrames:
    channels: Channels
    grid: Grid
    correlations: Array  # (channel, lag)
    duration: float
    cutoff: float
    couplings: Array
    diffusion: float  # roughly, of the molecules
    escape_time: float  # for a molecule to diffuse as far as its neighbours are

    @property
    def site_diffusion(self) -> float:
        """The sites of a molecule share its friction."""
        return self.diffusion * len(self.channels.topology) / self.channels.molecules

    @property
    def frequency(self) -> float:
        """Einstein's, of the fastest channel."""
        return float(np.arccos((self.correlations[:, 1] / self.correlations[:, 0]).min())) / self.grid.spacing


def close_segment(trajectory: Trajectory, are_chains: bool = False) -> Segment:
    """The closest frames, thinned if they are closer than need be. Chains need no VACF."""
    name, text = trajectory.name, trajectory.units.text
    segment = finest(segments_of(trajectory.times, name, "a memory fit"))
    sample = next(trajectory.chunks(["velocities"], slice(segment.rows.start, segment.rows.stop)))
    if len(sample) < 2:
        sample = trajectory.read(slice(segment.rows.start, segment.rows.start + 2), ["velocities"])
    velocities, types = np.asarray(sample.velocities), trajectory.topology.types
    products = [
        np.bincount(types, np.einsum("fna,fna->n", velocities[:-1], later))
        for later in (velocities[1:], velocities[:-1])
    ]
    kept = float((products[0] / (products[1] + 1e-300))[np.unique(types)].min())
    phase, wanted = np.arccos(np.clip(kept, -1, 1 - 1e-12)), np.arccos(_AMPLY_RESOLVED)
    if kept < _RESOLVED and not are_chains:
        resolving = segment.spacing * np.arccos(_RESOLVED) / phase
        advice = text("time", round_down(resolving / (1 if kept > _SEEN else 2)))  # as the phase saturates
        problem = (
            f"{name}: its frames are {text('time', segment.spacing)} apart, and velocities keep only "
            f"{max(kept, 0):.0%} of their correlation that long"
        )
        if kept < _SEEN:
            raise InputError(
                f"{problem}. Save them every {advice} or more often; 100 ps of such frames will do."
            )
        note(f"{problem}, so the VACF is fitted only at those lags. Frames every {advice} would resolve it.")
    stride = max(1, int(wanted / phase))
    chosen = range(segment.rows.start, segment.rows.stop, stride)
    if len(chosen) < _FEWEST_FRAMES:
        raise InputError(
            f"{name}: its close frames span {text('time', segment.duration)}, and a memory fit needs "
            f"{text('time', _FEWEST_FRAMES * stride * segment.spacing)} of them at least. Give a longer run."
        )
    if len(chosen) > _MOST_FRAMES:
        chosen = chosen[-_MOST_FRAMES:]
        kept_time = text("time", len(chosen) * stride * segment.spacing)
        note(f"{name}: the memory is fitted to the last {kept_time}.")
    return Segment(slice(chosen.start, chosen.stop, stride), len(chosen), segment.spacing * stride)


def _running_diffusion(correlation: Array, spacing: float, start: float) -> float:
    """The mean of the VACF's integral from `start` to twice that."""
    integral, first = (np.cumsum(correlation) - correlation[0] / 2) * spacing, round(start / spacing)
    return float(integral[first : 2 * first].mean())


def memory_cutoff(site_distances: Sequence[float], longest: float) -> float:
    """One for all states, between the densest's and the thinnest's. `longest` is what the boxes allow."""
    apart = np.sqrt(min(site_distances) * max(site_distances))
    return float(f"{min(SPACINGS_PER_CUTOFF * apart, 0.95 * longest):.3g}")


def read_close_frames(trajectory: Trajectory, state: State, cutoff: float | None = None) -> CloseFrames:
    trajectory.require(["velocities"], "a memory fit")
    segment, box = close_segment(trajectory, state.ties is not None), state.start.box[0]
    channels = Channels(trajectory.topology, box, int(MOST_VALUES / segment.length))
    series, filled = np.empty((sum(channels.series), segment.length), np.float32), 0
    for chunk in stream(trajectory, segment.rows, "velocities", "velocities"):
        assert chunk.velocities is not None
        series[:, filled : filled + len(chunk)] = channels.measure(
            chunk.positions, chunk.velocities, chunk.box
        )
        filled += len(chunk)
    if not np.isfinite(series).all():
        raise InputError(f"{trajectory.name}: some of its velocities are not numbers. Map a sound run.")
    correlations = mean_correlations(series, channels.series, segment.length // 2)

    whole = channels.shares @ correlations[[one.motion is Motion.WHOLE for one in channels.all]]
    early, late = (_running_diffusion(whole, segment.spacing, segment.duration / part) for part in (15, 5))
    apart = np.cbrt(state.volume / channels.molecules)
    diffusion = max(late, early / 3, 1e-300)
    escape_time = float(apart**2 / (6 * diffusion))

    slowest = max(_DECAYS_PER_RUN / segment.duration, _SLOWEST_PER_ESCAPE / escape_time)
    slowest = min(slowest, _DECAYS_PER_RUN / (_FEWEST_FRAMES * segment.spacing))
    lags = min(segment.length // 2, round(_DECAYS_PER_RUN / 2 / slowest / segment.spacing))
    grid = Grid(segment.spacing, lags, slowest)
    cutoff = cutoff or memory_cutoff([state.site_distance], largest_cutoff(box))
    frames = trajectory.read(spread(trajectory, max(1, 4000 // len(trajectory.topology))))
    couplings, kept = channels.couplings(frames, cutoff), correlations[:, :lags]
    return CloseFrames(channels, grid, kept, segment.duration, cutoff, couplings, diffusion, escape_time)
