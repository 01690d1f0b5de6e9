"""Our forces against those of VOTCA's csg_fmatch on the same frames.

Usage: against_votca.py FOLDER TOPOLOGY.tpr TRAJECTORY.trr CUTOFF FRAMES_PER_BLOCK MAPPING.xml...
"""

import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from dpdtool.api.fit_forces import fit_forces
from dpdtool.api.map import map_trajectory

LARGEST_DIFFERENCE = {False: 0.02, True: 0.03}  # for one term, and for several


def add(parent, **children):
    for tag, text in children.items():
        ElementTree.SubElement(parent, tag).text = str(text)


def votca_name(label):
    """The tutorials call their one kind of bond 'bond'."""
    kind, between = label.split()
    return between if kind == "pair" else kind


def write_options(path, fit, frames_per_block):
    """Knots as close as ours, over the range that has samples."""
    root = ElementTree.Element("cg")
    add(ElementTree.SubElement(root, "fmatch"), constrainedLS="true", frames_per_block=frames_per_block)
    for label, term in fit["terms"].items():
        low, high = term["sampled_from"].value, term["sampled_to"].value
        is_pair = label.startswith("pair")
        entry = ElementTree.SubElement(root, "non-bonded" if is_pair else "bonded")
        add(entry, name=votca_name(label))
        if is_pair:
            add(entry, **dict(zip(("type1", "type2"), votca_name(label).split("-"))))
            # VOTCA sets the curvature to zero at its first knot, so keep that off the sampled wall.
            low -= term["spacing"].value
        intervals = round((high - low) / term["spacing"].value)
        step = (high - low) / intervals * (1 - 1e-9)
        add(ElementTree.SubElement(entry, "fmatch"), min=low, max=high, step=step, out_step=step / 5)
    ElementTree.ElementTree(root).write(path)


def main(folder, topology, trajectory, cutoff, frames_per_block, *mappings):
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    topology, trajectory, *mappings = (
        str(Path(name).resolve()) for name in (topology, trajectory, *mappings)
    )
    map_trajectory([trajectory], output=folder / "cg.h5md", top=topology, mapping=mappings)
    # csg_fmatch 2022 has a wrong gradient for angles, which spoils every term fitted beside one.
    # So both sides leave angles out, but still exclude the pairs that share one.
    fit = fit_forces(
        folder / "cg.h5md", output=folder / "forces.yaml", cutoff=cutoff, bonded="bonds", exclusions=2
    )
    write_options(folder / "fmatch.xml", fit, frames_per_block)
    command = ["csg_fmatch", "--top", topology, "--trj", trajectory, "--options", "fmatch.xml"]
    with open(folder / "fmatch.log", "w") as log:
        subprocess.run([*command, "--cg", ";".join(mappings)], cwd=folder, stdout=log, stderr=log, check=True)
    differences = []
    for label, curves in fit.curves.items():
        x, theirs = np.loadtxt(folder / f"{votca_name(label)}.force", usecols=(0, 1), unpack=True)
        sampled = x >= fit["terms"][label]["sampled_from"].value
        x, theirs = x[sampled], theirs[sampled]
        ours = np.interp(x, curves.x.values, curves.y[0].values)
        differences.append(np.linalg.norm(ours - theirs) / np.linalg.norm(theirs))
        print(f"{label:14} from {x[0]:.3f} to {x[-1]:.3f}, {fit['frames']} frames: {differences[-1]:.2%} rms")
    return int(max(differences) > LARGEST_DIFFERENCE[len(differences) > 1])


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
