"""From the charges of sites to those of a model's types, and back."""

from collections.abc import Iterable, Mapping

import numpy as np

from dpdtool.core.errors import InputError
from dpdtool.core.frames import Topology
from dpdtool.core.schemas.model import Model
from dpdtool.core.units import Array

SAME_CHARGE = 1e-3  # in e
_ROUNDING = 1e-4  # of all charges' sizes


def charges_by_type(topology: Topology, source: str, remedy: str) -> dict[str, float]:
    """Of the types that have one. The remedy is for a type whose sites differ."""
    found = {}
    for kind in np.unique(topology.types) if topology.charges is not None else ():
        own, name = np.asarray(topology.charges)[topology.types == kind], topology.type_names[kind]
        if np.ptp(own) > SAME_CHARGE:
            raise InputError(
                f"{source}: its sites of type {name} have charges from {own.min():+.4g} to {own.max():+.4g}, "
                f"but a model has one charge for each type. {remedy}"
            )
        found[name] = round(float(own.mean()), 9)
    return {name: charge for name, charge in found.items() if charge}


def site_charges(charges: Mapping[str, float], type_names: Iterable[str], types: Array) -> Array:
    return np.array([charges.get(name, 0.0) for name in type_names])[types]


def with_type_charges(model: Model, charges: Mapping[str, float]) -> Model:
    """The types that are not named are left with none."""
    types = {
        name: kind.model_copy(update={"charge": charges.get(name)}) for name, kind in model.types.items()
    }
    return model.model_copy(update={"types": types})


def net_charge(charges: Array) -> float:
    """Zero if it is what rounding leaves, and well below that of one site."""
    net, sizes = float(charges.sum()), np.abs(charges)
    return 0.0 if abs(net) <= min(_ROUNDING * sizes.sum(), sizes.max(initial=0) / 4) else net
