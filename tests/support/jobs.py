"""Runs as separate processes, which can be stopped."""

import hashlib
import json
import subprocess
import sys
import time

import numpy as np
from support.heat import arrhenius, heat_run, heated_model, with_species
from support.runs import chain_run, memory_model, soft_run

from dpdtool import InputError, open_trajectory
from dpdtool.core.messages import collect
from dpdtool.formats.h5md.run_output import part_path

DPDTOOL = [sys.executable, "-m", "dpdtool"]


def reacting_run(particles=216, **dynamics):
    """Lennard-Jones molecules that split in two, in reduced units."""

    def species(mass, heat):
        return {
            "molar_mass": mass,
            "heat_of_formation": heat,
            "heat_capacity": {"form": "constant", "value": 30 * mass},
            "lennard_jones": {"epsilon": 0.4, "sigma": 0.5 * mass ** (1 / 3)},
        }

    run = soft_run(**dynamics)
    pair = run["model"]["pairs"][0]
    del pair["force"]
    pair["friction"]["cutoff"], pair["conduction"] = 1.3, {"form": "quadratic", "kappa": 5, "cutoff": 1.3}
    run["model"] |= {
        "types": {"W": {"mass": 1, "composition": {"A": 1}}},
        "species": {"A": species(1, 5), "B": species(0.5, 0)},
        "equation_of_state": {"form": "lennard-jones"},
        "local_density": {"cutoff": 1.3, "estimator": "corrected"},
        "reactions": [
            {"equation": "A -> 2 B", "rate": {"form": "arrhenius", "prefactor": 1, "activation_energy": 2}}
        ],
    }
    return run | {"start": {"lattice": {"W": particles}, "number_density": 3}}


def heated_run(steps=3000, particles=216):
    """With a memory, reactions, an exchange of species and both kinds of reservoir."""
    model = with_species(
        heated_model(), {"W": {"A": 4, "B": 4}}, 5, [arrhenius("A + B -> C", 0.02, 2)], (1, 0, 0)
    )
    slabs = [{"slab": {"axis": "z", "between": [z, z + 1]}} for z in (0, 2)]
    reservoirs = [slabs[0] | {"temperature": 0.8}, slabs[1] | {"power": 20}]
    start = {"random": {"W": particles}, "number_density": 3}
    return heat_run(model, steps, start, reservoirs=reservoirs, dynamics={"equilibration_steps": 100})


RUNS = {
    "dpd": lambda: soft_run(steps=10_000),
    "npt": lambda: chain_run(steps=10_000, pressure=25.0),
    "memory": lambda: soft_run(model=memory_model(), steps=6000),
    "reactive": lambda: reacting_run(steps=5000),
    "heat": heated_run,
}


def write_run(folder, name):
    content = RUNS[name]()
    content["output"] = {"frames_every": 50, "observables_every": 10, "checkpoint_seconds": 0.03}
    path = folder / f"{name}.yaml"
    path.write_text(json.dumps(content))
    return path


def contents(path):
    """A digest of every array in a trajectory."""
    with open_trajectory(path) as run:
        frames = run.read(slice(None), run.fields)
        arrays = {
            name: getattr(frames, name) for name in ("time", "box", "positions", "velocities", "forces")
        }
        arrays |= frames.state | {f"observed {name}": one.values[:] for name, one in run.observables.items()}
    return {name: hashlib.sha256(np.ascontiguousarray(values)).hexdigest() for name, values in arrays.items()}


def has_frames(path):
    try:
        with collect(private=True), open_trajectory(path) as run:
            return len(run) > 1
    except InputError:
        return False


def interrupt(run, output, number, delay, ready=has_frames):
    """Signal a run some seconds after `ready` holds for its unfinished file. Returns its exit status."""
    command = [*DPDTOOL, "simulate", run, "-o", output, "--resume", "--threads", "1"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as job:
        while job.poll() is None and not ready(part_path(output)):
            time.sleep(0.002)
        try:
            job.wait(delay)
        except subprocess.TimeoutExpired:
            job.send_signal(number)
    return job.returncode
