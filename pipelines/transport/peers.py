"""D, η and g(r) of atomistic water beside `gmx msd`, STACIE and `gmx rdf`, as a Markdown table.

Usage: peers.py GROMACS_FOLDER WORK_FOLDER. Fails if a pair disagrees.
"""

import resource
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyedr
import stacie
from scipy.constants import Boltzmann

import dpdtool

water, work = map(Path, sys.argv[1:])
REPEATS = 3


def cpu_seconds(command, *words):
    def used():
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    before = used()
    subprocess.run([*command.split(), *map(str, words)], check=True, capture_output=True)
    return used() - before


def read_xvg(path):
    return np.loadtxt(path, comments=("#", "@"), unpack=True)


def gromacs_diffusion(start, end):
    """In 10⁻⁹ m²/s, from the oxygens of the atomistic frames, fitted over the lags given."""
    cpu_seconds(
        f"gmx -quiet -nobackup msd -nice 0 -trestart 2 -maxtau {2 * end} -sel", "name OW",
        "-f", water / "long.trr", "-s", water / "long.tpr", "-o", work / "msd.xvg",
    )  # fmt: skip
    time, msd = read_xvg(work / "msd.xvg")
    fitted = (time >= start) & (time <= end)
    return np.polyfit(time[fitted], msd[fitted], 1)[0] / 6 * 1e3


def stacie_viscosity(volume):
    """In mPa s, with its error, from the energy file as pyedr reads it."""
    energies = pyedr.edr_to_dict(str(water / "long.edr"))
    xx, yy, zz, xy, xz, yz = (energies[f"Pres-{axes}"] * 1e5 for axes in ["XX", "YY", "ZZ", "XY", "XZ", "YZ"])
    spectrum = stacie.compute_spectrum(
        np.array([(xx - (yy + zz) / 2) / np.sqrt(3), (yy - zz) / 2, xy, xz, yz]),
        prefactors=volume * 1e-27 / (Boltzmann * energies["Temperature"].mean()) * 1e-12 * 1e3,
        timestep=np.diff(energies["Time"]).mean(),
    )
    found = stacie.estimate_acint(spectrum, stacie.PadeModel([0, 2], [2]))
    return found.acint, found.acint_std


def rdf_race():
    """The least CPU time of each whole process on the same sites and bins, and their curves' difference."""
    ours = f"{sys.executable} -m dpdtool analyze rdf --threads 1 --cutoff 1.2 --spacing 0.005 -o"
    theirs = "gmx -quiet -nobackup rdf -nice 0 -ref all -sel all -rmax 1.2 -bin 0.005 -f"
    times = [
        (
            cpu_seconds(ours, work / "rdf.csv", work / "dense.h5md"),
            cpu_seconds(theirs, work / "dense.trr", "-o", work / "rdf.xvg"),
        )
        for _ in range(REPEATS)
    ]
    # GROMACS centres its bins on our edges, so the curves are compared at half the resolution of either.
    r, g = np.loadtxt(work / "rdf.csv", delimiter=",", skiprows=1, usecols=(0, 1), unpack=True)
    their_r, their_g = read_xvg(work / "rdf.xvg")
    edges = (r[1:] + r[:-1]) / 2
    smooth = np.convolve(their_g, [0.25, 0.5, 0.25], "same")
    difference = np.interp(edges, r, g)[:-2] - (np.interp(edges, their_r, their_g + smooth) / 2)[:-2]
    return *np.min(times, axis=0), np.sqrt(np.mean(difference**2))


diffusion = dpdtool.analyze("diffusion", work / "long.h5md")
ours, error = diffusion["diffusion"].value * 1e9, diffusion["diffusion"].error * 1e9
theirs = gromacs_diffusion(diffusion["window_start"].value, diffusion["window_end"].value)
print("| quantity | dpdtool | peer |\n|---|---|---|")
print(f"| D, 10⁻⁹ m²/s | {ours:.3f} ± {error:.3f} | `gmx msd`, same lags: {theirs:.3f} |")
agreements = [abs(ours - theirs) < 2 * error]

viscosity = dpdtool.analyze("viscosity", work / "long.h5md")["viscosity"]
ours, error = viscosity.value * 1e3, viscosity.error * 1e3
box = np.array((water / "long.gro").read_text().splitlines()[-1].split(), float)
theirs, their_error = stacie_viscosity(box[:3].prod())
print(f"| η, mPa s | {ours:.3f} ± {error:.3f} | STACIE: {theirs:.3f} ± {their_error:.3f} |")
agreements.append(abs(ours - theirs) < 2 * np.hypot(error, their_error))

ours, theirs, difference = rdf_race()
print(f"| g(r), CPU time | {ours:.1f} s | `gmx rdf`: {theirs:.1f} s; rms difference {difference:.4f} |")
agreements.append(difference < 0.01)
sys.exit(0 if all(agreements) else "dpdtool and a peer disagree.")
