"""The mean squared displacements of the chains' centres, sites and Rouse modes, past their vibrations.

The centres of chains diffuse only after the chains have turned, which a short run doesn't see. So the model
is matched at the lags that the run has, and goes on from there by its own physics.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from dpdtool.analysis.sampling.frames import Segment, sites_by_type, spread, without_drift
from dpdtool.analysis.transport.diffusion import Projections, followed_frames, mean_squared_displacement
from dpdtool.analysis.transport.rest_frame import rest_frame
from dpdtool.calibrate.history import Estimate
from dpdtool.calibrate.sampling import REPLICAS, Block, Probe
from dpdtool.calibrate.states import State
from dpdtool.calibrate.targets import Samples, Target, Values
from dpdtool.calibrate.targets.channels import Channel, Motion
from dpdtool.calibrate.targets.close_frames import CloseFrames
from dpdtool.calibrate.verdict import TOLERANCES, Check
from dpdtool.core.errors import InputError
from dpdtool.core.frames import Topology, Trajectory
from dpdtool.core.measures.correlation import Growth
from dpdtool.core.molecular.chains import chains_of
from dpdtool.core.results import Curves, column
from dpdtool.core.units import Array, round_down

KINDS = {Motion.WHOLE: "centres", Motion.SITES: "sites", Motion.ROUSE: "rouse"}
_FIRST_FLIGHT = 0.7  # of the distance between sites, at the thermal speed: by then vibrations have died down
_LAGS_PER_RUN, _LAGS_PER_LONG_RUN, _ESCAPES = 4, 10, 3  # these limit the longest lag
_MODES, _MOST_KINDS, _MOST_MEMBERS = 3, 4, 500  # a mode of under two sites a half wave is a vibration
_WHOLE_WAVE = 3  # sites in a half wave; a shorter mode's pace is set by the turning of bonds within the sites
_SATURATED = 0.3  # the exponent of a mode's MSD, below which that tells of its spring and not of its friction
_PATH_BYTES = 200e6


def _channels(topology: Topology, close: CloseFrames) -> list[Channel]:
    """A channel's mass is the one that gives its members their thermal speed."""
    size, bonded = len(topology), np.isin(np.arange(len(topology)), topology.bonds)
    found = [
        Channel(f"centres of {one.name}", one.motion, one.projection, one.mass)
        for one in close.channels.all
        if one.motion is Motion.WHOLE
    ]
    for name, sites in sites_by_type(topology).items():
        if len(sites := sites[bonded[sites]]):
            rows = sparse.eye_array(size, format="csr")[sites[:: -(-len(sites) // _MOST_MEMBERS)]]
            found.append(Channel(f"sites of {name}", Motion.SITES, rows, topology.masses[sites].mean()))
    for chains in chains_of(topology)[:_MOST_KINDS]:
        few = replace(chains, sites=chains.sites[:_MOST_MEMBERS])
        for number, mode in enumerate(chains.modes(np.arange(min(_MODES, chains.length // 2)) + 1), 1):
            rows, mass = few.projection(mode[None], size), 1 / np.sum(mode**2 / topology.masses[few.sites[0]])
            found.append(
                Channel(
                    f"mode {number} of {chains.name}",
                    Motion.ROUSE,
                    rows,
                    mass,
                    number <= max(1, chains.length / _WHOLE_WAVE),
                )
            )
    return found


def _members(channels: list[Channel]) -> Projections:
    return Projections([one.projection for one in channels])


def _at(lags: Array, growth: Growth, series: Array) -> Estimate:
    """ln MSD as (channel, lag), and the error that so many independent random walks would have."""
    logarithms = [
        np.interp(np.log(lags), np.log(growth.time[1:]), np.log(one[1:])) for one in growth.square[0].T
    ]
    return Estimate(
        np.array(logarithms),
        np.sqrt(4 / 3 * lags / np.outer(series, np.maximum(growth.duration - lags / 2, lags))),
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class Displacements(Target):
    """Its values are the logarithms of the MSDs per axis, as (channel, lag)."""

    name = "displacements"

    channels: list[Channel]
    series: Array  # how many independent ones each channel is worth
    lags: Array
    counted: Array  # (channel, lag)
    couplings: Array  # a polynomial in the weight of bonded pairs, as (power, channel, type, flow)

    @classmethod
    def of(
        cls, state: State, close: CloseFrames, short: Trajectory, long: Trajectory | None, exclusions: int
    ) -> "Displacements":
        """Each lag is from the run that knows it better."""
        topology, channels = state.topology, _channels(state.topology, close)
        speed = np.sqrt(state.thermal_energy / topology.masses.mean())
        members, first = _members(channels), float(f"{_FIRST_FLIGHT * state.site_distance / speed:.2g}")
        # The sites of one molecule move together at long lags.
        most = [3 * close.channels.molecules * (2 if one.motion is Motion.SITES else 1) for one in channels]
        series, growths = np.minimum(members.columns, most), []
        for run in filter(None, (short, long)):
            segment = followed_frames(run)[0]
            segment = segment.every(max(1, int(first / 4 / segment.spacing)))
            growths.append(mean_squared_displacement(run, segment, members, rest_frame(run)))
        last = growths[0].duration / _LAGS_PER_RUN
        if last < 2 * first:
            needed, text = round_down(50 * first), state.units.text
            raise InputError(
                f"{short.name}: it spans {text('time', growths[0].duration)}, in which chains hardly move. "
                f"Give a run of about {text('time', needed)}."
            )
        longer = min(max(one.duration for one in growths) / _LAGS_PER_LONG_RUN, _ESCAPES * close.escape_time)
        lags = np.geomspace(first, max(last, longer), round(np.log2(max(last, longer) / first)) + 1)
        values, errors = np.array([_at(lags, one, series) for one in growths]).swapaxes(0, 1)
        unseen = [np.maximum(one.time[1] / lags, lags / one.time[-1]) > 1 for one in growths]
        best = np.where(np.array(unseen)[:, None], np.inf, errors).argmin(axis=0)[None]
        wanted = Estimate(*(np.take_along_axis(each, best, 0)[0] for each in (values, errors)))
        is_free = np.array([[one.motion is not Motion.ROUSE] for one in channels])
        counted = is_free | np.logical_and.accumulate(
            np.gradient(wanted.value, np.log(lags), axis=1) > _SATURATED, 1
        )
        counted &= ~np.all(unseen, axis=0)  # between the short run's length and the long one's frames
        frames = short.read(spread(short, max(1, 4000 // len(topology))))
        own: dict[str, Any] = {"channels": channels, "series": series, "lags": lags, "counted": counted}
        each = [close.channels.couplings(frames, close.cutoff, channels, (exclusions, w)) for w in range(3)]
        own["couplings"] = np.tensordot(np.linalg.inv(np.vander(range(3), increasing=True)), each, 1)
        own |= {"source": "reference" if long else "trajectory", "duration": max(g.duration for g in growths)}
        return cls(state, wanted, TOLERANCES["centres"], **own)

    def probes(self, timestep: float) -> list[Probe]:
        """A long run is followed for as long as there is room."""
        members, masses = _members(self.channels), self.state.topology.masses
        most = max(_PATH_BYTES / (4 * sum(members.columns) * REPLICAS), 40 * self.lags[-1] / self.lags[0])

        def make() -> Callable[[Block], Iterator[Array]]:
            seen = 0

            def reduce(block: Block) -> Iterator[Array]:
                nonlocal seen
                positions = block.positions[: int(most) - seen]
                seen += len(positions)
                yield from members.follow(without_drift(positions, masses)).astype(np.float32)

            return reduce

        return [Probe(self.name, make, max(1, int(self.lags[0] / 4 / timestep)), 2**62)]

    def measure(self, samples: Samples) -> dict[str, Estimate]:
        sample, members, found = samples[self.state.name], _members(self.channels), []
        for path in sample.rows[self.name]:
            spacing = sample.spacings[self.name]
            increments = members.increments(Segment(slice(0, len(path)), len(path), spacing))
            for piece in np.array_split(path, len(path) // 500 + 1):
                increments.add(piece)
            found.append(_at(self.lags, increments.growth(spacing), self.series))
        values, errors = np.swapaxes(found, 0, 1)
        return {self.label: Estimate(np.log(np.exp(values).mean(axis=0)), errors[0] / np.sqrt(len(found)))}

    def checks(self, values: Values) -> dict[str, Check]:
        found, errors = values[self.label]
        each = np.swapaxes([found - self.wanted.value, errors, self.wanted.error], 0, 1)
        checks = {}
        for channel, own, counted in zip(self.channels, each, self.counted):
            if channel.is_judged and counted.any():
                mismatch, error, noise = np.sqrt(np.mean(own[:, counted] ** 2, axis=1)).tolist()
                kind = KINDS[channel.motion]
                checks[self.state.label(channel.name)] = Check(kind, mismatch, error, TOLERANCES[kind], noise)
        return checks

    def record(self, values: Values) -> dict[str, Any]:
        quantity, checks = (
            self.state.units.quantity,
            sorted(self.checks(values).values(), key=lambda c: c.size),
        )
        worst = {one.kind: quantity("number", one.mismatch) for one in checks}
        found = {f"{kind}_rms": worst[kind] for kind in KINDS.values() if kind in worst}
        return found | {
            "first_lag": quantity("time", self.lags[0]),
            "last_lag": quantity("time", self.lags[-1]),
        }

    def last_mismatch(self, values: Values) -> tuple[float, float, float]:
        """Of the centres that count most, in the logarithm at the last lag: it, and the errors of both."""
        row = int(
            np.argmax(
                [count * (one.motion is Motion.WHOLE) for one, count in zip(self.channels, self.series)]
            )
        )
        (found, error), (wanted, noise) = (
            np.array(one)[:, row, -1] for one in (values[self.label], self.wanted)
        )
        return float(found - wanted), float(error), float(noise)

    def curves(self, values: Values) -> dict[str, Curves]:
        units, both = self.state.units, np.swapaxes([self.wanted.value, values[self.label].value], 0, 1)
        return {
            f"MSD, {channel.name}": Curves(
                column("time", units, "time", self.lags),
                [column(name, units, "area", 3 * np.exp(y)) for name, y in zip(("reference", "model"), pair)],
            )
            for channel, pair in zip(self.channels, both)
        }
