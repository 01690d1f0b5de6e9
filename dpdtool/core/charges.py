"""The charges of a file's sites, as those of a model's types."""

import numpy as np

from dpdtool.core.errors import InputError
from dpdtool.core.frames import Topology
from dpdtool.core.units import Array

_SAME_CHARGE = 1e-3  # in e
_ROUNDING = 1e-4  # of all charges' sizes


def charges_by_type(topology: Topology, source: str, remedy: str) -> dict[str, float]:
    """Of the types that have one. The remedy is for a type whose sites differ."""
    found = {}
    for kind in np.unique(topology.types) if topology.charges is not None else ():
        own, name = np.asarray(topology.charges)[topology.types == kind], topology.type_names[kind]
        if np.ptp(own) > _SAME_CHARGE:
            raise InputError(
                f"{source}: its sites of type {name} have charges from {own.min():+.4g} to {own.max():+.4g}, "
                f"but a model has one charge for each type. {remedy}"
            )
        found[name] = round(float(own.mean()), 9)
    return {name: charge for name, charge in found.items() if charge}


def net_charge(charges: Array) -> float:
    """Zero if it is what rounding leaves, and well below that of one site."""
    net, sizes = float(charges.sum()), np.abs(charges)
    return 0.0 if abs(net) <= min(_ROUNDING * sizes.sum(), sizes.max(initial=0) / 4) else net
