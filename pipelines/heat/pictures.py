"""`pictures.py FOLDER` draws the three examples with heat, from the runs of checks.py."""

import sys
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

import dpdtool

BLUE, INK, OUT = "#0072b2", "#333333", Path("out")
THEORY = {"color": INK, "ls": "--", "lw": 1}


def picture(name: str, draw, **labels: str) -> None:
    figure = Figure(figsize=(4.6, 2.8), layout="constrained")
    draw(axes := figure.add_subplot())
    axes.set(**labels)
    axes.legend(frameon=False, fontsize=8)
    figure.savefig(Path(sys.argv[1]) / f"{name}.png", dpi=100)


def hot_walls(axes) -> None:
    curve = dpdtool.analyze("conductivity", OUT / "hot-walls.h5md").curves["profile"]
    axes.plot(curve.x.values, curve.y[0].values, "o", color=BLUE, ms=4, label="particles")
    axes.plot([0, 12], [1.2, 0.8], label="a line from wall to wall", **THEORY)


def shear_heating(axes) -> None:
    z, rise, error, exact = np.loadtxt(OUT / "parabola.txt").T
    axes.errorbar(z, 1 + rise, error, fmt="o", color=BLUE, ms=4, label="particles")
    everywhere = np.linspace(0, 12)
    axes.plot(
        everywhere,
        1 + np.polyval(np.polyfit(z, exact, 2), everywhere),
        label="from η and λ at rest",
        **THEORY,
    )


def mixing_front(axes) -> None:
    solved = np.load(OUT / "front.npz")
    with dpdtool.open_trajectory(OUT / "front0.h5md") as run:
        for shade, number in enumerate((10, 35, 60, 80)):
            frame = run.read(slice(number, number + 1), ["amounts"])
            slab = (frame.positions[0, :, 0] % 80 // 2).astype(int)
            left = np.bincount(slab, frame.state["amounts"][0, :, 0]) / np.bincount(slab)
            colour, label = colormaps["viridis"](shade / 3.5), f"t = {frame.time[0]:g}"
            axes.plot(2 * np.arange(40) + 1, left, "o", color=colour, ms=3, label=label)
            axes.plot(solved["x"], solved["exact"][number], label=None if shade < 3 else "equation", **THEORY)
    axes.set_xlim(0, 104)
    axes.set_xticks(range(0, 81, 20))


picture("hot-walls", hot_walls, xlabel="z", ylabel="internal temperature")
picture("shear-heating", shear_heating, xlabel="z", ylabel="internal temperature")
picture("mixing-front", mixing_front, xlabel="x", ylabel="molecules of A in a particle")
