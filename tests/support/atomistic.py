"""Small atomistic runs made with the real engines, and ways to compare what `map` makes of them."""

import shutil
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import constants

from dpdtool.api.map import map_trajectory
from dpdtool.core.geometry.box import minimum_image
from dpdtool.formats.h5md.reader import open_trajectory

SAMPLE = Path(__file__).parents[2] / "sample_data" / "water"
VECTORS = "vx vy vz fx fy fz"
TENSOR = "pxx pyy pzz pxy pxz pyz"
# An ångström, a femtosecond, a g/mol and a kcal/mol in each unit style
SCALES = {
    "real": (1, 1, 1, 1),
    "lj": (1, 1, 1, 1),
    "metal": (1, 1e-3, 1, 1e3 * constants.calorie / constants.N_A / constants.e),
    "si": (1e-10, 1e-15, 1e-3 / constants.N_A, 1e3 * constants.calorie / constants.N_A),
}
DUMPS = {
    "xu": f"id mol type xu yu zu {VECTORS}",
    "x": f"id type x y z {VECTORS}",
    "xs": f"id type xs ys zs {VECTORS}",
    "xsu": f"id type xsu ysu zsu {VECTORS}",
    "images": f"id type x y z ix iy iz {VECTORS}",
    "scaled_images": f"id type xs ys zs ix iy iz {VECTORS}",
    "shuffled": "fz element vy zu q fx typelabel xu vx id vz proc yu fy",
    "masses": f"id mol type mass xu yu zu {VECTORS}",
    "labels": f"id mol typelabel mass x y z ix iy iz {VECTORS}",
    "stated": f"id xu yu zu {VECTORS}",
}
_folders = []


def scratch_folder():
    _folders.append(tempfile.TemporaryDirectory())
    return Path(_folders[-1].name)


def run_lammps(folder, script):
    program = shutil.which("lmp", path=Path(sys.executable).parent)
    if program is None:
        pytest.skip("needs PyPI's lammps")
    (folder / "in.lammps").write_text(script)
    done = subprocess.run([program, "-in", "in.lammps"], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-2000:]


def run_gromacs(folder, program, *arguments, answers=""):
    if shutil.which(program) is None:
        pytest.skip(f"needs {program}")
    command = [program, "-quiet", "-nobackup", *map(str, arguments)]
    done = subprocess.run(command, cwd=folder, input=answers, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-2000:]


def _mixture(style):
    """18 chains O-C-C-N and 9 pairs N-N, with gaps in their ids, in a tilted box away from the origin."""
    length, time, mass, _ = SCALES[style]
    random = np.random.default_rng(1)
    atoms, velocities, bonds = [], [], []
    for molecule, cell in enumerate(np.ndindex(3, 3, 3)):
        types = [3, 3] if molecule % 3 == 1 else [2, 1, 1, 3]
        drift = random.normal(0, 0.02, 3)
        for place, kind in enumerate(types):
            number = 7 + 3 * len(atoms)
            position = (np.array(cell) * 6 + [-5, 2, 10] + place * np.array([0.9, 0.9, 0.8])) * length
            atoms.append(f"{number} {10 + 2 * molecule} {kind} 0 {' '.join(map(str, position))}")
            velocity = (drift + random.normal(0, 0.003, 3)) * length / time
            velocities.append(f"{number} {' '.join(map(str, velocity))}")
            if place:
                bonds.append(f"{len(bonds) + 1} 1 {number - 3} {number}")
    bounds = [f"{low * length} {(low + 18) * length} {x}lo {x}hi" for low, x in zip((-4, 3, 11), "xyz")]
    masses = [f"{kind} {value * mass}" for kind, value in enumerate((12.011, 15.999, 14.007), 1)]
    header = [f"{len(atoms)} atoms", f"{len(bonds)} bonds", "3 atom types", "1 bond types", *bounds]
    sections = {"Masses": masses, "Atoms # full": atoms[::-1], "Velocities": velocities, "Bonds": bonds}
    lines = ["A mixture", "", *header, f"{2 * length} {-3 * length} {length} xy xz yz"]
    return (
        "\n".join(lines + [line for name, rows in sections.items() for line in ("", name, "", *rows)]) + "\n"
    )


@cache
def lammps_run(style="real"):
    """A folder with many dumps of 200 steps in a growing box, and LAMMPS's own centres of mass."""
    folder = scratch_folder()
    length, time, _, energy = SCALES[style]
    (folder / "system.data").write_text(_mixture(style))
    dumps = "\n".join(
        f"dump {name} all custom 20 {name}.dump {columns}\ndump_modify {name} format float %.12g"
        for name, columns in DUMPS.items()
    )
    run_lammps(
        folder,
        f"""
        units {style}
        atom_style full
        read_data system.data
        labelmap atom 1 C 2 O 3 N
        pair_style lj/cut {6 * length}
        pair_coeff * * {0.1 * energy * (1e-3 if style == "lj" else 1)} {2.5 * length}
        bond_style harmonic
        bond_coeff 1 {100 * energy / length**2 * (1e-3 if style == "lj" else 1)} {1.5 * length}
        neighbor {2 * length} bin
        timestep {time}
        minimize 0 0 0 0
        write_data written.data nocoeff
        fix move all nve
        fix grow all deform 7 x erate {1e-4 / time} z erate {-1e-4 / time} remap none
        {dumps}
        dump_modify stated units yes time yes
        dump each all custom 20 frame.*.dump {DUMPS["xu"]}
        dump_modify each format float %.12g
        dump atom all atom 20 atom.dump
        dump dcd all dcd 20 run.dcd
        compute molecule all chunk/atom molecule compress yes
        compute x all com/chunk molecule
        compute v all vcm/chunk molecule
        compute force all property/atom fx fy fz
        compute f all reduce/chunk molecule sum c_force[*]
        fix centres all ave/time 20 1 20 c_x[*] c_v[*] c_f[*] mode vector file centres.txt format " %.12g"
        fix stress all ave/time 5 1 5 c_thermo_press[*] file pressure.txt format " %.12g"
        thermo_style custom step temp press {TENSOR} xlo ylo zlo
        thermo_modify format float %.12g
        thermo 5
        run 100 start 0 stop 200
        run 100 start 0 stop 200
        """,
    )
    return folder


def mapped(trajectories, **options):
    """What `map` writes, in memory, with its messages."""
    with tempfile.TemporaryDirectory() as folder:
        result = map_trajectory(trajectories, output=Path(folder) / "cg.h5md", **options)
        with open_trajectory(Path(folder) / "cg.h5md") as trajectory:
            return SimpleNamespace(
                **vars(trajectory.read(slice(None), trajectory.fields - {"positions"})),
                topology=trajectory.topology,
                units=trajectory.units,
                segments=trajectory.segments,
                metadata=dict(trajectory.metadata),
                series={name: (one.time, one.values[:]) for name, one in trajectory.observables.items()},
                warnings=" ".join(result.warnings),
                notes=" ".join(result.notes),
            )


def mapped_dump(*paths, **options):
    """A dump of `lammps_run`, given by its name there or by a full path."""
    folder = lammps_run()
    defaults = {"top": folder / "system.data", "units": "real", "timestep": 0.001}
    return mapped([folder / path for path in paths], **(defaults | options))


def dump_frames(name="xu.dump"):
    text = (lammps_run() / name).read_text()
    return ["ITEM: TIMESTEP" + frame for frame in text.split("ITEM: TIMESTEP")[1:]]


def assert_close(ours, theirs, part=1e-6):
    """Within a part of the largest value. Trajectories are stored in single precision."""
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=part * np.abs(theirs).max())


def assert_same_run(ours, theirs, frames=slice(None), fields=("velocities", "forces"), part=1e-6):
    """The same paths, though they may start in different images of the box."""
    np.testing.assert_allclose(ours.time, theirs.time[frames], rtol=1e-9)
    assert_close(ours.box, theirs.box[frames], part)
    apart = ours.positions - theirs.positions[frames]
    assert np.abs(minimum_image(apart, ours.box)).max() < part * 3 * ours.box.max()
    assert np.ptp(np.rint(apart @ np.linalg.inv(ours.box)), axis=0).max() == 0
    for name in fields:
        assert_close(getattr(ours, name), getattr(theirs, name)[frames], part)
