"""The torsions of chains: U = k sin θ₁ sin θ₂ cos φ, which is smooth where an angle is straight.

It couples each bond's direction to that of the next but one, which the angles alone would fix.
"""

from collections.abc import Callable, Sequence

import numpy as np

from dpdtool.calibrate.history import Point
from dpdtool.calibrate.parameters.forces import Energies, pressure_effect
from dpdtool.calibrate.sampling import Block, Probe
from dpdtool.calibrate.states import State
from dpdtool.calibrate.targets import Samples, Target
from dpdtool.calibrate.targets.distributions import FRAMES, Distributions
from dpdtool.calibrate.targets.histograms import Section
from dpdtool.core.molecular.molecules import nearest_links
from dpdtool.core.schemas.forms import AngleTable
from dpdtool.core.schemas.model import Model
from dpdtool.core.units import Array
from dpdtool.fitting.forces.smooth import torsion
from dpdtool.fitting.outcome import rounded


def _twists(positions: Array, box: Array, terms: Array) -> float:
    """Σ sin θ₁ sin θ₂ cos φ."""
    links = nearest_links(positions, box, terms)
    first, axle, last = (links / np.linalg.norm(links, axis=2, keepdims=True)).transpose(1, 0, 2)
    return float(np.sum(np.vecdot(first, axle) * np.vecdot(axle, last) - np.vecdot(first, last)))


class Torsions(Energies):
    def __init__(self, structures: Sequence[Distributions]) -> None:
        self._ties = structures[0].state.ties or {}
        self._terms = {
            one.state.name: {
                c.key: np.asarray(c.terms)
                for c in one.histograms.coordinates
                if c.section is Section.DIHEDRALS
            }
            for one in structures
        }
        self._keys = list(dict.fromkeys(key for terms in self._terms.values() for key in terms))
        self.start = [0.0] * len(self._keys)

    def probes(self, state: State) -> list[Probe]:
        def make() -> Callable[[Block], list[list[float]]]:
            each = [self._terms[state.name].get(key) for key in self._keys]
            return lambda block: [
                [0 if terms is None else _twists(one, block.box, terms) for terms in each]
                for one in block.positions
            ]

        return [Probe("twists", make, **FRAMES)] if state.name in self._terms else []

    def effects(self, target: Target, samples: Samples) -> dict[str, Array]:
        sample = samples[target.state.name]
        energies = sample["twists"] - sample["twists"].mean(axis=0)
        pressure = pressure_effect(target.state, sample, energies, np.zeros(len(self._keys)))
        return {"energies": energies, "bonded": energies, "pressure": pressure}

    def restraint(self) -> Array:
        counts = [sum(len(own.get(key, ())) for own in self._terms.values()) for key in self._keys]
        return np.sqrt(counts) / 2

    def largest_change(self, step: Array) -> float:
        return float(np.abs(step).max())

    def applied(self, model: Model, point: Point) -> Model:
        strengths, entries = dict(zip(self._keys, point)), []
        for entry in model.dihedrals:
            added = torsion(strengths.get(self._ties.get(entry.key, entry.key), 0))
            force = AngleTable(angle=added.angle, f=rounded(entry.force(np.array(added.angle)) + added.f))
            entries.append(entry.model_copy(update={"force": force}))
        return model.model_copy(update={"dihedrals": entries})
