"""Kill runs at random moments: each must open, and resume to the bits of a run left alone."""

import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
from support.jobs import DPDTOOL, RUNS, contents, interrupt, write_run

import dpdtool
from dpdtool.core.messages import collect
from dpdtool.formats.h5md.run_output import RunOutput

KILLS = int(sys.argv[1]) if len(sys.argv) > 1 else 200
rng, cut, part = np.random.default_rng(1), Path("cut.h5md"), Path("cut.part.h5md")


def last_change(path):
    try:
        return path.stat().st_mtime_ns
    except FileNotFoundError:
        return None


def kill_while_writing(run):
    """Timed from the first write, since start-up is most of a short run's life and touches nothing."""
    before = last_change(part)
    delay = 10 ** rng.uniform(-2.3, 0.3)  # the short ones hit the opening and the rewind to the checkpoint
    return interrupt(run, cut, signal.SIGKILL, delay, ready=lambda path: last_change(path) != before)


def check_opens():
    try:
        with collect(private=True):
            dpdtool.info(part)
    except dpdtool.InputError as error:
        # Only a run that has saved nothing may be empty.
        if "no frames yet" not in str(error) or RunOutput.saved(cut):
            raise


for number, name in enumerate(RUNS):
    run, kills, finished = write_run(Path(), name), 0, 0
    subprocess.run([*DPDTOOL, "simulate", run, "-o", "whole.h5md"], check=True, capture_output=True)
    expected = contents("whole.h5md")
    while kills < (KILLS + number) // len(RUNS):
        cut.unlink(missing_ok=True)
        part.unlink(missing_ok=True)
        while not cut.exists():
            status = kill_while_writing(run)
            assert status in (0, -signal.SIGKILL), f"{name} ended with status {status} after {kills} kills"
            if part.exists():
                kills += 1
                check_opens()
        assert contents(cut) == expected, f"{name} differs after {kills} kills"
        finished += 1
    print(f"{name}: {kills} kills, {finished} runs finished, all with the same bits", flush=True)
