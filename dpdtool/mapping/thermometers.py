"""Kinetic temperatures that hold however the sites are placed, and whatever the run holds fixed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from dpdtool.core.molecular.atoms import Atoms, connected_groups
from dpdtool.core.units import Array, Units
from dpdtool.mapping.scheme import Scheme, combine, normalized

_FEWEST_FOR_A_CORRELATION = 16


@dataclass(frozen=True, eq=False)
class Reading:
    """A kinetic temperature in each frame."""

    values: Array
    freedoms: float

    @property
    def mean(self) -> float:
        return float(self.values.mean())

    @property
    def error(self) -> float:
        """Of the mean, as a part of it, and on the safe side: a short series hides its slow changes."""
        return float(np.sqrt(2 / self.freedoms / max(1, _independent_values(self.values) / 2 - 2)))

    def parts(self, count: int) -> list["Reading"]:
        return [Reading(part, self.freedoms) for part in np.array_split(self.values, count) if len(part)]


def _independent_values(values: Array) -> float:
    """From the autocorrelation about a straight line, summed up to where it first ends."""
    size = len(values)
    if size < _FEWEST_FOR_A_CORRELATION:
        return 1
    ticks = np.linspace(-1, 1, size)
    rest = values - values.mean() - ticks * (ticks @ values) / (ticks @ ticks)
    correlation = np.fft.irfft(np.abs(np.fft.rfft(rest, 2 * size)) ** 2)[:size]
    if not correlation[0] > 0:
        return 1
    return float(size / (2 * correlation[: np.argmax(correlation <= 0)].sum() / correlation[0] - 1))


class Thermometer:
    """The centres of mass of groups of atoms. A group doesn't count along an axis on which it is held."""

    def __init__(self, atoms: Atoms, members: csr_array, constraints: float = 0) -> None:
        """`constraints` is the number of those between the groups."""
        members = members[members @ atoms.masses > 0]
        self._weights = normalized(csr_array(members * atoms.masses))
        held = np.zeros((len(atoms), 3)) if atoms.held is None else atoms.held
        self._masses = (members @ atoms.masses)[:, None] * (members @ held == 0)
        counts = np.count_nonzero(self._masses, axis=0)
        # The common motion is left out, whether the groups are a whole system or a few out of one.
        self._per_total_mass = (counts > 1) / np.maximum(self._masses.sum(axis=0), np.finfo(float).tiny)
        self.freedoms = float(counts.sum() - np.count_nonzero(counts > 1) - constraints)
        self.has_several = bool(counts.max() > 1)

    def energies(self, velocities: Array) -> Array:
        """Twice the kinetic energy of each frame of the atoms."""
        centres = combine(self._weights, velocities)
        momenta = centres * self._masses
        common = np.square(momenta.sum(axis=1)) @ self._per_total_mass
        return np.maximum(np.einsum("fsa,fsa->f", momenta, centres) - common, 0)

    def reading(self, energies: Sequence[Array], units: Units) -> Reading:
        return Reading(np.concatenate(energies) / (self.freedoms * units.boltzmann), self.freedoms)


def _groups(labels: Array) -> csr_array:
    return csr_array((np.ones(len(labels)), (labels, np.arange(len(labels)))))


def of_all_atoms(atoms: Atoms, constraints: Array) -> Thermometer:
    """The one that a thermostat reads, if these are all the constraints."""
    frozen = 0 if atoms.held is None else np.count_nonzero(atoms.held[constraints].all(axis=(1, 2)))
    return Thermometer(atoms, _groups(np.arange(len(atoms))), float(len(constraints) - frozen))


def thermometers(atoms: Atoms, scheme: Scheme, constraints: Array, joins_sites: bool) -> list[Thermometer]:
    """The finest that is known to hold. Then that of whole molecules, which no unknown constraint affects."""
    members, molecules = scheme.members, _groups(atoms.molecules)
    if not joins_sites and members.sum(axis=0).max() == 1:
        finest = Thermometer(atoms, members)
    elif atoms.constraints is None:
        finest = Thermometer(atoms, _groups(connected_groups(len(atoms), constraints)))
    else:
        finest = of_all_atoms(atoms, constraints)
    found = [finest] if finest.freedoms > 0 else []
    if not scheme.is_by_molecule and (whole := Thermometer(atoms, molecules)).has_several:
        found.append(whole)
    return found
