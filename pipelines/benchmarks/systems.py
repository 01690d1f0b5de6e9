"""The run files of the systems with bonds, with many types and with colloids, written into out/."""

from functools import cache

import numpy as np
import yaml
from measure import EARLIER, OUT, SPARSE, run


def _example(name: str) -> dict:
    run(f"dpdtool example {name} --force -o example.yaml")
    return yaml.safe_load((OUT / "example.yaml").read_text())


def _written(name: str, content: dict) -> str:
    (OUT / f"{name}.yaml").write_text(yaml.safe_dump(content, sort_keys=False))
    return f"{name}.yaml"


def _settled(name: str, content: dict, steps: int, replicate: list[int], **environment: str) -> str:
    """From the end of a first run, which LAMMPS gets too."""
    first = f"--steps {steps} --set output.frames_every={steps} -o {name}.h5md"
    run(f"dpdtool simulate {_written(name, content)} {first}", **environment)
    path = _written(name, content | {"start": {"file": f"{name}.h5md", "replicate": replicate}})
    run(f"dpdtool export {path} --to lammps -o {name}")
    return f"{path} {SPARSE}"


@cache
def bilayer() -> str:
    """The example's at a fixed area, four times over, in terms that the earlier release knows."""
    content, angles = _example("bilayer"), np.linspace(0, np.pi, 91)
    for entry in content["model"]["angles"]:
        entry["force"] = {"form": "table", "angle": angles.tolist(), "f": (15 * np.sin(angles)).tolist()}
    lipids, water = content["start"]["regions"]
    del content["stages"], content["molecules"]["lipid"]["angles"], lipids["bilayer"]
    lipids["slab"], water["slab"] = ({"axis": "z", "between": ends} for ends in ([4, 8], [3.5, 8.5]))
    return _settled("bilayer", content | {"dynamics": {"timestep": 0.02}}, 10_000, [2, 2, 1], **EARLIER)


@cache
def melt() -> str:
    content = _example("kremer-grest")
    content["molecules"]["chain"]["sites"], content["start"]["random"]["chain"] = "100 A", 320
    return _settled("melt", content, 2000, [1, 1, 1])


def _soft_pair(between: list[str], a: float, cutoff: float, **friction: float) -> dict:
    drag = {"form": "quadratic", "cutoff": cutoff, **friction} if friction else None
    return {"between": between, "force": {"form": "groot-warren", "a": a, "cutoff": cutoff}, "friction": drag}


def many_types(count: int) -> str:
    names = [f"T{number}" for number in range(count)]
    pairs = [_soft_pair(["*", "*"], 25, 1, radial=4.5)]
    model = {"temperature": 1, "types": {name: {"mass": 1} for name in names}, "pairs": pairs}
    start = {"random": dict.fromkeys(names, 3000 // count), "number_density": 3}
    dynamics = {"timestep": 0.03, "steps": 100}
    return _written(
        f"types-{count}", {"units": "reduced", "model": model, "start": start, "dynamics": dynamics}
    )


def colloids(count: int, reach: float, solvent: int, edge: float) -> str:
    """`reach` is the cutoff between a colloid and the solvent."""
    pairs = [
        _soft_pair(["W", "W"], 25, 1, radial=4.5),
        _soft_pair(["C", "W"], 300, reach, radial=50, shear=50),
        _soft_pair(["C", "C"], 1000, 2 * reach - 0.5),
    ]
    types = {"W": {"mass": 1}, "C": {"mass": 100 * (reach / 2.5) ** 3}}
    model = {"temperature": 1, "types": types, "pairs": pairs} if count else _example("groot-warren")["model"]
    start = {"random": {"W": solvent} | ({"C": count} if count else {}), "box": [edge] * 3}
    dynamics = {"timestep": 0.01, "steps": 12_000_000 // solvent}
    content = {"units": "reduced", "model": model, "start": start, "dynamics": dynamics}
    return f"{_written(f'colloids-{count}', content)} {SPARSE}"
