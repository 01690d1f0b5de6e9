"""The one rule for "converged"."""

import pytest

from dpdtool.calibrate.verdict import Check, is_converged


@pytest.mark.parametrize(
    ("mismatch", "error", "target_error", "converged"),
    [
        (0.049, 0.024, 0, True),  # noise does not make it harder
        (0.051, 0.024, 0, False),  # nor easier
        (0, 0.03, 0, False),  # too short a run confirms nothing
        (0.15, 0.01, 0.08, True),  # no model can be told from a target by less than that is known
        (0.17, 0.01, 0.08, False),
    ],
)
def test_a_run_must_be_long_enough_to_judge_and_within_tolerance(mismatch, error, target_error, converged):
    assert is_converged([Check("diffusion", mismatch, error, 0.05, target_error)]) == converged
