"""Kill runs at random moments: each must open, and resume to the bits of a run left alone."""

import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from support.jobs import DPDTOOL, RUNS, contents, interrupt, write_run

import dpdtool
from dpdtool.core.messages import collect

KILLS = int(sys.argv[1]) if len(sys.argv) > 1 else 200
rng, cut, part = np.random.default_rng(1), Path("cut.h5md"), Path("cut.part.h5md")

for number, name in enumerate(RUNS):
    run, kills, finished = write_run(Path(), name), 0, 0
    for _ in ("compiling", "timed"):
        started = time.monotonic()
        subprocess.run([*DPDTOOL, "simulate", run, "-o", "whole.h5md"], check=True, capture_output=True)
    lifetime, expected = time.monotonic() - started, contents("whole.h5md")
    while kills < (KILLS + number) // len(RUNS):
        cut.unlink(missing_ok=True)
        part.unlink(missing_ok=True)
        # The moments start before the file does, so that creating and resuming are hit too.
        while interrupt(run, cut, signal.SIGKILL, rng.uniform(0.15, 0.7) * lifetime, after_frames=False) != 0:
            kills += 1
            if part.exists():
                with collect(private=True):
                    dpdtool.info(part)
        assert contents(cut) == expected, f"{name} differs after {kills} kills"
        finished += 1
    print(f"{name}: {kills} kills, {finished} runs finished, all with the same bits", flush=True)
