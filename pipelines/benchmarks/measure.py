"""Running and timing, in the folder out/."""

import json
import os
import re
import statistics
import subprocess
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

OUT = Path(__file__).resolve().parent / "out"
ROUNDS = int(os.environ.get("ROUNDS", 3))
EARLIER = {"PYTHONPATH": str(OUT / "earlier")}  # the environment in which `dpdtool` is that release
SPARSE = "--set output.observables_every=100 --set output.frames_every=1000000 -o run.h5md"


@dataclass
class Row:
    work: str
    ours: str
    peer: str
    ratio: str
    target: str
    check: str


@dataclass
class Process:
    stdout: str
    seconds: float


def run(command: str, **environment: str) -> Process:
    inherited = {name: value for name, value in os.environ.items() if name != "OMP_NUM_THREADS"}
    started = time.perf_counter()
    done = subprocess.run(
        f"exec {command}", shell=True, cwd=OUT, capture_output=True, text=True, env=inherited | environment
    )
    if done.returncode:
        raise SystemExit(f"{command} failed:\n{done.stdout[-2000:]}{done.stderr}")
    return Process(done.stdout, time.perf_counter() - started)


def seconds_and_megabytes(command: str) -> tuple[float, float]:
    """A child's peak memory starts from its parent's, so a bare interpreter stands in between."""
    script = "import resource as r, subprocess as s, sys; s.run(sys.argv[1:], check=True); "
    script += "print(r.getrusage(r.RUSAGE_CHILDREN).ru_maxrss)"
    process = run(f"python -S -c '{script}' {command}")
    return process.seconds, int(process.stdout.split()[-1]) / 1024


def ask(arguments: str, launcher: str = "", **environment: str) -> dict:
    """A dpdtool command's JSON, with each quantity as its value."""
    result = json.loads(run(f"{launcher} dpdtool {arguments} --json", **environment).stdout)
    return {
        key: value.get("value", value) if isinstance(value, dict) else value for key, value in result.items()
    }


def in_turn(*contenders: Callable[[], float], rounds: int = ROUNDS) -> list[float]:
    """The median of each one's figure, taken in alternation so that a busy spell hits all alike."""
    figures = [[contender() for contender in contenders] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*figures)]


def lammps_rate(log: str) -> float:
    """Particle-steps a second in the last run's loop."""
    seconds, steps, atoms = re.findall(r"Loop time of (\S+) on \d+ procs for (\d+) steps with (\d+)", log)[-1]
    return int(steps) * int(atoms) / float(seconds)


def lammps_mean(log: str, column: str, last_only: bool = False) -> float:
    """Of the thermo output of the last run."""
    header, *lines = re.findall(r"^( *Step .*?)^Loop time", log, re.MULTILINE | re.DOTALL)[-1].splitlines()
    values = [float(line.split()[header.split().index(column)]) for line in lines if "WARNING" not in line]
    return values[-1] if last_only else statistics.mean(values[len(values) // 2 :])


def agree(name: str, ours: float, theirs: float, tolerance: float) -> str:
    if abs(ours - theirs) > tolerance:
        raise SystemExit(f"The runs differ in {name}: {ours} against {theirs}.")
    return f"{name} {ours:.4g} and {theirs:.4g}"
