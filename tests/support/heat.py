"""Small models with heat and with species that move, and the reaction-diffusion equation to judge them by."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.spatial import cKDTree
from support.runs import memory_model, mode, soft_model, soft_run

R = np.linspace(0, 1, 41)
REACH = 1.5  # of an exchange: with fewer neighbours, their disorder slows it
DENSITIES = np.linspace(0, 8, 17)


def heated_model(capacity=5, kappa=20):
    """The soft fluid, whose repulsion and density energy follow the temperature, with a memory."""
    law = {"strength_exponent": 0.5, "activation_energy": 2}
    model = memory_model(mode("slip", 2, 4, 3) | law, mode("strain", 6, 2) | law)
    force = {"form": "table", "r": R.tolist(), "f": (25 * (1 - R)).tolist()}
    force["temperature_slope"] = (12 * (1 - R) * np.cos(2 * R)).tolist()
    energy = {"density": DENSITIES.tolist(), "u": (0.3 * DENSITIES**2).tolist()}
    energy["temperature_slope"] = (0.2 * (DENSITIES - 2) ** 2).tolist()
    return model | {
        "reference_temperature": 1,
        "types": {"W": {"mass": 1, "heat_capacity": capacity}},
        "pairs": [{"between": ["W", "W"], "force": force, "conduction": {"kappa": kappa, "cutoff": 1}}],
        "local_densities": [{"around": "W", "of": ["W"], "cutoff": 1.1, "energy": energy}],
    }


def without_heat(model):
    pairs = [{key: one for key, one in pair.items() if key != "conduction"} for pair in model["pairs"]]
    return model | {"types": {"W": {"mass": 1}}, "pairs": pairs}


def dpde_model(capacity=10, kappa=100, mass=1):
    model = soft_model() | {"types": {"W": {"mass": mass, "heat_capacity": capacity}}}
    model["pairs"][0]["conduction"] = {"kappa": kappa, "cutoff": 1}
    return model


def with_species(model, compositions, rate=5, reactions=(), heats=(0, 0, 0), masses=(1, 1, 2)):
    """Sites of the model's one type that hold the species A, B and C, as one type for each composition."""
    kind, types = model["types"]["W"], list(compositions)
    species = {
        name: {"molar_mass": mass, "heat_of_formation": heat}
        for name, mass, heat in zip("ABC", masses, heats)
    }
    exchange = {"exchange": {"rate": rate, "cutoff": REACH}} if rate else {}
    changed = {
        "types": {name: kind | {"composition": held} for name, held in compositions.items()},
        "species": species,
        "pairs": [model["pairs"][0] | {"between": ["*", "*"]} | exchange],
        "reactions": list(reactions),
    }
    if "memory" in model:
        modes = [one | {"type": name} for one in model["memory"]["modes"] for name in types]
        changed["memory"] = model["memory"] | {"modes": modes}
        changed["local_densities"] = [
            model["local_densities"][0] | {"around": name, "of": types} for name in types
        ]
    return model | changed


def gas_model(compositions, masses=(1, 1, 2), rate=5):
    """Particles of an ideal gas, which pass their species on."""
    model = with_species(dpde_model(kappa=20), compositions, rate, masses=masses)
    del model["pairs"][0]["force"]
    for one, capacity in zip(model["species"].values(), (4, 5, 8)):
        one["heat_capacity"] = capacity
    weights = dict(zip("ABC", masses))
    types = {
        name: {"mass": sum(weights[key] * n for key, n in held.items()), "composition": held}
        for name, held in compositions.items()
    }
    fluid = {"equation_of_state": {"form": "ideal-gas"}, "local_density": {"cutoff": 1.5}}
    return model | fluid | {"types": types}


def arrhenius(equation, prefactor, barrier=0):
    return {
        "equation": equation,
        "rate": {"form": "arrhenius", "prefactor": prefactor, "activation_energy": barrier},
    }


def heat_run(model, steps, start=None, every=50, **more):
    dynamics = {"ensemble": "nve", "steps": steps, **more.pop("dynamics", {})}
    output = {"frames_every": every, "observables_every": min(every, 5)}
    return soft_run(model=model, output=output, **dynamics) | ({"start": start} if start else {}) | more


def halves(first, second, count, box, share=0.5):
    """A start with the first type in a slab along x."""
    slab = {"axis": "x", "between": [0, share * box[0]]}
    inside = round(share * count)
    regions = [
        {"random": {first: inside}, "slab": slab},
        {"random": {second: count - inside}, "slab": slab, "outside": True},
    ]
    return {"regions": regions, "box": list(box)}


def energies(run):
    return sum(run.observables[f"{name}_energy"].values[:] for name in ("kinetic", "potential", "internal"))


def species_diffusion(frames, rate, cutoff=REACH):
    """From the sum over the last frame's pairs, plus the own motion across x of particles that are slow."""
    edges, last = np.diag(frames.box[-1]), frames.positions[-1]
    tree = cKDTree(last % edges, boxsize=edges)
    r = tree.sparse_distance_matrix(tree, cutoff, output_type="ndarray")["v"]
    own = np.mean((last - frames.positions[0])[:, 1:] ** 2) / (2 * frames.time[-1])
    return rate * ((1 - r / cutoff) ** 2 * r**2).sum() / (12 * len(last)) + own


def reaction_and_diffusion(first, length, diffusion, change, times):
    """(time, species, cell) in a periodic box, from profiles and a function for their reactions."""
    width = length / first.shape[1]

    def slopes(_, values):
        held = values.reshape(first.shape)
        bending = np.roll(held, 1, 1) + np.roll(held, -1, 1) - 2 * held
        return (diffusion * bending / width**2 + change(*held)).ravel()

    found = solve_ivp(slopes, (times[0], times[-1]), first.ravel(), t_eval=times, rtol=1e-6, atol=1e-9)
    return found.y.T.reshape(len(times), *first.shape)
