"""dpdtool fit-memory."""

from typing import TYPE_CHECKING, Any

import click

from dpdtool.cli.common import command, failing_unless_converged
from dpdtool.cli.options.fits import fit_options
from dpdtool.cli.options.motion import motion_options, reference_option

if TYPE_CHECKING:
    from dpdtool.core.results import Result


@command(
    name="fit-memory",
    example="dpdtool fit-memory cg.h5md --model statics.yaml -o model.yaml",
    results="""
    Those of `fit` that concern the motion.
    """,
)
@click.argument("trajectory", metavar="TRAJ", type=click.Path(readable=False))
@click.option(
    "--model",
    metavar="FILE",
    type=click.Path(readable=False),
    required=True,
    help="A model with the right structure, from refine.",
)
@reference_option(multiple=False)
@motion_options
@fit_options
def cli(**options: Any) -> "Result":
    """Fit frictions with memory to a trajectory's velocities.

    TRAJ needs close frames with velocities, and about 100 ps of them. The model is run until its velocity
    autocorrelation and its transverse currents match. If that fails, the nearest model is written and the
    exit status is 1.
    """
    from dpdtool.api.fit_memory import fit_memory

    return failing_unless_converged(fit_memory(**options))
