"""Simulated time a day beside GROMACS, on one core. Both report every 100 steps, and write no frames."""

import re
from collections.abc import Iterator

import numpy as np
import pyedr
import yaml
from engines import FITTED_WATER, SLOW_DENSITY, rate
from measure import OUT, SPARSE, Row, agree, in_turn, run

import dpdtool

GMX = "gromacs/bin/gmx -quiet -nobackup"
ARGON_TAIL = "--set 'dynamics.slow_forces={every: 5, pairs_beyond: 0.6}'"
ARGON_EPSILON, ARGON_SIGMA, ARGON_CUTOFF = 0.996, 0.3405, 1.0


def prepare(liquid: str, start: str, topology: str, steps: int) -> None:
    """The liquid's own settings. GROMACS chooses its list's buffer and lifetime."""
    changed = {"nsteps": steps, "nstcalcenergy": 100, "nstenergy": 100, "DispCorr": "no"}
    changed |= {f"nst{what}out": 0 for what in "xvf"}
    settings = dict(line.split("=", 1) for line in (OUT / f"{liquid}-short.mdp").read_text().splitlines())
    settings.pop("verlet-buffer-tolerance", None)
    (OUT / "race.mdp").write_text("".join(f"{key}={value}\n" for key, value in (settings | changed).items()))
    run(f"{GMX} grompp -f race.mdp -c {start} -p {topology} -o race")


def gromacs_rate() -> float:
    run(f"{GMX} mdrun -deffnm race -ntmpi 1 -ntomp 1 -resethway -noconfout")
    return float(re.findall(r"Performance:\s+(\S+)", (OUT / "race.log").read_text())[-1])


def nanoseconds_a_day(per_second: float) -> float:
    """Of the last run, from its particle-steps a second."""
    with dpdtool.open_trajectory(OUT / "run.h5md") as result:
        timestep = np.diff(result.observables["pressure"].time[:2])[0] / 100
        return per_second / len(result.topology) * timestep * 86400 / 1000


def compare(work: str, ours: str, target: str, tolerances: dict[str, float]) -> Row:
    mine, theirs = in_turn(lambda: nanoseconds_a_day(rate(ours)), gromacs_rate)
    energies, checks = pyedr.edr_to_dict(OUT / "race.edr"), []
    with dpdtool.open_trajectory(OUT / "run.h5md") as result:
        for name, tolerance in tolerances.items():
            own = result.observables[name].values[:]
            checks.append(agree(name, own[len(own) // 2 :].mean(), energies[name.title()].mean(), tolerance))
    peer = f"GROMACS {theirs:.0f} ns/day"
    return Row(work, f"{mine:.0f} ns/day", peer, f"{mine / theirs:.2f}×", target, ", ".join(checks))


def atomistic_water() -> Iterator[Row]:
    prepare("water", "water-short.gro", "../../water/topol.top", 10_000)
    yield compare("`fit`'s 512 waters, beside their atoms", FITTED_WATER, "25×", {"temperature": 6})


def argon_run() -> str:
    """The same potential in both, which we read from a table."""
    run(f"{GMX} genconf -f argon-short.gro -nbox 2 2 2 -o argon.gro")
    topology = (OUT / "../../liquids/inputs/argon.top").read_text()
    (OUT / "argon.top").write_text(topology.replace("ARG 500", "ARG 4000"))
    prepare("argon", "argon.gro", "argon.top", 10_000)
    run(f"{GMX} trjconv -f argon.gro -o argon.trr")
    run("dpdtool map argon.trr --top race.tpr -o argon.h5md")
    r = np.linspace(0.25, ARGON_CUTOFF, 751)
    force = 24 * ARGON_EPSILON * (2 * (ARGON_SIGMA / r) ** 12 - (ARGON_SIGMA / r) ** 6) / r
    table = {"form": "table", "r": r.tolist(), "f": force.tolist()}
    model = {"temperature": 94.4, "types": {"ARG": {"mass": 39.948}}}
    model["pairs"] = [{"between": ["ARG", "ARG"], "force": table}]
    (OUT / "argon.yaml").write_text(yaml.safe_dump(model))
    ours = "--model argon.yaml --start argon.h5md --timestep 10fs --steps 10000 --set dynamics.ensemble=nve"
    return f"{ours} {SPARSE}"


def argon() -> Iterator[Row]:
    ours, tolerances = argon_run(), {"temperature": 2, "pressure": 40}
    yield compare("4000 argon atoms, a table to 1 nm", ours, "1×", tolerances)
    yield compare("the same, with a slow tail", f"{ours} {ARGON_TAIL}", "1×", tolerances)


def alkane() -> Iterator[Row]:
    prepare("c48", "c48-short.gro", "c48.top", 10_000)
    ours = f"--model c48.yaml --start c48.stages/cg.h5md --steps 40000 {SPARSE}"
    yield compare("`fit`'s melt of C48, beside its atoms", ours, "60×", {"temperature": 10})
    slowly = f"{ours} {SLOW_DENSITY} --set dynamics.slow_forces.pairs_beyond=0.92"
    yield compare("the same, with a slow density and tail", slowly, "60×", {"temperature": 10})
