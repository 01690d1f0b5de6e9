"""From frames of atoms to frames of sites, chunk by chunk."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from dpdtool.core.atoms import Atoms
from dpdtool.core.box import fractional
from dpdtool.core.frames import Frames, kinetic_temperature
from dpdtool.core.messages import progress, warn
from dpdtool.core.parallel import map_in_order
from dpdtool.core.units import Array, Units
from dpdtool.mapping.periodic import Unwrapper, WholeMolecules
from dpdtool.mapping.scheme import Scheme, by_molecule, combine, normalized


class Mapper:
    def __init__(
        self, atoms: Atoms, scheme: Scheme, units: Units, first: Frames, times: Array, unwrapped: bool
    ) -> None:
        self._scheme, self._units, self._frames = scheme, units, len(times)
        self._make_whole = WholeMolecules(atoms, first, unwrapped)
        self._unwrap = Unwrapper(scheme.topology.molecules, times, unwrapped)
        self._molecule_masses = np.bincount(atoms.molecules, atoms.masses)
        # Whole molecules are a thermometer that neither weights nor constraints affect.
        self._molecule_weights = None
        if self._molecule_masses.min() > 0 and len(self._molecule_masses) > 1 and not scheme.is_by_molecule:
            self._molecule_weights = normalized(by_molecule(atoms, atoms.masses))
        self._kinetic_energies = np.zeros(2)  # of sites and of molecules, summed over frames

    def map(self, chunks: Iterable[Callable[[], Frames]], threads: int | None = None) -> Iterator[Frames]:
        """`chunks` are functions that deliver the atoms' frames, so that parsing is shared out too."""
        is_first = True
        with progress("Mapping", self._frames) as advance:
            for sites, kinetic_energies in map_in_order(self._map_chunk, chunks, threads):
                self._kinetic_energies += kinetic_energies
                sites = self._unwrap(sites)
                if is_first:
                    _check_clock(sites)
                is_first = False
                yield sites
                advance(len(sites))

    def _map_chunk(self, deliver: Callable[[], Frames]) -> tuple[Frames, Array]:
        atoms, scheme = deliver(), self._scheme
        positions = combine(scheme.position_weights, self._make_whole(atoms.positions, atoms.box))
        forces = None if atoms.forces is None else combine(scheme.force_weights, atoms.forces)
        velocities, kinetic_energies = None, np.zeros(2)
        if atoms.velocities is not None:
            velocities = combine(scheme.position_weights, atoms.velocities)
            kinetic_energies[0] = _kinetic_energy(scheme.topology.masses, velocities)
            if self._molecule_weights is not None:
                centres = combine(self._molecule_weights, atoms.velocities)
                kinetic_energies[1] = _kinetic_energy(self._molecule_masses, centres)
        return Frames(atoms.step, atoms.time, atoms.box, positions, velocities, forces), kinetic_energies

    def temperature(self) -> float | None:
        """The mean kinetic temperature, once all frames are mapped; None without velocities."""
        if not self._kinetic_energies[0]:
            return None
        molecules, units = len(self._molecule_masses), self._units
        means = self._kinetic_energies / self._frames
        of_sites = float(kinetic_temperature(means[0], len(self._scheme.topology), units))
        of_molecules = float(kinetic_temperature(means[1], molecules, units))
        # One frame's scatter bounds that of the mean, however correlated the frames are.
        scatter = np.sqrt(2 / (3 * min(molecules, len(self._scheme.topology))))
        if of_molecules and abs(of_sites / of_molecules - 1) > max(0.05, 3 * scatter):
            warn(
                f"The sites' kinetic temperature is {units.text('temperature', of_sites)}, but that of whole "
                f"molecules is {units.text('temperature', of_molecules)}, which is the one recorded. Weights "
                "other than masses, constraints between sites, or a run out of equilibrium cause this."
            )
            return of_molecules
        return of_sites

    def unwrapping_is_safe(self) -> bool:
        if not self._unwrap.is_safe:
            warn(
                f"Molecules move {self._unwrap.longest_move:.0%} of the box or more between frames, too far "
                "to follow them across its faces. Structure and forces are unaffected, but displacements "
                "may be wrong. For diffusion, map frames that are closer in time, or unwrapped coordinates."
            )
        return self._unwrap.is_safe


def _check_clock(sites: Frames) -> None:
    """Where frames are close enough for velocities to persist, those must explain the displacements."""
    if sites.velocities is None or len(sites) < 2 or sites.positions.shape[1] < 10:
        return
    earlier, later = sites.velocities[:2]
    if not np.vdot(earlier, later) > 0.9 * np.vdot(earlier, earlier):
        return
    # In fractional coordinates, so that a box that changes and carries the sites along doesn't count
    scaled = fractional(sites.positions[:2], sites.box[:2])
    moved, mean = (scaled[1] - scaled[0]) @ sites.box[0], (earlier + later) / 2
    ratio = np.vdot(moved, mean) / np.vdot(mean, mean) / (sites.time[1] - sites.time[0])
    if not 0.8 < ratio < 1.25:
        warn(
            f"Between the first two frames the sites move {ratio:.3g} times as far as their velocities "
            "and the frames' times allow. Check --timestep and --units."
        )


def _kinetic_energy(masses: Array, velocities: Array) -> float:
    return float(masses @ np.square(velocities).sum(axis=0).sum(axis=1) / 2)
