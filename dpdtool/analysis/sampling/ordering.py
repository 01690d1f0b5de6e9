"""Standing density waves, as of layers or droplets, and whether they are still forming."""

from typing import NamedTuple

import numpy as np

from dpdtool.analysis.sampling.frames import sites_by_type, spread
from dpdtool.core.frames import Trajectory
from dpdtool.core.geometry.box import fractional
from dpdtool.core.measures.waves import fourier_sums
from dpdtool.core.messages import warn
from dpdtool.core.units import Array

_HIGHEST_ORDER = 6
_FRAMES_SEARCHED, _FRAMES_FOLLOWED = 8, 64
_PARTS = 8  # of a run; the first and the last are compared with the whole
_MOST_SITES = 20_000  # of one type, in the search
_NOTABLE, _SIGNIFICANT = 0.05, 3.0  # a share of the amplitude, and times its scatter between frames


class StandingWave(NamedTuple):
    indices: Array  # Miller's
    sites: Array  # of the type that shows it best


def _search(trajectory: Trajectory, rows: range) -> StandingWave | None:
    """Random molecules give an amplitude of 1/√molecules at most, and the waves of a liquid don't stand."""
    orders = np.arange(-_HIGHEST_ORDER, _HIGHEST_ORDER + 1)
    random, rows = np.random.default_rng(0), rows[:: -(-len(rows) // _FRAMES_SEARCHED)]
    members = [random.permutation(one)[:_MOST_SITES] for one in sites_by_type(trajectory.topology).values()]
    waves = np.zeros((len(members), *[len(orders)] * 3), complex)
    for row in rows:
        frame = trajectory.read(slice(row, row + 1))
        place = fractional(frame.positions[0], frame.box[0])
        for wave, sites in zip(waves, members):
            a, b, c = np.exp(2j * np.pi * place[sites].T[:, None] * orders[:, None])
            wave += np.array([(line * b) @ c.T for line in a]) / len(sites)
    waves[:, _HIGHEST_ORDER, _HIGHEST_ORDER, _HIGHEST_ORDER] = 0
    molecules = np.array([len(np.unique(trajectory.topology.molecules[sites])) for sites in members])
    strength = np.abs(waves) / len(rows)
    strength[strength < np.maximum(0.1, 4 / np.sqrt(molecules))[:, None, None, None]] = 0
    if not strength.any():
        return None
    kind, *at = np.unravel_index(strength.argmax(), strength.shape)
    indices = orders[at]
    return StandingWave(indices * np.sign(indices[np.flatnonzero(indices)[0]]), members[kind])


def _ends(trajectory: Trajectory) -> tuple[range, range]:
    """The last and the first part of the run, each from its outer frame inwards."""
    rows, size = range(len(trajectory)), -(-len(trajectory) // _PARTS)
    return rows[::-1][:size], rows[:size]


def strongest_wave(trajectory: Trajectory) -> StandingWave | None:
    """Of any type, if one stands out: through the run, or else at its end."""
    return _search(trajectory, range(len(trajectory))[::-1]) or _search(trajectory, _ends(trajectory)[0])


def amplitudes(trajectory: Trajectory, wave: StandingWave) -> tuple[Array, Array]:
    """Times spread over the run, and the wave's complex amplitude at each. Its size is 1 at most."""
    rows, share = spread(trajectory, _FRAMES_FOLLOWED), np.full((len(wave.sites), 1), 1 / len(wave.sites))
    found = [
        fourier_sums(chunk.positions[:, wave.sites], chunk.box, wave.indices[None], share)
        for chunk in trajectory.chunks(frames=rows)
    ]
    return trajectory.times[rows], np.concatenate(found).ravel()


def _departures(sizes: Array) -> Array | None:
    """Which amplitudes are unlike those that they end with, if that shifts their mean notably."""
    count = max(4, len(sizes) // _PARTS)
    level, scatter = sizes[-count:].mean(), np.diff(sizes[-2 * count :]).std() / np.sqrt(2)
    if abs(sizes.mean() - level) <= max(_NOTABLE * level, _SIGNIFICANT * scatter):
        return None
    return np.abs(sizes - level) > max(_NOTABLE * level, _SIGNIFICANT * scatter)


def check_order_is_steady(trajectory: Trajectory) -> None:
    """Warn of a structure that forms or dissolves, which the energy and the pressure may barely show."""
    if len(trajectory) < _PARTS:
        return
    for rows in _ends(trajectory):
        if not (wave := _search(trajectory, rows)):
            continue
        times, values = amplitudes(trajectory, wave)
        sizes = np.abs(values)
        if (unlike := _departures(sizes)) is None:
            continue
        steady, remedy = np.flatnonzero(unlike)[-1] + 2, "Run longer."
        if steady <= 0.8 * len(times):
            remedy = f"Use --begin {trajectory.units.text('time', times[steady]).replace(' ', '')}."
        first, last = (part.mean() for part in np.array_split(sizes, _PARTS)[:: _PARTS - 1])
        warn(
            f"{trajectory.name}: its structure is still changing, so these are not equilibrium averages. "
            f"The density wave ({' '.join(map(str, wave.indices))}) goes from an amplitude of {first:.2f} "
            f"to {last:.2f} over the time analysed. {remedy}"
        )
        return
