"""dpdtool analyze kinetics."""

from typing import TYPE_CHECKING, Any

import click

from dpdtool.cli.common import as_table, command, output_option

if TYPE_CHECKING:
    from dpdtool.core.results import Result


def _tables(result: "Result") -> str:
    from dpdtool.report.text import side_by_side

    fit = as_table({"arrhenius": result["arrhenius"]})
    return f"{side_by_side(result['trajectories'])}\n\n{fit}".rstrip()


@command(
    name="kinetics",
    example="dpdtool analyze kinetics r1.h5md --reactor --plot r1.png",
    render=_tables,
    results="""
    `conversion` is that of the first reaction's first reactant. It, `temperature`,
    `kinetic_temperature`, `pressure` and `amounts` are means from `plateau_begin` on, or else the last
    values. `half_life` runs until half the reactant is gone, or half way to the plateau if the reaction
    is reversible, and `ignition_time` until the steepest rise of θ. `front_speed` is that of a flat
    front, against the box. `rate_constant` and `rate_temperature` are over the first 3% of the
    reactant. There are also `equilibrium_constants`, and from runs at several temperatures the
    `activation_energy` and `prefactor` of `arrhenius`.
    """,
)
@click.argument("trajectories", metavar="TRAJ...", nargs=-1, required=True)
@click.option("--reactor", is_flag=True, help="Compare with the uniform adiabatic reactor of the same model.")
@click.option("--axis", type=click.Choice(["x", "y", "z"]), help="Add profiles along this axis.")
@click.option("--slabs", type=int, metavar="N", help="Slabs in a profile.  [default: 25 particles in each]")
@click.option("--begin", metavar="T", help="Leave out earlier times.")
@click.option("--end", metavar="T", help="Leave out later times.")
@output_option(required=False, help="Write the curves to this CSV file.")
@click.option("--plot", metavar="FILE", help="Draw the curves to this .png, .svg or .pdf file.")
def cli(**options: Any) -> "Result":
    """Conversion, temperature and rates of reacting particles.

    Values are means over the final plateau, if there is one. Runs at several temperatures also get an
    Arrhenius fit through their initial rates.
    """
    from dpdtool.api.kinetics import analyze_kinetics

    return analyze_kinetics(**options)
