"""Signs that a run is unsound: a blow-up, spikes, a wrong temperature, or an energy that drifts."""

import numpy as np

from dpdtool.core.errors import RunError
from dpdtool.core.messages import warn
from dpdtool.core.units import Array
from dpdtool.engine.run.observables import total_energy
from dpdtool.engine.run.plan import PlannedStage
from dpdtool.engine.system import System
from dpdtool.engine.terms.motion.verlet import timestep_remedy

_EXPLOSION = 100  # times the temperature that the run should have
_SETTLING_STEPS = 500
_TOLERATED, _RUINOUS = 0.03, 0.5  # relative errors of the temperature, and drifts in kT per particle
_BINS, _BLOCKS = 256, 10
_FALSE_ALARM = 1e-6  # the chance that a sound stage shows a spike
_SLOW_RISE = 0.1  # of the temperature from one bin to the next, as when phases separate
_ROWS, _SUM, _SQUARES, _HIGHEST = range(4)  # of the temperatures in a bin


def _remedy(system: System) -> str:
    remedy = timestep_remedy(system.model, system.timestep)
    if system.surroundings.has_flow:
        remedy = (
            f"The flow may make more heat than the frictions take away: drive it less. Otherwise: {remedy}"
        )
    suspects = filter(None, [term.suspected_cause(system) for term in system.terms])
    return " Otherwise: ".join([*suspects, remedy])


def check_terms(system: System) -> None:
    for fault in filter(None, [term.fault(system) for term in system.terms]):
        raise RunError(f"step {max(system.step, 0)}: {fault}")


def check_for_explosion(system: System, observed: dict[str, Array], expected_temperature: float) -> None:
    if not (observed["temperature"] < _EXPLOSION * expected_temperature).all():
        reached = system.model.unit_system.text("temperature", np.max(observed["temperature"]))
        raise RunError(
            f"the run blew up by step {system.step}: the temperature reached {reached}. {_remedy(system)}"
        )
    check_terms(system)


def _half_freedom(system: System) -> float:
    """The shape of the kinetic temperature's gamma distribution. Motion along a flow may not count in it."""
    return max(system.mobile - 1, 1) * (1.0 if system.surroundings.is_driven else 1.5)


def _error_of_mean(bins: Array) -> float:
    """From blocks of bins, or else as if the rows were worth ten independent ones at most."""
    if bins.shape[1] >= _BLOCKS:
        means = [block[_SUM].sum() / block[_ROWS].sum() for block in np.array_split(bins, _BLOCKS, axis=1)]
        return float(np.std(means, ddof=1) / np.sqrt(_BLOCKS))
    rows, total, squares, _ = bins.sum(axis=1)
    return float(np.sqrt(max(squares / rows - (total / rows) ** 2, 0) / min(rows, _BLOCKS)))


class StageHealth:
    """A stage's temperatures in bins of equal time, in arrays that a checkpoint can hold.

    The bins grow as the stage goes on, so one that is extended is judged as if it had always been that long.
    """

    def __init__(self) -> None:
        self._bins = np.zeros((4, _BINS))
        self._doublings = np.zeros(1, np.int64)  # of the bins, from one step each
        self._energies = np.zeros(2)  # the first and the latest

    def snapshot(self) -> dict[str, Array]:
        return {
            "health_bins": self._bins,
            "health_doublings": self._doublings,
            "health_energies": self._energies,
        }

    def restore(self, saved: dict[str, Array]) -> None:
        """Earlier releases saved none of these, and then the rest of the stage is judged alone."""
        for name, values in self.snapshot().items():
            values[:] = saved.get(name, 0)

    def add(self, stage: PlannedStage, steps: Array, observed: dict[str, Array]) -> None:
        temperature, energy, elapsed = (
            observed["temperature"],
            total_energy(observed),
            steps - stage.begin - 1,
        )
        if stage.final_temperature:  # a ramp is judged as if it had stayed at its first temperature
            temperature = temperature * stage.temperature / stage.temperature_after(steps - 1)
        self._energies[:] = self._energies[0] if self._bins.any() else energy[0], energy[-1]
        while elapsed[-1] >> self._doublings[0] >= _BINS:
            halves = self._bins.reshape(4, -1, 2)
            merged = np.vstack([halves[:_HIGHEST].sum(axis=2), halves[_HIGHEST].max(axis=1)])
            self._bins = np.pad(merged, ((0, 0), (0, _BINS // 2)))
            self._doublings += 1
        places = elapsed >> self._doublings[0]
        for row, values in ((_ROWS, 1), (_SUM, temperature), (_SQUARES, temperature**2)):
            np.add.at(self._bins[row], places, values)
        np.maximum.at(self._bins[_HIGHEST], places, temperature)

    def _filled_bins(self) -> tuple[Array, Array]:
        """Those that hold rows, and the steps of the stage that came before each."""
        filled = np.flatnonzero(self._bins[_ROWS])
        return self._bins[:, filled], filled << self._doublings[0]

    def judge(self, system: System, stage: PlannedStage) -> None:
        """Called at the end of a stage."""
        for caveat in filter(None, [term.caveat(system) for term in system.terms]):
            warn(f"{stage.name}: {caveat}")
        if self._bins[_ROWS].sum() < 2:
            return
        if stage.constant_energy:
            self._judge_energy(system, stage)
        elif stage.ensemble != "nve" and stage.window is None and stage.final_volume is None:
            self._judge_spikes(system, stage)
            self._judge_temperature(system, stage)

    def _judge_energy(self, system: System, stage: PlannedStage) -> None:
        kt = system.model.unit_system.boltzmann * self._bins[_SUM].sum() / self._bins[_ROWS].sum()
        drift = (self._energies[1] - self._energies[0]) / (system.size * kt)
        # The drift of heated sites is removed, and `heat_balance.py` judges it. What is left is noise.
        if abs(drift) > (_RUINOUS if system.model.is_heated else _TOLERATED):
            _report(
                system, stage, f"the energy changed by {drift:.2g} kT per particle", abs(drift) > _RUINOUS
            )

    def _judge_spikes(self, system: System, stage: PlannedStage) -> None:
        """Leaps that Maxwell's distribution rules out. A stage that is still cooling has none."""
        from scipy.special import gammainccinv

        (bins, begins), shape = self._filled_bins(), _half_freedom(system)
        before = np.maximum(bins[_SUM, :-1] / bins[_ROWS, :-1], stage.temperature)
        possible = gammainccinv(shape, _FALSE_ALARM / bins[_ROWS].sum()) / shape + _SLOW_RISE
        highest = bins[_HIGHEST, 1:]
        spikes = highest[(highest > possible * before) & (begins[1:] >= _SETTLING_STEPS)]
        if len(spikes):
            text = system.model.unit_system.text
            finding = (
                f"the temperature has spikes up to {text('temperature', spikes.max())}, where chance allows "
                f"{text('temperature', possible * stage.temperature)}"
            )
            _report(system, stage, finding, is_ruinous=False)

    def _judge_temperature(self, system: System, stage: PlannedStage) -> None:
        bins, begins = self._filled_bins()
        bins = bins[:, begins >= max(_SETTLING_STEPS, (stage.end - stage.begin) // 2)]
        if bins[_ROWS].sum() < 2:
            return
        mean = bins[_SUM].sum() / bins[_ROWS].sum()
        excess, error = abs(mean / stage.temperature - 1), _error_of_mean(bins) / mean
        # Whatever makes the error exceed that of one sound row must not excuse itself.
        if excess - 3 * min(error, _half_freedom(system) ** -0.5) > _TOLERATED:
            text, scale = system.model.unit_system.text, stage.temperatures[1] / stage.temperature
            found, wanted = (text("temperature", scale * t) for t in (mean, stage.temperature))
            slow = " If it was still equilibrating, run longer."
            _report(
                system,
                stage,
                f"the temperature settled at {found}, not {wanted}",
                excess - 3 * error > _RUINOUS,
                slow,
            )


def _report(system: System, stage: PlannedStage, finding: str, is_ruinous: bool, excuse: str = "") -> None:
    if is_ruinous and not system.surroundings.has_flow:
        raise RunError(f"the run blew up: in {stage.name} {finding}. {_remedy(system)}")
    warn(f"In {stage.name} {finding}. {_remedy(system)}{excuse}")
