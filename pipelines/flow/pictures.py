"""The picture of an example, from its run: pictures.py NAME RUN PICTURE."""

import sys

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

import dpdtool

BLUE, ORANGE, RED, PALE = "#0072b2", "#e69f00", "#d55e00", "#cfe4f2"
name, path, picture = sys.argv[1:]
with dpdtool.open_trajectory(path) as run:
    frame, topology = run.read(slice(len(run) - 1, len(run))), run.topology
edges, kinds = np.diag(frame.box[0]), np.array(topology.type_names)[topology.types]
inside = frame.positions[0] % edges
figure = Figure(figsize=(4.6, 2.8), layout="constrained")
axes = figure.add_subplot()


def beads(colours, across, up, shown):
    """As seen along the third axis."""
    order = np.flatnonzero(shown)[np.argsort(inside[shown, 3 - across - up])]
    size = (0.55 * min(290 / edges[across], 160 / edges[up])) ** 2
    axes.scatter(
        *inside[order].T[[across, up]], size, [colours[kind] for kind in kinds[order]], ec="k", lw=0.2
    )
    axes.set(xlim=(0, edges[across]), ylim=(0, edges[up]), xlabel="xyz"[across], ylabel="xyz"[up], aspect=1)


if name == "oil-water":
    beads({"W": PALE, "O": ORANGE, "H": RED}, 2, 0, inside[:, 1] > edges[1] - 3)
elif name == "micelles":
    beads({"H": BLUE, "T": ORANGE}, 0, 1, kinds != "W")
elif name == "ionic-micelles":
    depth = np.argmax(np.bincount(inside[kinds == "T", 2].astype(int))[2:-2]) + 2.5
    beads(
        {"H": BLUE, "T": ORANGE, "Na": RED, "Cl": PALE},
        0,
        1,
        (kinds != "W") & (abs(inside[:, 2] - depth) < 2.5),
    )
elif name == "polyelectrolyte":
    chains = frame.positions[0, kinds == "P"].reshape(3, -1, 3)
    centres = chains.mean(axis=1, keepdims=True)
    for chain in chains - centres + centres % edges:
        axes.plot(*chain[:, :2].T, "o-", color=BLUE, ms=5)
    axes.plot(*inside[kinds == "Na", :2].T, "o", color=RED, ms=3)
    axes.add_patch(Rectangle((0, 0), *edges[:2], fill=False, ec="grey", ls=":"))
    axes.set(xlabel="x", ylabel="y", aspect=1)
elif name == "bilayer":
    beads({"H": BLUE, "T": ORANGE, "W": PALE}, 2, 0, inside[:, 1] > edges[1] - 3)
elif name == "drop":
    turns = np.exp(2j * np.pi * inside[kinds == "O", :2] / edges[:2]).mean(axis=0)
    inside[:, :2] = (inside[:, :2] + edges[:2] * (0.5 - np.angle(turns) / (2 * np.pi))) % edges[:2]
    beads({"W": PALE, "O": ORANGE}, 0, 2, np.abs(inside[:, 1] - edges[1] / 2) < 1.5)
elif name == "sheared-melt":
    chains = frame.positions[0].reshape(topology.molecules.max() + 1, -1, 3)[:12]
    centres = chains.mean(axis=1, keepdims=True)
    lines = (chains - centres + centres % edges)[..., :2]
    axes.add_collection(LineCollection(lines, colors=colormaps["tab10"].colors, lw=1.3))
    axes.add_patch(Rectangle((0, 0), *edges[:2], fill=False, ec="grey", ls=":"))
    axes.autoscale()
    axes.set(xlabel="x", ylabel="y", aspect=1)
else:
    curve = dpdtool.analyze("flow", path).curves["velocity"]
    axes.plot(curve.x.values, curve.y[0].values, "o", color=BLUE, ms=3)
    axes.set(xlim=(0, edges[2]), ylim=(0, None), xlabel="z", ylabel="velocity along x")
figure.savefig(picture, dpi=90, bbox_inches="tight")
