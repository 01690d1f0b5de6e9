import math
import subprocess
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dpdtool.core.errors import InputError
from dpdtool.core.units import PHYSICAL, REDUCED
from dpdtool.formats.quantities import parse_quantity

AVOGADRO, EV, GAS_CONSTANT = 6.02214076e23, 96.4853321233, 8.31446261815e-3


@pytest.mark.parametrize(
    ("text", "unit", "expected"),
    [
        ("9Å", "nm", 0.9),
        ("9 \N{ANGSTROM SIGN}", "nm", 0.9),
        ("9A", "nm", 0.9),
        ("100ps", "ps", 100),
        ("1e-3 µs", "ps", 1000),
        ("1.5D2", "ps", 150),
        ("−2\N{NO-BREAK SPACE}kcal/mol", "kJ/mol", -8.368),
        ("2eV", "kJ/mol", 2 * EV),
        ("120 K", "kJ/mol", 120 * GAS_CONSTANT),
        ("15 k_B", "kJ/mol/K", 15 * GAS_CONSTANT),
        ("25 °C", "K", 298.15),
        ("120 deg", "rad", 2 * math.pi / 3),
        ("90°", "rad", math.pi / 2),
        ("222.1 g/mol", "amu", 222.1),
        ("1.8 g/cm^3", "kg/m^3", 1800),
        ("1.8 g/cm³", "amu/nm^3", 1.8e-21 * AVOGADRO),
        ("1.8 g cm-3", "kg/m^3", 1800),
        ("0.02 eV*ps/angstrom^2", "amu/ps", 2 * EV),
        ("1e15 cm^3/(mol s)", "nm^3/ps", 1e24 / AVOGADRO),
        ("1 kJ·mol⁻¹·nm**-1", "kJ/mol/nm", 1),
        ("3e12 1/s", "1/ps", 3),
        ("3e12/s", "1/ps", 3),
        ("0.85 mPa s", "Pa s", 8.5e-4),
        ("1 atm", "bar", 1.01325),
    ],
)
def test_units_convert(text, unit, expected):
    assert parse_quantity(text, unit, PHYSICAL, "--x") == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("2 ps", "wrong dimension"),
        ("2 NM", "not a known unit"),
        ("0,9", "comma"),
        ("2*3 nm", "not evaluated"),
        ("1/2", "not evaluated"),
        ("1 nm**9**9**9", "not evaluated"),
        ("1 nm + 1 Å", "not evaluated"),
        ("nm", "not a number"),
        (math.nan, "not a number"),
        ("1e999", "too large"),
    ],
)
def test_refusals_name_the_flag_and_the_cause(text, cause):
    with pytest.raises(InputError, match=f"^--cutoff: .*{cause}"):
        parse_quantity(text, "nm", PHYSICAL, "--cutoff")


def test_reduced_units_take_no_unit_but_an_angles():
    assert parse_quantity("180 deg", "rad", REDUCED, "") == pytest.approx(math.pi)
    with pytest.raises(InputError, match="reduced"):
        parse_quantity("1 nm", "nm", REDUCED, "")


def test_bare_numbers_and_common_units_do_not_load_pint():
    script = (
        "import sys; from dpdtool.formats.quantities import convert; from dpdtool.core.units import PHYSICAL;"
        "assert convert('2e-3', 'ps', PHYSICAL) == convert('2fs', 'ps', PHYSICAL);"
        "assert 'pint' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


PIECES = [
    *"*/()^ -.0129e%°µÅ²_",
    "**",
    "99",
    "nm",
    "mol",
    "K",
    "degC",
    "dB",
    "k_B",
    "nan",
    "dimensionless",
    "pi",
]


@settings(derandomize=True, max_examples=1500, deadline=None, database=None)
@given(
    st.lists(st.sampled_from(PIECES) | st.characters(), max_size=8),
    st.sampled_from(["", "nm", "K", "kJ/mol"]),
)
def test_any_text_gives_a_finite_number_or_a_refusal(pieces, unit):
    try:
        assert math.isfinite(parse_quantity("2" + "".join(pieces), unit, PHYSICAL, "--x"))
    except InputError as error:
        assert str(error).startswith("--x: '")
