"""Tilted cells as each program stores them, flips of the tilt, stale images and flat runs."""

import numpy as np
import pytest
from scipy.linalg import sqrtm
from support.atomistic import assert_close, mapped, run_lammps
from support.foreign import dcd_file, dump_file, free_atoms, psf_file, walk

from dpdtool.core.errors import InputError
from dpdtool.core.geometry.box import from_lengths_and_angles

SHAPES = {
    "octahedron": [109.47] * 3,
    "dodecahedron": [60, 60, 90],
    "acute": [70, 75, 80],
    "slight": [89, 91, 90.5],
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("writer", ["CHARMM", "cpptraj", "cosines", "degrees"])
def test_a_dcd_s_atoms_keep_their_places_in_the_cell(tmp_path, writer, shape):
    angles, (a, b, c) = np.array(SHAPES[shape], float), (30, 32, 34)
    box = from_lengths_and_angles(np.array([a, b, c]), angles)
    symmetric, scaled = sqrtm(box @ box.T), walk(2) / 30
    alpha, beta, gamma = np.cos(np.radians(angles)) if writer == "cosines" else angles
    is_matrix = writer in ("CHARMM", "cpptraj")
    cell = symmetric[np.tril_indices(3)] if is_matrix else [a, gamma, b, beta, alpha, c]
    places = scaled @ (symmetric if writer == "CHARMM" else box)
    path = dcd_file(tmp_path / "a.dcd", places, cell, 35 if is_matrix else 24, writer)
    result = mapped(path, top=psf_file(tmp_path / "a.psf", [40] * 12))
    assert_close(result.box, [box / 10] * 2)
    assert_close(result.positions, scaled @ box / 10)


@pytest.mark.parametrize("columns", ["xu_yu_zu", "x_y_z"])
@pytest.mark.parametrize("tilt", [(1, 0), (2, 0), (2, 1)])
def test_a_flip_of_the_tilt_moves_nothing(tmp_path, columns, tilt):
    steady = np.tile([[30.0, 0, 0], [4, 30, 0], [3, 2, 30]], (12, 1, 1))
    steady[(slice(None), *tilt)] = 15 + np.sin(np.arange(12) - 0.5)
    flipped = steady.copy()
    flipped[:, tilt[0]] -= np.rint(steady[(slice(None), *tilt)] / 30)[:, None] * steady[:, tilt[1]]
    places = (walk(12) / 30 + 5 * (columns == "xu_yu_zu")) @ steady
    given = places if columns == "xu_yu_zu" else (places @ np.linalg.inv(flipped) % 1) @ flipped
    path = dump_file(tmp_path / "a", flipped, **free_atoms(12), **{columns: given})
    result = mapped(path, units="lj", timestep=1)
    assert_close(result.box, steady)
    assert_close(*(np.diff(x @ np.linalg.inv(steady), axis=0) for x in (result.positions, places)), 1e-4)
    assert result.warnings == ""


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("boxes")
    fluid = """
        create_box 1 box
        create_atoms 1 box
        mass 1 1
        pair_style zero 1
        pair_coeff * *
        velocity all create 0.1 1
        fix move all nve
        """
    run_lammps(
        folder,
        f"""
        lattice sc 1
        region box prism 0 4 0 4 0 4 0 0 0
        {fluid}
        fix shear all deform 1 xy erate 1 remap none
        dump all all custom 10 sheared id mass xu yu zu
        run 300
        clear
        dimension 2
        lattice sq 1
        region box block 0 4 0 4 -0.5 0.5
        {fluid}
        dump three all custom 10 three id mass x y z
        dump two all custom 10 two id mass x y vx vy
        run 20
        """,
    )
    return folder


def test_steady_shear_is_noticed_and_keeps_a_usable_box(runs):
    result = mapped(runs / "sheared", units="lj", timestep=0.005)
    assert "as under shear" in result.warnings and not result.metadata["unwrapping_is_safe"]
    assert np.abs(result.box[:, 1, 0]).max() < 3.01


@pytest.mark.parametrize(("name", "end"), [("three", None), ("three", 0.05), ("two", None)])
def test_a_two_dimensional_run_is_refused(runs, name, end):
    with pytest.raises(InputError, match="two-dimensional"):
        mapped(runs / name, units="lj", timestep=0.005, end=end)


def test_a_layer_that_leaves_its_plane_is_not_refused(tmp_path):
    places = walk(3)
    places[0, :, 2] = 0
    assert (
        len(mapped(dump_file(tmp_path / "a", **free_atoms(12), x_y_z=places), units="lj", timestep=1).time)
        == 3
    )


@pytest.mark.parametrize("columns", ["xu_yu_zu", "x_y_z"])
@pytest.mark.parametrize("length", [8, 20])
def test_molecules_without_bonds_are_whole_whatever_their_images_and_order(tmp_path, columns, length):
    """Zigzag chains whose two end groups are listed last."""
    along = np.append(np.arange(length), [-1, length])
    chain = np.column_stack([1.25 * along, 0.8 * (along % 2), 0.1 * along])
    places = chain + np.array([[2, 3, 4], [26, 10, 29], [20, 29.5, 15]])[:, None]
    count = 3 * len(chain)
    atoms = free_atoms(count) | {"mol": 1 + np.arange(count) // len(chain)}
    path = dump_file(tmp_path / "a", **atoms, **{columns: places.reshape(1, -1, 3) % 30})
    result = mapped(path, units="lj", timestep=1)
    assert_close(result.positions[0], places.mean(axis=1))
    assert result.warnings == ""
