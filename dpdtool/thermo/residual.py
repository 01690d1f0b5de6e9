"""The residual free energy φ = a_res/kT of any fluid, as one cubic spline in ln T*, ρ* and α.

Energy, entropy and pressure are all derivatives of that spline, so they agree with each other exactly.
Past the table, φ continues with two smooth derivatives: as a parabola in ρ*, and at constant heat
capacity in T*.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dpdtool.core.compiling.jit import inline
from dpdtool.core.units import Array

# How far the continuation is trusted, as factors on the ends of the table. A single particle's temperature
# may go further, since the continuation is a sound fluid at every temperature.
TEMPERATURE_REACH = 4.0
DENSITY_REACH = 2.0

Weights = tuple[float, float, float, float]


class Axis(NamedTuple):
    first: float
    last: float
    cells: int

    def nodes(self) -> Array:
        return np.linspace(self.first, self.last, self.cells + 1)


class Residual(NamedTuple):
    coefficients: Array  # of uniform B-splines: (α, ln T*, ρ*). Empty for an ideal gas.
    alpha: Axis  # no cells where φ does not depend on α
    log_temperature: Axis
    density: Axis


NO_AXIS = Axis(0.0, 0.0, 0)
NO_RESIDUAL = Residual(np.zeros((0, 0, 0)), NO_AXIS, NO_AXIS, NO_AXIS)


def _spline_coefficients(values: Array, axis: int) -> Array:
    nodes = values.shape[axis]
    system = np.zeros((nodes + 2, nodes + 2))
    for node in range(nodes):
        system[node, node : node + 3] = 1 / 6, 4 / 6, 1 / 6
    # A sixth difference of zero keeps the curvature at the ends, which the continuation uses, accurate.
    system[-2, :7] = system[-1, -7:] = 1, -6, 15, -20, 15, -6, 1
    return np.moveaxis(np.tensordot(np.linalg.inv(system)[:, :nodes], values, (1, axis)), 0, axis)


def tabulate_residual(
    free_energy: Callable[[Array, Array, Array], Array], log_temperature: Axis, density: Axis, alpha: Axis
) -> Residual:
    """Interpolate free_energy(T*, ρ*, α). An axis that has cells needs at least six."""
    temperatures = np.exp(log_temperature.nodes())[:, None]
    values = np.array([free_energy(temperatures, density.nodes(), value) for value in alpha.nodes()])
    for axis in (0, 1, 2) if alpha.cells else (1, 2):
        values = _spline_coefficients(values, axis)
    return Residual(np.ascontiguousarray(values), alpha, log_temperature, density)


@inline
def _combine(a: float, x: Weights, b: float, y: Weights) -> Weights:
    return a * x[0] + b * y[0], a * x[1] + b * y[1], a * x[2] + b * y[2], a * x[3] + b * y[3]


@inline
def _dot(x: Weights, y: Weights) -> float:
    return (x[0] * y[0] + x[1] * y[1]) + (x[2] * y[2] + x[3] * y[3])


@inline
def _basis(axis: Axis, x: float) -> tuple[int, float, Weights, Weights, Weights]:
    """The cell, how far x lies past the table, and the B-splines and two derivatives at the nearest point."""
    held = min(x, axis.last) if x > axis.first else axis.first
    scale = axis.cells / (axis.last - axis.first)
    position = (held - axis.first) * scale
    cell = min(int(position), axis.cells - 1)
    t = position - cell
    s = 1 - t
    sixth, square = 1 / 6, scale * scale
    value = s * s * s * sixth, 2 / 3 - t * t * (1 - t / 2), 2 / 3 - s * s * (1 - s / 2), t * t * t * sixth
    slope = -s * s / 2 * scale, t * (1.5 * t - 2) * scale, s * (2 - 1.5 * s) * scale, t * t / 2 * scale
    return cell, x - held, value, slope, (s * square, (3 * t - 2) * square, (3 * s - 2) * square, t * square)


@inline
def _four(table: Array, layer: int, row: int, column: int) -> Weights:
    values = table[layer, row, column:]
    return values[0], values[1], values[2], values[3]


@inline
def residual_free_energy(
    table: Residual, log_temperature: float, density: float, alpha: float
) -> tuple[float, float, float, float, float]:
    """φ, φ_x, φ_xx, φ_ρ and φ_xρ, where x = ln T*."""
    row, past, value, slope, curvature = _basis(table.log_temperature, log_temperature)
    if past != 0:
        # The heat capacity is −(φ_x + φ_xx), which is constant for any sum of 1, x and e⁻ˣ.
        decay = math.exp(-past)
        value = _combine(1.0, value, 1.0, _combine(past, slope, decay - 1 + past, curvature))
        slope = _combine(1.0, slope, 1 - decay, curvature)
        curvature = _combine(decay, curvature, 0.0, curvature)

    column, past, across, across_slope, across_curvature = _basis(table.density, density)
    if past != 0:
        across = _combine(1.0, across, past, _combine(1.0, across_slope, past / 2, across_curvature))
        across_slope = _combine(1.0, across_slope, past, across_curvature)

    layer, layers, depth = 0, 1, (1.0, 0.0, 0.0, 0.0)
    if table.alpha.cells:
        layer, _, depth, _, _ = _basis(table.alpha, alpha)
        layers = 4

    phi = phi_x = phi_xx = phi_rho = phi_x_rho = 0.0
    for i in range(4):
        line = (0.0, 0.0, 0.0, 0.0)
        for j in range(layers):
            line = _combine(1.0, line, depth[j], _four(table.coefficients, layer + j, row + i, column))
        level, rise = _dot(line, across), _dot(line, across_slope)
        phi += value[i] * level
        phi_x += slope[i] * level
        phi_xx += curvature[i] * level
        phi_rho += value[i] * rise
        phi_x_rho += slope[i] * rise
    return phi, phi_x, phi_xx, phi_rho, phi_x_rho
