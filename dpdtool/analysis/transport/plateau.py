"""Where a running Green-Kubo integral has levelled off: one rule for D and η, in `analyze` and the fits."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from dpdtool.core.measures.correlation import Growth
from dpdtool.core.measures.statistics import jackknife_error
from dpdtool.core.units import Array, Units

RELAXATION_TIMES = 2.5  # that pass before a window can count as settled
NEAR_DRIFT, FAR_DRIFT = 2.0, 3.5  # in standard errors: over the next three doublings, and after them
NEGLIGIBLE_DRIFT = 0.005
USABLE_ERROR = 0.3  # windows that must be noisier than this are never chosen
# A window's error is the geometric mean of this and of the error at the settling time. So a longer run buys a
# later window, where less of a weak tail is left, as well as a smaller error.
CAUTIOUS_ERROR = 0.08
LATER = (2, 4)  # the windows, as multiples of the lag, whose trend from half the lag counts towards the error
# The share of a trend's variance that is put down to chance, the tail per trend that is left, and its limit
# in errors. A plateau is chosen because later windows agree with it, so a weak tail shows only in part.
# These give 70% within one error and 90% within two, in pipelines/transport.
CHANCE, TAIL_PER_TREND, MOST_LEFT = 0.7, 3, 3
CONVINCING_ERROR = 0.15  # a noisier plateau could hide a slow tail, and a larger tail shows
# How much of a tail may be left at a fourfold lag. The hydrodynamic one keeps a half, and one that has a
# plateau falls at least as 1/t.
_SLOWEST_FADING, _SETTLED_FADING = 0.6, 0.25
_SHORT_BLOCKS = 1.5  # how much a short run's blocks understate its error, as they share its slow structure

State = Literal["level", "rising", "falling", "noisy"]


@dataclass(frozen=True)
class Plateau:
    value: float
    error: float
    noise: float  # the part of the error that more runs of this length would average away
    index: int  # of the window in the `Growth`
    start: float
    state: State

    @property
    def converged(self) -> bool:
        return self.state == "level"

    def window(self, units: Units) -> str:
        return f"{self.start:.6g} to {units.text('time', 2 * self.start)}"

    def complaint(self, what: str, duration: float, units: Units, imposed: bool) -> str:
        if imposed:
            return f"{what} shows no clear plateau at lags of {self.window(units)}. Try leaving out --lag."
        cause = "is too noisy to show one" if self.state == "noisy" else f"is still {self.state}"
        return (
            f"the run ({units.text('time', duration)}) is too short for a plateau of {what}, which {cause}. "
            f"The estimate from lags of {self.window(units)} may be off by more than its error. "
            "Run longer."
        )


def _least_relative_error(growth: Growth, channels: float) -> Array:
    """That of independent random walks: for lags a to b, the variance is 4(2a + b)/3T in each."""
    start = growth.window_start
    return np.sqrt(16 * start / (3 * (growth.duration - 1.5 * start) * channels))


def window_errors(growth: Growth, group: int, channels: float) -> Array:
    """Blocks alone give too small an error once the lags are as long as a block."""
    slopes = growth.window_slope[:, :, group]
    return np.fmax(jackknife_error(slopes[1:]), np.abs(slopes[0]) * _least_relative_error(growth, channels))


def _last_within(growth: Growth, channels: float, error: float) -> float:
    """The start of the latest window that can have so small a relative error, or else of the first."""
    start = growth.window_start
    return float(start[_least_relative_error(growth, channels) <= error].max(initial=start[0]))


def _nearest(growth: Growth, time: float) -> int:
    return int(np.abs(growth.window_start - time).argmin())


def _unshared(ratios: Array) -> Array:
    """Of a window's variance, what is left in its difference from one at these fractions of its lag."""
    return np.maximum(1 - 1.25 * ratios, 0)


def settling_time(growth: Growth, group: int, channels: float) -> float:
    """The start of the first window that is several relaxation times late and that later ones confirm.

    It is infinite if there is none early enough to leave room for a usable window after it.
    """
    start, value = growth.window_start, growth.window_slope[0, :, group]
    relative, error = _least_relative_error(growth, channels), window_errors(growth, group, channels)
    # The line through a window meets zero at the mean relaxation time, ∫ t c(t) dt / ∫ c(t) dt.
    with np.errstate(divide="ignore", invalid="ignore"):
        relaxation = np.abs(start - growth.window_square[0, :, group] / (2 * value))
    has_room = 2 * start <= _last_within(growth, channels, USABLE_ERROR) * (1 + 1e-9)
    for window in np.flatnonzero((value > 0) & (start >= RELAXATION_TIMES * relaxation) & has_room):
        doublings = np.arange(1, int(np.log2(start[-1] / start[window]) + 1e-9) + 1)
        later = [_nearest(growth, start[window] * 2**count) for count in doublings]
        noise = np.fmax(error[later], value[window] * relative[later])
        noise *= np.sqrt(_unshared(0.5**doublings))
        allowed = np.where(doublings <= 3, NEAR_DRIFT, FAR_DRIFT) * noise + NEGLIGIBLE_DRIFT * value[window]
        if (np.abs(value[later] - value[window]) <= allowed).all():
            return float(start[window])
    return np.inf


def _trend(growth: Growth, group: int, channels: float, chosen: int, multiples: tuple[float, ...]) -> float:
    """The mean change from half the lag to these multiples of it, beyond what noise explains."""
    start, value = growth.window_start, growth.window_slope[0, :, group]
    early = _nearest(growth, start[chosen] / 2)
    late = [_nearest(growth, start[chosen] * multiple) for multiple in multiples]
    variances = (value[chosen] * _least_relative_error(growth, channels)[late]) ** 2
    variances *= _unshared(start[early] / start[late])
    change = value[late].mean() - value[early]
    return float(np.copysign(np.sqrt(max(0, change**2 - CHANCE * variances.mean())), change))


def find_plateau(
    growth: Growth,
    group: int,
    channels: float,
    lag: float | None = None,
    slow_part: float = 0,
    affordable: float = np.inf,
) -> Plateau:
    """At least a doubling after the settling time, or at `lag`. The group has so many independent `channels`.

    `slow_part` is the settling time of a part of the integral, whose tail the rest's noise may hide.
    `affordable` limits the relative error that a window later than the slowest part needs may cost.
    """
    start, value = growth.window_start, growth.window_slope[0, :, group]
    settled, last = settling_time(growth, group, channels), _last_within(growth, channels, USABLE_ERROR)
    slowest = min(max(settled, slow_part), last)
    sharpest = _least_relative_error(growth, channels)[_nearest(growth, slowest)]
    wanted = _last_within(growth, channels, min(np.sqrt(CAUTIOUS_ERROR * sharpest), affordable))
    # The slow part is too noisy to date its own settling well, so it may not cost much.
    needed = max(2 * settled, min(2 * slowest, _last_within(growth, channels, CAUTIOUS_ERROR)))
    chosen = _nearest(growth, lag or min(max(needed, wanted), last))
    error = window_errors(growth, group, channels)[chosen]
    at_half_lag = value[_nearest(growth, start[chosen] / 2)]
    change = value[chosen] - at_half_lag
    state: State = "rising" if change > error else "falling" if change < -error else "noisy"
    if start[chosen] > settled:
        noise = max(_least_relative_error(growth, channels)[chosen], error / value[_nearest(growth, settled)])
        state = "level" if noise <= CONVINCING_ERROR else "noisy"
    tail = trend = _trend(growth, group, channels, chosen, (1,) if lag else LATER)
    if state != "level":
        tail = max(abs(trend), abs(change))
    elif not lag:
        # A tail goes on in the direction in which the integral was already moving.
        onward = max(0, trend * np.sign(at_half_lag - value[_nearest(growth, start[chosen] / 8)]))
        tail = min(TAIL_PER_TREND * onward, MOST_LEFT * error, CONVINCING_ERROR * abs(value[chosen]))
    total = np.hypot(error, tail)
    return Plateau(float(value[chosen]), float(total), float(error), chosen, float(start[chosen]), state)


def later_plateau(growth: Growth, group: int, channels: float, early: Plateau, lag: float) -> Plateau:
    """For an integral that is known to rise until this lag. A run too short for that gets its last window."""
    last = _last_within(growth, channels, USABLE_ERROR)
    found = find_plateau(growth, group, channels, max(min(lag, last), early.start))
    if lag > last:
        return replace(found, state="rising")
    return found if found.converged else replace(found, state="noisy")


def duration_for(error: float, settling: float, channels: float) -> float:
    """Of a run whose plateau has about this relative error."""
    sharpest = min(error**2 / CAUTIOUS_ERROR, error / np.sqrt(2))
    return float(16 * settling / (3 * channels * sharpest**2))


class Limit(NamedTuple):
    value: float
    error: float
    tail: float  # the size of the extrapolation, as a share of the value


def extrapolated(growth: Growth, group: int, channels: float) -> Limit:
    """Where the integral would end, for a run that may be too short to show it. The error holds the tail.

    Its logarithm is read at a tenth of the run, or at an earlier plateau, and at a quarter and a sixteenth of
    that lag. The changes between those go on as a geometric series (Aitken). That tail is added if later lags
    show no plateau, and as far as it exceeds the noise.
    """
    plateau = find_plateau(growth, group, channels)
    last, slowest = (
        min(growth.duration / 10, plateau.start),
        _SETTLED_FADING if plateau.converged else _SLOWEST_FADING,
    )
    windows = [_nearest(growth, last / part) for part in (16, 4, 1)]
    values, error = (
        growth.window_slope[0, windows, group],
        window_errors(growth, group, channels)[windows[-1]],
    )
    values = np.fmax(values, error)  # of sites that don't diffuse
    (early, late), noise = np.diff(np.log(values)), error / values[-1]
    fading = np.clip(late / early, 0, slowest) if early else 0
    tail = late * fading / (1 - fading)
    value = values[-1] * np.exp(0 if plateau.converged else tail * late**2 / (late**2 + (2 * noise) ** 2))
    return Limit(float(value), float(value * np.hypot(_SHORT_BLOCKS * noise, tail)), abs(float(tail)))
