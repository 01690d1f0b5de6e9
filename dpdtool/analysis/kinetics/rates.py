"""Rate and equilibrium constants as a run shows them, and an Arrhenius line through several runs."""

from collections.abc import Sequence

import numpy as np

from dpdtool.analysis.kinetics.history import History
from dpdtool.core.messages import warn
from dpdtool.core.results import Column, Curves, Result
from dpdtool.core.schemas.chemistry import Arrhenius, Reaction
from dpdtool.core.schemas.model import Model
from dpdtool.core.units import Quantity, Units

_EARLY_LOSS, _COARSE_LOSS = 0.03, 0.3  # shares of the first reactant


def _unit(units: Units, length_power: float, per_time: bool) -> str:
    if units.name == "reduced":
        return "reduced"
    length = f"nm^{round(length_power, 9):g}" if abs(length_power) > 1e-9 else ""
    return f"{length or 1}/ps" if per_time else length


def initial_rate(history: History, model: Model) -> tuple[Quantity, Quantity] | None:
    """The first reaction's forward rate constant as its first reactant starts to fall, and the temperature.

    All of the fall is put down to that reaction. None if there is none, or if one row spans too much of it.
    """
    names, reaction = list(model.species), model.reactions[0]
    reactants, products, reversible = reaction.sides
    name = next(iter(reactants))
    amount = history.amounts[history.first_hot :, names.index(name)]
    used = reactants[name] - products.get(name, 0)
    if len(amount) < 2 or used <= 0 or amount[0] <= 0:
        return None
    # With products there from the start, the reverse reaction would hide part of the forward one.
    made = history.amounts[history.start, [names.index(product) for product in products]]
    if reversible and made.min() > _EARLY_LOSS * amount[0]:
        return None
    loss = 1 - amount / amount[0]
    last = int(np.argmax(loss >= _EARLY_LOSS)) or len(loss) - 1
    if not 1e-9 < loss[last] < _COARSE_LOSS:
        return None
    window = slice(history.first_hot, history.first_hot + last + 1)
    orders = reaction.directions[0].orders
    excess = sum(orders.values()) - 1 if isinstance(reaction.rate, Arrhenius) else 0
    driving = history.number_density[window] ** excess
    for species, order in orders.items():
        driving = driving * history.amounts[window, names.index(species)] ** order
    time, units = history.time[window], model.unit_system
    if not (exposure := np.trapezoid(driving, time)) > 0:
        return None
    coldness = float(np.trapezoid(driving / history.internal_temperature[window], time) / exposure)
    constant = float((amount[0] - amount[last]) / (used * exposure))
    return Quantity(constant, None, _unit(units, 3 * excess, True)), units.quantity(
        "temperature", 1 / coldness
    )


def equilibrium_constant(history: History, plateau: int, model: Model, reaction: Reaction) -> Quantity | None:
    """Of concentrations for Arrhenius rates, and of amounts per particle for those of eq. 18."""
    reactants, products, _ = reaction.sides
    change = np.array([products.get(name, 0) - reactants.get(name, 0) for name in model.species])
    gained = change.sum() if isinstance(reaction.rate, Arrhenius) else 0
    involved = change != 0
    if not (history.amounts[plateau:, involved] > 0).all():
        return None
    with np.errstate(all="ignore"):  # before the plateau a species may be absent
        quotient = np.prod(history.amounts[:, involved] ** change[involved], axis=1)
        value, error = history.final(quotient * history.number_density**gained, plateau)
    return Quantity(value, error, _unit(model.unit_system, -3 * gained, False))


def arrhenius_fit(runs: Sequence[Result], units: Units) -> Result | None:
    """ln k against 1/T. Errors come from the scatter, so they take three runs."""
    rated = [run for run in runs if run["rate_constant"]]
    if len({run["rate_constant"].unit for run in rated}) != 1 or len({run["reactant"] for run in rated}) != 1:
        return None
    coldness = np.array([1 / run["rate_temperature"].value for run in rated])
    if np.ptp(coldness) < 0.05 * coldness.mean():
        return None
    if len(rated) < len(runs):
        warn(f"The Arrhenius fit uses the {len(rated)} of {len(runs)} runs that show an initial rate.")
    order = np.argsort(coldness)
    coldness, constants = coldness[order], np.array([run["rate_constant"].value for run in rated])[order]
    slope, intercept = np.polyfit(coldness, np.log(constants), 1)
    errors = np.full(2, np.nan)
    if len(rated) > 2:
        errors = np.sqrt(np.diag(np.polyfit(coldness, np.log(constants), 1, cov=True)[1]))
    unit, prefactor = rated[0]["rate_constant"].unit, float(np.exp(intercept))
    values = {
        "activation_energy": units.quantity("energy", -slope * units.boltzmann, errors[0] * units.boltzmann),
        "prefactor": Quantity(prefactor, float(prefactor * errors[1]) if len(rated) > 2 else None, unit),
    }
    x = Column("1/temperature", "reduced" if units.name == "reduced" else "1/K", coldness)
    lines = [
        Column("rate constant", unit, constants),
        Column("fit", unit, prefactor * np.exp(slope * coldness)),
    ]
    return Result(values, {"arrhenius": Curves(x, lines)})
