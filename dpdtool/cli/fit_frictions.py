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
