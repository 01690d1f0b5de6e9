"""The tension of flat interfaces: γ A = V (P_normal − P_tangential), with A their whole area."""

import numpy as np

from dpdtool.analysis.catalogue import Analysis
from dpdtool.analysis.sampling.averages import binned, series_mean
from dpdtool.analysis.sampling.planes import OF_TENSION, flat_layers
from dpdtool.core.errors import InputError
from dpdtool.core.frames import Trajectory
from dpdtool.core.messages import note, warn
from dpdtool.core.panels import panel_for_each_curve
from dpdtool.core.results import Curves, Result, column

_POINTS_DRAWN = 200
_STEADY = 0.9  # the share of frames that must agree on the count


def _may_be_membrane(trajectory: Trajectory) -> bool:
    """Whether it is one solvent with molecules of several types of sites, as lipids have."""
    topology = trajectory.topology
    kinds = np.unique(np.column_stack([topology.molecules, topology.types]), axis=0)
    is_mixed = (np.bincount(kinds[:, 0]) > 1)[topology.molecules]
    return bool(is_mixed.any()) and len(np.unique(topology.types[~is_mixed])) == 1


def tension(trajectory: Trajectory) -> Result:
    """Of one interface, as the mean over all that the density profile shows."""
    name, units = trajectory.name, trajectory.units
    planes = flat_layers(trajectory, "tension", "Run a slab in a long box.")
    if (series := planes.tension(trajectory)) is None:
        raise InputError(
            f"{name}: it has no whole pressure tensor, which the tension needs. "
            "Map it again, and give `map --thermo` a file that has all six elements."
        )
    interfaces, agreeing = planes.interfaces(trajectory)
    note(f"{name}: the profile across ({planes.name}) has {interfaces} interfaces.")
    if agreeing < _STEADY:
        warn(
            f"{name}: only {agreeing:.0%} of its frames have {interfaces} interfaces, so the tension may be "
            "shared among the wrong number. Use a --begin after the layers have merged."
        )
    if interfaces == 2 and _may_be_membrane(trajectory):
        warn(
            f"{name}: this is the tension of one of two interfaces. If they are the faces of one membrane, "
            "that has twice this tension, which is the total. `analyze membrane` gives that too."
        )
    bins, (total, error) = binned(series, _POINTS_DRAWN), series_mean(series)
    values = {
        "tension": units.quantity("tension", total / interfaces, error / interfaces),
        "total_tension": units.quantity("tension", total, error),
        "interfaces": interfaces,
        "direction": planes.direction.tolist(),
    }
    time, each = (
        column("time", units, "time", bins.time),
        column("tension", units, "tension", bins.values / interfaces),
    )
    return Result(values, {"tension": Curves(time, [each])})


ANALYSIS = Analysis(
    measure=tension,
    summary="Tension of flat interfaces, which it counts.",
    example="slab.h5md",
    results="""
    `tension` of one interface, `total_tension` of all, the number of `interfaces` and their
    `direction`. With three phases, check that number against the profile.
    """,
    premises=OF_TENSION,
    panels=panel_for_each_curve,
)
