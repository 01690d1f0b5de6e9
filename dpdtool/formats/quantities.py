"""Numbers with units, as typed in flags and files. Pint knows the units; it is never given an expression."""

import math
import re
import unicodedata
from functools import cache, lru_cache
from typing import Any

from dpdtool.core.errors import InputError
from dpdtool.core.units import Units

_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?)\s*(.*)", re.ASCII | re.DOTALL)
_POWER = r"[-+]?[0-9]{1,2}(?:\.[0-9]{1,3})?"
_TOKEN = re.compile(
    rf"\s*(?:(?P<name>[^\W\d]+|°[CF]?|%)(?P<attached>-?[0-9](?![0-9]))?"
    rf"|(?:\^|\*\*)\s*(?:(?P<power>{_POWER})|\((?P<enclosed>{_POWER})\))|(?P<sign>[*/().]))"
)
_SUPERSCRIPTS = re.compile("[⁺⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_SIGNS = str.maketrans("−·⋅×º", "-***°")
# As this field writes them. Pint has A for ampere, kB for kilobyte, and an amu that is not quite 1 g/mol.
_SPELLINGS = {
    **dict.fromkeys(("A", "Å", "Ang", "ang", "Angstrom", "Angstroms"), {"angstrom": 1.0}),
    **dict.fromkeys(("amu", "u", "Da", "dalton"), {"g": 1.0, "mol": -1.0}),
    **{
        "kB": {"k_B": 1.0},
        "°": {"deg": 1.0},
        "°C": {"degC": 1.0},
        "°F": {"degF": 1.0},
        "%": {"percent": 1.0},
    },
}
_LONGEST = 100
# Pint takes half a second to load, and most flags need no more than these.
_COMMON = {
    "ps": {"fs": 1e-3, "ps": 1.0, "ns": 1e3},
    "nm": {"Å": 0.1, "nm": 1.0},
    "K": {"K": 1.0},
    "bar": {"bar": 1.0},
}

Powers = dict[str, float]


def parse_quantity(value: str | float, unit: str, units: Units, place: str) -> float:
    """`value` in `unit`, which a bare number is taken to be in already."""
    try:
        return convert(value, unit, units)
    except ValueError as error:
        raise InputError(f"{place}: {error}") from None


def convert(value: str | float, unit: str, units: Units) -> float:
    """As `parse_quantity`, but raises ValueError for a caller that knows the place."""
    text = str(value).strip()
    if len(text) > _LONGEST:
        raise ValueError(f"'{text[:20]}...' is too long for a quantity. Write a number and its unit.")
    spelled = _SUPERSCRIPTS.sub(lambda power: "^" + power[0], text.translate(_SIGNS))
    match = _NUMBER.fullmatch(unicodedata.normalize("NFKC", spelled).translate(_SIGNS))
    sample = f"1.5 or '1.5 {unit}'" if unit and units.name != "reduced" else "1.5"
    if not match:
        raise ValueError(f"'{text}' is not a number. Write it like {sample}.")
    number, given = float(match[1].lower().replace("d", "e")), match[2]
    if re.match(r",\d", given):
        raise ValueError(f"'{text}' has a comma. Write decimals with a point, and thousands without a mark.")
    if given:
        try:
            powers = _powers(given)
        except ValueError:
            raise ValueError(
                f"'{text}' is not one number and its unit (arithmetic is not evaluated). "
                f"Write it like {sample}."
            ) from None
        if units.name == "reduced" and unit != "rad":
            raise ValueError(f"'{text}' has a unit, but the units are reduced. Give a bare number.")
        factor = _COMMON.get(unit, {}).get(given)
        number = number * factor if factor else _converted(number, powers, unit, text)
        number = float(f"{number:.14g}")  # 9 Å is 0.9 nm, not 0.8999999999999999
    if not math.isfinite(number):
        raise ValueError(f"'{text}' is too large. Check its exponent.")
    return number


@lru_cache(256)
def _powers(text: str) -> Powers:
    """The power of each unit in a product such as `cm^3/(mol s)`, `1/ps` or `kJ mol-1`."""
    text = re.sub(r"^(1\s*(?=/)|\*(?!\*))", "", text)
    groups: list[list[tuple[float, Powers]]] = [[]]  # in each open bracket: factors, with their exponents
    signs, position, expects_name, has_power = [1.0], 0, False, True
    while position < len(text):
        token = _TOKEN.match(text, position)
        if not token:
            raise ValueError(text)
        position, power = token.end(), token["power"] or token["enclosed"]
        if token["name"]:
            factor = _SPELLINGS.get(token["name"], {token["name"]: 1.0})
            groups[-1].append((signs[-1] * float(token["attached"] or 1), factor))
            signs[-1], expects_name, has_power = 1.0, False, bool(token["attached"])
        elif token["sign"] == "(":
            groups.append([])
            signs.append(1.0)
            expects_name = has_power = True
        elif expects_name or (power and has_power) or (token["sign"] == ")" and len(groups) == 1):
            raise ValueError(text)
        elif power:
            exponent, factor = groups[-1].pop()
            groups[-1].append((exponent * float(power), factor))
            has_power = True
        elif token["sign"] == ")":
            inner = _product(groups.pop())
            signs.pop()
            groups[-1].append((signs[-1], inner))
            signs[-1], has_power = 1.0, False
        else:
            signs[-1], expects_name, has_power = -1.0 if token["sign"] == "/" else 1.0, True, True
    if expects_name or len(groups) > 1:
        raise ValueError(text)
    return _product(groups[0])


def _product(factors: list[tuple[float, Powers]]) -> Powers:
    total: Powers = {}
    for exponent, powers in factors:
        for name, power in powers.items():
            total[name] = total.get(name, 0) + exponent * power
    return total


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def _pint_unit(powers: Powers) -> Any:
    import pint

    registry = _registry()
    unit = registry.dimensionless
    for name, power in powers.items():
        try:
            unit = unit * registry.Unit(registry.get_name(name)) ** power
        except (pint.PintError, ValueError):
            raise ValueError(f"'{name}' is not a known unit. Check its spelling and case.") from None
    return unit


def _converted(number: float, powers: Powers, unit: str, text: str) -> float:
    import pint

    registry = _registry()
    target = _pint_unit(_powers(unit))
    try:
        quantity = registry.Quantity(number, _pint_unit(powers))
        if quantity.check("[temperature]"):
            quantity = quantity.to("K")
            if target.is_compatible_with("kJ/mol"):
                quantity = quantity * registry.k_B
        # Per mole and per molecule differ only by Avogadro's number.
        moles = quantity.dimensionality["[substance]"] - target.dimensionality["[substance]"]
        if moles:
            quantity = quantity * registry.N_A**moles
        return float(quantity.m_as(target))
    except (pint.PintError, ArithmeticError, TypeError):
        wanted = f"a unit that converts to {unit}" if unit else "a bare number"
        raise ValueError(f"'{text}' has the wrong dimension. Give {wanted}.") from None
