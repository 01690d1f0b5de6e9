"""Takes the energy of its overlaps and strains out of a start that was built."""

from collections.abc import Iterator

import numpy as np

from dpdtool.core.messages import note
from dpdtool.core.schemas.forms import potential
from dpdtool.core.schemas.model import Model
from dpdtool.core.units import Array
from dpdtool.engine.declarations import Occasion
from dpdtool.engine.noise import RELAXATION
from dpdtool.engine.run import controls
from dpdtool.engine.run.health import check_for_explosion
from dpdtool.engine.run.observables import observe
from dpdtool.engine.run.regions import Confinement, mirrored_into
from dpdtool.engine.state import numbers_of
from dpdtool.engine.system import System
from dpdtool.engine.terms import longest_reach

_MOST_DESCENT_STEPS = 400
_STEEP = 100  # kT per spacing
_HARD_CORE = 500  # kT at contact
_ROUNDS, _ROUNDS_IF_STIFF = 8, 40  # at least; and twice as many at most
_LONGEST_ROUND, _LONGEST_SLOW_ROUND = 50, 400  # steps
_FIRST_STEP = -(10**5)  # before those of the equilibration, so that these have noise of their own
_ROWS_AT_A_TIME = 16_384
_SETTLED = 0.01  # the share by which a round may change the kinetic energy


def _spacing(system: System) -> float:
    return min(float(np.cbrt(system.volume / system.size)), longest_reach(system.model) or np.inf)


def _is_stiff(model: Model) -> bool:
    """Whether its particles need many vibrations to get past each other."""
    grids = [(pair.force, np.linspace(0, pair.force.cutoff, 500)) for pair in model.pairs if pair.force]
    hard = any(potential(r, force(r)).max() > _HARD_CORE * model.thermal_energy for force, r in grids)
    return hard or bool(model.angles or model.dihedrals)


def _is_cohesive(model: Model) -> bool:
    """Whether its particles may hold together as a liquid with a surface."""
    forces = [pair.force(np.linspace(0, pair.force.cutoff, 200)[1:]) for pair in model.pairs if pair.force]
    return bool(model.local_densities or model.density) or any(force.min() < 0 for force in forces)


def _pieces(system: System, *arrays: Array) -> Iterator[tuple[Array, ...]]:
    """Views of this process's rows, since a large system has no memory to spare for whole copies."""
    for first in range(0, system.space.owned, _ROWS_AT_A_TIME):
        yield tuple(rows[first : first + _ROWS_AT_A_TIME] for rows in arrays)


def _centre(system: System, rows: Array) -> None:
    """Leave this process's moves or velocities with none for frozen particles or the centre of mass."""
    mobile, sums = controls.mobile(system), np.zeros(4)
    for own, is_free, inverse_masses in _pieces(system, rows, mobile, system.owned("inverse_mass")):
        masses = is_free / inverse_masses
        sums += np.append(np.einsum("n,na", masses, own), masses.sum())
    sums = system.total(sums)
    rows -= sums[:3] / sums[3]
    rows *= mobile[:, None]


def descend(system: System) -> None:
    """Steepest descent with a shrinking limit on each move, until a time step can bear every force."""
    spacing, kt = _spacing(system), system.model.thermal_energy
    for limit in spacing * np.geomspace(0.1, 0.002, _MOST_DESCENT_STEPS):
        moves, mobile, steep = system.owned("force")[:, :3], controls.mobile(system), 0
        for force, is_free, inverse_masses in _pieces(system, moves, mobile, system.owned("inverse_mass")):
            bearable = np.minimum(_STEEP * kt / spacing, 2 * np.sqrt(kt / inverse_masses) / system.timestep)
            steep += int(np.sum(np.linalg.norm(force, axis=1) * is_free > bearable))
        if not system.total(np.array(steep)):
            return
        for force, is_free in _pieces(system, moves, mobile):
            force *= (limit * is_free / (np.linalg.norm(force, axis=1) + 10 * kt / spacing))[:, None]
        if not system.surroundings.holds_momentum:
            _centre(system, moves)
        fractions, box = system.owned("position")[:, :3], system.space.box
        for own, move in _pieces(system, fractions, moves):
            own += move @ np.linalg.inv(box)
        if walls := system.surroundings.walls:
            axis = walls.normal
            fractions[:, axis] = mirrored_into(fractions[:, axis], system.box[axis, axis] / box[axis, axis])
        system.refresh(Occasion.HEATED)  # which keeps the internal temperatures


def _draw_velocities(system: System) -> None:
    """Each particle gets its own numbers, whichever rank holds it."""
    rng = np.random.default_rng([system.seed, RELAXATION, -system.step])
    velocities, kt = system.owned("velocity")[:, :3], system.model.thermal_energy
    for axis in range(3):
        normals = rng.standard_normal(system.size, np.float32)
        for own, labelled, inverse_masses in _pieces(
            system, velocities, *map(system.owned, ("position", "inverse_mass"))
        ):
            own[:, axis] = normals[numbers_of(labelled)] * np.sqrt(kt * inverse_masses)
    _centre(system, velocities)
    controls.rescale_motion(system, system.model.temperature)


def _strays(system: System, confinement: Confinement, margin: float) -> tuple[Array, Array, Array]:
    labelled = system.owned("position")
    positions = labelled[:, :3] @ system.space.box
    return confinement.strays(numbers_of(labelled), positions, np.diag(system.box), margin)


def leeway(system: System, confinement: Confinement) -> float:
    """How far a site may go beyond its region: a rough surface, and whatever a liquid has swollen by."""
    rough = _spacing(system) / 2
    if not _is_cohesive(system.model):
        return rough
    beyond = _strays(system, confinement, 0)[2]
    count, total = system.total(np.array([len(beyond), beyond.sum()]))
    return rough + 2 * total / max(count, 1)


def turn_back(system: System, confinement: Confinement, margin: float) -> None:
    """Reflect the velocities of the sites that are leaving their regions. That acts as a soft wall."""
    velocities, (strays, outward, _) = system.owned("velocity")[:, :3], _strays(system, confinement, margin)
    speeds = np.einsum("na,na->n", velocities[strays], outward)
    velocities[strays] -= 2 * np.maximum(speeds, 0)[:, None] * outward
    if not system.surroundings.holds_momentum:
        _centre(system, velocities)


def round_steps(system: System) -> int:
    """A quarter of a particle's vibration, which turns a strain into motion, or a short flight in a gas."""
    force, inverse_masses = system.owned("force")[:, :3], system.owned("inverse_mass")
    sums = np.array([np.einsum("n,na,na", inverse_masses, force, force), inverse_masses.sum()])
    kt, (squares, mobility) = system.model.thermal_energy, system.total(sums) / system.mobile
    # In equilibrium, ω² = ⟨F²/m⟩/kT along each axis.
    rate = max(np.sqrt(squares / (3 * kt)) / (np.pi / 2), np.sqrt(kt * mobility) / (_spacing(system) / 2))
    return int(np.clip(np.nan_to_num(1 / (rate * system.timestep)), 1, _LONGEST_ROUND).round())


def take_round(system: System, steps: int, confinement: Confinement | None) -> float:
    """Steps from new velocities. Returns the share by which they changed the kinetic energy."""
    temperature = system.model.temperature
    _draw_velocities(system)
    if confinement:
        turn_back(system, confinement, leeway(system, confinement))
    system.advance(steps, steps)
    observed = observe(system, system.measure())
    check_for_explosion(system, observed, temperature)
    controls.rescale_each_type(system, temperature)
    return observed["temperature"][0] / temperature - 1


def _find_size(system: System, confinement: Confinement) -> None:
    """Ever longer rounds, up to a quarter of a slab's or drop's slowest breathing, which could tear it."""
    steps = float(round_steps(system))
    spacings = confinement.thickness(np.diag(system.box)) / _spacing(system)
    slowest = min(steps * spacings / 2, _LONGEST_SLOW_ROUND)
    while (steps := 1.5 * steps) < 1.5**3 * slowest:
        take_round(system, int(np.ceil(min(steps, slowest))), confinement)


def relax(system: System, confinement: Confinement | None) -> None:
    """Descend, then take rounds of steps, each with new velocities, until they neither heat nor cool.

    New velocities stop a burst or a wave, which frictions between pairs would not. The rounds are few, so
    that little diffuses and a mixture has no time to separate.
    """
    note("The start is relaxed first, in steps that are not written.")
    model, last_step = system.model, system.step
    system.step += _FIRST_STEP
    system.use(model, frictions=False)
    descend(system)
    tolerance, changes = _SETTLED + np.sqrt(2 / (9 * system.mobile)), list[float]()
    least = _ROUNDS_IF_STIFF if _is_stiff(model) else _ROUNDS
    for _ in range(2 * least):
        changes.append(take_round(system, round_steps(system), confinement))
        if len(changes) >= least and abs(np.mean(changes[-3:])) < tolerance:
            break
    system.use(model)
    if confinement and _is_cohesive(model):
        _find_size(system, confinement)
    _draw_velocities(system)
    system.step = last_step
