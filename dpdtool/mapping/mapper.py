"""From frames of atoms to frames of sites, chunk by chunk."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from dpdtool.core.atoms import Atoms
from dpdtool.core.frames import Frames, join, kinetic_temperature, thermal_kinetic_energy
from dpdtool.core.messages import progress, warn
from dpdtool.core.parallel import map_in_order
from dpdtool.core.units import Array, Units
from dpdtool.mapping.checks import check_clock, check_forces, with_virtual_forces_once
from dpdtool.mapping.periodic import PLAINLY_NEAR, SteadyBox, Unwrapper, WholeMolecules
from dpdtool.mapping.scheme import Scheme, by_molecule, combine, normalized

# The frames that the checks look at: so many, but no more than hold so many sites, and two at least
CHECKED_FRAMES, CHECKED_SITES = 16, 20_000

_FRAMES_PER_SAMPLE = 100


class Mapper:
    def __init__(
        self, atoms: Atoms, scheme: Scheme, units: Units, first: Frames, times: Array, unwrapped: bool
    ) -> None:
        self._scheme, self._units = with_virtual_forces_once(scheme, atoms, first), units
        self._frames, self._steady_box = len(times), SteadyBox()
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
        topology, opening = self._scheme.topology, []
        unchecked = min(max(2, CHECKED_SITES // len(topology)), CHECKED_FRAMES, self._frames)
        with progress("Mapping", self._frames) as advance:
            for sites, kinetic_energies in map_in_order(self._map_chunk, chunks, threads):
                self._kinetic_energies += kinetic_energies
                sites = self._unwrap(self._steady_box(sites))
                if unchecked:
                    opening.append(sites[:unchecked])
                    unchecked -= len(opening[-1])
                    if not unchecked:
                        check_clock(checked := join(opening))
                        check_forces(checked, topology)
                yield sites
                advance(len(sites))

    def _map_chunk(self, deliver: Callable[[], Frames]) -> tuple[Frames, Array]:
        atoms, scheme = deliver(), self._scheme
        positions = combine(scheme.position_weights, self._make_whole(atoms.positions, atoms.box))
        forces = None if atoms.forces is None else combine(scheme.force_weights, atoms.forces)
        velocities, kinetic_energies = None, np.zeros(2)
        if atoms.velocities is not None:
            velocities = combine(scheme.position_weights, atoms.velocities)
            kinetic_energies[0] = thermal_kinetic_energy(scheme.topology.masses, velocities).sum()
            if self._molecule_weights is not None:
                centres = combine(self._molecule_weights, atoms.velocities)
                kinetic_energies[1] = thermal_kinetic_energy(self._molecule_masses, centres).sum()
        return Frames(atoms.step, atoms.time, atoms.box, positions, velocities, forces), kinetic_energies

    def temperature(self) -> float | None:
        """The mean kinetic temperature, once all frames are mapped; None without velocities."""
        if not self._kinetic_energies[0]:
            return None
        molecules, units = len(self._molecule_masses), self._units
        means = self._kinetic_energies / self._frames
        of_sites = float(kinetic_temperature(means[0], len(self._scheme.topology), units))
        of_molecules = float(kinetic_temperature(means[1], molecules, units))
        # Even frames saved at every step are worth one independent frame in some dozens.
        samples = min(molecules, len(self._scheme.topology)) * max(1, self._frames / _FRAMES_PER_SAMPLE)
        scatter = np.sqrt(2 / (3 * samples))
        if of_molecules and abs(of_sites / of_molecules - 1) > max(0.05, 3 * scatter):
            warn(
                f"The sites' kinetic temperature is {units.text('temperature', of_sites)}, but that of whole "
                f"molecules is {units.text('temperature', of_molecules)}, which is the one recorded. Weights "
                "other than masses, constraints between sites, or a run out of equilibrium cause this."
            )
            return of_molecules
        return of_sites

    def unwrapping_is_safe(self, has_ids: bool = True) -> bool:
        if self._steady_box.is_sheared:
            warn(
                "The box's tilt keeps growing and flipping, as under shear. Structure and forces are "
                "unaffected, but displacements are wrong, and the flow counts as heat. For dynamics, map a "
                "run at rest."
            )
            return False
        if not has_ids and self._unwrap.longest_move > PLAINLY_NEAR:
            warn(
                f"Molecules move {self._unwrap.longest_move:.0%} of the box between frames, as if atoms had "
                "changed places. If they have, molecules and displacements are wrong. Dump the atoms' ids."
            )
            return False
        if not self._unwrap.is_safe:
            warn(
                f"Molecules move {self._unwrap.longest_move:.0%} of the box or more between frames, too far "
                "to follow them across its faces. Structure and forces are unaffected, but displacements "
                "may be wrong. For diffusion, map frames that are closer in time, or unwrapped coordinates."
            )
        return self._unwrap.is_safe
