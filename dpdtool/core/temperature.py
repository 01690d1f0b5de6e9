"""How a model follows the temperature T, from its reference temperature T₀.

A table is a free energy or its force. Its slope is minus an entropy, and its curvature a heat capacity:

    f(T) = f + slope (T − T₀) + curvature [T − T₀ − T ln(T/T₀)]

A mode's strength is multiplied by (T/T₀)^strength_exponent. Its rate and its frequency follow Arrhenius's
law, with an activation energy E + C (T − T₀), and so are multiplied by

    exp(−E/kT₀ (T₀/T − 1) + C/k [ln(T/T₀) + T₀/T − 1])

A site's heat capacity is linear in T, and its `energy_offset` is a parabola. A run with heat takes the
tables' tangent at its own temperature. The offset makes the energies of runs at different temperatures
comparable.

The force between charges stays as it is, so a Bjerrum length falls as 1/T.

Each law keeps its form about any other T₀, so a model can be restated there without loss.
"""

import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from dpdtool.core.schemas.local_density import EnergyTable
from dpdtool.core.schemas.memory import Mode
from dpdtool.core.units import Array

if TYPE_CHECKING:
    from dpdtool.core.schemas.model import Model

TABLE_KEYS = ("temperature_slope", "temperature_curvature")
_MODE_KEYS = ("strength_exponent", "activation_energy", "activation_heat_capacity")
_LAW_KEYS = (*TABLE_KEYS, *_MODE_KEYS, "heat_capacity_slope")
_LEAST_CAPACITY = 0.5  # of the stated heat capacity, however far its slope is followed
_SECTIONS = {"pairs": "force", "bonds": "force", "angles": "force", "dihedrals": "force"}
_SECTIONS |= {"local_densities": "energy", "mixing": "force"}
_LARGEST_LOG = 50  # of a mode's factor, so that a wild law gives a refused time step and no overflow


def table_features(temperature: float, reference: float) -> Array:
    """What a table's value, slope and curvature multiply."""
    rise = temperature - reference
    return np.array([1, rise, rise - temperature * math.log(temperature / reference)])


def mode_features(temperature: float, reference: float) -> Array:
    """What the strength's exponent, E/kT₀ and C/k multiply in the logarithms of a mode's two factors."""
    logarithm, cooling = math.log(temperature / reference), reference / temperature - 1
    return np.array([logarithm, -cooling, logarithm + cooling])


def mode_factors(mode: Mode, model: "Model", temperature: float, reference: float) -> list[float]:
    """On its strength, and on its rate and its frequency."""
    exponent, energy, capacity = (getattr(mode, key) or 0 for key in _MODE_KEYS)
    logarithm, warming, bending = mode_features(temperature, reference)
    logs = (
        exponent * logarithm,
        (energy / reference * warming + capacity * bending) / model.unit_system.boltzmann,
    )
    return np.exp(np.clip(logs, -_LARGEST_LOG, _LARGEST_LOG)).tolist()


def values_key(table: Any) -> str:
    return "u" if isinstance(table, EnergyTable) else "f"


def functions_of(model: "Model") -> Iterator[Any]:
    """Each conservative force and energy, in the order in which `with_functions` meets them."""
    each = (getattr(entry, part) for name, part in _SECTIONS.items() for entry in getattr(model, name))
    return filter(None, each)


def with_functions(model: "Model", changed: Callable[[Any], Any]) -> "Model":
    def entry_of(entry: Any, part: str) -> Any:
        function = getattr(entry, part)
        return entry.model_copy(update={part: changed(function)}) if function else entry

    sections = {
        name: [entry_of(one, part) for one in getattr(model, name)] for name, part in _SECTIONS.items()
    }
    return model.model_copy(update=sections)


def with_modes(model: "Model", changed: Callable[[Mode], Mode]) -> "Model":
    memory = model.memory and model.memory.model_copy(
        update={"modes": list(map(changed, model.memory.modes))}
    )
    return model.model_copy(update={"memory": memory})


def _follows(part: Any) -> bool:
    return any(getattr(part, key, None) is not None for key in _LAW_KEYS)


def follows_temperature(model: "Model") -> bool:
    parts = [*functions_of(model), *(model.memory.modes if model.memory else ()), *model.types.values()]
    return any(map(_follows, parts))


def slope_of(function: Any) -> Any:
    """The table of a table's change with the temperature, or None."""
    slope = getattr(function, TABLE_KEYS[0], None)
    return slope and function.model_copy(update={values_key(function): slope})


def at_temperature(model: "Model", temperature: float) -> "Model":
    """The same model, with its tables and modes restated at the temperature that it now has."""
    if (charges := model.electrostatics) and charges.bjerrum_length and temperature != model.temperature:
        restated = {"bjerrum_length": charges.bjerrum_length * model.temperature / temperature}
        model = model.model_copy(update={"electrostatics": charges.model_copy(update=restated)})
    reference, model = model.reference_temperature, model.model_copy(update={"temperature": temperature})
    if reference is None or reference == temperature:
        return model
    (_, rise, bend), logarithm = (
        table_features(temperature, reference).tolist(),
        math.log(temperature / reference),
    )

    def table_at(table: Any) -> Any:
        if not _follows(table):
            return table
        values = np.array(getattr(table, values_key(table)))
        slope, curvature = (np.array(getattr(table, key) or 0 * values) for key in TABLE_KEYS)
        update = {
            values_key(table): (values + slope * rise + curvature * bend).tolist(),
            "temperature_slope": (slope - curvature * logarithm).tolist(),
        }
        return table.model_copy(update=update)

    def mode_at(mode: Mode) -> Mode:
        if not _follows(mode):
            return mode
        energy, capacity = mode.activation_energy or 0, mode.activation_heat_capacity or 0
        stronger, faster = mode_factors(mode, model, temperature, reference)
        rates = {"rate": mode.rate * faster, "frequency": mode.frequency * faster}
        update = {"strength": mode.strength * stronger, "activation_energy": energy + capacity * rise}
        return mode.model_copy(update=update | rates)

    def type_at(kind: Any) -> Any:
        if not (kind.heat_capacity and kind.heat_capacity_slope):
            return kind
        change = max(kind.heat_capacity_slope * rise, (_LEAST_CAPACITY - 1) * kind.heat_capacity)
        return kind.model_copy(update={"heat_capacity": kind.heat_capacity + change})

    update: dict[str, Any] = {"reference_temperature": temperature}
    update["types"] = {name: type_at(kind) for name, kind in model.types.items()}
    if model.energy_offset:
        value, slope, bending = model.energy_offset
        update["energy_offset"] = value + (slope + bending * rise / 2) * rise, slope + bending * rise, bending
    return with_modes(with_functions(model, table_at), mode_at).model_copy(update=update)


def only_at(model: "Model", temperature: float) -> "Model":
    """A model of one temperature, which has forgotten how it would change."""

    def plain(part: Any) -> Any:
        return part.model_copy(update={key: None for key in _LAW_KEYS if hasattr(part, key)})

    fixed = with_modes(with_functions(at_temperature(model, temperature), plain), plain)
    types = {name: plain(kind) for name, kind in fixed.types.items()}
    return fixed.model_copy(update={"reference_temperature": None, "types": types})


def curved_parts(model: "Model") -> list[str]:
    """Of "forces" and "memory", those that go beyond a straight line or Arrhenius's law."""
    forces = any(getattr(one, TABLE_KEYS[1], None) for one in functions_of(model))
    memory = any(mode.activation_heat_capacity for mode in (model.memory.modes if model.memory else ()))
    return ["forces"] * forces + ["memory"] * memory
