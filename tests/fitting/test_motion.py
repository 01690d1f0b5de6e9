import numpy as np
import pytest

from dpdtool.core.frames import Frames, join
from dpdtool.fitting.frictions.lags import integration_weights
from dpdtool.fitting.motion import with_midpoints

MASSES = np.array([1.0, 3.0])


def moving(times, degree):
    coefficients = np.random.default_rng(1).normal(size=(degree + 1, 2, 3)) / 10
    positions, velocities, accelerations = (
        np.moveaxis(
            np.polynomial.polynomial.polyval(times, np.polynomial.polynomial.polyder(coefficients, n)), -1, 0
        )
        for n in range(3)
    )
    box = np.tile([[9.0, 0, 0], [1, 9, 0], [2, 1, 9]], (len(times), 1, 1))
    return Frames(np.arange(len(times)), times, box, positions, velocities, accelerations * MASSES[:, None])


@pytest.mark.parametrize(("smooth", "degree"), [(True, 5), (False, 3)])
def test_midpoints_are_exact_for_polynomials_across_chunks(smooth, degree):
    exact = moving(np.linspace(-1, 1, 13), degree)
    frames = exact[::2]
    ours = join(list(with_midpoints([frames[:1], frames[1:4], frames[4:]], MASSES, smooth)))
    for name in ("time", "positions", "velocities"):
        np.testing.assert_allclose(getattr(ours, name), getattr(exact, name), atol=1e-12)


@pytest.mark.parametrize(
    ("parity", "function", "integral"),
    [
        (-1, lambda t: t * np.exp(-(t**2) / 8), lambda t: 4 - 4 * np.exp(-(t**2) / 8)),
        (1, lambda t: np.cos(t / 2), lambda t: 2 * np.sin(t / 2)),
        (None, lambda t: np.exp(-t / 2), lambda t: 2 - 2 * np.exp(-t / 2)),
    ],
)
def test_lag_integrals_are_far_better_than_trapezoids(parity, function, integral):
    t = np.arange(9.0)
    # The trapezoidal rule misses each of these by 0.04 or more.
    np.testing.assert_allclose(integration_weights(9, parity) @ function(t), integral(t), atol=2e-3)
