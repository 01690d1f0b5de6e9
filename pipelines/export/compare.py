"""Runs a model in dpdtool and, exported, in LAMMPS, and compares forces, pressures and RDFs.

Usage: compare.py MODEL START PICOSECONDS FOLDER
"""

import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np

import dpdtool
from dpdtool.core.frames import Frames, MemoryTrajectory
from dpdtool.core.measures.rdf import pair_distribution
from dpdtool.core.measures.statistics import standard_error
from dpdtool.formats.model_file import save_model

LMP = Path(sysconfig.get_path("scripts"), "lmp")
BLOCKS = 10
KJ_PER_NM, BAR_PER_ATM = 41.84, 1.01325  # from LAMMPS's real units


def run_lammps(folder, steps):
    """The columns of the dump in each frame, and the rows of the thermo output."""
    command = [LMP, "-in", "in.lammps", "-var", "steps", str(steps), "-screen", "none"]
    subprocess.run(command, cwd=folder, check=True)
    frames = (folder / "dump.lammpstrj").read_text().split("ITEM: TIMESTEP")[1:]
    log = (folder / "log.lammps").read_text().split(" Step ")[1].split("Loop time")[0].splitlines()[1:]
    thermo = np.loadtxt([line for line in log if "WARNING" not in line], ndmin=2)
    return np.array([np.loadtxt(frame.splitlines()[9:]) for frame in frames]), thermo


def settled_mean(series):
    blocks = np.array([block.mean() for block in np.array_split(series[len(series) // 5 :], BLOCKS)])
    return f"{blocks.mean():.1f} ± {standard_error(blocks):.1f}"


def compare_forces(model, ours, folder):
    """dpdtool saves the conservative forces, so LAMMPS gets the model without its frictions."""
    pairs = [pair.model_copy(update={"friction": None}) for pair in model.pairs]
    save_model(model.model_copy(update={"pairs": pairs}), folder / "forces.yaml")
    dpdtool.export_model(folder / "forces.yaml", to="lammps", start=ours.name, output=folder / "forces")
    found = run_lammps(folder / "forces", 0)[0][0, :, -3:] * KJ_PER_NM
    expected = ours.read(slice(-1, None), ["forces"]).forces[0]
    print(f"forces differ by {np.linalg.norm(found - expected) / np.linalg.norm(expected):.4%} rms")


def as_trajectory(dump, like):
    count, box = len(dump), like.read(slice(1)).box
    frames = Frames(np.arange(count), np.arange(count), np.repeat(box, count, 0), dump[:, :, 3:6] / 10)
    return MemoryTrajectory(like.topology, like.units, frames)


def rdf_difference(model, *runs):
    cutoff = max(pair.force.cutoff for pair in model.pairs)
    first, second = (
        pair_distribution(run, cutoff, 0.01, exclusions="molecule", frames=slice(len(run) // 5, None))
        for run in runs
    )
    sampled = first.g() > 0.1
    gap, error = (first.g() - second.g())[sampled], np.hypot(first.error(), second.error())[sampled]
    return f"{np.sqrt(np.mean(gap**2)):.4f} rms (block error {np.sqrt(np.mean(error**2)):.4f})"


def main(model_file, start, picoseconds, folder):
    folder.mkdir(parents=True, exist_ok=True)
    model = dpdtool.load_model(model_file)
    exported = dpdtool.export_model(model_file, to="lammps", start=start, output=folder / "lammps")
    timestep = exported["timestep"].value
    steps = round(picoseconds / timestep)
    run = {"model": model_file, "start": start, "steps": steps, "timestep": timestep, "threads": 1}
    settings = ["dynamics.ensemble=nvt", "output.frames_every=100"]
    # A second seed shows how far two runs differ by chance, which blocks understate if structure is slow.
    paths = [folder / "run.h5md", folder / "control.h5md"]
    for seed, path in enumerate(paths, 1):
        dpdtool.simulate(**run, seed=seed, overrides=settings, output=path)
    dump, thermo = run_lammps(folder / "lammps", steps)
    print(f"{model_file}: {steps} steps of {timestep} ps", *exported["frictions"], sep="\n")
    with dpdtool.open_trajectory(paths[0]) as ours, dpdtool.open_trajectory(paths[1]) as control:
        compare_forces(model, ours, folder)
        for name, theirs in (("temperature", thermo[:, 1]), ("pressure", thermo[:, 3] * BAR_PER_ATM)):
            own = ours.observables[name].values[:]
            print(f"{name}: dpdtool {settled_mean(own)}, LAMMPS {settled_mean(theirs)}")
        print("RDF against LAMMPS:", rdf_difference(model, ours, as_trajectory(dump, ours)))
        print("RDF against another seed:", rdf_difference(model, ours, control))


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], float(sys.argv[3]), Path(sys.argv[4]))
