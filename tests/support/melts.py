"""Small melts of soft chains."""

import numpy as np
from support.runs import soft_pair


def melt_model(a=25, stiffness=1.5, radial=4.5):
    """The ends E and the middle M are alike. A chain of four sites has no M-M-M."""
    angles = np.linspace(0, np.pi, 91)
    bend = {"form": "table", "angle": angles.tolist(), "f": (stiffness * np.sin(angles)).tolist()}
    spring = {"form": "harmonic", "k": 50, "length": 0.7}
    return {
        "units": "reduced",
        "temperature": 1,
        "types": {"E": {"mass": 1}, "M": {"mass": 1}},
        "pairs": [soft_pair(*names, a=a, radial=radial) for names in ("EE", "EM", "MM")],
        "bonds": [{"between": list(names), "force": spring} for names in ("EM", "MM")],
        "angles": [{"between": list(names), "force": bend} for names in ("EMM", "MMM")],
        "exclusions": 2,
    }


def melt_run(sites, chains, model=None, output=None, **dynamics):
    return {
        "units": "reduced",
        "model": model or melt_model(),
        "molecules": {"chain": {"sites": f"E {sites - 2} M E"}},
        "start": {"random": {"chain": chains}, "number_density": 3},
        "dynamics": {"timestep": 0.02, "steps": 0, **dynamics},
        "output": output or {"frames_every": 100, "observables_every": 5},
    }
