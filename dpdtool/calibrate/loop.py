"""The loop: sample all states, compare with the targets, and take a step within a trust region."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dpdtool.calibrate.history import FALLBACK, LONGER, LONGEST_STEP, Estimate, Iteration, Progress, Trial
from dpdtool.calibrate.parameters import Family
from dpdtool.calibrate.sampling import Job, Sample, sample
from dpdtool.calibrate.states import State
from dpdtool.calibrate.targets import Role, Target
from dpdtool.calibrate.verdict import CURVES, Check, is_converged
from dpdtool.core.errors import RunError
from dpdtool.core.schemas.model import Model
from dpdtool.core.units import Array

STATIC_STEPS = 4000  # of one replica: the fewest that give a pressure with an error
_GROWTH = 3  # of the runs from one iteration to the next, since a short run's error is itself uncertain
_FAR_OFF = 3  # tolerances, beyond which precision is wasted
_FINEST = 0.2  # of what a check allows: no error is driven below it
_WORSE, _BETTER = 1.5, 0.9  # factors on a mismatch that its noise seldom gives


@dataclass(frozen=True, eq=False)
class Stage:
    """What is matched, and by what. A stage with no families only judges the model."""

    targets: Sequence[Target]
    families: Sequence[Family]
    timestep: Callable[[Model, Sequence[Iteration]], float]  # from this stage's iterations
    fewest_steps: Callable[[float, bool, State], float]  # given the time step, and whether the run is rough
    most_steps: float
    is_bare: bool = False  # without the frictions, which samples the statics faster
    margin: float = 1  # standard errors, by which a mismatch should be clear of its limit
    title: str = ""  # the change that its first trial shows, if a stage comes before it


def _to_steer_by(check: Check) -> Check:
    """A noisy number is still the best guess, and is aimed at. A curve's noise can't be followed.

    Nor can that of the size of chains, whose bonded forces serve all lengths.
    """
    return check if check.kind in (*CURVES, "currents", "size") else check._replace(target_error=0)


def _is_off(check: Check, before: Check | None) -> bool:
    """Whether a change would help, and not only a longer run. Half the tolerance is left for a fresh run.

    No more is to be gained for what has been within its tolerance twice running.
    """
    check = _to_steer_by(check)
    if before and not check.is_outside and not _to_steer_by(before).is_outside:
        return False
    return abs(check.mismatch) > max(check.tolerance / 2, 1.5 * check.error, check.target_error)


def _is_undecided(check: Check, margin: float) -> bool:
    """Whether a longer run is due: it is not sharp, or is within so many errors of its limit."""
    is_close = abs(check.size - 1) / margin < check.error / check.limit > _FINEST
    return not check.is_sharp or (is_close and check.kind not in CURVES)


def lengthening(check: Check) -> float:
    """The factor on the runs that gives an error small enough to steer by, and to be sharp in a fresh run."""
    return (check.error / max(check.tolerance / 3, 0.9 * check.target_error, abs(check.mismatch) / 5)) ** 2


def _pooled(before: Estimate, now: Estimate, share: float) -> Estimate:
    values = (1 - share) * np.asarray(before.value) + share * np.asarray(now.value)
    errors = np.hypot((1 - share) * np.asarray(before.error), share * np.asarray(now.error))
    return Estimate(values.tolist(), errors.tolist())


class Calibration:
    """`progress` and `positions` are all that it takes to carry on. The last stage has every family."""

    def __init__(self, model: Model, stages: Sequence[Stage], seed: Sequence[int], threads: int) -> None:
        self.first_model, self.stages, self._seed, self._threads = model, stages, seed, threads
        self.targets, self.families = stages[-1].targets, stages[-1].families
        points = {family.name: family.start for family in self.families}
        is_rough = any(family.starts_rough for family in self.families)
        self.progress = Progress(upcoming=Trial(points=points, is_rough=is_rough))
        self.positions: dict[str, Array] = {}
        self.is_out_of_time, self._seconds_per_step = False, 0.0

    def then(self, model: Model, stage: Stage) -> "Calibration":
        """Another one, whose runs start where these ended, with noise of their own."""
        following = Calibration(model, [stage], [*self._seed, len(self.progress.history), 1], self._threads)
        following.positions = dict(self.positions)
        return following

    def model(self, trial: Trial) -> Model:
        model = self.first_model
        for family in self.families:
            model = family.applied(model, trial.points[family.name])
        return model

    def unmeasured(self, done: Iteration) -> list[str]:
        """The targets that it can't speak for."""
        matched = [target for target in self.targets if target.role is Role.MATCHED]
        return [target.label for target in matched if target.label not in done.values]

    def has_converged(self, done: Iteration) -> bool:
        is_final = done.stage == len(self.stages) - 1 and not done.is_rough and not self.unmeasured(done)
        return is_final and is_converged(done.checks.values())

    def nearest(self) -> Iteration | None:
        """The last iteration that converged, or else the best of those that came furthest."""
        history = [one for one in self.progress.history if one.values]
        # A lucky run doesn't count once longer ones of the same model have been added to it.
        history = [one for one, then in zip(history, history[1:]) if then.change != LONGER] + history[-1:]

        def rank(one: Iteration) -> tuple:
            sizes = (check.size + check.error / check.tolerance for check in one.checks.values())
            return -one.stage, one.is_rough, len(self.unmeasured(one)), math.hypot(*sizes)

        return next(filter(self.has_converged, history[::-1]), None) or min(history, key=rank, default=None)

    def run(self, iterations: int, deadline: float = math.inf) -> Iterator[Iteration]:
        """Up to so many in all, and until `time.monotonic` reaches the deadline, but until one has run."""
        progress = self.progress
        while (trial := progress.upcoming) and (len(progress.history) < iterations or not self.nearest()):
            affordable = (deadline - time.monotonic()) / (self._seconds_per_step or 1e-300)
            if self.nearest() and affordable < sum(progress.history[-1].steps.values()) / 2:
                self.is_out_of_time = True
                return
            if 0 < (share := affordable / max(1, sum(trial.steps.values()))) < 1:
                trial.steps = {name: int(steps * share) for name, steps in trial.steps.items()}
            yield self.iterate(trial)

    def seconds_left(self) -> float:
        """Roughly: for the next run, and for two of the length that the errors ask for."""
        last, trial = self.progress.history[-1], self.progress.upcoming
        if trial is None:
            return 0.0
        stage, steps = self.stages[trial.stage], sum(last.pooled_steps.values())
        sharp = steps * max((lengthening(c._replace(mismatch=0)) for c in last.checks.values()), default=1)
        states = {one.state for one in stage.targets}
        fewest = sum(stage.fewest_steps(last.timestep, False, state) for state in states)
        final = np.clip(sharp, fewest, stage.most_steps * len(states))
        return self._seconds_per_step * (max(steps, sum(trial.steps.values())) + 2 * final)

    def _of_stage(self, number: int) -> list[Iteration]:
        return [one for one in self.progress.history if one.stage == number]

    def iterate(self, trial: Trial) -> Iteration:
        progress, stage, began = self.progress, self.stages[trial.stage], time.monotonic()
        model = self.model(trial).without_frictions() if stage.is_bare else self.model(trial)
        done = Iteration(**dict(trial), timestep=stage.timestep(model, self._of_stage(trial.stage)))
        done.steps, samples = {}, dict[str, Sample]()
        try:
            for waits in (False, True):
                due = [one for one in stage.targets if bool(one.waits_for) == waits]
                far = {check.kind for check in done.checks.values() if check.size > _FAR_OFF}
                if due := [one for one in due if far.isdisjoint(one.waits_for)]:
                    samples |= self._sample(model, due, trial, done)
                    self._judge(due, samples, done)
            is_hot = any(one.kind == "temperature" and one.size > _FAR_OFF for one in done.checks.values())
            if is_hot and stage.timestep(model, [*self._of_stage(trial.stage), done]) < done.timestep:
                raise RunError("it heated up")  # so it says nothing of the model, and is done again
        except RunError as error:
            done.own, done.values, done.checks = {}, {}, {}
            progress.history.append(done)
            if progress.fallback:
                self._retreat(trial)
            elif stage.timestep(model, self._of_stage(trial.stage)) >= done.timestep:
                raise RunError(f"iteration {len(progress.history)}: {error}") from None
            return done
        progress.history.append(done)
        if self._went_wrong(done):
            self._retreat(trial)
        else:
            self.positions |= {name: one.positions for name, one in samples.items()}
            self._advance(done, model, samples)
        self._seconds_per_step = (time.monotonic() - began) / sum(done.steps.values())
        return done

    def _sample(self, model: Model, due: list[Target], trial: Trial, done: Iteration) -> dict[str, Sample]:
        stage, jobs = self.stages[trial.stage], dict[str, Job]()
        for target in due:
            for state in target.states:
                fewest = (
                    STATIC_STEPS
                    if state.is_static
                    else stage.fewest_steps(done.timestep, done.is_rough, state)
                )
                steps = math.ceil(max(fewest, min(trial.steps.get(state.name, 0), stage.most_steps)))
                probes = [probe for family in stage.families for probe in family.probes(state)]
                job = jobs.setdefault(state.name, Job(state, probes, steps, self.positions.get(state.name)))
                job.probes.extend(target.probes(done.timestep))
                done.steps[state.name] = steps
        seed = (*self._seed, len(self.progress.history), len(done.steps))
        return sample(model, jobs, done.timestep, seed, self._threads)

    def _judge(self, due: list[Target], samples: dict[str, Sample], done: Iteration) -> None:
        before = self.progress.history[-1] if done.change == LONGER else None
        before = before if before and before.timestep == done.timestep else None
        for target in due:
            for name in (state.name for state in target.states):
                done.pooled_steps[name] = done.steps[name] + (
                    before.pooled_steps.get(name, 0) if before else 0
                )
            for label, found in target.measure(samples).items():
                done.own[label] = done.values[label] = found = _pooled(found, found, 1)
                if before and label in before.values:
                    share = done.steps[name] / done.pooled_steps[name]
                    done.values[label] = _pooled(before.values[label], found, share)
            done.checks |= target.checks(done.values) if target.role is Role.MATCHED else {}

    def _went_wrong(self, done: Iteration) -> bool:
        """The distributions may pay for a better pressure or κ, but not otherwise get much worse."""
        history = self.progress.history
        # If even a small step is worse, the origin looked good only because its runs were short, as when a
        # mixture slowly demixes.
        if not self.progress.fallback or [one.change for one in history[-2:]] == [FALLBACK] * 2:
            return False
        origin = history[self.progress.origin]

        def size(one: Iteration, *kinds: str) -> float:
            return max((check.size for check in one.checks.values() if check.kind in kinds), default=0)

        paid = any(size(done, kind) < size(origin, kind) > 1 for kind in ("pressure", "compressibility"))
        return size(done, "rdf", "bonded") > max(1, _WORSE * size(origin, "rdf", "bonded")) and not paid

    def _retreat(self, trial: Trial) -> None:
        """Go back and take the cautious step, which is halved for as long as that fails too."""
        progress, origin = self.progress, self.progress.history[self.progress.origin].points
        points = trial.points | progress.fallback
        progress.upcoming = trial.model_copy(update={"points": points, "change": FALLBACK})
        progress.fallback = {n: (np.add(origin[n], to) / 2).tolist() for n, to in progress.fallback.items()}
        progress.reach /= 2

    def _is_stuck(self, label: str, family: Family, history: list[Iteration]) -> bool:
        tried = [one for one in history if not one.is_rough and one.change not in (LONGER, FALLBACK)]
        sizes = [_to_steer_by(one.checks[label]).size for one in tried if label in one.checks]
        last = family.patience
        return len(sizes) > last and min(sizes[-last:]) > max(1, _BETTER * min(sizes[:-last]))

    def _advance(self, done: Iteration, model: Model, samples: dict[str, Sample]) -> None:
        progress, stage, history = self.progress, self.stages[done.stage], self._of_stage(done.stage)
        earlier = history[-2].checks if len(history) > 1 and not history[-2].is_rough else {}
        off = {label for label, check in done.checks.items() if _is_off(check, earlier.get(label))}
        blunt = {label for label, check in done.checks.items() if _is_undecided(check, stage.margin)}
        trial, changed = Trial(stage=done.stage, points=dict(done.points)), []
        progress.fallback, progress.origin = {}, len(progress.history) - 1
        if done.change != FALLBACK:
            progress.reach = min(LONGEST_STEP, _WORSE * progress.reach)
        for family in stage.families:
            own = {label for label, check in done.checks.items() if check.kind in family.answers}
            stuck = {label for label in own if self._is_stuck(label, family, history)}
            blunt -= stuck
            is_due = family.starts_rough if done.is_rough else (own & off) - stuck
            if is_due and (step := family.step(model, stage.targets, samples, history, progress.reach)):
                trial.points[family.name], trial.is_rough = step.point, trial.is_rough or step.is_rough
                progress.fallback |= {family.name: step.fallback} if step.fallback else {}
                changed.append(family.name)
        # What no step would mend needs no sharper run, if it is far out.
        blunt -= {label for label, c in done.checks.items() if c.size - 2 * c.error / c.limit > 1}
        is_sound = stage.timestep(model, history) >= done.timestep
        if changed or blunt or not is_sound:
            trial.change = ", ".join(changed) or (LONGER if is_sound else "time step")
            trial.steps = (
                {} if trial.is_rough else self._next_steps(stage, done, trial.change == LONGER, blunt)
            )
            progress.upcoming = trial
        elif done.stage + 1 < len(self.stages):
            best = done if is_converged(done.checks.values()) else self.nearest() or done
            title = self.stages[done.stage + 1].title
            progress.upcoming = Trial(
                stage=done.stage + 1, points=best.points, change=title, steps=done.steps
            )
        else:
            progress.upcoming = None

    def _next_steps(self, stage: Stage, done: Iteration, pooling: bool, blunt: set[str]) -> dict[str, int]:
        """Errors fall as the root of the length. No run is long while anything is still far off."""
        far_off, steps = any(check.size > _FAR_OFF for check in done.checks.values()), dict[str, int]()
        judged = [one for one in stage.targets if one.role is Role.MATCHED and one.label in done.values]
        undecided = {one.state for one in judged if not blunt.isdisjoint(one.checks(done.values))}
        for target in judged:
            factor = max(map(lengthening, target.checks(done.values).values()), default=0)
            for name in (state.name for state in target.states):
                so_far = done.pooled_steps[name]
                more = so_far * (max(factor - 1, 1) * (target.state in undecided) if pooling else factor)
                most = _GROWTH * so_far / (2 if far_off and not pooling else 1)
                steps[name] = max(steps.get(name, 0), int(min(more, most)))
        return steps
