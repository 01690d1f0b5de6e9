"""Mapping, fitting and analysis beside their peers, as whole processes with a warm file cache."""

import shutil
from collections.abc import Iterator
from pathlib import Path

import MDAnalysis
import numpy as np
from measure import OUT, Row, agree, in_turn, run, seconds_and_megabytes

import dpdtool
from dpdtool.formats.h5md.writer import write_trajectory

WATER_MAPPING = Path("/usr/share/votca/csg-tutorials/spce/force_matching/water.xml")
MAP = "dpdtool map short.trr --top short.tpr -o mapped.h5md"
SIMULATE = "dpdtool simulate --model water.yaml --start water.h5md"
VOTCA = f"--top short.tpr --trj short.trr --cg {WATER_MAPPING}"
FMATCH = """<cg><fmatch><constrainedLS>true</constrainedLS><frames_per_block>{}</frames_per_block></fmatch>
<non-bonded><name>CG-CG</name><type1>*</type1><type2>*</type2><min>0.24</min><max>0.9</max><step>0.01</step>
<fmatch><min>0.24</min><max>0.9</max><step>0.02</step><out_step>0.002</out_step></fmatch></non-bonded></cg>"""


def seconds(*commands: str) -> float:
    return sum(run(command).seconds for command in commands)


def fmatch() -> Iterator[Row]:
    def votca(block: int, frames: int) -> float:
        (OUT / "fmatch.xml").write_text(FMATCH.format(block))
        return seconds(f"csg_fmatch {VOTCA} --options fmatch.xml --nframes {frames}")

    block = min((2, 5, 10, 25, 50), key=lambda block: votca(block, 100))
    fit = "dpdtool fit-forces mapped.h5md --cutoff 0.9 --spacing 0.02 -o fitted.yaml"
    seconds(MAP, fit)
    ours, theirs = in_turn(lambda: seconds(MAP, fit), lambda: votca(block, 1001))
    r, force = np.loadtxt(OUT / "CG-CG.force", usecols=(0, 1), unpack=True)
    r, force = r[r >= 0.26], force[r >= 0.26]
    difference = np.linalg.norm(
        dpdtool.load_model(OUT / "fitted.yaml").pairs[0].force(r) - force
    ) / np.linalg.norm(force)
    agree("forces", difference, 0, 0.02)
    peer = f"csg_fmatch ({block} frames a block) {theirs:.1f} s"
    yield Row(
        "`map` + `fit-forces`, 1001 frames",
        f"{ours:.2f} s",
        peer,
        f"{theirs / ours:.1f}×",
        "35×",
        f"forces differ by {difference:.1%}",
    )


def map_trr() -> Iterator[Row]:
    votca = f"csg_map {VOTCA} --out votca.trr --vel --force"
    commands = (MAP, votca, f"{MAP} --end 0.01", f"{votca.replace('votca.trr', 'one.trr')} --nframes 1")
    ours, theirs, our_start, their_start = in_turn(*(lambda c=c: seconds(c) for c in commands), rounds=7)
    run(MAP)
    with dpdtool.open_trajectory(OUT / "mapped.h5md") as mapped:
        last = mapped.read(slice(1000, 1001))
    side = last.box[0, 0, 0]
    gap = (
        last.positions[0] - MDAnalysis.coordinates.TRR.TRRReader(OUT / "votca.trr")[1000].positions / 10
    ) / side
    check = agree("largest difference, nm", side * np.abs(gap - np.rint(gap)).max(), 0, 1e-3).removesuffix(
        " and 0"
    )
    yield Row(
        "`map` of that .trr",
        f"{ours:.2f} s",
        f"csg_map {theirs:.2f} s",
        f"{ours - theirs:+.2f} s",
        "within 1 s",
        check,
    )
    ours, theirs = ours - our_start, theirs - their_start
    yield Row(
        "the same, per frame", f"{ours:.2f} ms", f"csg_map {theirs:.2f} ms", f"{theirs / ours:.1f}×", "1×", ""
    )


def map_dump() -> Iterator[Row]:
    if not (OUT / "rdx.data").exists():
        variables = "-var from data.rdx -var name ../benchmarks/out/rdx -var piece 0 -var steps 5000"
        run(f"sh -c 'cd ../../rdx && lmp -log none -in in.rdx {variables}'")
    ours = "dpdtool map rdx.lammpstrj --top ../../rdx/data.rdx --timestep 0.002 -o rdx.h5md"
    script = "from MDAnalysis.coordinates.LAMMPS import DumpReader as R\n"
    script += "print(sum(1 for _ in R('rdx.lammpstrj')))"
    peer = f'python -c "{script}"'
    run(ours)
    mine, theirs = in_turn(lambda: seconds(ours), lambda: seconds(peer))
    with dpdtool.open_trajectory(OUT / "rdx.h5md") as mapped:
        check = agree("frames", len(mapped), int(run(peer).stdout), 0)
    yield Row(
        "`map` of an RDX text dump",
        f"{mine:.2f} s",
        f"MDAnalysis, reading only, {theirs:.1f} s",
        f"{theirs / mine:.1f}×",
        "5×",
        check,
    )


def rdf() -> Iterator[Row]:
    run(f"{SIMULATE} --set 'start.replicate=[2,2,2]' --steps 1000 --set output.frames_every=5 -o liquid.h5md")
    with dpdtool.open_trajectory(OUT / "liquid.h5md") as liquid:
        for name in ("liquid.xtc", "first.gro"):
            chunks = liquid.chunks(frames=slice(None if "xtc" in name else 1))
            write_trajectory(OUT / name, liquid.topology, liquid.units, chunks, {}, dict)
    ours = "dpdtool analyze rdf liquid.h5md --begin 0 --cutoff 1.2 --spacing 0.005 -o rdf.csv"
    gmx = (
        "gmx -quiet -nobackup rdf -f liquid.xtc -s first.gro -ref all -sel all -rmax 1.2 -bin 0.005 -xvg none"
    )
    run(ours)
    mine, theirs = in_turn(lambda: seconds(ours), lambda: seconds(gmx))
    # The two programs' bins are half a width apart, so their peaks can't be compared directly.
    tables = np.loadtxt(OUT / "rdf.csv", delimiter=",", skiprows=1), np.loadtxt(OUT / "rdf.xvg")
    means = [np.interp(np.linspace(0.2, 0.35, 200), *table.T[:2]).mean() for table in tables]
    yield Row(
        "`analyze rdf`, 201 frames of 4096",
        f"{mine:.1f} s",
        f"gmx rdf {theirs:.1f} s",
        f"{theirs / mine:.1f}×",
        "1×",
        agree("mean g in the first shell", *means, 0.005),
    )


def streaming() -> Iterator[Row]:
    """The same frames ten times over, as consecutive runs."""
    copies = [f"copy{number}.trr" for number in range(10)]
    for name in copies:
        shutil.copy(OUT / "short.trr", OUT / name)
    maps = [f"map {' '.join(copies[:count])} --top short.tpr --consecutive -o x.h5md" for count in (1, 10)]
    lengths = (5000, 50_000)
    for steps in lengths:
        run(f"{SIMULATE} --steps {steps} --set output.frames_every=5 -o s{steps}.h5md")
    others = ["fit-forces {} -o f.yaml", "fit-frictions {} --model water.yaml -o f.yaml"]
    others += [f"analyze {name} {{}}" for name in ("rdf", "vacf", "diffusion", "viscosity", "survival")]
    for commands in [maps, *([command.format(f"s{steps}.h5md") for steps in lengths] for command in others)]:
        _, short, long = (seconds_and_megabytes(f"dpdtool {command}") for command in (commands[0], *commands))
        name = " ".join(word for word in commands[0].split()[:2] if "." not in word)
        times = f"{short[0]:.1f} s → {long[0]:.1f} s"
        memory = f"{short[1]:.0f} → {long[1]:.0f} MB"
        yield Row(
            f"`{name}`, 1001 → 10,001 frames",
            memory,
            times,
            f"{long[1] / short[1] - 1:+.0%}",
            "under +20%",
            "",
        )
