"""Smooth particle mesh Ewald (Essmann et al.), with the influence function of least error in the forces.

Charges are spread with B-splines, convolved with v(k), and feel the gradient of the same splines. So the
force is that of the energy ½ Σ G |S|², whose virial is ½ Σ |S|² (G + 2 k ⊗ k dG/dk²).

A plane of `grid` holds rows along x, which go on past their end with their own first points. Its transform is
a plane of `waves`, with rows along y that hold only k_y ≥ 0. Threads share out planes, or values of k_x.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from dpdtool.core.compiling.jit import inline
from dpdtool.core.geometry.cells import cell_along
from dpdtool.core.geometry.simd import (
    LANES,
    convert,
    fill,
    fill8,
    lane,
    lane_numbers,
    load,
    load8,
    store,
    total,
)
from dpdtool.core.smearing import Spectrum, smooth_kernel
from dpdtool.core.units import Array
from dpdtool.engine.declarations import Work, pass_kernel, share_of
from dpdtool.engine.mesh.fourier import POINT, Line, new_lines, put, take, transform
from dpdtool.engine.mesh.sizing import ORDER
from dpdtool.engine.state import aligned

_smooth_kernel = inline(smooth_kernel)


class Mesh(NamedTuple):
    x: Line
    y: Line
    z: Line
    spectrum: Spectrum
    splines: Array  # the weights of a charge's points, as coefficients of falling powers of its place
    sharpening: Array  # for each axis and wave, what undoes the splines
    grid: Array
    waves: Array  # (z, k_x, real or imaginary, k_y)
    influence: Array  # (k_x, k_z, G or its slope, k_y), for `inverse_box`
    is_stale: Array  # whether that has changed
    inverse_box: Array
    sums: Array  # for each k_x: Σ G |S|²/2, and the tensor Σ |S|² m ⊗ m dG/dk² of the waves' indices m


def _spline_coefficients() -> Array:
    from scipy.interpolate import BSpline

    places, spline = np.linspace(0, 1, ORDER), BSpline.basis_element(np.arange(ORDER + 1))
    return np.polyfit(places, spline(places[:, None] + np.arange(ORDER)[::-1]), ORDER - 1).astype(np.float32)


def _sharpening(points: int) -> Array:
    """U²/(Σ U²)² over the aliases of the splines' transform U. The shortest wave has no direction."""
    cycles = np.fft.fftfreq(points)
    squares = np.sinc(cycles + np.arange(-3, 4)[:, None]) ** (2 * ORDER)
    return squares[3] / squares.sum(axis=0) ** 2 * (np.abs(cycles) < 0.499999)


def make_mesh(points: tuple[int, ...], spectrum: Spectrum) -> Mesh:
    (nx, ny, nz), sharpening = points, np.zeros((3, max(points)))
    row, half = (-(-length // LANES) * LANES for length in (nx + ORDER, (ny + 1) // 2))
    for factors, count in zip(sharpening, points):
        factors[:count] = _sharpening(count)
    sharpening[1, 1:] *= 2  # for the waves of negative k_y
    return Mesh(
        Line.of(nx),
        Line.of(ny),
        Line.of(nz),
        spectrum,
        splines=_spline_coefficients(),
        sharpening=sharpening,
        grid=aligned((nz, ny, row), np.float32),
        waves=aligned((nz, nx, 2, half), np.float32),
        influence=aligned((nx, nz, 2, half), np.float32),
        is_stale=np.ones(1, bool),
        inverse_box=np.zeros((3, 3)),
        sums=np.zeros((nx, 10)),
    )


@inline
def _weights(mesh: Mesh, coordinate: int, points: int) -> tuple[Any, Any]:
    """Of a fixed-point coordinate, and their slopes in the fraction of the edge."""
    place = np.float32(((np.int64(coordinate) * points) & 0xFFFFFFFF) * 2.0**-32)
    weights, slopes = load8(mesh.splines, 0), fill8(np.float32(0))
    for power in range(1, ORDER):
        weights, slopes = weights * place + load8(mesh.splines, ORDER * power), slopes * place + weights
    return weights, slopes * points


@inline
def _wrapped(point: int, points: int) -> int:
    return point - points if point >= points else point


@inline
def _spread(mesh: Mesh, site: Array, charge: float, first: int, last: int) -> None:
    """On the planes from `first` to before `last`."""
    grid, nx, ny, nz = mesh.grid, mesh.x.points, mesh.y.points, mesh.z.points
    x, y, z = cell_along(site[0], nx), cell_along(site[1], ny), cell_along(site[2], nz)
    if (z >= last or z + ORDER <= first) and z + ORDER - nz <= first:
        return
    along_x, along_y = _weights(mesh, site[0], nx)[0] * charge, _weights(mesh, site[1], ny)[0]
    along_z = _weights(mesh, site[2], nz)[0]
    for up in range(ORDER):
        plane, in_plane = _wrapped(z + up, nz), along_x * lane(along_z, up)
        if first <= plane < last:
            for on in range(ORDER):
                at = (plane * ny + _wrapped(y + on, ny)) * grid.shape[2] + x
                store(grid, at, load8(grid, at) + in_plane * lane(along_y, on))


@inline
def _along_x(mesh: Mesh, lines: Array, plane: int, real: int) -> None:
    """Transforms a plane of the waves in place: forwards if `real` is 0, and backwards if it is 1."""
    waves, nx, half = mesh.waves, mesh.x.points, mesh.waves.shape[3]
    for y in range(0, half, LANES):
        first = plane * nx * 2 * half + y + real * half
        second = first + half - 2 * real * half
        for x in range(nx):
            put(lines, x * POINT, (load(waves, first + 2 * half * x), load(waves, second + 2 * half * x)))
        done = transform(lines, mesh.x)
        for x in range(nx):
            store(waves, first + 2 * half * x, load(lines, done + x * POINT))
            store(waves, second + 2 * half * x, load(lines, done + x * POINT + LANES))


@pass_kernel
def spread_charges(a: Any, work: Work) -> None:
    mesh, sites, lines, zero = a.mesh, a.sites, new_lines(), fill(np.float32(0))
    grid, nx, ny, row = mesh.grid, mesh.x.points, mesh.y.points, mesh.grid.shape[2]
    first, last = share_of(work, mesh.z.points)
    for at in range(first * ny * row, last * ny * row, LANES):
        store(grid, at, zero)
    for slot in range(len(a.charges)):
        _spread(mesh, sites[np.uint64(slot)], a.charges[np.uint32(sites[np.uint64(slot), 3])], first, last)
    for plane in range(first, last):
        for at in range(plane * ny * row, (plane + 1) * ny * row, row):
            store(grid, at, load8(grid, at) + load8(grid, at + nx))
        for x in range(0, nx, LANES):
            for y in range(ny):
                put(lines, y * POINT, (load(grid, (plane * ny + y) * row + x), zero))
            done = transform(lines, mesh.y)
            for k in range(min(LANES, nx - x)):
                target = mesh.waves[plane, x + k]
                for y in range((ny + 1) // 2):
                    target[0, np.uint64(y)] = lines[np.uint64(done + y * POINT + k)]
                    target[1, np.uint64(y)] = lines[np.uint64(done + y * POINT + k + LANES)]
        _along_x(mesh, lines, plane, 0)


@inline
def _signed(index: int, points: int) -> int:
    return index - points if 2 * index > points else index


@inline
def _renew_influence(mesh: Mesh, x: int) -> None:
    inverse, sharpening = mesh.inverse_box, mesh.sharpening
    per_volume = inverse[0, 0] * inverse[1, 1] * inverse[2, 2]
    for z in range(mesh.z.points):
        for y in range((mesh.y.points + 1) // 2):
            u, w, square = _signed(x, mesh.x.points), _signed(z, mesh.z.points), 0.0
            for axis in range(3):
                square += (
                    2 * math.pi * (inverse[axis, 0] * u + inverse[axis, 1] * y + inverse[axis, 2] * w)
                ) ** 2
            value, slope = _smooth_kernel(mesh.spectrum, square) if square else (0.0, 0.0)
            factor = per_volume * sharpening[0, x] * sharpening[1, y] * sharpening[2, z]
            mesh.influence[x, z, 0, y], mesh.influence[x, z, 1, y] = factor * value, factor * slope


@pass_kernel
def convolve(a: Any, work: Work) -> None:
    mesh, lines = a.mesh, new_lines()
    waves, nx, nz, half = mesh.waves, mesh.x.points, mesh.z.points, mesh.waves.shape[3]
    first, last = share_of(work, nx)
    for x in range(first, last):
        if mesh.is_stale[0]:
            _renew_influence(mesh, x)
        energy = alone = with_y = with_z = yy = yz = zz = fill(np.float32(0))
        for y in range(0, half, LANES):
            start, stride, v = 2 * half * x + y, 2 * half * nx, convert(lane_numbers() + y, np.float32)
            for z in range(nz):
                put(
                    lines,
                    z * POINT,
                    (load(waves, start + z * stride), load(waves, start + z * stride + half)),
                )
            done = transform(lines, mesh.z)
            for z in range(nz):
                (real, imaginary), at = take(lines, done + z * POINT), (x * nz + z) * 2 * half + y
                factor, power = load(mesh.influence, at), real * real + imaginary * imaginary
                put(lines, z * POINT, (imaginary * factor, real * factor))
                stress, w = power * load(mesh.influence, at + half), _signed(z, nz)
                energy, alone = energy + power * factor, alone + stress
                with_y, with_z = with_y + stress * v, with_z + stress * w
                yy, yz, zz = yy + stress * v * v, yz + stress * v * w, zz + stress * (w * w)
            done = transform(lines, mesh.z)
            for z in range(nz):
                store(waves, start + z * stride + half, load(lines, done + z * POINT))
                store(waves, start + z * stride, load(lines, done + z * POINT + LANES))
        sums, u = mesh.sums[x], _signed(x, nx)
        sums[0], sums[1], sums[5], sums[9] = total(energy) / 2, total(alone) * u * u, total(yy), total(zz)
        sums[2] = sums[4] = total(with_y) * u
        sums[3] = sums[7] = total(with_z) * u
        sums[6] = sums[8] = total(yz)


@pass_kernel
def find_potential(a: Any, work: Work) -> None:
    mesh, lines, zero = a.mesh, new_lines(), fill(np.float32(0))
    grid, nx, ny, row = mesh.grid, mesh.x.points, mesh.y.points, mesh.grid.shape[2]
    first, last = share_of(work, mesh.z.points)
    for plane in range(first, last):
        _along_x(mesh, lines, plane, 1)
        for x in range(0, nx, LANES):
            for y in range(ny):
                put(lines, y * POINT, (zero, zero))
            for k in range(min(LANES, nx - x)):
                source = mesh.waves[plane, x + k]
                for y in range((ny + 1) // 2):
                    lines[np.uint64(y * POINT + k)] = source[1, np.uint64(y)]
                    lines[np.uint64(y * POINT + k + LANES)] = source[0, np.uint64(y)]
            done = transform(lines, mesh.y)
            for y in range(ny):
                store(grid, (plane * ny + y) * row + x, load(lines, done + y * POINT + LANES))
        for at in range(plane * ny * row, (plane + 1) * ny * row, row):
            store(grid, at + nx, load8(grid, at))


@pass_kernel
def feel_potential(a: Any, work: Work) -> None:
    """Adds the force on each charge, and half its energy, to its row of `felt`."""
    mesh, inverse = a.mesh, a.mesh.inverse_box
    grid, nx, ny, nz = mesh.grid, mesh.x.points, mesh.y.points, mesh.z.points
    first, last = share_of(work, len(a.charges))
    for slot in range(first, last):
        site = a.sites[np.uint64(slot)]
        x, y, z = cell_along(site[0], nx), cell_along(site[1], ny), cell_along(site[2], nz)
        along_x, along_y = _weights(mesh, site[0], nx), _weights(mesh, site[1], ny)
        along_z = _weights(mesh, site[2], nz)
        level = by_y = by_z = fill8(np.float32(0))
        for up in range(ORDER):
            in_plane = rising = fill8(np.float32(0))
            for on in range(ORDER):
                values = load8(grid, (_wrapped(z + up, nz) * ny + _wrapped(y + on, ny)) * grid.shape[2] + x)
                in_plane += values * lane(along_y[0], on)
                rising += values * lane(along_y[1], on)
            level += in_plane * lane(along_z[0], up)
            by_y += rising * lane(along_z[0], up)
            by_z += in_plane * lane(along_z[1], up)
        u, v, w = total(level * along_x[1]), total(by_y * along_x[0]), total(by_z * along_x[0])
        felt, charge = a.felt[np.uint32(site[3])], a.charges[np.uint32(site[3])]
        for axis in range(3):
            felt[axis] -= charge * (inverse[axis, 0] * u + inverse[axis, 1] * v + inverse[axis, 2] * w)
        felt[3] += charge * total(level * along_x[0]) / 2


@inline
def use_box(mesh: Mesh, box: Array) -> None:
    inverse = mesh.inverse_box
    for axis in range(3):
        inverse[axis, axis] = 1 / box[axis, axis]
    inverse[1, 0] = -box[1, 0] * inverse[0, 0] * inverse[1, 1]
    inverse[2, 1] = -box[2, 1] * inverse[1, 1] * inverse[2, 2]
    inverse[2, 0] = -(box[2, 0] * inverse[0, 0] + box[2, 1] * inverse[1, 0]) * inverse[2, 2]
    mesh.is_stale[0] = True


@inline
def add_mesh_sums(mesh: Mesh, sums: Array) -> None:
    """To an energy, which a virial follows."""
    inverse = mesh.inverse_box
    for column in range(10):
        summed = 0.0
        for x in range(len(mesh.sums)):
            summed += mesh.sums[x, column]
        for element in range(9):
            if column:
                i, j = (column - 1) // 3, (column - 1) % 3
                sums[1 + element] += (
                    4 * math.pi**2 * summed * inverse[element // 3, i] * inverse[element % 3, j]
                )
            elif element % 4 == 0:
                sums[1 + element] += summed
        sums[0] += 0.0 if column else summed
    mesh.is_stale[0] = False
