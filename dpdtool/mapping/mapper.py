"""From frames of atoms to frames of sites, chunk by chunk."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

from dpdtool.core.facts import Facts
from dpdtool.core.frames import Frames, join
from dpdtool.core.host.parallel import map_in_order
from dpdtool.core.messages import progress, warn
from dpdtool.core.molecular.atoms import Atoms, links_within
from dpdtool.core.units import Array, Units
from dpdtool.mapping.checks import check_clock, check_forces, with_virtual_forces_once
from dpdtool.mapping.facts import facts_of_sites, with_unexplained_motion
from dpdtool.mapping.holds import rigid_bonds, with_held_atoms
from dpdtool.mapping.periodic import PLAINLY_NEAR, SteadyBox, Unwrapper, WholeMolecules
from dpdtool.mapping.scheme import Scheme, combine
from dpdtool.mapping.thermometers import Reading, of_all_atoms, thermometers

# The frames that the checks look at: so many, but no more than hold so many sites, and two at least
CHECKED_FRAMES, CHECKED_SITES = 16, 20_000


class Mapper:
    def __init__(
        self,
        atoms: Atoms,
        scheme: Scheme,
        units: Units,
        sample: Frames,
        times: Array,
        unwrapped: bool,
        stated: Facts,
        source: str,
    ) -> None:
        """`sample` has the first frame and a few later ones of the file `source`. `stated` is by any file."""
        self._scheme, self._units = with_virtual_forces_once(scheme, atoms, sample), units
        self._frames, self._steady_box = len(times), SteadyBox()
        self._make_whole = WholeMolecules(atoms, sample, unwrapped, scheme.members, stated.open_axes)
        self._unwrap = Unwrapper(scheme.topology.molecules, times, unwrapped, stated.open_axes)
        atoms = with_held_atoms(atoms, sample)
        constraints = rigid_bonds(atoms, sample) if atoms.constraints is None else atoms.constraints
        of_sites = facts_of_sites(atoms, self._scheme, constraints)
        self._facts = with_unexplained_motion(stated | of_sites, atoms, sample, source)
        self._thermometers, self.sampled_atoms_reading = [], None
        if sample.velocities is not None:
            if stated.constraints and not len(constraints):  # they may be anywhere in a molecule
                atoms, constraints = replace(atoms, constraints=None), links_within(atoms.molecules)
            self._thermometers = thermometers(atoms, scheme, constraints, bool(self._facts.constraints))
            has_all = atoms.constraints is not None or not len(constraints)
            if has_all and (of_atoms := of_all_atoms(atoms, constraints)).freedoms > 0:
                self.sampled_atoms_reading = of_atoms.reading([of_atoms.energies(sample.velocities)], units)
        self._energies: list[list[Array]] = []  # for each chunk, of each thermometer

    def map(self, chunks: Iterable[Callable[[], Frames]], threads: int | None = None) -> Iterator[Frames]:
        """`chunks` are functions that deliver the atoms' frames, so that parsing is shared out too."""
        topology, opening = self._scheme.topology, []
        unchecked = min(max(2, CHECKED_SITES // len(topology)), CHECKED_FRAMES, self._frames)
        with progress("Mapping", self._frames) as advance:
            for sites, energies in map_in_order(self._map_chunk, chunks, threads):
                self._energies.append(energies)
                sites = self._unwrap(self._steady_box(sites))
                if unchecked:
                    opening.append(sites[:unchecked])
                    unchecked -= len(opening[-1])
                    if not unchecked:
                        check_clock(checked := join(opening))
                        check_forces(checked, topology)
                yield sites
                advance(len(sites))

    def _map_chunk(self, deliver: Callable[[], Frames]) -> tuple[Frames, list[Array]]:
        atoms, scheme = deliver(), self._scheme
        positions = combine(scheme.position_weights, self._make_whole(atoms.positions, atoms.box))
        forces = None if atoms.forces is None else combine(scheme.force_weights, atoms.forces)
        velocities, energies = None, []
        if atoms.velocities is not None:
            velocities = combine(scheme.position_weights, atoms.velocities)
            energies = [one.energies(atoms.velocities) for one in self._thermometers]
        return Frames(atoms.step, atoms.time, atoms.box, positions, velocities, forces), energies

    def readings(self) -> list[Reading]:
        """Of each thermometer, once all frames are mapped; none without velocities."""
        return [
            one.reading(parts, self._units) for one, parts in zip(self._thermometers, zip(*self._energies))
        ]

    def facts(self) -> Facts:
        """Once all frames are mapped."""
        return self._facts | Facts(flow="its box's tilt keeps growing" if self._steady_box.is_sheared else "")

    def unwrapping_is_safe(self, has_ids: bool = True) -> bool:
        if self._steady_box.is_sheared:
            warn(
                "The box's tilt keeps growing and flipping, as under shear. Structure and forces are "
                "unaffected, but displacements are wrong, and the flow counts as heat. For dynamics, map a "
                "run at rest."
            )
            return False
        if self._make_whole.is_in_doubt:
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
