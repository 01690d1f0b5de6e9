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
    megabytes: float


def run(command: str, one_core: bool = False, **environment: str) -> Process:
    pinned = f"taskset -c {min(os.sched_getaffinity(0))} " * one_core
    inherited = {name: value for name, value in os.environ.items() if name != "OMP_NUM_THREADS"}
    with open(OUT / "stdout", "w+") as stdout, open(OUT / "stderr", "w+") as stderr:
        started = time.perf_counter()
        child = subprocess.Popen(
            f"exec {pinned}{command}",
            shell=True,
            cwd=OUT,
            stdout=stdout,
            stderr=stderr,
            env=inherited | environment,
        )
        _, status, usage = os.wait4(child.pid, 0)
        seconds, child.returncode = time.perf_counter() - started, status
    if status:
        raise SystemExit(
            f"{command} failed:\n{(OUT / 'stdout').read_text()[-2000:]}{(OUT / 'stderr').read_text()}"
        )
    return Process((OUT / "stdout").read_text(), seconds, usage.ru_maxrss / 1024)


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
