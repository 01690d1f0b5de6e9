"""The parts of a model that `info` and `export` have not been taught, and so must not pass over."""

from typing import Any

from dpdtool.core.schemas.model import Model
from dpdtool.core.schemas.record import Record

# Add a key or a term here only when both commands describe, carry or refuse it.
_MODEL_KEYS = {
    *("units", "temperature", "types", "pairs", "bonds", "angles", "dihedrals", "exclusions", "memory"),
    *("local_densities", "species", "equation_of_state", "local_density", "reactions", "fit", "provenance"),
    *("reference_temperature", "mixing", "alike", "energy_offset", "electrostatics"),
}
_ENTRY_KEYS = {
    "types": {"mass", "charge", "composition", "heat_capacity", "heat_capacity_slope"},
    "pairs": {"between", "force", "friction", "conduction", "exchange"},
    "local_densities": {"around", "of", "inner", "cutoff", "energy"},
    **{section: {"between", "kind", "force"} for section in ("bonds", "angles")},
    "dihedrals": {"between", "kind", "force", "fades"},
}
_TERMS = {
    *("Verlet", "PairForces", "BondedForces", "LocalDensities", "Shardlow", "MemoryFrictions"),
    *("InternalEnergy", "Conduction", "EquationOfState", "Reactions", "MixingForces", "Charges"),
    *("HeatedSites", "PairEntropies", "MeanTemperature", "HeatFlux", "Reservoirs", "SpeciesExchange"),
}


def keys_beyond(record: Record, known: set[str], prefix: str = "") -> dict[str, Any]:
    """The values of all other keys that differ from their defaults."""
    values = record.model_dump(exclude=known, exclude_defaults=True, by_alias=True, mode="json")
    return {prefix + key: value for key, value in values.items()}


def other_keys(model: Model) -> dict[str, Any]:
    """By their paths, such as "types.A.dipole"."""
    found = keys_beyond(model, _MODEL_KEYS)
    for section, known in _ENTRY_KEYS.items():
        entries = getattr(model, section)
        for name, entry in entries.items() if isinstance(entries, dict) else enumerate(entries):
            found |= keys_beyond(entry, known, f"{section}.{name}.")
    return found


def other_terms(model: Model) -> dict[str, float]:
    """The engine's, each with its reach."""
    from dpdtool.engine.terms import terms_of  # Numba is slow to import

    return {term.__name__: term.reach(model) for term in terms_of(model) if term.__name__ not in _TERMS}
