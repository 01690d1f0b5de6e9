import os
import subprocess
import sys

import numpy as np
import pytest
from support import small_files

from dpdtool.core.errors import InputError
from dpdtool.core.results import Column, Curves
from dpdtool.formats.curves_csv import curves_to_text
from dpdtool.formats.h5md.writer import check_trajectory_output
from dpdtool.formats.output import check_output, write_text


def test_outputs_that_cannot_work_are_refused_beforehand(tmp_path):
    source = tmp_path / "a.topology.data"
    source.write_text("input")
    (tmp_path / "link").symlink_to(source)
    os.mkfifo(tmp_path / "pipe")
    for name, cause in (
        ("link", "also an input"),
        (".", "is a folder"),
        ("no/x", "does not exist"),
        ("pipe", "a pipe"),
    ):
        with pytest.raises(InputError, match=cause):
            check_output(tmp_path / name, [None, source])
    for name, cause in (("a.xtc", "also an input"), ("a.pdb", "Use .h5md")):
        with pytest.raises(InputError, match=cause):
            check_trajectory_output(tmp_path / name, [source])


@pytest.mark.skipif(os.geteuid() == 0, reason="root writes anywhere")
def test_an_unwritable_folder_is_refused(tmp_path):
    (tmp_path / "locked").mkdir(0o500)
    with pytest.raises(InputError, match="nothing can be written"):
        check_output(tmp_path / "locked/x.yaml")


def test_replacing_keeps_a_link_and_the_files_rights(tmp_path):
    (tmp_path / "far").touch(0o600)
    (tmp_path / "near").symlink_to("far")
    write_text(tmp_path / "near", "new")
    assert (tmp_path / "far").read_text() == "new" and (tmp_path / "far").stat().st_mode & 0o777 == 0o600


WITHOUT_ROOM = """
import resource, sys
import MDAnalysis
from small_files import *
from dpdtool import RunError
from dpdtool.formats.h5md.writer import write_trajectory

chunks = [frames(range(first, first + 100)) for first in range(0, 20_000, 100)]
for limit in (100, 3000, 9000, 50_000, 1_200_000):
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, resource.RLIM_INFINITY))
    for name in sys.argv[1:]:
        try:
            write_trajectory(name, TOPOLOGY, PHYSICAL, chunks, {}, dict)
        except RunError as error:
            print(error)
    try:
        open_run("run.h5md", 10_000)
    except RunError as error:
        print(error)
"""


def test_running_out_of_room_is_one_message_and_loses_nothing(tmp_path):
    names = [f"a.{suffix}" for suffix in ("h5md", "trr", "xtc", "dcd", "gro", "lammpstrj")]
    for name in names:
        (tmp_path / name).write_text("earlier")
    environment = os.environ | {"PYTHONPATH": os.path.dirname(small_files.__file__)}
    command = [sys.executable, "-B", "-c", WITHOUT_ROOM, *names]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.count("there is no room") == 5 * 7, done.stdout
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == dict.fromkeys(names, "earlier")


def test_curves_go_side_by_side_with_units_and_labels_stay_text():
    def curves(size):
        values = np.arange(size, dtype=float)
        return Curves(Column("r", "nm", values), [Column("g", "", values + 1, np.full(size, np.nan))])

    assert curves_to_text({"only": curves(1)}) == "r (nm),g,g error\n0,1,\n"
    assert curves_to_text({"=a,b": curves(1), "c": curves(1), "d": curves(2)}).splitlines() == [
        'r (nm),"\'=a,b: g","\'=a,b: g error",c: g,c: g error,d: r (nm),d: g,d: g error',
        "0,1,,1,,0,1,",
        ",,,,,1,2,",
    ]
