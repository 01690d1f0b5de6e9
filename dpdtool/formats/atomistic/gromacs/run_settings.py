"""The settings of a GROMACS run, which follow the topology in its .tpr, and the facts that they make true.

No library reads them. The layout is that of do_inputrec in GROMACS's tpxio.cpp, whose versions the numbers
here are. Values that are skipped are counted by their sizes, not always in their order. Whatever doesn't
have the expected shape is unknown.
"""

import re
import struct
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dpdtool.core.facts import Facts
from dpdtool.core.units import Array

_NEWEST_VERSION = 138  # GROMACS 2026. The oldest, 58, is that of 4.0.
_WITHOUT_ACCELERATION = range(123, 126)
_STOCHASTIC_INTEGRATORS = {3: "integrator = bd", 4: "integrator = sd", 9: "integrator = sd"}
_ANDERSEN = {4: "tcoupl = andersen", 5: "tcoupl = andersen-massive"}
_OPEN_AXES = {1: "xyz", 2: "z"}
_PERIODIC_ANNEALING = 2
_KINDS_OF_GROUP, _FREEZE_GROUPS = 10, 3
_KINDS_OF_LAMBDA = 7
# The amplitude of an electric field in the tree of named settings: its key, and the letter of its type
_FIELD = re.compile(rb"\x00\x00\x00\x02E0(?:\x00{5})?([fd])")
_ACTIVE_MODULE = re.compile(rb"(density-guided-simulation|colvars)O.{12}activeb\x01", re.DOTALL)


class Cursor:
    """Reads values by letters: i and q for integers, r and d for reals, b for a flag, and c for a byte."""

    def __init__(self, content: bytes, position: int, header: Any) -> None:
        self.content, self.position, self.header = content, position, header
        self.version: int = header.fver
        small = "u1" if header.fver >= 119 and header.fgen >= 27 else ">u4"
        self._kinds = {
            "i": ">i4",
            "q": ">i8",
            "r": f">f{header.precision}",
            "d": ">f8",
            "b": small,
            "c": small,
        }

    def at(self, position: int) -> "Cursor":
        return Cursor(self.content, position, self.header)

    def take(self, letter: str, count: int = 1) -> Array:
        _require(count >= 0)
        values = np.frombuffer(self.content, self._kinds[letter], count, self.position)
        self.position += values.nbytes
        _require(letter != "b" or (values <= 1).all())
        return values

    def skip(self, letters: str, since: int = 0, until: int = 1000) -> None:
        """Past values that only the versions from `since`, and before `until`, have."""
        for letter in letters if since <= self.version < until else "":
            self.take(letter)

    def number(self, below: int = 2**31) -> int:
        value = int(self.take("i")[0])
        _require(0 <= value < below)
        return value

    def flag(self) -> bool:
        return bool(self.take("b")[0])


def _require(condition: Any) -> None:
    if not condition:
        raise ValueError("not the layout of a run's settings")


class _General(NamedTuple):
    """Each setting that is in force, as it would be written in an .mdp file."""

    drag: str = ""
    flow: str = ""
    outside_force: str = ""
    is_tempered: bool = False
    open_axes: str = ""


class _Groups(NamedTuple):
    # For each group under a thermostat: its times, the temperatures at those, and whether they repeat
    schedules: list[tuple[Array, Array, bool]]
    is_annealed: bool
    frozen_axes: Array  # (freeze group, 3)
    is_accelerated: bool
    has_walls: bool
    applied_force: str


@dataclass(frozen=True, eq=False)
class Settings:
    source: str
    general: _General = _General()
    groups: _Groups | None = None
    held: Array | None = None  # as `Atoms.held`

    def _temperatures(self, begin: float, end: float) -> Array:
        """The distinct ones that the thermostats aim at, at the ends and the turns of that time."""
        aims = [np.zeros(0)]
        for times, temperatures, repeats in self.groups.schedules if self.groups else ():
            at = times if repeats else np.clip([begin, end, *times], begin, end)
            aims.append(np.interp(at, times, temperatures))
        return np.unique(np.concatenate(aims))

    @property
    def temperature(self) -> float | None:
        """The one ref-t of all groups. None without a thermostat, and under annealing or tempering."""
        if self.groups is None or self.groups.is_annealed or self.general.is_tempered:
            return None
        aims = self._temperatures(0, 0)
        return float(f"{aims[0]:.7g}") if len(aims) == 1 and aims[0] > 1e-3 else None

    def facts(self, begin: float, end: float) -> Facts:
        """Those of the run between two times."""
        general, groups = self.general, self.groups
        flow, outside_force, changing = general.flow, general.outside_force, ""
        if groups:
            flow = flow or ("acc-grps that are accelerated" if groups.is_accelerated else "")
            outside_force = outside_force or ("walls" if groups.has_walls else "")
            outside_force = outside_force or groups.applied_force
            if len(aims := self._temperatures(begin, end)) > 1:
                cause = "annealing" if groups.is_annealed else "groups with a ref-t"
                changing = f"{cause} between {aims[0]:.4g} and {aims[-1]:.4g} K"
        said = {
            "drag": general.drag if groups is None or groups.schedules else "",
            "flow": flow,
            "outside_force": outside_force,
            "changing_temperature": "simulated-tempering = yes" if general.is_tempered else changing,
        }
        clauses: dict[str, Any] = {name: f"{self.source} has {text}" for name, text in said.items() if text}
        return Facts(**clauses, open_axes=general.open_axes)


def read_settings(source: str, cursor: Cursor) -> Settings:
    """`cursor` stands after the topology's blocks of molecules and its intermolecular interactions."""
    header = cursor.header
    vectors = (bool(header.bX) + bool(header.bV)) * 3 * header.natoms * header.precision
    after_topology = cursor.at(cursor.position + vectors)
    with suppress(ValueError):
        _require(cursor.version <= _NEWEST_VERSION)
        freeze_groups = _freeze_groups(cursor)
        cursor.position += vectors
        general = _general(cursor)
        # A list of pulled or watched atoms may come next. Finding the groups confirms all that was read.
        has_list = general.outside_force or (cursor.version >= 99 and cursor.flag())
        groups = _find_groups(cursor) if has_list else _groups(cursor, np.inf)
        if groups:
            is_known = len(freeze_groups) == header.natoms and freeze_groups.max() < len(groups.frozen_axes)
            return Settings(source, general, groups, groups.frozen_axes[freeze_groups] if is_known else None)
    return Settings(source, groups=_find_groups(after_topology))


def _freeze_groups(cursor: Cursor) -> Array:
    """That of each atom, from the end of the topology."""
    if cursor.version < 128:
        types = cursor.number()
        cursor.take("i", types)
        cursor.take("r", types * (0 if cursor.version >= 113 else 5 if cursor.version >= 60 else 3))
    if cursor.version >= 65:
        maps, points = cursor.number(), cursor.number()
        cursor.take("r", 4 * maps * points**2)
    for _ in range(_KINDS_OF_GROUP + 1):  # the names of each kind's groups, and then all names
        cursor.take("i", cursor.number())
    members = [cursor.take("c", cursor.number()) for _ in range(_KINDS_OF_GROUP)][_FREEZE_GROUPS]
    if cursor.version >= 120:
        cursor.take("i", int(cursor.take("q")[0]))
    return members.astype(int) if len(members) else np.zeros(cursor.header.natoms, int)


def _general(cursor: Cursor) -> _General:
    open_axes = _OPEN_AXES.get(cursor.number(4), "")
    cursor.skip("b")
    integrator = cursor.number(13)
    _skip_steps_and_cutoffs(cursor)
    thermostat = cursor.number(7)
    cursor.skip("b", since=79)
    cursor.skip("ii", since=71)
    cursor.skip("ii" + 19 * "r" + "i")  # the barostat
    cursor.take("r", 6 * (cursor.number() if cursor.version >= 135 else 1))
    cursor.skip("i", until=79)
    cursor.skip("r")
    is_tempered = _skip_lambdas(cursor)
    cursor.skip("iibrrirri")  # restraints
    cursor.skip("r", until=79)
    cursor.skip("rrbir" + "iirir")  # minimisation, constraints, friction
    cursor.skip("q" if cursor.version >= 97 else "i")
    is_deformed, is_shaken = cursor.take("r", 9).any(), cursor.take("r").any()
    cursor.skip("iiiirrrr")
    flow = "a box that deforms" if is_deformed else "a cos-acceleration" if is_shaken else ""
    _require(not (77 <= cursor.version < 106 and cursor.flag()))  # adaptive resolution
    bias = "pull = yes" if (cursor.flag() if cursor.version >= 101 else cursor.number()) else ""
    for name, since in (("awh = yes", 112), ("rotation = yes", 74)):
        bias = bias or (name if cursor.version >= since and cursor.flag() else "")
    drag = _STOCHASTIC_INTEGRATORS.get(integrator) or _ANDERSEN.get(thermostat, "")
    return _General(drag, flow, bias, is_tempered, open_axes)


def _skip_steps_and_cutoffs(cursor: Cursor) -> None:
    cursor.skip("qqi" if cursor.version >= 62 else "iii")
    if cursor.version >= 122 and cursor.flag():  # multiple time steps
        cursor.take("i", 2 * cursor.number())
    cursor.skip("r", since=131)
    cursor.skip("ir", since=129)
    cursor.skip("i", since=67)
    cursor.skip("i", until=100)
    cursor.skip("iiir" + 10 * "i" + ("dd" if cursor.version >= 59 else "rr") + "rr")  # intervals, the clock
    cursor.skip("r", since=133)
    cursor.skip("r", since=67, until=108)
    cursor.skip("i", since=82)
    cursor.skip("iriir", since=81)  # the settings that came with Verlet's lists
    cursor.skip("irr" + "irr" + "irrr")  # Coulomb, van der Waals
    cursor.skip("iirri" + "rrrrr", until=113)  # implicit solvent
    cursor.skip("ri", since=60, until=113)
    cursor.skip("iiiirir")  # Ewald sums
    cursor.skip("ri", since=93)
    cursor.skip("b", until=100)
    cursor.skip("b")


def _skip_lambdas(cursor: Cursor) -> bool:
    """Past the settings of free energies. Says whether the run is under simulated tempering."""
    if cursor.version < 79:
        cursor.skip("i" + ("dd" if cursor.version >= 59 else "rr"))
        cursor.take("d", cursor.number() if cursor.version >= 64 else 0)
        cursor.skip("rir")
        cursor.skip("i", since=64)
        cursor.skip("id", since=71)
        cursor.skip("ii", since=73)
        return False
    cursor.skip("iidd")
    states = cursor.number()
    for _ in range(_KINDS_OF_LAMBDA if states else 0):
        cursor.take("d", states)
        cursor.take("b", _KINDS_OF_LAMBDA)
    cursor.skip("rirrbiiiidi")
    cursor.skip("irrr", since=125)
    cursor.skip("i", since=83)
    if is_tempered := cursor.flag():
        cursor.skip("irr" + states * "r")
    if cursor.flag():  # an expanded ensemble
        cursor.skip(states * "r")
        cursor.skip("b" if states else "", until=136)
        cursor.skip("iiiiiiirbiiirrrbiiiirr")
        cursor.skip(2 * states * "r", since=136)
    return is_tempered


def _find_groups(cursor: Cursor) -> _Groups | None:
    """What precedes them varies with every feature, so they are found by a shape that nothing else has."""
    found, mark = [], struct.pack(">i", cursor.header.ngtc)
    place = cursor.content.find(mark, cursor.position) if cursor.header.ngtc else -1
    while place >= 0:
        with suppress(ValueError):
            found.append(_groups(cursor.at(place), 3 * cursor.header.natoms))
        place = cursor.content.find(mark, place + 1)
    return found[0] if len(found) == 1 else None


def _groups(cursor: Cursor, most_freedoms: float) -> _Groups:
    count = cursor.number()
    _require(count == cursor.header.ngtc)
    if cursor.version >= 69:
        cursor.number(1000)
    accelerated = 0 if cursor.version in _WITHOUT_ACCELERATION else cursor.number(256)
    frozen, energy_groups = cursor.number(256), cursor.number(256)
    freedoms, temperatures, times = cursor.take("r", 3 * count).reshape(3, -1)
    _require(frozen and energy_groups and 1 <= freedoms.max() <= most_freedoms)
    _require(((freedoms >= 0) & (temperatures >= 0) & (temperatures < 1e6) & (times >= -1)).all())
    frozen_axes, accelerations = cursor.take("i", 3 * frozen), cursor.take("r", 3 * accelerated)
    cursor.take("i", energy_groups**2)
    annealing, lengths = cursor.take("i", 2 * count).reshape(2, -1)
    _require(np.isin(frozen_axes, (0, 1)).all() and np.isin(annealing, (0, 1, 2)).all())
    schedules = []
    for group, length in enumerate(lengths.tolist()):
        points = cursor.take("r", 2 * length).reshape(2, -1).astype(float)
        if not (annealing[group] and length):
            points = np.array([[0], [temperatures[group]]], float)
        if freedoms[group] > 0 and times[group] >= 0:
            schedules.append((points[0], points[1], annealing[group] == _PERIODIC_ANNEALING))
    has_walls = cursor.number(3) > 0
    cursor.skip("iriirrr")
    is_frozen = frozen_axes.reshape(-1, 3) > 0
    return _Groups(
        schedules,
        bool(annealing.any()),
        is_frozen,
        bool(accelerations.any()),
        has_walls,
        _applied_force(cursor),
    )


def _applied_force(cursor: Cursor) -> str:
    if module := _ACTIVE_MODULE.search(cursor.content, cursor.position):
        return f"{module[1].decode()}-active = yes"
    return "an electric field" if _has_field(cursor) else ""


def _has_field(cursor: Cursor) -> bool:
    if cursor.version >= 111:
        found = _FIELD.finditer(cursor.content, cursor.position)
        return any(struct.unpack_from(">" + one[1].decode(), cursor.content, one.end())[0] for one in found)
    amplitudes = []
    for _ in "xyz":
        in_space, in_time = cursor.number(), cursor.number()
        amplitudes += cursor.take("r", 2 * (in_space + in_time))[:in_space].tolist()
    return any(amplitudes)
