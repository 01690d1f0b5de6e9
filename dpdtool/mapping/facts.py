"""The facts of a run that depend on its sites, or that only its frames show, and what `map` says of all."""

from dataclasses import replace

import numpy as np

from dpdtool.core.facts import Facts
from dpdtool.core.frames import Frames, Topology
from dpdtool.core.messages import note, warn
from dpdtool.core.molecular.atoms import Atoms
from dpdtool.core.units import Array
from dpdtool.mapping.scheme import Scheme

# In e. Less is rounding, and a part of a neutral molecule may have more without being an ion.
_LEAST_CHARGE, _IONIC_CHARGE = 0.05, 0.5
_NO_CHARGE = 1e-4
_FEW_IONS = 30
_FEWEST_ATOMS, _FEWEST_FRAMES = 50, 5
# Of the sum that unrelated forces would have. The meshes of Ewald sums leave a hundredth at most.
_NET_FORCE = 0.05
# Of the variance that the total momentum has under Langevin's thermostat
_LOOSE_MOMENTUM = 0.03


def facts_of_sites(atoms: Atoms, scheme: Scheme, constraints: Array) -> Facts:
    """`constraints` are the pairs of atoms that are kept at a fixed distance."""
    return _held(atoms, scheme) | Facts(
        constraints=_constraints(atoms, scheme, constraints), charges=_charges(scheme.topology)
    )


def _held(atoms: Atoms, scheme: Scheme) -> Facts:
    if atoms.held is None or not atoms.held.any():
        return Facts()
    is_frozen, members = np.asarray(atoms.held.all(axis=1)), scheme.members
    frozen_sites = members @ (~is_frozen & (atoms.masses > 0)) == 0
    others = atoms.held.any(axis=1) & (frozen_sites @ members == 0)
    evidence = ""
    if others.any():
        axes = " and ".join(np.array(list("xyz"))[atoms.held[others].any(axis=0)])
        how = "frozen, but are no sites of their own" if is_frozen[others].all() else f"held along {axes}"
        evidence = f"{np.count_nonzero(others)} atoms of {atoms.source} are {how}"
    return Facts(outside_force=evidence, frozen_sites=tuple(np.flatnonzero(frozen_sites).tolist()))


def _constraints(atoms: Atoms, scheme: Scheme, pairs: Array) -> str:
    """A constraint's forces cancel only in a site that has the same share of both its atoms."""
    if not len(pairs):
        return ""
    weights = scheme.force_weights.tocsc()
    joining = pairs[abs(weights[:, pairs[:, 0]] - weights[:, pairs[:, 1]]).sum(axis=0) > 1e-9]
    if not len(joining):
        return ""
    one, other = atoms.names[joining[0]]
    verb = "keep their lengths" if atoms.constraints is None else "are constrained"
    return (
        f"{len(joining)} bonds of {atoms.source} that leave a site {verb}, such as {one}-{other} in "
        f"{atoms.molecule_names[joining[0, 0]]}"
    )


def with_site_charges(atoms: Atoms, scheme: Scheme) -> Scheme:
    """A site has the sum of its atoms' charges. An atom of several sites is shared equally."""
    if atoms.charges is None:
        return scheme
    charges = scheme.members @ (atoms.charges / np.maximum(scheme.members.sum(axis=0), 1))
    charges = np.where(np.abs(charges) < _NO_CHARGE, 0, charges.round(6))
    return replace(scheme, topology=replace(scheme.topology, charges=charges)) if charges.any() else scheme


def _charges(topology: Topology) -> dict[str, float]:
    """Of each type that counts as charged, its site's with the most."""
    if (charges := topology.charges) is None:
        return {}
    in_ion = np.abs(np.bincount(topology.molecules, charges))[topology.molecules] > _IONIC_CHARGE
    counted = np.abs(charges) > np.where(in_ion, _LEAST_CHARGE, _IONIC_CHARGE - 1e-4)
    return {
        topology.type_names[kind]: round(float(max(charges[counted & (topology.types == kind)], key=abs)), 4)
        for kind in np.unique(topology.types[counted])
    }


def with_unexplained_motion(known: Facts, atoms: Atoms, sample: Frames, source: str) -> Facts:
    """Newton's third law, where nothing that is known of the run breaks it already."""
    is_explained = known.drag or known.outside_force or known.flow or known.frozen_sites
    if is_explained or len(atoms) < _FEWEST_ATOMS:
        return known
    periodic = np.array([axis not in known.open_axes for axis in "xyz"])
    pushed = np.zeros(3, bool) if sample.forces is None else _net_force(atoms, sample.forces) & periodic
    or_part = "" if atoms.is_whole_system else ", or when only some atoms are saved"
    if pushed.any():
        where = f" along {' and '.join(np.array(list('xyz'))[pushed])}, as under a field or at a wall"
        where = ", as under restraints or Langevin's thermostat" if pushed.all() else where
        known = replace(known, outside_force=f"the forces in {source} don't add up to zero{where}{or_part}")
    if pushed.any() == pushed.all() and _momentum_wanders(atoms.masses, sample, periodic):
        cause = "Langevin's or Andersen's" + (", or under restraints" if sample.forces is None else "")
        known = replace(known, drag=f"the total momentum in {source} wanders, as under {cause}{or_part}")
    return known


def _net_force(atoms: Atoms, forces: Array) -> Array:
    """Along each axis. Some engines leave a massless site's force on it after they have passed it on."""
    ratios = []
    for counted in (forces, forces[:, atoms.masses > 0]):
        scale = np.maximum(np.linalg.norm(counted, axis=1), np.finfo(float).tiny)
        ratios.append(np.median(np.abs(counted.sum(axis=1)) / scale, axis=0))
    return np.minimum(*ratios) > _NET_FORCE


def _momentum_wanders(masses: Array, sample: Frames, axes: Array) -> bool:
    """In its direction, since a thermostat that rescales changes its size, and engines reset it to zero."""
    if sample.velocities is None or len(sample) < _FEWEST_FRAMES or np.count_nonzero(axes) < 2:
        return False
    velocities = sample.velocities[:, :, axes]
    momenta = masses @ velocities
    thermal = masses.sum() * np.mean(masses @ np.square(velocities)) / np.count_nonzero(masses)
    usual = np.linalg.svd(momenta, full_matrices=False)[2][0]
    turned = np.square(momenta - np.outer(momenta @ usual, usual)).sum(axis=1) / (len(usual) - 1)
    return bool(np.median(turned) > _LOOSE_MOMENTUM * thermal)


_WARNINGS = {
    "drag": "The thermostat doesn't conserve momentum ({}). Structure is unaffected, but diffusion, "
    "viscosity and fitted frictions include its drag. For those, run at constant energy, or with velocity "
    "rescaling or Nosé-Hoover's thermostat.",
    "outside_force": "A force from outside acts on the run ({}), and a fit would take it for the liquid's "
    "own. To fit a model, map a run of the free liquid.",
    "flow": "The run is not at rest ({}), so formulas for equilibrium don't hold for it. To fit a model, map "
    "a run at rest.",
    "changing_temperature": "The run is not at one temperature ({}), so its averages mix unlike states. Map "
    "a part at one temperature, with --begin and --end, or another run.",
    "constraints": "Constraints join sites ({}), so forces that are matched to this run are wrong, the "
    "bonded ones above all. Put constrained atoms in one site, or make those bonds flexible.",
    "modified_pressure": "The pressure is not the whole system's ({}), so it is of no use for a fit or a "
    "viscosity. Save the unmodified pressure tensor, and give that with --thermo.",
    "wrong_forces": "The forces don't go with the positions ({}), so forces that are matched to them are "
    "wrong. Leave them out with --without forces.",
}


def warn_of_facts(facts: Facts, topology: Topology) -> None:
    for name, text in _WARNINGS.items():
        if evidence := getattr(facts, name):
            warn(text.format(evidence))
    if facts.open_axes:
        warn(
            f"The run is not periodic in every direction (not along {' and '.join(facts.open_axes)}), so "
            "formulas for a bulk liquid don't hold for it. To fit a model, map a run that is periodic."
        )
    if facts.frozen_sites:
        counts = np.bincount(topology.types[list(facts.frozen_sites)])
        listed = ", ".join(f"{n} of type {name}" for name, n in zip(topology.type_names, counts) if n)
        warn(
            f"{len(facts.frozen_sites)} sites never move ({listed}). They are recorded as frozen, and left "
            "out of the temperature. For the properties of the bulk liquid, map a run without them."
        )
    if facts.charges:
        sizes = dict(zip(topology.type_names, np.bincount(topology.types).tolist()))
        listed = ", ".join(f"{name} {charge:+.2g}" for name, charge in facts.charges.items())
        few = " and ".join(
            f"{sizes[name]} of type {name}" for name in facts.charges if sizes[name] < _FEW_IONS
        )
        note(f"Some sites are charged ({listed}). A model keeps that if it is made by `fit --dielectric`.")
        if few:
            warn(f"With only {few}, the pairs among those charged sites need a long run to be sampled.")
