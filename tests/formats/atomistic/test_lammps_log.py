"""Logs and `fix ave/time` files in every style, against a plain record that the same LAMMPS job keeps."""

import re
from pathlib import Path

import numpy as np
import pytest
from MDAnalysis.lib.formats.libmdaxdr import XTCFile
from support.atomistic import TENSOR, assert_close, mapped, run_lammps, scratch_folder

from dpdtool.core.errors import InputError

ATM = 1.01325
BOUNDS = "".join(f"0 16.8 {axis}lo {axis}hi\n" for axis in "xyz")
ARGON = """
units real
lattice fcc 5.6
region all block 0 3 0 3 0 3
create_box 1 all
create_atoms 1 box
mass 1 39.948
pair_style lj/cut 7
pair_coeff 1 1 0.238 3.405
velocity all create 200 7
fix move all nve
timestep 2
minimize 0 0 2 2
reset_timestep 0
variable s equal step
variable t equal time
variable k equal 1.5*step
variable pxy equal pxy
variable pxz equal pxz
variable pyz equal pyz
compute atom all stress/atom NULL
compute p all reduce sum c_atom[*]
compute mine all pressure thermo_temp
fix truth all ave/time 5 1 5 v_t c_thermo_press[*] file truth format " %.12g"
dump frames all custom 20 frames id type mass x y z
thermo 10
"""
STYLES = f"""
fix vector all ave/time 5 1 5 c_thermo_press mode vector file vector.txt
fix vectors all ave/time 5 1 5 c_mine c_thermo_press mode vector file vector.yaml
fix yaml all ave/time 5 1 5 c_thermo_press[*] file scalar.yaml
fix shear all ave/time 5 1 5 v_pxy v_pxz v_pyz file shear.txt
fix stress all ave/time 5 1 5 c_p[*] file stress.txt
fix mine all ave/time 5 1 5 c_mine[*] file mine.txt
fix chatter all print 5 "$s $k $k $k $k $k $k $k $k"
thermo_style custom step temp press {TENSOR}
run 20 post no
run 20 pre no post no
run 40 every 20 "print 'Step Temp'" "print '1 2 3'"
thermo_modify format int %d format float %.10g
run 20
undump frames
timestep 4
thermo_style custom step press c_p[*] c_mine[*]
thermo_modify line multi
run 30
thermo_style custom press {TENSOR} step
thermo_modify line yaml colname step N colname 1 Druck
run 30
unfix chatter
timestep 1
thermo_style custom {TENSOR}
run 40
"""


def job(script):
    folder = scratch_folder()
    run_lammps(folder, ARGON + script)
    return folder


@pytest.fixture(scope="module")
def styles():
    return job(STYLES)


def read(folder, *thermo, **options):
    options = {"units": "real", "timestep": "2 fs"} | options
    return mapped(folder / "frames", thermo=[folder / name for name in thermo], **options)


def check(result, folder, every, diagonal=True, last=None, part=1e-5):
    truth = np.loadtxt(folder / "truth")[:last]
    truth = truth[truth[:, 0] % every == 0]
    times, tensors = result.series["pressure_tensor"]
    assert_close(times, (truth[:, 1] - truth[0, 1]) / 1000, 1e-9)
    assert_close(tensors[:, [0, 0, 1], [1, 2, 2]], ATM * truth[:, 5:], part)
    if diagonal:
        assert_close(np.diagonal(tensors, axis1=1, axis2=2), ATM * truth[:, 2:5], part)


@pytest.mark.parametrize("edit", [str, str.rstrip, lambda log: log[: log.rindex("\nLoop time")].rstrip()])
def test_every_style_and_option_with_chatter_and_three_time_steps(styles, tmp_path, edit):
    log = edit((styles / "log.lammps").read_text())
    (tmp_path / "log").write_text(log)
    result = read(styles, tmp_path / "log")
    finished = "Total wall time" in log  # or else nothing tells the steps of the last run
    check(result, styles, 10, last=None if finished else 33)
    assert ("1 of its runs are ignored" in result.warnings) != finished and "dropped" not in result.warnings


@pytest.mark.parametrize("name", ["vector.txt", "vector.yaml", "scalar.yaml", "shear.txt", "mine.txt"])
def test_files_of_fix_ave_time_take_their_time_steps_from_the_log(styles, name):
    check(read(styles, name, "log.lammps"), styles, 5, diagonal=name != "shear.txt")


@pytest.mark.parametrize("name", ["vector.txt", "scalar.yaml", "shear.txt"])
def test_files_of_fix_ave_time_alone_and_without_a_last_newline(styles, tmp_path, name):
    text = (styles / name).read_text()
    text = text[: re.search(r"\n(  - \[)?105\b", text).start()]
    (tmp_path / name).write_text(text)
    check(read(styles, tmp_path / name), styles, 5, diagonal=name != "shear.txt", last=21)
    (tmp_path / name).write_text(text[:-5])
    result = read(styles, tmp_path / name)
    check(result, styles, 5, diagonal=name != "shear.txt", last=20)
    assert "cut short" in result.warnings


def test_a_log_that_is_opened_late_keeps_the_time_step_before_it(styles, tmp_path):
    log = (styles / "log.lammps").read_text()
    cut = log.index("thermo_style custom press")
    (tmp_path / "early").write_text(log[:cut])
    (tmp_path / "late").write_text(log[cut:])
    result = read(styles, tmp_path / "late", tmp_path / "early")
    check(result, styles, 10, last=33)
    assert "taken to stay 0.004 ps" in result.notes


def test_a_stress_is_not_taken_for_the_pressure(styles, tmp_path):
    assert "by its name alone" in read(styles, "stress.txt").warnings
    with pytest.raises(InputError, match="stress.txt: it has no rows of pressures"):
        read(styles, "stress.txt", "log.lammps")
    # Without the commands that define them, the columns are told apart by Press.
    log = re.sub(r"\ncompute .*", "", (styles / "log.lammps").read_text())
    (tmp_path / "log").write_text(log)
    result = read(styles, tmp_path / "log")
    check(result, styles, 10)
    assert "c_p[6] is ignored" in result.warnings


@pytest.mark.parametrize("line", ["  1 1.1 1e-7 54", "     1   1.1       1e-07             54"])
@pytest.mark.parametrize("echo", [True, False])
def test_statistics_of_shake_are_not_rows(styles, tmp_path, line, echo):
    rows = "".join(
        f"SHAKE stats (type/ave/delta/count) on step {step}\n{line}\n" * (step % 40 == 20)
        + f"{step:8d} {200:12.8g} {-5:12.8g} {step + 0.5:12.8g} \n"
        for step in range(0, 101, 10)
    )
    head = "thermo 10\n" * echo + "Per MPI rank memory allocation\nStep Temp PotEng Press \n"
    (tmp_path / "log").write_text(head + rows)
    assert_close(read(styles, tmp_path / "log").series["pressure"][1], ATM * np.arange(0.5, 101, 10))


def test_a_wrong_time_step_is_refused_and_the_advice_works(styles):
    with pytest.raises(InputError, match="its time step is 0.002 ps, but the frames' is 0.001 ps") as refusal:
        read(styles, "log.lammps", timestep="1 fs")
    check(read(styles, "log.lammps", timestep=str(refusal.value).split("'")[-2]), styles, 10)


def test_a_time_step_that_changes_among_the_frames_and_within_a_run():
    folder = job(f"""
        dump timed all custom 20 timed id type mass x y z
        dump_modify timed time yes
        thermo_style custom step time {TENSOR}
        run 40
        fix adapt all dt/reset 1 0.5 8 0.02 units box
        run 60
    """)
    with pytest.raises(InputError, match="changes among the frames"):
        read(folder, "log.lammps")
    check(read(folder, "log.lammps", end="80 fs"), folder, 10, last=9)
    times = mapped(folder / "timed", units="real", thermo=folder / "log.lammps").series["pressure"][0]
    assert_close(times, np.loadtxt(folder / "truth")[::2, 1] / 1000)


def test_three_components_give_a_viscosity(styles, dpdtool):
    """For white noise, Green and Kubo's integral is half the variance times the spacing."""
    shear = np.random.default_rng(3).normal(0, 100 / ATM, (20_000, 3))
    np.savetxt(
        "shear", np.column_stack([np.arange(20_000), shear]), "%g", header="TimeStep v_pxy v_pxz v_pyz"
    )
    options = ("--units", "real", "--timestep", "2fs", "--thermo", "shear")
    assert dpdtool("map", styles / "frames", *options, "-o", "cg.h5md").status == 0
    found = dpdtool("analyze", "viscosity", "cg.h5md", "--temperature", 100, "--json").json["viscosity"]
    expected = (16.8e-10) ** 3 * (100e5) ** 2 * 1e-15 / (1.380649e-23 * 100)  # Pa s
    assert abs(found["value"] - expected) < 3 * found["error"] < 0.2 * expected

    mean = np.cumsum(shear, axis=0) / np.arange(1, 20_001)[:, None]
    np.savetxt("shear", np.column_stack([np.arange(20_000), mean]), "%g", header="TimeStep v_pxy v_pxz v_pyz")
    assert "ave running" in read(styles, Path("shear").resolve()).warnings


@pytest.mark.parametrize("between", [",", ";", " "])
def test_a_row_of_a_spreadsheets_errors_is_named(styles, tmp_path, between):
    rows = ["step pressure", "0 1", "#N/A #N/A", "# a comment", "######", "20 3"]
    (tmp_path / "sheet").write_text("".join(row.replace(" ", between) + "\n" for row in rows))
    result = read(styles, tmp_path / "sheet")
    assert re.findall(r"line (\d), '#", result.warnings) == ["3"] and len(result.series["pressure"][0]) == 2


def test_frames_that_are_only_numbered_take_the_logs_own_clock(styles, tmp_path):
    topology = f"108 atoms\n1 atom types\n{BOUNDS}\nMasses\n\n1 39.948\n\nAtoms # atomic\n\n"
    positions = np.random.default_rng(0).uniform(0, 1.68, (108, 3))
    rows = "".join(f"{n} 1 {x} {y} {z}\n" for n, (x, y, z) in enumerate(10 * positions, 1))
    (tmp_path / "data").write_text(f"argon\n\n{topology}{rows}")
    with XTCFile(str(tmp_path / "run.xtc"), "w") as file:
        for number in range(3):
            file.write(positions, 1.68 * np.eye(3), number, 0.2 * number)
    check(mapped(tmp_path / "run.xtc", top=tmp_path / "data", thermo=styles / "log.lammps"), styles, 10)
