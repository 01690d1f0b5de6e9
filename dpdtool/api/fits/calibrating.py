"""What `refine`, `fit-memory` and `fit` share: their options, their progress, and their saved iterations."""

import hashlib
import json
import math
import time
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dpdtool.api.common.arguments import Given, positive
from dpdtool.calibrate.history import Iteration, Progress, Trial
from dpdtool.calibrate.loop import Calibration
from dpdtool.calibrate.references import MATCHABLE
from dpdtool.calibrate.summary import in_one_line, misses, table_rows
from dpdtool.core.errors import InputError, suggest
from dpdtool.core.messages import log, note, warn
from dpdtool.core.units import Units
from dpdtool.formats.claim import side_path
from dpdtool.formats.output import atomic_output
from dpdtool.formats.plain import plain
from dpdtool.formats.quantities import parse_quantity
from dpdtool.formats.text import FilePath

_UNITS = {"pressure": "bar", "diffusion": "nm^2/ps", "viscosity": "amu/nm/ps", "compressibility": "1/bar"}
_NOT_A_PART = (ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile)
_SECONDS_BETWEEN_LINES = 30


def parse_targets(given: Mapping[str, Given], units: Units) -> dict[str, float]:
    return {
        name: (parse_quantity if name == "pressure" else positive)(value, _UNITS[name], units, f"--{name}")
        or 0.0
        for name, value in given.items()
        if value is not None
    }


def check_property(place: str, name: str) -> None:
    if name not in MATCHABLE:
        raise InputError(f"{place}: '{name}' is not a property. {suggest(str(name), MATCHABLE)}")


def parse_tolerances(tolerances: Mapping[str, str | float] | None, units: Units) -> dict[str, float]:
    limits = {}
    for name, value in (tolerances or {}).items():
        check_property("--tolerance", name)
        percent = name != "pressure" and isinstance(value, str) and value.strip().endswith("%")
        number = str(value).strip()[:-1] if percent else value
        limit = positive(number, "bar" if name == "pressure" else "", units, f"--tolerance {name}") or 0.0
        limits[name] = limit / 100 if percent else limit
        if name != "pressure" and limits[name] >= 1:
            raise InputError(f"--tolerance {name}: '{value}' is 100% or more. Write it like 0.05 or 5%.")
    return limits


def part_of(output: FilePath) -> Path:
    """Where the iterations so far are saved."""

    def owner_of(part: Path) -> str | None:
        with suppress(OSError, *_NOT_A_PART), np.load(part) as saved:
            return str(saved["output"])
        return None

    return side_path(output, ".part.npz", owner_of)


class SavedIterations:
    """Those of a calibration that is to write `output`. `options` are all else that they depend on."""

    def __init__(self, calibration: Calibration, output: FilePath, options: object) -> None:
        self._calibration, self._output, self.path = calibration, Path(output).name, part_of(output)
        model = calibration.first_model.model_dump(exclude={"fit", "provenance"})
        targets = [
            (one.label, one.role.name, one.tolerance, np.ravel(one.wanted.value))
            for one in calibration.targets
        ]
        self._identity = hashlib.sha256(repr(plain([model, targets, options])).encode()).hexdigest()

    def is_current(self) -> bool:
        with suppress(OSError, *_NOT_A_PART), np.load(self.path) as saved:
            return str(saved["identity"]) == self._identity
        return False

    def save(self) -> None:
        names = {f"positions {name}": one for name, one in self._calibration.positions.items()}
        names |= {"progress": np.array(self._calibration.progress.model_dump_json())}
        with atomic_output(self.path) as temporary:
            np.savez(temporary, identity=self._identity, output=self._output, allow_pickle=False, **names)

    def _from_earlier_release(self, state: dict) -> bool:
        """Its measurements can't be pooled with today's, but its next model is as good a start as ever."""
        old, calibration = state["upcoming"], self._calibration
        forces, setting = (
            [*old["coefficients"], old.get("stiffness", 0), old.get("surface", 0)],
            old["setting"],
        )
        saved = {"forces": forces, "frictions": [*(setting or ()), float(state["free_range"])]}
        points = {one.name: saved[one.name][: len(one.start)] for one in calibration.families}
        stage = len(calibration.stages) - 1 if old["phase"] == "model" else 0
        calibration.progress = Progress(upcoming=Trial(stage=stage, points=points))
        return all(len(saved[one.name]) - len(one.start) in (0, 2) for one in calibration.families)

    def restore(self) -> None:
        try:
            with np.load(self.path) as saved:
                if "state" in saved:
                    is_same = self._from_earlier_release(state := json.loads(str(saved["state"])))
                    done = len(state["history"])
                else:
                    is_same = str(saved["identity"]) == self._identity
                    self._calibration.progress = progress = Progress.model_validate_json(
                        str(saved["progress"])
                    )
                    names, done = (
                        [name for name in saved if name.startswith("positions ")],
                        len(progress.history),
                    )
                    self._calibration.positions = {name.partition(" ")[2]: saved[name] for name in names}
        except _NOT_A_PART:
            raise InputError(
                f"{self.path}: it is not a saved refinement. Leave out --resume to start again."
            ) from None
        if not is_same:
            raise InputError(
                f"{self.path}: it was made with another model, reference or options. "
                "Give the same ones, or leave out --resume to start again."
            )
        note(f"Resuming after iteration {done}.")


def _clock(seconds: float) -> str:
    return f"{max(seconds, 1):.0f} s" if seconds < 100 else f"{seconds / 60:.0f} min"


@dataclass(frozen=True)
class Limits:
    iterations: int
    deadline: float = math.inf  # on `time.monotonic`
    shows_table: bool = True


def follow(calibration: Calibration, limits: Limits, saved: SavedIterations | None = None) -> Iteration:
    """Runs it, and shows how it goes. Returns the iteration whose model is the result."""
    history, began, said = calibration.progress.history, time.monotonic(), -math.inf
    for number in range(len(history) * limits.shows_table):
        for row in table_rows(calibration, number + 1):
            log.info(row)
    for done in calibration.run(limits.iterations, limits.deadline):
        if saved:
            saved.save()
        seconds = min(calibration.seconds_left(), limits.deadline - time.monotonic())
        left = f"about {_clock(seconds)} left" if seconds > 0 and len(history) < limits.iterations else ""
        if limits.shows_table:
            *head, row = table_rows(calibration, len(history))
            for line in (*head, f"{row}  {left}".rstrip()):
                log.info(line)
        elif left and done.values and time.monotonic() > said + _SECONDS_BETWEEN_LINES:
            said = time.monotonic()
            log.info(f"  Run {len(history)}, with {left} in this stage: {in_one_line(done.checks)}")
    chosen = calibration.nearest()
    assert chosen is not None
    if not limits.shows_table:
        count = f"{len(history)} run{'s' * (len(history) > 1)}"
        log.info(f"  After {count} and {_clock(time.monotonic() - began)}: {in_one_line(chosen.checks)}")
    return chosen


def warn_unless_converged(calibration: Calibration, chosen: Iteration, if_stuck: str, to_go_on: str) -> None:
    """The last two are the advice if no step helps, and if the iterations ran out."""
    history = calibration.progress.history
    if calibration.has_converged(chosen):
        return
    if calibration.is_out_of_time:
        cause, remedy = "it ran out of time", "Give fit --max-time a larger value."
    elif calibration.progress.upcoming:
        cause, remedy = f"it ran out of iterations after {len(history)}", to_go_on
    else:
        cause, remedy = "further changes bring it no nearer", if_stuck
    missed = misses(chosen.checks, calibration.unmeasured(chosen))
    warn(
        f"Not converged: {cause}. The nearest model, of iteration {history.index(chosen) + 1}, is "
        f"written, and {missed}. {remedy}"
    )
