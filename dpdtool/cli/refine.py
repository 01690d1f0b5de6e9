"""dpdtool refine."""

from typing import TYPE_CHECKING, Any

import click

from dpdtool.cli.common import as_table, command, failing_unless_converged, output_option, threads_option
from dpdtool.cli.options.fits import tolerance_option

if TYPE_CHECKING:
    from dpdtool.core.results import Result


def _without_history(result: "Result") -> str:
    """That has been shown as it grew."""
    return as_table({key: value for key, value in result.values.items() if key != "history"})


@command(
    name="refine",
    example="dpdtool refine model.yaml --reference cg.h5md -o refined.yaml",
    render=_without_history,
    results="""
    `converged`, `iterations`, `fitted` and `predicted`. `rdf_rms`, `bonded_rms`, `rms_by_term`,
    `pressure`, `diffusion` and `viscosity` are measured on the model that is written, beside `targets`,
    `target_sources`, `tolerances` and the terms that are `too_rare`. `timestep` is the one it was
    refined at, `friction_factors` are relative to the input, and `history` has every iteration. A local
    density adds `density_stiffness` and `densities_sampled`, and a slab `surface_energy`.
    """,
)
@click.argument("model", metavar="MODEL", type=click.Path(readable=False))
@click.option(
    "--reference",
    metavar="TRAJ",
    type=click.Path(readable=False),
    required=True,
    help="The trajectory to match. The model runs in its box.",
)
@click.option(
    "--match",
    metavar="LIST",
    help="Any of rdf,pressure,diffusion,viscosity,compressibility.  "
    "[default: those of the first four that there is a target for]",
)
@click.option("--pressure", metavar="P", help="The target pressure.  [default: the reference's]")
@click.option(
    "--diffusion", metavar="D", help="The target D, as in '2.3e-9 m^2/s'.  [default: the reference's]"
)
@click.option(
    "--viscosity", metavar="ETA", help="The target η, as in '0.85 mPa s'.  [default: the reference's]"
)
@click.option(
    "--compressibility",
    metavar="K",
    help="The target compressibility, as in '4.5e-5 1/bar', which a local density then meets.",
)
@click.option(
    "--slab",
    metavar="TRAJ",
    type=click.Path(readable=False),
    help="A slab of the same liquid. Its tension is matched too, and so is the compressibility.",
)
@click.option(
    "--yeh-hummer", is_flag=True, help="--diffusion is that of an infinite system, as in experiment."
)
@tolerance_option
@click.option("--iterations", type=int, metavar="N", default=30, show_default=True, help="The most to run.")
@click.option("--timestep", metavar="T", help="The time step to refine at.  [default: that of simulate]")
@click.option("--begin", metavar="T", help="Leave out the reference before this time.")
@click.option("--seed", type=int, metavar="N", default=1, show_default=True, help="Of the runs' noise.")
@threads_option
@click.option("--resume", is_flag=True, help="Continue from NAME.part.npz, if there is one.")
@output_option(help="The model file to write.")
def cli(**options: Any) -> "Result":
    """Adjust a model until its own runs match a reference.

    The forces are corrected for the RDFs, bonded distributions and pressure, and the frictions are scaled
    for diffusion and viscosity. If that fails, the nearest model is written and the exit status is 1.
    """
    from dpdtool.api.refine import refine_model

    return failing_unless_converged(refine_model(**options))
