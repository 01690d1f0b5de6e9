"""AMBER NetCDF, H5MD and .dcd, as MDAnalysis and LAMMPS write them."""

import h5py
import MDAnalysis
import numpy as np
import pytest
from support.atomistic import SAMPLE, assert_same_run, mapped, mapped_dump, scratch_folder

from dpdtool.core.errors import InputError

TOP = SAMPLE / "water.tpr"
WRITERS = {
    "run.nc": {"velocities": True, "forces": True, "scale_velocities": 20.455},
    "run.h5md": {
        "lengthunit": "Angstrom",
        "timeunit": "fs",
        "velocityunit": "Angstrom/fs",
        "forceunit": "kcal/(mol*Angstrom)",
    },
    "run.dcd": {"dt": 0.04, "nsavc": 20, "istart": 0},
}


@pytest.fixture(scope="module")
def clean():
    return mapped(SAMPLE / "water.trr", top=TOP, end=0.2)


@pytest.fixture(scope="module")
def folder():
    folder = scratch_folder()
    (folder / "run.trr").write_bytes((SAMPLE / "water.trr").read_bytes()[: 6 * 55416])
    universe = MDAnalysis.Universe(str(TOP), str(folder / "run.trr"))
    for name, options in WRITERS.items():
        with MDAnalysis.Writer(str(folder / name), len(universe.atoms), **options) as writer:
            for _ in universe.trajectory:
                writer.write(universe.atoms)
    return folder


@pytest.mark.parametrize("name", WRITERS)
def test_each_gives_what_the_trr_does(clean, folder, name):
    fields = () if name == "run.dcd" else ("velocities", "forces")
    assert_same_run(mapped(folder / name, top=TOP), clean, fields=fields)


@pytest.mark.parametrize("name", ["run.nc", "run.dcd"])
def test_a_cut_last_frame_is_dropped(clean, folder, tmp_path, name):
    (cut := tmp_path / f"é {name}").write_bytes((folder / name).read_bytes()[:-100])
    result = mapped(cut, top=TOP)
    assert_same_run(result, clean, slice(5), fields=())
    assert "cut short" in result.warnings


def test_a_dcd_from_lammps_is_in_its_units():
    assert_same_run(mapped_dump("run.dcd", timestep=None), _without_origin(mapped_dump("xu.dump")), fields=())
    with pytest.raises(InputError, match="--units"):
        mapped_dump("run.dcd", units=None)


def _without_origin(result):
    """A .dcd doesn't record the box's corner. This box grows about its centre."""
    lengths = np.einsum("fii->fi", result.box)
    result.positions = result.positions + ([-0.4, 0.3, 1.1] - (lengths - lengths[0]) / 2)[:, None]
    return result


def test_h5md_with_a_fixed_box_fixed_intervals_images_and_sparse_forces(clean, folder, tmp_path):
    atoms = MDAnalysis.Universe(str(TOP), str(folder / "run.trr")).trajectory
    positions, forces = np.array([(frame.positions.copy(), frame.forces.copy()) for frame in atoms]).swapaxes(
        0, 1
    )
    edge = atoms.ts.dimensions[0]
    with h5py.File(tmp_path / "run.h5md", "w") as file:
        group = file.create_group("particles/all")
        group["box/edges"] = [edge] * 3
        images, wrapped = np.divmod(positions, edge)
        for name, values, every in (
            ("position", wrapped, 1),
            ("image", images, 1),
            ("force", forces / 4.184, 2),
        ):
            group[f"{name}/value"], group[f"{name}/step"] = values[::every], 20 * every
            group[f"{name}/time"] = 40.0 * every
    with pytest.raises(InputError, match="--units"):
        mapped(tmp_path / "run.h5md", top=TOP)
    assert_same_run(
        mapped(tmp_path / "run.h5md", top=TOP, units="real"), clean, slice(None, None, 2), ["forces"]
    )


@pytest.mark.parametrize("name", ["a.trr", "a.xtc", "a.dcd", "a.h5md", "a.nc", "a.edr"])
def test_a_file_of_another_kind_is_refused(tmp_path, name):
    (tmp_path / name).write_bytes(TOP.read_bytes())
    with pytest.raises(InputError, match=name):
        mapped(tmp_path / name, top=TOP)


def prmtop(waters):
    def section(name, layout, width, per_line, values):
        cells = [f"{value:<{width}}" if isinstance(value, str) else f"{value:>{width}}" for value in values]
        lines = ["".join(cells[start : start + per_line]) for start in range(0, len(cells), per_line)]
        return f"%FLAG {name}\n%FORMAT({layout})\n" + "\n".join(lines) + "\n"

    # Bonds hold offsets into the array of coordinates, then a type.
    bonds = [value for n in range(waters) for h in (3, 6) for value in (9 * n, 9 * n + h, 1)]
    unused = [
        f"{term}_{which}_HYDROGEN"
        for term in ("BONDS", "ANGLES", "DIHEDRALS")
        for which in ("INC", "WITHOUT")
    ][1:]
    counts = [3 * waters, 2, 2 * waters, *[0] * 8, waters, *[0] * 19]
    return (
        "%VERSION  VERSION_STAMP = V0001.000\n"
        + section("TITLE", "20a4", 4, 20, ["wat"])
        + section("POINTERS", "10I8", 8, 10, counts)
        + section("ATOM_NAME", "20a4", 4, 20, ["O", "H1", "H2"] * waters)
        + section("MASS", "5E16.8", 16, 5, [15.9994, 1.008, 1.008] * waters)
        + section("RESIDUE_LABEL", "20a4", 4, 20, ["WAT"] * waters)
        + section("RESIDUE_POINTER", "10I8", 8, 10, range(1, 3 * waters, 3))
        + section("BONDS_INC_HYDROGEN", "10I8", 8, 10, bonds)
        + "".join(section(name, "10I8", 8, 10, []) for name in unused)
        + section("AMBER_ATOM_TYPE", "20a4", 4, 20, ["OW", "HW", "HW"] * waters)
    )


def psf(waters):
    kinds = [("O", 15.9994), ("H1", 1.008), ("H2", 1.008)] * waters
    atoms = [
        f"{n + 1:8} W    {n // 3 + 1:<4} WAT  {name:<4} {name:<4} {0:14.6f}{mass:14.4f}{0:8}"
        for n, (name, mass) in enumerate(kinds)
    ]
    bonds = [
        f"{n:8}{n + 1:8}{n:8}{n + 2:8}{n + 3:8}{n + 4:8}{n + 3:8}{n + 5:8}" for n in range(1, 3 * waters, 6)
    ]
    header = ["PSF", "", "       1 !NTITLE", " REMARKS water", "", f"{len(atoms):8} !NATOM"]
    return "\n".join([*header, *atoms, "", f"{2 * waters:8} !NBOND: bonds", *bonds, ""])


@pytest.mark.parametrize("write", [prmtop, psf])
def test_amber_and_charmm_topologies(clean, folder, tmp_path, write):
    (top := tmp_path / f"water.{write.__name__}").write_text(write(512))
    result = mapped(folder / "run.nc", top=top)
    assert_same_run(result, clean)
    assert result.topology.type_names == ("WAT",) and result.warnings == ""
