"""A model's functions as tables, in CSV and in VOTCA's format."""

import io
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from dpdtool.core.results import Curves, column
from dpdtool.core.schemas.forms import HarmonicBond, potential
from dpdtool.core.schemas.model import Model
from dpdtool.core.units import Array
from dpdtool.formats.curves_csv import curves_to_text
from dpdtool.formats.lammps.frames import safe_name

_POINTS = 1001
_THERMAL_WIDTHS = 12  # how far past its length a harmonic bond is tabulated


def _word(name: str, names: Sequence[str]) -> str:
    """Names that would look alike in a file's name are told apart by their numbers."""
    are_distinct = len({safe_name(other).lower() for other in names}) == len(names)
    return safe_name(name) + ("" if are_distinct else f".{names.index(name) + 1}")


def term_name(model: Model, between: Sequence[str], kind: str | None = None) -> str:
    """A name for a file or a table."""
    name = "-".join(_word(name, list(model.types)) for name in between)
    if kind is None:
        return name
    entries = [*model.bonds, *model.angles, *model.dihedrals]
    return f"{name}.{_word(kind, list(dict.fromkeys(entry.kind for entry in entries if entry.kind)))}"


def longest_bond(model: Model, force: Any) -> float:
    width = np.sqrt(model.thermal_energy / force.k) if isinstance(force, HarmonicBond) and force.k else 1.0
    return float(force.longest(_THERMAL_WIDTHS * width))


def as_text(columns: Sequence[Array], row: str) -> str:
    text = io.StringIO()
    np.savetxt(text, np.column_stack(columns), row)
    return text.getvalue()


def bonded_potential(grid: Array, force: Array) -> Array:
    energy = potential(grid, force)
    return energy - energy.min()


def _grid(form: Any, low: float, high: float, even: bool) -> Array:
    """A table's own points where they will do."""
    own = np.array(getattr(form, "r", getattr(form, "angle", ())) if form.form == "table" else ())
    if not len(own):
        return np.linspace(low, high, _POINTS)
    if even and np.ptp(np.diff(own)) > 1e-6 * np.diff(own).mean():
        return np.linspace(own[0], own[-1], max(len(own), _POINTS))
    return own


def _errors(form: Any, key: str, grid: Array) -> Array | None:
    errors = getattr(form, key, None)
    return np.array(errors) if errors and len(errors) == len(grid) else None


def _tabulate(model: Model, even: bool) -> Iterator[tuple[str, str, Curves]]:
    """The kind, name and curves of each function."""
    units = model.unit_system

    def forces(form: Any, coordinate: str, grid: Array, is_bonded: bool) -> Curves:
        force = form(grid)
        energy = bonded_potential(grid, force) if is_bonded else potential(grid, force)
        x = column("r" if coordinate == "length" else "angle", units, coordinate, grid)
        kind = "force" if coordinate == "length" else "energy"
        y = [column("force", units, kind, force, _errors(form, "error", grid))]
        return Curves(x, [*y, column("potential", units, "energy", energy)])

    for pair in model.pairs:
        name = term_name(model, pair.between)
        if pair.force:
            yield (
                "pair",
                name,
                forces(pair.force, "length", _grid(pair.force, 0, pair.force.cutoff, even), False),
            )
        if pair.friction:
            r = _grid(pair.friction, 0, pair.friction.cutoff, even)
            parts = [
                column(part, units, "friction", values, _errors(pair.friction, f"{part}_error", r))
                for part, values in zip(("radial", "shear"), pair.friction(r))
            ]
            yield "friction", name, Curves(column("r", units, "length", r), parts)
    for bond in model.bonds:
        r = _grid(bond.force, 0, longest_bond(model, bond.force), even)
        yield "bond", term_name(model, bond.between, bond.kind), forces(bond.force, "length", r, True)
    for kind, low in (("angle", 0), ("dihedral", -np.pi)):
        for term in getattr(model, f"{kind}s"):
            angles = _grid(term.force, low, np.pi, even)
            yield kind, term_name(model, term.between, term.kind), forces(term.force, "angle", angles, True)


def csv_files(model: Model) -> dict[str, str]:
    tables = *_tabulate(model, False), *_density_energies(model)
    return {f"{kind}_{name}.csv": curves_to_text({name: curves}) for kind, name, curves in tables}


def _density_energies(model: Model) -> Iterator[tuple[str, str, Curves]]:
    units = model.unit_system
    for number, entry in enumerate(model.local_densities, 1):
        table, grid = entry.energy, np.array(entry.energy.density)
        energy = column("energy", units, "energy", np.array(table.u), _errors(table, "error", grid))
        name = f"{number}_{term_name(model, [entry.around])}"
        yield "density", name, Curves(column("local density", units, "number", grid), [energy])


def votca_files(model: Model) -> dict[str, str]:
    """Evenly spaced rows of a coordinate, a value and the flag "i" for "in range"."""
    files = {}
    for kind, name, curves in _tabulate(model, True):
        stem = name if kind == "pair" else f"{kind}_{name}"
        for y in curves.y:
            heading = f"# {curves.x.name} ({curves.x.unit}), {y.name} ({y.unit})\n"
            rows = as_text([curves.x.values, y.values], "%.10g %.10g i")
            files[f"{stem}.{'pot' if y.name == 'potential' else y.name}"] = heading + rows
    return files
