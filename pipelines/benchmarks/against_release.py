"""The engine beside the release in out/earlier, on one core, and beside itself on harder systems."""

from collections.abc import Iterator

import systems
from against_gromacs import ARGON_TAIL, argon_run, nanoseconds_a_day
from engines import FITTED_WATER, SLOW_DENSITY, groot_warren, millions, r3_run, rate
from measure import EARLIER, OUT, Row, agree, in_turn, run

import dpdtool


def _beside_earlier(
    work: str, ours: str, theirs: str, target: str, tolerances: dict[str, float], by_time: bool = False
) -> Row:
    means: dict[bool, list[dict[str, float]]] = {False: [], True: []}

    def figure(arguments: str, is_earlier: bool) -> float:
        per_second = rate(arguments, **EARLIER if is_earlier else {})
        with dpdtool.open_trajectory(OUT / "run.h5md") as result:
            rows = {name: result.observables[name].values[:] for name in tolerances}
        means[is_earlier].append({name: own[len(own) // 2 :].mean() for name, own in rows.items()})
        return nanoseconds_a_day(per_second) if by_time else per_second

    now, before = in_turn(lambda: figure(ours, False), lambda: figure(theirs, True))
    checks = [
        agree(name, means[False][0][name], means[True][0][name], limit) for name, limit in tolerances.items()
    ]
    shown = "{:.0f} ns/day".format if by_time else millions
    return Row(
        work, shown(now), f"earlier {shown(before)}", f"{now / before:.2f}×", target, ", ".join(checks)
    )


def earlier() -> Iterator[Row]:
    fluid, lipids, atoms, rdx = groot_warren(), f"{systems.bilayer()} --steps 4000", argon_run(), r3_run()
    yield _beside_earlier("Groot–Warren", fluid, fluid, "1.5×", {"temperature": 0.01, "pressure": 0.05})
    yield _beside_earlier("bilayer", lipids, lipids, "1.8×", {"temperature": 0.015, "pressure": 0.1})
    yield _beside_earlier("R3", rdx, rdx, "1.3×", {"temperature": 30, "internal_temperature": 5})
    for label, option in (("", ""), (", with a slow tail", ARGON_TAIL)):
        tolerances = {"temperature": 1, "pressure": 20}
        yield _beside_earlier(f"argon{label}", f"{atoms} {option}", atoms, "1.4×", tolerances)
    # Each release runs the model that it has fitted, at that model's step.
    for label, option in (("", ""), (", with a slow density", SLOW_DENSITY)):
        theirs, tolerances = FITTED_WATER.replace("fit.", "earlier-fit."), {"temperature": 4, "pressure": 150}
        yield _beside_earlier(
            f"`fit`'s water{label}", f"{FITTED_WATER} {option}", theirs, "1.6×", tolerances, True
        )


def types() -> Iterator[Row]:
    commands = [f"dpdtool simulate {systems.many_types(count)} --threads 1 -o run.h5md" for count in (50, 5)]
    many, few = in_turn(*(lambda command=command: run(command).seconds for command in commands))
    yield Row(
        "100 steps of 50 types",
        f"{many:.2f} s",
        f"5 types {few:.2f} s",
        f"{many / few:.2f}×",
        "under 1.5×",
        "",
    )


def colloids() -> Iterator[Row]:
    for reach, solvent, edge in ((2.5, 3000, 10.2), (4, 24_000, 20.1)):
        runs = [systems.colloids(count, reach, solvent, edge) for count in (2, 0)]
        mixed, plain = in_turn(*(lambda arguments=arguments: rate(arguments) for arguments in runs))
        work = f"two colloids with a cutoff of {reach}, in {solvent} beads"
        yield Row(
            work, millions(mixed), f"the beads {millions(plain)}", f"{plain / mixed:.2f}×", "under 1.5×", ""
        )
