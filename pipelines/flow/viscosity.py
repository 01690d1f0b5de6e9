"""The Groot-Warren fluid's viscosity by every route, the profile at the sliding face, and the walls."""

import numpy as np
from shared import TIMESTEP, from_blocks, from_lammps, simulated
from support.flows import boxed_run

import dpdtool

HEIGHT, PUSH, RATE = 14, 0.025, 0.2


def run(name, box, steps, walls=None, **dynamics):
    content = boxed_run(box, walls=walls, every=40, timestep=TIMESTEP, steps=steps, **dynamics)
    content["output"] |= {"frames_every": 5000, "observables_every": 5} if name == "rest" else {}
    return simulated(name, content)


def in_lammps():
    """A parabola in each half."""
    lines = from_lammps("lammps-reversed", "in.reversed", height=HEIGHT, push=PUSH, steps=80_000)
    rows = np.array([line.split() for line in lines if len(line.split()) == 4 and line[0] != "#"], float)
    z, profiles = rows[: 2 * HEIGHT, 1], rows[:, 3].reshape(20, -1)
    within = z % (HEIGHT / 2)
    shape = np.sign(HEIGHT / 2 - z) * 3 * PUSH / 2 * (within * (HEIGHT / 2 - within) - 0.5**2 / 12)
    return from_blocks(shape @ shape / (profiles @ shape))


along_x = {"acceleration": [PUSH, 0, 0]}
runs = {
    "shear": run("shear", [8, 8, 8], 100_000, shear_rate=RATE),
    "reversed force": run("reversed", [6, 6, HEIGHT], 100_000, body_force=along_x | {"reversed_across": "z"}),
    "channel": run("channel-flow", [6, 6, 10], 200_000, {"axis": "z"}, body_force=along_x),
    "sliding walls": run(
        "sliding", [6, 6, 8], 150_000, {"axis": "z", "velocities": [[-0.8, 0, 0], [0.8, 0, 0]]}
    ),
}
found = {name: dpdtool.analyze("flow", path, spacing=0.1) for name, path in runs.items()}
at_rest = run("rest", [6, 6, 6], 700_000)
found["Green-Kubo"] = dpdtool.analyze("viscosity", at_rest)
found["with --lag 1"] = dpdtool.analyze("viscosity", at_rest, lag=1)
viscosities = {name: result["viscosity"] for name, result in found.items()} | {"LAMMPS": in_lammps()}
for name, viscosity in viscosities.items():
    print(f"{name:15} viscosity {viscosity.digits()}")
values = [one.value for one in viscosities.values()]
print(f"the highest is {max(values) / min(values) - 1:.1%} above the lowest")

profile = dpdtool.analyze("flow", runs["shear"], spacing=0.5).curves["velocity"]
own = profile.y[0].values - RATE * profile.x.values
print(
    f"off the straight line by {np.abs(own).max():.4f} at most. The step across the face is off by "
    f"{own[0] - own[-1]:.4f}, and the others by {np.diff(own).std():.4f} (rms), out of {RATE / 2}"
)
for name in ("channel", "sliding walls"):
    density = found[name].curves["density"]
    off = np.abs((density.y[0].values + density.y[0].values[::-1]) / 2 / 3 - 1)
    print(
        f"{name:15} slip length {found[name]['slip_length'].digits()}; the density is off by "
        f"{off[5:-5].max():.1%} at most beyond 0.5, and by {off.max():.1%} anywhere"
    )
