"""The sites in the last frame of a mapped trajectory, against those of csg_map's .trr."""

import sys

import numpy as np
from MDAnalysis.coordinates.TRR import TRRReader

import dpdtool
from dpdtool.core.geometry.box import minimum_image

with dpdtool.open_trajectory(sys.argv[1]) as mapped:
    ours = mapped.read(slice(len(mapped) - 1, len(mapped)))
theirs = TRRReader(sys.argv[2], convert_units=False)[-1].positions
difference = np.abs(minimum_image(ours.positions[0] - theirs, ours.box[0])).max()
print(f"{len(theirs)} sites; the largest difference from csg_map is {difference:.1e} nm")
sys.exit(int(difference > 1e-4))
