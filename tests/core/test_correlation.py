import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dpdtool.core.measures.correlation import Autocorrelation, Increments

quick = settings(derandomize=True, deadline=None, max_examples=40)


def fed(correlator, data, chunk):
    for first in range(0, len(data), chunk):
        correlator.add(data[first : first + chunk])
    return correlator


@quick
@given(length=st.integers(3, 400), chunk=st.integers(1, 90), lags=st.sampled_from([8, 16]))
def test_increments_are_those_of_the_thinned_series_however_it_arrives(length, chunk, lags):
    data = np.cumsum(np.random.default_rng(length).normal(size=(length, 5)), axis=0)
    growth = fed(Increments(length, [2, 3], lags), data, chunk).growth(0.5)
    assert (np.diff(growth.time) > 0).all() and (np.diff(growth.window_start) > 0).all()

    def square(lag, stride):
        thinned = data[::stride, 2:]
        return np.mean((thinned[lag // stride :] - thinned[: -lag // stride]) ** 2)

    for start, slope in zip((growth.window_start * 2).astype(int), growth.window_slope[0, :, 1]):
        stride = next(2**level for level in range(20) if 2 * start <= lags * 2**level)
        assert slope == pytest.approx((square(2 * start, stride) - square(start, stride)) / start)


def test_derivatives_for_a_summed_series_are_its_autocorrelation_and_the_trapezoid_integral():
    rates = np.cos(0.3 * np.arange(20_000))[:, None]
    growth = fed(Increments(len(rates), [1], 16), np.cumsum(rates, axis=0), 999).growth(1.0)
    expected = np.cos(0.3 * np.arange(16)) / 2
    assert growth.curvature[0, :16, 0] == pytest.approx(expected, abs=0.01)
    assert growth.slope[0, :16, 0] == pytest.approx(np.cumsum(expected) - (0.5 + expected) / 2, abs=0.01)


@quick
@given(length=st.integers(4, 300), chunk=st.integers(1, 90), share=st.floats(0, 0.5))
def test_the_autocorrelation_uses_every_origin(length, chunk, share):
    data, lags = np.random.default_rng(length).normal(size=(length, 5)), max(2, int(share * length))
    found = fed(Autocorrelation(length, [2, 3], lags), data, chunk).replicas()[0]
    for group, part in enumerate((data[:, :2], data[:, 2:])):
        expected = [np.mean(part[lag:] * part[: length - lag]) for lag in range(lags + 1)]
        assert found[:, group] == pytest.approx(expected)
