"""Electrical conductivity, from the motion of the ions' centres.

At rest, with M = Σ q x, σ(t) = (1 / 2VkT) d⟨ΔM²⟩/dt for each component (Einstein and Helfand). Nernst and
Einstein's value keeps only each ion's correlation with itself. Under a field E, σ is the mean of (dM/dt)·E /
V E².
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from dpdtool.analysis.catalogue import LAG, Analysis
from dpdtool.analysis.premises import checked
from dpdtool.analysis.sampling.averages import binned, jackknifed_column, series_mean
from dpdtool.analysis.sampling.frames import Segment, ensemble_temperature, mean_volume, sample_boxes, stream
from dpdtool.analysis.sampling.uneven import increments_over
from dpdtool.analysis.transport.diffusion import followed_frames
from dpdtool.analysis.transport.plateau import find_plateau, window_errors
from dpdtool.analysis.transport.rest_frame import rest_frame
from dpdtool.core.errors import InputError
from dpdtool.core.frames import Series, Trajectory
from dpdtool.core.messages import note, warn
from dpdtool.core.molecular.charges import net_charge
from dpdtool.core.panels import Panel, Shown, lines_of, running_lines, running_panel
from dpdtool.core.premises import Premise, Premises, Refuse, Warn
from dpdtool.core.results import Curves, Result, column
from dpdtool.core.stages import stages_covered, surroundings_of
from dpdtool.core.units import Array

KIND, _CHANNELS = "ionic_conductivity", 3
_BINS = 100  # of the current, so that the ions' rattling cancels in each
_NEUTRAL = 1e-3  # in e, of a molecule
_LINEAR = 1.0  # the work of the field over the distance between ions, in kT
_NOT_FREE = Refuse("its fluctuations don't give the conductivity, as those of a free liquid do")
_AT_REST: Premises = dict.fromkeys(
    (Premise.AT_REST, Premise.PERIODIC, Premise.NOTHING_FROZEN, Premise.NO_OUTSIDE_FORCE), _NOT_FREE
)


def _ions(trajectory: Trajectory) -> Any:
    """A sparse matrix that gives each charged molecule's centre, times its charge."""
    from scipy import sparse

    name, topology = trajectory.name, trajectory.topology
    molecule = np.unique(topology.molecules, return_inverse=True)[1]
    if not molecule.any() and not len(topology.bonds):  # the file tells no molecules apart
        molecule = np.arange(len(topology))
    charges = np.bincount(molecule, np.zeros(len(topology)) if topology.charges is None else topology.charges)
    if not (is_ion := np.abs(charges) > _NEUTRAL).any():
        raise InputError(
            f"{name}: it records no ions. Simulate a model with 'electrostatics', or map a run again with a "
            "topology that has charges, such as a .tpr."
        )
    if net := net_charge(charges):
        raise InputError(
            f"{name}: its charges add up to {net:+.4g}, so some ions are missing. Map all of them."
        )
    weights = topology.masses * (charges / np.bincount(molecule, topology.masses))[molecule]
    return sparse.csr_array((weights, (molecule, np.arange(len(topology)))))[np.flatnonzero(is_ion)]


def _moments(trajectory: Trajectory, segment: Segment, ions: Any) -> Iterator[Array]:
    """(frame, ion, axis), in the mean box."""
    box, rest = sample_boxes(trajectory).mean(axis=0), rest_frame(trajectory)
    for chunk in stream(trajectory, segment.rows, "Charge transport"):
        positions = rest.positions(chunk.positions @ (np.linalg.inv(chunk.box) @ box), chunk.time)
        yield np.array([ions @ frame for frame in positions])


def _at_rest(trajectory: Trajectory, ions: Any, thermal_energy: float, lag: float | None) -> Result:
    name, units, segment, count = (
        trajectory.name,
        trajectory.units,
        followed_frames(trajectory)[0],
        ions.shape[0],
    )
    increments = increments_over(segment, [_CHANNELS, _CHANNELS * count], 16)
    for moments in _moments(trajectory, segment, ions):
        increments.add(np.hstack([moments.sum(axis=1), moments.reshape(len(moments), -1)]))
    scales = np.diag([1, count]) / (mean_volume(trajectory) * thermal_energy)
    growth = increments.growth(segment.spacing).combined(scales)
    plateau = find_plateau(growth, 0, _CHANNELS, lag)
    note(f"{name}: the conductivity is from the ions' fluctuations, at lags of {plateau.window(units)}.")
    if not plateau.converged:
        warn(f"{name}: {plateau.complaint('the conductivity', growth.duration, units, bool(lag))}")
    alone = (
        growth.window_slope[0, plateau.index, 1],
        window_errors(growth, 1, _CHANNELS * count)[plateau.index],
    )
    values = {
        KIND: units.quantity(KIND, plateau.value, plateau.error),
        "nernst_einstein": units.quantity(KIND, *alone),
        "method": "fluctuations",
        "ions": count,
        "converged": plateau.converged,
        "window_start": units.quantity("time", plateau.start),
        "window_end": units.quantity("time", 2 * plateau.start),
    }
    names = "conductivity", "Nernst-Einstein"
    running = [jackknifed_column(one, units, KIND, growth.slope[..., k]) for k, one in enumerate(names)]
    return Result(values, {"running": Curves(column("time", units, "time", growth.time), running)})


def _under_field(trajectory: Trajectory, ions: Any, thermal_energy: float) -> Result:
    name, units, around = trajectory.name, trajectory.units, surroundings_of(trajectory)
    field, segment, size = (
        np.array(around.electric_field),
        followed_frames(trajectory)[0],
        mean_volume(trajectory),
    )
    stages = stages_covered(trajectory)
    if any(stage.get("surroundings") != stages[-1]["surroundings"] for stage in stages):
        raise InputError(
            f"{name}: its stages have different fields. Choose one stage with --begin and --end."
        )
    if (
        around.body_force
        or around.along_flow @ field @ field < (1 - 1e-9) * (field @ field)
        or (around.walls and np.any(around.walls.velocities))
    ):
        raise InputError(
            f"{name}: its current is not that of a field along a free path. "
            "Leave out any body force, keep any walls still, and lay the field along them."
        )
    if around.holds_momentum:
        warn(
            f"{name}: its walls or frozen sites shape the current, so this is the conductivity of the whole "
            "box."
        )
    strength, least_charge = float(np.linalg.norm(field)), np.abs(ions.sum(axis=1)).min()
    if strength * least_charge * np.cbrt(size / ions.shape[0]) > _LINEAR * thermal_energy:
        warn(
            f"{name}: its field is strong, and the current may not be linear in it. "
            "Compare with half the field."
        )
    times = trajectory.times[segment.rows]
    moved = np.concatenate(
        [one.sum(axis=1) @ field / strength for one in _moments(trajectory, segment, ions)]
    )
    rates = Series(times[1:], np.diff(moved) / np.diff(times) / (size * strength))
    values = {
        KIND: units.quantity(KIND, *series_mean(Series(*binned(rates, _BINS)[:2]))),
        "method": "field",
        "ions": ions.shape[0],
    }
    carried = column(
        "charge carried",
        units,
        "charge",
        (moved - moved[0]) / (sample_boxes(trajectory)[0].diagonal() @ np.abs(field) / strength),
    )
    return Result(values, {"carried": Curves(column("time", units, "time", times), [carried])})


def ionic_conductivity(trajectory: Trajectory, *, lag: float | None = None) -> Result:
    name, ions, temperature = trajectory.name, _ions(trajectory), ensemble_temperature(trajectory)
    if not temperature:
        raise InputError(f"{name}: it records no temperature. Map it again with `map --temperature`.")
    if not trajectory.metadata.get("unwrapping_is_safe", True):
        warn(f"{name}: ions may cross half the box between frames. Save frames more often, or unwrapped.")
    thermal_energy = trajectory.units.boltzmann * temperature
    if not surroundings_of(trajectory).electric_field:
        return _at_rest(checked(trajectory, _AT_REST), ions, thermal_energy, lag)
    if lag:
        raise InputError(f"--lag: {name} has a field, which needs no lags. Leave it out.")
    return _under_field(trajectory, ions, thermal_energy)


def _panels(shown: list[Shown]) -> list[Panel]:
    resting, panels = [one for one in shown if "running" in one.result.curves], []
    if resting:
        lines, caption = running_lines(resting, "running", KIND), "A bar marks the lags that σ is read from."
        panels.append(running_panel("conductivity", "Running ionic conductivity", "σ(t)", lines, caption))
    if lines := lines_of(shown, "carried"):
        panels.append(Panel("carried", "Charge carried through the box", "charge", lines))
    return panels


ANALYSIS = Analysis(
    measure=ionic_conductivity,
    summary="Electrical conductivity of the ions, at rest or under a field.",
    example="cg.h5md run.h5md --plot conductivity.png",
    results="""
    `ionic_conductivity` (S/m), its `method` and the number of `ions`. At rest there are also
    `nernst_einstein`, which keeps only each ion's correlation with itself, and the plateau's
    `converged`, `window_start` and `window_end`.
    """,
    options={"lag": LAG},
    premises={
        Premise.STEADY_BOX: Refuse("the flow carries its charges"),
        Premise.MOMENTUM_CONSERVED: Warn("its drag makes the conductivity lower than the liquid's own"),
        Premise.UNIFORM: Warn("the conductivity is a mean over unlike regions and directions"),
        Premise.ONE_TEMPERATURE: Warn("the conductivity is a mean over unlike states"),
    },
    panels=_panels,
)
