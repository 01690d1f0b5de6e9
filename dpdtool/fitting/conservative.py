"""A model's conservative forces on the frames of a trajectory."""

import numpy as np

from dpdtool.core.bonded import measure_terms
from dpdtool.core.connectivity import SECTIONS, excluded_partners, terms_by_type
from dpdtool.core.frames import Topology
from dpdtool.core.model import Model, canonical
from dpdtool.core.pairs import Pairs
from dpdtool.core.units import Array
from dpdtool.fitting.friction_kernels import add_pair_forces
from dpdtool.fitting.layout import Layout, type_pairs

TABLE_POINTS = 4097


class ConservativeForces:
    def __init__(self, model: Model, topology: Topology) -> None:
        pairs = [model.pair(*between) for between in type_pairs(topology)]
        self._tables, self._cutoffs = np.zeros((len(pairs), TABLE_POINTS)), np.full(len(pairs), 1e-30)
        for number, pair in enumerate(pairs):
            if pair is not None and pair.force is not None:
                self._cutoffs[number] = pair.force.cutoff
                self._tables[number] = pair.force(np.linspace(0, pair.force.cutoff, TABLE_POINTS))
        self.cutoff = float(self._cutoffs.max())
        self._rows = Layout(topology, [], extra=1).rows
        self._excluded = excluded_partners(topology, model.exclusions)
        self._bonded = []
        for size, section in SECTIONS.items():
            terms = {canonical(term.between): term.force for term in getattr(model, section)}
            if terms and len(topology.bonds):
                groups = terms_by_type(topology, size)
                self._bonded += [(terms[names], sites) for names, sites in groups.items() if names in terms]

    def __call__(self, positions: Array, pairs: Pairs) -> Array:
        """`pairs` must reach to `cutoff` at least."""
        forces = np.zeros(positions.shape)
        add_pair_forces(pairs, self._excluded, self._rows, self._tables, self._cutoffs, forces)
        for force, sites in self._bonded:
            values, gradients = measure_terms(positions, sites)
            np.add.at(forces, sites, force(values)[:, None, None] * gradients)
        return forces
