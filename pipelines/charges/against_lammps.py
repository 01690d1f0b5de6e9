"""`speed`, `sizes` or `bilayer`, in the present folder."""

import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np

import dpdtool

SLATER = {"smearing": "slater", "length": 0.25, "bjerrum_length": 1.1}
ACCURACY, BEADS, ROUNDS = 1e-3, 24_000, 3
SALT = """
units lj
atom_style full
atom_modify sort 20 0.5
comm_modify vel yes
read_data deck/data.lammps
dielectric {dielectric}
{pairs}
kspace_style pppm {pppm}
neigh_modify every 1 delay 0 check yes
timestep 0.02
fix move all nve
{ending}
"""
# One style for all, or the charges' long cutoff for the ions alone.
ROUTES = {
    "dpd/coul/slater/long": "pair_style dpd/coul/slater/long 1 1 1 0.25 {cutoff}\npair_coeff * * {dpd}\n"
    "pair_coeff 2*3 2*3 {dpd} yes\nneighbor 0.3 bin",
    "an overlay with neighbor multi": "pair_style hybrid/overlay dpd 1 1 1 coul/slater/long 0.25 {cutoff}\n"
    "pair_coeff * * dpd {dpd}\npair_coeff 2*3 2*3 coul/slater/long\nneighbor 0.3 multi",
}
LIPIDS = """
units lj
atom_style molecular
comm_modify vel yes cutoff 1.8
read_data data.lammps
special_bonds lj 1 1 1
pair_style dpd 1 1 1
pair_coeff 1 * 30 4.5
pair_coeff 1 2 35 4.5
pair_coeff 2 2 10 4.5
pair_coeff 2 3 75 4.5
pair_coeff 3 3 25 4.5
bond_style harmonic
bond_coeff * 64 0.5
angle_style cosine
angle_coeff * 15
neigh_modify every 1 delay 0 check yes
timestep {timestep}
fix move all nph x 23.7 23.7 5 y 23.7 23.7 5 z 23.7 23.7 5 couple xy
thermo_style custom step temp lx ly
thermo 50
run {steps}
"""
FORCES = "dump all all custom 1 forces.dump id fx fy fz\ndump_modify all sort id format float %.10g\nrun 0"


def lammps(script: str, folder: str = ".") -> str:
    Path(folder, "in.own").write_text(script)
    command = [Path(sys.executable).with_name("lmp"), "-log", "none", "-in", "in.own"]
    return subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True).stdout


def salt(beads: int, steps: int, electrostatics: dict | None, start: str = "", a: float = 25) -> float:
    """Its particle-steps in a second. It leaves salt.h5md."""
    ions, friction = round(0.03 * beads), {"form": "quadratic", "radial": 4.5, "cutoff": 1}
    pair = {
        "between": ["*", "*"],
        "force": {"form": "groot-warren", "a": a, "cutoff": 1},
        "friction": friction,
    }
    types = {"W": {"mass": 1}, "P": {"mass": 1, "charge": 1}, "M": {"mass": 1, "charge": -1}}
    types = types if electrostatics else dict.fromkeys(types, types["W"])
    content = {
        "units": "reduced",
        "model": {"temperature": 1, "types": types, "pairs": [pair], "electrostatics": electrostatics},
        "start": start or {"random": {"W": beads - 2 * ions, "P": ions, "M": ions}, "number_density": 3},
        "dynamics": {"timestep": 0.02, "steps": steps},
        "output": {"frames_every": max(steps, 1), "observables_every": 100},
    }
    Path("salt.yaml").write_text(json.dumps(content))
    return dpdtool.simulate("salt.yaml", output="salt.h5md", threads=1)["particle_steps_per_second"]


def own_forces(accuracy: float) -> np.ndarray:
    salt(BEADS, 0, SLATER | {"accuracy": accuracy}, "start.h5md", a=0)
    with dpdtool.open_trajectory("salt.h5md") as run:
        return run.read(slice(0, 1), ["forces"]).forces[0]


def speed() -> None:
    salt(BEADS, 1000, SLATER)
    Path("salt.h5md").rename("start.h5md")
    dpdtool.export_model("salt.yaml", to="lammps", start="start.h5md", output="deck")
    exact = own_forces(1e-5)

    def error(forces: np.ndarray) -> float:
        return float(np.linalg.norm(forces - exact) / np.linalg.norm(exact))

    def script(route: str, cutoff: float, pppm: float, dpd: str, ending: str) -> str:
        pairs = ROUTES[route].format(cutoff=cutoff, dpd=dpd)
        return SALT.format(dielectric=1 / SLATER["bjerrum_length"], pairs=pairs, pppm=pppm, ending=ending)

    def rate(setting: tuple, steps: int) -> float:
        log = lammps(script(*setting[:3], "25 4.5", f"run {steps}"))
        return BEADS * steps / float(re.findall(r"Loop time of (\S+)", log)[-1])

    for route in ROUTES:
        sound = []
        for cutoff in (1.5, 2, 2.5, 3, 4, 5, 6):
            for pppm in (1e-3, 7e-4, 5e-4, 4e-4, 3e-4, 2e-4, 1e-4, 5e-5):
                lammps(script(route, cutoff, pppm, "0 0", FORCES))
                if (found := error(np.loadtxt("forces.dump", skiprows=9)[:, 1:])) <= ACCURACY:
                    sound.append((route, cutoff, pppm, found))
                    break
        best = max(sound, key=lambda setting: rate(setting, 40))
        chosen = SLATER | {"accuracy": ACCURACY}, SLATER, None
        rounds = [
            [rate(best, 200), *(salt(BEADS, 1000, one, "start.h5md") for one in chosen)]
            for _ in range(ROUNDS)
        ]
        theirs, ours, usual, neutral = np.median(rounds, axis=0) / 1e6
        print(
            f"LAMMPS with {route}, cutoff {best[1]} and pppm {best[2]}: {theirs:.2f} M/s, error {best[3]:.1e}"
        )
        print(f"  dpdtool {ours:.2f} M/s, error {error(own_forces(ACCURACY)):.1e}: {ours / theirs:.1f} times")
        print(
            f"  at its default, {usual:.2f} M/s, error {error(own_forces(1e-4)):.1e}: {usual / theirs:.1f} "
            "times"
        )
        print(f"  without charges, {neutral:.2f} M/s")


def sizes() -> None:
    for beads in (10**4, 10**5, 10**6):
        charged, neutral = (1e9 / salt(beads, 10**8 // beads // 2, one) for one in (SLATER, None))
        print(f"{beads:>9,} beads: {charged:.0f} ns a particle-step, and {neutral:.0f} without charges")


def bilayer() -> None:
    """LAMMPS's barostat is Nosé and Hoover's, and its pair style is the thermostat."""
    dpdtool.example("bilayer", output="bilayer.yaml", force=True)
    for timestep, steps in ((0.02, 50_000), (0.01, 70_000)):
        dpdtool.simulate("bilayer.yaml", steps=steps, timestep=timestep, output="long.h5md", threads=1)
        found, profile = (dpdtool.analyze(name, "long.h5md") for name in ("membrane", "stress-profile"))
        dpdtool.export_model("bilayer.yaml", to="lammps", start="long.h5md", output="lipids")
        log = lammps(LIPIDS.format(timestep=timestep, steps=steps), "lipids")
        rows = np.array(re.findall(r"^ +\d+" + r" +([\d.]+)" * 3 + " *$", log, re.MULTILINE), float)
        rows = rows[len(rows) // 10 :]
        areas = [
            block.mean() for block in np.array_split(2 * rows[:, 1] * rows[:, 2] / found["molecules"], 8)
        ]
        print(f"At a step of {timestep}, the area is {found['area_per_molecule'].digits()}.")
        print(
            f"  LAMMPS has {np.mean(areas):.4f} ± {np.std(areas, ddof=1) / 8**0.5:.4f}, at T = "
            f"{rows[:, 0].mean():.3f}"
        )
        for result, keys in (
            (found, "thickness order lateral_diffusion tension"),
            (profile, "tension normal_ripple normal_noise"),
        ):
            print("  " + ", ".join(f"{key} {result[key].digits()}" for key in keys.split()), flush=True)


{"speed": speed, "sizes": sizes, "bilayer": bilayer}[sys.argv[1]]()
