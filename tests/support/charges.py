"""Charged systems, and a plain Ewald sum to check them by."""

import numpy as np
from scipy.special import erf, erfc
from support.runs import soft_pair

GAUSSIAN = {"smearing": "gaussian", "length": 0.5, "bjerrum_length": 1.1}
SLATER = {"smearing": "slater", "length": 0.25, "bjerrum_length": 1.1}


def salt_model(electrostatics=GAUSSIAN, **changes):
    return {
        "units": "reduced",
        "temperature": 1,
        "types": {"W": {"mass": 1}, "P": {"mass": 1, "charge": 1}, "M": {"mass": 1, "charge": -1}},
        "pairs": [soft_pair("*", "*")],
        "electrostatics": electrostatics,
        **changes,
    }


def salt_run(pairs=30, beads=375, electrostatics=GAUSSIAN, **dynamics):
    return {
        "units": "reduced",
        "model": salt_model(electrostatics),
        "start": {"random": {"W": beads - 2 * pairs, "P": pairs, "M": pairs}, "number_density": 3},
        "dynamics": {"timestep": 0.02, "steps": 100, **dynamics},
        "output": {"frames_every": 10, "observables_every": 5},
    }


def smeared(electrostatics, r):
    """v(r) in units of l_B kT, from the formulas of the literature."""
    x = r / electrostatics["length"]
    return (erf(x / 2) if electrostatics["smearing"] == "gaussian" else 1 - (1 + x) * np.exp(-2 * x)) / r


def ewald(electrostatics, charges, positions, box, excluded=()):
    """The energy, the forces and the virial of point charges, with the smearing as a sum over images."""
    inverse, alpha = np.linalg.inv(box), 2.5 / np.abs(np.diag(box)).min()
    widths = 1 / np.linalg.norm(inverse, axis=0)

    def lattice(reach):
        reach = np.ceil(reach).astype(int)
        return np.indices(2 * reach + 1).reshape(3, -1).T - reach

    k = 2 * np.pi * lattice(8 * alpha * np.linalg.norm(box, axis=1) / (2 * np.pi)) @ inverse.T
    k = k[k.any(axis=1)]
    squares, phases = (k**2).sum(axis=1), np.exp(1j * positions @ k.T)
    kernel = 4 * np.pi * np.exp(-squares / (4 * alpha**2)) / squares / np.linalg.det(box)
    waves = charges @ phases
    each = kernel * np.abs(waves) ** 2 / 2
    energy = each.sum() - alpha / np.sqrt(np.pi) * charges @ charges
    forces = charges[:, None] * ((phases * waves.conj()).imag * kernel) @ k
    virial = each.sum() * np.eye(3) - 2 * (k.T * each * (1 / squares + 1 / (4 * alpha**2))) @ k
    nearest = positions[:, None] - positions
    nearest -= np.rint(nearest @ inverse) @ box
    counted = np.ones(nearest.shape[:2])
    for i, j in excluded:
        counted[i, j] = counted[j, i] = 0
    for image in lattice(max(4 / alpha, 9 * electrostatics["length"]) / widths):
        apart = nearest + image @ box
        r, strength = np.linalg.norm(apart, axis=2), np.outer(charges, charges)
        if not image.any():
            np.fill_diagonal(r, 1)
            np.fill_diagonal(strength, 0)

        share = 1 if image.any() else counted

        def near(r, share=share):
            return (erfc(alpha * r) - 1) / r + share * smeared(electrostatics, r)

        pushes = (strength * (near(r - 1e-5) - near(r + 1e-5)) / 2e-5 / r)[..., None] * apart
        energy += (strength * near(r)).sum() / 2
        forces += pushes.sum(axis=1)
        virial += np.einsum("ija,ijb->ab", pushes, apart) / 2
    return tuple(electrostatics["bjerrum_length"] * one for one in (energy, forces, virial))
