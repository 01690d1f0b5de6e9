"""Profiles of a steady flow, and the viscosity, slip and normal stresses that follow from them.

With u the velocity along the flow and z across it, the momentum balance ∂(ρu)/∂t = ∂τ/∂z + ρa gives the
shear stress τ, up to a constant that the run's momentum flux fixes. A Newtonian fluid has τ = η ∂u/∂z.
"""

from typing import Any, NamedTuple

import numpy as np

from dpdtool.analysis.catalogue import AXES, Analysis, Option
from dpdtool.analysis.flow.layers import Layers, measure_layers
from dpdtool.analysis.sampling.averages import correlated_error, jackknifed, jackknifed_column
from dpdtool.analysis.sampling.frames import mean_spacing, mean_volume
from dpdtool.analysis.sampling.stationary import LatePart, stage_start
from dpdtool.analysis.transport.viscosity import PARTS
from dpdtool.core.errors import InputError
from dpdtool.core.frames import Trajectory
from dpdtool.core.geometry.box import widths
from dpdtool.core.measures.correlation import BLOCKS
from dpdtool.core.measures.statistics import jackknife_error
from dpdtool.core.messages import note, warn
from dpdtool.core.panels import panel_for_each_curve
from dpdtool.core.premises import Premise, Warn
from dpdtool.core.results import Curves, Result, column
from dpdtool.core.schemas.surroundings import Surroundings
from dpdtool.core.stages import stages_covered, surroundings_of
from dpdtool.core.units import Array

_BINS_PER_SPACING, _MOST_BINS, _FEWEST_BINS = 3, 100_000, 6
_NEAR_WALL = 1.5  # site spacings, which the fit leaves out
_INTERVALS = 256
_START_UP, _BLOCK = 5, 4  # in relaxation times of the slowest wave of the flow
_MISFIT, _NOISY = 0.03, 0.1


class _Fit(NamedTuple):
    """Each is a row of replicas."""

    fluidity: Array | None  # 1/η, under a body force
    slope: Array  # the mean between the faces
    slip: Array | None
    velocity: Array
    inner: Array  # the layers that were fitted


def _direction(around: Surroundings, layers: Layers) -> Array:
    drives = [np.array([abs(around.shear_rate), 0, 0])]
    if around.body_force:
        drives.append(around.along_flow @ around.body_force.acceleration)
    if around.electric_field:
        drives.append(around.along_flow @ around.electric_field)
    if around.walls:
        lower, upper = np.array(around.walls.velocities)
        drives += [upper - lower, upper]
    drives.append(np.eye(3)[np.nansum(layers.velocity[0] ** 2, axis=0).argmax()])
    return next(drive / np.linalg.norm(drive) for drive in drives if drive.any())


def _stresses(trajectory: Trajectory) -> Array:
    """The whole stress tensor as an energy density, averaged over each of some equal intervals."""
    fluxes = [trajectory.observables.get(f"flux_{part}") for part in PARTS]
    if fluxes[0] is None or len(fluxes[0].time) < 2:
        return np.zeros((0, 3, 3))
    rows = slice(None, None, -(-len(fluxes[0].time) // _INTERVALS))
    total = np.sum([flux.values[rows] for flux in fluxes if flux], axis=0)
    return -np.diff(total, axis=0) / np.diff(fluxes[0].time[rows])[:, None, None] / mean_volume(trajectory)


def _mean(samples: Array) -> Array:
    return np.array([samples.mean(), correlated_error(samples)])


def _load(around: Surroundings, layers: Layers, direction: Array) -> Array:
    """ρa."""
    force = around.body_force
    if force is None:
        return 0 * layers.mass_density
    sign = np.where(layers.centres < layers.height / 2, 1, -1) if force.reversed_across else 1
    return layers.mass_density * sign * (direction @ force.acceleration)


def _integral(values: Array, width: float) -> Array:
    """At the layers' edges."""
    return np.cumsum(np.insert(values, 0, 0, axis=-1), axis=-1) * width


def _middles(at_edges: Array) -> Array:
    return (at_edges[..., 1:] + at_edges[..., :-1]) / 2


def _velocity(around: Surroundings, layers: Layers, direction: Array) -> Array:
    return layers.velocity @ direction + around.shear_rate * layers.centres


def _fit(around: Surroundings, layers: Layers, direction: Array, margin: float) -> _Fit | None:
    """u = c + b z + (1/η) ∫τ dz by least squares. Without walls or shear the profile is periodic."""
    z, load, u = layers.centres, _load(around, layers, direction), _velocity(around, layers, direction)
    inner = np.isfinite(u).all(axis=0) & (np.minimum(z, layers.height - z) > (margin if around.walls else 0))
    if inner.sum() < _FEWEST_BINS:
        return None
    is_periodic, edges = not (around.walls or around.shear_rate), np.linspace(0, layers.height, len(z) + 1)
    stress = -_integral(load - is_periodic * load.mean(axis=1, keepdims=True), layers.width)
    stress -= _middles(stress).mean(axis=1, keepdims=True)
    shapes, found = _integral(_middles(stress), layers.width), []
    for shape, measured, mass in zip(shapes, u, layers.mass_density):
        basis, weight = np.array([edges**0, edges * (not is_periodic), shape]), np.sqrt(mass[inner])
        found.append(np.linalg.lstsq((_middles(basis)[:, inner] * weight).T, measured[inner] * weight)[0])
    offset, slope, fluidity = np.transpose(found)[..., None]
    fitted, slip = offset + slope * edges + fluidity * shapes, None
    if around.walls:
        inwards = (slope + fluidity * stress)[:, [0, -1]] * [1, -1]
        slipping = fitted[:, [0, -1]] - np.array(around.walls.velocities) @ direction
        slip = (slipping * inwards).sum(axis=1) / (inwards**2).sum(axis=1)
    return _Fit(fluidity[:, 0] if load.any() else None, slope[:, 0], slip, _middles(fitted), inner)


def _viscosity(around: Surroundings, fit: _Fit, shear_stresses: Array) -> Array:
    """Its value and error, or NaN."""
    if fit.fluidity is not None:
        return np.array([1, jackknife_error(fit.fluidity[1:]) / abs(fit.fluidity[0])]) / fit.fluidity[0]
    if not len(shear_stresses):
        return np.full(2, np.nan)
    (stress, error), rate = _mean(shear_stresses), around.shear_rate or fit.slope[0]
    rate_error = 0 if around.shear_rate else jackknife_error(fit.slope[1:])
    return np.array([stress / rate, np.hypot(error, stress * rate_error / rate) / abs(rate)])


def _why_no_viscosity(around: Surroundings, axis: int) -> str | None:
    walls, force = around.walls, around.body_force
    is_pushed = force and (around.along_flow @ force.acceleration).any()
    if around.electric_field:
        return "an electric field drives its flow"
    if around.frozen:
        return "its frozen particles take up part of the stress"
    if around.gradient_axis is None or not (
        around.shear_rate or is_pushed or (walls and walls.velocities[0] != walls.velocities[1])
    ):
        return "it records no shear, reversed body force or channel flow"
    if axis != around.gradient_axis or (force and force.reversed_across not in (None, "xyz"[axis])):
        return f"its flow doesn't vary along {'xyz'[axis]} alone"
    return None


def _after_start_up(trajectory: Trajectory, relaxation: float) -> Trajectory:
    name, text = trajectory.name, trajectory.units.text
    steady = stages_covered(trajectory)[-1]["begin"] + _START_UP * relaxation
    if trajectory.times[-1] - max(steady, trajectory.times[0]) < _START_UP * relaxation:
        warn(
            f"{name}: the flow takes {text('time', _START_UP * relaxation, digits=2)} to build up, and "
            "the time analysed doesn't cover as much again. The values may be far off. Run longer."
        )
    elif steady > trajectory.times[0]:
        note(f"{name}: the flow builds up until {text('time', steady, digits=3)}, which is left out.")
        return LatePart(trajectory, steady)
    return trajectory


def _judge(name: str, measured: Array, fit: _Fit, viscosity: Array) -> None:
    misfit = (measured - fit.velocity)[:, fit.inner]
    excess = np.mean(misfit[0] ** 2) - 4 * np.mean(jackknife_error(misfit[1:]) ** 2)
    if excess > (_MISFIT * np.ptp(fit.velocity[0])) ** 2:
        warn(
            f"{name}: its velocity profile is not that of a uniform Newtonian fluid, so the viscosity is a "
            "mean over unlike layers. Look at it with --plot."
        )
    if not viscosity[1] < _NOISY * viscosity[0]:
        warn(f"{name}: the flow hardly stands out of the thermal noise. Run longer, or drive it harder.")


def _layering(trajectory: Trajectory, axis: int, spacing: float | None) -> int:
    """An even number of layers, so that a force is reversed between two."""
    height = widths(trajectory.read(slice(0, 1)).box[0])[axis]
    bins = 2 * max(1, round(height / (spacing or mean_spacing(trajectory) / _BINS_PER_SPACING) / 2))
    if bins > _MOST_BINS:
        raise InputError(f"{trajectory.name}: the profile would have {bins} bins. Use a wider --spacing.")
    return bins


def _curves(trajectory: Trajectory, layers: Layers, direction: Array, stresses: Array) -> dict[str, Curves]:
    units, around = trajectory.units, surroundings_of(trajectory)
    columns = [
        jackknifed_column("velocity", units, "velocity", _velocity(around, layers, direction)),
        jackknifed_column("temperature", units, "temperature", layers.temperature),
        jackknifed_column("density", units, "number_density", layers.number_density),
    ]
    if "internal_temperature" in trajectory.fields:
        columns.append(
            jackknifed_column("internal temperature", units, "temperature", layers.internal_temperature)
        )
    if len(stresses) and len(trajectory) > 1:
        gain = layers.gained @ direction / np.ptp(trajectory.times)
        change = _middles(_integral(gain - _load(around, layers, direction)[0], layers.width))
        mean, error = _mean(stresses) * units.bar
        stress = mean + (change - change.mean()) * units.bar
        columns.append(column("shear stress", units, "pressure", stress, np.full(len(stress), error)))
    position = column("position", units, "length", layers.centres)
    return {one.name.replace(" ", "_"): Curves(position, [one]) for one in columns}


def flow(trajectory: Trajectory, *, axis: str | None = None, spacing: float | None = None) -> Result:
    """A value that the run can't give is None, and `unavailable` says why."""
    trajectory.require(["velocities"], "the flow")
    name, units, around = trajectory.name, trajectory.units, surroundings_of(trajectory)
    if stages := stages_covered(trajectory):
        if any(one.get("surroundings") != stages[-1].get("surroundings") for one in stages):
            raise InputError(
                f"{name}: the time analysed has stages with different flows. "
                f"The last begins at {units.text('time', stages[-1]['begin'])}: use --begin and --end."
            )
        trajectory = LatePart(trajectory, max(stage_start(trajectory, stages[0]), trajectory.times[0]))
    if axis is None and around.gradient_axis is None:
        note(f"{name}: it doesn't record how its flow varies, so --axis z.")
    across = around.gradient_axis if axis is None else "xyz".index(axis)
    across = 2 if across is None else across
    bins, margin = _layering(trajectory, across, spacing), _NEAR_WALL * mean_spacing(trajectory)

    def measured(part: Trajectory, blocks: int) -> tuple[Layers, Array, Array, _Fit | None]:
        layers = measure_layers(part, across, bins, blocks)
        direction = _direction(around, layers)
        fit = None if reason else _fit(around, layers, direction, margin)
        return layers, direction, _stresses(part)[:, :, across] @ direction, fit

    reason = _why_no_viscosity(around, across)
    layers, direction, shear_stresses, fit = measured(trajectory, BLOCKS)
    if fit and stages and not around.shear_rate and (first := _viscosity(around, fit, shear_stresses)[0]) > 0:
        wavenumber = (1 if around.walls else 2) * np.pi / layers.height
        relaxation = layers.mass_density[0].mean() / (first * wavenumber**2)
        trajectory = _after_start_up(trajectory, relaxation)
        blocks = int(np.clip(np.ptp(trajectory.times) / (_BLOCK * relaxation), 5, BLOCKS))
        layers, direction, shear_stresses, fit = measured(trajectory, blocks)

    differences = "first_normal_stress_difference", "second_normal_stress_difference"
    values: dict[str, Any] = dict.fromkeys(("viscosity", "shear_rate", "slip_length", *differences))
    if fit:
        viscosity = _viscosity(around, fit, shear_stresses)
        if np.isfinite(viscosity[0]):
            values["viscosity"] = units.quantity("viscosity", *viscosity)
            _judge(name, _velocity(around, layers, direction), fit, viscosity)
        if fit.fluidity is None:
            values["shear_rate"] = jackknifed(units, "rate", fit.slope)
        if fit.slip is not None:
            values["slip_length"] = jackknifed(units, "length", fit.slip)
    if around.shear_rate and len(shear_stresses):
        steps = -np.diff(np.diagonal(_stresses(trajectory), axis1=1, axis2=2)) * units.bar
        values |= {key: units.quantity("pressure", *_mean(one)) for key, one in zip(differences, steps.T)}
    reasons = dict.fromkeys(values, reason or "it has too few layers away from the walls, or observables")
    reasons |= {} if around.shear_rate else dict.fromkeys(differences, "it has no shear_rate")
    reasons |= {} if around.walls else {"slip_length": "it has no walls"}
    reasons |= {"shear_rate": "a body force's varies across the box"} if fit else {}
    unavailable = {key: reasons[key] for key, value in values.items() if value is None}
    values |= {
        "axis": "xyz"[across],
        "direction": (direction + 0).round(6).tolist(),
        "unavailable": unavailable,
    }
    return Result(values, _curves(trajectory, layers, direction, shear_stresses[: 0 if reason else None]))


ANALYSIS = Analysis(
    measure=flow,
    summary="Profiles of a flow, its viscosity, slip and normal stresses.",
    example="channel.h5md --plot flow.png",
    results="""
    `viscosity` is the stress over the rate of shear, or comes from the profile's curvature under a body
    force. `shear_rate` is the profile's slope, and `slip_length` is how far behind a wall the profile
    has the wall's velocity. Under shear, `first_normal_stress_difference` and
    `second_normal_stress_difference` are σxx − σyy and σyy − σzz, with σ = −P. `axis` and `direction`
    are those of the gradient and of the flow. With frozen particles, or for a mapped run, there are
    only profiles.
    """,
    options={
        "axis": Option("[default: across the flow, or z]", choices=AXES),
        "spacing": Option("The bin width.  [default: 1/3 of the site spacing]", "nm"),
    },
    premises={
        Premise.MOMENTUM_CONSERVED: Warn("its drag shapes the flow too"),
        Premise.FILLS_BOX: Warn("a viscosity or a stress is a mean over the box, and not the liquid's"),
        Premise.ONE_TEMPERATURE: Warn("the profiles are means over unlike states"),
    },
    panels=panel_for_each_curve,
)
