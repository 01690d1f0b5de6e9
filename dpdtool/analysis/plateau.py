"""Where a running Green-Kubo integral has levelled off: one rule for diffusion and viscosity."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from dpdtool.core.correlation import Growth
from dpdtool.core.statistics import jackknife_error
from dpdtool.core.units import Array, Units

RELAXATION_TIMES = 2.5  # that pass before a window can count as settled
NEAR_DRIFT, FAR_DRIFT = 2.0, 3.5  # in standard errors: over the next three doublings, and after them
NEGLIGIBLE_DRIFT = 0.005
USABLE_ERROR = 0.3  # windows that must be noisier than this are never chosen
AFFORDABLE_ERROR = 0.1  # no window is moved later than it must be at the price of more
CONVINCING_ERROR = 0.15  # a noisier plateau could hide a slow tail

State = Literal["level", "rising", "falling", "noisy"]


@dataclass(frozen=True)
class Plateau:
    value: float
    error: float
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


def find_plateau(growth: Growth, group: int, channels: float, lag: float | None = None) -> Plateau:
    """Well after the first window that is several relaxation times late and that later ones confirm.

    `channels` is the number of independent columns in the group. `lag` imposes the window's start.
    """
    start, value = growth.window_start, growth.window_slope[0, :, group]
    relative, error = _least_relative_error(growth, channels), window_errors(growth, group, channels)
    # The line through a window meets zero at the mean relaxation time, ∫ t c(t) dt / ∫ c(t) dt.
    with np.errstate(divide="ignore", invalid="ignore"):
        relaxation = np.abs(start - growth.window_square[0, :, group] / (2 * value))

    def nearest(time: float) -> int:
        return int(np.abs(start - time).argmin())

    def is_confirmed(window: int) -> bool:
        doublings = np.arange(1, int(np.log2(start[-1] / start[window]) + 1e-9) + 1)
        later = [nearest(start[window] * 2**count) for count in doublings]
        noise = np.fmax(error[later], value[window] * relative[later])
        noise *= np.sqrt(1 - 1.25 / 2.0**doublings)  # of the difference, since the windows share their data
        allowed = np.where(doublings <= 3, NEAR_DRIFT, FAR_DRIFT) * noise + NEGLIGIBLE_DRIFT * value[window]
        return bool((np.abs(value[later] - value[window]) <= allowed).all())

    last = start[relative <= USABLE_ERROR].max(initial=start[0])
    is_candidate = (value > 0) & (start >= RELAXATION_TIMES * relaxation) & (2 * start <= last * (1 + 1e-9))
    settled = next((start[k] for k in np.flatnonzero(is_candidate).tolist() if is_confirmed(k)), np.inf)
    # A weak, slow tail can hide in the noise. So a longer run buys a later window as well as a smaller
    # error: halfway, in log t, to the last usable one.
    affordable = min(np.sqrt(settled * last), start[relative <= AFFORDABLE_ERROR].max(initial=0))
    chosen = nearest(lag or min(max(2 * settled, affordable), last))
    # What the last doubling still added is a measure of what may be left.
    change = value[chosen] - value[nearest(start[chosen] / 2)]
    state: State = "rising" if change > error[chosen] else "falling" if change < -error[chosen] else "noisy"
    if start[chosen] > settled:
        state = (
            "level"
            if max(relative[chosen], error[chosen] / value[start == settled][0]) <= CONVINCING_ERROR
            else "noisy"
        )
    return Plateau(
        float(value[chosen]), float(np.hypot(error[chosen], change)), chosen, float(start[chosen]), state
    )
