"""What a model itself says about the time step and the thermostat that suit it."""

from collections.abc import Collection

import numpy as np

from dpdtool.core.schemas.forms import QuadraticFriction
from dpdtool.core.schemas.model import Model, Pair, canonical
from dpdtool.core.units import round_down
from dpdtool.engine.terms import longest_reach, terms_of
from dpdtool.engine.terms.motion.verlet import FROZEN_MASS

_THERMOSTAT_STEPS = 50  # the relaxation time of a thermostat that the model lacks


def default_timestep(model: Model, constant_energy: bool = False) -> float | None:
    """A step that every term allows. None if no term has a limit."""
    rates = [rate for term in terms_of(model) for rate in term.rates(model, constant_energy)]
    return round_down(1 / max(rates)) if any(rates) else None


def with_frozen(model: Model, names: Collection[str]) -> Model:
    """The model with these types too heavy to move, and no pairs among them."""
    if not names:
        return model
    heavy = {name: model.types[name].model_copy(update={"mass": FROZEN_MASS}) for name in names}
    pairs = [pair for pair in model.pairs if not set(pair.between) <= set(names)]
    mixing = [pair for pair in model.mixing if not set(pair.between) <= set(names)]
    return model.model_copy(update={"types": model.types | heavy, "pairs": pairs, "mixing": mixing})


def with_thermostat(model: Model, number_density: float, timestep: float, largest_cutoff: float) -> Model:
    """The model with a weak friction between all pairs in place of its own."""
    cutoff = min(longest_reach(model) or np.inf, 2 / np.cbrt(number_density), 0.9 * largest_cutoff)
    # A local density that takes in the first shell has a pair list to share.
    shared = [one.cutoff for one in model.local_densities if one.cutoff * np.cbrt(number_density) > 1.5]
    cutoff = min([cutoff, *shared])
    weighted_neighbours = number_density * 4 * np.pi * cutoff**3 / 30
    lightest = min(kind.mass for kind in model.types.values())
    amplitude = lightest / (_THERMOSTAT_STEPS * timestep * weighted_neighbours)
    friction = QuadraticFriction(radial=amplitude, shear=amplitude, cutoff=cutoff)
    names, listed = list(model.types), {pair.key.between: pair for pair in model.pairs}
    pairs = [
        (listed.get(canonical((a, b))) or Pair(between=(a, b))).model_copy(update={"friction": friction})
        for number, a in enumerate(names)
        for b in names[number:]
    ]
    return model.model_copy(update={"pairs": pairs})
