"""The commands that a LAMMPS log echoes, and what they have set at each line."""

import re
from dataclasses import dataclass, field, replace
from typing import NamedTuple

MOST_LOG_BYTES = 2 * 2**30
RUN_SETUP = ("Per MPI rank memory allocation", "Memory usage per processor")
_MARK = re.compile(rf"^(?:{'|'.join(RUN_SETUP)}|Loop time of |LAMMPS \(\d+ )", re.MULTILINE)
_WORD = re.compile(r"\"[^\"]*\"|'[^']*'|#.*|[^\s#]+")
_SCREEN = re.compile(r"\s*(Unit style|Current step|Time step)\s*:\s*(\S+)")
_LOOP = re.compile(r" for (\d{1,18}) steps(?: with (\d{1,18}) atoms)?")
_AS_COMMANDS = {"Unit style": "units", "Current step": "reset_timestep", "Time step": "timestep"}
_ACCELERATED = re.compile(r"/(omp|opt|gpu|intel|kk(/device|/host)?)$")
_BAROSTAT = re.compile(r"(rigid/|tg)?np[th].*|press/(berendsen|langevin)|box/relax|bocs")
_CONSTRAINT = re.compile(r"shake|rattle|ilves|poems|rigid(/.*)?")
_PARTIAL_TEMPERATURE = "WARNING: Temperature for thermo pressure is not for group all"
_DEFAULT_KEYWORDS = ("step", "temp", "epair", "emol", "etotal", "press")
_VIRIAL_TERMS = ("pair", "bond", "angle", "dihedral", "improper", "kspace")
# These leave out a stream at most, which is no part of a pressure.
_WHOLE_TEMPERATURES = ("temp", "temp/com", "temp/deform", "temp/profile", "temp/ramp", "viscosity/cos")


def is_log(text: str) -> bool:
    return bool(_MARK.search(text))


def number(word: str) -> float | None:
    try:
        return float(word)
    except ValueError:
        return None


class Definition(NamedTuple):
    """Of a fix or a compute."""

    group: str
    style: str
    arguments: tuple[str, ...] = ()

    @property
    def is_constraint(self) -> bool:
        return bool(_CONSTRAINT.fullmatch(self.style))


def _usual_title(keyword: str) -> str:
    """Right for the keywords that are of use."""
    return keyword if "_" in keyword else keyword.capitalize()


def _own_computes() -> dict[str, Definition]:
    return {
        "thermo_temp": Definition("all", "temp"),
        "thermo_press": Definition("all", "pressure", ("thermo_temp",)),
    }


@dataclass
class Commands:
    """A log that starts late, or echoes nothing, leaves a setting unknown."""

    units: str | None = None
    timestep: float | None = None
    step: int | None = None
    boundary: tuple[str, ...] = ()
    is_flat: bool = False
    action: str = "run"  # the last command that advanced the step
    interval: int | None = None  # of the thermo output
    keywords: tuple[str, ...] = _DEFAULT_KEYWORDS
    renamed: dict[str, str] = field(default_factory=dict)
    thermo_pressure: str = "thermo_press"  # the compute behind Press and Pxx
    is_per_atom: bool | None = None  # whether `thermo_modify norm` divides energies; None for the units' way
    styles: dict[str, tuple[str, ...]] = field(default_factory=dict)  # of "pair", "bond" and so on
    fixes: dict[str, Definition] = field(default_factory=dict)
    fix_pressures: dict[str, str] = field(default_factory=dict)  # the compute of each barostat
    without_virial: set[str] = field(default_factory=set)  # fixes
    computes: dict[str, Definition] = field(default_factory=_own_computes)
    formulas: dict[str, str] = field(default_factory=dict)  # of the variables
    dumps: dict[str, str] = field(default_factory=dict)  # the file of each
    group_sizes: dict[str, int] = field(default_factory=dict)
    atom_count: int | None = None
    _pending: str = ""  # the start of a line that goes on
    _printed: list[str] = field(default_factory=list)  # the first words of lines that `print` will write

    def copy(self) -> "Commands":
        held = {
            name: value.copy() for name, value in vars(self).items() if isinstance(value, list | dict | set)
        }
        return replace(self, **held)  # type: ignore[arg-type]

    def follow(self, line: str) -> list[str]:
        """Takes any line outside a run, and gives its words, or none if they are not yet a command."""
        line, self._pending = self._pending + line.rstrip(), ""
        if line.endswith("&") or line.count('"""') == 1:
            self._pending = (line[:-1] if line.endswith("&") else line + "\n")[-100_000:]
            return []
        if line.startswith(_PARTIAL_TEMPERATURE) and self.computes == _own_computes():  # nothing is echoed
            self.computes["thermo_temp"] = Definition("", "temp")
        if screen := _SCREEN.match(line):
            line = f"{_AS_COMMANDS[screen[1]]} {screen[2]}"
        words = [word for word in _WORD.findall(line.replace('"""', '"')) if not word.startswith("#")]
        # A command is echoed again for each variable that is put in, and its last echo counts.
        if not words or any("$" in word and word[0] not in "\"'" for word in words):
            return []
        words = [word.strip("\"'") for word in words]
        if self._printed and self._printed.pop(0) == words[0]:
            return []
        self._printed = []
        self._follow_system(words)
        self._follow_definitions(words)
        self._follow_output(words)
        return words

    def end_run(self, line: str) -> int | None:
        """Takes the line with a run's loop time, and gives the number of its steps."""
        if not (loop := _LOOP.search(line)):
            return None
        self.atom_count = int(loop[2]) if loop[2] else self.atom_count
        return int(loop[1])

    def _follow_system(self, words: list[str]) -> None:
        match words:
            case ["clear"]:
                vars(self).update(vars(Commands(formulas=self.formulas)))
            case ["units", style] if style.isalpha():
                self.units, self.timestep = style, self.timestep if style == self.units else None
            case ["dimension", count]:
                self.is_flat = count == "2"
            case ["boundary" | "change_box", *_] if "boundary" in words:
                self.boundary = tuple(words[words.index("boundary") + 1 :][:3])
            case ["timestep", size]:
                self.timestep = number(size)
            case ["reset_timestep", step, *_]:
                self.step = int(step) if re.fullmatch(r"\d{1,18}", step) else None
            case ["read_restart" | "read_dump", *_]:
                self.step = None
                self.timestep = self.timestep if words[0] == "read_dump" else None
            case ["read_data" | "create_box", *_]:
                self.step = self.step or 0
            case ["minimize" | "run" | "rerun" | "temper" | "temper/npt" | "temper/grem", _, *_]:
                self.action = words[0]
            case [count, "atoms", "in", "group", name] if re.fullmatch(r"\d{1,18}", count):
                self.group_sizes[name] = int(count)
            case ["group", name, *_]:
                self.group_sizes.pop(name, None)
            case [command, *style] if command.endswith("_style") and command[:-6] in _VIRIAL_TERMS:
                self.styles[command[:-6]] = tuple(_ACCELERATED.sub("", word) for word in style)

    def _follow_definitions(self, words: list[str]) -> None:
        match words:
            case ["compute", name, group, style, *arguments]:
                self.computes[name] = Definition(group, _ACCELERATED.sub("", style), tuple(arguments))
            case ["variable", name, "equal", *formula]:
                self.formulas[name] = "".join("".join(formula).split())
            case ["fix", name, group, style, *arguments]:
                self._add_fix(name, Definition(group, _ACCELERATED.sub("", style), tuple(arguments)))
            case ["unfix", name] if name in self.fixes:
                if self.fixes.pop(name).style == "dt/reset":
                    self.timestep = None
            case ["fix_modify", name, *options]:
                for option, value in zip(options, options[1:]):
                    if option == "press":
                        self.fix_pressures[name] = value
                    elif option == "temp" and name in self.fix_pressures:
                        self._give_temperature(self.fix_pressures[name], value)
                    elif option == "virial":
                        (self.without_virial.add if value == "no" else self.without_virial.discard)(name)

    def _add_fix(self, name: str, fix: Definition) -> None:
        self.fixes[name] = fix
        self.without_virial.discard(name)
        self.fix_pressures.pop(name, None)
        if _BAROSTAT.fullmatch(fix.style):
            self.computes[f"{name}_temp"] = Definition("all", "temp")
            self.computes[f"{name}_press"] = Definition("all", "pressure", (f"{name}_temp",))
            self.fix_pressures[name] = f"{name}_press"

    def _follow_output(self, words: list[str]) -> None:
        match words:
            case ["thermo", interval]:
                self.interval = int(interval) if re.fullmatch(r"\d{1,18}", interval) else None
            case ["thermo_style", style, *keywords]:
                self.keywords = _DEFAULT_KEYWORDS if style == "one" else tuple(keywords)
                self.renamed, self.thermo_pressure, self.is_per_atom = {}, "thermo_press", None
            case ["thermo_modify", *options]:
                self._modify_thermo(options)
            case ["dump", name, _, style, _, file, *_] if not style.startswith(("image", "movie", "local")):
                self.dumps[name] = file
            case ["undump", name]:
                self.dumps.pop(name, None)
            case ["print", text, *_]:
                self._printed = [line.split()[0] for line in text.split("\n") if line.strip()]

    def _modify_thermo(self, options: list[str]) -> None:
        remaining = iter(options)
        for option in remaining:
            value = next(remaining, "")
            if option == "every":
                self.interval = None
            elif option == "norm":
                self.is_per_atom = value in ("yes", "on", "true", "1")
            elif option == "press":
                self.thermo_pressure = value
            elif option == "temp":
                self._give_temperature(self.thermo_pressure, value)
            elif option == "format" and value != "none":
                next(remaining, "")
            elif option == "colname" and value == "default":
                self.renamed = {}
            elif option == "colname" and value != "auto":
                self._rename(value, next(remaining, ""))

    def _rename(self, column: str, title: str) -> None:
        if re.fullmatch(r"-?\d{1,9}", column) and not any("*" in word for word in self.keywords):
            place = int(column) - (int(column) > 0)
            column = next(iter(self.keywords[place:]), title)
        self.renamed[title] = _usual_title(column)

    def usual_titles(self, titles: list[str]) -> list[str]:
        """As they would be without `thermo_modify colname`, which may give one column another's title."""
        if len(titles) == len(self.keywords) and not any("*" in word for word in self.keywords):
            return [
                _usual_title(k) if title in self.renamed else title for title, k in zip(titles, self.keywords)
            ]
        return [self.renamed.get(title, title) for title in titles]

    def _give_temperature(self, pressure: str, temperature: str) -> None:
        """LAMMPS changes the compute itself, for all who use it."""
        if compute := self.computes.get(pressure):
            self.computes[pressure] = compute._replace(arguments=(temperature, *compute.arguments[1:]))

    def is_part(self, group: str) -> bool:
        """Whether a group is not known to hold every atom."""
        return group != "all" and self.group_sizes.get(group, -1) != self.atom_count

    def pressure_fault(self, name: str) -> str:
        """What a compute lacks of the whole system's pressure. Empty if nothing, or if that is unknown."""
        if (compute := self.computes.get(name)) is None or not compute.arguments:
            return ""
        temperature, *terms = compute.arguments
        needed = {"ke", *(term for term, style in self.styles.items() if style[:1] != ("none",))}
        needed |= {"fix" for fix in self.fixes.values() if fix.is_constraint}
        given = {*terms, *((*_VIRIAL_TERMS, "fix") if "virial" in terms else ())} if terms else needed
        if temperature == "NULL" or "ke" not in given:
            return f"compute {name} lacks the kinetic part"
        if lacking := sorted(needed - given):
            return f"compute {name} lacks the virial of {' and '.join(lacking)} forces"
        for fix in sorted(self.without_virial & self.fixes.keys()):
            if self.fixes[fix].is_constraint:
                return f"fix_modify leaves out the virial of fix {fix}"
        if source := self.computes.get(temperature):
            if self.is_part(source.group):
                group = f"the group {source.group}" if source.group else "a group"
                return f"compute {name} has the kinetic part of {group} alone"
            if source.style not in _WHOLE_TEMPERATURES and source[1:] != ("temp/partial", ("1",) * 3):
                return f"compute {name} takes its kinetic part from a {source.style}"
        return ""
