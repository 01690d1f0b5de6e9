"""A model as LAMMPS input: tables, a data file and the script that reads them."""

import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dpdtool import __version__
from dpdtool.core.frames import Frames, Topology
from dpdtool.core.molecular.connectivity import SECTIONS, bonded_groups
from dpdtool.core.schemas.forms import ForceTable, GrootWarren, LennardJones, ManyBody, potential
from dpdtool.core.schemas.local_density import DensityEnergy
from dpdtool.core.schemas.model import Dihedral, Model
from dpdtool.core.units import Array
from dpdtool.formats.lammps.coulomb import coulomb_commands
from dpdtool.formats.lammps.frames import distinct_names, lammps_units, write_data
from dpdtool.formats.model_tables import as_text, bonded_potential, longest_bond, term_name

_PAIR_POINTS = 5000
_BONDED_POINTS = 3600
_DENSITY_POINTS = 4001
# A hybrid style sizes its buffers before the tables are read. Only those for an atom's force are certain.
_DENSITIES_PER_STYLE = 3
_MOST_HARMONICS, _FAINTEST_HARMONIC = 36, 1e-4
_SKIN = 0.2  # of the longest cutoff
_MOST_SEED = 800_000_000  # LAMMPS adds each rank's number, and stops at 900 million
_DEGREE = np.pi / 180


class DpdExt(NamedTuple):
    """The coefficients of `pair_style dpd/ext/tstat`, in internal units."""

    radial: float
    shear: float
    radial_exponent: float
    shear_exponent: float
    cutoff: float


@dataclass(frozen=True)
class LammpsRun:
    """`topology` numbers its types as the model does. Without one there is no data file."""

    frictions: Mapping[tuple[str, str], DpdExt]
    timestep: float
    topology: Topology | None
    frame: Frames | None
    remarks: Sequence[str] = ()
    temperature: float | None = None  # the model's, by default
    steps: int = 1000
    seed: int = 1
    frames_every: int = 100
    thermo_every: int = 100
    constant_energy: bool = False


def lammps_files(model: Model, run: LammpsRun) -> dict[str, str]:
    return _Deck(model, run).files


def _comment(text: str) -> str:
    """Even in a comment, LAMMPS carries a line on after a last & or a triple quote."""
    return "# " + " ".join(text.replace('"', "'").split()).rstrip("& ")


class _Deck:
    def __init__(self, model: Model, run: LammpsRun) -> None:
        self.model, self.run, self.scale = model, run, lammps_units(model.unit_system)
        self.files: dict[str, str] = {}
        forms = [form for pair in model.pairs for form in (pair.force, pair.friction) if form]
        cutoffs = [form.cutoff for form in forms] + [entry.cutoff for entry in model.local_densities]
        self.cutoff = max(cutoffs, default=1.0)
        self.coulomb = coulomb_commands(model, self.scale, run.topology, run.frame) if model.charges else None
        terms = self._bonded_terms()
        if run.topology is not None and run.frame is not None:
            data = io.StringIO()
            listed, charges = {k: rows for k, (_, rows) in terms.items()}, run.topology.charges
            write_data(data, run.topology, model.unit_system, run.frame, listed, charges=charges)
            self.files["data.lammps"] = data.getvalue()
        bonded = [line for kind, (used, _) in terms.items() if used for line in self._bonded(kind, used)]
        sections = [
            self._setup(),
            self._pairs(),
            bonded,
            self.coulomb.kspace if self.coulomb else [],
            self._dynamics(terms),
        ]
        self.files["in.lammps"] = "\n\n".join("\n".join(lines) for lines in sections if lines) + "\n"

    def _bonded_terms(self) -> dict[str, tuple[list[Any], Array]]:
        """For bonds, angles and dihedrals: the model's terms that occur, and rows of a type and its sites."""
        found, topology = {}, self.run.topology
        chains = {} if topology is None else {e.key: rows for e, rows in bonded_groups(self.model, topology)}
        for sites, section in SECTIONS.items():
            used, rows = getattr(self.model, section), [np.zeros((0, sites + 1), int)]
            if topology is not None:
                used = [term for term in used if term.key in chains]
                rows += [np.insert(chains[term.key], 0, n, axis=1) for n, term in enumerate(used)]
            found[section[:-1]] = used, np.concatenate(rows)
        return found

    def _setup(self) -> list[str]:
        types = ", ".join(
            f"{number} = {name}" for number, name in enumerate(distinct_names(list(self.model.types)), 1)
        )
        return [
            f"# From dpdtool {__version__}. Run it in this folder: lmp -in in.lammps [-var steps N]",
            f"# Atom types: {types}",
            *map(_comment, self.run.remarks),
            f"variable steps index {self.run.steps}",
            f"variable seed index {self.run.seed % _MOST_SEED or _MOST_SEED}",
            f"variable temperature index {self.run.temperature or self.model.temperature:.12g}",
            f"units {self.scale.style}",
            f"atom_style {'full' if self.coulomb else 'molecular'}",
            "read_data data.lammps",
        ]

    def _table(self, kind: str, name: str, parameters: str, columns: list[Array]) -> str:
        """Add a section to the file of one kind of table, and return the arguments that name it."""
        file, size = f"{kind}.table", len(columns[0])
        self.files.setdefault(file, f"# From dpdtool, in {self.scale.style} units\n")
        rows = as_text([np.arange(size) + 1, *columns], "%d %.12g %.10g %.10g")
        self.files[file] += f"\n{name}\nN {size}{parameters}\n\n{rows}"
        return f"{file} {name}"

    def _pair_table(self, between: Sequence[str], form: ForceTable | ManyBody) -> str:
        """On LAMMPS's own grid, even in r², which it then uses without splining it."""
        inner, scale = 1e-6 * form.cutoff, self.scale
        r = np.minimum(np.sqrt(np.linspace(inner**2, form.cutoff**2, _PAIR_POINTS)), form.cutoff)
        force = form(r)
        energy = potential(r, force)
        force[0] = force[1] * r[0] / r[1]  # LAMMPS interpolates f/r, which must stay finite
        limits = f" RSQ {inner * scale.length:.12g} {form.cutoff * scale.length:.12g}"
        return self._table(
            "pair",
            term_name(self.model, between),
            limits,
            [r * scale.length, energy * scale.energy, force * scale.force],
        )

    def _density_styles(self) -> list[tuple[str, str, str]]:
        """The types, the style and the arguments of each instance of local/density."""
        densities, entries = self.model.local_densities, []
        for number, first in enumerate(range(0, len(densities), _DENSITIES_PER_STYLE), 1):
            file = "density.table" if number == 1 else f"density.{number}.table"
            self.files[file] = self._density_table(densities[first : first + _DENSITIES_PER_STYLE])
            instance = f"{number} " if len(densities) > _DENSITIES_PER_STYLE else ""
            entries.append(("* *", "local/density", instance + file))
        return entries

    def _density_table(self, densities: Sequence[DensityEnergy]) -> str:
        """LAMMPS flattens an energy at both ends of its table, so these lie beyond any density."""
        numbers, scale = {name: str(n) for n, name in enumerate(self.model.types, 1)}, self.scale
        text = f"# From dpdtool, in {scale.style} units\n\n"
        text += f"{len(densities)} {_DENSITY_POINTS}\n\n"
        for entry in densities:
            top = max(3 * entry.energy.density[-1], 50)
            grid = np.linspace(-0.01 * top, top, _DENSITY_POINTS)
            text += f"{entry.inner * scale.length:.12g} {entry.cutoff * scale.length:.12g}\n"
            text += f"{numbers[entry.around]}\n{' '.join(numbers[name] for name in entry.of)}\n"
            text += f"{grid[0]:.12g} {top:.12g} {grid[1] - grid[0]:.12g}\n"
            text += as_text([entry.energy(grid) * scale.energy], "%.14g") + "\n"
        return text

    def _pairs(self) -> list[str]:
        scale, names, cutoff = self.scale, list(self.model.types), f"{self.cutoff * self.scale.length:.12g}"
        entries = []
        for pair in self.model.pairs:
            types = " ".join(map(str, sorted(names.index(name) + 1 for name in pair.between)))
            if isinstance(pair.force, GrootWarren):
                entries.append(
                    (
                        types,
                        "dpd",
                        f"{pair.force.a * scale.force:.12g} 0 {pair.force.cutoff * scale.length:.12g}",
                    )
                )
            elif isinstance(pair.force, LennardJones):
                lengths = (
                    f"{length * scale.length:.12g}" for length in (pair.force.sigma, pair.force.cutoff)
                )
                entries.append(
                    (types, "lj/cut", f"{pair.force.epsilon * scale.energy:.12g} {' '.join(lengths)}")
                )
            elif pair.force:
                entries.append((types, "table", self._pair_table(pair.between, pair.force)))
            if pair.between in self.run.frictions:
                factors = (scale.friction, scale.friction, 1, 1, scale.length)
                values = np.multiply(self.run.frictions[pair.between], factors)
                entries.append((types, "dpd/ext/tstat", " ".join(f"{value:.10g}" for value in values)))
        entries += (densities := self._density_styles())
        settings = {
            "table": f"linear {_PAIR_POINTS}",
            "lj/cut": cutoff,
            "dpd": f"0 {cutoff} ${{seed}}",
            "dpd/ext/tstat": f"${{temperature}} ${{temperature}} {cutoff} ${{seed}}",
        }
        if self.coulomb:
            settings[self.coulomb.style] = self.coulomb.settings
            entries += [(types, self.coulomb.style, "") for types in self.coulomb.pairs]
        styles = [style for style in settings if any(style == entry[1] for entry in entries)]
        if not entries:
            return [f"pair_style zero {cutoff}", "pair_coeff * *"]
        overlaid = ["local/density"] * len(densities) + [f"{style} {settings[style]}" for style in styles]
        return [
            f"pair_style hybrid/overlay {' '.join(overlaid)}",
            "pair_coeff * * none",
            *(f"pair_coeff {' '.join(entry)}".strip() for entry in entries),
            *(["pair_modify shift yes"] if "lj/cut" in styles else []),
            *self._exclusions([style for style in styles if style != "dpd/ext/tstat"]),
        ]

    def _exclusions(self, force_styles: list[str]) -> list[str]:
        if not self.model.bonds:
            return []
        excluded = [apart <= self.model.exclusions for apart in (1, 2, 3)]
        weights = " ".join("0" if is_excluded else "1" for is_excluded in excluded)
        if not (self.run.frictions or self.model.local_densities) or not any(excluded):
            return [f"special_bonds lj/coul {weights}"]
        return [
            "# Bonded neighbours feel all but the pair force. A style may differ from the rest",
            "# only where the common weight is neither 0 nor 1.",
            "special_bonds lj/coul " + weights.replace("0", "0.999999999999"),
            *(f"pair_modify pair {style} special lj/coul {weights}" for style in force_styles),
        ]

    def _bonded(self, kind: str, terms: list[Any]) -> list[str]:
        scale, forces = self.scale, [term.force for term in terms]
        names = [term_name(self.model, term.between, term.kind) for term in terms]
        unit = scale.length if kind == "bond" else 1 / _DEGREE
        if kind != "dihedral" and all(force.form == "harmonic" for force in forces):
            # LAMMPS's harmonic terms lack the factor 1/2, and its angle constant is per radian squared.
            stiffness = scale.energy / 2 / (unit**2 if kind == "bond" else 1)
            style = "harmonic"
            coefficients = [
                f"{force.k * stiffness:.12g} {(force.length if kind == 'bond' else force.angle) * unit:.12g}"
                for force in forces
            ]
        elif kind == "angle" and all(force.form == "cosine" for force in forces):
            style, coefficients = "cosine", [f"{force.k * scale.energy:.12g}" for force in forces]
        elif kind == "dihedral" and any(term.fades for term in terms):
            style, coefficients = "spherical", list(map(self._spherical, terms))
        elif all(force.form == "fene" for force in forces):
            factors = scale.energy / unit**2, unit, scale.energy, unit
            rows = [
                np.multiply((one.k, one.length, one.epsilon or 0, one.sigma or 0), factors) for one in forces
            ]
            style, coefficients = "fene", [" ".join(f"{value:.12g}" for value in row) for row in rows]
        else:
            style, coefficients = f"table linear {_BONDED_POINTS}", []
            for term, name in zip(terms, names):
                grid = self._bonded_grid(kind, term.force)
                force = term.force(grid)
                columns = [
                    grid * unit,
                    bonded_potential(grid, force) * scale.energy,
                    force * scale.energy / unit,
                ]
                coefficients.append(self._table(kind, name, " DEGREES" * (kind == "dihedral"), columns))
        return [
            f"# {kind.capitalize()} types: " + ", ".join(f"{n} = {name}" for n, name in enumerate(names, 1)),
            f"{kind}_style {style}",
            *(f"{kind}_coeff {n} {text}" for n, text in enumerate(coefficients, 1)),
        ]

    def _spherical(self, term: Dihedral) -> str:
        """Its Fourier series. Each term of LAMMPS's is C Π (u − cos K(x − a)), over φ, θ₁ and θ₂."""
        grid = np.linspace(-np.pi, np.pi, 2 * _BONDED_POINTS + 1)
        energies = np.fft.ifftshift(potential(grid, term.force(grid))[:-1]) * self.scale.energy
        waves = 2 * np.fft.rfft(energies)[1 : _MOST_HARMONICS + 1] / len(energies)
        of_angles = " 1 90 0" * 2 if term.fades else " 0 0 0" * 2
        rows = [
            f"{-abs(wave):.10g} {order} {-np.angle(wave, deg=True) / order:.10g} 0{of_angles}"
            for order, wave in enumerate(waves, 1)
            if abs(wave) >= _FAINTEST_HARMONIC * np.abs(waves).max()
        ]
        return f"{len(rows)} {' '.join(rows)}"

    def _bonded_grid(self, kind: str, force: Any) -> Array:
        if kind == "bond":  # LAMMPS stops at a bond beyond its table
            return np.linspace(0, 2 * longest_bond(self.model, force), _BONDED_POINTS)
        if kind == "angle":
            return np.linspace(0, np.pi, _BONDED_POINTS)
        return np.linspace(-np.pi, np.pi, _BONDED_POINTS, endpoint=False)

    def _ghost_range(self, terms: dict[str, tuple[list[Any], Array]]) -> float:
        """A processor must see all the sites of its terms: one bond away, or two for a dihedral."""
        longest = max((longest_bond(self.model, bond.force) for bond in terms["bond"][0]), default=0)
        reach = max(self.cutoff, self.coulomb.cutoff if self.coulomb else 0)
        return max(reach, longest * (2 if terms["dihedral"][0] else 1)) + _SKIN * self.cutoff

    def _dynamics(self, terms: dict[str, tuple[list[Any], Array]]) -> list[str]:
        scale, timestep = self.scale, self.run.timestep * self.scale.time
        has_velocities = self.run.frame is not None and self.run.frame.velocities is not None
        thermostat = f"nvt temp ${{temperature}} ${{temperature}} {100 * timestep:.6g}"
        return [
            f"neighbor {_SKIN * self.cutoff * scale.length:.6g} bin",
            "neigh_modify delay 0 every 1 check yes",
            f"comm_modify vel yes cutoff {1.001 * self._ghost_range(terms) * scale.length:.6g}",
            *([] if has_velocities else ["velocity all create ${temperature} ${seed} mom yes dist gaussian"]),
            f"timestep {timestep:.6g}",
            f"fix integrate all {'nve' if self.run.frictions or self.run.constant_energy else thermostat}",
            "thermo_style custom step temp pe press",
            f"thermo {self.run.thermo_every}",
            f"dump frames all custom {self.run.frames_every} dump.lammpstrj "
            "id mol type x y z ix iy iz vx vy vz fx fy fz",
            "dump_modify frames sort id format float %.8g",
            "run ${steps}",
        ]
