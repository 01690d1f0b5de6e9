"""One mixture shows how its unlike pairs follow the composition: a model's own term is found again."""

import numpy as np
import pytest
from support.runs import simulated, soft_model, soft_pair, soft_run

from dpdtool.calibrate.loop import Calibration, Stage
from dpdtool.calibrate.parameters.forces import Forces
from dpdtool.calibrate.parameters.mixing_splines import MixingSplines, splines_that_mix
from dpdtool.calibrate.parameters.splines import Splines
from dpdtool.calibrate.references import Request, find_targets
from dpdtool.calibrate.targets.contrasts import Contrasts
from dpdtool.core.schemas.forms import potential
from dpdtool.core.schemas.model import Model

PLAIN = soft_model() | {"types": dict.fromkeys("AB", {"mass": 1}), "pairs": [soft_pair("*", "*", radial=1)]}
ENTRY = {"between": ["B", "A"], "force": {"r": [0, 1], "f": [12, 0]}, "weight": "difference"}


def test_the_term_of_the_unlike_pair_is_recovered_from_a_single_composition():
    run = soft_run(model=PLAIN | {"mixing": [ENTRY]}, timestep=0.03, steps=30_000, equilibration_steps=500)
    run |= {"start": {"random": {"A": 120, "B": 120}, "number_density": 3}, "output": {"frames_every": 15}}
    reference, model = simulated(run), Model.model_validate(PLAIN)
    structure = find_targets(model, reference, Request(("rdf",)))["rdf"]
    contrasts = Contrasts.of(reference, structure.state, model, [("A", "B")], 1.0)
    mixing = MixingSplines(model, splines_that_mix(model, [structure], [contrasts], 1.0), [structure])
    targets = [structure, contrasts]
    stage = Stage(
        targets, [Forces([Splines([structure]), mixing], targets)], lambda *_: 0.03, lambda *_: 2e4, 2e4
    )
    calibration = Calibration(model, [stage], [1], 1)
    (entry,) = calibration.model(list(calibration.run(6))[-1]).mixing
    r = np.linspace(0.5, 1, 100)
    assert (entry.between, entry.weight) == (("A", "B"), "difference")
    assert potential(r, entry.force(r))[::20] == pytest.approx(-6 * (1 - r[::20]) ** 2, abs=0.3)


def test_a_difference_needs_two_types():
    with pytest.raises(ValueError, match="needs two types"):
        Model.model_validate(PLAIN | {"mixing": [ENTRY | {"between": ["A", "A"]}]})
