"""The cubic of a local density is held back only where it would make the energy concave."""

import numpy as np
import pytest
from support.runs import simulated, soft_model, soft_run

from dpdtool.calibrate.history import Estimate
from dpdtool.calibrate.parameters.density_polynomials import DensityPolynomials
from dpdtool.calibrate.states import State
from dpdtool.calibrate.targets.pressure import Compressibility
from dpdtool.core.schemas.model import Model


@pytest.mark.parametrize(
    ("bending", "cubic", "is_unsound"),
    [(0, 0.01, False), (0, 20, True), (0, -20, True), (200, 20, False), (-5, 0, False)],
)
def test_a_cubic_is_unsound_only_if_it_makes_an_end_clearly_concave(bending, cubic, is_unsound):
    frames = simulated(soft_run(steps=200, output={"frames_every": 10}))
    state = State.of(frames, Model.model_validate(soft_model() | {"units": "reduced"}))
    part = DensityPolynomials([Compressibility(state, Estimate(0.02, 0.001), 0.15)], cutoff=1.2, degree=3)
    assert part.unsound(np.array([bending, cubic]), 1.0).tolist() == [False, is_unsound]
