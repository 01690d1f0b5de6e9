"""The distributions of pairs and of bonded terms, which inverse Monte Carlo matches."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dpdtool.analysis.sampling.frames import spread
from dpdtool.calibrate.history import Estimate
from dpdtool.calibrate.sampling import Probe
from dpdtool.calibrate.states import BLOCKS, State
from dpdtool.calibrate.targets import Effects, Role, Rows, Samples, Target, Values
from dpdtool.calibrate.targets.histograms import FEWEST_SAMPLES, Coordinate, Histograms, Section
from dpdtool.calibrate.targets.long_waves import LongWaves
from dpdtool.calibrate.verdict import Check
from dpdtool.core.errors import InputError
from dpdtool.core.frames import Trajectory
from dpdtool.core.measures.statistics import standard_error
from dpdtool.core.messages import progress, warn
from dpdtool.core.schemas.model import Model
from dpdtool.core.units import Array, round_down

# For any probe whose rows must go with the histograms. A frame costs a few steps, and lasts about twenty.
FRAMES: dict[str, Any] = {"steps": 20, "most": 2000}
_REFERENCE_FRAMES = 4000  # more are seldom independent
_OUT_OF_REACH = 100  # times the length of a run, as the pairs of a few ions would need
_SMOOTHING = 1e-4  # per site: it tells only where a spline has next to no samples


def _block_error(rows: Array) -> Array:
    return standard_error(np.array([part.mean(axis=0) for part in np.array_split(rows, min(8, len(rows)))]))


def counts_probe(histograms: Histograms) -> Probe:
    def make() -> Any:
        count, finder = histograms.count, histograms.finder()
        return lambda block: [count(one, block.box, finder).astype(np.float32) for one in block.positions]

    return Probe("counts", make, **FRAMES)


@dataclass(frozen=True, eq=False, kw_only=True)
class Distributions(Target):
    """Its values are the counts in each bin of one frame."""

    name = "rdf"

    histograms: Histograms
    frames: int  # of the reference
    long_waves: LongWaves | None  # if there are several types
    site_diffusion: float | None = None  # which says how slowly those waves change

    @classmethod
    def of(cls, reference: Trajectory, state: State, model: Model, tolerance: float) -> "Distributions":
        """From frames spread evenly in time, so that a densely sampled stretch doesn't outweigh the rest."""
        histograms, times, waves = Histograms(model, state), reference.times, None
        if not histograms.coordinates:
            raise InputError("the model has no forces between the reference's sites. Run fit-forces first.")
        chosen = np.unique(np.searchsorted(times[:-1], np.linspace(times[0], times[-1], _REFERENCE_FRAMES)))
        blocks, finder = np.array_split(chosen, min(BLOCKS, len(chosen))), histograms.finder()
        means = np.zeros((len(blocks), histograms.bins))
        with progress("reference", len(chosen)) as advance:
            for mean, block in zip(means, blocks):
                for frame in (reference.read(slice(index, index + 1)) for index in block):
                    mean += histograms.count(frame.positions[0], frame.box[0], finder) / len(block)
                advance(len(block))
        if np.ptp(state.topology.types):
            chunks = reference.chunks(frames=spread(reference, 200))
            waves = LongWaves.of(state.topology, state.start.box[0], chunks)
        wanted, duration = Estimate(means.mean(axis=0), standard_error(means)), float(np.ptp(times))
        own: dict[str, Any] = {"histograms": histograms, "frames": len(chosen), "long_waves": waves}
        return cls(state, wanted, tolerance, duration=duration, **own)

    @cached_property
    def coordinates(self) -> list[Coordinate]:
        """Those that are refined and judged: the reference has too few samples of any others."""
        every = self.histograms.coordinates
        return [one for one in every if self.wanted.value[one.bins].sum() * self.frames >= FEWEST_SAMPLES]

    @property
    def _judged(self) -> list[Coordinate]:
        """Smooth bonded forces don't try to give the fine shape of their distributions."""
        return [one for one in self.coordinates if one.section is Section.PAIRS or self.state.ties is None]

    @property
    def too_rare(self) -> list[str]:
        return [one.label for one in self.histograms.coordinates if one not in self.coordinates]

    def _rms(self, one: Coordinate, counts: Any) -> float:
        return one.mismatch(np.asarray(counts), self.wanted.value, self.frames)

    def wave_noise(self, one: Coordinate, site_diffusion: float | None, duration: float) -> float:
        """What the slow waves of a mixture's composition leave in a run that moves like the liquid."""
        if not (self.long_waves and site_diffusion and one.section is Section.PAIRS):
            return 0.0
        return self.long_waves.rdf_noise(one, site_diffusion, duration)

    @cached_property
    def _noises(self) -> dict[Coordinate, float]:
        """The reference's. Its blocks share the slowest waves, and so don't show those."""
        return {
            one: max(
                self._rms(one, self.wanted.error), self.wave_noise(one, self.site_diffusion, self.duration)
            )
            for one in self.coordinates
        }

    def warn_of_sampling(self, name: str, site_diffusion: float | None) -> None:
        """Before any run is spent on what the reference can't tell."""
        for label in self.too_rare:
            warn(f"The {label} is too rare in the reference to be refined or judged.")

        def noises(duration: float) -> dict[str, float]:
            blocks = {one: self._rms(one, self.wanted.error) for one in self._judged}
            shrinking = (self.duration / duration) ** 0.5
            return {
                c.label: max(n * shrinking, self.wave_noise(c, site_diffusion, duration))
                for c, n in blocks.items()
            }

        now, needed, text = noises(self.duration), 2 * self.duration, self.state.units.text
        waves = {one.label: self.wave_noise(one, site_diffusion, self.duration) for one in self.coordinates}
        # A model takes the waves' noise over whole, but its splines smooth over half of that of a rare pair.
        noisy = [label for label in now if 1.5 * max(waves[label], now[label] / 2) > self.tolerance]
        if noisy := sorted(noisy, key=lambda label: -now[label]):
            while max(noises(round_down(needed)).values()) > self.tolerance / 2:
                needed *= 1.2
            listed = ", ".join(f"{label} by {now[label]:.3f}" for label in noisy[:5])
            length = text("time", round_down(needed))
            remedy = f"Give a run of {length} or more, which may have sparse frames, as --reference."
            if needed > _OUT_OF_REACH * self.duration:
                remedy = (
                    "A run four times as long, which may have sparse frames, would halve that as --reference."
                )
            warn(
                f"{name}: {text('time', self.duration, digits=3)} is too short for the structure, and the "
                f"model takes its noise over. In rms, that leaves uncertain the {listed}. {remedy}"
            )

    def probes(self, timestep: float) -> list[Probe]:
        return [counts_probe(self.histograms)]

    def measure(self, samples: Samples) -> dict[str, Estimate]:
        counts = samples[self.state.name]["counts"].astype(float)
        return {self.label: Estimate(counts.mean(axis=0), _block_error(counts))}

    def checks(self, values: Values) -> dict[str, Check]:
        return self._of_each(self._judged, values)

    def _of_each(self, coordinates: list[Coordinate], values: Values) -> dict[str, Check]:
        counts, errors = values[self.label]
        return {
            self.state.label(one.label): Check(
                "rdf" if one.section is Section.PAIRS else "bonded",
                self._rms(one, counts - self.wanted.value),
                self._rms(one, errors),
                self.tolerance,
                self._noises[one],
            )
            for one in coordinates
        }

    def rows(self, values: Values, samples: Samples, effects: Effects, damping: float) -> Rows:
        """A change δU of the energy changes any mean ⟨A⟩ by −cov(A, δU)/kT. Here A is each spline's energy.

        `damping` times what uncorrelated pairs would give is added to the covariance. A large share of that
        makes the step one of Boltzmann inversion.
        """
        counts, frames = np.asarray(values[self.label].value), samples[self.state.name]["counts"]
        wanted = self.wanted.value if self.role is Role.MATCHED else counts
        potentials, energies, roughness = effects("potentials"), effects("energies"), effects("roughness")
        own, centred = (frames - frames.mean(axis=0, dtype=float)) @ potentials, potentials.copy()
        # Where the model seldom goes its own covariance is too small, and the step would overshoot.
        weights = damping * counts + np.maximum(wanted - counts, 0) / 2
        for one in self.coordinates:
            if one.section is not Section.PAIRS:  # their number is fixed
                centred[one.bins] -= np.average(centred[one.bins], axis=0, weights=weights[one.bins] + 1e-30)
        added = centred.T @ (weights[:, None] * centred)
        added += _SMOOTHING * len(self.state.topology) * roughness.T @ roughness
        if self.long_waves:
            added += self.long_waves.covariance(self.coordinates, potentials)
        response = -(own.T @ energies / len(own) + added) / self.state.thermal_energy
        noise = np.sum(np.square([values[self.label].error, self.wanted.error])) / frames.var(axis=0).sum()
        return Rows((counts - wanted) @ potentials, response, own.T @ own / len(own) + added, float(noise))

    def record(self, values: Values) -> dict[str, Any]:
        checks, number, found = (
            self._of_each(self.coordinates, values),
            self.state.units.quantity,
            dict[str, Any](),
        )
        for check in sorted(checks.values(), key=lambda check: check.size):
            found[f"{check.kind}_rms"] = number("number", check.mismatch, check.error)
        if len(checks) > 1:
            found["rms_by_term"] = {
                self.state.unlabelled(label): number("number", one.mismatch) for label, one in checks.items()
            }
        return found | ({"too_rare": self.too_rare} if self.too_rare else {})
