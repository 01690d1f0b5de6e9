"""dpdtool fit-frictions."""

from typing import TYPE_CHECKING, Any

import click

from dpdtool.cli.common import command
from dpdtool.cli.options.fits import fit_options

if TYPE_CHECKING:
    from dpdtool.core.results import Result


@command(
    name="fit-frictions",
    example="dpdtool fit-frictions cg.h5md --model forces.yaml --plot frictions.png -o model.yaml",
    results="""
    `integral_radial` and `integral_shear` are the frictions summed over a site's neighbours (eq. 17),
    also by `pairs`. `clipped_radial` and `clipped_shear` are the same for the negative part of the
    unconstrained solution. `plateau` and `plateau_window` justify the paper's T_M, and
    `residual_force_squared` compares ⟨ΔF²⟩ with eq. 16. In `velocity_decay_time` the VACF falls to 1/e.
    `leapfrog_offset` is by how much the velocities trailed the positions, and `markovian` says that the
    input's noise has no memory.
    """,
)
@click.argument("trajectory", metavar="TRAJ", type=click.Path(readable=False))
@click.option(
    "--model", type=click.Path(readable=False), required=True, help="The model with the conservative forces."
)
@click.option(
    "--cutoff",
    metavar="L",
    help="Their range.  [default: 1.5 site distances, 1.8 for DPD input; n, nn, eff: the force's]",
)
@click.option("--spacing", metavar="L", help="Distance between knots.  [default: 1/8 site distance]")
@click.option(
    "--estimator",
    type=click.Choice(["integrated", "instant"]),
    help="Match the correlations' time integrals, or their values.  "
    "[default: integrated; instant for n, nn, eff and for DPD input]",
)
@click.option("--window", metavar="T:T", help="The lags to fit.  [default: from the data]")
@click.option(
    "--variant",
    type=click.Choice(["full", "radial", "n", "nn", "eff"]),
    default="full",
    show_default=True,
    help="Both frictions, the radial one alone, or one of Izvekov and Rice's three models.",
)
@fit_options
def cli(**options: Any) -> "Result":
    """Fit radial and shear frictions to time correlations.

    The trajectory needs velocities, forces, and frames close enough to follow the velocities' decay.
    """
    from dpdtool.api.fit_frictions import fit_frictions

    return fit_frictions(**options)
