"""Pressures from LAMMPS's files and from spreadsheets."""

import numpy as np
import pytest
from support.atomistic import assert_close, dump_frames, lammps_run, mapped_dump

from dpdtool.core.errors import InputError

TITLES = ["time (fs)", *(f"P{axes} (atm)" for axes in ("xx", "yy", "zz", "xy", "xz", "yz"))]


@pytest.fixture(scope="module")
def rows():
    return np.loadtxt(lammps_run() / "pressure.txt")


@pytest.fixture
def read(tmp_path):
    def call(text, encoding="utf-8", **options):
        (tmp_path / "thermo").write_bytes(text.encode(encoding))
        return mapped_dump("xu.dump", thermo=tmp_path / "thermo", **options)

    return call


def check(result, rows):
    times, tensors = result.series["pressure_tensor"]
    assert_close(times, rows[:, 0] / 1000)
    assert_close(tensors.reshape(-1, 9), 1.01325 * rows[:, [1, 4, 5, 4, 2, 6, 5, 6, 3]])
    assert_close(result.series["pressure"][1], 1.01325 * rows[:, 1:4].mean(axis=1))


def table(rows, titles=TITLES, between=",", point=".", end="\n"):
    lines = [titles, *([f"{value:.9g}".replace(".", point) for value in row] for row in rows)]
    return "".join(between.join(line) + end for line in lines)


@pytest.mark.parametrize("name", ["pressure.txt", "log.lammps"])
def test_lammps_files(rows, name):
    check(mapped_dump("xu.dump", thermo=lammps_run() / name), rows)
    check(mapped_dump("stated.dump", timestep=None, thermo=lammps_run() / name), rows)


def test_a_log_with_warnings_and_a_cut_end(rows, read):
    log = (lammps_run() / "log.lammps").read_text()
    log = log.replace(
        "\n        50 ", "\nWARNING: Bond too long: 50 1 2 (src/x.cpp:1)\n  1 0.96 1e-7 12\n        50 "
    )
    assert "WARNING: Bond too" in log
    result = read(log[: log.rindex("\nLoop time") - 3])
    check(result, rows[:-1])
    assert "cut short" in result.warnings


def test_a_later_run_replaces_an_equilibration_with_the_same_steps(rows, read):
    header = "# TimeStep " + " ".join(f"c_p[{n}]" for n in range(1, 7))
    equilibration = rows[:9] * [1, 2, 2, 2, 2, 2, 2]
    result = read(table(equilibration, [header], " ") + table(rows, [header], " "))
    check(result, rows)
    assert "9 rows are dropped" in result.warnings


def test_the_series_starts_with_the_frames_and_may_outlast_them(rows, tmp_path):
    (tmp_path / "dump").write_text("".join(dump_frames()[2:5]))
    check(mapped_dump(tmp_path / "dump", thermo=lammps_run() / "pressure.txt"), rows[8:])
    check(mapped_dump("xu.dump", thermo=lammps_run() / "pressure.txt", end=0.1), rows[:21])


def test_pieces_that_restart_their_clocks(rows, tmp_path):
    frames = dump_frames()
    (tmp_path / "a").write_text("".join(frames[:6]))
    (tmp_path / "b").write_text(
        "".join(f.replace(f"\n{100 + 20 * n}\n", f"\n{20 * n}\n") for n, f in enumerate(frames[5:]))
    )
    (tmp_path / "a.csv").write_text(table(rows[:21]))
    (tmp_path / "b.csv").write_text(table(rows[20:] - [100, 0, 0, 0, 0, 0, 0]))
    thermo = [tmp_path / "a.csv", tmp_path / "b.csv"]
    check(mapped_dump(tmp_path / "a", tmp_path / "b", thermo=thermo, consecutive=True), rows)
    with pytest.raises(InputError, match="b.csv: its clock starts"):
        mapped_dump("xu.dump", thermo=thermo)


def test_spreadsheets(rows, read):
    check(read(table(rows).rstrip().upper()), rows)
    check(
        read(
            "Pressure of run 3;;\r\n;;\r\n" + table(rows, TITLES, ";", ",", "\r\n") + ";;;\r\n", "utf-8-sig"
        ),
        rows,
    )
    check(read(table(rows, TITLES, "\t"), "utf-16"), rows)
    check(read(table(rows, ["Step", "pxx", "pyy", "pzz", "pxy", "pxz", "pyz"])), rows)
    in_gpa = [title.replace("(atm)", "[GPa]") for title in TITLES]
    check(read(table(rows * [1, *[1.01325e-4] * 6], in_gpa)), rows)


def test_an_incomplete_tensor_gives_the_pressure_alone(rows, read):
    result = read(table(rows[:, :5], TITLES[:5]))
    assert set(result.series) == {"pressure"} and "no viscosity" in result.warnings


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time;pressure\n0;1.234\n20;2.345\n", "line 2: in '1.234'.*decimals or thousands"),
        ('time,pressure\n0,"1,234"\n20,5.5\n', "line 2: in '1,234'"),
        ("time,pressure\n0,1,5\n", "line 2"),
        ("time,pressure\n0,\n20,1\n", "line 2"),
        ("time,pressure (K)\n0,1\n", "dimension"),
        ("time,pressure\n0,nan\n", "finite"),
        ("time,pressure\n9000,1\n9100,1\n", "runs from time 9 to 9.1"),
        ("time,temp\n0,1\n", "no rows of pressures"),
        ("0 1 2 3 4 5 6\n", "no line names"),
        ('@ title "x"\n0 1\n', "no legends"),
    ],
)
def test_what_is_unclear_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
