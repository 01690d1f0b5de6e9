"""The stages of `fit` that run the model. They share one reading of the liquid."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from dpdtool.api.calibrating import Limits, SavedIterations, follow, warn_unless_converged
from dpdtool.api.fit_inputs import Inputs
from dpdtool.api.fit_memory import IF_STUCK, blaming_timestep, measure_structure, read_liquid
from dpdtool.api.fit_records import provenance_of, with_record
from dpdtool.api.refine import write_refined
from dpdtool.calibrate import plans
from dpdtool.calibrate.history import Iteration
from dpdtool.calibrate.loop import Calibration, Stage, lengthening
from dpdtool.calibrate.parameters.timestep import LargestSound
from dpdtool.calibrate.summary import memory_record, misses
from dpdtool.calibrate.uncertainty import uncertainty
from dpdtool.calibrate.verdict import is_converged
from dpdtool.core.errors import Interrupted
from dpdtool.core.messages import collect, warn
from dpdtool.core.results import Result
from dpdtool.core.schemas.model import Model
from dpdtool.core.units import Quantity
from dpdtool.formats.model_file import load_model, save_model
from dpdtool.formats.text import FilePath

_STATICS_SHARE, _MEMORY_SHARE = 0.3, 0.7  # of the time that is left when each begins, as they usually need
_REPORT_FRAMES, _REPORT_ESCAPES, _REPORT_WORK = 1000, 150, 1e8  # for η to 5%; the last in particle-steps


class Control(NamedTuple):
    iterations: int
    deadline: float
    verbose: bool
    resume: bool
    seed: int
    threads: int

    def limits(self, share_of_time: float) -> Limits:
        now = time.monotonic()
        return Limits(self.iterations, now + share_of_time * (self.deadline - now), self.verbose)


class Fitting:
    """Each stage takes the file of the model before. `made_from` only identifies it for `--resume`."""

    def __init__(
        self, forces: Path, mapped: FilePath, reference: FilePath | None, found: Inputs, control: Control
    ) -> None:
        self._runs, self._given_step, self._control = [mapped, reference], found.timestep, control
        self._best = forces.with_name("best.yaml")
        with collect() as messages:
            self._targets = read_liquid(load_model(forces), mapped, reference, found.request, found.begin)
        self._warnings = messages.warnings

    def _calibration(self, model: Model, stages: list[Stage], number: int) -> Calibration:
        return Calibration(model, stages, [self._control.seed, number], self._control.threads)

    @contextmanager
    def _keeping_the_best(self, calibration: Calibration, stage: str) -> Iterator[None]:
        try:
            with blaming_timestep(self._given_step):
                yield
        except KeyboardInterrupt as stop:
            model, name, values = calibration.first_model, "fit", dict[str, Any](converged=False)
            if calibration.families and (best := calibration.nearest()):
                model = calibration.model(best)
                values["timestep"] = model.unit_system.quantity("time", best.timestep)
                name = "memory" if model.memory else "refine"
            with collect(private=True):
                warn(f"The fit was stopped in its stage of {stage}, so this model is unfinished.")
                save_model(with_record(model, name, values, self._runs), self._best)
            kept = f"stopped in the stage of {stage}. The best model so far is in {self._best}"
            raise Interrupted.by(stop, f"{kept}. To go on, use fit --resume.") from None

    def _followed(
        self, calibration: Calibration, stage: str, output: Path, share_of_time: float
    ) -> Iteration:
        saved = SavedIterations(calibration, output, [self._given_step, self._control.seed])
        for text in self._warnings:  # so that the stage's own file has them
            warn(text)
        if self._control.resume and saved.is_current():
            saved.restore()
        with self._keeping_the_best(calibration, stage):
            chosen = follow(calibration, self._control.limits(share_of_time), saved)
        if not calibration.progress.upcoming:
            saved.path.unlink(missing_ok=True)
        return chosen

    def statics(self, source: Path, *, output: Path, **made_from: object) -> Result:
        """At the time step that the model will have, unless its memory needs a shorter one."""
        targets = plans.only(self._targets, "rdf", "pressure", "compressibility", "temperature")
        timestep = plans.sound_timestep(self._targets, self._given_step)
        calibration = self._calibration(*plans.refinement(load_model(source), targets, timestep), 0)
        with collect() as messages:
            chosen = self._followed(calibration, "the structure", output, _STATICS_SHARE)
            values = write_refined(calibration, chosen, source, self._runs[::-1], output)
        return Result(values, warnings=messages.warnings)

    def memory(self, source: Path, *, output: Path, **made_from: object) -> Result:
        model, timestep = load_model(source), plans.sound_timestep(self._targets, self._given_step)
        if isinstance(timestep, LargestSound):
            timestep = replace(timestep, first=model.fit["refine"]["timestep"]["value"])
        calibration = self._calibration(model, [plans.memory_fit(model, self._targets, timestep)], 1)
        with collect() as messages:
            chosen = self._followed(calibration, "the memory", output, _MEMORY_SHARE)
            warn_unless_converged(
                calibration, chosen, IF_STUCK, "To go on, use fit --resume with a larger fit --iterations."
            )
            values = memory_record(calibration, chosen, self._targets)
            with collect(private=True):  # the check says it
                values |= uncertainty("", self._targets, chosen)
            factor = max(lengthening(one._replace(mismatch=0)) for one in chosen.checks.values())
            values["steps_to_judge"] = round(factor * chosen.pooled_steps[""])
            made = with_record(
                calibration.model(chosen), "memory", values, self._runs, verdict=messages.warnings
            )
        save_model(made.model_copy(update={"provenance": provenance_of(model, source, self._runs)}), output)
        return Result(values, warnings=messages.warnings)

    def check(self, source: Path, output: FilePath) -> dict[str, Any]:
        """Judges the model by runs that no stage has seen, and writes it. Returns its record."""
        model, targets, limits = load_model(source), self._targets, self._control.limits(1)
        refined, memory = model.fit["refine"], model.fit["memory"]
        calibration = self._calibration(model, [plans.last_check(targets, memory["timestep"]["value"])], 2)
        assert calibration.progress.upcoming is not None
        if limits.deadline == float("inf"):  # or else it starts short, since its speed is not yet known
            calibration.progress.upcoming.steps = {"": memory["steps_to_judge"]}
        with self._keeping_the_best(calibration, "the check"):
            done = follow(calibration, limits)
            measure_structure(calibration, done, targets, limits)
        checks = targets["rdf"].checks(done.values) | done.checks
        with collect() as verdict:
            if not is_converged(checks.values()):
                warn(f"The finished model is written, but in its last run {misses(checks, [])}.")
            values = memory_record(calibration, done, targets)
            values |= uncertainty(str(self._runs[1] or self._runs[0]), targets, done)
        fitted = [*refined["fitted"], *values["fitted"]]
        values |= {
            "converged": is_converged(checks.values()),
            "iterations": refined["iterations"] + memory["iterations"],
            "fitted": fitted,
            "predicted": [name for name in ("pressure", *values["predicted"]) if name not in fitted],
            "modes": memory["modes"],
            **{key: Quantity(**memory[key]) for key in ("cutoff", "slowest_rate")},
        }
        save_model(with_record(model, "fit", values, self._runs, verdict=verdict.warnings), output)
        self._best.unlink(missing_ok=True)
        return values

    def run_for_report(self, timestep: float) -> dict[str, Any]:
        """The options of `simulate`: long for the viscosity, with a burst of close frames for the VACF."""
        close, size = self._targets["vacf"].close, len(self._targets["vacf"].state.topology)
        wanted = max(5 * close.duration, _REPORT_ESCAPES * close.escape_time) / timestep
        every = max(1, round(min(wanted, _REPORT_WORK / size) / _REPORT_FRAMES))
        apart = max(1, round(close.grid.spacing / timestep))
        frames = 2 * max(close.grid.lags, _REPORT_FRAMES)  # fewer show no plateau of the currents
        length = min(frames * apart, every * _REPORT_FRAMES // 4)
        burst = {"first_step": every * _REPORT_FRAMES // 2, "steps": length, "frames_every": apart}
        overrides = [f"output.frames_every={every}", f"output.burst={burst}"]
        return {"steps": every * _REPORT_FRAMES, "seed": self._control.seed + 2, "overrides": overrides}
