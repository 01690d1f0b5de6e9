"""The engine beside LAMMPS, and beside itself on more cores, particles and instruction sets."""

import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import llvmlite.binding
import systems
import yaml
from measure import (
    OUT,
    SPARSE,
    Row,
    agree,
    ask,
    in_turn,
    lammps_mean,
    lammps_rate,
    run,
    seconds_and_megabytes,
)

import dpdtool

RX_EXAMPLE = Path("/usr/share/lammps/examples/PACKAGES/dpd-react/dpdrx-shardlow")
WATER = f"--start water.h5md --timestep 4fs {SPARSE}"
LARGE_WATER = f"{WATER} --set 'start.replicate=[3,3,3]' --steps 1000"
FITTED_WATER = f"--model fit.yaml --start fit.stages/cg.h5md --steps 40000 {SPARSE}"
SLOW_DENSITY = "--set 'dynamics.slow_forces={every: 3, local_densities: true}'"
SUFFIXES = ("", "-sf opt", "-sf omp -pk omp 1")
TARGETS = {
    "AVX2": {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma,+bmi2,+popcnt"},
    "generic x86-64": {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": ""},
}


def groot_warren(particles: int = 24_000, steps: int = 2000) -> str:
    run("dpdtool example groot-warren -o gw.yaml")
    return f"gw.yaml --set start.random.W={particles} --timestep 0.04 --steps {steps} {SPARSE}"


def rate(arguments: str, threads: int = 1, launcher: str = "", **environment: str) -> float:
    return ask(f"simulate {arguments} --threads {threads}", launcher, **environment)[
        "particle_steps_per_second"
    ]


def millions(per_second: float) -> str:
    return f"{per_second / 1e6:.3g} M/s"


@cache
def best_settings(command: str, skins: tuple[float, ...], steps: int) -> str:
    candidates = [f"-var skin {skin} {suffix}".strip() for skin in skins for suffix in SUFFIXES]
    return max(candidates, key=lambda flags: lammps_rate(run(f"{command} {flags} -var steps {steps}").stdout))


def race(
    work: str,
    ours: str,
    peer: str,
    flags: str,
    target: str,
    tolerances: dict[str, float],
    launcher: str = "",
    **environment: str,
) -> Row:
    logs = []

    def lammps() -> float:
        logs.append(run(f"{launcher} {peer} {flags}").stdout)
        return lammps_rate(logs[-1])

    mine, theirs = in_turn(lambda: rate(ours, 1, launcher, **environment), lammps)
    with dpdtool.open_trajectory(OUT / "run.h5md") as result:
        rows = len(result.observables["pressure"].time)
        means = {name: result.observables[name].values[rows // 2 :].mean() for name in tolerances}
        columns = {
            "temperature": lammps_mean(logs[-1], "Temp"),
            "pressure": lammps_mean(logs[-1], "Press"),
            "potential_energy": 4.184 * lammps_mean(logs[-1], "PotEng") / len(result.topology),
        }
        if "potential_energy" in means:
            means["potential_energy"] /= len(result.topology)
    checks = [agree(name, means[name], columns[name], tolerance) for name, tolerance in tolerances.items()]
    settings = flags.replace("-var ", "")
    return Row(
        work,
        millions(mine),
        f"LAMMPS ({settings}) {millions(theirs)}",
        f"{mine / theirs:.1f}×",
        target,
        ", ".join(checks),
    )


def gw(label: str = "", **environment: str) -> Iterator[Row]:
    peer = "lmp -log none -in ../in.gw -var side 20"
    flags = best_settings(peer, (0, 0.3), 100)
    # At this step LAMMPS's integrator runs a few per cent warm.
    tolerances = {"temperature": 0.06, "pressure": 0.4}
    yield race(
        f"Groot–Warren, 24,000{label}",
        groot_warren(),
        f"{peer} -var steps 600",
        flags,
        "9×" * (not label),
        tolerances,
        **environment,
    )


@cache
def exported(model: str) -> str:
    """Both programs start from the model's own liquid, since their runs cover different times."""
    start = f"{model}-start.h5md"
    run(f"dpdtool simulate --model {model}.yaml {LARGE_WATER} --set output.frames_every=1000 -o {start}")
    run(f"dpdtool export {model}.yaml --to lammps --start {start} -o {model}")
    script = (OUT / model / "in.lammps").read_text()
    script = re.sub(r"^(dump|thermo ).*\n", "", script, flags=re.MULTILINE)
    script = re.sub(r"^neighbor .*", "neighbor ${skin} bin\nthermo 25", script, flags=re.MULTILINE)
    script = re.sub(r"^comm_modify .*", "comm_modify vel yes", script, flags=re.MULTILINE)
    (OUT / f"in.{model}").write_text(re.sub(r"(\w+\.table|data\.lammps)", rf"{model}/\1", script))
    return f"lmp -log none -in in.{model}"


def water(label: str = "", model: str = "water", **environment: str) -> Iterator[Row]:
    peer = exported(model)
    flags = best_settings(peer, (0.3, 0.6, 1.2), 50)
    # LAMMPS's pressure includes the random forces, and is too noisy to compare in a short run.
    tolerances = {"temperature": 10, "potential_energy": 0.05 * 2.5}
    yield race(
        f"water, 13,824{label}",
        f"--model {model}.yaml --start {model}-start.h5md --timestep 4fs --steps 1000 {SPARSE}",
        f"{peer} -var steps 200",
        flags,
        "5×" * (not label),
        tolerances,
        **environment,
    )


def long_frictions() -> Iterator[Row]:
    """Water's fitted frictions are short, which spares LAMMPS most of its costliest pairs."""
    model = yaml.safe_load((OUT / "water.yaml").read_text())
    model["pairs"][0]["friction"] = {"form": "quadratic", "radial": 50, "shear": 10, "cutoff": 0.9}
    (OUT / "long.yaml").write_text(yaml.safe_dump(model))
    yield from water(", frictions to 0.9 nm", "long")


def r3_run() -> str:
    run("dpdtool example r3 -o r3.yaml")
    return (
        "r3.yaml --set 'start={lattice: {P: 8000}, density: 1.772 g/cm^3}' --set 'stages=[{steps: 100}]' "
        f"--temperature 2065 --timestep 1fs {SPARSE}"
    )


def bonded() -> Iterator[Row]:
    # LAMMPS's pressure includes the random forces.
    for work, name, ours, steps, target, tolerances in (
        ("bilayer, 9216", "bilayer", systems.bilayer(), 1000, "3.5×", {"temperature": 0.03, "pressure": 0.4}),
        (
            "Kremer–Grest, 32,000",
            "melt",
            systems.melt(),
            600,
            "2.5×",
            {"temperature": 0.02, "pressure": 0.15},
        ),
    ):
        peer = f"lmp -log none -in ../in.{name}"
        flags = best_settings(peer, (0.3, 0.4, 0.5), 150)
        yield race(
            work, f"{ours} --steps {4 * steps}", f"{peer} -var steps {steps}", flags, target, tolerances
        )


def r3() -> Iterator[Row]:
    """Debian's example, made larger, and our R3 from the same state. The two force fields differ."""
    for name in ("kinetics.dpdrx", "params.exp6", "table.eos", "thermo.dpdrx"):
        shutil.copy(RX_EXAMPLE / name, OUT)
    script = (RX_EXAMPLE / "in.dpdrx-shardlow").read_text()
    script = re.sub(r"block 0 6.0 0 6.0 0.0 6.0", "block 0 20 0 10 0 10", script)
    script = re.sub(r"^(dump|thermo|run).*\n", "", script, flags=re.MULTILINE)
    script += "compute left all reduce ave c_crdx\nthermo_style custom step c_left\n"
    script += "neighbor ${skin} bin\nrun ${steps}\n"
    (OUT / "in.r3").write_text(script)
    ours = r3_run()
    flags, logs = best_settings("lmp -log none -in in.r3", (0.5, 2.0), 10), []

    def lammps() -> float:
        logs.append(run(f"lmp -log none -in in.r3 {flags} -var steps 100").stdout)
        return lammps_rate(logs[-1])

    mine, theirs = in_turn(lambda: rate(ours), lammps)
    with dpdtool.open_trajectory(OUT / "run.h5md") as result:
        left = result.observables["amounts"].values[:][-1, 0]
    check = agree("RDX left", left, lammps_mean(logs[-1], "c_left", last_only=True), 0.02)
    yield Row(
        "R3, 8000",
        millions(mine),
        f"LAMMPS ({flags[5:]}) {millions(theirs)}",
        f"{mine / theirs:.1f}×",
        "8×",
        check,
    )


def threads() -> Iterator[Row]:
    for work, arguments, target in (
        ("Groot–Warren", groot_warren(), "1.8×"),
        ("water, 13,824", f"--model water.yaml {LARGE_WATER}", "1.8×"),
        ("Kremer–Grest, 32,000", f"{systems.melt()} --steps 2000", "1.8×"),
        ("`fit`'s 512 waters", FITTED_WATER, "1.4×"),
    ):
        ends = set()

        def on(count: int, arguments: str = arguments, ends: set = ends) -> float:
            figure = rate(arguments, count)
            with dpdtool.open_trajectory(OUT / "run.h5md") as result:
                ends.add(result.observables["pressure"].values[:].tobytes())
            return figure

        two, one = in_turn(lambda: on(2), lambda: on(1))
        check = agree("distinct results", len(ends), 1, 0) and "the same bits"
        yield Row(
            f"{work}, two threads",
            millions(two),
            f"one thread {millions(one)}",
            f"{two / one:.2f}×",
            target,
            check,
        )


def shared_cores() -> Iterator[Row]:
    """With another process spinning on every core."""
    spin = [sys.executable, "-c", "while True: pass"]
    others = [subprocess.Popen(spin) for _ in os.sched_getaffinity(0)]
    try:
        default, one = in_turn(
            lambda: ask(f"simulate {groot_warren(steps=1000)}")["particle_steps_per_second"],
            lambda: rate(groot_warren(steps=1000)),
        )
    finally:
        for other in others:
            other.kill()
    yield Row(
        "Groot–Warren, default threads, busy cores",
        millions(default),
        f"one thread {millions(one)}",
        f"{default / one:.2f}×",
        "0.85×",
        "",
    )


def ranks() -> Iterator[Row]:
    ours, launcher = groot_warren(100_000, 600), "mpiexec -n 2"
    two, one = in_turn(lambda: rate(ours, 1, launcher), lambda: rate(ours))
    yield Row(
        "Groot–Warren, 10⁵, two ranks",
        millions(two),
        f"one rank {millions(one)}",
        f"{two / one:.2f}×",
        "1.8×",
        "",
    )
    peer = f"lmp -log none -in ../in.gw -var side {(1e5 / 3) ** (1 / 3)}"
    flags = best_settings(f"{launcher} {peer}", (0,), 50)
    yield race(
        "the same",
        ours,
        f"{peer} -var steps 300",
        flags,
        "4×",
        {"temperature": 0.06, "pressure": 0.4},
        launcher,
    )
    yield Row(
        "its messages, per rank and step",
        run(f"{launcher} python ../traffic.py").stdout.strip(),
        "",
        "",
        "",
        "",
    )


def sizes() -> Iterator[Row]:
    runs = [groot_warren(10**power, 5 * 10 ** (7 - power)) for power in (4, 5, 6)]
    costs = [
        1e9 / figure
        for figure in in_turn(*(lambda arguments=arguments: rate(arguments) for arguments in runs))
    ]
    shown = ", ".join(f"{cost:.0f}" for cost in costs)
    yield Row(
        "10⁴, 10⁵, 10⁶ particles",
        f"{shown} ns a particle-step",
        "",
        f"{max(costs) / min(costs):.2f}×",
        "under 1.2×",
        "",
    )
    small, large = (
        seconds_and_megabytes(f"dpdtool simulate {groot_warren(count, 20)}")[1] for count in (10**4, 10**6)
    )
    yield Row(
        "peak memory of the process",
        f"{(large - small) * 2**20 / 990_000:.0f} bytes a particle",
        "",
        "",
        "under 280",
        "",
    )
    daily, large = in_turn(
        lambda: rate(f"--model water.yaml {WATER} --steps 20000"),
        lambda: rate(f"--model water.yaml {LARGE_WATER}"),
    )
    yield Row(
        "water, 512", millions(daily), f"13,824 sites {millions(large)}", f"{daily / large:.2f}×", "", ""
    )


def targets() -> Iterator[Row]:
    if not llvmlite.binding.get_process_triple().startswith("x86_64"):
        return
    for name, environment in TARGETS.items():
        yield from gw(f", {name}", **environment)
        yield from water(f", {name}", **environment)


def start_up() -> Iterator[Row]:
    (seconds,) = in_turn(lambda: run("dpdtool --help").seconds)
    yield Row("`dpdtool --help`", f"{seconds:.2f} s", "", "", "under 0.2 s", "")
    run("dpdtool example r3 -o r3.yaml")
    for work, arguments in (
        ("DPD", groot_warren(3000, 10)),
        ("R3", "r3.yaml --set 'stages=[{steps: 10}]' -o run.h5md"),
    ):
        shutil.rmtree(OUT / "cache", ignore_errors=True)
        first, second = (
            run(f"dpdtool simulate {arguments}", NUMBA_CACHE_DIR="cache").seconds for _ in range(2)
        )
        yield Row(
            f"first run of {work}, compiling",
            f"{first:.0f} s",
            f"second run {second:.1f} s",
            "",
            "under 15 s" if work == "DPD" else "",
            "",
        )
