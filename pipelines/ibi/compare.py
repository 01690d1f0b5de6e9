"""Usage: compare.py REFERENCE MODEL ITERATIONS FOLDER. Prints each method's RDF mismatch and CPU time."""

import json
import os
import resource
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

import dpdtool
from dpdtool.core.measures.rdf import pair_distribution

BIN, TIMESTEP = 0.005, 0.002  # nm and ps; the bins are those that refine chooses for water

SETTINGS = """<cg>
  <non-bonded>
    <name>W-W</name> <type1>*</type1> <type2>*</type2>
    <min>0</min> <max>{cutoff}</max> <step>{bin}</step>
    <inverse>
      <target>W-W.dist.tgt</target>
      <lammps>
        <table>table</table> <scale>10</scale> <y_scale>0.239006</y_scale>
        <table_begin>0.2</table_begin> <table_bins>0.002</table_bins>
      </lammps>
    </inverse>
  </non-bonded>
  <inverse>
    <method>ibi</method> <program>lammps</program> <kBT>{kt}</kBT>
    <iterations_max>{iterations}</iterations_max>
    <initial_configuration>maindir</initial_configuration>
    <filelist>water.data in.water</filelist>
    <lammps> <script>in.water</script> <topol>water.data</topol> <traj>water.dump</traj> </lammps>
    <simulation> <tasks>1</tasks> </simulation>
  </inverse>
</cg>
"""

SCRIPT = """units real
atom_style atomic
read_data water.data
pair_style table linear 1000
pair_coeff 1 1 table VOTCA {cutoff}
velocity all create {temperature} 1
timestep {timestep}
fix motion all nve
fix bath all langevin {temperature} {temperature} 200 2 zero yes
run 2000
dump frames all custom 40 water.dump id type x y z
dump_modify frames sort id
run 16000
"""


def cpu_seconds(command: list[str], folder: Path) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    with open(folder / "output.txt", "w") as output:
        subprocess.run(
            command, cwd=folder, check=True, stdout=output, env={**os.environ, "OMP_NUM_THREADS": "1"}
        )
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def write_votca_inputs(reference: Path, model_path: Path, iterations: int, folder: Path) -> np.ndarray:
    """Returns the target RDF. VOTCA's bins are centred on multiples of their width."""
    model = dpdtool.load_model(model_path)
    cutoff = round(max(pair.force.cutoff for pair in model.pairs if pair.force) / BIN) * BIN
    with dpdtool.open_trajectory(reference) as trajectory:
        halves = pair_distribution(trajectory, cutoff + BIN / 2, BIN / 2, threads=1)
        frame, mass = trajectory.read(slice(len(trajectory) - 1, None)), trajectory.topology.masses[0]
    shells = np.diff(halves.edges**3)
    starts = np.append(0, np.arange(1, len(shells), 2))
    target = np.add.reduceat(halves.g() * shells, starts) / np.add.reduceat(shells, starts)
    (folder / "W-W.dist.tgt").write_text("".join(f"{k * BIN:.4f} {g:.6f} i\n" for k, g in enumerate(target)))

    lengths = 10 * np.diag(frame.box[0])
    lines = ["water", "", f"{frame.positions.shape[1]} atoms", "", "1 atom types", ""]
    lines += [f"0 {length} {axis}lo {axis}hi" for length, axis in zip(lengths, "xyz")]
    lines += ["", "Masses", "", f"1 {mass}", "", "Atoms", ""]
    lines += [f"{k} 1 {x} {y} {z}" for k, (x, y, z) in enumerate(10 * frame.positions[0] % lengths, 1)]
    (folder / "water.data").write_text("\n".join(lines) + "\n")
    (folder / "in.water").write_text(
        SCRIPT.format(cutoff=f"{10 * cutoff:.3f}", temperature=model.temperature, timestep=1000 * TIMESTEP)
    )
    (folder / "settings.xml").write_text(
        SETTINGS.format(cutoff=f"{cutoff:.4f}", bin=BIN, kt=model.thermal_energy, iterations=iterations)
    )
    return target


def report(method: str, mismatches: list[float], seconds: float) -> None:
    print(f"{method}: {len(mismatches)} iterations in {seconds:.0f} s of CPU")
    print("  rms of g(r):", " ".join(f"{rms:.4f}" for rms in mismatches), flush=True)


def main() -> None:
    reference, model, folder = (Path(sys.argv[k]).resolve() for k in (1, 2, 4))
    votca, ours = folder / "votca", folder / "refine"
    for one in (votca, ours):
        shutil.rmtree(one, ignore_errors=True)
        one.mkdir(parents=True)

    target = write_votca_inputs(reference, model, int(sys.argv[3]), votca)
    seconds = cpu_seconds(["csg_inverse", "--options", "settings.xml"], votca)
    found = [np.loadtxt(path, usecols=1) for path in sorted(votca.glob("step_*/W-W.dist.new"))]
    report("VOTCA's IBI", [np.sqrt(np.mean((g - target) ** 2)) for g in found], seconds)

    command = ["dpdtool", "refine", str(model), "--reference", str(reference), "--match", "rdf"]
    seconds = cpu_seconds([*command, "--timestep", str(TIMESTEP), "--json", "-o", "refined.yaml"], ours)
    history = json.loads((ours / "output.txt").read_text())["history"]
    report("dpdtool refine", [one["rdf_rms"]["value"] for one in history], seconds)


if __name__ == "__main__":
    main()
