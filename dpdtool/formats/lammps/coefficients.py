"""The coefficients in a LAMMPS data file, as the content of a model.

`write_data` names each section's style in a comment. It leaves out what the script gave the styles
themselves: the temperature, a common cutoff, the rule of mixing and `special_bonds`.

A style must keep the form that it is read as, table or not, since `--resume` compares the models.
"""

import re
from collections.abc import Callable, Collection, Iterator, Mapping
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from dpdtool.core.errors import InputError
from dpdtool.core.frames import Topology
from dpdtool.core.messages import note
from dpdtool.core.molecular.charges import charges_by_type
from dpdtool.core.molecular.connectivity import SECTIONS
from dpdtool.core.schemas.model import MOST_TYPES, canonical
from dpdtool.core.units import Array
from dpdtool.formats.lammps.data import DataFile, type_labels, type_numbers
from dpdtool.formats.lammps.sections import Table
from dpdtool.formats.lammps.units import UnitStyle

Content = dict[str, Any]

_TABLE_POINTS = 1801
_ACCELERATED = re.compile(r"/(omp|gpu|opt|intel|kk)(/\w+)?$")
_SLATER = "dpd/coul/slater/long"
_PAIR_STYLES = {
    "dpd": ("a", "radial"),
    "dpd/tstat": ("radial",),
    "dpd/ext": ("a", "radial", "shear", "radial_power", "shear_power"),
    "dpd/ext/tstat": ("radial", "shear", "radial_power", "shear_power"),
    "lj/cut": ("epsilon", "sigma"),
    _SLATER: ("a", "radial", "switch"),  # which some releases of LAMMPS write the wrong way round
}


def _harmonic_bond(style: UnitStyle, k: float, length: float) -> Content:
    # LAMMPS's harmonic terms lack the factor 1/2.
    return {"form": "harmonic", "k": 2 * k * style.energy / style.length**2, "length": length * style.length}


def _core(style: UnitStyle, epsilon: float, sigma: float) -> Content:
    return {"epsilon": epsilon * style.energy, "sigma": sigma * style.length} if epsilon and sigma else {}


def _fene(style: UnitStyle, k: float, length: float, epsilon: float, sigma: float) -> Content:
    spring = {"k": k * style.energy / style.length**2, "length": length * style.length}
    return {"form": "fene", **spring, **_core(style, epsilon, sigma)}


def _harmonic_angle(style: UnitStyle, k: float, degrees: float) -> Content:
    return {"form": "harmonic", "k": 2 * k * style.energy, "angle": float(np.radians(degrees))}


def _tabulated(lowest: float, force: Callable[..., Array]) -> Callable[..., Content]:
    """For a style with the force −dU/dθ, in the file's unit of energy."""

    def form(style: UnitStyle, *values: float) -> Content:
        angles = np.linspace(lowest, np.pi, _TABLE_POINTS)
        return {
            "form": "table",
            "angle": angles.tolist(),
            "f": (style.energy * force(angles, *values)).tolist(),
        }

    return form


def _opls(angle: Array, *k: float) -> Array:
    return np.sum([(-1) ** (n + 1) * n * k[n - 1] / 2 * np.sin(n * angle) for n in range(1, 5)], axis=0)


# For each number of sites and style: how many coefficients it has, and the form that they make
_BONDED_STYLES: dict[int, dict[str, tuple[int, Any]]] = {
    2: {"harmonic": (2, _harmonic_bond), "fene": (4, _fene)},
    3: {
        "harmonic": (2, _harmonic_angle),
        "cosine": (1, _tabulated(0, lambda x, k: k * np.sin(x))),
        "cosine/delta": (2, _tabulated(0, lambda x, k, rest: -k * np.sin(x - np.radians(rest)))),
        "cosine/squared": (
            2,
            _tabulated(0, lambda x, k, rest: 2 * k * (np.cos(x) - np.cos(np.radians(rest))) * np.sin(x)),
        ),
    },
    4: {
        "harmonic": (3, _tabulated(-np.pi, lambda x, k, sign, n: k * sign * n * np.sin(n * x))),
        "opls": (4, _tabulated(-np.pi, _opls)),
    },
}


def _style_of(data: DataFile, section: str, known: Collection[str]) -> str:
    name = _ACCELERATED.sub("", next(iter(data.sections.comment(section).split()), ""))
    if not name:
        raise InputError(
            f"{data.name}: '{section}' doesn't name its style. Add it as write_data does, such as "
            f"'{section} # {next(iter(known))}'."
        )
    if name not in known:
        raise InputError(
            f"{data.name}: '{section}' is of the style '{name[:40]}', and only {', '.join(known)} can be "
            "read. Write the model in a model file."
        )
    return name


def _pair(style: UnitStyle, values: dict[str, float], cutoff: float) -> Content:
    pair: Content = {}
    if values.get("a"):
        pair["force"] = {"form": "groot-warren", "a": values["a"] * style.factor("forces"), "cutoff": cutoff}
    if core := _core(style, values.get("epsilon", 0), values.get("sigma", 0)):
        pair["force"] = {"form": "lennard-jones", **core, "cutoff": cutoff}
    scale = style.factor("forces") / style.factor("velocities")
    amplitudes = {part: values.get(part, 0) * scale for part in ("radial", "shear")}
    # The powers are those of the random force, whose square the friction is.
    powers = {part: 2 * values.get(f"{part}_power", 1) for part in amplitudes}
    if any(amplitudes[part] and powers[part] != 2 for part in amplitudes):
        r = np.linspace(0, cutoff, _TABLE_POINTS)
        columns = {
            part: (amplitudes[part] * (1 - r / cutoff) ** powers[part]).tolist() for part in amplitudes
        }
        pair["friction"] = {"form": "table", "r": r.tolist(), **columns}
    elif any(amplitudes.values()):
        pair["friction"] = {"form": "quadratic", "cutoff": cutoff, **amplitudes}
    return pair


def _pairs(
    data: DataFile,
    style: UnitStyle,
    names: dict[int, str],
    cutoff: float | None,
    has_charges: bool,
) -> Iterator[Content]:
    file, labels = data.sections, type_labels(data.sections)
    count, indices = file.count("atom types"), 1 + ("PairIJ Coeffs" in file)
    section = "PairIJ Coeffs" if indices == 2 else "Pair Coeffs"
    if section not in file:
        raise InputError(
            f"{data.name}: it has no coefficients for its pairs. LAMMPS writes none for a hybrid or a "
            "tabulated pair style, so those need a model file, with this file as the start. For one of "
            f"{', '.join(_PAIR_STYLES)} alone, put 'write_data FILE pair ij' after the pair_coeff commands."
        )
    keys = _PAIR_STYLES[_style_of(data, section, _PAIR_STYLES)]
    if "switch" in keys and not has_charges:
        raise InputError(
            f"{data.name}: a data file doesn't hold the smearing of {_SLATER}. Give it as `simulate --set "
            "'model.electrostatics={smearing: slater, length: 0.25, bjerrum_length: 1}'`, with your values."
        )
    if "switch" in keys:
        note(f"{data.name}: all its charges act on each other, whatever '{section}' says with 'yes' or 'no'.")
    if indices == 1 and len(names) > 1:
        raise InputError(
            f"{data.name}: it has no coefficients for pairs of different types. Write it with "
            "'write_data FILE pair ij', or give a model file."
        )
    table = file.table(
        section, "atom types", indices + len(keys), count * (count + 1) // 2 if indices == 2 else count
    )
    _check_width(table, indices + len(keys) + 1)
    if table.width == indices + len(keys) and cutoff is None:
        raise InputError(
            f"{data.name}: '{section}' has no cutoffs. Give that of its pair_style, such as "
            "`simulate --set model.cutoff=1`, or write the file with 'write_data FILE pair ij'."
        )
    first, second = (type_numbers(file, table, column, labels).tolist() for column in (0, indices - 1))
    columns = [
        np.zeros(len(first)) if key == "switch" else table.numbers(place, float)
        for place, key in zip(range(indices, table.width), (*keys, "cutoff"))
    ]
    rows = dict(zip(map(frozenset, zip(first, second)), np.column_stack(columns).tolist()))
    for a, b in combinations_with_replacement(names, 2):
        if (row := rows.get(frozenset((a, b)))) is None:
            raise InputError(f"{data.name}: '{section}' has no line for the types {a} and {b}. Add it.")
        reach = row[-1] * style.length if len(row) > len(keys) else cutoff
        assert reach is not None
        yield {"between": [names[a], names[b]], **_pair(style, dict(zip(keys, row)), reach)}


def _check_width(table: Table, most: int) -> None:
    table.require(np.full(len(table.lines), table.width <= most), "more coefficients than its style has")


def _bonded(data: DataFile, style: UnitStyle, sites: int, kinds: Mapping[str, Array]) -> Iterator[Content]:
    """An entry for each type of term, on each sequence of atom types that it joins."""
    file, term = data.sections, SECTIONS[sites][:-1]
    if not kinds:
        return
    section = f"{term.capitalize()} Coeffs"
    if section not in file:
        raise InputError(f"{data.name}: it has {term}s, but no '{section}'. Add them, or give a model file.")
    count, form = _BONDED_STYLES[sites][_style_of(data, section, _BONDED_STYLES[sites])]
    table, labels = file.table(section, f"{term} types", count + 1), type_labels(file, term)
    _check_width(table, count + 1)
    numbers = type_numbers(file, table, 0, labels, term).tolist()
    table.require(np.bincount(numbers)[numbers] == 1, "this type is repeated")
    coefficients = dict(zip(numbers, table.numbers(slice(1, None), float).tolist()))
    for kind, rows in kinds.items():
        force = form(style, *coefficients[labels.get(kind) or int(kind)])
        for between in sorted(set(map(canonical, np.unique(data.type_names[rows], axis=0).tolist()))):
            yield {"between": list(between), "kind": kind, "force": force}


def model_content(
    data: DataFile, style: UnitStyle, cutoff: float | None, has_charges: bool = False
) -> Content:
    """The types and the terms. `cutoff`, in our units, serves pairs that the file gives none."""
    if data.masses is None:
        raise InputError(f"{data.name}: it has no masses. Add the section 'Masses', or give a model file.")
    numbers, first = np.unique(data.types, return_index=True)
    if len(numbers) > MOST_TYPES:
        raise InputError(
            f"{data.name}: it has atoms of {len(numbers):,} types, and a model at most {MOST_TYPES}. "
            "Give atoms that are alike one type."
        )
    names = dict(zip(numbers.tolist(), data.type_names[first].tolist()))
    masses, listed = (data.masses[first] * style.mass).tolist(), data.listed()
    types = {name: {"mass": mass} for name, mass in zip(names.values(), masses)}
    if has_charges:
        kinds = np.searchsorted(numbers, data.types)
        sites = Topology(
            tuple(types), kinds, data.masses, data.molecule_ids, charges=data.charges(style.name)
        )
        charges = charges_by_type(sites, data.name, "Give those atoms types of their own.")
        types |= {name: types[name] | {"charge": charge} for name, charge in charges.items()}
    return {
        "types": types,
        "pairs": list(_pairs(data, style, names, cutoff, has_charges)),
        **{
            section: list(_bonded(data, style, sites, listed.get(sites, {})))
            for sites, section in SECTIONS.items()
        },
    }
