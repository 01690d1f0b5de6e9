from typing import TYPE_CHECKING

import click

from dpdtool.cli.common import command, output_option

if TYPE_CHECKING:
    from dpdtool.core.results import Result


@command(
    example="dpdtool export model.yaml --to lammps --start cg.h5md -o lammps",
    results="""
    `files`. For LAMMPS, `frictions` has the misfit of each.
    """,
)
@click.argument("model", type=click.Path(readable=False))
@click.option(
    "--to",
    type=click.Choice(["lammps", "votca", "csv"], case_sensitive=False),
    required=True,
    help="lammps: tables, a data file and an in.lammps that runs. votca and csv: tables.",
)
@click.option(
    "--start",
    type=click.Path(readable=False),
    help="For LAMMPS, a trajectory whose last frame is the start.  [default: the model's own input]",
)
@click.option("--temperature", metavar="K", help="The one to write the model at.  [default: its own]")
@output_option(help="The folder to write in.")
def cli(model: str, to: str, start: str | None, temperature: str | None, output: str) -> "Result":
    """Write a model for LAMMPS or VOTCA, or as CSV.

    MODEL may be a run file, which also gives LAMMPS its start, time step, length and seed.
    """
    from dpdtool.api.export import export_model

    return export_model(model, to=to, start=start, temperature=temperature, output=output)
