"""`checks.py NAME THREADS` runs the examples of one check in out/, and prints its figures."""

import json
import sys
from functools import cache
from pathlib import Path

import numpy as np
import yaml
from CoolProp.CoolProp import PropsSI
from support.heat import reaction_and_diffusion, species_diffusion

import dpdtool

EXAMPLES, OUT = Path(dpdtool.__file__).with_name("examples"), Path("out")
FLUIDS = {"Argon": (125, 1400), "CO2": (350, 600)}


def run(example: str, name: str, *settings: str, **options) -> Path:
    output = OUT / f"{name}.h5md"
    options |= {"threads": int(sys.argv[2]), "resume": True}
    dpdtool.simulate(EXAMPLES / f"{example}.yaml", overrides=settings, output=output, **options)
    return output


def channel() -> None:
    periodic = "walls=null", "start={random: {W: 375}, number_density: 3}", "output.frames_every=5000"
    resting = run("hot-walls", "rest", *periodic, steps=1_000_000)
    at_rest, viscosity = (dpdtool.analyze(name, resting)[name] for name in ("conductivity", "viscosity"))
    walled = run("hot-walls", "hot-walls", "output.frames_every=200", steps=300_000)
    by_gradient = dpdtool.analyze("conductivity", walled)["conductivity"]
    print(f"λ is {at_rest} at rest, and {by_gradient} between walls.")
    flow = dpdtool.analyze("flow", run("shear-heating", "shear-heating", steps=600_000), spacing=1)
    curve = flow.curves["internal_temperature"]
    z, rise = curve.x.values / 12, curve.y[0].values - 1
    exact = viscosity.value * 4**2 / (2 * at_rest.value) * z * (1 - z)
    np.savetxt(OUT / "parabola.txt", np.transpose([12 * z, rise, curve.y[0].errors, exact]))
    size, worst = rise @ exact / (exact @ exact), np.abs(rise - exact).max() / exact.max()
    print(f"With η = {viscosity} at rest, the channel's rise in θ is {size:.3f} of the analytic one.")
    print(f"No layer is off by more than {worst:.1%} of the peak.")


def front() -> None:
    reactions = {
        "A + B -> 2 B": lambda a, b: np.array([-a * b, a * b]),
        # It keeps the number of molecules. One that didn't would draw a flow, which the equation lacks.
        "A + B -> 2 C": lambda a, b: -np.array([a * b] * 2),
    }
    for number, (equation, change) in enumerate(reactions.items()):
        settings = [f"model.reactions.0.equation={equation}"]
        if number:
            slab = {"axis": "x", "between": [20, 60]}
            regions = [
                {"random": {"PB": 1470}, "slab": slab},
                {"random": {"PA": 1470}, "slab": slab, "outside": True},
            ]
            settings += [
                f"start.regions={json.dumps(regions)}",
                "model.species.C={molar_mass: 1, heat_capacity: 4, heat_of_formation: -0.3}",
            ]
        path = run("mixing-front", f"front{number}", *settings)
        with dpdtool.open_trajectory(path) as opened:
            frames = opened.read(slice(None), ["amounts"])
        x, diffusion = (np.arange(160) + 0.5) / 2, species_diffusion(frames, 5, 1.6)
        # The first frame's own profile, whose faces have become a little rough while it settled.
        slabs = (frames.positions[0, :, 0] % 80 * 2).astype(int)
        held = np.bincount(slabs, frames.state["amounts"][0, :, 1]) / np.bincount(slabs)
        exact = reaction_and_diffusion(
            np.array([50 - held, held]),
            80,
            diffusion,
            lambda a, b, change=change: 0.006 * change(a, b),
            frames.time,
        )
        left, wanted = frames.state["amounts"][..., 0].mean(axis=1), exact[:, 0].mean(axis=1)
        ratios = ((left[0] - left[1:]) / (wanted[0] - wanted[1:]))[9::10]
        print(f"{equation}: the conversion is {ratios.min():.3f} to {ratios.max():.3f} of the equation's.")
        if not number:
            np.savez(OUT / "front.npz", x=x, exact=exact[:, 0], times=frames.time)
            found = dpdtool.analyze_kinetics(path, axis="x")
            times = found.curves["front"].x.values
            later = np.isin(frames.time, times[len(times) // 2 :])
            fresh = 80 * np.clip(exact[later, 0] / 25 - 0.5, 0, 1).mean(axis=1)
            speed = -np.polyfit(frames.time[later], fresh, 1)[0] / 2
            print(f"Its front's speed is {found['front_speed']}, against {speed:.3f}.")


def fluid(name: str, molecules: int) -> None:
    """The pressure and the energy in five states with one correction, in a box larger than its own."""
    (kelvin, density), mass = FLUIDS[name], 1e3 * PropsSI("M", name)
    cutoff = round(2.2 * np.cbrt(1.66054 * molecules * mass / density), 2)
    model = yaml.safe_load((EXAMPLES / "co2.yaml").read_text())["model"] | {
        "temperature": kelvin,
        "types": {"P": {"mass": molecules * mass, "composition": {"X": molecules}}},
        "species": {"X": {"molar_mass": mass}},
        "equation_of_state": {"form": "coolprop", "fluid": name},
    }
    for part in (model["local_density"], model["pairs"][0]["friction"], model["pairs"][0]["conduction"]):
        part["cutoff"] = float(cutoff)

    @cache
    def measured(warmer: float, denser: float) -> dict:
        start = f"start={{lattice: {{P: 1000}}, density: {density * (1 + denser)}}}"
        settings = (
            f"model={json.dumps(model)}",
            start,
            "stages=[{time: 20}, {time: 150}]",
            "dynamics.ensemble=nvt",
        )
        path = run(
            "co2",
            f"{name}{molecules}{warmer:+}{denser:+}",
            *settings,
            temperature=kelvin * (1 + warmer),
            seed=7,
        )
        with dpdtool.open_trajectory(path) as opened:
            model["equation_of_state"] = yaml.safe_load(opened.metadata["model"])["equation_of_state"]
        return {key: dpdtool.analyze("thermo", path)[key].value for key in ("pressure", "total_energy")}

    def exact(key: str) -> float:
        return PropsSI(key, "T", kelvin, "D", density, name)

    pressure = measured(0, 0)["pressure"]
    modulus = (measured(0, 0.03)["pressure"] - measured(0, -0.03)["pressure"]) / 0.06
    softness = 1e-5 / modulus / exact("isothermal_compressibility")
    capacity = (measured(0.03, 0)["total_energy"] - measured(-0.03, 0)["total_energy"]) / (
        0.06 * kelvin * molecules
    )
    print(
        f"| {name}, {kelvin} K, {density} kg/m³ | {molecules} | {pressure:.0f}, {exact('P') / 1e5:.0f} | "
        f"{softness:.2f} | {1e3 * capacity / exact('Cvmolar'):.2f} |"
    )


def fluids() -> None:
    print(
        "| fluid | molecules | bar: particles, CoolProp | compressibility ratio | C_v ratio |\n"
        + "|---" * 5
        + "|"
    )
    for name in FLUIDS:
        for molecules in (5, 20):
            fluid(name, molecules)


{"channel": channel, "front": front, "fluids": fluids}[sys.argv[1]]()
