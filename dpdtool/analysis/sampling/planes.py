"""Flat layers: their direction, their place in each frame, their interfaces and their tension."""

from typing import NamedTuple

import numpy as np

from dpdtool.analysis.sampling.frames import mean_spacing, sample_boxes, spread
from dpdtool.analysis.sampling.ordering import StandingWave, strongest_wave
from dpdtool.analysis.sampling.thermo import converted
from dpdtool.core.errors import InputError
from dpdtool.core.frames import Series, Trajectory
from dpdtool.core.geometry.box import fractional
from dpdtool.core.measures.waves import fourier_sums, longest_waves
from dpdtool.core.premises import Premise, Premises, Refuse, Warn
from dpdtool.core.units import Array

_FRAMES = 64
_LOW, _HIGH = 0.25, 0.6  # of a profile's range: an interface leads from below one to above the other
_FLAT = 0.35  # the strongest wave along the layers, over the one across them
OF_TENSION: Premises = {
    **dict.fromkeys(
        (Premise.AT_REST, Premise.NOTHING_FROZEN, Premise.NO_OUTSIDE_FORCE),
        Refuse("its pressure is not that of free interfaces in equilibrium"),
    ),
    Premise.PERIODIC: Warn("the tension holds only if the liquid stays clear of those faces"),
    Premise.WHOLE_PRESSURE: Warn("the tension lacks what was left out of it"),
    Premise.FINITE_MOLECULES: Warn("the tension includes its elastic stress"),
    Premise.ONE_TEMPERATURE: Warn("the tension is a mean over unlike states"),
}


def _crossings(profile: Array) -> int:
    level = (profile - profile.min()) / max(np.ptp(profile), 1e-9)
    sides = level[(level < _LOW) | (level > _HIGH)] > _HIGH
    return int(np.count_nonzero(sides != np.roll(sides, 1)))


def _count_interfaces(trajectory: Trajectory, direction: Array, bins: int) -> Array:
    """In each of some frames, so that drift doesn't matter, from the type with the most contrast."""
    types, kinds, profiles = trajectory.topology.types, len(trajectory.topology.type_names), []
    for chunk in trajectory.chunks(frames=spread(trajectory, _FRAMES)):
        for slab in np.floor(fractional(chunk.positions, chunk.box) @ direction * bins).astype(int) % bins:
            profiles.append(np.bincount(types * bins + slab, minlength=kinds * bins).reshape(kinds, bins))
    clearest = np.ptp(profiles, axis=2).sum(axis=0).argmax()
    return np.array([_crossings(profile[clearest]) for profile in profiles])


def _is_flat(trajectory: Trajectory, layers: StandingWave, box: Array) -> bool:
    """A drop or a cylinder has waves as strong in other directions."""
    indices = longest_waves(box, 150).indices
    indices = np.vstack([layers.indices, indices[np.cross(indices, layers.indices).any(axis=1)]])
    ones = np.ones((len(layers.sites), 1))
    sums = [
        fourier_sums(chunk.positions[:, layers.sites], chunk.box, indices, ones)
        for chunk in trajectory.chunks(frames=spread(trajectory, _FRAMES // 4))
    ]
    across, *others = np.abs(np.concatenate(sums)).mean(axis=0).ravel()
    return bool(max(others, default=0) < _FLAT * across)


class Planes(NamedTuple):
    direction: Array  # Miller's indices
    wave: StandingWave | None = None

    @classmethod
    def of(cls, trajectory: Trajectory) -> "Planes | str":
        """Or why there are none."""
        wave = strongest_wave(trajectory)
        if wave is None:
            return "no layers stand out in it"
        if not _is_flat(trajectory, wave, sample_boxes(trajectory).mean(axis=0)):
            return "its interfaces are not flat"
        return cls(wave.indices // np.gcd.reduce(wave.indices), wave)

    @property
    def name(self) -> str:
        return " ".join(map(str, self.direction))

    def height(self, boxes: Array) -> Array:
        """From one plane to its image."""
        return 1 / np.linalg.norm(np.linalg.inv(boxes) @ self.direction, axis=-1)

    def normal(self, box: Array) -> Array:
        return np.linalg.inv(box) @ self.direction * self.height(box)

    def interfaces(self, trajectory: Trajectory) -> tuple[int, float]:
        """Their usual number, and the share of frames that have it."""
        bins = round(float(self.height(sample_boxes(trajectory).mean(axis=0))) / mean_spacing(trajectory))
        counts = _count_interfaces(trajectory, self.direction, max(4, bins))
        usual = max(2, int(np.bincount(counts).argmax()))
        return usual, float(np.mean(counts == usual))

    def tension(self, trajectory: Trajectory) -> Series | None:
        """Of all interfaces together: the height times (P_normal − P_tangential)."""
        tensor, box = trajectory.observables.get("pressure_tensor"), sample_boxes(trajectory).mean(axis=0)
        if tensor is None or not np.isfinite(tensor.values[:1]).all():
            return None
        weights = (3 * np.outer(self.normal(box), self.normal(box)) - np.eye(3)) / 2 * self.height(box)
        return converted(tensor, lambda values: np.tensordot(values, weights, 2))


def flat_layers(trajectory: Trajectory, what: str, remedy: str) -> Planes:
    if isinstance(found := Planes.of(trajectory), str):
        raise InputError(f"{trajectory.name}: {found}, so it gives no {what}. {remedy}")
    return found
