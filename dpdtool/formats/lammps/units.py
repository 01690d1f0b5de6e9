"""LAMMPS's unit styles, as the size of each of their units in ours."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from dpdtool.core.errors import InputError, suggest
from dpdtool.core.messages import note
from dpdtool.core.units import AVOGADRO, PHYSICAL, REDUCED, Units

KCAL = 4.184
ELECTRONVOLT = 1.602176634e-19 * AVOGADRO / 1e3
HARTREE = 27.211386246 * ELECTRONVOLT
BOHR = 0.0529177210544
ATMOSPHERE = 1.01325


@dataclass(frozen=True)
class UnitStyle:
    name: str
    units: Units
    length: float
    time: float
    mass: float
    energy: float
    pressure: float

    def factor(self, field: str) -> float:
        per_length = {"velocities": self.length / self.time, "forces": self.energy / self.length}
        return (per_length | {"time": self.time}).get(field, self.length)


# The run's style, for a file whose numbers are in it. The file passes what it states itself, if anything.
StyleOf = Callable[[str | None], UnitStyle]

STYLES = {
    "real": UnitStyle("real", PHYSICAL, 0.1, 1e-3, 1, KCAL, ATMOSPHERE),
    "metal": UnitStyle("metal", PHYSICAL, 0.1, 1, 1, ELECTRONVOLT, 1),
    "si": UnitStyle("si", PHYSICAL, 1e9, 1e12, 1e3 * AVOGADRO, AVOGADRO / 1e3, 1e-5),
    "lj": UnitStyle("lj", REDUCED, 1, 1, 1, 1, 1),
    "cgs": UnitStyle("cgs", PHYSICAL, 1e7, 1e12, AVOGADRO, AVOGADRO / 1e10, 1e-6),
    "micro": UnitStyle("micro", PHYSICAL, 1e3, 1e6, AVOGADRO / 1e12, AVOGADRO / 1e18, 1e-2),
    "nano": UnitStyle("nano", PHYSICAL, 1, 1e3, AVOGADRO / 1e18, AVOGADRO / 1e24, 10),
    "electron": UnitStyle("electron", PHYSICAL, BOHR, 1e-3, 1, HARTREE, 1e-5),
    "gromacs": UnitStyle("gromacs", PHYSICAL, 1, 1, 1, 1, 1),  # not one of LAMMPS's, but usual in HOOMD
}


def choose_style(option: str | None, stated: Mapping[str, str | None], flag: str = "--units") -> UnitStyle:
    """The style that an option and the files, given with what each states, agree on. It is never guessed."""
    claims = {place: name for place, name in {flag: option, **stated}.items() if name}
    if not claims:
        raise InputError(
            f"{next(iter(stated))}: the file doesn't state its units. Give those of the LAMMPS run with "
            f"{flag} (real, metal, si, lj)."
        )
    place, name = next(iter(claims.items()))
    for other_place, other in claims.items():
        if other != name:
            raise InputError(
                f"{other_place}: its units are '{other}', but {place} says '{name}'. "
                "Use the files and the units of one run."
            )
    if name not in STYLES:
        raise InputError(f"{place}: the unit style '{name}' is not supported. {suggest(name, STYLES)}")
    if option is None:
        note(f"The units are '{name}', as {place} states.")
    return STYLES[name]
