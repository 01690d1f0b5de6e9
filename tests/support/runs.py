"""Small runs of the engine, in memory."""

import numpy as np

from dpdtool.core.frames import Frames, MemoryTrajectory, Series, Topology, join
from dpdtool.core.schemas.model import Model
from dpdtool.core.schemas.run import Run
from dpdtool.engine.run.plan import make_plan
from dpdtool.engine.run.simulation import Simulation, describe
from dpdtool.engine.start.configuration import make_start
from dpdtool.engine.system import System


def soft_pair(first="W", second="W", a=25, radial=4.5, shear=0.0, cutoff=1.0, friction_cutoff=1.0):
    return {
        "between": [first, second],
        "force": {"form": "groot-warren", "a": a, "cutoff": cutoff},
        "friction": {"form": "quadratic", "radial": radial, "shear": shear, "cutoff": friction_cutoff},
    }


def soft_model(**pair):
    return {"units": "reduced", "temperature": 1, "types": {"W": {"mass": 1}}, "pairs": [soft_pair(**pair)]}


def soft_run(particles=375, model=None, output=None, **dynamics):
    return {
        "units": "reduced",
        "model": model or soft_model(),
        "start": {"random": {"W": particles}, "number_density": 3},
        "dynamics": {"timestep": 0.01, "steps": 100, **dynamics},
        "output": output or {"frames_every": 100, "observables_every": 5},
    }


def lennard_jones_run(output=None, **dynamics):
    force = {"form": "lennard-jones", "epsilon": 1, "sigma": 1, "cutoff": 3}
    model = soft_model() | {"temperature": 0.8, "pairs": [{"between": ["W", "W"], "force": force}]}
    run = soft_run(512, model, output, **{"timestep": 0.004} | dynamics)
    return run | {"start": {"lattice": {"W": 512}, "number_density": 0.8}}


def mode(acts_on, strength, rate, frequency=0.0, type="W"):
    return {"type": type, "acts_on": acts_on, "strength": strength, "rate": rate, "frequency": frequency}


def memory_model(*modes, a=25, cutoff=1.1):
    """The soft fluid, with memory for its only friction."""
    modes = modes or (mode("slip", 0.4, 2), mode("slip", 0.6, 5, 9), mode("strain", 3, 1.5, 1))
    pair = {"between": ["W", "W"], "force": soft_pair(a=a)["force"]}
    return soft_model() | {"pairs": [pair], "memory": {"cutoff": cutoff, "modes": list(modes)}}


def chain_model(**changes):
    """Two types of different mass, with every kind of bonded term."""
    spring = {"form": "harmonic", "k": 60, "length": 0.7}
    angles = np.linspace(-np.pi, np.pi, 181)
    twist = {"form": "table", "angle": angles.tolist(), "f": (0.5 * np.sin(3 * angles)).tolist()}
    return {
        "units": "reduced",
        "temperature": 1,
        "types": {"A": {"mass": 1}, "B": {"mass": 2.5}},
        "pairs": [
            soft_pair("A", "A", shear=1, friction_cutoff=0.8),
            soft_pair("B", "A", a=32, radial=2, shear=3, cutoff=0.9, friction_cutoff=0.7),
            soft_pair("B", "B", a=20, friction_cutoff=0.8),
        ],
        "bonds": [{"between": list(pair), "force": spring} for pair in ("AA", "AB", "BB")],
        "angles": [
            {"between": list(names), "force": {"form": "harmonic", "k": 25, "angle": 1.7}}
            for names in ("AAB", "ABB")
        ],
        "dihedrals": [{"between": list("AABB"), "force": twist}],
        "exclusions": 2,
        **changes,
    }


def chain_run(chains=100, **dynamics):
    run = soft_run(model=chain_model(), **dynamics)
    return run | {
        "molecules": {"m": {"sites": "2 A 2 B"}},
        "start": {"random": {"m": chains}, "number_density": 3},
    }


def prepared(content, threads=1, world=None, ease_overlaps=True):
    run = Run.model_validate(content)
    topology, start = make_start(run, None, keep_velocities=False)
    simulation = Simulation(make_plan(run, topology), topology, start, threads, world)
    simulation.prepare(ease_overlaps)
    return simulation


class MemorySink:
    def __init__(self):
        self.frames, self.times, self.rows = [], [], []

    def add_frames(self, frames, first_site=0):
        self.frames.append(frames)

    def add_observables(self, steps, times, values):
        self.times.append(times)
        self.rows.append(values)


def simulated(content, threads=1):
    simulation, sink = prepared(content, threads), MemorySink()
    simulation.write_start(sink)
    simulation.run(sink)
    times, plan = np.concatenate(sink.times), simulation.plan
    observables = {
        name: Series(times, np.concatenate([row[name] for row in sink.rows])) for name in sink.rows[0]
    }
    return MemoryTrajectory(
        simulation.system.topology, plan.model.unit_system, join(sink.frames), observables, describe(plan)
    )


def system_of(model, types, box, positions, velocities=None, bonds=(), timestep=0.01, seed=1):
    model = Model.model_validate(model)
    masses = np.array([kind.mass for kind in model.types.values()])[types]
    topology = Topology(
        tuple(model.types),
        np.array(types),
        masses,
        np.zeros(len(types), int),
        np.array(bonds, int).reshape(-1, 2),
    )
    velocities = None if velocities is None else velocities[None]
    return System(
        model,
        topology,
        Frames(np.zeros(1), np.zeros(1), box[None], positions[None], velocities),
        timestep,
        seed,
        1,
    )


def mean_and_error(values, blocks=20):
    means = [block.mean(axis=0) for block in np.array_split(np.asarray(values), blocks)]
    return np.mean(means, axis=0), np.std(means, axis=0, ddof=1) / np.sqrt(blocks)
