"""Numbers with units, as typed in flags and files.

Pint parses the unit and converts it, but the text is respelled first. Pint alone evaluates arithmetic, reads
`1,5 nm` as 15 nm and `nm,ps` as nanometres a second, and can't read `kJ mol-1` or `nm2`.
"""

import math
import re
import unicodedata
from functools import cache, lru_cache
from itertools import accumulate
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
    **dict.fromkeys(("A", "Å", "Ang", "ang", "Angstrom", "Angstroms"), "angstrom"),
    **dict.fromkeys(("amu", "u", "Da", "dalton"), "(g/mol)"),
    **{"kB": "k_B", "°": "deg", "°C": "degC", "°F": "degF", "%": "percent"},
}
# One letter for each token: n for a name, p for a power, and the signs themselves
_GRAMMAR = re.compile(r"\(*np?(?:\)p?)*(?:[*/]\(*np?(?:\)p?)*)*")
_LONGEST = 100
# Pint takes half a second to load, and most flags need no more than these.
_COMMON = {
    "ps": {"fs": 1e-3, "ps": 1.0, "ns": 1e3},
    "nm": {"Å": 0.1, "nm": 1.0},
    "K": {"K": 1.0},
    "bar": {"bar": 1.0},
}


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
            tokens = _tokens(given)
        except ValueError:
            raise ValueError(
                f"'{text}' is not one number and its unit (arithmetic is not evaluated). "
                f"Write it like {sample}."
            ) from None
        if units.name == "reduced" and unit != "rad":
            raise ValueError(f"'{text}' has a unit, but the units are reduced. Give a bare number.")
        factor = _COMMON.get(unit, {}).get(given)
        number = number * factor if factor else _converted(number, tokens, unit, text)
        number = float(f"{number:.14g}")  # 9 Å is 0.9 nm, not 0.8999999999999999
    if not math.isfinite(number):
        raise ValueError(f"'{text}' is too large. Check its exponent.")
    return number


@lru_cache(256)
def _tokens(text: str) -> list[str]:
    """A product such as `cm^3/(mol s)`, `1/ps` or `kJ mol-1`, with every sign written out."""
    text = re.sub(r"^1?\s*(?=/)", "dimensionless", re.sub(r"^\*(?!\*)", "", text))
    tokens, shape, position = [], "", 0
    while token := _TOKEN.match(text, position):
        position, power = token.end(), token["attached"] or token["power"] or token["enclosed"]
        if (token["name"] or token["sign"] == "(") and shape.endswith(("n", "p", ")")):
            tokens.append("*")
            shape += "*"
        if word := token["name"] or (token["sign"] or "").replace(".", "*"):
            tokens.append(word)
            shape += "n" if token["name"] else word
        if power:
            tokens.append(f"**({float(power)})")
            shape += "p" if float(power) else "0"  # which Pint can't take
    depths = list(accumulate((sign == "(") - (sign == ")") for sign in shape))
    if position < len(text) or not _GRAMMAR.fullmatch(shape) or min(depths) < 0 or depths[-1]:
        raise ValueError(text)
    return tokens


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def _pint_unit(tokens: list[str]) -> Any:
    import pint

    registry = _registry()

    def spelled(token: str) -> str:
        if token in _SPELLINGS or token[0] in "*/()":
            return _SPELLINGS.get(token, token)
        try:
            return registry.get_name(token) or "1"
        except (pint.PintError, ValueError):
            raise ValueError(f"'{token}' is not a known unit. Check its spelling and case.") from None

    return registry.parse_units("".join(map(spelled, tokens)), as_delta=False)


def _converted(number: float, tokens: list[str], unit: str, text: str) -> float:
    import pint

    registry = _registry()
    target = _pint_unit(_tokens(unit or "dimensionless"))
    try:
        quantity = registry.Quantity(number, _pint_unit(tokens))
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
