"""Melts that start with the model's own chains, at every distance along them, and with an even density.

Long chains relax too slowly for a run to mend their start. A small pilot run relaxes the short Rouse modes,
which fix the spectrum of all (`spectra.py`). The chains are stretched to that spectrum, and held to it while
their density is evened out and their overlaps are pushed apart.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dpdtool.core.frames import Frames, Topology
from dpdtool.core.geometry.box import largest_cutoff, volume
from dpdtool.core.measures.structure_factor import density_covariances
from dpdtool.core.measures.waves import longest_waves
from dpdtool.core.messages import collect, note
from dpdtool.core.molecular.chains import Chains, chains_of
from dpdtool.core.schemas.forms import BondTable, ForceTable
from dpdtool.core.schemas.model import Bond, Model, Pair
from dpdtool.core.schemas.run import Run
from dpdtool.core.temperature import at_temperature
from dpdtool.core.units import Array
from dpdtool.engine.defaults import default_timestep, with_thermostat
from dpdtool.engine.run.health import check_for_explosion
from dpdtool.engine.run.observables import observe
from dpdtool.engine.start.evening import evened
from dpdtool.engine.start.relaxation import descend, round_steps, take_round
from dpdtool.engine.start.spectra import Spectrum, Swelling, modes_of, spectrum_of, stretched, wavenumbers
from dpdtool.engine.system import System
from dpdtool.engine.terms import longest_reach

Built = tuple[Topology, Frames]
_SHORTEST = 5  # sites; shorter chains settle as soon as the liquid does
_DENSE = 0.4  # sites in a cube of the chains' effective bond; a thinner liquid doesn't screen
_PILOT_SITES, _FREE_SITES = 1500, 60_000
_FIRST_STEPS, _GROWTH, _FRAMES = 600, 4, 40  # of the pilot's rounds, which grow in length
# The pilot's, in particle-steps times their cost: for each site of the longest chain, and of the whole melt
_WORK_PER_LENGTH, _WORK_PER_SITE, _MOST_WORK = 1.5e6, 2000, 2e8
_SLOWEST_MEASURED, _RELAXED = 0.2, 0.4  # a wavenumber, and how much a mode forgets in a quarter of a round
_LOOKS = 2  # about so many independent values of a relaxed mode are in a round
_MANY_CHAINS = 8  # fewer keep their own luck, since their mean would be each one's size
_EVENINGS, _STAGES, _ROUND, _PUSHING_STEPS = 30, 7, 25, 2500  # the last two in steps
_STRONGEST = 10, 200  # kT per spacing, in the first stage and the last
_POINTS, _BOND_ROOM = 400, 10  # of the softened tables, and how much stronger a bond may pull
_JOLT = 0.02  # spacings; a larger move of the sites may leave overlaps that a step can't bear
_HELD = 1.2  # the wavenumber above which the modes relax while the overlaps do
_MOST_PUSHED = 2_000_000  # sites; one process holds them all


def _long_chains(topology: Topology) -> list[Chains]:
    return [one for one in chains_of(topology) if one.is_linear and one.length >= _SHORTEST]


def is_melt(run: Run, topology: Topology, frame: Frames) -> bool:
    """Whether this start is built as one."""
    model = run.model
    if not run.start.random or run.frozen or model.has_internal_energy or not default_timestep(model):
        return False
    if not (any(pair.force for pair in model.pairs) or model.local_densities):
        return False
    kinds = _long_chains(topology)
    if 2 * (sites := sum(one.sites.size for one in kinds)) <= len(topology):
        return False
    squares = sum(
        len(one.sites) * 6 * frame.positions[0, one.sites].var(axis=1).sum(axis=1).mean() for one in kinds
    )
    return bool(sites / volume(frame.box[0]) * (squares / sites) ** 1.5 > _DENSE)


def _cost(model: Model, density: float) -> float:
    """Of a particle's step, over that of one with no neighbours. No clock may decide what a seed gives."""
    return 1 + density * longest_reach(model) ** 3 / 2


def _softened(model: Model, strongest: float) -> Model:
    """Bonded sites keep their whole pair force, as part of their bond."""

    def bond_of(bond: Bond) -> Bond:
        pair, r = model.pair(*bond.between), np.linspace(0, bond.force.longest(longest_reach(model)), _POINTS)
        force = bond.force(r) + (pair.force(r) if pair and pair.force and not model.exclusions else 0)
        table = BondTable(
            r=r.tolist(), f=np.clip(force, -_BOND_ROOM * strongest, _BOND_ROOM * strongest).tolist()
        )
        return bond.model_copy(update={"force": table})

    def pair_of(pair: Pair) -> Pair:
        if not pair.force or pair.force.form == "mdpd":  # which is soft anyway
            return pair
        r = np.linspace(0, pair.force.cutoff, _POINTS)
        table = ForceTable(r=r.tolist(), f=np.minimum(pair.force(r), strongest).tolist())
        return pair.model_copy(update={"force": table})

    parts = {"bonds": list(map(bond_of, model.bonds)), "pairs": list(map(pair_of, model.pairs))}
    return model.model_copy(update={**parts, "exclusions": max(model.exclusions, 1)})


@dataclass(eq=False)
class _Melt:
    model: Model
    topology: Topology
    frame: Frames
    free: dict[str, Spectrum]
    timestep: float
    seed: int

    def __post_init__(self) -> None:
        self.kinds, self.positions = _long_chains(self.topology), self.frame.positions[0].copy()
        self._luck = [
            1 if len(one.sites) >= _MANY_CHAINS else self._spectrum(one) / self.free[one.name].values
            for one in self.kinds
        ]

    def _spectrum(self, chains: Chains) -> Array:
        return spectrum_of(modes_of(self.positions[chains.sites]))

    def hold(self, swelling: Swelling, below: float) -> None:
        """Stretches the modes below a wavenumber."""
        for one, luck in zip(self.kinds, self._luck):
            is_held = wavenumbers(one.length) < below
            factors = np.sqrt(luck * swelling(self.free[one.name]) / self._spectrum(one)) ** is_held
            self.positions[one.sites] = stretched(self.positions[one.sites], factors)

    def even_out(self, swelling: Swelling) -> None:
        self.hold(swelling, np.inf)
        for _ in range(_EVENINGS):
            self.positions = evened(self.positions, np.diag(self.frame.box[0]))
            self.hold(swelling, _HELD)

    def push_apart(self, swelling: Swelling, threads: int | None) -> System:
        """Under a rising limit on the pair forces, since a sudden push would swell the chains for good."""
        box, size = self.frame.box[0], len(self.topology)
        density = size / float(volume(box))
        strongest = np.geomspace(*_STRONGEST, _STAGES) * self.model.thermal_energy * np.cbrt(density)
        forces = (
            pair.force(np.linspace(0, pair.force.cutoff, _POINTS)) for pair in self.model.pairs if pair.force
        )
        hardest = max((float(force.max()) for force in forces), default=0)
        models = [*(_softened(self.model, one) for one in strongest if one < hardest), self.model]
        for number, model in enumerate(models):
            self.positions = evened(self.positions, np.diag(box))
            start = replace(self.frame, positions=self.positions[None], velocities=0 * self.positions[None])
            system = System(model, self.topology, start, self.timestep, self.seed, threads)
            system.step = -(10**6) + 10**5 * number  # new velocities are drawn only before 0
            descend(system)
            for _ in range(max(1, round(_PUSHING_STEPS / _cost(model, density) / len(models) / _ROUND))):
                take_round(system, min(_ROUND, 2 * round_steps(system)), None)
                self.positions = system.frame().positions[0].astype(float)
                before = self.positions.copy()
                self.hold(swelling, _HELD)
                system.place(self.positions, box)
                if np.std(self.positions - before) * np.cbrt(density) > _JOLT:
                    descend(system)
        system.use(with_thermostat(self.model, density, self.timestep, largest_cutoff(box)))
        system.step = 0
        return system

    def measured(self, system: System, steps: int) -> tuple[Swelling, float]:
        """From a run of so many steps. Also returns the wavenumber below which it relaxed no mode."""
        frames, box = [], self.frame.box[0]
        for _ in range(_FRAMES):
            observed = observe(system, system.advance(steps // _FRAMES, steps // _FRAMES))
            check_for_explosion(system, observed, self.model.temperature)
            frames.append(system.frame().positions[0].astype(float))
        self.positions, late, measured, slowest = frames[-1], np.array(frames[_FRAMES // 4 :]), [], 0.0
        for one in self.kinds:
            modes, q = modes_of(late[:, one.sites]), wavenumbers(one.length)
            spectrum = spectrum_of(modes)
            forgotten = spectrum_of(modes[_FRAMES // 4 :] - modes[: -_FRAMES // 4]) / (2 * spectrum)
            # By their count, since picking the modes that seem relaxed would pick the small ones.
            slow = min(int(np.sum(forgotten < _RELAXED)), len(q) // 2)
            is_near = (q >= q[slow]) & (q <= max(_HELD, 2 * q[slow], q[min(slow + 2, len(q) - 1)]))
            weights = np.sqrt(1.5 * _LOOKS * len(one.sites)) * is_near
            measured.append((self.free[one.name], spectrum, weights))
            slowest = max(slowest, q[slow] if slow else 0)
        sites, alike = sum(one.sites.size for one in self.kinds), np.zeros(len(self.topology), int)
        softness = density_covariances(late, box[None], longest_waves(box), alike).mean() / len(self.topology)
        return Swelling.fitted(measured, sites / float(volume(box)), float(softness)), slowest


def _swelling(pilot: _Melt, work: float, threads: int | None) -> Swelling:
    """Each round starts from the chains that the one before has found."""
    swelling, steps, done = Swelling(), _FIRST_STEPS, 0
    pilot.even_out(swelling)
    system = pilot.push_apart(swelling, threads)
    while True:
        swelling, slowest = pilot.measured(system, steps)
        done, steps = done + steps * len(pilot.topology), _GROWTH * steps
        if done > work / 2 or (slowest < _SLOWEST_MEASURED and done > work / 8):
            return swelling
        left = max(_FIRST_STEPS, int((work - done) / len(pilot.topology)))
        steps = steps if _GROWTH * steps < left else left
        pilot.even_out(swelling)
        pilot.seed += 1
        system = pilot.push_apart(swelling, threads)


def as_melt(run: Run, built: Built, grown: Callable[[float, bool], Built], threads: int | None) -> Frames:
    """`grown` builds the same start anew, with about so many sites, and if asked with all its kinds."""
    note("The melt is built with the model's own chain statistics, which a short pilot run measures.")
    model = at_temperature(run.model, run.first_temperature or run.model.temperature).without_frictions()
    usual, (topology, frame) = default_timestep(model) or 0, built
    timestep = max(usual, min(run.dynamics.timestep or run.model.refined_timestep or 0, 2 * usual))
    sample, shapes = grown(_FREE_SITES, True)
    free = {one.name: Spectrum.of_free(shapes.positions[0, one.sites]) for one in _long_chains(sample)}
    density = len(topology) / float(volume(frame.box[0]))
    room = density * (2.3 * longest_reach(model)) ** 3
    longest = max(len(one.values) for one in free.values())
    work = min(_WORK_PER_LENGTH * longest + _WORK_PER_SITE * len(topology), _MOST_WORK) / _cost(
        model, density
    )
    with collect(private=True):
        pilot = _Melt(model, *grown(max(_PILOT_SITES, room), False), free, timestep, run.dynamics.seed + 1)
        swelling, melt = (
            _swelling(pilot, work, threads),
            _Melt(model, *built, free, timestep, run.dynamics.seed),
        )
        melt.even_out(swelling)
        if len(topology) <= _MOST_PUSHED:
            melt.push_apart(swelling, threads)
    return replace(frame, positions=melt.positions[None])
