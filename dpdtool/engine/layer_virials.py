"""A model's virial in each of a stack of layers, from the terms that run it.

The mesh has no lines between sites. So the charges' normal virial follows from the balance of their forces,
which holds for any contour, and their tangential one is put where each charge is (Harasima's contour).
"""

import numpy as np

from dpdtool.core.errors import InputError
from dpdtool.core.frames import Topology
from dpdtool.core.geometry.box import fractional
from dpdtool.core.schemas.model import Model
from dpdtool.core.units import Array
from dpdtool.engine.evaluation import ForceEvaluator
from dpdtool.engine.space.layers import Layers
from dpdtool.engine.system import System
from dpdtool.engine.terms.forces.charges import Charges

_STRAIN = 0.01


def _charges_of(system: System) -> Charges:
    return next(term for term in system.terms if isinstance(term, Charges))


class LayerEvaluator:
    def __init__(self, model: Model, topology: Topology, name: str) -> None:
        if model.equation_of_state:
            raise InputError(
                f"{name}: its forces follow each particle's state, by an equation of state, and can't be "
                "found again from the positions. Use `analyze tension` for the whole box."
            )
        self._name, self._layers = name, Layers(np.zeros((4, 3)), np.zeros((0, 2)))
        self._others = ForceEvaluator(model.model_copy(update={"electrostatics": None}), topology)
        alone = {key: getattr(model, key) for key in ("units", "temperature", "exclusions", "electrostatics")}
        charged = Model(types=model.without_heat().types, **alone)
        self._charges = ForceEvaluator(charged, topology) if topology.is_of(model.charges).any() else None

    def __call__(self, positions: Array, box: Array, direction: Array, origin: float, bins: int) -> Array:
        """Each layer's normal virial and its mean tangential one. The box's corner is in layer `origin`."""
        gradient = np.linalg.inv(box) @ direction
        normal = gradient / np.linalg.norm(gradient)
        if len(self._layers.virials) != bins:
            self._layers = self._layers._replace(virials=np.zeros((bins, 2)))
        self._layers.planes[:] = direction * bins, gradient * bins, normal, [origin] * 3
        virials = self._others.in_layers(positions, box, self._layers) @ [[1, -0.5], [0, 0.5]]
        if self._charges:
            places = fractional(positions, box) @ direction * bins + origin
            virials += self._of_charges(positions, box, normal, places % bins, bins)
        return virials

    def _of_charges(self, positions: Array, box: Array, normal: Array, places: Array, bins: int) -> Array:
        assert self._charges is not None
        if np.count_nonzero(np.abs(normal) > 1e-9) > 1:
            raise InputError(
                f"{self._name}: it is charged, and its layers are tilted. Run them across x, y or z."
            )
        strained = []
        for strain in (-_STRAIN, _STRAIN):
            scale = np.exp(strain * (1 - normal**2))
            with self._charges.system_at(positions * scale, box * scale) as system:
                strained.append(_charges_of(system).energies)
        with self._charges.system_at(positions, box) as system:
            sites, virial = _charges_of(system).sites, system.summed("virial").reshape(3, 3)
            forces = system.in_order("force")[sites, :3] @ normal
        layer, within = np.divmod(places[sites], 1)
        layer, width = (
            layer.astype(int) % bins,
            1 / np.linalg.norm(np.linalg.inv(box) @ self._layers.planes[0]),
        )
        carried = np.bincount(layer, forces * within, bins) - np.cumsum(np.bincount(layer, forces, bins))
        found = np.column_stack(
            [carried * width, np.bincount(layer, strained[0] - strained[1], bins) / (4 * _STRAIN)]
        )
        across = normal @ virial @ normal
        return found + ([across, (np.trace(virial) - across) / 2] - found.sum(axis=0)) / bins
