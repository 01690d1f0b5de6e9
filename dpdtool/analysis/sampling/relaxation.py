"""How long vectors within whole molecules keep their direction."""

from collections.abc import Callable, Iterator

import numpy as np

from dpdtool.analysis.sampling.averages import jackknifed
from dpdtool.analysis.sampling.frames import Segment, even_stretches, stream
from dpdtool.analysis.sampling.molecules import network_sites
from dpdtool.analysis.sampling.uneven import all_frames, lacks_long_stretch, uneven_autocorrelation
from dpdtool.analysis.transport.vacf import decay_times
from dpdtool.core.frames import Trajectory
from dpdtool.core.measures.correlation import Autocorrelation
from dpdtool.core.molecular.chains import chains_of
from dpdtool.core.molecular.molecules import bond_tree, made_whole
from dpdtool.core.units import Array, Quantity

MOST_FRAMES = 4000
_FEW_FRAMES, _FEW_CHAINS, _SHORTEST_CHAIN = 500, 200, 4
_MELT = 0.2  # the share of the sites, from which on chains carry much of the stress


def whole_chunks(trajectory: Trajectory, rows: slice, label: str) -> Iterator[Array]:
    """A start without image flags, or a bond that once passed half the box, leaves molecules split."""
    topology = trajectory.topology
    parents = bond_tree(len(topology), topology.bonds)
    for chunk in stream(trajectory, rows, label):
        yield made_whole(chunk.positions, chunk.box, parents)


def correlated_frames(trajectory: Trajectory) -> Segment | None:
    if lacks_long_stretch(trajectory.times):
        return all_frames(trajectory)
    stretches = even_stretches(trajectory.times)
    return stretches[0].every(-(-stretches[0].length // MOST_FRAMES)) if stretches else None


def correlations(
    trajectory: Trajectory, segment: Segment, vectors_of: Callable[[Array], Array], groups: list[int]
) -> tuple[Array, Array]:
    """Lags, and the normalised autocorrelations as (replica, lag, group), of vectors in whole molecules."""
    chunks = whole_chunks(trajectory, segment.rows, "Relaxation")
    vectors = (vectors_of(chunk).reshape(len(chunk), -1) for chunk in chunks)
    if segment.times is not None:
        lags, raw = uneven_autocorrelation(vectors, segment.times, groups)
    else:
        correlation = Autocorrelation(segment.length, groups, segment.length // 2)
        for chunk in vectors:
            correlation.add(chunk)
        raw = correlation.replicas()
        lags = segment.spacing * np.arange(raw.shape[1])
    return lags, raw / np.maximum(raw[:, :1], 1e-300)


def decay_time(trajectory: Trajectory, lags: Array, replicas: Array) -> Quantity | str:
    """When a correlation reaches 1/e, or why that is unknown."""
    if replicas[0].min() > 1 / np.e:
        return "the chains don't relax within half the run"
    if (decays := decay_times(lags, replicas))[0] <= lags[1]:
        return "the chains relax within a frame"
    return jackknifed(trajectory.units, "time", decays)


def slowest_relaxation(trajectory: Trajectory) -> float:
    """Roughly, of the commonest chains' first Rouse mode. It is 0 if there are next to none."""
    kinds, segment = chains_of(trajectory.topology, network_sites(trajectory)), correlated_frames(trajectory)
    kinds = [one for one in kinds if one.length >= _SHORTEST_CHAIN]
    if not segment or sum(one.sites.size for one in kinds) < _MELT * len(trajectory.topology):
        return 0.0
    shape, sites = kinds[0].modes(np.array([1])), kinds[0].sites[:_FEW_CHAINS]
    if not len(shape):
        return 0.0
    segment = segment.every(-(-segment.length // _FEW_FRAMES))
    lags, found = correlations(trajectory, segment, lambda chunk: shape @ chunk[:, sites], [3 * len(sites)])
    # The last lag at which it is clear of the noise, or the first, gives the rate of an exponential.
    clear = max(1, int(np.argmax(np.append(found[0, :, 0], 0) < 1 / np.e)) - 1)
    return (
        float(-lags[clear] / np.log(np.clip(found[0, clear, 0], 1e-9, 1 - 1e-9)))
        if found[0, 1, 0] > 0.1
        else 0.0
    )
