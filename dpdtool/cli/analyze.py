"""`dpdtool analyze` and its subcommands."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from dpdtool.cli.common import command, output_option, threads_option
from dpdtool.cli.kinetics import cli as kinetics

if TYPE_CHECKING:
    from dpdtool.core.results import Result

Decorator = Callable[[Any], Any]


class _InOrderAdded(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@click.group("analyze", cls=_InOrderAdded)
def cli() -> None:
    """Measure structure and dynamics, or compare models with a reference.

    Every analysis takes mapped and simulated trajectories alike, and shows several side by side.

    \b
    Example:
      dpdtool analyze diffusion cg.h5md run.h5md --plot msd.png
      dpdtool analyze report cg.h5md run.h5md -o report.html
    """


_trajectories = click.argument("trajectories", metavar="TRAJ...", nargs=-1, required=True)
_begin = click.option("--begin", metavar="T", help="Leave out earlier times.  [default: after equilibration]")
_end = click.option("--end", metavar="T", help="Leave out later times.")
_lag = click.option(
    "--lag", metavar="T", help="Read the value at lags of T to 2T.  [default: on the plateau]"
)
_SHARED = (
    _begin,
    _end,
    output_option(required=False, help="Write the curves to this CSV file."),
    click.option("--plot", metavar="FILE", help="Draw the curves to this .png, .svg or .pdf file."),
    threads_option,
)


def _side_by_side(result: "Result") -> str:
    from dpdtool.report.text import side_by_side

    return side_by_side(result["trajectories"])


def _add_analysis(name: str, summary: str, example: str, *own_options: Decorator) -> None:
    def run(**options: Any) -> "Result":
        from dpdtool.api.analyze import analyze

        return analyze(name, **options)

    run.__doc__ = summary
    for decorate in reversed((_trajectories, *own_options, *_SHARED)):
        decorate(run)
    cli.add_command(command(f"dpdtool analyze {name} {example}", name, render=_side_by_side)(run))


_add_analysis(
    "rdf",
    "Radial distribution of each pair of types.\n\nPairs within a molecule are left out.",
    "cg.h5md run.h5md -o rdf.csv --plot rdf.png",
    click.option("--cutoff", metavar="L", help="The range.  [default: four site spacings, or half the box]"),
    click.option("--spacing", metavar="L", help="The bin width.  [default: 1/50 of the site spacing]"),
)
_add_analysis(
    "vacf",
    "Velocity autocorrelation and its spectrum.",
    "cg.h5md --plot vacf.png",
    click.option("--max-lag", metavar="T", help="The longest lag.  [default: 40 decay times]"),
)
_add_analysis(
    "diffusion",
    "Self-diffusion, from the MSD and by Green-Kubo.\n\n"
    "The headline is that of the periodic box; the Yeh-Hummer value for an infinite one stands beside it.",
    "cg.h5md run.h5md --plot msd.png",
    _lag,
)
_add_analysis(
    "viscosity",
    "Shear viscosity and its parts.\n\nA mapped trajectory needs the pressure tensor of map --thermo.",
    "cg.h5md run.h5md --plot viscosity.png",
    _lag,
    click.option("--temperature", metavar="K", help="[default: the trajectory's]"),
)
_add_analysis(
    "currents",
    "Transverse currents, and the viscosity from their decay.\n\n"
    "It needs velocities in close frames, but no pressure tensor.",
    "cg.h5md run.h5md --plot currents.png",
    _lag,
)
_add_analysis(
    "survival",
    "How long neighbours stay in the first shell.",
    "cg.h5md --delay 1ps --plot survival.png",
    click.option(
        "--form",
        type=click.Choice(["intermittent", "continuous"]),
        help="Whether a neighbour that left and came back counts.  [default: intermittent, so it does]",
    ),
    click.option("--radius", metavar="L", help="Of the shell.  [default: the RDF's first minimum]"),
    click.option("--delay", metavar="T", help="Shorter visits and absences are ignored.  [default: 1 ps]"),
)
_add_analysis("thermo", "Mean temperature, pressure and density; energy drift.", "run.h5md --begin 10ps")
_add_analysis(
    "bonded", "Distributions of bond lengths, angles and dihedrals.", "cg.h5md run.h5md --plot bonded.png"
)
_add_analysis(
    "profile",
    "Density of each type across the box.",
    "melt.h5md --plot profile.png",
    click.option(
        "--axis", type=click.Choice(["x", "y", "z"]), help="[default: across the layers, if any, or z]"
    ),
    click.option("--spacing", metavar="L", help="The bin width.  [default: 1/3 of the site spacing]"),
)
_add_analysis(
    "structure-factor", "S(k), the compressibility from its limit, and a period.", "run.h5md --plot sk.png"
)
_add_analysis("tension", "Tension of flat interfaces, which it counts.", "slab.h5md")
_add_analysis(
    "flow",
    "Profiles of a flow, its viscosity, slip and normal stresses.",
    "channel.h5md --plot flow.png",
    click.option("--axis", type=click.Choice(["x", "y", "z"]), help="[default: across the flow, or z]"),
    click.option("--spacing", metavar="L", help="The bin width.  [default: 1/3 of the site spacing]"),
)
_add_analysis("chains", "Size, shape and relaxation time of chains.", "melt.h5md --plot chains.png")
_add_analysis(
    "clusters",
    "Sizes of clusters, and their course in time.",
    "micelles.h5md --types T --plot clusters.png",
    click.option("--types", metavar="A,B", help="The sites whose contacts count.  [needed in a mixture]"),
    click.option("--cutoff", metavar="L", help="Of a contact.  [default: 1.45 site spacings]"),
)
cli.add_command(kinetics, "kinetics")


def _verdict_and_table(result: "Result") -> str:
    return "\n\n".join(filter(None, (result["summary"], result["table"])))


@command("dpdtool analyze report cg.h5md run.h5md -o report.html", render=_verdict_and_table)
@click.argument("reference")
@click.argument("trajectories", metavar="[TRAJ]...", nargs=-1)
@_begin
@_end
@output_option(help="The HTML file to write.")
@click.option("--figures", metavar="DIR", help="Also save each figure there as a PNG file.")
@threads_option
def report(**options: Any) -> "Result":
    """Compare models with a reference, on one HTML page.

    The page works offline. Its verdict and first table are also printed.
    """
    from dpdtool.api.report import write_report

    return write_report(**options)


cli.add_command(report)
