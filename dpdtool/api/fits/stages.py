"""The stages of `fit` that run the model. They share one reading of the liquid."""

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dpdtool.analysis.premises import part_to_analyse
from dpdtool.api.common.validity import temperature_span
from dpdtool.api.fit_memory import IF_STUCK, blaming_timestep, measure_structure, read_liquid
from dpdtool.api.fits.calibrating import Limits, SavedIterations, follow, warn_unless_converged
from dpdtool.api.fits.heat import Heat
from dpdtool.api.fits.records import provenance_of, with_record
from dpdtool.api.fits.states import Liquid
from dpdtool.api.refine import write_refined
from dpdtool.calibrate import plans
from dpdtool.calibrate.bridges import bridges
from dpdtool.calibrate.conditions import distinct_temperatures
from dpdtool.calibrate.heat_capacity import with_heat_capacity
from dpdtool.calibrate.history import Estimate, Iteration
from dpdtool.calibrate.loop import Calibration, Stage, lengthening
from dpdtool.calibrate.parameters.mixing_splines import lone_unlike_pairs
from dpdtool.calibrate.parameters.motion.timestep import LargestSound
from dpdtool.calibrate.references import Targets, of_state, with_like_compressibilities
from dpdtool.calibrate.scan import scan
from dpdtool.calibrate.states import State
from dpdtool.calibrate.summary import described, differences, joined, memory_record, misses
from dpdtool.calibrate.targets import Role, Target
from dpdtool.calibrate.targets.contrasts import Contrasts
from dpdtool.calibrate.targets.heat import Conductivity, Heating
from dpdtool.calibrate.trends import on_their_trends
from dpdtool.calibrate.uncertainty import uncertainty
from dpdtool.calibrate.verdict import TOLERANCES, Check, is_converged
from dpdtool.core.errors import Interrupted
from dpdtool.core.messages import collect, log, warn
from dpdtool.core.results import Result
from dpdtool.core.schemas.model import Model
from dpdtool.core.temperature import at_temperature, curved_parts
from dpdtool.core.units import Quantity
from dpdtool.engine.terms.heat.heated_sites import MOST_HEATING
from dpdtool.formats.h5md.reader import open_trajectory
from dpdtool.formats.model_file import load_model, save_model
from dpdtool.formats.text import FilePath

_STATICS_SHARE, _MEMORY_SHARE = 0.3, 0.7  # of the time that is left when each begins, as they usually need
_SCAN_POINTS = 7
_OF_HEAT = ("heat_capacity", "heat_capacity_excess", "site_heat_capacity")
_STATICS = ("rdf", "pressure", "compressibility", "distances")
_DENSITY_SHIFT = 0.006  # that the pressure's tolerance may stand for, in a model that is to predict densities
_DENSITY_SHIFT_OF_CHAINS = 0.002  # since long chains lie far beyond the fitted ones
_REPORT_FRAMES, _REPORT_ESCAPES, _REPORT_WORK = 1000, 150, 1e8  # for η to 5%; the last in particle-steps


def _checks(targets: Targets, done: Iteration, *further: str) -> dict[str, Check]:
    """Those that the iteration has of one state, and those of the targets named."""
    measured = [one for one in targets.values() if one.role is Role.MATCHED and one.label in done.values]
    found = [(one.name, *item) for one in measured for item in one.checks(done.values).items()]
    return {label: check for name, label, check in found if label in done.checks or name in further}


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


def _targets_of(model: Model, liquid: Liquid) -> Targets:
    mapped, reference, found, conditions, _ = liquid
    model = at_temperature(model, conditions.temperature) if conditions else model
    targets = read_liquid(model, mapped, reference, found.request, found.begin)
    shift = _DENSITY_SHIFT_OF_CHAINS if "distances" in targets else conditions and _DENSITY_SHIFT
    if shift and "compressibility" in targets and "pressure" not in found.request.tolerances:
        allowed = min(targets["pressure"].tolerance, shift / targets["compressibility"].wanted.value)
        targets["pressure"] = replace(targets["pressure"], tolerance=float(f"{allowed:.2g}"))
    return targets


def _heat_targets(heat: Heat, states: Sequence[State]) -> Iterator[Target]:
    yield from (Heating(state, Estimate(0.0, 0.0), MOST_HEATING) for state in states)
    if not heat.is_mixture:
        wanted, role = (heat.conductivity, Role.MATCHED) if heat.conductivity else (np.nan, Role.MEASURED)
        yield Conductivity(
            states[0], Estimate(wanted, 0.0), TOLERANCES["conductivity"], role, "given", among=states
        )


def _warn_of_least_conductivity(targets: Targets, done: Iteration) -> None:
    check = done.checks.get("conductivity")
    if check and check.is_outside and done.points["conduction"] == [0]:
        least = targets["conductivity"].record(done.values)["conductivity"]
        warn(f"The sites' motion alone gives a conductivity of {least}, so no conduction can give less.")


class Fitting:
    """Each stage takes the file of the model before. `made_from` only identifies it for `--resume`."""

    def __init__(self, forces: Path, liquids: Sequence[Liquid], control: Control, heat: Heat | None) -> None:
        self._heat = heat
        self._given_step, self._control = liquids[0].found.timestep, control
        self._best, model = forces.with_name("best.yaml"), load_model(forces)
        with collect() as messages:
            found = [_targets_of(model, one) for one in liquids]
        self._warnings = messages.warnings
        self._left_out: Targets = {}
        self._take(liquids, with_like_compressibilities(found))

    def _take(self, liquids: Sequence[Liquid], found: Sequence[Targets]) -> None:
        self._liquids, self._found = liquids, found
        self._runs = [run for one in liquids for run in (one.mapped, one.reference)]
        self._targets, self._is_curved = on_their_trends({t.label: t for own in found for t in own.values()})
        self._states = [own["rdf"].state for own in found]
        if self._heat:
            self._targets |= {one.label: one for one in _heat_targets(self._heat, self._states)}

    def without(self, number: int) -> "Fitting":
        """The same fit to the other states, without heat, which can then predict that one."""
        rest = copy(self)
        rest._left_out, rest._heat = self._found[number], None
        rest._take(*([*each[:number], *each[number + 1 :]] for each in (self._liquids, self._found)))
        return rest

    def _of_each_state(self) -> Iterator[tuple[Liquid, State, Targets]]:
        for liquid, own in zip(self._liquids, self._found):
            yield liquid, own["rdf"].state, of_state(self._targets, own["rdf"].state)

    def _calibration(self, model: Model, stages: list[Stage], number: int) -> Calibration:
        return Calibration(model, stages, [self._control.seed, number], self._control.threads)

    @contextmanager
    def _keeping_the_best(self, calibration: Calibration, stage: str) -> Iterator[None]:
        try:
            with blaming_timestep(self._given_step):
                yield
        except KeyboardInterrupt as stop:
            if self._left_out:
                kept = f"The model of all states is in {self._best.with_name('memory.yaml')}, not yet checked"
                raise Interrupted.by(
                    stop, f"stopped with one state left out. {kept}. To go on, use fit --resume."
                ) from None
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

    def _contrasts(self, model: Model) -> Iterator[Contrasts]:
        structures = [own["rdf"] for own in self._found]
        for liquid, state, own in self._of_each_state():
            cutoff = own["vacf"].close.cutoff
            if pairs := lone_unlike_pairs(model, own["rdf"], structures, cutoff):
                with collect(private=True), open_trajectory(liquid.reference or liquid.mapped) as run:
                    found = Contrasts.of(part_to_analyse(run, False), state, model, pairs, cutoff)
                yield found

    def statics(self, source: Path, *, output: Path, **made_from: object) -> Result:
        """At the time step that the model will have, unless its memory needs a shorter one."""
        targets = plans.only(self._targets, *_STATICS, "temperature", "vacf")
        model = load_model(source)
        timestep = plans.sound_timestep(model, self._targets, self._given_step)
        targets |= bridges(model, targets) | {one.label: one for one in self._contrasts(model)}
        calibration = self._calibration(*plans.refinement(model, targets, timestep), 0)
        with collect() as messages:
            chosen = self._followed(calibration, "the structure", output, _STATICS_SHARE)
            values = write_refined(calibration, chosen, source, self._runs[::-1], output)
        return Result(values, warnings=messages.warnings)

    def _with_heat_capacity(self, model: Model, timestep: float) -> tuple[Model, dict[str, Any]]:
        if not self._heat:
            return model, {}
        control = self._control
        return with_heat_capacity(
            model, self._states, self._heat.energies, timestep, control.seed, control.threads
        )

    def memory(self, source: Path, *, output: Path, **made_from: object) -> Result:
        model = load_model(source)
        timestep = plans.sound_timestep(model, self._targets, self._given_step)
        if isinstance(timestep, LargestSound):
            timestep = replace(timestep, first=model.fit["refine"]["timestep"]["value"])
        with collect(private=True):  # it is found again, once the forces are final
            model = self._with_heat_capacity(model, model.fit["refine"]["timestep"]["value"])[0]
        calibration = self._calibration(
            model, [plans.memory_fit(model, self._targets, timestep, self._is_curved)], 1
        )
        with collect() as messages:
            chosen = self._followed(calibration, "the memory", output, _MEMORY_SHARE)
            warn_unless_converged(
                calibration, chosen, IF_STUCK, "To go on, use fit --resume with a larger fit --iterations."
            )
            _warn_of_least_conductivity(self._targets, chosen)
            records = {}
            for _, state, own in self._of_each_state():
                records[state] = memory_record(calibration, chosen, own)
                with collect(private=True):  # the check says it
                    records[state] |= uncertainty("", own, chosen)
                factor = max(lengthening(one._replace(mismatch=0)) for one in _checks(own, chosen).values())
                records[state]["steps_to_judge"] = round(factor * chosen.pooled_steps[state.name])
            made, of_heat = self._with_heat_capacity(calibration.model(chosen), chosen.timestep)
            values = joined(records) | of_heat
            made = with_record(made, "memory", values, self._runs, verdict=messages.warnings)
        save_model(made.model_copy(update={"provenance": provenance_of(model, source, self._runs)}), output)
        return Result(values, warnings=messages.warnings)

    def _judged(self, model: Model, targets: Targets, steps: dict[str, int]) -> tuple[Calibration, Iteration]:
        """By runs that no stage has seen."""
        limits, timestep = self._control.limits(1), model.fit["memory"]["timestep"]["value"]
        calibration = self._calibration(model, [plans.last_check(targets, timestep)], 2)
        assert calibration.progress.upcoming is not None
        if limits.deadline == float("inf"):  # or else it starts short, since its speed is not yet known
            calibration.progress.upcoming.steps = steps
        with self._keeping_the_best(calibration, "the check"):
            done = follow(calibration, limits)
            measure_structure(calibration, done, targets, limits)
        return calibration, done

    def check(self, source: Path, output: FilePath, more: Mapping[str, Any]) -> dict[str, Any]:
        """Judges the model, and writes it. Returns its record, which ends with `more`."""
        model, records = load_model(source), dict[State, dict[str, Any]]()
        refined, memory = (
            model.fit[stage].get("states", [model.fit[stage]]) for stage in ("refine", "memory")
        )
        steps = {one.name: record["steps_to_judge"] for one, record in zip(self._liquids, memory)}
        calibration, done = self._judged(model, self._targets, steps)
        with collect() as verdict:
            for (liquid, state, own), statics, motion in zip(self._of_each_state(), refined, memory):
                if not is_converged((checks := _checks(own, done, "rdf")).values()):
                    warn(f"The finished model is written, but in its last run {misses(checks, [])}.")
                values = memory_record(calibration, done, own)
                values |= uncertainty(str(liquid.reference or liquid.mapped), own, done)
                fitted = [*statics["fitted"], *values["fitted"]]
                records[state] = values | {
                    "converged": is_converged(checks.values()),
                    "iterations": statics["iterations"] + motion["iterations"],
                    "fitted": fitted,
                    "predicted": [name for name in ("pressure", *values["predicted"]) if name not in fitted],
                    "modes": motion["modes"],
                    **{key: Quantity(**motion[key]) for key in ("cutoff", "slowest_rate")},
                    **({**differences(checks, state), "run": str(liquid.mapped)} if state.name else {}),
                }
        values = joined(records) | ({"curved": curved_parts(model), **more} if len(records) > 1 else {})
        if self._heat:
            values |= {key: Quantity(**model.fit["memory"][key]) for key in _OF_HEAT}
            values["fitted"] = [*values["fitted"], "heat_capacity"]
        save_model(with_record(model, "fit", values, self._runs, verdict=verdict.warnings), output)
        self._best.unlink(missing_ok=True)
        return values

    def prediction(self, source: Path) -> dict[str, Any]:
        """How a model that was fitted without a state does in it."""
        own = self._left_out
        state, labelled = own["rdf"].state, {one.label: one for one in own.values()}
        calibration, done = self._judged(load_model(source), labelled, {})
        values = memory_record(calibration, done, own)
        values = {key: value for key, value in values.items() if key not in ("converged", "iterations")}
        kinds = {"fitted": [], "predicted": [name for name in own if name != "temperature"]}
        return described(state) | values | kinds | differences(_checks(own, done, "rdf"), state)

    def scan(self, model: Model) -> tuple[list[str], list[dict[str, Any]]]:
        """Over the range of the liquid that has the most temperatures. Also names its states."""
        states = sorted(
            ((own["rdf"].state, own["pressure"].wanted.value) for own in self._found),
            key=lambda one: one[0].temperature,
        )
        series = max(
            (
                [one for one in states if one[0].conditions.has_composition_of(state.conditions)]
                for state, _ in states
            ),
            key=len,
        )
        known = [state.temperature for state, _ in series]
        if not 1 < len(distinct_temperatures(known)) == len(known):
            return [], []
        log.info("Runs over the range of temperatures, for the report")
        temperatures, control = np.linspace(*temperature_span(known), _SCAN_POINTS).tolist(), self._control
        found = scan(
            model, series, temperatures, model.fit["fit"]["timestep"]["value"], control.seed, control.threads
        )
        quantity = model.unit_system.quantity
        rows = [
            {key: quantity(key, *np.atleast_1d(value)) for key, value in one._asdict().items()}
            for one in found
        ]
        return [state.name for state, _ in series], rows

    def run_for_report(self, timestep: float) -> dict[str, Any]:
        """The options of `simulate`: long for the viscosity, with a burst of close frames for the VACF."""
        close, size = self._found[0]["vacf"].close, len(self._found[0]["vacf"].state.topology)
        wanted = max(5 * close.duration, _REPORT_ESCAPES * close.escape_time) / timestep
        every = max(1, round(min(wanted, _REPORT_WORK / size) / _REPORT_FRAMES))
        apart = max(1, round(close.grid.spacing / timestep))
        frames = 2 * max(close.grid.lags, _REPORT_FRAMES)  # fewer show no plateau of the currents
        length = min(frames * apart, every * _REPORT_FRAMES // 4)
        burst = {"first_step": every * _REPORT_FRAMES // 2, "steps": length, "frames_every": apart}
        overrides = [f"output.frames_every={every}", f"output.burst={burst}"]
        return {"steps": every * _REPORT_FRAMES, "seed": self._control.seed + 2, "overrides": overrides}
