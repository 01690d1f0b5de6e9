"""Bridges: states midway between the fitted compositions of two liquids, in which only the model is run.

A mixture's structure fixes the curvature of its free energy at that one composition. How the curvature
changes with the composition is all but free, and may drift until the model separates nearby. A bridge holds
it to the simplest course through the fitted states, and does the same for the volume.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from dpdtool.calibrate.conditions import compositions, names_of
from dpdtool.calibrate.history import Estimate
from dpdtool.calibrate.references import Targets, each
from dpdtool.calibrate.states import State
from dpdtool.calibrate.targets import Role, Target
from dpdtool.calibrate.targets.distributions import Distributions
from dpdtool.calibrate.targets.histograms import Histograms
from dpdtool.calibrate.targets.miscibility import Miscibility, composition_intensity
from dpdtool.calibrate.targets.pressure import Pressure
from dpdtool.core.geometry.box import largest_cutoff
from dpdtool.core.schemas.model import Model
from dpdtool.engine.terms import longest_reach

_WIDE_GAP = 0.2  # in the mole fraction
_TOLERANCE = 0.15  # of Γ
_LOOSER = 2  # than a fitted state's pressure


def thermodynamic_factor(fraction: float, known: Sequence[tuple[float, float]]) -> float:
    """From that of mixtures with rising mole fractions. With one of them, this is a regular solution."""
    fractions, factors = np.transpose(known)
    excess = np.interp(fraction, fractions, (1 - factors) / (fractions * (1 - fractions)))
    return float(1 - excess * fraction * (1 - fraction))


def interpolated(fraction: float, fractions: Sequence[float], values: Sequence[float]) -> float:
    """On the parabola through the nearest three, or the line through two."""
    nearest = np.argsort(np.abs(np.subtract(fractions, fraction)))[:3]
    offsets = np.take(fractions, nearest) - fraction
    return float(np.polynomial.polynomial.polyfit(offsets, np.take(values, nearest), len(nearest) - 1)[0])


def _remixed(mixed: State, first: str, fraction: float, site_volume: float) -> State:
    """Its last frame, in which sites that are picked at random have turned into the other type."""
    topology, size = mixed.topology, len(mixed.topology)
    is_first = topology.is_of([first])
    ranks = np.argsort(np.lexsort((np.random.default_rng(0).random(size), ~is_first)))
    like = np.where(ranks < round(fraction * size), is_first.argmax(), is_first.argmin())
    topology = replace(topology, types=topology.types[like], masses=topology.masses[like])
    state = replace(mixed, topology=topology, has_overlaps=True)
    return state.strained(np.log(site_volume * size / state.volume))


def _series(structures: Sequence[Distributions]) -> Iterator[tuple[str, list[Distributions]]]:
    """For two types of single sites at one temperature: one type, and the states with ever more of it."""
    done: list[Distributions] = []
    for mixed in structures:
        own = mixed.state.conditions
        if len(own.fractions) == 2 and not len(mixed.state.topology.bonds) and mixed not in done:
            alike = [one for one in structures if own.has_temperature_of(one.state.conditions)]
            alike = [one for one in alike if one.state.conditions.fractions.keys() <= own.fractions.keys()]
            distinct, first = compositions(one.state.conditions for one in alike), min(own.fractions)
            done += alike
            series = [one for one in alike if one.state.conditions in distinct]
            yield first, sorted(series, key=lambda one: one.state.conditions.fractions.get(first, 0))


def _along(model: Model, first: str, series: list[Distributions], targets: Targets) -> Iterator[Target]:
    states = [one.state for one in series]
    fractions = [one.conditions.fractions.get(first, 0) for one in states]
    pressures = [targets[one.label("pressure")] for one in states]
    mixtures = {
        x: (one.state, 1 / float(composition_intensity(waves.covariances, waves.waves, waves.counts)))
        for x, one in zip(fractions, series)
        if (waves := one.long_waves)
    }
    others = [one.state.conditions for one in each(targets, "rdf")]
    for x in ((low + high) / 2 for low, high in pairwise(fractions) if high - low > _WIDE_GAP):
        factor = thermodynamic_factor(x, [(own, factor) for own, (_, factor) in mixtures.items()])
        volume = interpolated(x, fractions, [one.site_distance**3 for one in states])
        state = _remixed(mixtures[min(mixtures, key=lambda own: abs(own - x))][0], first, x, volume)
        # Where Γ heads for zero, the liquid itself may separate.
        if factor > _TOLERANCE and largest_cutoff(state.start.box[0]) > longest_reach(model):
            state = replace(state, name=names_of([*others, state.conditions], state.units)[-1])
            histograms = Histograms(model, state)
            yield Miscibility(state, Estimate(factor, 0.0), _TOLERANCE, histograms=histograms)
            # Without local densities, only the structure could pay for one more pressure.
            if each(targets, "compressibility") and all(one.role is Role.MATCHED for one in pressures):
                wanted = interpolated(x, fractions, [one.wanted.value for one in pressures])
                yield Pressure(state, Estimate(wanted, 0.0), _LOOSER * max(p.tolerance for p in pressures))


def bridges(model: Model, targets: Targets) -> Targets:
    """The targets of all bridges."""
    along = (_along(model, *series, targets) for series in _series(each(targets, "rdf")))
    return {one.label: one for series in along for one in series}
