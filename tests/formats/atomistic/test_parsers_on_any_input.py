"""Our own parsers either read a file or refuse it with a message."""

import contextlib
import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.atomistic import SAMPLE, lammps_run, mapped, mapped_dump, scratch_folder

from dpdtool.core.errors import InputError
from dpdtool.formats.atomistic.gromacs.edr import read_edr
from dpdtool.formats.atomistic.number_table import parse_rows

QUICK = settings(max_examples=25, derandomize=True, deadline=None, database=None)
PIECES = [
    b"",
    b" ",
    b"\n",
    b"#",
    b"-",
    b"0",
    b"9" * 25,
    b"1e999",
    b"nan",
    b",",
    b";",
    b'"',
    b":",
    b"ITEM:",
    b"<",
    b"[",
    b"(",
    b"*",
    b"\xff" * 4,
    b"\0" * 4,
]
EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.integers(0, 12), st.sampled_from(PIECES)), min_size=1, max_size=3
)

YAML = b"""molecules:
  C2NO:
    sites:
      A: {atoms: [1-2], weights: [1]}
      B: {type: T, select: index 2 3}
    bonds: [[A, B]]
"""
XML = b"""<cg_molecule><ident>N2</ident><topology><cg_beads><cg_bead><name>A</name><type>A</type>
<mapping>M</mapping><beads>1 2</beads></cg_bead></cg_beads></topology>
<maps><map><name>M</name><weights>1 1</weights><d>1 1</d></map></maps></cg_molecule>"""
CSV = b"time (fs);pxx;pyy;pzz;pxy;pxz;pyz\n0;1,5;2;3;4;5;6\n20;1;2;3;4;5;6\n40;1;2;3;4;5;6\n"
XVG = b'@ xaxis label "Time (ps)"\n@ s0 legend "Pressure"\n0 1.5\n0.02 2\n0.04 3\n'
EDR = struct.pack(">4i8si4s", -55555, 5, 1, 8, b"Pressure", 3, b"bar") + b"".join(
    struct.pack(
        ">fiidqiqdiii2i2i3ifd", -2e10, -7777777, 5, time, 0, 0, 0, 0, 1, 0, 1, 7, 1, 2, 1, 0, 0, 0, 5.0, 9.0
    )
    for time in (0, 0.02)
)


def test_extra_blocks_of_an_edr_are_skipped(tmp_path):
    import pyedr

    (tmp_path / "a.edr").write_bytes(EDR)
    assert read_edr(tmp_path / "a.edr", bool)[1]["Pressure"].tolist() == [5, 5]
    assert pyedr.edr_to_dict(tmp_path / "a.edr")["Pressure"].tolist() == [5, 5]


def original(name):
    if name == "a.trr":
        return (SAMPLE / "water.trr").read_bytes()[: 2 * 55416]
    if name == "a.dump":
        return b"ITEM: TIME\n".join((lammps_run() / "stated.dump").read_bytes().split(b"ITEM: TIME\n")[:3])
    given = {"a.yaml": YAML, "a.xml": XML, "a.csv": CSV, "a.xvg": XVG, "a.edr": EDR}
    return given.get(name) or (lammps_run() / name).read_bytes()


def use(path):
    if path.suffix == ".trr":
        return mapped(path, top=SAMPLE / "water.tpr")
    if path.suffix == ".dump":
        return mapped_dump(path)
    option = {".data": "top", ".yaml": "mapping", ".xml": "mapping"}.get(path.suffix, "thermo")
    return mapped_dump("frame.0.dump", **{option: path})


@pytest.mark.parametrize(
    "name",
    [
        "a.trr",
        "a.dump",
        "written.data",
        "log.lammps",
        "pressure.txt",
        "a.csv",
        "a.xvg",
        "a.edr",
        "a.yaml",
        "a.xml",
    ],
)
def test_damaged_files(name):
    path, content = scratch_folder() / name, original(name)
    path.write_bytes(content)
    use(path)

    @QUICK
    @given(EDITS, st.sampled_from([100, 400, len(content)]))
    def check(edits, reach):
        damaged = content
        for where, length, piece in edits:
            start = int(where * min(reach, len(damaged)))
            damaged = damaged[:start] + piece + damaged[start + length :]
        path.write_bytes(damaged)
        with contextlib.suppress(InputError):
            result = use(path)
            assert np.isfinite(result.positions).all() and (np.diff(result.time) > 0).all()

    check()


@settings(QUICK, max_examples=300)
@given(st.floats(-1e300, 1e300), st.sampled_from(["{:g}", "{!r}", "{:+.20E}", "{:.25f}", "{:.0f}."]))
def test_numbers_are_python_s(value, layout):
    text, table = layout.format(value), np.zeros((1, 1))
    assert parse_rows(f" word\t{text}\r\n".encode(), np.array([-1, 0]), table) == 1
    assert table[0, 0] == pytest.approx(float(text), rel=1e-15, abs=1e-307)


@settings(QUICK, max_examples=500)
@given(st.text("0123456789+-.eEx", min_size=1, max_size=6))
def test_only_numbers_are_accepted(word):
    try:
        expected = np.isfinite(float(word))
    except ValueError:
        expected = False
    assert parse_rows(word.encode(), np.array([0]), np.zeros((1, 1))) == expected or float(word) == 0
