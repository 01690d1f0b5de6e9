"""The first and the last frame of a run, as seen from a corner of the box."""

import sys

import numpy as np
from matplotlib.figure import Figure

import dpdtool

with dpdtool.open_trajectory(sys.argv[1]) as run:
    frames, types = run.read(slice(0, len(run), len(run) - 1)), run.topology.types

figure = Figure(figsize=(8, 4), layout="constrained")
for number in range(2):
    side = frames.box[number, 0, 0]
    axes = figure.add_subplot(1, 2, number + 1, projection="3d", proj_type="ortho")
    colours = np.array(["#0072b2", "#e69f00"])[types]
    axes.scatter(*(frames.positions[number] % side).T, c=colours, s=130, ec="k", lw=0.15, depthshade=False)
    axes.set(title=f"t = {frames.time[number]:g}", xlim=(0, side), ylim=(0, side), zlim=(0, side))
    axes.set_box_aspect((1, 1, 1), zoom=1.02)
    axes.set_axis_off()
figure.savefig(sys.argv[2], dpi=90)
